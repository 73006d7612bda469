"""Tile-compressed FITS images, as fpack writes them: a table with a row for each tile, and a heap of their streams."""

import functools
import itertools
import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pixfold.formats.labels import Label
from pixfold.formats.recipe import NotModelledError, SplitContext, check_pieces
from pixfold.formats.sites import Site
from pixfold.formats.steps.arrays import Reorder
from pixfold.formats.steps.base import ArrayStep, Flow, SizedStep, slabs
from pixfold.formats.steps.recast import Recast
from pixfold.formats.steps.streams import shortest_cycle
from pixfold.formats.steps.tiles import Axis, Cuts, Tiles, samples_in
from pixfold.formats.steps.weave import Placed, Span, contents
from pixfold.parts import Buffer
from pixfold.system.scratch import scratch_array

Cards = dict[bytes, bytes]
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_RICE, _GZIP, _SHUFFLED_GZIP = (b"RICE_1", b"RICE_ONE"), b"GZIP_1", b"GZIP_2"
_FORM = re.compile(rb"(\d{0,9})([LXBIJKAEDCMPQ])")
_FORM_BITS = dict(zip(b"LXBIJKAEDCMPQ", (8, 1, 8, 16, 32, 64, 8, 32, 64, 64, 128, 64, 128), strict=True))
_MAX_AXES, _MAX_FIELDS = 32, 999


class _Tiled(NamedTuple):
    """An image's tiles. Those that are coded by its method are listed in the file's order."""

    method: bytes
    shape: tuple[int, ...]
    dtype: np.dtype
    word_bytes: int
    block: int
    cuts: Cuts
    starts: np.ndarray
    ends: np.ndarray

    @property
    def spans(self) -> list[Span]:
        gaps = np.flatnonzero(self.starts[1:] != self.ends[:-1])
        edges = zip(self.starts[[0, *(gaps + 1)]].tolist(), self.ends[[*gaps, -1]].tolist(), strict=True)
        return [Span(start, end - start) for start, end in edges]


def tiled_site(data: Buffer, table: Span, cards: Cards, picture: Callable[[np.ndarray], ArrayStep]) -> Site:
    """The image in the table whose rows and heap lie at `table`. `picture` gives an array its meaning."""
    if (method := cards.get(b"ZCMPTYPE", b"")) not in (*_RICE, _GZIP, _SHUFFLED_GZIP):
        raise NotModelledError(f"tile-compressed images in {method.decode('latin-1')!a} are not modelled")
    try:
        shape, cuts = _geometry(cards)
        starts, ends = _streams(data, table, cards)
        names = {cards.get(b"ZNAME%d" % number): cards.get(b"ZVAL%d" % number, b"") for number in range(1, 10)}
        dtype = np.dtype(">i4" if is_quantised(cards) else _DTYPES[int(cards[b"ZBITPIX"])])
        word_bytes, block = int(names.get(b"BYTEPIX", 4)), int(names.get(b"BLOCKSIZE", 32))
    except (KeyError, ValueError):
        raise NotModelledError("the header of a tile-compressed image is not valid") from None
    if method in _RICE and dtype.itemsize > 4:
        raise NotModelledError("64-bit samples are not modelled in Rice tiles")
    if len(starts) != math.prod(count for count, _ in cuts.axes):
        raise NotModelledError("the tiles do not cover the image")
    order = np.flatnonzero(ends > starts)
    order = order[np.argsort(starts[order], kind="stable")]
    tiles, starts, ends = len(starts), starts[order], ends[order]
    coded = "Rice-coded" if method in _RICE else "coded as its header says"
    if not len(order) or (starts[1:] < ends[:-1]).any():
        raise NotModelledError(f"no tile is {coded}, or tiles overlap")
    cuts = cuts._replace(order=() if np.array_equal(order, np.arange(tiles)) else tuple(order.tolist()))
    tiled = _Tiled(method, shape, dtype, word_bytes, block, cuts, starts, ends)
    reason = f"{tiles - len(order):,} of an image's {tiles:,} tiles are not {coded}" * (len(order) < tiles)
    split = functools.partial(_split_rice if method in _RICE else _split_gzip, data, table, tiled, picture)
    return Site(Label(reason=reason), tiled.spans, split, shape)


def is_quantised(cards: Cards) -> bool:
    """Whether integers stand for an image's floats, by a scale and an offset that may be each tile's own."""
    if cards.get(b"ZIMAGE") != b"T" or not cards.get(b"ZBITPIX", b"").startswith(b"-"):
        return False
    columns = [value.upper() for key, value in cards.items() if key.startswith(b"TTYPE")]
    return b"ZSCALE" in cards or b"ZSCALE" in columns or cards.get(b"ZCMPTYPE") in _RICE


def _split_gzip(
    data: Buffer, table: Span, tiled: _Tiled, picture: Callable[[np.ndarray], ArrayStep], context: SplitContext
) -> Placed:
    """Each tile is a gzip file. In GZIP_2 it has its items' first bytes, then their second bytes and so on."""
    from pixfold.formats.gzip import whole_member
    from pixfold.formats.nested import deflated, unpacked

    shape, item_bytes, view = tiled.shape, tiled.dtype.itemsize, memoryview(data)
    context.admit(math.prod(shape), table.length)
    sizes = [item_bytes * samples_in(place) for place in tiled.cuts.places(shape)]
    shuffled = tiled.method == _SHUFFLED_GZIP and item_bytes > 1
    if shuffled and len(set(sizes)) > 1:
        raise NotModelledError("tiles of several sizes are not modelled in GZIP_2")
    streams = []
    for start, end, size in zip(tiled.starts.tolist(), tiled.ends.tolist(), sizes, strict=True):
        streams.append(whole_member(view, Span(start, end - start), context))
        if streams[-1].size != size:
            raise NotModelledError("a tile does not hold its samples")
    stored = np.frombuffer(unpacked(view, streams, context), np.uint8)
    items = stored.reshape(len(sizes), item_bytes, -1).swapaxes(1, 2) if shuffled else stored
    with context.budget.charged():
        array = scratch_array(shape, tiled.dtype)
    tiled.cuts.read(Flow(items[slab].tobytes() for slab in slabs(items.shape, 1, stored)), array)
    with context.budget.charged():
        source: SizedStep = Tiles(picture(array), tiled.cuts)
    return deflated(view, streams, Reorder(Recast(source, items.shape), (0, 2, 1)) if shuffled else source, context)


def _split_rice(
    data: Buffer, table: Span, tiled: _Tiled, picture: Callable[[np.ndarray], ArrayStep], context: SplitContext
) -> Placed:
    from pixfold.formats.codes.rice import Coding, RiceUnpacker

    _, shape, dtype, word_bytes, block, cuts, starts, ends = tiled
    coding = Coding(dtype.itemsize, word_bytes, block)
    context.admit(math.prod(shape), table.length)
    with context.budget.charged():
        array = scratch_array(shape, dtype)
    whole_rows = _in_c_order(cuts)
    places = itertools.islice(cuts.places(shape), _period(cuts, shape) if whole_rows else None)
    counts = list(map(samples_in, places))
    samples = array.size if whole_rows else sum(counts)
    unpacker = RiceUnpacker(coding, tuple(counts) if whole_rows else shortest_cycle(counts) or tuple(counts))
    flow = Flow(unpacker.unpack(data, starts, ends, samples))
    if whole_rows:
        for slab in slabs(shape, dtype.itemsize, array, data):
            array[slab] = flow.take(array[slab].nbytes).view(dtype).reshape(array[slab].shape)
    else:
        cuts.read(flow, array)
    with context.budget.charged():
        image = picture(array)
    source: SizedStep = image if whole_rows else Tiles(image, cuts)
    return Placed(unpacker.step(source), tiled.spans)


def _in_c_order(cuts: Cuts) -> bool:
    """Whether the tiles, one after another, are the array's bytes as they lie."""
    last_cut = max((axis for axis, (count, _) in enumerate(cuts.axes) if count > 1), default=0)
    return not cuts.order and all(length == 1 for _, length in cuts.axes[:last_cut])


def _period(cuts: Cuts, shape: tuple[int, ...]) -> int:
    """After how many tiles their sizes repeat, if they are in C order."""
    uneven = [count for (count, length), side in zip(cuts.axes, shape, strict=True) if side % length]
    return uneven[-1] if uneven else 1


def _geometry(cards: Cards) -> tuple[tuple[int, ...], Cuts]:
    if not 0 < (count := int(cards[b"ZNAXIS"])) <= _MAX_AXES:
        raise ValueError
    shape = tuple(int(cards[b"ZNAXIS%d" % axis]) for axis in range(count, 0, -1))
    tile = [int(cards.get(b"ZTILE%d" % axis, 1 if axis > 1 else shape[-1])) for axis in range(count, 0, -1)]
    if min(*shape, *tile) <= 0:
        raise ValueError
    return shape, Cuts(tuple(Axis(-(-side // step), min(step, side)) for side, step in zip(shape, tile, strict=True)))


def _streams(data: Buffer, table: Span, cards: Cards) -> tuple[np.ndarray, np.ndarray]:
    """Where each tile's stream starts and ends in the file."""
    row_bytes, rows, offset = int(cards[b"NAXIS1"]), int(cards[b"NAXIS2"]), 0
    for field in range(1, _MAX_FIELDS + 1):
        if not (form := _FORM.match(cards[b"TFORM%d" % field])):
            raise ValueError
        letter, width = form[2], -(-int(form[1] or 1) * _FORM_BITS[form[2][0]] // 8)
        if cards.get(b"TTYPE%d" % field, b"").upper() == b"COMPRESSED_DATA":
            break
        offset += width
    heap = int(cards.get(b"THEAP", row_bytes * rows))
    if (letter, width) not in ((b"P", 8), (b"Q", 16)) or not row_bytes * rows <= heap <= table.length:
        raise ValueError
    check_pieces(rows, "tiles")
    cells = np.frombuffer(next(contents(data, [table])), np.uint8, row_bytes * rows).reshape(rows, row_bytes)
    lengths, offsets = cells[:, offset : offset + width].copy().view(f">i{width // 2}").astype(np.int64).T
    room = table.length - heap
    if ((lengths < 0) | (lengths > room) | (offsets < 0) | (offsets > room - lengths)).any():
        raise NotModelledError("a tile lies outside its table's heap")
    return table.offset + heap + offsets, table.offset + heap + offsets + lengths
