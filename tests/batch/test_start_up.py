"""For a small file, importing is most of a run, so a command imports only what it uses."""

import pytest
import skimage.data

from fuzz.seeds import saved

LIST_IMPORTS = """
import sys
from pixfold.cli.main import main
try:
    main()
finally:
    print(*sys.modules)
"""
SLOW = ["numba", "llvmlite", "onnxruntime", "rich", "pydicom", "tifffile", "PIL", "fsspec", "numpy.ma", "numpy.random"]
SLOW += ["platformdirs", "subprocess", "tempfile", "importlib.metadata"]
OTHERS = [f"pixfold.formats.{name}" for name in ("tiff", "dicom", "fits", "gif", "pdf.split", "zip", "codes.fax")]
OTHERS += [f"pixfold.codecs.{name}" for name in ("fold", "dct", "laplace", "tlrc", "context_mixing")]


@pytest.mark.parametrize(
    ("kind", "unused"),
    [
        ("PNG", ["pixfold.formats.jpeg.split", "pixfold.codecs.turbo_dct"]),
        ("JPEG", ["pixfold.formats.png", "pixfold.formats.deflate.step", "pixfold.codecs.turbo"]),
    ],
)
def test_a_small_file_imports_only_its_own_format_and_codec(python, tmp_path, kind, unused):
    (tmp_path / "a").write_bytes(saved(skimage.data.astronaut()[:96, 160:256], kind))
    for command in ("compress -f --level turbo a", "decompress -f a.pxf -o b"):
        python("-m", "pixfold", *command.split())  # A checkout may have kernels to build.
        ran = python("-c", LIST_IMPORTS, *command.split(), text=True)
        assert ran.returncode == 0 and "pixfold.kernels.calls" in (imported := ran.stdout.split())
        assert [name for name in (*SLOW, *OTHERS, *unused) if name in imported] == []
