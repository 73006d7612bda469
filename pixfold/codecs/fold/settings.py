"""A fold model's settings: checked, and written into the workspace. A model file is untrusted, and kernels are not."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pixfold.codecs.fold import least_squares, matcher
from pixfold.codecs.fold import workspace as limits
from pixfold.codecs.fold.features import fixed_inputs
from pixfold.codecs.fold.grids import weight_limit
from pixfold.codecs.fold.network import BLOCK
from pixfold.codecs.fold.surface import window
from pixfold.codecs.fold.workspace import FIRST, OUTPUTS, SECOND, Term
from pixfold.runtime.simd import LANES

INPUTS_VERSION = 1
ROLES = 3  # A plane's role is its number of reference planes.

# The least and the most that each of the tuning values may be.
_TUNING = {
    "sure_odds": (2, 1e7),
    "count_limit": (0, 32),
    "rate": (1e-6, 0.1),
    "rate_floor": (1e-6, 0.1),
    "rate_steps": (1, 1e6),
    "momentum": (0, 0.99),
    "mixer_rate": (1e-6, 1),
    "mixer_memory": (0.5, 1),
    "mixer_start": (0.01, 1e6),
    "set_rate": (0, 1),
    "prior_rate": (0, 1),
    "learn_from": (LANES, limits.BATCH),
}
_SUM = re.compile(r"([+-]?)([A-Z]+)")


def _require(holds: object, complaint: str) -> None:
    if not holds:
        raise ValueError(complaint)


def _counts(values: Sequence[int], length: int, most: int, what: str) -> tuple[int, ...]:
    _require(len(values) <= length and all(type(n) is int and 0 <= n <= most for n in values), f"{what} is {values}")
    return (*values, *[0] * (length - len(values)))


def _form(text: str) -> list[tuple[int, int]]:
    """The terms and factors of a linear form. Sums such as `W+A-AW` are parted by spaces, and hashed together."""
    form = []
    for place, total in enumerate(text.split()):
        factor = pow(0x9E3779B1, place, 1 << 32)
        items = _SUM.findall(total)
        _require("".join(map("".join, items)) == total, f"{total!r} is not a sum of terms")
        for sign, name in items:
            _require(name in Term.__members__, f"{name} is not one of {', '.join(Term.__members__)}")
            form.append((Term[name].value, ((-factor if sign == "-" else factor) + (1 << 31)) % (1 << 32) - (1 << 31)))
    _require(len(form) <= limits.MAX_FORM_TERMS, f"the context {text!r} has too many terms")
    return form


@dataclass(frozen=True)
class Role:
    """How planes with a given number of references are modelled."""

    references: int
    values: tuple[int, ...]  # Inputs from each window's values, and from its errors.
    errors: tuple[int, ...]
    fits: tuple[tuple[int, ...], ...]  # Each fit's regressors from this plane and from each reference.
    contexts: tuple[tuple[list[tuple[int, int]], list[tuple[int, int]]], ...]  # Each one's form, and its guess's.

    @classmethod
    def parse(cls, references: int, given: Mapping[str, Any]) -> "Role":
        """`contexts` are forms; one written `guess: form` counts how often the guess is right."""
        values = _counts(given["values"], limits.WINDOWS, limits.MAX_TAPS - 1, "values")
        errors = _counts(given["errors"], 1 + references, limits.MAX_TAPS, "errors") + (0,) * (4 - references)
        fits = tuple(_counts(_counts(fit, 1 + references, 48, "a fit"), 3, 48, "a fit") for fit in given["fits"])
        halves = [str(text).rpartition(":") for text in given["contexts"]]
        _require(not any(values[w] or values[w + 2] for w in (FIRST, SECOND) if w > references), "a window is missing")
        _require(all(sum(fit) in range(2, limits.MAX_REGRESSORS + 1, 2) for fit in fits), "a fit is odd or too large")
        _require(len(halves) in range(LANES, limits.MAX_CONTEXTS + 1, LANES), "contexts must come in eights")
        return cls(references, values, errors, fits, tuple((_form(form), _form(guess)) for guess, _, form in halves))

    def inputs(self, phases: int) -> int:
        """How many inputs it gives the network."""
        return fixed_inputs(self.references, len(self.fits), phases) + sum(self.values) + sum(self.errors)

    @property
    def fit_starts(self) -> list[int]:
        """Where each fit's state starts within a group's, and where the last ends."""
        return [0, *itertools.accumulate(least_squares.state_size(sum(fit)) for fit in self.fits)]

    def taps(self, number: int, slope: int) -> list[tuple[int, int]]:
        """The (dx, dy) that a window must offer."""
        needed = [self.values[number] + (number in (FIRST, SECOND)), self.errors[number]]
        if number <= SECOND:
            needed += [fit[number] for fit in self.fits] + [matcher.LEAST_TAPS[number]]
        needed += self.values[SECOND + 1 :] if number == 0 else []
        return window(max(needed), None if number in (FIRST, SECOND) else slope)


@dataclass(frozen=True)
class Settings:
    """All that a model file says besides its weights."""

    slope: int
    phases: int  # The network is told x and y modulo this.
    widths: tuple[int, ...]  # From the inputs to the outputs.
    fits: tuple[tuple[float, ...], ...]  # Each fit's shares of its own row and of the one above, ridge, and sweeps.
    roles: tuple[Role, ...]
    tuning: dict[str, float]
    line_bits: int

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Settings":
        """Raises ValueError, KeyError or TypeError unless the kernels can run these safely."""
        _require(given["inputs_version"] == INPUTS_VERSION, "its inputs need a newer pixfold")
        widths = (*_counts(given["widths"], len(given["widths"]), 256, "widths"), OUTPUTS)
        _require(3 <= len(widths) <= limits.MAX_LAYERS + 1 and sum(widths) <= limits.MAX_UNITS, "too many or few units")
        _require(all(width and width % BLOCK == 0 for width in widths), f"widths must be multiples of {BLOCK}")
        fits = tuple(tuple(map(float, fit)) for fit in given["fits"])
        _require(1 <= len(fits) <= limits.MAX_FITS, "too many or few fits")
        for own, above, ridge, sweeps in fits:
            fading = own >= 0.01 and above >= 0.01 and own + above <= 0.9995
            _require(fading and 0.01 <= ridge <= 1e4 and sweeps in range(1, 9), "a fit's tuning is out of range")
        roles = tuple(Role.parse(*numbered) for numbered in enumerate(given["roles"]))
        _require(len(roles) == ROLES, f"there must be {ROLES} roles")
        slope, phases, line_bits = (int(given[name]) for name in ("slope", "phases", "line_bits"))
        _require(slope in (2, 3, 4) and phases in (1, 2, 4, 8, 16), "slope or phases is out of range")
        _require(8 <= line_bits <= 18, "line_bits must be from 8 to 18")
        for role in roles:
            inputs = role.inputs(phases)
            _require(inputs == widths[0], f"role {role.references} has {inputs} inputs, not {widths[0]}")
            _require(len(role.fits) == len(fits), f"role {role.references} must have {len(fits)} fits")
            _require(max(role.values + role.errors) <= len(window(limits.MAX_TAPS, slope)), "a window is too large")
        tuning = {name: float(given["tuning"][name]) for name in _TUNING}
        for name, (low, high) in _TUNING.items():
            _require(low <= tuning[name] <= high, f"{name} must be from {low} to {high}")
        return cls(slope, phases, widths, fits, roles, tuning, line_bits)

    @property
    def layers(self) -> list[tuple[int, int]]:
        """Each layer's inputs and outputs."""
        return list(itertools.pairwise(self.widths))

    def describe_network(self, work: Any) -> None:
        """Write what holds for every plane."""
        count = work["layers"] = len(self.layers)
        work["unit_start"][1 : count + 2] = np.cumsum(self.widths)
        work["weight_start"][1 : count + 1] = np.cumsum([inputs * outputs for inputs, outputs in self.layers])
        work["weight_limit"][:count] = [weight_limit(inputs) for inputs, _ in self.layers]
        work["fits"], work["phases"] = len(self.fits), self.phases
        work["fit_tuning"][: len(self.fits)] = [fit[:3] for fit in self.fits]
        work["fit_sweeps"][: len(self.fits)] = [fit[3] for fit in self.fits]
        for name, value in self.tuning.items():
            work[name] = value

    def describe_role(self, work: Any, references: int) -> None:
        """Write what holds for planes with so many references. The geometry must be set."""
        role = self.roles[references]
        work["references"], work["contexts"] = references, len(role.contexts)
        work["value_inputs"], work["error_inputs"] = role.values, role.errors
        work["regressors"][: len(role.fits)] = role.fits
        work["fit_start"][: len(role.fits) + 1] = role.fit_starts
        for number in range(limits.WINDOWS):
            taps = role.taps(number, self.slope)
            work["tap_count"][number] = len(taps)
            work["tap_time"][number, : len(taps)] = [(dx + self.slope * dy) % work["period"] for dx, dy in taps]
            work["tap_row"][number, : len(taps)] = [dy for _, dy in taps]
        for context, forms in enumerate(role.contexts):
            work["guesses"][context] = bool(forms[1])
            for kind, form in enumerate(forms):
                work["form_length"][kind, context] = len(form)
                work["form_term"][kind, context, : len(form)] = [term for term, _ in form]
                work["form_factor"][kind, context, : len(form)] = [factor for _, factor in form]
