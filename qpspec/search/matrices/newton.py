"""Newton's method on a large matrix itself."""

import cmath
import math

import numpy as np

from qpspec.functions.matrices.estimates import DenseEstimate

_MOST_NEWTON_STEPS = 60
EPSILON = 1.1e-16  # for estimates of the noise, on which no proof rests


def newton(function: DenseEstimate, start: complex, reach: float) -> tuple[complex, float] | None:
    """A root within ``reach`` of ``start`` and an estimate of its error, by two-sided Rayleigh iteration."""
    from scipy.linalg.lapack import zgetrf, zgetrs

    s, (v, w), last, setbacks = (
        start,
        np.cos(np.outer([1.1, 2.7], np.arange(1, function.size + 1) ** 2)) + 0j,
        math.inf,
        0,
    )
    for count in range(_MOST_NEWTON_STEPS):
        weights = function.weights(s)
        value, slope = function.matrices(weights)
        lu, pivots, singular = zgetrf(value)
        if singular:
            lu[np.diag_indices(function.size)] += (lu.diagonal() == 0) * (EPSILON**2 * np.abs(lu).max() or 1e-100)
        for _ in range(1 if count else 2):
            v = zgetrs(lu, pivots, slope @ v)[0]
            w = zgetrs(lu, pivots, w @ slope, trans=1)[0]
            v, w = v / np.abs(v).max(), w / np.abs(w).max()
        derivative = w @ slope @ v
        step = complex(w @ value @ v / derivative)
        s -= step
        if not (cmath.isfinite(s) and abs(s - start) <= reach):
            return None
        noise = float(4 * EPSILON * np.abs(weights[0]) @ (function.moduli @ np.abs(v) @ np.abs(w)) / abs(derivative))
        # At a defective root the error only halves with each step, so it is as large as the step.
        error = abs(step) * (1 if not count or abs(step) > last / 30 else abs(step) / last)
        if error <= max(noise, 1e-14 * abs(s)) or singular:
            return s, 4 * (error + (noise if noise < reach else 0)) + 4 * EPSILON * abs(s) + 1e-300
        setbacks += abs(step) > 0.95 * last
        if setbacks > 4:
            return None
        last = abs(step)
    return None
