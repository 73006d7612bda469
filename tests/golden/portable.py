"""Check the golden files on other processors and with the oldest libraries that pyproject.toml allows.

python -m tests.golden.portable [nehalem] [oldest] [aarch64] [--every N | --only NAME_PREFIX...]

Needs Debian or Ubuntu on x86-64 with qemu-user-static. Downloads go to build/portable, and so do the
libraries, which are built as for a wheel. Emulation is slow, so --every takes a sample.
"""

import argparse
import os
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.golden.check import entries

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / "build" / "portable"
CHECK = ["-m", "tests.golden.check"]
ARM_CORE = """processor\t: {}
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""


def run(*command, **environment):
    subprocess.run(list(map(str, command)), cwd=ROOT, env=os.environ | environment, check=True)


def libraries(*names):
    """Build these libraries, and return their folder."""
    run(sys.executable, "-m", "pixfold.kernels", WORK / "lib", *names)
    return WORK / "lib"


def sample(every):
    return sorted(entries())[::every]


def requirements():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def install(folder, wanted, *flags):
    stamp = folder / "requirements.txt"
    if not stamp.exists() or stamp.read_text() != "\n".join(wanted):
        run(
            sys.executable, "-m", "pip", "install", "-qU", "--only-binary", ":all:", "--target", folder, *flags, *wanted
        )
        stamp.write_text("\n".join(wanted))


def on_nehalem(prefixes, **environment):
    """It has no AVX or FMA, and the emulator refuses them, so pixfold must choose its baseline library."""
    environment["OPENBLAS_CORETYPE"] = "Nehalem"  # A machine may have named its own, which NumPy would then run.
    run("qemu-x86_64-static", "-cpu", "Nehalem", sys.executable, *CHECK, *prefixes, **environment)


def nehalem(prefixes):
    on_nehalem(prefixes, PIXFOLD_LIBRARIES=str(libraries("linux-x86_64-baseline")))


def oldest(prefixes):
    install(WORK / "oldest", [line.replace(">=", "==", 1) for line in requirements()])
    built = str(libraries("linux-x86_64"))
    run(sys.executable, "-S", *CHECK, *prefixes, PYTHONPATH=str(WORK / "oldest"), PIXFOLD_LIBRARIES=built)


def unpack_arm_python(system):
    apt = WORK / "apt"
    for folder in ("lists/partial", "archives/partial"):
        (apt / folder).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    settings = ["APT::Architecture=arm64", "APT::Architectures=arm64", "Debug::NoLocking=1", f"Dir::Cache={apt}"]
    settings += [f"Dir::State::lists={apt}/lists", f"Dir::State::status={apt}/status"]
    flags = [word for setting in settings for word in ("-o", setting)]
    run("apt-get", "-qq", *flags, "update")
    run("apt-get", "-qq", *flags, "install", "--download-only", "--no-install-recommends", "python3", "libstdc++6")
    for package in (apt / "archives").glob("*.deb"):
        run("dpkg", "-x", package, system)
    # onnxruntime reads this on import, and cannot make sense of the host's.
    (system / "proc").mkdir(exist_ok=True)
    (system / "proc" / "cpuinfo").write_text("".join(map(ARM_CORE.format, range(os.cpu_count()))))


def aarch64(prefixes):
    """constriction has no wheel here, so this also runs the range coder's kernel twin in its place."""
    system, site = WORK / "aarch64", WORK / "aarch64-site"
    if not (system / "proc" / "cpuinfo").exists():
        unpack_arm_python(system)
    python = (system / "usr" / "bin" / "python3").resolve()
    platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("_2_28", "_2_27", "2014")]
    wanted = [line for line in requirements() if not line.startswith("constriction")]
    install(site, wanted, "--python-version", python.name.removeprefix("python"), *platforms)
    emulator = ["qemu-aarch64-static", "-cpu", "cortex-a72", "-L", system]
    run(*emulator, python, *CHECK, *prefixes, PYTHONPATH=str(site), PIXFOLD_LIBRARIES=str(libraries("linux-arm64")))


def main():
    targets = {target.__name__: target for target in (nehalem, oldest, aarch64)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("targets", nargs="*", default=list(targets))
    parser.add_argument("--only", nargs="+", default=[])
    parser.add_argument("--every", type=int, default=1, metavar="N")
    options = parser.parse_args()
    for name in options.targets:
        print(f"== {name}", flush=True)
        targets[name](options.only or sample(options.every))


if __name__ == "__main__":
    main()
