"""The difference operator ``D(s) = sum_j d_j exp(-tau_j s)``: a factor's coefficient of the highest power of s.

It decides where the roots of a neutral factor go at high frequency.
"""

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.quasipolynomial.function import factor_evaluator
from qpspec.kernel.roots.discs import Box
from qpspec.kernel.roots.winding import clearance
from qpspec.kernel.subdivision import Pieces, refine
from qpspec.kernel.taylor import Discs, Floats, U
from qpspec.models import expansions
from qpspec.models.exact import split_number
from qpspec.models.factors import Factor, Product
from qpspec.models.formatting import product_text
from qpspec.search.roots.rectangles import Solved, region_roots

_MOST_ROOTS_PER_PERIOD = 10_000
_SAMPLED_ROOTS = 1000


class Bounds(NamedTuple):
    lower: float
    value: float
    upper: float


def largest(bounds: list[Bounds]) -> Bounds:
    """Bounds of the maximum; minus infinity for none."""
    return Bounds(*(max(column) for column in zip((-math.inf,) * 3, *bounds, strict=True)))


def is_advanced(factor: Factor) -> bool:
    return len(factor.rows[0][1]) <= factor.degree


def difference_operators(factor: Factor) -> list["DifferenceOperator"]:
    """An operator for each of the factor's `neutral_parts`."""
    if "difference" not in factor.cache:
        operators = {part: DifferenceOperator(Factor(part)) for part in set(factor.neutral_parts)}
        factor.cache["difference"] = [operators[part] for part in factor.neutral_parts]
    result: list[DifferenceOperator] = factor.cache["difference"]
    return result


class DifferenceOperator:
    """``D / d_0 = 1 + sum_j g_j exp(-tau_j s)``, with at least one delay."""

    def __init__(self, factor: Factor) -> None:
        self.factor = factor
        self._gains = [coefs[0] * Fraction(1, factor.rows[0][1][0]) for _, coefs in factor.rows[1:]]
        self.delays = np.array([float(delay) for delay, _ in factor.rows[1:]])
        self._logs = np.array([math.log(abs(m)) + e * math.log(2) for m, e in map(split_number, self._gains)])

    def __str__(self) -> str:
        if len(self._gains) > 4:
            return "the highest-order terms"
        return product_text(Product(Fraction(1, self.factor.rows[0][1][0]), Fraction(0), {self.factor: 1}))

    def slack(self, x: float) -> tuple[float, float]:
        """Bounds of ``1 - sum_j |g_j| exp(-tau_j x)``, also for any number within an ulp of ``x``."""
        if x == 0 and self.factor.is_real and self._logs.max() < 600:
            exact = float(1 - sum(map(abs, self._gains)))
            spread = abs(exact) * 2 * U + (1e-300 if sum(map(abs, self._gains)) != 1 else 0)
            return exact - spread, exact + spread
        arguments = self._logs - self.delays * x
        errors = (np.abs(self._logs) + np.abs(self.delays * x) + 4) * (8 * U) + len(self.delays) * U
        return float(1 - np.exp(arguments + errors).sum() - 2 * U), float(1 - np.exp(arguments - errors).sum() + 2 * U)

    @cached_property
    def strong_abscissa(self) -> Bounds:
        """The ``x`` of zero slack. Arbitrarily small changes of the delays bring roots up to it, and none beyond."""
        if self.slack(0) == (0, 0):
            return Bounds(0.0, 0.0, 0.0)
        x = balance_point(self._logs, self.delays)
        width = 4 * U * (abs(x) + 1 / self.delays[-1])
        while not (self.slack(x - width)[1] < 0 < self.slack(x + width)[0]) and width < math.inf:
            width *= 2
        return Bounds(x - width, x, x + width)

    @cached_property
    def left_edge(self) -> float:
        """The left edge of the strip that holds the roots, from the operator with time reversed."""
        gaps = np.array([float(self.factor.longest_delay - delay) for delay, _ in self.factor.rows[:-1]])
        return -balance_point(np.append(0, self._logs[:-1]) - self._logs[-1], gaps)

    @cached_property
    def roots_per_period(self) -> int:
        """``N`` such that ``D`` is a polynomial of degree ``N`` in ``exp(-s tau_max / N)``."""
        return expansions.common_denominator(delay / self.factor.longest_delay for delay, _ in self.factor.rows)

    @property
    def _is_aligned(self) -> bool:
        """Whether the terms all oppose the first at some frequency, so that a root attains the strong abscissa."""
        return len(self._gains) == 1 or (self.factor.is_real and all(gain < 0 for gain in self._gains))

    def _height(self, roots: int) -> float:
        return 2 * math.pi * roots / float(self.delays[-1]) * (1 + 1e-9)

    def low_roots(self) -> tuple[Solved, bool]:
        """The roots up to some height, and whether that is proved to be a whole period's."""
        if "low_roots" in self.factor.cache:
            result: tuple[Solved, bool] = self.factor.cache["low_roots"]
            return result
        whole = self.roots_per_period <= _MOST_ROOTS_PER_PERIOD
        height = self._height(self.roots_per_period if whole else _SAMPLED_ROOTS) / (2 if self.factor.is_real else 1)
        pad = 0.1 / self.delays[-1]
        right = self.strong_abscissa.upper + pad
        # Roots far left of the others decide nothing; leaving them out bounds the work.
        box = Box(max(self.left_edge - pad, right - 3000 * pad), right, 0.0, height)
        solved = region_roots(self.factor, box, 1e-12)
        result = solved, whole and not solved.doubt and bool(len(solved.discs.radii))
        if not solved.doubt:
            self.factor.cache["low_roots"] = result
        return result

    @property
    def abscissa(self) -> Bounds:
        """The supremum of the roots' real parts, at the nominal delays.

        ``D`` is almost periodic, so infinitely many roots of the factor come arbitrarily close in real part to each
        root of ``D``. If a period is too long to search, only the strong abscissa bounds it from above.
        """
        strong = self.strong_abscissa
        if self._is_aligned:
            return strong
        solved, is_period = self.low_roots()
        x, reach = solved.discs.centers.real, solved.discs.reach
        lower = float((x - reach).max(initial=-np.inf))
        if not is_period:
            return Bounds(lower, strong.value, strong.upper)
        return Bounds(lower, float(x.max()), float((x + reach).max()))

    def floor(self, x: float) -> float:
        """A lower bound of ``|D / d_0|`` on ``Re s >= x``; not positive if none is known.

        The slack is one. Right of all roots, the minimum principle gives another: the least value on one period.
        """
        slack = self.slack(x)[0]
        if slack > 0.02 or self._is_aligned or self.roots_per_period > (100 if slack > 0 else _MOST_ROOTS_PER_PERIOD):
            return slack
        return max(slack, self._least_on_line(x)) if x > self.abscissa.upper else slack

    def _least_on_line(self, x: float) -> float:
        evaluator, least = factor_evaluator(self.factor), math.inf
        mantissa, exponent = split_number(self.factor.rows[0][1][0])

        def judge(pieces: Pieces, depth: int) -> NDArray[np.intp]:
            nonlocal least
            middles, radii = pieces.middles_and_radii()
            f = evaluator.enclose(Discs(x + 1j * middles, radii, np.full(len(radii), x)), 4)
            bound = clearance(f, True)
            sharp = bound > 0.6 * np.abs(f.coefs[0])
            least = min(least, (bound * np.exp2(f.exponent - exponent))[sharp].min(initial=np.inf))
            return np.where(sharp, 0, 4)

        period = Pieces.between(np.zeros(1), np.array([self._height(self.roots_per_period)]))
        left = refine(period.split(np.array([8 * self.roots_per_period])), judge, 2000 + 300 * self.roots_per_period)
        return 0.0 if len(left.low) else min(least / abs(mantissa) * (1 - 1e-9), 1.0)


def balance_point(logs: Floats, delays: Floats) -> float:
    """The ``x`` with ``sum exp(logs - delays x) = 1``. The sum's logarithm is convex, so Newton's method converges."""
    x = float((logs / delays).max())
    for _ in range(200):
        terms = np.exp(logs - delays * x)
        step = float(np.log(terms.sum()) * terms.sum() / (terms @ delays))
        if not x + step > x:
            break
        x += step
    return x
