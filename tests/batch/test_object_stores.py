"""URLs, through s3fs and a real S3 server on loopback."""

import dataclasses
import gzip
import io
import json
import os
import pickle
import random
import uuid
from pathlib import Path

import boto3
import fsspec
import pytest
from distributed import LocalCluster
from fsspec.implementations.memory import MemoryFileSystem
from moto.s3.models import s3_backends
from moto.server import DomainDispatcherApplication, ThreadedMotoServer
from s3fs import S3FileSystem

import pixfold
from benchmarks.archive.trees import check_nothing_lost, listing
from pixfold.batch import claims, metadata, remote, removal
from pixfold.batch.addresses import place_at
from pixfold.batch.locations import Local, Pipe
from pixfold.system import files, xattrs
from pixfold.system.attributes import attributes_of

PLAIN = "compress --codec plain"
IMAGE = b"P5 16 16 255\n" + bytes(range(16)) * 16


@pytest.fixture(scope="module")
def client():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        settings = {"ENDPOINT_URL": endpoint, "ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy"}
        settings |= {"EC2_METADATA_DISABLED": "true", "DEFAULT_REGION": "us-east-1"}
        for name, value in (settings | {"CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}).items():
            patch.setenv(f"AWS_{name}", value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint, "key": "dummy", "secret": "client-secret"})
        yield boto3.client("s3", endpoint_url=endpoint)
    S3FileSystem.clear_instance_cache()
    server.stop()


class Bucket:
    def __init__(self, client):
        self.client, self.name = client, uuid.uuid4().hex
        self.url = f"s3://{self.name}"
        client.create_bucket(Bucket=self.name)

    def put(self, key, data=IMAGE, **attributes):
        self.client.put_object(Bucket=self.name, Key=key, Body=data, **attributes)

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)

    def keys(self):
        return {item["Key"] for item in self.client.list_objects_v2(Bucket=self.name).get("Contents", ())}

    def contents(self):
        return {key: self.get(key)["Body"].read() for key in self.keys()}


@pytest.fixture
def bucket(client):
    return Bucket(client)


def counts(ran, *names):
    return [json.loads(ran.data)["summary"][name] for name in names]


def test_a_folder_goes_and_comes_back_in_place(cli, bucket):
    originals = {"in/a.pgm": IMAGE, "in/deep/er/b.pgm": IMAGE + b"b", "in/empty": b"", "in/a.xmp": b"text", "in/": b""}
    for key, data in originals.items():
        bucket.put(key, data)
    assert counts(cli(f"{PLAIN} {bucket.url}/in -n --json"), "planned", "left", "failed") == [2, 2, 0]
    assert counts(cli(f"{PLAIN} {bucket.url}/in --rm --json"), "done", "left", "failed", "removed") == [2, 2, 0, 2]
    assert bucket.keys() == {"in/a.pgm.pxf", "in/deep/er/b.pgm.pxf", "in/empty", "in/a.xmp", "in/"}
    assert counts(cli(f"{PLAIN} {bucket.url} --rm --all --json"), "done", "failed") == [2, 0]
    assert counts(cli(f"verify {bucket.url}/in/ --json"), "done", "failed") == [4, 0]
    assert cli(f"decompress {bucket.url}/in --rm").status == 0 and bucket.contents() == originals


def test_a_listing_of_over_a_thousand_keys_is_read_to_its_end(cli, bucket):
    backend = s3_backends["123456789012"]["aws"]
    for number in range(1005):
        backend.put_object(bucket.name, f"in/{number:04}.pgm", IMAGE)
    ran = cli(f"{PLAIN} {bucket.url}/in -o out --include 100?.pgm --json")
    assert counts(ran, "done", "left") == [5, 1000] and listing(Path("out")) == {f"100{n}.pgm.pxf" for n in range(5)}


def test_odd_keys_are_done_or_reported(cli, bucket):
    done = ["scans [2020]/a*.pgm", "back\\slash", "c:d", "a b+%20&é#?.pgm", "both", "both/inside", "x::y"]
    reported = ["two//slashes", "dot/./x", "up/../../x", "both?versionId=1", "full/"]
    for key in done + reported:
        bucket.put(f"in/{key}", key.encode())
    ran = cli(f"{PLAIN} {bucket.url}/in -o {bucket.url}/out --all --rm --json")
    assert ran.status == 1 and counts(ran, "done", "failed") == [len(done), len(reported)]
    assert ran.said.count("cannot stand for this key") == len(reported)
    assert bucket.keys() == {f"out/{key}.pxf" for key in done} | {f"in/{key}" for key in reported}
    assert cli(f"decompress {bucket.url}/out -o back --exclude both.pxf").status == 0
    assert {Path("back", key).read_text() for key in listing(Path("back"))} == set(done) - {"both"}


def test_a_mistyped_bucket_is_not_created(cli, client, photo):
    ran = cli(f"{PLAIN} a.pgm -o s3://mistyped/archive/ --rm")
    assert ran.status == 2 and ran.said == "pixfold: s3://mistyped: no such bucket\n" and Path("a.pgm").exists()
    assert cli("verify s3://mistyped/archive").status == 1
    assert "mistyped" not in {found["Name"] for found in client.list_buckets()["Buckets"]}


def test_a_versioned_bucket_gets_one_version_and_nothing_else(cli, client, bucket):
    client.put_bucket_versioning(Bucket=bucket.name, VersioningConfiguration={"Status": "Enabled"})
    bucket.put("a.pgm")
    assert cli(f"{PLAIN} {bucket.url} --rm").status == 0
    history = client.list_object_versions(Bucket=bucket.name)
    assert [version["Key"] for version in history["Versions"]] == ["a.pgm", "a.pgm.pxf"]
    assert [marker["Key"] for marker in history["DeleteMarkers"]] == ["a.pgm"]


def test_attributes_survive_removal_and_restoring(cli, client, bucket):
    attributes = {"ServerSideEncryption": "aws:kms", "SSEKMSKeyId": "our-key", "StorageClass": "STANDARD_IA"}
    attributes |= {"ContentType": "image/x-portable-graymap", "CacheControl": "no-cache"}
    bucket.put("a.b.pgm", Tagging="owner=the%20lab", Metadata={"roll": "7"}, **attributes)
    for command, key in ((PLAIN, "a.b.pgm.pxf"), ("decompress", "a.b.pgm")):
        assert cli(f"{command} {bucket.url} --rm").status == 0 and bucket.keys() == {key}
        assert attributes.items() <= bucket.get(key).items() and bucket.get(key)["Metadata"]["roll"] == "7"
        assert client.get_object_tagging(Bucket=bucket.name, Key=key)["TagSet"] == [
            {"Key": "owner", "Value": "the lab"}
        ]
    assert cli(f"{PLAIN} {bucket.url}").status == cli(f"decompress {bucket.url} --to npy").status == 0
    assert bucket.get("a.b.npy")["ContentType"] != attributes["ContentType"]


def test_removal_does_not_weaken_encryption(cli, bucket, monkeypatch):
    bucket.put("a.pgm", ServerSideEncryption="aws:kms", SSEKMSKeyId="our-key")
    bucket.put("a.pgm.pxf", pixfold.compress(IMAGE, codec="plain"))
    with monkeypatch.context() as patch:
        patch.setitem(fsspec.config.conf["s3"], "s3_additional_kwargs", {"ServerSideEncryption": "AES256"})
        ran = cli(f"{PLAIN} {bucket.url} --rm")
    assert ran.status == 1 and "KMS" in ran.said and bucket.keys() == {"a.pgm", "a.pgm.pxf"}
    assert cli(f"{PLAIN} {bucket.url} --rm").status == 0 and bucket.get("a.pgm.pxf")["SSEKMSKeyId"] == "our-key"


def facts(path):
    return dataclasses.replace(attributes_of(Path(path)), uid=None)


@pytest.mark.parametrize("earlier", [False, True])
def test_a_files_attributes_and_its_folders_modes_come_back_from_a_store(cli, bucket, earlier):
    Path("in/private").mkdir(0o700, parents=True)
    (source := Path("in/private/a.pgm")).write_bytes(IMAGE)
    if earlier:
        cli(f"{PLAIN} in -o {bucket.url}/p")
    source.chmod(0o600)
    xattrs.put(source, "user.two  spaces é", b"\0\xff")
    os.utime(source, ns=(0, 10**18 + 123))
    before = facts(source)
    assert cli(f"{PLAIN} in -o {bucket.url}/p --rm").status == 0 and not source.exists()
    assert cli(f"recompress {bucket.url}/p --parity 3").status == 0
    pixfold.decompress_file(f"{bucket.url}/p/private/a.pgm.pxf", "by-python")
    assert cli(f"decompress {bucket.url}/p -o back --rm").status == 0 and not bucket.keys()
    assert facts("back/private/a.pgm") == facts("by-python") == before and facts("back/private").mode == 0o700


def test_a_rerun_closes_an_object_whose_source_has_become_private(cli, bucket, photo):
    for mode in (0o644, 0o600):
        Path("a.pgm").chmod(mode)
        assert cli(f"{PLAIN} a.pgm -o {bucket.url}/").status == 0
    assert cli(f"decompress {bucket.url}/a.pgm.pxf -o back").status == 0 and facts("back").mode == 0o600


def test_a_source_stays_if_its_attributes_do_not_fit_in_metadata(cli, bucket, photo):
    xattrs.put(Path("a.pgm"), "user.long", bytes(2000))
    ran = cli(f"{PLAIN} a.pgm -o {bucket.url}/ --rm")
    assert ran.status == 1 and "does not have its attribute user.long" in ran.said and Path("a.pgm").exists()
    assert len(bucket.get("a.pgm.pxf")["Metadata"][metadata.KEY]) < 2000


@pytest.mark.parametrize(
    ("given", "lost"),
    [({"Tagging": "a=b"}, "tag a"), ({"Metadata": {"roll": "7"}}, "metadata roll"), ({"ACL": "public-read"}, "ACL")],
)
def test_an_object_stays_if_a_disk_cannot_take_what_is_attached_to_it(cli, bucket, given, lost):
    bucket.put("a.pgm", **given)
    ran = cli(f"{PLAIN} {bucket.url} -o out --rm")
    assert ran.status == 1 and f"does not have its {lost}, so" in ran.said and bucket.keys() == {"a.pgm"}
    assert Path("out/a.pgm.pxf").stat().st_mtime == bucket.get("a.pgm")["LastModified"].timestamp()
    assert cli(f"{PLAIN} {bucket.url} -o out --rm --drop-attributes").status == 0 and not bucket.keys()


@pytest.mark.parametrize(
    ("text", "mode"),
    [
        ('{"mode":2541,"extended":{"security.capability":""},"folder_modes":[]}', 0o755),
        ('{"mode":"all","extended":{},"folder_modes":[]}', 0o600),
        ('{"mtime_ns":1e99,"extended":{},"folder_modes":[]}', 0o600),
        ("[]", 0o600),
        ("{", 0o600),
    ],
)
def test_a_strangers_metadata_grants_nothing(cli, bucket, text, mode):
    bucket.put("a.pxf", pixfold.compress(IMAGE, codec="plain"), Metadata={metadata.KEY: text})
    assert cli(f"decompress {bucket.url} -o .").status == 0 and (facts("a").mode, facts("a").extended) == (mode, {})


def test_a_content_encoding_is_not_put_on_the_output_but_comes_back(cli, bucket):
    bucket.put("a.pgm.gz", gzip.compress(IMAGE), ContentEncoding="gzip")
    assert cli(f"{PLAIN} {bucket.url}/a.pgm.gz --rm").status == 0
    assert "gzip" not in bucket.get("a.pgm.gz.pxf").get("ContentEncoding", "")
    assert cli(f"decompress {bucket.url} --rm").status == 0 and "gzip" in bucket.get("a.pgm.gz")["ContentEncoding"]


def refusal(start, status, code):
    start(status, [("Content-Type", "application/xml")])
    return [f"<Error><Code>{code}</Code><Message>refused</Message></Error>".encode()]


@pytest.fixture
def answer(monkeypatch):
    """Lets a function answer in the server's place. Where it returns None, the server answers."""
    real = DomainDispatcherApplication.__call__
    return lambda first: monkeypatch.setattr(
        DomainDispatcherApplication, "__call__", lambda server, *given: first(*given) or real(server, *given)
    )


def test_a_store_without_tags_or_acls_works(cli, bucket, answer):
    def as_r2(request, start):
        return request["QUERY_STRING"].startswith(("tagging", "acl")) and refusal(start, "501 No", "NotImplemented")

    bucket.put("a.pgm")
    answer(as_r2)
    assert cli(f"{PLAIN} {bucket.url} --rm").status == 0 and bucket.keys() == {"a.pgm.pxf"}


@pytest.mark.parametrize(("denied", "lost"), [("HTTP_X_AMZ_TAGGING", "tag a"), ("tagging", "s3:GetObjectTagging")])
def test_without_rights_to_tags_the_output_is_written_and_the_source_stays(cli, bucket, answer, denied, lost):
    def deny(request, start):
        if denied in request or request["QUERY_STRING"].startswith(denied):
            return refusal(start, "403 Forbidden", "AccessDenied")

    bucket.put("a.pgm", Tagging="a=b")
    answer(deny)
    assert cli(f"{PLAIN} {bucket.url}").status == 0
    ran = cli(f"{PLAIN} {bucket.url} --rm")
    assert ran.status == 1 and lost in ran.said and bucket.keys() == {"a.pgm", "a.pgm.pxf"}


def test_a_listing_that_starts_with_an_empty_page_is_read_on(cli, bucket, answer):
    def empty_page(request, start):
        query = request["QUERY_STRING"]
        request["QUERY_STRING"] = "&".join(item for item in query.split("&") if item != "continuation-token=on")
        if "list-type=2" in query and "continuation-token" not in query:
            start("200 OK", [("Content-Type", "application/xml")])
            more = b"<IsTruncated>true</IsTruncated><NextContinuationToken>on</NextContinuationToken>"
            return [b"<ListBucketResult><KeyCount>0</KeyCount>%s</ListBucketResult>" % more]

    bucket.put("d/a.pxf", pixfold.compress(IMAGE, codec="plain"))
    answer(empty_page)
    assert counts(cli(f"verify {bucket.url}/d --json"), "done", "failed") == [1, 0]


def test_a_manifest_in_a_store_takes_a_part_of_its_archive(cli, bucket):
    listed = f"--manifest {bucket.url}/list"
    for folder, data in (("in", IMAGE), ("in/2025", IMAGE + b"other")):
        bucket.put(f"{folder}/a.pgm", data)
        assert cli(f"{PLAIN} {bucket.url}/{folder} --rm {listed}").status == 0
    assert counts(cli(f"verify {bucket.url}/in {listed} --json"), "done", "failed") == [2, 0]


def test_two_writers_of_one_name_do_not_both_succeed_where_the_store_would_let_them(cli, photo, monkeypatch, tmp_path):
    Path("b.pgm").write_bytes(IMAGE)
    url, real = f"memory://{tmp_path.name}/out", remote.Remote._upload
    waiting, ran = [f"{PLAIN} b.pgm -o {url} --rm --drop-attributes"], []
    monkeypatch.setattr(
        remote.Remote, "_upload", lambda *given: (waiting and ran.append(cli(waiting.pop())), real(*given))
    )
    assert cli(f"{PLAIN} a.pgm -o {url}").status == 0 and "another run" in ran[0].said and Path("b.pgm").exists()


def test_a_private_file_does_not_go_to_a_server_that_would_show_it_to_its_other_users(cli, photo, monkeypatch):
    class Server(MemoryFileSystem):
        protocol, cachable = ("sftp",), False

    monkeypatch.setattr(fsspec, "url_to_fs", lambda url: (Server(), url.removeprefix("sftp:/")))
    Path("a.pgm").chmod(0o640)
    line = f"{PLAIN} a.pgm -o sftp://{uuid.uuid4().hex}/"
    assert "would be open to users" in cli(line).said and cli(f"{line} --drop-attributes").status == 0


def test_a_large_upload_goes_in_parts(bucket, monkeypatch):
    monkeypatch.setattr(files, "IN_MEMORY_BYTES", 1 << 20)
    data = random.Random(0).randbytes(1 << 20) * 33
    with place_at(f"{bucket.url}/large").write(False, Pipe()) as file:
        file.write(data)
    stored = bucket.get("large")
    assert stored["ETag"].endswith('-3"') and stored["Body"].read() == data


def test_an_object_that_appears_meanwhile_is_not_replaced(bucket):
    with pytest.raises(pixfold.PixfoldError), place_at(f"{bucket.url}/a").write(False, Pipe()) as file:
        file.write(b"ours")
        bucket.put("a", b"theirs")
    assert bucket.contents() == {"a": b"theirs"}


@pytest.mark.parametrize("moment", ["keeping", "removing", "remove"])
@pytest.mark.parametrize("pair", ["s3 s3", "s3 disk", "disk s3", "memory memory"])
def test_opposite_removals_leave_one_form(cli, bucket, monkeypatch, pair, moment):
    roots = {"s3": bucket.url, "disk": str(Path().absolute()), "memory": f"memory://{bucket.name}"}
    original, packed = (f"{roots[kind]}/{name}" for kind, name in zip(pair.split(), ("a", "a.pxf"), strict=True))
    with place_at(original).write(False, Pipe()) as file:
        file.write(IMAGE)
    opposite = [f"decompress {packed} -o {original} --rm"]

    def meet_at(real):
        def step(place, *given):
            if opposite and str(place).endswith(("/a", "/a.pxf")):
                cli(opposite.pop())
            return real(place, *given)

        return step

    for kind in (Local, remote.Remote):
        monkeypatch.setattr(kind, moment, meet_at(getattr(kind, moment)))
    cli(f"{PLAIN} {original} -o {packed} --rm")
    assert not opposite and (place_at(original).state() or place_at(packed).state())


def test_a_killed_runs_claim_holds_until_it_lapses(cli, bucket, monkeypatch):
    bucket.put("a.pgm")
    bucket.put("a.pgm.pxf", pixfold.compress(IMAGE, codec="plain"))
    claim = place_at(f"{bucket.url}/a.pgm.pxf").keeping()
    claim.__enter__()
    assert counts(cli(f"{PLAIN} {bucket.url} --all --rm --json"), "removed", "left", "failed") == [1, 1, 0]
    assert "lapses after an hour" in cli(f"decompress {bucket.url} --rm").said
    monkeypatch.setattr(claims, "ABANDONED_AFTER", -60)
    assert cli(f"decompress {bucket.url} --rm").status == 0 and bucket.contents() == {"a.pgm": IMAGE}


def test_a_run_that_outlasts_its_claim_removes_nothing(cli, bucket, monkeypatch):
    bucket.put("a.pgm")
    monkeypatch.setattr(removal, "_LONGEST_REMOVAL", -1)
    assert "held up" in cli(f"{PLAIN} {bucket.url} --rm").said and bucket.keys() == {"a.pgm", "a.pgm.pxf"}


@pytest.mark.parametrize("wrapper", ["dir://in::{}", "simplecache::{}/in"])
def test_a_wrapper_takes_any_name_and_hides_no_change(cli, bucket, wrapper):
    bucket.put("in/scans [2020]/a.pgm")
    assert cli(f"{PLAIN} {wrapper.format(bucket.url)} --rm").status == 0
    assert bucket.keys() == {"in/scans [2020]/a.pgm.pxf"}
    bucket.put("in/scans [2020]/a.pgm.pxf", b"spoilt")
    assert cli(f"verify {wrapper.format(bucket.url)}").status == 1


def test_other_object_stores_are_written_once_and_whole(cli, photo, monkeypatch):
    published = []

    class Upload(fsspec.spec.AbstractBufferedFile):
        def _upload_chunk(self, final=False):
            if final:
                self.fs.labels[self.path] = self.kwargs.get("metadata")
                published.append(self.path)
                self.fs.store[self.path] = fsspec.implementations.memory.MemoryFile(data=self.buffer.getvalue())

    class Store(MemoryFileSystem):
        protocol, cachable = ("gcs",), False
        labels = {}  # noqa: RUF012

        def info(self, path, **options):
            return super().info(path) | {"metadata": self.labels.get(path)}

        def _open(self, path, mode="rb", **options):
            return (
                Upload(self, path, mode, metadata=options.get("metadata"))
                if mode == "wb"
                else super()._open(path, mode, **options)
            )

    class Unreadable(io.BytesIO):
        def read(self, size):
            return super().read(size) or 1 / 0

    monkeypatch.setattr(fsspec, "url_to_fs", lambda url: (Store(), url.removeprefix("gcs:/")))
    assert cli(f"{PLAIN} a.pgm --rm -o", "gcs://scans [2020]/").status == 0
    with pytest.raises(ZeroDivisionError):
        place_at("gcs://scans [2020]/half")._upload(Unreadable(b"half"), False, Pipe())
    assert [path for path in published if files.PARTIAL_PREFIX not in path] == ["/scans [2020]/a.pgm.pxf"]


def test_workers_use_their_own_secrets(cli, bucket, photos, monkeypatch):
    place = place_at(f"{bucket.url}/a").child("b")
    assert place.system.secret == "client-secret" and b"client-secret" not in pickle.dumps(place)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, cluster.get_client() as dask:
        on_cluster = f"--rm --scheduler {cluster.scheduler_address}"
        assert cli(f"{PLAIN} photos -o {bucket.url}/archive {on_cluster}").status == 0
        assert bucket.keys() == {f"archive/{name}.pxf" for name in photos} and not listing(Path("photos"))
        assert cli(f"decompress {bucket.url}/archive -o back {on_cluster}").status == 0 and not bucket.keys()
        secrets = dask.run(lambda: [system.secret for system in __import__("s3fs").S3FileSystem._cache.values()])
    assert list(secrets.values()) == [[None]]
    check_nothing_lost(photos, Path("back"))
