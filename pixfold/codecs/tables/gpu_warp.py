"""`decoding.read_planes` for a GPU: a warp decodes a tile, and each of its 32 threads is a lane.

It keeps the processor's cells and models, and uses only integers.
"""

import numpy as np
from numba import cuda
from numpy import int16, int32, int64, uint32, uint64

from pixfold.codecs.lanes.plans import Mode
from pixfold.codecs.lanes.rans import LOWEST_STATE
from pixfold.codecs.lanes.wavefront import LEFT_MARGIN, SLOPE
from pixfold.codecs.tables.bank import CENTRES, ESCAPE, PRECISION, TOTAL
from pixfold.codecs.tables.cells import BIAS, FIELDS, FIRST_CELL, HEAD_CELLS, NE, STEP, TAIL_CELLS, N, W
from pixfold.codecs.tables.model import (
    BUSY_BITS,
    CENTRED,
    ERROR_BITS,
    LEAST_BITS,
    MOST_ERROR,
    MOST_TAPS,
    MOST_TERMS,
    ONE_BITS,
)
from pixfold.codecs.tables.plans import OCTAVES
from pixfold.kernels.arrays import Record
from pixfold.kernels.simd_rows import DEALT
from pixfold.kernels.simd_wide import WIDE

_ALL = (1 << WIDE) - 1
_PLACE = np.argsort(DEALT)  # Of each lane, in the order of reading.
_EARLIER = np.array([sum(1 << other for other in DEALT[:place]) for place in _PLACE], np.uint32)
_CONSTANT, _COPY = int(Mode.CONSTANT), int(Mode.COPY)
_TOGETHER = 8  # Taps whose loads are in flight at once.
_TAP_ROOM = -(-MOST_TAPS // _TOGETHER) * _TOGETHER
_WEIGHT_ROOM, _TERM_ROOM = 4 * _TAP_ROOM, 2 * MOST_TERMS

_device = cuda.jit(device=True)


@_device
def _cell(cells: np.ndarray, cell: int) -> int32:
    return int32(cells[uint64(cell)])


@_device
def _refilled(state: uint32, position: int, words: np.ndarray, earlier: uint32) -> tuple[uint32, int]:
    small = state < LOWEST_STATE
    readers = uint32(cuda.ballot_sync(_ALL, small))
    if small:
        state = uint32(state << 16 | uint32(words[uint64(position + cuda.popc(uint32(readers & earlier)))]))
    return state, position + cuda.popc(readers)


@_device
def _put(samples: np.ndarray, byte: int, itemsize: int, value: int32) -> None:
    samples[uint64(byte)] = value & 255
    if itemsize == 2:
        samples[uint64(byte + 1)] = value >> 8 & 255


@_device
def _fill(samples: np.ndarray, tile: Record, plane: Record, source: Record) -> None:
    """A constant plane, or a copy of `source`."""
    size, itemsize = tile["rows"] * tile["columns"] * tile["itemsize"], tile["itemsize"]
    for place in range(cuda.threadIdx.x * itemsize, size, WIDE * itemsize):
        level = plane["value"]
        if plane["mode"] == _COPY:
            byte = tile["byte"] + source["place"] * size + place
            level = int32((int32(samples[byte]) | int32(samples[byte + itemsize - 1]) << 8) - source["lowest"])
        _put(samples, tile["byte"] + plane["place"] * size + place, itemsize, level + plane["lowest"])


@_device
def _keep(cells: np.ndarray, grid: tuple[int, ...], here: int, step: int, fields: tuple[int32, int32, int32]) -> None:
    """Write this lane's cells of a step, and their copies in the halos."""
    lane, (columns, period, steps, room) = cuda.threadIdx.x, grid
    lap = period - SLOPE * WIDE
    for field, value in enumerate(fields):
        cell = here + field * room
        cells[uint64(cell)] = own = int16(value)
        if lane >= WIDE - 4 and step + lap < steps:
            cells[uint64(cell + lap * STEP - WIDE)] = own
        if lane == WIDE - 1 and field < 2 and step + period + 2 * SLOPE * WIDE >= steps:
            cells[uint64(cell + SLOPE * STEP + 1)] = cells[uint64(cell + 2 * (SLOPE * STEP + 1))] = own
        if lane < 4 and field < 2 and step >= period:
            cells[uint64(cell - lap * STEP + WIDE)] = own
        if step < period:
            cuda.syncthreads()  # In the narrowest planes, lane 0 overwrites what lane 31 has just written.
            if lane == 0:
                for above in range(1, min(3, columns + LEFT_MARGIN - step) + 1):
                    cells[uint64(cell - (above - 1) * STEP - above)] = own


@_device
def _read_plane(
    tile: Record,
    plane: Record,
    model: Record,
    slots: np.ndarray,
    words: np.ndarray,
    cells: np.ndarray,
    samples: np.ndarray,
    state: uint32,
    position: int,
) -> tuple[uint32, int]:
    lane, room, period, origin = cuda.threadIdx.x, tile["room"], tile["period"], tile["cell"] + model["origins"][0]
    taps, weights = cuda.shared.array(_TAP_ROOM, int64), cuda.shared.array(_WEIGHT_ROOM, int32)
    terms, term_weights = cuda.shared.array(_TERM_ROOM, int64), cuda.shared.array(MOST_TERMS, int32)
    tables, shifts = cuda.shared.array(OCTAVES, int32), cuda.shared.array(OCTAVES, int32)
    for tap in range(lane, _TAP_ROOM, WIDE):
        taps[tap] = model["taps"][tap] if tap < MOST_TAPS else W
        for kind in range(4):
            weights[4 * tap + kind] = model["weights"][4 * (tap & -2) + (tap & 1) + 2 * kind] if tap < MOST_TAPS else 0
    if lane < MOST_TERMS:
        terms[2 * lane], terms[2 * lane + 1] = model["terms"][lane, 0], model["terms"][lane, 1]
        term_weights[lane] = model["term_weights"][2 * (lane & -2) + (lane & 1)]
    if lane < OCTAVES:
        tables[lane], shifts[lane] = model["tables"][lane], model["shifts"][lane]
    for field in range(FIELDS):
        for cell in range(lane, HEAD_CELLS + TAIL_CELLS, WIDE):
            place = cell if cell < HEAD_CELLS else room + HEAD_CELLS - 1 - cell
            cells[origin + field * room + place] = model["blanks"][field]
    cuda.syncthreads()

    # Copied out of the records, which the compiler would read again after each store.
    rows, columns, steps, end, itemsize = tile["rows"], tile["columns"], tile["steps"], tile["end"], tile["itemsize"]
    top, depth, coarseness, lowest = model["top"], model["depth"], model["coarseness"], plane["lowest"]
    least, busy_weight, tap_count, earlier = model["least"], model["busy_weight"], model["tap_count"], _EARLIER[lane]
    first, row, column = tile["byte"] + plane["place"] * rows * columns * itemsize, lane, -LEFT_MARGIN - SLOPE * lane
    for step in range(steps):
        here, kind = origin + FIRST_CELL + step * STEP + lane, 2 * (step & 1) + (lane & 1)
        total = int32(BIAS << ONE_BITS)
        for start in range(0, tap_count, _TOGETHER):
            for number in range(_TOGETHER):
                tap = start + number
                total = int32(total + weights[uint64(4 * tap + kind)] * _cell(cells, here + taps[uint64(tap)]))
        scale = least
        for term in range(MOST_TERMS):  # Those beyond the model's count have no weight.
            both = _cell(cells, here + terms[2 * term]) + _cell(cells, here + terms[2 * term + 1])
            scale = int32(scale + term_weights[term] * both)
        before = int32(_cell(cells, here + 2 * room + W) + _cell(cells, here + 2 * room + NE))

        prediction = min(max(total, int32(0)), int32(top << ONE_BITS))
        nearest = int32(prediction + (1 << ONE_BITS - 1) >> ONE_BITS)
        away = abs(_cell(cells, here + W) + BIAS - nearest) + abs(_cell(cells, here + N) + BIAS - nearest)
        busy = min(int32(away << ERROR_BITS - BUSY_BITS) >> coarseness, MOST_ERROR)
        scale = max(int32(scale + busy_weight * busy), int32(1 << LEAST_BITS))
        # As float32's top bits give it. Its rounding shows only from 2^24 on, which is past the last quarter.
        exponent = int32(31 - cuda.clz(scale))
        quarter = min(int32(4 * (exponent - LEAST_BITS) + (scale >> exponent - 2 & 3)), int32(4 * OCTAVES - 1))
        centre = 1 if quarter >= 4 * CENTRED else (prediction >> ONE_BITS - 2 ^ prediction >> ONE_BITS - 1) & 1
        table, shift = (tables[uint64(quarter >> 2)] + (quarter & 3)) * CENTRES + centre, shifts[uint64(quarter >> 2)]

        inside = 0 <= column < columns and row < rows
        position = min(position, end + 1)  # A stream that is cut short must neither read on nor end well.
        symbol = count = int32(0)
        if inside:
            entry = slots[uint64(table << PRECISION | int32(state & TOTAL - 1))]
            state = uint32(uint32(entry & 0xFFF) * (state >> PRECISION) + uint32(entry >> 12 & 0xFFF))
            symbol = int32(entry >> 24)
            count = depth if symbol == ESCAPE else shift
        state, position = _refilled(state, position, words, earlier)
        raw, state = int32(int32(state) & (1 << count) - 1), uint32(state >> uint32(count))
        state, position = _refilled(state, position, words, earlier)

        if inside:
            residual = raw if symbol == ESCAPE else int32((symbol << shift) - (1 << shift >> 1) + raw)
            level = nearest - residual if prediction >> ONE_BITS - 1 & 1 else nearest + residual
            level = min(int32(level & (1 << depth) - 1), top)
            error = int32(abs(int32((level << ONE_BITS) - prediction)) >> ONE_BITS - ERROR_BITS + coarseness)
            error = min(error, int32(MOST_ERROR))
            kept = int32(level - BIAS), error, int32(int32(13 * before + 6 * error) >> 5)
            _put(samples, first + (row * columns + column) * itemsize, itemsize, int32(level + lowest))
        else:
            near = here + (N if row >= rows else NE if column < 0 else W)
            kept = _cell(cells, near), _cell(cells, near + room), _cell(cells, near + 2 * room)
        _keep(cells, (columns, period, steps, room), here, step, kept)
        cuda.syncthreads()
        column += 1
        if column == period - LEFT_MARGIN:
            row, column = row + WIDE, -LEFT_MARGIN
    return state, position


@cuda.jit(max_registers=96)  # Leaves room for 20 warps on a multiprocessor.
def read_tiles(
    tiles: np.ndarray,
    planes: np.ndarray,
    models: np.ndarray,
    words: np.ndarray,
    slots: np.ndarray,
    cells: np.ndarray,
    samples: np.ndarray,
    wrong: np.ndarray,
) -> None:
    """Launch it with a block of one warp for each tile. It sets `wrong` if a stream does not end with its samples."""
    tile, state = tiles[cuda.blockIdx.x], uint32(LOWEST_STATE)
    position, begun = tile["position"], False
    for number in range(tile["first_plane"], tile["end_plane"]):
        plane = planes[number]
        if plane["mode"] == _CONSTANT or plane["mode"] == _COPY:
            _fill(samples, tile, plane, planes[number - plane["value"] if plane["mode"] == _COPY else number])
            cuda.syncthreads()
            continue
        if not begun:
            word, begun = position - 2 * WIDE + 2 * _PLACE[cuda.threadIdx.x], True
            state = uint32(uint32(words[word]) | uint32(words[word + 1]) << 16)
        state, position = _read_plane(tile, plane, models[number], slots, words, cells, samples, state, position)
    if state != LOWEST_STATE or position != tile["end"]:
        wrong[0] = 1
