"""Branch and bound for the largest gain on finite stretches of the imaginary axis."""

import math

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.gain.axis import ORDER, POINT, AxisRatio, Pair, conjugate_product, rounded_outward
from qpspec.kernel.subdivision import Pieces, refine
from qpspec.kernel.taylor import Floats, U

_MOST_WORK = 40_000_000  # pieces, weighted by the degree
_MOST_PRECISE_PIECES = 6000
_PROBES = 96
_ROUNDING = (6 * ORDER + 40) * U
_POWERS = np.arange(2 * ORDER + 1.0)[:, None]


def stays_below(pair: Pair, level: float) -> tuple[NDArray[np.bool_], Floats]:
    """Where ``|N| < level |D|`` is proved on the whole piece, and each piece's error relative to ``|D|``.

    Let ``n`` and ``d`` be the polynomials for ``N / level`` and ``D``, and ``e`` the sum of their errors. Then
    ``|n| + e < |d|`` follows from ``q = |d|**2 - |n|**2 > e (2 |n| + e)``. The real polynomial ``q`` is formed without
    truncation, so a flat response cancels in it, and ``q >= q_0 + q_1 t + (q_2 - sum_(k > 2) |q_k|) t**2``.
    """
    mantissa, exponent = math.frexp(level)
    weight = Pair(pair.num._replace(exponent=pair.num.exponent - exponent), pair.den).scaled(1 / mantissa)
    both = np.stack([pair.num.coefs * weight, pair.den.coefs], axis=1)
    squares = conjugate_product(both, both).real
    q = squares[:, 1] - squares[:, 0]
    moduli = np.abs(both)
    n, d = moduli.sum(axis=0)
    e = pair.num.error * weight + pair.den.error + 4 * U * n + 1e-300
    slope, curvature = np.abs(q[1]), q[2] - np.abs(q[3:]).sum(axis=0)
    least = q[0] - np.where(2 * curvature > slope, slope * slope / (4 * curvature), slope - curvature)
    needed = e * (2 * n + e) * (1 + _ROUNDING) + _ROUNDING * (n * n + d * d)
    below = least > needed
    if len(close := np.flatnonzero(~below & (q[0] > needed) & (curvature > 0))):
        below[close] = _convex_minimum(q[:, close]) > needed[close]
    return below, e / moduli[0, 1]


def _convex_minimum(q: Floats) -> Floats:
    """A sharp lower bound on [-1, 1] of those polynomials that are convex there, and NaN for the others.

    If ``q'' >= m > 0``, then ``q >= q(t) - q'(t)**2 / m`` for any ``t``; Newton's method finds a good one.
    """
    first = q[1:] * _POWERS[1:]
    second = first[1:] * _POWERS[1:-1]
    m = second[0] * (1 - 1e-9) - np.abs(second[1:]).sum(axis=0)
    t = (-q[1] / second[0]).clip(-1, 1)
    powers = t**_POWERS
    t = (t - (first * powers[:-1]).sum(axis=0) / (second * powers[:-2]).sum(axis=0)).clip(-1, 1)
    powers = t**_POWERS
    slope, slope_error = (first * powers[:-1]).sum(axis=0), _ROUNDING * np.abs(first).sum(axis=0)
    # At an end, only a slope that falls inwards can lower the value.
    slope = np.where(np.abs(t) == 1, np.maximum(slope * t, 0), np.abs(slope)) + slope_error
    return np.where(m > 0, (q * powers).sum(axis=0) - slope * slope / m, np.nan)


def _summit(num: list[complex], den: list[complex]) -> tuple[float, float, float]:
    """``(t, |n(t)|, |d(t)|)`` at a local maximum of ``|n / d|`` inside (-1, 1), by Newton's method; or NaNs."""
    t, step = 0.0, 1.0
    for _ in range(6):
        (n, n1, n2), (d, d1, d2) = _with_derivatives(num, t), _with_derivatives(den, t)
        if abs(step) < 1e-8:
            return t, abs(n), abs(d)
        if not (n and d):
            break
        n1, d1 = n1 / n, d1 / d
        curvature = (2 * n2 / n - n1 * n1 - 2 * d2 / d + d1 * d1).real
        if not curvature < 0:
            break
        step = (n1 - d1).real / curvature
        t -= step
        if not abs(t) < 0.9999:
            break
    return math.nan, math.nan, math.nan


def _with_derivatives(coefs: list[complex], t: float) -> tuple[complex, complex, complex]:
    """``p(t)``, ``p'(t)`` and ``p''(t) / 2``."""
    value = first = second = 0j
    for coef in reversed(coefs):
        value, first, second = value * t + coef, first * t + value, second * t + first
    return value, first, second


class PeakSearch:
    """Raises ``lower`` to the best proved gain that it meets, and shows that the gain stays below ``level``.

    A piece that passed under an earlier level also lies under the final one, since the level only rises.
    """

    def __init__(self, ratio: AxisRatio, rtol: float, band: tuple[float, float], least_level: float) -> None:
        self._ratio, self._rtol, self._band, self._least_level = ratio, rtol, band, least_level
        self.lower = self.value = 0.0
        self.frequency = band[0]
        self.unresolved: list[Pieces] = []  # too narrow to split, or left over when the budget ran out
        self.exhausted = False
        self._is_noisy = self._is_summit = False
        self._budget = _MOST_WORK / (8 + ratio.degree)
        self._precise_left = _MOST_PRECISE_PIECES
        self._horizon = math.inf
        self._postponed: list[Pieces] = []
        self._look_at_edges()

    @property
    def level(self) -> float:
        return max(self.lower * (1 + 0.9 * self._rtol), self._least_level, 1e-300)

    def scan(self, pieces: Pieces, horizon: float = math.inf) -> Pieces:
        """Settle ``pieces``, and return those beyond ``horizon`` on which each ripple would have to be followed."""
        self._horizon, self._postponed = horizon, [pieces.select(slice(0, 0))]
        left = refine(pieces, self._judge, self._budget)
        if len(left.low):
            self.unresolved.append(left)
            self.exhausted = True
        return joined(self._postponed)

    def _look_at_edges(self) -> None:
        if self._band[0] == 0 and self._ratio.at_origin:
            self.lower = rounded_outward(abs(self._ratio.at_origin))[0]
            self.value = float(abs(self._ratio.at_origin)) if self.lower < 1e308 else self.lower
        edges = np.array([edge for edge in self._band if 0 < edge < math.inf])
        if len(edges):
            # An edge stands for its decimal, which lies within an ulp.
            pair = self._ratio.enclose(edges, edges * (2 * U), 2, precise=True)
            self._record(edges, pair, pair.gain_bounds(whole=True)[0], np.ones(len(edges), dtype=bool))

    def _record(self, frequencies: Floats, pair: Pair, lowers: Floats, precise: NDArray[np.bool_]) -> None:
        best = int(lowers.argmax())
        if lowers[best] > self.lower:
            self.lower, self.frequency = float(lowers[best]), float(frequencies[best])
            self.value = _true_ratio(pair, best, abs(pair.num.coefs[0, best] / pair.den.coefs[0, best]))
            self._is_noisy, self._is_summit = bool(precise[best]), False

    def _climb(self, pair: Pair, i: int, middle: float, radius: float, precise: bool) -> None:
        """Record the top of piece ``i``. The enclosures hold all along it, and Horner's rule adds ``(4 K + 8) u``."""
        t, n, d = _summit(pair.num.coefs[:, i].tolist(), pair.den.coefs[:, i].tolist())
        n_error, d_error = (f.error[i] + (4 * ORDER + 8) * U for f in pair)
        lower, frequency = _true_ratio(pair, i, (n - n_error) / (d + d_error) * (1 - 4 * U)), middle + radius * t
        is_inside = self._band[0] * (1 + 8 * U) < frequency < self._band[1] * (1 - 8 * U)
        if is_inside and 1e-300 + self.lower < lower < math.inf:
            self.lower, self.value, self.frequency = lower, _true_ratio(pair, i, n / d), frequency
            self._is_noisy, self._is_summit = precise, self.value < lower * (1 + 1e-11)

    def _judge(self, pieces: Pieces, depth: int) -> NDArray[np.intp]:
        middles, radii = pieces.middles_and_radii()
        count, turns = len(middles), radii * self._ratio.longest_delay
        self._budget -= count
        # A wide piece says little about its own middle, so some middles are also evaluated as points.
        wide = np.flatnonzero(turns > 0.5) if depth else np.arange(count)
        probes = middles[wide[:: len(wide) // _PROBES + 1]]
        frequencies, precise = np.append(middles, probes), np.append(pieces.precise, np.zeros(len(probes), dtype=bool))
        pair = self._ratio.enclose_regular(
            frequencies, np.append(radii, probes * POINT), np.append(pieces.low, probes), precise
        )
        inside = (np.append(pieces.low, probes) > 0) & (frequencies > self._band[0]) & (frequencies < self._band[1])
        lowers = pair.gain_bounds(whole=False)[0] * inside
        self._record(frequencies, pair, lowers, precise)
        if inside[best := int(lowers[:count].argmax())]:
            self._climb(pair, best, float(middles[best]), float(radii[best]), bool(precise[best]))
        below, error = stays_below(pair.select(slice(0, count)), self.level)
        failing = ~below
        remaining = np.count_nonzero(failing)
        if not remaining:
            return np.zeros(count, dtype=np.intp)
        least = 32 if remaining <= 3 else 16 if remaining <= 12 else 6 if remaining <= 200 else 3
        parts = np.where(pieces.precise, 3, least) * failing
        if depth >= 2:
            doubtful = failing & ~pieces.precise & (turns < 0.1) & ~(error < self._rtol / 8)
            if self._ratio.shared_zeros:  # 0/0 is the worst cancellation of all
                at_origin = doubtful & (pieces.low == 0)
                pieces.precise[at_origin], parts[at_origin] = True, 1
            self._go_precise(pieces, middles, doubtful & (radii < 0.02 * middles), parts)
        is_fine = (middles > self._horizon) & (turns > 4) & (radii * (16 * self._ratio.degree + 32) < middles)
        for mask, store in ((is_fine, self._postponed), (radii < 4 * U * middles + 1e-200, self.unresolved)):
            if (mask := mask & (parts > 1)).any():
                store.append(pieces.select(mask))
                parts[mask] = 0
        return parts

    def _go_precise(
        self, pieces: Pieces, middles: Floats, doubtful: NDArray[np.bool_], parts: NDArray[np.intp]
    ) -> None:
        """Mark the pieces whose gain is too close to the level for the rounding of doubles."""
        if doubtful.any():
            index = np.flatnonzero(doubtful)
            pair = self._ratio.enclose(middles[index], middles[index] * POINT, ORDER)
            lower, upper = pair.gain_bounds(whole=False)
            noisy = index[
                ~(upper + 2 * (upper - lower) < self.level) & ~(upper - lower < self.level * self._rtol * 0.6)
            ]
            pieces.precise[noisy], parts[noisy] = True, 1
        self._precise_left -= parts[pieces.precise].sum()
        if self._precise_left < 0 and (dropped := pieces.precise & (parts > 0)).any():
            self.unresolved.append(pieces.select(dropped))
            parts[dropped] = 0

    def polish(self) -> None:
        """Move ``frequency`` to the top of its peak, by Newton's method on ``log |N / D|``."""
        omega = self.frequency
        if self._is_summit or not self._band[0] < omega < self._band[1]:
            return
        for _ in range(8):
            radius = omega * 2.0**-44
            pair = self._ratio.enclose(np.array([omega]), np.array([radius]), 2, self._is_noisy)
            (_, n1, n2), (_, d1, d2) = (f.coefs[:, 0] / f.coefs[0, 0] for f in pair)
            slope, curvature = (n1 - d1).real, (2 * n2 - n1 * n1 - 2 * d2 + d1 * d1).real
            omega -= float(slope / curvature) * radius
            if not (curvature < 0 and self._band[0] < omega < self._band[1]):
                return
            if slope * slope < -curvature * 1e-9:
                break
        pair = self._ratio.at(np.array([omega]), self._is_noisy)
        lower, upper = (float(bound[0]) for bound in pair.gain_bounds(whole=False))
        value = _true_ratio(pair, 0, abs(pair.num.coefs[0, 0] / pair.den.coefs[0, 0]))
        if upper >= self.value and lower >= self.lower * (1 - 1e-13):
            self.frequency, self.value, self.lower = omega, value, max(lower, self.lower)

    def upper(self) -> float:
        """A bound on all that was scanned."""
        if not self.unresolved:
            return self.level
        left = joined(self.unresolved)
        if len(left.low) > 100_000:
            return math.inf
        pair = self._ratio.enclose_regular(*left.middles_and_radii(), left.low, False)
        return max(self.level, float(pair.gain_bounds(whole=True)[1].max()))


def _true_ratio(pair: Pair, i: int, ratio: float) -> float:
    return float(np.ldexp(ratio, int(np.fmax(np.fmin(pair.num.exponent[i] - pair.den.exponent[i], 5000), -5000))))


def joined(batches: list[Pieces]) -> Pieces:
    return Pieces(*(np.concatenate(column) for column in zip(*batches, strict=True)))
