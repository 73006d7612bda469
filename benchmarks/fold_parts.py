"""What each part of fold's `best` gains and costs: the table of docs/measurements/models.md.

  python -m benchmarks.fold_parts IMAGE...

The shipped model codes the images with one part turned off, and no new training. Every stream is decoded again.
"""

import argparse
import dataclasses
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pixfold.bench.cases import load_case
from pixfold.codecs.fold.codec import FoldCodec
from pixfold.codecs.fold.parameters import Parameters
from pixfold.codecs.fold.settings import WOVEN, Settings
from pixfold.onnx.store import shipped_model


def variants() -> Iterator[tuple[str, Parameters]]:
    model = shipped_model("fold-best")
    whole, given = Parameters.of(model), model.settings
    no_bases = [np.zeros(0, np.float32)] * len(whole.bases)

    def changed(settings: dict[str, Any], bases: list[np.ndarray] = whole.bases) -> Parameters:
        return dataclasses.replace(whole, settings=Settings.parse(given | settings), bases=bases)

    apart = given["shortlist"] | {"tallies": given["shortlist"]["tallies"][:WOVEN]}
    yield "`best`", whole
    yield "without weaving", changed({"roles": given["roles"][:WOVEN], "shortlist": apart})
    yield "without the period of 2", changed({"fits": [fit[:4] for fit in given["fits"]]})
    yield "without rotation", changed({"rotates": False}, no_bases)
    yield "without rotation or shortlist", changed({"rotates": False, "shortlist": None}, no_bases)
    yield "`fold-default`", Parameters.of(shipped_model("fold-default"))


def measure(codec: FoldCodec, tiles: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """Each tile's size, and the ns a sample that encoding took."""
    codec.encode(tiles[0][..., :16, :16].copy())
    start = time.process_time()
    streams = [codec.encode(tile) or b"" for tile in tiles]
    spent = time.process_time() - start
    for tile, stream in zip(tiles, streams, strict=True):
        codec.decode(stream, restored := np.zeros_like(tile))
        if not np.array_equal(restored, tile):
            raise SystemExit("a picture did not come back")
    return np.array(list(map(len, streams))), spent / sum(tile.size for tile in tiles) * 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("images", type=Path, nargs="+")
    pictures = (np.atleast_3d(np.asarray(load_case(path).content)) for path in parser.parse_args().images)
    tiles = [np.moveaxis(picture, 2, 0)[None].copy() for picture in pictures]
    results = {name: measure(FoldCodec(parameters), tiles) for name, parameters in variants()}
    print("| | Mean size | Worst image | ns a sample |\n| --- | --: | --: | --: |")
    for name, (sizes, spent) in results.items():
        growth = sizes / results["`best`"][0] - 1
        print(f"| {name} | {growth.mean():+.1%} | {growth.max():+.1%} | {spent:,.0f} |")


if __name__ == "__main__":
    main()
