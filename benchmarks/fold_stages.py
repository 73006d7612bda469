"""Where fold's time goes, in ns a sample: the table of docs/measurements/codecs.md.

  python -m benchmarks.fold_stages IMAGE [--levels fast high best]

The walk is run again from compiled code with a cycle counter round each stage, and must give the same stream.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from pixfold.bench.cases import load_case
from pixfold.codecs.fold.codec import FoldCodec
from pixfold.codecs.fold.loop import code_batch, fill_batch, store_batch
from pixfold.codecs.fold.network import backward, forward
from pixfold.codecs.fold.parameters import Parameters
from pixfold.codecs.fold.top_k import code_listed_batch, teach_network
from pixfold.codecs.fold.workspace import Learner, Surfaces, Work
from pixfold.codecs.registry import levels_of
from pixfold.entropy.range_coder import Coder
from pixfold.kernels.arrays import Int64s
from pixfold.kernels.intrinsics import intrinsic, ir, types
from pixfold.kernels.jit import inline, kernel
from pixfold.onnx.store import shipped_model

STAGES = (
    "matches, least squares and inputs",
    "network, forward",
    "mixture, shortlist, counts and range coder",
    "storing samples",
    "network, backward",
    "Adam",
)


@intrinsic
def cycles(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = builder.module.declare_intrinsic("llvm.readcyclecounter", fnty=ir.FunctionType(ir.IntType(64), []))
        return builder.call(counter, [])

    return types.int64(), emit


@inline
def charge(spent: np.ndarray, stage: int, since: int) -> int:
    now = cycles()
    spent[stage] += now - since
    return now


@kernel
def timed_walk(work: Work, surfaces: Surfaces, learner: Learner, coder: Coder, spent: Int64s) -> None:
    clock = cycles()
    while fill_batch(work, surfaces, learner.memory, coder):
        clock = charge(spent, 0, clock)
        forward(work, learner.network.weights)
        clock = charge(spent, 1, clock)
        if work.has_lists:
            code_listed_batch(work, surfaces, learner, coder)
        else:
            code_batch(work, surfaces, learner.memory, coder)
        clock = charge(spent, 2, clock)
        learns = store_batch(work, surfaces, learner.memory)
        clock = charge(spent, 3, clock)
        if learns:
            backward(work, learner.network.weights)
            clock = charge(spent, 4, clock)
            teach_network(work, learner)
            work.coded = work.filled = np.int64(0)
            clock = charge(spent, 5, clock)
    charge(spent, 0, clock)


def stage_times(level: str, tile: np.ndarray) -> dict[str, float]:
    parameters = Parameters.of(shipped_model(levels_of("fold")[level]))
    spent, walking = np.zeros(len(STAGES), np.int64), [0.0]

    def walk(work: Any, surfaces: Surfaces, learner: Learner, coder: Coder) -> None:
        start = time.process_time()
        timed_walk(work, surfaces, learner, coder, spent)
        walking[0] += time.process_time() - start

    FoldCodec(parameters, walk).encode(tile[..., :16, :16].copy())
    spent[:], walking[0], start = 0, 0.0, time.process_time()
    stream = FoldCodec(parameters, walk).encode(tile)
    total = time.process_time() - start
    assert stream == FoldCodec(parameters).encode(tile)
    seconds = dict(zip(STAGES, spent / spent.sum() * walking[0], strict=True))
    seconds |= {"levels, copies and set-up": total - walking[0], "all": total}
    return {stage: value / tile.size * 1e9 for stage, value in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("image", type=Path)
    parser.add_argument("--levels", nargs="+", default=list(levels_of("fold")))
    options = parser.parse_args()
    tile = np.moveaxis(np.atleast_3d(np.asarray(load_case(options.image).content)), 2, 0)[None].copy()
    columns = [stage_times(level, tile) for level in options.levels]
    models = [f"`{levels_of('fold')[level]}`" for level in options.levels]
    print("| stage |", " | ".join(models), "|\n| --- |" + " --: |" * len(columns))
    for stage in columns[0]:
        print(f"| {stage} |", " | ".join(f"{column[stage]:.0f}" for column in columns), "|")


if __name__ == "__main__":
    main()
