"""What each axis of an array means: Y rows, X columns, C channels, any other letter a stack."""

from pixfold.errors import OptionError

_MOST_COLOURS = 4


def guess_axes(shape: tuple[int, ...]) -> str:
    """The likely meaning of each axis.

    The last axis holds channels if it has at most 4 items, or under half as many as either axis before it. Otherwise
    the last two are rows and columns, and the one before them holds channels if it has at most 4 items.
    """
    if len(shape) < 3:
        return "YX"[2 - len(shape) :]
    if shape[-1] <= _MOST_COLOURS or 2 * shape[-1] < min(shape[-3:-1]):
        return "YXC".rjust(len(shape), "Z")
    return ("CYX" if shape[-3] <= _MOST_COLOURS else "YX").rjust(len(shape), "Z")


def axes_fit(axes: str, dimensions: int) -> bool:
    """Whether `axes` is one capital letter a dimension, with C, Y and X at most once each."""
    letters = all("A" <= letter <= "Z" for letter in axes)
    return letters and len(axes) == dimensions and all(axes.count(letter) <= 1 for letter in "CYX")


def chosen_axes(shape: tuple[int, ...], axes: str | None) -> str:
    """The caller's `axes`, checked, or else the guess."""
    if axes is None:
        return guess_axes(shape)
    if not isinstance(axes, str) or not axes_fit(axes.upper(), len(shape)):
        raise OptionError(
            f"axes {axes!r} does not fit shape {shape}: give one letter a dimension, with C, Y and X at most once"
        )
    return axes.upper()
