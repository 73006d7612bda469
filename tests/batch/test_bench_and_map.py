from pathlib import Path

import numpy as np
import pytest
import skimage.data
from PIL import Image

import pixfold
from fuzz.seeds import picture, saved
from pixfold.bench.cases import Case, load_case
from pixfold.bench.costs import cost_map, picture_part
from pixfold.bench.measure import WRONG, Row, measure, read_csv
from pixfold.bench.peers import PEERS
from pixfold.bench.summary import scores
from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.plain import PlainCodec
from pixfold.container import tiling


def test_bench_measures_every_peer_and_writes_its_files(cli):
    Path("in").mkdir()
    Path("in/notes.txt").write_text("not an image")
    Path("in/a.jpg").write_bytes(jpeg := saved(picture(64, 64), "JPEG"))
    arrays = {"colour": picture(40, 40), "grey": picture(40, 40, 1), "signed": picture(40, 40, 1, ">i2") - 2000}
    arrays["stack"] = np.stack([picture(20, 20, 1, seed=seed) for seed in range(6)])
    for name, array in arrays.items():
        np.save(f"in/{name}.npy", array)
    ran = cli("bench in --level default --csv rows.csv --plot plot.png")
    rows = {(Path(row.file).stem, row.codec): row for row in read_csv(Path("rows.csv"))}
    assert ran.status == 0 and {codec for _, codec in rows} == {*PEERS, "pixfold-fast"}
    assert [key for key, row in rows.items() if row.bytes is None] == [("signed", "webp")]
    assert rows["colour", "pixfold-fast"].bytes == len(pixfold.encode(arrays["colour"]))
    assert rows["a", "pixfold-fast"].bytes == len(pixfold.compress(jpeg)) and rows["a", "lepton"].samples == 3 * 64 * 64
    assert b"vs jxl-e9" in ran.data and b"vs lepton" in ran.data and Image.open("plot.png").width > 1000
    assert "rows.csv: already exists" in cli("bench in --csv rows.csv").said


def test_bench_takes_a_model_of_ones_own(cli, photo, own_model):
    lines = cli("bench a.pgm --model mine.onnx --peer none").data.decode().splitlines()
    assert [line.split()[0] for line in lines] == ["samples", "mine.onnx"]


def test_a_wrong_round_trip_has_no_size(cli, photo, monkeypatch):
    case = Case("a", "samples", picture(), 0, picture().size)
    lossy = PEERS["png"]._replace(decode=lambda stream: PEERS["png"].decode(stream) | 1)
    assert measure(case, PEERS["png"]).bytes and measure(case, lossy).bytes is None
    assert measure(case, lossy).problem == WRONG
    monkeypatch.setattr(PlainCodec, "decode", lambda *_: None)
    assert cli("bench a.pgm --codec plain --peer png").status == 1


def test_a_palette_image_is_measured_by_its_colours(tmp_path):
    image = Image.fromarray(picture()).quantize(9)
    image.save(tmp_path / "a.gif")
    assert np.array_equal(load_case(tmp_path / "a.gif").content[..., :3], image.convert("RGB"))


def test_scores_are_means_over_images_but_totals_over_jpeg_files():
    def rows(kind, peer):
        sizes = [("a", "ours", 50), ("a", peer, 100), ("b", "ours", 900), ("b", peer, 900), ("c", peer, 1)]
        return [Row(file, kind, 1000, 1000, codec, codec == "ours", size) for file, codec, size in sizes]

    ours = scores(rows("samples", "jxl-e9"), "samples")[0]
    assert (ours.files, ours.relative_size, ours.bits) == (2, 0.75, pytest.approx(3.8))
    ours = scores(rows("jpeg", "lepton"), "jpeg")[0]
    assert (ours.relative_size, ours.saved) == (0.95, pytest.approx(52.5))


@pytest.mark.parametrize(("file_format", "pixels_a_cell"), [("BMP", 1), ("JPEG", 64)])
def test_the_map_sums_to_the_streams_and_shows_where_the_noise_is(monkeypatch, file_format, pixels_a_cell):
    monkeypatch.setattr(tiling, "_rectangle", lambda rows, columns, area: (rows // 2, columns))
    array = np.full((96, 128, 3), 90, np.uint8)
    array[:48, 64:] = np.random.default_rng(0).integers(0, 64, (48, 64, 3))
    found = cost_map(picture_part(saved(array, file_format), 0), CodecChoice("high"), "high")
    rows, columns = found.bits.shape
    assert found.bits.sum() * pixels_a_cell / 8 == pytest.approx(found.stream_bytes, rel=0.05, abs=40)
    assert found.bits[: rows // 2, columns // 2 :].sum() > 0.8 * found.bits.sum()


def test_map_draws_one_codec_or_two_with_their_difference(cli, photo):
    Path("b.jpg.pxf").write_bytes(pixfold.compress(saved(picture(40, 56), "JPEG")))
    assert cli("map b.jpg.pxf").status == 0 and Image.open("b.jpg.map.png").width > 1000
    assert cli("map a.pgm --codec fold --codec laplace-transformer -o two.svg").status == 0
    assert "laplace-transformer minus fold" in Path("two.svg").read_text()
    assert "no bits to show" in cli("map a.pgm --codec plain").said and not Path("a.pgm.map.png").exists()


@pytest.mark.parametrize("level", ["instant", "turbo"])
def test_bench_map_and_the_dry_run_take_the_quick_levels(cli, level):
    array = skimage.data.astronaut()[60:156, 160:288]
    Path("a.ppm").write_bytes(data := saved(array, "PPM"))
    size = len(pixfold.encode(array, level=level))
    assert f"{size:,}" in cli(f"bench a.ppm --level {level} --peer none").data.decode()
    found = cost_map(picture_part(data, 0), CodecChoice(level), level)
    assert found.stream_bytes == pytest.approx(size, abs=64) and found.bits.sum() / 8 == pytest.approx(size, rel=0.1)
    assert cli(f"map a.ppm --level {level}").status == 0
    assert cli(f"compress a.ppm --level {level} --chunks 48,64 --dry-run").status == 0
    assert not Path("a.ppm.pxf").exists()
