"""The entries that change what a PDF image's samples mean."""

from pixfold.formats.pdf.document import Document, Stream
from pixfold.formats.pdf.images import colour_key, colour_space, look_of
from pixfold.formats.traits import Traits


def image_traits(document: Document, stream: Stream) -> Traits:
    """Where a page puts the image, and how it turns it, is no trait of the image."""
    entries, filters = stream.entries, document.filters(stream)
    look, space = look_of(document, stream, filters[-1] if filters else None), colour_space(document, entries)
    mask, indexed = document.resolved(entries.get("Mask")), space[0] in ("Indexed", "I")
    ranges = [document.resolved(end) for end in document.get(entries, "Decode", [])]
    top = (1 << look.bits) - 1 if indexed else 1
    for lost, name in (
        (isinstance(document.resolved(entries.get("SMask")), Stream), "its soft mask"),
        (isinstance(mask, Stream), "its mask"),
        (colour_key(document, entries) and not look.key, "its colour-key mask"),
        (indexed and not look.palette, "its palette"),
        (ranges not in ([], [0, top] * look.channels, [top, 0]), "its Decode array"),
    ):
        if lost:
            return Traits(unwritable=name)
    space = colour_space(document, {"ColorSpace": space[1]}) if indexed else space
    if space[0] != "ICCBased" or not isinstance(space[1], Stream):
        return Traits()
    if not (profile := document.contents(space[1])) or (indexed and document.get(space[1].entries, "N", 0) != 3):
        return Traits(unwritable="its colour profile")
    return Traits(profile=profile)
