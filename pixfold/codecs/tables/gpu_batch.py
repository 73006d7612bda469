"""The planes fields of many tiles in a few flat arrays, with all that a GPU needs to decode them."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pixfold.codecs.lanes.plans import Mode
from pixfold.codecs.tables.bank import TABLES, need_slots
from pixfold.codecs.tables.cells import GRID, Grid
from pixfold.codecs.tables.codec import Field
from pixfold.codecs.tables.decoding import SPARE_WORDS
from pixfold.codecs.tables.model import MODEL, Models, set_predictor, set_scale, set_tables
from pixfold.codecs.tables.plans import PLANE, Planes
from pixfold.codecs.tables.work import State, Work, take_work
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import kernel

# `position` and `end` are in the batch's words, `cell` in its cells, and `byte` in its samples.
_PLACES = "position", "end", "first_plane", "end_plane", "cell", "byte", "itemsize"
TILE = np.dtype([*GRID.descr, *((name, np.int64) for name in _PLACES)], align=True)
_CACHE_LINE = 64  # In cells.


class Batch(NamedTuple):
    tiles: np.ndarray
    planes: np.ndarray
    models: np.ndarray
    words: np.ndarray
    cell_count: int
    byte_count: int


def batch_of(fields: Sequence[Field]) -> Batch:
    """Read the fields' plans. Their samples will lie end to end."""
    plane_count, work = sum(len(field.planes) for field in fields), take_work()
    planes, models, tiles = np.zeros(plane_count + 1, PLANE), np.zeros(plane_count + 1, MODEL), []
    words = np.empty(sum(field.word_count for field in fields), np.uint16)
    word = plane = cell = byte = 0
    for field in fields:
        own, end, grid = slice(plane, plane + len(field.planes)), word + field.word_count, field.shape.grid
        slots = field.read_plans(words[word:end], planes[own], work.state)
        _set_models(planes[own], models[own], slots, grid)
        places = word + work.state["position"], end - SPARE_WORDS, plane, own.stop, cell, byte, field.planes.itemsize
        tiles.append((*grid.item(), *places))
        cell += -(-slots * field.shape.plane_cells // _CACHE_LINE) * _CACHE_LINE
        word, plane, byte = end, own.stop, byte + field.planes.nbytes
    work.release()
    return Batch(np.array(tiles, TILE), planes, models, words, cell, byte)


@functools.cache
def all_slots() -> np.ndarray:
    """The whole bank, ready for decoding."""
    _fill_bank(state := Work().state)
    return np.array(state["bank"]["slots"])


@kernel
def _fill_bank(state: State) -> None:
    for table in range(TABLES):
        need_slots(state.bank, table)


@kernel
def _set_models(planes: Planes, models: Models, slots: int, grid: Grid) -> None:
    begun = int64(0)
    for number in range(len(planes)):
        if planes[number].mode <= Mode.PHASED:
            set_predictor(models[number], planes[number], grid, begun, slots)
            set_scale(models[number], planes[number], grid)
            set_tables(models[number], planes[number])
            begun += 1
