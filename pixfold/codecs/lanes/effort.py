"""What a codec lets its encoder try, and what is worth its time. The stream records what is found."""

from typing import NamedTuple

from pixfold.codecs.lanes.predictor import NARROW_TAPS, Taps


class Effort(NamedTuple):
    """The defaults are turbo's."""

    taps: tuple[Taps, ...] = NARROW_TAPS
    tap_bits: float = 0.0  # What a tap must save in each sample, to pay for its time.
    most_samples: int = 1 << 15  # To which a predictor is fitted. One without references needs half.
    share: int = 6  # Of a plane, one sample in so many is among those.
    glances: bool = False  # Whether a channel whose histogram is smooth is spared a closer look.
    palettes: bool = True
    # The share that the drawn way must save unless it is nearly free, and what each of its bits a sample adds to that.
    drawn_must_save: tuple[float, float] = 0.1, 0.0  # Its time grows with its bits.
    draws_photos: bool = True  # Whether that way is tried for flat or few-valued photos too.


USUAL_EFFORT = Effort()
