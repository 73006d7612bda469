"""The inputs that fold's network meets while a picture is coded, taken from the codec's own kernels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.codecs.fold import arrangement, heuristics
from pixfold.codecs.fold.buffers import Canvas
from pixfold.codecs.fold.loop import fill_batch, store_batch
from pixfold.codecs.fold.pass_order import plan_passes, stretches
from pixfold.codecs.fold.settings import Settings
from pixfold.codecs.fold.workspace import MEMORY, Memory, Surfaces, Term, Work, new_record
from pixfold.codecs.planes import level_choice
from pixfold.codecs.planes.levels import ordered
from pixfold.entropy.range_coder import Coder, start_encoding
from pixfold.kernels.arrays import Float32s2D, Int16s2D, Int64s
from pixfold.kernels.jit import kernel, routine


class Examples(NamedTuple):
    """Samples of one plane that need the network."""

    inputs: Int16s2D  # (samples, inputs), in steps
    targets: Float32s2D  # (samples, 4): error and bin width over the scale; is lowest; is top
    places: Int64s  # y * columns + x


@routine
def _copy_batch(work: Work, examples: Examples, count: int, every: int) -> int:
    """Append one in `every` of the batch's waiting samples, picked by a hash of its place."""
    for column in range(work.coded, work.filled):
        place = work.terms[Term.Y.value, column] * work.columns + work.terms[Term.X.value, column]
        if work.pending[column] and (place * 0x9E3779B1 >> 16) % every == 0:
            for unit in range(examples.inputs.shape[1]):
                examples.inputs[count, unit] = work.units[unit, column]
            value, scale = work.value[column], work.scale[column]
            examples.targets[count, 0], examples.targets[count, 1] = (value - work.base[column]) / scale, 1 / scale
            examples.targets[count, 2], examples.targets[count, 3] = value == 0, value == work.top
            examples.places[count] = place
            count += 1
    return count


@kernel
def _walk(
    work: Work, surfaces: Surfaces, memory: Memory, coder: Coder, examples: Examples, count: int, every: int
) -> int:
    while fill_batch(work, surfaces, memory, coder):
        count = _copy_batch(work, examples, count, every)
        store_batch(work, surfaces, memory)
        work.coded = work.filled = np.int64(0)
    return count


def picture_examples(
    picture: np.ndarray, settings: Settings, every: int, weave: bool = True
) -> Iterator[tuple[int, Examples]]:
    """The role and the examples of each plane that fold would model in (slices, channels, rows, columns)."""
    numbers = ordered(picture.view(np.uint8) if picture.dtype == bool else picture)
    scales = [level_choice.choose_levels(channel) for channel in numbers.swapaxes(0, 1)]
    levels = np.stack([scale.to_levels(numbers[:, channel]) for channel, scale in enumerate(scales)], axis=1)
    planes = arrangement.list_planes(len(levels), scales)
    modes = heuristics.choose_modes(levels, planes)[0]
    modelled = [number for number, mode in enumerate(modes) if mode == arrangement.Mode.MODELLED]
    references = arrangement.references_of(planes, modelled, heuristics.slices_are_alike(levels))
    slots, area = arrangement.assign_slots(references), levels[0, 0].size
    canvas = Canvas(settings, levels.shape[2:], max(slots.values(), default=0), 0, with_costs=False)
    for turns in plan_passes(planes, references, weave and settings.weaves).values():
        rooms, counts, memories, coder = {}, {}, {}, start_encoding(0)
        for turn in turns:
            plane = planes[turn.plane]
            canvas.pen(turn.role).begin(turn.role, turn.slots, plane.top, 0, arrangement.digit_of(levels, plane))
            inputs = np.empty((area, settings.widths[0]), np.int16)
            rooms[turn.role] = Examples(inputs, np.empty((area, 4), np.float32), np.empty(area, np.int64))
            counts[turn.role], memories[turn.role] = 0, new_record(MEMORY)
        for turn, pen in stretches(canvas, turns):
            role = turn.role
            counts[role] = _walk(pen.work, pen.surfaces, memories[role], coder, rooms[role], counts[role], every)
        for role, room in rooms.items():
            yield role, Examples(*(array[: counts[role]] for array in room))
