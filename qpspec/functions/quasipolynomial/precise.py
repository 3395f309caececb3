"""Enclosures for the few discs on which doubles cancel: exact polynomials, and exponentials from mpmath."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qpspec.kernel.rounding import UNDERFLOW, down, rounding, up
from qpspec.kernel.taylor import Cells, Taylor
from qpspec.models.exact import ComplexFraction
from qpspec.models.expansions import Rows

_MOST_BITS = 16384
_LOG2_E = 1 / math.log(2)

Gaussian = tuple[int, int]


class _Row(NamedTuple):
    """One row on one disc. Sizes are base-2 logarithms, in units of ``|exp(-tau center)|``."""

    derivatives: list[Gaussian]
    remainder: float


class Precise:
    """``h(s) = sum_j p_j(s) exp(-tau_j s)`` with coefficients accurate to ``u`` times the largest of them.

    A centre is a dyadic number, so each ``p_j(center + x) = sum b_i x**i`` is found exactly. Only
    ``exp(-tau_j center)`` is rounded, to a precision that is raised until it no longer matters. With ``y = tau_j r``,
    a row's remainder is at most ``|exp(-tau_j center)| exp(y) sum_i |b_i| r**i y**m / m!``, ``m = max(K + 1 - i, 0)``.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._degree = max(len(coefs) for _, coefs in rows) - 1
        self._denominator = math.lcm(*(delay.denominator for delay, _ in rows))
        self._numerators = [int(delay * self._denominator) for delay, _ in rows]
        self._delays = [float(delay) for delay, _ in rows]

    def enclose(self, cells: Cells, order: int) -> Taylor:
        count = len(cells.centers)
        result = Taylor(np.zeros((order + 1, count), dtype=complex), np.full(count, np.inf), np.zeros(count))
        for i, (center, radius) in enumerate(zip(cells.centers.tolist(), cells.radii.tolist(), strict=True)):
            reach = abs(center.real) + abs(center.imag) + radius
            if radius > 0 and math.isfinite(reach) and self._delays[-1] * (abs(center.real) + radius) < 1e12:
                enclosure = self._on_disc(center, radius, order, cells.bounded)
                result.coefs[:, i], result.error[i], result.exponent[i] = enclosure
        return result

    def modulus_on_axis(self, omega: Fraction) -> tuple[Fraction, Fraction]:
        """Bounds of ``|h(j omega)|``. Near a zero they are within about 1e-300 of the slope."""
        nearest = ComplexFraction(0, Fraction(round(omega * 2**1000), 2**1000))
        (value,), error, exponent = self._on_disc(nearest, 2.0**-1000, 0, bounded=True)
        size, unit = abs(value), Fraction(2) ** exponent
        return Fraction(max(down(down(size, 10) - error), 0)) * unit, Fraction(up(size + error, 12)) * unit

    def _on_disc(self, center: Any, radius: float, order: int, bounded: bool) -> tuple[list[complex], float, int]:
        (x, x_unit), (y, y_unit) = center.real.as_integer_ratio(), center.imag.as_integer_ratio()
        common = max(x_unit, y_unit)
        q, x, y = common.bit_length() - 1, x * (common // x_unit), y * (common // y_unit)
        rows = [self._row(j, (x, y), q, complex(center), radius, order) for j in range(len(self._rows))]
        log_remainder = _log_sum(
            [row.remainder - delay * center.real * _LOG2_E for row, delay in zip(rows, self._delays, strict=True)]
        )
        # Coefficient k is the fraction weights[k] / 2**(q n) times the sum of derivatives[k] * exp(-tau center).
        top, bottom = radius.as_integer_ratio()
        weights = [(top**k, (bottom * self._denominator) ** k * math.factorial(k)) for k in range(order + 1)]
        log_weights = [math.log2(a) - math.log2(b) - q * self._degree for a, b in weights]
        bits = 128
        while True:
            exponentials = [_exp(-t * x, -t * y, self._denominator << q, bits) for t in self._numerators]
            sums, errors, unit = _combined(rows, exponentials, bits)
            largest = max(_log_size(value) + w for value, w in zip(sums, log_weights, strict=True)) + unit
            log_exp_remainder = _log_sum([math.log2(e) + w + unit for e, w in zip(errors, log_weights, strict=True)])
            # A bound gains nothing from digits below its remainder, but a search steers by them.
            if log_exp_remainder < max(largest - 56, log_remainder - 8 if bounded else -math.inf) or bits >= _MOST_BITS:
                break
            bits *= 2
        exponent = math.ceil(max(largest, log_exp_remainder, log_remainder))
        shift = unit - q * self._degree - exponent
        coefs = [
            complex(_rounded(real * a, b, shift), _rounded(imag * a, b, shift))
            for (real, imag), (a, b) in zip(sums, weights, strict=True)
        ]
        # The factor 2 covers the rounding of these logarithms many times over.
        error = 2 * (2.0 ** (log_exp_remainder - exponent) + 2.0 ** (log_remainder - exponent))
        return coefs, error + rounding(2, sum(map(abs, coefs))) + UNDERFLOW, exponent

    def _row(self, j: int, point: Gaussian, q: int, center: complex, radius: float, order: int) -> _Row:
        delay, coefs = self._delays[j], self._rows[j][1]
        shifted: list[Gaussian] = []
        sizes: list[float] = []  # of |b_i| r**i; the last may stand for all the later ones
        log_radius, log_reach = math.log2(radius), math.log2(abs(center) + radius)
        n = self._degree
        whole = [(c.real << q * (n - i), c.imag << q * (n - i)) for i, c in enumerate(coefs)]
        for i, (value, rest) in enumerate(_taylor_shift(whole, point)):
            shifted.append((value[0] << q * i, value[1] << q * i))
            sizes.append(_log_size(shifted[-1]) - q * n + i * log_radius)
            if i > order and len(rest) > 2:
                # No term of the quotient, bounded on the disc, is above 2**bits.
                bits = max((abs(a) + abs(b)).bit_length() + k * (log_reach + q) for k, (a, b) in enumerate(rest))
                later = bits + math.log2(len(rest)) + (i + 1) * (log_radius + q) - q * n
                if later <= max(sizes[order + 1 :]) - 4:
                    sizes.append(later)
                    break
        y = delay * radius
        log_y = math.log2(delay) + log_radius if delay else -math.inf
        cuts = [
            size + (order + 1 - i) * log_y - math.log2(math.factorial(order + 1 - i)) if i <= order else size
            for i, size in enumerate(sizes)
        ]
        return _Row(self._derivatives(shifted, self._numerators[j], order), _log_sum(cuts) + y * _LOG2_E)

    def _derivatives(self, shifted: list[Gaussian], t: int, order: int) -> list[Gaussian]:
        """``D**k (d/ds - tau)**k p`` at the centre, for ``tau = t / D``."""
        d = self._denominator
        series, result = shifted[: order + 1], []
        for _ in range(order + 1):
            result.append(series[0])
            pairs = enumerate(zip(series, [*series[1:], (0, 0)], strict=True), 1)
            series = [(i * d * b[0] - t * a[0], i * d * b[1] - t * a[1]) for i, (a, b) in pairs]
        return result


def _taylor_shift(coefs: list[Gaussian], point: Gaussian) -> Iterator[tuple[Gaussian, list[Gaussian]]]:
    """Each Taylor coefficient at ``point`` with the quotient that is left, by repeated synthetic division."""
    a, b = point
    while coefs:
        real = imag = 0
        partial = []
        for c, d in reversed(coefs):
            real, imag = real * a - imag * b + c, real * b + imag * a + d
            partial.append((real, imag))
        coefs = partial[-2::-1]
        yield partial[-1], coefs


def _exp(x: int, y: int, denominator: int, bits: int) -> tuple[int, int, int]:
    """``(a, b, e)`` with ``(a + bj) 2**e`` within a relative ``2**-bits`` of ``exp((x + yj) / denominator)``."""
    if not (x or y):
        return 1 << (bits + 8), 0, -bits - 8
    from mpmath import libmp

    working = bits + 24 + ((abs(x) + abs(y)) // denominator).bit_length()
    real, imag = libmp.mpc_exp(tuple(libmp.from_rational(part, denominator, working) for part in (x, y)), working)
    exponent = max(part[2] + part[3] for part in (real, imag) if part[1]) - bits - 8
    return int(libmp.to_fixed(real, -exponent)), int(libmp.to_fixed(imag, -exponent)), exponent


def _combined(
    rows: list[_Row], factors: list[tuple[int, int, int]], bits: int
) -> tuple[list[Gaussian], list[int], int]:
    """The sums over rows and bounds on their errors, both in units of ``2**unit``."""
    unit = max(e for _, _, e in factors)
    sums, errors = [], []
    for values in zip(*(row.derivatives for row in rows), strict=True):
        terms = [
            ((c * a - d * b) >> (unit - e), (c * b + d * a) >> (unit - e))
            for (c, d), (a, b, e) in zip(values, factors, strict=True)
        ]
        sums.append((sum(t[0] for t in terms), sum(t[1] for t in terms)))
        errors.append((sum(abs(t[0]) + abs(t[1]) for t in terms) >> (bits - 1)) + 4 * len(terms))
    return sums, errors, unit


def _rounded(top: int, bottom: int, shift: int) -> float:
    if not top or top.bit_length() - bottom.bit_length() + shift < -1100:
        return 0.0
    return (top << shift) / bottom if shift >= 0 else top / (bottom << -shift)


def _log_size(value: Gaussian) -> float:
    """At least ``log2 |value|``, and at most half a bit more."""
    size = abs(value[0]) + abs(value[1])
    return math.log2(size) if size else -math.inf


def _log_sum(logs: list[float]) -> float:
    top = max(logs)
    return top if math.isinf(top) else top + math.log2(sum(2.0 ** (value - top) for value in logs))
