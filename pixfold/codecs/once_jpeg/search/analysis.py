"""The forward DCT, and the matrices that undo an upsampling in the same step."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.codecs.coefficients.basis import BASIS, BASIS_BITS
from pixfold.codecs.once_jpeg.transform import BLEND, REPEAT, SCALE, eight_rows, synthesis, weighted_sum
from pixfold.kernels.arrays import Bytes2D, Bytes3D, Float32s2D, Float32s3D, Int64s2D
from pixfold.kernels.jit import kernel, routine
from pixfold.kernels.simd import LANES, floats, load, maximum, minimum, store, total

DCT = (BASIS / 2**BASIS_BITS).astype(np.float32)  # [frequency, position]
ROUNDING_NOISE = 1 / 12  # The variance that rounding to whole numbers adds.


class Analysis(NamedTuple):
    """A transform from a patch of 8 or 16 rows and columns to 8 x 8 numbers, with room to work in."""

    down: Float32s2D  # [frequency, row]
    across: Float32s2D  # [column, frequency]
    patch: Float32s2D
    columns: Float32s2D
    room: Float32s2D  # For a result.


def analysis(down: np.ndarray = DCT, across: np.ndarray = DCT) -> Analysis:
    """Both matrices are indexed [frequency, position]."""
    return Analysis(down, across.T.copy(), *(np.zeros(shape, np.float32) for shape in ((16, 16), (8, 16), (8, 8))))


@functools.cache
def undoing(factor: int, upsampling: int) -> tuple[np.ndarray, np.ndarray]:
    """For 16 samples along one axis: a block's 8 frequencies by least squares, and 8 more numbers that are then left.

    Those are the next block's frequencies if nothing was upsampled, and otherwise only noise.
    """
    if factor == 1:
        return np.hstack([DCT, 0 * DCT]), np.hstack([0 * DCT, DCT])
    inner, places = np.eye(16), np.arange(16)
    making = DCT.T[places // 2].astype(np.float64)
    if upsampling == SCALE:
        making = synthesis(2).down / (8192 * np.sqrt(8))
    elif upsampling == BLEND:  # The first and the last sample depend on other blocks, so they are left out.
        inner[0, 0] = inner[-1, -1] = 0
        making = inner @ (0.75 * making + 0.25 * DCT.T[(places // 2 + 2 * (places % 2) - 1).clip(0, 7)])
    high = inner @ np.cos(np.outer(2 * places + 1, np.arange(15, 7, -1)) * np.pi / 32)
    left_over = np.linalg.qr(np.hstack([making, high])[:, : int(inner.trace())])[0][:, 8:].T
    left_over = np.vstack([left_over, np.zeros((8 - len(left_over), 16))])
    # Rounded, so that the files do not depend on the last bits of a linear algebra library.
    first, second = (
        np.rint(matrix * 2**16).astype(np.float32) / 2**16 for matrix in (np.linalg.pinv(making), left_over)
    )
    return np.ascontiguousarray(first), np.ascontiguousarray(second)


def chroma_analysis(down: int, across: int, upsampling: int) -> tuple[Analysis, np.ndarray]:
    """From one block's upsampled area to its coefficients, and the variance of the noise in each."""
    first, second = (DCT if factor == 1 else undoing(factor, upsampling)[0] for factor in (down, across))
    gains = _gains(first, second)
    noise = {REPEAT: np.ones((8, 8)), BLEND: 1 + gains, SCALE: gains}[max(upsampling, REPEAT)]
    return analysis(first, second), (ROUNDING_NOISE * noise).astype(np.float32).reshape(-1)


def quarters(down: int, across: int, upsampling: int) -> Iterator[tuple[Analysis, np.ndarray, bool]]:
    """Four transforms that describe 16 x 16 pixels of chroma, with weights that level their noise, and whether each
    gives a block."""
    for first, second, weights, is_block in _quarters(down, across, upsampling):
        yield analysis(first, second), weights, is_block


@functools.cache
def _quarters(down: int, across: int, upsampling: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, bool]]:
    found = []
    for y, x in np.ndindex(2, 2):
        first, second = undoing(down, upsampling)[y], undoing(across, upsampling)[x]
        is_block = (down == 1 or not y) and (across == 1 or not x)
        noise = chroma_analysis(down, across, upsampling)[1].reshape(8, 8)
        if not is_block:  # Repeating leaves nothing over, not even noise.
            noise = ROUNDING_NOISE * (_gains(first, second) + 0.01) / (9 if upsampling == REPEAT else 1)
        found.append((first, second, (1 / np.sqrt(noise)).astype(np.float32), is_block))
    return found


def _gains(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    return np.outer((down.astype(np.float64) ** 2).sum(1), (across.astype(np.float64) ** 2).sum(1))


@routine
def transform_patch(way: Analysis, coefficients: np.ndarray) -> None:
    """From `way.patch` to 8 x 8 coefficients."""
    for x in range(0, len(way.across), LANES):
        for y in range(0, way.down.shape[1], LANES):
            rows = eight_rows(way.patch, y, x)
            for k in range(8):
                part = weighted_sum(rows, way.down, k, y)
                store(way.columns, (k, x), part + load(way.columns, (k, x)) if y else part)
        cosines = eight_rows(way.across, x, 0)
        for k in range(8):
            part = weighted_sum(cosines, way.columns, k, x)
            store(coefficients, (k, 0), part + load(coefficients, (k, 0)) if x else part)


@routine
def analyse(way: Analysis, plane: np.ndarray, top: int, left: int, coefficients: np.ndarray) -> None:
    """The same from a plane's samples, which JPEG centres on 128."""
    for y in range(way.down.shape[1]):
        for x in range(0, len(way.across), LANES):
            store(way.patch, (y, x), floats(load(plane, (top + y, left + x)) - 128))
    transform_patch(way, coefficients)


@kernel
def _analyse_all(way: Analysis, plane: Bytes2D, corners: Int64s2D, coefficients: Float32s3D) -> None:
    for number in range(len(corners)):
        analyse(way, plane, corners[number, 0], corners[number, 1], coefficients[number])


@kernel
def significance(way: Analysis, weights: Float32s2D, planes: Bytes3D, corners: Int64s2D) -> float:
    """How many of the patches' coefficients stand out from the noise, times 6, in all planes but the first."""
    found = 0.0
    for plane in range(1, len(planes)):
        for number in range(len(corners)):
            analyse(way, planes[plane], corners[number, 0], corners[number, 1], way.room)
            sums = floats(0)
            for y in range(8):
                sizes = abs(load(way.room, (y, 0))) * load(weights, (y, 0))
                sums += minimum(maximum(sizes * sizes - 3, 0), 6)
            found += total(sums)
    return found


def analysed(way: Analysis, plane: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """A row of 64 coefficients for the patch at each corner."""
    coefficients = np.empty((len(corners), 8, 8), np.float32)
    _analyse_all(way, plane, corners, coefficients)
    return coefficients.reshape(-1, 64)
