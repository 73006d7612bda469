"""The text of a manifest: a line for each .pxf file, as `sha256sum` would print it for the restored file.

An array's header has no hash of a file, so its line is a comment.
"""

import codecs
import heapq
import posixpath
import re
from collections.abc import Mapping

from pixfold.errors import OptionError

_DIGEST = rb"(?P<digest>[0-9a-fA-F]{64}|array:\S+)"
_FORMS = (
    re.compile(rb"(?:# (?=\\?array:))?[ \t]*(?P<escaped>\\?)%s[ \t][ *]?(?P<name>.+)" % _DIGEST, re.DOTALL),
    re.compile(rb"[ \t]*(?P<escaped>\\?)SHA(?:2-)?256 ?\((?P<name>.+)\)[ \t]*=[ \t]*%s" % _DIGEST, re.DOTALL),
)
_ESCAPES = {b"\\": rb"\\", b"\n": rb"\n", b"\r": rb"\r"}
_UNESCAPES = {escape: plain for plain, escape in _ESCAPES.items()}


class Lines:
    """A manifest as it was read. A name is its bytes taken as UTF-8, whatever the locale."""

    def __init__(self, text: bytes = b"") -> None:
        self.entries: dict[str, str] = {}  # Each restored file's path, and its `identity`.
        self.unread: list[int] = []  # The numbers of the lines that are neither entries nor comments.
        self._order: list[str | bytes] = []  # The names, and all other lines as they are.
        for number, line in enumerate(_split(text), 1):
            if not (found := _FORMS[0].fullmatch(line) or _FORMS[1].fullmatch(line)):
                self._order.append(line)
                self.unread += [number] * (line.strip()[:1] not in (b"", b"#"))
                continue
            path, digest = found["name"], found["digest"].decode("latin-1")
            name = posixpath.normpath(_name_in(path) if found["escaped"] else path.decode("utf-8", "surrogateescape"))
            digest = digest if digest.startswith("array:") else digest.lower()
            self._order += [name] * (name not in self.entries)
            if self.entries.setdefault(name, digest) != digest:
                raise OptionError(f"line {number} gives {name} another hash than an earlier line; delete the wrong one")
        if self.unread and not self.entries:
            raise OptionError(f"line {self.unread[0]} is not a SHA-256 and a path, so this is not a manifest")

    def notes(self, start: bytes) -> set[str]:
        """The names in the comments that start so."""
        comments = (line for line in self._order if isinstance(line, bytes))
        return {_name_in(line[len(start) :]) for line in comments if line.startswith(start)}

    def set_notes(self, start: bytes, names: set[str]) -> None:
        """Make the comments that start so be of just these names."""
        self._order = [line for line in self._order if isinstance(line, str) or not line.startswith(start)]
        self._order += [start + _escaped(name) for name in sorted(names)]

    def text(self, entries: Mapping[str, str]) -> bytes:
        """The file with these entries. What it had keeps its order, and what is new is sorted in."""
        kept = (line for line in self._order if isinstance(line, bytes) or line in entries)
        new = sorted(entries.keys() - self.entries.keys())
        lines = heapq.merge(kept, new, key=lambda line: line if isinstance(line, str) else "")
        return b"".join((_line(line, entries[line]) if isinstance(line, str) else line) + b"\n" for line in lines)


def _split(text: bytes) -> list[bytes]:
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # As Windows PowerShell saves a command's output.
        text = text.decode("utf-16", "replace").encode()
    text = text.removeprefix(codecs.BOM_UTF8)
    if not text:
        return []
    end = b"\0" if text.endswith(b"\0") and b"\0\0" not in text else b"\n" if b"\n" in text else b"\r"
    return [line.removesuffix(b"\r") if end == b"\n" else line for line in text.removesuffix(end).split(end)]


def _escaped(name: str) -> bytes:
    return re.sub(rb"[\\\n\r]", lambda plain: _ESCAPES[plain[0]], name.encode("utf-8", "surrogateescape"))


def _name_in(escaped: bytes) -> str:
    return re.sub(rb"\\[\\nr]", lambda escape: _UNESCAPES[escape[0]], escaped).decode("utf-8", "surrogateescape")


def _line(name: str, digest: str) -> bytes:
    path = _escaped("./-" if name == "-" else name)  # To sha256sum, - is its input.
    return b"# " * digest.startswith("array:") + b"\\" * (b"\\" in path) + digest.encode("latin-1") + b"  " + path
