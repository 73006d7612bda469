"""Write the golden files and stores that the manifest lacks. Those in it are never written again.

python -m tests.golden.make [--renew] [SUBJECT...]

A subject is a module of tests/golden/makers, or `stores`. After a change to the encoder's free choices, --renew records
what it now writes in encodings.json.
"""

import argparse
import contextlib
import importlib
import json
import pkgutil
import tempfile
from pathlib import Path
from unittest import mock

import pixfold
from tests.golden import makers, stores
from tests.golden.check import ENCODINGS, FOLDER, MANIFEST, decoded, digest, encoded_again, encodings

RELEASE = "0.3.0"  # The one that new files belong to. Those of earlier ones are pinned.
SUBJECTS = [module.name for module in pkgutil.iter_modules(makers.__path__)]
# Tiny files would be kept as plain bytes, and pin no recipe.
ALWAYS_FORCED = {"pixfold.container.writer.MAX_GROWTH": 1 << 20}
QUICK_BYTES = 5000  # `decoded` decodes twice more, so a learned codec's larger files pin only what they restore.


def save(path, content):
    path.write_text(json.dumps(content, indent=1, sort_keys=True) + "\n")


def exported(network, folder):
    import torch

    from models.exporter import export_network

    torch.manual_seed(0)
    path = Path(folder) / "model.onnx"
    path.write_bytes(export_network(network().eval(), "golden").data)
    return path


def written(case):
    with contextlib.ExitStack() as stack:
        options = dict(case.options)
        if case.network:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            options |= {"model": exported(case.network, folder), "embed_model": True}
        for target, value in (ALWAYS_FORCED | dict(case.forced)).items():
            stack.enter_context(mock.patch(target, value))
        write = pixfold.compress if isinstance(case.source, bytes) else pixfold.encode
        return case.damage(write(case.source, **options))


def entry_of(blob):
    restored, parts = pixfold.decompress(blob), pixfold.info(blob).parts
    entry = {"release": RELEASE, "file": digest(blob), "restored": digest(restored)}
    quick = len(restored) < QUICK_BYTES and len(blob) < QUICK_BYTES
    if parts and (quick or all(part.codec == "plain" for part in parts)):
        entry["decoded"] = decoded(blob)
    return entry


def pin_encoding(name, options):
    blob = (FOLDER / name).read_bytes()
    encodings()[name] = {"options": options, "streams": encoded_again(blob, pixfold.decompress(blob), options)}
    save(ENCODINGS, encodings())


def add_files(manifest, subject):
    for case in importlib.import_module(f"{makers.__name__}.{subject}").cases():
        if (name := f"{case.name}.pxf") not in manifest["files"]:
            blob = written(case)
            assert pixfold.info(blob).parts or subject in ("container", "layout"), f"{name} is kept as plain bytes"
            manifest["files"][name] = entry_of(blob)
            (FOLDER / name).write_bytes(blob)
            save(MANIFEST, manifest)
            if case.encodes_alike:
                pin_encoding(name, dict(case.options))
            print(name, len(blob), flush=True)


def add_stores(manifest):
    for name in stores.settings().keys() - manifest["stores"].keys():
        stores.write_store(name)
        hashes = {"files": stores.store_digest(name), "decoded": digest(stores.read_store(name))}
        manifest["stores"][name] = hashes | {"release": RELEASE}
        save(MANIFEST, manifest)
        print(name)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("subjects", nargs="*", default=[*SUBJECTS, "stores"])
    parser.add_argument("--renew", action="store_true")
    options, manifest = parser.parse_args(), json.loads(MANIFEST.read_text())
    for subject in options.subjects:
        if subject == "stores":
            add_stores(manifest)
        else:
            add_files(manifest, subject)
    if options.renew:
        for name, pinned in list(encodings().items()):
            pin_encoding(name, pinned["options"])


if __name__ == "__main__":
    main()
