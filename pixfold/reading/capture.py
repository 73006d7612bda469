"""When a picture was taken, and with what, as its original's own header says. No samples are decoded."""

import contextlib
import re
from typing import Any, NamedTuple

from pixfold.container.reader import Reader
from pixfold.formats.detect import format_name
from pixfold.formats.recipe import NotModelledError
from pixfold.formats.third_party import parsing_with
from pixfold.parts import Buffer
from pixfold.reading.excerpts import Excerpts
from pixfold.reading.original import Original, OriginalFile, original_size

_SEARCHED_BYTES = 1 << 18
_TIFF = rb"II[*+U]\0|MM\0[*+]|IIR[OS]|MMOR"
# Exif is a small TIFF file, after a mark: that of JPEG and HEIF, or the name of a chunk of PNG or box of CR3.
_EXIF = re.compile(rb"\A(?=%b)|(?:Exif\0\0|eXIf|CMT1)(?=%b)" % (_TIFF, _TIFF))
_DATE = re.compile(r"(\d{4})[:.-]?(\d\d)[:.-]?(\d\d)(?:[ T]?(\d\d):?(\d\d)(?::?(\d\d))?)?")


class Capture(NamedTuple):
    """Each is None where the file does not say."""

    date: str | None = None  # As "2024-05-17 14:03:59", or less of that, in the camera's own time.
    camera: str | None = None


def read_capture(reader: Reader) -> Capture:
    """From Exif, TIFF, DICOM or FITS. What cannot be parsed counts as absent."""
    header, size = reader.header, original_size(reader.header)
    if not header.format_number:
        return Capture()
    read: Any = (Excerpts(reader, size, decoding=False) if header.parts else Original(reader)).read

    def read_or_zeros(offset: int, count: int) -> Buffer:
        count = max(0, min(count, size - offset))
        return (read(offset, count) or bytes(min(count, 4096))) if count else b""

    name = format_name(header.format_number)
    with contextlib.suppress(NotModelledError), OriginalFile(read_or_zeros, size) as file:
        date, make, model = _of_dicom(file) if name == "dicom" else _of_fits(file) if name == "fits" else _of_exif(file)
        return Capture(_date(_text(date)), _camera(_text(make), _text(model)))
    return Capture()


def _of_exif(file: Any) -> tuple[Any, Any, Any]:
    if not (found := _EXIF.search(file.read(_SEARCHED_BYTES))):
        return None, None, None
    import tifffile

    with parsing_with("tifffile"):
        handle = tifffile.FileHandle(file, offset=found.end())
        with tifffile.TiffFile(handle) as tiff:
            tags = tiff.pages.first.tags
            taken = (tags.valueof("ExifTag") or {}).get("DateTimeOriginal")
            date = taken if _date(_text(taken)) else tags.valueof("DateTime")
            return date, tags.valueof("Make"), tags.valueof("Model")


def _of_dicom(file: Any) -> tuple[Any, Any, Any]:
    import pydicom

    with parsing_with("pydicom"):
        tags = pydicom.filereader.read_partial(file, lambda tag, *_: tag.group > 8, force=True)
        events = (event for event in ("Acquisition", "Content", "Series", "Study") if tags.get(f"{event}Date"))
        dates = (f"{tags.get(f'{event}Date')} {tags.get(f'{event}Time') or ''}" for event in events)
        date = tags.get("AcquisitionDateTime") or next(dates, None)
        return date, tags.get("Manufacturer"), tags.get("ManufacturerModelName")


def _of_fits(file: Any) -> tuple[Any, Any, Any]:
    cards: dict[bytes, bytes] = {}
    for _ in range(_SEARCHED_BYTES // 80):
        if (card := file.read(80)).rstrip() in (b"END", b"") and card != b" " * 80:
            break
        if found := re.match(rb"(.{8})= *'([^']*)'", card):
            cards.setdefault(found[1].rstrip(), found[2])
    return cards.get(b"DATE-OBS"), cards.get(b"TELESCOP"), cards.get(b"INSTRUME")


def _text(value: Any) -> str:
    """One short, printable line: it comes from a stranger's file and goes to a terminal."""
    text = value.decode("latin-1") if isinstance(value, bytes) else value if isinstance(value, str) else ""
    return " ".join("".join(filter(str.isprintable, text.partition("\0")[0][:100])).split())


def _date(text: str) -> str | None:
    found = _DATE.match(text)
    if not found or not (1 <= int(found[2]) <= 12 and 1 <= int(found[3]) <= 31):
        return None
    return f"{'-'.join(found.groups()[:3])} {':'.join(filter(None, found.groups()[3:]))}".rstrip()


def _camera(make: str, model: str) -> str | None:
    """Many models start with their maker's name already."""
    repeats = make and model.casefold().startswith(make.split()[0].casefold())
    return (model if repeats else f"{make} {model}".strip()) or None
