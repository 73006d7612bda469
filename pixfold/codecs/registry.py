"""The table of codecs, with the ids that files store, and the table of levels. An id never changes its meaning."""

from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple

from pixfold.errors import OptionError

DEVICES = ("cpu", "cuda")


class Family(NamedTuple):
    """One bitstream. Its module is imported only when a file needs it."""

    id: int
    module: str
    takes: Literal["samples", "coefficients", "anything"]
    has_model: bool
    variants: tuple[str, ...] = ()  # What `codec=` calls it, where that is not the family's name.
    small_tiles: bool = False  # It learns little as it goes, so tiles can suit random access.
    draws: bool = False  # It codes drawings in a way of their own, which gains from the largest tiles.
    planes_apart: bool = False  # It codes each plane by itself, and decodes planes together if each is a tile.
    on_gpu: bool = False  # It has a path for the device cuda.
    # What each of its inner codecs takes. Their streams lie within its own, and `make_codec` gets them in this order.
    inner: tuple[Literal["samples", "coefficients"], ...] = ()
    models: Mapping[str, str] = MappingProxyType({})  # By level, from the quickest, where it has more than one.


class CodecEntry(NamedTuple):
    """All that a file says of a codec."""

    family: str
    model_id: bytes = b""  # Empty where the family has no models.
    inner: tuple["CodecEntry", ...] = ()

    def takes(self, kind: str) -> bool:
        """Whether it codes "samples", or "coefficients"."""
        return FAMILIES[self.family].takes in (kind, "anything")


class Preset(NamedTuple):
    codec: str
    model: str = ""  # In pixfold/weights, if the codec has models.


class Level(NamedTuple):
    """What a level means for each kind of part."""

    samples: Preset
    coefficients: Preset


_LAPLACE = ("laplace-mlp", "laplace-cnn", "laplace-transformer")
_FOLD = {"fast": "fold-fast", "high": "fold-default", "best": "fold-best"}
_DCT = {"fast": "dct-fast", "high": "dct-default", "best": "dct-best"}
# add-only
FAMILIES = {
    "fold": Family(1, "pixfold.codecs.fold.codec", "samples", True, models=_FOLD),
    "dct": Family(2, "pixfold.codecs.dct.codec", "coefficients", True, models=_DCT),
    "laplace": Family(3, "pixfold.codecs.laplace.codec", "samples", True, _LAPLACE, planes_apart=True, on_gpu=True),
    "tlrc": Family(4, "pixfold.codecs.tlrc.codec", "coefficients", True, on_gpu=True),
    "block-mixture": Family(5, "pixfold.codecs.block_mixture.codec", "samples", False),
    "vq-linear": Family(6, "pixfold.codecs.vq_linear.codec", "samples", False),
    "context-mixing": Family(7, "pixfold.codecs.context_mixing.codec", "samples", False),
    "contextual-memory": Family(8, "pixfold.codecs.context_mixing.memory_codec", "samples", False),
    "turbo": Family(9, "pixfold.codecs.turbo.codec", "samples", True, small_tiles=True, draws=True),
    "turbo-dct": Family(10, "pixfold.codecs.turbo_dct.codec", "coefficients", True),
    "adaptive": Family(11, "pixfold.codecs.adaptive.codec", "samples", True, draws=True),
    "tables": Family(13, "pixfold.codecs.tables.devices", "samples", False, small_tiles=True, draws=True, on_gpu=True),
    "ycbcr": Family(14, "pixfold.codecs.once_jpeg.ycbcr", "samples", False, inner=("samples",)),
    "once-jpeg": Family(15, "pixfold.codecs.once_jpeg.codec", "samples", False, inner=("coefficients", "samples")),
    "numbers": Family(16, "pixfold.codecs.numbers.codec", "samples", False, inner=("samples",)),
    "plain": Family(0, "pixfold.codecs.plain", "anything", False),
}


# From the fastest to the smallest.
LEVELS = {
    "instant": Level(Preset("tables"), Preset("turbo-dct", "turbo-dct")),
    "turbo": Level(Preset("turbo", "turbo"), Preset("turbo-dct", "turbo-dct")),
    "fast": Level(Preset("adaptive", "adaptive"), Preset("turbo-dct", "turbo-dct")),
    "high": Level(Preset("fold", "fold-default"), Preset("dct", "dct-default")),
    "best": Level(Preset("fold", "fold-best"), Preset("dct", "dct-best")),
}

*_, SMALLEST = LEVELS
DEFAULT_LEVEL = "fast"
# What `level=` accepts, with the level of each.
LEVEL_NAMES = {name: name for name in LEVELS} | {"default": DEFAULT_LEVEL}

# What `codec=` accepts, with the family of each. Only the writer chooses a codec that wraps others.
CODECS = {name: family for family, row in FAMILIES.items() if not row.inner for name in row.variants or (family,)}


def levels_of(codec: str | None) -> dict[str, str]:
    """The levels that have a model of a codec, each with that model. Most codecs have none."""
    used = {name: preset.model for name, level in LEVELS.items() for preset in level if preset.codec == codec}
    return dict(FAMILIES[codec].models) | used if used and codec else {}


def is_quicker(level: str, other: str) -> bool:
    """Whether one level comes before another."""
    return list(LEVELS).index(level) < list(LEVELS).index(other)


def shipped_model_name(codec: str, level: str) -> str:
    """The model that a codec uses unless given another: the level's, else its fastest level's, else its namesake."""
    models = levels_of(codec)
    return models.get(level) or next(iter(models.values()), codec)


def check_option(name: str, value: object, allowed: Collection[str]) -> None:
    """Raise unless `value` is one of the names `allowed`."""
    if not isinstance(value, str) or value not in allowed:
        raise OptionError(f"{name} {value!r} is unknown; choose from {', '.join(allowed)}")
