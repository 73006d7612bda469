"""The elements that change what a DICOM picture's samples mean."""

import pydicom

from pixfold.formats.third_party import BufferFile, parsing_with
from pixfold.formats.traits import Resolution, Scale, Traits
from pixfold.parts import Buffer

_GROUPS = "SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"
_MILLIMETRES_AN_INCH = 25.4


def dicom_traits(data: Buffer) -> Traits:
    """Windows and overlays are left out: they are ways to look at the samples, and a viewer may change them."""
    with parsing_with("pydicom"), BufferFile(data) as file:
        tags = pydicom.dcmread(file, stop_before_pixels=True, force=True)
        if tags.get("ModalityLUTSequence"):
            return Traits(unwritable="its modality lookup table")
        if tags.get("PhotometricInterpretation") == "PALETTE COLOR":
            return Traits(unwritable="its palette")
        groups = [group for name in _GROUPS for group in tags.get(name) or ()]
        holders = [item for group in groups for item in group.get("PixelValueTransformationSequence") or ()]
        scales = set(map(_scale, holders or [tags]))
        if len(scales) > 1:
            return Traits(unwritable="the scale of each frame")
        profiles = [holder.get("ICCProfile") for holder in (tags, *(tags.get("OpticalPathSequence") or ()))]
        profile = bytes(next(filter(None, profiles), b""))
        return Traits(profile=profile, scale=scales.pop(), resolution=_resolution(tags))


def _scale(tags: pydicom.Dataset) -> Scale:
    slope = tags.get("RescaleSlope") or tags.get("DoseGridScaling") or 1
    return Scale(float(slope), float(tags.get("RescaleIntercept") or 0))


def _resolution(tags: pydicom.Dataset) -> Resolution | None:
    """Both elements give a pixel's height first."""
    for name, absolute in ("PixelSpacing", True), ("PixelAspectRatio", False):
        sides = tags.get(name)
        if (
            isinstance(sides, pydicom.multival.MultiValue)
            and len(sides) == 2
            and all(side and side > 0 for side in sides)
        ):
            return Resolution(_MILLIMETRES_AN_INCH / sides[1], _MILLIMETRES_AN_INCH / sides[0], absolute)
    return None
