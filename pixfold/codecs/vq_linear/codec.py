"""The codec `vq-linear`. For each plane the stream has the dictionary, each block's class, then the pixels.

Frozen: part of the file format.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, get_args

import numpy as np

from pixfold.codecs.base import SampleCodec, code_planes
from pixfold.codecs.vq_linear.dictionary import Initialisation, build_dictionary
from pixfold.codecs.vq_linear.layout import block_grid, settings_for
from pixfold.codecs.vq_linear.pixels import FRACTION, code_pixels, new_pixel_model
from pixfold.entropy.count_tree import code_symbol, count_symbol, new_tree, sum_up
from pixfold.entropy.range_coder import Coder, code_plain_bits, finish_encoding, start_decoding, start_encoding
from pixfold.errors import DamagedFileError, OptionError
from pixfold.kernels.arrays import Int32s, Int32s3D, Int64s, Int64s2D
from pixfold.kernels.jit import kernel
from pixfold.parts import Buffer

if TYPE_CHECKING:
    from pixfold.onnx.model import Model

_COUNT_BITS = 5  # frozen
_CLASS_STEP = 2  # frozen


@kernel
def _code_signed(coder: Coder, bits: int, values: Int64s) -> None:
    half = 1 << bits - 1
    for index in range(len(values)):
        values[index] = code_plain_bits(coder, bits, values[index] + half) - half


@kernel
def _code_classes(coder: Coder, classes: Int64s2D, after: Int32s3D, tree: Int32s) -> None:
    """Code each class with the counts of what has followed its west neighbour's class, and its north neighbour's."""
    for y in range(classes.shape[0]):
        for x in range(classes.shape[1]):
            after_west = after[0, classes[y, x - 1] if x else 0]
            after_north = after[1, classes[y - 1, x] if y else 0]
            for node in range(len(tree) // 2, len(tree)):
                tree[node] = after_west[node] + after_north[node]
            sum_up(tree)
            classes[y, x] = code_symbol(coder, tree, classes[y, x])
            if tree[1] < 1 << 22:
                count_symbol(after_west, classes[y, x], _CLASS_STEP)
                count_symbol(after_north, classes[y, x], _CLASS_STEP)


@dataclass
class VqLinear(SampleCodec):
    """The encoder's settings; any object decodes any stream.

    Attributes:
        initialisation: group the blocks at first by their errors (algorithm 3), their coefficients (4), or both.
    """

    family: ClassVar[str] = "vq-linear"
    initialisation: Initialisation = "both"

    def __post_init__(self) -> None:
        if self.initialisation not in get_args(Initialisation):
            choices = ", ".join(get_args(Initialisation))
            raise OptionError(f"initialisation is {self.initialisation!r}; choose from {choices}")

    def encode(self, tile: np.ndarray, costs: np.ndarray | None = None) -> bytes | None:
        """See `SampleCodec`."""
        coder = start_encoding(tile.size)
        code_planes(tile, costs, lambda plane, plane_costs: self._code_plane(coder, plane, plane_costs))
        stream = finish_encoding(coder)
        return None if stream is None or len(stream) > tile.size else stream

    def decode(self, stream: Buffer, tile: np.ndarray) -> None:
        """See `SampleCodec`."""
        coder = start_decoding(stream)
        code_planes(tile, None, lambda plane, plane_costs: self._code_plane(coder, plane, plane_costs))

    def _code_plane(self, coder: Coder, plane: np.ndarray, costs: np.ndarray) -> None:
        settings, start = settings_for(plane.size), int(coder.registers["position"])
        half = 1 << _COUNT_BITS - 1
        if coder.decoding:
            stored_count = np.zeros(1, np.int64)
            _code_signed(coder, _COUNT_BITS, stored_count)
            count = int(stored_count[0]) + half + 1
            if count > settings.final_classes:
                raise DamagedFileError(f"a vq-linear plane has {count} predictors, over its {settings.final_classes}")
            dictionary = np.zeros((count, settings.order - 1), np.int64)
            classes = np.zeros(block_grid(plane.shape), np.int64)
        else:
            dictionary, classes = build_dictionary(plane, settings, self.initialisation)
            count = len(dictionary)
            _code_signed(coder, _COUNT_BITS, np.array([count - 1 - half], np.int64))
        _code_signed(coder, settings.fraction_bits + 2, dictionary.reshape(-1))
        _code_classes(coder, classes, np.tile(new_tree(count), (2, count, 1)), new_tree(count))
        costs += 32 * (int(coder.registers["position"]) - start) / plane.size
        dictionary <<= FRACTION - settings.fraction_bits
        code_pixels(coder, plane, dictionary, classes, new_pixel_model(plane.shape[0], plane.shape[1], count), costs)


def make_codec(model: "Model | None", device: str) -> VqLinear:
    """The registry's entry point. This codec has no model and runs on the processor."""
    return VqLinear()
