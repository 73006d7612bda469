"""As in OpenEXR's Python module, a layer's R, G, B and A make one picture, and every other channel is one by itself."""

import functools
import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.errors import DamagedFileError, LimitError
from pixfold.formats.exr.layout import NONE, PIZ, RLE, Header, Level, block_spans, read_levels
from pixfold.formats.labels import Label, Stored
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.recipe import INVALID_LAYOUT, NotModelledError, Shared, Splice, SplitContext, Step, check_pieces
from pixfold.formats.steps.base import Flow
from pixfold.formats.steps.channels import Channel, ChannelRows, SharedImage
from pixfold.formats.steps.streams import Unpacker, shortest_cycle
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.formats.traits import Resolution, Traits
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import release_pages, scratch_array

_OTHER_COMPRESSIONS = dict(enumerate(("PXR24", "B44", "B44A", "DWAA", "DWAB", "HTJ2K", "HTJ2K"), PIZ + 1))
_REC_709 = 0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329  # The primaries and white of a file that states none.


class _Group(NamedTuple):
    name: str
    channels: list[str]


def split_exr(data: Buffer, context: SplitContext) -> Step:
    """A part or level that cannot be modelled stays plain, and the others are not affected."""
    placed, labels = [], []
    for header, level, offsets in read_levels(data):
        groups, reason = list(_groups(header)), ""
        try:
            steps, parts = _split_level(data, header, level, groups, offsets, context)
            placed += steps
        except (NotModelledError, LimitError, DamagedFileError) as error:
            reason = INVALID_LAYOUT if isinstance(error, DamagedFileError) else str(error)
            context.notes += [reason] * (reason not in context.notes)
        traits = functools.partial(_traits, header)
        for number, group in enumerate(groups):
            stored = () if reason else (Stored(parts[number]),)
            labels.append(Label(stored, reason, _name(header, level, group), group.name in ("RGB", "RGBA"), traits))
        check_pieces(len(labels), "pictures")
    context.labels += labels
    return weave(data, placed)


def _groups(header: Header) -> Iterator[_Group]:
    done: set[str] = set()
    for name, dtype in header.channels.items():
        if name in done:
            continue
        layer, dot, _ = name.rpartition(".")
        alike = [layer + dot + one for one in "RGBA" if header.channels.get(layer + dot + one) == dtype]
        if name in alike and alike[2:3] == [f"{layer}{dot}B"]:
            done.update(alike)
            yield _Group(layer or "RGBA"[: len(alike)], alike)
        else:
            yield _Group(name, [name])


def _name(header: Header, level: Level, group: _Group) -> str:
    part = "" if header.number is None else header.attributes.get(b"name", b"").decode(errors="replace") + "/"
    across, down = level.numbers
    size = f"/level {across}" + f",{down}" * (across != down) if across or down else ""
    return part + group.name + size


def _traits(header: Header) -> Traits:
    primaries, aspect = (header.attributes.get(name, b"") for name in (b"chromaticities", b"pixelAspectRatio"))
    if len(primaries) == 32 and not np.allclose(struct.unpack("<8f", primaries), _REC_709, atol=1e-3):
        return Traits(unwritable="its primaries")
    (ratio,) = struct.unpack("<f", aspect) if len(aspect) == 4 else (1,)
    return Traits(resolution=Resolution(1, ratio, absolute=False) if 1e-6 < ratio < 1e6 and ratio != 1 else None)


def _split_level(
    data: Buffer, header: Header, level: Level, groups: list[_Group], offsets: np.ndarray, context: SplitContext
) -> tuple[list[Placed], list[Shared]]:
    """The steps for its blocks, and the part of each group. A block that would not shrink is stored as it is."""
    if header.deep or header.subsampled:
        raise NotModelledError(f"{'deep' if header.deep else 'subsampled'} channels are not modelled")
    if header.compression in _OTHER_COMPRESSIONS:
        raise NotModelledError(f"{_OTHER_COMPRESSIONS[header.compression]} compression is not modelled")
    spans = block_spans(data, header, level, offsets)
    stored_bytes = sum(map(len, contents(data, spans)))
    images = [_room(header, level, group, stored_bytes, context) for group in groups]
    by_name = {
        name: Channel(image.samples, number)
        for group, image in zip(groups, images, strict=True)
        for number, name in enumerate(group.channels)
    }
    channels = tuple(by_name[name] for name in sorted(by_name, key=str.encode))
    sizes = [sum(rows.nbytes for rows in block) for block in ChannelRows(channels, level.rows, level.columns).blocks()]
    if any(
        span.length > size or (span.length < size and header.compression == NONE)
        for span, size in zip(spans, sizes, strict=True)
    ):
        raise NotModelledError("a block does not have the size that the header declares")
    placed = []
    for compression in dict.fromkeys((NONE, header.compression)):
        own = [at for at, span in enumerate(spans) if (span.length == sizes[at]) == (compression == NONE)]
        if own := sorted(own, key=spans.__getitem__):
            order = () if own == list(range(len(spans))) else tuple(own)
            rows = ChannelRows(channels, level.rows, level.columns, order, compression not in (NONE, PIZ))
            placed.append(_split_blocks(data, rows, compression, [spans[at] for at in own], [sizes[at] for at in own]))
    placed[0] = placed[0]._replace(step=Splice((*images, placed[0].step)))
    return placed, [image.samples for image in images]


def _room(header: Header, level: Level, group: _Group, stored_bytes: int, context: SplitContext) -> SharedImage:
    count = len(group.channels)
    shape = (level.height, level.width) + (count,) * (count > 1)
    context.admit(math.prod(shape), stored_bytes)
    with context.budget.charged():
        part = Shared(Samples(scratch_array(shape, header.channels[group.channels[0]]), "YXC"[: len(shape)]))
    return SharedImage(
        part, Colour.RGB if count > 1 else Colour.GREY, Alpha.PREMULTIPLIED if count == 4 else Alpha.NONE
    )


def _split_blocks(data: Buffer, rows: ChannelRows, compression: int, spans: list[Span], sizes: list[int]) -> Placed:
    unpacker = None if compression == NONE else _unpacker(compression, rows)

    def plain() -> Iterator[Buffer]:
        for stream, size in zip(contents(data, spans), sizes, strict=True):
            yield unpacker.unpack(stream, size).data if unpacker else stream
            release_pages(data)

    rows.read(Flow(plain()))
    return Placed(unpacker.step(rows, shortest_cycle(sizes)) if unpacker else rows, spans)


def _unpacker(compression: int, rows: ChannelRows) -> Unpacker:
    if compression == PIZ:
        from pixfold.formats.codes.piz import PizUnpacker

        return PizUnpacker(rows)
    if compression == RLE:
        from pixfold.formats.steps.run_lengths import Headers, RunLengthUnpacker

        return RunLengthUnpacker(Headers.OPENEXR)
    from pixfold.formats.deflate.step import DeflateUnpacker

    return DeflateUnpacker()
