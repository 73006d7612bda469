import io

import pytest
import skimage.data
from PIL import Image

import pixfold
from benchmarks import results_page, sets
from pixfold.bench.measure import read_csv

PICTURE = skimage.data.camera()[100:140, 200:250]


def test_the_page_is_what_the_kept_rows_give():
    assert results_page.PAGE.read_text(encoding="utf-8") == results_page.page()
    readme = results_page.README.read_text(encoding="utf-8")
    assert readme == results_page.readme() and readme.count("<!-- benchmarks.sets writes") == 2


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    monkeypatch.setattr(results_page, "RESULTS", tmp_path)
    for folder in ("data/eval/kodak", "peers"):
        (tmp_path / folder).mkdir(parents=True)
    Image.fromarray(PICTURE).save(tmp_path / "data/eval/kodak/slopes.png")
    lines = ["set,file,codec,bytes", "kodak,slopes.png,paq8px-8,777", "screen,slopes.png,paq8px-8,1"]
    (tmp_path / "peers/sizes.csv").write_text("\n".join(lines))
    return tmp_path


def test_rows_are_real_sizes_and_a_run_keeps_those_of_other_codecs(corpus):
    for codecs in (["fast"], ["png"], ["png"]):
        sets.measure_set(corpus, "eval/kodak", codecs)
    sizes = [(row.codec, row.bytes) for row in read_csv(results_page.kept("eval/kodak"))]
    assert [codec for codec, _ in sizes] == ["pixfold-fast", "png", "paq8px-8"]
    assert sizes[0][1] == len(pixfold.encode(PICTURE[..., None], axes="YXC", level="fast"))
    assert sizes[2][1] == 777


def test_a_set_with_a_quality_is_saved_as_jpeg(corpus):
    Image.fromarray(PICTURE).save(saved := io.BytesIO(), "JPEG", quality=95)
    (case,) = sets.cases_of(corpus, "eval/kodak-q95")
    assert (case.kind, case.content, case.source_bytes) == ("jpeg", saved.getvalue(), len(saved.getvalue()))
