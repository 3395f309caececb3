"""The steps of a locus, many at once. What a batch cannot prove is left to the engine."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import LimitError
from qpspec.analysis.roots.query import Query
from qpspec.analysis.roots.spectra import scalar_roots
from qpspec.kernel.roots.discs import Box, RootDiscs, joined, overlapping_pairs
from qpspec.kernel.taylor import Complexes, Floats
from qpspec.models.algebra import ScalarModel, quasipolynomial
from qpspec.models.factors import Product
from qpspec.models.families.sums import sums_of
from qpspec.studies.locus.snapshots import Request, Step, StepSolver
from qpspec.studies.sampled_roots import MovingRoots, newton_roots, sampled_roots
from qpspec.studies.sampled_sums import Owners, SampledSum, parts_of, sampled_form, sampled_tables
from qpspec.studies.subject import Source

_MOST_TERMS = 40  # with more, the engine's matrix products are quicker than a sum term by term
_MOST_EXPANDED_DEGREE = 6
_MOST_EXPANDED_TERMS = 24
_BATCH_ROOTS = 40_000


class _BatchSolver(StepSolver):
    parts = 6

    def solve(self, requests: Sequence[Request]) -> list[Step | None]:
        size = max(1, _BATCH_ROOTS // max(20, *(len(request.guesses) for request in requests)))
        batches = (requests[start : start + size] for start in range(0, len(requests), size))
        return [step for own in batches for step in ([None] * len(own) if out_of_time() else self._batch(own))]

    def _batch(self, requests: Sequence[Request]) -> list[Step | None]:
        raise NotImplementedError

    def _boxes(self, delays: Floats) -> Floats:
        return np.array([self.watched(delay) for delay in np.nan_to_num(delays).tolist()])


def _flat(arrays: Sequence[Complexes]) -> tuple[Owners, Complexes]:
    return np.repeat(np.arange(len(arrays)), [len(own) for own in arrays]), np.concatenate(arrays)


class FormSolver(_BatchSolver):
    """Builds no models: ``modes`` must have exactly the roots of the family at every value of the range."""

    def __init__(self, source: Source, name: str, ends: tuple[float, float], region: Box, modes: Product) -> None:
        super().__init__(source, name, ends, region)
        self._modes = modes
        self._is_real = modes.fixed.is_real and all(factor.is_real for factor in sums_of(modes))
        self._parts = {factor: parts_of(factor) for factor in sums_of(modes)}

    @staticmethod
    def suits(modes: Product) -> bool:
        return 0 < sum(len(factor.terms) for factor in sums_of(modes)) <= _MOST_TERMS

    def _sampled(self, values: Floats) -> list[SampledSum]:
        return [sampled_form(own, factor.is_real, self.name, values) for factor, own in self._parts.items()]

    @cached_property
    def _fixed(self) -> RootDiscs | None:
        """The roots that do not depend on the parameter, in the widest halo; None if they are not proved."""
        try:
            spectrum = scalar_roots(self._modes.fixed, Query(self.watched(0.0)))
        except LimitError:
            return None
        return RootDiscs(spectrum.roots, spectrum.radii, spectrum.multiplicities) if spectrum.certified else None

    def _batch(self, requests: Sequence[Request]) -> list[Step | None]:
        if self._fixed is None:
            return [None] * len(requests)
        factors = self._sampled(np.array([request.value for request in requests]))
        delays = np.full(len(requests), float(self._modes.fixed.longest_delay))
        for factor, power in zip(factors, sums_of(self._modes).values(), strict=True):
            delays += factor.longest_delay * power
        boxes, guesses = self._boxes(delays), _flat([request.guesses for request in requests])
        solved = [sampled_roots(factor, boxes, *guesses) for factor in factors]
        steps: list[Step | None] = []
        for i, request in enumerate(requests):
            parts = [part for own in solved if (part := own[i])]
            whole = self._joined(parts, self._fixed, boxes[i]) if len(parts) == len(solved) else None
            steps.append(Step(request.value, *whole, self._is_real) if whole else None)
        return steps

    def _joined(self, parts: list[MovingRoots], fixed: RootDiscs, box: Floats) -> MovingRoots | None:
        """The roots of all factors; None if two discs meet, which the engine then has to sort out."""
        powers = list(sums_of(self._modes).values())
        if powers == [1] and not len(fixed.radii):
            return parts[0]
        fixed = fixed.select(fixed.touching(Box(*box)))
        discs = joined([fixed, *(part.discs.repeated(power) for part, power in zip(parts, powers, strict=True))])
        velocities = np.concatenate([0 * fixed.centers, *(part.velocities for part in parts)])
        velocities[discs.multiplicities > 1] = np.nan
        return None if len(overlapping_pairs(discs)) else MovingRoots(discs, velocities)

    def polished(self, values: Floats, guesses: Complexes) -> Complexes:
        each = np.arange(len(values))
        z = np.array([newton_roots(factor, each, guesses)[0] for factor in self._sampled(values)])
        z = z[np.nan_to_num(np.abs(z - guesses), nan=np.inf).argmin(axis=0), each]
        # One factor may have converged to a root far away, while the one that is meant has not.
        lost = np.isnan(z) | ((np.abs(z - guesses) > 1e-3 * np.abs(guesses)) & (len(self._parts) > 1))
        z[lost] = super().polished(values[lost], guesses[lost])
        return np.asarray(z)


class TableSolver(_BatchSolver):
    """Builds each model, and solves their expansions together."""

    @staticmethod
    def suits(model: Any) -> bool:
        """Small enough to be expanded without loss, and with no root that is always multiple or at the origin."""
        if not isinstance(model, ScalarModel) or not (modes := model._modes).factors:
            return False
        if modes.degree > _MOST_EXPANDED_DEGREE or max(modes.factors.values()) > 1 or len(modes.factors) > 6:
            return False
        terms = math.prod(len(factor.rows) for factor in modes.factors) * (modes.degree + 1)
        return terms <= _MOST_EXPANDED_TERMS and not modes.at_origin[0]

    def _batch(self, requests: Sequence[Request]) -> list[Step | None]:
        pairs = [(self.model(request.value), self.model(self.nearby(request))) for request in requests]
        chosen = [i for i, pair in enumerate(pairs) if all(map(self.suits, pair))]
        steps: list[Step | None] = [None] * len(requests)
        if not chosen:
            return steps
        here, moved = (sampled_tables([pairs[i][k]._modes.unit_rows for i in chosen]) for k in (0, 1))
        solved = sampled_roots(here, self._boxes(here.longest_delay), *_flat([requests[i].guesses for i in chosen]))
        roots = [own.discs.centers if own else np.empty(0, dtype=complex) for own in solved]
        owners, z = _flat(roots)
        # Newton's correction is zero at the roots, and at the nearby value it is minus the distance that they move.
        offsets = moved.newton(owners, z)[0] if len(z) else z
        moves = np.split(-offsets, np.cumsum([len(own) for own in roots]))
        for i, own, move in zip(chosen, solved, moves, strict=False):
            if own:
                request, modes = requests[i], pairs[i][0]._modes
                velocities = move / (self.nearby(request) - request.value)
                steps[i] = Step(request.value, own.discs, velocities, modes.is_real, model=quasipolynomial(modes))
        return steps
