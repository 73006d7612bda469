"""The dct codec. docs/spec/dct.md describes its model and its stream.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.base import CoefficientCodec
from pixfold.codecs.coefficients.quantisation import code_tables
from pixfold.codecs.dct.inputs import new_group
from pixfold.codecs.dct.loop import Target, code_component
from pixfold.codecs.dct.mixture import COUNTS_SHAPE
from pixfold.codecs.dct.mlp import start_perceptron
from pixfold.codecs.dct.planes import MAX_DEPTH_SHIFT, depth_shift, find_lengths, scenes_of
from pixfold.codecs.dct.reference import evaluate, known_inputs
from pixfold.codecs.dct.weights import read_weights
from pixfold.entropy.range_coder import Coder, code_plain_bits, finish_encoding, start_decoding, start_encoding
from pixfold.kernels.jit import kernel
from pixfold.onnx.model import Model
from pixfold.parts import Buffer, Coefficients


class DctCodec(CoefficientCodec):
    """Codes JPEG coefficients with the network of a model file, which alone decides the level."""

    family = "dct"

    def __init__(self, model: Model) -> None:
        self.model = model
        self.weights = read_weights(model)
        model.check_outputs(evaluate(self.weights, known_inputs(model)))

    def encode(self, tile: Coefficients, costs: list[np.ndarray] | None = None) -> bytes | None:
        coder = start_encoding(sum(item.blocks.nbytes + item.steps.nbytes for item in tile.components))
        self._code(coder, tile, costs)
        return finish_encoding(coder)

    def decode(self, stream: Buffer, tile: Coefficients) -> None:
        self._code(start_decoding(stream), tile, None)

    def decode_tables(self, stream: Buffer, tile: Coefficients) -> None:
        code_tables(start_decoding(stream), [item.steps for item in tile.components])

    def _code(self, coder: Coder, tile: Coefficients, costs: list[np.ndarray] | None) -> None:
        components, weights = tile.components, self.weights
        code_tables(coder, [item.steps for item in components])
        shift = _code_number(coder, MAX_DEPTH_SHIFT.bit_length(), 0 if coder.decoding else depth_shift(components))
        for number, scene in enumerate(scenes_of(components, shift)):
            values = components[number].blocks.reshape(-1, 64)
            if coder.decoding:
                scene.lengths[:-1] = 63
            else:
                find_lengths(values, scene.lengths)
            bits = np.zeros(0 if costs is None else len(values), np.float32)
            target = Target(values, np.zeros(COUNTS_SHAPE, np.float32), np.float32(weights.learning.trust), bits)
            perceptron = start_perceptron(weights, number > 0)
            code_component(coder, target, scene, new_group(), weights.banks, perceptron, weights.learning)
            if costs is not None:
                costs[number] += bits.reshape(costs[number].shape)


@kernel
def _code_number(coder: Coder, bits: int, number: int) -> int:
    return code_plain_bits(coder, bits, number)


def make_codec(model: Model, device: str) -> DctCodec:
    """The registry's entry point."""
    return DctCodec(model)
