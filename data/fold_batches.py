"""Batches for fold: a pool of examples from varied crops, for each role."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from data.crops import CropSource, Shares
from data.errors import TrainingError
from data.fold_examples import picture_examples
from data.source import Batch
from pixfold.codecs.fold.settings import WOVEN

KEEP_ONE_IN = 4  # Neighbouring samples teach much the same.
APART_ONE_IN = 5  # Crops that are not woven, so that they stand in for stacks.
APART_SHARE = 0.25  # Where colour is woven, the roles of stacks get this much of a batch and a pool.
HELD_OUT_POOL = 200_000
MOST_PASSES = 24  # Over the pictures; after that the pool would only repeat itself.


class FoldBatches(CropSource):
    def __init__(
        self,
        files: Sequence[Path],
        network: Any,
        training: bool,
        *,
        batch_size: int = 1024,
        pool: int = 1_000_000,
        noise_share: float = 0.0,
        luma_share: float = 0.0,
        jpeg_share: float = 0.0,
        soft_share: float = 0.0,
        deep_share: float = 0.0,
        mosaic_share: float = 0.0,
        chroma_share: float = 0.0,
        turn: bool = False,
        scan_share: float = 0.0,
        tone_share: float = 0.0,
        palette_share: float = 0.0,
        grey_weight: float = 1.0,
        pool_gib: float = 3.0,
    ) -> None:
        """The shares say how often an 8-bit crop gets each variation.

        `batch_size` and `pool` count for each role, and `grey_weight` times for planes with no reference. The pool
        is cut to fit in `pool_gib` of memory, which each training process needs and its workers share.
        """
        if batch_size < 1 or pool < 1 or grey_weight < 1:
            raise ValueError("batch_size, pool and grey_weight must be at least 1")
        if pool_gib <= 0:
            raise ValueError("pool_gib must be above 0")
        shares = [luma_share, soft_share, noise_share, deep_share, jpeg_share, mosaic_share, chroma_share]
        super().__init__(files, network, training, Shares._make([*shares, scan_share, tone_share, palette_share]), turn)
        self.plan, self.batch_size = network.plan, batch_size
        self.role_shares = np.ones(len(self.plan.roles))
        self.role_shares[0], self.role_shares[1:WOVEN] = grey_weight, APART_SHARE if self.plan.weaves else 1
        example_bytes = 2 * self.plan.widths[0] + 4 * 4
        fitting = max(int(pool_gib * 2**30 / example_bytes / self.role_shares.sum()), 1)
        if training and fitting < pool:
            print(f"the pool is cut from {pool:,} to {fitting:,} to fit in {pool_gib:g} GiB; --pool-gib gives it more")
        self.inputs, self.targets = self._fill_pool(min(pool, fitting, pool if training else HELD_OUT_POOL))
        if not any(map(len, self.inputs)):
            raise TrainingError(f"{files[0].parent}: these pictures are constant, so there is nothing to learn")

    def _fill_pool(self, size: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
        sizes = np.ceil(self.role_shares * size).astype(np.int64)
        inputs = [np.empty((size, self.plan.widths[0]), np.int16) for size in sizes]
        targets, counts = [np.empty((size, 4), np.float32) for size in sizes], np.zeros_like(sizes)
        every = KEEP_ONE_IN if self.training else 4 * KEEP_ONE_IN
        for number, crop in enumerate(self.crops(np.random.default_rng(0), MOST_PASSES)):
            for role, examples in picture_examples(crop, self.plan, every, weave=number % APART_ONE_IN > 0):
                start, count = counts[role], min(len(examples.inputs), sizes[role] - counts[role])
                inputs[role][start : start + count] = examples.inputs[:count]
                targets[role][start : start + count] = examples.targets[:count]
                counts[role] += count
            filled = counts / sizes
            if filled.max() == 1 and filled[filled > 1 / 16].min() >= 1 / 2:
                break
        kept = list(enumerate(counts))
        return [inputs[role][:count] for role, count in kept], [targets[role][:count] for role, count in kept]

    def batch(self, random: np.random.Generator) -> Batch:
        wanted = zip(self.inputs, self.role_counts(self.inputs, self.role_shares * self.batch_size), strict=True)
        picks = list(enumerate(random.integers(max(len(pool), 1), size=count) for pool, count in wanted))
        batch = {f"inputs{role}": self.inputs[role].take(pick, 0).astype(np.float32) for role, pick in picks}
        return batch | {"targets": np.concatenate([self.targets[role].take(pick, 0) for role, pick in picks])}

    def preview(self) -> Batch:
        plane = self.preview_plane()
        _, examples = next(picture_examples(plane[None, None], self.plan, 1))
        arrays = {"source": plane, "inputs": examples.inputs, "targets": examples.targets}
        return {name: array.astype(np.float32) for name, array in arrays.items()} | {"places": examples.places}
