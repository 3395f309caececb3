"""The largest gain when the delays' phases are free: a bound for all high frequencies at once.

``N`` and ``D`` are sums of terms ``p_m(v) exp(-2 pi j m . t)``, with ``t`` on a torus and ``v`` in [0, 1]. The variable
``v`` is the lowest frequency of the tail over the frequency, so infinity is ``v = 0``.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qpspec.kernel.gain.peak import Gain, PeakSearch
from qpspec.kernel.rounding import MANY, UNDERFLOW, down, rounding, up
from qpspec.kernel.subdivision import Boxes, Work
from qpspec.kernel.taylor import Complexes, Floats, Indices, Mask, conjugate_product
from qpspec.models.exact import Exact, binary_exponent, scaled_number

_WORK = 1.5e8  # roughly, multiplications
_CHUNK = 1_000_000  # entries of a work array

# For each vector of multiples m, the exact coefficients of p_m in ascending powers of v / j. All are equally long.
Terms = Mapping[tuple[int, ...], Sequence[Exact]]


class Maximum(NamedTuple):
    """``lower`` is attained at ``angles`` and ``v``. ``upper`` is infinite if the budget ran out."""

    lower: float
    upper: float
    angles: Floats
    v: float


class _Side:
    """``N`` or ``D`` in doubles, over ``2**exponent``."""

    def __init__(self, terms: Terms) -> None:
        self.exponent = max(binary_exponent(c) for coefs in terms.values() for c in coefs if c)
        self.multiples = np.array(list(terms), dtype=float).reshape(len(terms), -1)
        table = np.array([[scaled_number(c, self.exponent) for c in coefs] for coefs in terms.values()]).T
        self.coefs = table * np.array([(1, -1j, -1, 1j)[k % 4] for k in range(len(table))])[:, None]
        self.sizes = np.abs(table).sum(axis=1)
        self.errors = rounding(len(terms) + 24, self.sizes) + UNDERFLOW

    def phases(self, t: Floats) -> Complexes:
        """The products ``m . t`` are exact, as the boxes' middles are short binary fractions."""
        turns = self.multiples @ t.T
        return np.asarray(np.exp(-2j * math.pi * (turns - np.rint(turns))))

    def modulus(self, values: Complexes, v: Floats, side: int) -> Floats:
        """A lower (``side`` -1) or upper (+1) bound of the modulus, from the coefficients ``values`` in ``v``."""
        errors = self.errors[:, None] + rounding(3 * len(values) + 12, np.abs(values))
        powers = v ** np.arange(len(values))[:, None]
        return np.asarray(np.abs((values * powers).sum(axis=0)) + side * up((errors * powers).sum(axis=0), MANY))


class Torus(Gain):
    """The gain is below a level where
    ``F = level**2 |D|**2 - |N|**2 = sum_m c_m(v) exp(-2 pi j m . t) > 0``.

    Side 0 of a box is ``v``. On a box with middle ``t`` and radii ``r``,
    ``F >= F(t) - sum_i |dF/dt_i| r_i - sum_m |c_m| (2 pi |m| . r)**2 / 2``.
    This is applied to each Bernstein coefficient of ``F`` in ``v``, and ``F`` is a convex combination of those.
    """

    def __init__(self, num: Terms, den: Terms) -> None:
        self._num, self._den = _Side(num), _Side(den)
        self._shift = self._num.exponent - self._den.exponent
        self._count, self._size = self._den.multiples.shape[1], 2 * len(self._den.coefs) - 1
        self._steps = 8 * self._size + 2 * (len(num) ** 2 + len(den) ** 2) + 100
        self._reach = np.maximum(*(np.abs(side.multiples).max(axis=0) for side in (self._num, self._den)))
        self._cost = (self._count + 3) * (self._size**2 + 20) + self._size * (len(num) ** 2 + len(den) ** 2) / 8
        self._stuck = False

    def gain_at(self, t: Sequence[Fraction]) -> float:
        """A lower bound of ``|N / D|`` at ``v = 0`` and the exact angles ``t``."""
        bounds = []
        for side, sign in ((self._num, -1), (self._den, 1)):
            turns = [sum((int(m) * x for m, x in zip(row, t, strict=True)), Fraction(0)) for row in side.multiples]
            phases = np.exp(-2j * math.pi * np.array([float(x - round(x)) for x in turns]))
            bounds.append(side.modulus(side.coefs @ phases[:, None], np.zeros(1), sign)[0])
        return float(np.ldexp(down(max(bounds[0], 0) / bounds[1], 4), self._shift))

    def maximum(self, rtol: float, least_level: float = 0.0, least_v: float = 0.0) -> Maximum:
        """Bounds of the largest ``|N / D|`` on ``v >= least_v``; ``upper`` is not pushed below ``least_level``."""
        start = np.zeros(self._count), 0.0
        if self._cost * 50 > _WORK or self._reach.sum() > 2**40:
            return Maximum(0.0, math.inf, *start)
        self._square()
        enough, whole = max(float(np.ldexp(least_level, -self._shift)), 1e-140), np.zeros((self._count + 1, 1))
        peak, self._stuck = PeakSearch(self, rtol, Work(_WORK / self._cost / 50), enough, start), False
        peak.scan(Boxes.between(np.vstack([least_v, whole[1:]]), whole + 1))
        # A peak above the level at the tail's lowest frequency is cheaper to pass by following the ripple.
        if not (self._stuck or (self._size > 1 and peak.where[1] == 1 and peak.lower > enough)):
            peak.resume(Work(_WORK / self._cost))
        lower, upper = np.ldexp([peak.lower, peak.upper()], self._shift).tolist()
        return Maximum(lower, max(upper, UNDERFLOW), *peak.where)

    def _square(self) -> None:
        """The coefficients of ``|N|**2`` and ``|D|**2``, over one list of multiples, and of their majorants."""
        gaps, products = [], []
        for side in (self._num, self._den):
            i, j = np.divmod(np.arange(len(side.multiples) ** 2), len(side.multiples))
            gaps.append(side.multiples[i] - side.multiples[j])
            products.append(conjugate_product(side.coefs[:, i], side.coefs[:, j]).T)
        labels: dict[tuple[float, ...], int] = {}
        indices = [[labels.setdefault(tuple(row), len(labels)) for row in own.tolist()] for own in gaps]
        self._gaps = 2 * math.pi * np.abs(np.array(list(labels)).reshape(len(labels), -1))
        self._squares = np.zeros((2, len(labels), self._size), dtype=complex)
        for square, index, product in zip(self._squares, indices, products, strict=True):
            np.add.at(square, index, product)
        self._majorants = [np.convolve(side.sizes, side.sizes)[:, None] for side in (self._num, self._den)]
        self.batch = max(1, _CHUNK // (self._size * (2 * self._count + 3) + len(self._gaps)))

    def judge(self, boxes: Boxes, depth: int, peak: PeakSearch) -> tuple[Boxes, Mask] | None:
        failing, sides = self._failing(boxes, peak)
        widths = (boxes.high - boxes.low)[:, failing]
        self._stuck |= bool(
            (widths[1:] < self._reach.sum() * 2.0**-48).any()
            or (widths[0] <= boxes.high[0, failing] * 2.0**-48 + 1e-140).any()
            or not peak.level < 1e140
        )
        parts = 8 if failing.sum() * self._cost < 1e4 and self._count < 2 else 2  # powers of two
        return None if self._stuck else (boxes.split(parts * failing, sides), failing & False)

    def _failing(self, boxes: Boxes, peak: PeakSearch) -> tuple[Mask, Indices]:
        """Where the level is not proved, and the side that is best cut."""
        t, r = (boxes.low + boxes.high)[1:].T / 2, (boxes.high - boxes.low)[1:].T / 2
        phases = self._num.phases(t), self._den.phases(t)
        values = self._num.coefs @ phases[0], self._den.coefs @ phases[1]
        for v in (boxes.low[0], boxes.high[0])[: 1 + (self._size > 1)]:
            gains = np.nan_to_num(self._num.modulus(values[0], v, -1) / self._den.modulus(values[1], v, 1))
            best = gains.argmax()
            peak.offer(down(gains[best], 4), gains[best], (t[best], float(v[best])))

        stack = _bernstein(self._expansion(phases, values, r, peak.level), boxes.low[0], boxes.high[0])
        value, error = stack[:, 0], stack[:, 1]
        losses = np.abs(stack[:, 2 : 2 + self._count]) + stack[:, 2 + self._count :]
        loss = up(losses.sum(axis=1), self._steps)
        # Cut what costs most, judged at the Bernstein coefficient that fails by the widest factor.
        worst, each = np.nan_to_num((value - error) / (loss + error)).argmin(axis=0), np.arange(len(t))
        sides = 1 + losses[worst, :, each].argmax(axis=1) if self._count else 0 * each
        if self._size > 1:
            chord = value[0] + (value[-1] - value[0]) * (worst / (self._size - 1))
            sides[value[worst, each] < 0.25 * chord] = 0
        self._stuck |= bool((~(value > error) & (loss < 1e-3 * error))[[0, -1]].any())
        return np.asarray(~(value - error > loss).all(axis=0)), sides

    def _expansion(self, phases: Sequence[Complexes], values: Sequence[Complexes], r: Floats, level: float) -> Floats:
        """``[k, :, box]``: the coefficient of ``v**k`` in ``F``, its error, each slope and each share of curvature.

        Values and slopes come from ``N`` and ``D`` themselves, which keeps their relative accuracy where ``|D|`` is
        small. The curvature comes from the ``c_m``, in which a flat response cancels.
        """
        count, weights = self._count, (-1.0, level**2)
        stack = np.zeros((self._size, 2 + 2 * count, len(r)))
        for side, phase, value, weight in zip((self._num, self._den), phases, values, weights, strict=True):
            slopes = [(side.coefs * side.multiples[:, i]) @ phase * (-4j * math.pi * r[:, i]) for i in range(count)]
            products = conjugate_product(np.stack([value, *slopes], axis=1), value[:, None]).real * weight
            stack[:, 0] += products[:, 0]
            stack[:, 2 : 2 + count] += products[:, 1:]
            size = np.abs(value) + side.errors[:, None]
            error = 2 * side.errors[:, None] + rounding(8 * self._size + 16, size)
            stack[:, 1] += conjugate_product(size + 0j, error + 0j).real * (abs(weight) * 1.001)
        turn = 4 * math.pi * (r @ self._reach)
        majorant = self._majorants[0] + weights[1] * self._majorants[1]
        stack[:, 1] += rounding(self._steps, majorant * (2 * turn + turn * turn)) + 1e-295
        moduli, spans = np.abs(weights[1] * self._squares[1] - self._squares[0]).T, self._gaps @ r.T
        for i in range(count):
            remainder = (moduli * self._gaps[:, i]) @ spans * (r[:, i] / 2)
            stack[:, 2 + count + i] = remainder
        return stack


def _bernstein(coefs: Floats, low: Floats, high: Floats) -> Floats:
    """Bernstein coefficients on ``[low, high]`` from those of ``v**k``, by Horner's rule. No weight is negative."""
    result = coefs[-1:]
    for degree, coef in enumerate(coefs[-2::-1], 1):
        share = (np.arange(1, degree + 1) / degree)[:, None, None]
        raised = np.repeat(coef[None], degree + 1, axis=0)
        raised[:-1] += result * (share[::-1] * low)
        raised[1:] += result * (share * high)
        result = raised
    return result
