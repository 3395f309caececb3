"""Taylor models of the integral of a kernel times ``exp(-s t)``, with or without parameters.

They are built from the moments ``I_m(x)``, the integrals of ``u**m exp(x u)`` from 0 to 1. Then ``I_m' = I_(m + 1)``,
and with ``M = max(1, exp(Re x))``, ``|I_m| <= M / (m + 1)`` and, by parts, ``|I_m| <= 2 M / |x|``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qpspec.kernel import elementary, taylor
from qpspec.kernel.rounding import UNDERFLOW, down, rounding, times_two_to, up
from qpspec.kernel.taylor import Cells, Complexes, Floats, Taylor
from qpspec.models.distributed.quotients import Integral
from qpspec.models.exact import Exact

_LN2 = math.log(2)
_LUMPED_BEYOND = 1.3


def integral_model(integral: Integral, cells: Cells, order: int, model: Callable[[Exact], Taylor]) -> Taylor:
    """``model`` encloses a number, or a function of the parameters, on the cells.

    The term ``t**k exp(rate t)`` gives ``length**(k + 1) I_k((rate - s) length)``.
    """
    length, terms = elementary.plain(model(integral.length)), []
    minus_s = taylor.variable(cells)
    minus_s = minus_s._replace(coefs=-minus_s.coefs)
    for rate in dict.fromkeys(rate for rate, _ in integral.kernel):
        z = elementary.plain(model(rate))
        x = taylor.multiply(length, taylor.add([z, minus_s]) if rate else minus_s)
        weights = {power: weight for (own, power), weight in integral.kernel.items() if own == rate}
        moments = _Moments(x, _highest_real_part(z, length, cells), max(weights) + max(order, 1))
        for power, weight in weights.items():
            moment = moments.model(power, order, cells.bounded & ~np.asarray(cells.precise))
            scale = model(weight * integral.length ** (power + 1 - integral.is_mean))
            terms.append(taylor.normalised(taylor.multiply(taylor.normalised(scale), taylor.normalised(moment))))
    return taylor.add(terms)


def _highest_real_part(rate: Taylor, length: Taylor, cells: Cells) -> Floats:
    """Of ``(rate - s) length``, which is bilinear, so highest at a corner."""
    middle = cells.centers.real
    sides = middle + np.outer([-1, 1], cells.radii) if cells.real_parts is None else cells.real_parts
    gaps = rate.coefs[0].real - np.vstack([sides, middle])
    slack = rate.reach + rounding(4, np.abs(sides).max(axis=0) + np.abs(middle) + cells.radii)
    size, span = length.coefs[0].real, length.reach
    corners = gaps * size + np.abs(gaps) * span + slack * (np.abs(size) + span)
    return np.asarray((corners + rounding(16, (np.abs(gaps) + slack) * (np.abs(size) + span))).max(axis=0))


class _Moments:
    """The moments up to ``last`` of a model x with ``Re x <= highest``, over ``2**exponent``."""

    def __init__(self, x: Taylor, highest: Floats, last: int) -> None:
        self._x, center = x, x.coefs[0] + 0j
        growth = np.maximum(highest + 2 * x.error, 0)
        self.exponent = np.floor(growth / _LN2)
        shift = self.exponent * _LN2
        self._most = up(np.exp(growth - shift + rounding(16, growth)), 16)
        self._least_modulus = np.maximum(down(np.abs(center)) - x.reach, 0)
        end = np.exp(center - shift)
        end_error = np.abs(end) * (np.expm1(rounding(8, np.abs(center.real) + shift)) + rounding(32)) + UNDERFLOW
        upward = _by_parts(center, end, end_error, times_two_to(-self.exponent), last)
        self._values, self._errors = upward
        if (near := np.abs(center) <= last + 1).any():
            values, errors = _by_series(center[near], end[near], end_error[near], last)
            is_better = ~(upward[1][:, near] < errors)
            self._values[:, near] = np.where(is_better, values, upward[0][:, near])
            self._errors[:, near] = np.where(is_better, errors, upward[1][:, near])

    def _bound(self, m: int) -> Floats:
        return up(self._most * np.fmin(1 / (m + 1), 2 / self._least_modulus), 16)

    def model(self, m: int, order: int, may_lump: Any) -> Taylor:
        x, steps = self._x, range(max(order, 1) + 1)
        series = [self._values[m + k] / math.factorial(k) for k in steps]
        f = elementary.composed(x, series, lambda k: self._bound(m + k) / math.factorial(k), order)
        # The moments have absolute errors, which `composed` does not count.
        by_s = np.abs(x.coefs[1])
        f.error[...] += up(sum(self._errors[m + k] * by_s**k for k in steps), 40 + 4 * order)
        if f.drift and x.drift:
            f.drift.errors[...] += up(self._errors[m + 1] * x.drift.moves)
        turns_fast = ~(x.reach < _LUMPED_BEYOND) & may_lump
        return elementary.lumped(f, turns_fast, 0, self._bound(m), x, blamed=0.1)._replace(exponent=self.exponent)


def _by_parts(x: Complexes, end: Complexes, end_error: Floats, start: Floats, last: int) -> tuple[Complexes, Floats]:
    """``I_m = (exp(x) - m I_(m - 1)) / x``, with running errors; for ``I_0``, 1 stands in for the product."""
    values, errors = np.empty((last + 1, len(x)), dtype=complex), np.empty((last + 1, len(x)))
    lower: Any = start
    lower_error: Any = UNDERFLOW
    for m in range(last + 1):
        values[m] = (end - lower) / x
        errors[m] = (
            up((end_error + lower_error + rounding(12, np.abs(end) + np.abs(lower))) / np.abs(x), 16) + UNDERFLOW
        )
        lower, lower_error = (m + 1) * values[m], (m + 1) * errors[m]
    return values, errors


def _by_series(x: Complexes, end: Complexes, end_error: Floats, last: int) -> tuple[Complexes, Floats]:
    """``I_(m - 1) = (exp(x) - x I_m) / m``, from so far up that the remainder ``|I_m| <= M / (m + 1)`` has faded."""
    values, errors = np.empty((last + 1, len(x)), dtype=complex), np.empty((last + 1, len(x)))
    size = np.abs(x)
    top = last + 22 + int(2.5 * size.max())
    value, remainder = np.zeros_like(x), up((np.abs(end) + end_error) * np.exp(np.maximum(-x.real, 0)) / top, 32)
    error, own_error = remainder, end_error + rounding(8, np.abs(end))
    for m in range(top, 0, -1):
        error = (own_error + size * (error + rounding(8, np.abs(value)))) / m
        value = (end - x * value) / m
        if m <= last + 1:
            values[m - 1], errors[m - 1] = value, error
    return values, up(errors, 16 * top) + UNDERFLOW
