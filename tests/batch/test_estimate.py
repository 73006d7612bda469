"""A dry run's estimate, and what a folder run says about the files that it only keeps."""

import json
from pathlib import Path

import numpy as np
import pytest
import skimage.data

from fuzz.seeds import saved
from pixfold.batch import estimate


def summary(result):
    return json.loads(result.data)["summary"]


def pgm(array):
    return b"P5 %d %d 255\n" % array.shape[::-1] + array.tobytes()


def sizes(cli, options=""):
    command = f"compress in -o out --level instant --json {options}"
    foretold, real = summary(cli(f"{command} -n"))["estimate"]["bytes_out"], summary(cli(command))
    return foretold, real["bytes_out"], real["bytes_in"]


def test_a_few_files_are_foretold_to_the_byte_whatever_their_middles_hold(cli):
    Path("in").mkdir()
    framed = np.zeros((400, 400), np.uint8)
    framed[150:250, 150:250] = np.random.default_rng(0).integers(0, 256, (100, 100))
    Path("in/a.pgm").write_bytes(pgm(framed))
    Path("in/b.jpg").write_bytes(saved(skimage.data.astronaut()[:200, :200], "JPEG"))
    Path("in/empty.png").touch()
    foretold, real, before = sizes(cli, "--all --parity 5")
    assert foretold == real
    assert summary(cli("decompress out -n --json"))["estimate"]["bytes_out"] == before


def test_a_large_file_counts_by_its_bytes_and_few_files_are_tried(cli, monkeypatch):
    Path("in").mkdir()
    noise, tried, pack = np.random.default_rng(0), [], estimate.pack
    for number in range(200):
        Path(f"in/{number}.pgm").write_bytes(pgm(noise.integers(0, 64 << number % 3, (40, 40), np.uint8)))
    Path("in/large.pgm").write_bytes(pgm(np.zeros((500, 500), np.uint8)))
    monkeypatch.setattr(estimate, "pack", lambda file, data, job: tried.append(len(data)) or pack(file, data, job))
    foretold, real, before = sizes(cli)
    assert foretold == pytest.approx(real, abs=0.03 * before)
    assert estimate.FEWEST_FILES <= len(tried) <= estimate.MOST_FILES and max(tried) > 500 * 500


def test_a_file_that_would_save_too_little_counts_as_it_is(cli):
    Path("a.pgm").write_bytes(data := pgm(skimage.data.camera()[:99, :99]))
    assert summary(cli("compress a.pgm -l instant --min-saving 99 -n --json"))["estimate"]["bytes_out"] == len(data)


def test_a_folder_gives_each_reason_once_with_a_count(cli):
    Path("in").mkdir()
    for side in 40, 50, 60:
        Path(f"in/{side}.pgm").write_bytes(pgm(skimage.data.camera()[:side, :side]))
    Path("in/cut.png").write_bytes(saved(skimage.data.camera()[:9, :9], "PNG")[:60])
    lines = cli("compress in -o out --max-samples 100 -j 1").said.splitlines()
    assert len(lines) == 3 and "over the limit" in lines[0] and "likewise 2 other files" in lines[0]
    assert "cut.png: kept as plain bytes" in lines[1] and "likewise" not in lines[1]
    assert cli("compress in -o again --max-samples 100 -v").said.count("kept as plain bytes") == 4
