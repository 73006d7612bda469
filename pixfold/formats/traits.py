"""What a file says of a picture that changes its look or its values, and that `decode` does not apply."""

from typing import NamedTuple

UPRIGHT = 1


class Scale(NamedTuple):
    """A sample stands for `slope * sample + offset`."""

    slope: float = 1
    offset: float = 0


class Resolution(NamedTuple):
    """Pixels across and down an inch or, if not `absolute`, only their ratio."""

    across: float
    down: float
    absolute: bool = True


class TiffTag(NamedTuple):
    """A tag as tifffile writes it."""

    code: int
    kind: int
    length: int
    value: object


class Traits(NamedTuple):
    """They are read from a file's own bytes, for `--to`. No recipe stores them."""

    orientation: int = UPRIGHT  # As TIFF and Exif number it.
    profile: bytes = b""  # An ICC profile.
    colour_chunks: tuple[tuple[bytes, bytes], ...] = ()  # PNG's other ways to state a colour space that is not sRGB.
    scale: Scale = Scale()
    nodata: float | None = None  # The stored value of a sample that is missing.
    resolution: Resolution | None = None
    tiff_tags: tuple[TiffTag, ...] = ()  # A page's role, and its place on a map.
    unwritable: str = ""  # Something that no target can hold, as in "its soft mask".
