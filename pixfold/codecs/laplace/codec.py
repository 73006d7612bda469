"""The `laplace` codec. Its model file chooses the network and the neighbours; a tile's planes follow one another.

Frozen: part of the file format.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from pixfold.codecs.base import DecodesTogether, SampleCodec, code_planes
from pixfold.codecs.laplace import context as neighbours
from pixfold.codecs.laplace.context import MAX_ROWS, Offset, PaddedPlane, wavefront_slope
from pixfold.codecs.laplace.tables import LOG_SCALE_GRID, MEAN_GRID, SAMPLE_GRID, frequencies_less_one
from pixfold.codecs.planes.wavefronts import wavefronts
from pixfold.entropy.range_coder import PRECISION
from pixfold.entropy.table_coder import TableDecoder, TableEncoder
from pixfold.onnx.lockstep import GPU_ROWS, Arrays, Loop, Request, run_in_lockstep
from pixfold.onnx.model import Model
from pixfold.parts import Buffer

OUTPUTS = ("mean", "log_scale")  # frozen
CACHED_ELEMENTS = 1 << 19  # free: a batch whose tensors are no larger stays in the processor's cache.
FEWEST_ROWS = 16  # free


class LaplaceCodec(SampleCodec, DecodesTogether):
    family = "laplace"
    model: Model

    def __init__(self, model: Model, device: str = "cpu", optimisation: str = "all") -> None:
        self.model, self.device = model, device
        self.offsets = _checked_offsets(model)
        self.slope = wavefront_slope(self.offsets)
        model.require_input("context", SAMPLE_GRID, (MAX_ROWS, len(self.offsets)))
        model.require_output("mean", MEAN_GRID)
        model.require_output("log_scale", LOG_SCALE_GRID)
        self.session = model.session(OUTPUTS, device, optimisation)
        cached_rows = max(MAX_ROWS * CACHED_ELEMENTS // model.largest_tensor, FEWEST_ROWS)
        self._rows = model.most_rows(["context"], min(cached_rows, 2 * MAX_ROWS) if device == "cpu" else GPU_ROWS)

    def encode(self, tile: np.ndarray, costs: np.ndarray | None = None) -> bytes | None:
        encoder = TableEncoder(tile.nbytes)

        def encode_plane(samples: np.ndarray, plane_costs: np.ndarray) -> None:
            plane = PaddedPlane(samples, self.offsets)
            order, _ = wavefronts(samples.shape, self.slope)
            # Every sample is known, so a batch need not end where a wavefront does.
            for start in range(0, len(order), self._rows):
                positions = plane.positions.flat[indices := order[start : start + self._rows]]
                outputs = self._network({"context": plane.contexts(positions)})
                tables, values = frequencies_less_one(*outputs), plane.flat[positions]
                encoder.encode(values, tables)
                if plane_costs.size:
                    plane_costs.flat[indices] += PRECISION - np.log2(tables[np.arange(len(values)), values] + 1)

        code_planes(tile, costs, encode_plane)
        return encoder.finish()

    def decode(self, stream: Buffer, tile: np.ndarray) -> None:
        self.decode_together([stream], [tile])

    def decode_together(self, streams: Sequence[Buffer], tiles: Sequence[np.ndarray]) -> None:
        run_in_lockstep(map(self._decoding, streams, tiles), self._network, self._rows)

    def _decoding(self, stream: Buffer, tile: np.ndarray) -> Loop:
        decoder = TableDecoder(stream)
        order, ends = wavefronts(tile.shape[2:], self.slope)
        for samples in tile.reshape(-1, *tile.shape[2:]):
            plane = PaddedPlane(samples, self.offsets)
            ordered = plane.positions.flat[order]
            for start, end in itertools.pairwise([0, *ends.tolist()]):
                # A wavefront's tables take a kilobyte a sample, so a very long one goes in pieces.
                for first in range(start, end, GPU_ROWS):
                    positions = ordered[first : min(first + GPU_ROWS, end)]
                    outputs = yield Request({"context": plane.contexts(positions)})
                    plane.flat[positions] = decoder.decode(frequencies_less_one(*outputs))
            samples[...] = plane.samples

    def _network(self, inputs: Arrays) -> list[np.ndarray]:
        mean, log_scale = self.session.run(inputs)
        rows = len(inputs["context"])
        self.model.require(mean.size == log_scale.size == rows, "it must give one μ and one β a sample")
        return [mean.reshape(-1), log_scale.reshape(-1)]


def _checked_offsets(model: Model) -> list[Offset]:
    version, listed = model.settings.get("inputs"), model.settings.get("context")
    model.require(version == neighbours.INPUTS_VERSION, f"its inputs are of version {version!r}; upgrade pixfold")
    pairs = listed if isinstance(listed, list) else []
    model.require(
        0 < len(pairs) <= neighbours.MAX_NEIGHBOURS and all(map(_is_neighbour, pairs)),
        f"its context must list up to {neighbours.MAX_NEIGHBOURS} earlier samples, at most {neighbours.MAX_REACH} away",
    )
    return [(dy, dx) for dy, dx in pairs]


def _is_neighbour(pair: object) -> bool:
    if not isinstance(pair, list) or len(pair) != 2:
        return False
    is_near = all(type(step) is int and abs(step) <= neighbours.MAX_REACH for step in pair)
    return is_near and neighbours.is_earlier((pair[0], pair[1]))


def make_codec(model: Model, device: str) -> LaplaceCodec:
    return LaplaceCodec(model, device)
