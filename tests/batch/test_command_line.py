import contextlib
import hashlib
import io
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.cbook import get_sample_data
from PIL import Image

import pixfold
from benchmarks.archive.trees import listing, make_tree
from fuzz.seeds import picture, saved
from pixfold.cli.text import printable

ROOT = Path(__file__).resolve().parents[2]
PLAIN = "compress --codec plain"


@pytest.mark.parametrize("file_format", ["PNG", "JPEG"])
def test_the_defaults_shrink_a_file_and_restore_it(cli, file_format):
    portrait = np.asarray(Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)).reduce(4))
    Path("a").write_bytes(original := saved(portrait[30:94, 32:96], file_format))
    ran = cli("compress a --rm")
    assert ran.status == 0 and "% saved), a.pxf, source removed" in ran.said and listing(Path()) == {"a.pxf"}
    assert cli("verify a.pxf") == (0, b"", "a.pxf: OK\n")
    assert cli("decompress a.pxf").status == 0 and Path("a").read_bytes() == original


def test_an_output_is_replaced_only_with_force(cli, photo):
    Path("a.pgm.pxf").write_bytes(b"precious")
    ran = cli(f"{PLAIN} a.pgm")
    assert ran.status == 1 and "a.pgm.pxf: already exists" in ran.said and Path("a.pgm.pxf").read_bytes() == b"precious"
    assert cli(f"{PLAIN} a.pgm -f").status == 0
    Path("a.pgm").write_bytes(b"edited")
    assert cli("decompress a.pgm.pxf --rm").status == 1 and Path("a.pgm").read_bytes() == b"edited"
    assert cli("decompress a.pgm.pxf -f").status == 0 and Path("a.pgm").read_bytes() == photo


@pytest.mark.parametrize("link", [None, os.link, pytest.param(os.symlink, marks=pytest.mark.posix)])
def test_a_file_is_never_its_own_output(cli, photo, link):
    if link:
        link("a.pgm", "other")
    removing = "" if link is os.link else "--rm"  # Which leaves a file with hard links alone.
    ran = cli(f"{PLAIN} a.pgm -f {removing} -o", "other" if link else "./a.pgm")
    assert ran.status == 1 and "its own source" in ran.said and Path("a.pgm").read_bytes() == photo


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("compress missing.png", 1, "missing.png: no such file"),
        ("compress missing.png --rm -o a.pgm", 1, "missing.png: no such file"),
        ("decompress a.pgm", 1, "a.pgm: the name does not end in .pxf"),
        ("decompress a.pgm -o b", 1, "a.pgm: not a pixfold file"),
        ("decompress cut.pxf", 1, "cut.pxf: the file is cut short"),
        ("verify newer.pxf", 1, "newer.pxf: format version 9 is newer"),
        ("info a.pgm", 1, "a.pgm: not a pixfold file"),
        ("decompress good.pxf --max-bytes 1K", 1, "raise --max-bytes if you trust"),
        ("decompress good.pxf --to png --index 1", 1, "not one of the file's 1 pictures"),
        ("compress a.pgm --codec dct", 1, "a.pgm: dct takes lossy JPEG"),
        ("compress a.pgm --model a.pgm", 1, "not a usable pixfold model"),
        ("compress a.pgm --rm --no-verify", 2, "--rm cannot go with --no-verify"),
        ("compress a.pgm --rm --pixels", 2, "--rm cannot go with --pixels"),
        ("decompress good.pxf --rm --to png", 2, "--rm cannot go with --to"),
        ("compress a.pgm --rm -c", 2, "--rm works on files, not pipes"),
        ("compress a.pgm --embed-model", 2, "needs --model"),
        ("compress a.pgm good.pxf -c", 2, "only one file"),
        ("compress a.pgm good.pxf -o cut.pxf", 2, "must be a folder"),
        ("compress a.pgm -c --json", 2, "cannot share standard output"),
        ("compress a.pgm --level 9", 2, "'9' is not one of"),
        ("compress a.pgm -j 0", 2, "0 is not in the range"),
        ("compress a.pgm --max-samples lots", 2, "not a whole number"),
        ("map a.pgm -o a.doc", 2, "must end in .png"),
        ("map cut.pxf", 1, "cut.pxf: the file is cut short"),
        ("bench nowhere", 1, "nowhere: no such file"),
        ("bench a.pgm --peer zip", 2, "peer 'zip' is unknown"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(cli, photo, line, status, words):
    blob = pixfold.compress(photo, codec="plain")
    for name, data in {"good.pxf": blob, "cut.pxf": blob[:-9], "newer.pxf": blob[:4] + b"\x09" + blob[5:]}.items():
        Path(name).write_bytes(data)
    before = listing(Path())
    ran = cli(line)
    assert (ran.status, ran.data, ran.said.count("\n")) == (status, b"", 1) and words in ran.said
    assert listing(Path()) == before and Path("a.pgm").read_bytes() == photo


@pytest.mark.parametrize("nothing", ["", "file://"])
@pytest.mark.parametrize(
    "line",
    [
        *(f"{command} --rm" for command in (PLAIN, "decompress")),
        *("verify", "info", "map", "bench"),
        *(f"{PLAIN} a.pgm --rm {option}" for option in ("", "-o", "--model", "--scheduler")),
        *(f"decompress a.pxf --rm {option}" for option in ("-o", "--model")),
        *(f"map a.pgm {option}" for option in ("-o", "--model")),
        *(f"bench a.pgm {option}" for option in ("--csv", "--plot", "--model")),
    ],
)
def test_an_unset_variable_is_a_usage_error_and_not_the_current_folder(cli, photo, line, nothing):
    Path("a.pxf").write_bytes(pixfold.compress(photo, codec="plain"))
    ran = cli(line, nothing)
    assert (ran.status, ran.said.count("\n")) == (2, 1) and "names nothing" in ran.said
    assert listing(Path()) == {"a.pgm", "a.pxf"}


@pytest.mark.windows
def test_wildcards_are_expanded_in_inputs_but_brackets_are_not(cli, photo):
    names = {"scans [2020]/a.pgm", "scans [2020]/b.pgm", "scans [2020]/c.pnm", "scans 2/d.pgm"}
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(photo)
    assert cli(f"{PLAIN} -o all", "scans [2020]").status == 0 and len(listing(Path("all"))) == 3
    assert cli(f"{PLAIN} -o some", "scans [2020]\\?.pgm").status == 0
    assert listing(Path("some")) == {"a.pgm.pxf", "b.pgm.pxf"}
    assert cli(f"{PLAIN} scans* -o rest --exclude *.pgm").status == 0
    assert listing(Path("rest")) == {"scans [2020]/c.pnm.pxf"}
    assert cli(f"{PLAIN} *.pgm").status == 0 and cli("info *.pxf").status == 0
    ran = cli("verify *.gif")
    assert ran.status == 1 and ran.said.startswith("pixfold: *.gif: ") and ran.said.count("\n") == 1


@pytest.mark.posix
def test_wildcards_that_a_shell_left_alone_are_plain_characters(cli, photo):
    assert cli(f"{PLAIN} *.pgm --rm").status == 1 and listing(Path()) == {"a.pgm"}


def test_a_missing_provider_is_one_error_for_all_files(cli, photos, monkeypatch):
    monkeypatch.setattr("onnxruntime.get_available_providers", lambda: ["CPUExecutionProvider"])
    ran = cli("compress photos --device cuda")
    assert ran.status == 1 and ran.said.count("\n") == 1 and "onnxruntime-gpu" in ran.said


def test_a_missing_extra_is_named(cli, photo, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = cli(f"{PLAIN} a.pgm --scheduler unused")
    assert ran.status == 1 and "pixfold[dask]" in ran.said


def test_pipes_carry_data_and_nothing_else(cli, photo):
    blob = cli(f"{PLAIN} -", stdin=photo).data
    assert blob == cli(f"{PLAIN} a.pgm -c").data and pixfold.decompress(blob) == photo
    assert cli("decompress -", stdin=blob).data == photo and cli("verify -", stdin=blob).status == 0
    assert cli("decompress -", stdin=blob[:-1] + b"?")[:2] == (1, b"")


@pytest.mark.posix
def test_a_named_pipe_is_read(cli, photo):
    os.mkfifo("pipe")
    blob = pixfold.compress(photo, codec="plain")
    threading.Thread(target=Path("pipe").write_bytes, args=[blob], daemon=True).start()
    assert cli("decompress pipe -o b.pgm").status == 0 and Path("b.pgm").read_bytes() == photo


def test_what_is_not_modelled_is_kept_with_a_reason(cli, photo):
    Path("notes.txt").write_text("not a picture")
    assert "notes.txt: kept as plain bytes: not an image format" in cli("compress notes.txt").said
    assert (
        "kept as plain bytes: " in (said := cli("compress a.pgm --max-samples 100").said) and "over the limit" in said
    )
    assert cli("decompress a.pgm.pxf -c --max-samples 100").data == photo
    assert cli("compress notes.txt -fq") == (0, b"", "")


def test_info_lists_the_hash_and_each_picture(cli):
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(picture(40, 50))
        tiff.write(picture(30, 60, 1, np.uint16))
    cli(f"{PLAIN} a.tif")
    digest, shown = hashlib.sha256(Path("a.tif").read_bytes()).hexdigest(), cli("info a.tif.pxf").data.decode()
    assert digest in shown and "40 x 50 x 3 (YXC), uint8" in shown and "30 x 60 (YX), uint16" in shown
    (entry,) = json.loads(cli("info . --json").data)["files"]
    assert (entry["sha256"], entry["format"], entry["pictures"][1]["shape"]) == (digest, "tiff", [30, 60])
    assert "would lose" in cli("decompress a.tif.pxf --to npy").said
    assert cli("decompress a.tif.pxf --to npy --index 1").status == 0
    assert np.array_equal(np.load("a.npy"), picture(30, 60, 1, np.uint16))


@pytest.mark.parametrize(("to", "read"), [("png", Image.open), ("tiff", tifffile.imread), ("npy", np.load)])
def test_to_writes_the_samples_in_another_format(cli, to, read):
    Path("a.pxf").write_bytes(pixfold.encode(picture(), codec="plain"))
    assert cli("decompress a.pxf --to", to).status == 0 and np.array_equal(read(f"a.{to}"), picture())
    assert "already restored" in cli("decompress a.pxf --to", to).said


def test_pixels_keeps_the_samples_and_says_so(cli):
    Path("a.png").write_bytes(saved(picture(64, 64), "PNG", compress_level=0))
    assert cli(f"{PLAIN} a.png --pixels").status == 0 and b"in other bytes" in cli("info a.png.pxf").data
    assert np.array_equal(Image.open(io.BytesIO(cli("decompress -c a.png.pxf").data)), picture(64, 64))
    assert "already compressed" in cli(f"{PLAIN} a.png --pixels").said
    assert "holds pixels only" in cli(f"{PLAIN} a.png --rm").said and Path("a.png").exists()


@pytest.mark.posix
def test_names_print_without_control_characters(cli):
    name = os.fsdecode(b"a\x1b[2J\n\xff") + "\u202eé.txt"
    Path(name).write_text("text")
    said = cli("compress", name).said + cli("info", f"{name}.pxf").data.decode() + cli("verify", name).said
    assert "a\\x1b[2J\\n\\xff\\u202eé.txt" in said and all(line == printable(line) for line in said.splitlines())
    assert json.loads(cli("verify . --json").data)["files"][-1]["source"] == f"{name}.pxf"


def test_the_scripts_of_a_checkout_are_the_first_two_commands(python, photo, tmp_path):
    assert python(ROOT / "encode.py", "a.pgm", "--codec", "plain", "--rm").returncode == 0
    assert python(ROOT / "decode.py", "-", input=(tmp_path / "a.pgm.pxf").read_bytes()).stdout == photo


def test_help_has_examples_and_loads_nothing_heavy(python, cli):
    imports = python("-X", "importtime", "-m", "pixfold", "--help").stderr.decode()
    assert "click" in imports and not any(name in imports for name in ("numpy", "numba", "rich", "onnxruntime"))
    for command in ("", "compress", "decompress", "verify", "info", "map", "bench", "completion"):
        assert b"Examples:" in cli(f"{command} --help").data


def test_the_shell_completes_options(python, cli):
    assert b"_PIXFOLD_COMPLETE=zsh_complete" in cli("completion zsh").data
    asked = {"_PIXFOLD_COMPLETE": "bash_complete", "COMP_WORDS": "pixfold compress --level f", "COMP_CWORD": "3"}
    assert python("-m", "pixfold", env=os.environ | asked).stdout.split() == [b"plain,fast"]


def on_terminal(folder, *arguments):
    screen, terminal = os.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | {"TERM": "xterm"}
    command = [sys.executable, "-m", "pixfold", *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    return process.returncode, shown


@pytest.mark.posix
def test_a_terminal_gets_a_bar_and_colour_but_no_binary_data(python, photos, photo, tmp_path, cli):
    status, shown = on_terminal(tmp_path, *PLAIN.split(), "photos")
    assert status == 0 and b"6/6 files" in shown and b"\x1b[32mcompressed 6 files" in shown
    status, shown = on_terminal(tmp_path, *PLAIN.split(), "a.pgm", "-c")
    assert status == 2 and b"PXF" not in shown
    assert "\x1b" not in cli(f"{PLAIN} photos missing").said


@pytest.mark.posix
def test_an_interrupt_ends_the_run_with_one_line_and_no_partial_file(python, tmp_path):
    originals = make_tree(tmp_path, 1)
    (tmp_path / "large").write_bytes(np.random.default_rng(0).integers(0, 16, 8 << 20, np.uint8).tobytes())
    command = [sys.executable, "-m", "pixfold", "compress", "large", "--rm"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        while not list(tmp_path.glob(".*.partial")) and process.poll() is None:
            time.sleep(0.01)
        process.terminate()
        said = process.stderr.read()
    assert process.returncode == 128 + signal.SIGTERM and said.count(b"\n") == 1
    assert listing(tmp_path) == {"large", *originals}


@pytest.mark.posix
def test_a_descriptors_name_is_written_through_not_replaced(cli, photo):
    with Path("opened").open("wb") as file:
        assert cli(f"{PLAIN} a.pgm -o /dev/fd/{file.fileno()}").status == 0
    assert pixfold.decompress(Path("opened").read_bytes()) == photo


def test_chunks_choose_the_tiles(cli, photo):
    assert cli("compress a.pgm --codec plain --chunks 1,-1,x").status == 2
    assert "rows and columns" in cli("compress a.pgm --codec plain --chunks 64").said
    Path("b.pgm").write_bytes(b"P5 300 200 255\n" + bytes(60_000))
    assert cli("compress b.pgm --codec plain --chunks 1,-1,100").status == 0
    assert pixfold.info("b.pgm.pxf").parts[0].tiles == 3
