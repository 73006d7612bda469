"""Real mounts. conftest.py leaves these out, and says so, where FUSE is not allowed."""

import contextlib
import errno
import os
import random
import re
import shlex
import shutil
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import pixfold
from pixfold.cli.mount import mount
from pixfold.reading.mount import _shared_attributes
from tests.batch.test_archive_pages import BLOCK, MANUAL
from tests.batch.test_object_stores import bucket, client  # noqa: F401
from tests.reading.originals import TIME_NS, ct
from tests.reading.test_sources import serving

ENVIRONMENT = {"PYTHONPATH": str(MANUAL.parents[1])}
PAGE = (MANUAL / "reading.md").read_text()
SHELL = f'set -eo pipefail; pixfold() {{ {shlex.quote(sys.executable)} -m pixfold "$@"; }}\n'


@contextlib.contextmanager
def mounted(archive, view, *options):
    view.mkdir(exist_ok=True)
    command = [sys.executable, "-m", "pixfold", "mount", str(archive), str(view), "-j", "2", *options]
    with subprocess.Popen(command, env=os.environ | ENVIRONMENT, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert "is mounted" in server.stderr.readline()
            yield server
        finally:
            server.kill()
            subprocess.run(["fusermount3", "-uzq", view])


def peak_memory(process):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) << 10


@pytest.mark.fuse
def test_four_readers_find_no_difference_in_bounded_memory(folders, tmp_path):
    originals, archive = (shutil.copytree(folders / name, tmp_path / name) for name in ("originals", "archive"))
    large = b"P5 2000 1000 255\n" + bytes(range(250)) * 8000
    files = {"deep/\udcff é [1].txt": b"text" * 99, "deep/empty": b""} | {f"deep/{n}.pgm": large for n in range(40)}
    blobs = {data: pixfold.compress(data, codec="plain") for data in set(files.values())}
    for root in (originals, archive):
        (root / "deep/nothing").mkdir(parents=True)
        (root / "photo.xmp").write_text("sidecar")
        (root / "link.jpg").symlink_to("photo.jpg")
    for name, data in files.items():
        if name.endswith(".pgm") and name != "deep/0.pgm":
            os.link(originals / "deep/0.pgm", originals / name)
        else:
            (originals / name).write_bytes(data)
        (archive / f"{name}.pxf").write_bytes(blobs[data])
    with mounted(archive, view := tmp_path / "view") as server:
        assert (view / "link.jpg").read_bytes() == (originals / "photo.jpg").read_bytes()
        before = peak_memory(server)
        with contextlib.ExitStack() as stack:
            held = [stack.enter_context((view / name).open("rb")) for name in files]  # 80 MB once they are read.
            readers = [subprocess.Popen(["diff", "-r", originals, view]) for _ in range(4)]
            assert [reader.wait(300) for reader in readers] == [0] * 4
            assert peak_memory(server) - before < 50 << 20
            assert held[-1].read() == large
        assert (view / "ct.dcm").stat().st_mtime_ns == TIME_NS
        assert np.memmap(view / "ct.dcm", mode="r").tobytes() == ct()
        with pytest.raises(OSError, match="Read-only"):
            (view / "ct.dcm").unlink()
        server.send_signal(signal.SIGINT if signal.getsignal(signal.SIGINT) != signal.SIG_IGN else signal.SIGTERM)
        assert (server.wait(60), server.stderr.read()) == (0, "") and list(view.iterdir()) == []


def as_nobody(folder, *command):
    """It starts inside the folder, since pytest's own folders are closed to others."""
    return subprocess.run(command, cwd=folder, user=65534, group=65534, extra_groups=[], capture_output=True)


@pytest.mark.fuse
def test_others_read_a_shared_mount_as_the_files_permissions_allow(tmp_path):
    (archive := tmp_path / "archive").mkdir(0o755)
    (archive / "closed").mkdir(0o700)
    for name, mode in {"open": 0o644, "private": 0o600, "closed/inside": 0o644, "acl": 0o644}.items():
        (archive / f"{name}.pxf").write_bytes(pixfold.compress(name.encode()))
        (archive / f"{name}.pxf").chmod(mode)
    (archive / "link.pxf").symlink_to("closed/inside.pxf")
    # All may read it but one user: a version, then each entry's tag, permissions and id.
    entries = (1, 6, -1), (2, 0, 65534), (4, 4, -1), (16, 4, -1), (32, 4, -1)
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    os.setxattr(archive / "acl.pxf", "system.posix_acl_access", acl)
    if os.geteuid():  # Only root can act as another user, or share a mount on any machine.
        assert _shared_attributes(archive.resolve() / "acl.pxf")["st_mode"] & 0o777 == 0o600
        return
    with mounted(archive, view := tmp_path / "view", "--allow-other"):
        assert (view / "private").read_bytes() == b"private" and as_nobody(view, "cat", "open").stdout == b"open"
        for name in "private", "closed/inside", "acl", "link":
            assert b"Permission denied" in as_nobody(view, "cat", name).stderr
        (archive / "open.pxf").chmod(0o600)
        assert b"Permission denied" in as_nobody(view, "cat", "open").stderr
    (archive / "open.pxf").chmod(0o644)
    with mounted(archive, view):
        assert as_nobody(view, "cat", "open").returncode


def test_a_store_is_not_shared(cli, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    ran = cli("mount memory://archive view --allow-other")
    assert ran.status == 2 and "needs a folder on a disk" in ran.said


@pytest.mark.fuse
def test_a_bucket_is_mounted_and_damage_is_an_error(bucket, tmp_path):  # noqa: F811
    blob = pixfold.compress(ct(), codec="plain")
    mended = b"?" + pixfold.compress(ct(), codec="plain", parity=1)[1:]
    for name, data in {"good": mended, "tile": blob[:-9] + bytes(9), "header": b"?" + blob}.items():
        bucket.put(f"scans/{name}.dcm.pxf", data)
    with mounted(bucket.url, view := tmp_path / "view") as server:
        assert sorted(path.name for path in (view / "scans").iterdir()) == ["good.dcm", "header.dcm", "tile.dcm"]
        for name in ("tile", "header"):
            with pytest.raises(OSError) as raised:
                (view / f"scans/{name}.dcm").read_bytes()
            assert raised.value.errno == errno.EIO
        with pytest.raises(OSError, match="Input/output"):  # An empty file would be copied without being opened.
            (view / "scans/header.dcm").stat()
        assert (view / "scans/good.dcm").read_bytes() == ct()
        assert abs((view / "scans/good.dcm").stat().st_mtime - time.time()) < 3600
        server.terminate()
        assert server.wait(60) == 1 and list(view.iterdir()) == []
        said = server.stderr.read().splitlines()
        assert len(said) == 3 and "tile.dcm.pxf: tile 2 of 2 is damaged" in said[0]
        assert "good.dcm.pxf: it is damaged, but was mended" in said[2]


@pytest.mark.fuse
def test_a_file_that_is_replaced_is_one_whole_version_for_every_reader(tmp_path):
    def replace(seed, size):
        (tmp_path / "new").write_bytes(pixfold.compress(data := random.Random(seed).randbytes(100) * size))
        (tmp_path / "new").replace(archive / "a.pxf")
        return data

    (archive := tmp_path / "archive").mkdir()
    old = replace(0, 30_000)
    with mounted(archive, view := tmp_path / "view"):
        with (view / "a").open("rb", buffering=0) as first:
            start, new = first.read(1 << 16), replace(1, 10_000)
            time.sleep(1.1)  # The kernel asks for the size again.
            assert (view / "a").read_bytes() == start + first.read() == old
        time.sleep(0.2)  # It tells of a close a little later.
        assert (view / "a").read_bytes() == new
        time.sleep(0.2)
        longer = replace(2, 20_000)
        assert shutil.copyfile(view / "a", tmp_path / "copy").read_bytes() == longer


@pytest.mark.fuse
def test_a_web_servers_folder_is_mounted(packed, tmp_path):
    (tmp_path / "d").mkdir()
    packed(ct(), "d/50% é.dcm")
    with serving(tmp_path) as url, mounted(f"{url}/d/", view := tmp_path / "view"):
        assert {path.name: path.read_bytes() for path in view.iterdir()} == {"50% é.dcm": ct()}


@pytest.mark.fuse
@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("missing view", 1, "missing: no such folder"),
        ("archive missing", 1, "missing: no such folder"),
        ("archive .", 1, "must be empty"),
        (". view", 2, "outside the archive"),
    ],
)
def test_a_wrong_folder_is_refused(line, status, said, cli, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    for name in ("archive", "view"):
        Path(name).mkdir()
    ran = cli(f"mount {line}")
    assert ran.status == status and said in ran.said and ran.said.count("\n") == 1


@pytest.mark.posix
@pytest.mark.parametrize("mounting", [False, pytest.param(True, marks=pytest.mark.fuse)])
def test_the_examples_run(mounting, folders, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folders, tmp_path / "here"))
    blocks, names = [item for item in BLOCK.findall(PAGE) if ("pixfold mount" in item[1]) == mounting], {}
    assert len(blocks) >= (1 if mounting else 5)
    for language, block in blocks:
        if language == "python":
            exec(block, names)
            continue
        try:
            subprocess.run(["bash", "-c", f"{SHELL}{block}wait"], env=os.environ | ENVIRONMENT, check=True, timeout=120)
        finally:
            if os.path.ismount("view"):
                subprocess.run(["fusermount3", "-uz", "view"])


def test_every_option_is_documented():
    flags = {flag for option in mount.params for flag in option.opts if flag.startswith("--") and "max" not in flag}
    assert [flag for flag in flags if f"`{flag}`" not in PAGE] == []
