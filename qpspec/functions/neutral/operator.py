"""The difference operator ``D(s) = sum_j d_j exp(-tau_j s)``: the coefficient of the highest power of s."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec.functions.neutral.polydisc import Polydisc
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.kernel.exclusion import least_modulus
from qpspec.kernel.intervals import Bounds
from qpspec.kernel.roots.discs import Rectangle
from qpspec.kernel.roots.winding import OverBudget, count_roots
from qpspec.kernel.rounding import MANY, U, above, below, rounding, up
from qpspec.kernel.subdivision import Boxes, Work
from qpspec.kernel.taylor import Floats
from qpspec.models import expansions
from qpspec.models.exact import Exact, reciprocal, split_number
from qpspec.models.factors import Factor, Product, from_rows
from qpspec.models.formatting import product_text

MOST_ROOTS_PER_PERIOD = 10_000


class DifferenceOperator:
    """``D / d_0 = 1 + sum_j g_j exp(-tau_j s)``, and how its phases may move when the model's delays change a little.

    Attributes
    ----------
    nominal
        D at the nominal delays; None if its terms then cancel.
    polydisc
        None if each term has a phase of its own. Otherwise D as a polynomial with a variable for each delay.
    """

    is_expanded = True

    def __init__(self, nominal: Factor | None, polydisc: Polydisc | None = None) -> None:
        self.nominal, self.polydisc = nominal, polydisc
        rows = nominal.rows if nominal else expansions.ONE
        self._gains = [coefs[0] * Fraction(1, rows[0][1][0]) for _, coefs in rows[1:]]
        self.delays = np.array([float(delay) for delay, _ in rows[1:]])
        self._logs = np.array([math.log(abs(m)) + e * math.log(2) for m, e in map(split_number, self._gains)])
        self._floors: dict[float, float] = {}
        self._roots_reach, self._clear_from = -math.inf, math.inf

    @classmethod
    def in_variables(
        cls, terms: Mapping[tuple[int, ...], Exact], delays: Sequence[Fraction]
    ) -> DifferenceOperator | None:
        """``sum_a terms[a] z**a``, with ``z_k = exp(-delays[k] s)`` and a non-zero constant; None if that is all."""
        used = [k for k in range(len(delays)) if any(powers[k] for powers in terms)]
        if not used:
            return None
        first = reciprocal(terms[(0,) * len(delays)])
        scaled = {tuple(powers[k] for k in used): c * first for powers, c in terms.items()}
        sums = [sum((n * delays[k] for n, k in zip(a, used, strict=True)), Fraction(0)) for a in scaled]
        nominal = from_rows(zip(sums, ([c] for c in scaled.values()), strict=True))
        present = np.array([a for a in scaled if any(a)]) > 0
        has_own_variables = len(nominal.unit_rows) == len(scaled) and present[:, present.sum(0) == 1].any(1).all()
        polydisc = None if has_own_variables else Polydisc(scaled, np.array([float(delays[k]) for k in used]))
        return cls(next(iter(nominal.factors), None), polydisc)

    def __str__(self) -> str:
        if len(self._gains) > 4 or not self.nominal:
            return "the highest-order terms"
        return product_text(Product(Fraction(1, self.nominal.rows[0][1][0]), Fraction(0), {self.nominal: 1}))

    @property
    def has_one_delay(self) -> bool:
        """Then a change of that delay only stretches the spectrum, so the strong abscissa is the nominal one."""
        return len(self.polydisc.delays if self.polydisc else self.delays) == 1

    def slack(self, x: float) -> tuple[float, float]:
        """Bounds of ``1 - sum_j |g_j| exp(-tau_j x)``, also for any number within an ulp of ``x``."""
        if x == 0 and self.nominal and self.nominal.is_real:
            exact_slack = Fraction(1) - sum(map(abs, self._gains))
            return below(exact_slack), above(exact_slack)
        arguments = self._logs - self.delays * x
        errors = rounding(8, np.abs(self._logs) + np.abs(self.delays * x) + 4) + rounding(len(self.delays) + 2)
        lower, upper = (1 - np.exp(arguments + side * errors).sum() - rounding(2, side) for side in (1, -1))
        return float(lower), float(upper)

    @cached_property
    def free_abscissa(self) -> Bounds:
        """The ``x`` of zero slack. With a free phase for each term, roots come up to it, and none beyond."""
        if self.slack(0) == (0, 0):
            return Bounds(0.0, 0.0, 0.0)
        x = _balance_point(self._logs, self.delays)
        width = 4 * U * (abs(x) + 1 / self.delays[-1])
        while not (self.slack(x - width)[1] < 0 < self.slack(x + width)[0]) and width < math.inf:
            width *= 2
        return Bounds(x - width, x, x + width)

    @cached_property
    def left_edge(self) -> float:
        """An estimate of the left edge of the strip that holds the roots, from the operator with time reversed."""
        assert self.nominal
        gaps = np.array([float(self.nominal.longest_delay - delay) for delay, _ in self.nominal.rows[:-1]])
        return -_balance_point(np.append(0, self._logs[:-1]) - self._logs[-1], gaps)

    @cached_property
    def roots_per_period(self) -> int:
        """``N`` such that ``D`` is a polynomial of degree ``N`` in ``exp(-s tau_max / N)``."""
        assert self.nominal
        return expansions.common_denominator(delay / self.nominal.longest_delay for delay, _ in self.nominal.rows)

    @property
    def is_aligned(self) -> bool:
        """Whether the terms all oppose the first at some frequency, so that a root attains the `free_abscissa`."""
        return len(self._gains) == 1 or all(not gain.imag and gain < 0 for gain in self._gains)

    def height(self, roots: int) -> float:
        """At least that of a period with so many roots."""
        return up(2 * math.pi * roots / float(self.delays[-1]), MANY)

    def floor(self, x: float) -> float:
        """A lower bound of ``|D / d_0|`` on ``Re s >= x``; not positive if none is known.

        The slack is one, and the bound for all phases another. Right of all roots, the minimum principle gives a third:
        the least value on one period.
        """
        if x in self._floors:
            return self._floors[x]
        floor = self.polydisc.floor(x) if self.polydisc and not self.has_one_delay else 0.0
        if floor <= 0 and (floor := self.slack(x)[0]) <= 0.02 and not self.is_aligned:
            is_affordable = self.roots_per_period <= (100 if floor > 0 else MOST_ROOTS_PER_PERIOD)
            if is_affordable and (floor > 0 or self._has_no_root_right_of(x)):
                floor = max(floor, self._least_on_line(x))
        if not out_of_time() and len(self._floors) < 1000:
            self._floors[x] = floor
        return floor

    @cached_property
    def _function(self) -> ProductFunction:
        assert self.nominal
        return ProductFunction(Product(Fraction(1, self.nominal.rows[0][1][0]), factors={self.nominal: 1}))

    def _has_no_root_right_of(self, x: float) -> bool:
        if self._roots_reach < x < self._clear_from and x > self.left_edge:
            unit, top = 1 / self.delays[-1], self.height(self.roots_per_period) / 2
            period = Rectangle(x, max(x, self.free_abscissa.upper) + 0.1 * unit, -top, top)
            try:
                (roots,) = count_roots(self._function, [period], 1e-14 * (unit + abs(x)))
            except OverBudget:
                return False
            self._roots_reach, self._clear_from = (self._roots_reach, x) if roots == 0 else (x, self._clear_from)
        return x >= self._clear_from

    def _least_on_line(self, x: float) -> float:
        count = self.roots_per_period
        period = Boxes.between([0.0], [self.height(count)]).split(np.array([8 * count]))
        return min(least_modulus(self._function, period, Fraction(x), Work(4000 + 300 * count), order=4), 1.0)


def _balance_point(logs: Floats, delays: Floats) -> float:
    """The ``x`` with ``sum exp(logs - delays x) = 1``. The sum's logarithm is convex, so Newton's method converges."""
    x = float((logs / delays).max())
    for _ in range(200):
        terms = np.exp(logs - delays * x)
        step = float(np.log(terms.sum()) * terms.sum() / (terms @ delays))
        if not x + step > x:
            break
        x += step
    return x
