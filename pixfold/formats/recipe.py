"""Recipes: trees of numbered, reversible steps that turn parts back into a file's bytes.

Frozen: part of the file format.
"""

import dataclasses
import functools
import typing
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, NewType, Protocol

from pixfold.errors import LimitError, UnsupportedInputError
from pixfold.formats.entries import Entry
from pixfold.formats.labels import Label
from pixfold.formats.picture import Picture
from pixfold.limits import DEFAULT_LIMITS, Limits
from pixfold.parts import Buffer, Coefficients, Part, Samples
from pixfold.system.scratch import Budget, release_pages

CHUNK_BYTES = 4 << 20  # frozen: about the most that a step should yield at once.
# Each picture costs a codec's start, and each piece an object in memory, however small they are.
MAX_PICTURES = 1 << 14  # free
MAX_PIECES = 1 << 22  # free
TOO_SMALL = "it is too small to gain from a model"  # free
INVALID_LAYOUT = "its layout is not valid, or is past what pixfold models"  # free


Shared = NewType("Shared", Samples)  # A part that several steps may name.


class Extent(NamedTuple):
    """A run of the bytes that a step stands for."""

    size: int | None = None  # If it is known before they are read.
    read: Callable[[], Buffer | None] | None = None  # None, here or as its result, where they are out of reach.
    step: "Step | None" = None  # The one that they are all or some of, unless they are plain.

    @classmethod
    def of(cls, data: Buffer) -> "Extent":
        """Bytes that are at hand."""
        return cls(len(data), lambda: data)


class Access(Protocol):
    """What a reader is willing to decode for a step's extents."""

    def joined(self, step: "Step") -> Callable[[], Buffer | None] | None:
        """A function that decodes the step's parts and gives all its bytes, if the reader will do that."""

    def quantisation(self, part: Coefficients) -> Callable[[], None] | None:
        """A function that fills in the part's quantisation tables, if the reader will do that."""


class Step(ABC):
    """A frozen dataclass whose fields, in order, are its stored form (see serialisation.py for the types allowed).

    Fields come from untrusted files. `join` raises DamagedFileError on values that no splitter writes, and checks
    them before any kernel sees them.
    """

    ID: ClassVar[int]

    @abstractmethod
    def join(self) -> Iterator[Buffer]:
        """The bytes that this step stands for, in chunks of one-dimensional bytes."""

    @property
    def inner_bytes(self) -> int:
        """The bytes that it claims from a source whose size no part bounds. Together they count against max_bytes."""
        return 0

    @property
    def inner_samples(self) -> int:
        """The samples of a picture that is larger than its parts. Together they count against max_samples."""
        return 0

    @property
    def claims(self) -> tuple[tuple[Samples, int], ...]:
        """How many samples it takes of each `Shared` part. All steps together may take no more than the part has."""
        return ()

    def pictures(self) -> Iterator[Picture | Coefficients]:
        """The pictures that it stores, in the recipe's order. No part is read."""
        for member in members(self):
            if isinstance(member, Step):
                yield from member.pictures()
            elif isinstance(member, Coefficients):
                yield member

    def entries(self) -> list[Entry] | None:
        """The pictures of the file whose whole recipe this is, in the file's order, if the step can tell them."""
        return None

    def inner_file(self) -> tuple["Step", int] | None:
        """The recipe and the size of the file that it compresses, if it is such a step."""
        return None

    def all_parts(self) -> Iterator[Part]:
        """The parts that `join` needs. A shared one may come several times."""
        for member in members(self):
            yield from member.all_parts() if isinstance(member, Step) else [member]

    def extents(self, access: Access) -> Iterator[Extent]:
        """Its bytes in runs, so that some can be placed and read without the others.

        Nothing can be placed between two of unknown size, so a step may give one such for all that lies there.
        """
        yield Extent(None, access.joined(self), self)


def members(record: object) -> list[Step | Part]:
    """The steps and parts that the fields of a step hold directly."""
    found: list[Step | Part] = []
    kind: type = type(record)
    for name in holding_fields(kind):
        _gather(getattr(record, name), found)
    return found


def _gather(value: object, found: list[Step | Part]) -> None:
    kind: type = type(value)
    if isinstance(value, tuple) and kind is tuple:
        for item in value:
            _gather(item, found)
    elif _is_member(kind):
        found.append(value)  # type: ignore[arg-type]
    else:
        found += members(value)


@functools.cache
def stored_fields(kind: type) -> dict[str, Any]:
    """The names and types of a dataclass's or a NamedTuple's fields, in order."""
    is_dataclass = dataclasses.is_dataclass(kind)
    names = [item.name for item in dataclasses.fields(kind)] if is_dataclass else getattr(kind, "_fields", ())
    hints = typing.get_type_hints(kind) if names else {}
    return {name: hints[name] for name in names}


@functools.cache
def holding_fields(kind: type) -> tuple[str, ...]:
    """Those that may hold a step or a part. An archive's recipe is walked many times, so the rest are passed over."""
    return () if kind in (Samples, Coefficients) else tuple(n for n, of in stored_fields(kind).items() if _holds(of))


def _holds(kind: Any) -> bool:
    if inner := typing.get_args(kind):
        return any(map(_holds, inner))
    return kind is Shared or (isinstance(kind, type) and (_is_member(kind) or bool(holding_fields(kind))))


@functools.cache
def _is_member(kind: type) -> bool:
    return issubclass(kind, Step | Samples | Coefficients)


@dataclass(frozen=True)
class Plain(Step):
    """Bytes kept as they are."""

    ID = 0
    data: Buffer

    def join(self) -> Iterator[Buffer]:
        view = memoryview(self.data)
        for start in range(0, len(view), CHUNK_BYTES):
            yield view[start : start + CHUNK_BYTES]
            release_pages(view)

    def extents(self, access: Access) -> Iterator[Extent]:
        yield Extent.of(self.data)


@dataclass(frozen=True)
class Splice(Step):
    """Pieces one after another."""

    ID = 1
    pieces: tuple[Step, ...]

    def join(self) -> Iterator[Buffer]:
        for piece in self.pieces:
            yield from piece.join()

    def extents(self, access: Access) -> Iterator[Extent]:
        for piece in self.pieces:
            yield from piece.extents(access)


class NotModelledError(UnsupportedInputError):
    """A splitter's reason to keep a file, or a picture in it, as plain bytes."""


class NoPictureError(NotModelledError):
    """The file is sound, and holds no picture at all."""


def check_pieces(count: int, what: str) -> None:
    """Raise if a file has too many chunks, frames or the like to list."""
    if count > MAX_PIECES:
        raise NotModelledError(f"it has over {MAX_PIECES:,} {what}")


@dataclass
class Nest:
    """How far the files inside a file have been opened. See nested.py."""

    outer_bytes: int = 0  # The size of the outermost file.
    depth: int = 0
    unpacked: int = 0  # Bytes, at all depths together.
    pictureless: int = 0  # Those of them from streams that hold no picture.
    counting: bool = False  # Only archives are opened, to see whether they pass a limit.
    overrun: LimitError | None = None  # Once a limit is passed, the whole outermost file is kept as it is.
    imitation: Any = None  # What last wrote a deflate stream, and so is likely to have written the next.


@dataclass
class SplitContext:
    """What splitters share while they take one file apart."""

    limits: Limits = DEFAULT_LIMITS
    pixels: bool = False  # Keep a PNG's samples and chunks, but not its deflate recipe.
    notes: list[str] = field(default_factory=list)  # Why something is kept as plain bytes, a short line each.
    labels: list[Label] = field(default_factory=list)  # A picture that gets none is listed after those that do.
    exact: bool = True  # Cleared by a splitter that has made use of `pixels`.
    samples: int = 0  # Admitted so far.
    pictures: int = 0
    budget: Budget = field(default_factory=Budget)  # For arrays that last as long as the recipe.
    format: str | None = None  # Set by a splitter that knows the file better than its signature does.
    nest: Nest = field(default_factory=Nest)
    animations: list[Any] = field(default_factory=list)  # The frames of each, in order. See animation.py.

    def admit(self, samples: int, source_bytes: int) -> None:
        """Check a picture against the limits before any room is made for it."""
        self.limits.check("max_samples", self.samples + samples, "samples")
        self.limits.check("max_expansion", samples // max(1, source_bytes), "samples a byte")
        if self.nest.depth:
            self.limits.check("max_expansion", (self.samples + samples) // self.nest.outer_bytes, "samples a byte")
        if self.pictures == MAX_PICTURES:
            raise NotModelledError(f"pictures after the first {MAX_PICTURES:,} are not modelled")
        self.samples, self.pictures = self.samples + samples, self.pictures + 1


@dataclass(frozen=True)
class Split:
    """A file taken apart."""

    format: str  # A key of registry.FORMATS.
    recipe: Step
    exact: bool = True  # False if `pixels` dropped something, so that the recipe gives other bytes.
    labels: tuple[Label, ...] = ()


class PageMeter:
    """Hands back the pages of a mapped array or file each time that a chunk's worth of it has been used."""

    def __init__(self, holder: object) -> None:
        self._holder, self._used = holder, 0

    def count(self, size: int) -> None:
        self._used += size
        if self._used >= CHUNK_BYTES:
            release_pages(self._holder)
            self._used = 0
