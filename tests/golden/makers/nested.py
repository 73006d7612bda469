"""Files inside files, and every way in which the deflate step for any bytes goes from one segment to the next."""

import struct
import tarfile
import zipfile
import zlib

import imagecodecs
import numpy as np
from zlib_ng import zlib_ng

from fuzz.seeds import picture
from tests.formats.archive_makers import bare_deflate, cgbi, deflated_dicom, gzipped, prose, run, tarred, zipped
from tests.formats.checks import noise
from tests.formats.makers import chunk, dicom, npy, pillow
from tests.formats.wayward_deflate import wayward_stream
from tests.golden.makers import Case

SEGMENT_BYTES = "pixfold.formats.deflate.learner.SEGMENT_BYTES"
LONGEST_BYTES = "pixfold.formats.deflate.learner.LONGEST_BYTES"
WORTH_WEIGHING = "pixfold.formats.deflate.identify._WORTH_WEIGHING"
OPEN_ALL = {"pixfold.formats.nested._gains": lambda *_: True}
SMALL = npy(picture(8, 9, 1))


def member(stream):
    plain = zlib.decompress(stream, -15)
    return b"\x1f\x8b\x08" + bytes(7) + stream + struct.pack("<II", zlib.crc32(plain), len(plain))


def streams(name, files, **forced):
    """Each gzip file is a step of its own. They hold the same bytes, which LZMA stores once."""
    archive = tarred({"a.npy": SMALL} | {f"{number}.gz": data for number, data in enumerate(files)})
    return Case(f"recipe-segments-{name}", archive, forced=OPEN_ALL | forced)


def long_plain():
    """Text, then letters between runs, of which GNU gzip makes short blocks, then letters that fill its longest."""
    letters = noise(0, 36_000, below=48).tobytes()
    runs = b"".join(letters[start : start + 40] + bytes(150 + start % 90) for start in range(0, 20_000, 40))
    return prose(0, 40_000) + runs + letters * 2 + runs[:30_000]


def cases():
    plain = long_plain()
    gnu = [run(f"gzip -n -{level}", plain) for level in (1, 3, 6, 9)]
    yield streams(
        "pigz", [run(f"pigz -n -b32 -p2 {options}", plain[:70_000]) for options in ("-1", "-6", "-2 -i", "-9 -i")]
    )
    others = [zlib_ng.compress(plain, level) for level in (1, 2, 5, 9)] + [imagecodecs.deflate_encode(plain, 6)]
    others += [zlib.compress(plain, level) for level in (2, 6)]
    yield streams("continued", [*gnu, *(member(stream[2:-4]) for stream in others)], **{SEGMENT_BYTES: 20_000})
    uniform = plain[:3000] * 30
    long = [member(zlib_ng.compress(uniform, 1)[2:-4]), member(bare_deflate(uniform, 6, zlib.Z_SYNC_FLUSH))]
    yield streams("inside-blocks", long, **{LONGEST_BYTES: 30_000})
    flushed = member(bare_deflate(plain[20_000:90_000], 1, zlib.Z_SYNC_FLUSH, 35_000))
    yield streams("weighed", [flushed], **{WORTH_WEIGHING: -1000})
    wayward = [member(wayward_stream(seed, 1500)[1][2:-4]) for seed in (3, 8)]
    stored = member(bare_deflate(plain[:2500], 0, zlib.Z_SYNC_FLUSH, 500))
    yield streams("wayward", [wayward[0] + gzipped(b"") + stored + wayward[1] + gzipped(plain[:20_000])])

    members = {"a.png": pillow(picture(8, 9), "PNG"), "b.xml": prose(0, 700), "c.npy": SMALL}
    yield Case("recipe-gzip-members", gzipped(SMALL[:100]) + bytes(3) + gzipped(SMALL[100:], 1) + b"trailer")
    periodic = npy(np.tile(picture(2, 100, 1), (180, 1)))
    yield Case("recipe-gzip-flushed", member(bare_deflate(periodic, 6, zlib.Z_SYNC_FLUSH, 17_000)))
    yield Case("recipe-zip-deflated", zipped(members), forced=OPEN_ALL)
    yield Case("recipe-zip-described", zipped(members, zipfile.ZIP_STORED, piped=True))
    small = {f"{n}.png": pillow(picture(8, 9 + n), "PNG") for n in range(6)} | {f"{n}": prose(n, 400) for n in range(3)}
    sheets = {"pixfold.container.sheets._gain": lambda *_: True}
    yield Case("recipe-zip-small-members", zipped(dict(sorted(small.items()))), forced=OPEN_ALL | sheets)
    yield Case("recipe-zip-64", zipped({"a.gz": gzipped(SMALL), "b": SMALL}, zip64=True))
    yield Case("recipe-tar-pax", tarred({"é" * 60: SMALL, "b.gz": gzipped(SMALL)}, tarfile.PAX_FORMAT))
    yield Case("recipe-tar-gnu", tarred({"a" * 120: SMALL}, tarfile.GNU_FORMAT))
    yield Case("recipe-inside-dicom", deflated_dicom(dicom(picture(8, 9, 1, "u2")[None, ..., None])))
    yield from (Case(f"recipe-inside-cgbi-{count}", cgbi(picture(8, 9, count), count == 3)) for count in (3, 4))
    png, text = members["a.png"], prose(1, 5000)
    profile = chunk(b"iCCP", b"a\0\0\x78\x5e" + zlib.compress(text)[2:])
    late = chunk(b"iTXt", b"b\0\1\0en\0b\0" + zlib.compress(text, 9)) + chunk(b"zTXt", b"c\0\0" + zlib.compress(text))
    yield Case("recipe-inside-png", png[:33] + profile + png[33:-12] + late + png[-12:], forced=OPEN_ALL)
