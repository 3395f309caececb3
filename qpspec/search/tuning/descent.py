"""BFGS with a weak Wolfe line search, which goes on descending where a function has kinks.

The method is that of A. S. Lewis and M. L. Overton, "Nonsmooth optimization via quasi-Newton methods". At a kink its
inverse Hessian becomes nearly singular across the kink, so that the steps follow it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec.kernel.taylor import Floats

Objective = Callable[[Floats], tuple[float, Floats]]

_DECREASE, _FLATTENING = 1e-4, 0.5
_MOST_TRIALS = 30


@dataclass
class Descent:
    """It can be resumed, in another process too. The function is infinite where it is not defined.

    The inverse Hessian is ``root @ root.T``, which stays positive however ill-conditioned a kink makes it.
    """

    x: Floats
    root: Floats | None = None
    has_stalled: bool = False

    def run(self, function: Objective, evaluations: int, goal: float = -math.inf, precision: float = 1e-9) -> int:
        """Descend until the value is below ``goal``, or a stretch of steps gains less than ``precision``.

        Returns the number of evaluations that were spent.
        """
        value, gradient = function(self.x)
        spent, history, size = 1, [value], len(self.x)
        while spent < evaluations and not value < goal and not out_of_time():
            length = np.linalg.norm(gradient)
            if not (math.isfinite(value) and 0 < length < math.inf):
                self.has_stalled = True
                break
            J = np.eye(size) * math.sqrt(0.3 / length) if self.root is None else self.root
            downhill = -J.T @ gradient
            step, value, found, trials, is_wolfe = _line_search(function, self.x, value, gradient, J @ downhill, goal)
            self.x, change, gradient, spent = self.x + step, found - gradient, found, spent + trials
            history.append(value)
            stretch = 5 + size
            if not (is_wolfe and step @ change > 0) or (
                len(history) > stretch and history[-stretch] - value < precision
            ):
                self.has_stalled = not value < goal
                break
            curvature = step @ change
            J = np.eye(size) * math.sqrt(curvature / (change @ change)) if self.root is None else J
            unit = downhill / np.linalg.norm(downhill)
            self.root = J + np.outer(step, unit / math.sqrt(curvature) - J.T @ change / curvature)
        return spent


def _line_search(
    function: Objective, x: Floats, value: float, gradient: Floats, direction: Floats, goal: float
) -> tuple[Floats, float, Floats, int, bool]:
    """``(step, value, gradient, trials, whether Wolfe's conditions hold)``, by doubling and bisection."""
    slope, low, high = float(gradient @ direction), 0.0, math.inf
    best = 0 * direction, value, gradient
    if not slope < 0:
        return *best, 0, False
    t = min(1.0, 3 * (1 + float(np.linalg.norm(x))) / float(np.linalg.norm(direction)))
    for trial in range(1, _MOST_TRIALS + 1):
        there, its_gradient = function(x + t * direction)
        if not there < value + _DECREASE * t * slope:
            high = t
        else:
            low, best = t, (t * direction, there, its_gradient)
            if its_gradient @ direction > _FLATTENING * slope:
                return *best, trial, True
        if there < goal or out_of_time() or high - low < 1e-4 * high:
            break
        t = 2 * low if high == math.inf else (low + high) / 2 if low else high / (2 if trial < 3 else 4)
    return *best, trial, False
