"""Each data set of numbers is a picture, with its chunks joined. All else stays plain."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pixfold.axes import guess_axes
from pixfold.formats.deflate.step import DeflateUnpacker
from pixfold.formats.hdf5.signature import superblock_offset
from pixfold.formats.hdf5.survey import UNREMARKABLE, DataSet, survey
from pixfold.formats.labels import Label
from pixfold.formats.recipe import CHUNK_BYTES, TOO_SMALL, NoPictureError, NotModelledError, SplitContext, Step
from pixfold.formats.sites import Site, split_sites
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.base import ArrayStep, slabs
from pixfold.formats.steps.chunked import CHECKSUM_BYTES, Chunked, ChunkGrid, Chunking, Filter
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.scattered import Scattered, is_sparse
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.formats.traits import Scale, Traits
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import release_pages, scratch_array

_DEFLATE = 1
_OTHER_FILTERS = {
    **{4: "szip", 5: "n-bit", 6: "scale-offset", 307: "bzip2", 32000: "LZF", 32001: "Blosc", 32004: "LZ4"},
    **{32008: "bitshuffle", 32013: "ZFP", 32015: "Zstandard", 32026: "Blosc2"},
}
# Each picture costs some dozens of bytes, which a small one does not win back.
_SMALL_BYTES, _MOST_SMALL = 1024, 32


def split_hdf5(data: Buffer, context: SplitContext) -> Step:
    """A data set that cannot be modelled stays plain, and the others are not affected."""
    sites = hdf5_sites(data)
    if not sites:
        raise NoPictureError("it holds no array of numbers")
    placed, missed = split_sites(data, sites, context)
    names = dict[str, list[str]]()
    for number, reason in missed.items():
        if reason not in (TOO_SMALL, *UNREMARKABLE) or not placed:
            names.setdefault(reason, []).append(sites[number].label.name)
    for reason, (first, *others) in names.items():
        context.notes.append(f"data set {first[-80:]!a}" + f" and {len(others):,} more" * bool(others) + f": {reason}")
    return weave(data, placed)


def hdf5_sites(data: Buffer) -> list[Site]:
    """One for each data set of numbers, by path. The main one is no vector, so as not to be a map's latitudes."""
    base = superblock_offset(data)
    if base is None:
        raise NotModelledError("it has no HDF5 superblock")
    data_sets = _without_small(survey(memoryview(data)[base:]))
    main = next((found for found in data_sets if len(found.shape) != 1), None)
    sites = []
    for found in data_sets:
        spans = [Span(base + offset, length) for offset, length, _ in found.pieces]
        label = Label(name=found.name, main=found is main, traits=functools.partial(_traits, found))
        sites.append(Site(label, spans, functools.partial(_split, data, found, spans), found.shape))
    return sites


def _without_small(data_sets: list[DataSet]) -> list[DataSet]:
    """With a fault for each of those that is not worth a picture."""
    small = [
        not item.fault and math.prod(item.shape) * np.dtype(item.dtype).itemsize < _SMALL_BYTES for item in data_sets
    ]
    few = sum(small) <= _MOST_SMALL
    wanted = [not is_small or (few and len(item.shape) > 1) for item, is_small in zip(data_sets, small, strict=True)]
    if few and not any(
        is_wanted and item.fault not in UNREMARKABLE for item, is_wanted in zip(data_sets, wanted, strict=True)
    ):
        return data_sets
    return [
        item if is_wanted else item._replace(fault=TOO_SMALL) for item, is_wanted in zip(data_sets, wanted, strict=True)
    ]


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
        since_release = 0
        for stream in contents(data, spans):
            yield unpacker.unpack(stream, grid.chunk_bytes) if unpacker else np.frombuffer(stream, np.uint8)
            if (since_release := since_release + len(stream)) >= CHUNK_BYTES:
                release_pages(data)
                since_release = 0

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
