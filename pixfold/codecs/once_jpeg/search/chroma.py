"""How a frame's chroma was sampled, its tables and its seams. A quick score ranks the ways, and decoding decides."""

import itertools
from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.corrections import CELL
from pixfold.codecs.once_jpeg.frames import SAMPLINGS, Frame, Sampling
from pixfold.codecs.once_jpeg.search.analysis import analysed, chroma_analysis, quarters, significance
from pixfold.codecs.once_jpeg.search.blocks import Track, first_track
from pixfold.codecs.once_jpeg.search.places import thinned
from pixfold.codecs.once_jpeg.search.regions import Picture, Region, cell_sums
from pixfold.codecs.once_jpeg.search.steps import choose_steps, evidence, weigh_steps
from pixfold.codecs.once_jpeg.transform import BLEND, samples_of, upsample

_SCORED_PATCHES = 40
_PROBES = np.indices((3, 3)).reshape(2, -1) * 8 + 4  # In a patch. Where they agree, its chroma has little to tell.
_OWN_TABLE = 60  # Bits of evidence that Cb and Cr need for a table each.
_MISS_BITS, _COEFFICIENT_BITS = 3, 5
_BLEND_ALLOWANCE = 0.5  # Its first rounding is the noisiest, and so has the most misses that can still be mended.
_CLEAN_MISFIT, _FAIR_MISFIT, _CLEAR_RATIO = 0.08, 0.4, 1.3


class _Way(NamedTuple):
    sampling: Sampling
    start: tuple[int, int]  # An MCU's corner.


class _Trial(NamedTuple):
    bits: float
    misfit: float  # The bits for misses, over those for coefficients.
    way: _Way
    frame: Frame
    tracks: list[Track]

    def rules_out(self, ratio: float) -> bool:
        """Whether it is too good to try another way, whose score is so many times its own."""
        return self.misfit <= (_FAIR_MISFIT if ratio > _CLEAR_RATIO else _CLEAN_MISFIT)


def find_chroma(picture: Picture, region: Region) -> tuple[Frame, list[Track]]:
    """The frame, and the first guess at its second and third component."""
    scores = _scores(picture, region) if picture.colouring.lattice else {_Way(Sampling(), region.start): 0.0}
    ranked, tried = sorted(scores, key=scores.__getitem__), dict[_Way, _Trial]()

    def best_after(ways: list[_Way]) -> _Trial:
        for way in ways:
            if way not in tried and not any(
                trial.rules_out(scores[way] / (scores[trial.way] + 1)) for trial in tried.values()
            ):
                tried[way] = _try(picture, region, way)
        return min(tried.values(), key=lambda trial: trial.bits)

    by_factors = {way.sampling[:2]: way for way in reversed(ranked)}
    usual = [way for way in ranked if way.sampling.upsampling == BLEND and way.start == (0, 0)]
    best = best_after([*(way for way in ranked if way in by_factors.values()), *usual])
    best = best_after(
        [way for way in ranked if (way.sampling[:2], way.start) == (best.way.sampling[:2], best.way.start)]
    )
    best = best_after([way for way in ranked if way.sampling == best.way.sampling])
    if best.frame.sampling.upsampling != BLEND:
        return best.frame, best.tracks
    frame = best.frame._replace(seams=_find_seams(best.frame, best.tracks))
    rows, columns = frame.axes()
    for track in best.tracks:
        upsample(track.decoded, rows, columns, track.fine)
    return frame, [track._replace(rows=rows, columns=columns) for track in best.tracks]


def _scores(picture: Picture, region: Region) -> dict[_Way, float]:
    """How many numbers each way leaves above the noise."""
    corners, scores = thinned(picture.clear_corners(region.place, region.start, 24, 24), 8 * _SCORED_PATCHES), {}
    probes = picture.planes[1:, corners[:, :1] + _PROBES[0], corners[:, 1:] + _PROBES[1]]
    variety = np.count_nonzero(probes[..., 1:] != probes[..., :-1], axis=(0, 2))
    corners = corners[np.argsort(-variety, kind="stable")[: min(_SCORED_PATCHES, 12 + region.place.area // 8192)]]
    for sampling in SAMPLINGS[:0:-1]:
        parts = list(quarters(*sampling))
        halved, blends = np.array(sampling[:2]) - 1, sampling.upsampling == BLEND
        for shift in itertools.product(*(range(0, 8 * factor, 8) for factor in sampling[:2])):
            start = region.start[0] + shift[0], region.start[1] + shift[1]
            own = corners + (start - corners) % 16 * halved
            # Blending is the one way that is smooth from block to block, so that is where it is tested.
            across = corners + (start - corners + 8) % 16 * halved if blends else own
            scores[_Way(sampling, start)] = (1.2 if blends else 1) * sum(
                significance(way, weights, picture.planes, own if is_block else across) * (1 if is_block else 2)
                for way, weights, is_block in parts
            )
    return scores


def _tables(picture: Picture, region: Region, way: _Way) -> list[np.ndarray]:
    analysis, noise = chroma_analysis(*way.sampling)
    corners = picture.clear_corners(region.place, way.start, 8 * way.sampling.down, 8 * way.sampling.across)
    scores = [weigh_steps(analysed(analysis, plane, corners), noise * region.noise) for plane in picture.planes[1:]]
    shared, *own = (choose_steps(item, region.steps) for item in (scores[0] + scores[1], *scores))
    gain = sum(evidence(item, steps) - evidence(item, shared) for item, steps in zip(scores, own, strict=True))
    return own if gain > _OWN_TABLE else [shared, shared]


def _try(picture: Picture, region: Region, way: _Way) -> _Trial:
    """About the bits that chroma would take, away from clipping and from the edges."""
    frame = picture.frame(region.place, way.start, way.sampling)
    tracks = [
        first_track(frame, number, steps, picture.canvas(frame, picture.planes[number]))
        for number, steps in enumerate(_tables(picture, region, way), 1)
    ]
    clips, corner = picture.clips(region.place, region.start, CELL, CELL)
    clips = clips[:-2] + clips[1:-1] + clips[2:]
    clips = clips[:, :-2] + clips[:, 1:-1] + clips[:, 2:]
    is_clear = clips <= np.partition(clips, clips.size // 8, None)[clips.size // 8] if clips.size else clips > 0
    top, left = (corner - (region.place.top, region.place.left) + frame.skipped) // CELL + 1
    cells, misses, coefficients = np.s_[top : top + clips.shape[0], left : left + clips.shape[1]], 0.0, 0
    for track in tracks:
        wrong = (samples_of(track.fine) != track.targets).view(np.uint8)
        misses += _MISS_BITS * cell_sums(wrong, picture.whole(wrong))[cells][is_clear].sum()
        used = track.used.repeat(way.sampling.down, 0).repeat(way.sampling.across, 1)
        coefficients += _COEFFICIENT_BITS * used[cells][is_clear].sum() // (way.sampling.down * way.sampling.across)
    misses *= _BLEND_ALLOWANCE if way.sampling.upsampling == BLEND else 1
    is_plausible = tracks[0].prior.steps.sum() > 2 * 64 or way.sampling != Sampling()
    misfit = misses / (coefficients + 1) if is_plausible else np.inf
    return _Trial(misses + coefficients, misfit, way, frame, tracks)


def _find_seams(frame: Frame, tracks: list[Track]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Blending stops at a JPEG's own edges. Those of a mosaic's tiles lie inside the canvas, and so may a picture's."""
    window = frame.window
    rows, columns = (
        tuple(sorted(line // 2 for line in {*range(16, end, 16), first, end} if factor == 2 and line and line % 2 == 0))
        for factor, first, end in zip(frame.sampling[:2], window[::2], window[1::2], strict=True)
    )
    misses = np.zeros((2, 2, max(frame.canvas) + 1), np.int64)  # [cut, axis, line]
    for cut, track in itertools.product((0, 1), tracks):
        if cut:
            upsample(track.decoded, *frame._replace(seams=(rows, columns)).axes(), track.fine)
        wrong = (samples_of(track.fine) != track.targets)[window.slices]
        misses[cut, 0, window.top : window.bottom] += wrong.sum(1, np.int32)
        misses[cut, 1, window.left : window.right] += wrong.sum(0, np.int32)
    beside = misses[..., 1:] + misses[..., :-1]
    is_seam = 3 * beside[1] + 8 < 2 * beside[0]
    return tuple(n for n in rows if is_seam[0, 2 * n - 1]), tuple(n for n in columns if is_seam[1, 2 * n - 1])
