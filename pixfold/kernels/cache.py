"""Machine code on disk. Beside each file lies its seal: a checksum, and the fingerprints of the kernels that it holds.

A file is used only if it fits its seal, since a flipped bit would run as code.
"""

import hashlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pixfold.kernels.fingerprints import fingerprint
from pixfold.kernels.signatures import name_of
from pixfold.kernels.targets import PLATFORMS, Build


def cache_folder() -> Path:
    """PIXFOLD_CACHE, or else a folder in the user's cache. Its files are named by content, so checkouts share it."""
    if chosen := os.environ.get("PIXFOLD_CACHE"):
        return Path(chosen).absolute()
    import platformdirs

    return platformdirs.user_cache_path("pixfold", appauthor=False, opinion=False) / "kernels"


def object_path(function: Callable[..., Any], build: Build) -> Path:
    return cache_folder() / build.name / f"{name_of(function)}-{fingerprint(function)}.o"


def library_path(function: Callable[..., Any], build: Build) -> Path:
    """Where the cache keeps a library of this one kernel."""
    return object_path(function, build).with_suffix(PLATFORMS[build.platform].suffix)


def save(path: Path, code: bytes, fingerprints: Mapping[str, str]) -> None:
    """Write a file and its seal. Neither is synced: what a power cut tears fails the checksum."""
    listing = "".join(f"{name} {digest}\n" for name, digest in fingerprints.items()).encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    for target, data in (path, code), (_seal_of(path), _checksum(code, listing) + b"\n" + listing):
        partial = path.with_name(f"{os.urandom(8).hex()}.partial")
        try:
            partial.write_bytes(data)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def kernels_in(path: Path) -> dict[str, str]:
    """The fingerprint of each kernel in a file, by name. There are none if it is missing or damaged."""
    try:
        checksum, _, listing = _seal_of(path).read_bytes().partition(b"\n")
        whole = checksum == _checksum(path.read_bytes(), listing)
    except OSError:
        return {}
    return dict(line.split() for line in listing.decode().splitlines()) if whole else {}


def holds(path: Path, function: Callable[..., Any]) -> bool:
    return kernels_in(path).get(name_of(function)) == fingerprint(function)


def _seal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.seal")


def _checksum(code: bytes, listing: bytes) -> bytes:
    return hashlib.sha256(code + listing).hexdigest().encode()
