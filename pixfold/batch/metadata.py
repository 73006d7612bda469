"""A file's attributes in an object's metadata: one line of JSON under one key. docs/spec/metadata.md defines it."""

import base64
import dataclasses
import json
from collections.abc import Mapping

from pixfold.system.attributes import UNKNOWN, Attributes
from pixfold.system.xattrs import USER, is_acl

KEY = "pixfold"
_MOST_BYTES = 2048  # S3's bound on all of an object's keys and values, and the least among the stores
_NUMBERS = {"mtime_ns": 1 << 63, "mode": 0o10000, "uid": 1 << 32, "gid": 1 << 32}


def with_attributes(others: Mapping[str, str], attributes: Attributes) -> dict[str, str]:
    """This metadata, and as much of `attributes` as there is room for."""
    others = {key: value for key, value in others.items() if key != KEY}
    room = _MOST_BYTES - len("".join([KEY, *others, *others.values()]).encode())
    mode = attributes.mode and attributes.safe_mode(Attributes(gid=attributes.gid))
    fewer = (
        dataclasses.replace(attributes, extended=attributes.acl),
        dataclasses.replace(attributes, mode=mode, extended={}),
    )
    fitting = [text for text in map(_text, (attributes, *fewer)) if len(text) <= room]
    return others | {KEY: fitting[0]} if fitting and attributes != UNKNOWN else others


def _text(attributes: Attributes) -> str:
    fields = {name: number for name in _NUMBERS if (number := getattr(attributes, name)) is not None}
    fields["extended"] = {name: base64.b64encode(value).decode() for name, value in attributes.extended.items()}
    fields["folder_modes"] = attributes.folder_modes
    return json.dumps(fields, separators=(",", ":")).replace(" ", r"\u0020")  # HTTP may fold a header's spaces.


def stored_attributes(text: str) -> Attributes:
    """What `with_attributes` wrote. Anyone may have written it, so it can grant no privilege."""
    try:
        fields = json.loads(text)
        mtime_ns, mode, uid, gid = numbers = [fields.get(name) for name in _NUMBERS]
        for number, bound in zip(numbers, _NUMBERS.values(), strict=True):
            if number is not None and not (type(number) is int and abs(number) < bound):
                raise ValueError
        extended = {
            name: base64.b64decode(value)
            for name, value in fields["extended"].items()
            if (name.startswith(USER) or is_acl(name)) and "\0" not in name
        }
        folder_modes = tuple(each & 0o777 for each in fields["folder_modes"])
        return Attributes(mtime_ns, mode and mode & 0o777, uid, gid, extended, folder_modes)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return Attributes(mode=0o600)  # It may have been private.
