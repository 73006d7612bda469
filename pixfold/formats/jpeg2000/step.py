"""The steps that write JPEG 2000 streams again from their samples.

Frozen: part of the file format.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.formats.jpeg2000.blocks import encode_blocks
from pixfold.formats.jpeg2000.codestream import Codestream, Tile
from pixfold.formats.jpeg2000.markers import Size
from pixfold.formats.jpeg2000.tiles import Batch, Planes, components_of, item_type, on_threads, thread_shares
from pixfold.formats.recipe import NotModelledError, Plain, Step
from pixfold.formats.steps.base import ArrayStep, Flow, require
from pixfold.formats.steps.streams import Streams
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

WHOLE = 127  # frozen: a tail of this length stands for all of its segment.
MOST_BYTES_A_SAMPLE = 16  # frozen


class Frame(NamedTuple):
    """All that a stream holds beyond its samples."""

    length: int
    start: int  # Of the codestream, after any boxes.
    skeleton: Buffer
    endings: Buffer  # For each segment: twice the length of its tail, plus 1 if it ends in the predictable way.
    tails: Buffer  # The last bytes of segments, where they are not those that we write.

    def is_in_proportion(self, samples: int) -> bool:
        """Whether what it holds can account for its length."""
        written = MOST_BYTES_A_SAMPLE * samples + 8 * len(self.endings)
        return 0 <= self.length - len(self.skeleton) <= written + len(self.tails)


def tail_lengths(endings: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The number of stored bytes in segments of these lengths."""
    return np.where(endings >> 1 == WHOLE, lengths, endings >> 1)


def tail_places(edges: np.ndarray, tails: np.ndarray) -> np.ndarray:
    """The place of each stored byte, in segments with these edges."""
    return np.arange(tails.sum()) + np.repeat(edges[1:] - np.cumsum(tails), tails)


@dataclass(frozen=True)
class Jpeg2000(Streams):
    """A whole stream for each stretch of the source, which holds its samples with channels last."""

    ID = 26
    item_bytes: int
    frames: tuple[Frame, ...]

    def streams(self) -> Iterator[Iterator[Buffer]]:
        frames = iter(self.frames)
        for stretch in self.stretches():
            frame = next(frames, None)
            require(frame, "numbers of JPEG 2000 streams")
            assert frame
            yield _written(frame, functools.partial(self._components, stretch))
        require(next(frames, None) is None, "numbers of JPEG 2000 streams")

    def _components(self, stretch: np.ndarray, size: Size) -> list[np.ndarray]:
        dtype = item_type(size, self.item_bytes)
        require(size.samples * self.item_bytes == len(stretch), "JPEG 2000 sizes")
        return components_of(stretch.view(dtype).reshape(size.shape))


@dataclass(frozen=True)
class Jpeg2000Components(Step):
    """One stream whose components differ in size or sign, and so are each an array."""

    ID = 27
    components: tuple[ArrayStep, ...]
    frame: Frame

    def join(self) -> Iterator[Buffer]:
        return _written(self.frame, self._arrays)

    def _arrays(self, size: Size) -> list[np.ndarray]:
        require([step.shape for step in self.components] == size.component_shapes, "JPEG 2000 sizes")
        require(all(step.dtype.kind in "iu" and step.dtype.itemsize <= 4 for step in self.components), "samples")
        return [step.array() for step in self.components]


def _written(frame: Frame, components: Callable[[Size], list[np.ndarray]]) -> Iterator[Buffer]:
    try:
        return Plain(_Writer(frame, components).write().data).join()
    except NotModelledError as error:
        raise DamagedFileError("the recipe has an impossible JPEG 2000 skeleton") from error


class _Writer:
    def __init__(self, frame: Frame, components: Callable[[Size], list[np.ndarray]]) -> None:
        self._frame, self._codestream = frame, Codestream(frame.skeleton, frame.start, frame.length)
        size = self._codestream.size
        self._components = components(size)
        require(frame.is_in_proportion(size.samples), "JPEG 2000 sizes")
        self._stream = scratch_array((frame.length,), np.uint8)
        self._endings, self._tails = Flow([frame.endings]), Flow([frame.tails])
        self._tile_threads, self._block_threads = thread_shares(size)

    def write(self) -> np.ndarray:
        for _ in on_threads(self._write_tile, map(self._with_ends, self._codestream.tiles()), self._tile_threads):
            release_pages(self._stream)
        skeleton, stream, used = memoryview(self._frame.skeleton), self._stream.data, 0
        for start, end in self._codestream.gaps():
            require(used + end - start <= len(skeleton), "JPEG 2000 sizes")
            stream[start:end], used = skeleton[used : used + end - start], used + end - start
        require(self._endings.ended and self._tails.ended, "JPEG 2000 endings")
        return self._stream

    def _with_ends(self, tile: Tile) -> tuple[Tile, Flow, Flow]:
        """Take a tile's share of the endings and tails, which only one thread can do."""
        lengths = np.array([length for block in tile.blocks for length in block.segments], np.int64)
        endings = self._endings.take(len(lengths))
        tails = tail_lengths(endings, lengths)
        require((tails <= lengths).all(), "JPEG 2000 endings")
        return tile, Flow([endings.data]), Flow(list(self._tails.exactly(int(tails.sum()))))

    def _write_tile(self, work: tuple[Tile, Flow, Flow]) -> None:
        tile, all_endings, all_tails = work
        planes = Planes(self._codestream.size, tile, self._components, self._block_threads)
        planes.analyse()

        def with_ends(batch: Batch) -> tuple[Batch, np.ndarray, np.ndarray, np.ndarray]:
            endings = all_endings.take(len(batch.edges) - 1)
            places = tail_places(batch.edges, tail_lengths(endings, np.diff(batch.edges)))
            return batch, endings, places, all_tails.take(len(places))

        write = functools.partial(self._write_batch, planes)
        for _ in on_threads(write, map(with_ends, planes.batches()), self._block_threads):
            release_pages(self._stream)

    def _write_batch(self, planes: Planes, work: tuple[Batch, np.ndarray, np.ndarray, np.ndarray]) -> None:
        batch, endings, places, tails = work
        segments = encode_blocks(batch.table, planes.coefficients, batch.edges, endings & 1)
        segments[places] = tails
        stream, written, used = self._stream.data, segments.data, 0
        for start, end in batch.pieces():
            stream[start:end], used = written[used : used + end - start], used + end - start
