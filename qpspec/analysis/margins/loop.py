"""A loop ``L = N / D`` under negative feedback: its stability, its crossovers, and what high frequencies allow."""

import math
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError
from qpspec._support.limits import MAX_COORDINATE
from qpspec.analysis.norms.scalar import removable_order
from qpspec.analysis.stability.result import Stability
from qpspec.analysis.stability.verdicts import scalar_stability
from qpspec.functions.quasipolynomial.symmetry import has_mirrored_roots, parity, split_symmetric
from qpspec.functions.ratios.exact_crossovers import ExactCrossovers
from qpspec.functions.ratios.high_frequency import Tail
from qpspec.kernel.gain.axis import AxisRatio, without_delays
from qpspec.kernel.gain.crossovers import Intervals, last_root
from qpspec.kernel.gain.supremum import Supremum, supremum
from qpspec.kernel.taylor import Floats, U
from qpspec.models.factors import Product, S


def closed_loop_stability(num: Product, den: Product, removable: bool) -> Stability:
    """The verdict on ``D + N``, in which every mode of the loop counts, but for a ``removable`` singularity at 0."""
    characteristic = den + num
    if not characteristic.gain:
        raise InputError("the loop is ill-posed: 1 + L is the zero function")
    if characteristic.delay or characteristic.degree < max(num.degree, den.degree):
        reason = "the loop is ill-posed: 1 + L has no instantaneous part at high frequency"
        return Stability(verdict="unstable", unstable_roots=0, reason=reason, certified=True)
    return scalar_stability(characteristic, 0.0, True, origin_zeros=removable_order(num, den) * removable)


class Points(NamedTuple):
    """``L`` on intervals of frequency: bounds of its modulus, and the angle of ``-L`` in radians, with its error."""

    where: Intervals
    least: Floats
    most: Floats
    angle: Floats
    angle_error: Floats

    @property
    def frequency(self) -> Floats:
        return (self.where.low + self.where.high) / 2

    @property
    def is_sharp(self) -> NDArray[np.bool_]:
        return (self.angle_error < 1e-3) & (self.where.high - self.where.low <= 1e-3 * self.where.high)


class Loop:
    """A real, non-zero, causal ``N / D`` without common factors. Use it under ``np.errstate(all="ignore")``."""

    def __init__(self, num: Product, den: Product) -> None:
        self.num, self.den, self.ratio = num, den, AxisRatio(num, den)
        self.unit_gain = ExactCrossovers("gain", *without_delays(num, den))
        is_plain = not (has_mirrored_roots(num) or has_mirrored_roots(den))
        self._phase_ratio = (num, den) if is_plain else _with_same_phase_modulo_180(num, den)
        self.real_axis = ExactCrossovers("imaginary", *self._phase_ratio, negative_only=is_plain)

    @cached_property
    def tail(self) -> Tail | None:
        return Tail(self.num, self.den, 1e-10) if self.num.degree <= self.den.degree else None

    @cached_property
    def last_gain_crossover(self) -> float:
        """A frequency beyond which ``|L|`` is never 1; infinite if none is proved."""
        radius = self.tail.radius(1.0) if self.tail else math.inf
        if radius == math.inf and self.num.degree >= self.den.degree:
            radius = Tail(self.den, self.num, 1e-10).radius(1.0)
        if radius == math.inf:
            radius = last_root("gain", *without_delays(self.num, self.den))
        return radius if radius < MAX_COORDINATE else math.inf

    @cached_property
    def last_phase_crossover(self) -> float:
        """A frequency beyond which ``L`` is never real and negative; infinite if none is proved."""
        radius = last_root("imaginary", *self._phase_ratio)
        if radius == math.inf:
            radius = _half_plane_radius(self.num, self.den)
        return radius if radius < MAX_COORDINATE else math.inf

    def gain_crossovers(self) -> Points:
        return self._points(self.unit_gain.intervals())

    def phase_crossovers(self) -> Points:
        """Where ``L`` is real and may be negative; confirmed only where it is proved so."""
        (low, high, confirmed), *values = points = self._points(self.real_axis.intervals())
        distance = np.abs(points.angle)
        confirmed &= distance + points.angle_error < 3
        kept = ~(distance - points.angle_error > 0.1)
        # L may pass through 0 or infinity along the real axis, as it does for a notch on an integrator.
        polynomial = [factor for side in (self.num, self.den) for factor in side.factors if factor.is_polynomial]
        for i in np.flatnonzero((points.angle_error > 1) & (high - low < 1e-6 * low))[: self.ratio.degree]:
            kept[i] &= not any(self.real_axis.is_root_of(f, float(low[i]), float(high[i])) for f in polynomial)
        return Points(Intervals(low[kept], high[kept], confirmed[kept]), *(column[kept] for column in values))

    def _points(self, where: Intervals) -> Points:
        if not len(where.low):
            return Points(where, *(np.zeros(0),) * 4)
        middles = (where.low + where.high) / 2
        radii = (where.high - where.low) / 2 + 4 * U * middles
        pair = self.ratio.enclose(middles, radii, 3)
        noisy = np.any([f.error > 1e-9 * np.abs(f.coefs[0]) for f in pair], axis=0) & (radii < 1e-6 * middles)
        if 0 < noisy.sum() <= 50:
            pair = self.ratio.enclose(middles, radii, 3, noisy)
        return Points(where, *pair.gain_bounds(whole=True), *pair.angle_from_minus_one())

    @cached_property
    def _leading(self) -> list[tuple[Fraction, Fraction]]:
        """``(d_j, n_j)``: the coefficients of the highest power of s at each delay, the undelayed pair first."""
        degree = max(self.num.degree, self.den.degree)
        d, n = ({delay: c[-1] for delay, c in side.rows if len(c) > degree} for side in (self.den, self.num))
        return [(Fraction(d.get(t, 0)), Fraction(n.get(t, 0))) for t in sorted({Fraction(0), *d, *n})]

    def neutral_gain_limits(self) -> tuple[Fraction, Fraction | None]:
        """The factors ``k`` nearest to 1 at which a chain of ``D + k N`` reaches the axis, or else 0 and None.

        That happens where ``|d_0 + k n_0| - sum_j |d_j + k n_j|``, which is concave and piecewise linear, falls to 0.
        """
        if self.num.degree != self.den.degree:
            return Fraction(0), None
        (d0, n0), *delayed = self._leading

        def slack(k: Fraction) -> Fraction:
            return (d0 + k * n0) * (1 if d0 + n0 > 0 else -1) - sum(abs(d + k * n) for d, n in delayed)

        def first_root(stops: list[Fraction]) -> Fraction | None:
            falls = [(a, b) for a, b in pairwise(stops) if slack(b) <= 0 or (b == stops[-1] and slack(b) < slack(a))]
            return next((a + (b - a) * slack(a) / (slack(a) - slack(b)) for a, b in falls), None)

        if slack(Fraction(1)) <= 0:
            return Fraction(1), Fraction(1)
        corners = sorted({Fraction(0), Fraction(1), *(-d / n for d, n in delayed if d * n < 0)})
        one = corners.index(Fraction(1))
        return max(first_root(corners[one::-1]) or Fraction(0), Fraction(0)), first_root(
            [*corners[one:], corners[-1] + 1]
        )

    @property
    def tolerates_delay(self) -> bool:
        """Whether ``D + N exp(-h s)`` keeps its chains left of the axis for ``h > 0``, given that ``D + N`` does."""
        if self.num.degree < self.den.degree:
            return True
        return 2 * abs(self._leading[0][0]) > sum(abs(d) + abs(n) for d, n in self._leading)

    def least_angle_beyond(self, start: float) -> float:
        """A lower bound of ``|angle(-L)|`` at all the gain crossovers from ``start`` on.

        There ``|L - c|**2 = 1 + c**2 + 2 c cos(angle)`` for any real ``c``, so an upper bound of ``|L - c|`` serves if
        ``c > 0`` and a lower bound if ``c < 0``. The best circle is tangent to the Nyquist curve at the crossover.
        """
        centers, points = [-1.0], self.gain_crossovers()
        if (late := points.is_sharp & (points.frequency > start / 2)).any():
            i = np.where(late, np.abs(points.angle), np.inf).argmin()
            n, d = (f.coefs[:, 0] for f in self.ratio.at(points.frequency[[i]]))
            value = -np.exp(1j * points.angle[i])
            tangent = value * (n[1] / n[0] - d[1] / d[0])
            centers.append(float((value * tangent.conjugate()).real / tangent.real))
        cosine = 1.0
        for c in (c for c in centers if 1e-6 < abs(c) < 1e6):
            offset = self.num + self.den.scaled(Fraction(-c))
            sides = (offset, self.den) if c > 0 else (self.den, offset)
            square = np.float64(tail_supremum(*sides, start).upper) ** (2 if c > 0 else -2)
            cosine = min(cosine, (square - 1 - c * c) / (2 * c) + 8 * U * (square + 1 + c * c) / abs(c))
        return math.acos(cosine) * (1 - 8 * U) if cosine >= -1 else math.inf


def tail_supremum(num: Product, den: Product, start: float, enough: float = 0.0) -> Supremum:
    """``sup |num / den|`` from ``start`` on; nothing is claimed for a ratio that is zero or improper."""
    if not (num.gain and den.gain) or num.degree > den.degree:
        return Supremum(0.0, math.inf, math.inf, math.inf, "no bound")
    return supremum(num, den, 1e-9, (start, math.inf), enough=enough)


def _half_plane_radius(num: Product, den: Product) -> float:
    """A frequency beyond which ``L`` stays in an open half-plane that misses the negative reals; or infinity.

    ``M = s**r L`` is biproper for the relative degree ``r``, and ``|(M - c) / (M + c)| < 1`` means ``c Re M > 0``.
    For odd ``r``, ``L`` is then not real; for even ``r`` it has the sign of ``c (-1)**(r / 2)``.
    """
    r, s = den.degree - num.degree, Product(Fraction(1), factors={S: 1})
    top, bottom = (num * s**r, den) if r > 0 else (num, den * s**-r)
    (delay, first), (_, second) = top.rows[0], bottom.rows[0]
    c = Fraction(first[-1]) / second[-1]
    if delay or min(len(first), len(second)) <= top.degree or (r % 2 == 0 and (c > 0) != (r % 4 == 0)):
        return math.inf
    difference = top + bottom.scaled(-c)
    return Tail(difference, top + bottom.scaled(c), 1e-3).radius(1.0) if difference.gain else 0.0


def _with_same_phase_modulo_180(num: Product, den: Product) -> tuple[Product, Product]:
    """The ratio without its factors that are real on the axis: their roots there are no phase crossovers."""
    rests, odd = [], 0
    for side in (num, den):
        symmetric, rest = split_symmetric(side)
        rests.append(rest.scaled(1, symmetric.longest_delay / 2))
        odd += sum(power for factor, power in symmetric.factors.items() if parity(factor) < 0)
    top, bottom = (rest.scaled(1, -min(rests[0].delay, rests[1].delay)) for rest in rests)
    return top * Product(Fraction(1), factors={S: 1}) ** (odd % 2), bottom
