"""What a codec lets its encoder try, and what is worth its time. The stream records what is found."""

from typing import NamedTuple, TypeAlias

from pixfold.codecs.lanes.predictor import FAR_TAPS, NEAR_TAPS, REFERENCE_TAPS, ROLES

Taps: TypeAlias = tuple[tuple[int, int, int], ...]  # Each is a plane, 0 for its own or a reference, right and down.


def taps_of(own: tuple[tuple[int, int], ...], reference: tuple[tuple[int, int], ...], references: int) -> Taps:
    """A predictor's taps, in the order of its coefficients."""
    return tuple((source, *tap) for source in range(1 + references) for tap in (reference if source else own))


_USUAL_TAPS = tuple(taps_of(NEAR_TAPS + FAR_TAPS * (not count), REFERENCE_TAPS, count) for count in range(ROLES))


class Effort(NamedTuple):
    """The defaults suit the codecs with a network."""

    taps: tuple[Taps, ...] = _USUAL_TAPS
    tap_bits: float = 0.0  # What a tap must save in each sample, to pay for its time.
    most_samples: int = 1 << 15  # To which a predictor is fitted.
    share: int = 6  # Of a plane, one sample in so many is among those.
    channel_samples: int = 1 << 14  # By which a channel's levels are judged.
    palettes: bool = True
    # The share that the drawn way must save unless it is nearly free, and what each of its bits a sample adds to that.
    drawn_must_save: tuple[float, float] = 0.1, 0.0  # Its time grows with its bits.
    draws_photos: bool = True  # Whether that way is tried for flat or few-valued photos too.


USUAL_EFFORT = Effort()
