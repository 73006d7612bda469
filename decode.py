"""`pixfold decompress`, from a checkout: python decode.py INPUT... [-o OUT]"""

from pixfold.cli.commands import decompress
from pixfold.cli.main import run

if __name__ == "__main__":
    run(decompress)
