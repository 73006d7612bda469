"""From a rectangle with a known grid to its frame, and what is to be corrected."""

import itertools
from collections.abc import Sequence

import numpy as np

from pixfold.codecs.once_jpeg.colours import LATTICES
from pixfold.codecs.once_jpeg.corrections import CELL
from pixfold.codecs.once_jpeg.frames import GREY, Recovered
from pixfold.codecs.once_jpeg.search.blocks import Track, first_track, improve_blocks, new_bench
from pixfold.codecs.once_jpeg.search.chroma import find_chroma
from pixfold.codecs.once_jpeg.search.inverse import conversion
from pixfold.codecs.once_jpeg.search.regions import Picture, Region, cell_sums
from pixfold.codecs.once_jpeg.search.scene import CROPPED, Scene, retarget, settle
from pixfold.codecs.once_jpeg.transform import ZIGZAG, samples_of

_WORK_A_SAMPLE = 30.0  # For all passes together, in the units of `solve`.
# For each plane and doubt, the variance of a target's error once the other planes are nearly right.
_VARIANCES = np.array(
    [
        # none, R, G, RG, B, RB, GB, RGB, cropped
        [0, 0.5, 0.5, 9, 0.3, 1, 9, 150, 1600],
        [0, 0.5, 0.5, 4, 2, 9, 16, 16, 150],
        [0, 1, 0.5, 16, 0.3, 4, 4, 16, 150],
    ],
    np.float32,
)
_SCALES = (1.0, 0.7, 0.5, 1.5, 0.5, 0.3)  # Of those variances, in each pass.
_FOREIGN_ERROR = 64  # The sum of the corrections to a cell's luma.


def recover_frame(picture: Picture, region: Region) -> Recovered:
    """The best frame that can be found in the time."""
    lattice, frame, chroma = picture.colouring.lattice, picture.frame(region.place, region.start, GREY), list[Track]()
    if len(picture.planes) == 3 and (lattice is None or (picture.planes[1:, *region.place.slices] != 128).any()):
        frame, chroma = find_chroma(picture, region)
    channels, doubts = picture.canvas(frame, picture.channels), picture.canvas(frame, picture.doubts, CROPPED)
    targets, fine = picture.canvas(frame, picture.planes).astype(np.int16), frame.blank_planes(len(channels))
    tracks = [first_track(frame, 0, region.steps, targets[0]), *chroma]
    for number, track in enumerate(tracks):  # From here on they share their planes with the scene.
        fine[number] = track.fine
        decoded = track.decoded if track.is_upsampled else fine[number]
        tracks[number] = track._replace(targets=targets[number], fine=fine[number], decoded=decoded)
    flat = (item.reshape(len(item), -1) for item in (channels, doubts, targets, fine))
    scene = Scene(conversion(lattice or LATTICES[0]), lattice is not None, frame.canvas[1], *flat)
    budget = _improve(scene, tracks, _SCALES[:2], int(_WORK_A_SAMPLE * len(channels) * region.place.area))
    foreign = _foreign_cells(samples_of(fine[0]), targets[0], doubts[0])
    if foreign.any():  # The blocks beside them may now be solved without them.
        doubts[:, foreign.repeat(CELL, 0).repeat(CELL, 1)] = CROPPED
    _improve(scene, tracks, _SCALES[2:], budget)
    planes = channels
    if lattice:
        settle(scene, (planes := np.empty_like(channels)).reshape(3, -1))
    coefficients = frame.blank_coefficients()
    for component, track in zip(coefficients.components, tracks, strict=True):
        component.steps[:] = track.prior.steps[ZIGZAG]
        track.blocks.take(ZIGZAG, 2, component.blocks, "clip")
        if foreign.any():
            _flatten(component.blocks, foreign)
    return Recovered(frame, coefficients, foreign.view(np.uint8), planes, channels)


def _improve(scene: Scene, tracks: list[Track], scales: Sequence[float], budget: int) -> int:
    """Returns what is left of the budget."""
    bench = new_bench()
    for scale, track in itertools.product(scales, tracks):
        retarget(scene, track.number)
        variances = _VARIANCES[track.number if scene.converts else 0] * np.float32(scale)
        budget -= improve_blocks(scene, track, bench, variances, budget // 3)
    return budget


def _foreign_cells(luma: np.ndarray, targets: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """Patches that are no JPEG are left to the codec for samples. Single cells are cheaper to correct."""
    errors = np.abs(targets.clip(0, 255) - luma).astype(np.uint8) * (doubts != CROPPED)
    is_bad = cell_sums(errors, Picture.whole(errors)) > _FOREIGN_ERROR
    return is_bad & (_neighbourhood(_neighbourhood(is_bad) >= 8) > 0)


def _neighbourhood(cells: np.ndarray) -> np.ndarray:
    """How many of each cell and its eight neighbours are set."""
    sums = np.pad(cells.view(np.uint8), 1, "edge")
    sums = sums[:-2] + sums[1:-1] + sums[2:]
    return sums[:, :-2] + sums[:, 1:-1] + sums[:, 2:]


def _flatten(blocks: np.ndarray, foreign: np.ndarray) -> None:
    """Make the blocks cheap that no shown pixel depends on. Each repeats the last other DC in its row."""
    rows, columns = blocks.shape[:2]
    if (rows, columns) != foreign.shape:
        foreign = (_neighbourhood(foreign) == 9).reshape(rows, -1, columns, foreign.shape[1] // columns).all((1, 3))
    sources = np.maximum.accumulate(np.where(foreign, 0, np.arange(columns)), 1)
    blocks[foreign] = 0
    blocks[..., 0] = np.take_along_axis(blocks[..., 0], sources, 1)
