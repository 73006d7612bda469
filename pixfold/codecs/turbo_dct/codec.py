"""The turbo-dct codec: the fixed networks alone.

Frozen: part of the file format.
"""

from pixfold.codecs.blocks.codec import BlockCodec, PlaneCoder
from pixfold.codecs.turbo_dct.loop import code_plane
from pixfold.onnx.model import Model


class TurboDctCodec(BlockCodec):
    """Codes JPEG coefficients with the fixed networks of a model file."""

    family = "turbo-dct"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.model = model

    def plane_coder(self) -> PlaneCoder:
        return code_plane


def make_codec(model: Model, device: str) -> TurboDctCodec:
    """The registry's entry point."""
    return TurboDctCodec(model)
