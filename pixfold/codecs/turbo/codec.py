"""The loop over a plane with a small network that never changes.

Frozen: part of the file format.
"""

from pixfold.codecs.lanes.distribution import distribution_of
from pixfold.codecs.lanes.planes import NetworkCodec, PlaneCoder
from pixfold.codecs.lanes.predictor import anchor_at, predict
from pixfold.codecs.lanes.sweep import Streams, Sweep, begin_step, code_step, end_step
from pixfold.codecs.turbo.features import describe
from pixfold.codecs.turbo.network import Network, forward, new_units, read_networks
from pixfold.kernels.arrays import Int32s2D
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import floats, where
from pixfold.onnx.model import Model


@kernel
def code_plane(sweep: Sweep, streams: Streams, network: Network, units: Int32s2D) -> None:
    """Write a plane, or fill it."""
    for step in range(sweep.wavefront.steps):
        here, active = begin_step(sweep, step)
        anchor = anchor_at(sweep.cells, here)
        offset, energy = predict(sweep.predictor, sweep.cells, here, step)
        scale = describe(units, sweep, here, anchor + offset, energy)
        forward(network.pairs, network.numbers, units, sweep.symbols.outputs)
        distribution = distribution_of(anchor, offset, scale, sweep.symbols)
        value = floats(code_step(sweep, streams, distribution, step, active)[0])
        end_step(sweep, here, step, active, value, where(active, (value - anchor) - offset, 0.0), scale.spread)


class TurboCodec(NetworkCodec):
    """Codes samples with the fixed networks of a model file."""

    family = "turbo"

    def __init__(self, model: Model) -> None:
        self.model, self.networks = model, read_networks(model)

    def plane_coder(self) -> PlaneCoder:
        units = new_units()
        return lambda sweep, streams: code_plane(sweep, streams, self.networks[sweep.predictor["references"]], units)


def make_codec(model: Model, device: str) -> TurboCodec:
    """The registry's entry point."""
    return TurboCodec(model)
