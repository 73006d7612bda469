"""What other processes are doing: locks on a file, programs that are writing to it, and whether one still runs."""

import contextlib
import ctypes
import errno
import os
import re
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_open_to_lock: set[int] = set()  # This process's descriptors that can write only because a lock demands it.


@contextlib.contextmanager
def locked(path: Path, exclusive: bool) -> Iterator[bool]:
    """Lock a file until the block ends or the process dies, and say whether its file system has locks.

    Raises BlockingIOError if another's lock is in the way.
    """
    with contextlib.ExitStack() as stack:
        held = True
        if sys.platform == "win32":  # There, a file that is open cannot be removed, but nothing keeps out a remover.
            if held := not exclusive:
                stack.enter_context(path.open("rb"))
        else:
            file = stack.enter_context(path.open("rb"))
            try:
                try:
                    fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
                except OSError as error:
                    if error.errno != errno.EBADF:
                        raise
                    writer = stack.enter_context(path.open("r+b")).fileno()  # NFS gives this lock only to a writer.
                    _open_to_lock.add(writer)
                    stack.callback(_open_to_lock.discard, writer)
                    fcntl.flock(writer, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise
            except OSError:
                held = False
            if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                raise BlockingIOError(errno.EAGAIN, "replaced meanwhile")
        yield held


def machine() -> str:
    """The same for processes that can see one another by their ids."""
    if sys.platform == "win32":
        return os.environ.get("COMPUTERNAME", "")
    namespace = Path("/proc/self/ns/pid")
    return f"{os.uname().nodename} {namespace.readlink() if namespace.is_symlink() else ''}"


if sys.platform == "win32":
    _kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel32.CreateFileW.restype = _kernel32.OpenProcess.restype = ctypes.c_ssize_t
    _READ_DATA, _SHARE_READ_AND_DELETE, _OPEN_EXISTING, _SYNCHRONIZE = 1, 5, 3, 0x100000
    _SHARING_VIOLATION, _NO_SUCH_PROCESS = 32, 87

    def has_writer(path: Path) -> bool:
        """Whether a program has this file open for writing."""
        handle = _kernel32.CreateFileW(str(path), _READ_DATA, _SHARE_READ_AND_DELETE, None, _OPEN_EXISTING, 0, None)
        if handle == -1:
            return ctypes.get_last_error() == _SHARING_VIOLATION
        _kernel32.CloseHandle(ctypes.c_void_p(handle))
        return False

    def is_running(pid: int) -> bool:
        """Whether this machine has such a process."""
        if not (handle := _kernel32.OpenProcess(_SYNCHRONIZE, False, pid)):
            return ctypes.get_last_error() != _NO_SUCH_PROCESS
        ended = _kernel32.WaitForSingleObject(ctypes.c_void_p(handle), 0) == 0
        _kernel32.CloseHandle(ctypes.c_void_p(handle))
        return not ended

else:

    def is_running(pid: int) -> bool:
        """Whether this machine has such a process."""
        try:
            os.kill(pid, 0)
        except OSError as error:
            return not isinstance(error, ProcessLookupError)
        return True


def lsof_sees_writer(path: Path) -> bool:
    """`has_writer` for macOS, which has neither leases nor /proc."""
    import subprocess

    tools = {"PATH": "/usr/sbin:/usr/bin"}
    listed = subprocess.run(["lsof", "-w", "-Fpfa", "--", path], capture_output=True, env=tools).stdout.decode()
    for process in re.split(r"^p", listed, flags=re.MULTILINE)[1:]:
        writers = set(map(int, re.findall(r"^f(\d+)\na[uw]", process, re.MULTILINE)))
        if writers - _open_to_lock if int(process.split()[0]) == os.getpid() else writers:
            return True
    return False


if sys.platform == "darwin":
    has_writer = lsof_sees_writer

elif sys.platform != "win32":

    def has_writer(path: Path) -> bool:
        """Whether a program has this file open for writing. The kernel refuses a read lease just then."""
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            try:
                fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # A broken lease sends this; SIGIO would kill.
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
                return False
            except BlockingIOError:
                if not (_open_to_lock or _on_a_server(status.st_dev)):
                    return True
            except OSError:  # It is another user's file, or the file system has no leases.
                pass
        return any(_writes_to(link, path.name, status) for link in _descriptors())

    def _on_a_server(device: int) -> bool:
        """NFS and SMB also refuse a lease whenever the server has not delegated the file."""
        pattern = rb"^\d+ \d+ %d:%d .* - (nfs|cifs|smb)" % (os.major(device), os.minor(device))
        try:
            return re.search(pattern, Path("/proc/self/mountinfo").read_bytes(), re.MULTILINE) is not None
        except OSError:
            return False

    def _descriptors() -> Iterator[Path]:
        for process in Path("/proc").glob("[0-9]*"):
            own = _open_to_lock if process.name == str(os.getpid()) else ()
            with contextlib.suppress(OSError):
                yield from (link for link in (process / "fd").iterdir() if int(link.name) not in own)

    def _writes_to(link: Path, name: str, status: os.stat_result) -> bool:
        """The link's own mode says how the file was opened. The name spares a `stat` of every open file."""
        try:
            writes = link.readlink().name == name and link.lstat().st_mode & 0o200
            return bool(writes) and os.path.samestat(link.stat(), status)
        except OSError:
            return False
