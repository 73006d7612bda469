"""Install the package as a user would, into a clean environment with no C compiler on the path, and check it there.

python -m tests.installed [--git] [--every N]

It installs the checkout's folder, or with --git its last commit. It decodes every Nth golden file, and runs the
README's commands with a home that cannot be written to.
"""

import argparse
import os
import re
import resource
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from PIL import Image
from skimage import data

from tests.golden.portable import ROOT, sample

NO_COMPILER = "import importlib.util as u; assert not any(map(u.find_spec, ['numba', 'llvmlite', 'ziglang']))"


def processor_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def install(work, source):
    """Returns the environment's variables. Its path holds only its own programs, and git."""
    venv.create(work / "venv", with_pip=True)
    programs = work / "venv" / "bin"
    (programs / "git").symlink_to(shutil.which("git"))
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    environment["PATH"] = str(programs)
    before, start = processor_seconds(), time.monotonic()
    subprocess.run([programs / "pip", "install", "--quiet", source], env=environment, cwd=work, check=True)
    print(f"installed in {time.monotonic() - start:.0f} s, with {processor_seconds() - before:.0f} s of processor time")
    (site,) = (work / "venv").glob("lib/*/site-packages")
    tools = ("pip", "setuptools", "pkg_resources", "_distutils_hack")
    files = [path for top in site.iterdir() if not top.name.startswith(tools) for path in (top, *top.rglob("*"))]
    size = sum(path.stat().st_size for path in files if path.is_file() and path.suffix != ".pyc")
    print(f"it takes {size / 1e6:.0f} MB without bytecode", flush=True)
    return {name: value for name, value in environment.items() if not name.startswith(("PIXFOLD", "XDG"))}


def check(work, environment, every):
    # No folder can be made under a file, not even by root.
    (work / "home").touch()
    environment = environment | {"HOME": str(work / "home")}

    def run(*command):
        subprocess.run(command, env=environment, cwd=work, check=True, stdout=subprocess.PIPE)

    run("python", "-c", NO_COMPILER)
    run("pixfold", "compile")
    (work / "Pictures").mkdir()
    for name in ("photo.png", "Pictures/a.png", "Pictures/b.jpg"):
        Image.fromarray(data.astronaut()[:128, 150:300]).save(work / name)
    readme = (ROOT / "README.md").read_text()
    commands = "".join(re.findall(r"^```sh\n(.*?)^```", readme, re.MULTILINE | re.DOTALL))
    for line in re.findall(r"^pixfold .*", commands, re.MULTILINE):
        run(*shlex.split(line, comments=True))
    assert (work / "again.png").read_bytes() == (work / "photo.png").read_bytes()
    for block in re.findall(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL):
        run("python", "-c", block)
    names = sample(every)
    run("python", "-W", "ignore", "-P", ROOT / "tests/golden/check.py", *names)
    print(f"the README's commands run, and {len(names)} golden files agree")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--git", action="store_true")
    parser.add_argument("--every", type=int, default=1, metavar="N")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="a new folder to work in and leave behind")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        work = (options.keep or Path(name)).resolve()
        check(work, install(work, f"git+{ROOT.as_uri()}" if options.git else ROOT), options.every)


if __name__ == "__main__":
    sys.exit(main())
