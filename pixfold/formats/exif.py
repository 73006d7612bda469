"""The orientation in a block of Exif, and the traits in a JPEG's marker segments."""

import re
import struct

from pixfold.formats.codes.markers import segments
from pixfold.formats.traits import UPRIGHT, Traits
from pixfold.parts import Buffer

ORIENTATION_TAG = 274
_APP1, _APP2 = 0xE1, 0xE2
_EXIF, _PROFILE = b"Exif\0\0", b"ICC_PROFILE\0"


def orientation_in(exif: bytes) -> int:
    """That of the first directory. Viewers take a block that they cannot read to say nothing."""
    exif = exif.removeprefix(_EXIF)
    if not re.match(rb"II\*\0|MM\0\*", exif):
        return UPRIGHT
    order = "<" if exif[:2] == b"II" else ">"
    try:
        (start,) = struct.unpack_from(order + "I", exif, 4)
        for number in range(struct.unpack_from(order + "H", exif, start)[0]):
            tag, value = struct.unpack_from(order + "H6xH", exif, start + 2 + 12 * number)
            if tag == ORIENTATION_TAG:
                return value if 1 <= value <= 8 else UPRIGHT
    except struct.error:
        pass
    return UPRIGHT


def jpeg_traits(stream: Buffer) -> Traits:
    """A profile comes in pieces, each after its number and their count."""
    found = [(marker, payload) for marker, payload, _ in segments(stream, 2)]
    exif = next((payload for marker, payload in found if marker == _APP1 and payload.startswith(_EXIF)), b"")
    pieces = sorted(payload for marker, payload in found if marker == _APP2 and payload.startswith(_PROFILE))
    return Traits(orientation_in(exif), b"".join(piece[len(_PROFILE) + 2 :] for piece in pieces))
