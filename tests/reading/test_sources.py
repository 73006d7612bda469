"""Files, stores and web servers that change or fail."""

import contextlib
import errno
import functools
import http.server
import os
import socket
import threading
from pathlib import Path

import fsspec
import numpy as np
import pytest
from s3fs import S3FileSystem

import pixfold
from fuzz.forge import open_array
from pixfold.container.reader import Reader
from pixfold.system.sources import opened
from tests.batch.test_object_stores import bucket, client  # noqa: F401
from tests.reading.originals import ct

NOISE = np.random.default_rng(0).integers(0, 256, (6, 100, 100), np.uint8)
SLICES = {"codec": "plain", "chunks": (1, -1, -1), "verify": False}


class Handler(http.server.SimpleHTTPRequestHandler):
    """It ignores ranges. A name that starts with a status gets that."""

    def send_head(self):
        if (status := self.path[1:4]).isdigit():
            return self.send_error(int(status))
        return super().send_head()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(folder, handler=Handler):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(handler, directory=folder)) as server:
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_file_that_shrinks_is_an_error_and_one_that_is_replaced_is_read_to_its_end(tmp_path):
    (path := tmp_path / "a.pxf").write_bytes(pixfold.encode(NOISE, **SLICES))
    with pytest.raises(pixfold.FileAccessError, match=r"a\.pxf: it has changed"), opened(path) as source:
        reader = Reader(source)
        os.truncate(path, 20_000)
        reader.array()
    if os.name == "posix":
        path.write_bytes(pixfold.encode(NOISE, **SLICES))
        with opened(path) as source:
            reader = Reader(source)
            (tmp_path / "b").write_bytes(pixfold.encode(~NOISE, **SLICES))
            (tmp_path / "b").replace(path)
            assert np.array_equal(reader.array(), NOISE)


@pytest.mark.parametrize("first_version", [False, True])
def test_a_long_header_does_not_hide_a_replacement(first_version, tmp_path):
    def write(last):
        array = np.concatenate([np.broadcast_to(NOISE[0, :8, :8], (2500, 8, 8)), last[:2, :8, :8]])
        (tmp_path / "a.pxf").write_bytes(open_array(array, codec="plain", chunks=(1, 8, 8)).sealed(first_version))

    write(NOISE[1:])
    lazy = pixfold.open(tmp_path / "a.pxf")
    assert np.array_equal(lazy[-2], NOISE[1, :8, :8])
    write(NOISE[3:])
    with pytest.raises(pixfold.FileAccessError, match="has changed"):
        lazy[-1]


@pytest.mark.parametrize(
    ("status", "said", "number"),
    [(503, "503 Service Unavailable", None), (403, "403 Forbidden", errno.EACCES), (404, "404", errno.ENOENT)],
)
def test_a_web_servers_failure_is_one_true_line(status, said, number, tmp_path):
    with serving(tmp_path) as url:
        for read in pixfold.decode, pixfold.open, pixfold.info:
            with pytest.raises(pixfold.FileAccessError, match=f"^{url}/{status}.pxf: the server answers {said}") as got:
                read(f"{url}/{status}.pxf")
            assert got.value.errno == number and "\n" not in str(got.value)
        with pytest.raises(OSError, match="No such file" if status == 404 else said):
            fsspec.open(f"pixfold::{url}/{status}").open()


def test_a_server_that_is_down_is_not_called_a_missing_file():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(pixfold.FileAccessError, match=r"(?i)connect") as raised:
            pixfold.decode(f"http://127.0.0.1:{unused.getsockname()[1]}/a.pxf")
    assert raised.value.errno != errno.ENOENT


def test_a_web_server_that_ignores_ranges_gives_folders_and_large_files(tmp_path):
    large = np.resize(np.random.default_rng(0).integers(0, 256, 6_000_000, np.uint8), (3, 2000, 1000))
    (tmp_path / "d/inner").mkdir(parents=True)
    (tmp_path / "d/a.pxf").write_bytes(pixfold.encode(large, **SLICES))
    (tmp_path / "d/b.txt").write_bytes(large.tobytes())
    with serving(tmp_path) as url:
        assert np.array_equal(pixfold.decode(f"{url}/d/a.pxf"), large)
        assert np.array_equal(pixfold.open(f"{url}/d/a.pxf")[2], large[2])
        system, path = fsspec.url_to_fs(f"pixfold::{url}/d/")
        listed = {item["name"].removeprefix(url): (item["type"], item["size"] or 0) for item in system.ls(path)}
        assert listed == {"/d/a": ("file", 6_000_128), "/d/b.txt": ("file", 6_000_000), "/d/inner": ("directory", 0)}
        assert system.isdir(url) and np.array_equal(np.load(system.open(f"{url}/d/a")), large)
        assert system.cat_file(f"{url}/d/b.txt", 5_900_000) == large.tobytes()[5_900_000:]


def test_a_web_servers_page_for_missing_names_is_not_taken_for_the_original(packed, tmp_path):
    class CatchAll(Handler):
        def translate_path(self, path):
            return found if Path(found := super().translate_path(path)).exists() else str(tmp_path / "page.html")

    (tmp_path / "page.html").write_text("<p>Welcome</p>")
    packed(ct(), "ct.dcm")
    with serving(tmp_path, CatchAll) as url, fsspec.open(f"pixfold::{url}/ct.dcm") as file:
        assert file.read() == ct()


def test_a_store_is_seen_as_it_is_now(bucket):  # noqa: F811
    bucket.put("d/a.pxf", pixfold.encode(NOISE[:4], **SLICES))
    system, path = fsspec.url_to_fs(f"pixfold::{bucket.url}/d")
    assert len(system.ls(path)) == 1 and np.array_equal(np.load(system.open(f"{path}/a")), NOISE[:4])
    for key in "d/a.pxf", "d/b.pxf":
        bucket.put(key, pixfold.encode(~NOISE, **SLICES))
    assert np.array_equal(pixfold.open(f"{bucket.url}/d/a.pxf")[5], ~NOISE[5])
    assert [np.array_equal(np.load(system.open(name)), ~NOISE) for name in system.ls(path, detail=False)] == [True] * 2
    with pytest.raises(pixfold.FileAccessError, match=r"c\.pxf: no such file"):
        pixfold.decode(f"{bucket.url}/d/c.pxf")


def test_many_tiles_of_a_store_are_fetched_at_once(bucket, monkeypatch):  # noqa: F811
    bucket.put("a.pxf", pixfold.encode(NOISE, codec="plain", chunks=(1, 10, 100)))
    ranges, cat_file = [], S3FileSystem._cat_file

    async def noting(*given, **span):
        ranges.append(span)
        return await cat_file(*given, **span)

    monkeypatch.setattr(S3FileSystem, "_cat_file", noting)
    S3FileSystem.clear_instance_cache()
    assert np.array_equal(pixfold.decode(f"{bucket.url}/a.pxf"), NOISE) and 1 <= len(ranges) <= 4


def test_an_open_file_of_a_store_keeps_its_version(bucket):  # noqa: F811
    bucket.client.put_bucket_versioning(Bucket=bucket.name, VersioningConfiguration={"Status": "Enabled"})
    bucket.put("a.pxf", pixfold.encode(NOISE, **SLICES))
    version = bucket.get("a.pxf")["VersionId"]
    bucket.put("a.pxf", pixfold.encode(~NOISE, **SLICES))
    with S3FileSystem(version_aware=True).open(f"{bucket.name}/a.pxf", version_id=version) as file:
        assert np.array_equal(pixfold.open(file)[3], NOISE[3])


def test_the_right_to_get_an_object_is_enough(bucket, monkeypatch):  # noqa: F811
    """Without the right to list a bucket, S3 answers for a missing key with 403."""
    bucket.put("ct.dcm.pxf", pixfold.compress(ct(), codec="plain"))
    call = S3FileSystem._call_s3

    async def denying(self, method, *given, **named):
        if named.get("Key") != "ct.dcm.pxf":
            raise PermissionError("Forbidden")
        return await call(self, method, *given, **named)

    monkeypatch.setattr(S3FileSystem, "_call_s3", denying)
    S3FileSystem.clear_instance_cache()
    with fsspec.open(f"pixfold::{bucket.url}/ct.dcm") as file:
        assert file.read() == ct()
    with pytest.raises(pixfold.FileAccessError, match="forbidden"):
        fsspec.open(f"pixfold::{bucket.url}/other").open()
