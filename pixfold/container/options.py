"""What a caller asks for, as one object for everything below the public functions."""

from dataclasses import KW_ONLY, dataclass

from pixfold.codecs.base import Codec
from pixfold.codecs.choice import CodecChoice, ModelPath
from pixfold.container.chunks import Chunks, checked_chunks
from pixfold.container.parity import check_percent
from pixfold.limits import DEFAULT_LIMITS, Limits


@dataclass(frozen=True)
class Options:
    """docs/manual/python.md describes the fields. Reading uses only the first four."""

    model: ModelPath | None = None
    threads: int | None = None
    device: str = "cpu"
    limits: Limits = DEFAULT_LIMITS
    _: KW_ONLY
    level: str = "default"
    codec: str | Codec | None = None
    verify: bool = True
    pixels: bool = False
    embed_model: bool = False
    chunks: Chunks | None = None
    parity: float = 0

    def __post_init__(self) -> None:
        if self.parity != 0:
            check_percent(self.parity)
        if self.chunks is not None:
            object.__setattr__(self, "chunks", checked_chunks(self.chunks))

    @property
    def choice(self) -> CodecChoice:
        """The codecs to compress with. Raises if the level, codec and model are unknown or do not fit together."""
        return CodecChoice(self.level, self.codec, self.model, self.device)
