"""The original inside a .pxf file, read at any offset. It is restored only once a read needs that."""

import contextlib
import errno
import io
from collections.abc import Callable
from typing import Any

from pixfold.container.header import Content, Header
from pixfold.container.reader import Reader
from pixfold.formats.convert import npy_header
from pixfold.parts import Buffer
from pixfold.reading.excerpts import Excerpts
from pixfold.system.files import naming
from pixfold.system.locks import ForkSafeLock
from pixfold.system.sources import ChangedError, Source, held

_IN_MEMORY_BYTES = 1 << 20  # Any number of files may be open at once, so larger ones go to temporary files.
_FEWEST_READ, _MOST_READ = 8 << 10, 16 << 20  # bytes at a time


def original_size(header: Header) -> int:
    """The length of what `decompress` gives."""
    if header.content != Content.ARRAY:
        return header.size
    part: Any = header.parts[0].layout.placeholder()
    return len(npy_header(part.array)) + part.array.nbytes


class Original:
    """Threads may share it. `turn` is entered for each restore, and may bound how many run at once.

    After a failure the file is opened again, since it may have been repaired or recompressed. It must still hold the
    same original.
    """

    def __init__(
        self,
        reader: Reader,
        reopen: Callable[[], Reader] | None = None,
        turn: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext,
    ) -> None:
        self._reader, self._reopen, self.size = reader, reopen, original_size(reader.header)
        self._turn, self._lock, self._failed = turn, ForkSafeLock(), False
        self._excerpts: Excerpts | None = None
        self._restored: Source | None = None

    def read(self, offset: int, count: int) -> Buffer:
        """Up to `count` bytes, and at least one unless the file ends. It stops short rather than restore for more."""
        if offset >= self.size or count <= 0:
            return b""
        with naming(self._reader.source.name), self._lock:
            with contextlib.suppress(ChangedError):
                return self._read(offset, count)
            return self._read(offset, count)

    def whole(self) -> bytes:
        """All of it, checked against its hash."""
        with self._lock:
            return b"".join(self._reader.restore() if self._restored is None else self._restored.chunks())

    def _read(self, offset: int, count: int) -> Buffer:
        if self._restored is None:
            if self._failed and self._reopen:
                if (reader := self._reopen()).header.identity != self._reader.header.identity:
                    raise ChangedError.of(reader.source)
                self._reader, self._excerpts = reader, None
            self._failed = True
            self._excerpts = self._excerpts or Excerpts(self._reader, self.size)
            excerpt = self._excerpts.read(offset, count)
            if excerpt is None:
                with self._turn():  # No byte of it is handed out before all have matched the hash.
                    self._restored = held(self._reader.restore(), self._reader.source.name, _IN_MEMORY_BYTES)
                self._excerpts, excerpt = None, self._restored.read(offset, count)
            self._failed = False
            self._reader.payload.tell()
            return excerpt
        return self._restored.read(offset, count)


class OriginalFile(io.BufferedIOBase):
    """A read-only file over a function like `Original.read`.

    It has no name or descriptor, and is no `io.BufferedReader`: those lead libraries to look for it on the disk.
    """

    mode = "rb"

    def __init__(self, read: Callable[[int, int], Buffer], size: int) -> None:
        self._file, self.size = io.BufferedReader(_Raw(read, size), _FEWEST_READ), size
        for name in "read", "read1", "readinto", "readline", "peek", "seek", "tell", "readable", "seekable":
            setattr(self, name, getattr(self._file, name))

    def close(self) -> None:
        """Let go of the original, which may hold a temporary file."""
        self._file.close()
        super().close()


class _Raw(io.RawIOBase):
    def __init__(self, read: Callable[[int, int], Buffer], size: int) -> None:
        self._read, self._size, self._position = read, size, 0

    def close(self) -> None:
        vars(self).pop("_read", None)
        super().close()

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            raise OSError(errno.EINVAL, "a negative offset")
        self._position = position
        return position

    def readinto(self, target: Any) -> int:
        data = self._read(self._position, min(len(target), _MOST_READ))
        target[: len(data)], self._position = data, self._position + len(data)
        return len(data)

    def readall(self) -> bytes:
        whole = io.BytesIO()
        while count := whole.write(self._read(self._position, _MOST_READ)):
            self._position += count
        return whole.getvalue()
