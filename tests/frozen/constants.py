"""The modules and constants that the source marks as frozen. docs/contributing.md explains the marks.

python -m tests.frozen.constants    adds newly marked ones to constants.json, and changes none that is there
"""

import ast
import enum
import hashlib
import importlib
import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pixfold

PACKAGE = Path(pixfold.__file__).parent
PINS = Path(__file__).with_name("constants.json")
MODULE_MARK = "Frozen: part of the file format."
_MARK = re.compile(r"# (frozen|add-only|free)(:|$)")
_CONSTANT = re.compile(r"_?[A-Z][A-Z0-9_]*")


class Constant(NamedTuple):
    module: str
    name: str
    mark: str | None
    last_line: int

    @property
    def value(self):
        return getattr(importlib.import_module(self.module), self.name)


def sources():
    paths = sorted(PACKAGE.rglob("*.py"))
    return {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in paths}


def frozen_modules():
    return [module for module, path in sources().items() if MODULE_MARK in path.read_text("utf-8")]


def constants_of(module, text):
    """A mark starts the comment on a constant's first line, or the one that stands alone above it."""
    lines = text.splitlines()
    for node in ast.parse(text).body:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            found = _MARK.search(lines[node.lineno - 1]) or _MARK.match(lines[node.lineno - 2])
            for name in ast.walk(node):
                stored = isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store)
                if stored and _CONSTANT.fullmatch(name.id):
                    yield Constant(module, name.id, found and found[1], node.end_lineno)


def constants():
    return [one for module, path in sources().items() for one in constants_of(module, path.read_text("utf-8"))]


def spelt(value):
    """A value as JSON holds it, whatever the platform and NumPy's version. Long ones are hashed."""
    if isinstance(value, np.ndarray):
        # Tables that libm computes are only ever used rounded.
        return spelt((value.astype(np.float32) if value.dtype.kind == "f" else value).tolist())
    if isinstance(value, np.generic | enum.Enum):
        return spelt(value.item() if isinstance(value, np.generic) else value.value)
    if isinstance(value, slice):
        value = [value.start, value.stop]
    if callable(value):
        value = [round(value(step / 4), 9) for step in range(20)]
    elif isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, tuple | list | range):
        value = [spelt(item) for item in value]
    elif isinstance(value, bytes):
        value = value.hex()
    text = json.dumps(value)
    return value if len(text) <= 60 else "sha256:" + hashlib.sha256(text.encode()).hexdigest()[:16]


def pins():
    """For each module, the values of its frozen constants."""
    found = {module: {} for module in frozen_modules()}
    for constant in constants():
        if constant.mark == "frozen":
            found.setdefault(constant.module, {})[constant.name] = spelt(constant.value)
    return found


def main():
    now, pinned = pins(), json.loads(PINS.read_text())
    merged = {module: now.get(module, {}) | pinned.get(module, {}) for module in sorted(now | pinned)}
    PINS.write_text("{\n" + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in merged.items()) + "\n}\n")


if __name__ == "__main__":
    main()
