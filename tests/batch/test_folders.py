import json
import os
import stat
import threading
from pathlib import Path
from types import SimpleNamespace

import fsspec
import pytest

import pixfold
from benchmarks.archive.trees import check_nothing_lost, listing
from pixfold.batch import locations as places
from pixfold.batch import pool
from pixfold.batch.job import Job, Outcome, Task
from pixfold.system.files import atomic_output, partial_name

PLAIN = "compress --codec plain"


def summary(ran):
    return json.loads(ran.data)["summary"]


@pytest.mark.posix
def test_a_folder_goes_and_comes_back_in_place_and_other_files_are_left_alone(cli, photos):
    Path("photos/a.xmp").write_text("sidecar")
    Path("photos/link.pgm").symlink_to(next(iter(photos)))
    Path("photos/loop").symlink_to(".")
    os.mkfifo("photos/pipe")
    others = {"a.xmp", "link.pgm", "pipe"}
    ran = cli(f"{PLAIN} photos --rm -j 3")
    assert ran.status == 0 and "compressed 6 files" in ran.said and "4 left alone; 6 removed" in ran.said
    assert listing(Path("photos")) == {f"{name}.pxf" for name in photos} | others
    assert summary(cli("verify photos --json"))["done"] == 6
    assert cli("decompress photos --rm").status == 0 and listing(Path("photos")) == set(photos) | others
    assert all(Path("photos", name).read_bytes() == data for name, data in photos.items())


@pytest.mark.posix
def test_a_mirror_keeps_everything_with_its_times_and_modes(cli, photos):
    Path("photos/empty").mkdir()
    Path("photos/old.pxf").write_bytes(pixfold.compress(b"older"))
    Path("photos/roll-0000/000000.pgm").chmod(0o400)
    Path("photos/roll-0001").chmod(0o700)
    for number, path in enumerate(sorted(Path("photos").rglob("*"))):
        os.utime(path, ns=(10**18, 10**18 + 1000 * number))

    def facts(root):
        states = {
            path.relative_to(root): (path.stat(), path.is_file() and path.read_bytes()) for path in root.rglob("*")
        }
        return {name: (status.st_mode, status.st_mtime_ns, data) for name, (status, data) in states.items()}

    before = facts(Path("photos"))
    assert cli(f"{PLAIN} photos -o deep/archive --all --rm").status == 0 and not listing(Path("photos"))
    assert cli("decompress deep/archive -o restored").status == 0 and facts(Path("restored")) == before


def test_a_rerun_skips_by_hash_not_by_time_or_size(cli, photos):
    cli(f"{PLAIN} photos --all")
    edited, damaged = (Path("photos", name) for name in sorted(photos)[:2])
    status = edited.stat()
    edited.write_bytes(edited.read_bytes()[:-1] + b"\xff")
    os.utime(edited, ns=(status.st_atime_ns, status.st_mtime_ns))
    Path(f"{damaged}.pxf").write_bytes(Path(f"{damaged}.pxf").read_bytes()[:-1] + b"?")
    ran = cli(f"{PLAIN} photos --all --rm --json")
    assert ran.status == 1 and "holds another file" in ran.said and "is damaged" in ran.said
    assert [summary(ran)[name] for name in ("done", "skipped", "failed", "left", "removed")] == [0, 4, 2, 6, 4]
    assert edited.exists() and damaged.exists()
    assert cli(f"{PLAIN} photos --all --rm -f").status == 0
    assert listing(Path("photos")) == {f"{name}.pxf" for name in photos}


def test_a_rerun_on_named_files_accepts_those_already_removed(cli, photo):
    assert [cli(f"{PLAIN} a.pgm --rm").status for _ in range(2)] == [0, 0]
    assert [cli("decompress a.pgm.pxf --rm").status for _ in range(2)] == [0, 0]


def test_a_rerun_clears_dead_runs_partial_files_but_not_a_live_ones(cli, photos):
    dead, lookalike = Path("photos/roll-0001", partial_name()), Path("photos/.pixfold-mine.partial")
    dead.write_bytes(b"half")
    lookalike.write_bytes(b"the user's")
    with atomic_output("photos/live") as live:
        assert cli(f"{PLAIN} photos").status == 0
        live.write(b"whole")
    assert not dead.exists() and lookalike.exists() and Path("photos/live").read_bytes() == b"whole"


def test_one_bad_file_does_not_stop_the_rest(cli, photos):
    cli(f"{PLAIN} photos -o archive")
    Path("archive/0.pxf").write_bytes(b"")
    ran = cli("decompress missing archive -o out --json")
    assert ran.status == 1 and (summary(ran)["done"], summary(ran)["failed"]) == (6, 2)
    check_nothing_lost(photos, Path("out/archive"))


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        ("--include *1.pgm --include *5.*", {1, 5}),
        ("--exclude roll-0000/", {3, 4, 5}),
        ("--include roll-0000/* --exclude *2.pgm", {0, 1}),
    ],
)
def test_patterns_choose_the_files(cli, photos, options, numbers):
    assert cli(f"{PLAIN} photos -o out {options}").status == 0
    assert {int(Path(name).name[:6]) for name in listing(Path("out"))} == numbers
    cli(f"{PLAIN} photos --rm")
    assert cli(f"decompress photos -o back {options}").status == 0
    assert {int(Path(name).name[:6]) for name in listing(Path("back"))} == numbers


def test_an_output_folder_inside_the_input_is_not_taken_in(cli, photos):
    for _ in range(2):
        assert cli(f"{PLAIN} photos --all -o photos/archive").status == 0
    assert listing(Path("photos/archive")) == {f"{name}.pxf" for name in photos}


def test_two_inputs_never_share_an_output(cli):
    for folder in "ab":
        Path(folder).mkdir()
        Path(folder, "x").write_text(folder)
    ran = cli("compress a/x b/x a/../a/x -o out -f --rm")
    assert ran.status == 1 and ran.said.count("also bound for") == 1 and Path("b/x").read_text() == "b"
    assert pixfold.decompress(Path("out/x.pxf").read_bytes()) == b"a"


@pytest.mark.posix
def test_force_does_not_replace_another_input_or_a_name_that_differs_only_in_case(cli):
    for name in ("x", "x.pxf", "y", "Y", "y.pxf"):
        Path(name).write_text(name)
    assert cli("compress x x.pxf y Y -f").said.count("a like name") == 2
    assert (Path("x.pxf").read_text(), Path("y.pxf").read_text()) == ("x.pxf", "y.pxf")


@pytest.mark.posix
def test_odd_names_come_back(cli):
    names = ["-", "--rm", "a b\n", "[x]*", ".hidden", ".pxf", "...", "é", os.fsdecode(b"\xff\xfe"), "n" * 251]
    Path("in").mkdir()
    for name in [*names, "n" * 255]:
        Path("in", name).write_bytes(os.fsencode(name))
    ran = cli("compress in -o out --all --rm")
    assert ran.status == 1 and "file name too long" in ran.said and listing(Path("in")) == {"n" * 255}
    assert cli("decompress out -o back").status == 0
    assert {name: Path("back", name).read_bytes() for name in listing(Path("back"))} == {
        name: os.fsencode(name) for name in names
    }


def test_a_dry_run_writes_nothing_and_comes_near_the_real_size(cli, photos):
    Path("photos", leftover := partial_name()).touch()
    planned = summary(cli(f"{PLAIN} photos -o out --rm --dry-run --json"))
    assert planned["planned"] == 6 and listing(Path()) == {f"photos/{name}" for name in (*photos, leftover)}
    real = summary(cli(f"{PLAIN} photos -o out --parity 1 --json"))
    assert planned["estimate"]["bytes_out"] == pytest.approx(real["bytes_out"], rel=0.1)
    assert "would compress 0 files; 6 finished before" in cli(f"{PLAIN} photos -o out -n").said
    restoring = summary(cli("decompress out -n --json"))
    assert restoring["estimate"]["bytes_out"] == pytest.approx(real["bytes_in"], rel=0.1)


def test_urls_work_like_folders(cli, photos, tmp_path):
    store, url = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"
    Path("photos/[a].txt").write_text("a name that looks like a pattern")
    assert cli(f"{PLAIN} photos --all -o {url}/archive").status == 0
    ran = cli(f"{PLAIN} photos --all -o {url}/archive --rm")
    assert ran.said.count("does not have its time") == len(listing(Path("photos"))) == 7
    assert summary(cli(f"{PLAIN} photos --all -o {url}/archive --rm --drop-attributes --json"))["skipped"] == 7
    assert cli(f"decompress {url}/archive --rm").status == 0
    assert store.cat_file(f"{url}/archive/[a].txt") == b"a name that looks like a pattern"
    assert summary(cli(f"{PLAIN} {url}/archive -o back --rm --json"))["left"] == 1
    check_nothing_lost(photos, Path("back"))
    assert len(store.find(url)) == 1
    assert "nothing://x: " in cli("verify nothing://x").said


def test_files_run_side_by_side_and_a_large_one_gets_all_the_threads(monkeypatch):
    sizes = [1] * 6 + [10 * pool.LARGE_FILE_BYTES] + [1] * 3
    together, given = threading.Barrier(3, timeout=60), []

    def run_task(job, task, threads, progress):
        given.append((task.size, threads))
        if task.size == 1:
            together.wait()
        return Outcome("", "done")

    monkeypatch.setattr(pool, "run_task", run_task)
    tasks = [Task(None, None, size, False) for size in sizes]
    assert len(list(pool.run_locally(Job(action="verify"), tasks, len(tasks), 3, print))) == len(tasks)
    assert given[:7] == [(1, 1)] * 6 + [(sizes[6], 3)] and sorted(threads for _, threads in given[7:]) == [1, 2, 3]


def test_folders_that_a_program_owns_are_named_and_left_alone_unless_asked_for(cli, photo):
    owned = ["Photos Library.photoslibrary", "2024/Catalog Previews.lrdata", "Viewer.APP", "site/.git"]
    owned += ["@eaDir", "#recycle", ".@__thumb"]
    for folder in [*owned, "ours"]:
        Path("in", folder, "inner").mkdir(parents=True)
        Path("in", folder, "inner/a.pgm").write_bytes(photo)
    assert summary(cli(f"{PLAIN} in -o copy --all --json"))["done"] == 8
    ran = cli(f"{PLAIN} in --rm --all")
    assert ran.status == 0 and all(f"{Path('in', folder)}: left alone" in ran.said for folder in owned)
    assert listing(Path("in")) == {f"{folder}/inner/a.pgm" for folder in owned} | {"ours/inner/a.pgm.pxf"}
    library = Path("in", owned[0])
    for given in (library, library / "inner", library / "inner/a.pgm"):  # As a shell expands in/*, in/*/* and so on.
        ran = cli(f"{PLAIN} --rm", given)
        assert ran.status == 0 and f"{given}: left alone" in ran.said and "--program-folders" in ran.said
    assert "left alone" in cli(PLAIN, library).said and listing(library) == {"inner/a.pgm"}
    assert summary(cli(f"{PLAIN} -o elsewhere --json", library))["done"] == 1
    assert summary(cli(f"{PLAIN} --rm --program-folders --json", library))["removed"] == 1
    assert summary(cli("decompress in --rm --json"))["removed"] == 2


def test_a_junction_is_a_link(cli, photos, monkeypatch):
    """Wine cannot make one, so a folder gets the tag that Windows gives a junction."""
    real, fields = places._state, ("st_mode", "st_size", "st_nlink")

    def as_junction(status):
        if not stat.S_ISDIR(status.st_mode) or status.st_mtime != 10**9:
            return real(status)
        return real(SimpleNamespace(st_reparse_tag=0xA0000003, **{name: getattr(status, name) for name in fields}))

    os.utime("photos/roll-0000", (10**9, 10**9))
    monkeypatch.setattr(places, "_state", as_junction)
    ran = cli(f"{PLAIN} photos --rm")
    assert "3 removed" in ran.said and "left alone: 1 link\n" in ran.said


def test_the_summary_says_what_was_left_alone_and_how_to_take_it(cli, photos):
    for name, size in {"a.MOV": 3000, "b.mov": 2000, "a.xmp": 10, "README": 5}.items():
        Path("photos", name).write_bytes(bytes(size))
    kinds = "2 .mov files (5 kB), 1 .xmp file (10 B), 1 other file (5 B)"
    assert f"left alone: {kinds}; --all also takes" in cli(f"{PLAIN} photos -o out").said
    assert "left alone" not in cli(f"{PLAIN} photos -o out --all").said


def test_a_folder_with_nothing_to_verify_fails(cli, photos):
    Path("unmounted").mkdir()
    assert cli("verify photos").status == 1 and cli(f"{PLAIN} photos").status == cli("verify photos photos").status == 0
    ran = cli("verify photos unmounted")
    assert ran.status == 1 and "pixfold: unmounted: no .pxf file" in ran.said and "verified 6 files" in ran.said


def test_a_file_url_is_a_path(cli, photos, tmp_path):
    assert cli(PLAIN, f"file:///{tmp_path.as_posix().lstrip('/')}/photos", "--rm").status == 0
    assert listing(Path("photos")) == {f"{name}.pxf" for name in photos}


@pytest.mark.windows
def test_a_key_cannot_lead_out_of_the_output_folder(cli, tmp_path):
    for name in ("Z:a", "..\\b", "c:stream", "fine"):
        fsspec.filesystem("memory").pipe_file(f"/{tmp_path.name}/{name}.pxf", pixfold.compress(b"data"))
    ran = cli(f"decompress memory://{tmp_path.name} -o out --json")
    assert (summary(ran)["done"], summary(ran)["failed"]) == (1, 3) and listing(Path()) == {"out/fine"}


def test_a_rerun_on_all_the_names_in_a_folder_wraps_neither_outputs_nor_the_manifest(cli, photo):
    Path("b.pgm").write_bytes(photo)
    cli(f"{PLAIN} a.pgm --rm --manifest list")
    assert cli(f"{PLAIN} --rm --manifest list a.pgm.pxf b.pgm list").status == 0
    assert listing(Path()) == {"a.pgm.pxf", "b.pgm.pxf", "list"} and cli("verify . --manifest list").status == 0
    assert "a.pgm.pxf: left alone: already compressed" in cli(f"{PLAIN} a.pgm.pxf").said
    assert cli(f"{PLAIN} a.pgm.pxf -o twice").status == 0 and Path("twice").exists()
