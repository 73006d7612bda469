"""Where a Photoshop file has its layers, their channels, and the composite picture."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from pixfold.formats.recipe import NotModelledError
from pixfold.formats.steps.weave import Span
from pixfold.parts import Buffer

TRANSPARENCY, MASK, REAL_MASK = -1, -2, -3  # The ids of a layer's channels that are no colours.
_PROFILE_RESOURCE, _TRANSPARENT_INDEX = 1039, 1047
_DEEP_LAYERS = b"Lr16", b"Lr32", b"Layr"
# In a PSB file, these blocks have lengths of 8 bytes.
_LONG_BLOCKS = (
    *_DEEP_LAYERS,
    *b"LMsk Mt16 Mt32 Mtrn Alph FMsk lnk2 lnk3 lnkE FEid FXid PxSD pths extd extn cinf artd".split(),
)
_LONG_MASK_BYTES = 36  # From here on a layer's mask data describes two masks.


class Layer(NamedTuple):
    """Its name, and for each channel by its id the rows and columns, and the data from its compression's number on."""

    name: str
    channels: dict[int, tuple[tuple[int, int], Span]]


class Document(NamedTuple):
    """What a file's sections say."""

    large: bool  # Whether it is a PSB file.
    channels: int
    height: int
    width: int
    depth: int
    mode: int
    palette: bytes  # All reds, all greens, all blues.
    transparent_index: int | None
    profile: bytes
    layers: list[Layer]
    layers_fault: str  # Why they cannot be listed.
    merged_alpha: bool  # Whether the composite's first extra channel is its transparency.
    composite: Span


class _Section:
    """Reads fields in turn, and never past its end."""

    def __init__(self, view: memoryview, position: int, end: int, large: bool = False) -> None:
        self.view, self.position, self.end, self.large = view, position, end, large

    @property
    def left(self) -> int:
        return self.end - self.position

    def span(self, length: int) -> Span:
        if length > self.left:
            raise NotModelledError("a section is damaged or cut short")
        self.position += length
        return Span(self.position - length, length)

    def take(self, length: int) -> bytes:
        span = self.span(length)
        return bytes(self.view[span.offset : span.end])

    def fields(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(">" + layout, self.take(struct.calcsize(">" + layout)))

    def inner(self, long: bool = False, multiple: int = 1) -> "_Section":
        """The section that follows its length, and is padded to a multiple."""
        span = self.span(*self.fields("Q" if long and self.large else "I"))
        self.position += min(-span.length % multiple, self.left)
        return _Section(self.view, span.offset, span.end, self.large)

    def name(self, multiple: int) -> bytes:
        (length,) = self.fields("B")
        return self.take(min(length + -(length + 1) % multiple, max(length, self.left)))[:length]

    def sides(self) -> tuple[int, int]:
        top, left, bottom, right = self.fields("4i")
        return bottom - top, right - left

    def blocks(self, multiple: int) -> Iterator[tuple[bytes, "_Section"]]:
        """Each block of further information, with its key."""
        while self.left >= 12 and self.take(4) in (b"8BIM", b"8B64"):
            key = self.take(4)
            yield key, self.inner(key in _LONG_BLOCKS, multiple)


def read_document(data: Buffer) -> Document:
    """Damage among the layers does not affect the composite."""
    file = _Section(memoryview(data), 0, len(data))
    version, *header = file.fields("4xH6xHIIHH")
    file.large = version == 2
    colours, resources, all_layers = file.inner(), _resources(file.inner()), file.inner(long=True)
    palette, index = colours.take(min(colours.left, 768)), resources.get(_TRANSPARENT_INDEX)
    try:
        (count, layers), fault = _layers(_layer_list(all_layers)), ""
    except NotModelledError as error:
        count, layers, fault = 0, [], f"among its layers, {error}"
    channels, height, width, depth, mode = header
    looks = palette, int.from_bytes(index[:2], "big") if index else None, resources.get(_PROFILE_RESOURCE, b"")
    return Document(
        file.large, channels, height, width, depth, mode, *looks, layers, fault, count < 0, file.span(file.left)
    )


def _resources(section: _Section) -> dict[int, bytes]:
    found = {}
    try:
        while section.left:
            (number,), _, content = section.fields("4xH"), section.name(2), section.inner(multiple=2)
            if number in (_PROFILE_RESOURCE, _TRANSPARENT_INDEX):
                found[number] = content.take(content.left)
    except NotModelledError:  # They hold no samples.
        pass
    return found


def _layer_list(section: _Section) -> _Section:
    """Layers of 16 or 32 bits are in a block after an empty list."""
    listed = section.inner(long=True) if section.left else section
    if listed.left or section.left < 4:
        return listed
    section.inner()
    return next((block for key, block in section.blocks(4) if key in _DEEP_LAYERS), listed)


def _layers(section: _Section) -> tuple[int, list[Layer]]:
    (count,) = section.fields("h") if section.left else (0,)
    records = [_record(section) for _ in range(abs(count))]
    return count, [
        Layer(name, {number: (sides, section.span(length)) for number, sides, length in channels})
        for name, channels in records
    ]


def _record(section: _Section) -> tuple[str, list[tuple[int, tuple[int, int], int]]]:
    """A layer's name, and each channel's id, sides and length."""
    sides = section.sides()
    channels = [section.fields("hQ" if section.large else "hI") for _ in range(*section.fields("H"))]
    section.span(12)  # How it blends.
    extra = section.inner()
    masks, others = extra.inner(), {MASK: (0, 0), REAL_MASK: (0, 0)}
    if (length := masks.left) >= 16:
        others[MASK] = masks.sides()
    if length >= _LONG_MASK_BYTES and any(number == REAL_MASK for number, _ in channels):
        masks.span(4)
        others[REAL_MASK] = masks.sides()
    extra.inner()
    name = extra.name(4).decode("mac-roman")
    for key, block in extra.blocks(1):
        if key == b"luni":
            name = block.take(2 * block.fields("I")[0]).decode("utf-16-be", "replace").rstrip("\0")
    return name, [(number, others.get(number, sides), length) for number, length in channels]
