"""Training examples for the codecs that work in lanes, from a codec's own predictor and features."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pixfold.codecs.lanes.choice_channels import choose_channel
from pixfold.codecs.lanes.choice_planes import plan_planes
from pixfold.codecs.lanes.effort import Effort
from pixfold.codecs.lanes.planes import Workspace
from pixfold.codecs.lanes.raw_bits import RawBits
from pixfold.codecs.lanes.sweep import Sweep
from pixfold.codecs.lanes.wavefront import step_count
from pixfold.codecs.planes.reshaping import channel_order
from pixfold.kernels.arrays import Record
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, store
from pixfold.kernels.simd_wide import WIDE, load_wide


class Examples(NamedTuple):
    """Some samples of one plane."""

    inputs: np.ndarray  # Whole numbers, shaped (samples, inputs).
    targets: np.ndarray  # float32 (samples, 4), as `train.turbo.sample_bits` takes them
    places: np.ndarray  # In the flat plane.
    signs: np.ndarray  # -1 where the inputs are mirrored.


class Collector(NamedTuple):
    """A codec's loop without its network and its coder."""

    effort: Effort
    step: np.dtype  # From `step_record`.
    run: Callable[[Sweep, np.ndarray, int, np.ndarray], None]  # Of a flat plane, it keeps one step in so many.
    inputs: Callable[[np.ndarray], np.ndarray]  # From the steps' packed inputs to (steps, lanes, inputs).


def step_record(pairs: int, items: int) -> np.dtype:
    """What is kept of a step whose inputs are so many pairs, each of so many int32."""
    lanes = [("places", np.int32, WIDE), ("error", np.float32, WIDE), ("signed", np.float32, WIDE)]
    return np.dtype([("inputs", np.int32, (pairs, items)), *lanes])


@inline
def keep_targets(record: Record, sweep: Sweep, error: Floats, signed: Floats) -> None:
    """Fill all of a step's record but its inputs."""
    store(record.places, 0, load_wide(sweep.symbols.places, 0))
    store(record.error, 0, error)
    store(record.signed, 0, signed)


def picture_examples(
    picture: np.ndarray, every: int, work: Workspace, collector: Collector
) -> Iterator[tuple[int, Examples]]:
    """The role and the examples of each modelled plane of a picture shaped (slices, channels, rows, columns)."""
    samples = [picture[:, number] for number in channel_order(picture.shape[1])]
    channels = list(map(choose_channel, samples))
    levels = [channel.to_levels(own, RawBits.for_writing(0)) for channel, own in zip(channels, samples, strict=True)]
    planes, tops = [one[n] for n in range(len(picture)) for one in levels], [one.top for one in channels] * len(picture)
    plans, _ = plan_planes(planes, tops, len(channels), collector.effort)
    work.arrange(picture.shape[2:], plans)
    for plane, top, plan in zip(planes, tops, plans, strict=True):
        if plan.modelled:
            flat, kept = (
                np.append(plane, 0).astype(np.int32),
                np.zeros(-(-step_count(*plane.shape) // every), collector.step),
            )
            collector.run(work.begin(plan, top, collector.effort), flat, every, kept)
            real = kept["places"] < plane.size
            places, signed = kept["places"][real], kept["signed"][real]
            ends = flat[places] == 0, flat[places] == top
            targets = np.stack(
                [kept["error"][real] * signed, np.abs(signed), *np.where(signed < 0, ends[::-1], ends)], 1
            )
            inputs = collector.inputs(kept["inputs"])[real]
            yield len(plan.references), Examples(inputs, targets, places, np.sign(signed))
