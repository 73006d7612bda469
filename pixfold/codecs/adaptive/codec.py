"""The adaptive codec: a learner for each number of references, begun afresh in each tile.

Frozen: part of the file format.
"""

import functools

from pixfold.codecs.adaptive.features import INPUTS
from pixfold.codecs.adaptive.sweep import Statistics, code_plane
from pixfold.codecs.lanes.distribution import OUTPUTS
from pixfold.codecs.lanes.effort import Effort
from pixfold.codecs.lanes.planes import NetworkCodec, PlaneCoder
from pixfold.codecs.lanes.predictor import ROLES, WIDE_TAPS
from pixfold.codecs.lanes.sweep import Streams, Sweep
from pixfold.codecs.learner.model import Start
from pixfold.onnx.model import Model


class AdaptiveCodec(NetworkCodec):
    """Codes samples with networks that start as a model file's, and learn."""

    family = "adaptive"
    effort = Effort(WIDE_TAPS, tap_bits=0.0002, most_samples=1 << 16)

    def __init__(self, model: Model) -> None:
        self.model, self.starts = model, [Start(model, f"roles.{role}", INPUTS, OUTPUTS) for role in range(ROLES)]

    def plane_coder(self) -> PlaneCoder:
        learner = functools.cache(lambda role: self.starts[role].learner())

        def code(sweep: Sweep, streams: Streams) -> None:
            code_plane(sweep, streams, Statistics.for_plane(sweep), learner(int(sweep.predictor["references"])))

        return code


def make_codec(model: Model, device: str) -> AdaptiveCodec:
    """The registry's entry point."""
    return AdaptiveCodec(model)
