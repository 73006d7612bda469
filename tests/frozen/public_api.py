"""What callers can rely on, as a list of facts for each public name. A release may add facts and never takes one away.

python -m tests.frozen.public_api FILE    writes the snapshot of a release, once
"""

import argparse
import contextlib
import dataclasses
import enum
import inspect
import json
import pkgutil
import re
import sys
import tomllib
from pathlib import Path
from unittest import mock

import pixfold
from tests.golden.check import FOLDER

ROOT = Path(pixfold.__file__).parents[1]
OUR_PACKAGES = ("pixfold", "models", "train", "data", "export")
REQUIRES = "requires "  # The one kind of fact that may go, and may not come.
SCRIPTS = ("train.fit", "export.to_onnx", "export.ship", "data.fetch")
_IMPORT = re.compile(rf"^from ((?:{'|'.join(OUR_PACKAGES)})[\w.]*) import (.*)|^import (pixfold\.[\w.]+)", re.MULTILINE)
_CLASS = re.compile(r"class: ((?:train|data)[\w.]+)")


def shown(value):
    if dataclasses.is_dataclass(value):  # Its own defaults are facts of its class.
        return type(value).__name__
    return repr(value) if isinstance(value, str | int | float | tuple | list | None) else type(value).__name__


def signature_facts(function, prefix=""):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            yield f"{prefix}takes any {one.kind.name}"
            continue
        yield f"{prefix}takes {one.name}"
        if one.kind != one.KEYWORD_ONLY:
            yield f"{prefix}{one.name} at {place}"
        yield (
            f"{REQUIRES}{prefix}{one.name}" if one.default is one.empty else f"{prefix}{one.name}={shown(one.default)}"
        )


def class_facts(kind):
    ours = [base for base in kind.__mro__ if base.__module__.split(".")[0] in OUR_PACKAGES]
    if issubclass(kind, Exception):
        yield from (f"is a {base.__name__}" for base in kind.__mro__)
    elif issubclass(kind, enum.Enum):
        yield from (f"{member.name}={member.value}" for member in kind)
    elif kind is not pixfold.LazyArray:  # Only `open` makes one.
        yield from signature_facts(kind)
    if hasattr(kind, "state_dict") or kind.__module__.startswith(("train", "data")):
        return  # Configs and checkpoints name these, and only their settings are public.
    yield from (f"has {field.name}" for field in (dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()))
    for name in {name for base in ours for name in vars(base) if not name.startswith("_")}:
        yield f"has {name}"
        if inspect.isroutine(member := getattr(kind, name, None)):
            yield from signature_facts(member, f"{name}: ")


def object_facts(found):
    if inspect.isclass(found):
        return class_facts(found)
    if isinstance(found, dict):
        return (f"has {key}" for key in found)
    return signature_facts(found) if callable(found) else []


def click_facts(command):
    for place, argument in enumerate(one for one in command.params if one.param_type_name == "argument"):
        yield f"argument {place} takes {argument.nargs}"
    for one in command.params:
        is_option = one.param_type_name == "option"
        for flag in [*one.opts, *one.secondary_opts] if is_option else ["argument"]:
            yield f"{flag} is a switch" if is_option and one.is_flag else f"{flag} takes {one.nargs}"
            yield from (f"{flag} may be {choice}" for choice in getattr(one.type, "choices", ()))
            yield from [f"{flag} repeats"] * one.multiple + [f"{REQUIRES}{flag}"] * one.required
            if isinstance(one.default, str | int | float) and one.default:
                yield f"{flag}={one.default!r}"


def script_facts(module):
    stop = mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit)
    with stop as parse, contextlib.suppress(SystemExit):
        pkgutil.resolve_name(module).main([])
    for action in parse.call_args.args[0]._actions:
        for flag in action.option_strings or [action.dest]:
            yield f"{flag} takes {action.nargs}"
            yield f"{REQUIRES}{flag}" if action.required else f"{flag}={shown(action.default)}"
            yield from (f"{flag} may be {choice}" for choice in action.choices or ())


def entry_points():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = {"scripts": project["scripts"]} | project["entry-points"]
    return {f"{group} {name}": target for group, named in groups.items() for name, target in named.items()}


def returned():
    """The classes that callers meet only as results."""
    (picture,), (frame,) = (
        pixfold.decode_pictures((FOLDER / f"recipe-{name}.pxf").read_bytes()) for name in ("png", "jpeg-cut")
    )
    found = {"picture": picture, "colour": picture.colour, "alpha": picture.alpha}
    return found | {"frame": frame, "component": frame.components[0]}


def facts(key):
    """`key` is a kind of thing, and its name."""
    kind, _, name = key.partition(" ")
    if kind == "command":
        group = pkgutil.resolve_name("pixfold.cli.main:pixfold")
        return set(click_facts(group.commands[name] if name else group))
    if kind == "entry":  # Installers record where it points, so it may move.
        return set(object_facts(pkgutil.resolve_name(entry_points()[name])))
    if kind == "result":
        found = class_facts(type(returned()[name]))
        return {fact for fact in found if fact.startswith("has ") or isinstance(returned()[name], enum.Enum)}
    if kind == "extras":
        return set(tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"])
    if kind == "file":
        return {"exists"} if (ROOT / name).is_file() else set()
    return set(script_facts(name) if kind == "script" else object_facts(pkgutil.resolve_name(name)))


def manual(root=ROOT):
    """All pages, as one text."""
    return "\n".join(page.read_text("utf-8") for page in [root / "README.md", *sorted(root.glob("docs/**/*.md"))])


def keys(text):
    paths = {f"pixfold.{name}" for name in [*pixfold.__all__, "__version__", "open", "LazyArray"]}
    paths |= {"pixfold.plugins.numcodecs.Pixfold", *_CLASS.findall(text)}
    for module, names, whole in _IMPORT.findall(text):
        paths |= {whole} if whole else {f"{module}.{name}" for name in names.split(", ")}
    files = ["encode.py", "decode.py", "pixfold/__main__.py", *(script.replace(".", "/") + ".py" for script in SCRIPTS)]
    files += [f"configs/{path.name}" for path in sorted(ROOT.glob("configs/*.yaml"))]
    commands = pkgutil.resolve_name("pixfold.cli.main:pixfold").commands
    named = {"import": sorted(paths), "command": ["", *commands], "script": SCRIPTS, "entry": entry_points()}
    named |= {"result": returned(), "extras": [""], "file": files}
    return [f"{kind} {name}".strip() for kind, names in named.items() for name in names]


def documented(key, found, text):
    """Without the members that the manual's code never names."""
    if not key.startswith(("import", "entry", "result")):
        return sorted(found)
    words = set(re.findall(r"[\w-]+", " ".join(re.findall(r"(?s)```.*?```|`[^`]*`", text))))
    members = {fact: re.match(rf"(?:{REQUIRES})?(\w+): |has (.+)", fact) for fact in found}
    return sorted(fact for fact, member in members.items() if not member or member[member.lastindex] in words)


if __name__ == "__main__":
    text = manual()
    lines = [f" {json.dumps(key)}: {json.dumps(documented(key, facts(key), text))}" for key in keys(text)]
    with Path(sys.argv[1]).open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
