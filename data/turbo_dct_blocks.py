"""Blocks for the turbo-dct codec, each with the row that the codec's own kernels give it."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from data.augment import random_crop
from data.jpeg_blocks import JpegBlocks, coefficients_of, cropped_part, turned_part
from data.source import Batch, pool_place
from data.turbo_dct_rows import described_planes, new_fields
from pixfold.codecs.turbo_dct.planes import make_filters
from pixfold.codecs.turbo_dct.repeats import find_repeats
from pixfold.codecs.turbo_dct.weights import KINDS
from pixfold.parts import Coefficients

CROP_PIXELS = 384
POOL_BATCHES = 96  # Preparing a picture costs more than a batch's share of it, so so many batches are drawn at once.
POOL_BLOCKS = 98_304  # Larger batches are fewer, which bounds a pool's memory.
BLOCKS_A_PICTURE = 900
_FLAT_SHARE = 0.6  # In a drawn picture, more samples than this equal the one before.


class TurboDctBlocks(JpegBlocks):
    def __init__(
        self,
        files: Sequence[Path],
        network: Any,
        training: bool,
        *,
        batch_size: int = 1024,
        jpeg_share: float = 0.5,
        noise_share: float = 0.1,
        drawn_share: float = 0.14,
        rgb_share: float = 0.02,
    ) -> None:
        """Of the pictures that are saved as JPEG, `drawn_share` are charts and screenshots, if there are also photos,
        and `rgb_share` keep red, green and blue as their components.
        """
        super().__init__(
            files, network, training, batch_size=batch_size, jpeg_share=jpeg_share, noise_share=noise_share
        )
        self.rgb_share, self._jpegs = rgb_share, list(self.parts.values())
        drawn = np.array([(picture[..., 1:] == picture[..., :-1]).mean() > _FLAT_SHARE for _, picture in self.pictures])
        chances = np.where(drawn, drawn_share / max(drawn.sum(), 1), (1 - drawn_share) / max((drawn == 0).sum(), 1))
        self._chances = chances / chances.sum() if chances.any() else None
        self.filters = make_filters(network.edges.cpu().numpy(), network.surprises.cpu().numpy())
        self._kinds = np.zeros(0, bool)
        self.pool_batches = max(min(POOL_BLOCKS // batch_size, POOL_BATCHES) // (1 if training else 3), 1)

    def batch(self, random: np.random.Generator) -> Batch:
        key, place = pool_place(random, self.pool_batches)
        if key != self._pool_key:
            self._pool_key = key
            self._draw_pool(self.pool_batches * self.batch_size, np.random.default_rng(key))
        places = np.arange(self.batch_size) + place * self.batch_size
        return {
            f"{kind}.{name}": field[places[self._kinds[places] == is_later]]
            for is_later, kind in enumerate(KINDS)
            for name, field in self._pool.items()
        }

    def preview(self) -> Batch:
        part = self._draw_part(np.random.default_rng(0))
        fields = next(described_planes(part, self.filters))
        return {f"first.{name}": field for name, field in fields.items()} | {
            "columns": part.components[0].blocks.shape[1]
        }

    def _draw_pool(self, size: int, random: np.random.Generator) -> None:
        if len(self._kinds) != size:
            self._pool, self._kinds = new_fields(size), np.zeros(size, bool)
        free = random.permutation(size)
        while len(free):
            part = self._draw_part(random)
            for number, fields in enumerate(described_planes(part, self.filters, _sample(part, random))):
                places, free = free[: len(fields["rows"])], free[len(fields["rows"]) :]
                self._kinds[places] = number > 0
                for name, field in fields.items():
                    self._pool[name][places] = field[: len(places)]

    def _draw_part(self, random: np.random.Generator) -> Coefficients:
        if self._jpegs and (not self.pictures or random.random() < self.jpeg_share):
            part = cropped_part(self._jpegs[random.integers(len(self._jpegs))], CROP_PIXELS, random)
            return turned_part(part, random) if self.training else part
        picture = self.pictures[random.choice(len(self.pictures), p=self._chances)][1]
        picture = random_crop(picture, CROP_PIXELS, CROP_PIXELS, random)
        picture = self._varied(picture, random) if self.training else picture
        qualities = random.integers([15, 70, 86], [70, 86, 101])
        options = {"quality": int(random.choice(qualities, p=[0.15, 0.5, 0.35]))}
        if random.random() < self.rgb_share:
            options |= {"keep_rgb": True, "subsampling": 0}
        else:
            options["subsampling"] = int(random.choice(3, p=[0.2, 0.15, 0.65]))
        pixels = np.ascontiguousarray(picture[0] if len(picture) == 1 else picture.transpose(1, 2, 0))
        Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", **options)
        saved = coefficients_of(file.getvalue())
        assert saved is not None
        return saved


def _sample(part: Coefficients, random: np.random.Generator) -> list[np.ndarray]:
    """The numbers of some blocks of each component, among those that the codec would not take as repeats."""
    blocks = sum(item.blocks.size for item in part.components) // 64
    density = sum(np.count_nonzero(item.blocks) for item in part.components) / blocks
    share = BLOCKS_A_PICTURE * np.sqrt(12 / (density + 3)) / blocks  # Dense pictures must not decide the loss alone.
    samples = []
    for component in part.components:
        chances = np.full(component.blocks.shape[:2], share)
        chances[0] = chances[:, 0] = share / 4  # Edges are far rarer in whole pictures.
        chosen = random.random(chances.size) < chances.reshape(-1)
        distances = find_repeats(np.ascontiguousarray(component.blocks).reshape(-1, 64), component.blocks.shape[1])
        samples.append(np.flatnonzero(chosen if distances is None else chosen & (distances == 0)))
    return samples
