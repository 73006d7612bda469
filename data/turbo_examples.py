"""Training examples for turbo, from the codec's own predictor and features."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.planes.reshaping import channel_order
from pixfold.codecs.turbo.choice_channels import choose_channel
from pixfold.codecs.turbo.choice_planes import plan_planes
from pixfold.codecs.turbo.features import INPUTS, Trends, describe, remember
from pixfold.codecs.turbo.planes import Workspace
from pixfold.codecs.turbo.predictor import Predictor, anchor_at, predict
from pixfold.codecs.turbo.raw_bits import RawBits
from pixfold.codecs.turbo.sweep import Symbols, fetch, locate
from pixfold.codecs.turbo.wavefront import FIRST_CELL, STEP, Wavefront, advance, fill_margins, inside, step_count
from pixfold.kernels.arrays import Float32s, Int32s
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
def _collect(
    wavefront: Wavefront,
    predictor: Predictor,
    trends: Trends,
    symbols: Symbols,
    cells: Float32s,
    plane: Int32s,
    every: int,
    kept: _Steps,
) -> None:
    """The codec's loop without its network and its coder. One step in `every` is kept."""
    for step in range(wavefront.steps):
        here, active, record = symbols.origin + FIRST_CELL + step * STEP, inside(wavefront), kept[step // every]
        anchor = anchor_at(cells, here)
        offset, energy = predict(predictor, cells, here, step)
        _, signed, spread = describe(
            record.inputs, cells, here, predictor, trends, anchor + offset, energy, symbols.top
        )
        locate(wavefront, symbols, active)
        value = floats(fetch(symbols, plane))
        error = where(active, (value - anchor) - offset, 0.0)
        store(record.places, 0, load_wide(symbols.places, 0))
        store(record.error, 0, error)
        store(record.signed, 0, signed)
        remember(cells, here, trends, step, active, value, error, spread)
        fill_margins(wavefront, cells, here)
        advance(wavefront, cells, here, step)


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
            _collect(*work.begin(plan, top), work.cells, flat, every, kept)
            real = kept["places"] < plane.size
            places, signed = kept["places"][real], kept["signed"][real]
            ends = flat[places] == 0, flat[places] == top
            targets = np.stack(
                [kept["error"][real] * signed, np.abs(signed), *np.where(signed < 0, ends[::-1], ends)], 1
            )
            inputs = np.ascontiguousarray(kept["inputs"].swapaxes(1, 2)[real]).view(np.int16)
            yield len(plan.references), Examples(inputs, targets, places, np.sign(signed))
