"""Quasi-polynomials with parameters, enclosed on cells that span boxes of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import Any, TypeAlias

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
from qpspec.models.families.coefficients import ONE, ZERO, Coefficient, Point, lifted
from qpspec.models.families.sums import Sum, first_delay, sums_of

_FIXED_ORDER = 3
_TABULATED_UP_TO = 4

Made: TypeAlias = dict[Any, Any]  # the function of each sum and each fixed product, so that equal ones are one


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


def _terms(factor: Sum) -> list[tuple[Coefficient, Coefficient, Product]]:
    """The delay, the coefficient and the fixed product of each term."""
    if factor.degree <= _TABULATED_UP_TO and any(len(c.terms) > 1 for c in factor.table.values()):
        # By powers of s, a coefficient such as a - 1 cancels before it meets the errors of the other factors.
        return [(delay, *_with_gain(c, {S: power} if power else {})) for (delay, power), c in factor.table.items()]
    return [(term.delay, Coefficient.of(term.monomial), term.product) for term in factor.terms]


class OnCells:
    """One batch of cells, on which each part of a model is enclosed once, however often it occurs."""

    def __init__(self, names: Sequence[str], cells: Cells, order: int) -> None:
        assert cells.values is not None and cells.spreads is not None
        self.names, self.cells, self._order, self._shape = names, cells, order, cells.values.shape
        self._fixed, self._known = FixedModels(cells, order), dict[Any, Taylor]()
        self.coefficient = CoefficientModels.on_boxes(names, cells.values, cells.spreads).coefficient

    def once(self, key: Any, enclose: Callable[[], Taylor]) -> Taylor:
        if key not in self._known:
            self._known[key] = enclose()
        return self._known[key]

    def fixed(self, function: Function) -> Taylor:
        return self.once(function, partial(self._fixed.enclose, function))

    def delayed(self, f: Taylor, delay: Coefficient) -> Taylor:
        return taylor.multiply(f, self.once(delay, partial(self._delay, delay))) if delay else f

    def rows(self, rows: Mapping[Coefficient, list[tuple[Coefficient, Function]]]) -> Iterator[Taylor]:
        """For each delay, its sum of coefficients times fixed functions."""
        for delay, terms in rows.items():
            parts = ((coefficient, self.fixed(function)) for coefficient, function in terms)
            row = taylor.add([f if c == ONE else taylor.multiply(f, self.coefficient(c)) for c, f in parts])
            yield self.delayed(row, delay)

    def _delay(self, delay: Coefficient) -> Taylor:
        tau = self.coefficient(delay)
        tau = tau._replace(drift=tau.drift or Drift.zero(*self._shape))  # to keep truncation apart
        return elementary.delay(tau, self.cells, self._order)


def _function_of(product: Product, made: Made) -> Function:
    key = product.gain, frozenset(product.factors.items())
    return made[key] if key in made else made.setdefault(key, ProductFunction(product))


class FactoredProduct:
    """A product with parameters, never expanded: its `factors` times ``exp(-delay*s)``, up to ``advance``."""

    def __init__(self, product: Product, center: Point, made: Made, advance: Coefficient = ZERO) -> None:
        self._gain, fixed = _with_gain(lifted(product.gain), product.fixed.factors)
        self._fixed, self.delay = _function_of(fixed, made), first_delay(product, center) - advance
        self.sums: list[tuple[SumFunction, int]] = []
        for factor, power in sums_of(product).items():
            if factor not in made:
                made[factor] = SumFunction(factor, (), center, made)
            self.sums.append((made[factor], power))
        self.factor_count = sum(power for _, power in self.sums)

    def factors(self, on: OnCells, sharpen: bool = False) -> list[tuple[Taylor, int]]:
        parts = [(on.fixed(self._fixed), 1)] + [(on.coefficient(self._gain), 1)] * bool(self._gain.atoms)
        for own, power in self.sums:
            parts.append((taylor.normalised(own.sharp_model(on) if sharpen else own.model(on)), power))
        return parts

    def undelayed(self, on: OnCells, sharpen: bool = False) -> Taylor:
        return reduce(taylor.multiply, (taylor.power(f, power) for f, power in self.factors(on, sharpen)))

    def enclose(self, on: OnCells) -> Taylor:
        return on.delayed(self.undelayed(on), self.delay)


class SumFunction(Function):
    """A `Sum` in the parameters ``names``, times the pure delay that makes its first term at ``center`` undelayed."""

    def __init__(self, factor: Sum, names: Sequence[str], center: Point, made: Made | None = None) -> None:
        self._factor, self._names, self._first = factor, names, factor.first_delay(center)
        self.is_real, self.degree = factor.is_real, factor.degree
        self._rows: dict[Coefficient, list[tuple[Coefficient, Function]]] = {}
        made = {} if made is None else made
        self._summands = [] if factor.is_short else self.summands_of(factor, center, made)
        for delay, coefficient, product in _terms(factor) if factor.is_short else ():
            self._rows.setdefault(delay - self._first, []).append((coefficient, _function_of(product, made)))

    @staticmethod
    def summands_of(factor: Sum, center: Point, made: Made) -> list[FactoredProduct]:
        return [FactoredProduct(summand, center, made, factor.first_delay(center)) for summand in factor.summands]

    def enclose(self, cells: Cells, order: int) -> Taylor:
        return self.sharp_model(OnCells(self._names, cells, order))

    def model(self, on: OnCells) -> Taylor:
        return on.once(self, partial(self._sum, on))

    def _sum(self, on: OnCells) -> Taylor:
        return taylor.add([*(summand.enclose(on) for summand in self._summands), *on.rows(self._rows)])

    def sharp_model(self, on: OnCells) -> Taylor:
        """The `model`, in high precision on the cells that ask for it."""
        f, cells = self.model(on), on.cells
        assert cells.values is not None
        groups: dict[bytes, list[int]] = {}
        for i in np.flatnonzero(cells.precise & np.isfinite(f.error)).tolist():
            groups.setdefault(cells.values[:, i].tobytes(), []).append(i)
        sharp = [
            (index, own)
            for index in groups.values()
            if (own := self._sharpened(f.select(index), cells.select(index), on.names))
        ]
        return taylor.gathered([(slice(None), f), *sharp], len(f.error)) if sharp else f

    def _sharpened(self, f: Taylor, cells: Cells, names: Sequence[str]) -> Taylor | None:
        """Cells about one ``p0`` as ``h(s, p0) + (h(s, p) - h(s, p0))``, the first part in high precision.

        The model's error does not depend on ``p``, so it drops out of the difference, which leaves the drift twice.
        """
        assert cells.values is not None and f.drift
        point = Point(dict(zip(names, map(Fraction, cells.values[:, 0].tolist()), strict=True)))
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
        return [point[atom] for atom in self._factor.atoms]


class SideFunction(Function):
    """A numerator or a denominator with parameters, up to a pure delay, which has modulus 1 on the imaginary axis."""

    def __init__(self, side: Product, names: Sequence[str], center: Point) -> None:
        self._names, self._product, self.is_real = names, FactoredProduct(side, center, {}), side.is_real

    def enclose(self, cells: Cells, order: int) -> Taylor:
        return self._product.undelayed(OnCells(self._names, cells, order), sharpen=True)
