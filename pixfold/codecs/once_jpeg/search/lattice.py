"""The planes that the `ycbcr` codec stores."""

import numpy as np

from pixfold.codecs.once_jpeg.colours import Lattice, pixels_at
from pixfold.codecs.once_jpeg.search.inverse import clipped_channels, conversion, invert, luma_for
from pixfold.codecs.once_jpeg.stacks import Pairing, Stack, members
from pixfold.kernels.arrays import Bytes, Bytes2D
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import LANES, store

_PROBED_LINES = 12
_PAIRED_SHARE = 0.03  # Of the changes in chroma from one pixel to the next, at most so many lie within pairs.
_LEAST_CHANGES = 32


def find_planes(lattice: Lattice, actual: Stack, guess: Stack) -> tuple[Pairing, np.ndarray]:
    """Fill `guess` with Y, Cb and Cr. Also returns chroma as it is stored, shaped (2, slices, rows, columns)."""
    channels, planes = actual.planes.reshape(3, -1), guess.planes.reshape(3, -1)
    invert(conversion(lattice), True, channels, planes)
    chroma = guess.pictures[1:]
    pairing = Pairing(
        *(_pairing(*(np.swapaxes(item, axis, 3) for item in (chroma, actual.pictures))) for axis in (2, 3))
    )
    if not any(pairing):
        return pairing, chroma
    _, slices, rows, columns = chroma.shape
    clips = np.empty(guess.planes.shape[1:], np.uint8)
    _count_clips(channels, clips.reshape(-1))
    clips = clips[: slices * rows].reshape(slices, rows, -1)[..., :columns]
    small = np.zeros((2, slices, *pairing.shrunk(rows, columns)), np.uint8)
    fewest = np.full(small.shape[1:], 4, np.uint8)
    for own_rows, small_rows in members(pairing.down, rows):  # The least clipped pixel speaks for the others.
        for own_columns, small_columns in members(pairing.across, columns):
            own, shared = (..., own_rows, own_columns), (..., small_rows, small_columns)
            np.copyto(small[shared], chroma[own], where=clips[own] < fewest[shared])
            np.minimum(fewest[shared], clips[own], out=fewest[shared])
    pairing.expand(small, chroma)
    _suit_luma(lattice, channels, planes)
    return pairing, small


def _pairing(chroma: np.ndarray, channels: np.ndarray) -> int:
    """Along the last axis."""
    lines = np.s_[:, :: -(-chroma.shape[1] // 4), :: -(-chroma.shape[2] // _PROBED_LINES)]
    own, is_clear = chroma[lines], (channels[lines] + np.uint8(1) > 1).all(0)
    changes = (own[..., 1:] != own[..., :-1]).any(0) & is_clear[..., 1:] & is_clear[..., :-1]
    counts = [np.count_nonzero(changes[..., start::2]) for start in (0, 1)]
    is_paired = sum(counts) >= _LEAST_CHANGES and min(counts) <= _PAIRED_SHARE * sum(counts)
    return 1 + counts.index(min(counts)) if is_paired else 0


@kernel
def _count_clips(channels: Bytes2D, clips: Bytes) -> None:
    for at in range(0, len(clips), LANES):
        store(clips, at, clipped_channels(pixels_at(channels, at)))


@kernel
def _suit_luma(lattice: Lattice, channels: Bytes2D, planes: Bytes2D) -> None:
    for at in range(0, channels.shape[1], LANES):
        store(planes, (0, at), luma_for(lattice, pixels_at(planes, at), pixels_at(channels, at)))
