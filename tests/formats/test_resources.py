"""Memory, maps, temporary files and locks."""

import errno
import gc
import io
import mmap
import multiprocessing
import os
import tempfile
import threading
import warnings
import weakref

import numpy as np
import pytest
from PIL import Image

import pixfold
from fuzz.forge import open_file
from pixfold.codecs import choice
from pixfold.container.reader import Reader
from pixfold.formats.third_party import parsing_with
from pixfold.onnx import store
from pixfold.system import scratch
from tests.formats.checks import noise, round_trip
from tests.formats.makers import fits_unit, pillow, tiff
from tests.formats.specimens import specimens

SPECIMENS = specimens()
PAGES = [noise(page, (30 + page, 32), below=4) for page in range(40)]
BUDGET = 8000


def animation(kind):
    """Each frame changes a rectangle of another size."""
    frames = [np.zeros((80, 32), np.uint8)]
    for page in PAGES:
        frames.append(frames[-1].copy())
        frames[-1][: len(page)] += page + 1
    images, file = [Image.fromarray(frame) for frame in frames], io.BytesIO()
    images[0].save(file, kind, save_all=True, append_images=images[1:])
    return file.getvalue()


MANY_PICTURES = {
    "tiled tiff": lambda: tiff(*PAGES, tile=(16, 16)),
    "jpeg tiff": lambda: tiff(*(noise(0, (16, 16 * page)) for page in range(1, 12)), compression="jpeg"),
    "jpeg": lambda: b"".join(pillow(noise(0, page.shape), "JPEG") for page in PAGES),
    "apng": lambda: animation("PNG"),
    "gif": lambda: animation("GIF"),
    "fits": lambda: b"".join(fits_unit(page.astype("i2"), page is PAGES[0], BZERO=32768) for page in PAGES),
    "pbm": lambda: b"".join(b"P4 32 %d\n" % len(page) + np.packbits(page).tobytes() for page in PAGES),
}


def in_child(work):
    """The exit status of a forked process, which is killed if it hangs."""
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(60)
    child.kill()
    return child.exitcode


@pytest.mark.parametrize("name", MANY_PICTURES)
def test_a_files_pictures_share_one_budget_and_few_temporary_files(name, monkeypatch):
    data = MANY_PICTURES[name]()
    blob = open_file(data, codec="plain").sealed()
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", BUDGET)
    for parts in round_trip(data).parts, Reader(blob).decoded_parts():
        arrays = [part.array if hasattr(part, "array") else part.components[0].blocks for part in parts]
        assert max(array.nbytes for array in arrays) < BUDGET < sum(array.nbytes for array in arrays) / 3
        assert sum(array.nbytes for array in arrays if scratch._map_behind(array) is None) <= BUDGET
    assert pixfold.decompress(blob) == data


def test_thousands_of_pictures_need_few_descriptors(monkeypatch):
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", BUDGET)
    with scratch.Budget().charged():
        arrays = [scratch.scratch_array((99,), np.uint16) for _ in range(5000)]
    for number, array in enumerate(arrays):
        array += number
    assert [(array[0], array[-1]) for array in arrays] == [(number, number) for number in range(5000)]
    assert len({id(scratch._map_behind(array)) for array in arrays}) < 100


@pytest.mark.parametrize(
    "read",
    [
        pixfold.decode,
        lambda blob: pixfold.decode(blob, region=np.s_[::-1, 1:]),
        lambda blob: pixfold.decode_pictures(blob)[0].read(),
        lambda blob: pixfold.decode_pictures(blob)[0].parts[0].array,
    ],
)
@pytest.mark.parametrize("name", ["npy", "gif"])
def test_a_forked_childs_edits_to_a_large_decoded_array_are_its_own(read, name, monkeypatch):
    blob = open_file(SPECIMENS[name], codec="plain").sealed()
    expected = read(blob)
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 10)
    array = read(blob)
    assert in_child(lambda: array.fill(77)) == 0
    assert array.tobytes() == expected.tobytes()
    array.fill(5)
    scratch.release_pages(array)
    assert (array == 5).all()


@pytest.mark.parametrize(
    "hold",
    [
        lambda: parsing_with("tifffile"),
        lambda: choice._loading,
        lambda: store._lock,
        lambda: store.shipped_model("laplace-mlp")._lock,
    ],
)
def test_a_child_forked_while_another_thread_holds_a_lock_works(hold):
    held, forking, filters = threading.Event(), threading.Event(), list(warnings.filters)

    def holder():
        with hold():
            held.set()
            forking.wait(0.3)  # A fork may wait for the lock, so it must come free unasked.

    def work():
        with hold():
            pixfold.compress(tiff(PAGES[0]), codec="plain")
        assert warnings.filters == filters

    (thread := threading.Thread(target=holder)).start()
    held.wait()
    assert in_child(work) == 0
    forking.set()
    thread.join()


def test_a_full_temporary_folder_is_named(monkeypatch, tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "a.pxf").write_bytes(pixfold.encode(PAGES[0].ravel(), codec="plain", chunks=(100,)))
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 10)
    monkeypatch.setattr(os, "posix_fallocate", full, raising=False)
    with pytest.raises(pixfold.FileAccessError, match=r"no space left on device; set TMPDIR") as caught:
        pixfold.decompress_file(tmp_path / "a.pxf", tmp_path / "a.npy")
    assert str(caught.value).startswith(f"{tempfile.gettempdir()}: ") and caught.value.errno == errno.ENOSPC


@pytest.mark.parametrize("cut", [None, -40, 150])
@pytest.mark.parametrize("name", [*SPECIMENS, "jpeg"])
def test_no_reference_cycle_keeps_a_source_mapped(name, cut, tmp_path):
    """Windows cannot remove a file that is mapped."""
    (tmp_path / "a").write_bytes(data := (SPECIMENS.get(name) or pillow(PAGES[0], "JPEG"))[:cut])
    pixfold.compress(data, codec="plain")  # Compiling leaves cycles of its own.
    with (tmp_path / "a").open("rb") as file:
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    gc.disable()
    try:
        pixfold.compress(memoryview(mapped), codec="plain")
        alive = weakref.ref(mapped)
        del mapped
        assert alive() is None
    finally:
        gc.enable()
