"""turbo's loop, as it gives training examples."""

from typing import Annotated, TypeAlias

import numpy as np

from data.lane_examples import Collector, keep_targets, step_record
from pixfold.codecs.lanes.predictor import anchor_at, predict
from pixfold.codecs.lanes.sweep import Sweep, begin_step, end_step, fetch, locate
from pixfold.codecs.turbo.codec import TurboCodec
from pixfold.codecs.turbo.features import INPUTS, describe
from pixfold.kernels.arrays import Int32s
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import floats, where
from pixfold.kernels.simd_wide import WIDE

_STEP = step_record(INPUTS // 2, WIDE)
_Steps: TypeAlias = Annotated[np.ndarray, _STEP, 1]


@kernel
def _collect(sweep: Sweep, plane: Int32s, every: int, kept: _Steps) -> None:
    for step in range(sweep.wavefront.steps):
        (here, active), record = begin_step(sweep, step), kept[step // every]
        anchor = anchor_at(sweep.cells, here)
        offset, energy = predict(sweep.predictor, sweep.cells, here, step)
        scale = describe(record.inputs, sweep, here, anchor + offset, energy)
        locate(sweep.wavefront, sweep.symbols, active)
        value = floats(fetch(sweep.symbols, plane))
        error = where(active, (value - anchor) - offset, 0.0)
        keep_targets(record, sweep, error, scale.signed)
        end_step(sweep, here, step, active, value, error, scale.spread)


COLLECTOR = Collector(
    TurboCodec.effort, _STEP, _collect, lambda pairs: np.ascontiguousarray(pairs.swapaxes(1, 2)).view(np.int16)
)
