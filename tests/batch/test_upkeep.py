"""Parity on the command line, and the commands that replace a .pxf file: repair, recompress and --update."""

import json
import os
from pathlib import Path

import fsspec
import numpy as np
import pytest
import skimage.data

import pixfold
from benchmarks.archive.trees import check_nothing_lost, listing
from fuzz.seeds import picture, saved
from pixfold.batch import rewriting, work
from pixfold.batch.locations import Local
from pixfold.batch.remote import Remote
from pixfold.codecs.plain import PlainCodec
from pixfold.container.reader import Reader
from pixfold.system.sources import InMemory

PLAIN = "compress --codec plain"
OUTPUT = Path("a.pgm.pxf")


def flip(path, *positions):
    blob = bytearray(Path(path).read_bytes())
    for position in positions:
        blob[position] ^= 1
    Path(path).write_bytes(blob)
    os.utime(path, (1e9, 1e9))
    return bytes(blob)


@pytest.mark.parametrize(("flags", "parity"), [("", 0), ("--rm", 1), ("--rm --parity 0", 0), ("--parity 7.5", 7.5)])
def test_rm_adds_parity_unless_told_otherwise(cli, photo, flags, parity):
    assert cli(f"{PLAIN} a.pgm {flags}").status == 0
    assert OUTPUT.read_bytes() == pixfold.compress(photo, codec="plain", parity=parity)


@pytest.mark.parametrize(("before", "after"), [(0, 1), (1, 1), (5, 5)])
def test_an_earlier_output_has_parity_before_its_source_goes(cli, photo, monkeypatch, before, after):
    cli(f"{PLAIN} a.pgm --parity {before}")
    seen, remove = [], Local.remove
    monkeypatch.setattr(Local, "remove", lambda place: (seen.append(pixfold.info(OUTPUT).parity), remove(place)))
    assert cli(f"{PLAIN} a.pgm --rm -n").status == 0 and pixfold.info(OUTPUT).parity == before
    ran = cli(f"{PLAIN} a.pgm --rm")
    assert ran.status == 0 and seen == [after] and ("parity added" in ran.said) == (before != after)
    assert listing(Path()) == {"a.pgm.pxf"} and pixfold.decompress(OUTPUT) == photo


def test_a_source_does_not_go_for_an_output_that_needs_its_parity_already(cli, photo):
    cli(f"{PLAIN} a.pgm --parity 1")
    flip(OUTPUT, -40)
    ran = cli(f"{PLAIN} a.pgm --rm")
    assert ran.status == 1 and "pixfold repair" in ran.said and Path("a.pgm").exists()


@pytest.mark.parametrize("position", [0, 40, 300, -1])
def test_damage_is_reported_mended_and_repaired(cli, photo, position):
    cli(f"{PLAIN} a.pgm --rm")
    intact, damaged = OUTPUT.read_bytes(), flip(OUTPUT, position)
    OUTPUT.chmod(0o444)
    for line in ("verify .", "verify --quick ."):
        ran = cli(line)
        assert (
            ran.status == 1 and "a.pgm.pxf: it is damaged, but its parity can mend it; run pixfold repair" in ran.said
        )
    ran = cli("decompress a.pgm.pxf -c -q")
    assert (ran.status, ran.data) == (0, photo) and "mended in memory" in ran.said and ran.said.count("\n") == 1
    assert OUTPUT.read_bytes() == damaged
    ran = cli("repair .")
    assert ran.status == 0 and "a.pgm.pxf: repaired" in ran.said and OUTPUT.read_bytes() == intact
    status = OUTPUT.stat()
    assert (status.st_mtime, status.st_mode & 0o777) == (1e9, 0o444) and listing(Path()) == {"a.pgm.pxf"}
    assert "not damaged" in cli("repair a.pgm.pxf").said and OUTPUT.stat().st_ino == status.st_ino


@pytest.mark.parametrize("parity", [0, 1])
def test_a_file_past_repair_stays_untouched_and_is_salvaged(cli, parity):
    array = np.random.default_rng(0).integers(1, 256, (4, 3000), np.uint8)
    Path("a.npy.pxf").write_bytes(pixfold.encode(array, codec="plain", chunks=(1, 3000), parity=parity))
    damaged = flip("a.npy.pxf", *range(3500, 5500))
    for line in ["repair", *["verify", "decompress", "recompress --parity 9"] * parity]:
        ran = cli(f"{line} a.npy.pxf")
        assert ran.status == 1 and "--salvage" in ran.said and ran.said.count("\n") == 1
    assert listing(Path()) == {"a.npy.pxf"} and Path("a.npy.pxf").read_bytes() == damaged
    assert cli("decompress a.npy.pxf --salvage").status == 1
    assert np.array_equal(np.load("a.salvaged.npy"), array * [[1], [0], [1], [1]])


def test_recompress_changes_only_what_it_is_asked_to(cli, monkeypatch):
    monkeypatch.setattr("pixfold.container.writer.MAX_GROWTH", 1 << 20)  # Or the PNG would be kept as plain bytes.
    stack = np.stack([picture(40, 48, 1).squeeze()] * 3, 1).astype(">u2")
    blobs = {
        "array.pxf": pixfold.encode(stack, codec="plain", axes="YTX", chunks=(16, 2, 48), parity=3),
        "pixels.pxf": pixfold.compress(saved(picture(48, 64), "PNG"), codec="plain", pixels=True),
    }
    for name, blob in blobs.items():
        Path(name).write_bytes(blob)
        os.utime(name, (1e9, 1e9))
    assert "recompressed 2 files" in cli("recompress . --level turbo").said
    codecs = {}
    for name, blob in blobs.items():
        old, new = pixfold.info(blob), pixfold.info(name)
        (codecs[name],) = (
            part.codec for part in new.parts
        )  # A level takes a quicker one's codec where that is smaller.
        assert codecs[name] in ("turbo", "tables") and Path(name).stat().st_mtime == 1e9
        assert (new.parity, new.exact) == (old.parity, old.exact) and pixfold.decompress(name) == pixfold.decompress(
            blob
        )
        assert Reader(Path(name).read_bytes()).header.parts[0].layout == Reader(blob).header.parts[0].layout
    assert "2 already as asked" in cli("recompress . --level turbo").said and not pixfold.info("pixels.pxf").exact
    assert cli("recompress . --parity 0").status == 0
    assert [(held.version, held.parts[0].codec) for held in map(pixfold.info, blobs)] == [
        (3, codecs[name]) for name in blobs
    ]
    assert "2 hard-to-shrink files" in cli("recompress . --codec plain --min-saving 0").said
    assert cli("recompress array.pxf --level best").status == 0
    assert cli("recompress array.pxf --codec plain --level turbo --parity 3").status == 0
    assert Path("array.pxf").read_bytes() == blobs["array.pxf"]


def test_recompress_keeps_an_embedded_model(cli, own_model):
    Path("a.pgm").write_bytes(b"P5 8 8 255\n" + bytes(64))
    cli("compress a.pgm --model mine.onnx --embed-model")
    Path("mine.onnx").unlink()
    before = OUTPUT.read_bytes()
    assert cli("recompress a.pgm.pxf --codec plain --parity 1").status == 0 and before in OUTPUT.read_bytes()
    assert pixfold.info(OUTPUT).embedded_model and pixfold.info(OUTPUT).parts[0].model == own_model


@pytest.mark.parametrize("fault", ["codec", "known answer", "disk"])
def test_a_new_form_that_fails_a_check_replaces_nothing(cli, photo, monkeypatch, fault):
    def refuse(*_):
        raise pixfold.VerificationError("faulty")

    cli("compress a.pgm --level fast --rm")
    before, read_back = OUTPUT.read_bytes(), rewriting.read_back
    if fault == "codec":
        monkeypatch.setattr(PlainCodec, "decode", lambda *_: None)
    elif fault == "disk":
        monkeypatch.setattr(rewriting, "read_back", lambda file: InMemory(bytes(read_back(file)[:-1]) + b"?"))
    else:
        monkeypatch.setattr(rewriting, "prove", refuse)
    assert cli("recompress a.pgm.pxf --codec plain --level turbo").status == 1
    assert listing(Path()) == {"a.pgm.pxf"} and OUTPUT.read_bytes() == before


@pytest.mark.parametrize("moment", ["before the lock", pytest.param("under the lock", marks=pytest.mark.posix)])
def test_a_newer_output_does_not_give_way_to_a_rewritten_older_one(cli, photo, monkeypatch, moment):
    cli(f"{PLAIN} a.pgm --rm")
    edited, waiting = photo[:-1] + b"?", [f"{PLAIN} a.pgm -f --rm"]
    Path("a.pgm").write_bytes(edited)
    owner, name = (rewriting, "write_recoded") if moment == "before the lock" else (Path, "replace")
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: (waiting and cli(waiting.pop()), real(*given))[1])
    ran = cli("recompress a.pgm.pxf --parity 5")
    assert not waiting and ran.status == (moment == "before the lock")
    assert (Path("a.pgm").read_bytes() if moment == "under the lock" else pixfold.decompress(OUTPUT)) == edited


@pytest.mark.parametrize(
    "line", ["recompress a.pgm.pxf", "repair -", "recompress . --parity 0.5", "compress - --min-saving 5"]
)
def test_options_that_cannot_work_start_nothing(cli, line):
    ran = cli(line)
    assert ran.status == 2 and ran.said.count("\n") == 1


@pytest.mark.posix
def test_links_are_not_rewritten(cli, photo):
    cli(f"{PLAIN} a.pgm")
    Path("soft.pxf").symlink_to(OUTPUT)
    os.link(OUTPUT, "hard.pxf")
    assert cli("recompress soft.pxf --parity 1").status == 1 and "2 hard-linked" in cli("recompress . --parity 1").said
    assert Path("soft.pxf").is_symlink() and OUTPUT.samefile("hard.pxf")


def test_behind_a_url_the_old_file_is_kept_until_the_new_one_is_read_back(cli, photo, monkeypatch, tmp_path):
    store, folder = fsspec.filesystem("memory"), f"/{tmp_path.name}"
    store.pipe_file(f"{folder}/a.pgm.pxf", pixfold.compress(photo, codec="plain"))
    assert cli(f"recompress memory:/{folder} --parity 1").status == 0
    before = pixfold.compress(photo, codec="plain", parity=1)
    assert store.cat(store.find(folder)) == {f"{folder}/a.pgm.pxf": before}
    measure = Remote.measure_back
    monkeypatch.setattr(Remote, "measure_back", lambda place: measure(place) if "~" in place.name else (b"?", 1))
    ran = cli(f"recompress memory:/{folder} --parity 2")
    assert ran.status == 1 and "a.~1~.pgm.pxf" in ran.said and store.cat(f"{folder}/a.~1~.pgm.pxf") == before


@pytest.mark.posix
def test_kills_during_repair_and_recompress_lose_nothing(python):
    ran = python("-m", "benchmarks.archive.upkeep", "kills", "--count", "12")
    assert ran.returncode == 0 and b"nothing lost" in ran.stdout, ran.stderr.decode()


def test_update_redoes_changed_sources_and_keeps_each_earlier_output(cli, photos):
    name = min(photos)
    source, versions = Path("photos", name), [photos[name]]
    cli(f"{PLAIN} photos -o archive")
    for number in (1, 2):
        versions.append(versions[0][:-1] + bytes([100 + number]))
        source.write_bytes(versions[-1])
        assert "--update" in cli(f"{PLAIN} photos -o archive").said
        assert "would compress 1 file" in cli(f"{PLAIN} photos -o archive --update -n").said
        ran = cli(f"{PLAIN} photos -o archive --update")
        assert ran.status == 0 and "compressed 1 file" in ran.said and f".~{number}~.pgm.pxf" in ran.said
    assert cli("decompress archive -o restored").status == 0
    earlier = {name.replace(".pgm", f".~{number}~.pgm"): versions[number - 1] for number in (1, 2)}
    check_nothing_lost(photos | earlier | {name: versions[2]}, Path("restored"))
    source.write_bytes(versions[0])
    summary = json.loads(cli(f"{PLAIN} photos -o archive --update -f --json").data)["summary"]
    assert (summary["done"], summary["skipped"]) == (1, 5)
    check_nothing_lost(photos | earlier, Path("archive"))


def test_update_resumes_and_takes_no_name_that_another_file_needs(cli, photo):
    OUTPUT.write_bytes(other := pixfold.compress(b"another picture"))
    Path("a.~1~.pgm").write_bytes(photo)
    Path("a.~2~.pgm.pxf").write_bytes(other)  # As a run that was killed before the replacement leaves it.
    assert cli(f"{PLAIN} a.pgm --update --rm").status == 0
    assert listing(Path()) == {"a.pgm.pxf", "a.~1~.pgm", "a.~2~.pgm.pxf"} and pixfold.decompress(OUTPUT) == photo


def test_min_saving_leaves_a_file_alone(cli, photo):
    Path("noise").write_bytes(np.random.default_rng(0).bytes(2000))
    ran = cli(f"{PLAIN} . --all --rm --min-saving 10")
    assert ran.status == 0 and "1 hard-to-shrink file" in ran.said and listing(Path()) == {"a.pgm.pxf", "noise"}
    cli(f"{PLAIN} noise")
    assert cli(f"{PLAIN} noise --rm --min-saving 10").status == 0 and Path("noise").exists()


def test_recompress_keeps_copies_and_a_quicker_codec_that_is_smaller(cli):
    stack = np.stack([picture(64, 64), picture(64, 64, seed=1), picture(64, 64)])
    Path("a.pxf").write_bytes(pixfold.encode(stack, codec="plain", chunks=(1, -1, -1, -1)))
    assert cli("recompress a.pxf --level turbo").status == 0
    blob = Path("a.pxf").read_bytes()
    assert blob == pixfold.encode(stack, level="instant", chunks=(1, -1, -1, -1))
    assert Reader(blob).header.copies == ((2, 0),)
    assert "already as asked" in cli("recompress a.pxf --level turbo").said and Path("a.pxf").read_bytes() == blob


@pytest.mark.parametrize("options", ["--level default", "--level best", "--codec plain", "--codec turbo --parity 0"])
def test_recompress_enlarges_a_file_only_for_a_quicker_level_by_its_own_name(cli, options):
    blob = pixfold.encode(scan := skimage.data.camera()[100:164, 200:280], level="best")
    Path("a.pxf").write_bytes(blob)
    assert cli(f"recompress a.pxf {options}").status == 0 and Path("a.pxf").read_bytes() == blob
    assert cli("recompress a.pxf --level fast").status == 0 and Path("a.pxf").read_bytes() == pixfold.encode(scan)
    assert Path("a.pxf").stat().st_size > len(blob)


def test_recompress_changes_the_parity_of_a_file_whose_codec_it_keeps(cli):
    scan = skimage.data.camera()[100:164, 200:280]
    Path("a.pxf").write_bytes(pixfold.encode(scan, level="high"))
    assert cli("recompress a.pxf --level default --parity 5").status == 0
    assert Path("a.pxf").read_bytes() == pixfold.encode(scan, level="high", parity=5)


@pytest.mark.parametrize(
    ("flags", "parity"), [("", 10), ("--rm", 10), ("-f", 10), ("--parity 2", 2), ("--parity 0", 0)]
)
def test_update_keeps_the_parity_unless_told_otherwise(cli, photo, flags, parity):
    cli(f"{PLAIN} a.pgm --parity 10")
    Path("a.pgm").write_bytes(photo + b"edited")
    assert cli(f"{PLAIN} a.pgm --update {flags}").status == 0 and pixfold.info(OUTPUT).parity == parity


@pytest.mark.parametrize("flags", ["--update", "--update --rm", "-f", "-f --rm"])
def test_min_saving_leaves_no_outdated_output_and_still_keeps_the_source(cli, photo, flags):
    cli(f"{PLAIN} a.pgm")
    Path("a.pgm").write_bytes(noise := np.random.default_rng(0).bytes(2000))
    assert cli(f"{PLAIN} a.pgm --min-saving 5 {flags}").status == 0
    assert pixfold.decompress(OUTPUT) == Path("a.pgm").read_bytes() == noise


@pytest.mark.parametrize("now", ["no image", "hard-linked"])
def test_update_redoes_a_source_that_would_now_be_left_alone(cli, photo, now):
    cli(f"{PLAIN} .")
    Path("a.pgm").write_bytes(edited := b"text" if now == "no image" else photo + b"edited")
    if now == "hard-linked":
        os.link("a.pgm", "b.pgm")
    assert cli(f"{PLAIN} . --update --rm").status == 0
    assert pixfold.decompress(OUTPUT) == Path("a.pgm").read_bytes() == edited


@pytest.mark.parametrize("edit", [b"", b"edited"])
def test_update_says_that_the_earlier_output_was_damaged(cli, photo, edit):
    cli(f"{PLAIN} a.pgm --parity 5")
    flip(OUTPUT, 300)
    Path("a.pgm").write_bytes(photo + edit)
    ran = cli(f"{PLAIN} . --update -q")
    assert ran.status == 0 and "was damaged, and stays as a.~1~.pgm.pxf" in ran.said
    assert pixfold.info(OUTPUT).parity == 5 and cli("verify a.pgm.pxf").status == 0


@pytest.mark.parametrize("reason", ["saves too little", "hard-linked"])
def test_recompress_repairs_a_file_that_it_would_leave_alone(cli, photo, reason):
    cli(f"{PLAIN} a.pgm --rm")
    intact = OUTPUT.read_bytes()
    flip(OUTPUT, 300)
    if reason == "hard-linked":
        os.link(OUTPUT, "other")
    ran = cli("recompress . --codec plain --min-saving 2")
    assert ran.status == 0 and "and repaired" in ran.said and OUTPUT.read_bytes() == intact


@pytest.mark.parametrize("tail", [b"\n", bytes(700), b"a letter"])
@pytest.mark.parametrize("line", ["repair .", "recompress . --parity 1", "decompress . --rm"])
def test_appended_bytes_are_mended_and_saved_unless_they_are_padding(cli, photo, line, tail):
    cli(f"{PLAIN} a.pgm --rm")
    OUTPUT.write_bytes((intact := OUTPUT.read_bytes()) + tail)
    assert "its parity can mend it" in cli("verify --quick .").said
    ran, left = cli(line), {name: Path(name).read_bytes() for name in listing(Path())}
    saved = {"a.pgm.pxf.appended": tail} if b"letter" in tail else {}
    assert ran.status == 0 and all(name in ran.said for name in saved)
    assert left == saved | ({"a.pgm": photo} if "--rm" in line else {"a.pgm.pxf": intact})


def test_update_numbers_no_mixture_of_an_output_that_is_rewritten_meanwhile(cli, photo, monkeypatch):
    cli(f"{PLAIN} a.pgm")
    Path("a.pgm").write_bytes(photo + b"edited")
    waiting, real = ["recompress a.pgm.pxf --parity 5"], work.pack
    monkeypatch.setattr(work, "pack", lambda *given, **named: (cli(waiting.pop()), real(*given, **named))[1])
    assert cli(f"{PLAIN} a.pgm --update").status == 1 and listing(Path()) == {"a.pgm", "a.pgm.pxf"}
