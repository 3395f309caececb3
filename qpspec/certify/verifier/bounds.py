"""Interval bounds on a `Function`. Polynomials are shifted exactly, in integers; all else is rounded outward."""

import math
from fractions import Fraction
from typing import Any

from mpmath.ctx_iv import MPIntervalContext

from .expressions import Function
from .reading import MOST_BITS, check_clock, require

iv = MPIntervalContext()  # mpmath.iv with a precision of our own
Interval = Any
Gaussian = tuple[int, int]
Point = tuple[Fraction, Fraction]


def interval(value: Fraction | int) -> Interval:
    return iv.mpf(value.numerator) / value.denominator


def is_below(a: Interval, b: Interval) -> bool:
    """Whether every number in ``a`` is below every number in ``b``."""
    return bool(a.b < b.a)


def interval_exp(x: Fraction, y: Fraction | int = 0) -> Interval:
    """``exp(x + jy)``. mpmath rounds it outward from a few guard digits; widening spares us from relying on those."""
    if not x and not y:
        return iv.mpf(1)
    value = iv.exp(iv.mpc(interval(x), interval(y)) if y else interval(x))
    return value * (1 + iv.ldexp(iv.mpf((-1, 1)), 8 - iv.prec))


def _shifted(p: list[Gaussian], centre: Point, step: Point) -> tuple[list[Gaussian], int]:
    """``(q, divisor)`` with ``p(centre + step*t) = q(t) / divisor`` exactly, by repeated synthetic division."""
    common = math.lcm(*(part.denominator for part in (*centre, *step)))
    x, y, u, v = (int(part * common) for part in (*centre, *step))
    require(len(p) * max(common, *map(abs, (x, y, u, v))).bit_length() <= MOST_BITS, "a point has too many digits")
    q, divisor = [p[-1]], 1
    for real, imag in p[-2::-1]:
        divisor *= common
        q.append((real * divisor, imag * divisor))
    result, (a, b) = [], (1, 0)
    while q:
        check_clock()
        real = imag = 0
        for k, (c, d) in enumerate(q):
            real, imag = q[k] = real * x - imag * y + c, real * y + imag * x + d
        q.pop()
        result.append((real * a - imag * b, real * b + imag * a))
        a, b = a * u - b * v, a * v + b * u
    return result, divisor


def _times_series(q: list[Gaussian], w: Point, terms: int) -> tuple[list[Gaussian], int, int]:
    """The first ``terms`` coefficients of ``q(t) exp(w t)``, a bound on the sum in `taylor`, and their divisor."""
    common = math.lcm(w[0].denominator, w[1].denominator)
    u, v = int(w[0] * common), int(w[1] * common)
    require(terms * max(common, abs(u), abs(v)).bit_length() <= MOST_BITS, "a point has too many digits")
    divisor = common**terms * math.factorial(terms)
    series = [(divisor, 0)]  # divisor * w**n / n!, in which every division is exact
    for n in range(1, terms + 1):
        a, b = series[-1]
        series.append(((a * u - b * v) // (common * n), (a * v + b * u) // (common * n)))
    kept = []
    for n in range(terms):
        check_clock()
        pairs = list(zip(q, series[n::-1], strict=False))
        kept.append((sum(a * c - b * d for (a, b), (c, d) in pairs), sum(a * d + b * c for (a, b), (c, d) in pairs)))
    rest = sum(sum(map(abs, c)) * sum(map(abs, series[max(terms - k, 0)])) for k, c in enumerate(q))
    return kept, rest, divisor


def taylor(f: Function, centre: Point, step: Point, order: int, disc: bool = False) -> tuple[list[Interval], Interval]:
    """``(a, error)`` with ``|f(centre + step*t) - sum_{k < order} a[k] t**k| <= error`` for real t in [-1, 1].

    With ``disc``, it holds for complex ``|t| <= 1``, and with ``error * |t|**order`` on the right.

    A row is ``exp(-tau*centre) q(t) exp(w t)`` with ``w = -tau*step``. Let g bound 1 and ``|exp(w t)|``. The series of
    ``exp(w t)`` cut after n terms is off by at most ``g |w t|**n / n!``, so the row cut after K terms is off by at most
    ``|exp(-tau*centre)| g |t|**K sum_k |q[k]| |w|**n / n!`` with ``n = max(K - k, 0)``.
    K is ``order``, or 0 on a segment where the exponential turns too fast for its series to help.
    """
    a, error = [iv.mpc(0)] * order, iv.mpf(0)
    for tau, p, row_divisor in f.rows:
        w = -tau * step[0], -tau * step[1]
        reach = abs(w[0]) + abs(w[1])
        terms = order if disc or reach <= 1 else 0
        q, divisor = _shifted(p, centre, step)
        kept, rest, series_divisor = _times_series(q, w, terms)
        divisor *= row_divisor * series_divisor
        if terms:
            scale = interval_exp(-tau * centre[0], -tau * centre[1]) * (1 / iv.mpf(divisor))
            a = [total + iv.mpc(*coefficient) * scale for total, coefficient in zip(a, kept, strict=True)]
        error += interval_exp(-tau * centre[0] + (reach if disc else abs(w[0]))) * rest / divisor
    return a, error


def dominant_term(a: list[Interval], error: Interval) -> int | None:
    """The k with ``|a[k]| > error + the sum of all other |a[i]|``, if there is one."""
    sizes = [abs(coefficient) for coefficient in a]
    total = sum(sizes, error)
    return next((k for k, size in enumerate(sizes) if is_below(total, 2 * size)), None)


def tail(f: Function, edge: Fraction, radius: Fraction) -> tuple[Interval, Interval]:
    """``(lead, rest)`` with ``lead - rest <= |f(s) / s**n| <= lead + rest`` where Re s >= edge and |s| >= radius > 0.

    n is the degree, and ``lead`` the size of the undelayed coefficient of ``s**n``. Every other term
    ``c s**k exp(-tau*s)`` adds ``|c| radius**(k - n) exp(-tau*edge)`` to ``rest``.
    """
    lead, rest = iv.mpf(0), iv.mpf(0)
    for tau, p, divisor in f.rows:
        check_clock()
        weight = interval_exp(-tau * edge) / divisor
        for k, (real, imag) in enumerate(p):
            term = abs(iv.mpc(real, imag)) * weight / interval(radius) ** (f.degree - k)
            lead, rest = (term, rest) if tau == 0 and k == f.degree else (lead, rest + term)
    return lead, rest
