"""Build libraries of all the kernels, for a wheel or for a checkout on a machine that cannot compile.

python -m pixfold.kernels FOLDER [NAME...]

A NAME is a platform such as linux-arm64, one library such as linux-x86_64-avx2, or `all`. The default is this platform.
"""

import argparse
import sys
from pathlib import Path

from pixfold.errors import PixfoldError
from pixfold.kernels.checkout import build_libraries
from pixfold.kernels.targets import PLATFORMS, Build, this_platform


def main() -> None:
    builds = [Build(name, target) for name, platform in PLATFORMS.items() for target in platform.targets]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME")
    options = parser.parse_args()
    known = ["all", *PLATFORMS, *(build.name for build in builds)]
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"{unknown[0]} is unknown; choose from {', '.join(known)}")
    try:
        names = set(options.names or [this_platform()])
        build_libraries((build for build in builds if names & {"all", build.platform, build.name}), options.folder)
    except PixfoldError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
