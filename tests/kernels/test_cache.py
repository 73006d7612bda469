"""How a checkout gets its machine code. Compiling takes seconds, so most of this works on fingerprints and copies."""

import ast
import importlib
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pixfold
from pixfold.kernels import cache, checkout, fingerprints
from pixfold.kernels.bridge import bridge
from pixfold.kernels.targets import this_build

PACKAGE = Path(pixfold.__file__).parent
SOURCE = """
import math
from typing import Annotated
import numpy as np
from pixfold.kernels.arrays import Float64s, ReadOnly, Record
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import LANES, floats, lane, store

FACTOR, TABLE, UNUSED = 0.3125, np.arange(4), 1
STATE = np.dtype([("count", np.int32)])

@inline
def offset(index):
    return TABLE[index] + lane(floats(4), 0)

@kernel
def scaled(values: Float64s, index: int) -> float:
    return values[index] * FACTOR + offset(3)

@kernel
def counted(state: Annotated[Record, STATE]) -> int:
    return state.count

if __name__ == "__main__":
    print(scaled(np.full(1, 16.0), 0))
"""


@pytest.fixture
def start(tmp_path):
    """Starts a script with a cache of its own, which holds only the bridge."""
    checkout.library_with(bridge)
    (folder := tmp_path / "cache" / this_build().name).mkdir(parents=True)
    for path in cache.object_path(bridge, this_build()).parent.glob("*bridge*"):
        shutil.copy(path, folder)

    def start(source=SOURCE, **settings):
        (script := tmp_path / f"script{len(list(tmp_path.iterdir()))}.py").write_text(source)
        environment = os.environ | {"PIXFOLD_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(PACKAGE.parent)}
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen([sys.executable, script], env=environment | settings, **streams)

    return start


def said(process):
    return process.communicate()[0].splitlines()[-1]


def test_a_kernel_is_compiled_once_and_again_only_if_it_is_damaged(start, tmp_path):
    # The compiler's process imports the script too, and this notes each object that it makes.
    watched = f"""
import sys
if jobs := sys.modules.get("pixfold.kernels.compiler.jobs"):
    def noted(module, symbols, build, make=jobs.object_code):
        open({str(tmp_path / "made")!r}, "a").write(symbols[0] + " ")
        return make(module, symbols, build)
    jobs.object_code = noted
{SOURCE}"""

    def compilations():
        return (tmp_path / "made").read_text().count("scaled")

    assert list(map(said, [start(watched), start(watched)])) == ["12.0", "12.0"] and compilations() == 1
    for path in tmp_path.glob("cache/*/*scaled*o"):
        path.write_bytes(path.read_bytes().replace(b"\0\0\xd4\x3f", b"\0\0\xd5\x3f"))  # FACTOR
    assert [said(start(watched)), compilations(), said(start(watched)), compilations()] == ["12.0", 2, "12.0", 2]

    (tmp_path / "elsewhere").mkdir()
    (library,) = tmp_path.glob("cache/*/*scaled*.so")
    for suffix in ("", ".seal"):
        Path(f"{library}{suffix}").rename(tmp_path / "elsewhere" / f"{this_build().file_name}{suffix}")
    assert said(start(watched, PIXFOLD_LIBRARIES=str(tmp_path / "elsewhere"))) == "12.0" and not library.exists()
    edited = watched.replace("offset(3)", "offset(1)")
    assert said(start(edited, PIXFOLD_LIBRARIES=str(tmp_path / "elsewhere"))) == "10.0"


def test_a_file_fits_its_seal_only_if_both_are_whole(tmp_path):
    cache.save(path := tmp_path / "a.so", b"machine code", {"name": "0123"})
    assert cache.kernels_in(path) == {"name": "0123"}
    for one in path, tmp_path / "a.so.seal":
        whole = one.read_bytes()
        flipped = [whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in range(len(whole))]
        for damaged in [*flipped, b"", whole[:-1], whole + b"\0"]:
            one.write_bytes(damaged)
            assert cache.kernels_in(path) == {}
        one.write_bytes(whole)


def test_bounds_can_be_checked(start):
    beyond = SOURCE.replace("16.0), 0)", "16.0), 1)")
    checked = start(beyond, PIXFOLD_BOUNDSCHECK="1", PIXFOLD_CACHE=str(cache.cache_folder()))
    assert said(checked) == "IndexError: index is out of bounds"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("* FACTOR", "* math.exp(values[0])", "undefined symbol: exp"),
        ("index: int) -> float", "index: int) -> int", "not what its annotation says"),
        ("Float64s, index: int) -> float:", "ReadOnly[Float64s], index: int) -> float:\n    values[0] = 1", "readonly"),
        ('if __name__ == "__main__"', "if True", "none may call one as it is imported"),
    ],
)
def test_the_compiler_refuses_what_would_go_wrong_later(start, old, new, message):
    assert message in start(SOURCE.replace(old, new)).communicate()[0]


def test_a_cache_that_cannot_be_written_or_an_unknown_target_is_one_line(tmp_path):
    (tmp_path / "file").touch()
    for name, value in ("PIXFOLD_CACHE", str(tmp_path / "file" / "cache")), ("PIXFOLD_TARGET", "avx9"):
        command = [sys.executable, "-m", "pixfold", "compile", "-l", "turbo"]
        ran = subprocess.run(command, env=os.environ | {name: value}, capture_output=True, text=True)
        assert ran.returncode == 1 and name in ran.stderr and ran.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("old", "new", "stale"),
    [
        ("0.3125", "0.25", ["scaled"]),
        ("np.arange(4)", "np.arange(1, 5)", ["scaled"]),
        ("floats(4)", "floats(5)", ["scaled"]),
        ("import inline, kernel", "import routine as inline, kernel", ["scaled"]),
        ("np.int32", "np.int64", ["counted"]),
        ("state.count", "state.count + 1", ["counted"]),
        ("4), 1", "4), 2", []),
        ("offset(3)", "offset(3)  # Because.", []),
        ("@inline", "def other(): pass\n\n@inline", []),
    ],
)
def test_an_edit_makes_stale_only_the_kernels_that_reach_it(tmp_path, old, new, stale):
    def read(name, text):
        (tmp_path / name).write_text(text)
        module = runpy.run_path(str(tmp_path / name))
        return {name: fingerprints.fingerprint(module[name].__wrapped__) for name in ("scaled", "counted")}

    before, after = read("before.py", SOURCE), read("after.py", SOURCE.replace(old, new))
    assert old in SOURCE and [name for name in before if before[name] != after[name]] == stale


def test_an_intrinsics_fingerprint_follows_every_form_of_import(tmp_path, monkeypatch):
    texts = {"top": "from pixfold import (\n    a,\n)\nimport pixfold.b\n", "a": "if 1:\n    from pixfold.c import X\n"}

    def digest(**changed):
        (package := tmp_path / str(len(list(tmp_path.iterdir()))) / "pixfold").mkdir(parents=True)
        monkeypatch.setattr(fingerprints, "_PACKAGE_PARENT", package.parent)
        for name, text in (texts | dict.fromkeys("bcd", "X = 1\n") | changed).items():
            (package / f"{name}.py").write_text(text)
        return fingerprints._with_imports(package / "top.py")

    assert len({digest(), digest(b="X = 2\n"), digest(c="X = 3\n")}) == 3
    assert digest() == digest(d="X = 2\n") == digest(c='"""Why."""\n\nX = 1  # Because.\n')


FOR_THE_GPU = "pixfold.codecs.tables.gpu_codec", "pixfold.codecs.tables.gpu_warp"  # They use the extra `cuda`.


def test_the_build_finds_every_kernel_and_only_the_compiler_imports_numba():
    found = {name: checkout.kernels_of(importlib.import_module(name)) for name in checkout.kernel_modules()}
    for path in PACKAGE.rglob("*.py"):
        name, nodes = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts), ast.parse(path.read_bytes())
        functions = [node for node in ast.walk(nodes) if isinstance(node, ast.FunctionDef)]
        marked = {one.name for one in functions for mark in one.decorator_list if ast.unparse(mark).endswith("kernel")}
        assert marked == {function.__name__ for function in found.get(name, ())} - {"bridge"}
        imports = " ".join(ast.unparse(one) for one in ast.walk(nodes) if isinstance(one, ast.Import | ast.ImportFrom))
        if ("numba" in imports or "llvmlite" in imports) and name not in FOR_THE_GPU:
            assert name.startswith(("pixfold.kernels.compiler.", "pixfold.kernels.intrinsics"))


def test_the_fingerprint_leaves_out_no_code():
    def without_docstrings(text):
        tree = ast.parse(text)
        for node in ast.walk(tree):
            if isinstance(getattr(node, "body", None), list):
                prose = ast.Constant, ast.Pass
                node.body = [line for line in node.body if not isinstance(getattr(line, "value", line), prose)]
        return ast.dump(tree)

    for path in PACKAGE.rglob("*.py"):
        # `pass` keeps a body that was only a docstring from becoming a syntax error.
        filled = fingerprints._PROSE.sub(
            lambda found: found[0].partition(b'"""')[0] + b"pass" if found[0].lstrip().startswith(b'"') else b"",
            path.read_bytes(),
        )
        assert without_docstrings(filled) == without_docstrings(path.read_bytes()), path
