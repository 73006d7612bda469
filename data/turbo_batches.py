"""Batches for turbo: for each role, a pool of examples from varied crops."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from data import augment
from data.crops import CropSource, Shares
from data.errors import TrainingError
from data.lane_examples import picture_examples
from data.source import Batch
from data.turbo_examples import COLLECTOR
from pixfold.codecs.lanes.planes import Workspace
from pixfold.codecs.lanes.predictor import ROLES
from pixfold.codecs.turbo.features import INPUTS

HELD_OUT_POOL = 200_000


class TurboBatches(CropSource):
    collector, input_type = COLLECTOR, np.dtype((np.int16, INPUTS))
    most_passes, sparsest = 8, 37  # Over the pictures; one step in so many is kept. An odd one meets every phase.

    def __init__(
        self,
        files: Sequence[Path],
        network: Any,
        training: bool,
        *,
        batch_size: int = 2048,
        pool: int = 3_000_000,
        shares: dict[str, float] | None = None,
        stack_share: float = 0.0,
        filter_share: float = 0.0,
        mask_share: float = 0.0,
        turn: bool = False,
    ) -> None:
        """`batch_size` and `pool` count for each role. The shares say how often a crop gets each variation."""
        if batch_size < 1 or pool < 1 or not set(shares or {}) <= set(Shares._fields):
            raise ValueError(f"batch_size and pool must be at least 1, and shares among {', '.join(Shares._fields)}")
        super().__init__(files, network, training, Shares(**shares or {}), turn)
        self.batch_size, self.later_shares = batch_size, np.array([stack_share, filter_share, mask_share]) * training
        self.inputs, self.targets = self._fill_pool(pool if training else min(pool, HELD_OUT_POOL))
        if not any(map(len, self.inputs)):
            raise TrainingError(f"{files[0].parent}: these pictures are constant, so there is nothing to learn")

    def _fill_pool(self, size: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
        inputs, targets = np.empty((ROLES, size), self.input_type), np.empty((ROLES, size, 4), np.float32)
        counts, work, random = np.zeros(ROLES, np.int64), Workspace(), np.random.default_rng(0)
        pixels = sum(picture[:, 0].size for picture in self.pictures)
        every = max(pixels // size, 1) + 1 | 1
        every = min(self.most_passes * pixels // size | 1, self.sparsest) if self.training else every
        for crop in self.crops(random, self.most_passes):
            stack, colour_filter, mask = random.random(3) < self.later_shares
            if crop.dtype.kind == "u" and len(crop) == 1:
                crop = (
                    augment.behind_colour_filter(crop[0], random)[None, None]
                    if colour_filter and crop.shape[1] == 3
                    else crop
                )
                crop = augment.as_stack(crop[0, 0], random)[:, None] if stack else crop
                crop = augment.with_mask(crop, random) if mask else crop
            for role, examples in picture_examples(crop, every, work, self.collector):
                start, count = counts[role], min(len(examples.inputs), size - counts[role])
                inputs[role, start : start + count] = examples.inputs[:count]
                targets[role, start : start + count] = examples.targets[:count]
                counts[role] += count
            if counts.max() == size:
                break
        kept = list(enumerate(counts))
        return [inputs[role, :count] for role, count in kept], [targets[role, :count] for role, count in kept]

    def batch(self, random: np.random.Generator) -> Batch:
        counts = self.role_counts(self.inputs, np.full(ROLES, self.batch_size))
        picks = [random.integers(max(len(pool), 1), size=n) for pool, n in zip(self.inputs, counts, strict=True)]
        batch = {f"inputs{role}": self.inputs[role].take(pick, 0).astype(np.float32) for role, pick in enumerate(picks)}
        return batch | {
            "targets": np.concatenate([self.targets[role].take(pick, 0) for role, pick in enumerate(picks)])
        }

    def preview(self) -> Batch:
        plane = self.preview_plane()
        _, examples = next(picture_examples(plane[None, None], 1, Workspace(), self.collector))
        arrays = {"source": plane, "inputs": examples.inputs, "targets": examples.targets, "signs": examples.signs}
        return {name: array.astype(np.float32) for name, array in arrays.items()} | {
            "places": examples.places.astype(np.int64)
        }
