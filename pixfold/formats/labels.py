"""How a splitter names the pictures of its file, in the file's order, whether or not it has modelled them."""

from collections.abc import Callable
from typing import NamedTuple

from pixfold.formats.picture import Picture
from pixfold.formats.traits import Traits
from pixfold.parts import Coefficients, Part


class Stored(NamedTuple):
    """Some pages of a picture that a recipe stores."""

    part: Part  # The picture's first, by which it is known.
    first: int = 0  # Along its first axis.
    pages: int = 0  # 0 for all of it, as one page.


class Label(NamedTuple):
    """One picture of a file."""

    stored: tuple[Stored, ...] = ()
    reason: str = ""  # Why its samples cannot be given, although `stored` may hold some of them.
    name: str = ""
    main: bool = False  # Whether it is the one to give when none is asked for.
    traits: Callable[[], Traits] = Traits  # Called only for a conversion.


def first_part(picture: Picture | Coefficients) -> Part:
    """What tells a stored picture from the others of its recipe."""
    return picture.parts[0] if isinstance(picture, Picture) else picture
