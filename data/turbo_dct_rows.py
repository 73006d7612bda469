"""The rows and traits that the turbo-dct codec's own kernels give the blocks of a picture."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from data.source import Batch
from pixfold.codecs.turbo_dct import layout
from pixfold.codecs.turbo_dct.block_features import close_blocks, copy_values, open_blocks
from pixfold.codecs.turbo_dct.layout import Filters
from pixfold.codecs.turbo_dct.loop import group_count, group_rows
from pixfold.codecs.turbo_dct.network import BYTE_ZERO, trait_input
from pixfold.codecs.turbo_dct.planes import is_deep, level_units, planes_of
from pixfold.codecs.turbo_dct.state import Plane, Workspace, new_workspace
from pixfold.kernels.arrays import Int8s2D, Int16s2D, Int64s
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import LANES, lane
from pixfold.kernels.simd_shorts import SHORT_LANES, load_shorts, store_shorts
from pixfold.parts import Coefficients

_FIELDS = {
    "rows": (np.int16, (layout.ROW,)),
    "traits": (np.int8, (len(layout.TRAITS),)),
    "values": (np.int16, (64,)),
    "units": (np.float32, (64,)),
    "step_inputs": (np.int8, (64, layout.STEP_INPUTS)),
    "lengths": (np.int64, ()),
}


def new_fields(count: int) -> Batch:
    """The fields of `models.turbo_dct.Blocks`, as zeros."""
    return {name: np.zeros((count, *shape), dtype) for name, (dtype, shape) in _FIELDS.items()}


def described_planes(part: Coefficients, filters: Any, samples: list[np.ndarray] | None = None) -> Iterator[Batch]:
    """For each component, the fields of its sample of blocks, or of all."""
    deep, workspace = is_deep(part.components), new_workspace()
    for number, plane in enumerate(planes_of(part.components, deep, filters, workspace)):
        chosen = np.arange(len(plane.values)) if samples is None else samples[number]
        places, fields = np.full(len(plane.values), -1, np.int64), new_fields(len(chosen))
        places[chosen] = np.arange(len(chosen))
        _describe(plane, filters, workspace, places, fields["rows"], fields["traits"])
        units = level_units(part.components[number].steps, deep)
        fields["values"][:], fields["lengths"][:] = plane.values[chosen], plane.lengths[chosen]
        fields["units"][:], fields["step_inputs"][:] = units, layout.step_inputs(units)
        yield fields


@kernel
def _describe(
    plane: Plane, filters: Filters, workspace: Workspace, places: Int64s, rows: Int16s2D, traits: Int8s2D
) -> None:
    """Walk the plane without coding it. A block whose place is not negative leaves its row and traits there."""
    for wave in range(plane.rows + plane.columns - 1):
        for piece in range(group_count(plane, wave) - 1, -1, -1):
            top, size = group_rows(plane, wave, piece)
            corner = top * plane.columns + wave - top
            open_blocks(plane, workspace, wave, top, size)
            for index in range(size):
                copy_values(plane.values[corner + index * (plane.columns - 1)], workspace.blocks[index].values)
            close_blocks(plane, workspace, filters, wave, top, size)
            for slot in range(size):
                place = places[corner + slot * (plane.columns - 1)]
                if place < 0:
                    continue
                for at in range(0, rows.shape[1], SHORT_LANES):
                    store_shorts(rows, (place, at), load_shorts(workspace.blocks[slot].items, at))
                for trait in range(traits.shape[1]):
                    byte = lane(trait_input(workspace, trait, slot - slot % LANES), slot % LANES)
                    traits[place, trait] = min(max(byte, 0), 255) - BYTE_ZERO
