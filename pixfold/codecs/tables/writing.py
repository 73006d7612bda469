"""From planes of levels and their plans to the stream's last field."""

import numpy as np

from pixfold.codecs.lanes.plans import Plan
from pixfold.codecs.lanes.wavefront import LEFT_MARGIN, SLOPE
from pixfold.codecs.tables.bank import TOTAL
from pixfold.codecs.tables.cells import FIELDS, Grid, grid_of, line_cells
from pixfold.codecs.tables.encoding import note_plane, write_planes
from pixfold.codecs.tables.plans import MOST_PLAN_BYTES, PLANE
from pixfold.codecs.tables.work import take_work
from pixfold.kernels.simd_rows import DEALT
from pixfold.kernels.simd_wide import WIDE


def write(planes: list[np.ndarray], tops: list[int], plans: list[Plan], costs: list[np.ndarray] | None) -> bytes:
    """The plans, the states and the words. Each sample's bits are added to any `costs`."""
    if not planes:
        return b""
    work, grid, records = take_work(), grid_of(*planes[0].shape)[0], _records(plans, tops)
    modelled, size = [number for number, plan in enumerate(plans) if plan.modelled], int(grid["steps"]) * WIDE
    slots = 1 + max((back for plan in plans for back in plan.references), default=0)
    cells = work.reserve("cells", slots * FIELDS * int(grid["room"]) + line_cells(planes[0].shape[1]))
    notes = work.reserve("symbols", len(modelled) * size)[: len(modelled) * size].reshape(-1, size)
    for begun, number in enumerate(modelled):
        levels = np.ascontiguousarray(planes[number], np.uint8 if planes[number].itemsize == 1 else np.uint16)
        note_plane(levels, records, number, begun, cells, slots, notes[begun], grid, work.state)
    plan_words = len(plans) * MOST_PLAN_BYTES // 2
    words = work.reserve(
        "words", plan_words + 2 * len(modelled) * planes[0].size + 4 * WIDE
    )  # Two to a sample at most.
    words[:plan_words] = 0
    end, start = write_planes(records, notes.ravel(), words, size, work.state)
    stream = b"".join(part.astype("<u2", copy=False).data for part in (words[:end], words[start:]))
    for number, spent in zip(modelled, notes, strict=True) if costs else ():
        assert costs is not None
        costs[number] += _bits(spent, grid)
    work.release()
    return stream


def _records(plans: list[Plan], tops: list[int]) -> np.ndarray:
    records = np.zeros(len(plans), PLANE)
    fields = [
        (top, plan.mode, plan.value, plan.spread, plan.inherits, len(plan.references))
        for plan, top in zip(plans, tops, strict=True)
    ]
    records[["top", "mode", "value", "spread", "inherits", "reference_count"]] = fields
    records["references"] = [(*plan.references, 0, 0)[:2] for plan in plans]
    for own, plan in zip(records["coefficients"], plans, strict=True):
        side, _, taps = plan.coefficients.shape
        own[: side * side, :taps] = plan.coefficients.reshape(side * side, taps)
    return records


def _bits(spent: np.ndarray, grid: Grid) -> np.ndarray:
    """A plane's costs, from what `write_planes` leaves of its notes."""
    band, lane = np.divmod(np.arange(grid["rows"])[:, None], WIDE)
    steps = band * grid["period"] + SLOPE * lane + LEFT_MARGIN + np.arange(grid["columns"])
    own = spent.take(steps * WIDE + np.argsort(DEALT)[lane])
    return (own >> 16) + np.log2(TOTAL / (own & 0xFFFF))
