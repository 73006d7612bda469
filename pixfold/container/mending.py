"""What a reader sees of a file, with or without parity: the bytes inside any envelope, mended once damage is met."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

from pixfold.container.digests import measure
from pixfold.container.envelope import DESCRIPTION_BYTES, Envelope, find_envelope, has_envelope_version
from pixfold.container.header import MAGIC, Content, Header, read_header
from pixfold.container.tiles import Frames
from pixfold.errors import DamagedFileError, DamageWarning, NewerFormatError
from pixfold.parts import Buffer
from pixfold.system.locks import ForkSafeLock
from pixfold.system.sources import Source, source_of

Result = TypeVar("Result")

MENDED = "it is damaged, but was mended in memory; run pixfold repair on it"
SALVAGE = "decompress --salvage writes what is left"
_FIRST_OF_TWO = f"of the first, {SALVAGE}"
_LONGEST_PADDING = 1 << 16


class Payload:
    """An intact file is read in place, and its parity is not read at all."""

    def __init__(self, source: Source | Buffer, salvage: bool = False, warn: bool = True) -> None:
        self.source = self.data = source_of(source)
        self.damaged = False  # Whether `mend` has found a byte that differs from what was written.
        self.envelope: Envelope | None = None
        self._unchecked: Envelope | None = None
        self._warn, self._header = warn and not salvage, None
        try:
            self._header = read_header(self.source)  # A sound header shows that there is no envelope.
        except (DamagedFileError, NewerFormatError):
            self._open_envelope(salvage)

    def _open_envelope(self, salvage: bool) -> None:
        self.envelope = self._unchecked = find_envelope(self.source)
        self._lock = ForkSafeLock()
        if self.envelope:
            self.data = self.envelope.payload
        elif has_envelope_version(self.source):
            self.data = self.source.window(DESCRIPTION_BYTES, len(self.source))
            if self.data[: len(MAGIC)] != MAGIC:
                raise DamagedFileError("the header is damaged")
            if not salvage:
                raise DamagedFileError(f"both descriptions of its parity are damaged; {SALVAGE}")
        if salvage:
            self.mend()

    @property
    def parity(self) -> float:
        """The percentage that the file was written with."""
        return self.envelope.geometry.basis_points / 100 if self.envelope else 0.0

    def header(self) -> tuple[Header, int]:
        """The header and its length."""
        return self._header or self.parsed(lambda: read_header(self.data))

    def parsed(self, parse: Callable[[], Result]) -> Result:
        """What `parse` makes of `data`: as it is or, if that fails, mended."""
        if not self.envelope:
            return parse()
        if self._unchecked:
            with contextlib.suppress(DamagedFileError, NewerFormatError):
                return parse()
            self.mend()
        with self.past_repair():
            return parse()

    def mend(self) -> None:
        """Check the whole file, once, and make `data` as whole as the parity allows."""
        if self._unchecked:
            with self._lock:
                if self._unchecked:
                    with self.source.at_hand():
                        self.data, self.damaged = self._unchecked.mend(_is_sound)
                    self._unchecked = None

    @property
    def appended(self) -> Source:
        """What follows the envelope."""
        size = len(self.source)
        return self.source.window(self.envelope.geometry.file_size if self.envelope else size, size)

    def check_nothing_follows(self) -> None:
        """Bytes after the end are damage like any other, unless they are a second file, which a reader would miss."""
        if self.envelope and len(self.appended):
            self.damaged = True
            if MAGIC in bytes(self.appended[:_LONGEST_PADDING]):
                raise DamagedFileError(f"another .pxf file has been added to its end; {_FIRST_OF_TWO}")

    def tell(self) -> None:
        """After a read that succeeded, warn once if it needed the parity or found that damaged."""
        if self.damaged and self._warn:
            self._warn = False
            warnings.warn(f"{self.source.name}: {MENDED}", DamageWarning, stacklevel=2)

    @contextlib.contextmanager
    def past_repair(self) -> Iterator[None]:
        """Say of damage that is met inside, in a file with parity, that the parity was not enough."""
        try:
            yield
        except DamagedFileError as error:
            if self.damaged and not str(error).endswith(SALVAGE):
                error.args = (f"{error}; that is more than its parity can repair, so {SALVAGE}",)
            raise


def _is_sound(data: Source) -> bool:
    """Whether a payload passes all its own checks."""
    try:
        header, start = read_header(data)
        if header.content == Content.STORED:
            return measure(data.window(start, len(data)).chunks()) == (header.digest, header.size)
        return not Frames(data, header, start).damaged()
    except (DamagedFileError, NewerFormatError):
        return False
