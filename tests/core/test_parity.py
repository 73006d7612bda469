"""The envelope, through the Python functions."""

import dataclasses
import gzip
import io
import itertools
import mmap
import random
import subprocess
import sys
import warnings
import zlib

import fsspec
import numpy as np
import pytest

import pixfold
from benchmarks.archive import parity as trials
from pixfold.container import envelope, parity
from pixfold.container.envelope import DESCRIPTION_BYTES, Envelope, Geometry, find_envelope
from pixfold.container.parity import plan_parity, write_enveloped
from pixfold.container.reader import Reader
from pixfold.container.upkeep import check_intact
from tests.golden.check import FOLDER, entries

pytestmark = pytest.mark.filterwarnings("error::pixfold.DamageWarning")

NOISE = np.random.default_rng(0).integers(0, 256, (60, 200), np.uint8)


def flipped(blob, *positions, bit=0):
    damaged = bytearray(blob)
    for position in positions:
        damaged[position] ^= 1 << bit
    return damaged


def enveloped(payload, *fields):
    write_enveloped(file := io.BytesIO(), payload, Geometry(len(payload), *fields, 100))
    return file.getvalue()


def test_the_envelope_holds_the_same_file_and_has_a_version_of_its_own():
    plain, blob = (pixfold.encode(NOISE, codec="plain", parity=percent) for percent in (0, 2.5))
    assert blob[DESCRIPTION_BYTES:].startswith(plain) and (plain[:5], blob[:5]) == (b"\x89PXF\3", b"\x89PXF\2")
    assert [(held.version, held.parity) for held in map(pixfold.info, (plain, blob))] == [(3, 0), (3, 2.5)]
    assert np.array_equal(pixfold.decode(blob), NOISE)


@pytest.mark.parametrize("percent", [1, 1.5, 10, 100])
def test_parity_adds_at_most_its_percentage_and_300_bytes(percent):
    for size in np.geomspace(20, 1 << 42, 3000).astype(int).tolist():
        geometry = plan_parity(size, percent)
        assert geometry.possible and geometry.file_size <= size * (1 + percent / 100) + 300
        assert geometry.check_bytes == 4 or geometry.block_size <= 4096
        if geometry.file_size > 1_000_000:  # What surviving a lost sector rests on.
            assert geometry.rows * geometry.groups >= 2 and geometry.tables == 2 and geometry.block_size % 4096 == 0
        if geometry.file_size > 10_000_000:
            assert (geometry.rows * geometry.groups - 2) * geometry.block_size >= geometry.file_size / 200


@pytest.mark.parametrize("percent", [-1, 0.5, 101, float("nan"), "1", None])
def test_a_wrong_percentage_is_refused(percent):
    with pytest.raises(pixfold.OptionError, match="from 1 to 100"):
        pixfold.compress(b"", parity=percent)


def test_the_parity_blocks_are_those_of_the_specification():
    def times(a, b):
        return b and times(a << 1 ^ (0x11D if a & 0x80 else 0), b >> 1) ^ (a if b & 1 else 0)

    blob = enveloped(NOISE.tobytes()[:700], 16, 3, 4, 4, 2)
    blocks = [blob[:730][start : start + 16] for start in range(0, 730, 16)]
    table = blob[730:][: 4 * (46 + 12)]
    blocks += [blob[730 + len(table) + 16 * number :][:16] for number in range(12)]
    assert table == b"".join(zlib.crc32(block).to_bytes(4, "little") for block in blocks)
    assert blob.endswith(blocks[-1] + table + blob[:30])
    powers = list(itertools.accumulate([2] * 254, times, initial=1))
    for group, row, column in itertools.product(range(3), range(4), (0, 15)):
        total = 0
        for number in range(group, len(blocks), 3):
            exponent = 4 + number // 3 if number < 46 else (number - 46) // 3
            total ^= times(powers[row * exponent % 255], blocks[number].ljust(16, b"\0")[column])
        assert total == 0


def test_a_short_check_notices_every_flipped_bit_in_the_largest_block_that_has_one():
    short, zeros = Geometry(0, 4096, 1, 1, 2, 1, 100), bytes(4096)
    checks = {short.check_of(flipped(zeros, position, bit=bit)) for position in range(4096) for bit in range(8)}
    assert short.check_of(zeros) not in checks


def test_every_byte_of_a_small_file_is_repaired():
    blob = pixfold.encode(NOISE[:4], codec="plain", parity=1)
    for position in range(len(blob)):
        assert trials.repaired(flipped(blob, position, bit=position % 8)) == blob


@pytest.mark.parametrize(("trial", "count"), [(trials.flips, 300), (trials.sectors, 10), (trials.beyond, 300)])
def test_seeded_damage_is_repaired_or_refused(trial, count):
    assert trial(count, 1_200_000, random.Random(0)).endswith(
        ("all repaired exactly", "refused, 0 wrong", "exactly, 0 wrong")
    )


@pytest.mark.parametrize("batch", [40, 1 << 22])
def test_as_many_blocks_as_a_group_has_parity_are_rebuilt(batch, monkeypatch):
    monkeypatch.setattr(envelope, "_BATCH_BYTES", batch)
    monkeypatch.setattr(parity, "_STRIPE_BYTES", batch)
    rng, payload = random.Random(0), NOISE.tobytes()[:3000]
    for groups, rows in (1, 16), (5, 3), (7, 1):
        blob = enveloped(payload, 16, groups, rows, 4, 2)
        geometry = find_envelope(blob).geometry
        lost = [block for group in range(groups) for block in rng.sample(range(group, geometry.blocks, groups), rows)]
        mended = find_envelope(flipped(blob, *(geometry.span(block).start for block in lost))).mend(bool)
        assert (mended.payload[:], mended.damaged) == (payload, True)


@pytest.mark.parametrize("position", [0, 4, 33, 34, 45, 5000, -1])
def test_readers_mend_in_memory_and_say_so(position):
    blob = pixfold.encode(NOISE, codec="plain", parity=1)
    damaged = flipped(blob, position)
    with pytest.warns(pixfold.DamageWarning, match="pixfold repair"):
        assert np.array_equal(np.load(io.BytesIO(pixfold.decompress(damaged))), NOISE)
    assert pixfold.info(damaged) == pixfold.info(blob) and damaged == flipped(blob, position)


@pytest.mark.parametrize("chunks", [(60, 200), (30, 200), (10, 200)])
def test_a_region_is_right_whichever_bit_before_its_samples_is_flipped(chunks):
    blob = pixfold.encode(NOISE, codec="plain", chunks=chunks, parity=1)
    with warnings.catch_warnings(action="ignore"):
        for position, bit in itertools.product(range(blob.index(NOISE[0].tobytes()) + 1), range(8)):
            assert np.array_equal(pixfold.decode(flipped(blob, position, bit=bit), region=0, threads=1), NOISE[0])


def test_an_intact_file_is_read_in_place_and_a_region_needs_no_parity(monkeypatch):
    blob, checked, real = pixfold.encode(NOISE, codec="plain", chunks=(5, 200), parity=1), [], Geometry.check_of
    monkeypatch.setattr(Geometry, "check_of", lambda self, block: (checked.append(len(block)), real(self, block))[1])
    assert pixfold.info(blob).parity == 1 and not checked
    assert np.array_equal(pixfold.decode(blob, region=7), NOISE[7]) and not checked
    reader = Reader(blob)
    reader.check_tiles()
    assert reader.payload.data[:].obj is blob


@pytest.mark.parametrize(
    "write", [pixfold.encode, lambda array, **options: pixfold.compress(array.tobytes(), **options)]
)
def test_damage_past_repair_names_salvage(write):
    blob = write(NOISE, codec="plain", parity=1)
    hopeless = [blob[:3000] + bytes(3000) + blob[6000:], blob[:6000], blob + blob, flipped(blob, 9, -9)]
    for damaged in hopeless:
        with pytest.raises(pixfold.DamagedFileError, match="--salvage"):
            pixfold.decompress(damaged)


def test_a_file_whose_parity_is_cut_off_still_opens():
    blob = pixfold.compress(NOISE.tobytes(), parity=1)
    with pytest.warns(pixfold.DamageWarning):
        assert pixfold.decompress(blob[: find_envelope(blob).geometry.data_size]) == NOISE.tobytes()


def test_a_stored_file_with_parity_is_not_taken_for_the_envelope():
    inner = pixfold.compress(NOISE.tobytes(), parity=1)
    for percent in (0, 1):
        outer = pixfold.compress(inner, parity=percent)
        assert inner in outer and pixfold.decompress(outer) == inner


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(Geometry)])
def test_a_forged_description_is_refused_or_harmless(field):
    blob = pixfold.compress(NOISE.tobytes(), parity=1)
    largest = {"payload_size": 2**64 - 1, "block_size": 1 << 20, "groups": 2**32 - 1}.get(field, 255)
    for value in (0, 1, 2, 17, largest):
        forged = dataclasses.replace(find_envelope(blob).geometry, **{field: value}).description()
        with warnings.catch_warnings(action="ignore"):
            try:
                assert pixfold.decompress(forged + blob[30:-30] + forged) == NOISE.tobytes()
            except pixfold.DamagedFileError as error:
                assert "\n" not in str(error)


def test_parity_that_is_written_wrongly_fails_the_verification(monkeypatch):
    monkeypatch.setattr(Envelope, "_failing", lambda self: [self.geometry.blocks - 1])
    with pytest.raises(pixfold.VerificationError):
        pixfold.compress(b"some text", parity=1)


def test_the_quick_check_notices_every_flipped_bit_without_parity_too():
    for blob in (
        pixfold.encode(NOISE[0, :9], codec="plain"),
        pixfold.compress(b"text " * 20),
        pixfold.compress(b"few"),
    ):
        for position, bit in itertools.product(range(len(blob)), range(8)):
            with pytest.raises(pixfold.PixfoldError):
                pixfold.verify_file(flipped(blob, position, bit=bit), quick=True)


def test_the_quick_check_passes_every_intact_golden_file():
    for name in entries():
        if not name.endswith(("-damaged.pxf", "parity-cut-short.pxf")):
            check_intact(Reader((FOLDER / name).read_bytes()))


def test_parity_needs_no_kernel():
    script = (
        "import pixfold, sys; blob = bytearray(pixfold.compress(b'text' * 99, parity=1)); blob[40] ^= 1;"
        "assert pixfold.decompress(blob) == b'text' * 99 and 'pixfold.kernels.checkout' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True, cwd=FOLDER.parents[2])


def test_the_reading_functions_take_paths_urls_and_open_files(tmp_path):
    blob, path = pixfold.encode(NOISE, codec="plain", parity=1), tmp_path / "a[1].pxf"
    path.write_bytes(blob)
    (tmp_path / "later").write_bytes(b"skipped" + blob)
    (tmp_path / "zipped").write_bytes(gzip.compress(blob))
    fsspec.filesystem("memory").pipe_file("/reading/a[1].pxf", blob)
    with path.open("rb") as file, (tmp_path / "later").open("rb") as later, gzip.open(tmp_path / "zipped") as zipped:
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        rewound = [(file, 0), (later, 7), (zipped, 0), (io.BytesIO(blob), 0)]
        for source, start in [
            *rewound,
            *((one, None) for one in (path, str(path), "memory://reading/a[1].pxf", mapped)),
        ]:

            def given(source=source, start=start):
                if start is not None:
                    source.seek(start)
                return source

            assert np.array_equal(pixfold.decode(given()), NOISE)
            assert np.array_equal(pixfold.decode_pictures(given())[0].array, NOISE)
            assert pixfold.info(given()) == pixfold.verify_file(given()) == pixfold.info(blob)
            pixfold.decompress_file(given(), tmp_path / "out", overwrite=True)
            assert pixfold.decompress(given()) == (tmp_path / "out").read_bytes() == pixfold.decompress(blob)


def test_a_source_that_cannot_be_read_is_named(tmp_path):
    (path := tmp_path / "a.pxf").write_bytes(b"something else")
    with path.open() as text, path.open("rb") as binary:
        for source, cause in [(text, "as text"), (binary, "not a pixfold file"), (path, "not a pixfold file")]:
            with pytest.raises(pixfold.PixfoldError, match=rf"a\.pxf: .*{cause}"):
                pixfold.decompress(source)
    for source in (binary, "memory://nowhere/a.pxf", "unknown://a.pxf", tmp_path / "b" / "a.pxf"):
        with pytest.raises(pixfold.PixfoldError, match=r"a\.pxf: "):
            pixfold.decode(source)


@pytest.mark.parametrize("stored", [False, True])
def test_a_wrong_byte_that_passes_its_blocks_short_check_is_repaired_in_any_block(stored, monkeypatch):
    monkeypatch.setattr("pixfold.container.writer.MAX_GROWTH", 0 if stored else 80)
    blob = enveloped(pixfold.compress(NOISE.tobytes(), codec="plain"), 1024, 2, 1, 2, 1)
    geometry, zeros = find_envelope(blob).geometry, bytes(500)
    assert geometry.check_of(b"\xf1" + zeros[1:]) == geometry.check_of(zeros)
    for block in range(geometry.blocks):
        damaged = bytearray(blob)
        damaged[geometry.span(block).stop - 500] ^= 0xF1
        with pytest.warns(pixfold.DamageWarning):
            assert pixfold.decompress(damaged) == NOISE.tobytes()
        assert trials.repaired(damaged) == blob


@pytest.mark.parametrize("tail", [b"\n", bytes(5000), b"text"])
def test_appended_bytes_are_mended(tail):
    blob = pixfold.encode(NOISE, codec="plain", chunks=(10, 200), parity=1)
    with pytest.warns(pixfold.DamageWarning):
        assert np.array_equal(pixfold.decode(blob + tail, region=0), NOISE[0])
    assert trials.repaired(blob + tail) == blob
    with pytest.raises(pixfold.DamagedFileError, match=r"another \.pxf file has been added"):
        pixfold.decompress(blob + tail + blob)
