"""Training examples for turbo, from the codec's own predictor and features."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.lanes.choice_channels import choose_channel
from pixfold.codecs.lanes.choice_planes import plan_planes
from pixfold.codecs.lanes.planes import Workspace
from pixfold.codecs.lanes.predictor import anchor_at, predict
from pixfold.codecs.lanes.raw_bits import RawBits
from pixfold.codecs.lanes.sweep import Sweep, begin_step, end_step, fetch, locate
from pixfold.codecs.lanes.wavefront import step_count
from pixfold.codecs.planes.reshaping import channel_order
from pixfold.codecs.turbo.features import INPUTS, describe
from pixfold.kernels.arrays import Int32s
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import floats, store, where
from pixfold.kernels.simd_wide import WIDE, load_wide

_STEP = np.dtype(
    [
        ("inputs", np.int32, (INPUTS // 2, WIDE)),
        ("places", np.int32, WIDE),
        ("error", np.float32, WIDE),
        ("signed", np.float32, WIDE),
    ]
)
_Steps: TypeAlias = Annotated[np.ndarray, _STEP, 1]


class Examples(NamedTuple):
    """Some samples of one plane."""

    inputs: np.ndarray  # int16 (samples, INPUTS)
    targets: np.ndarray  # float32 (samples, 4), as `train.turbo.sample_bits` takes them
    places: np.ndarray  # In the flat plane.
    signs: np.ndarray  # -1 where the inputs are mirrored.


@kernel
def _collect(sweep: Sweep, plane: Int32s, every: int, kept: _Steps) -> None:
    """The codec's loop without its network and its coder. One step in `every` is kept."""
    for step in range(sweep.wavefront.steps):
        (here, active), record = begin_step(sweep, step), kept[step // every]
        anchor = anchor_at(sweep.cells, here)
        offset, energy = predict(sweep.predictor, sweep.cells, here, step)
        scale = describe(record.inputs, sweep, here, anchor + offset, energy)
        locate(sweep.wavefront, sweep.symbols, active)
        value = floats(fetch(sweep.symbols, plane))
        error = where(active, (value - anchor) - offset, 0.0)
        store(record.places, 0, load_wide(sweep.symbols.places, 0))
        store(record.error, 0, error)
        store(record.signed, 0, scale.signed)
        end_step(sweep, here, step, active, value, error, scale.spread)


def picture_examples(picture: np.ndarray, every: int, work: Workspace) -> Iterator[tuple[int, Examples]]:
    """The role and the examples of each modelled plane of a picture shaped (slices, channels, rows, columns)."""
    samples = [picture[:, number] for number in channel_order(picture.shape[1])]
    channels = list(map(choose_channel, samples))
    levels = [channel.to_levels(own, RawBits.for_writing(0)) for channel, own in zip(channels, samples, strict=True)]
    planes, tops = [one[n] for n in range(len(picture)) for one in levels], [one.top for one in channels] * len(picture)
    plans, _ = plan_planes(planes, tops, len(channels))
    work.arrange(picture.shape[2:], plans)
    for plane, top, plan in zip(planes, tops, plans, strict=True):
        if plan.modelled:
            flat, kept = np.append(plane, 0).astype(np.int32), np.zeros(-(-step_count(*plane.shape) // every), _STEP)
            _collect(work.begin(plan, top), flat, every, kept)
            real = kept["places"] < plane.size
            places, signed = kept["places"][real], kept["signed"][real]
            ends = flat[places] == 0, flat[places] == top
            targets = np.stack(
                [kept["error"][real] * signed, np.abs(signed), *np.where(signed < 0, ends[::-1], ends)], 1
            )
            inputs = np.ascontiguousarray(kept["inputs"].swapaxes(1, 2)[real]).view(np.int16)
            yield len(plan.references), Examples(inputs, targets, places, np.sign(signed))
