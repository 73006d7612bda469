"""What tifffile says of a file's pages, as plain values."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import tifffile

from pixfold.formats.recipe import NotModelledError, check_pieces
from pixfold.formats.steps.weave import Span
from pixfold.formats.third_party import BufferFile, parsing_with
from pixfold.parts import Buffer

SENSOR_PHOTOMETRICS = 32803, 34892  # A colour filter array, and linear raw samples.
OLD_JPEG = 6
REDUCED, MASK = 1, 4  # Among the bits of NewSubfileType.
_MAKE, _PAGE_NAME, _GROUP_3_OPTIONS, _COLOUR_MAP, _NODATA = 271, 285, 292, 320, 42113
_DNG_VERSION, _CANON_SLICES = 50706, 50752
_DNG_INTERLEAVING = 50974, 50975, 52547  # SubTileBlockSize, RowInterleaveFactor and ColumnInterleaveFactor.
_OLD_JPEG_TAGS = 513, 515, 519, 520, 521
_GROUP_3 = 3
# libtiff heeds the Predictor tag only under LZW, deflate and their like: not under none, CCITT, JPEG or PackBits.
_WITHOUT_PREDICTOR = 1, 2, 3, 4, 6, 7, 32771, 32773
_MAX_LEVELS = 8
_BYTES_A_PAGE = 32  # No real page takes less, whatever its metadata claims.
_NUMBER = re.compile(r"\s*[-+]?(?:1\.#(?:inf|ind|qnan|snan)|inf|nan|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")


class OldJpeg(NamedTuple):
    """The tags of TIFF's first kind of JPEG."""

    start: int = 0  # The offset of a JPEG's header.
    restart_interval: int = 0
    quantisation: tuple[int, ...] = ()  # These three have the offset of a table for each component.
    dc: tuple[int, ...] = ()
    ac: tuple[int, ...] = ()
    sampling: tuple[int, ...] = ()  # Across and down.


class Page(NamedTuple):
    """How a page stores its samples. Pages that are equal in all this can share a step."""

    planes: int
    depth: int
    height: int
    width: int
    channels: int
    bits: int  # 0 if the channels differ.
    dtype: np.dtype | None
    complex_integers: bool  # If so, `dtype` is what they are read as.
    photometric: int
    extra_samples: tuple[int, ...]
    colour_map: bytes
    compression: int
    predictor: int
    stray_predictor: bool  # Whether it has the tag under a compression that takes none.
    reversed_bits: bool
    subsampled: bool
    interleaved_fields: bool  # Whether a DNG stores its rows or columns out of order.
    tile: tuple[int, ...]  # Depth, rows and columns.
    strip_rows: int
    jpeg_tables: bytes | None
    big_endian: bool
    group_3_options: int
    slices: tuple[int, ...]  # Of a CR2 sensor.
    old_jpeg: OldJpeg

    @property
    def look(self) -> tuple[object, ...]:
        """What pages have in common that make one picture, however each is coded."""
        return self[: self._fields.index("compression")]


class Directory(NamedTuple):
    """A page in its place."""

    page: Page
    spans: list[Span]  # One is empty if its strip or tile is absent.
    nodata: np.generic | None  # The value of an absent strip's or tile's samples.
    role: int  # REDUCED, MASK or both for a page that goes with another, and 0 for one in its own right.
    name: str


class Series(NamedTuple):
    """Pages that ImageJ, OME or tifffile metadata puts together."""

    offsets: list[int | None]  # Of their directories. None for a plane that was never recorded.
    shape: tuple[int, ...]  # Before a page's own axes.
    axes: str
    name: str
    whole: Span | None  # Where only the first page has a directory, the place of all the samples.
    lost: bool  # Whether the file lacks pages that the metadata names.


class Camera(NamedTuple):
    """Who wrote a file."""

    maker: str = ""  # The first word of its name, in capitals.
    dng: bool = False


class Pages(NamedTuple):
    """All that is known of a file."""

    directories: dict[int, Directory]  # By their offsets, in the file's order.
    series: list[Series]
    self_described: bool  # Whether metadata says which pages belong together.
    camera: Camera


def read_pages(data: Buffer) -> Pages:
    """A page's subdirectories follow it."""
    found: dict[int, Directory] = {}
    with opened(data) as file:
        pieces, repeated, nodata = 0, False, None
        for page, level in all_pages(file.pages):
            if repeated := page.offset in found:  # Directories that go round in a circle.
                break
            role = int(page.subfiletype) & (REDUCED | MASK)
            own = page.tags.valueof(_NODATA)
            nodata = nodata if own is None and role == REDUCED else own  # GDAL's overviews have their picture's.
            role = role or (REDUCED if level and page.photometric not in SENSOR_PHOTOMETRICS else 0)
            name = page.tags.valueof(_PAGE_NAME)
            found[page.offset] = Directory(
                _describe(page, data), _spans(page), nodata_of(nodata, page.dtype), role, _text(name)
            )
            pieces += 1 + len(page.dataoffsets)
            check_pieces(pieces, "strips or tiles")
        if not found:
            return Pages({}, [], False, Camera())
        tags = file.pages.first.tags
        camera = Camera(_text(tags.valueof(_MAKE)).upper().partition(" ")[0], _DNG_VERSION in tags)
        described = file.is_imagej or file.is_shaped or file.is_stk or file.is_ome
    return Pages(found, _series(data) if described and not repeated else [], described, camera)


@contextlib.contextmanager
def opened(data: Buffer) -> Iterator[tifffile.TiffFile]:
    """The file, with any failure inside as a NotModelledError."""
    # OME metadata may name other files, which must not be opened. LSM and ScanImage would give pages without tags.
    flags: dict[str, Any] = {"_multifile": False, "is_lsm": False, "is_scanimage": False, "is_mmstack": False}
    source: Any = BufferFile(data)
    with (
        parsing_with("tifffile"),
        source,
        tifffile.TiffFile(source, name="", is_ndtiff=False, is_ndpi=False, **flags) as file,
    ):
        yield file


def all_pages(pages: Any, level: int = 0) -> Iterator[tuple[tifffile.TiffPage, int]]:
    """Each page, and how many subdirectories deep it lies."""
    for page in pages:
        yield page.aspage(), level
        if page.subifds and level < _MAX_LEVELS:
            yield from all_pages(page.pages, level + 1)


def nodata_of(text: object, dtype: np.dtype | None) -> np.generic | None:
    """As GDAL reads the tag: the nearest value of the type. tifffile gives 0 for any that the type cannot hold."""
    if dtype is None or not (number := _NUMBER.match(_text(text).lower().replace(",", "."))):
        return None
    word = re.sub(r"1\.#(?:ind|.nan)", "nan", number[0]).replace("1.#", "")  # Windows has its own words.
    if dtype.kind in "fc":
        with np.errstate(over="ignore"):
            return dtype.type(float(word))
    low, high = (0, 1) if dtype.kind == "b" else (int(np.iinfo(dtype).min), int(np.iinfo(dtype).max))
    value = int(word) if word.strip(" +-").isdigit() else 0 if "nan" in word else float(word)
    value = min(max(value, low), high)
    return dtype.type(value if isinstance(value, int) else min(int(value + math.copysign(0.5, value)), high))


def _text(value: object) -> str:
    return value[:1000].partition("\0")[0].strip() if isinstance(value, str) else ""


def _spans(page: tifffile.TiffPage) -> list[Span]:
    """A strip or tile is absent if its offset or its length is 0."""
    places = zip(page.dataoffsets, page.databytecounts, strict=False)
    return [Span(int(offset), int(length) if offset else 0) for offset, length in places]


def _describe(page: tifffile.TiffPage, data: Buffer) -> Page:
    tag, compression = page.tags.get(_COLOUR_MAP), int(page.compression)
    colour_map = bytes(data[tag.valueoffset : tag.valueoffset + 2 * tag.count]) if tag and tag.count <= 768 else b""
    planes, depth, height, width, channels = map(int, page.shaped)
    factors = [page.tags.valueof(code, 1) for code in _DNG_INTERLEAVING]
    return Page(
        *(planes, depth, height, width, channels),
        bits=page.bitspersample if isinstance(page.bitspersample, int) else 0,
        dtype=page.dtype,
        complex_integers=page.sampleformat == tifffile.SAMPLEFORMAT.COMPLEXINT,
        photometric=int(page.photometric),
        extra_samples=tuple(map(int, page.extrasamples)),
        colour_map=colour_map,
        compression=compression,
        predictor=1 if compression in _WITHOUT_PREDICTOR else int(page.predictor),
        stray_predictor=compression in _WITHOUT_PREDICTOR[1:] and page.predictor != 1,
        reversed_bits=page.fillorder != 1,
        subsampled=page.photometric == tifffile.PHOTOMETRIC.YCBCR and page.subsampling != (1, 1),
        interleaved_fields=any(factor not in (1, (1, 1)) for factor in factors),
        tile=(int(page.tiledepth), int(page.tilelength), int(page.tilewidth)) if page.is_tiled else (),
        strip_rows=min(int(page.rowsperstrip), height),
        jpeg_tables=None if page.jpegtables is None else bytes(page.jpegtables),
        big_endian=page.parent.byteorder == ">",
        group_3_options=int(page.tags.valueof(_GROUP_3_OPTIONS, 0)) if compression == _GROUP_3 else 0,
        slices=tuple(map(int, page.tags.valueof(_CANON_SLICES, ()))) if compression == OLD_JPEG else (),
        old_jpeg=_old_jpeg(page) if compression == OLD_JPEG else OldJpeg(),
    )


def _old_jpeg(page: tifffile.TiffPage) -> OldJpeg:
    values = (page.tags.valueof(code, 0) for code in _OLD_JPEG_TAGS)
    start, interval, *tables = (tuple(map(int, np.ravel(value)[:4])) or (0,) for value in values)
    sampling = page.subsampling or (2, 2) if page.photometric == tifffile.PHOTOMETRIC.YCBCR else (1, 1)
    return OldJpeg(start[0], interval[0], tables[0], tables[1], tables[2], tuple(map(int, sampling)))


def _series(data: Buffer) -> list[Series]:
    found = []
    with contextlib.suppress(NotModelledError), opened(data) as file:
        xml = file.ome_metadata or ""
        if not _is_modest(xml, data):
            return []
        # A plane that the metadata does not name was never recorded. One that it names and the file lacks is lost.
        all_there = _planes_named(xml) <= len(file.pages)
        for level, series in (item for whole in file.series for item in enumerate(whole.levels)):
            shape, page_shape = tuple(map(int, series.shape)), series.keyframe.shape
            leading = shape[: len(shape) - len(page_shape)]
            if leading + page_shape != shape or not (series.kind != "ome") < math.prod(leading) <= len(data):
                continue
            pages = list(itertools.islice(series.pages, 1 if series.is_truncated else None))
            whole = Span(series.dataoffset, series.nbytes) if series.is_truncated and series.dataoffset else None
            if (all(pages) or xml) and (whole.end <= len(data) if whole else len(pages) == math.prod(leading)):
                offsets = [page.offset if page else None for page in pages]
                name = "" if level else _text(series.name)
                found.append(
                    Series(offsets, leading, series.axes[: len(leading)], name, whole, not (all_there or all(pages)))
                )
    return found


def _planes_named(xml: str) -> int:
    """How many pages the file must have for all that its TiffData elements name."""
    ends = [0]
    for element in re.findall(r"TiffData\b[^<>]*", xml):
        first, count = (
            re.search(rf"\b(?:{key})\s*=\s*[\"']\D*(\d+)", element) for key in ("IFD", "PlaneCount|NumPlanes")
        )
        # With neither number, it stands for however many pages there are, so a lack cannot be told from a loss.
        ends.append((int(first[1][:12]) if first else 0) + (int(count[1]) if count else 1 if first else 1 << 62))
    return max(ends)


def _is_modest(xml: str, data: Buffer) -> bool:
    """tifffile makes a list of all the planes that OME metadata claims, however few the file has."""
    for pixels in re.findall(r"Pixels\s[^<>]*", xml):
        sizes = re.findall(r"Size[ZCT]\s*=\s*[\"']\D*(\d+)", pixels)
        if math.prod(int(size[:12]) for size in sizes) > len(data) // _BYTES_A_PAGE:
            return False
    return all(len(count) <= 7 for count in re.findall(r"(?:PlaneCount|NumPlanes)\s*=\s*[\"']\D*(\d+)", xml))
