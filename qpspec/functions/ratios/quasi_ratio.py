"""`QuasiRatio`: a ratio of two quasi-polynomials."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from qpspec.functions.modes import Modes, product_modes
from qpspec.functions.quasipolynomial import symmetry
from qpspec.functions.quasipolynomial.dominance import sizes
from qpspec.functions.quasipolynomial.precise import Precise
from qpspec.functions.ratio import Ratio
from qpspec.functions.ratios import loop_algebra
from qpspec.functions.ratios.axis import axis_ratio, without_delays
from qpspec.functions.ratios.exact_crossovers import ExactCrossovers, last_root
from qpspec.functions.ratios.high_frequency import QuasiHighFrequency
from qpspec.kernel.gain.axis import AxisRatio
from qpspec.kernel.gain.crossovers import Crossovers, Form
from qpspec.kernel.gain.supremum import HighFrequency
from qpspec.kernel.rounding import modulus_bounds
from qpspec.models.algebra import transfer_function
from qpspec.models.construction import minreal
from qpspec.models.factors import Factor, Product


class QuasiRatio(Ratio):
    def __init__(self, num: Product, den: Product) -> None:
        self.num, self.den = num, den
        self.is_real, self.is_zero = num.is_real and den.is_real, not num.gain
        self.excess, self.delay = num.degree - den.degree, float(num.delay - den.delay)
        self.ripple = float(max(num.longest_delay, den.longest_delay))

    @property
    def origin_orders(self) -> tuple[int, int]:
        return self.num.at_origin[0], self.den.at_origin[0]

    @property
    def removable_order(self) -> int:
        """A factor ``s`` that divides both is a hidden integrator, and stays a mode."""
        return 0 if self.is_zero else min(self.origin_orders) - min(_power_of_s(self.num), _power_of_s(self.den))

    def poles(self) -> Modes:
        return product_modes(self.den)

    def zeros(self) -> Modes:
        return product_modes(self.num)

    def reduced(self) -> QuasiRatio:
        model = minreal(transfer_function(self.num, self.den))
        return QuasiRatio(model._num, model._den)

    def inverted(self) -> QuasiRatio:
        return QuasiRatio(self.den, self.num)

    def closed(self, gain: float) -> QuasiRatio | None:
        den = self.den + self.num.scaled(Fraction(gain))
        return QuasiRatio(self.num, den) if den.gain else None

    def plus(self, constant: float) -> QuasiRatio:
        return QuasiRatio(self.num + self.den.scaled(Fraction(constant)), self.den)

    def on_axis(self, phase: bool) -> AxisRatio:
        return axis_ratio(self.num, self.den) if phase else axis_ratio(*without_delays(self.num, self.den))

    def high_frequency(self, rtol: float, strong: bool = False) -> HighFrequency:
        return QuasiHighFrequency(self.num, self.den, rtol, strong)

    @cached_property
    def _phase_sides(self) -> tuple[Product, Product] | None:
        """Without the factors that are real on the axis, if there are any."""
        if symmetry.has_mirrored_roots(self.num) or symmetry.has_mirrored_roots(self.den):
            return loop_algebra.with_same_phase_modulo_180(self.num, self.den)
        return None

    def _sides(self, form: Form) -> tuple[Product, Product]:
        return without_delays(self.num, self.den) if form == "gain" else self._phase_sides or (self.num, self.den)

    def crossovers(self, form: Form) -> Crossovers:
        return ExactCrossovers(form, *self._sides(form), negative_only=form != "gain" and not self._phase_sides)

    def gain_at(self, omega: Fraction) -> tuple[Any, Any]:
        """Without the factors that both share, and at 0 from the lowest Maclaurin terms, so that 0/0 has its limit."""
        if self.is_zero:
            return Fraction(0), Fraction(0)
        if omega:
            sides = self.num.without(self.den.factors), self.den.without(self.num.factors)
            top, bottom = (_modulus_at(side, omega) for side in sides)
        else:
            terms = self.num.at_origin, self.den.at_origin
            top, bottom = (modulus_bounds(c * (order == min(self.origin_orders))) for order, c in terms)
        lower = top[0] / bottom[1] if bottom[1] else math.inf
        return lower, top[1] / bottom[0] if bottom[0] else math.inf

    def last_crossover(self, form: Form) -> float:
        radius = super().last_crossover(form)
        if radius == math.inf:
            radius = last_root(form, *self._sides(form))
        if radius == math.inf and form != "gain":
            radius = loop_algebra.half_plane_radius(self.num, self.den)
        return radius

    def corner_frequencies(self) -> list[float]:
        return [w for side in (self.num, self.den) for factor in side.factors for w in _corners(factor)]

    def has_mirrored_poles(self) -> bool:
        return symmetry.has_mirrored_roots(self.den)

    def has_pole_near(self, frequency: float, band: tuple[float, float]) -> bool:
        return symmetry.has_pole_near(self.num, self.den, frequency, band)

    def is_singular_at(self, search: Crossovers, low: float, high: float) -> bool:
        assert isinstance(search, ExactCrossovers)
        factors = (factor for side in (self.num, self.den) for factor in side.factors if factor.is_polynomial)
        return any(search.is_root_of(factor, low, high) for factor in factors)

    def neutral_gain_limits(self) -> tuple[Fraction, Fraction | None]:
        return super().neutral_gain_limits() if self.excess else loop_algebra.neutral_gain_limits(self.num, self.den)

    @property
    def tolerates_delay(self) -> bool:
        return self.excess < 0 or loop_algebra.tolerates_delay(self.num, self.den)


def _modulus_at(product: Product, omega: Fraction) -> tuple[Fraction, Fraction]:
    lower, upper = modulus_bounds(product.gain)
    for factor, power in product.factors.items():
        low, high = Precise(factor.rows).modulus_on_axis(omega)
        lower, upper = lower * low**power, upper * high**power
    return lower, upper


def _power_of_s(product: Product) -> int:
    """The power of s that divides every row. A sum that is kept as written may hold it unfactored."""
    return sum(
        power * min(next(i for i, c in enumerate(coefs) if c) for _, coefs in factor.rows)
        for factor, power in product.factors.items()
    )


def _corners(factor: Factor) -> list[float]:
    """The least and the greatest slope of the Newton polygon: within a factor of 2 of the extreme roots' moduli."""
    if factor.terms:
        return [w for term in factor.terms for inner in term.factors for w in _corners(inner)] + _expanded(factor)[:1]
    return _expanded(factor)


def _expanded(factor: Factor) -> list[float]:
    logs = sizes(factor).logs.max(axis=0)
    powers = np.flatnonzero(np.isfinite(logs))
    if len(powers) < 2:
        return []
    first, last = powers[0], powers[-1]
    least = ((logs[first] - logs[powers[1:]]) / (powers[1:] - first)).min()
    greatest = ((logs[powers[:-1]] - logs[last]) / (last - powers[:-1])).max()
    return [math.exp(min(log, 700)) for log in (least, greatest)]
