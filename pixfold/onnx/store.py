"""Find models: the shipped ones by name, any by its hash."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

from pixfold.errors import MissingModelError, ModelError
from pixfold.onnx.model import MAX_MODEL_BYTES, Model, model_id
from pixfold.system.files import version
from pixfold.system.locks import ForkSafeLock

SHIPPED_FOLDER = Path(__file__).resolve().parent.parent / "weights"

_lock = ForkSafeLock()  # Threads that want one model wait for one proof.


def model_folder() -> Path:
    """Where a user keeps models that files may need. It need not exist."""
    import platformdirs

    if chosen := os.environ.get("PIXFOLD_MODELS"):
        return _expanded(chosen)
    # Files may need what is already in the documented folder. platformdirs would follow XDG_DATA_HOME on macOS, and
    # would not follow LOCALAPPDATA on Windows.
    base = {"darwin": "~/Library/Application Support", "win32": os.environ.get("LOCALAPPDATA")}.get(sys.platform)
    with contextlib.suppress(RuntimeError):
        folder = _expanded(base) / "pixfold" if base else platformdirs.user_data_path("pixfold", appauthor=False)
        if folder.is_absolute():
            return folder / "models"
    return platformdirs.site_data_path("pixfold", appauthor=False) / "models"  # The account has no home.


def _expanded(path: str) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser raises where there is no home


def shipped_names() -> list[str]:
    return [path.stem for path in _models_in(SHIPPED_FOLDER)]


def shipped_model(name: str) -> Model:
    with _lock:
        return _shipped_model(name)


def load_model(path: str | os.PathLike[str]) -> Model:
    """The model in a file, read again only when the file has changed."""
    path = Path(path)
    with _lock:
        return _load(path, _version(path))


def find_model(wanted: bytes, hint: Path | None = None) -> Model:
    """The model with this id: a shipped one, or in `hint` (a file or a folder), or the user's."""
    with _lock:
        if name := _shipped_name(wanted):
            return _shipped_model(name)
        for path in _candidates(hint):
            try:
                found = _identify(path, _version(path))
            except ModelError:
                if path == hint:
                    raise
                continue  # An unreadable neighbour must not hide the model that is wanted.
            if found == wanted:
                return load_model(path)
    advice = f"pass its .onnx file with --model, or put that file in {model_folder()}"
    if hint is not None:
        advice = f"{hint} does not hold it; {advice}"
    raise MissingModelError(f"needs the model with hash {wanted.hex()}: {advice}")


def _candidates(hint: Path | None) -> Iterator[Path]:
    if hint is not None:
        yield from _models_in(hint) if hint.is_dir() else [hint]
    yield from _models_in(model_folder())


def _models_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.onnx"))


@lru_cache(maxsize=64)
def _shipped_name(wanted: bytes) -> str | None:
    """The smallest are hashed first: they are the quickest codecs', whose users would notice the wait."""
    for path in sorted(_models_in(SHIPPED_FOLDER), key=lambda path: path.stat().st_size):
        if _identify(path, _version(path)) == wanted:
            return path.stem
    return None


@cache
def _shipped_model(name: str) -> Model:
    if name not in shipped_names():
        raise MissingModelError(f"no model named {name!r} is shipped in {SHIPPED_FOLDER}")
    return Model.from_bytes(_read(SHIPPED_FOLDER / f"{name}.onnx"), name)


def _version(path: Path) -> object:
    """What changes when the file does."""
    try:
        status = path.stat()
    except OSError as error:
        raise ModelError(f"{path}: cannot read the model: {error.strerror}") from None
    if not stat.S_ISREG(status.st_mode):
        raise ModelError(f"{path}: a model must be an .onnx file")
    return version(status), status.st_ctime_ns


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_MODEL_BYTES:
            raise ModelError(f"{path}: a model is at most {MAX_MODEL_BYTES >> 20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path}: cannot read the model: {error.strerror}") from None


@lru_cache(maxsize=1024)
def _identify(path: Path, _version: object) -> bytes:
    return model_id(_read(path))


@lru_cache(maxsize=16)
def _load(path: Path, _version: object) -> Model:
    return Model.from_bytes(_read(path), str(path))
