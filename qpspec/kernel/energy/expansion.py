"""Far up the axis, a transfer matrix as a series in ``v = start / s`` whose coefficients are sums of waves.

Long division gives the series and may be wrong; its residual is what proves. Norms are Frobenius norms, except that of
a matrix which multiplies from the left.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.energy.quadrature import squared
from qpspec.kernel.energy.terms import Term
from qpspec.kernel.energy.waves import wave_norm
from qpspec.kernel.intervals import Bounds
from qpspec.kernel.matrices.norms import frobenius, norm_bounds, product_steps
from qpspec.kernel.rounding import MANY, UNDERFLOW, down, rounding, up

Key: TypeAlias = tuple[int, int]  # the power of v, and the delay in a common unit
Series: TypeAlias = dict[Key, NDArray[Any]]

UNKNOWN = Bounds(0.0, 0.0, math.inf)
_MOST_TERMS = 1200
_MOST_PRODUCTS = 40_000


def _size(matrix: NDArray[Any]) -> float:
    return up(math.sqrt(np.vdot(matrix, matrix)), MANY) + 1e-150


class _Factor:
    """A series that multiplies from the left."""

    def __init__(self, series: Series) -> None:
        self.keys, self.stack = list(series), np.array(list(series.values()))
        self._sizes = frobenius(self.stack)
        self.norms = norm_bounds(self.stack)[1] + rounding(2, self._sizes)
        self._steps = product_steps(self.stack.shape[2]) + 2 * len(series) + 8

    def subtract_product(self, key: Key, x: NDArray[Any], series: Series, errors: dict[int, float]) -> list[Key]:
        """Take this times the term ``x`` from ``series``, with the rounding in ``errors``. Returns the new keys."""
        new, lost = [], (rounding(self._steps, self._sizes * _size(x))).tolist()
        for (power, delay), product, error in zip(self.keys, self.stack @ x, lost, strict=True):
            own = key[0] + power, key[1] + delay
            errors[own[0]] += error
            if own in series:
                series[own] = series[own] - product
            else:
                series[own] = -product
                new.append(own)
        return new


def _divided(M: _Factor, R: NDArray[Any], B: Series, negligible: float) -> tuple[Series, dict[int, float]]:
    """X, and for each power a bound of ``B - M X`` on the axis. R nearly inverts the undelayed ruling term of M."""
    rest, X, residuals = dict(B), Series(), defaultdict[int, float](float)
    for (power, _), matrix in B.items():
        residuals[power] += rounding(2 * len(M.keys) + 8, _size(matrix))
    pending, most = sorted(rest), min(_MOST_TERMS, _MOST_PRODUCTS // len(M.keys))
    while pending and len(X) < most:
        if _size(rest[key := heapq.heappop(pending)]) > negligible:
            X[key] = R @ rest[key]
            for new in M.subtract_product(key, X[key], rest, residuals):
                heapq.heappush(pending, new)
    for (power, _), matrix in rest.items():
        residuals[power] += _size(matrix)
    return X, residuals


def _inverse_bound(ruling: Series, R: NDArray[Any]) -> float:
    """Of ``|N^-1|`` on the axis: if ``|I - N Y| <= q < 1``, it is at most ``|Y| / (1 - q)``."""
    for negligible in (1e-3, 1e-7):
        Y, residuals = _divided(_Factor(ruling), R, {(0, 0): np.eye(len(R))}, negligible)
        if Y and (q := up(residuals[0], MANY)) < 0.5:
            return float(up(norm_bounds(np.array(list(Y.values())))[1].sum() / (1 - q), MANY))
    return math.inf


class FarExpansion:
    """``G = -C M^-1 B`` plus a direct term, for Rosenbrock's matrix ``[[M, B], [C, D]]`` with ``states`` rows in M.

    ``M = N + L`` where L has the positive powers of v, and C has none. The limit ``D - C N^-1 B_0`` must be known to
    vanish. With the residual r of the quotient X, whose parts of power 0 are ``r_0`` and ``X_0``, that gives
    ``-G = C (X - X_0) + C M^-1 (r - r_0 - L N^-1 r_0)``.
    """

    def __init__(self, terms: Sequence[Term], states: int) -> None:
        self._unit = math.lcm(*(term.delay.denominator for term in terms))
        top, rest = slice(states), slice(states, None)
        self._M, self._B, self._C = (
            {(power, int(delay * self._unit)): m[part] for power, delay, m in terms if m[part].any()}
            for part in ((top, top), (top, rest), (rest, top))
        )

    def integral(self, start: float, allowed: float, total: float) -> Bounds:
        """Of ``|G|**2`` from ``start`` on, where ``|v| <= 1``. The arguments are those of `Density.beyond`."""
        if not (self._B and self._C):
            return Bounds(0.0, 0.0, UNDERFLOW)
        if (0, 0) not in self._M or not all(np.isfinite(m).all() for m in self._M.values()):
            return UNKNOWN
        M, C, R = _Factor(self._M), _Factor(self._C), np.linalg.pinv(self._M[0, 0])
        ruling = _inverse_bound({key: m for key, m in self._M.items() if not key[0]}, R)
        lower = up(sum(norm for key, norm in zip(M.keys, M.norms.tolist(), strict=True) if key[0]), MANY)
        if not ruling * lower < 0.6:
            return UNKNOWN
        weight, root = up(C.norms.sum() * ruling / (1 - ruling * lower), MANY), math.sqrt(start)
        X, residuals = _divided(M, R, self._B, allowed / (math.sqrt(total) or 1) / (2000 * weight * root))
        residuals[1] += lower * ruling * residuals.pop(0, 0.0)
        A, errors = Series(), defaultdict(float, {power: weight * r for power, r in residuals.items()})
        for key, x in X.items():
            if key[0]:
                C.subtract_product(key, x, A, errors)
        # The integral of |v|**(2 p) is start / (2 p - 1).
        error = up(root * sum(r / math.sqrt(2 * power - 1) for power, r in errors.items()), MANY)
        if not (A := {key: a for key, a in A.items() if a.any()}):
            return squared(Bounds(0.0, 0.0, 0.0), error)
        keys = sorted(A, key=lambda key: -_size(A[key]))
        error = up(error + root * sum(_size(A[key]) for key in keys[_MOST_TERMS:]), MANY)
        keys = keys[:_MOST_TERMS]
        powers, groups = np.array([power for power, _ in keys]), {delay: i for i, (_, delay) in enumerate(keys)}
        b = np.array([A[key].ravel() for key in keys]) * np.array([1, -1j, -1, 1j])[powers % 4, None]
        delays = np.array([delay / self._unit for _, delay in keys]) * start
        coarse = max(allowed / 8, error * error) / start
        norm = wave_norm(b, powers, delays, np.array([groups[delay] for _, delay in keys]), coarse)
        return squared(Bounds(down(norm.lower * root), norm.value * root, up(norm.upper * root)), error)
