"""Numbers and names as people read them."""

import contextlib
import os
import re
import sys
from typing import TextIO

import click

_LIMIT_NAME = re.compile(r"\braise max_(\w+)")


def printable(text: str) -> str:
    """`text` with escapes for control characters and for the bytes of a name that is not valid Unicode."""
    return "".join(character if character.isprintable() else _escape(character) for character in text)


def _escape(character: str) -> str:
    if 0xDC80 <= ord(character) <= 0xDCFF:
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()


def say(text: str, colour: str | None = None, err: bool = True) -> None:
    """Print one line. It is coloured only on a terminal."""
    stream = sys.stderr if err else sys.stdout  # While a progress bar is up, rich has put its own stream here.
    encoding = getattr(stream, "encoding", None) or "utf-8"
    line = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    with contextlib.suppress(OSError) if err else contextlib.nullcontext():  # A lost message must not stop the work.
        stream.write((click.style(line, fg=colour) if colour and in_colour(stream) else line) + "\n")
        stream.flush()


def in_colour(stream: TextIO) -> bool:
    """Whether a stream is a terminal whose user has not asked for plain text."""
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def complain(message: str) -> None:
    """Print an error."""
    say(f"pixfold: {with_flags(message)}", "red")


def with_flags(message: str) -> str:
    """A message of the API's, with its arguments spelled as the command line's options."""
    message = message.replace("use -f or overwrite", "use -f").replace("use drop_attributes", "use --drop-attributes")
    return _LIMIT_NAME.sub(r"raise --max-\1", message)


def size(count: float) -> str:
    """A number of bytes, to three digits."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.2f} TB"


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.1f} s"


def counted(count: int, noun: str) -> str:
    """Such as "1 file" and "2,000 files"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def saving(before: float, after: float) -> str:
    """How much smaller, or larger, `after` is."""
    if after > before or not before:
        return f"{size(after - before)} larger"
    return f"{100 * (1 - after / before):.1f}% saved"
