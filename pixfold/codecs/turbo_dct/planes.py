"""A tile's components as the kernels take them, each with the earlier ones that it may look at.

Frozen: part of the file format.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pixfold.codecs.coefficients.basis import BASIS, BASIS_BITS, FREQUENCIES
from pixfold.codecs.turbo_dct.block_features import shrink
from pixfold.codecs.turbo_dct.layout import (
    FILTERS,
    PREDICTED_SURPRISES,
    SHRINK_BITS,
    SURPRISES,
)
from pixfold.codecs.turbo_dct.state import NEIGHBOUR, Plane, Workspace
from pixfold.kernels.alignment import aligned_zeros
from pixfold.parts import Component

NO_REPEATS = np.zeros(0, np.int32)  # free
_NO_SURPRISES, _NO_LENGTHS = np.zeros((0, SURPRISES), np.int16), np.zeros(0, np.uint8)  # free
_NO_COSTS = np.zeros(0, np.float32)  # free
_DEEP_DC = 2048  # free: a dequantised DC of 8-bit samples is at most half of this, before rounding.


def _in_pairs(weights: np.ndarray) -> np.ndarray:
    """(inputs, outputs) as the kernels read it: for each pair of inputs, each output's two weights."""
    result = aligned_zeros(weights.size, np.int16)
    result[:] = weights.reshape(len(weights) // 2, 2, -1).swapaxes(1, 2).reshape(-1)
    return result


def make_filters(edges: np.ndarray, surprises: np.ndarray) -> Any:
    """The record of a model's two fixed filters, from whole numbers in the shapes of FILTER_SHAPES."""
    filters = aligned_zeros(1, FILTERS)[0]
    filters["edges"], filters["surprises"] = _in_pairs(edges), _in_pairs(surprises)
    return filters


def is_deep(components: Sequence[Component]) -> bool:
    """Whether the picture seems to have 12 bits. A sample of its blocks decides, since only the size depends on it."""
    first = components[0]
    return int(np.abs(first.blocks[::4, ::4, 0].astype(np.int32)).max()) * int(first.steps[0]) > _DEEP_DC


def level_units(steps: np.ndarray, deep: bool) -> np.ndarray:
    """The level of a value of 1 at each position."""
    return np.maximum(steps, 1).astype(np.float32) * np.float32(0.25 if deep else 4)


def multipliers(steps: np.ndarray, deep: bool) -> np.ndarray:
    """See `Plane.multipliers`."""
    return (np.maximum(steps, 1) << (0 if deep else 2)).astype(np.int16)


@functools.cache
def _shrink_weights(down: int, across: int) -> np.ndarray:
    """The first levels of a block from those of the `down` x `across` blocks that it covers, by averaging samples."""
    factors = []
    for axis, count in enumerate((down, across)):
        sources = BASIS[FREQUENCIES[:PREDICTED_SURPRISES, axis]]
        targets = BASIS[FREQUENCIES[:SURPRISES, axis]].repeat(count, 1).reshape(SURPRISES, count, 8)
        factors.append(np.einsum("kx,lax->akl", sources, targets) // count + (1 << BASIS_BITS - 1) >> BASIS_BITS)
    shift = 2 * BASIS_BITS - SHRINK_BITS
    return _in_pairs((factors[0][:, None] * factors[1] + (1 << shift - 1) >> shift).reshape(-1, SURPRISES))


def planes_of(components: Sequence[Component], deep: bool, filters: Any, workspace: Workspace) -> Iterator[Plane]:
    """Each component's plane, without repeats. A plane must be walked before the next is asked for."""
    samplings = [(item.vertical, item.horizontal) for item in components]
    planes: list[Plane] = []
    for number, component in enumerate(components):
        rows, columns = component.blocks.shape[:2]
        count = rows * columns
        is_read_later = number > 0 and samplings[number + 1 : number + 2] == [samplings[number]]
        plane = Plane(
            values=np.ascontiguousarray(component.blocks).reshape(count, 64),
            rows=rows,
            columns=columns,
            multipliers=multipliers(component.steps, deep),
            dropped_bits=2 * deep,
            neighbours=aligned_zeros(rows + 1, NEIGHBOUR),
            distances=NO_REPEATS,
            lengths=np.empty(count, np.uint8),
            surprises=np.empty((count, SURPRISES), np.int16) if is_read_later else _NO_SURPRISES,
            costs=_NO_COSTS,
            is_later=number > 0,
            first_surprises=_NO_SURPRISES,
            first_lengths=_NO_LENGTHS,
            second_surprises=_NO_SURPRISES,
            second_lengths=_NO_LENGTHS,
        )
        if number > 0 and len((previous := planes[-1]).surprises):
            plane = plane._replace(
                first_surprises=previous.first_surprises,
                first_lengths=previous.first_lengths,
                second_surprises=previous.surprises,
                second_lengths=previous.lengths,
            )
        elif number > 0 and planes[0].rows % rows == planes[0].columns % columns == 0:
            plane = plane._replace(
                first_surprises=np.empty((count, SURPRISES), np.int16), first_lengths=np.empty(count, np.uint8)
            )
            weights = _shrink_weights(planes[0].rows // rows, planes[0].columns // columns)
            shrink(planes[0], plane, weights, filters, workspace.blocks, np.zeros((columns + 1, 32), np.int16))
        yield plane
        planes.append(plane)
