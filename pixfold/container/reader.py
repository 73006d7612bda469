"""From a .pxf file back to its parts and bytes."""

import contextlib
import functools
import hashlib
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from pixfold.codecs.base import CoefficientCodec, DecodesTogether
from pixfold.codecs.choice import load_codec
from pixfold.codecs.registry import DEVICES, CodecEntry, check_option
from pixfold.codecs.stored import fill_tile, tables_check, tile_check
from pixfold.container.digests import array_chunks, array_digest
from pixfold.container.header import FIRST_VERSION, MODEL_ID_BYTES, PLAIN, PLAIN_TILE_BYTES, Content, check_takes
from pixfold.container.layouts import CoefficientLayout, Layout, Region, SampleLayout
from pixfold.container.mending import Payload
from pixfold.container.options import Options
from pixfold.container.tiles import Frames, Stream
from pixfold.container.tiling import TILE_PIXELS
from pixfold.entropy.lzma2 import lzma_decompress
from pixfold.errors import DamagedFileError, UnsupportedInputError
from pixfold.formats.convert import npy_header
from pixfold.formats.recipe import Step
from pixfold.formats.serialisation import read_recipe
from pixfold.kernels.rounding import check_rounding
from pixfold.parts import Buffer, Coefficients, Part, Samples
from pixfold.system.locks import cached_property
from pixfold.system.scratch import Budget, claim, release_pages, scratch_array
from pixfold.system.sources import Source
from pixfold.system.workers import Progress, joined_on, run_in_order, thread_count

if TYPE_CHECKING:
    from pixfold.onnx.model import Model

Result = TypeVar("Result")
Job: TypeAlias = Callable[[], object]

_DEFAULTS = Options()
_MOST_MISSING_TILES = 1 << 18  # Salvage visits each; the largest file within the default limits has about as many.
_WRONG_RESULT = "it does not decode to what was written"


class Reader:
    """An opened file. Only its header is read at first, and then the tiles that are asked for. Threads may share it.

    Damage that the file's parity covers is mended when it is met, with a DamageWarning if `warn`. With `salvage`, a
    tile that is lost reads as zeros and is listed in `lost_tiles`.
    """

    def __init__(
        self,
        source: Source | Buffer,
        options: Options = _DEFAULTS,
        progress: Progress | None = None,
        salvage: bool = False,
        warn: bool = True,
    ) -> None:
        check_option("device", options.device, DEVICES)
        self.model, self.threads, self.device = options.model, thread_count(options.threads), options.device
        self.limits, self.progress, self.salvage = options.limits, progress, salvage
        self.payload = Payload(source, salvage, warn)
        self.source = self.payload.source
        self.header, self._body_start = self.payload.header()
        self.header.check_limits(self.limits)
        self.tile_count = self.header.first_tiles[-1]
        self.steps_seen: set[int] = set()  # The ids in its recipe, once that has been read.
        self.checks_tiles = self.header.version != FIRST_VERSION  # Otherwise only the hash covers what is decoded.
        self.trusts_tiles = self.checks_tiles  # Or once the whole file has matched its hash.
        self.lost_tiles: set[int] = set()
        self._frames: Frames | None = None
        self._codecs: dict[CodecEntry, Any] = {}

    @property
    def frames(self) -> Frames:
        """Where the tiles lie."""
        return self.payload.parsed(self._located)

    def _located(self) -> Frames:
        frames, data = self._frames, self.payload.data
        if frames is None or frames.data is not data:
            if not self.salvage:
                self.payload.check_nothing_follows()
            elif self.tile_count > len(data) + _MOST_MISSING_TILES:
                raise DamagedFileError(f"the header names {self.tile_count:,} tiles, far more than the file can hold")
            unframed = self.salvage or self.header.content == Content.STORED
            frames = self._frames = Frames(data, self.header, self._body_start, unframed)
        return frames

    def check_tiles(self) -> None:
        """Raise, naming them, if any tiles differ from what was written. This decodes nothing."""

        def check() -> None:
            if bad := [number + 1 for number in self._located().damaged()]:
                listed = ", ".join(map(str, bad[:10])) + (f" and {len(bad) - 10} more" if len(bad) > 10 else "")
                subject = "tile {} of {} is" if len(bad) == 1 else "tiles {} of {} are"
                raise DamagedFileError(f"{subject.format(listed, self.tile_count)} damaged")

        with self.source.at_hand():
            self.payload.mend()
            self.payload.parsed(check)

    def restore(self) -> Iterator[Buffer]:
        """The original's bytes, or a .npy file for an array. Its hash is checked before the iterator ends."""
        with self.source.at_hand():
            if not self.salvage:
                self.check_tiles()
            if self.header.content == Content.ARRAY:
                array = self.array(hashed=True)
                yield npy_header(array)
                yield from array_chunks(array)
            elif self.header.content == Content.STORED:
                data = self.payload.data
                yield from self._checked(data.window(self._body_start, len(data)).chunks())
            elif self.header.content == Content.PLAIN:
                yield from self._checked(self.plain_tiles())
            else:
                yield from self.join(self.decoded_recipe())

    def decoded_recipe(self) -> Step:
        """The recipe, with all its parts decoded."""
        parts = self.blank_parts()
        recipe = self.recipe(parts)
        self.fill(dict(enumerate(parts)))
        return recipe

    def decoded_parts(self) -> list[Part]:
        """All the parts, without the recipe."""
        parts = self.blank_parts()
        self.fill(dict(enumerate(parts)))
        return parts

    def join(self, recipe: Step) -> Iterator[Buffer]:
        """A decoded recipe's bytes, checked against the header."""
        with fitting_recipe():
            yield from self._checked(joined_on(self.threads, recipe.join()))

    def array(self, number: int = 0, dtype: np.dtype | None = None, hashed: bool = False) -> np.ndarray:
        """A part in C order, and in the byte order of `dtype`.

        The array that a file holds is held against its hash if `hashed`, or if nothing else has checked its tiles.
        """
        layout = self.header.parts[number].layout
        assert isinstance(layout, SampleLayout)
        dtype = layout.dtype if dtype is None else dtype
        if layout.grid.count == 1 and not (self.salvage or self.progress):  # Most files have one: spare it the rest.
            region = layout.grid.whole
            tile = self.read_tile(self.header.first_tile(number), functools.partial(self._decoded, layout, region))
            assert tile is not None
            array = layout.array_of(region, tile, dtype)
            self.payload.tell()
        else:
            _ = self.frames  # A header may name more than the file holds.
            array = scratch_array(layout.grid.shape, dtype, deferred=not self.salvage)
            self.fill({number: Samples(array, layout.axes)})
        if self.header.content == Content.ARRAY and (hashed or not self.trusts_tiles):
            self._judge(array_digest(array) == self.header.digest, "the decoded array does not match its hash")
        return array

    def recipe(self, parts: list[Part]) -> Step:
        """The recipe, over these parts or stand-ins for them."""
        return read_recipe(self._bytes(len(self.header.model_sizes)), parts, self.limits, self.steps_seen)

    def blank_parts(self) -> list[Part]:
        """Room for each part. It costs nothing until tiles are put there."""
        _ = self.frames  # A header may name more than the file holds.
        with Budget(deferred=not self.salvage).charged():
            return [entry.layout.blank() for entry in self.header.parts]

    def fill(self, parts: Mapping[int, Any]) -> None:
        """Decode the parts with these numbers."""

        def paste(number: int, _: int, region: Region, tile: Any) -> None:
            self.header.parts[number].layout.paste(parts[number], region, tile)

        self.run([job for number in parts for job in self.jobs_for(number, functools.partial(paste, number))])

    def fill_tables(self, number: int, frame: Coefficients) -> None:
        """Read only a JPEG frame's quantisation tables."""
        entry = self.header.parts[number]
        assert isinstance(entry.layout, CoefficientLayout)
        layout = entry.layout

        def read(stream: Stream) -> None:
            if stream.codec and isinstance(codec := self._codec(stream.codec, layout), CoefficientCodec):
                codec.decode_tables(stream.data, tile := layout.blank_tile(layout.grid.region(0)))
            else:
                tile = self._decoded(layout, layout.grid.region(0), stream)
            if entry.tables_check not in (None, tables_check(tile)):
                raise DamagedFileError(_WRONG_RESULT)
            for whole, piece in zip(frame.components, tile.components, strict=True):
                whole.steps[:] = piece.steps

        self.read_tile(self.header.first_tile(number), read)

    def jobs_for(
        self, number: int, take: Callable[[int, Region, Any], None], regions: Mapping[int, Region] | None = None
    ) -> list[Job]:
        """Jobs that decode a part's tiles, or those in `regions`. `take` gets each one's number, region and tile."""
        layout, main = self.header.parts[number].layout, self.header.parts[number].codec
        ready: dict[int, tuple[Any, int]] = {}  # Tiles that were decoded together, each with its check.

        def decode(at: int, region: Region, stream: Stream) -> None:
            tile, check = ready.pop(at, (None, None))
            if tile is None or stream.check not in (None, check):
                tile = self._decoded(layout, region, stream)
            take(at - first, region, tile)

        first = self.header.first_tile(number)
        tiles = enumerate(layout.grid.regions()) if regions is None else regions.items()
        numbered = [(first + at, region) for at, region in tiles]
        jobs: list[Job] = [
            functools.partial(self.read_tile, at, functools.partial(decode, at, region)) for at, region in numbered
        ]
        if len(jobs) < 2 or not isinstance(codec := self._codec(main, layout), DecodesTogether):
            return jobs

        def decode_together(group: slice) -> None:
            """Tiles that are damaged, or have another codec, are left to their own jobs."""
            streams, blanks = {}, {}
            with contextlib.suppress(DamagedFileError):
                for at, region in numbered[group]:
                    if (stream := self.frames.stream(at)) and stream.codec == main:
                        streams[at], blanks[at] = stream.data, layout.blank_tile(region)
                codec.decode_together(list(streams.values()), list(blanks.values()))
                ready.update({at: (tile, tile_check(tile)) for at, tile in blanks.items()})
            for job in jobs[group]:
                job()

        samples = layout.samples * len(jobs) // layout.grid.count
        size = codec.group_size(len(jobs), samples, min(self.threads, -(-samples // TILE_PIXELS)))
        return [functools.partial(decode_together, slice(at, at + size)) for at in range(0, len(jobs), size)]

    def run(self, jobs: list[Job]) -> None:
        """Run jobs on the reader's threads."""
        with self.source.at_hand() if len(jobs) > max(2, self.tile_count // 2) else contextlib.nullcontext():
            for _ in run_in_order(jobs, len(jobs), self.threads, self.progress):
                pass
        self.payload.tell()

    def stream(self, number: int) -> Stream:
        """A tile's stream, which has passed its frame's check."""
        stream = self.read_tile(number, lambda stream: stream)
        assert stream is not None
        return stream

    def read_tile(self, number: int, read: Callable[[Stream], Result]) -> Result | None:
        """What `read` makes of a tile's stream: as it is or, if either finds damage, mended."""

        def attempt() -> Result:
            stream = self._located().stream(number)
            try:
                if stream is None:
                    raise DamagedFileError("it fails its check")
                return read(stream)
            except DamagedFileError as error:
                raise DamagedFileError(f"tile {number + 1} of {self.tile_count} is damaged: {error}") from error

        try:
            return self.payload.parsed(attempt)
        except DamagedFileError:
            if not self.salvage:
                raise
            self.lost_tiles.add(number + 1)
            return None

    def plain_tile(self, number: int, section: int = -1) -> Buffer:
        """One tile of the plain bytes, or of the embedded model with this number."""
        sizes = (*self.header.model_sizes, self.header.plain_size)
        length = min(PLAIN_TILE_BYTES, sizes[section] - number * PLAIN_TILE_BYTES)
        first = self.header.first_tiles[section % len(sizes)]
        return self.read_tile(first + number, functools.partial(_plain_data, length)) or bytes(length)

    def plain_tiles(self, section: int = -1) -> Iterator[Buffer]:
        """All the tiles of the same."""
        count = math.ceil((*self.header.model_sizes, self.header.plain_size)[section] / PLAIN_TILE_BYTES)
        jobs = (functools.partial(self.plain_tile, number, section) for number in range(count))
        return run_in_order(jobs, count, self.threads, self.progress if self.header.content == Content.PLAIN else None)

    def _bytes(self, section: int) -> Buffer:
        size, _ = (*self.header.model_sizes, self.header.plain_size)[section], self.frames
        if 0 < size <= PLAIN_TILE_BYTES:
            return self.plain_tile(0, section)
        whole = scratch_array((size,), np.uint8, deferred=True)
        for number, data in enumerate(self.plain_tiles(section)):
            claim(target := whole[number * PLAIN_TILE_BYTES :][: len(data)])
            target[:] = np.frombuffer(data, np.uint8)
            release_pages(whole)
        return whole.data

    def _decoded(self, layout: Layout, region: Region, stream: Stream) -> Any:
        tile = layout.blank_tile(region)
        (self._codec(stream.codec, layout).decode if stream.codec else fill_tile)(stream.data, tile)
        if stream.check is not None and stream.check != tile_check(tile):
            raise DamagedFileError(_WRONG_RESULT)
        return tile

    def _codec(self, entry: CodecEntry, layout: Layout) -> Any:
        check_takes(entry, layout.kind)
        codec = self._loaded(entry)
        if isinstance(layout, SampleLayout):
            try:
                codec.check(layout.tile_dtype)
            except UnsupportedInputError as error:
                raise DamagedFileError(f"the codec {entry.family} is named for samples that it cannot hold") from error
        return codec

    def _loaded(self, entry: CodecEntry) -> Any:
        if entry not in self._codecs:
            model, inner = self.find_model(entry.model_id) if entry.model_id else None, map(self._loaded, entry.inner)
            self._codecs[entry] = load_codec(entry.family, model, self.device, tuple(inner))
        check_rounding()
        return self._codecs[entry]

    @cached_property
    def embedded_models(self) -> dict[bytes, bytes]:
        """The models that the file holds, by their ids."""
        models = (bytes(self._bytes(section)) for section in range(len(self.header.model_sizes)))
        return {hashlib.sha256(data).digest()[:MODEL_ID_BYTES]: data for data in models}

    def find_model(self, model_id: bytes) -> "Model":
        """A model that the header names."""
        from pixfold.onnx import store

        if self.header.model_sizes and (data := self.embedded_models.get(model_id)):
            return _embedded_model(data)
        return store.find_model(model_id, None if self.model is None else Path(self.model))

    def _checked(self, chunks: Iterable[Buffer]) -> Iterator[Buffer]:
        digest, size = hashlib.sha256(), 0
        for chunk in chunks:
            size += len(chunk)
            if size > (self.limits.max_bytes if self.salvage else self.header.size):
                raise DamagedFileError("the restored file is longer than its original")
            digest.update(chunk)
            yield chunk
            release_pages(chunk)
        matches = (digest.digest(), size) == (self.header.digest, self.header.size)
        self._judge(matches, "the restored bytes do not match the original's SHA-256")

    def _judge(self, matches: bool, otherwise: str) -> None:
        if not (matches or self.salvage):
            with self.payload.past_repair():
                raise DamagedFileError(otherwise)
        self.trusts_tiles = self.trusts_tiles or matches
        self.payload.tell()


@contextlib.contextmanager
def fitting_recipe() -> Iterator[None]:
    """Report as damage what NumPy raises when a recipe's numbers contradict its parts."""
    try:
        yield
    except (ValueError, IndexError, KeyError, TypeError, ArithmeticError) as error:
        raise DamagedFileError(f"the recipe does not fit its parts ({error})") from error


@functools.lru_cache(maxsize=4)
def _embedded_model(data: bytes) -> "Model":
    from pixfold.onnx.model import Model

    return Model.from_bytes(data, "the embedded model")


def _plain_data(length: int, stream: Stream) -> Buffer:
    data = lzma_decompress(stream.data, length) if stream.codec == PLAIN else stream.data
    if stream.codec not in (None, PLAIN) or len(data) != length:
        raise DamagedFileError("its label is wrong")
    if stream.check is not None and stream.check != zlib.crc32(data):
        raise DamagedFileError(_WRONG_RESULT)
    return data
