"""`pixfold info`."""

import dataclasses
import math
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from pixfold.batch.job import Job
from pixfold.batch.locations import Place
from pixfold.batch.plan import Plan
from pixfold.batch.work import failure
from pixfold.cli import text
from pixfold.cli.report import JsonList
from pixfold.container.mending import MENDED
from pixfold.container.options import Options
from pixfold.container.pictures import Pictures
from pixfold.container.reader import Reader
from pixfold.container.summary import PictureInfo, picture_info, summarise
from pixfold.errors import DamageWarning, PixfoldError
from pixfold.formats.registry import FORMATS
from pixfold.limits import Limits
from pixfold.reading.capture import read_capture
from pixfold.system.scratch import IN_MEMORY_BYTES

MOST_LISTED = 20  # pictures or parts; --json has them all


def show_info(inputs: tuple[str, ...], as_json: bool, limits: Limits) -> int:
    """Describe each input, and return the exit status."""
    listing, failed = JsonList(), False
    for entry in _entries(inputs, limits):
        if as_json:
            listing.add(entry)
        elif "format" in entry:
            for line in _lines(entry):
                text.say(line, err=False)
        if "error" in entry:
            text.complain(entry["error"])
            failed = True
    if as_json:
        listing.close()
    return int(failed)


def _entries(inputs: tuple[str, ...], limits: Limits) -> Iterator[dict[str, Any]]:
    with closing(Plan(Job(action="verify"))) as plan:
        for outcome in plan.scan(inputs, None):
            if outcome.status == "failed":
                yield {"source": outcome.source, "error": outcome.message}
        for task in plan.tasks():
            with warnings.catch_warnings(record=True, action="always", category=DamageWarning) as caught:
                entry = _describe(task.source, limits)
            if any(item.category is DamageWarning for item in caught):
                text.say(f"pixfold: {task.source}: {MENDED}", "yellow")
            yield entry


def _describe(source: Place, limits: Limits) -> dict[str, Any]:
    """What the header says, which is worth having even if the rest of the file is damaged."""
    entry: dict[str, Any] = {"source": str(source)}
    try:
        blob = source.read()
        summary = dataclasses.asdict(summarise(blob))
        del summary["notes"], summary["pictures"]
        entry |= summary | {"parts": [part | {"dtype": str(part["dtype"])} for part in summary["parts"]]}
        reader = Reader(blob, Options(limits=limits))
        header, pictures = reader.header, Pictures(reader)
        # A small file that is only kept is quickly taken apart again. An older one with parts may take minutes.
        small = header.format_number and not header.parts and header.size <= IN_MEMORY_BYTES
        quick = pictures.listed is not None or small
        entry["pictures"] = [_picture(picture_info(item)) for item in (pictures.entries if quick else ())]
        entry["pictures_listed"] = bool(quick or not header.format_number)
        entry["codecs"] = _codecs(reader)
        entry |= read_capture(reader)._asdict()
        reader.payload.tell()
    except (OSError, PixfoldError) as error:
        entry["error"] = failure(source, error).message
    return entry


def _picture(picture: PictureInfo) -> dict[str, Any]:
    return picture._asdict() | {"dtype": None if picture.dtype is None else str(picture.dtype)}


def _codecs(reader: Reader) -> list[dict[str, Any]]:
    """Each codec and model that the parts' tiles use, and then those that only serve inside another."""
    counts = Counter(map(reader.frames.codec, range(reader.header.first_tile(0), reader.tile_count)))
    counts.update({inner: 0 for codec in list(counts) if codec for inner in codec.inner})
    named = (((codec.family, codec.model_id) if codec else ("stored", b""), tiles) for codec, tiles in counts.items())
    return [{"codec": family, "model": model.hex() or None, "tiles": tiles} for (family, model), tiles in named]


def _lines(entry: dict[str, Any]) -> Iterator[str]:
    before, after = entry["original_size"], entry["compressed_size"]
    samples = sum(math.prod(picture["shape"]) for picture in entry.get("pictures", ()) if not picture["kept"])
    has_jpeg = any(part["kind"] == "coefficients" for part in entry["parts"])
    rate = f", {8 * after / samples:.3f} bits a sample" if samples and not has_jpeg else ""
    raw = " (camera raw)" if FORMATS.get(entry["format"], FORMATS["bytes"]).camera_raw else ""
    rows = [
        ("format", entry["format"] + raw + ("" if entry["parts"] else ", kept as plain bytes")),
        ("restores", "the same bytes" if entry["exact"] else "the same pixels and chunks, in other bytes (--pixels)"),
        ("original", f"{before:,} bytes"),
        ("only kept", f"{entry['kept_size']:,} bytes ({entry['kept_size'] / max(before, 1):.0%} of the original)"),
        ("compressed", f"{after:,} bytes ({text.saving(before, after)}{rate})"),
        ("sha256", entry["sha256"] + (" (the start of that of the items)" if entry["format"] == "array" else "")),
    ]
    rows += [(name, entry[name]) for name in ("date", "camera") if entry.get(name)]
    pictures = entry.get("pictures", [])
    rows += [(f"picture {number}", _geometry(picture)) for number, picture in enumerate(pictures[:MOST_LISTED])]
    rows += [("", f"and {len(pictures) - MOST_LISTED:,} more")] if len(pictures) > MOST_LISTED else []
    if not entry.get("pictures_listed", True):
        rows.append(("pictures", "not listed: restore the file and compress it again to give it a list"))
    for codec in entry.get("codecs", ()):
        model, used = codec["model"], text.counted(codec["tiles"], "tile") if codec["tiles"] else "within another"
        named = f", model {model}{_whereabouts(model, entry['embedded_model'])}" if model else ""
        rows.append(("codec", f"{codec['codec']}, {used}{named}"))
    yield entry["source"]
    yield from (f"  {name:<12}{value}" for name, value in rows)


def _geometry(picture: dict[str, Any]) -> str:
    name = f"{picture['name']!r}: " if picture["name"] else ""
    if picture["kept"]:
        return f"{name}only kept, since {picture['kept']}"
    shape = " x ".join(map(str, picture["shape"])) or "one item"
    kind = "JPEG coefficients" if picture["dtype"] is None else picture["dtype"]
    colour = "" if picture["colour"] in ("unknown", "jpeg") else f", {picture['colour']}"
    return f"{name}{shape} ({picture['axes']}), {kind}{colour}"


def _whereabouts(model: str, embedded: bool) -> str:
    from pixfold.onnx.store import find_model, shipped_names

    try:
        origin = find_model(bytes.fromhex(model)).origin
    except PixfoldError:
        return " (embedded)" if embedded else " (not at hand)"
    return f" ({origin}{', embedded' if embedded and origin not in shipped_names() else ''})"
