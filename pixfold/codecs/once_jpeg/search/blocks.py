"""Each block's coefficients: rounded at first, then improved until the exact decoder gives the picture."""

from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.frames import Frame, Sampling
from pixfold.codecs.once_jpeg.search.analysis import Analysis, analyse, chroma_analysis, transform_patch
from pixfold.codecs.once_jpeg.search.scene import Scene, misfit
from pixfold.codecs.once_jpeg.search.unknowns import Filter, Prior, new_filter, solve
from pixfold.codecs.once_jpeg.transform import Axis, Synthesis, synthesise, upsample, upsample_area
from pixfold.kernels.arrays import Float32s, Float32s2D, Int16s, Int16s2D, Int16s3D, Int32s2D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, floats, floor, ints, load, maximum, minimum, square_root, store, total, where
from pixfold.kernels.simd_math import log2

_LARGEST = 1023  # Of a coefficient in an 8-bit JPEG.
_NAT = 5.0  # In the units of `misfit`.
_MOST_MOVES, _MOST_FAILURES = 12, 3
_LEAST_PULL = 0.2  # In steps: a coefficient is worth moving if the errors pull it so far.
_SMOOTH_NOISE = 0.5
_TRIAL_WORK = 12  # Of decoding one block and comparing it, in the units of `solve`.


class Track(NamedTuple):
    """One component in the search. Its coefficients are in the order of a block's rows."""

    number: int
    blocks: Int16s3D
    used: Int32s2D  # How many coefficients of each block were not 0 at first.
    costs: Int32s2D  # Each block's misfit when it last could not be improved.
    profile: Float32s  # The mean magnitude at each position, in steps.
    prior: Prior  # For the block in hand.
    analysis: Analysis
    synthesis: Synthesis
    targets: Int16s2D
    decoded: Int16s2D  # `fine` itself, unless it is upsampled.
    fine: Int16s2D
    is_upsampled: bool
    rows: Axis
    columns: Axis


class Bench(NamedTuple):
    """Room to work on one block."""

    measured: Float32s2D
    pulls: Float32s2D
    trial: Int16s
    filter: Filter


def new_bench() -> Bench:
    """An empty one."""
    return Bench(np.zeros((8, 8), np.float32), np.zeros((8, 8), np.float32), np.zeros(64, np.int16), new_filter())


def first_track(frame: Frame, number: int, steps: np.ndarray, targets: np.ndarray) -> Track:
    """A component's rounded coefficients, and what they decode to."""
    way, noise = chroma_analysis(*(frame.sampling if number else Sampling()))
    fine, is_upsampled = np.empty(frame.canvas, np.int16), number > 0 and frame.is_upsampled
    shape = fine.shape[0] // way.down.shape[1], fine.shape[1] // len(way.across)
    track = Track(
        number,
        np.empty((*shape, 64), np.int16),
        np.zeros(shape, np.int32),
        np.zeros(shape, np.int32),
        np.zeros(64, np.float32),
        Prior(steps.astype(np.int32), noise, np.zeros(64, np.float32), np.zeros(64, np.float32)),
        way,
        frame.synthesis(number),
        targets.astype(np.int16, copy=False),
        frame.small_plane() if is_upsampled else fine,
        fine,
        is_upsampled,
        *frame.axes(),
    )
    _round_blocks(track)
    if is_upsampled:
        upsample(track.decoded, track.rows, track.columns, fine)
    return track


@inline
def _area(track: Track, row: int, column: int) -> tuple[int, int, int, int]:
    """A block's top, left, rows and columns in the canvas."""
    rows, columns = track.analysis.down.shape[1], len(track.analysis.across)
    return row * rows, column * columns, rows, columns


@routine
def _draw(track: Track, row: int, column: int, block: np.ndarray, margin: int) -> None:
    """Decode a block. Blending carries it one pixel further, which a `margin` of 1 includes. With -1 nothing blends."""
    way = track.synthesis
    for y in range(8):
        store(way.block, (y, 0), load(block, LANES * y) * load(track.prior.steps, LANES * y))
    synthesise(way, track.decoded, row * len(way.down), column * way.across.shape[1])
    if track.is_upsampled and margin >= 0:
        top, left, rows, columns = _area(track, row, column)
        bottom, right = min(top + rows + margin, len(track.fine)), min(left + columns + margin, track.fine.shape[1])
        top, left = max(top - margin, 0), max(left - LANES * margin, 0)
        upsample_area(track.decoded, track.rows, track.columns, track.fine, top, bottom, left, right)


@inline
def _misfit(scene: Scene, track: Track, row: int, column: int) -> int:
    top, left, rows, columns = _area(track, row, column)
    return int64(misfit(scene, track.number, top, left, rows, columns, track.analysis.patch))


@kernel
def _round_blocks(track: Track) -> None:
    for row in range(track.blocks.shape[0]):
        for column in range(track.blocks.shape[1]):
            top, left, _, _ = _area(track, row, column)
            block = track.blocks[row, column]
            analyse(track.analysis, track.targets, top, left, track.analysis.room)
            used = ints(0)
            for at in range(0, 64, LANES):
                values = floor(load(track.analysis.room, (at // LANES, 0)) / floats(load(track.prior.steps, at)) + 0.5)
                used += ints(values != 0)
                store(block, at, ints(minimum(maximum(values, -_LARGEST - 1), _LARGEST)))
                store(track.profile, at, load(track.profile, at) + abs(values))
            track.used[row, column] = total(used)
            _draw(track, row, column, block, int64(-1))
    for at in range(0, 64, LANES):
        store(track.profile, at, (load(track.profile, at) + 0.5) / (track.blocks.size // 64))


@inline
def _expect(track: Track, block: np.ndarray) -> None:
    """Scale the profile to a block's activity, as a two-sided geometric distribution."""
    own, usual, prior = floats(0), floats(0), track.prior
    for at in range(0, 64, LANES):
        own, usual = own + floats(abs(load(block, at))), usual + load(track.profile, at)
    activity = (total(own) - abs(block[0]) + 2) / (total(usual) - track.profile[0] + 2)
    for at in range(0, 64, LANES):
        sizes = load(track.profile, at) * activity + 0.002
        store(prior.sizes, at, sizes)
        store(prior.prices, at, log2((square_root(sizes * sizes + 1) + 1) / sizes) * 0.693)
    prior.prices[0] = 0


@inline
def _price(prior: Prior, block: np.ndarray) -> float:
    sums = floats(0)
    for at in range(0, 64, LANES):
        sums += floats(abs(load(block, at))) * load(prior.prices, at)
    return _NAT * total(sums)


@inline
def _list_doubts(scene: Scene, track: Track, row: int, column: int, variances: np.ndarray, doubts: np.ndarray) -> bool:
    """Give each of a block's samples the mean variance of its pixels. Returns whether any is in doubt."""
    top, left, rows, columns = _area(track, row, column)
    own, found = scene.doubts[min(track.number, len(scene.doubts) - 1)], ints(0)
    for y in range(rows):
        for x in range(0, columns, LANES):
            found |= load(own, (top + y) * scene.width + left + x)
    if not total(found):
        return False
    for at in range(0, 64, LANES):
        store(doubts, at, floats(0))
    share, down, across = 64 / (rows * columns), rows // 16, columns // 16
    for y in range(rows):
        for x in range(columns):
            doubts[8 * (y >> down) + (x >> across)] += share * variances[own[(top + y) * scene.width + left + x]]
    return True


@routine
def _polish(scene: Scene, track: Track, bench: Bench, row: int, column: int, trust: float) -> tuple[int, int]:
    """Move single coefficients by a step, the way that the errors pull. Returns the misfit, and the trials made.

    `trust` is the weight of a second opinion: how far each coefficient was measured to lie from its value.
    """
    block, prior, pulls = track.blocks[row, column], track.prior, bench.pulls
    cost, trials = _misfit(scene, track, row, column), int64(0)
    for _ in range(_MOST_MOVES):
        if not cost:
            break
        transform_patch(track.analysis, pulls)
        for y in range(8):
            steps = floats(load(prior.steps, LANES * y))
            measured = load(bench.measured, (y, 0)) / steps - floats(load(block, LANES * y))
            pull = load(pulls, (y, 0)) / steps * (1 - trust) + measured * trust
            store(pulls, (y, 0), where(abs(load(block, LANES * y)) < _LARGEST, pull, 0))
        before = cost
        for _ in range(_MOST_FAILURES):
            best, strongest = 0, _LEAST_PULL
            for position in range(64):
                if abs(pulls[position >> 3, position & 7]) > strongest:
                    best, strongest = position, abs(pulls[position >> 3, position & 7])
            if strongest == _LEAST_PULL:
                break
            old = block[best]
            block[best] += 1 if pulls[best >> 3, best & 7] > 0 else -1
            _draw(track, row, column, block, int64(0))
            new, trials = _misfit(scene, track, row, column), trials + 1
            if new + _NAT * prior.prices[best] * (abs(block[best]) - abs(old)) < cost:
                cost = new
                break
            block[best], pulls[best >> 3, best & 7] = old, 0
        if cost == before:
            break
    return cost, trials


@kernel
def improve_blocks(scene: Scene, track: Track, bench: Bench, variances: Float32s, budget: int) -> int:
    """One pass over the blocks that are not exact. `variances` has one for each doubt. Returns the work that it did."""
    work = int64(0)
    for row in range(track.blocks.shape[0]):
        allowed = budget * (row + 4) // (track.blocks.shape[0] + 3)
        for column in range(track.blocks.shape[1]):
            before = _misfit(scene, track, row, column) if work < allowed else 0
            if before == 0 or before == track.costs[row, column]:
                continue
            block, (top, left, rows, columns) = track.blocks[row, column], _area(track, row, column)
            analyse(track.analysis, track.targets, top, left, bench.measured)
            _expect(track, block)
            in_doubt = _list_doubts(scene, track, row, column, variances, bench.filter.doubts)
            if not in_doubt:  # Rounding can be much noisier in a smooth block, so try one with fewer coefficients.
                for at in range(0, 64, LANES):
                    store(bench.filter.doubts, at, floats(_SMOOTH_NOISE))
            if in_doubt or not track.costs[row, column]:
                work += solve(bench.filter, track.prior, bench.measured, bench.trial)
                for at in range(0, 64, LANES):
                    store(bench.trial, at, minimum(maximum(load(bench.trial, at), -_LARGEST - 1), _LARGEST))
                _draw(track, row, column, bench.trial, int64(0))
                gain = before - _misfit(scene, track, row, column)
                if gain > _price(track.prior, bench.trial) - _price(track.prior, block):
                    for at in range(0, 64, LANES):
                        store(block, at, load(bench.trial, at))
                else:
                    _draw(track, row, column, block, int64(0))
            cost, trials = _polish(scene, track, bench, row, column, 0.0 if in_doubt else 0.5)
            _draw(track, row, column, block, int64(1))
            track.costs[row, column] = -1 if in_doubt and cost < before else cost
            work += _TRIAL_WORK * (trials + 4) * rows * columns // 64
    return work
