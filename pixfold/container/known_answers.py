"""Prove that this process decodes as every other does.

Decoding what was just written cannot show that: faulty machine code agrees with itself. So `known/` holds tiny .pxf
files that were written elsewhere, whose hashes are the known answers. `known/NAME.pxf` is for a shipped model, or for
a codec that has none, and the files in `known/steps/ID/` are for a recipe step.
"""

import functools
from collections.abc import Iterator
from pathlib import Path

from pixfold.codecs.registry import FAMILIES, CodecEntry
from pixfold.container.header import PLAIN, Content, read_header
from pixfold.container.options import Options
from pixfold.container.reader import Reader
from pixfold.errors import DamagedFileError, MissingModelError, ModelError, VerificationError

FOLDER = Path(__file__).resolve().parents[1] / "known"

_proved: set[tuple[str, str]] = set()  # Known files by name, each with its device.


def prove(reader: Reader, fully: bool = True) -> None:
    """Raise VerificationError unless each codec and step of a file gives its known answers, once in each process.

    Unless `fully`, each gives only its quickest. One that has none then passes, so that its first can be written.
    """
    wanted = [(f"the codec {entry.family}", codec_files(entry)) for entry in (PLAIN, *codecs(reader))]
    wanted += [(f"the recipe step {number}", step_files(number)) for number in sorted(steps(reader))]
    for what, paths in wanted:
        if fully and not paths:
            raise VerificationError(f"{what} has no known answer to be tested on; reinstall pixfold")
        for path in paths if fully else paths[:1]:
            if (path.name, reader.device) not in _proved:
                _decode(path, reader.device, what)
                _proved.add((path.name, reader.device))


def codecs(reader: Reader) -> Iterator[CodecEntry]:
    """All that a file's tiles may be coded with, and the codecs inside those."""
    waiting = list(reader.header.codecs)
    while waiting:
        yield (entry := waiting.pop())
        waiting += entry.inner


def steps(reader: Reader) -> set[int]:
    """The ids of the steps in a file's recipe."""
    if reader.header.content in (Content.RECIPE, Content.PIXELS) and not reader.steps_seen:
        reader.recipe([entry.layout.placeholder() for entry in reader.header.parts])
    return reader.steps_seen


@functools.cache
def step_files(number: int) -> tuple[Path, ...]:
    """The known files that run a step's kernels, the one with the smallest original first."""
    return tuple(sorted(FOLDER.glob(f"steps/{number}/*.pxf"), key=lambda path: read_header(path.read_bytes())[0].size))


def codec_files(entry: CodecEntry) -> tuple[Path, ...]:
    """The known file that runs a codec's kernels, if there is one.

    A user's own model has none. Its network is checked against its own known outputs whenever it is loaded, and a
    shipped model stands in for the rest of its codec.
    """
    family = _known_codecs(entry.family)
    if not family or not FAMILIES[entry.family].has_model:
        return tuple(family)
    own = tuple(path for path, known in family.items() if known.model_id == entry.model_id)
    return own or (min(family, key=lambda path: (_has_shortlist(family[path]) != _has_shortlist(entry), path.stem)),)


@functools.cache
def _known_codecs(family: str) -> dict[Path, CodecEntry]:
    """Their names start with the family's, as its shipped models' do."""
    found = {path: read_header(path.read_bytes())[0].parts[0].codec for path in FOLDER.glob(f"{family}*.pxf")}
    return {path: known for path, known in found.items() if known.family == family}


def _has_shortlist(entry: CodecEntry) -> bool:
    """The one setting that chooses between kernels. A model that is only embedded is taken to be without it."""
    from pixfold.onnx.store import find_model

    try:
        return bool(find_model(entry.model_id).settings.get("shortlist"))
    except MissingModelError:
        return False


def _decode(path: Path, device: str, what: str) -> None:
    try:
        for _ in Reader(path.read_bytes(), Options(threads=1, device=device)).restore():
            pass
    except (DamagedFileError, ModelError, OSError) as error:
        raise VerificationError(
            f"{what} fails its known-answer test here ({path.stem}), so it is not relied on; reinstall pixfold"
        ) from error
