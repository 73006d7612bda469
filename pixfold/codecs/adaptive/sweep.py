"""The loop over a plane, for both directions.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.codecs.adaptive.correction import EQUATIONS, Equations, correct, refit
from pixfold.codecs.adaptive.features import BIASES, Biases, describe, note_biases
from pixfold.codecs.adaptive.gradients import scale_outputs, score
from pixfold.codecs.lanes.distribution import distribution_of
from pixfold.codecs.lanes.features import Scale
from pixfold.codecs.lanes.predictor import anchor_at, predict
from pixfold.codecs.lanes.sweep import Streams, Sweep, begin_step, code_step, end_step
from pixfold.codecs.learner.learning import learn
from pixfold.codecs.learner.passes import forward, teaches
from pixfold.codecs.learner.state import Learner
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Float32s
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import Floats, Mask, floats, where
from pixfold.kernels.simd_math import clip


class Statistics(NamedTuple):
    """What is gathered along one plane."""

    equations: Equations
    biases: Biases
    last_lane: Float32s

    @classmethod
    def for_plane(cls, sweep: Sweep) -> "Statistics":
        last_lane = np.zeros(sweep.wavefront["period"], np.float32)
        return cls(aligned_zeros(1, EQUATIONS)[0], aligned_zeros(1, BIASES)[0], last_lane)


class Prediction(NamedTuple):
    """Of 32 samples, before the network."""

    anchor: Floats
    fitted: Floats  # The stream's predictor, less the anchor.
    offset: Floats  # The same with its correction.
    scale: Scale


@inline
def foresee(sweep: Sweep, statistics: Statistics, units: np.ndarray, here: int, step: int) -> Prediction:
    """Predict a step's samples, and fill the network's inputs."""
    anchor, top = anchor_at(sweep.cells, here), sweep.symbols.top
    fitted, energy = predict(sweep.predictor, sweep.cells, here, step)
    fitted = clip(fitted, -anchor, top - anchor)
    offset = fitted + correct(statistics.equations, sweep.predictor, sweep.cells, here, anchor + fitted)
    offset = clip(offset, -anchor, top - anchor)
    scale = describe(units, sweep, statistics.biases, here, step, anchor + offset, offset - fitted, energy)
    return Prediction(anchor, fitted, offset, scale)


@inline
def note(
    sweep: Sweep, statistics: Statistics, here: int, step: int, active: Mask, of: Prediction, value: Floats
) -> None:
    """Keep a step's samples, and move on."""
    error = where(active, (value - of.anchor) - of.offset, 0.0)
    refit(statistics.equations, active, (value - of.anchor) - of.fitted, error, of.scale.unit)
    note_biases(statistics.biases, statistics.last_lane, step, active, error, of.scale.unit)
    end_step(sweep, here, step, active, value, error, of.scale.spread)


@kernel
def code_plane(sweep: Sweep, streams: Streams, statistics: Statistics, learner: Learner) -> None:
    """Write a plane, or fill it."""
    for step in range(sweep.wavefront.steps):
        here, active = begin_step(sweep, step)
        prediction = foresee(sweep, statistics, learner.work.units[0], here, step)
        forward(learner)
        scale_outputs(learner, sweep.symbols.outputs)
        distribution = distribution_of(prediction.anchor, prediction.offset, prediction.scale, sweep.symbols)
        value, first, last, escaped = code_step(sweep, streams, distribution, step, active)
        note(sweep, statistics, here, step, active, prediction, floats(value))
        if teaches(learner):
            score(learner, distribution, sweep.symbols.outputs, prediction.scale, first, last, active & ~escaped)
            learn(learner)
