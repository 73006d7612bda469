"""Where the files of a run stand in a manifest, whose paths start at a folder that it does not name.

An archive may be moved or copied, and a run may be given only a part of it. So that folder is found by looking: it is
the one, at or above an input, in which most of some listed files are.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence

from pixfold.batch.job import SUFFIX
from pixfold.batch.locations import Local, Named
from pixfold.batch.plan import ArchivePart, folder_key
from pixfold.errors import PixfoldError

_LOOKED_UP = 16  # entries


class Paths:
    """The manifest's names for what is in these parts. `digest_of` gives a .pxf file's, or None."""

    def __init__(
        self, parts: Sequence[ArchivePart], entries: Mapping[str, str], digest_of: Callable[[Named], str | None]
    ) -> None:
        names = list(entries)
        self._sample = {name: entries[name] for name in names[:: -(-len(names) // _LOOKED_UP) or 1]}
        self._digest_of = digest_of
        self._scores: dict[tuple[str, str], int] = {}
        self._names: dict[str, str] = {}  # By each part's key. Those of folders end in a slash, or are empty.
        self._parts: dict[str, ArchivePart] = {}  # By those names.
        self.roots: dict[str, Named] = {}  # The folders in which the parts themselves have the manifest's first names.
        for part in parts:
            root, start, name = max(self._candidates(part), key=lambda found: self._score(*found[:2]))
            self._names[_key(part.place, part.is_folder)], self._parts[name] = name, part
            if name and "/" not in name.rstrip("/") and not start:
                self.roots[folder_key(root)] = root

    def name_of(self, file: Named) -> str:
        """The path under which a .pxf file in one of the parts is listed."""
        key = _key(file, False)
        start = next((start for start in _starts(key) if start in self._names), "")  # A link may lead out of them.
        return (self._names.get(start, "") + key[len(start) :]).removesuffix(SUFFIX)

    def covers(self, name: str, looks_for: Callable[[str], bool]) -> bool:
        """Whether a search of the parts would find this listed file. `looks_for` takes a path below an input."""
        for start in _starts(name + SUFFIX):
            if part := self._parts.get(start):
                return looks_for(native((name + SUFFIX)[len(start) :], part.place) or part.place.name)
        return False

    def _candidates(self, part: ArchivePart) -> Iterator[tuple[Named, str, str]]:
        """Folders, each with its own path in the manifest and the part's. The first is what `decompress -o` goes by."""
        place, end = part.place, "/" * part.is_folder
        if isinstance(place, Local):
            place = Local(place.path.resolve() if part.is_folder else place.path.parent.resolve() / place.name)
        yield (place.parent, "", listed(part.place.name, place) + end) if part.by_name else (place, "", "")
        name = ""
        if part.is_folder:
            yield place, "", name
        while (parent := place.parent) != place and place.name:
            name, place, end = listed(place.name, place) + end + name, parent, "/"
            yield place, "", name
        yield place, "/", f"/{name}"

    def _score(self, root: Named, start: str) -> int:
        if (key := (str(root), start)) not in self._scores:
            sample = self._sample.items()
            self._scores[key] = sum(self._found(root, n[len(start) :], d) for n, d in sample if n.startswith(start))
        return self._scores[key]

    def _found(self, root: Named, name: str, digest: str) -> int:
        """More for the very file than for one of its name, in either form."""
        with contextlib.suppress(OSError, PixfoldError, ValueError):
            *folders, last = native(name, root).split("/")
            for folder in folders:
                root = root.child(folder or "..")
            if root.child(last + SUFFIX).state():
                return 3 if self._digest_of(root.child(last + SUFFIX)) == digest else 1
            return int(root.child(last).state() is not None)
        return 0


def listed(name: str, place: Named) -> str:
    """A name of this storage as a manifest has it."""
    return os.fsencode(name).decode("utf-8", "surrogateescape") if isinstance(place, Local) else name


def native(name: str, place: Named) -> str:
    """The reverse."""
    return os.fsdecode(name.encode("utf-8", "surrogateescape")) if isinstance(place, Local) else name


def _key(place: Named, is_folder: bool) -> str:
    key = listed(folder_key(place) if is_folder else place.key, place)
    return key.replace(os.sep, "/") if isinstance(place, Local) else key


def _starts(path: str) -> Iterator[str]:
    """The path, then each folder above it with its slash, then nothing."""
    yield path
    while path:
        path = path[: path.rfind("/", 0, -1) + 1]
        yield path
