"""`pixfold compress`, from a checkout: python encode.py INPUT... [-o OUT]"""

from pixfold.cli.commands import compress
from pixfold.cli.main import run

if __name__ == "__main__":
    run(compress)
