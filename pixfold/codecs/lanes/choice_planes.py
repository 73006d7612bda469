"""How the encoder describes planes for the network's way. The stream records the choices, so they may change."""

import functools
import math
from collections import defaultdict

import numpy as np

from pixfold.codecs.lanes.choice_palette import choose_palette
from pixfold.codecs.lanes.effort import USUAL_EFFORT, Effort
from pixfold.codecs.lanes.fitting import Fit, fit
from pixfold.codecs.lanes.palette import PALETTE_TOP
from pixfold.codecs.lanes.plans import FARTHEST_REFERENCE, MOST_SPREAD, Mode, Plan

_PROBES = 64
_SAMPLES_A_FIT = 1 << 16  # Smaller planes share a predictor.


def plan_planes(
    planes: list[np.ndarray], tops: list[int], per_slice: int, effort: Effort = USUAL_EFFORT
) -> tuple[list[Plan], float]:
    """A plan for each plane of levels, and about how many bits they will take."""
    plans = _unmodelled(planes, tops)
    modelled = [number for number, plan in enumerate(plans) if plan.modelled]
    flat = functools.lru_cache(2 * FARTHEST_REFERENCE)(lambda number: planes[number].astype(np.int32).ravel())
    highest = max(tops, default=0)
    narrowest = np.int32 if highest >> 16 else np.uint16 if highest >> 8 else np.uint8

    def sources(place: int, across: bool) -> list[int]:
        return [modelled[place - back] for back in (0, *_references(modelled, place, per_slice, across))]

    def fit_together(places: list[int], across: bool) -> Fit:
        numbers = zip(*(sources(place, across) for place in places), strict=True)
        own = [planes[number] for source in numbers for number in source]
        stack = np.array(own, narrowest) if own[1:] else np.ascontiguousarray(own[0], narrowest)
        return fit(stack.reshape(len(own) // len(places), -1, stack.shape[-1]), effort)

    # Slices that are unrelated, or far apart, are better without one another. The last plane shows which these are.
    last = len(modelled) - 1
    stacked = bool(modelled) and sources(last, True) != sources(last, False)
    across = stacked and fit_together([last], True).bits < fit_together([last], False).bits

    alike, bits = defaultdict[object, list[int]](list), 0.0
    for place, number in enumerate(modelled):
        references = _references(modelled, place, per_slice, across)
        plans[number] = plans[number]._replace(references=references)
        alike[number % per_slice, references].append(place)
    for places in alike.values():
        together = max(_SAMPLES_A_FIT // planes[0].size, 1)
        for group in (places[start : start + together] for start in range(0, len(places), together)):
            found, numbers = fit_together(group, across), [modelled[place] for place in group]
            mode = Mode.PHASED if len(found.coefficients) > 1 else Mode.MODELLED
            spread, bits = min(max(math.frexp(found.mean_error)[1] + 2, 0), MOST_SPREAD), bits + found.bits
            for number, before in zip(numbers, [numbers[0], *numbers], strict=False):
                fitted = plans[number]._replace(mode=mode, spread=spread, coefficients=found.coefficients)
                plans[number] = fitted._replace(inherits=number - before)
            own, *others = sources(group[0], across)
            if (
                effort.palettes
                and others
                and len(group) == 1
                and max(tops[number] for number in (own, *others)) <= PALETTE_TOP
            ):
                colours, saved = choose_palette(flat(own), flat(others[0]), flat(others[-1]), found.mean_error)
                plans[own], bits = plans[own]._replace(colours=colours), bits - saved
    return plans, bits


def _unmodelled(planes: list[np.ndarray], tops: list[int]) -> list[Plan]:
    """The plans of constant planes and of copies. The rest have only their first sample yet."""
    plans, seen = [], dict[tuple[bytes, int], int]()
    places = np.arange(_PROBES) * 0x9E3779B1 % (planes[0].size if planes else 1)
    for number, plane in enumerate(planes):
        probes = plane.flat[places]
        original = seen.setdefault((probes.tobytes(), tops[number]), number)
        if (probes == probes[0]).all() and (plane == probes[0]).all():
            plans.append(Plan(Mode.CONSTANT, int(probes[0])))
        elif original != number and np.array_equal(plane, planes[original]):
            plans.append(Plan(Mode.COPY, number - original))
        else:
            plans.append(Plan(Mode.MODELLED, int(probes[0])))
    return plans


def _references(modelled: list[int], place: int, per_slice: int, across: bool) -> tuple[int, ...]:
    """The two planes before this one, in its slice unless `across`; then one may be its own channel's last."""
    number, near = modelled[place], modelled[max(place - FARTHEST_REFERENCE, 0) : place][::-1]
    if not across:
        return (1, 2)[: sum(other // per_slice == number // per_slice for other in near)]
    if number - per_slice in near and (back := near.index(number - per_slice) + 1) > 2:
        return (1, back) if number % per_slice else (back,)
    return (1, 2)[: len(near)]
