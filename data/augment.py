"""Variations that stand in for kinds of picture that a training set lacks. Arrays end in (rows, columns)."""

import numpy as np
from scipy import ndimage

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


def _blurred(planes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Filtered with a 3 x 3 kernel."""
    padded, (rows, columns) = np.pad(planes, [(0, 0), (1, 1), (1, 1)], "reflect"), planes.shape[1:]
    return np.sum([weight * padded[:, y : y + rows, x : x + columns] for (y, x), weight in np.ndenumerate(weights)], 0)


def through_scanner(planes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """With grain, a blur or sharpening of its own along each axis, and perhaps faint stripes."""
    grain = with_sensor_noise(planes, 255, random) - planes
    grain = grain + (grain[:1] - grain) * random.random()
    down, across = (np.array([side, 1 - 2 * side, side], np.float32) for side in random.uniform(-0.12, 0.3, 2))
    across += np.array([1, -1, 0], np.float32) * random.uniform(0, 0.2) * random.integers(2)
    scanned = _blurred(planes + grain * random.random(), np.outer(down, across))
    for shape in ((planes.shape[1], 1), (planes.shape[2],)):
        scanned += random.standard_normal(shape, np.float32) * random.random() * (random.random() < 0.25)
    return scanned + random.standard_normal(planes.shape, np.float32) * random.random() ** 2 * 1.5


def with_tone_curve(picture: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Whole values up to 255, made fewer and spread out again, which leaves gaps in their histogram."""
    fewer = random.uniform(40, 255)
    curved: np.ndarray = ((picture.clip(0, 255) * (fewer / 255)).round() / fewer) ** random.uniform(0.7, 1.4) * 255
    return curved


def demosaiced(rgb: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """As a camera sees (3, rows, columns): one colour at each place of a Bayer filter, and the rest interpolated."""
    y, x = np.indices(rgb.shape[1:]) + random.integers(2, size=(2, 1, 1))
    seen = (y % 2 + x % 2 == np.arange(3)[:, None, None]).astype(np.float32)
    tent = np.outer(*[np.array([1, 2, 1], np.float32)] * 2)

    def filled(planes: np.ndarray) -> np.ndarray:
        return np.where(seen, planes, _blurred(planes * seen, tent) / np.maximum(_blurred(seen, tent), 1))

    guide = filled(rgb)[1] * random.integers(2)
    mixing = np.eye(3) + random.uniform(0, 0.8) * (np.eye(3) - random.dirichlet([4, 4, 4], 3))
    return np.einsum("dc,cyx->dyx", mixing, filled(rgb - guide) + guide).astype(np.float32)


def developed(rgb: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """From 0 to 1, as a raw converter makes (3, rows, columns) of a noisy sensor: green is filled in along edges."""
    y, x = np.indices(rgb.shape[1:]) + random.integers(2, size=(2, 1, 1))
    seen = y % 2 + x % 2 == np.arange(3)[:, None, None]
    mixing = (np.eye(3) + random.uniform(0.2, 1) * (np.eye(3) - random.dirichlet([3, 8, 3], 3))).astype(np.float32)
    light = np.einsum("dc,cyx->dyx", np.linalg.inv(mixing), (rgb.clip(0, 255) / 255) ** 2.2).clip(0)
    balance = random.uniform([1.2, 1, 1.1], [2.4, 1, 2.2]).astype(np.float32)[:, None, None] / random.uniform(500, 4000)
    counts = (light / balance * seen).sum(0)
    counts += np.sqrt(1 + counts * 10 ** random.uniform(-1.7, -0.2)) * random.standard_normal(y.shape, np.float32)
    raw, tent = counts.round().clip(0) * (balance * seen).sum(0), np.outer(*[np.array([1, 2, 1], np.float32)] * 2)
    guesses, roughness = [], []
    for axis in (0, 1):
        near = [ndimage.correlate1d(raw, taps, axis, mode="mirror") for taps in ([1, 0, 0], [0, 0, 1])]
        green = ndimage.correlate1d(raw, [-0.25, 0.5, 0.5, 0.5, -0.25], axis, mode="mirror")
        green = np.where(seen[1], raw, green.clip(np.minimum(*near), np.maximum(*near)))
        tints = _blurred((raw - green) * seen, tent) / 4
        guesses.append(green + tints)
        roughness.append(ndimage.uniform_filter(np.abs(np.gradient(tints, axis=axis + 1)).sum(0), 3))
    lean = np.log((roughness[0] + 1e-6) / (roughness[1] + 1e-6))
    filled = np.where(np.abs(lean) < random.uniform(0, 0.3), sum(guesses) / 2, np.where(lean < 0, *guesses))
    linear = np.einsum("dc,cyx->dyx", mixing, filled * random.uniform(0.7, 1.3)).clip(0, 1)
    return np.where(linear < 0.018, 4.5 * linear, 1.099 * linear**0.45 - 0.099)


def through_coarse_chroma(rgb: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """As scanners and video keep (3, rows, columns): whole steps of luma, and of chroma at half the resolution."""
    steps = random.uniform([1, 1.3, 1.3], [1.4, 2.4, 2.4]).astype(np.float32)[:, None, None]
    grey, tent = luma(rgb), np.outer(*[np.array([0.5, 1, 0.5], np.float32)] * 2)
    kept = np.zeros_like(rgb[::2])
    kept[:, ::2, ::2] = (_blurred(rgb[::2] - grey, tent / 4) / steps[1:]).round()[:, ::2, ::2]
    red, blue = np.floor(_blurred(kept, tent) + 0.5) * steps[1:]
    green = -(LUMA_WEIGHTS[0] * red + LUMA_WEIGHTS[2] * blue) / LUMA_WEIGHTS[1]
    colours: np.ndarray = np.stack([red, green, blue]) + (grey / steps[0]).round() * steps[0]
    return colours


def behind_colour_filter(rgb: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One noisy plane of 12 bits from unsigned (3, rows, columns), as a sensor behind a Bayer filter records it."""
    y, x = np.ogrid[: rgb.shape[1], : rgb.shape[2]]
    linear = (rgb / max(rgb.max(), 1)) ** 2 * random.uniform(0.4, 1, (3, 1, 1)) * random.uniform(500, 3900)
    seen = np.take_along_axis(linear, (y % 2 + (x + random.integers(2)) % 2)[None], 0)[0]
    noisy = seen + 128 + np.sqrt(4 + seen * random.uniform(0.05, 1)) * random.standard_normal(seen.shape)
    return noisy.round().clip(0, 4095).astype(np.uint16)


def as_stack(plane: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Four slices of an unsigned plane that drifts, each with noise of its own, as in a volume or a film."""
    drift, top = random.uniform(-1, 1, 2) ** 3 * 3, np.iinfo(plane.dtype).max
    strength = (int(plane.max()) - int(plane.min())) / 255 * random.uniform(0, 1.7) ** 2
    slices = [ndimage.shift(plane.astype(np.float32), drift * number, order=1, mode="mirror") for number in range(4)]
    noisy = slices + strength * random.standard_normal((4, *plane.shape), np.float32)
    return np.asarray(noisy).round().clip(0, top).astype(plane.dtype)


def with_mask(picture: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Constant outside a disc, as round a scan or a cut-out."""
    places = np.indices(picture.shape[-2:]) / np.reshape(picture.shape[-2:], (2, 1, 1)) - random.random((2, 1, 1))
    fill = picture.max() if random.random() < 0.3 else picture.min() // random.integers(1, 3)
    return np.where((places**2).sum(0) < random.uniform(0.15, 0.6), picture, fill).astype(picture.dtype)
