"""Write decoded pictures as PNG, TIFF or NPY: meaning the same, or else not at all."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from pixfold.errors import OptionError, UnsupportedInputError
from pixfold.formats.entries import Entry, choose
from pixfold.formats.picture import Kept, Picture
from pixfold.formats.registry import FORMATS
from pixfold.formats.steps.base import slabs
from pixfold.formats.traits import Scale, Traits
from pixfold.limits import Limits
from pixfold.parts import Buffer

if TYPE_CHECKING:
    from pixfold.formats.converting.applying import Described

TARGETS = ("png", "tiff", "npy")
_BARE = "pixfold.decode gives the bare samples"


def convert_file(
    name: str,
    entries: Sequence[Entry] | None,
    original: Callable[[], Buffer],
    limits: Limits,
    to: str,
    index: int | str | None,
    target: BinaryIO,
) -> None:
    """Convert the pictures of a file in the format of this `name`: all of them, or one, or a camera raw's sensor.

    What the listed `entries` show to be impossible is refused first. Then the original is restored, for its traits.
    """
    from pixfold.formats.listing import entries_of_original

    if entries is not None:
        check_convertible(chosen(entries, index, name), to)
    convert(chosen(entries_of_original(original(), limits), index, name), to, target)


def chosen(entries: Sequence[Entry], index: int | str | None, name: str = "bytes") -> Sequence[Entry]:
    """Those that `--index` asks for, in a file of this format."""
    return entries if index is None and not FORMATS[name].camera_raw else [entries[choose(entries, index)]]


def convert(entries: Sequence[Entry], to: str, target: BinaryIO) -> None:
    """Write to `target`, which must be seekable for TIFF.

    Raises UnsupportedInputError, before anything is written, if a picture or something of its meaning would be lost.
    """
    described = check_convertible(entries, to)
    if to == "tiff":
        from pixfold.formats.converting.to_tiff import write_tiff

        write_tiff(described, target)
    elif to == "png":
        from pixfold.formats.converting.to_png import png_of

        target.writelines(png_of(*described[0]))
    else:
        target.writelines(_npy(described[0].picture))


def check_convertible(entries: Sequence[Entry], to: str) -> list["Described"]:
    """The pictures as the target is to have them, if nothing that is known without their samples stands against it."""
    from pixfold.formats.converting.applying import refuse_if

    if to not in TARGETS:
        raise OptionError(f"cannot convert to {to!r}; choose from {', '.join(TARGETS)}")
    if not entries:
        raise UnsupportedInputError("the file holds no picture that pixfold models; restore it as it was")
    if len(entries) > 1 and (kept := next((entry.held for entry in entries if isinstance(entry.held, Kept)), None)):
        raise UnsupportedInputError(
            f"converting would lose a picture that pixfold only keeps (picture {kept.index}: {kept.reason}); "
            "restore it as it was, or choose with --index"
        )
    pictures = [entry.picture() for entry in entries]
    refuse_if(to != "tiff" and len(pictures) > 1, to, f"all but one of {len(pictures)} pictures; pick one, or use TIFF")
    described = []
    for picture, entry in zip(pictures, entries, strict=True):
        traits = entry.traits()
        refuse_if(traits.unwritable, to, f"{traits.unwritable}; {_BARE}")
        refuse_if(picture.palettes and traits.scale != Scale(), to, f"its palette or its scale; {_BARE}")
        described.append(_preparer(to)(picture, traits))
    return described


def _preparer(to: str) -> Callable[[Picture, Traits], "Described"]:
    if to == "tiff":
        from pixfold.formats.converting.to_tiff import for_tiff

        return for_tiff
    if to == "png":
        from pixfold.formats.converting.to_png import for_png

        return for_png
    return _for_npy


def _for_npy(picture: Picture, traits: Traits) -> "Described":
    from pixfold.formats.converting.applying import refuse_if, scaled, upright

    refuse_if(picture.palettes, "npy", "the palette; pixfold.decode gives the bare indices")
    refuse_if(picture.transparent, "npy", f"its transparent colour; use PNG, or {_BARE}")
    refuse_if(traits.profile, "npy", f"its colour profile; use PNG or TIFF, or {_BARE}")
    refuse_if(traits.colour_chunks, "npy", f"its gamma or its primaries; use PNG, or {_BARE}")
    return upright(*scaled(picture, traits))


def npy_header(array: np.ndarray | Picture) -> bytes:
    """The start of a .npy file of a C-ordered array. It is ours, so that it does not vary with NumPy's version."""
    fields = {"descr": np.lib.format.dtype_to_descr(array.dtype), "fortran_order": False, "shape": array.shape}
    text = ascii(fields).encode()
    text += b" " * (-(len(text) + 11) % 64) + b"\n"
    return b"\x93NUMPY\x01\x00" + len(text).to_bytes(2, "little") + text


def _npy(picture: Picture) -> Iterator[Buffer]:
    array = picture.read()
    yield npy_header(picture)
    for slab in slabs(array.shape, array.itemsize, array):
        yield np.ascontiguousarray(array[slab], picture.dtype).reshape(-1).view(np.uint8).data
