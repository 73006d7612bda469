"""`pixfold info`."""

import dataclasses
import math
import warnings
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
from pixfold.container.pictures import list_pictures
from pixfold.container.reader import Reader
from pixfold.container.summary import summarise
from pixfold.errors import DamageWarning, PixfoldError
from pixfold.formats.picture import Kept
from pixfold.formats.registry import FORMATS
from pixfold.limits import Limits
from pixfold.parts import Coefficients
from pixfold.reading.capture import read_capture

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
        del summary["notes"]
        entry |= summary | {"parts": [part | {"dtype": str(part["dtype"])} for part in summary["parts"]]}
        reader = Reader(blob, Options(limits=limits))
        entry["pictures"] = [_picture(picture) for picture in list_pictures(reader)]
        entry |= read_capture(reader)._asdict()
    except (OSError, PixfoldError) as error:
        entry["error"] = failure(source, error).message
    return entry


def _picture(picture: Any) -> dict[str, Any]:
    if isinstance(picture, Kept):
        return {"shape": (0,), "kept": picture.reason}
    if isinstance(picture, Coefficients):
        rows, columns = (8 * max(item.blocks.shape[axis] for item in picture.components) for axis in (0, 1))
        return {"shape": (rows, columns, len(picture.components)), "axes": "YXC", "dtype": None, "colour": "jpeg"}
    colour = picture.colour.name.lower().replace("_", " ") + (" with alpha" if picture.alpha else "")
    return {"shape": picture.shape, "axes": picture.axes, "dtype": str(picture.dtype), "colour": colour}


def _lines(entry: dict[str, Any]) -> Iterator[str]:
    before, after = entry["original_size"], entry["compressed_size"]
    samples = sum(math.prod(picture["shape"]) for picture in entry.get("pictures", ()))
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
    for codec, model in dict.fromkeys((part["codec"], part["model"]) for part in entry["parts"]):
        tiles = sum(part["tiles"] for part in entry["parts"] if part["codec"] == codec)
        named = f", model {model}{_whereabouts(model, entry['embedded_model'])}" if model else ""
        rows.append(("codec", f"{codec}, {text.counted(tiles, 'tile')}{named}"))
    yield entry["source"]
    yield from (f"  {name:<12}{value}" for name, value in rows)


def _geometry(picture: dict[str, Any]) -> str:
    if "kept" in picture:
        return f"only kept: {picture['kept']}"
    shape = " x ".join(map(str, picture["shape"])) or "one item"
    kind = "JPEG coefficients" if picture["dtype"] is None else picture["dtype"]
    colour = "" if picture["colour"] in ("unknown", "jpeg") else f", {picture['colour']}"
    return f"{shape} ({picture['axes']}), {kind}{colour}"


def _whereabouts(model: str, embedded: bool) -> str:
    from pixfold.onnx.store import find_model, shipped_names

    try:
        origin = find_model(bytes.fromhex(model)).origin
    except PixfoldError:
        return " (embedded)" if embedded else " (not at hand)"
    return f" ({origin}{', embedded' if embedded and origin not in shipped_names() else ''})"
