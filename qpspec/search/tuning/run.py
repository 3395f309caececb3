"""The descent from one start: stabilise, then meet the limits, then minimise.

Where roots coincide, the abscissa is not even Lipschitz, and BFGS creeps. So it is smoothed, and the smoothing is
narrowed from leg to leg. Limits are kept by a logarithmic barrier, whose weight falls in the same way.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec.functions.tunable.formulas import Formulas
from qpspec.kernel.taylor import Floats
from qpspec.search.tuning.descent import Descent
from qpspec.search.tuning.loops import Sloped, Undefined
from qpspec.search.tuning.problem import NOWHERE, SLACK, Grade, Problem, Standing, Trial

_NARROWING = 3.5
_FINEST_WIDTH = 1e-3  # of the abscissa
_FIRST_WEIGHT, _LAST_WEIGHT = 0.2, 2e-5  # of a barrier, in units of the objective
_LEAST_DECAY = 1e-5  # of the roots' typical size: what a norm's minimum must keep, so that stability can be proved
_RESTARTS = 2


class Run:
    """It advances in legs, and looks carefully at its best point after each.

    Attributes
    ----------
    best, standing
        The best point that a careful look has confirmed.
    """

    def __init__(self, problem: Problem, x: Floats, scale: Floats, rate: float, smoothing: float = 1.0) -> None:
        """``scale`` is the typical size of each parameter, and ``rate`` that of the slow roots."""
        self.problem, self._typical, self._rate = copy.deepcopy(problem), scale, rate
        self.best, self.standing, self.spent = x, self.problem.standing(x, careful=True), 0
        self._first_smoothing, self._restarts, self._candidate = smoothing, 0, (x, NOWHERE)
        self._has_one_aim = problem.objective == "abscissa" and not problem.limits
        self._begin()

    def _begin(self) -> None:
        """A new descent from the best point, with the aim that its grade sets."""
        self._aim, self._begun_at, self._legs = self.standing.grade, self.standing, 0
        self._scale = np.maximum(np.abs(self.best), 0.3 * self._typical)
        self._descent, self.is_finished = Descent(self.best / self._scale), self.standing == NOWHERE
        kind, is_acceptable = self.problem.objective, self._aim == Grade.ACCEPTABLE
        is_about_roots = self._aim == Grade.UNSTABLE or (is_acceptable and kind == "abscissa")
        has_barrier = is_acceptable and bool(self.problem.limits or isinstance(kind, Formulas))
        self._smoothing = self._first_smoothing * is_about_roots
        self._weight = self._first_smoothing * _FIRST_WEIGHT * has_barrier
        self._unit = self._margin = math.nan

    def reconsider(self) -> None:
        """Go on after the loops were told to watch something that they had missed."""
        self.standing, self._restarts, self._first_smoothing = self.problem.standing(self.best, careful=True), 0, 0.03
        self._begin()

    def advance(self, evaluations: int) -> Run:
        end = self.spent + evaluations
        while self.spent < end - 5 and not self.is_finished and not out_of_time():
            self._leg(min(end - self.spent, 60 + 15 * len(self.best)))
        return self

    @property
    def is_smoothing(self) -> bool:
        return bool(self._smoothing or self._weight)

    @property
    def snapped(self) -> Floats:
        """The best point, on the bounds that it all but touches. The search may fail there, as at a lag of 0."""
        x, low, high, gap = self.best, self.problem.low, self.problem.high, 1e-7 * self._typical
        return np.where(x - low < gap, low, np.where(high - x < gap, high, x))

    def _clipped(self, y: Floats) -> Floats:
        return np.asarray(np.clip(y * self._scale, self.problem.low, self.problem.high))

    def _leg(self, evaluations: int) -> None:
        try:
            self._calibrate(here := Trial(self.problem, self._clipped(self._descent.x)))
        except (Undefined, np.linalg.LinAlgError):
            self.is_finished = True
            return
        self._candidate, self._descent.has_stalled, self._legs = (self.best, self.standing), False, self._legs + 1
        is_last_aim = self._aim == Grade.ACCEPTABLE or self._has_one_aim
        precision = 1e-4 * self._smoothing or 0.03 * self._weight or 1e-6
        self.spent += self._descent.run(self._merit, evaluations, -math.inf if is_last_aim else -0.03, precision)
        x, hoped = self._candidate
        if (found := self.problem.standing(x, careful=True) if x is not self.best else hoped) < self.standing:
            self.best, self.standing = x, found
        if self.standing.grade < self._aim and not is_last_aim:
            self._begin()
        elif found > (hoped.grade, hoped.value + 1e-3 * abs(hoped.value)):
            self._descent.x = self.best / self._scale  # it was misled, by something that it watches from now on
        else:
            self._steer(here.abscissa)

    def _calibrate(self, here: Trial) -> None:
        """Choose the units in which the merit is about 1."""
        self._size = max(abs(here.abscissa), self._rate)
        if math.isnan(self._margin):
            self._margin = min(_LEAST_DECAY * self._size, abs(here.abscissa) / 2)
        if isinstance(self.problem.objective, Formulas):
            value, gradient = here.objective
            unit = float(np.abs(gradient) @ np.maximum(np.abs(here.x), 1e-3 * self._typical)) or abs(value) or 1.0
            if self._descent.root is not None and self._weight:
                self._descent.root *= math.sqrt(unit / self._unit)
            self._unit = unit

    def _steer(self, abscissa: float) -> None:
        """After a leg: narrow the smoothing and the barrier, start afresh, or finish."""
        has_stalled, before = self._descent.has_stalled, self._begun_at
        if self.is_smoothing:
            if has_stalled or self._legs > 1:
                is_fine = self._smoothing * self._size < _FINEST_WIDTH * max(abs(abscissa), 1e-3 * self._size)
                self.is_finished = is_fine and 0 < self._weight < _LAST_WEIGHT
                self._smoothing, self._legs = 0.0 if is_fine else self._smoothing / _NARROWING, 0
                self._weight /= 2 * _NARROWING if self._weight >= _LAST_WEIGHT else 1
        elif has_stalled:
            has_gained = self.standing < (before.grade, before.value - 1e-4 * abs(before.value))
            if self._aim == Grade.UNSTABLE or self._has_one_aim or not has_gained or self._restarts >= _RESTARTS:
                self.is_finished = True
            else:
                self._restarts += 1
                self._begin()

    def _merit(self, y: Floats) -> Sloped:
        """Outside the bounds it is that of the nearest point within them, plus the distance."""
        x = self._clipped(y)
        try:
            trial = Trial(self.problem, x)
            if trial.standing < self._candidate[1]:
                self._candidate = x, trial.standing
            terms = self._terms(trial)
        except (Undefined, np.linalg.LinAlgError):
            return math.inf, 0 * y
        outside = (y * self._scale - x) / self._scale
        value = float(sum(value for value, _ in terms) + np.abs(outside).sum())
        gradient = np.where(outside, np.sign(outside), sum(slope for _, slope in terms) * self._scale)
        return (value, gradient) if math.isfinite(value) and np.isfinite(gradient).all() else (math.inf, 0 * y)

    def _terms(self, trial: Trial) -> list[Sloped]:
        """The aim, and the barriers that keep what was reached."""
        kind, width, weight = self.problem.objective, self._smoothing * self._size, self._weight
        if self._aim == Grade.UNSTABLE or self._has_one_aim:
            return [_over(trial.least_stable.smoothed(width), self._size)]
        if trial.standing.grade > self._aim:
            raise Undefined
        if self._aim == Grade.OVER_A_LIMIT:
            excess, slope = max(trial.excesses, key=lambda pair: pair[0])
            terms = [(float(np.log1p(excess)), slope / (1 + excess))]
        elif isinstance(kind, Formulas):
            terms = [_over(trial.objective, self._unit)]
        elif kind == "abscissa":
            terms = [_over(trial.views[0].smoothed(width), self._size)]
        else:
            norm, slope = trial.objective
            terms = [(float(np.log(norm)), slope / norm)]
        for excess, slope in trial.excesses if weight else ():
            terms.append((-weight * float(np.log(SLACK - excess)), weight * slope / (SLACK - excess)))
        if weight and not self.problem.limits:
            abscissa, slope = trial.least_stable.smoothed(0.0)
            pull = weight * self._size / (abscissa * (abscissa - self._size))
            terms.append((weight * float(np.log1p(-self._size / abscissa)), pull * slope))
        elif trial.abscissa > -self._margin:
            abscissa, slope = trial.least_stable.smoothed(0.0)
            terms.append(_over((abscissa + self._margin, slope), 0.1 * self._size))
        return terms


def _over(term: Sloped, unit: float) -> Sloped:
    return term[0] / unit, term[1] / unit


def are_alike(a: Standing, b: Standing) -> bool:
    """Whether two runs seem to have met."""
    return a.grade == b.grade and math.isclose(a.value, b.value, rel_tol=1e-3)
