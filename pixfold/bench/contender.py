"""A codec in the benchmark, and pixfold's own."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import pixfold
from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.registry import CODECS, FAMILIES

Kind: TypeAlias = Literal["samples", "jpeg"]


class Contender(NamedTuple):
    """Codes arrays shaped (rows, columns[, channels]), or JPEG files' bytes, on one thread."""

    name: str
    kind: Kind
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]
    ours: bool = False


def our_contenders(
    level: str = "default", codec: str | None = None, model: str | None = None, device: str = "cpu"
) -> list[Contender]:
    """pixfold with these settings, unverified, for each kind of input that they apply to."""
    choice = CodecChoice(level, codec, model, device)
    own, level = choice.own_model, choice.level
    family = own.codec if own else CODECS[codec] if codec else None
    takes = FAMILIES[family].takes if family else "anything"
    name = Path(model).name if model else codec or f"pixfold-{level}"
    shared: dict[str, Any] = {"model": model, "device": device, "threads": 1}
    writing = {"level": level, "codec": codec, "verify": False, **shared}
    pairs: list[tuple[Kind, str, Any, Any]] = [
        ("samples", "samples", pixfold.encode, pixfold.decode),
        ("jpeg", "coefficients", pixfold.compress, pixfold.decompress),
    ]
    return [
        Contender(name, kind, functools.partial(write, **writing), functools.partial(read, **shared), ours=True)
        for kind, part, write, read in pairs
        if takes in (part, "anything")
    ]
