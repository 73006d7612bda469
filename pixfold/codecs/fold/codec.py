"""A tile as a fold stream: its levels, its planes' modes, and then the planes.

Frozen: part of the file format.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pixfold.codecs.base import SampleCodec
from pixfold.codecs.fold import arrangement, heuristics
from pixfold.codecs.fold.arrangement import DigitPlane, Mode, digit_of
from pixfold.codecs.fold.buffers import Canvas, Pen
from pixfold.codecs.fold.loop import code_plane
from pixfold.codecs.fold.parameters import Parameters
from pixfold.codecs.fold.pass_order import Turn, plan_passes, stretches
from pixfold.codecs.fold.reference import check_kernels
from pixfold.codecs.fold.settings import WOVEN
from pixfold.codecs.fold.top_k import code_listed_plane
from pixfold.codecs.fold.workspace import Learner, Surfaces, Work
from pixfold.codecs.planes import level_choice
from pixfold.codecs.planes.levels import Levels, ordered, unordered
from pixfold.codecs.planes.reshaping import Reshaping
from pixfold.entropy.numbers import NumberCode, code_noise
from pixfold.entropy.range_coder import Coder, finish_encoding, start_decoding, start_encoding
from pixfold.errors import DamagedFileError
from pixfold.onnx.model import Model
from pixfold.parts import Buffer

Walk: TypeAlias = Callable[[Work, Surfaces, Learner, Coder], None]


class FoldCodec(SampleCodec):
    """The level is wholly in the model."""

    family = "fold"

    def __init__(self, parameters: Parameters, walk: Walk | None = None, model: Model | None = None) -> None:
        self.parameters, self.model = parameters, model
        self.walk = walk or (code_listed_plane if parameters.settings.shortlist else code_plane)

    def check(self, dtype: np.dtype) -> None:
        """Every dtype will do."""

    def encode(self, tile: np.ndarray, costs: np.ndarray | None = None) -> bytes | None:
        coder, reshaping = start_encoding(tile.nbytes), Reshaping(tile.shape)
        bits = None if costs is None else np.zeros(reshaping.shape, np.float32)
        self._code_numbers(coder, reshaping.apply(ordered(tile)), bits)
        if costs is not None and bits is not None:
            costs += reshaping.undo(bits)
        return finish_encoding(coder)

    def decode(self, stream: Buffer, tile: np.ndarray) -> None:
        reshaping = Reshaping(tile.shape)
        numbers = np.zeros(reshaping.shape, f"u{tile.itemsize}")
        self._code_numbers(start_decoding(stream), numbers, None)
        tile.view(numbers.dtype)[...] = unordered(reshaping.undo(numbers), tile.dtype)

    def _code_numbers(self, coder: Coder, numbers: np.ndarray, bits: np.ndarray | None) -> None:
        """Write ordered numbers, or fill them from the stream."""
        code, channels = NumberCode(coder), numbers.swapaxes(0, 1)
        chosen = (Levels() if coder.decoding else level_choice.choose_levels(one) for one in channels)
        scales = [scale.coded(code, channels[0].size) for scale in chosen]
        if any(scale.top > np.iinfo(numbers.dtype).max for scale in scales):
            raise DamagedFileError("a channel has more levels than its samples can hold")
        planes = arrangement.list_planes(len(numbers), scales)
        if coder.decoding:
            self._code_planes(coder, numbers, planes, bits)
            for channel, scale in zip(channels, scales, strict=True):
                channel[...] = scale.to_numbers(channel)
        else:
            levels = np.stack([scale.to_levels(one) for one, scale in zip(channels, scales, strict=True)], axis=1)
            self._code_planes(coder, levels, planes, bits)

    def _code_planes(self, coder: Coder, levels: np.ndarray, planes: list[DigitPlane], bits: np.ndarray | None) -> None:
        blank = [0] * len(planes)
        chosen = (blank, blank) if coder.decoding else heuristics.choose_modes(levels, planes)
        code = NumberCode(coder)
        modes, details = (code.many(numbers).tolist() for numbers in chosen)
        across_slices = bool(code.one(not coder.decoding and heuristics.slices_are_alike(levels)))
        modelled = [number for number, mode in enumerate(modes) if mode == Mode.MODELLED]
        references = arrangement.references_of(planes, modelled, across_slices)
        settings = self.parameters.settings
        passes = plan_passes(planes, references, settings.weaves)
        if modelled:
            slots = max(slot for turns in passes.values() for turn in turns for slot in turn.slots)
            canvas = Canvas(settings, (levels.shape[2], levels.shape[3]), slots, len(modelled), bits is not None)
        learners: dict[tuple[int, int], Learner] = {}

        for number, (plane, mode, detail) in enumerate(zip(planes, modes, details, strict=True)):
            if mode != Mode.MODELLED:
                values, cost = _code_unmodelled(coder, levels, planes, number, mode, detail)
                _keep(levels if coder.decoding else None, bits, plane, values, cost)
            elif turns := passes.get(number):
                for turn in turns:
                    _begin(canvas.pen(turn.role), code, turn, levels, planes)
                    if (turn.key, turn.role) not in learners:
                        learners[turn.key, turn.role] = self.parameters.new_learner(turn.role)
                for turn, pen in stretches(canvas, turns):
                    self.walk(pen.work, pen.surfaces, learners[turn.key, turn.role], coder)
                for turn in turns:
                    pen, own = canvas.pen(turn.role), planes[turn.plane]
                    _keep(levels if coder.decoding else None, bits, own, pen.plane(), 0 if bits is None else pen.bits())


def _code_unmodelled(
    coder: Coder, levels: np.ndarray, planes: list[DigitPlane], number: int, mode: int, detail: int
) -> tuple[np.ndarray, int]:
    """Write a plane that needs no model, or read it. Returns its values, and the bits that each took."""
    plane = planes[number]
    if mode == Mode.NOISE:
        return code_noise(coder, plane.top.bit_length(), digit_of(levels, plane)), plane.top.bit_length()
    if mode == Mode.CONSTANT and detail <= plane.top:
        return np.full(levels.shape[2:], detail, np.uint16), 0
    if mode == Mode.COPY and 0 < detail <= number:
        return digit_of(levels, planes[number - detail]), 0
    raise DamagedFileError("a plane has a mode that no encoder writes")


def _keep(levels: np.ndarray | None, bits: np.ndarray | None, plane: DigitPlane, values: np.ndarray, cost: Any) -> None:
    if levels is not None:
        levels[plane.slice, plane.channel] |= values.astype(levels.dtype) << levels.dtype.type(plane.shift)
    if bits is not None:
        bits[plane.slice, plane.channel] += cost


def _begin(pen: Pen, code: NumberCode, turn: Turn, levels: np.ndarray, planes: list[DigitPlane]) -> None:
    """Start a plane, and write whether it is relative, or read that. One of 8 bits or less needs a guide to be."""
    top, values = planes[turn.plane].top, None if code.coder.decoding else digit_of(levels, planes[turn.plane])
    pen.begin(turn.role, turn.slots, top, 3 * turn.key + turn.role % WOVEN, values)
    if turn.guide is None and top < 256:
        return
    if values is None:
        relative = False
    elif turn.guide is None:
        relative = level_choice.moves_in_steps(values)
    else:
        relative = heuristics.follows(values, digit_of(levels, planes[turn.guide]))
    if code.one(relative):
        pen.make_relative()


def make_codec(model: Model, device: str) -> FoldCodec:
    """The registry's entry point."""
    parameters = Parameters.of(model)
    check_kernels(model, parameters.settings)
    return FoldCodec(parameters, model=model)
