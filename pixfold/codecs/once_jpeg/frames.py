"""A frame: the JPEG behind a rectangle of one slice, and how it was decoded.

Frozen: part of the file format.
"""

import itertools
from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.colours import Colouring
from pixfold.codecs.once_jpeg.corrections import CHROMA, LUMA, UPSAMPLED, Window
from pixfold.codecs.once_jpeg.transform import (
    BLEND,
    FINE_BITS,
    REPEAT,
    SCALE,
    Axis,
    Synthesis,
    axes,
    synthesis,
    synthesise_component,
    upsample,
)
from pixfold.errors import DamagedFileError
from pixfold.kernels.simd import LANES
from pixfold.parts import Coefficients, Component
from pixfold.varint import ByteReader, varint


class Sampling(NamedTuple):
    """How many pixels share a chroma sample, and how it is upsampled."""

    down: int = 1
    across: int = 1
    upsampling: int = REPEAT


GREY = Sampling(1, 1, -1)  # frozen: no chroma is stored
# frozen
SAMPLINGS = (
    GREY,
    Sampling(),
    *(Sampling(*factors, way) for factors in ((1, 2), (2, 1), (2, 2)) for way in (REPEAT, BLEND, SCALE)),
)


class Frame(NamedTuple):
    """The *canvas* is the frame's whole MCUs. The picture shows a window of it."""

    slice: int
    place: Window  # In the slice.
    skipped: tuple[int, int]  # The canvas's rows above the window, and its columns to the left.
    colouring: Colouring
    sampling: Sampling
    seams: tuple[tuple[int, ...], tuple[int, ...]] = (), ()  # Rows and columns of chroma where blending stops.

    @property
    def window(self) -> Window:
        """In the canvas."""
        (top, left), (rows, columns) = self.skipped, self.place.shape
        return Window(top, top + rows, left, left + columns)

    @property
    def units(self) -> tuple[int, int]:
        """Rows and columns of MCUs."""
        window = self.window
        return -(-window.bottom // (8 * self.sampling.down)), -(-window.right // (8 * self.sampling.across))

    @property
    def canvas(self) -> tuple[int, int]:
        """Its rows and columns."""
        rows, columns = self.units
        return 8 * self.sampling.down * rows, 8 * self.sampling.across * columns

    @property
    def is_upsampled(self) -> bool:
        """Whether its chroma is decoded to small planes first."""
        return self.sampling[:2] != (1, 1) and self.sampling.upsampling != SCALE

    @property
    def kinds(self) -> tuple[int, int, int]:
        """Of its planes' corrections."""
        chroma = CHROMA if self.sampling[:2] == (1, 1) else UPSAMPLED
        return LUMA, chroma, chroma

    def synthesis(self, number: int) -> Synthesis:
        """Of one component."""
        return synthesis(*self.sampling[:2]) if number and not self.is_upsampled else synthesis()

    def axes(self) -> tuple[Axis, Axis]:
        """How its chroma is upsampled."""
        return axes(self.canvas, self.sampling[:2], self.sampling.upsampling == BLEND, self.seams)

    def small_plane(self) -> np.ndarray:
        """Room for a component that is to be upsampled."""
        rows, columns = self.units
        return np.zeros((8 * rows, 8 * columns + LANES), np.int16)

    def blank_coefficients(self) -> Coefficients:
        """Zeros of the right shapes."""
        factors = [self.sampling[:2]] + [(1, 1)] * (0 if self.sampling == GREY else 2)
        rows, columns = self.units
        return Coefficients(
            tuple(
                Component(
                    np.zeros((rows * down, columns * across, 64), np.int16), np.zeros(64, np.uint16), down, across
                )
                for down, across in factors
            )
        )

    def blank_planes(self, count: int) -> np.ndarray:
        """Fine planes of the canvas. Chroma that is not stored is neutral."""
        fine = np.empty((count, *self.canvas), np.int16)
        if self.sampling == GREY:
            fine[1:] = (128 << FINE_BITS) + 8
        return fine

    def render(self, coefficients: Coefficients, count: int) -> np.ndarray:
        """The fine samples of the canvas, in so many planes."""
        fine = self.blank_planes(count)
        for number, component in enumerate(coefficients.components):
            upsampled = number > 0 and self.is_upsampled
            plane = self.small_plane() if upsampled else fine[number]
            synthesise_component(self.synthesis(number), component, plane)
            if upsampled:
                upsample(plane, *self.axes(), fine[number])
        return fine

    def write(self) -> bytes:
        """Its stored form."""
        fields = [self.slice, *place_fields(self.place), self.colouring.number, SAMPLINGS.index(self.sampling)]
        fields += self.skipped
        if self.sampling.upsampling == BLEND:
            for seams in self.seams:
                fields += [len(seams), *(seam - last for last, seam in itertools.pairwise((0, *seams)))]
        return varint(*fields)

    @staticmethod
    def read(reader: ByteReader, shape: tuple[int, ...]) -> "Frame":
        """The next one, which must fit colour channels of this shape."""
        number, place = reader.bounded(0, shape[0] - 1, "a frame's slice"), read_place(reader, shape)
        colouring = Colouring.numbered(reader.varint())
        sampling = SAMPLINGS[reader.bounded(0, len(SAMPLINGS) - 1, "a frame's sampling")]
        if shape[1] == 1 and (colouring.lattice or sampling != GREY):
            raise DamagedFileError("a grey picture has a frame in colour")
        top, left = (reader.bounded(0, 8 * factor - 1, "a frame's offset") for factor in sampling[:2])
        frame = Frame(number, place, (top, left), colouring, sampling)
        if sampling.upsampling != BLEND:
            return frame
        rows, columns = (_read_seams(reader, 8 * units) for units in frame.units)
        return frame._replace(seams=(rows, columns))


class Recovered(NamedTuple):
    """A frame as the encoder has it. Any values will do, so long as `channels` shows the picture."""

    frame: Frame
    coefficients: Coefficients
    foreign: np.ndarray  # uint8: 1 for each cell of the canvas that is left to the rest.
    planes: np.ndarray  # What the canvas's planes are corrected to.
    channels: np.ndarray  # What they are corrected to once they are converted, red first.


def _read_seams(reader: ByteReader, length: int) -> tuple[int, ...]:
    seams = [0]
    for _ in range(reader.bounded(0, length, "the number of seams")):
        seams.append(seams[-1] + reader.bounded(1, length - seams[-1], "the distance between seams"))
    return tuple(seams[1:])


def place_fields(place: Window) -> tuple[int, int, int, int]:
    """A rectangle as it is stored."""
    return place.top, place.shape[0], place.left, place.shape[1]


def read_span(reader: ByteReader, length: int) -> tuple[int, int]:
    """The start and the end of some rows, columns or slices."""
    start = reader.bounded(0, length - 1, "a rectangle's start")
    return start, start + reader.bounded(1, length - start, "a rectangle's length")


def read_place(reader: ByteReader, shape: tuple[int, ...]) -> Window:
    """A rectangle within the last two axes of `shape`."""
    return Window(*read_span(reader, shape[-2]), *read_span(reader, shape[-1]))
