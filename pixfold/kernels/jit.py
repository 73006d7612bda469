"""The decorators that mark Python functions to be built as machine code."""

import functools
from typing import Any, cast

from pixfold.kernels.calls import Failure, Refusal, entries_of
from pixfold.kernels.intrinsics import COMPILING, Function, compiled


def kernel(function: Function) -> Function:
    """A function that Python calls, with positional arguments that fit its annotations. It releases the GIL.

    `pixfold.kernels.arrays` lists the annotations. It cannot allocate, so callers pass in all that it needs.
    """
    marked = compiled("kernel")(function)
    if COMPILING:
        return marked

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        furthest = None
        for entry in entries_of(function):
            try:
                return entry.call(*arguments)
            except Refusal as refusal:
                if furthest is None or refusal.args[0] > furthest[1]:
                    furthest = entry, refusal.args[0]
            except Failure as failure:
                raise failure.unpickled() from None
        assert furthest
        raise TypeError(f"{function.__name__}: {furthest[0].explain(arguments, furthest[1])}")

    return cast(Function, call)


def routine(function: Function) -> Function:
    """A function that only compiled code calls. It is compiled for whatever types it is given."""
    return compiled("routine")(function)


def inline(function: Function) -> Function:
    """Like `routine`, for a small function that is merged into each of its callers."""
    return compiled("inline")(function)
