"""A recipe's stored form, derived from the type annotations of its steps' fields.

Allowed: int, bool, Buffer or bytes, Step, Samples, Shared, Coefficients, `X | None`, `tuple[X, ...]`, fixed tuples, and
frozen dataclasses or NamedTuples of these. Numbers go to a script; the contents of all byte fields follow it, so
that they are compressed together. A part is stored as its number in the container.

Frozen: part of the file format.
"""

import functools
import importlib
import typing
from collections.abc import Sequence
from typing import Any, NamedTuple

from pixfold.errors import DamagedFileError, LimitError, NewerFormatError
from pixfold.formats.recipe import Shared, Step, stored_fields
from pixfold.limits import Limits
from pixfold.parts import Buffer, Coefficients, Part, Samples
from pixfold.varint import ByteReader, signed_varint, varint

MAX_SCRIPT_BYTES = 1 << 24  # frozen: each byte of a script may become an object.
# Where each step is defined. A module is imported only when a file needs it.
# add-only
STEPS = {
    0: "pixfold.formats.recipe.Plain",
    1: "pixfold.formats.recipe.Splice",
    2: "pixfold.formats.steps.arrays.Image",
    3: "pixfold.formats.steps.arrays.Reorder",
    4: "pixfold.formats.steps.arrays.Fields",
    5: "pixfold.formats.steps.palette.Indexed",
    6: "pixfold.formats.steps.raster.Raster",
    7: "pixfold.formats.steps.weave.Weave",
    8: "pixfold.formats.steps.decimal.Decimal",
    9: "pixfold.formats.steps.differences.Differences",
    10: "pixfold.formats.steps.row_filter.Filtered",
    11: "pixfold.formats.deflate.step.Deflate",
    12: "pixfold.formats.steps.png_chunks.PngChunks",
    13: "pixfold.formats.steps.lzw.Lzw",
    14: "pixfold.formats.steps.packbits.PackBits",
    15: "pixfold.formats.deflate.any_step.AnyDeflate",
    16: "pixfold.formats.deflate.step.ExtendedDeflate",
    17: "pixfold.formats.deflate.any_step.ExtendedAnyDeflate",
    20: "pixfold.formats.codes.lossless_jpeg.LosslessJpeg",
    21: "pixfold.formats.steps.tiles.Tiles",
    22: "pixfold.formats.codes.jpeg_ls.JpegLs",
    23: "pixfold.formats.codes.fax.Fax",
    24: "pixfold.formats.codes.rice.Rice",
    25: "pixfold.formats.steps.inverted.Inverted",
    26: "pixfold.formats.jpeg2000.step.Jpeg2000",
    27: "pixfold.formats.jpeg2000.step.Jpeg2000Components",
    34: "pixfold.formats.steps.nibbles.Nibbles",
    35: "pixfold.formats.steps.chunked.Chunked",
    36: "pixfold.formats.steps.ascii.Ascii",
    37: "pixfold.formats.steps.cutout.Cutout",
    38: "pixfold.formats.steps.packbits.LatePackBits",
    40: "pixfold.formats.jpeg.steps.Jpeg",
    41: "pixfold.formats.jpeg.steps.JpegStack",
    42: "pixfold.formats.jpeg.steps.ScaledJpeg",
    50: "pixfold.formats.steps.catalogue.Catalogue",
    51: "pixfold.formats.steps.recast.Recast",
    52: "pixfold.formats.steps.scattered.Scattered",
    53: "pixfold.formats.steps.trimmed.TrimmedRaster",
    54: "pixfold.formats.steps.complex_pairs.ComplexPairs",
    55: "pixfold.formats.steps.clipped.Clipped",
    56: "pixfold.formats.steps.run_lengths.RunLengths",
    57: "pixfold.formats.steps.channels.ChannelRows",
    58: "pixfold.formats.steps.channels.SharedImage",
    59: "pixfold.formats.codes.piz.Piz",
}


class StoredRecipe(NamedTuple):
    """What the container keeps of a recipe."""

    chunks: list[Buffer]  # One after another, these are the file's plain bytes.
    parts: list[Part]
    nesting: int


def write_recipe(recipe: Step) -> StoredRecipe:
    """The stored form of `recipe`. Large byte fields are not copied."""
    writer = _Writer()
    writer.write(recipe, _form(Step), 0)
    if len(writer.script) > MAX_SCRIPT_BYTES:
        raise LimitError(f"its recipe is over {MAX_SCRIPT_BYTES:,} bytes")
    chunks = [varint(len(writer.script)), writer.script, *writer.contents]
    return StoredRecipe(chunks, list(writer.parts), writer.nesting)


def read_recipe(plain: Buffer, parts: Sequence[Part], limits: Limits, seen: set[int] | None = None) -> Step:
    """The inverse of `write_recipe`. The parts' arrays may be filled later. The steps' ids are added to `seen`."""
    contents = ByteReader(plain)
    script = ByteReader(contents.take(contents.bounded(0, MAX_SCRIPT_BYTES, "the recipe's length")))
    reader = _Reader(script, contents, dict(enumerate(parts)), limits, [], [], {}, {}, set())
    recipe = reader.read(_form(Step), 0)
    limits.check("max_bytes", sum(reader.inner_sizes), "bytes in inner files")
    limits.check("max_samples", sum(reader.inner_samples), "samples")
    if script.remaining or contents.remaining:
        raise DamagedFileError("the recipe has bytes left over")
    if seen is not None:
        seen |= reader.ids
    return recipe


class _Form(NamedTuple):
    """How a type is stored, and the forms inside it."""

    shape: str
    kind: Any
    inner: tuple["_Form", ...] = ()


def _form(kind: Any) -> _Form:
    inner = typing.get_args(kind)
    if kind in (int, bool):
        return _Form("number", kind)
    if kind in (bytes, Buffer):
        return _Form("bytes", kind)
    if kind in (Samples, Shared, Coefficients):
        return _Form("part", kind)
    if type(None) in inner:
        rest = functools.reduce(lambda a, b: a | b, [item for item in inner if item is not type(None)])
        return _Form("optional", kind, (_form(rest),))
    if typing.get_origin(kind) is tuple:
        return _Form("list" if inner[-1] is ... else "tuple", kind, tuple(_form(item) for item in inner if item != ...))
    return _Form("step" if issubclass(kind, Step) else "record", kind)


@functools.cache
def _forms(record: type) -> dict[str, _Form]:
    return {name: _form(kind) for name, kind in stored_fields(record).items()}


class _Writer:
    def __init__(self) -> None:
        self.script = bytearray()
        self.contents: list[Buffer] = []
        self.parts: dict[Part, int] = {}
        self.nesting = 0

    def write(self, value: Any, form: _Form, depth: int) -> None:
        shape, kind, inner = form
        if shape == "number":
            self.script += signed_varint(value)
        elif shape == "bytes":
            self.script += varint(len(value))
            self.contents.append(value)
        elif shape == "part":
            self.script += varint(self.parts.setdefault(value, len(self.parts)))
        elif shape in ("optional", "list"):
            items = value if shape == "list" else [] if value is None else [value]
            self.script += varint(len(items))
            for item in items:
                self.write(item, inner[0], depth)
        elif shape == "tuple":
            for item, item_form in zip(value, inner, strict=True):
                self.write(item, item_form, depth)
        else:
            if shape == "step":
                self.script += varint(value.ID)
                kind, depth = type(value), depth + 1
                self.nesting = max(self.nesting, depth)
            for name, field_form in _forms(kind).items():
                self.write(getattr(value, name), field_form, depth)


class _Reader(NamedTuple):
    script: ByteReader
    contents: ByteReader
    parts: dict[int, Part]  # Those not yet used. Each serves one step, which bounds what the steps allocate.
    limits: Limits
    inner_sizes: list[int]
    inner_samples: list[int]
    shared: dict[int, Part | None]
    claimed: dict[Samples, int]
    ids: set[int]

    def read(self, form: _Form, depth: int) -> Any:
        shape, kind, inner = form
        if shape == "number":
            return kind(self.script.signed_varint())
        if shape == "bytes":
            content = self.contents.take(self.script.varint())
            return bytes(content) if kind is bytes else content
        if shape == "part":
            return self._part(self.script.varint(), kind)
        if shape == "optional":
            return self.read(inner[0], depth) if self.script.bounded(0, 1, "a flag") else None
        if shape == "list":
            count = self.script.bounded(0, self.script.remaining, "a list's length")
            return tuple([self.read(inner[0], depth) for _ in range(count)]) if count else ()
        if shape == "tuple":
            return tuple(self.read(item_form, depth) for item_form in inner)
        if shape == "step":
            kind, depth = _step_class(self.script.varint(), kind), depth + 1
            self.limits.check("max_nesting", depth, "nested recipe steps")
        record = kind(*[self.read(field_form, depth) for field_form in _forms(kind).values()])
        if shape == "step":
            self.ids.add(record.ID)
            self.inner_sizes.append(record.inner_bytes)
            self.inner_samples.append(record.inner_samples)
            for part, samples in record.claims:
                self.claimed[part] = self.claimed.get(part, 0) + samples
                if self.claimed[part] > part.array.size:
                    raise DamagedFileError("the recipe takes more from a part than it holds")
        return record

    def _part(self, number: int, kind: Any) -> Part:
        part = self.parts.pop(number, None)
        if kind is Shared:
            kind, part = Samples, self.shared.setdefault(number, part)
        if not isinstance(part, kind):
            raise DamagedFileError("the recipe names a part that is missing, used or of the wrong kind")
        return part


def _step_class(step_id: int, expected: type) -> type:
    if step_id not in STEPS:
        raise NewerFormatError(f"recipe step {step_id} is unknown to this release; upgrade pixfold")
    module, _, name = STEPS[step_id].rpartition(".")
    found = getattr(importlib.import_module(module), name)
    if not issubclass(found, expected):
        raise DamagedFileError("the recipe has a step where it cannot stand")
    return found
