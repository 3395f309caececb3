"""Far from the origin one term rules. This is the one bound that says how far."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpspec._support.limits import MAX_COORDINATE
from qpspec.kernel.rounding import LOGARITHMIC, UNDERFLOW, down, up
from qpspec.kernel.taylor import Floats

_SHARES = np.linspace(1, 0, 12, endpoint=False)[:, None]
_NONE = np.empty(0)


class Tail(NamedTuple):
    """Bounds of D, and of N if a ratio is meant, in units of the term that rules D. With ``r = |s|``:

    ``|D| >= |D_0| - sum_k exp(lower[k]) / r**p_k`` and ``|N| <= limit |D_0| + sum_k exp(upper[k]) / r**p_k``, where
    ``|D_0| >= floor``. The ``powers`` p are positive, and by default 1, 2, 3 and so on. Sizes are held as logarithms,
    since they may lie far outside the range of doubles.
    """

    floor: float
    lower: Floats
    limit: float = 0.0
    upper: Floats = _NONE
    powers: Floats | None = None

    def radius(self, level: float = math.inf) -> float:
        """A radius beyond which D has no root and ``|N| < level |D|``; infinite if none is proved, 0 if any will do.

        That holds wherever ``sum_k w_k / r**p_k < 1``, for ``w = (exp(lower) + exp(upper) / level) / room`` and
        ``room = floor (1 - limit / level)``. The least such r is at least ``rho = max w_k**(1 / p_k)``.
        """
        if not (self.floor > 1e-290 and self.limit < level):
            return math.inf
        logs = self.lower - math.log(self.floor)
        if level < math.inf:
            logs = np.logaddexp(self.lower, self.upper - math.log(level)) if len(self.upper) else self.lower
            logs = logs - (math.log(self.floor) + math.log((level - self.limit) / level))
        powers = np.arange(1, len(logs) + 1) if self.powers is None else self.powers
        log_rho = (logs / powers).max(initial=-np.inf)
        if log_rho == -np.inf:
            return 0.0
        # At the first of these the terms are at most a geometric series, or each at most its share of 1.
        trials = log_rho + _SHARES * (0.71 if self.powers is None else math.log(1.01 * len(logs)) / powers.min())
        holds = np.count_nonzero(up(np.exp(logs - powers * trials).sum(axis=1), LOGARITHMIC) < 1)
        return max(math.exp(trials[holds - 1, 0]), 1e-280) if holds and trials[holds - 1, 0] < 700 else math.inf

    def gain_beyond(self, radius: float) -> float:
        """A bound of ``|N / D|`` from ``radius`` on: the inequality of `radius`, solved for the level."""
        if not (self.floor > 1e-290 and radius > 0):
            return math.inf
        powers = np.arange(1, len(self.lower) + 1) if self.powers is None else self.powers
        decay = powers * math.log(radius) + math.log(self.floor)
        lower, upper = (up(np.exp(logs - decay[: len(logs)]).sum(), LOGARITHMIC) for logs in (self.lower, self.upper))
        return float(up((self.limit + upper) / down(1 - lower)) + UNDERFLOW) if lower < 0.5 else math.inf


def bounded_radius(tail: Tail | None, level: float = math.inf) -> float:
    """A positive `Tail.radius` within the limit on coordinates, or else infinity."""
    radius = (tail.radius(level) or 1.0) if tail else math.inf
    return radius if radius < MAX_COORDINATE else math.inf
