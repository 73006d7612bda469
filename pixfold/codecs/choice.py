"""From a caller's options, or a file's header, to a codec that is ready to run."""

import functools
import importlib.util
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pixfold.codecs.base import Codec
from pixfold.codecs.registry import CODECS, DEVICES, FAMILIES, LEVEL_NAMES, LEVELS, check_option, shipped_model_name
from pixfold.errors import ModelError, UnsupportedInputError
from pixfold.kernels.rounding import check_rounding
from pixfold.parts import Part, Samples
from pixfold.system.locks import ForkSafeLock, cached_property

if TYPE_CHECKING:
    from pixfold.onnx.model import Model

ModelPath: TypeAlias = str | os.PathLike[str]

_loading = ForkSafeLock()


def load_codec(family: str, model: "Model | None", device: str, inner: tuple[Codec, ...] = ()) -> Any:
    """The family's codec for this model and these inner codecs, built once."""
    if model is not None and model.codec != family:
        raise ModelError(f"the model {model.id.hex()} was made for the codec {model.codec}, not {family}")
    check_rounding()
    with _loading:
        check_device(device)
        if device != "cpu" and not FAMILIES[family].on_gpu:
            if family != "plain":  # It codes the odds and ends of any file.
                _excuse_from_device(family, device)
            device = "cpu"
        return _build_codec(family, model, device, inner)


def check_device(device: str) -> None:
    """Raise unless a library is installed that runs on the device, whichever codec a file needs."""
    if device != "cpu" and not importlib.util.find_spec("numba_cuda"):
        from pixfold.onnx.session import check_provider

        check_provider(device)


@functools.cache
def _excuse_from_device(family: str, device: str) -> None:
    """Say once that a codec stays on the processor."""
    import logging

    logging.getLogger("pixfold").warning("pixfold: %s has no path for %s, so it runs on the processor", family, device)


@functools.lru_cache(maxsize=32)
def _build_codec(family: str, model: "Model | None", device: str, inner: tuple[Codec, ...]) -> Any:
    return importlib.import_module(FAMILIES[family].module).make_codec(model, device, *inner)


@dataclass(frozen=True)
class CodecChoice:
    """What the caller asked for."""

    level: str = "default"
    codec: str | Codec | None = None
    model: ModelPath | None = None
    device: str = "cpu"

    def __post_init__(self) -> None:
        check_option("level", self.level, LEVEL_NAMES)
        object.__setattr__(self, "level", LEVEL_NAMES[self.level])
        check_option("device", self.device, DEVICES)
        if self.codec is not None and not isinstance(self.codec, Codec):
            check_option("codec", self.codec, CODECS)
        if (own := self.own_model) and own.codec != self._family:
            raise ModelError(f"{self.model}: this model was made for the codec {own.codec}, not {self._family}")

    @cached_property
    def own_model(self) -> "Model | None":
        """The model that the caller named."""
        if self.model is None:
            return None
        from pixfold.onnx.store import load_model

        model = load_model(Path(self.model))
        if model.codec not in FAMILIES or not FAMILIES[model.codec].has_model:
            raise ModelError(f"{self.model}: this model's codec is unknown to this release")
        return model

    @property
    def _family(self) -> str | None:
        if self.codec is None:
            return self.own_model.codec if self.own_model else None
        return self.codec.family if isinstance(self.codec, Codec) else CODECS[self.codec]

    def for_parts(self, parts: list[Part]) -> list[Any]:
        """A codec for each part: the chosen one where it takes that kind, else the level's.

        A model may be meant for some files of a mixed folder, but a codec chosen by name must have something to do.
        """
        kinds = ["samples" if isinstance(part, Samples) else "coefficients" for part in parts]
        takes = FAMILIES[self._family].takes if self._family else None
        if self.codec is not None and kinds and takes not in (*kinds, "anything"):
            wanted, found = ("samples", "lossy JPEG") if takes == "samples" else ("lossy JPEG", "samples")
            instead = self._usual(kinds[0])
            raise UnsupportedInputError(f"{self._family} takes {wanted}, not {found}; use the codec {instead}")
        return [self._chosen() if takes in (kind, "anything") else self.usual_codec(kind) for kind in kinds]

    def is_named(self, codec: Any) -> bool:
        """Whether the caller asked for this codec or its model, so that no other may take its place."""
        return bool(codec.family == self._family)

    def usual_codec(self, kind: str) -> Any:
        """The level's codec for "samples", or for "coefficients"."""
        return self._named(self._usual(kind))

    def _usual(self, kind: str) -> str:
        level = LEVELS[self.level]
        return (level.samples if kind == "samples" else level.coefficients).codec

    def _chosen(self) -> Any:
        if isinstance(self.codec, Codec):
            check_rounding()
            return self.codec
        if self.own_model:
            return load_codec(self.own_model.codec, self.own_model, self.device)
        return self._named(str(self.codec))

    def _named(self, name: str) -> Any:
        if not FAMILIES[CODECS[name]].has_model:
            return load_codec(CODECS[name], None, self.device)
        from pixfold.onnx.store import shipped_model

        return load_codec(CODECS[name], shipped_model(shipped_model_name(name, self.level)), self.device)
