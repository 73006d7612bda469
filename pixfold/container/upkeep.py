"""Work on a finished .pxf file: checking it without decoding, repairing it, and changing its codecs or parity."""

import dataclasses
import functools
import io
import itertools
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, cast

from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.registry import SMALLEST, CodecEntry, is_quicker, levels_of
from pixfold.codecs.stored import tile_check
from pixfold.container.coding import Coding, Kept, PartCoder, described, stream_jobs
from pixfold.container.digests import measure
from pixfold.container.header import VERSION, Content
from pixfold.container.layouts import SampleLayout
from pixfold.container.parity import PayloadFile, write_enveloped
from pixfold.container.reader import Reader
from pixfold.container.tiles import Stream, write_container
from pixfold.errors import DamagedFileError
from pixfold.onnx.store import shipped_model
from pixfold.parts import Buffer
from pixfold.system.workers import run_in_order

REPAIRABLE = "it is damaged, but its parity can mend it; run pixfold repair on it"


def check_readable(reader: Reader) -> None:
    """Raise unless every byte passes its checksum, after mending. This decodes nothing."""
    if reader.header.content == Content.STORED:  # It has no tiles, and so no CRCs.
        for _ in reader.restore():
            pass
    else:
        reader.check_tiles()


def check_intact(reader: Reader) -> None:
    """Raise if any byte differs from what was written, even one that could be mended."""
    check_readable(reader)
    if reader.payload.damaged:
        raise DamagedFileError(REPAIRABLE)


def write_repaired(reader: Reader, file: BinaryIO) -> None:
    """Write a file with parity as it was before the damage."""
    assert reader.payload.envelope
    write_enveloped(file, reader.payload.data, reader.payload.envelope.geometry)


def same_payload(one: Reader, other: Reader) -> bool:
    """Whether two files differ at most in their parity."""
    return measure(one.payload.data.chunks()) == measure(other.payload.data.chunks())


def new_codecs(reader: Reader, choice: CodecChoice, only_named: bool) -> dict[int, Any]:
    """The codec for each part, by its number, that this choice would change. One on an embedded model stays."""
    entries, embedded = reader.header.parts, reader.embedded_models
    codecs = choice.for_parts([entry.layout.placeholder() for entry in entries])
    return {
        number: codec
        for number, (entry, codec) in enumerate(zip(entries, codecs, strict=True))
        if entry.codec.model_id not in embedded
        and codec.entry not in (entry.codec, *entry.codec.inner)
        and (choice.is_named(codec) or not only_named)
    }


def recoded(
    reader: Reader, codecs: dict[int, Any], choice: CodecChoice, level: str | None
) -> tuple[list[Coding], bool]:
    """How to write each part, with these coded anew, tile for tile. None at all if that would change nothing.

    A part grows only if `level`, which the user has named, is quicker than the one that wrote it. Also returns
    whether a part keeps its codec for that reason.
    """
    if not codecs:
        return [], False
    old, new = _as_they_are(reader), {}
    for number, coding in enumerate(old):
        if number in codecs:
            if isinstance(layout := coding.layout, SampleLayout):
                codecs[number].check(layout.tile_dtype)
            new[number] = Coding(coding.part, layout, [codecs[number]])
    coder = PartCoder(choice, reader.threads)
    coder.choose(list(new.values()))
    coder.finish(list(new.values()))
    others = {number for number, coding in new.items() if coding.entries[0] != old[number].entries[0]}
    hastened = {number for number in others if level and is_quicker(level, _level_of(old[number].entries[0]))}
    changed = {n: coding for n, coding in new.items() if n in hastened or coding.exact_size < old[n].exact_size}
    codings = [changed.get(number, coding) for number, coding in enumerate(old)] if changed else []
    if codings and (hastened or _shrinks(reader, codings)):
        return codings, bool(others - changed.keys())
    return [], bool(others)


def _level_of(entry: CodecEntry) -> str:
    """The quickest level that has this codec and model. Any other codec counts as the slowest."""
    if entry.inner:
        return _level_of(entry.inner[-1])
    levels = levels_of(entry.family).items()
    return next((level for level, model in levels if not model or shipped_model(model).id == entry.model_id), SMALLEST)


def _shrinks(reader: Reader, codings: list[Coding]) -> bool:
    """The header and the tiles' checks can outweigh what the streams save."""
    counter = _Counter()
    write_recoded(reader, codings, 0, cast(BinaryIO, counter))
    return counter.size < len(reader.payload.data)


class _Counter(io.RawIOBase):
    size = 0

    def write(self, data: Buffer) -> int:  # type: ignore[override]
        self.size += len(data)
        return len(data)


def _as_they_are(reader: Reader) -> list[Coding]:
    """The parts, decoded, over the streams that they have."""

    def stream(coding: Coding, first: int, number: int) -> Stream:
        found = reader.stream(first + number)
        return found if reader.checks_tiles else found._replace(check=tile_check(coding.tiles[number].cut()))

    codings = []
    for number, (entry, part) in enumerate(zip(reader.header.parts, reader.decoded_parts(), strict=True)):
        coding, first = Coding(part, entry.layout, []), reader.header.first_tile(number)
        used = dict.fromkeys([entry.codec, *(reader.frames.codec(first + at) for at in range(len(coding.tiles)))])
        coding.kept = Kept(list(filter(None, used)), functools.partial(stream, coding, first))
        codings.append(coding)
    places = [(coding, number) for coding in codings for number in range(len(coding.tiles))]
    for tile, original in reader.header.copies:
        places[tile][0].copies[places[tile][1]] = places[original]
    return codings


def _streams_of_bytes(reader: Reader) -> Iterator[Stream]:
    """Those of the embedded models and the plain bytes, with the checks that version 1 lacks."""
    tiles = itertools.chain.from_iterable(map(reader.plain_tiles, range(len(reader.header.model_sizes) + 1)))
    return (reader.stream(number)._replace(check=zlib.crc32(data)) for number, data in enumerate(tiles))


def write_recoded(reader: Reader, codings: list[Coding], parity: float, file: BinaryIO) -> None:
    """Write the same file with its parts coded so, if there are codings. The recipe and all else are copied."""
    room = PayloadFile(file) if parity else None
    target = cast(BinaryIO, room or file)
    if codings:
        header = described(dataclasses.replace(reader.header, version=VERSION), codings)
        streams = run_in_order(stream_jobs(codings, header), reader.tile_count, reader.threads)
        write_container(header, itertools.chain(_streams_of_bytes(reader), streams), target)
    else:
        target.writelines(reader.payload.data.chunks())
    if room:
        room.seal(parity)
    file.flush()
