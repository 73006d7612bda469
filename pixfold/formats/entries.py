"""The list of a file's pictures, and how an index or a name picks one."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pixfold.errors import OptionError, UnsupportedInputError
from pixfold.formats.picture import Kept, Picture
from pixfold.formats.traits import Traits
from pixfold.parts import Coefficients, Part

_MOST_NAMED = 8  # In one message.


@dataclass(frozen=True, eq=False)
class Entry:
    """One picture of a file. All but its samples is known before any part is decoded."""

    held: Picture | Coefficients | Kept
    name: str = ""
    main: bool = False  # Whether it is the one to give when none is asked for.
    traits: Callable[[], Traits] = Traits  # Only an entry made from the original's bytes has any.

    @property
    def parts(self) -> tuple[Part, ...]:
        """Those that must be decoded before it is read."""
        if isinstance(self.held, Kept):
            return ()
        return self.held.parts if isinstance(self.held, Picture) else (self.held,)

    def picture(self) -> Picture:
        """Its samples, or else an error that says why it has none."""
        if isinstance(self.held, Kept):
            raise self.held.error
        if isinstance(self.held, Coefficients):
            raise UnsupportedInputError("a JPEG stores coefficients, not samples; restore it, and use a JPEG reader")
        return self.held


def choose(entries: Sequence[Entry], index: int | str | None) -> int:
    """The place of the picture with this number or name, or else of the main one."""
    if not entries:
        raise UnsupportedInputError("the file holds no picture that pixfold models; use decompress to get its bytes")
    if index is None:
        return next((place for place, entry in enumerate(entries) if entry.main), 0)
    if isinstance(index, str):
        return _named(entries, index)
    try:
        return range(len(entries))[operator.index(index)]
    except (IndexError, TypeError):
        raise OptionError(
            f"index {index!r} is not one of the file's {len(entries):,} pictures, which count from 0"
        ) from None


def _named(entries: Sequence[Entry], name: str) -> int:
    for wanted in name, name.removeprefix("/"):  # h5py takes a path with or without its root.
        places = [place for place, entry in enumerate(entries) if wanted and entry.name == wanted]
        if len(places) == 1:
            return places[0]
        if places:
            raise OptionError(f"pictures {_listed(list(map(str, places)))} are all named {name!r}; give a number")
    names = [repr(entry.name) for entry in entries if entry.name]
    known = f"its names are {_listed(names)}" if names else "its pictures have only numbers"
    raise OptionError(f"the file has no picture named {name!r}; {known}")


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_MOST_NAMED]) + f" and {len(items) - _MOST_NAMED:,} more" * (len(items) > _MOST_NAMED)
