"""What is to be minimised, and how good a point is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from qpspec.functions.tunable.formulas import Formulas
from qpspec.kernel.taylor import Floats
from qpspec.search.tuning.loops import Loop, Sloped, Undefined

SLACK = 4e-6  # the share of a limit that is left for rounding the values and for the width of a proof


class Grade(IntEnum):
    ACCEPTABLE = 0
    OVER_A_LIMIT = 1
    UNSTABLE = 2
    UNDEFINED = 3


class Standing(NamedTuple):
    """Less is better. The ``value`` is the objective, the excess over the limits or the abscissa, as the grade says."""

    grade: Grade
    value: float


NOWHERE = Standing(Grade.UNDEFINED, math.inf)


@dataclass
class Problem:
    """All ``loops`` must be stable. The first has the objective, unless that is a formula.

    ``limits`` are pairs of a loop's position and a limit on its H-infinity norm. A root that decays more slowly than
    ``least_decay`` cannot be told from the axis.
    """

    loops: Sequence[Loop]
    objective: Literal["abscissa", "hinf", "h2"] | Formulas
    limits: Sequence[tuple[int, float]]
    low: Floats
    high: Floats
    least_decay: float = 0.0

    def standing(self, x: Floats, careful: bool = False) -> Standing:
        try:
            return Trial(self, x, careful).standing
        except (Undefined, np.linalg.LinAlgError):
            return NOWHERE


class Trial:
    """One point. Each quantity is worked out when it is first asked for, and may raise as `Loop.at` does."""

    def __init__(self, problem: Problem, x: Floats, careful: bool = False) -> None:
        self._problem, self.x = problem, x
        self.views = [loop.at(x, careful) for loop in problem.loops]
        self.least_stable = max(self.views, key=lambda view: view.abscissa)
        self.abscissa = self.least_stable.abscissa

    @cached_property
    def excesses(self) -> list[Sloped]:
        """Each norm over its limit, less 1. The search aims at 0, and accepts up to half of the `SLACK`."""
        norms = [(self.views[i].norm("hinf"), limit) for i, limit in self._problem.limits]
        return [(value / limit - 1 + SLACK, gradient / limit) for (value, gradient), limit in norms]

    @cached_property
    def objective(self) -> Sloped:
        kind = self._problem.objective
        if isinstance(kind, Formulas):
            values, gradients = kind(self.x)
            return float(values[0]), gradients[0]
        return self.views[0].smoothed(0.0) if kind == "abscissa" else self.views[0].norm(kind)

    @cached_property
    def standing(self) -> Standing:
        if not self.abscissa < -self._problem.least_decay:
            found = Standing(Grade.UNSTABLE, max(self.abscissa, 0.0))
        elif not (excess := max((value for value, _ in self.excesses), default=0.0)) <= SLACK / 2:
            found = Standing(Grade.OVER_A_LIMIT, excess)
        else:
            is_known = self._problem.objective == "abscissa"
            found = Standing(Grade.ACCEPTABLE, self.views[0].abscissa if is_known else self.objective[0])
        return NOWHERE if math.isnan(found.value) else found
