"""The `tlrc` codec. docs/measurements/papers.md describes the system.

A stream is the length of its quantisation tables as a varint, those tables, and one range-coded stream. That has, for
each component in the order Y, Cr, Cb: the lossy branch, then the residual of each wavefront of blocks.

Frozen: part of the file format.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pixfold.codecs.base import CoefficientCodec, DecodesTogether
from pixfold.codecs.coefficients.quantisation import code_tables
from pixfold.codecs.planes.wavefronts import wavefronts
from pixfold.codecs.tlrc.layout import VALUE_GRID, WAVEFRONT_SLOPE
from pixfold.codecs.tlrc.lossy import code_lossy
from pixfold.codecs.tlrc.networks import Networks, batches
from pixfold.codecs.tlrc.planes import Plane, coding_order, describe, make_plane, step_inputs, store_values
from pixfold.codecs.tlrc.tables import code_numbers, mixtures_of
from pixfold.entropy.range_coder import finish_encoding, start_decoding, start_encoding
from pixfold.entropy.table_coder import TableDecoder, TableEncoder
from pixfold.onnx.lockstep import Loop, Request, run_in_lockstep
from pixfold.onnx.model import Model
from pixfold.parts import Buffer, Coefficients, Component
from pixfold.varint import ByteReader, varint

RESIDUAL_LIMIT = 0xFFFF + VALUE_GRID.high  # frozen: a DC difference has 17 bits.
_STEP_BYTES = 4096  # frozen: more than any four tables take.


class Spent(NamedTuple):
    """The bits of each block of a component."""

    lossy: np.ndarray
    residual: np.ndarray


class TlrcCodec(CoefficientCodec, DecodesTogether):
    family = "tlrc"
    model: Model

    def __init__(self, model: Model, device: str = "cpu", optimisation: str = "all") -> None:
        self.model, self.device = model, device
        self.networks = Networks(model, device, optimisation)

    def encode(self, tile: Coefficients, costs: list[np.ndarray] | None = None) -> bytes | None:
        stream, spent = self.encode_itemised(tile)
        for component_costs, bits in zip(costs or [], spent, strict=False):
            component_costs += bits.lossy + bits.residual
        return stream

    def encode_itemised(self, tile: Coefficients) -> tuple[bytes | None, list[Spent]]:
        """The stream, and what each branch spent on each component."""
        steps_coder = start_encoding(_STEP_BYTES)
        code_tables(steps_coder, [item.steps for item in tile.components])
        steps = finish_encoding(steps_coder)
        encoder = TableEncoder(sum(item.blocks.nbytes for item in tile.components))
        spent = [_nothing_spent(item) for item in tile.components]
        run_in_lockstep([self._coding(encoder, tile, spent)], self.networks.residual, self.networks.most_rows)
        body = encoder.finish()
        if steps is None or body is None:
            return None, spent
        return varint(len(steps)) + steps + body, spent

    def decode(self, stream: Buffer, tile: Coefficients) -> None:
        self.decode_together([stream], [tile])

    def decode_together(self, streams: Sequence[Buffer], tiles: Sequence[Coefficients]) -> None:
        run_in_lockstep(map(self._decoding, streams, tiles), self.networks.residual, self.networks.most_rows)

    def _decoding(self, stream: Buffer, tile: Coefficients) -> Loop:
        reader = ByteReader(stream)
        code_tables(start_decoding(reader.take(reader.varint())), [item.steps for item in tile.components])
        decoder = TableDecoder(reader.take(reader.remaining))
        return self._coding(decoder, tile, [_nothing_spent(item) for item in tile.components])

    def _coding(self, coder: TableEncoder | TableDecoder, tile: Coefficients, spent: list[Spent]) -> Loop:
        components, bits_of = coding_order(tile.components), dict(zip(tile.components, spent, strict=True))
        for number, component in enumerate(components):
            plane, bits = make_plane(component, components[:number]), bits_of[component]
            features = code_lossy(coder, self.networks, plane, bits.lossy) if self.networks.has_lossy_branch else None
            yield from self._coding_residual(coder, plane, features, bits.residual.reshape(-1))
            if isinstance(coder, TableDecoder):
                component.blocks[..., 1:], component.blocks[..., 0] = plane.values[..., 1:], plane.dc

    def _coding_residual(
        self, coder: TableEncoder | TableDecoder, plane: Plane, features: np.ndarray | None, bits: np.ndarray
    ) -> Loop:
        decoding, steps = isinstance(coder, TableDecoder), step_inputs(plane)
        # The encoder knows every block, so one call serves many wavefronts.
        for pieces in _calls(plane.dc.shape, 0 if decoding else self.networks.most_rows):
            called = np.concatenate(pieces)
            inputs = describe(plane, called)
            del inputs["values"], inputs["sizes"]  # A decoder does not know them yet.
            if features is not None:
                inputs["block_features"] = features.reshape(plane.dc.size, -1)[called]
            outputs, start = (yield Request(inputs, steps)), 0
            for blocks in pieces:
                own = slice(start, start := start + len(blocks))
                mixtures = mixtures_of(*(output[own] for output in outputs[:3]))
                lossy = np.zeros(64, np.int32) if features is None else outputs[3][own].astype(np.int32)
                residuals = plane.values.reshape(-1, 64)[blocks] - lossy
                costs = code_numbers(coder, self.networks.distribution, mixtures, RESIDUAL_LIMIT, residuals.reshape(-1))
                bits[blocks] = costs.reshape(-1, 64).sum(1)
                if decoding:
                    store_values(plane, blocks, residuals + lossy)


def _nothing_spent(component: Component) -> Spent:
    return Spent(np.zeros(component.blocks.shape[:2]), np.zeros(component.blocks.shape[:2]))


def _calls(shape: tuple[int, ...], most_rows: int) -> Iterator[list[np.ndarray]]:
    """The stream's pieces in order, a list for each call: as many as fit in `most_rows` blocks, and at least one."""
    order, ends = wavefronts(shape, WAVEFRONT_SLOPE)
    pieces: list[np.ndarray] = []
    rows = 0
    for start, end in itertools.pairwise([0, *ends.tolist()]):
        for blocks in batches(order[start:end].astype(np.int64)):
            if pieces and rows + len(blocks) > most_rows:
                yield pieces
                pieces, rows = [], 0
            pieces.append(blocks)
            rows += len(blocks)
    yield pieces


def make_codec(model: Model, device: str) -> TlrcCodec:
    return TlrcCodec(model, device)
