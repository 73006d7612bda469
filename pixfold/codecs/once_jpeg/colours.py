"""From Y, Cb and Cr to R, G and B, exactly as well-known decoders convert them.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.kernels.arrays import Bytes2D
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import LANES, Ints, load, maximum, minimum, store


class Lattice(NamedTuple):
    """One conversion, in 65536ths. It reaches only a quarter of all colours, or fewer."""

    black: int
    luma: int
    red_cr: int
    green_cb: int
    green_cr: int
    blue_cb: int
    half: int  # What is added to round a sum. If it is 0, each product is rounded down by itself.


# frozen
LATTICES = (
    Lattice(0, 65536, 91881, -22554, -46802, 116130, 32768),  # libjpeg's
    Lattice(0, 65536, 91880, -22552, -46800, 116128, 0),  # FFmpeg's, for JPEG's full range
    Lattice(16, 76312, 104600, -25672, -53280, 132200, 0),  # FFmpeg's, for BT.601 video
    Lattice(16, 76312, 117488, -13976, -34928, 138440, 0),  # FFmpeg's, for BT.709 video
)


class Colouring(NamedTuple):
    """How planes become a picture's channels."""

    lattice: Lattice | None = None  # None if they are the channels.
    blue_first: bool = False

    @property
    def number(self) -> int:
        """What a stream holds."""
        return 0 if self.lattice is None else 1 + 2 * LATTICES.index(self.lattice) + self.blue_first

    @staticmethod
    def numbered(number: int) -> "Colouring":
        """The inverse of `number`."""
        if number > 2 * len(LATTICES):
            raise DamagedFileError(f"no colour conversion has the number {number}")
        return Colouring(LATTICES[(number - 1) // 2], number % 2 == 0) if number else Colouring()

    def red_first(self, channels: np.ndarray) -> np.ndarray:
        """A view of channels, which are the first axis, in the order R, G, B."""
        return channels[::-1] if self.blue_first else channels

    def convert(self, planes: np.ndarray) -> None:
        """Turn planes of whole cells into R, G and B, in place."""
        if self.lattice is not None:
            _convert(self.lattice, planes.reshape(3, -1))


@inline
def clamped(samples: Ints) -> Ints:
    """Held within 0 and 255."""
    return minimum(maximum(samples, 0), 255)


@inline
def tints(lattice: Lattice, cb: Ints, cr: Ints) -> tuple[Ints, Ints, Ints]:
    """What chroma adds to R, G and B."""
    cb, cr = cb - 128, cr - 128
    first = (cb * lattice.green_cb) & (-1 if lattice.half else -65536)
    return (
        (cr * lattice.red_cr + lattice.half) >> 16,
        (first + cr * lattice.green_cr + lattice.half) >> 16,
        (cb * lattice.blue_cb + lattice.half) >> 16,
    )


@inline
def unclamped_rgb(lattice: Lattice, y: Ints, cb: Ints, cr: Ints) -> tuple[Ints, Ints, Ints]:
    """R, G and B before they are held within 0 and 255."""
    grey = ((y - lattice.black) * lattice.luma) >> 16
    red, green, blue = tints(lattice, cb, cr)
    return grey + red, grey + green, grey + blue


@inline
def pixels_at(planes: np.ndarray, at: int) -> tuple[Ints, Ints, Ints]:
    """Eight pixels of three flat planes."""
    return load(planes, (0, at)), load(planes, (1, at)), load(planes, (2, at))


@inline
def store_pixels(planes: np.ndarray, at: int, pixels: tuple[Ints, Ints, Ints]) -> None:
    """The inverse of `pixels_at`, for samples that may lie outside 0 to 255."""
    store(planes, (0, at), clamped(pixels[0]))
    store(planes, (1, at), clamped(pixels[1]))
    store(planes, (2, at), clamped(pixels[2]))


@kernel
def _convert(lattice: Lattice, planes: Bytes2D) -> None:
    for at in range(0, planes.shape[1], LANES):
        y, cb, cr = pixels_at(planes, at)
        store_pixels(planes, at, unclamped_rgb(lattice, y, cb, cr))
