"""TIFF and BigTIFF, and the camera raws built on them. Strips and tiles make pictures, and pages make stacks."""

import functools
import math

from pixfold.formats import embedded
from pixfold.formats.labels import Label
from pixfold.formats.previews import previews
from pixfold.formats.recipe import NoPictureError, SplitContext, Step
from pixfold.formats.sites import Site, split_sites
from pixfold.formats.steps.weave import weave
from pixfold.formats.tiff_blocks import code_of, is_cr2, is_in_words, split_stack
from pixfold.formats.tiff_pages import MASK, OLD_JPEG, SENSOR_PHOTOMETRICS, Camera, Pages, read_pages
from pixfold.formats.tiff_stacks import Stack, families, names_of, stacks_of
from pixfold.formats.tiff_traits import TraitsReader
from pixfold.parts import Buffer

_RAW_FORMATS = {"NIKON": "nef", "SONY": "arw", "PENTAX": "pef", "RICOH": "pef"}


def split_tiff(data: Buffer, context: SplitContext) -> Step:
    """A stack that cannot be modelled stays plain, and the others are not affected."""
    pages = read_pages(data)
    if not pages.directories:
        raise NoPictureError("it holds no picture")
    has_sensor = any(item.page.photometric in SENSOR_PHOTOMETRICS for item in pages.directories.values())
    if has_sensor:
        context.format = "dng" if pages.camera.dng else _RAW_FORMATS.get(pages.camera.maker)
    sites = _sites(data, pages)
    placed, missed = split_sites(data, sites, context)
    context.notes += [*missed.values(), *(site.label.reason for site in sites if site.label.reason)]
    if has_sensor or is_cr2(data):
        placed += previews(data, [span for item in placed for span in item.spans], context)
    return weave(data, placed)


def tiff_sites(data: Buffer) -> list[Site]:
    """One for each stack of pages that are coded alike."""
    return _sites(data, read_pages(data))


def _sites(data: Buffer, pages: Pages) -> list[Site]:
    stacks, traits = stacks_of(pages, len(data)), TraitsReader(data)
    sensors = [number for number, stack in enumerate(stacks) if _is_sensor(data, stack)]
    # A DNG may have previews that are raw samples too.
    sensor = max(sensors, key=lambda at: (not stacks[at].role, math.prod(stacks[at].page[:5])), default=None)
    names = names_of(stacks) if sensor is None else ["sensor" * (at == sensor) for at in range(len(stacks))]
    masked = {at for group in families(stacks) if any(stacks[one].role & MASK for one in group) for at in group}
    offsets = [list(stack.offsets) for stack in stacks]
    sites = []
    for number, (stack, name) in enumerate(zip(stacks, names, strict=True)):
        if stack.continues is not None:
            offsets[stack.continues] += stack.offsets
        own = functools.partial(traits.of, offsets[number], number in masked and not stack.role & MASK)
        reason = _unknown_packing(stack, pages.camera) if number in sensors else ""
        reason = "the file lacks planes that its metadata names" if stack.lost else reason
        label = Label(reason=reason, name=name, main=number == sensor, traits=own)
        split = functools.partial(split_stack, data, stack, pages.camera)
        shape = None if sensors or _was_misread(data, stack) else stack.geometry[0]
        sites.append(
            Site(label, stack.spans, split, shape, math.prod(stack.shape) * bool(stack.shape), stack.continues)
        )
    return sites


def _is_sensor(data: Buffer, stack: Stack) -> bool:
    if stack.page.compression == OLD_JPEG and is_cr2(data):
        return bool(stack.page.slices) or code_of(data, stack) is embedded.LOSSLESS_JPEG
    return stack.page.photometric in SENSOR_PHOTOMETRICS


def _unknown_packing(stack: Stack, camera: Camera) -> str:
    """Only DNG binds a camera to TIFF's way of packing bits. Some keep to it for up to 12, in rows without padding."""
    page = stack.page
    if (
        camera.dng
        or not camera.maker
        or page.compression != 1
        or page.bits in (8, 16, 32)
        or is_in_words(stack, camera)
    ):
        return ""
    exact = page.bits in (10, 12) and 8 * sum(span.length for span in stack.spans) == math.prod(page[:6])
    return "" if exact and camera.maker in _RAW_FORMATS else "its maker packs the sensor's bits in a way of its own"


def _was_misread(data: Buffer, stack: Stack) -> bool:
    """Whether a recipe without a catalogue may hold wrong samples for it."""
    unfilled = any(stack.nodata) and not all(span.length for span in stack.spans)
    return unfilled or stack.page.stray_predictor or code_of(data, stack) is embedded.FAX
