"""What the zarr and numcodecs codecs share: their settings, and one chunk as one compressed array."""

import dataclasses
import re
from typing import Any

import numpy as np

import pixfold
from pixfold.codecs.registry import CODECS, LEVEL_NAMES, check_option
from pixfold.errors import OptionError


@dataclasses.dataclass(frozen=True)
class ChunkSettings:
    """How chunks are written. Reading needs none of it, for each chunk names its own codec and model."""

    level: str = "default"
    axes: str | None = None
    codec: str | None = None
    model: str | None = None  # An id rather than a path, which would mean nothing on another machine.
    verify: bool = True

    def __post_init__(self) -> None:
        check_option("level", self.level, LEVEL_NAMES)
        if self.codec is not None:
            check_option("codec", self.codec, CODECS)
        if self.model is not None and not re.fullmatch("[0-9a-f]{16}", str(self.model)):
            raise OptionError(f"model {self.model!r} must be the 16-digit id of a model in the model folder")

    def configuration(self) -> dict[str, Any]:
        """The settings as a store's metadata holds them."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(ChunkSettings)}
        return {name: value for name, value in values.items() if value is not None}

    def encode_chunk(self, chunk: np.ndarray) -> bytes:
        """Compress on one thread: the libraries that call this work on many chunks at once."""
        settings: dict[str, Any] = self.configuration() | {"model": self._model_file(), "threads": 1}
        return pixfold.encode(chunk, **settings)

    def _model_file(self) -> str | None:
        if self.model is None:
            return None
        from pixfold.onnx.store import SHIPPED_FOLDER, find_model, shipped_names

        origin = find_model(bytes.fromhex(self.model)).origin
        return str(SHIPPED_FOLDER / f"{origin}.onnx") if origin in shipped_names() else origin
