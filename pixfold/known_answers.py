"""Prove that this process decodes as every other does.

Decoding what was just written cannot show that: faulty machine code agrees with itself. So `known/` holds a tiny .pxf
file, written elsewhere, for each shipped model and for each codec that has none. Its hash is the known answer.
"""

import functools
from pathlib import Path

from pixfold.codecs.registry import FAMILIES, CodecEntry
from pixfold.container.header import Header, read_header
from pixfold.container.options import Options
from pixfold.container.reader import Reader
from pixfold.errors import DamagedFileError, MissingModelError, ModelError, VerificationError

FOLDER = Path(__file__).resolve().parent / "known"


def prove_codecs(header: Header, device: str = "cpu") -> None:
    """Raise VerificationError unless each codec of a file decodes its known stream. Each is proved once a process."""
    for name in dict.fromkeys(["plain", *map(known_name, header.codecs)]):  # Plain bytes are LZMA2 too.
        _prove(name, device)


def known_name(entry: CodecEntry) -> str:
    """The known stream that runs a part's kernels.

    A user's own model has none. Its network is checked against its own known outputs whenever it is loaded, and a
    shipped model stands in for the rest of its codec.
    """
    if not FAMILIES[entry.family].has_model:
        return entry.family
    names = {known.model_id: name for name, known in _known_parts().items() if known.family == entry.family}
    return names.get(entry.model_id) or min(
        names.values(), key=lambda name: (_has_shortlist(_known_parts()[name]) != _has_shortlist(entry), name)
    )


@functools.cache
def _known_parts() -> dict[str, CodecEntry]:
    return {path.stem: read_header(path.read_bytes())[0].parts[0].codec for path in FOLDER.glob("*.pxf")}


def _has_shortlist(entry: CodecEntry) -> bool:
    """The one setting that chooses between kernels. A model that is only embedded is taken to be without it."""
    from pixfold.onnx.store import find_model

    try:
        return bool(find_model(entry.model_id).settings.get("shortlist"))
    except MissingModelError:
        return False


@functools.cache
def _prove(name: str, device: str) -> None:
    try:
        for _ in Reader((FOLDER / f"{name}.pxf").read_bytes(), Options(threads=1, device=device)).restore():
            pass
    except (DamagedFileError, ModelError, OSError) as error:
        raise VerificationError(
            f"the codec {name} fails its known-answer test here, so nothing is removed; "
            "delete the kernel cache or reinstall pixfold"
        ) from error
