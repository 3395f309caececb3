"""Quasi-polynomials with parameters, enclosed on cells that span boxes of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import InputError
from qpspec.functions.parametric.coefficients import CoefficientModels
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.kernel import elementary, taylor
from qpspec.kernel.protocol import Function, noise
from qpspec.kernel.rounding import up
from qpspec.kernel.taylor import Cells, Drift, Taylor
from qpspec.models.exact import reciprocal
from qpspec.models.factors import Factor, Product, S
from qpspec.models.families.coefficients import Coefficient, Point
from qpspec.models.families.sums import Sum, sums_of

_FIXED_ORDER = 3
_TABULATED_UP_TO = 4


class FixedModels:
    """Models of parameter-free functions. Many cells share their piece of a line, which is all that those see."""

    def __init__(self, cells: Cells, order: int, precise: bool = False) -> None:
        assert cells.values is not None
        self._order, self._parameters = order, len(cells.values)
        self._pieces = Cells(cells.centers, cells.radii, cells.real_parts, precise=precise)
        self._owners: Any = slice(None)
        sides = cells.real_parts
        if sides is not None and (sides == sides[:, :1]).all() and (cells.centers.real == cells.centers[0].real).all():
            _, own, self._owners = np.unique(
                cells.centers.imag + 1j * cells.radii, return_index=True, return_inverse=True
            )
            self._pieces = self._pieces.select(own)

    def enclose(self, function: Function) -> Taylor:
        f = taylor.normalised(function.enclose(self._pieces, max(self._order, _FIXED_ORDER)))
        # How the error is shared between rounding and truncation matters only for where cells are cut.
        noisy = np.fmin(
            f.error, 1e-14 if self._pieces.precise else 2 * noise(function, self._pieces) * np.abs(f.coefs[0])
        )
        remainder = up(f.error - noisy, 4)
        f = taylor.with_remainder(
            Taylor(f.coefs, noisy, f.exponent, Drift.zero(self._parameters, len(noisy))), remainder
        )
        return taylor.truncated(f, self._order).select(self._owners)


def _with_gain(coefficient: Coefficient, factors: Mapping[Factor, int]) -> tuple[Coefficient, Product]:
    """``coefficient * factors``, with the size of its numbers moved into the product, where it cannot overflow."""
    number = next(iter(coefficient.terms.values()))
    return coefficient.scaled(reciprocal(number)), Product(number, factors=factors)


class SumFunction(Function):
    """A `Sum` in the parameters ``names``, times the pure delay that makes its first term at ``center`` undelayed."""

    def __init__(self, factor: Sum, names: Sequence[str], center: Point) -> None:
        self._factor, self._names, self._first = factor, names, factor.first_delay(center)
        self.is_real, self.degree = factor.is_real, factor.degree
        terms = [(t.delay, Coefficient.of(t.monomial), t.product) for t in factor.terms]
        if factor.degree <= _TABULATED_UP_TO and any(len(c.terms) > 1 for c in factor.table.values()):
            # By powers of s, a coefficient such as a - 1 cancels before it meets the errors of the other factors.
            terms = [(delay, *_with_gain(c, {S: power} if power else {})) for (delay, power), c in factor.table.items()]
        self._rows: dict[Coefficient, list[tuple[Coefficient, Function]]] = {}
        for delay, coefficient, product in terms:
            self._rows.setdefault(delay - self._first, []).append((coefficient, ProductFunction(product)))

    def enclose(self, cells: Cells, order: int) -> Taylor:
        assert cells.values is not None and cells.spreads is not None
        fixed, models = FixedModels(cells, order), CoefficientModels.on_boxes(self._names, cells.values, cells.spreads)
        rows = []
        for delay, terms in self._rows.items():
            parts = ((coefficient, fixed.enclose(function)) for coefficient, function in terms)
            row = taylor.add([taylor.multiply(f, models.coefficient(c)) if c.atoms else f for c, f in parts])
            if delay:
                tau = models.coefficient(delay)
                tau = tau._replace(drift=tau.drift or Drift.zero(*cells.values.shape))  # to keep truncation apart
                row = taylor.multiply(row, elementary.delay(tau, cells, order))
            rows.append(row)
        f = taylor.add(rows)
        groups: dict[bytes, list[int]] = {}
        for i in np.flatnonzero(cells.precise & np.isfinite(f.error)).tolist():
            groups.setdefault(cells.values[:, i].tobytes(), []).append(i)
        sharp = [
            (index, own) for index in groups.values() if (own := self._sharpened(f.select(index), cells.select(index)))
        ]
        return taylor.gathered([(slice(None), f), *sharp], len(f.error)) if sharp else f

    def _sharpened(self, f: Taylor, cells: Cells) -> Taylor | None:
        """Cells about one ``p0`` as ``h(s, p0) + (h(s, p) - h(s, p0))``, the first part in high precision.

        The model's error does not depend on ``p``, so it drops out of the difference, which leaves the drift twice.
        """
        assert cells.values is not None and f.drift
        point = Point(dict(zip(self._names, map(Fraction, cells.values[:, 0].tolist()), strict=True)))
        try:
            if out_of_time() or any(value.imag for value in self._values(point)):
                return None
        except (InputError, ZeroDivisionError):
            return None
        product = self._factor.at(point)
        if not product.gain or (self._factor.first_delay(point) - self._first).at(point):
            return None
        sharp = taylor.rescaled(
            FixedModels(cells, len(f.coefs) - 1, precise=True).enclose(ProductFunction(product)), f.exponent
        )
        assert sharp.drift
        # Functions of the parameters enter the exact model rounded to 50 digits.
        drift = Drift(f.drift.slopes, up(2 * f.drift.errors + sharp.drift.errors))
        return Taylor(sharp.coefs, up(sharp.error + f.error * 1e-25), f.exponent, drift)

    def _values(self, point: Point) -> list[Fraction]:
        """The atoms at ``point``; one is complex if rounding took the point outside the domain of a root."""
        return [point[a] for t in self._factor.terms for a in (*t.delay.atoms, *(atom for atom, _ in t.monomial))]


class SideFunction(Function):
    """A numerator or a denominator with parameters, up to a pure delay, which has modulus 1 on the imaginary axis."""

    def __init__(self, side: Product, names: Sequence[str], center: Point) -> None:
        self._gain, product = _with_gain(side.gain, side.fixed.factors)
        self._names, self._fixed, self.is_real = names, ProductFunction(product), side.is_real
        self._sums = [(SumFunction(factor, names, center), power) for factor, power in sums_of(side).items()]

    def enclose(self, cells: Cells, order: int) -> Taylor:
        assert cells.values is not None and cells.spreads is not None
        parts = [FixedModels(cells, order).enclose(self._fixed)]
        if self._gain.atoms:
            parts.append(CoefficientModels.on_boxes(self._names, cells.values, cells.spreads).coefficient(self._gain))
        parts += [taylor.power(taylor.normalised(own.enclose(cells, order)), power) for own, power in self._sums]
        return reduce(taylor.multiply, parts)
