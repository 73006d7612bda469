"""Write what is left of a damaged file, under a name that cannot pass for the original's."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import BinaryIO

from pixfold.batch.job import Job, Outcome, Task
from pixfold.batch.locations import Named, Place
from pixfold.container.digests import array_chunks, array_digest
from pixfold.container.header import Content
from pixfold.container.reader import Reader, fitting_recipe
from pixfold.errors import DamagedFileError, UnsupportedInputError
from pixfold.formats.convert import convert, npy_header
from pixfold.formats.detect import format_name, split_file
from pixfold.formats.listing import entries_of_recipe
from pixfold.formats.picture import Picture
from pixfold.formats.recipe import SplitContext, Step
from pixfold.parts import Coefficients, Part, Samples
from pixfold.system.files import contents
from pixfold.system.sources import Source

MARK = ".salvaged"

# An output's suffix (None for the target's own) and what writes it.
Output = tuple[str | None, Callable[[BinaryIO], object]]


def salvage(job: Job, task: Task, blob: Source, damage: DamagedFileError) -> Outcome:
    """Write the closest thing to the original that the surviving tiles allow. Lost samples are zeros."""
    assert task.target is not None
    reader = Reader(blob, job, salvage=True)
    if reader.tile_count and not any(map(reader.frames.stream, range(reader.tile_count))):
        raise DamagedFileError(f"{damage}, and no tile is left to salvage")
    for outputs in _attempts(reader):
        with contextlib.suppress(DamagedFileError, UnsupportedInputError):
            targets, size = [_marked(task.target, suffix) for suffix, _ in outputs], 0
            for target, (_, write) in zip(targets, outputs, strict=True):
                with target.write(job.force, task.source, job.drop_attributes) as file:
                    write(file)
                    size += file.seek(0, os.SEEK_END)
            if targets:
                others = f" and {len(targets) - 1} more" if len(targets) > 1 else ""
                message = f"{task.source}: {damage}; wrote {targets[0]}{others} with {_loss(reader)}"
                return Outcome(str(task.source), "salvaged", str(targets[0]), len(blob), size, message=message)
    raise DamagedFileError(f"{damage}, and what is left makes no picture")


def _loss(reader: Reader) -> str:
    """The count of tiles. Where a whole picture is gone, that alone would sound too mild."""
    tiles = f"{len(reader.lost_tiles)} of {reader.tile_count} tiles lost"
    shares, sizes = _lost_shares(reader), [entry.layout.samples for entry in reader.header.parts]
    if 1 not in shares:
        return tiles
    if min(shares) == 1:
        return f"all its samples lost ({tiles})"
    share = min(max(sum(share * size for share, size in zip(shares, sizes, strict=True)) / sum(sizes), 0.01), 0.99)
    whole = ", its largest picture wholly" if shares[sizes.index(max(sizes))] == 1 else ""
    return f"{share:.0%} of its samples lost{whole} ({tiles})"


def _lost_shares(reader: Reader) -> list[float]:
    """The share of each part that lies in lost tiles."""
    shares = []
    for number, entry in enumerate(reader.header.parts):
        regions = enumerate(entry.layout.grid.regions(), reader.header.first_tile(number) + 1)
        lost = (region for tile, region in regions if tile in reader.lost_tiles)
        size = sum(math.prod(span.stop - span.start for span in region) for region in lost)
        shares.append(size / max(1, math.prod(entry.layout.grid.shape)))
    return shares


def _attempts(reader: Reader) -> Iterator[list[Output]]:
    """From best to worst: the original's own format, its pictures as PNG or TIFF, then each bare array."""
    if reader.header.content not in (Content.RECIPE, Content.PIXELS):
        yield [(None, lambda file: file.writelines(reader.restore()))]
        return
    parts, name = reader.decoded_parts(), format_name(reader.header.format_number)
    with contextlib.suppress(DamagedFileError):
        recipe, start = reader.recipe(parts), reader.header.first_tiles[len(reader.header.model_sizes)]
        if not any(start < number <= reader.header.first_tile(0) for number in reader.lost_tiles):
            with fitting_recipe():
                pictures = list(recipe.pictures())
                shown = entries_of_recipe(recipe, name, reader.header.size) or []
            yield [(None, functools.partial(_write_original, reader, recipe, pictures))]
            for to in ("png", "tiff") if name == "png" else ("tiff",):
                yield [(f".{to}", functools.partial(convert, shown, to))]
    yield list(_arrays(parts))


def _write_original(reader: Reader, recipe: Step, pictures: list[Picture | Coefficients], file: BinaryIO) -> None:
    """Zeros may compress to another length than what was lost, which can leave a file that no longer reads."""
    file.writelines(reader.join(recipe))
    file.flush()
    found = split_file(contents(file), SplitContext(reader.limits, pixels=True)).recipe.pictures()
    with fitting_recipe():
        if list(map(_fingerprint, found)) != list(map(_fingerprint, pictures)):
            raise DamagedFileError("the salvaged file does not hold the salvaged samples")


def _fingerprint(picture: Picture | Coefficients) -> object:
    return array_digest(picture.array) if isinstance(picture, Picture) else picture.units


def _arrays(parts: list[Part]) -> Iterator[Output]:
    for number, part in enumerate(parts):
        if isinstance(part, Samples):
            yield f"-{number}.npy" if len(parts) > 1 else ".npy", functools.partial(_write_array, part)


def _write_array(part: Samples, file: BinaryIO) -> None:
    file.write(npy_header(part.array))
    file.writelines(array_chunks(part.array))


def _marked(target: Place, suffix: str | None) -> Place:
    if not isinstance(target, Named):
        return target
    name = PurePosixPath(target.name)
    return target.parent.child(f"{name.stem}{MARK}{name.suffix if suffix is None else suffix}")
