"""The entries that change what a PDF image's samples mean."""

from pixfold.formats.jpeg2000.boxes import read_boxes
from pixfold.formats.pdf.document import Document, Stream
from pixfold.formats.pdf.images import Look, colour_key, colour_space, look_of
from pixfold.formats.picture import Colour
from pixfold.formats.traits import Traits


def image_traits(document: Document, stream: Stream) -> Traits:
    """Where a page puts the image, and how it turns it, is no trait of the image."""
    entries, filters = stream.entries, document.filters(stream)
    last, space = filters[-1] if filters else None, colour_space(document, entries)
    # JPEG 2000 brings its own depth, and may bring its own colours. Our picture of it has no palette or key.
    is_jpx = last and last.name == "JPXDecode"
    look = Look(0, 0, 8, 1, Colour.OTHER) if is_jpx else look_of(document, stream, last)
    mask, indexed = document.resolved(entries.get("Mask")), space[0] in ("Indexed", "I")
    ranges = [document.resolved(end) for end in document.get(entries, "Decode", [])]
    top = (1 << look.bits) - 1 if indexed else 1
    plain_ranges = [[0, 1] * (len(ranges) // 2)] if is_jpx else [[], [0, top] * look.channels, [top, 0]]
    for lost, name in (
        (isinstance(document.resolved(entries.get("SMask")), Stream), "its soft mask"),
        (isinstance(mask, Stream), "its mask"),
        (colour_key(document, entries) and not look.key, "its colour-key mask"),
        (indexed and not look.palette, "its palette"),
        (ranges not in plain_ranges, "its Decode array"),
    ):
        if lost:
            return Traits(unwritable=name)
    if is_jpx and space[0] is None:
        return read_boxes(document.contents(stream, filters[:-1])).traits()
    space = colour_space(document, {"ColorSpace": space[1]}) if indexed else space
    if space[0] != "ICCBased" or not isinstance(space[1], Stream):
        return Traits()
    if not (profile := document.contents(space[1])) or (indexed and document.get(space[1].entries, "N", 0) != 3):
        return Traits(unwritable="its colour profile")
    return Traits(profile=profile)
