"""From a rectangle with a known grid to its frame, and what is to be corrected."""

import itertools

import numpy as np

from pixfold.codecs.once_jpeg.colours import LATTICES
from pixfold.codecs.once_jpeg.frames import GREY, Frame, Recovered
from pixfold.codecs.once_jpeg.search.blocks import Track, first_track, improve_blocks, new_bench
from pixfold.codecs.once_jpeg.search.chroma import find_chroma
from pixfold.codecs.once_jpeg.search.inverse import conversion
from pixfold.codecs.once_jpeg.search.regions import Picture, Region, cell_sums
from pixfold.codecs.once_jpeg.search.scene import CROPPED, Scene, retarget, settle
from pixfold.codecs.once_jpeg.transform import ZIGZAG, samples_of

_WORK_A_SAMPLE = 15.0  # For all passes together, in the units of `solve`.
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
_SCALES = (3.0, 1.5, 1.0, 1.0, 0.7)  # Of those variances, in each pass.
_FOREIGN_ERROR, _FOREIGN_COLOURS = (
    64,
    24,
)  # Over a cell: the sum of corrections to planes, and the pixels off the lattice.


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
    _improve(scene, tracks, int(_WORK_A_SAMPLE * len(channels) * region.place.area))
    planes = converted = channels
    if lattice:
        planes, converted = np.empty_like(channels), np.empty_like(channels)
        settle(scene, planes.reshape(3, -1), converted.reshape(3, -1))
    predicted = samples_of(fine)
    foreign = _foreign_cells(frame, predicted, planes, converted != channels)
    coefficients = frame.blank_coefficients()
    for component, track in zip(coefficients.components, tracks, strict=True):
        component.steps[:] = track.prior.steps[ZIGZAG]
        track.blocks.take(ZIGZAG, 2, component.blocks, "clip")
        if foreign.any():
            _flatten(component.blocks, foreign)
    return Recovered(frame, coefficients, foreign.view(np.uint8), planes, channels)


def _improve(scene: Scene, tracks: list[Track], budget: int) -> None:
    bench = new_bench()
    for scale, track in itertools.product(_SCALES, tracks):
        retarget(scene, track.number)
        variances = _VARIANCES[track.number if scene.converts else 0] * np.float32(scale)
        budget -= improve_blocks(scene, track, bench, variances, budget // 2)


def _foreign_cells(frame: Frame, predicted: np.ndarray, planes: np.ndarray, is_off: np.ndarray) -> np.ndarray:
    """Patches that are no JPEG are left to the codec for samples. Single cells are cheaper to correct."""
    errors = np.zeros(frame.canvas, np.uint8)
    errors[frame.window.slices] = (np.maximum(predicted[0], planes[0]) - np.minimum(predicted[0], planes[0]))[
        frame.window.slices
    ]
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
