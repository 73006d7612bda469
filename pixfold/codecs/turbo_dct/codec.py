"""The turbo-dct codec: a preamble of tables and repeats through the range coder, then each plane through rANS.

Frozen: part of the file format.
"""

import functools

import numpy as np

from pixfold.codecs.base import CoefficientCodec
from pixfold.codecs.coefficients.quantisation import code_tables
from pixfold.codecs.turbo_dct import rans
from pixfold.codecs.turbo_dct.loop import code_plane
from pixfold.codecs.turbo_dct.planes import NO_REPEATS, is_deep, planes_of
from pixfold.codecs.turbo_dct.reference import evaluate, known_inputs
from pixfold.codecs.turbo_dct.repeats import code_repeats, find_repeats
from pixfold.codecs.turbo_dct.state import new_workspace
from pixfold.codecs.turbo_dct.weights import read_networks
from pixfold.entropy import range_coder
from pixfold.errors import DamagedFileError
from pixfold.onnx.model import Model
from pixfold.parts import Buffer, Coefficients
from pixfold.varint import ByteReader, varint

_DEEP = 1  # frozen: of the flags; bit n + 1 says that component n has repeats
_FLAG_BITS = 5  # frozen
_STEPS_BYTES = 2048  # free: more than four quantisation tables can take.


class TurboDctCodec(CoefficientCodec):
    """Codes JPEG coefficients with the fixed networks of a model file."""

    family = "turbo-dct"

    def __init__(self, model: Model) -> None:
        self.model = model
        self.networks = read_networks(model)
        model.check_outputs(evaluate(self.networks, known_inputs(model)))
        self._positions = functools.lru_cache(16)(self._new_positions)  # A camera's files share their tables.

    def encode(self, tile: Coefficients, costs: list[np.ndarray] | None = None) -> bytes | None:
        components = tile.components
        deep = is_deep(components)
        found = [find_repeats(item.blocks.reshape(-1, 64), item.blocks.shape[1]) for item in components]
        flags = deep * _DEEP | sum(2 << number for number, distances in enumerate(found) if distances is not None)
        repeats = [NO_REPEATS if distances is None else distances for distances in found]
        coder = range_coder.start_encoding(_STEPS_BYTES + 8 * sum(map(len, repeats)))
        _code_preamble(coder, tile, repeats)
        preamble = range_coder.finish_encoding(coder)
        lanes = rans.start_encoding(sum(item.blocks.nbytes for item in components))
        self._code_planes(lanes, tile, deep, repeats, costs)
        words = rans.finish_encoding(lanes)
        if preamble is None or words is None:
            return None
        return b"".join([varint(len(preamble) << _FLAG_BITS | flags), preamble, words])

    def decode(self, stream: Buffer, tile: Coefficients) -> None:
        reader = ByteReader(stream)
        length, flags = divmod(reader.varint(), 1 << _FLAG_BITS)
        if flags >> len(tile.components) + 1:
            raise DamagedFileError("a turbo-dct stream has repeats for a component that is not there")
        repeats = [
            np.zeros(item.blocks.size // 64, np.int32) if flags & 2 << number else NO_REPEATS
            for number, item in enumerate(tile.components)
        ]
        _code_preamble(range_coder.start_decoding(reader.take(length)), tile, repeats)
        lanes = rans.start_decoding(reader.take(reader.remaining))
        self._code_planes(lanes, tile, bool(flags & _DEEP), repeats, None)
        rans.finish_decoding(lanes)

    def decode_tables(self, stream: Buffer, tile: Coefficients) -> None:
        reader = ByteReader(stream)
        preamble = reader.take(reader.varint() >> _FLAG_BITS)
        code_tables(range_coder.start_decoding(preamble), [item.steps for item in tile.components])

    def _new_positions(self, is_later: bool, steps: bytes, deep: bool) -> np.ndarray:
        return self.networks[is_later][1].for_steps(np.frombuffer(steps, np.uint16), deep)

    def _code_planes(
        self,
        coder: rans.Coder,
        tile: Coefficients,
        deep: bool,
        repeats: list[np.ndarray],
        costs: list[np.ndarray] | None,
    ) -> None:
        workspace = new_workspace()
        planes = planes_of(tile.components, deep, self.networks[0][0].filters, workspace)
        for number, (plane, component) in enumerate(zip(planes, tile.components, strict=True)):
            start = self._positions(plane.is_later, component.steps.tobytes(), deep)
            positions = start.view(np.uint8).copy().view(start.dtype)
            network = self.networks[plane.is_later][0]
            bits = plane.costs if costs is None else costs[number].reshape(-1)
            code_plane(coder, plane._replace(distances=repeats[number], costs=bits), network, positions, workspace)


def _code_preamble(coder: range_coder.Coder, tile: Coefficients, repeats: list[np.ndarray]) -> None:
    code_tables(coder, [item.steps for item in tile.components])
    for component, distances in zip(tile.components, repeats, strict=True):
        if len(distances) and not code_repeats(coder, distances, component.blocks.shape[1]):
            raise DamagedFileError("a turbo-dct block repeats one that is not decoded before it")


def make_codec(model: Model, device: str) -> TurboDctCodec:
    """The registry's entry point."""
    return TurboDctCodec(model)
