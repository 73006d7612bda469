"""Variations that stand in for kinds of picture that a training set lacks. Arrays end in (rows, columns)."""

import numpy as np

LUMA_WEIGHTS = np.array([0.299, 0.587, 0.114], np.float32)


def random_crop(picture: np.ndarray, rows: int, columns: int, random: np.random.Generator) -> np.ndarray:
    top, left = (
        random.integers(max(have - want, 0) + 1) for have, want in zip(picture.shape[-2:], (rows, columns), strict=True)
    )
    return picture[..., top : top + rows, left : left + columns]


def random_orientation(picture: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One of the eight ways to flip and turn it."""
    down, across = random.choice((1, -1), 2)
    flipped = picture[..., ::down, ::across]
    return flipped.swapaxes(-1, -2) if random.random() < 0.5 else flipped


def luma(rgb: np.ndarray) -> np.ndarray:
    """The grey plane of (3, rows, columns), unrounded."""
    return np.einsum("c,cyx->yx", LUMA_WEIGHTS, rgb.astype(np.float32))


def with_sensor_noise(picture: np.ndarray, top: int, random: np.random.Generator) -> np.ndarray:
    """Read noise and shot noise of a random strength on values from 0 to `top`, unrounded."""
    strength = top / 255 * np.exp(random.uniform(np.log(0.5), np.log(8)))
    shot = random.random()
    spread = strength * np.sqrt(1 - shot + 2 * shot * np.clip(picture / top, 0, 1), dtype=np.float32)
    noisy: np.ndarray = picture + spread * random.standard_normal(picture.shape, np.float32)
    return noisy
