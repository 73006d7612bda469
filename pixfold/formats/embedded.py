"""The table of codes in which containers such as TIFF and DICOM embed their pictures' streams.

A container maps its own names for compressions to these rows. A row's module is imported only when a file needs it.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from pixfold.formats.codes.markers import LOSSLESS_FRAME, LS_FRAME, ScanUnpacker, frame_header
from pixfold.formats.recipe import SplitContext, Step
from pixfold.formats.steps.streams import Unpacker
from pixfold.parts import Buffer


class FaxOptions(NamedTuple):
    """What a container says of its CCITT streams. See codes.fax.Dialect."""

    rows: int = 2  # 0 for one-dimensional Group 3, 1 for two-dimensional Group 3, 2 for Group 4.
    ends_of_line: bool = False
    alignment: int = 1
    lowest_first: bool = False


class Plan(NamedTuple):
    """What a container knows of the plain data in its streams."""

    columns: int
    row_bytes: int
    item_bytes: int = 1
    even: bool = False  # Whether streams are padded to an even length.
    fax: FaxOptions = FaxOptions()


class Code(NamedTuple):
    """How to undo a compression: into plain bytes with an `unpacker`, or else into `coefficients`."""

    unpacker: Callable[[Plan], Unpacker] | None = None
    coefficients: Callable[[Iterable[Buffer], SplitContext, Buffer | None], Step] | None = None
    whole_items: bool = False  # Whether it gives little-endian items of 1 or 2 bytes, however many bits they hold.


def _lzw(_: Plan) -> Unpacker:
    from pixfold.formats.steps.lzw import LzwUnpacker

    return LzwUnpacker()


def _packbits(plan: Plan) -> Unpacker:
    from pixfold.formats.steps.packbits import PackBitsUnpacker

    return PackBitsUnpacker(plan.row_bytes, plan.even)


def _deflate(plan: Plan) -> Unpacker:
    from pixfold.formats.deflate.step import DeflateUnpacker

    return DeflateUnpacker(plan.row_bytes)


def _fax(plan: Plan) -> Unpacker:
    from pixfold.formats.codes.fax import Dialect, FaxUnpacker

    return FaxUnpacker(Dialect(plan.columns, *plan.fax))


def _jpeg_2000(plan: Plan) -> Unpacker:
    from pixfold.formats.jpeg2000.unpacker import Jpeg2000Unpacker

    return Jpeg2000Unpacker(plan.columns, plan.item_bytes)


def _dct(streams: Iterable[Buffer], context: SplitContext, tables: Buffer | None) -> Step:
    from pixfold.formats.jpeg.stack import split_jpeg_streams

    with context.budget.charged():
        return split_jpeg_streams(streams, context, tables)


UNCOMPRESSED = Code()
LZW, PACKBITS, DEFLATE = Code(_lzw), Code(_packbits), Code(_deflate)
DCT = Code(coefficients=_dct)
FAX = Code(_fax)
LOSSLESS_JPEG = Code(lambda plan: ScanUnpacker(LOSSLESS_FRAME, plan.item_bytes), whole_items=True)
JPEG_LS = Code(lambda plan: ScanUnpacker(LS_FRAME, plan.item_bytes), whole_items=True)
JPEG_2000 = Code(_jpeg_2000, whole_items=True)
_BY_FRAME = {LOSSLESS_FRAME: LOSSLESS_JPEG, LS_FRAME: JPEG_LS}


def jpeg_code(streams: Iterable[Buffer]) -> Code:
    """The code of JPEG streams by their frame headers, for containers give several codes one name, or the wrong one."""
    code = None
    for stream in streams:
        header = frame_header(stream)
        if header is None or header.marker not in _BY_FRAME or code not in (None, _BY_FRAME[header.marker]):
            return DCT
        code = _BY_FRAME[header.marker]
    return code or DCT
