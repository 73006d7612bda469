"""Each data set of numbers is a picture, with its chunks joined. All else stays plain."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pixfold.axes import guess_axes
from pixfold.formats.arrays_by_name import arranged, split_arrays
from pixfold.formats.deflate.step import DeflateUnpacker
from pixfold.formats.hdf5.signature import superblock_offset
from pixfold.formats.hdf5.survey import UNREMARKABLE, DataSet, survey
from pixfold.formats.labels import Label
from pixfold.formats.recipe import NotModelledError, PageMeter, SplitContext, Step
from pixfold.formats.sites import Site
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.base import ArrayStep, slabs
from pixfold.formats.steps.chunked import CHECKSUM_BYTES, Chunked, ChunkGrid, Chunking, Filter
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.scattered import Scattered, is_sparse
from pixfold.formats.steps.weave import Placed, Span, contents
from pixfold.formats.traits import Scale, Traits
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array

_DEFLATE = 1
_OTHER_FILTERS = {
    **{4: "szip", 5: "n-bit", 6: "scale-offset", 307: "bzip2", 32000: "LZF", 32001: "Blosc", 32004: "LZ4"},
    **{32008: "bitshuffle", 32013: "ZFP", 32015: "Zstandard", 32026: "Blosc2"},
}


def split_hdf5(data: Buffer, context: SplitContext) -> Step:
    """A data set that cannot be modelled stays plain, and the others are not affected."""
    return split_arrays(data, hdf5_sites(data), context, "data set", UNREMARKABLE)


def hdf5_sites(data: Buffer) -> list[Site]:
    """One for each data set of numbers, by path."""
    base = superblock_offset(data)
    if base is None:
        raise NotModelledError("it has no HDF5 superblock")
    sites, sizes = [], []
    for found in survey(memoryview(data)[base:]):
        spans = [Span(base + offset, length) for offset, length, _ in found.pieces]
        label = Label(name=found.name, traits=functools.partial(_traits, found))
        sites.append(Site(label, spans, functools.partial(_split, data, found, spans), found.shape))
        sizes.append(0 if found.fault else np.dtype(found.dtype).itemsize)
    return arranged(sites, sizes)


def _traits(found: DataSet) -> Traits:
    return Traits(scale=Scale(*found.scale), nodata=found.nodata)


def _split(data: Buffer, found: DataSet, spans: list[Span], context: SplitContext) -> Placed:
    if found.fault:
        raise NotModelledError(found.fault)
    if any(span.end > after.offset for span, after in itertools.pairwise(spans)):
        raise NotModelledError("its chunks overlap")
    return (_split_chunked if found.chunk else _split_contiguous)(data, found, spans, context)


def _image(array: np.ndarray) -> Image:
    return Image(Samples(array, guess_axes(array.shape)))


def _split_contiguous(data: Buffer, found: DataSet, spans: list[Span], context: SplitContext) -> Placed:
    array = array_at(data, spans, found.shape, np.dtype(found.dtype))
    context.admit(array.size, array.nbytes)
    return Placed(_image(array), spans)


def _split_chunked(data: Buffer, found: DataSet, spans: list[Span], context: SplitContext) -> Placed:
    inner, deflated, checksum_bytes = _stages(found.filters)
    spans = [Span(span.offset, span.length - checksum_bytes) for span in spans]
    dtype, order = np.dtype(found.dtype), tuple(number for _, _, number in found.pieces)
    stored_bytes = sum(map(len, contents(data, spans)))
    shape, stored = found.shape, len(order) * math.prod(found.chunk)
    chunking = Chunking(found.chunk, () if not found.absent and order == tuple(range(len(order))) else order, inner)
    if sparse := is_sparse(shape, stored, dtype.itemsize, context):
        shape, chunking = (len(order) * found.chunk[0], *found.chunk[1:]), chunking._replace(order=())
    grid = ChunkGrid(chunking, shape, dtype.itemsize)
    if not deflated and any(span.length != grid.chunk_bytes for span in spans):
        raise NotModelledError("a chunk does not have the size that the file declares")
    context.admit(math.prod(shape), stored_bytes)
    with context.budget.charged():
        array = scratch_array(shape, dtype)
    if any(absent := bytes.fromhex(found.absent)) and not sparse:
        for slab in slabs(array.shape, array.itemsize, array):
            array[slab] = np.frombuffer(absent, dtype)
    unpacker = DeflateUnpacker() if deflated else None

    def chunks() -> Iterator[np.ndarray]:
        meter = PageMeter(data)
        for stream in contents(data, spans):
            yield unpacker.unpack(stream, grid.chunk_bytes) if unpacker else np.frombuffer(stream, np.uint8)
            meter.count(len(stream))

    picture: ArrayStep = _image(array)
    if sparse:
        axes = guess_axes(found.shape)
        picture = Scattered(Image(Samples(array, axes)), found.shape, found.chunk, order, absent)
    step = Chunked(picture, chunking, *grid.read(chunks(), array))
    return Placed(unpacker.step(step, (grid.chunk_bytes,)) if unpacker else step, spans)


def _stages(filters: tuple[int, ...]) -> tuple[tuple[int, ...], bool, int]:
    """The filters before deflate, whether that follows, and the bytes of a checksum after it, which stay plain."""
    for number in filters:
        if number not in (_DEFLATE, *Filter):
            name = _OTHER_FILTERS.get(number)
            raise NotModelledError(f"the {name} filter is not modelled" if name else f"filter {number} is unknown")
    end = (*filters, _DEFLATE).index(_DEFLATE)
    outer = filters[end + 1 :]
    if outer not in ((), (Filter.FLETCHER_32,)):
        raise NotModelledError("its filters are in an order that is not modelled")
    return filters[:end], end < len(filters), CHECKSUM_BYTES * len(outer)
