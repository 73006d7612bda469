"""The tags that change what a TIFF page's samples mean."""

import math
import re

import tifffile

from pixfold.formats.exif import ORIENTATION_TAG
from pixfold.formats.tiff_pages import MASK, REDUCED, all_pages, nodata_of, opened
from pixfold.formats.traits import UPRIGHT, Resolution, Scale, TiffTag, Traits
from pixfold.parts import Buffer

SUBFILE_TYPE_TAG, PROFILE_TAG, NODATA_TAG = 254, 34675, 42113
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _GDAL_METADATA = 282, 283, 296, 42112
_LINEARISATION = 50712
# White point, primaries, YCbCr's coefficients and range, and GeoTIFF's tags.
_CARRIED = 318, 319, 529, 532, 33550, 33922, 34264, 34735, 34736, 34737
_LONG, _NO_UNIT, _CENTIMETRE = 4, 1, 3
_GDAL_ITEM = re.compile(r'<Item\b[^<>]*\brole="(scale|offset)"[^<>]*>([^<>]*)<')


class TraitsReader:
    """Reads the traits of all a file's pages when the first are asked for."""

    def __init__(self, data: Buffer) -> None:
        self._data, self._traits = data, dict[int, Traits]()

    def of(self, offsets: list[int], masked: bool) -> Traits:
        """Those that the pages with these directories have in common."""
        if not self._traits:
            with opened(self._data) as file:
                base = Traits()
                for page, level in all_pages(file.pages):
                    if page.offset in self._traits:
                        break
                    companion = level or page.subfiletype & (REDUCED | MASK)
                    self._traits[page.offset] = own = _traits_of(page, base if companion else Traits())
                    base = base if companion else own
        first, *others = (self._traits[offset] for offset in offsets)
        # Writers leave out of later pages what the first has said.
        stated = [(name, getattr(other, name)) for other in others for name in ("profile", "scale", "nodata")]
        differs = [
            name
            for name, value in stated
            if value != getattr(Traits(), name) and repr(value) != repr(getattr(first, name))
        ]
        differs += ["orientation"] * any(other.orientation != first.orientation for other in others)
        if differs:
            return Traits(unwritable=f"the {differs[0].replace('nodata', 'nodata value')} of each page")
        return Traits(unwritable="its mask") if masked else first


def _traits_of(page: tifffile.TiffPage, base: Traits) -> Traits:
    """`base` has those of the picture that a reduced level or a mask belongs to."""
    tags, role = page.tags, int(page.subfiletype) & (REDUCED | MASK)
    if _LINEARISATION in tags:
        return Traits(unwritable="its linearisation table")
    base = Traits(base.orientation) if role & MASK else base
    if (scale := _scale(str(tags.valueof(_GDAL_METADATA, "")), page.samplesperpixel)) is None:
        return Traits(unwritable="the scale of each band")
    orientation, nodata = (
        tags.valueof(ORIENTATION_TAG, base.orientation),
        nodata_of(tags.valueof(NODATA_TAG), page.dtype),
    )
    carried = [TiffTag(code, int(tag.dtype), tag.count, tag.value) for code in _CARRIED if (tag := tags.get(code))]
    carried = [_as_tuple(tag) for tag in carried]
    return Traits(
        orientation=int(orientation) if orientation in range(1, 9) else UPRIGHT,
        profile=bytes(tags.valueof(PROFILE_TAG, base.profile)),
        scale=base.scale if scale == Scale() else scale,
        nodata=base.nodata if nodata is None else nodata.item().real,
        resolution=_resolution(tags),
        tiff_tags=(*carried, *[TiffTag(SUBFILE_TYPE_TAG, _LONG, 1, role)] * bool(role)),
    )


def _as_tuple(tag: TiffTag) -> TiffTag:
    """tifffile reads a long list of numbers as an array."""
    return tag._replace(value=tuple(tag.value.tolist())) if hasattr(tag.value, "tolist") else tag


def _scale(xml: str, bands: int) -> Scale | None:
    """None if the bands differ."""
    items = _GDAL_ITEM.findall(xml)
    numbers = []
    for role, usual in zip(("scale", "offset"), Scale(), strict=True):
        stated = [float(text) for kind, text in items if kind == role]
        values = {*stated, *[usual] * (len(stated) < bands)}
        if len(values) > 1:
            return None
        numbers.append(values.pop())
    return Scale(*numbers)


def _resolution(tags: tifffile.TiffTags) -> Resolution | None:
    ratios = [tags.valueof(code) for code in (_X_RESOLUTION, _Y_RESOLUTION)]
    if not all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in ratios):
        return None
    unit = tags.valueof(_RESOLUTION_UNIT)
    across, down = (top / bottom * (2.54 if unit == _CENTIMETRE else 1) for top, bottom in ratios)
    stated = 0 < min(across, down) <= max(across, down) < math.inf and (unit != _NO_UNIT or across != down)
    return Resolution(across, down, unit != _NO_UNIT) if stated else None
