"""The memory in which a tile's planes are coded one after another, each with the planes that it refers to."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from pixfold.codecs.fold.counts import LINE
from pixfold.codecs.fold.settings import Settings
from pixfold.codecs.fold.surface import copy_plane, set_geometry
from pixfold.codecs.fold.trends import trends_size
from pixfold.codecs.fold.workspace import FIRST, MATCH_ORDERS, OWN, WEST, WORK, Learner, Surfaces, new_record
from pixfold.entropy.range_coder import Coder
from pixfold.runtime.scratch import aligned_zeros
from pixfold.runtime.simd import LANES

Walk: TypeAlias = Callable[[Any, Surfaces, Learner, Coder], None]

EMPTY_SLOT = 0  # Stays zero, and stands in for a missing reference.


class Canvas:
    """Room for `slots` planes of one size, numbered from 1. The counts last from plane to plane."""

    def __init__(self, settings: Settings, shape: tuple[int, int], slots: int, planes: int, with_costs: bool) -> None:
        self.settings, self.work = settings, new_record(WORK)
        work, area = self.work, shape[0] * shape[1]
        settings.describe_network(work)
        set_geometry(work, *shape, settings.slope)
        self.size = size = int(work["size"])
        work["line_bits"] = line_bits = min(settings.line_bits, max(8, (area * planes).bit_length() - 1))
        work["match_bits"] = match_bits = min(settings.line_bits + 3, area.bit_length() + 1)
        fit_size = max(role.fit_starts[-1] for role in settings.roles) * -(-shape[0] // LANES)
        self.surfaces = Surfaces(
            values=aligned_zeros((slots + 1) * size, np.uint16),
            errors=aligned_zeros((slots + 1) * size, np.float32),
            links=aligned_zeros((slots + 1) * size, np.int32),
            cells=aligned_zeros(size, np.int32),
            truth=aligned_zeros(size, np.uint16),
            costs=np.zeros(size * with_costs, np.float32),
            recent=aligned_zeros((MATCH_ORDERS << match_bits) + 1, np.int32),
            fits=aligned_zeros(fit_size, np.float32),
            trends=aligned_zeros(trends_size(*shape), np.float32),
            lines=aligned_zeros(max(len(role.contexts) for role in settings.roles) * LINE << line_bits, np.int32),
        )
        self._role = -1

    def begin(self, slot: int, references: Sequence[int], top: int, salt: int, truth: np.ndarray | None) -> None:
        """Get ready to walk a plane of values from 0 to `top`. Planes with one `salt` share their counts."""
        work, surfaces = self.work, self.surfaces
        if len(references) != self._role:
            self._role = len(references)
            self.settings.describe_role(work, self._role)
        first, second = (*references, EMPTY_SLOT, EMPTY_SLOT)[:2]
        work["window_start"] = np.array([slot, first, second, first, second]) * self.size
        work["top"], work["depth"], work["salt"] = top, top.bit_length(), salt * 0x3C6EF372 % (1 << 31)
        work["time"], work["coded"], work["filled"], work["relative"] = -1, 0, 0, 0
        for planes in (surfaces.values, surfaces.errors, surfaces.links):
            self._slot(planes, slot)[:] = 0
        for state in (surfaces.cells, surfaces.recent, surfaces.fits, surfaces.trends):
            state[:] = 0
        surfaces.costs[:] = 1
        if truth is not None:
            copy_plane(work, np.array(truth, np.uint16, order="C"), surfaces.truth, True)

    def make_relative(self) -> None:
        """Count the plane's values from its first reference's or, if it has none, from their western neighbours'."""
        work = self.work
        work["relative"] = 1
        if not work["references"]:
            work["window_start"][FIRST] = work["window_start"][OWN]
            work["tap_time"][FIRST], work["tap_row"][FIRST] = work["tap_time"][OWN, WEST], 0
            self._role = -1

    def plane(self, slot: int) -> np.ndarray:
        """The values in a slot, in rows."""
        return self._in_rows(self._slot(self.surfaces.values, slot))

    def bits(self) -> np.ndarray:
        """What each sample of the last plane cost."""
        chances = np.maximum(self.surfaces.costs, np.finfo(np.float32).tiny)
        return self._in_rows(np.rint(np.log2(chances) * -512).astype(np.uint16)) / np.float32(512)

    def _in_rows(self, surface: np.ndarray) -> np.ndarray:
        plane = np.empty((self.work["rows"], self.work["columns"]), np.uint16)
        copy_plane(self.work, plane, surface, False)
        return plane

    def _slot(self, planes: np.ndarray, slot: int) -> np.ndarray:
        return planes[slot * self.size : (slot + 1) * self.size]
