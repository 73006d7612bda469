"""Sources that change during the work, and outputs that changed after it."""

import random
import signal
from pathlib import Path

import numpy as np
import pytest

import pixfold
from benchmarks.archive.trees import listing
from pixfold.codecs.plain import PlainCodec
from pixfold.container import writer
from pixfold.system import files

PLAIN = "compress --codec plain"

# A fault here would kill the process, so this runs in one of its own. Windows does not let a mapped file shrink.
SHRINKING = """
import os, sys
from pixfold.system import files
from pixfold.cli.main import main
from pixfold.container.reader import Reader
from pixfold.container.writer import Writer

files.IN_MEMORY_BYTES, victim = 10_000, sys.argv.pop()

def cutting(real):
    def step(*given):
        with open(victim, "r+b") as file:
            file.truncate(0)
        return real(*given)
    return step

Writer.write_file, Reader.restore = cutting(Writer.write_file), cutting(Reader.restore)
main()
"""


def meanwhile(monkeypatch, owner, name, action):
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: (action(), real(*given))[1])


@pytest.mark.parametrize("command", [pytest.param(f"{PLAIN} --all", marks=pytest.mark.posix), "decompress", "verify"])
def test_a_large_source_that_shrinks_fails_alone(python, tmp_path, command):
    suffix, data = "" if "--all" in command else ".pxf", random.Random(0).randbytes(100_000)
    (tmp_path / "in").mkdir()
    for name in "ab":
        (tmp_path / "in" / f"{name}{suffix}").write_bytes(pixfold.compress(data) if suffix else data)
    ran = python("-c", SHRINKING, *command.split(), "in", "-j1", f"in/a{suffix}", text=True)
    assert ran.returncode == 1 and f"a{suffix}: it changed" in ran.stderr and " 1 file" in ran.stderr
    assert listing(tmp_path / "in") == {f"a{suffix}", "b.pxf", *["b"] * (command != "verify")}


def test_a_large_source_is_read_in_place(cli, photo, monkeypatch):
    monkeypatch.setattr(files, "IN_MEMORY_BYTES", 100)
    monkeypatch.setattr(files, "spool", None)
    assert cli(f"{PLAIN} a.pgm --rm").status == cli("decompress a.pgm.pxf --rm").status == 0
    assert listing(Path()) == {"a.pgm"} and Path("a.pgm").read_bytes() == photo


def test_a_source_edited_during_an_unverified_run_is_an_error(cli, photo, monkeypatch):
    meanwhile(monkeypatch, PlainCodec, "encode", lambda: Path("a.pgm").write_bytes(Path("a.pgm").read_bytes() + b"!"))
    ran = cli(f"{PLAIN} a.pgm --no-verify")
    assert ran.status == 1 and "a.pgm: it changed" in ran.said
    with pytest.raises(pixfold.VerificationError, match=r"a\.pgm: it changed"):
        pixfold.compress_file("a.pgm", "a.pxf", codec="plain", verify=False)
    assert listing(Path()) == {"a.pgm"}


@pytest.mark.parametrize("function", [pixfold.compress, pixfold.encode])
def test_memory_edited_during_an_unverified_call_is_an_error(monkeypatch, function):
    array = np.zeros(1000, np.uint8)
    meanwhile(monkeypatch, writer, "write_container", lambda: array.fill(1))
    with pytest.raises(pixfold.VerificationError, match="changed"):
        function(array, codec="plain", verify=False)


@pytest.mark.parametrize("call", [pixfold.verify_file, lambda name: pixfold.decompress_file(name, "out")])
def test_the_functions_notice_a_compressed_file_that_shrinks(cli, photo, monkeypatch, call):
    cli(f"{PLAIN} a.pgm --rm")
    meanwhile(monkeypatch, PlainCodec, "decode", lambda: Path("a.pgm.pxf").write_bytes(b""))
    with pytest.raises(pixfold.VerificationError, match="changed"):
        call("a.pgm.pxf")
    assert listing(Path()) == {"a.pgm.pxf"}


@pytest.mark.parametrize("spoil", [lambda blob: blob[:500], lambda blob: blob[:-1] + bytes([blob[-1] ^ 1])])
def test_a_spoilt_stored_file_does_not_count_as_finished(cli, monkeypatch, spoil):
    monkeypatch.setattr(writer, "MAX_GROWTH", 0)
    data = random.Random(0).randbytes(1000)
    Path("film").write_bytes(data)
    assert cli("compress film").status == cli("compress film").status == 0
    assert Path("film.pxf").read_bytes().endswith(data)
    Path("film.pxf").write_bytes(spoil(Path("film.pxf").read_bytes()))
    assert [cli(f"compress film {flag}").status for flag in ("", "-n", "--rm")] == [1, 1, 1]
    Path("film").unlink()
    assert cli("compress film --rm").status == 1


def test_another_versions_only_copy_is_not_offered_for_replacing(cli, photo):
    cli(f"{PLAIN} a.pgm")
    Path("a.pgm").write_bytes(photo + b"edited")
    for command in (f"{PLAIN} a.pgm", "decompress a.pgm.pxf"):
        ran = cli(command)
        assert ran.status == 1 and "may be the only copy" in ran.said and "-f" not in ran.said


# The file is put back with its length and time, as if the disk had failed to read a page of it.
UNREADABLE = """
import os, sys, pixfold
from pathlib import Path
from pixfold.container.writer import Writer
from pixfold.system import files

files.IN_MEMORY_BYTES, real, data = 10_000, Writer.write_file, os.urandom(100_000)

def put():
    Path("a").write_bytes(data)
    os.utime("a", (1, 1))

def failing(*given):
    os.truncate("a", 0)
    notes = real(*given)
    put()
    return notes

put()
Writer.write_file = failing
try:
    pixfold.compress_file("a", "a.pxf", codec="plain")
except pixfold.VerificationError as error:
    print(error, flush=True)
import mmap
with open("a", "rb") as file:
    foreign = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
os.truncate("a", 0)
foreign[50_000]
"""


@pytest.mark.posix
def test_zeros_never_pass_for_a_page_that_could_not_be_read_and_other_maps_fail_as_ever(python, tmp_path):
    ran = python("-c", UNREADABLE, text=True)
    assert "the disk could not read it" in ran.stdout and listing(tmp_path) == {"a"}
    assert ran.returncode == -signal.SIGBUS


@pytest.mark.posix
def test_no_change_to_a_mapped_source_ends_a_run_or_gives_a_wrong_output(python):
    ran = python("-m", "benchmarks.archive.shrinking", "--count", "20", text=True)
    assert ran.returncode == 0 and "refused" in ran.stdout, ran.stdout + ran.stderr
