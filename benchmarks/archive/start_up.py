"""The time of whole commands on a small picture, as a ratio to starting Python and importing NumPy.

python -m benchmarks.archive.start_up [--installed VENV] [--level turbo] [--rounds 30]

A checkout checks its kernels against their source at each start, so measure an installed copy.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from skimage import data


def processor_seconds(command: list[str], folder: str) -> float:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--installed", type=Path, default=Path(sys.prefix), metavar="VENV")
    parser.add_argument("--level", default="turbo")
    parser.add_argument("--rounds", type=int, default=30)
    options = parser.parse_args()
    python, pixfold = (str(options.installed.absolute() / "bin" / name) for name in ("python", "pixfold"))
    commands = {"import numpy": [python, "-c", "import numpy"]}
    with tempfile.TemporaryDirectory() as folder:
        for name in ("a.png", "a.jpg"):
            Image.fromarray(data.astronaut()[:256, 128:384]).save(Path(folder, name))
            commands[f"compress {name}"] = [pixfold, "compress", "-f", "--level", options.level, name]
            commands[f"restore {name}"] = [pixfold, "decompress", "-f", f"{name}.pxf", "-o", f"again-{name}"]
        rounds = [[processor_seconds(one, folder) for one in commands.values()] for _ in range(options.rounds)]
    print("| | median, ms | median ratio | first run's ratio |\n| --- | --: | --: | --: |")
    for number, name in enumerate(commands):
        ratios = [times[number] / times[0] for times in rounds]
        median = statistics.median(times[number] for times in rounds)
        print(f"| {name} | {1000 * median:.0f} | {statistics.median(ratios):.2f} | {ratios[0]:.2f} |")


if __name__ == "__main__":
    main()
