"""The `once-jpeg` codec: the coefficients of the JPEGs behind a tile, corrections, and the rest as samples.

Frozen: part of the file format.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from pixfold.codecs.base import CoefficientCodec, SampleCodec
from pixfold.codecs.nesting import Attempt, nested, read_nested, read_samples
from pixfold.codecs.once_jpeg.corrections import BLUE, CELL, GREEN, RED, Corrector, Window
from pixfold.codecs.once_jpeg.frames import Frame, Recovered, place_fields, read_place, read_span
from pixfold.codecs.once_jpeg.nesting import NestingCodec
from pixfold.codecs.once_jpeg.transform import samples_of
from pixfold.entropy.range_coder import finish_encoding, start_decoding, start_encoding
from pixfold.errors import DamagedFileError
from pixfold.varint import ByteReader, varint

if TYPE_CHECKING:
    from pixfold.codecs.once_jpeg.search.probe import Clues


class OnceJpegCodec(NestingCodec):
    """For pictures that a JPEG decoder made, in whole or in parts."""

    family = "once-jpeg"

    def __init__(self, coefficients: CoefficientCodec, samples: SampleCodec) -> None:
        self.coefficients, self.samples, self.inner = coefficients, samples, (coefficients, samples)

    def attempt(self, colours: np.ndarray, clues: "Clues") -> Attempt | None:
        from pixfold.codecs.once_jpeg.search.pictures import is_clear_gain, recover

        if not clues.has_grid or (written := self.write_frames(colours, recover(colours, clues))) is None:
            return None
        frames, left_over = written
        return Attempt(self._write_rest(colours, left_over) + frames, is_clear_gain(colours, left_over, len(frames)))

    def write_frames(self, colours: np.ndarray, found: Iterable[Recovered]) -> tuple[bytes, np.ndarray] | None:
        """The stream from the corrections on, and the pixels that it leaves to the rest. None if there is no frame."""
        coder, frames = start_encoding(colours.size), []
        corrector, left_over = Corrector(coder), np.ones((len(colours), *colours.shape[2:]), bool)
        for frame, coefficients, foreign, planes, channels in found:
            fine = frame.render(coefficients, colours.shape[1])
            frames.append(frame.write() + nested(self.coefficients, coefficients))
            _, shown = _corrected(corrector, frame, fine, foreign, (planes, channels))
            left_over[frame.slice][frame.place.slices] = np.logical_not(shown)
        if not frames or (corrections := finish_encoding(coder)) is None:
            return None
        return b"".join([varint(len(corrections)), corrections, *frames]), left_over

    def _write_rest(self, colours: np.ndarray, left_over: np.ndarray) -> bytes:
        if not left_over.any():
            return varint(0)
        used = [np.flatnonzero(left_over.any(others)) for others in ((1, 2), (0, 2), (0, 1))]
        slices, rows, columns = (slice(int(numbers[0]), int(numbers[-1]) + 1) for numbers in used)
        rest = colours[slices, :, rows, columns] * left_over[slices, None, rows, columns]
        place = place_fields(Window(rows.start, rows.stop, columns.start, columns.stop))
        return varint(1, slices.start, len(rest), *place) + nested(self.samples, rest)

    def decode_colours(self, reader: ByteReader, colours: np.ndarray) -> None:
        if reader.bounded(0, 1, "the number of other pictures"):
            slices, place = read_span(reader, len(colours)), read_place(reader, colours.shape)
            rest = colours[slice(*slices), :, *place.slices]
            rest[...] = read_samples(self.samples, reader, rest.shape)
        corrector, room = Corrector(start_decoding(reader.take(reader.varint()))), colours[:, 0].size
        while reader.remaining:
            frame = Frame.read(reader, colours.shape)
            if (room := room - frame.place.area) < 0:
                raise DamagedFileError("a tile's frames are larger than the tile")
            coefficients = frame.blank_coefficients()
            read_nested(self.coefficients, reader, coefficients)
            fine = frame.render(coefficients, colours.shape[1])
            foreign = np.zeros([length // CELL for length in frame.canvas], np.uint8)
            picture, shown = _corrected(corrector, frame, fine, foreign)
            np.copyto(frame.colouring.red_first(colours[frame.slice, :, *frame.place.slices]), picture, where=shown)


def _corrected(
    corrector: Corrector,
    frame: Frame,
    fine: np.ndarray,
    foreign: np.ndarray,
    actual: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray | bool]:
    """Write or read a frame's corrections. Returns its window's channels, and which of its pixels are shown."""
    samples, window = samples_of(fine), frame.window
    planes, channels = actual or (samples, samples)
    hidden = None
    if corrector.mark(foreign, window):
        hidden = foreign.astype(bool).repeat(CELL, 0).repeat(CELL, 1)
        planes = np.where(hidden, samples, planes)  # So that the encoder corrects nothing there.
    corrector.correct(samples, planes, fine, frame.kinds[: len(fine)], window)
    if frame.colouring.lattice is not None:
        frame.colouring.convert(samples)
        channels = channels if hidden is None else np.where(hidden, samples, channels)
        corrector.correct(samples, channels, None, (RED, GREEN, BLUE), window)
    return samples[:, *window.slices], hidden is None or ~hidden[window.slices]


def make_codec(model: None, device: str, coefficients: CoefficientCodec, samples: SampleCodec) -> OnceJpegCodec:
    """The registry's entry point."""
    return OnceJpegCodec(coefficients, samples)
