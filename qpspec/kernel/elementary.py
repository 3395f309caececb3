"""Elementary functions of Taylor models. A model with real coefficients stands for a real function of parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, islice, repeat
from operator import mul
from typing import Any

import numpy as np

from qpspec.kernel import taylor
from qpspec.kernel.rounding import UNDERFLOW, down, rounding, up
from qpspec.kernel.taylor import Cells, Drift, Floats, Mask, Taylor

_LN2 = math.log(2)
_LUMPED_BEYOND = 1.3  # radians of turning above which a disc about 0 holds a wave better than a series does


def composed(f: Taylor, series: Sequence[Any], bound: Callable[[int], Any], order: int) -> Taylor:
    """``phi(f)`` to ``order``, for a model ``f = a_0 + p(t) + E + d`` with exponent 0 and the drift d.

    ``series[k]`` is ``phi^(k)(a_0) / k!`` within ``32 + 8k`` steps, up to ``max(order, 1)``. ``bound(k)`` is ``M_k``,
    at least ``|phi^(k)| / k!`` on a convex set that holds ``a_0``, ``a_0 + p`` and the values of ``f``. Then the
    series in p is cut with a remainder of ``M_(K + 1) |p|**(K + 1)``, E adds ``M_1 |E|``, and the drift adds
    ``phi'(a_0) d`` to within ``M_2 |d| (2 |p + E| + |d|)``.
    """
    by_s, first = np.abs(f.coefs[1:]).sum(axis=0), bound(1)
    order = order if len(f.coefs) > 1 else 0
    size = sum(np.abs(series[k]) * by_s**k for k in range(order + 1))
    result = _series_in(f, series[: order + 1])
    error = up(result.error + first * f.error + rounding(40 + 12 * order, size), 40) + UNDERFLOW
    drift = None
    if f.drift:
        second = bound(2)
        remainder = f.drift.moves * (second * (by_s + 2 * f.error + f.drift.spread))
        errors = np.abs(series[1]) * f.drift.errors + f.drift.moves * rounding(48, first) + remainder
        s_remainder = f.drift.spread * (second * by_s)
        errors[0] += s_remainder
        drift = Drift(series[1] * f.drift.slopes, up(errors, 1000) + UNDERFLOW)
    series_remainder = bound(order + 1) * by_s ** (order + 1)
    steps = (40 + len(f.coefs)) * (order + 2)
    return taylor.with_remainder(Taylor(result.coefs, error, 0.0, drift), up(series_remainder, steps))


def _powers(z: Any) -> Iterator[Any]:
    """``z``, ``z**2`` and so on, at 3 steps each. The library's complex power has no such bound."""
    return accumulate(repeat(z), mul)


def _series_in(f: Taylor, series: Sequence[Any]) -> Taylor:
    """``sum_k series[k] p**k``, where p is the polynomial of ``f`` less its constant."""
    none = np.zeros(len(f.error))
    if len(f.coefs) <= 2:
        return Taylor(np.array([series[0], *map(mul, series[1:], _powers(f.coefs[-1]))]), none)
    p = Taylor(np.vstack([none, f.coefs[1:]]), none)
    result = Taylor(series[-1][None], none)
    for c in series[-2::-1]:
        result = taylor.multiply(result, p)
        result.coefs[0] = c
    return result


def lumped(f: Taylor, where: Mask, value: Any, radius: Any, argument: Taylor, blamed: float = 1.0) -> Taylor:
    """``f``, but ``where`` its ``argument`` varies too much, only the disc of ``radius`` about ``value``.

    The share ``blamed`` of that radius is put down to the sides of the cell, as far as each moves the argument.
    """
    if not where.any():
        return f
    coefs = np.where(where, 0, f.coefs)
    coefs[0] = np.where(where, value, f.coefs[0])
    if not (f.drift and argument.drift):
        return Taylor(coefs, np.where(where, radius, f.error), f.exponent)
    moves = argument.drift.moves + UNDERFLOW
    moves[0] += np.abs(argument.coefs[1:]).sum(axis=0)
    moves = np.fmin(moves, 1e300)  # or their sum could overflow, and every share be 0
    errors = up(moves / moves.sum(axis=0) * (radius * blamed), 1000) + UNDERFLOW
    drift = Drift(np.where(where, 0, f.drift.slopes), np.where(where, errors, f.drift.errors))
    return Taylor(coefs, np.where(where, up(radius * (1 - blamed)), f.error), f.exponent, drift)


def plain(f: Taylor) -> Taylor:
    """``f`` with exponent 0."""
    return f if isinstance(f.exponent, float) and not f.exponent else taylor.rescaled(f, 0.0)


def exp(argument: Taylor, order: int = 0, highest: Floats | None = None, precise: Any = False) -> Taylor:
    """``highest`` bounds the argument's real part better than its model does. ``precise`` cells are never lumped."""
    f = plain(argument)
    reach, a = f.reach, f.coefs[0]
    highest = a.real + reach if highest is None else highest
    exponent = np.ceil(highest / _LN2)
    shift = exponent * _LN2
    modulus = up(np.exp(highest - shift + rounding(8, np.abs(highest) + np.abs(shift))), 16)
    # The shift is rounded, and so is the logarithm of 2.
    f = f._replace(error=f.error + rounding(4, np.abs(a.real) + np.abs(shift)))
    top, value = up(modulus * np.exp(2 * f.error), 16), np.exp(a - shift)
    series = [value / math.factorial(k) for k in range(max(order, 1) + 1)]
    result = composed(f, series, lambda k: top / math.factorial(k), order)
    turns_fast = ~(reach < _LUMPED_BEYOND) & ~np.asarray(precise) & np.iscomplexobj(a)
    return lumped(result, turns_fast, 0, modulus, f, blamed=0.1)._replace(exponent=exponent)


def delay(tau: Taylor, cells: Cells, order: int, rate: Floats | None = None) -> Taylor:
    """``exp(-tau*s - rate*t)`` for a real model ``tau`` of the parameters, with exponent 0, and a real ``rate``.

    The exponent's real part is linear in ``tau`` and in ``Re s``, so it is highest at a corner.
    """
    argument = taylor.multiply(tau, taylor.variable(cells))
    argument = Taylor(-argument.coefs, argument.error, 0.0, (d := argument.drift) and Drift(-d.slopes, d.errors))
    x = cells.real_parts
    if x is None:
        x = cells.centers.real + np.outer([-1, 1], cells.radii + rounding(4, cells.radii + np.abs(cells.centers.real)))
    corners = tau.reach * np.abs(x) - tau.coefs[0] * x
    if rate is not None:
        argument.coefs[1] -= rate
        argument.error[:] += rounding(2, np.abs(argument.coefs[1]))
        taken_out = rate / cells.radii * (x - cells.centers.real)
        corners += rounding(8, np.abs(taken_out)) - taken_out
    return exp(argument, order, np.maximum(*corners), cells.precise)


def _away_from_zero(f: Taylor) -> tuple[Taylor, Floats]:
    """The bracket of ``f`` normalised, so that no derivative underflows, and the inverse of its least modulus."""
    unit = taylor.normalised(f)
    return unit, 1 / np.abs(np.maximum(down(np.abs(unit.coefs[0]) - unit.reach), 0))


def inverse(f: Taylor, order: int = 0) -> Taylor:
    unit, steepest = _away_from_zero(f)
    series = [-power for power in islice(_powers(-1 / unit.coefs[0]), max(order, 1) + 1)]
    result = composed(unit, series, lambda k: up(steepest ** (k + 1), 8 * k + 16), order)
    return result._replace(exponent=-unit.exponent)


def log(f: Taylor, order: int = 0, any_branch: bool = False) -> Taylor:
    """The principal logarithm. The error is infinite where ``f`` may meet the cut along the negative reals.

    With ``any_branch`` it is continued across the cut from the middle of each cell.
    """
    unit, steepest = _away_from_zero(f)
    a = unit.coefs[0]
    steepest = np.where(any_branch | (a.real > 0) | (np.abs(a.imag) > unit.reach), steepest, np.inf)
    shift = unit.exponent * _LN2
    series = [np.log(a) + shift, *(-power / k for k, power in enumerate(islice(_powers(-1 / a), max(order, 1)), 1))]
    result = composed(unit, series, lambda k: up(steepest**k / k, 8 * k + 16), order)
    # The two parts of the value may cancel.
    return result._replace(error=up(result.error + rounding(16, np.abs(shift) + 1)))


def sine(argument: Taylor, order: int = 0, quarter_turns: int = 0) -> Taylor:
    """``sin(argument + quarter_turns*pi/2)``. Every derivative is at most ``cosh`` of the imaginary part."""
    f = plain(argument)
    a, reach = f.coefs[0], f.reach
    top = up(np.cosh(up(np.abs(a.imag) + reach)), 16) if np.iscomplexobj(a) else np.ones(len(a))
    cycle = np.sin(a), np.cos(a)
    series = [
        cycle[n % 2] * (1 if n % 4 < 2 else -1) / math.factorial(n - quarter_turns)
        for n in range(quarter_turns, quarter_turns + max(order, 1) + 1)
    ]
    result = composed(f, series, lambda k: top / math.factorial(k), order)
    return lumped(result, ~(reach < _LUMPED_BEYOND), 0, top, f)


def real_power(base: Taylor, exponent: float) -> Taylor:
    """A positive power, itself rounded, of a real model; on the part of each cell where the base is not negative."""
    f = plain(base)
    smooth = plain(exp(taylor.scaled(log(f), exponent)))
    a, reach = f.coefs[0], f.reach
    # The exponent's rounding counts once for each unit of its product with the logarithm, which is below 745.
    top = up(up(np.maximum(a + reach, 0)) ** exponent, 1000) + UNDERFLOW
    return lumped(smooth, ~(a - reach > (a + reach) / 4), top / 2, top / 2, f)
