"""Bounds on a `Function`. Polynomials are handled exactly, in integers; all else is rounded outward."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache, reduce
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


@lru_cache(maxsize=1024)
def exp_digits(x: Fraction, y: Fraction | int, bits: int) -> tuple[Gaussian, int, int]:
    """``(z, slack, e)`` with ``|exp(x + jy) / 2**e - z| <= slack``. The 512 spares us relying on guard digits."""
    value = iv.exp(iv.mpc(interval(x), interval(y)) if y else interval(x))
    e = int(iv.mag(value)) - bits
    real, imag = iv.ldexp(value.real, -e), iv.ldexp(value.imag, -e)
    return (int(real.a), int(imag.a)), int(real.delta.b) + int(imag.delta.b) + 512, e


def total(c: list[Gaussian]) -> int:
    return sum(abs(real) + abs(imag) for real, imag in c)


def product(p: list[Gaussian], q: list[Gaussian], terms: int) -> Iterator[Gaussian]:
    """The first coefficients of the product of two polynomials."""
    for n in range(terms):
        check_clock()
        pairs = list(zip(p[max(n + 1 - len(q), 0) :], q[n::-1], strict=False))
        yield sum(a * c - b * d for (a, b), (c, d) in pairs), sum(a * d + b * c for (a, b), (c, d) in pairs)


def _shifted(p: list[Gaussian], centre: Point, step: Point, order: int) -> tuple[list[Gaussian], int]:
    """``(q, divisor)`` with ``p(centre + step*t) = q(t) / divisor``, by repeated synthetic division.

    Well past ``order``, the last entry may instead bound, for ``|t| <= 1``, the quotient that is left.
    """
    common = math.lcm(*(part.denominator for part in (*centre, *step)))
    x, y, u, v = (int(part * common) for part in (*centre, *step))
    require(len(p) * max(common, *map(abs, (x, y, u, v))).bit_length() <= MOST_BITS, "a point has too many digits")
    q = [(real * common**k, imag * common**k) for k, (real, imag) in enumerate(reversed(p))]
    result, (a, b), farthest = list[Gaussian](), (1, 0), total([(x, y), (u, v)])
    while q:
        check_clock()
        if len(result) > order and len(result) % 4 == 0:
            rest = total([(a, b)]) * reduce(lambda bound, c: bound * farthest + abs(c[0]) + abs(c[1]), q, 0)
            if 1000 * rest < total(result[order:]):
                return [*result, (rest, 0)], common ** (len(p) - 1)
        real = imag = 0
        for k, (c, d) in enumerate(q):
            real, imag = q[k] = real * x - imag * y + c, real * y + imag * x + d
        q.pop()
        result.append((real * a - imag * b, real * b + imag * a))
        a, b = a * u - b * v, a * v + b * u
    return result, common ** (len(p) - 1)


def _series(w: Point, terms: int) -> list[Gaussian]:
    """``w**n / n!`` for n up to ``terms``, times a whole number that makes every division exact."""
    common = math.lcm(w[0].denominator, w[1].denominator)
    u, v = int(w[0] * common), int(w[1] * common)
    require(terms * max(common, abs(u), abs(v)).bit_length() <= MOST_BITS, "a point has too many digits")
    series = [(common**terms * math.factorial(terms), 0)]
    for n in range(1, terms + 1):
        a, b = series[-1]
        series.append(((a * u - b * v) // (common * n), (a * v + b * u) // (common * n)))
    return series


def taylor(f: Function, centre: Point, step: Point, order: int, disc: bool = False) -> tuple[list[Gaussian], int, int]:
    """``(a, error, e)`` with ``|f(centre + step*t) / 2**e - sum_{k < order} a[k] t**k| <= error`` for t in [-1, 1].

    With ``disc``, it holds for complex ``|t| <= 1``, and for ``f / t**m`` and ``a[m:]`` if that is analytic.

    A row is ``exp(-tau*centre) q(t) exp(w t)`` with ``w = -tau*step``. Let g bound 1 and ``|exp(w t)|``. The series of
    ``exp(w t)`` cut after n terms is off by at most ``g |w t|**n / n!``, so the row cut after K terms is off by at most
    ``|exp(-tau*centre)| g |t|**K sum_k |q[k]| |w|**n / n!`` with ``n = max(K - k, 0)``.
    K is ``order``, or 0 on a segment where the exponential turns too fast for its series to help.
    """
    parts: list[tuple[list[Gaussian], int, int, int]] = []  # coefficients and error, in units of 2**exponent / divisor
    for tau, p, row_divisor in f.rows:
        x, w = -tau * centre[0], (-tau * step[0], -tau * step[1])
        reach = abs(w[0]) + abs(w[1])
        terms = order if disc or reach <= 1 else 0
        (q, divisor), series = _shifted(p, centre, step, terms), _series(w, terms)
        divisor *= row_divisor * series[0][0]
        rest = sum(total([c]) * total([series[max(terms - k, 0)]]) for k, c in enumerate(q))
        (g, _), slack, exponent = exp_digits(x + (reach if disc else abs(w[0])), 0, iv.prec)
        parts.append(([], (g + slack) * rest, exponent, divisor))
        if kept := [*product(q, series, terms)]:
            (u, v), slack, exponent = exp_digits(x, -tau * centre[1], iv.prec)
            parts.append(([(a * u - b * v, a * v + b * u) for a, b in kept], slack * total(kept), exponent, divisor))
    sizes = ((total(c) + off).bit_length() + exponent - divisor.bit_length() for c, off, exponent, divisor in parts)
    a, error, e = [(0, 0)] * order, 0, max(sizes, default=0) - iv.prec
    for c, off, exponent, divisor in parts:
        up, down = max(exponent - e, 0), max(e - exponent, 0)
        for k, (real, imag) in enumerate(c):
            a[k] = a[k][0] + (real << up >> down) // divisor, a[k][1] + (imag << up >> down) // divisor
        error += (off << up >> down) // divisor + 1 + 2 * len(c)  # each floor loses less than 1
    return a, error, e


def dominant_term(a: list[Gaussian], error: int) -> int | None:
    """The k with ``|a[k]| > error + the sum of all other |a[i]|``, if there is one."""
    sizes = [math.isqrt(real**2 + imag**2) for real, imag in a]  # each is short by less than 1
    return sizes.index(max(sizes)) if 2 * max(sizes) > sum(sizes) + len(a) + error else None


def tail(f: Function, edge: Fraction, radius: Fraction) -> tuple[Interval, Interval]:
    """``(lead, rest)`` with ``lead - rest <= |f(s) / s**n| <= lead + rest`` where Re s >= edge and |s| >= radius > 0.

    n is the degree, and ``lead`` the size of the undelayed coefficient of ``s**n``. Every other term
    ``c s**k exp(-tau*s)`` adds ``|c| radius**(k - n) exp(-tau*edge)`` to ``rest``.
    """
    lead, rest = iv.mpf(0), iv.mpf(0)
    for tau, p, divisor in f.rows:
        check_clock()
        (z, _), slack, e = exp_digits(-tau * edge, 0, iv.prec)
        weight = iv.ldexp(iv.mpf((z - slack, z + slack)), e) / divisor
        for k, (real, imag) in enumerate(p):
            term = abs(iv.mpc(real, imag)) * weight / interval(radius) ** (f.degree - k)
            lead, rest = (term, rest) if tau == 0 and k == f.degree else (lead, rest + term)
    return lead, rest
