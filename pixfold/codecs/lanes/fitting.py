"""How the encoder fits a plane's linear predictor, by weighted least squares. None of this is part of the format."""

import functools
import math
import threading
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.lanes.effort import Effort
from pixfold.codecs.lanes.predictor import COEFFICIENT_LIMIT, COEFFICIENT_ONE, ROLES, Taps
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Bytes2D, Int32s2D, Int64s2D, ReadOnly, Record, Uint16s2D
from pixfold.kernels.casts import int64, uint64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Floats, floats, lane, lane_numbers, load, square_root, store, total, where
from pixfold.kernels.simd_wide import WIDE, load_wide

_MOST_TERMS = 64  # The sample itself, and its taps.
_BLOCK = 128  # Samples whose terms fit the first cache. They come in runs of eight along a row.
_LEAST_SAMPLES = 4096  # Are looked at, if there are so many.
_COEFFICIENT_BITS = 7
_CHANCE_GAIN = 2.0  # The bits that a useless coefficient seems to save in a sample of any size.
_DOWN, _ACROSS = 0.5698402909980532, 0.7548776662466927  # Any stretch of their multiples covers a square evenly.

_WORK = np.dtype(
    [
        ("terms", np.float32, (_MOST_TERMS, _BLOCK)),
        ("errors", np.float32, _BLOCK),
        ("anchors", np.float32, (ROLES, _BLOCK)),
        ("places", np.int64, _BLOCK // LANES),
        ("sums", np.float32, (2, _MOST_TERMS, _MOST_TERMS, LANES)),  # Of products, by the row's parity and by lane.
        ("coefficients", np.float32, (2, _MOST_TERMS, LANES)),
        ("matrices", np.float64, (5, _MOST_TERMS, _MOST_TERMS)),  # For each place of a 2 x 2 block, then for all.
        ("solutions", np.float64, (5, _MOST_TERMS)),
        ("error", np.float64),  # Sums over runs.
        ("bits", np.float64),
    ]
)
_Work: TypeAlias = Annotated[Record, _WORK]
_kept = threading.local()  # Fresh memory would cost more than a fit.


class Fit(NamedTuple):
    """A predictor, and what the sample says of it."""

    coefficients: np.ndarray  # (1, 1, taps) or (2, 2, taps)
    mean_error: float
    bits: float  # For the whole plane.


@inline
def _fraction(number: float) -> float:
    return number - int64(number)


@inline
def _gather(work: _Work, planes: np.ndarray, columns: int, terms: np.ndarray, block: int) -> None:
    """Runs start at even columns. Blocks of even and of odd rows come by turns."""
    rows, places = planes.shape[1] // columns, work.places
    for number in range(len(places)):
        run = (block // 2 * len(places) + number) * 2 + block % 2
        row = 4 + 2 * int64(_fraction(run * _DOWN) * ((rows - 6) // 2)) + block % 2
        places[number] = row * columns + 4 + 2 * int64(_fraction(run * _ACROSS) * ((columns - LANES - 4) // 2))
    for source in range(len(planes)):
        plane = planes[source]
        for number in range(len(places)):
            anchor = floats(load(plane, places[number] - 1) + load(plane, places[number] - columns)) * 0.5
            store(work.anchors, (source, number * LANES), anchor)
    for term in range(len(terms)):
        source, offset = terms[term, 0], terms[term, 1] + terms[term, 2] * columns
        plane = planes[source]
        for number in range(len(places)):
            value = floats(load(plane, places[number] + offset)) - load(work.anchors, (source, number * LANES))
            store(work.terms, (term, number * LANES), value)


@routine
def _weigh(work: _Work, count: int, parity: int) -> None:
    """Divide each sample's terms by the deviation that the present errors suggest."""
    for start in range(0, _BLOCK, LANES):
        store(work.errors, start, load(work.terms, (0, start)))
    for term in range(1, count):
        for start in range(0, _BLOCK, LANES):
            part = load(work.terms, (term, start)) * load(work.coefficients, (parity, term, 0))
            store(work.errors, start, load(work.errors, start) - part)
    product = 1.0
    for start in range(0, _BLOCK, LANES):
        errors = abs(load(work.errors, start))
        mean = total(errors) / LANES
        # Laplace's entropy for each run, which bends towards 0 bits where samples are all but certain.
        work.error, product = work.error + mean, product * (1 + 12 * mean * math.sqrt(mean))
        store(work.errors, start, 1.0 / square_root((mean + 0.3) * (0.75 * (mean + 0.3) + 0.25 * errors)))
    work.bits += math.log2(product) / 1.5
    for term in range(count):
        for start in range(0, _BLOCK, WIDE):
            store(work.terms, (term, start), load_wide(work.terms, (term, start)) * load_wide(work.errors, start))


@inline
def _add_four(work: _Work, parity: int, one: int, other: int, sums: tuple[Floats, ...]) -> None:
    for number in range(4):
        place = parity, one, other + number, 0
        store(work.sums, place, load(work.sums, place) + sums[number])


@routine
def _add_products(work: _Work, count: int, parity: int) -> None:
    """Two terms by four at a time, so that the sums stay in registers."""
    terms = work.terms
    for one in range(0, count, 2):
        for other in range(0, one + 2, 4):
            a = b = c = d = e = f = g = h = floats(0.0)
            for start in range(0, _BLOCK, LANES):
                first, second = load(terms, (one, start)), load(terms, (one + 1, start))
                p, q = load(terms, (other, start)), load(terms, (other + 1, start))
                r, s = load(terms, (other + 2, start)), load(terms, (other + 3, start))
                a, b, c, d = a + first * p, b + first * q, c + first * r, d + first * s
                e, f, g, h = e + second * p, f + second * q, g + second * r, h + second * s
            _add_four(work, parity, one, other, (a, b, c, d))
            _add_four(work, parity, one + 1, other, (e, f, g, h))


@routine
def _eliminate(matrix: np.ndarray, count: int) -> float:
    """Eliminate the taps of a lower triangle, last to first. Returns the squared error that they leave."""
    ridge = 0.0
    for term in range(1, count):
        ridge += 1e-6 * matrix[term, term] / count
    for last in range(count - 1, 0, -1):
        pivot = matrix[last]
        pivot[last] = max(pivot[last], 0.0) + ridge + 1e-2
        for one in range(last):
            row, factor = matrix[one], pivot[one] / pivot[last]
            for other in range(one + 1):
                row[uint64(other)] -= factor * pivot[uint64(other)]
    return max(matrix[0, 0], 0.0) + 1


@routine
def _substitute(work: _Work, count: int, first: int, end: int, least: float) -> None:
    """Round each coefficient in turn, so that the later ones make up for it. One that saves under `least` is 0."""
    for term in range(1, count):
        saved = 0.0
        for phase in range(first, end):
            row, solution = work.matrices[phase, term], work.solutions[phase]
            left = row[0]
            for other in range(1, term):
                left -= row[other] * solution[other]
            whole = np.rint(left / row[term] * COEFFICIENT_ONE)
            solution[term] = min(whole, COEFFICIENT_LIMIT) if whole > -COEFFICIENT_LIMIT else -COEFFICIENT_LIMIT
            solution[term] /= COEFFICIENT_ONE
            saved += left * left / row[term]
        for phase in range(first, end):
            work.solutions[phase, term] *= saved > least


@routine
def _solve(work: _Work, count: int, seen: int, samples: int, tap_bits: float, may_phase: bool) -> int:
    """Set the coefficients from the sums, and return how many predictors that makes."""
    odd, matrices = (lane_numbers() & 1) != 0, work.matrices
    for one in range(count):
        for other in range(one + 1):
            matrices[4, one, other] = 0.0
            for parity in range(2):
                sums = load(work.sums, (parity, one, other, 0))
                matrices[2 * parity, one, other] = (lane(sums, 0) + lane(sums, 2)) + (lane(sums, 4) + lane(sums, 6))
                matrices[2 * parity + 1, one, other] = (lane(sums, 1) + lane(sums, 3)) + (lane(sums, 5) + lane(sums, 7))
                matrices[4, one, other] += matrices[2 * parity, one, other] + matrices[2 * parity + 1, one, other]
    left, apart = _eliminate(matrices[4], count), 0.0
    price = _COEFFICIENT_BITS / samples + _CHANCE_GAIN / seen  # In bits a sample, as `tap_bits` is.
    for phase in range(4 * may_phase):
        apart += _eliminate(matrices[phase], count)
    phases = 4 if may_phase and math.log2(left / apart) / 2 > 3 * count * price else 1
    first = 0 if phases > 1 else 4
    _substitute(work, count, first, first + phases, (phases * price + tap_bits) * (apart if phases > 1 else left) * 1.4)
    for parity in range(2):
        even_column, odd_column = work.solutions[first or 2 * parity], work.solutions[first or 2 * parity + 1]
        for term in range(1, count):
            store(work.coefficients, (parity, term, 0), where(odd, floats(odd_column[term]), even_column[term]))
    return phases


@kernel
def _fit(
    planes: ReadOnly[Bytes2D] | ReadOnly[Uint16s2D] | ReadOnly[Int32s2D],
    columns: int,
    terms: ReadOnly[Int64s2D],
    blocks: int,
    tap_bits: float,
    work: _Work,
) -> tuple[int, float, float]:
    """Each round weighs more blocks by the errors of the last one's predictor. The first starts from none."""
    count, samples, phases, done = len(terms), planes.shape[1], int64(1), int64(0)
    for term in range(count):
        for parity in range(2):
            store(work.coefficients, (parity, term, 0), floats(0.0))
    for turn, end in enumerate((min(max(blocks // 16, 4), blocks), min(max(blocks // 4, 8), blocks), blocks)):
        if turn < 2 or done == end:
            done = 0
            for one in range(count):
                for other in range(one + 1):
                    for parity in range(2):
                        store(work.sums, (parity, one, other, 0), floats(0.0))
        work.error = work.bits = 0.0
        for block in range(done, end):
            _gather(work, planes, columns, terms, block)
            _weigh(work, count, block % 2)
            _add_products(work, count, block % 2)
        runs, done = (end - done) * _BLOCK // LANES, end
        phases = _solve(
            work, count, min(end * _BLOCK, samples), samples, tap_bits, turn > 0 and end * _BLOCK > 32 * count
        )
    return phases, work.error / runs, work.bits / runs * samples


@functools.cache
def _terms(taps: Taps) -> tuple[np.ndarray, np.ndarray]:
    """The sample and then its taps, the farthest first, as those are the ones to do without; and each tap's place."""
    order = np.argsort([-(right**2 + down**2 + source / 4) for source, right, down in taps], kind="stable")
    return np.array([(0, 0, 0), *(taps[tap] for tap in order)], np.int64), 1 + np.argsort(order)


def fit(planes: np.ndarray, effort: Effort) -> Fit:
    """The predictor of the first of these planes of levels, to which the others are references."""
    (sources, rows, columns), taps = planes.shape, effort.taps[len(planes) - 1]
    samples = rows * columns
    if rows < 8 or columns < LANES + 6:
        usual = np.zeros((1, 1, len(taps)), np.int64)
        usual[..., 1:3] = -COEFFICIENT_ONE // 4, COEFFICIENT_ONE // 4
        error = float(np.abs(np.diff(planes[0].flat[: 2 * _BLOCK].astype(np.int64))).sum()) / min(samples, 2 * _BLOCK)
        return Fit(usual, error, math.log2(1 + 12 * error**1.5) / 1.5 * samples + len(taps))
    if not hasattr(_kept, "work"):
        _kept.work = aligned_zeros(1, _WORK)[0]
    terms, places = _terms(taps)
    seen = min(max(samples // effort.share, _LEAST_SAMPLES), samples, effort.most_samples // (1 if sources > 1 else 2))
    blocks = 2 * -(-seen // (2 * _BLOCK))
    phases, error, bits = _fit(planes.reshape(sources, -1), columns, terms, blocks, effort.tap_bits, _kept.work)
    solutions = _kept.work["solutions"][:4].reshape(2, 2, -1) if phases > 1 else _kept.work["solutions"][None, 4:]
    whole = (solutions[..., places] * COEFFICIENT_ONE).astype(np.int64)
    return Fit(whole, error, bits + np.count_nonzero(whole) * _COEFFICIENT_BITS)
