"""`--rm`: the order of its steps, and everything that must stop it."""

import errno
import gc
import os
import shutil
import socket
import stat
from pathlib import Path

import dask
import pytest

import pixfold
from benchmarks.archive.trees import check_nothing_lost, listing
from fuzz.forge import open_file, resealed
from pixfold.batch import work
from pixfold.batch.locations import Local
from pixfold.codecs.plain import PlainCodec
from pixfold.container.packing import pack
from pixfold.system import files

REMOVE = "compress --codec plain --rm a.pgm"


@pytest.mark.posix
def test_the_source_goes_last_after_syncing_reading_back_and_decoding(cli, photo, monkeypatch):
    steps = []

    def spy(owner, name, label):
        real = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, **named: (steps.append(label(*given)), real(*given, **named))[1]
        )

    spy(os, "fsync", lambda file: "sync folder" if stat.S_ISDIR(os.fstat(file).st_mode) else "sync")
    spy(os, "posix_fadvise", lambda *_: "forget")
    spy(PlainCodec, "decode", lambda *_: "decode")
    spy(os, "link", lambda *_: "name")
    spy(os, "unlink", lambda path: f"remove {path}")
    assert cli(REMOVE).status == 0
    remaining = iter(steps)
    assert all(step in remaining for step in ("sync", "forget", "decode", "name", "sync folder", "remove a.pgm"))
    assert steps[-1] == "remove a.pgm"


@pytest.mark.parametrize("same_times", [False, True])
def test_a_source_that_changes_meanwhile_is_kept(cli, photo, monkeypatch, same_times):
    def edit(*given):
        info = pack(*given)
        before = Path("a.pgm").stat()
        Path("a.pgm").write_bytes(photo[::-1])
        os.utime("a.pgm", ns=(before.st_atime_ns, before.st_mtime_ns + (not same_times)))
        return info

    monkeypatch.setattr(work, "pack", edit)
    ran = cli(REMOVE)
    assert ran.status == 1 and "so it is kept" in ran.said and Path("a.pgm").read_bytes() == photo[::-1]


def test_a_codec_that_goes_wrong_loses_nothing(cli, photo, monkeypatch):
    monkeypatch.setattr(PlainCodec, "decode", lambda *_: None)
    ran = cli(REMOVE)
    assert ran.status == 1 and "did not decode to the original" in ran.said and listing(Path()) == {"a.pgm"}


def test_an_earlier_output_is_decoded_before_its_source_goes(cli, photo):
    blob = bytearray(open_file(photo, codec="plain").sealed(first_version=True))
    blob[-20] ^= 1
    Path("a.pgm.pxf").write_bytes(resealed(bytes(blob)))
    assert cli(REMOVE).status == 1 and Path("a.pgm").exists()


@pytest.mark.parametrize("folder", [False, pytest.param(True, marks=pytest.mark.posix)])
def test_a_sync_that_fails_keeps_the_source(cli, photo, monkeypatch, folder):
    def fsync(file):
        if stat.S_ISDIR(os.fstat(file).st_mode) == folder:
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fsync)
    ran = cli(REMOVE)
    assert ran.status == 1 and "a.pgm.pxf: input/output error" in ran.said and Path("a.pgm").exists()


@pytest.mark.posix
def test_links_are_not_removed_and_do_not_count_as_a_restored_file(cli, photo):
    Path("link").symlink_to("a.pgm")
    assert cli("compress --codec plain link --rm").status == 1 and cli("compress --codec plain link").status == 0
    assert cli("decompress link.pxf --rm").status == 1 and listing(Path()) == {"a.pgm", "link", "link.pxf"}


def test_a_file_is_not_stranded_without_its_model(cli, photo, own_model):
    ran = cli("compress a.pgm --model mine.onnx --rm")
    assert ran.status == 2 and "--embed-model" in ran.said and listing(Path()) == {"a.pgm", "mine.onnx"}
    assert cli("compress a.pgm --model mine.onnx").status == 0
    assert own_model in cli("verify a.pgm.pxf").said and b"not at hand" in cli("info a.pgm.pxf").data
    assert cli("verify a.pgm.pxf --model .").status == 0
    for options in ("", "--model mine.onnx --embed-model"):  # That output is finished, but it needs the model.
        assert cli(f"compress a.pgm --rm {options}").status == 1
    assert cli("compress a.pgm --model mine.onnx --embed-model --rm -f").status == 0
    assert cli("decompress a.pgm.pxf --rm").status == 0
    Path("model-folder").mkdir()
    shutil.copy("mine.onnx", "model-folder/any name.onnx")
    assert cli("compress a.pgm --model mine.onnx --rm").status == 0
    assert cli("decompress a.pgm.pxf -c").data == photo


@pytest.mark.posix
@pytest.mark.parametrize("fault", ["kills --count 25", "full-disk", "read-only", "dead-worker --count 80"])
def test_no_file_is_lost_and_a_rerun_finishes(python, fault):
    ran = python("-m", "benchmarks.archive.faults", *fault.split())
    assert ran.returncode == 0, ran.stderr.decode()


@pytest.mark.posix  # Dask never starts under Wine.
def test_a_scheduler_that_does_not_answer_gets_one_line(cli, photo):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        ran = cli(f"{REMOVE} --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert ran.status == 1 and ran.said.count("\n") == 1 and "no Dask scheduler" in ran.said


@pytest.mark.parametrize("moment", ["keeping", "removing", "remove"])
@pytest.mark.parametrize("compress_first", [True, False])
def test_opposite_removals_leave_one_form(cli, photo, monkeypatch, moment, compress_first):
    cli("compress --codec plain a.pgm")
    waiting, real = [REMOVE, "decompress --rm a.pgm.pxf"][:: -1 if compress_first else 1], getattr(Local, moment)
    monkeypatch.setattr(Local, moment, lambda *given: (waiting and cli(waiting.pop()), real(*given))[1])
    cli(waiting.pop())
    assert not waiting
    check_nothing_lost({"a.pgm": photo}, Path())


@pytest.mark.posix
def test_runs_and_kills_against_one_another_lose_nothing(python):
    ran = python("-m", "benchmarks.archive.races", "--rounds", "15")
    assert ran.returncode == 0 and b" 0 lost" in ran.stdout, ran.stdout + ran.stderr


@pytest.mark.posix
def test_a_lock_that_needs_a_writer_is_still_taken(cli, photo, monkeypatch):
    import fcntl

    def as_on_nfs(file, operation, real=fcntl.flock):
        if operation & fcntl.LOCK_EX and fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        real(file, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    with Local(Path("a.pgm")).keeping():
        assert "another run" in cli(REMOVE).said and Path("a.pgm").exists()
    assert cli(REMOVE).status == 0


def test_nothing_is_removed_until_the_codec_has_given_a_known_answer(cli, photo, monkeypatch):
    def refuse(header, device):
        raise pixfold.VerificationError(f"{header.parts[0].codec.family} is faulty")

    monkeypatch.setattr(work, "prove_codecs", refuse)
    ran = cli(REMOVE)
    assert ran.status == 1 and "plain is faulty" in ran.said and Path("a.pgm").exists()


def test_hard_links_are_left_alone_as_removing_one_frees_nothing(cli, photo):
    os.link("a.pgm", "b.pgm")
    for flag in ("-n", ""):
        ran = cli(f"compress --codec plain --rm . {flag}")
        assert ran.status == 0 and "2 hard-linked files" in ran.said and "saved" not in ran.said
    assert listing(Path()) == {"a.pgm", "b.pgm"} and "compressed 2 files" in cli("compress --codec plain .").said


def test_a_read_only_file_goes_and_comes_back_read_only(cli, photo):
    Path("a.pgm").chmod(0o444)
    for line in ("compress --codec plain a.pgm", f"{REMOVE} -f"):
        assert cli(line).status == 0
    assert listing(Path()) == {"a.pgm.pxf"}
    assert cli("decompress a.pgm.pxf --rm").status == 0 and listing(Path()) == {"a.pgm"}
    assert not Path("a.pgm").stat().st_mode & stat.S_IWRITE


def test_a_file_that_only_garbage_maps_is_removed(cli, photo, monkeypatch):
    monkeypatch.setattr(files, "IN_MEMORY_BYTES", 100)
    gc.disable()
    try:
        cycle = [files.read_file("a.pgm")]
        cycle.append(cycle)
        del cycle
        assert cli(REMOVE).status == 0 and listing(Path()) == {"a.pgm.pxf"}
    finally:
        gc.enable()
