"""Damage compressed files at random, and check that each is refused or restored exactly.

PIXFOLD_BOUNDSCHECK=1 python -m fuzz.damage --count 100000 --faults faults/
"""

import argparse
import random
import sys
import time
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from fuzz import seeds
from fuzz.checks import cap_memory, check_compressed, time_cap
from fuzz.forge import Opened, open_array, open_file, split_header, with_header
from pixfold.codecs.registry import CODECS, FAMILIES, levels_of
from pixfold.container.header import MAGIC
from pixfold.errors import UnsupportedInputError
from pixfold.formats.detect import detect_format
from pixfold.varint import varint

# Where the damage goes, and its share. All but "file" lie behind CRCs that are computed afresh.
PLACES = {"file": 3, "header": 2, "recipe": 4, "stream": 1}
_EDGES = [
    0,
    1,
    2,
    127,
    128,
    255,
    256,
    *(2**bits - less for bits in (15, 16, 17, 31, 32, 33, 63, 64) for less in (0, 1)),
]


class Damaged(NamedTuple):
    """One case."""

    place: str
    blob: bytes
    original: bytes | None  # None where the damage may have made another valid file.


def mutate(data: bytes, rng: random.Random) -> bytes:
    """`data` with a few changes of the kinds that disks, transfers and attackers make."""
    changed = bytearray(data)
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        start = int(len(changed) * rng.random() ** rng.choice((1, 3)))  # Fields cluster at the start.
        length, kind = rng.choice((1, 1, 2, 4, 16, 200)), rng.randrange(12)
        if kind < 4 and changed:
            changed[start] ^= 1 << rng.randrange(8)
        elif kind < 6 and changed:
            changed[start] = changed[start] + rng.choice((-4, -2, -1, 1, 2, 4)) & 255
        elif kind < 8:
            changed[start : start + 1] = varint(rng.choice(_EDGES))
        elif kind < 10:
            fill = rng.choice((rng.randbytes(length), bytes(length), b"\xff" * length))
            changed[start : start + length * rng.randrange(2)] = fill
        else:
            del changed[start : start + length if kind == 10 else None]
    return bytes(changed)


def victims(codecs: Sequence[str], folder: Path | None = None) -> dict[str, list[Opened]]:
    """Valid files: every format's recipes over the plain codec, and each codec's streams at each of its levels."""
    files = seeds.originals(folder)
    found = {"plain": [open_file(data, codec="plain") for data in files]}
    found["plain"] += [open_array(array, codec="plain") for array in seeds.arrays()]
    jpegs = [data for data in seeds.originals() if detect_format(data) == "jpeg"]
    for codec in codecs:
        for level in levels_of(codec) or ["default"]:
            own = found.setdefault(codec, [])
            if FAMILIES[CODECS[codec]].takes == "coefficients":
                own += [open_file(data, codec=codec, level=level) for data in jpegs]
            else:
                own += _open_arrays(codec, level)
    found["once-jpeg"] = [
        open_array(array, level=level) for array in seeds.decoded_jpegs() for level in ("instant", "turbo")
    ]
    return found


def _open_arrays(codec: str, level: str) -> Iterator[Opened]:
    for array in seeds.arrays():
        try:
            yield open_array(array, codec=codec, level=level)
        except UnsupportedInputError:
            continue


def damage(found: dict[str, list[Opened]], seed: int) -> Damaged:
    """The case with this number."""
    rng = random.Random(seed)
    place = rng.choices(list(PLACES), list(PLACES.values()))[0]
    through_codec = place == "stream" or (place != "recipe" and rng.random() < 0.2)
    victim = rng.choice(found[rng.choice(sorted(found)) if through_codec else "plain"])
    first = rng.random() < 0.5 and victim.fits_first_version
    if place == "recipe" and victim.recipe:
        return Damaged(place, victim._replace(recipe=mutate(victim.recipe, rng)).sealed(first), victim.original)
    if place == "stream" and victim.streams:
        streams, number = list(victim.streams), rng.randrange(len(victim.streams))
        streams[number] = streams[number]._replace(data=mutate(bytes(streams[number].data), rng))
        return Damaged(place, victim._replace(streams=tuple(streams)).sealed(first), victim.original)
    if place == "file":
        return Damaged(place, mutate(victim.sealed(first), rng), victim.original)
    fields, tiles = split_header(blob := victim.sealed(first))
    return Damaged("header", with_header(mutate(fields, rng), tiles, blob[len(MAGIC)]), None)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--codecs", nargs="*", default=[name for name in CODECS if name != "plain"], choices=CODECS)
    parser.add_argument("--seeds", type=Path, help="a folder of image files; the small ones are used too")
    parser.add_argument("--faults", type=Path, required=True, help="a folder for the files that show a fault")
    given = parser.parse_args()
    given.faults.mkdir(parents=True, exist_ok=True)
    cap_memory()
    found = victims(given.codecs, given.seeds)
    assert all(check_compressed(victim.sealed()) for own in found.values() for victim in own)
    counts, faults, slowest = Counter[tuple[str, str]](), Counter[str](), 0.0
    current = given.faults / "current.pxf"  # Left behind by a crash or a hang.
    for number in range(given.first, given.first + given.count):
        case, start = damage(found, number), time.process_time()
        current.write_bytes(case.blob)
        try:
            with time_cap():
                restored = check_compressed(case.blob, case.original, thorough=number % 8 == 0)
            counts[case.place, "restored" if restored else "refused"] += 1
        except Exception as error:
            frame = traceback.extract_tb((error.__cause__ or error).__traceback__)[-1]
            faults[where := f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"] += 1
            if faults[where] == 1:
                current.rename(given.faults / f"{number}.pxf")
                print(f"case {number}:", *traceback.format_exception(error), file=sys.stderr, flush=True)
        slowest = max(slowest, time.process_time() - start)
    current.unlink(missing_ok=True)
    for place in PLACES:
        print(f"{place:8}{counts[place, 'refused']:8,} refused{counts[place, 'restored']:8,} restored exactly")
    print(f"{faults.total()} faults {dict(faults) or ''}; slowest case {slowest:.2f} s of {time.process_time():.0f} s")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
