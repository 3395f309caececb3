"""The steps of a locus, solved one at a time from exact models."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qpspec.analysis.roots.calls import poles
from qpspec.analysis.roots.query import Query
from qpspec.analysis.roots.spectra import scalar_roots
from qpspec.kernel.roots.discs import NO_DISCS, Box, RootDiscs
from qpspec.kernel.taylor import Complexes, Floats
from qpspec.models.algebra import ScalarModel
from qpspec.studies.locus.derivatives import newton_offsets
from qpspec.studies.subject import Source, naming


class Step(NamedTuple):
    """Every root in the region and in a halo around it, unless ``doubt`` says why not."""

    value: float
    discs: RootDiscs
    velocities: Complexes  # ds/dp, and NaN for a multiple root
    is_real: bool
    doubt: str = ""
    model: Any = None  # as `Spectrum.model`, if it was built


class Request(NamedTuple):
    """A step to be solved, ``spacing`` away from its neighbours."""

    value: float
    spacing: float
    guesses: Complexes = NO_DISCS.centers


class StepSolver:
    """Solves the model of ``source`` at values of the parameter ``name`` between ``ends``."""

    parts = 2  # into how many a step is best cut at once

    def __init__(self, source: Source, name: str, ends: tuple[float, float], region: Box) -> None:
        self.source, self.name, self.region = source, name, region
        self._high, self._longest_shift = ends[1], 1e-8 * (ends[1] - ends[0])
        self.size = max(region.right - region.left, region.top - region.bottom)
        self.size = self.size or max(map(abs, region)) or 1.0

    def watched(self, delay: float) -> Box:
        """The region with a halo, in which roots are seen before they enter. It spans the gaps of a root chain."""
        left, right, bottom, top = self.region
        most = max(self.size, *map(abs, self.region)) / 2
        unit = 1 / delay if delay else math.inf
        across = max(0.071 * (right - left), min(0.93 * unit, 0.37 * self.size))
        along = max(0.013 * (top - bottom), min(3.3 * unit, 0.53 * most))
        return Box(left - across, right + across, bottom - along, top + along)

    def solve(self, requests: Sequence[Request]) -> list[Step | None]:
        """Those steps that can be solved faster together than one by one."""
        return [None] * len(requests)

    def model(self, value: float) -> Any:
        with naming({self.name: value}):
            return self.source.model({self.name: value})

    def nearby(self, request: Request) -> float:
        """The value for a difference: towards the inside of the range, since the model may end with it."""
        value = request.value
        shift = max(min(1e-4 * request.spacing, self._longest_shift), 200 * math.ulp(value))
        return value + shift if value + shift <= self._high else value - shift

    def solve_one(self, request: Request) -> Step:
        value, other = request.value, self.nearby(request)
        model = self.model(value)
        with naming({self.name: value}):
            box = self.watched(longest_delay(model))
            if isinstance(model, ScalarModel):
                spectrum = scalar_roots(model._modes, Query(box), request.guesses if len(request.guesses) else None)
            else:
                spectrum = poles(model, box)
        discs = RootDiscs(spectrum.roots, spectrum.radii, spectrum.multiplicities)
        velocities = np.full(len(spectrum), np.nan, dtype=complex)
        simple = discs.multiplicities == 1
        roots = discs.centers[simple]
        velocities[simple] = (newton_offsets(model, roots) - newton_offsets(self.model(other), roots)) / (other - value)
        doubt = "" if spectrum.certified else spectrum.reason
        return Step(value, discs, velocities, spectrum.model.is_real, doubt, spectrum.model)

    def polished(self, values: Floats, guesses: Complexes) -> Complexes:
        """For each value the root nearest to its guess, unproved."""
        return np.array([self._nearest(*pair) for pair in zip(values.tolist(), guesses.tolist(), strict=True)])

    def _nearest(self, value: float, guess: complex) -> complex:
        model, z = self.model(value), np.array([guess])
        for _ in range(6):
            offset = newton_offsets(model, z)
            z = z - offset
            if abs(offset[0]) <= 1e-11 * abs(z[0]) + 1e-15 * abs(guess):
                return complex(z[0])
        roots = self.solve_one(Request(value, 0.0)).discs.centers  # Newton's method is slow at a multiple root
        return complex(roots[np.argmin(np.abs(roots - guess))]) if len(roots) else complex(math.nan)


def longest_delay(model: Any) -> float:
    if isinstance(model, ScalarModel):
        return float(model._modes.longest_delay)
    return float(max(model.delays.max(initial=0), model.neutral_delays.max(initial=0)))
