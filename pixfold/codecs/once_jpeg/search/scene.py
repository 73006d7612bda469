"""What a frame's planes should be, as far as the picture tells, and how far the coefficients are from giving that."""

from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.colours import Lattice, clamped, pixels_at, store_pixels, unclamped_rgb
from pixfold.codecs.once_jpeg.search.inverse import (
    Conversion,
    Pixels,
    chosen,
    clipped_channels,
    distance,
    is_clipped,
    luma_for,
    nearest,
    snapped,
    unclipped,
)
from pixfold.codecs.once_jpeg.transform import FINE_BITS, whole
from pixfold.kernels.arrays import Bytes2D, Int16s2D
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import (
    LANES,
    Floats,
    Ints,
    floats,
    floor,
    ints,
    load,
    mask_bits,
    maximum,
    minimum,
    store,
    total,
    where,
)

# A sample's doubt has a bit for each of its pixel's channels that is clipped, red lowest. Grey counts as all three.
CROPPED = 8  # The doubt outside the window.
_DAMPING = 0.05
_INEXACT = 24  # What any difference at all costs a block, in the units of `misfit`: about a quarter of a bit.


class Scene(NamedTuple):
    """A frame's canvas, with each plane flat."""

    way: Conversion
    converts: bool
    width: int
    channels: Bytes2D
    doubts: Bytes2D  # One plane for all, if it converts.
    targets: Int16s2D  # The best guess at each plane, before it was clamped.
    fine: Int16s2D  # What the coefficients give so far.


@inline
def _predicted(scene: Scene, at: int) -> Pixels:
    y, cb, cr = pixels_at(scene.fine, at)
    return whole(y), whole(cb), whole(cr)


@inline
def _unclipped_source(scene: Scene, guess: Pixels, rgb: Pixels) -> Pixels:
    red, green, blue = unclamped_rgb(scene.way.lattice, guess[0], guess[1], guess[2])
    return nearest(scene.way, (unclipped(rgb[0], red), unclipped(rgb[1], green), unclipped(rgb[2], blue)))


@inline
def _pull(seen: Ints, predicted: Ints, slope: float) -> tuple[Floats, Floats]:
    """One channel's terms in a least-squares step. A bound that is kept has none."""
    error = unclipped(seen, predicted) - predicted
    return floats(error) * slope, where(is_clipped(seen) & (error == 0), 0.0, floats(slope * slope))


@inline
def _chroma_for(lattice: Lattice, is_cb: bool, guess: Pixels, rgb: Pixels) -> Ints:
    """The Cb or Cr that best suits the rest of the guess."""
    red, green, blue = unclamped_rgb(lattice, guess[0], guess[1], guess[2])
    first = _pull(rgb[1], green, (lattice.green_cb if is_cb else lattice.green_cr) / 65536)
    second = _pull(rgb[2], blue, lattice.blue_cb / 65536) if is_cb else _pull(rgb[0], red, lattice.red_cr / 65536)
    step = ints(floor((first[0] + second[0]) / (first[1] + second[1] + _DAMPING) + 0.5))
    return clamped((guess[1] if is_cb else guess[2]) + step)


@kernel
def retarget(scene: Scene, number: int) -> None:
    """Where a plane is in doubt, aim at what the picture and the other planes suggest, or else at the prediction."""
    lattice, own_doubts = scene.way.lattice, scene.doubts[min(number, len(scene.doubts) - 1)]
    for at in range(0, scene.fine.shape[1], LANES):
        doubts = load(own_doubts, at)
        if mask_bits(doubts != 0):
            own, seen = load(scene.fine, (number, at)) >> FINE_BITS, load(scene.channels, (number, at))
            if scene.converts:
                guess, rgb = _predicted(scene, at), pixels_at(scene.channels, at)
                seen = _chroma_for(lattice, number == 1, guess, rgb) if number else luma_for(lattice, guess, rgb)
            target = where(doubts == CROPPED, own, unclipped(seen, own))
            store(scene.targets, (number, at), where(doubts == 0, load(scene.targets, (number, at)), target))


@routine
def misfit(scene: Scene, number: int, top: int, left: int, rows: int, columns: int, errors: np.ndarray) -> int:
    """What an area's corrections in one plane would cost, roughly. They are written to `errors`."""
    costs, own_doubts = ints(0), scene.doubts[min(number, len(scene.doubts) - 1)]
    for y in range(rows):
        for x in range(0, columns, LANES):
            at = (top + y) * scene.width + left + x
            fine = minimum(maximum(load(scene.fine, (number, at)), 0), (256 << FINE_BITS) - 1)
            target, doubts = clamped(load(scene.targets, (number, at))), load(own_doubts, at)
            beyond = maximum((target << FINE_BITS) - fine, fine - (target << FINE_BITS) - 15)
            if mask_bits(doubts != 0):
                if scene.converts:
                    off = distance(scene.way.lattice, _predicted(scene, at), pixels_at(scene.channels, at))
                    beyond = where(doubts != 0, 4 * off, beyond)
                beyond = where(doubts == CROPPED, 0, beyond)
            costs += where(beyond > 0, 4 + minimum(beyond, 9 + (beyond >> 2)), 0)
            store(errors, (y, x), floats(where(beyond > 0, target - (fine >> FINE_BITS), 0)))
    return total(costs) + _INEXACT if total(costs) else 0


@kernel
def settle(scene: Scene, planes: Bytes2D) -> None:
    """Choose the planes that the prediction is corrected to."""
    lattice = scene.way.lattice
    for at in range(0, scene.fine.shape[1], LANES):
        source, rgb = _predicted(scene, at), pixels_at(scene.channels, at)
        off = where(load(scene.doubts, (0, at)) == CROPPED, 0, distance(lattice, source, rgb))
        if mask_bits(off != 0):
            relit = luma_for(lattice, source, rgb), source[1], source[2]
            other = snapped(lattice, _unclipped_source(scene, source, rgb), rgb)
            other = chosen((clipped_channels(rgb) != 0) & (distance(lattice, relit, rgb) == 0), relit, other)
            # Another decoder's conversion may differ a little from the lattice's.
            source = chosen((off == 0) | ((off <= 2) & (distance(lattice, other, rgb) != 0)), source, other)
        store_pixels(planes, at, source)
