"""Taylor models of functions with a cut, on a chosen side of it, and of the entire functions of a square root.

The ``side`` is 0 for the principal branch. With +1 or -1 it is the branch that continues the principal one from above
or from below the cut, on the union of that half-plane and the left one.
"""

from __future__ import annotations

import math

import numpy as np

from qpspec.kernel import elementary, taylor
from qpspec.kernel.rounding import UNDERFLOW, rounding, up
from qpspec.kernel.taylor import Drift, Mask, Taylor

_SERIES_UP_TO = 9.0  # the modulus of u below which the series of cosh(sqrt u) is summed
_SERIES_TERMS = 20  # at that modulus the next term is below 1e-28
_SINE_UP_TO = 30.0  # the imaginary part beyond which a sine is two exponentials, which cannot overflow


def turned(f: Taylor, unit: object) -> Taylor:
    """Times ``j``, ``-j``, 1 or -1, for all cells or for each, which is exact."""
    return Taylor(f.coefs * unit, f.error, f.exponent, f.drift and Drift(f.drift.slopes * unit, f.drift.errors))


def log(f: Taylor, order: int, side: int = 0) -> Taylor:
    """On a side, ``log f = log(f / j**n) + j n pi/2``; n is twice the side on the left, and else the side itself.

    That keeps the cut of the logarithm that is taken away from the cell.
    """
    if not side:
        return elementary.log(turned(f, 1 + 0j), order)
    is_left = f.coefs[0].real < 0
    result = elementary.log(turned(f, np.where(is_left, -1, -1j * side)), order)
    result.coefs[0] += 1j * math.pi * side * np.where(is_left, 1, 0.5)
    return result._replace(error=up(result.error + rounding(4, np.abs(result.coefs[0]) + math.pi)))


def power(f: Taylor, exponent: float, order: int, side: int = 0, may_lump: bool = False) -> Taylor:
    """A positive power, itself rounded. Where it is not analytic the error is infinite, unless it ``may_lump``.

    On every branch ``|f**a| = |f|**a``, which bounds it also on a cut and at a branch point.
    """
    smooth = elementary.exp(taylor.scaled(log(f, order, side), exponent), order)
    unit = taylor.normalised(f)
    is_rough = ~(smooth.error + (smooth.drift.spread if smooth.drift else 0) < 0.5 * np.abs(smooth.coefs[0]))
    if not (may_lump and is_rough.any()):
        return smooth
    # The size is at most 1, and the rounding of the exponent counts once for each unit of the logarithm.
    logarithm = exponent * unit.exponent
    whole = np.ceil(logarithm)
    radius = up(up(unit.size, 1000) ** exponent * np.exp2(logarithm - whole), 2000 + 8 * np.abs(logarithm)) + UNDERFLOW
    return elementary.lumped(
        smooth._replace(exponent=np.where(is_rough, whole, smooth.exponent)), is_rough, 0, radius, f
    )


def sine(argument: Taylor, order: int, is_cosine: bool = False, is_hyperbolic: bool = False) -> Taylor:
    """``cosh x = cos(j x)`` and ``sinh x = -j sin(j x)``."""
    x = turned(elementary.plain(argument), 1j if is_hyperbolic else 1 + 0j)
    if (np.abs(x.coefs[0].imag) < _SINE_UP_TO).all():
        result = elementary.sine(x, order, quarter_turns=is_cosine)
    else:
        rising, falling = (elementary.exp(turned(x, unit), order) for unit in (1j, -1j))
        twice = taylor.add([rising, falling] if is_cosine else [turned(rising, -1j), turned(falling, 1j)])
        result = twice._replace(exponent=twice.exponent - 1)
    return turned(result, -1j) if is_hyperbolic and not is_cosine else result


def of_root(argument: Taylor, order: int, is_sine: bool) -> Taylor:
    """``cosh(sqrt u)``, or ``sinh(sqrt u) / sqrt u``. Either is entire, so any branch of the root serves."""
    u = turned(elementary.plain(argument), 1 + 0j)
    size = np.abs(u.coefs[0])
    is_near: Mask = (size < _SERIES_UP_TO) | ~(u.reach < 0.7 * size)
    parts = []
    if is_near.any():
        parts.append((is_near, _root_series(u.select(is_near), order, is_sine)))
    if not is_near.all():
        far = u.select(~is_near)
        is_left = far.coefs[0].real < 0
        root = turned(power(turned(far, np.where(is_left, -1, 1)), 0.5, order), np.where(is_left, 1j, 1))
        value = sine(root, order, not is_sine, is_hyperbolic=True)
        parts.append((~is_near, taylor.multiply(value, elementary.inverse(root, order)) if is_sine else value))
    return parts[0][1] if len(parts) == 1 else taylor.gathered(parts, len(size))


def _root_series(u: Taylor, order: int, is_sine: bool) -> Taylor:
    """``phi(u) = sum_n u**n / (2n + m)!`` for m of 0 or 1. On ``|u| <= r``, ``|phi^(k)| / k! <= cosh(sqrt r) / (2k)!``.

    That follows from ``C(n + k, k) <= C(2n + 2k, 2k)``.
    """
    a, count = u.coefs[0], max(order, 1) + 1
    top = up(np.cosh(up(np.sqrt(np.abs(a) + u.reach), 16)), 16)
    weights = [
        [math.comb(n + k, k) / math.factorial(2 * (n + k) + is_sine) for n in range(_SERIES_TERMS)]
        for k in range(count)
    ]
    series = list(np.array(weights) @ np.vander(a, _SERIES_TERMS, increasing=True).T)
    f = elementary.composed(u, series, lambda k: top / math.factorial(2 * k), order)
    # Each coefficient is a sum that may cancel, so its error is a share of its bound, and not of itself.
    lost = rounding(8 * _SERIES_TERMS, top * np.cosh(np.sqrt(u.reach)))
    f = f._replace(error=up(f.error + lost))
    if f.drift and u.drift:
        f = f._replace(drift=Drift(f.drift.slopes, up(f.drift.errors + lost * u.drift.moves)))
    return elementary.lumped(f, ~(np.abs(a) < _SERIES_UP_TO), 0, top, u)
