"""Coverage-guided fuzzing with atheris (pip install atheris), in two modes that share a corpus.

PIXFOLD_INTERPRETED=1 python -m fuzz.guided jpeg work/ --seconds 60    kernels run as Python, and give coverage
PIXFOLD_BOUNDSCHECK=1 python -m fuzz.guided jpeg work/ --seconds 60    the real kernels, with bounds checks
"""

import argparse
import hashlib
import importlib
import os
import pkgutil
import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import atheris

FORMAT_TARGETS = ("container", "recipe", "jpeg", "deflate", "any-deflate", "png", "tiff", "gif", "others", "model")
# Each has a target for its source files, and one for its recipes. Its seeds are the golden files that start so.
SUBJECTS = {
    **{code: f"recipe-code-{code}" for code in ("lossless", "raw", "jpeg-ls", "fax", "rice")},
    **{name: f"recipe-{name}-" for name in ("nifti", "mrc", "hdf5", "pdf", "gzip", "zip", "tar", "inside")},
    **{name: f"recipe-{name}-" for name in ("animation", "late-runs", "exr", "psd", "tga", "pfm", "netcdf3")},
    "jpeg2000": "recipe-jpeg2000-",
}
TARGETS = (*FORMAT_TARGETS, *SUBJECTS, *(f"{subject}-recipe" for subject in SUBJECTS))
INTERPRETED = os.environ.get("PIXFOLD_INTERPRETED") == "1"


def instrument() -> None:
    """Import the parsers with coverage. Functions that run as machine code are left out."""
    import pixfold.api
    import pixfold.formats

    for module in pkgutil.walk_packages(pixfold.formats.__path__, "pixfold.formats."):
        importlib.import_module(module.name)
    watched = (
        "pixfold.formats",
        "pixfold.container",
        "pixfold.varint",
        "pixfold.codecs.plain",
        "pixfold.codecs.stored",
        "pixfold.entropy.lzma2",
        "pixfold.onnx",
        "pixfold.system",
    )
    for name, loaded in list(sys.modules.items()):
        if name.startswith(watched):
            owners = [loaded, *(value for value in vars(loaded).values() if isinstance(value, type))]
            for member in [member for owner in owners for member in vars(owner).values()]:
                function = member.fget if isinstance(member, property) else member
                function = getattr(function, "__wrapped__", function) if INTERPRETED else function
                own = type(function) is type(instrument) and function.__code__.co_filename == loaded.__file__
                if own and (INTERPRETED or "role" not in vars(function)):
                    atheris.instrument_func(function)


def keep_hdf5_worker() -> None:
    """pixfold starts h5py afresh after each damaged file, which would leave three inputs a second."""
    from pixfold.formats.hdf5 import survey
    from pixfold.formats.recipe import NotModelledError

    converse = survey._converse

    def trusting(worker: Any, data: memoryview) -> tuple[list[survey.DataSet], bool]:
        try:
            return converse(worker, data)[0], True
        except NotModelledError as error:
            return [], "cannot read" in str(error)

    vars(survey).update(_converse=trusting)


def processor_seconds() -> float:
    """Of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def prepare(target: str, folder: Path | None) -> tuple[Callable[[bytes], object], list[bytes]]:
    """The function to fuzz, and its first inputs."""
    from fuzz import checks, forge, seeds
    from pixfold.formats.detect import detect_format
    from pixfold.onnx.store import SHIPPED_FOLDER

    if target == "deflate":
        return lambda data: checks.check_source(seeds.tiff_around(data)), seeds.deflate_streams()
    if target == "any-deflate":
        return checks.check_stream, seeds.deflate_streams() + seeds.flushed_streams()
    if target == "model":
        return checks.check_model, [min(map(Path.read_bytes, SHIPPED_FOLDER.glob("*.onnx")), key=len)]
    if target in SUBJECTS:
        return checks.check_source, seeds.golden_originals(SUBJECTS[target])
    subject = target.removesuffix("-recipe")
    files = seeds.golden_originals(SUBJECTS[subject]) if subject in SUBJECTS else seeds.originals(folder)
    if not target.endswith(("container", "recipe")):
        kinds = [name if name in FORMAT_TARGETS else "others" for name in map(detect_format, files)]
        return checks.check_source, [data for data, kind in zip(files, kinds, strict=True) if kind == target]
    opened = [forge.open_file(data, codec="plain") for data in files][:256]
    if target == "container":
        opened += [forge.open_array(array, codec="plain") for array in seeds.arrays()]
        opened.append(
            forge.open_array(seeds.arrays()[3][[0, 1, 0, 2, 1]], codec="plain", chunks=(1, -1, -1))
        )  # Copies.
        return lambda data: checks.check_compressed(forge.resealed(data), None, True), [o.sealed(True) for o in opened]

    def check_recipe(data: bytes) -> None:
        """The first byte picks the file whose parts the recipe is for."""
        victim = opened[data[0] % len(opened) if data else 0]
        checks.check_compressed(victim._replace(recipe=data[1:]).sealed(), victim.original, len(data) % 4 == 0)

    return check_recipe, [bytes([number]) + victim.recipe for number, victim in enumerate(opened)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("work", type=Path, help="a folder for the corpus and for the inputs that show a fault")
    parser.add_argument("--seconds", type=float, default=225, help="processor time, after the first inputs")
    parser.add_argument("--seeds", type=Path, help="a folder of image files; the small ones are used too")
    given = parser.parse_args()
    from fuzz.checks import TIME_CAP, cap_memory, time_cap

    if INTERPRETED:
        from fuzz.interpreted import stand_in_for_intrinsics

        stand_in_for_intrinsics()
        warnings.simplefilter("ignore", RuntimeWarning)  # NumPy's integers wrap as the kernels' do, but say so.
    check, first = prepare(given.target, given.seeds)
    corpus, faults = given.work / given.target, given.work / "faults"
    for folder in (corpus, faults):
        folder.mkdir(parents=True, exist_ok=True)
    for data in first:
        (corpus / hashlib.sha1(data).hexdigest()).write_bytes(data)
        if not INTERPRETED:
            check(data)  # Compiling is not fuzzing time.
    instrument()
    keep_hdf5_worker()
    cap_memory()
    start, runs, seen = processor_seconds(), 0, set()

    def run(data: bytes) -> None:
        nonlocal runs
        runs += 1
        try:
            with time_cap(TIME_CAP * (10 if INTERPRETED else 1)):
                check(data)
        except Exception as error:
            frame = traceback.extract_tb((error.__cause__ or error).__traceback__)[-1]
            # A changed header can name a codec whose vector code exists only compiled. The other mode runs it.
            reached_vectors = INTERPRETED and "only compiled code may" in str(error.__cause__ or error)
            where = f"{given.target}-{Path(frame.filename).stem}-{frame.lineno}"
            if where not in seen and not reached_vectors:
                seen.add(where)
                (faults / where).write_bytes(data)
                (faults / f"{where}.txt").write_text("".join(traceback.format_exception(error)))
        if (spent := processor_seconds() - start) > given.seconds:
            print(f"{given.target}: {runs:,} inputs in {spent:.0f} s, {len(seen)} faults", *seen, flush=True)
            os._exit(int(bool(seen)))

    # libFuzzer's own clock counts waiting too, so it is only a backstop for the cap on processor time.
    longest = max(8192, *map(len, first))
    options = [
        f"-artifact_prefix={faults}/",
        f"-max_len={longest}",
        "-timeout=3600",
        "-rss_limit_mb=3072",
        "-verbosity=0",
    ]
    atheris.Setup([sys.argv[0], *options, str(corpus)], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
