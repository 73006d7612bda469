"""Crops of pictures of any depth, varied so that they stand in for the kinds that a training set lacks."""

import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from data import augment
from data.pictures import load_pictures
from data.source import BatchSource

CROP = 256
MOST_CROPS = 16  # Of one picture, in one pass.
MOST_PLANES = 6  # Of one crop.


class Shares(NamedTuple):
    """How often an 8-bit crop gets each variation."""

    luma: float = 0.0
    soft: float = 0.0
    noise: float = 0.0
    deep: float = 0.0
    jpeg: float = 0.0
    mosaic: float = 0.0
    chroma: float = 0.0
    scan: float = 0.0
    tone: float = 0.0
    palette: float = 0.0


def _usable(picture: np.ndarray) -> bool:
    return picture.dtype.kind in "biuf" and picture.itemsize <= 8


def _through_jpeg(planes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    stored = io.BytesIO()
    image = Image.fromarray(planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1))
    image.save(stored, "JPEG", quality=int(random.integers(80, 100)), subsampling=int(random.integers(3)))
    return np.moveaxis(np.atleast_3d(np.asarray(Image.open(stored))), -1, 0)


def _through_palette(planes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """As a GIF keeps them, dithered or not."""
    image = Image.fromarray(np.moveaxis(planes, 0, -1))
    palette = image.quantize(int(random.integers(24, 257)))
    indexed = image.quantize(palette=palette, dither=Image.Dither(3 * int(random.integers(2))))
    return np.moveaxis(np.asarray(indexed.convert("RGB")), -1, 0)


def enlarged(planes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Softer, as pictures straight from a lens or a scanner are."""
    rows, columns = (int(length * random.uniform(1.1, 2)) for length in planes.shape[1:])
    resized = [Image.fromarray(plane).resize((columns, rows), Image.Resampling.BICUBIC) for plane in planes]
    return augment.random_crop(np.array(resized), CROP, CROP, random)


def _cells(picture: np.ndarray) -> list[np.ndarray]:
    rows, columns = (math.ceil(length / CROP) for length in picture.shape[-2:])
    return [cell for band in np.array_split(picture, rows, -2) for cell in np.array_split(band, columns, -1)]


class CropSource(BatchSource):
    def __init__(self, files: Sequence[Path], network: Any, training: bool, shares: Shares, turn: bool) -> None:
        super().__init__(files, network, training)
        self.shares, self.turn = shares, turn
        self.pictures = [picture for _, picture in load_pictures(files, _usable, "numbers of up to 64 bits")]

    def preview_plane(self) -> np.ndarray:
        """A crop of the first plane that is not constant."""
        planes = (plane[:CROP, :CROP] for picture in self.pictures for plane in picture[0])
        varying = (plane for plane in planes if plane.min() != plane.max())
        return np.array(next(varying, np.eye(8, dtype=np.uint8)), order="C")

    def crops(self, random: np.random.Generator, passes: int) -> Iterator[np.ndarray]:
        """Pieces of the pictures, varied if they are for training."""
        for crop in self._random_crops(random, passes) if self.training else self._covering_crops(random):
            for axis, most in ((1, MOST_PLANES), (0, max(2, MOST_PLANES // crop.shape[1]))):
                start = random.integers(max(crop.shape[axis] - most, 0) + 1)
                crop = crop.swapaxes(0, axis)[start : start + most].swapaxes(0, axis)
            yield np.array(self._varied(crop, random) if self.training else crop, order="C")

    def role_counts(self, pools: Sequence[np.ndarray], wanted: np.ndarray) -> list[int]:
        """How many examples of each role a batch has. Held-out ones come as often as in the pictures."""
        sizes = np.array([len(pool) for pool in pools])
        counts = wanted * (sizes > 0) if self.training else wanted.sum() * sizes / sizes.sum()
        return [int(count) for count in np.ceil(counts)]

    def _random_crops(self, random: np.random.Generator, passes: int) -> Iterator[np.ndarray]:
        weights = np.array([min(picture.size / (3 * CROP * CROP), MOST_CROPS) for picture in self.pictures]).clip(1)
        for _ in range(passes):
            for number in random.permutation(np.repeat(np.arange(len(weights)), weights.astype(int))):
                yield augment.random_crop(self.pictures[number], CROP, CROP, random)

    def _covering_crops(self, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Cells of a grid, since crops at random places would favour a picture's middle, which is often its busiest."""
        grids = [_cells(picture) for picture in self.pictures]
        most = min(median_low(map(len, grids)), MOST_CROPS)  # One large picture must not decide the held-out figure.
        cells = [grid[number] for grid in grids for number in random.permutation(len(grid))[:most]]
        return (cells[number] for number in random.permutation(len(cells)))

    def _varied(self, crop: np.ndarray, random: np.random.Generator) -> np.ndarray:
        crop = augment.random_orientation(crop, random) if self.turn else crop
        chosen = random.random(len(self.shares)) < self.shares
        to_luma, soft, noisy, deep, jpeg, mosaic, chroma, scan, tone, palette = chosen
        if crop.dtype != np.uint8 or crop.shape[:2] not in ((1, 1), (1, 3)):
            return crop
        planes = _through_palette(crop[0], random) if palette and crop.shape[1] == 3 else crop[0]
        planes = (augment.luma(planes)[None] if to_luma and len(planes) == 3 else planes).astype(np.float32)
        if palette:
            return planes.round().astype(np.uint8)[None]
        planes = enlarged(planes, random) if soft else planes
        planes = augment.with_sensor_noise(planes, 255, random) if noisy else planes
        planes = augment.through_scanner(planes, random) if scan and min(planes.shape[1:]) > 1 else planes
        if len(planes) == 3 and min(planes.shape[1:]) > 1:
            planes = augment.demosaiced(planes, random) if mosaic else planes
            planes = augment.through_coarse_chroma(planes, random) if chroma else planes
        if deep and (soft or noisy or scan):
            return (planes * 2 ** random.uniform(1, 8)).round().clip(0, 65535).astype(np.uint16)[None]
        planes = augment.with_tone_curve(planes, random) if tone else planes
        planes = planes.round().clip(0, 255).astype(np.uint8)
        return (_through_jpeg(planes, random) if jpeg else planes)[None]
