"""Undo JPEG 2000 streams: find their samples, and all that the step needs besides."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from pixfold.formats.jpeg2000.blocks import decode_blocks
from pixfold.formats.jpeg2000.boxes import read_boxes
from pixfold.formats.jpeg2000.codestream import Codestream, Tile
from pixfold.formats.jpeg2000.markers import LOSSY, Size, check, read_size
from pixfold.formats.jpeg2000.step import WHOLE, Frame, Jpeg2000, tail_lengths, tail_places
from pixfold.formats.jpeg2000.tiles import Batch, Planes, components_of, item_type, on_threads, thread_shares
from pixfold.formats.steps.base import SizedStep
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

# Lossless writers such as OpenJPEG 2.0 drop last passes that change nothing: often a cleanup pass, and seldom more.
# A stream is lossy once more is missing in over this share of its coefficients so far, and a few.
_MOST_UNFINISHED, _FEW = 0.25, 256


class Jpeg2000Unpacker:
    """Takes bare codestreams and JP2 files that are `columns` wide."""

    def __init__(self, columns: int, item_bytes: int) -> None:
        self._columns, self._item_bytes = columns, item_bytes
        self._frames: list[Frame] = []

    def unpack(self, stream: Buffer, size: int) -> np.ndarray:
        boxes = read_boxes(stream)
        own = read_size(stream, boxes.codestream.offset)
        dtype = item_type(own, self._item_bytes)
        fits = own.shape[1] == self._columns and own.samples * self._item_bytes == size
        check(fits, "a JPEG 2000 stream is not of the size that the file declares")
        plain = not boxes.palette(own) and not boxes.is_reversed(own)
        check(plain, "JPEG 2000 with a palette or its channels in another order is not modelled in a frame or tile")
        picture = scratch_array(own.shape, dtype)
        self._frames.append(undo(stream, boxes.codestream.offset, components_of(picture)))
        return picture.reshape(-1).view(np.uint8)

    def step(self, source: SizedStep, sizes: tuple[int, ...]) -> Jpeg2000:
        return Jpeg2000(source, sizes, self._item_bytes, tuple(self._frames))


def undo(stream: Buffer, start: int, components: list[np.ndarray]) -> Frame:
    """Fill in the samples of the codestream that starts here."""
    view = memoryview(stream)
    codestream = Codestream(view, start, len(view))
    tile_threads, block_threads = thread_shares(codestream.size)
    undo_tile = functools.partial(_undo_tile, view, codestream.size, components, block_threads)
    endings, tails = bytearray(), bytearray()
    for batches in on_threads(undo_tile, _lossless(codestream.tiles()), tile_threads):
        for own_endings, own_tails in batches:
            endings += own_endings
            tails += own_tails
    skeleton = bytearray()
    for first, end in codestream.gaps():
        skeleton += view[first:end]
    frame = Frame(len(view), start, skeleton, endings, tails)
    check(frame.is_in_proportion(codestream.size.samples))
    return frame


def _lossless(tiles: Iterator[Tile]) -> Iterator[Tile]:
    unfinished = coefficients = 0
    for tile in tiles:
        for block in tile.blocks:
            count = math.prod(block.area.shape)
            coefficients += count
            unfinished += count * (block.passes < 3 * block.planes - 3)
        check(unfinished <= _MOST_UNFINISHED * coefficients + _FEW, LOSSY)
        yield tile


def _undo_tile(
    view: memoryview, size: Size, components: list[np.ndarray], threads: int, tile: Tile
) -> list[tuple[bytes, bytes]]:
    planes = Planes(size, tile, components, threads)
    ends = list(on_threads(functools.partial(_undo_batch, view, planes), planes.batches(), threads))
    planes.synthesise()
    return ends


def _undo_batch(view: memoryview, planes: Planes, batch: Batch) -> tuple[bytes, bytes]:
    """Decode some blocks, and return their endings and tails."""
    data = b"".join(view[start:end] for start, end in batch.pieces())
    release_pages(view)
    misses = decode_blocks(batch.table, planes.coefficients, batch.edges, data)
    check(misses is not None)
    assert misses is not None
    usual = int(misses.sum(0).argmin())  # Where both endings fit, the writer's usual one compresses better.
    ways = usual ^ (misses[:, 1 - usual] < misses[:, usual])
    endings = (2 * np.minimum(misses.min(1), WHOLE) + ways).astype(np.uint8)
    places = tail_places(batch.edges, tail_lengths(endings, np.diff(batch.edges)))
    return endings.tobytes(), np.frombuffer(data, np.uint8)[places].tobytes()
