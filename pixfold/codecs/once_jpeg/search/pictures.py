"""The frames of a whole tile, and whether they are clearly its cheapest form."""

from collections.abc import Iterator

import numpy as np

from pixfold.codecs.once_jpeg.colours import LATTICES, Colouring
from pixfold.codecs.once_jpeg.frames import Recovered
from pixfold.codecs.once_jpeg.search.frames import recover_frame
from pixfold.codecs.once_jpeg.search.probe import Clues
from pixfold.codecs.once_jpeg.search.regions import Picture, read_luma, regions_of

_MOST_FOREIGN = 0.8
_PROBED_ROWS = 32
_LEAST_SHOWN = 0.5  # With less, the frames may not make up for the holes that they leave in the rest.
_CLEAR_SHARE = 0.72  # Of the estimate. `turbo` and `ycbcr` took from 0.74 to 1.7 times that, on 73 decoded JPEGs.


def recover(colours: np.ndarray, clues: Clues) -> Iterator[Recovered]:
    """Each slice's frames."""
    colouring = clues.colouring
    if colours.shape[1] == 3 and colouring.lattice is None:
        # Its conversion is none that we know, or it is grey, or it had none, as in some scanned slides.
        options = [
            Picture(colours, 0, item) for item in (Colouring(LATTICES[0]), Colouring(LATTICES[0], True), colouring)
        ]
        colouring = max(options, key=lambda picture: read_luma(picture, picture.area).evidence).colouring
    for number in range(len(colours)):
        picture = Picture(colours, number, colouring)
        frames = (recover_frame(picture, region) for region in regions_of(picture))
        yield from (found for found in frames if found.foreign.mean() < _MOST_FOREIGN)


def is_clear_gain(colours: np.ndarray, left_over: np.ndarray, size: int) -> bool:
    """Whether frames of `size` bytes are well below what any codec for samples would take for their pixels."""
    step = max(2, colours.shape[2] // _PROBED_ROWS)
    lower, shown = colours[:, :, 1::step], ~left_over[:, None, 1::step, 1:]
    errors = np.diff(lower.astype(np.int16) - colours[:, :, :-1:step])
    if colours.shape[1] == 3:
        errors[:, ::2] -= errors[:, 1:2]
    errors[1:] *= (lower[1:] != lower[:-1])[..., 1:]  # What stays from slice to slice is free.
    bits = (np.frexp(errors * shown)[1].mean() + 1.4 * np.count_nonzero(errors * shown) / errors.size) * colours.size
    return bool(shown.mean() > _LEAST_SHOWN and 8 * size < _CLEAR_SHARE * bits)
