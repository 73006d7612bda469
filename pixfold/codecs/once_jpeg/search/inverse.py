"""From R, G and B back to the Y, Cb and Cr that gave them."""

import functools
from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.colours import Lattice, clamped, pixels_at, store_pixels, tints, unclamped_rgb
from pixfold.kernels.arrays import Bytes2D, Int32s2D
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Ints, Mask, floats, ints, mask_bits, maximum, minimum, where

Pixels = tuple[Ints, Ints, Ints]

_BITS = 20
_UNBOUNDED = 4096
# Steps in Cb and Cr, nearest first. Rounding may hide a colour's source by one step, and clipping by any number.
_DETOURS = np.array(sorted(np.ndindex(5, 5), key=lambda at: (at[0] - 2) ** 2 + (at[1] - 2) ** 2), np.int32) - 2
_NEAR_DETOURS = 5


class Conversion(NamedTuple):
    """A lattice, and its linear inverse."""

    lattice: Lattice
    weights: Int32s2D  # For each of Y, Cb and Cr: of R, G and B, and a constant that also rounds.


@functools.cache
def conversion(lattice: Lattice) -> Conversion:
    """The inverse aims at the middle of what the lattice's roundings may have done."""
    luma, red, blue = lattice.luma, lattice.red_cr, lattice.blue_cb
    inverse = np.linalg.inv(
        np.array([[luma, 0, red], [luma, lattice.green_cb, lattice.green_cr], [luma, blue, 0]]) / 65536
    )
    lost = np.zeros(3) if lattice.half else np.array([0.5, 1, 0.5]) + 0.5 * (luma != 65536)
    constants = inverse @ lost + [lattice.black + 0.5, 128.5, 128.5]
    return Conversion(lattice, np.rint(np.column_stack([inverse, constants]) * 2**_BITS).astype(np.int32))


@inline
def _component(weights: np.ndarray, number: int, rgb: Pixels) -> Ints:
    own = weights[number]
    return clamped((rgb[0] * own[0] + rgb[1] * own[1] + rgb[2] * own[2] + own[3]) >> _BITS)


@inline
def distance(lattice: Lattice, ycc: Pixels, rgb: Pixels) -> Ints:
    """The sum of how far each channel is from what `ycc` gives."""
    red, green, blue = unclamped_rgb(lattice, ycc[0], ycc[1], ycc[2])
    return abs(clamped(red) - rgb[0]) + abs(clamped(green) - rgb[1]) + abs(clamped(blue) - rgb[2])


@inline
def is_clipped(samples: Ints) -> Mask:
    """Whether they are 0 or 255."""
    return ((samples + 1) & 254) == 0


@inline
def clipped_channels(rgb: Pixels) -> Ints:
    """How many are."""
    return ints(is_clipped(rgb[0])) + ints(is_clipped(rgb[1])) + ints(is_clipped(rgb[2]))


@inline
def unclipped(seen: Ints, guess: Ints) -> Ints:
    """What was seen or, where that is only a bound, a guess that keeps to it."""
    return where(((seen == 255) & (guess > 255)) | ((seen == 0) & (guess < 0)), guess, seen)


@inline
def _bounds(seen: Ints, tint: Ints) -> tuple[Ints, Ints]:
    return where(seen == 0, -_UNBOUNDED, seen - tint), where(seen == 255, _UNBOUNDED, seen - tint)


@inline
def luma_for(lattice: Lattice, guess: Pixels, rgb: Pixels) -> Ints:
    """The Y that best suits the guess's chroma. Of several, the nearest to the guess's."""
    red, green, blue = tints(lattice, guess[1], guess[2])
    first, second, third = _bounds(rgb[0], red), _bounds(rgb[1], green), _bounds(rgb[2], blue)
    low, high = maximum(maximum(first[0], second[0]), third[0]), minimum(minimum(first[1], second[1]), third[1])
    grey = ((guess[0] - lattice.black) * lattice.luma) >> 16
    grey = where(low > high, (low + high + 1) >> 1, minimum(maximum(grey, low), high))
    return clamped(ints(floats(grey) * (65536 / lattice.luma) + (lattice.black + 0.999)))


@inline
def nearest(way: Conversion, rgb: Pixels) -> Pixels:
    """The likeliest source. Products that are rounded one by one blur Y too much for the linear inverse alone."""
    y, cb, cr = _component(way.weights, 0, rgb), _component(way.weights, 1, rgb), _component(way.weights, 2, rgb)
    return (y if way.lattice.half else luma_for(way.lattice, (y, cb, cr), rgb)), cb, cr


@inline
def chosen(mask: Mask, pixels: Pixels, others: Pixels) -> Pixels:
    """`pixels` where `mask` is set."""
    return where(mask, pixels[0], others[0]), where(mask, pixels[1], others[1]), where(mask, pixels[2], others[2])


@routine
def _detour(lattice: Lattice, guess: Pixels, rgb: Pixels, missing: Mask, count: int) -> Pixels:
    found = guess
    for number in range(count):
        cb, cr = clamped(guess[1] + _DETOURS[number, 0]), clamped(guess[2] + _DETOURS[number, 1])
        trial = luma_for(lattice, (guess[0], cb, cr), rgb), cb, cr
        hit = missing & (distance(lattice, trial, rgb) == 0)
        found, missing = chosen(hit, trial, found), missing & ~hit
        if not mask_bits(missing):
            break
    return found


@inline
def snapped(lattice: Lattice, guess: Pixels, rgb: Pixels) -> Pixels:
    """A source near the guess that gives exactly `rgb`, or else the guess."""
    missing = distance(lattice, guess, rgb) != 0
    if mask_bits(missing):
        hidden = missing & (clipped_channels(rgb) != 0)
        if not lattice.half:
            return _detour(lattice, guess, rgb, missing, len(_DETOURS) if mask_bits(hidden) else _NEAR_DETOURS)
        if mask_bits(hidden):
            return _detour(lattice, guess, rgb, hidden, len(_DETOURS))
    return guess


@kernel
def invert(way: Conversion, snaps: bool, channels: Bytes2D, planes: Bytes2D) -> None:
    """Fill flat planes of whole cells. With `snaps`, clipped pixels get a source that is exact, but less smooth."""
    for at in range(0, channels.shape[1], LANES):
        rgb = pixels_at(channels, at)
        store_pixels(planes, at, snapped(way.lattice, nearest(way, rgb), rgb) if snaps else nearest(way, rgb))
