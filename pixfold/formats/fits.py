"""FITS. Each image is a picture, tile-compressed ones included. Tables stay plain."""

import collections
import functools
import math
import re
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from pixfold.formats.fits_tiles import Cards, is_quantised, tiled_site
from pixfold.formats.labels import Label
from pixfold.formats.picture import Colour
from pixfold.formats.recipe import NoPictureError, NotModelledError, SplitContext, Step
from pixfold.formats.sites import Site, split_sites
from pixfold.formats.steps.arrays import Fields, Image
from pixfold.formats.steps.base import ArrayStep, slabs
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.weave import Placed, Span, weave
from pixfold.formats.traits import Scale, Traits
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array

_RECORD_BYTES, _CARD_BYTES = 2880, 80
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_MAX_AXES = 32
_VALUE = re.compile(rb"= *('[^']*'|[^/ ]*)")


def split_fits(data: Buffer, context: SplitContext) -> Step:
    """Samples are as stored, except that the BZERO which marks the other signedness is applied."""
    sites = _sites(data)
    if not sites:
        raise NoPictureError("it holds no image")
    placed, missed = split_sites(data, list(sites.values()), context)
    for number, (unit, site) in enumerate(sites.items()):
        if reason := missed.get(number) or site.label.reason:
            context.notes.append(f"header and data unit {unit}: {reason}")
    return weave(data, placed)


def fits_sites(data: Buffer) -> list[Site]:
    """One for each image."""
    return list(_sites(data).values())


def _sites(data: Buffer) -> dict[int, Site]:
    """By the number of their unit, from 1. A name that several share is followed by each one's version."""
    found = {unit: (site, cards) for unit, site, cards in _images(data)}
    counts = collections.Counter(cards.get(b"EXTNAME") for _, cards in found.values())
    sites = {}
    for unit, (site, cards) in found.items():
        name = cards.get(b"EXTNAME", b"")
        name += b"," + cards.get(b"EXTVER", b"1") if name and counts[name] > 1 else b""
        label = site.label._replace(name=name.decode("latin-1"), traits=functools.partial(_traits, cards))
        sites[unit] = site._replace(label=label)
    return sites


def _images(data: Buffer) -> Iterator[tuple[int, Site, Cards]]:
    position, unit = 0, 0
    while bytes(data[position : position + 8]) == (b"XTENSION" if unit else b"SIMPLE  "):
        unit += 1
        try:
            cards, start = _read_cards(data, position)
            bits, shape, size = _geometry(cards)
        except NotModelledError as error:
            yield unit, Site(Label(), [], functools.partial(_refuse, str(error))), {}
            return
        span = Span(start, size)
        if cards.get(b"ZIMAGE") == b"T":
            picture = functools.partial(_picture, cards={} if is_quantised(cards) else cards)
            try:
                yield unit, tiled_site(data, span, cards, picture), cards
            except NotModelledError as error:
                yield unit, Site(Label(), [span], functools.partial(_refuse, str(error))), cards
        elif size and cards.get(b"XTENSION", b"IMAGE") == b"IMAGE" and size == math.prod(shape) * abs(bits) // 8:
            split = functools.partial(_split_image, data, span, shape, np.dtype(_DTYPES[bits]), cards)
            yield unit, Site(Label(), [span], split, shape), cards
        position = start + -(-size // _RECORD_BYTES) * _RECORD_BYTES


def _refuse(reason: str, _: SplitContext) -> NoReturn:
    raise NotModelledError(reason)


def _split_image(
    data: Buffer, span: Span, shape: tuple[int, ...], dtype: np.dtype, cards: Cards, context: SplitContext
) -> Placed:
    array = array_at(data, [span], shape, dtype)
    context.admit(array.size, span.length)
    with context.budget.charged():
        return Placed(_picture(array, cards), [span])


def _traits(cards: Cards) -> Traits:
    if is_quantised(cards):
        return Traits(unwritable="the scale of each tile, without which its quantised floats mean nothing")
    bits = int(cards[b"ZBITPIX" if cards.get(b"ZIMAGE") == b"T" else b"BITPIX"])
    applied, blank = _sign_offset(cards, bits), cards.get(b"BLANK", b"")
    nodata = int(blank) + applied if bits > 0 and re.fullmatch(rb"[-+]?\d+", blank) else None
    return Traits(scale=Scale(_number(cards, b"BSCALE", 1), _number(cards, b"BZERO", 0) - applied), nodata=nodata)


def _sign_offset(cards: Cards, bits: int) -> int:
    """BZERO if it only marks the other signedness, and otherwise 0."""
    offset = -128 if bits == 8 else 1 << bits - 1 if bits > 0 else 0
    return offset if (_number(cards, b"BSCALE", 1), _number(cards, b"BZERO", 0)) == (1, offset) else 0


def _read_cards(data: Buffer, position: int) -> tuple[dict[bytes, bytes], int]:
    """A header's values by keyword, and where its data begins."""
    cards: dict[bytes, bytes] = {}
    for start in range(position, len(data) - _CARD_BYTES + 1, _CARD_BYTES):
        card = bytes(data[start : start + _CARD_BYTES])
        if card[:8] == b"END     ":
            return cards, (start // _RECORD_BYTES + 1) * _RECORD_BYTES
        if not card[:8].isascii():
            break
        if value := _VALUE.match(card, 8):
            cards.setdefault(card[:8].rstrip(), value[1].strip(b"' "))
    raise NotModelledError("the header has no end")


def _geometry(cards: dict[bytes, bytes]) -> tuple[int, tuple[int, ...], int]:
    """BITPIX, the shape, and the bytes of data."""
    try:
        bits, count = int(cards[b"BITPIX"]), int(cards[b"NAXIS"])
        shape = tuple(int(cards[b"NAXIS%d" % axis]) for axis in range(min(count, _MAX_AXES), 0, -1))
        groups, parameters = int(cards.get(b"GCOUNT", 1)), int(cards.get(b"PCOUNT", 0))
    except (KeyError, ValueError):
        raise NotModelledError("the header is not valid") from None
    if bits not in _DTYPES or count != len(shape) or min(groups, parameters, *shape) < 0:
        raise NotModelledError("the header is not valid")
    items = math.prod(shape[:-1] if cards.get(b"GROUPS") == b"T" else shape) if shape else 0
    return bits, shape, abs(bits) // 8 * groups * (parameters + items)


def _number(cards: dict[bytes, bytes], keyword: bytes, default: float) -> float:
    try:
        return float(cards[keyword].replace(b"D", b"E"))
    except (KeyError, ValueError):
        return default


def _picture(array: np.ndarray, cards: dict[bytes, bytes]) -> ArrayStep:
    axes = ("CYX" if array.shape[-3:-2] == (3,) else "YX"[-array.ndim :]).rjust(array.ndim, "Z")
    sign_bit = 1 << 8 * array.itemsize - 1
    if array.dtype.kind == "f" or not _sign_offset(cards, 8 * array.itemsize):
        return Image(Samples(array, axes), Colour.GREY)
    words = array.view(f">u{array.itemsize}")
    samples = scratch_array(array.shape, np.int8 if array.dtype.kind == "u" else f"u{array.itemsize}")
    for slab in slabs(array.shape, array.itemsize, array, samples):
        samples[slab] = (words[slab] ^ sign_bit).astype(samples.dtype)
    return Fields(Image(Samples(samples, axes), Colour.GREY), array.itemsize, True, (2 * sign_bit - 1,), sign_bit)
