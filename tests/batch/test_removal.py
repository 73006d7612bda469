"""`--rm`: the order of its steps, and everything that must stop it."""

import errno
import gc
import os
import shutil
import socket
import stat
import subprocess
import sys
from pathlib import Path

import dask
import pytest

import pixfold
from benchmarks.archive.trees import check_nothing_lost, listing
from fuzz.forge import open_file, resealed
from pixfold.batch import claims, work
from pixfold.batch.locations import Local
from pixfold.codecs.plain import PlainCodec
from pixfold.container.packing import pack
from pixfold.system import files, sharing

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
    assert [step for step in steps if files.PARTIAL_PREFIX not in step][-1] == "remove a.pgm"


@pytest.mark.parametrize("same_times", [False, True])
def test_a_source_that_changes_meanwhile_is_kept(cli, photo, monkeypatch, same_times):
    def edit(*given, **named):
        info = pack(*given, **named)
        before = Path("a.pgm").stat()
        Path("a.pgm").write_bytes(photo[::-1])
        os.utime("a.pgm", ns=(before.st_atime_ns, before.st_mtime_ns + (not same_times)))
        return info

    monkeypatch.setattr(work, "pack", edit)
    ran = cli(REMOVE)
    assert ran.status == 1 and "so it stays" in ran.said and Path("a.pgm").read_bytes() == photo[::-1]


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
    ran = cli(waiting.pop())
    assert not waiting, ran.said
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
    def refuse(reader):
        raise pixfold.VerificationError(f"{reader.header.parts[0].codec.family} is faulty")

    monkeypatch.setattr(work, "prove", refuse)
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


@pytest.fixture
def no_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)


def without_new_folders(monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "mkdir", refuse)


def test_a_file_that_is_still_being_copied_in_stays_and_gets_no_output(cli, photo):
    with Path("a.pgm").open("wb", buffering=0) as copying:
        copying.write(photo[:500])
        ran = cli(REMOVE)
        copying.write(photo[500:])
    assert ran.status == 1 and ran.said == "pixfold: a.pgm: another program has it open for writing, so it stays\n"
    assert listing(Path()) == {"a.pgm"} and cli(REMOVE).status == 0 and pixfold.decompress("a.pgm.pxf") == photo


def test_a_writer_that_comes_at_the_last_moment_is_seen(cli, photo, monkeypatch):
    writers, real = [], Local.keeping
    monkeypatch.setattr(Local, "keeping", lambda place: (writers.append(Path("a.pgm").open("ab")), real(place))[1])  # noqa: SIM115
    ran = cli(REMOVE)
    writers[0].close()
    assert ran.status == 1 and "open for writing" in ran.said and Path("a.pgm").exists()


@pytest.mark.posix
@pytest.mark.parametrize("lease", ["given", "not allowed", "not delegated", "as on macOS"])
@pytest.mark.parametrize("mode", ["rb", "ab"])
def test_another_processs_writing_is_seen_with_or_without_a_lease(cli, photo, monkeypatch, lease, mode):
    def refuse(*_):
        raise OSError(errno.EAGAIN if lease == "not delegated" else errno.EACCES, "refused")

    if lease == "as on macOS":
        monkeypatch.setattr(sharing, "has_writer", sharing.lsof_sees_writer)
    elif lease != "given":
        monkeypatch.setattr("fcntl.fcntl", refuse)
        monkeypatch.setattr(sharing, "_on_a_server", lambda _: lease == "not delegated", raising=False)
    with Path("a.pgm").open(mode) as file:
        other = subprocess.Popen(["cat"], stdin=subprocess.PIPE, stderr=file)
    with other:
        assert cli(REMOVE).status == Path("a.pgm").exists() == (mode == "ab")


@pytest.mark.posix
@pytest.mark.parametrize("moment", ["keeping", "removing", "remove"])
@pytest.mark.parametrize("compress_first", [True, False])
def test_without_locks_claims_keep_opposite_removals_apart(cli, photo, monkeypatch, no_locks, moment, compress_first):
    test_opposite_removals_leave_one_form(cli, photo, monkeypatch, moment, compress_first)


@pytest.mark.posix
def test_with_neither_a_lock_nor_a_claim_the_source_stays(cli, photo, monkeypatch, request):
    Path("b.pgm").write_bytes(photo)
    without_new_folders(monkeypatch, errno.ENOSPC)
    assert cli(REMOVE.replace("a.pgm", "b.pgm")).status == 0
    request.getfixturevalue("no_locks")
    ran = cli(REMOVE)
    assert ran.status == 1 and "neither a lock nor a claim (no space" in ran.said and Path("a.pgm").exists()


def test_a_file_on_a_read_only_mount_may_be_a_view_and_is_not_relied_on(cli, photo, monkeypatch):
    cli("compress --codec plain a.pgm")
    without_new_folders(monkeypatch, errno.EROFS)
    ran = cli("decompress a.pgm.pxf --rm")
    assert ran.status == 1 and "read-only mount" in ran.said and Path("a.pgm.pxf").exists()


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_dead_runs_claim_holds_only_if_it_is_from_another_machine(cli, photo, python, monkeypatch, elsewhere):
    code = "from pixfold.batch import addresses, claims; held = claims.keeping(addresses.place_at('a.pgm'))"
    assert (
        python("-c", f"{code}; held.__enter__(); import os; os._exit(0)").returncode == 0 and len(listing(Path())) == 2
    )
    if elsewhere:
        monkeypatch.setattr(sharing, "machine", lambda: sys.version)
        assert "lapses after an hour" in cli(REMOVE).said and Path("a.pgm").exists()
        monkeypatch.setattr(claims, "ABANDONED_AFTER", -60)
    assert cli(REMOVE).status == 0 and [path.name for path in Path().iterdir()] == ["a.pgm.pxf"]
