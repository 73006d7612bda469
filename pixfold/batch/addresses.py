"""From a path or a URL to its place."""

import contextlib
import re
import stat
import sys
from pathlib import Path

from pixfold.batch.locations import Local, Named, Pipe, Place
from pixfold.system.sources import is_url


def place_at(address: str, absolute: bool = False) -> Place:
    """The place that a command-line argument names."""
    if address in ("-", "/dev/stdin", "/dev/stdout"):
        return Pipe()
    if address.startswith(("/dev/fd/", "/dev/stderr", "/proc/self/fd/")):  # Links, which an output must not replace.
        return Pipe(Path(address))
    if address.startswith("file://"):
        address = address.removeprefix("file://")
        address = re.sub(r"^/(?=[a-zA-Z]:)", "", address) if sys.platform == "win32" else address
    elif is_url(address):
        return _behind(address)
    path = Path(address).absolute() if absolute else Path(address)
    with contextlib.suppress(OSError):
        mode = path.stat().st_mode
        if stat.S_ISFIFO(mode) or stat.S_ISCHR(mode):
            return Pipe(path)
    return Local(path)


def _behind(url: str) -> Named:
    from pixfold.batch.remote import Connection, Remote, StoredObject, WebPage
    from pixfold.batch.s3 import S3Object

    connection = Connection(url)
    protocols, path = connection.protocols, connection.opened[1]
    if "file" in protocols:
        return Local(Path(path))
    kinds = {"s3": S3Object, "http": WebPage} | dict.fromkeys(("gcs", "abfs", "oci", "oss"), StoredObject)
    return next((kinds[name] for name in protocols if name in kinds), Remote)(connection, path.rstrip("/") or path)
