"""Blocks that are copies of earlier ones, as in charts and screenshots. They are named rather than coded.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.turbo_dct.block_features import nonzero_positions
from pixfold.entropy.range_coder import TOTAL, Coder, code_bit, code_plain_bits
from pixfold.kernels.arrays import Bytes, Int16s2D, Int32s, Int64s4D
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import ints, total
from pixfold.kernels.simd_pairs import pair_products
from pixfold.kernels.simd_shorts import SHORT_LANES, as_pairs, count_ones, load_shorts, nonzero_bits

# Where a block's source lies: nowhere, to the west, to the north, as far back as the west or the north block's, or
# elsewhere.
_NONE, _WEST, _NORTH, _AS_WEST, _AS_NORTH, _ELSEWHERE, _KINDS = range(7)  # frozen
_HALVING_COUNT = 1 << 10  # frozen

# The encoder's choices.
_DETAILED = 4  # free: values, DC included, from which a block is worth looking for elsewhere
# free: the search runs only if so many blocks of every eighth row equal a neighbour.
_PROBED_ROWS, _LEAST_ALIKE_SHARE = 8, 0.15
_LEAST_SAVED_SHARE = 0.04  # free: of the values of the plane
_HASH_BITS = 15  # free
_HASH_FACTORS = (np.arange(1, 65, dtype=np.int64) ** 3 * 40503 >> 3 | 1).astype(np.int16)  # free


def find_repeats(values: np.ndarray, columns: int) -> np.ndarray | None:
    """For each block, how many blocks back in row order its source lies, or 0. None if too few are repeated."""
    if _share_alike(values, columns) < _LEAST_ALIKE_SHARE:
        return None
    distances = np.zeros(len(values), np.int32)
    saved = _search(values, columns, distances, np.zeros(1 << _HASH_BITS, np.int32))
    return distances if saved >= _LEAST_SAVED_SHARE else None


def code_repeats(coder: Coder, distances: np.ndarray, columns: int) -> bool:
    """Write `distances`, or read them into its zeros. False if a source is not on an earlier wavefront."""
    counts = np.ones((_KINDS, _KINDS, _KINDS - 1, 2), np.int64)
    return _code_distances(
        coder, distances, columns, (len(distances) - 1).bit_length(), counts, np.zeros(columns, np.uint8)
    )


@inline
def _is_source(number: int, distance: int, columns: int) -> bool:
    """Whether the block so far back exists, and is decoded by the time that this one is."""
    source = number - distance
    return 0 <= source < number and source // columns + source % columns < number // columns + number % columns


@routine
def _equal(values: np.ndarray, first: int, second: int) -> bool:
    for at in range(0, 64, 2 * SHORT_LANES):
        low = load_shorts(values, (first, at)) - load_shorts(values, (second, at))
        if nonzero_bits(low, load_shorts(values, (first, at + 16)) - load_shorts(values, (second, at + 16))):
            return False
    return True


@inline
def _hash(values: np.ndarray) -> int:
    sums = ints(0)
    for at in range(0, 64, SHORT_LANES):
        sums += pair_products(as_pairs(load_shorts(values, at)), as_pairs(load_shorts(_HASH_FACTORS, at)))
    return int64(total(sums)) * 0x9E3779B1 >> 32 - _HASH_BITS & (1 << _HASH_BITS) - 1


@kernel
def _share_alike(values: Int16s2D, columns: int) -> float:
    alike = probed = 0
    for start in range(columns, len(values), _PROBED_ROWS * columns):
        for number in range(start, start + columns):
            alike += _equal(values, number, number - 1) or _equal(values, number, number - columns)
        probed += columns
    return alike / max(probed, 1)


@inline
def _usual_distances(distances: np.ndarray, number: int, column: int, columns: int) -> tuple[int, ...]:
    """What each kind before _ELSEWHERE stands for."""
    west = int64(distances[number - 1]) if column > 0 else 0
    return 0, 1, columns, west, int64(distances[number - columns]) if number >= columns else 0


@kernel
def _search(values: Int16s2D, columns: int, distances: Int32s, latest: Int32s) -> float:
    """Returns the share of the plane's values that lie in detailed, repeated blocks."""
    saved = whole = 0
    for start in range(0, len(values), columns):
        for column in range(columns):
            number, found = start + column, int64(0)
            detail = count_ones(nonzero_positions(values[uint32(number)]))
            if column > 0 and _equal(values, number, number - 1):
                found = 1
            elif start > 0 and _equal(values, number, number - columns):
                found = columns
            elif detail > 1:
                entry, usual = _hash(values[uint32(number)]), _usual_distances(distances, number, column, columns)
                for distance in (usual[_AS_WEST], usual[_AS_NORTH], (number - latest[entry]) * (detail >= _DETAILED)):
                    if 0 < distance <= number and _equal(values, number, number - distance):
                        found = distance if _is_source(number, distance, columns) else 0
                        if found:
                            break
                if not found:
                    latest[entry] = number
            distances[number] = found
            saved += detail * (found > 0 and detail >= _DETAILED)
            whole += detail - 1
    return saved / max(whole, 1)


@inline
def _code_flag(coder: Coder, counts: np.ndarray, flag: bool) -> int:
    coded = code_bit(coder, TOTAL * counts[0] // (counts[0] + counts[1]), flag)
    counts[coded] += 2
    if counts[0] + counts[1] > _HALVING_COUNT:
        counts[0], counts[1] = counts[0] + 1 >> 1, counts[1] + 1 >> 1
    return coded


@kernel
def _code_distances(coder: Coder, distances: Int32s, columns: int, bits: int, counts: Int64s4D, kinds: Bytes) -> bool:
    for start in range(0, len(distances), columns):
        kind = _NONE
        for column in range(columns):
            number = start + column
            usual, distance = _usual_distances(distances, number, column, columns), int64(distances[number])
            context, kind = counts[kind, kinds[column]], _NONE
            while kind < _ELSEWHERE and _code_flag(coder, context[kind], distance != usual[kind]):
                kind += 1
            distance = usual[kind] if kind < _ELSEWHERE else code_plain_bits(coder, bits, distance)
            if kind != _NONE and not _is_source(number, distance, columns):
                return False
            distances[number], kinds[column] = distance, kind
    return True
