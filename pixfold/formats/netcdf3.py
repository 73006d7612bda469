"""NetCDF's classic files, with offsets of 32 or 64 bits or with 64-bit data. Each variable of numbers is a picture."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.axes import guess_axes
from pixfold.formats.arrays_by_name import arranged, split_arrays
from pixfold.formats.labels import Label
from pixfold.formats.picture import Colour
from pixfold.formats.recipe import NotModelledError, SplitContext, Step, check_pieces
from pixfold.formats.sites import Site
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.weave import Placed, Span
from pixfold.formats.traits import Scale, Traits
from pixfold.parts import Buffer, Samples

_DTYPES = dict(enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), 1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # The marks of the header's lists.
_CLASSIC, _WIDE_DATA = 1, 5  # Versions.
_MAX_AXES = 32
_INVALID = "the header is not valid"


class _Variable(NamedTuple):
    name: str
    sides: tuple[int, ...]  # The first is 0 if it has a slice in each record.
    attributes: dict[str, np.ndarray]
    dtype: np.dtype
    start: int

    @property
    def in_records(self) -> bool:
        return self.sides[:1] == (0,)

    @property
    def piece_bytes(self) -> int:
        """Of the whole, or of one record's slice."""
        return math.prod(self.sides[self.in_records :]) * self.dtype.itemsize


def split_netcdf3(data: Buffer, context: SplitContext) -> Step:
    """Samples are as stored: `scale_factor` is not applied, and no value is masked."""
    header = _Header(data)
    pieces = [variable.piece_bytes for variable in header.variables if variable.in_records]
    stride = sum(size + -size % 4 for size in pieces) if len(pieces) > 1 else sum(pieces)  # One alone is not padded.
    records = header.records
    if records is None:
        start = min((variable.start for variable in header.variables if variable.in_records), default=0)
        records = max(0, len(data) - start) // max(1, stride)
    check_pieces(records * len(pieces), "slices of records")
    sites, sizes = [], []
    for variable in header.variables:
        shape = (records, *variable.sides[1:]) if variable.in_records else variable.sides
        if variable.dtype.kind != "S" and shape and all(shape):
            starts = (
                range(variable.start, variable.start + records * stride, stride)
                if variable.in_records
                else [variable.start]
            )
            spans = [Span(start, variable.piece_bytes) for start in starts]
            label = Label(name=variable.name, traits=functools.partial(_traits, variable))
            sites.append(Site(label, spans, functools.partial(_split_variable, data, variable, shape, spans), shape))
            sizes.append(variable.dtype.itemsize)
    return split_arrays(data, arranged(sites, sizes), context, "variable")


def _split_variable(
    data: Buffer, variable: _Variable, shape: tuple[int, ...], spans: list[Span], context: SplitContext
) -> Placed:
    array = array_at(data, spans, shape, variable.dtype)
    context.admit(array.size, array.nbytes)
    return Placed(Image(Samples(array, guess_axes(shape)), Colour.GREY), spans)


def _traits(variable: _Variable) -> Traits:
    if (
        variable.dtype.kind == "i"
        and np.asarray(variable.attributes.get("_Unsigned", b"")).tobytes().lower() == b"true"
    ):
        return Traits(unwritable="the fact that its integers are unsigned")
    numbers = {
        name: value.item() for name, value in variable.attributes.items() if value.size == 1 and value.dtype.kind != "S"
    }
    scale = Scale(numbers.get("scale_factor", 1), numbers.get("add_offset", 0))
    return Traits(scale=scale, nodata=numbers.get("_FillValue", numbers.get("missing_value")))


class _Header:
    """The number of records, or None if the file was written as a stream, and the variables."""

    def __init__(self, data: Buffer) -> None:
        self._view, self._position, version = memoryview(data), 4, data[3]
        self._count_bytes = 8 if version == _WIDE_DATA else 4
        records = self._number()
        self.records = None if records == 256**self._count_bytes - 1 else records
        lengths = [self._number() for _ in self._names(_DIMENSIONS)]
        self._attributes()
        self.variables = []
        for name in self._names(_VARIABLES):
            numbers = [self._number() for _ in range(min(self._number(), _MAX_AXES + 1))]
            if len(numbers) > _MAX_AXES or max(numbers, default=-1) >= len(lengths):
                raise NotModelledError(_INVALID)
            sides, attributes, dtype = tuple(lengths[number] for number in numbers), self._attributes(), self._dtype()
            self._number()  # Its size, which may have overflowed.
            self.variables.append(
                _Variable(name, sides, attributes, dtype, self._number(4 if version == _CLASSIC else 8))
            )

    def _take(self, length: int) -> memoryview:
        start, self._position = self._position, self._position + length + -length % 4
        if self._position > len(self._view):
            raise NotModelledError("the file ends before its header does")
        return self._view[start : start + length]

    def _number(self, width: int = 0) -> int:
        return int.from_bytes(self._take(width or self._count_bytes), "big")

    def _dtype(self) -> np.dtype:
        if (code := self._number(4)) not in _DTYPES:
            raise NotModelledError(_INVALID)
        return np.dtype(_DTYPES[code])

    def _names(self, mark: int) -> Iterator[str]:
        """The name with which each item of a list starts."""
        found, count = self._number(4), self._number()
        if count and found != mark:
            raise NotModelledError(_INVALID)
        check_pieces(count, "names")
        for _ in range(count):
            yield str(self._take(self._number()), "utf-8", "replace")

    def _attributes(self) -> dict[str, np.ndarray]:
        found = {}
        for name in self._names(_ATTRIBUTES):
            dtype = self._dtype()
            found[name] = np.frombuffer(self._take(self._number() * dtype.itemsize), dtype)
        return found
