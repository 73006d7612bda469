import dataclasses
import errno
import hashlib
import io
import multiprocessing
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fsspec
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image
from s3fs import S3FileSystem

import pixfold
from fuzz.forge import open_packed
from tests.batch.test_object_stores import bucket, client  # noqa: F401
from tests.reading.originals import BRAIN, SLICE, STACK, ct, photo


@pytest.fixture
def system():
    return fsspec.filesystem("pixfold", skip_instance_cache=True)


def test_names_sizes_times_and_bytes_are_the_originals(system, folders):
    originals = sorted((folders / "originals").iterdir())
    listing = system.ls(folders / "archive")
    assert [Path(item["name"]).name for item in listing] == [path.name for path in originals]
    for item, path in zip(listing, originals, strict=True):
        assert item == system.info(f"pixfold://{item['name']}")
        assert (item["size"], item["mtime"]) == (path.stat().st_size, path.stat().st_mtime)
        assert item["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
        assert system.modified(item["name"]).year == 2017
        assert system.cat(item["name"]) == path.read_bytes()
        assert system.cat_file(item["name"], -500, -20) == path.read_bytes()[-500:-20]


def test_libraries_read_through_it(folders):
    def opened(name):
        return fsspec.open(f"pixfold://{folders}/archive/{name}")

    with opened("ct.dcm") as file:
        assert np.array_equal(pydicom.dcmread(file).pixel_array, SLICE)
    with opened("stack.tif") as file:
        assert np.array_equal(tifffile.imread(file), STACK)
    with opened("brain.nii") as file:
        assert np.array_equal(nibabel.Nifti1Image.from_stream(file).get_fdata(), BRAIN)
    with pickle.loads(pickle.dumps(opened("photo.jpg"))) as file:
        assert Image.open(file).tobytes() == Image.open(io.BytesIO(photo())).tobytes()


def test_a_tree_with_other_files_clashes_and_damage(system, packed, tmp_path, monkeypatch):
    (tmp_path / "d").mkdir()
    for name, content in {"d/both": b"packed", "d/twice.pxf": b"inner", "d/empty": b"", "d": b"clash"}.items():
        packed(content, name)
    packed(STACK, "array")
    for name in ("d/both", "d/notes.txt", "d/bad.pxf", "d/.pixfold-0123456789abcdef.partial"):
        (tmp_path / name).write_text("as it is")
    monkeypatch.chdir(tmp_path)
    shown = [Path(path).relative_to(tmp_path).as_posix() for path in system.find(".")]
    assert shown == ["array", "d.pxf", "d/bad", "d/both", "d/empty", "d/notes.txt", "d/twice.pxf"]
    assert all(map(system.isfile, shown)) and not system.exists("d/both.pxf") and not system.exists("d/twice.pxf.pxf")
    assert [system.cat(name) for name in shown[3:]] == [b"as it is", b"", b"as it is", b"inner"]
    assert [Path(path).name for path in system.glob("d/b*")] == ["bad", "both"]
    assert np.array_equal(np.load(system.open("array")), STACK) and system.size("array") == 128 + STACK.nbytes
    assert fsspec.open("pixfold://d/twice.pxf", "rt").open().read() == "inner"
    assert "not a pixfold file" in system.info("d/bad")["error"]
    with pytest.raises(pixfold.DamagedFileError, match=r"bad\.pxf: not a pixfold file"):
        system.open("d/bad")
    with pytest.raises(FileNotFoundError):
        system.open("d/missing")


def test_nothing_can_be_changed(system, folders, tmp_path):
    root = shutil.copytree(folders / "archive", tmp_path / "archive")
    path, other = f"{root}/ct.dcm", f"{root}/new"
    calls = [("open", path, "wb"), ("open", path, "ab"), ("rm", path), ("mv", path, other), ("copy", path, other)]
    for name, *arguments in [
        *calls,
        ("mkdir", other),
        ("touch", other),
        ("pipe", other, b""),
        ("put", __file__, other),
    ]:
        with pytest.raises(OSError) as raised:
            getattr(system, name)(*arguments)
        assert raised.value.errno == errno.EROFS
    system.get(f"{root}/", f"{tmp_path}/out/", recursive=True)
    assert (tmp_path / "out/ct.dcm").read_bytes() == ct() and len(list(root.iterdir())) == 4


def test_readers_of_one_file_share_one_restore_until_it_is_replaced(system, packed, decoded):
    data = b"P5 1500 1000 255\n" + bytes(range(250)) * 6000
    path = packed(data)
    decoded.clear()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(system.cat_file, [path] * 8)) == [data] * 8
    assert len(decoded) == 1
    assert system.cat_file(packed(b"another")) == b"another"


def test_an_object_store_gives_only_the_ranges_that_are_needed(bucket, monkeypatch):  # noqa: F811
    noise = np.random.default_rng(0).integers(0, 256, (16, 100, 100), np.uint8)
    scan = ct().replace(SLICE.tobytes(), (noise.tobytes()[: SLICE.nbytes - 9000] + bytes(9000)))
    bucket.put("d/noise.pxf", pixfold.encode(noise, codec="plain", chunks=(1, 100, 100)))
    bucket.put("d/ct.dcm.pxf", pixfold.compress(scan, codec="plain"))
    fetched, cat_file = [], S3FileSystem._cat_file

    async def counting(self, *arguments, **options):
        fetched.append(len(data := await cat_file(self, *arguments, **options)))
        return data

    monkeypatch.setattr(S3FileSystem, "_cat_file", counting)
    S3FileSystem.clear_instance_cache()
    lazy = pixfold.open(f"{bucket.url}/d/noise.pxf")
    assert np.array_equal(lazy[9], noise[9]) and 10_000 < sum(fetched) < 16_000
    assert b"client-secret" not in pickle.dumps(lazy)
    child = multiprocessing.get_context("fork").Process(target=lambda: np.testing.assert_equal(lazy[3], noise[3]))
    child.start()
    child.join(60)
    assert child.exitcode == 0
    fetched.clear()
    with fsspec.open(f"pixfold::{bucket.url}/d/ct.dcm") as file:
        assert pydicom.dcmread(file, stop_before_pixels=True).Modality == "CT" and sum(fetched) <= 4096
        file.seek(0)
        assert file.read() == scan
    system, path = fsspec.url_to_fs(f"pixfold::{bucket.url}/d")
    assert system.du(path, total=False) == {f"{path}/ct.dcm": len(scan), f"{path}/noise": 128 + noise.nbytes}


def test_a_file_that_is_repaired_or_recompressed_meanwhile_is_read_and_another_is_not(system, packed):
    stored = Path(f"{packed(ct())}.pxf")
    good, path = stored.read_bytes(), stored.with_suffix("")
    stored.write_bytes(good[:99] + bytes([good[99] ^ 1]) + good[100:])
    with pytest.raises(pixfold.DamagedFileError):
        system.cat_file(path)
    stored.write_bytes(good)
    assert system.cat_file(path) == ct()

    data, other = (b"P5 200 100 255\n" + np.random.default_rng(seed).bytes(10_000) * 2 for seed in (0, 1))
    file = system.open(packed(data))
    packed(data, parity=5)
    assert file.read() == data
    file = system.open(packed(other))
    packed(data)
    with pytest.raises(pixfold.FileAccessError, match="has changed"):
        file.read()


def test_fsspecs_caches_go_on_top(folders, tmp_path):
    for cache in "blockcache", "filecache", "simplecache":
        settings = {cache: {"cache_storage": str(tmp_path / cache)}}
        for _ in range(2):
            with fsspec.open(f"{cache}::pixfold://{folders}/archive/ct.dcm", **settings) as file:
                assert file.read() == ct()


def test_no_sample_is_handed_out_if_the_hash_differs(system, packed):
    stored = Path(f"{packed(ct())}.pxf")
    file = open_packed(stored.read_bytes())
    stored.write_bytes(file._replace(header=dataclasses.replace(file.header, digest=bytes(32))).sealed())
    with pytest.raises(pixfold.DamagedFileError, match="SHA-256"):
        system.cat_file(stored.with_suffix(""), 5000, 5001)
