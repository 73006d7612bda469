"""What was asked for, one file's share of it, and what came of that."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Literal, TypeAlias

from pixfold.batch.locations import Place
from pixfold.container.options import Options
from pixfold.errors import OptionError

SUFFIX = ".pxf"

# Why a file is left alone.
NOT_AN_IMAGE = "not an image format that pixfold models"
HOLDER = "a document, archive or data file; --all or --include takes it"
NOT_COMPRESSED = f"not a {SUFFIX} file"
COMPRESSED = "already compressed"
NOT_SELECTED = "not selected"
LINK = "a link"
SPECIAL = "a special file"
HARD_LINKED = "it has other hard links, so removing it would free nothing"
TOO_LITTLE = "it would save less than --min-saving asks for"
MANIFEST = "the manifest"
OWNED = "a program's own folder; --program-folders takes it all the same"

WAS_DAMAGED = "the output that it replaces was damaged"

_MOST_KINDS = 1000

Action: TypeAlias = Literal["compress", "decompress", "verify", "repair", "recompress"]
Status: TypeAlias = Literal["done", "skipped", "left", "planned", "salvaged", "failed"]


@dataclass(frozen=True, kw_only=True)
class Job(Options):
    """The settings that all files of a run share. It is sent to a cluster's workers as it is."""

    action: Action
    force: bool = False
    remove: bool = False
    drop_attributes: bool = False
    everything: bool = False
    program_folders: bool = False
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    salvage: bool = False
    to: str | None = None
    index: int | str | None = None
    update: bool = False
    min_saving: float | None = None  # percent
    quick: bool = False
    keep_level: bool = False  # Where an option is left out, a file that is replaced keeps what it had.
    keep_parity: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        inexact = {"--no-verify": not self.verify, "--pixels": self.pixels, "--to": self.to is not None}
        for flag, given in inexact.items():
            if self.remove and given:
                raise OptionError(f"--rm cannot go with {flag}: a source is removed only once its bytes have come back")
        if self.embed_model and self.model is None:
            raise OptionError("--embed-model needs --model; the shipped models come with every release")
        if self.index is not None and self.to is None:
            raise OptionError("--index picks the picture for --to, which is missing")
        if self.min_saving is not None and not 0 <= self.min_saving < 100:
            raise OptionError(f"--min-saving is {self.min_saving:g}, not a percentage from 0 to under 100")
        if self.keep_level and self.keep_parity:
            raise OptionError("recompress needs --level, --codec or --parity, to know what to change")

    @property
    def in_place(self) -> bool:
        """Whether each file is its own output."""
        return self.action in ("repair", "recompress")


@dataclass(frozen=True)
class Task:
    """One file to work on."""

    source: Place
    target: Place | None  # None when only verifying.
    size: int
    named: bool  # Given on the command line, rather than found in a folder.
    images_only: bool = False  # The worker is to leave it alone unless a folder's rules take its format.
    contested: bool = False  # Its output's name may stand for another file of this run, so -f does not apply.


@dataclass(frozen=True)
class Outcome:
    """What became of one file. "skipped" was finished before; "left" is none of this run's business."""

    source: str
    status: Status
    target: str | None = None
    bytes_in: int = 0
    bytes_out: int = 0
    format: str | None = None
    removed: bool = False
    message: str = ""  # The error, or why the file was left alone.
    notes: tuple[str, ...] = ()  # Why some or all of it is kept as plain bytes.
    digest: str | None = None  # What a manifest knows the .pxf file by.
    mended: bool = False  # The .pxf file that was read is damaged, and its parity made up for that.
    earlier: str | None = None  # Where --update has kept the output that it replaced.


@dataclass
class Totals:
    """Outcomes, summed."""

    files: Counter[str] = field(default_factory=Counter)
    bytes_in: int = 0
    bytes_out: int = 0
    removed: int = 0
    kept_plain: int = 0
    # By the reason and, where that is a file's format, its suffix.
    left_files: Counter[tuple[str, str]] = field(default_factory=Counter)
    left_bytes: Counter[tuple[str, str]] = field(default_factory=Counter)

    def add(self, outcome: Outcome) -> None:
        """Count one more."""
        self.files[outcome.status] += 1
        self.removed += outcome.removed
        self.kept_plain += bool(outcome.notes)
        if outcome.status in ("done", "planned"):
            self.bytes_in += outcome.bytes_in
            self.bytes_out += outcome.bytes_out
        elif outcome.status == "left":
            kind = outcome.message, PurePath(outcome.source).suffix.lower()
            if kind not in self.left_files and (
                kind[0] not in (NOT_AN_IMAGE, HOLDER) or len(self.left_files) > _MOST_KINDS
            ):
                kind = outcome.message, ""
            self.left_files[kind] += 1
            self.left_bytes[kind] += outcome.bytes_in

    @property
    def failures(self) -> int:
        """The files that make the exit status non-zero."""
        return self.files["failed"] + self.files["salvaged"]
