"""Version 3 of the container: each tile's codec, and the checks on what it decodes to."""

import dataclasses
import itertools
import sys
import types
import zlib

import numpy as np
import pytest

import pixfold
from fuzz.forge import open_array, open_file, open_packed
from fuzz.seeds import picture, saved
from pixfold.codecs.base import SampleCodec
from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.plain import PlainCodec
from pixfold.codecs.registry import FAMILIES, CodecEntry, Family
from pixfold.container.header import PLAIN, _remembered_rest, read_header
from pixfold.container.reader import Reader
from pixfold.varint import ByteReader
from tests.golden.check import FOLDER

STACK = np.arange(3 * 16 * 16, dtype=np.uint16).reshape(3, 16, 16) // 5
SLICES = {"codec": "plain", "chunks": (1, 16, 16)}


def tile_codecs(blob):
    reader = Reader(blob)
    return [reader.stream(number).codec for number in range(reader.header.first_tile(0), reader.tile_count)]


def test_the_frames_are_those_of_the_specification():
    blob = (FOLDER / "layout-codecs.pxf").read_bytes()
    header, length = read_header(blob)
    fields, numbers = ByteReader(blob, length), []
    for place, tile in enumerate(pixfold.decode(blob)):
        key = zlib.crc32(place.to_bytes(8, "little"), int.from_bytes(blob[length - 4 : length], "little"))
        start, (size, number) = fields.position, divmod(fields.varint(), len(header.codecs) + 2)
        assert int.from_bytes(fields.take(4), "little") == zlib.crc32(tile.tobytes()) ^ key
        front, check = blob[start : fields.position], int.from_bytes(fields.take(4), "little")
        assert check == zlib.crc32(front + fields.take(size), key)
        numbers.append(number)
    assert numbers == [2, 3, 4, 1, 0]
    assert [codec.family for codec in header.codecs] == ["turbo", "fold", "fold"] and len(set(header.codecs)) == 3


def test_each_tile_takes_the_codec_that_suits_it_whatever_the_threads():
    random = np.random.default_rng(0)
    smooth = random.normal(size=(3, 64, 64)).cumsum(1).cumsum(2).astype(np.int32)
    repeats = np.stack([np.resize(random.integers(1 << 30, size=301, dtype=np.int32), (64, 64)) for _ in range(3)])
    array, options = np.concatenate([smooth, repeats])[[0, 1, 3, 4, 2, 5]], {"level": "turbo", "chunks": (1, 64, 64)}
    (blob,) = {pixfold.encode(array, threads=threads, **options) for threads in (1, 3)}
    smoothly = "tables"  # On tiles this small it beats turbo, which tries it.
    assert [codec.family for codec in tile_codecs(blob)] == [smoothly, smoothly, "plain", "plain", smoothly, "plain"]
    assert np.array_equal(pixfold.decode(blob), array)


def test_a_decoder_that_gets_one_sample_wrong_is_caught_by_every_read(monkeypatch):
    blob, decode = pixfold.encode(STACK, **SLICES), PlainCodec.decode

    def faulty(self, stream, tile):
        decode(self, stream, tile)
        tile[0, 0, 3, 3] ^= 1

    monkeypatch.setattr(PlainCodec, "decode", faulty)
    for read in pixfold.decode, lambda blob: pixfold.decode(blob, region=1), lambda blob: pixfold.open(blob)[2, 0]:
        with pytest.raises(pixfold.DamagedFileError, match="does not decode to what was written"):
            read(blob)
    assert pixfold.verify_file(blob, quick=True) == pixfold.info(blob)


def test_a_frame_passes_only_at_its_own_place_in_its_own_file():
    noise = np.random.default_rng(0).integers(0, 256, (3, 16, 16), np.uint8)
    blob, other = (pixfold.encode(array, **SLICES) for array in (noise, ~noise))
    start = read_header(blob)[1]
    size = (len(blob) - start) // 3
    for frame in blob[start + size :][:size], other[start:][:size]:
        with pytest.raises(pixfold.DamagedFileError, match="tile 1 of 3"):
            pixfold.decode(blob[:start] + frame + blob[start + size :], region=0)


@pytest.mark.parametrize("first_version", [False, True])
@pytest.mark.parametrize("slices", [[0, 1], [0, 1, 2], [0, 1, 2, 0, 1]])
def test_no_run_of_zeros_passes_for_a_tile(first_version, slices):
    """`fold` decodes an empty stream, whose CRC is 0."""
    array = STACK[slices]
    blob = open_array(array, level="fast", codec="fold", chunks=(1, 16, 16)).sealed(first_version)
    for start, length in itertools.product(range(read_header(blob)[1], len(blob)), (5, 10, len(blob))):
        reader = Reader((blob[:start] + bytes(length) + blob[start + length :])[: len(blob)], salvage=True)
        for number in range(reader.tile_count):
            stream = reader.frames.stream(number)
            assert stream is None or stream.data == Reader(blob).stream(number).data


def test_an_empty_stream_of_the_first_version_is_still_believed():
    file = open_array(STACK, level="fast", codec="fold", chunks=(1, 16, 16))
    streams = (file.streams[0]._replace(data=b""), *file.streams[1:])
    assert Reader(file._replace(streams=streams).sealed(first_version=True)).stream(0).data == b""


def test_quantisation_tables_that_are_read_alone_are_checked():
    files = [open_file(saved(picture(), "JPEG", quality=quality), level="turbo") for quality in (50, 90)]
    reader = Reader(files[0]._replace(streams=files[1].streams).sealed())
    with pytest.raises(pixfold.DamagedFileError, match="does not decode to what was written"):
        reader.fill_tables(0, reader.header.parts[0].layout.placeholder())


class Halves(SampleCodec):
    """A tile's top rows through one inner codec, and the rest through the other."""

    family = "halves"

    def __init__(self, model, device, *inner):
        self.inner = inner

    def encode(self, tile, costs=None):
        top, bottom = (codec.encode(half.copy()) for codec, half in zip(self.inner, np.split(tile, 2, 2), strict=True))
        return bytes([len(top)]) + top + bottom

    def decode(self, stream, tile):
        streams = stream[1 : 1 + stream[0]], stream[1 + stream[0] :]
        for codec, own, half in zip(self.inner, streams, np.split(tile, 2, 2), strict=True):
            codec.decode(own, whole := half.copy())
            half[...] = whole


@pytest.fixture
def halves(monkeypatch):
    monkeypatch.setitem(FAMILIES, "halves", Family(999, "halves", "samples", False, inner=("samples", "samples")))
    monkeypatch.setitem(sys.modules, "halves", types.SimpleNamespace(make_codec=Halves))
    turbo = CodecChoice("turbo").for_parts([pixfold.parts.Samples(STACK, "ZYX")])[0]
    return pixfold.encode(STACK[0].astype(np.uint8), codec=Halves(None, "cpu", turbo, PlainCodec()))


def test_a_codec_gets_the_inner_codecs_that_its_entry_names(halves, monkeypatch):
    turbo, outer = read_header(halves)[0].codecs
    assert tile_codecs(halves) == [outer] and outer.inner == (turbo, PLAIN)
    assert np.array_equal(pixfold.decode(halves), STACK[0])
    monkeypatch.delitem(FAMILIES, "halves")
    _remembered_rest.cache_clear()
    with pytest.raises(pixfold.NewerFormatError, match=r"codec 999 .* upgrade"):
        pixfold.decode(halves)


def test_codecs_that_cannot_stand_where_they_are_named_are_refused(halves):
    file, jpeg = open_packed(halves), CodecEntry("dct", bytes(8))
    turbo, outer = file.header.codecs
    for added in [(jpeg, outer._replace(inner=(jpeg, PLAIN))), (outer._replace(inner=(outer, PLAIN)),)]:
        with pytest.raises(pixfold.DamagedFileError, match=r"cannot hold|of its own"):
            pixfold.info(dataclasses.replace(file.header, codecs=(turbo, outer, *added)).write())
    header = dataclasses.replace(file.header, codecs=(turbo, outer, jpeg))
    with pytest.raises(pixfold.DamagedFileError, match="cannot hold"):
        pixfold.decode(file._replace(header=header, streams=(file.streams[0]._replace(codec=jpeg),)).sealed())


def test_max_bytes_holds_for_arrays():
    limits = pixfold.Limits(max_bytes=STACK.nbytes - 1)
    with pytest.raises(pixfold.LimitError, match="max_bytes"):
        pixfold.decompress(pixfold.encode(STACK, **SLICES), limits=limits)
    with pytest.raises(pixfold.LimitError, match="max_bytes"):
        pixfold.encode(STACK, verify=False, limits=limits, **SLICES)
