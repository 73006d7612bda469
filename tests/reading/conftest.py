import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import pixfold
from pixfold.container.reader import Reader
from tests.batch.conftest import cli  # noqa: F401
from tests.reading.originals import make_archive

# An empty file system that unmounts itself as soon as it is mounted.
PROBE = """
import mfusepy, sys
class Empty:
    use_ns = True
    def init(self, path):
        print("mounted", flush=True)
        mfusepy.fuse_exit()
mfusepy.FUSE(Empty(), sys.argv[1], foreground=True)
"""


def why_no_fuse():
    """Why this machine cannot mount anything, found without pixfold's own code."""
    if sys.platform != "linux" or not Path("/dev/fuse").exists():
        return "there is no /dev/fuse"
    with tempfile.TemporaryDirectory() as folder:
        ran = subprocess.run([sys.executable, "-c", PROBE, folder], capture_output=True, text=True, timeout=60)
    return None if "mounted" in ran.stdout else ran.stderr.strip()[-300:]


class NoFuseWarning(UserWarning):
    pass


def pytest_collection_modifyitems(config, items):
    mounting = [item for item in items if item.get_closest_marker("fuse")]
    if mounting and (reason := why_no_fuse()):
        notice = NoFuseWarning(f"{len(mounting)} tests of `pixfold mount` DID NOT RUN: FUSE is not allowed: {reason}")
        config.issue_config_time_warning(notice, stacklevel=2)
        config.hook.pytest_deselected(items=mounting)
        items[:] = [item for item in items if item not in mounting]


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    """A folder that holds originals/ and archive/. Tests must not change it."""
    make_archive(root := tmp_path_factory.mktemp("reading"))
    return root


@pytest.fixture
def decoded(monkeypatch):
    """The part and region of each tile that is handed to a codec."""
    tiles, decode = [], Reader._decoded

    def noting(self, layout, region, stream):
        tiles.append(([part.layout is layout for part in self.header.parts].index(True), region))
        return decode(self, layout, region, stream)

    monkeypatch.setattr(Reader, "_decoded", noting)
    return tiles


@pytest.fixture
def packed(tmp_path):
    """Compresses bytes or an array to a file, and gives the original's path, which does not exist."""

    def write(content, name="a", **options):
        compress = pixfold.compress if isinstance(content, bytes) else pixfold.encode
        (tmp_path / f"{name}.pxf").write_bytes(compress(content, **{"codec": "plain"} | options))
        return str(tmp_path / name)

    return write
