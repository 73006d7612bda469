"""`--manifest` and `verify --quick`."""

import hashlib
import os
import shutil
import subprocess
import unicodedata
from pathlib import Path

import numpy as np
import pytest

import pixfold
from pixfold.batch import claims, manifest
from pixfold.batch.locations import Local
from pixfold.codecs.plain import PlainCodec
from pixfold.system.files import partial_name

RECORD = "compress --codec plain photos -o archive --manifest list"
CHECK = "verify archive --quick --manifest list"


def test_a_deleted_a_swapped_and_an_extra_file_are_named(cli, photos):
    assert cli(RECORD).status == cli(CHECK).status == 0
    deleted, swapped, other = (Path("archive", f"{name}.pxf") for name in sorted(photos)[:3])
    deleted.unlink()
    shutil.copy(other, swapped)
    shutil.copy(other, "archive/extra.pxf")
    assert cli("verify archive").status == 0
    for line in (CHECK, CHECK.replace("--quick", "")):
        ran = cli(line)
        assert ran.status == 1 and "3 failed" in ran.said
        assert all(what in ran.said for what in (f"{deleted.name}: missing", f"{swapped}: changed", "extra.pxf: new"))
    for patterns in ("--include roll-0001/*", "--exclude roll-0000 --exclude extra"):
        assert cli(f"{CHECK} {patterns}").status == 0
    assert cli(f"{CHECK} --record").status == cli(CHECK).status == 0


def test_the_manifest_outlasts_recompress(cli, photos):
    cli(RECORD)
    assert cli("recompress archive --parity 2").status == cli(CHECK).status == 0


def test_a_later_run_adds_to_the_manifest_and_hides_no_loss(cli, photos):
    first, second, third = sorted(photos)[:3]
    cli("compress --codec plain photos --rm --exclude", Path(third).name)  # As if it had been killed.
    line = "compress --codec plain photos --rm --all --manifest photos/list"
    assert cli(line).status == 0
    lines = "".join(f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in sorted(photos.items()))
    assert Path("photos/list").read_text() == lines
    Path("photos", f"{first}.pxf").replace(Path("photos", f"{second}.pxf"))
    Path("photos", third).write_bytes(b"edited")
    assert cli(f"{line} --update").status == 0
    ran = cli("verify photos --manifest photos/list")
    assert "2 failed" in ran.said and f"{first}.pxf: missing" in ran.said and ".pxf: changed" in ran.said


@pytest.mark.posix
def test_sha256sum_checks_the_restored_files_and_skips_arrays(cli, photos):
    odd = ["-", " space ", "*star", "back\\slash", "new\nline", "return\r", "é", "\udcff", "#hash"]
    for name in odd:
        Path("photos", name).write_bytes(ascii(name).encode())
    Path("archive").mkdir()
    Path("archive/zeros\n.npy.pxf").write_bytes(pixfold.encode(np.zeros((2, 3), "u1"), codec="plain"))
    assert cli(f"{RECORD} --all").status == cli(CHECK).status == cli("decompress archive -o restored").status == 0
    ran = subprocess.run(["sha256sum", "--strict", "-c", "../list"], cwd="restored", capture_output=True, check=True)
    assert ran.stdout.count(b": OK\n") == len(photos) + len(odd)
    Path("archive/zeros\n.npy.pxf").write_bytes(pixfold.encode(np.zeros((3, 2), "u1"), codec="plain"))
    assert ".npy.pxf: changed" in cli(CHECK).said


def test_several_inputs_have_the_paths_that_decompress_gives_them(cli, photos, photo):
    inputs = "photos/roll-0000 photos/roll-0001"
    assert cli(f"compress --codec plain {inputs} a.pgm --manifest list").status == 0
    assert {line[66:] for line in Path("list").read_text().splitlines()} == {*photos, "a.pgm"}
    assert cli(f"verify {inputs} a.pgm.pxf --manifest list").status == 0


def test_a_file_that_is_no_manifest_is_neither_trusted_nor_replaced(cli, photos):
    cli("compress --codec plain photos -o archive")
    ran = cli(CHECK)
    assert ran.status == 2 and "list: no such manifest" in ran.said
    Path("list").write_text("a letter")
    for line in (RECORD, CHECK, f"{CHECK} --record"):
        assert cli(line).status == 2 and Path("list").read_text() == "a letter"


def test_a_damaged_archive_is_not_recorded(cli, photos):
    cli("compress --codec plain photos -o archive")
    Path("archive/empty.pxf").touch()
    assert cli(f"{CHECK} --record").status == 1 and not Path("list").exists()


def test_the_quick_check_decodes_nothing(cli, photo, monkeypatch):
    cli("compress --codec plain a.pgm")
    monkeypatch.delattr(PlainCodec, "decode")
    assert (cli("verify --quick a.pgm.pxf").status, cli("verify a.pgm.pxf").status) == (0, 1)
    Path("a.pgm.pxf").write_bytes(Path("a.pgm.pxf").read_bytes()[:-1] + b"?")
    assert "tile 2 of 2 is damaged" in cli("verify --quick a.pgm.pxf").said


PLAIN = "compress --codec plain"


def put(path, data=None):
    """Writes a small picture of its own, and gives its hash."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(b"P5 4 4 255\n" + hashlib.md5(data or os.fsencode(path)).digest())
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def names():
    return [line[66:] for line in Path("list").read_text("utf-8").splitlines()]


@pytest.fixture
def archive(cli):
    for name in ("a.pgm", "2023/b.pgm", "2024/a.pgm", "2024/may/c.pgm"):
        put(f"archive/{name}")
    assert cli(f"{PLAIN} archive --rm --manifest list").status == 0
    return Path("list").read_text()


@pytest.mark.parametrize(
    "part", ["archive/a.pgm.pxf", "archive/2024", "archive/2024/may/c.pgm.pxf", "archive/2023 archive/2024/may"]
)
def test_a_part_of_an_archive_or_of_its_copy_is_checked_and_recorded_by_itself(cli, archive, part):
    shutil.copytree("archive", "far/copy")
    for given in (part, part.replace("archive", "far/copy")):
        for flag in ("", "--record"):
            ran = cli(f"verify {given} --quick --manifest list {flag} -q")
            assert (ran.status, ran.said) == (0, "") and Path("list").read_text() == archive


def test_recording_names_each_line_that_it_drops_or_replaces(cli, archive):
    shutil.rmtree("archive/2023")
    shutil.copy("archive/a.pgm.pxf", "archive/2024/a.pgm.pxf")
    ran = cli(f"{CHECK} --record -q")
    assert ran.status == 0 and "2023/b.pgm.pxf: missing, so its" in ran.said and "2024/a.pgm.pxf: changed" in ran.said
    assert all(line[:64] in ran.said + Path("list").read_text() for line in archive.splitlines())


def test_a_folder_that_a_shell_can_no_longer_name_is_still_missed(cli, archive):
    shutil.rmtree("archive/2023")
    ran = cli("verify --manifest list", *Path("archive").iterdir())
    assert ran.status == 1 and "2023/b.pgm.pxf: missing" in ran.said and "1 failed" in ran.said


@pytest.mark.parametrize("given", ["archive/2025", "archive/2025/a.pgm", "card -o archive/2025"])
def test_compressing_a_part_adds_it_under_its_whole_path(cli, archive, given):
    put("card/a.pgm" if "card" in given else "archive/2025/a.pgm")
    assert cli(f"{PLAIN} {given} --rm --manifest list").status == cli(CHECK).status == 0
    assert names() == ["2023/b.pgm", "2024/a.pgm", "2024/may/c.pgm", "2025/a.pgm", "a.pgm"]


@pytest.mark.parametrize("flag", ["", "-f", "--update"])
@pytest.mark.parametrize("folder", ["archive", "unrelated"])
def test_another_file_under_a_listed_path_does_not_take_its_line(cli, archive, folder, flag):
    Path("archive/a.pgm.pxf").unlink()
    put(f"{folder}/a.pgm", b"another")
    ran = cli(f"{PLAIN} {folder} --manifest list {flag}")
    assert ran.status == 1 and "that line stays" in ran.said and Path("list").read_text() == archive


@pytest.mark.parametrize("flags", ["--update --rm", "--update -f --rm", "-f --rm", "--update"])
def test_the_same_command_finishes_the_manifest_of_a_stopped_update(cli, archive, monkeypatch, flags):
    digest, line = put("archive/a.pgm", b"edited"), f"{PLAIN} archive --manifest list {flags}"
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(manifest.Manifest, "record_outputs", lambda _: 1 / 0)
        cli(line)
    ran = cli(line)
    assert ran.status == cli(CHECK).status == 0 and "a.pgm.pxf: changed, so its line is replaced" in ran.said
    assert f"{digest}  a.pgm\n" in Path("list").read_text() and "#" not in Path("list").read_text()


@pytest.mark.parametrize("first", [f"{PLAIN} archive/2023 --manifest list", f"{CHECK} --record"])
def test_runs_that_meet_keep_one_anothers_lines(cli, archive, monkeypatch, first):
    put("archive/2025/d.pgm")
    waiting, real = [f"{PLAIN} archive/2025 --manifest list"], claims.alone
    monkeypatch.setattr(claims, "alone", lambda *given: (waiting and cli(waiting.pop()), real(*given))[1])
    assert cli(first).status == cli(CHECK).status == 0 and "2025/d.pgm" in names()


def test_a_run_does_not_write_while_another_is_writing(cli, archive, monkeypatch):
    put("archive/d.pgm")
    monkeypatch.setattr(manifest, "_PATIENCE", 0.05)
    with claims.alone(Local(Path("list"))):
        ran = cli(f"{PLAIN} archive --manifest list")
    assert ran.status == 1 and "list: another run" in ran.said and Path("list").read_text() == archive


@pytest.mark.posix
def test_a_linked_manifest_is_written_through_and_keeps_its_notes_and_mode(cli, archive):
    Path("list").unlink()
    Path("list").symlink_to("real")
    first, *others = archive.splitlines(keepends=True)
    Path("real").write_text(text := f"# Disk B\n{first}\n-----signed-----\n# The rest\n{''.join(others)}")
    Path("real").chmod(0o640)
    digest = put("archive/z.pgm")
    ran = cli(f"{PLAIN} archive --manifest list")
    assert ran.status == 0 and "passed over line 4" in ran.said and Path("list").is_symlink()
    assert Path("real").read_text() == f"{text}{digest}  z.pgm\n" and Path("real").stat().st_mode & 0o777 == 0o640


@pytest.mark.posix
@pytest.mark.parametrize(("closed", "mode"), [("in", 0o600), ("in/a.pgm", 0o600), ("other", 0o644)])
def test_a_new_manifest_of_private_files_is_private(cli, usual_umask, closed, mode):
    put("in/a.pgm"), put("other")
    Path(closed).chmod(0o700)
    assert cli(f"{PLAIN} in --manifest list").status == 0 and Path("list").stat().st_mode & 0o777 == mode


@pytest.mark.parametrize(
    ("form", "by_sha256sum"),
    [
        ("{HASH}  d/é.pgm\n", True),
        ("{hash} d/é.pgm", True),
        ("{hash}\td/é.pgm\n", True),
        ("  {hash} *./d//é.pgm\r\n", True),
        ("SHA256 (d/é.pgm) = {hash}\n", True),
        ("\\SHA256(d/é.pgm)= {HASH}\n", True),
        ("{hash}  {root}/d/é.pgm\n", True),
        ("{hash}  d/é.pgm\n{hash}  ./d/é.pgm\n", True),
        ("\ufeff{hash}  d/é.pgm\n", False),
        ("SHA2-256(d/é.pgm)= {hash}\n", False),
        ("# note\r{hash}  d/é.pgm\r", False),
        ("{hash}  d/é.pgm\0", False),
        ("{hash}  .\\d\\é.pgm\n", False),
        (unicodedata.normalize("NFD", "{hash}  d/é.pgm\n"), False),
        ("{hash}  archive/d/é.pgm\n", False),
        ("{hash}  d/é.pgm\r\n".encode("utf-16"), False),
    ],
)
@pytest.mark.posix
def test_every_form_of_line_is_read(cli, form, by_sha256sum):
    digest, encoding = put("archive/d/é.pgm"), "utf-16" if isinstance(form, bytes) else "utf-8"
    form = form.decode(encoding) if isinstance(form, bytes) else form
    Path("list").write_bytes(
        form.format(hash=digest, HASH=digest.upper(), root=Path("archive").resolve()).encode(encoding)
    )
    if by_sha256sum:
        subprocess.run(["sha256sum", "--strict", "-c", "../list"], cwd="archive", capture_output=True, check=True)
    assert cli(f"{PLAIN} archive --rm").status == cli(CHECK).status == 0
    assert cli(f"{PLAIN} archive --manifest list").status == cli(CHECK).status == 0
    assert Path("list").read_text("utf-8").count(digest) == 1


def test_two_hashes_for_one_path_are_refused(cli, archive):
    Path("list").write_text(text := f"{archive}{'0' * 64}  a.pgm\n")
    ran = cli(f"{CHECK} --record")
    assert ran.status == 2 and "line 5 gives a.pgm another hash" in ran.said and Path("list").read_text() == text


@pytest.mark.posix
def test_a_manifest_is_the_same_in_every_locale(cli, python):
    put("archive/Café/é.pgm")
    cli(f"{PLAIN} archive --rm --manifest list")
    legacy = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert (
        python("-m", "pixfold", "verify", "archive/Café", "--quick", "--manifest", "list", env=legacy).returncode == 0
    )


@pytest.mark.posix
def test_an_update_may_write_through_a_linked_folder(cli, archive):
    put("card/linked/d.pgm")
    Path("elsewhere").mkdir()
    Path("archive/linked").symlink_to("../elsewhere")
    assert cli(f"{PLAIN} card -o archive --update --manifest list").status == 0 and Path("list").read_text() == archive


def test_a_killed_runs_partial_manifest_is_cleared(cli, archive):
    Path(leftover := partial_name()).touch()
    assert cli(f"{CHECK} --record").status == 0 and not Path(leftover).exists()
