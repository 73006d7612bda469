"""What a file has besides its bytes, and how an output gets that without ever being more open than its source."""

import contextlib
import os
import stat
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pixfold.system import xattrs

DROP = "use drop_attributes to go on all the same"
TOO_OPEN = f"it would be open to users who cannot read its source, as permissions cannot be set there; {DROP}"
_COARSEST_TIME = 2 * 10**9  # nanoseconds; FAT rounds to this
_OTHERS_LOOK = 0o055


@dataclass(frozen=True)
class Attributes:
    """Those of a file or folder. None stands for one that its storage does not know."""

    mtime_ns: int | None = None
    mode: int | None = None
    uid: int | None = None
    gid: int | None = None
    extended: Mapping[str, bytes] = field(default_factory=dict)  # With the ACL.
    folder_modes: tuple[int, ...] = ()  # For a store, which has no folders: those above the file, nearest first.

    @property
    def acl(self) -> dict[str, bytes]:
        """The extended attributes that say who may open it."""
        return {name: value for name, value in self.extended.items() if xattrs.is_acl(name)}

    def safe_mode(self, output: "Attributes") -> int:
        """The most of this mode that lets nobody new into a file with the group and ACL of `output`."""
        assert self.mode is not None
        mode, same_group = self.mode, self.gid in (None, output.gid)
        if self.acl and not (same_group and self.acl == output.acl):  # It may have named someone to keep out.
            return mode & 0o700
        if not same_group or output.acl != self.acl:  # Its group's bits now stand for other people.
            both = mode >> 3 & mode & 0o7
            return mode & 0o700 | both << 3 | both
        return mode if self.uid in (None, output.uid) else mode & ~stat.S_ISUID

    def keeps_out_more_than(self, output: "Attributes") -> bool:
        """Whether someone may look into `output` who may not look into this."""
        return self.mode is not None and bool((output.mode or 0) & ~self.safe_mode(output) & _OTHERS_LOOK)

    def missing_from(self, output: "Attributes") -> list[str]:
        """What of these `output` does not have, in words."""
        others = [name for name, value in self.extended.items() if output.extended.get(name) != value]
        lost = {
            "time": self.mtime_ns is not None
            and (output.mtime_ns is None or abs(self.mtime_ns - output.mtime_ns) >= _COARSEST_TIME),
            "owner": self.uid not in (None, output.uid),
            "mode": self.mode not in (None, output.mode),
            "ACL": self.mode is not None and self.acl != output.acl,
        }
        return [what for what in lost if lost[what]] + [f"attribute {n}" for n in others if not xattrs.is_acl(n)]


UNKNOWN = Attributes()


def attributes_of(path: Path) -> Attributes:
    """Those of the file or folder that `path` leads to."""
    status = path.stat()
    mode = stat.S_IMODE(status.st_mode)
    if sys.platform == "win32":  # Python makes up the owner there, and the x bits from the file's suffix.
        return Attributes(status.st_mtime_ns, mode if path.is_dir() else mode & 0o666, extended=xattrs.read_all(path))
    return Attributes(status.st_mtime_ns, mode, status.st_uid, status.st_gid, xattrs.read_all(path))


def close_off(path: Path, like: Attributes) -> bool:
    """Before anything is written to a file that was made with the mode 0600: whether it is as private as `like`."""
    if like.mode is None:
        return True
    if sys.platform != "linux":  # An inherited ACL is not held back by the mode there.
        _give_acl(path, like)
    return sys.platform == "win32" or not path.stat().st_mode & ~like.mode & 0o044


def give(path: Path, like: Attributes) -> None:
    """Give a file or folder as much of `like` as the user and the file system allow."""
    if like.mode is not None:
        with contextlib.suppress(OSError):  # Closed to others meanwhile, and writable, as attributes need.
            path.chmod(0o700 if path.is_dir() else 0o600)
    if sys.platform != "win32" and like.gid is not None:
        for uid in (like.uid, None):
            with contextlib.suppress(OSError):
                os.chown(path, -1 if uid is None else uid, like.gid)
                break
    for name in like.extended.keys() - like.acl.keys():
        with contextlib.suppress(OSError):
            xattrs.put(path, name, like.extended[name])
    if like.mtime_ns is not None:
        with contextlib.suppress(OSError):
            os.utime(path, ns=(path.stat().st_atime_ns, like.mtime_ns))
    if like.mode is not None:
        _give_acl(path, like)
        with contextlib.suppress(OSError):
            if (mode := like.safe_mode(now := attributes_of(path))) != now.mode:  # Some ACLs do not survive a chmod.
                path.chmod(mode)


def narrow(path: Path, like: Attributes) -> None:
    """Close a file or folder that is there already to those who cannot look into `like`."""
    now = attributes_of(path)
    if now.mode and like.keeps_out_more_than(now) and not now.mode & stat.S_ISVTX:  # Never a folder such as /tmp.
        path.chmod(now.mode & (like.safe_mode(now) | 0o7700))


def _give_acl(path: Path, like: Attributes) -> None:
    now = attributes_of(path)
    wanted = like.acl if like.gid in (None, now.gid) else {}  # Its entry for the group would let in another one.
    for name in now.acl.keys() | wanted.keys():
        with contextlib.suppress(OSError):
            if name not in wanted:
                xattrs.drop(path, name)
            elif now.acl.get(name) != wanted[name]:
                xattrs.put(path, name, wanted[name])
