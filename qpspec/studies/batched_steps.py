"""The steps of a family's locus, many at once: polish the guesses, prove their discs, and compare with the count."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.enclosures.evaluator import Evaluator
from qpspec.enclosures.taylor import Complexes, Discs, Floats, U
from qpspec.errors import LimitError
from qpspec.spectrum.discs import Box, RootDiscs, joined, overlapping_pairs
from qpspec.spectrum.polishing import snapped
from qpspec.spectrum.query import Query
from qpspec.spectrum.scalar import scalar_roots
from qpspec.studies.boxes.forms import Form
from qpspec.studies.sampled_counts import sampled_counts
from qpspec.studies.sampled_sums import Owners, SampledSum
from qpspec.studies.sources import Source
from qpspec.studies.steps import Request, Step, StepSolver

MOST_TERMS = 40  # with more, the engine's matrix products are quicker than a sum term by term
_BATCH_ROOTS = 8000  # keeps the work arrays in cache
_NEWTON_STEPS = 12
_TOL = Query().tol


class _Part(NamedTuple):
    """The roots of one factor at one value."""

    discs: RootDiscs
    velocities: Complexes


class BatchedSolver(StepSolver):
    """``modes`` must have exactly the roots of the family at every value of the range."""

    parts = 6

    def __init__(self, source: Source, name: str, ends: tuple[float, float], region: Box, modes: Form) -> None:
        super().__init__(source, name, ends, region)
        self._modes = modes
        self._evaluators = {factor: [Evaluator(term.product) for term in factor.terms] for factor in modes.sums}

    def _sampled(self, values: Floats) -> list[SampledSum]:
        return [SampledSum(factor, own, self.name, values) for factor, own in self._evaluators.items()]

    @cached_property
    def _fixed(self) -> RootDiscs | None:
        """The roots that do not depend on the parameter, in the widest halo; None if they are not proved."""
        try:
            spectrum = scalar_roots(self._modes.product, Query(self.watched(0.0)))
        except LimitError:
            return None
        return RootDiscs(spectrum.roots, spectrum.radii, spectrum.multiplicities) if spectrum.certified else None

    def solve(self, requests: Sequence[Request]) -> list[Step | None]:
        size = max(1, _BATCH_ROOTS // max(20, *(len(request.guesses) for request in requests)))
        return [step for start in range(0, len(requests), size) for step in self._batch(requests[start : start + size])]

    def _batch(self, requests: Sequence[Request]) -> list[Step | None]:
        if self._fixed is None:
            return [None] * len(requests)
        factors, powers = self._sampled(np.array([request.value for request in requests])), self._modes.sums.values()
        delays = np.full(len(requests), float(self._modes.product.longest_delay))
        for factor, power in zip(factors, powers, strict=True):
            delays += factor.longest_delay * power
        boxes = [self.watched(delay) for delay in np.nan_to_num(delays).tolist()]
        guesses = np.concatenate([request.guesses for request in requests])
        owners = np.repeat(np.arange(len(requests)), [len(request.guesses) for request in requests])
        solved = [_factor_roots(factor, np.array(boxes), owners, guesses) for factor in factors]
        steps: list[Step | None] = []
        for i, request in enumerate(requests):
            parts = [part for own in solved if (part := own[i])]
            whole = self._joined(parts, self._fixed, boxes[i]) if len(parts) == len(solved) else None
            steps.append(Step(request.value, *whole, self._is_real) if whole else None)
        return steps

    @cached_property
    def _is_real(self) -> bool:
        return self._modes.product.is_real and all(factor.is_real for factor in self._modes.sums)

    def _joined(self, parts: list[_Part], fixed: RootDiscs, box: Box) -> _Part | None:
        """The roots of all factors; None if two discs meet, which the engine then has to sort out."""
        powers = list(self._modes.sums.values())
        if powers == [1] and not len(fixed.radii):
            return parts[0]
        fixed = fixed.select(fixed.touching(box))
        discs = joined([fixed, *(part.discs.repeated(power) for part, power in zip(parts, powers, strict=True))])
        velocities = np.concatenate([0 * fixed.centers, *(part.velocities for part in parts)])
        velocities[discs.multiplicities > 1] = np.nan
        return None if len(overlapping_pairs(discs)) else _Part(discs, velocities)

    def polished(self, values: Floats, guesses: Complexes) -> Complexes:
        z = np.array([_newton(f, np.arange(len(values)), guesses)[0] for f in self._sampled(values)])
        z = z[np.nan_to_num(np.abs(z - guesses), nan=np.inf).argmin(axis=0), np.arange(len(values))]
        # One factor may have converged to a root far away, while the one that is meant has not.
        lost = np.isnan(z) | (np.abs(z - guesses) > 1e-3 * np.abs(guesses)) & (len(self._evaluators) > 1)
        z[lost] = super().polished(values[lost], guesses[lost])
        return np.asarray(z)


def _newton(factor: SampledSum, owners: Owners, starts: Complexes) -> tuple[Complexes, Complexes]:
    """The roots that Newton's iteration reaches, or NaN, and their velocities."""
    z, velocities, active = starts.copy(), np.zeros_like(starts), np.arange(len(starts))
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        own = owners[active]
        step, velocities[active] = factor.newton(own, z[active])
        z[active] = points = z[active] - step
        active = active[np.abs(step) * np.maximum(1 / np.abs(points), factor.longest_delay[own]) > 1e-9]
    z[active] = np.nan
    return z, velocities


def _factor_roots(factor: SampledSum, boxes: Floats, owners: Owners, guesses: Complexes) -> list[_Part | None]:
    """For each value all the roots in its box, or None unless the proved discs are as many as the count."""
    counted, halved = boxes.copy(), np.zeros(len(boxes), dtype=bool)
    if factor.is_real:
        # A box that is symmetric or in the upper half-plane, and with its mirror image covers the one that is asked for.
        halved = (boxes[:, 2] <= 0) & (boxes[:, 3] >= 0)
        heights = np.sort(np.abs(boxes[:, 2:]), axis=1)
        counted[:, 2], counted[:, 3] = np.where(halved, -heights[:, 1], heights[:, 0]), heights[:, 1]
        needed = (guesses.imag >= 0) | (-guesses.imag > boxes[owners, 3])
        owners, guesses = owners[needed], guesses[needed]
    z, velocities = _newton(factor, owners, guesses)
    if factor.is_real:
        velocities = np.where(z.imag < 0, velocities.conj(), velocities)
    z = snapped(z, factor.is_real)
    radii = _proved_radii(factor, owners, z)
    discs = RootDiscs(z, radii, np.ones(len(z), dtype=np.int64))
    kept = _distinct(discs, owners, np.flatnonzero(discs.inside(Box(*counted[owners].T))))
    discs, owners, velocities = discs.select(kept), owners[kept], velocities[kept]
    upper = discs.centers.imag > 0
    found = np.bincount(owners, 1 + (upper & halved[owners]), len(boxes))
    complete = sampled_counts(factor, counted, halved, len(owners)) == found
    if factor.is_real:
        velocities = np.append(np.where(upper, velocities, velocities.real), velocities[upper].conj())
        discs, owners = discs.mirrored(), np.append(owners, owners[upper])
    shown = np.flatnonzero(discs.touching(Box(*boxes[owners].T)))
    shown = shown[np.argsort(owners[shown], kind="stable")]
    discs, velocities = discs.select(shown), velocities[shown]
    ends = np.searchsorted(owners[shown], np.arange(len(boxes) + 1)).tolist()
    slices = map(slice, ends, ends[1:])
    return [_Part(discs.select(own), velocities[own]) if ok else None for own, ok in zip(slices, complete, strict=True)]


def _proved_radii(factor: SampledSum, owners: Owners, z: Complexes) -> Floats:
    """The radius of a disc with exactly one root around each point, or NaN.

    By Rouché's theorem, ``|a_0| + error < |a_1|`` gives exactly one root in ``|t| <= 1``, and that root has
    ``|t| <= (|a_0| + error) / |a_1|``. A lone root of a real function in a disc with a real centre is real.
    """
    if not len(z):
        return np.empty(0)
    radii = np.minimum(np.abs(z) * (_TOL / 4) + 1e-290, 0.01 / factor.longest_delay[owners])
    coefs, error, _ = factor.enclose(owners, Discs(z, radii), radii, 1)
    shrink = (np.abs(coefs[0]) + error) / np.abs(coefs[1]) * (1 + 16 * U)
    radii *= shrink
    proved = (shrink < 1) & (radii > 1e-280) & ((z.imag == 0) | (z.imag > radii) | (not factor.is_real))
    return np.where(proved, radii, np.nan)


def _distinct(discs: RootDiscs, owners: Owners, index: NDArray[np.intp]) -> NDArray[np.intp]:
    """Those of ``index`` whose shadows on a slanted line are disjoint. Dropping one is safe: the count will tell."""
    key, width = discs.centers.imag + 0.37 * discs.centers.real, 3 * discs.reach
    index = index[np.lexsort((key[index], owners[index]))]
    while True:
        a, b = index[:-1], index[1:]
        meet = np.flatnonzero((owners[a] == owners[b]) & (key[b] - width[b] <= key[a] + width[a]))
        if not len(meet):
            return index
        index = np.delete(index, meet + 1)
