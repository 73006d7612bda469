"""A tile as a fold stream: its levels, its planes' modes, and then the planes."""

import numpy as np

from pixfold.codecs.base import SampleCodec
from pixfold.codecs.fold import arrangement
from pixfold.codecs.fold.arrangement import Mode, Plane, Reshaping, digit_of
from pixfold.codecs.fold.canvas import Canvas, Walk
from pixfold.codecs.fold.levels import Levels, moves_in_steps, ordered, unordered
from pixfold.codecs.fold.parameters import Parameters
from pixfold.codecs.fold.products import GraphWalk, check_kernels
from pixfold.codecs.fold.walk import code_plane
from pixfold.codecs.fold.workspace import Learner
from pixfold.entropy.numbers import NumberCode, code_noise
from pixfold.entropy.range_coder import Coder, finish_encoding, start_decoding, start_encoding
from pixfold.errors import DamagedFileError
from pixfold.parts import Buffer
from pixfold.runtime.model import Model


class FoldCodec(SampleCodec):
    """The level is wholly in the model."""

    family = "fold"

    def __init__(self, parameters: Parameters, walk: Walk = code_plane, model: Model | None = None) -> None:
        self.parameters, self.walk, self.model = parameters, walk, model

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
        scales = [(Levels() if coder.decoding else Levels.of(one)).coded(code, one.size) for one in channels]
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

    def _code_planes(self, coder: Coder, levels: np.ndarray, planes: list[Plane], bits: np.ndarray | None) -> None:
        blank = [0] * len(planes)
        chosen = (blank, blank) if coder.decoding else arrangement.choose_modes(levels, planes)
        code = NumberCode(coder)
        modes, details = (code.many(numbers).tolist() for numbers in chosen)
        across_slices = bool(code.one(not coder.decoding and arrangement.slices_are_alike(levels)))
        modelled = [number for number, mode in enumerate(modes) if mode == Mode.MODELLED]
        references = arrangement.choose_references(planes, modelled, across_slices)
        slots = arrangement.assign_slots(references)
        if modelled:
            shape = levels.shape[2], levels.shape[3]
            canvas = Canvas(self.parameters.settings, shape, max(slots.values()), len(modelled), bits is not None)
        learners: dict[tuple[int, int], Learner] = {}

        for number, (plane, mode, detail) in enumerate(zip(planes, modes, details, strict=True)):
            values, cost = digit_of(levels, plane), 0.0
            if mode == Mode.MODELLED:
                key, role = arrangement.memory_key(planes, number), len(references[number])
                if (key, role) not in learners:
                    learners[key, role] = self.parameters.new_learner(role)
                sources = [slots[source] for source in references[number]]
                canvas.begin(slots[number], sources, plane.top, 3 * key + role, None if coder.decoding else values)
                if _code_relative(code, values, plane, [digit_of(levels, planes[n]) for n in references[number][:1]]):
                    canvas.make_relative()
                self.walk(canvas.work, canvas.surfaces, learners[key, role], coder)
                values = canvas.plane(slots[number]) if coder.decoding else values
            elif mode == Mode.NOISE:
                values, cost = code_noise(coder, plane.top.bit_length(), values), plane.top.bit_length()
            elif mode == Mode.CONSTANT and detail <= plane.top:
                values[...] = detail
            elif mode == Mode.COPY and 0 < detail <= number:
                values = digit_of(levels, planes[number - detail])
            else:
                raise DamagedFileError("a plane has a mode that no encoder writes")
            if coder.decoding:
                levels[plane.slice, plane.channel] |= values.astype(levels.dtype) << levels.dtype.type(plane.shift)
            if bits is not None:
                bits[plane.slice, plane.channel] += canvas.bits() if mode == Mode.MODELLED else cost


def _code_relative(code: NumberCode, values: np.ndarray, plane: Plane, reference: list[np.ndarray]) -> bool:
    """Choose and write whether a plane is relative, or read it. One of 8 bits or less needs a reference for that."""
    if not reference and plane.top < 256:
        return False
    if code.coder.decoding:
        return bool(code.one(0))
    return bool(code.one(arrangement.follows(values, *reference) if reference else moves_in_steps(values)))


def make_codec(model: Model, device: str) -> FoldCodec:
    """The registry's entry point."""
    parameters = Parameters.of(model)
    check_kernels(model, parameters.settings)
    return FoldCodec(
        parameters, code_plane if device == "cpu" else GraphWalk(model, parameters.settings, device), model
    )
