import hashlib
import json
from pathlib import Path

import pytest

from tests.frozen.public_api import REQUIRES, facts, signature_facts

HASHES = {"0.2.0": "fe8b987bda7e8758", "0.3.0": "1c91b5e3a487608d"}
TEXTS = {release: Path(__file__).with_name(f"api-{release}.json").read_text() for release in HASHES}
RELEASED = {(release, key): known for release, text in TEXTS.items() for key, known in json.loads(text).items()}
# On purpose. CHANGELOG.md gives the upgrade step for each.
CHANGED = {("0.2.0", "import pixfold.open"): {"index=0"}}


def breaks(before, now):
    """What a caller could rely on and no longer can, and what it could leave out and now must give."""
    lost = {fact for fact in before - now if not fact.startswith(REQUIRES)}
    # A new method's arguments break nobody.
    methods = {"", *(fact.removeprefix("has ") for fact in before if fact.startswith("has "))}
    required = {fact for fact in now - before if fact.startswith(REQUIRES)}
    return lost | {fact for fact in required if fact.removeprefix(REQUIRES).rpartition(": ")[0] in methods}


@pytest.mark.parametrize(("release", "key"), RELEASED)
def test_what_was_released_is_still_there(release, key):
    assert breaks(set(RELEASED[release, key]), facts(key)) == CHANGED.get((release, key), set())


@pytest.mark.parametrize("release", HASHES)
def test_the_snapshot_is_as_it_was_released(release):
    """Code that moves leaves its documented path behind, so no renaming may touch the snapshot."""
    assert hashlib.sha256(TEXTS[release].encode()).hexdigest()[:16] == HASHES[release]


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda a, b=1, c=0, *, d=2, e=3: None, set()),
        (lambda a=0, b=1, d=2: None, set()),
        (lambda a, b=5, *, d=2: None, {"b=1"}),
        (lambda a, *, b=1, d=2: None, {"b at 1"}),
        (lambda a, b=1: None, {"takes d", "d=2"}),
        (lambda a, b=1, *, d=2, e: None, {"requires e"}),
    ],
)
def test_additions_pass_and_other_changes_do_not(later, broken):
    assert breaks(set(signature_facts(lambda a, b=1, *, d=2: None)), set(signature_facts(later))) == broken
