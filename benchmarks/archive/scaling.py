"""Processor time for each file, and peak memory, as an archive grows. The files are tiny, so overheads show.

python -m benchmarks.archive.scaling [--cluster] [--counts 1000 10000]
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.archive.trees import listing, make_tree

# The peak is read from inside, since the one that a parent is told includes its own at the fork.
_MEASURED = """
import re, sys, time
from pathlib import Path
from pixfold.cli.main import invoke, pixfold
warm_up, folder, *command = sys.argv[1:]
assert invoke(pixfold, [*command, warm_up]) == 0
start = time.process_time()
assert invoke(pixfold, [*command, folder]) == 0
print(time.process_time() - start, re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""


def measured(arguments: list[str]) -> tuple[float, float]:
    """The processor seconds and peak MiB of a command on a folder, after the same on a folder of one file."""
    printed = subprocess.run([sys.executable, "-c", _MEASURED, *arguments], check=True, stdout=subprocess.PIPE).stdout
    seconds, kibibytes = map(float, printed.split())
    return seconds, kibibytes / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--counts", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--cluster", action="store_true", help="measure the client of a loopback Dask cluster")
    given = parser.parse_args()
    with contextlib.ExitStack() as stack:
        where = ["-j", "2"]
        if given.cluster:
            from distributed import LocalCluster

            cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
            where = ["--scheduler", stack.enter_context(cluster).scheduler_address]
        commands = [["compress", "--codec", "plain"], *([] if given.cluster else [["decompress"]])]
        for count in given.counts:
            with tempfile.TemporaryDirectory() as warm_up, tempfile.TemporaryDirectory() as folder:
                make_tree(Path(warm_up), 1)
                make_tree(Path(folder), count, a_folder=count, side=32)  # One folder is the harder case.
                for command in commands:
                    seconds, peak = measured([warm_up, folder, *command, "--rm", "-q", *where])
                    assert len(listing(Path(folder))) == count
                    each = 1000 * seconds / count
                    print(f"{command[0]:10} {count:7,} files  {each:.2f} ms a file  {peak:.0f} MiB", flush=True)


if __name__ == "__main__":
    main()
