"""The steps for files that depart from their standards, or use a rare corner of them."""

from tests.formats import quirk_makers as make
from tests.formats.checks import noise, scene
from tests.golden.makers import Case


def files():
    yield "short-tiles", make.trimmed_tiff(noise(0, (18, 19), "u2", 5), predictor=True)
    yield "narrow-tiles", make.trimmed_tiff(noise(0, (18, 19, 3), below=3), narrow=True)
    yield "complex", make.complex_integers(noise(0, (5, 6, 2), "i2", 9) - 4)
    yield "complex-bands", make.complex_integers(noise(0, (5, 6, 3, 2), "i4", 9), planarconfig="contig")
    yield "old-jpeg", make.old_jpeg_tiff(scene(0, 24, 16), strip_rows=16)


def cases():
    return (Case(f"recipe-quirk-{name}", data) for name, data in files())
