"""From an array or a file's bytes to a .pxf file."""

import contextlib
import dataclasses
import functools
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO, NamedTuple

from pixfold.codecs.registry import SMALLEST, is_quicker
from pixfold.container.chunks import array_chunks_for
from pixfold.container.coding import Coding, PartCoder, described, stream_jobs
from pixfold.container.digests import array_digest, buffer_chunks, measure
from pixfold.container.header import PLAIN, PLAIN_TILE_BYTES, Content, Header
from pixfold.container.options import Options
from pixfold.container.pictures import main_part
from pixfold.container.tiles import FRAMING_BYTES, Stream, write_container
from pixfold.container.tiling import layout_of
from pixfold.entropy.lzma2 import TRIAL_BYTES, lzma_compress
from pixfold.entropy.lzma_forecast import has_words, may_beat, spread_sample
from pixfold.errors import LimitError
from pixfold.formats.detect import split_file
from pixfold.formats.recipe import Plain, SplitContext, Step
from pixfold.formats.registry import ARCHIVES, FORMATS
from pixfold.formats.serialisation import StoredRecipe, read_recipe, write_recipe
from pixfold.parts import Buffer, Part, Samples
from pixfold.system.scratch import IN_MEMORY_BYTES, release_pages
from pixfold.system.workers import Progress, run_in_order, steps_on, thread_count

MAX_GROWTH = 80  # Bytes that a file may take beyond the original, and a modelled one beyond plain LZMA.
_GLANCE = 16, 1024  # Pieces, and the bytes of each.


class _Taken(NamedTuple):
    """A file taken apart, or only its header if it is to be plain bytes."""

    header: Header
    recipe: Step = Plain(b"")
    stored: StoredRecipe = StoredRecipe([], [], 0)


class Writer:
    """Writes one file to `target`, which is empty and can be rewound."""

    def __init__(self, target: BinaryIO, options: Options, progress: Progress | None = None) -> None:
        self.target, self.options, self.progress = target, options, progress
        self.choice, self.threads, self.limits = options.choice, thread_count(options.threads), options.limits
        self.chunks = options.chunks
        self._untried: Header | None = None  # Of a file whose recipe was written without being joined.

    def write_array(self, samples: Samples) -> None:
        """Compress an array."""
        self.limits.check("max_samples", layout_of(samples).samples, "samples")
        self.limits.check("max_bytes", samples.array.nbytes, "bytes")
        if self.chunks is not None:
            self.chunks = array_chunks_for(samples, self.chunks)
        self._write(Header(Content.ARRAY, array_digest(samples.array)), [], self._coded([samples]))

    def write_file(self, data: Buffer) -> list[str]:
        """Compress a file's bytes. Returns the reasons why any of it is kept as plain bytes.

        With `verify`, the caller is about to restore the file, so an exact recipe is not tried here as well.
        """
        self.limits.check("max_bytes", len(data), "bytes")
        digest, size = measure(buffer_chunks(data))
        context = SplitContext(self.limits, self.options.pixels)
        header, trusting = Header(Content.PLAIN, digest, size=size), self.options.verify and not self.options.pixels
        with steps_on(self.threads):
            taken = self._take_apart(data, header, context, trusting)
        header = dataclasses.replace(header, format_number=taken.header.format_number)
        streams = None
        if taken.header.content != Content.PLAIN:
            codings = self._coded(taken.stored.parts)
            if context.animations and not self.chunks:  # Chunks are asked for to be read one by one.
                taken, codings = self._with_canvases(taken, codings, context, trusting)
            picture = main_part(taken.recipe, header.format_number, taken.stored.parts)
            models = self._write(dataclasses.replace(taken.header, picture=picture), taken.stored.chunks, codings)
            modelled = self.target.tell() - models
            if not (self.chunks or any(self.choice.is_named(coding.codecs[0]) for coding in codings)):
                streams = self._plain_below(modelled - MAX_GROWTH - len(header.write()), data)
            if streams is None and modelled <= size + MAX_GROWTH:
                self._untried = header if trusting else None
                return list(dict.fromkeys(context.notes))
            context.notes.append("modelling it saves nothing" if streams is None else "plain LZMA is smaller")
            self.progress = None
        self._write_plain(header, data, streams)
        return list(dict.fromkeys(context.notes))

    def recipe_faults(self, data: Buffer) -> list[str]:
        """After a failed verification, what is wrong with the recipe. Nothing, if the fault lies elsewhere."""
        if self._untried is None:
            return []
        context = SplitContext(self.limits)
        sound = self._take_apart(data, self._untried, context, trusting=False).header.content == Content.RECIPE
        return [] if sound else list(dict.fromkeys(context.notes))

    def write_again_plain(self, data: Buffer) -> None:
        """Replace a file that has `recipe_faults`."""
        assert self._untried is not None
        self.progress = None
        self._write_plain(self._untried, data)

    def _coded(self, parts: list[Part]) -> list[Coding]:
        coder = PartCoder(self.choice, self.threads, self.progress)
        codings = coder.code(parts, self.chunks)
        self.progress = coder.remaining_progress()
        return codings

    def _with_canvases(
        self, taken: _Taken, codings: list[Coding], context: SplitContext, trusting: bool
    ) -> tuple[_Taken, list[Coding]]:
        from pixfold.container.canvases import on_canvases

        if better := on_canvases(taken.recipe, codings, context, self._coded):
            recipe, by_part = better
            with contextlib.suppress(LimitError):
                stored = self._stored(recipe)
                if trusting or measure(self._as_read(recipe, stored).join())[0] == taken.header.digest:
                    return _Taken(taken.header, recipe, stored), [by_part[part] for part in stored.parts]
        return taken, codings

    def _stored(self, recipe: Step) -> StoredRecipe:
        stored = write_recipe(recipe)
        self.limits.check("max_nesting", stored.nesting, "nested recipe steps")
        self.limits.check("max_samples", sum(layout_of(part).samples for part in stored.parts), "samples")
        self.limits.check("max_bytes", sum(map(len, stored.chunks)), "bytes")
        return stored

    def _as_read(self, recipe: Step, stored: StoredRecipe) -> Step:
        """The recipe as a reader will have it, unless that would take a large copy."""
        small = sum(map(len, stored.chunks)) <= PLAIN_TILE_BYTES
        return read_recipe(b"".join(stored.chunks), stored.parts, self.limits) if small else recipe

    def _plain_below(self, size: int, data: Buffer) -> list[Stream] | None:
        """The whole file's plain tiles, if they take less than `size`."""
        # A larger file's pictures could not be listed. Its parts have each been held against LZMA.
        if len(data) > IN_MEMORY_BYTES or not (self.choice.level == SMALLEST or may_beat(data, size)):
            return None
        jobs = [functools.partial(_plain_stream, pieces, TRIAL_BYTES) for pieces in _plain_tiles([data])]
        streams = list(run_in_order(jobs, len(jobs), self.threads))
        return streams if sum(len(stream.data) + FRAMING_BYTES for stream in streams) < size else None

    def _write_plain(self, header: Header, data: Buffer, streams: list[Stream] | None = None) -> None:
        if streams is None:
            self._write(header, [data], [])
        else:
            self._start(dataclasses.replace(header, plain_size=header.size), streams)
        if self.target.tell() > header.size + MAX_GROWTH:
            self._start(dataclasses.replace(header, content=Content.STORED), [])
            self.target.writelines(buffer_chunks(data))

    def _take_apart(self, data: Buffer, header: Header, context: SplitContext, trusting: bool) -> _Taken:
        """With a recipe only if that is trusted or seen to work."""
        try:
            split = split_file(data, context)
            header = dataclasses.replace(header, format_number=FORMATS[split.format].id)
            if isinstance(split.recipe, Plain):
                return _Taken(header)
            recipe = split.recipe
            if split.format in ARCHIVES and context.pictures > 1 and not self.chunks:
                from pixfold.container.sheets import on_sheets

                recipe = on_sheets(recipe, context, self.choice.level)
            stored = self._stored(recipe)
            exact = _Taken(dataclasses.replace(header, content=Content.RECIPE), recipe, stored)
            if trusting:
                return exact
            digest, size = measure(_releasing(self._as_read(recipe, stored).join(), data))
            if not split.exact:
                changed = dataclasses.replace(header, content=Content.PIXELS, digest=digest, size=size)
                return exact._replace(header=changed)
            if digest == header.digest:
                return exact
            context.notes.append("its parts do not join to the same bytes")
        except LimitError as error:
            context.notes.append(str(error))
        except (OSError, MemoryError):
            raise
        except Exception as error:  # A parser's fault must cost some size, not the file.
            context.notes.append(f"it could not be taken apart ({type(error).__name__}: {error})")
        return _Taken(header)

    def _start(self, header: Header, streams: Iterable[Stream]) -> None:
        self.target.seek(0)
        self.target.truncate()
        write_container(header, streams, self.target)

    def _write(self, header: Header, plain: list[Buffer], codings: list[Coding]) -> int:
        """Write a whole file, and return the size of the models embedded in it."""
        header, own = described(header, codings), self.choice.own_model
        used = own is not None and any(codec.model_id == own.id for codec in header.codecs)
        models = [own.data] if own and used and self.options.embed_model else []
        sizes, plain_size = tuple(map(len, models)), sum(map(len, plain))
        header = dataclasses.replace(header, model_sizes=sizes, plain_size=plain_size)
        # Choosing an alignment takes time, which only a file of mostly plain bytes repays.
        trial = TRIAL_BYTES if 4 * plain_size >= header.size else 0
        hasty = header.content == Content.RECIPE and is_quicker(self.choice.level, "high")

        def jobs() -> Iterator[Callable[[], Stream]]:
            sections: list[list[Buffer]] = [[model] for model in models]
            for chunks in [*sections, plain]:
                yield from (functools.partial(_plain_stream, pieces, trial, hasty) for pieces in _plain_tiles(chunks))
            yield from stream_jobs(codings, header)

        count = header.first_tiles[-1] - len(header.copies)
        self._start(header, run_in_order(jobs(), count, self.threads, self.progress))
        return sum(sizes)


def _releasing(chunks: Iterable[Buffer], source: Buffer) -> Iterator[Buffer]:
    for chunk in chunks:
        yield chunk
        release_pages(source)


def _plain_tiles(chunks: list[Buffer]) -> Iterator[list[memoryview]]:
    """The chunks, regrouped into the pieces of each tile."""
    pieces, room = [], PLAIN_TILE_BYTES
    for chunk in chunks:
        view = memoryview(chunk)
        while len(view):
            pieces.append(view[:room])
            view, room = view[room:], room - len(pieces[-1])
            if not room:
                yield pieces
                pieces, room = [], PLAIN_TILE_BYTES
    if pieces:
        yield pieces


def _plain_stream(pieces: list[memoryview], trial_bytes: int, hasty: bool = False) -> Stream:
    """If `hasty`, alignments are tried only for what looks like words at a glance."""
    data = b"".join(pieces)
    release_pages(pieces[-1])
    if hasty and trial_bytes and not has_words(spread_sample(data, *_GLANCE)):
        trial_bytes = 0
    squeezed = lzma_compress(data, trial_bytes=trial_bytes)
    return Stream(squeezed or data, PLAIN if squeezed else None, zlib.crc32(data))
