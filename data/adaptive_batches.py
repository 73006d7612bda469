"""Batches for adaptive: turbo's, from adaptive's own loop, with pictures as a camera develops them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, TypeAlias

import numpy as np

from data import augment
from data.crops import enlarged
from data.lane_examples import Collector, keep_targets, step_record
from data.turbo_batches import TurboBatches
from pixfold.codecs.adaptive.codec import AdaptiveCodec
from pixfold.codecs.adaptive.features import INPUTS
from pixfold.codecs.adaptive.sweep import Statistics, foresee, note
from pixfold.codecs.lanes.sweep import Sweep, begin_step, fetch, locate
from pixfold.codecs.learner.state import BYTE_ZERO
from pixfold.kernels.arrays import Int32s
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import floats
from pixfold.kernels.simd_bytes import HALVES

_STEP = step_record(INPUTS // 2, HALVES)
_Steps: TypeAlias = Annotated[np.ndarray, _STEP, 1]


@kernel
def _collect(sweep: Sweep, statistics: Statistics, plane: Int32s, every: int, kept: _Steps) -> None:
    for step in range(sweep.wavefront.steps):
        (here, active), record = begin_step(sweep, step), kept[step // every]
        prediction = foresee(sweep, statistics, record.inputs, here, step)
        locate(sweep.wavefront, sweep.symbols, active)
        value = floats(fetch(sweep.symbols, plane))
        keep_targets(record, sweep, (value - prediction.anchor) - prediction.offset, prediction.scale.signed)
        note(sweep, statistics, here, step, active, prediction, value)


def _run(sweep: Sweep, plane: np.ndarray, every: int, kept: np.ndarray) -> None:
    _collect(sweep, Statistics.for_plane(sweep), plane, every, kept)


def _inputs(pairs: np.ndarray) -> np.ndarray:
    return (np.ascontiguousarray(pairs.view(np.uint16).swapaxes(1, 2)).view(np.uint8) ^ BYTE_ZERO).view(np.int8)


COLLECTOR = Collector(AdaptiveCodec.effort, _STEP, _run, _inputs)


class AdaptiveBatches(TurboBatches):
    collector, input_type = COLLECTOR, np.dtype((np.int8, INPUTS))
    sparsest = 13

    def __init__(
        self,
        files: Sequence[Path],
        network: object,
        training: bool,
        *,
        batch_size: int = 2048,
        pool: int = 3_000_000,
        shares: dict[str, float] | None = None,
        camera_share: float = 0.0,
        stack_share: float = 0.0,
        filter_share: float = 0.0,
        mask_share: float = 0.0,
        turn: bool = False,
    ) -> None:
        """`camera_share` of the colour crops are developed from a raw, in place of the variations of `shares`."""
        self.camera_share = camera_share
        super().__init__(
            files,
            network,
            training,
            batch_size=batch_size,
            pool=pool,
            shares=shares,
            stack_share=stack_share,
            filter_share=filter_share,
            mask_share=mask_share,
            turn=turn,
        )

    def _varied(self, crop: np.ndarray, random: np.random.Generator) -> np.ndarray:
        colour = crop.dtype == np.uint8 and crop.shape[:2] == (1, 3) and min(crop.shape[2:]) > 2
        if not colour or random.random() >= self.camera_share:
            return super()._varied(crop, random)
        scene = enlarged(augment.random_orientation(crop[0], random).astype(np.float32), random)
        top = 255 if random.random() < 0.85 else 65535
        return (augment.developed(scene, random) * top).round().astype(np.min_scalar_type(top))[None]
