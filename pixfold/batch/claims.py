"""Claims: empty files by which a run tells others that it is using a file. Unlike locks, they work on any storage.

A run writes its own claim before it looks for another's, so of two that meet, at least one sees the other.
"""

import contextlib
import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Literal

from pixfold.errors import VerificationError
from pixfold.system import files, sharing

if TYPE_CHECKING:
    from pixfold.batch.locations import Named

ABANDONED_AFTER = 3600  # seconds; nothing else shows that a run on another machine has died
NEEDED = "another run or program is using it or its other form, so it stays"
CLAIMED = f"{NEEDED} (a killed run's claim lapses after an hour)"


def keeping(place: "Named") -> AbstractContextManager[None]:
    """While this lasts, the file `is_kept`."""
    return _folder(place, "").child(own_name()).marking()


def is_kept(place: "Named") -> bool:
    """Whether a run relies on this file."""
    return _count(_folder(place, "")) > 0


@contextlib.contextmanager
def alone(place: "Named", patience: float = 0) -> Iterator[None]:
    """Be the only run that changes this file. Raises VerificationError if another still is after `patience` seconds."""
    folder, deadline = _folder(place, "/changing"), time.monotonic() + patience
    while True:
        with folder.child(own_name()).marking():
            if _count(folder) <= 1:
                yield
                return
        if time.monotonic() >= deadline:
            raise VerificationError(CLAIMED)
        time.sleep(0.01 + os.urandom(1)[0] / 1000)  # Two that met must not try again together.


def own_name() -> str:
    """A name for a claim or a partial file, from which a later run on this machine can tell that its writer died."""
    return files.partial_name(f"{_machine()}{os.getpid():07x}{os.urandom(2).hex()[1:]}")


def sweep(folder: "Named") -> int:
    """Delete the abandoned claims and partial files in a folder, and count the others."""
    alive = 0
    with contextlib.suppress(FileNotFoundError):
        for name, state in [entry for entry in folder.entries() if files.is_partial(entry[0])]:
            if state.kind == "folder":
                sweep(folder.child(name))
                folder.child(name).remove_if_empty()
            else:
                alive += not _cleared(folder.child(name))
    return alive


def _count(folder: "Named") -> int:
    return sweep(folder) if folder.state() else 0  # To list an absent folder, s3fs lists all of its parent.


def _cleared(mark: "Named") -> bool:
    digits = mark.name.removeprefix(files.PARTIAL_PREFIX)
    with contextlib.suppress(FileNotFoundError):
        died = digits.startswith(_machine()) and not sharing.is_running(int(digits[6:13], 16))
        if not died and mark.age() <= ABANDONED_AFTER:
            return False
        with contextlib.suppress(PermissionError):  # It is another user's.
            mark.remove()
    return True


def _folder(place: "Named", purpose: Literal["", "/changing"]) -> "Named":
    return place.parent.child(files.partial_name(hashlib.sha256(os.fsencode(place.name + purpose)).hexdigest()[:16]))


def _machine() -> str:
    return hashlib.sha256(os.fsencode(sharing.machine())).hexdigest()[:6]
