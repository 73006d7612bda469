"""A PNG's chunks for orientation, colour space and resolution, read and written."""

import struct
import zlib
from collections.abc import Iterator, Sequence

from pixfold.formats.exif import orientation_in
from pixfold.formats.steps.png_chunks import Chunk
from pixfold.formats.traits import Resolution, Traits

_MAX_PROFILE_BYTES = 64 << 20
_METRES_AN_INCH = 0.0254
# Writers state sRGB in these chunks as a matter of course, each with its own rounding.
_SRGB = {b"gAMA": (45455,), b"cHRM": (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)}
_ROUNDING = 100
_SRGB_CODES = bytes([1, 13, 0, 1])


def png_traits(chunks: Sequence[Chunk]) -> Traits:
    """Of two chunks of a kind, the first counts."""
    wanted = b"eXIf", b"iCCP", b"sRGB", b"cICP", b"pHYs", *_SRGB
    found = {kind: bytes(data) for kind, data in reversed(chunks) if kind in wanted}
    traits = Traits(orientation_in(found.get(b"eXIf", b"")), colour_chunks=tuple(_colour_chunks(found)))
    if len(physical := found.get(b"pHYs", b"")) == 9 and all((fields := struct.unpack(">II?", physical))[:2]):
        unit = _METRES_AN_INCH if fields[2] else 1
        traits = traits._replace(resolution=Resolution(fields[0] * unit, fields[1] * unit, fields[2]))
    if b"iCCP" not in found:
        return traits
    inflater = zlib.decompressobj()
    try:
        profile = inflater.decompress(found[b"iCCP"].partition(b"\0")[2][1:], _MAX_PROFILE_BYTES)
    except zlib.error:
        profile = b""
    return traits._replace(profile=profile) if inflater.eof else Traits(unwritable="its damaged colour profile")


def _colour_chunks(found: dict[bytes, bytes]) -> Iterator[tuple[bytes, bytes]]:
    """cICP overrides a profile or sRGB, and those override gamma and primaries."""
    if found.get(b"cICP", _SRGB_CODES) != _SRGB_CODES:
        yield b"cICP", found[b"cICP"]
    stated = {kind: found[kind] for kind, usual in _SRGB.items() if len(found.get(kind, b"")) == 4 * len(usual)}
    errors = [
        abs(value - usual)
        for kind, data in stated.items()
        for (value,), usual in zip(struct.iter_unpack(">I", data), _SRGB[kind], strict=True)
    ]
    if b"iCCP" not in found and b"sRGB" not in found and max(errors, default=0) > _ROUNDING:
        yield from stated.items()


def chunks_for(traits: Traits) -> Iterator[tuple[bytes, bytes]]:
    """The chunks that state a colour space and a resolution."""
    yield from traits.colour_chunks
    if traits.profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(traits.profile)
    if resolution := traits.resolution:
        unit = _METRES_AN_INCH if resolution.absolute else min(resolution[:2]) / 10_000
        counts = [min(max(1, round(count / unit)), (1 << 31) - 1) for count in resolution[:2]]
        yield b"pHYs", struct.pack(">II?", *counts, resolution.absolute)
