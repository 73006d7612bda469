"""What every codec offers. A codec sees one tile at a time, and its methods run on several threads at once.

A codec's module has `make_codec(model: Model | None, device: str, *inner: Codec)`, which the registry calls. The
API's `codec=` also takes a `Codec` object, for encoder settings that have no name of their own; the stream must record
whatever the registry's default object needs to decode it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pixfold.codecs.registry import CodecEntry
from pixfold.errors import UnsupportedInputError
from pixfold.parts import Buffer, Coefficients

if TYPE_CHECKING:
    from pixfold.onnx.model import Model

_MOST_TOGETHER = 16  # Tiles that share the calls of a network.


class Codec(ABC):
    """Base of `SampleCodec` and `CoefficientCodec`."""

    family: ClassVar[str]  # Its key in the registry, which gives the id that files store.
    model: "Model | None" = None
    inner: tuple["Codec", ...] = ()  # One for each that its family lists.

    @property
    def entry(self) -> CodecEntry:
        """What a file says of it."""
        return CodecEntry(self.family, self.model.id if self.model else b"", tuple(item.entry for item in self.inner))


class SampleCodec(Codec):
    """Codes arrays. A tile is writable, C-ordered, never empty, and shaped (slices, channels, rows, columns)."""

    def check(self, dtype: np.dtype) -> None:
        """Raise unless samples of this native dtype can be coded. Most codecs take 8-bit planes only."""
        if dtype != np.uint8:
            raise UnsupportedInputError(f"{self.family} takes unsigned 8-bit samples, not {dtype}; use the codec fold")

    @abstractmethod
    def encode(self, tile: np.ndarray, costs: np.ndarray | None = None) -> bytes | None:
        """The tile's stream, or None if it would be longer than the tile, which is then stored.

        If `costs` is given (float32, shaped like the tile), the bits spent on each sample are added to it.
        """

    @abstractmethod
    def decode(self, stream: Buffer, tile: np.ndarray) -> None:
        """Fill `tile`, which holds zeros. Any bytes at all must end in some samples or a DamagedFileError."""


class CoefficientCodec(Codec):
    """Codes JPEG coefficients. A tile is a rectangle of whole coding units, in writable, C-ordered arrays."""

    @abstractmethod
    def encode(self, tile: Coefficients, costs: list[np.ndarray] | None = None) -> bytes | None:
        """The stream of the tile's blocks and quantisation tables, or None to have the tile stored.

        The blocks must stay as they are, since they may be the frame's own.
        If `costs` is given (float32, one (rows, columns) array a component), each block's bits are added to it.
        """

    @abstractmethod
    def decode(self, stream: Buffer, tile: Coefficients) -> None:
        """Fill the blocks and steps of `tile`, which hold zeros. Any bytes must end in values or a DamagedFileError."""

    def decode_tables(self, stream: Buffer, tile: Coefficients) -> None:
        """Fill at least the steps of `tile`. A codec whose stream starts with them need go no further."""
        self.decode(stream, tile)


class DecodesTogether(ABC):
    """A codec that runs on a runtime or a GPU, where one call for many tiles costs less than a call for each."""

    device = "cpu"

    def group_size(self, tiles: int, samples: int, threads: int) -> int:
        """How many to decode together, of so many tiles with so many samples in all."""
        return min(-(-tiles // threads) if self.device == "cpu" else tiles, _MOST_TOGETHER)

    @abstractmethod
    def decode_together(self, streams: Sequence[Buffer], tiles: Sequence[Any]) -> None:
        """As `decode` for each pair. After a DamagedFileError, none of the tiles is of use."""


def code_planes(tile: np.ndarray, costs: np.ndarray | None, code: Callable[[np.ndarray, np.ndarray], object]) -> None:
    """Call `code(plane, plane_costs)` on each 2-D plane in turn; `plane_costs` has no items unless costs are wanted."""
    planes = tile.reshape(-1, *tile.shape[2:])
    for number, plane in enumerate(planes):
        code(plane, np.zeros((0, 0), np.float32) if costs is None else costs.reshape(planes.shape)[number])
