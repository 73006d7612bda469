"""Headers, trailers and thumbnails cost no restore, and are never wrong."""

import io
import json
import random
from pathlib import Path

import fsspec
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image

import pixfold
from fuzz.seeds import picture, saved
from pixfold.container.reader import Reader
from pixfold.reading.excerpts import Excerpts
from pixfold.reading.original import original_size
from tests.formats import makers
from tests.formats.specimens import specimens
from tests.reading.originals import SLICE, ct, exif, photo, thumbnail


def opened(path):
    return fsspec.filesystem("pixfold", skip_instance_cache=True).open(path)


def excerpts_of(blob):
    """Each excerpt's offset and bytes, up to the first gap, and then at a sample of offsets."""
    file = Reader(blob)
    excerpts, offset = Excerpts(file, size := original_size(file.header)), 0
    while offset < size and (data := excerpts.read(offset, size)) is not None:
        yield offset, bytes(data)
        offset += len(data)
    for later in range(size - 1, offset, -1 - size // 300):
        if (data := excerpts.read(later, 100)) is not None:
            yield later, bytes(data)


def test_excerpts_of_every_format_equal_the_original():
    found = specimens()
    more = [photo(), photo(progressive=True) + b"trailer", photo() + thumbnail(), saved(SLICE, "PNG", exif=exif())]
    total = 0
    for data in [*(found.values() if isinstance(found, dict) else found), *more]:
        for offset, excerpt in excerpts_of(pixfold.compress(data, codec="plain")):
            assert excerpt and excerpt == data[offset : offset + len(excerpt)]
            total += len(excerpt)
    assert total > 10_000


@pytest.mark.parametrize("codec", ["turbo-dct", "dct"])
def test_pillow_reads_exif_and_tables_with_only_the_thumbnail_decoded(codec, packed, decoded):
    data = photo(qtables=[list(range(1, 65)), list(range(70, 6, -1))])
    path = packed(data, codec=codec, level="fast")
    decoded.clear()
    image = Image.open(opened(path))
    assert image.getexif()[272] == "Canon EOS R6" and image.info["exif"].endswith(thumbnail())
    assert image.quantization == Image.open(io.BytesIO(data)).quantization
    assert [region for _, region in decoded] == [(slice(0, 3), slice(0, 4))]


def test_a_large_jpeg_with_fitted_tables_has_a_header_to_read():
    noise = np.tile(np.random.default_rng(0).integers(0, 256, (40, 40), np.uint8), (19, 19))
    data = saved(noise, "JPEG", quality=100, optimize=True)
    assert len(data) > 1 << 19
    found = dict(excerpts_of(pixfold.compress(data, codec="plain", verify=False)))
    header = data[: data.index(b"\xff\xda") + 10]
    assert b"".join(found[offset] for offset in found if offset < len(header)) == header


def test_headers_and_directories_run_no_codec(packed, decoded):
    pages = [Image.fromarray(picture(60, 80, seed=seed)) for seed in range(3)]
    tiff = saved(pages[0], "TIFF", compression="tiff_lzw", save_all=True, append_images=pages[1:])  # Directories last.
    paths = packed(ct(), "a"), packed(tiff, "b"), packed(saved(SLICE, "PNG", exif=exif()), "c")
    decoded.clear()
    assert pydicom.dcmread(opened(paths[0]), stop_before_pixels=True).Rows == 96
    assert [page.shape for page in tifffile.TiffFile(opened(paths[1])).pages] == [(60, 80, 3)] * 3
    assert Image.open(opened(paths[2])).getexif()[271] == "Canon"
    assert decoded == []


def test_the_start_of_a_kept_file_needs_only_its_first_tile(packed):
    path = packed(data := b"start" + bytes(9 << 20))
    blob = Path(f"{path}.pxf").read_bytes()
    Path(f"{path}.pxf").write_bytes(blob[:-5] + b"?????")
    file = opened(path)
    assert file.read(100) == data[:100]
    with pytest.raises(pixfold.DamagedFileError, match="tile 2 of 2"):
        file.read()


def test_no_flipped_bit_gives_a_wrong_byte(packed):
    path, rng, failures = packed(data := photo()), random.Random(0), 0
    blob = Path(f"{path}.pxf").read_bytes()
    for place in [*range(0, 120, 3), *rng.sample(range(len(blob)), 20)]:
        Path(f"{path}.pxf").write_bytes(blob[:place] + bytes([blob[place] ^ 1 << rng.randrange(8)]) + blob[place + 1 :])
        read = b""
        try:
            file = opened(path)
            while chunk := file.read1(500):
                read += chunk
        except pixfold.PixfoldError:
            failures += 1
        assert data.startswith(read)
    assert failures == 60


CANON = ("2024-05-17 14:03:59", "Canon EOS R6")


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (photo, CANON),
        (lambda: saved(SLICE, "PNG", exif=exif()), CANON),
        (lambda: saved(SLICE, "TIFF", exif=exif()), CANON),
        (lambda: b"FUJIFILMCCD-RAW " + bytes(132) + photo(), CANON),
        (ct, ("2023-01-02 03:04:05", "ACME One")),
        (lambda: makers.fits_unit(SLICE.astype(">i2"), **{"DATE-OBS": "'1999-12-31'"}), ("1999-12-31", None)),
        (
            lambda: photo().replace(b"EOS R6", b"\x1b[2J\n!").replace(b"2024:05", b"0000:00"),
            ("2025-01-01 00:00:00", "Canon [2J!"),
        ),
        (lambda: saved(picture(), "JPEG", exif=b"Exif\0\0II*\0\xff\xff\xff\x7f"), (None, None)),
        (thumbnail, (None, None)),
    ],
)
def test_info_shows_the_date_and_the_camera(make, expected, cli, packed, decoded):
    packed(make())
    decoded.clear()
    (entry,) = json.loads(cli("info --json a.pxf").data)["files"]
    assert (entry["date"], entry["camera"]) == expected and decoded == []
    ran = cli("info a.pxf")
    assert (ran.status, ran.said) == (0, "")
    assert (f"  date        {expected[0]}\n".encode() in ran.data) == bool(expected[0])
    assert (f"  camera      {expected[1]}\n".encode() in ran.data) == bool(expected[1])
