"""The options that several commands share."""

import dataclasses
import glob
import re
import sys
from collections.abc import Callable
from typing import Any

import click

from pixfold.codecs.registry import DEFAULT_LEVEL, DEVICES, LEVEL_NAMES
from pixfold.limits import DEFAULT_LIMITS, Limits

Decorator = Callable[[Any], Any]

_PREFIXES = "KMGTP"


class Count(click.ParamType):
    """A whole number, with K, M, G, T or P for powers of 1024."""

    name = "N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        found = re.fullmatch(rf"(\d{{1,20}})(?:([{_PREFIXES}])I?)?B?", str(value).strip().upper())
        if not found:
            self.fail(f"{value!r} is not a whole number such as 500, 64M or 2G.", param, ctx)
        return int(found[1]) << (10 * (1 + _PREFIXES.index(found[2])) if found[2] else 0)


class Shape(click.ParamType):
    """Lengths with commas between them."""

    name = "SHAPE"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[int, ...]:
        sides = [side.strip() for side in str(value).split(",")]
        if not all(re.fullmatch(r"-1|[1-9]\d{0,19}", side) for side in sides):
            self.fail(f"{value!r} is not a shape such as 512,512 or 1,512,512; -1 takes a whole axis.", param, ctx)
        return tuple(map(int, sides))


class Address(click.Path):
    """A path or a URL. An empty one is most likely an unset variable, and must not stand for the current folder."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if re.fullmatch(r"([\w+:.-]+://)?", value):
            self.fail(f"{value!r} names nothing.", param, ctx)
        return super().convert(value, param, ctx)


def expand_wildcards(context: click.Context, parameter: click.Parameter, names: tuple[str, ...]) -> tuple[str, ...]:
    """Windows shells leave * and ? to the program. No name there can hold those two, but many hold brackets."""
    if sys.platform != "win32":
        return names
    return tuple(found for name in names for found in _matches(name) or [name])


def _matches(name: str) -> list[str]:
    return sorted(glob.glob(name.replace("[", "[[]"))) if "*" in name or "?" in name else []  # noqa: PTH207


def together(*decorators: Decorator) -> Decorator:
    """One decorator for several options, which are listed in this order."""

    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def take_limits(options: dict[str, Any]) -> Limits:
    """Remove the limits from a command's options."""
    return Limits(**{field.name: options.pop(field.name) for field in dataclasses.fields(Limits)})


def _limit(name: str, meaning: str) -> Decorator:
    default = getattr(DEFAULT_LIMITS, name)
    power = min((default.bit_length() - 1) // 10, len(_PREFIXES))
    short = f"{default >> 10 * power}{_PREFIXES[power - 1]}" if power and not default % 1024**power else str(default)
    return click.option(f"--{name.replace('_', '-')}", type=Count(), default=short, show_default=True, help=meaning)


# Whether a path exists is the job's business: one missing file must not stop the others.
ANY_PATH = Address(readable=False, allow_dash=True)

inputs = click.argument("inputs", nargs=-1, required=True, type=ANY_PATH, metavar="INPUT...", callback=expand_wildcards)
force = click.option("-f", "--force", is_flag=True, help="Replace outputs that exist.")
level = click.option(
    "-l",
    "--level",
    type=click.Choice(LEVEL_NAMES),
    default="default",
    help=f"Trades time against size.  [default: {DEFAULT_LEVEL}]",
)
device = click.option(
    "--device", type=click.Choice(DEVICES), default="cpu", help="Where to run the codecs that can use a GPU."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the results as JSON on standard output.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Print errors only.")
verbose = click.option("-v", "--verbose", is_flag=True, help="Print a line for every file.")
model_to_find = click.option(
    "--model", type=ANY_PATH, metavar="FILE", help="Your own model, or a folder to search for it."
)

min_saving = click.option(
    "--min-saving", type=float, metavar="PCT", help="Leave a file alone if it would shrink by less than this."
)
drop_attributes = click.option(
    "--drop-attributes", is_flag=True, help="Go on where an output cannot take its source's time, permissions or tags."
)

outputs = together(
    click.option("-o", "--output", type=ANY_PATH, metavar="OUT", help="A file, a folder to mirror into, or - to pipe."),
    click.option("-c", "--stdout", is_flag=True, help="The same as -o -."),
    force,
    click.option("--rm", "remove", is_flag=True, help="Remove each source once its output is read back and checked."),
    drop_attributes,
    click.option("-n", "--dry-run", is_flag=True, help="Write nothing; estimate the size and the time."),
)
running = together(
    click.option(
        "--include",
        multiple=True,
        metavar="GLOB",
        help="Take only files that match, documents and archives too. May be repeated.",
    ),
    click.option("--exclude", multiple=True, metavar="GLOB", help="Leave out files and folders that match."),
    click.option("-j", "--threads", type=click.IntRange(1), metavar="N", help="Threads to use.  [default: all cores]"),
    device,
    click.option("--scheduler", type=ANY_PATH, metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    as_json,
    quiet,
    verbose,
)
limits = together(
    _limit("max_samples", "Samples in one file."),
    _limit("max_bytes", "Size of one original."),
    _limit("max_nesting", "Depth of formats in one another."),
    _limit("max_expansion", "What one byte may unpack to."),
)
