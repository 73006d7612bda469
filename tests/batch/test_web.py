"""Inputs on a web server."""

import functools
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import pixfold
from benchmarks.archive.trees import listing


class Handler(SimpleHTTPRequestHandler):
    """Like its parent it ignores ranges."""

    def send_head(self):
        return self.send_error(int(self.path[1:4])) if self.path[1:4].isdigit() else super().send_head()

    def log_message(self, *_):
        pass


@pytest.fixture
def site(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_folder_is_listed_and_restored_under_its_true_names(cli, site):
    originals = {"a b#1%.txt": b"first" * 2000, "deep/é.txt": b"second"}
    for name, data in originals.items():
        Path("archive", name).parent.mkdir(exist_ok=True)
        Path("archive", f"{name}.pxf").write_bytes(pixfold.compress(data, codec="plain"))
    for number, end in enumerate(("", "/")):
        assert cli(f"decompress {site}/archive{end} -o out{number}").status == 0
        assert {name: Path(f"out{number}", name).read_bytes() for name in listing(Path(f"out{number}"))} == originals


@pytest.mark.parametrize(("status", "said"), [(403, "answers 403"), (503, "answers 503"), (404, "no such file")])
def test_a_servers_refusal_is_one_true_line(cli, site, status, said):
    ran = cli(f"verify {site}/{status}.pxf")
    assert ran.status == 1 and said in ran.said and ran.said.count("\n") == 1
