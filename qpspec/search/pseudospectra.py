"""An unproved, local search for the rightmost point of a pseudospectrum."""

import math

from qpspec.functions.measures.resolvent import Perturbed


def nearest_dip(subject: Perturbed, x: float, frequency: float, width: float) -> tuple[float, float]:
    """``(eps, frequency)`` at a local minimum along the line ``Re s = x``; ``width`` is about that of the dip."""
    from scipy.optimize import minimize_scalar

    width = min(width, 1 / (float(subject.system.delays.max()) or 1e-300))
    signs = (1,) if subject.system.is_real else (1, -1)

    def size(t: float) -> float:
        return min(subject.estimate(complex(x, sign * (frequency + (t - 1) * width))) for sign in signs)

    try:
        found = minimize_scalar(size, (1.0, 1.05), options={"xtol": 1e-6, "maxiter": 60})
    except RuntimeError:  # no bracket: it falls all the way
        return size(1.0), frequency
    place = abs(frequency + (found.x - 1) * width)
    return (float(found.fun), float(place)) if found.fun <= size(1.0) else (size(1.0), frequency)


def locally_rightmost(
    subject: Perturbed, eps: float, x: float, frequency: float, left: float
) -> tuple[float, float] | None:
    """``(x, frequency)`` where the dip at ``x + j frequency`` has the depth eps, right of ``left``; None if nowhere."""
    from scipy.optimize import brentq

    width = x - left if left < x < math.inf and left > -math.inf else eps

    def excess(line: float) -> float:
        nonlocal frequency
        depth, frequency = nearest_dip(subject, line, frequency, max(width, line - left if left > -math.inf else 0))
        return depth - eps

    low = high = x
    if excess(x) > 0:
        if not (left > -math.inf and excess(low := left) < 0):
            return None
    else:
        for doubling in range(60):
            if excess(high := x + width * 2**doubling) > 0:
                break
            low = high
        else:
            return None
    try:
        return float(brentq(excess, low, high, xtol=1e-13 * (high - low), rtol=1e-14, disp=False)), frequency
    except ValueError:  # the dip has moved on
        return None
