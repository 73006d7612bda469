"""Objects on S3, and on the stores that speak its protocol."""

import contextlib
import errno
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any, BinaryIO
from urllib.parse import quote, urlencode

from pixfold.batch.locations import Named, Place
from pixfold.batch.remote import StoredObject, attributes_in, metadata_for
from pixfold.container.header import MAGIC
from pixfold.system import files
from pixfold.system.attributes import Attributes

_ENCODING = "user.pixfold.content_encoding"  # As a header it would be untrue of a .pxf file, and clients act on it.
_S3_CONTENT = ("ContentType", "ContentLanguage", "ContentDisposition", "CacheControl")
_S3_ENCRYPTION = ("ServerSideEncryption", "SSEKMSKeyId", "BucketKeyEnabled")
_S3_OFFLINE = ("GLACIER", "DEEP_ARCHIVE")  # An output in these classes could not be read back.


class S3Object(StoredObject):
    """A key on S3, which has more to carry over and can refuse to replace an object."""

    def attributes(self) -> Attributes:
        attributes = attributes_in(head := self._details())
        # aws-chunked tells only how the object was uploaded, but some stores keep it.
        encodings = [name.strip() for name in head.get("ContentEncoding", "").split(",")]
        encoding = ", ".join(name for name in encodings if name not in ("", "aws-chunked")).encode()
        return replace(attributes, extended={**attributes.extended, _ENCODING: encoding}) if encoding else attributes

    def lost_to(self, output: Named) -> list[str]:
        weaker = isinstance(output, S3Object) and self._has_kms_key() and not output._has_kms_key()
        return super().lost_to(output) + ["KMS key"] * weaker

    @contextlib.contextmanager
    def marking(self) -> Iterator[None]:
        version = self._call("put_object").get("VersionId")
        try:
            yield
        finally:
            try:  # Without its version, a versioned bucket would keep the claim for ever.
                self._call("delete_object", **({"VersionId": version} if version else {}))
            except PermissionError:
                self.remove()

    def _creating(self) -> AbstractContextManager[None]:
        return contextlib.nullcontext()

    def _details(self) -> dict[str, Any]:
        bucket, key, version = self.system.split_path(self.path)
        if not key:
            return self.system.info(self.path, refresh=True)
        with contextlib.suppress(FileNotFoundError):
            head = self._call("head_object", **({"VersionId": version} if version else {}))
            stored = {name.lower(): value for name, value in head.get("Metadata", {}).items()}
            return head | {"type": "file", "size": head["ContentLength"], "metadata": stored}
        # s3fs's own `info` takes an empty first page for the end of the listing.
        query = {"Bucket": bucket, "Prefix": f"{key}/", "MaxKeys": 1, **self.system.req_kw}
        while not (page := self.system.call_s3("list_objects_v2", **query)).get("Contents"):
            if not page.get("IsTruncated"):
                raise FileNotFoundError(errno.ENOENT, "no such file or folder")
            query["ContinuationToken"] = page["NextContinuationToken"]
        return {"type": "directory"}

    def _labels(self) -> dict[str, str | None]:
        labels = super()._labels()
        try:
            labels |= {f"tag {key}": value for key, value in self._tags().items()}
        except PermissionError:
            labels["tags, if it has any (reading them takes s3:GetObjectTagging)"] = None
        with contextlib.suppress(PermissionError):
            if len(grants := self._optional("get_object_acl").get("Grants", ())) > 1:  # More than its owner's.
                labels["ACL"] = str(sorted(map(str, grants)))
        return labels

    def _tags(self) -> dict[str, str]:
        return {tag["Key"]: tag["Value"] for tag in self._optional("get_object_tagging").get("TagSet", ())}

    def _has_kms_key(self) -> bool:
        return "SSEKMSKeyId" in self._details()

    def _call(self, method: str, **arguments: Any) -> dict[str, Any]:
        bucket, key, _ = self.system.split_path(self.path)
        return self.system.call_s3(method, Bucket=bucket, Key=key, **self.system.req_kw, **arguments)

    def _optional(self, method: str) -> dict[str, Any]:
        """The answer to a call that many stores do not implement."""
        try:
            return self._call(method)
        except OSError as error:
            if not _is_unimplemented(error):
                raise
            return {}

    def _upload(self, staged: BinaryIO, overwrite: bool, like: Place) -> None:
        data = files.contents(staged)
        headers = self._headers(like, data[: len(MAGIC)] == MAGIC)

        def put() -> None:
            self.system.pipe_file(
                self.path,
                data.obj if isinstance(data, memoryview) else data,  # A map's slices are bytes.
                chunksize=max(16 << 20, len(data) // 9_000),  # An upload has up to 10,000 parts.
                max_concurrency=2,
                mode="overwrite" if overwrite else "create",
                **headers,
            )

        try:
            put()
        except OSError as error:  # Tagging takes a right of its own. `--rm` will notice what is missing.
            if not ((isinstance(error, PermissionError) or _is_unimplemented(error)) and headers.pop("Tagging", None)):
                raise
            put()

    def _headers(self, like: Place, compressed: bool) -> dict[str, Any]:
        """What this object is to inherit. Settings in the user's configuration go first."""
        attributes, configured, headers = like.attributes(), self.system.s3_additional_kwargs, {}
        suffixes = PurePosixPath(like.name if isinstance(like, Named) else "").suffixes
        converted = PurePosixPath(self.name).suffix not in (".pxf", *suffixes[-2:][:1], "")
        if not (compressed or converted) and (encoding := attributes.extended.get(_ENCODING)):
            headers["ContentEncoding"] = encoding.decode("ascii", "ignore")
        if isinstance(like, S3Object):
            head, names = like._details(), [] if converted else [*_S3_CONTENT]
            if "SSEKMSKeyId" in head and "ServerSideEncryption" not in configured:
                names += _S3_ENCRYPTION
            if head.get("StorageClass") not in _S3_OFFLINE:
                names.append("StorageClass")
            headers |= {name: head[name] for name in names if name in head}
            with contextlib.suppress(PermissionError):
                if tags := like._tags():
                    headers["Tagging"] = urlencode(tags, quote_via=quote)
        headers = {name: value for name, value in headers.items() if name not in configured}
        return headers | {"Metadata": metadata_for(like, attributes) | configured.get("Metadata", {})}


def _is_unimplemented(error: OSError) -> bool:
    """R2 answers 501, and a directory bucket 405."""
    answer = getattr(error.__cause__, "response", {})
    return answer.get("ResponseMetadata", {}).get("HTTPStatusCode") in (405, 501)
