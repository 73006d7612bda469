"""Which rectangles of a slice are decoded JPEGs, and each one's grid and luma table."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.colours import Colouring
from pixfold.codecs.once_jpeg.corrections import CELL, Window
from pixfold.codecs.once_jpeg.frames import Frame, Sampling
from pixfold.codecs.once_jpeg.search.analysis import ROUNDING_NOISE, Analysis, analyse, analysed, analysis
from pixfold.codecs.once_jpeg.search.grid import find_grid
from pixfold.codecs.once_jpeg.search.inverse import conversion, invert
from pixfold.codecs.once_jpeg.search.places import thinned
from pixfold.codecs.once_jpeg.search.probe import LEAST_SIDE
from pixfold.codecs.once_jpeg.search.steps import choose_steps, evidence, weigh_steps
from pixfold.kernels.arrays import Bytes2D, Float32s, Float32s2D, Int32s, Int32s2D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import LANES, floats, floor, ints, load, minimum, total

_MOST_BLOCKS = 3000  # That a table is read from.
_NOISES = (1.3, 6.0)  # Times that of rounding: for an accurate inverse DCT, and for a hasty one.
_LEAST_EVIDENCE = 1.5  # Bits a block.
_SEED_SIDE = 96
_SEED_PLACES = (0.4, 0.4), (1, 1), (0, 0), (0, 1), (1, 0)
_AGREEMENT = 0.75
_MOST_FAILURES = 3  # Areas of one slice in which nothing is found.
_LEAST_FITS = 12  # Blocks.
_FITS, _NEUTRAL, _MISFITS = 256, 1, -256  # A block's marks. Blank ones only break ties.


class Region(NamedTuple):
    """A rectangle whose luma is made of DCT blocks."""

    place: Window
    start: tuple[int, int]  # A block's corner.
    steps: np.ndarray
    noise: float  # In the coefficients, over that of rounding.
    scores: np.ndarray  # What `weigh_steps` found.
    evidence: float  # In bits a block.


class Picture:
    """One slice, and the planes that its channels were probably made from."""

    def __init__(self, colours: np.ndarray, number: int, colouring: Colouring) -> None:
        self.slice, self.colouring, self.area = number, colouring, Window(0, colours.shape[2], 0, colours.shape[3])
        self.channels = np.zeros((colours.shape[1], *(length + -length % CELL for length in self.area.shape)), np.uint8)
        self.channels[:, *self.area.slices] = colouring.red_first(colours[number])
        self.planes, clipped = self.channels, (self.channels + np.uint8(1) < 2).view(np.uint8)
        self._clips = np.bitwise_or.reduce(clipped)
        self.doubts = (clipped[0] + 2 * clipped[1] + 4 * clipped[2])[None] if colouring.lattice else 7 * clipped
        if colouring.lattice:
            self.planes = np.empty_like(self.channels)
            invert(conversion(colouring.lattice), False, self.channels.reshape(3, -1), self.planes.reshape(3, -1))

    @staticmethod
    def whole(plane: np.ndarray) -> Window:
        """All of a plane."""
        return Window(0, plane.shape[0], 0, plane.shape[1])

    def frame(self, place: Window, start: tuple[int, int], sampling: Sampling) -> Frame:
        """The frame of a rectangle that has an MCU's corner at `start`."""
        skipped = (place.top - start[0]) % (8 * sampling.down), (place.left - start[1]) % (8 * sampling.across)
        return Frame(self.slice, place, skipped, self.colouring, sampling)

    @staticmethod
    def canvas(frame: Frame, planes: np.ndarray, outside: int | None = None) -> np.ndarray:
        """Planes of the slice on a frame's canvas. Outside the window is this value, or else the nearest sample."""
        (top, bottom, left, right), canvas = frame.window, np.empty((*planes.shape[:-2], *frame.canvas), np.uint8)
        canvas[..., top:bottom, left:right] = planes[..., *frame.place.slices]
        for margin, edge in ((np.s_[:left], left), (np.s_[right:], right - 1)):
            canvas[..., margin] = canvas[..., edge, None] if outside is None else outside
        for margin, edge in ((np.s_[:top], top), (np.s_[bottom:], bottom - 1)):
            canvas[..., margin, :] = canvas[..., edge, None, :] if outside is None else outside
        return canvas

    def clips(self, place: Window, start: tuple[int, int], rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """The clipped samples in each whole patch of a grid, and the first patch's corner."""
        corner = np.array([place.top + (start[0] - place.top) % rows, place.left + (start[1] - place.left) % columns])
        return cell_sums(
            self._clips, Window(int(corner[0]), place.bottom, int(corner[1]), place.right), rows, columns
        ), corner

    def clear_corners(self, place: Window, start: tuple[int, int], rows: int, columns: int) -> np.ndarray:
        """Of the patches with no clipping or, if those are few, with the least."""
        clips, corner = self.clips(place, start, rows, columns)
        few = min(clips.size - 1, max(8, clips.size // 10))
        most = np.partition(clips, few, None)[few] if clips.size else 0
        return np.ascontiguousarray(thinned(np.argwhere(clips <= most), _MOST_BLOCKS) * (rows, columns) + corner)


def cell_sums(plane: np.ndarray, area: Window, rows: int = CELL, columns: int = CELL) -> np.ndarray:
    """The sum of each whole patch that fits an area."""
    sums = np.zeros((max(0, area.shape[0]) // rows, max(0, area.shape[1]) // columns), np.int32)
    _sum_cells(plane, area.top, area.left, rows, columns, sums)
    return sums


def regions_of(picture: Picture) -> Iterator[Region]:
    """Take the best rectangle, and go on in the four that it leaves, the largest first."""
    areas, failures = [picture.area], 0
    while areas and failures < _MOST_FAILURES:
        area = areas.pop()
        if (region := _best_region(picture, area)) is None:
            failures += 1
            continue
        yield region
        top, bottom, left, right = region.place
        sides = (
            (area.top, top, *area[2:]),
            (bottom, *area[1:]),
            (top, bottom, area.left, left),
            (top, bottom, right, area.right),
        )
        areas += [Window(*side) for side in sides if min(Window(*side).shape) >= LEAST_SIDE]
        areas.sort(key=lambda item: item.area)


def read_luma(picture: Picture, place: Window) -> Region:
    """The likeliest grid and table, if all of `place` had the same."""
    start = find_grid(picture.planes[0], place)
    coefficients = analysed(analysis(), picture.planes[0], picture.clear_corners(place, start, 8, 8))
    for noise in _NOISES:
        scores = weigh_steps(coefficients, np.full(64, ROUNDING_NOISE * noise, np.float32))
        steps = choose_steps(scores)
        if (bits := evidence(scores, steps) / max(1, len(coefficients))) > _LEAST_EVIDENCE:
            break
    return Region(place, start, steps, noise, scores, bits)


def _seeds(area: Window) -> Iterator[Window]:
    rows, columns = (min(length, _SEED_SIDE) for length in area.shape)
    for down, across in _SEED_PLACES if area.area > 1.5 * rows * columns else ():
        top, left = area.top + int(down * (area.shape[0] - rows)), area.left + int(across * (area.shape[1] - columns))
        yield Window(top, top + rows, left, left + columns)


def _best_region(picture: Picture, area: Window) -> Region | None:
    """A mosaic has no grid or table that suits it all, so small seeds are read too, until two agree with the whole."""
    whole = read_luma(picture, area)
    best, score = _trimmed(picture, whole, area)
    agreeing = 0
    for seed in _seeds(area):
        local = read_luma(picture, seed)
        if local.evidence > 2 * _LEAST_EVIDENCE and not _suits(whole, local):
            local, own_score = _trimmed(picture, local, area)
            # Steps that divide those of several tiles fit them all, but suit none.
            is_finer = best is whole and local.start == whole.start and own_score > 0 and not _suits(whole, local)
            if own_score > score or is_finer:
                best, score = local, own_score
            if is_finer:
                break
        elif best is whole and score > _AGREEMENT * whole.evidence and (agreeing := agreeing + 1) == 2:
            break
    return best if score else None


def _suits(region: Region, other: Region) -> bool:
    """Whether a region's grid and table explain another's blocks nearly as well as their own do."""
    bits, own_bits = (evidence(other.scores, item.steps) for item in (region, other))
    return region.start == other.start and bits >= _AGREEMENT * own_bits


def _trimmed(picture: Picture, region: Region, area: Window) -> tuple[Region, float]:
    """The region read again from the rectangle that it fits, and the bits that it should save a block of `area`."""
    place, share = _extent(picture, region, area)
    if share and place != region.place:
        region = read_luma(picture, place)
    return region, share * region.evidence if region.evidence > _LEAST_EVIDENCE else 0


def _extent(picture: Picture, region: Region, area: Window) -> tuple[Window, float]:
    """The rectangle where the most blocks fit the table, less those that do not; and their share of all blocks."""
    if region.evidence <= _LEAST_EVIDENCE:
        return area, 0
    clips, corner = picture.clips(area, region.start, 8, 8)
    top, left = corner.tolist()
    is_known = region.scores[np.arange(64), region.steps - 1] > 0
    steps = np.where(is_known | (region.place == area), region.steps, 1).astype(np.float32)
    limit, room = 3 * ROUNDING_NOISE * region.noise, np.zeros((8, 8), np.float32)
    _rate_blocks(analysis(), picture.planes[0], top, left, steps, limit, room, clips)
    first_row, rows, first_column, columns = _best_rectangle(clips, np.zeros(clips.shape[1], np.int32))
    if (fits := np.count_nonzero(clips[first_row:rows, first_column:columns] == _FITS)) < _LEAST_FITS:
        return area, 0
    place = Window(top + 8 * first_row, top + 8 * rows, left + 8 * first_column, left + 8 * columns)
    # A strip that is too thin for a frame of its own joins this one.
    place = Window(*(outer if abs(outer - edge) < 2 * CELL else edge for outer, edge in zip(area, place, strict=True)))
    return place, (min(place.shape) >= LEAST_SIDE) * fits / np.count_nonzero(clips != _NEUTRAL)


@kernel
def _sum_cells(plane: Bytes2D, top: int, left: int, rows: int, columns: int, sums: Int32s2D) -> None:
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            own = ints(0)
            for y in range(top + row * rows, top + (row + 1) * rows):
                for x in range(left + column * columns, left + (column + 1) * columns, LANES):
                    own += load(plane, (y, x))
            sums[row, column] = total(own)


@inline
def _is_print(luma: np.ndarray, top: int, left: int) -> bool:
    """Whether a block has a ground of pure white or black, without the ripples that JPEG would have left in it."""
    pure, rippled = ints(0), ints(0)
    for y in range(top, top + 8):
        samples = load(luma, (y, left))
        margin = minimum(samples, 255 - samples)
        pure, rippled = pure + ints(margin == 0), rippled + ints((margin > 0) & (margin < 12))
    return total(pure) >= max(16, 8 * total(rippled))


@kernel
def _rate_blocks(
    way: Analysis, luma: Bytes2D, top: int, left: int, steps: Float32s, limit: float, room: Float32s2D, marks: Int32s2D
) -> None:
    """Replace each block's count of clipped samples by its mark. A flat or clipped one says nothing against a table."""
    for row in range(marks.shape[0]):
        for column in range(marks.shape[1]):
            analyse(way, luma, top + 8 * row, left + 8 * column, room)
            misses, detail, strays = floats(0), ints(0), ints(0)
            for y in range(8):
                values, own = load(room, (y, 0)), load(steps, LANES * y)
                miss = values - floor(values / own + 0.5) * own
                misses, detail = misses + minimum(miss * miss, 8 * limit), detail + ints(abs(values) > 1.5)
                strays += ints(miss * miss > 4 * limit)
            if total(detail) < 3:
                marks[row, column] = _NEUTRAL
            elif total(misses) < 64 * limit and 3 * total(strays) <= total(detail):
                marks[row, column] = _FITS
            else:
                marks[row, column] = (
                    _NEUTRAL
                    if marks[row, column] and not _is_print(luma, top + 8 * row, left + 8 * column)
                    else _MISFITS
                )


@kernel
def _best_rectangle(marks: Int32s2D, sums: Int32s) -> tuple[int, int, int, int]:
    """The top, bottom, left and right of the rectangle with the largest sum, by Kadane's algorithm."""
    best, found = int64(0), (int64(0), int64(0), int64(0), int64(0))
    for top in range(marks.shape[0]):
        for column in range(len(sums)):
            sums[column] = 0
        for row in range(top, marks.shape[0]):
            run, left = int64(0), int64(0)
            for column in range(len(sums)):
                sums[column] += marks[row, column]
                if run < 0:
                    run, left = int64(0), column
                run += sums[column]
                if run > best:
                    best, found = run, (top, row + 1, left, column + 1)
    return found
