"""A file's extended attributes and its ACL, under Linux's names on every system.

macOS's attributes and Windows's alternate streams appear as `user.NAME`, and their ACLs as `system.*_acl`.
A Windows file that is hidden, of the system or encrypted has the empty `user.windows.hidden` and so on.
"""

import contextlib
import ctypes
import errno
import os
import re
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

USER, HIDDEN = "user.", "user.windows.hidden"
# What a system keeps about one file's contents or its place on the disk, and sets for itself.
_SYSTEMS_OWN = (
    *("security.ima", "security.evm", "security.selinux", "security.SMACK", "lustre.", "btrfs.", "bcachefs"),
    *(f"trusted.{name}" for name in ("overlay.", "gluster", "gfid", "SGI_", "lov", "lma", "lmv", "link", "som")),
    *("user.com.apple.provenance", "user.com.apple.macl"),
)
_ABSENT = (errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, getattr(errno, "ENOATTR", errno.ENODATA))
_NFS4_CLASSES = (b"OWNER@", b"GROUP@", b"EVERYONE@")


def is_acl(name: str) -> bool:
    """Whether this attribute says who may open the file."""
    return name == "security.NTACL" or (name.startswith("system.") and "acl" in name)


def read_all(path: Path) -> dict[str, bytes]:
    """All that a copy of the file should have too."""
    found = {}
    with _if_present():
        for name in _names(path):
            with _if_present():
                if not name.startswith(_SYSTEMS_OWN):
                    found[name] = _get(path, name)
    return {name: value for name, value in found.items() if not _repeats_the_mode(name, value)}


@contextlib.contextmanager
def _if_present() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _ABSENT:
            raise


def _repeats_the_mode(name: str, acl: bytes) -> bool:
    """NFS 4 gives every file an ACL. After a count, each entry has three words and then a padded name (RFC 7530)."""
    if not name.startswith("system.nfs4_"):
        return name == "system.darwin_acl" and acl.count(b"\n") < 2  # It has only its heading.
    at = 4
    while at < len(acl):
        length = int.from_bytes(acl[at + 12 : at + 16], "big")
        if acl[at + 16 : at + 16 + length] not in _NFS4_CLASSES:
            return False
        at += 16 + length + -length % 4
    return True


def _unsupported() -> OSError:
    return OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))


if sys.platform == "win32":
    _ACL = "system.ntfs_acl"
    _DACL_INFORMATION, _SELF_RELATIVE, _DACL_PRESENT, _DACL_PROTECTED = 4, 0x8000, 0x0004, 0x1000
    _FLAGS = {HIDDEN: 0x2, "user.windows.system": 0x4, "user.windows.encrypted": 0x4000}
    _NO_FLAGS = 0x80
    _NO_STREAMS = (1, 38, 50, 87)  # Invalid function, end of file, not supported, invalid parameter.
    # Full control for OWNER RIGHTS (S-1-3-4). Without it, a copied ACL could lock its writer out.
    _OWNER_ENTRY = struct.pack("<BBHIBB6sI", 0, 0, 20, 0x1F01FF, 1, 1, bytes(5) + b"\3", 4)
    _kernel32, _advapi32 = (ctypes.WinDLL(name, use_last_error=True) for name in ("kernel32", "advapi32"))
    _kernel32.FindFirstStreamW.restype = ctypes.c_ssize_t

    class _Stream(ctypes.Structure):
        _fields_ = (("size", ctypes.c_int64), ("name", ctypes.c_wchar * 296))

    def _names(path: Path) -> Iterator[str]:
        yield _ACL
        if path.is_file():  # A drive's top folder is hidden, but its mirror should not be.
            yield from (name for name, flag in _FLAGS.items() if path.stat().st_file_attributes & flag)
        stream = _Stream()
        if (search := _kernel32.FindFirstStreamW(str(path), 0, ctypes.byref(stream), 0)) != -1:
            names = [stream.name]
            while _kernel32.FindNextStreamW(ctypes.c_void_p(search), ctypes.byref(stream)):
                names.append(stream.name)
            _kernel32.FindClose(ctypes.c_void_p(search))
            yield from (USER + name.split(":")[1] for name in names if name != "::$DATA")
        elif (code := ctypes.get_last_error()) not in _NO_STREAMS:
            raise ctypes.WinError(code)

    def _stream(path: Path, name: str) -> Path:
        if not re.fullmatch(r"user\.[^:/\\]+", name):
            raise _unsupported()
        return Path(f"{path.absolute()}:{name.removeprefix(USER)}")

    def _get(path: Path, name: str) -> bytes:
        """An ACL is its count of entries and the entries, without the one that `put` adds."""
        if name != _ACL:
            return b"" if name in _FLAGS else _stream(path, name).read_bytes()
        descriptor, needed = ctypes.create_string_buffer(1 << 17), ctypes.c_uint32()
        if not _advapi32.GetFileSecurityW(
            str(path), _DACL_INFORMATION, descriptor, len(descriptor), ctypes.byref(needed)
        ):
            raise ctypes.WinError(ctypes.get_last_error())
        if not (start := struct.unpack_from("<I", descriptor, 16)[0]):
            raise _unsupported()
        entries, at = [], start + 8
        for _ in range(struct.unpack_from("<H", descriptor, start + 4)[0]):
            entries.append(ctypes.string_at(ctypes.byref(descriptor, at), *struct.unpack_from("<2xH", descriptor, at)))
            at += len(entries[-1])
        # The flag that marks an entry as inherited does not change whom it lets in.
        entries = [bytes([entry[0], entry[1] & ~0x10]) + entry[2:] for entry in entries if entry != _OWNER_ENTRY]
        return struct.pack("<H", len(entries)) + b"".join(entries)

    def put(path: Path, name: str, value: bytes) -> None:
        """Set one attribute."""
        if name in _FLAGS:  # This cannot encrypt, so such a source is not removed unless its output's folder does.
            _kernel32.SetFileAttributesW(str(path), path.stat().st_file_attributes & ~_NO_FLAGS | _FLAGS[name])
            return
        if name != _ACL:
            _stream(path, name).write_bytes(value)
            return
        count, entries = int.from_bytes(value[:2], "little") + 1, value[2:] + _OWNER_ENTRY
        descriptor = struct.pack("<BxH12xI", 1, _SELF_RELATIVE | _DACL_PRESENT | _DACL_PROTECTED, 20)
        descriptor += struct.pack("<BxHH2x", 2, 8 + len(entries), count) + entries
        if not _advapi32.SetFileSecurityW(str(path), _DACL_INFORMATION, descriptor):
            raise ctypes.WinError(ctypes.get_last_error())

    def drop(path: Path, name: str) -> None:
        """Remove a flag. A file without an ACL would be open to all."""
        if name not in _FLAGS:
            raise _unsupported()
        if (flags := path.stat().st_file_attributes) & _FLAGS[name]:
            _kernel32.SetFileAttributesW(str(path), flags & ~_FLAGS[name] or _NO_FLAGS)

elif sys.platform == "darwin":
    _ACL, _ACL_TYPE_EXTENDED = "system.darwin_acl", 0x100
    _libc = ctypes.CDLL(None, use_errno=True)
    _libc.listxattr.restype = _libc.getxattr.restype = ctypes.c_ssize_t
    _libc.acl_get_file.restype = _libc.acl_to_text.restype = _libc.acl_from_text.restype = ctypes.c_void_p
    _libc.acl_init.restype = ctypes.c_void_p

    def _checked(result: int | None) -> int:
        if result is None or result < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return result

    @contextlib.contextmanager
    def _freed(result: int | None) -> Iterator[ctypes.c_void_p]:
        pointer = ctypes.c_void_p(_checked(result))
        try:
            yield pointer
        finally:
            _libc.acl_free(pointer)

    def _fetched(function: str, *arguments: bytes) -> bytes:
        call = getattr(_libc, function)
        room = ctypes.create_string_buffer(_checked(call(*arguments, None, ctypes.c_size_t(0), 0, 0)) + 1)
        return ctypes.string_at(room, _checked(call(*arguments, room, ctypes.c_size_t(len(room)), 0, 0)))

    def _names(path: Path) -> Iterator[str]:
        yield _ACL
        yield from (USER + os.fsdecode(name) for name in _fetched("listxattr", bytes(path)).split(b"\0") if name)

    def _get(path: Path, name: str) -> bytes:
        if name != _ACL:
            return _fetched("getxattr", bytes(path), os.fsencode(name.removeprefix(USER)))
        try:
            with (
                _freed(_libc.acl_get_file(bytes(path), _ACL_TYPE_EXTENDED)) as acl,
                _freed(_libc.acl_to_text(acl, None)) as text,
            ):
                return ctypes.string_at(text)
        except FileNotFoundError:  # It has none.
            raise _unsupported() from None

    def put(path: Path, name: str, value: bytes) -> None:
        """Set one attribute."""
        if name == _ACL:
            with _freed(_libc.acl_from_text(value) if value else _libc.acl_init(0)) as acl:
                _checked(_libc.acl_set_file(bytes(path), _ACL_TYPE_EXTENDED, acl))
        elif name.startswith(USER):
            own_name = os.fsencode(name.removeprefix(USER))
            _checked(_libc.setxattr(bytes(path), own_name, value, ctypes.c_size_t(len(value)), 0, 0))
        else:
            raise _unsupported()

    def drop(path: Path, name: str) -> None:
        """Remove an ACL."""
        put(path, name, b"")

else:
    _names, _get, put, drop = os.listxattr, os.getxattr, os.setxattr, os.removexattr
