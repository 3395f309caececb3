"""The parts of an analytic function as Taylor models, in doubles."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qpspec.functions.parametric.coefficients import CoefficientModels
from qpspec.functions.parametric.function import FixedModels
from qpspec.functions.quasipolynomial.factor import product_function
from qpspec.kernel import branches, elementary, taylor
from qpspec.kernel.protocol import Function
from qpspec.kernel.taylor import Cells, Drift, Taylor
from qpspec.models.analytic.parts import VARIABLE, Arithmetic, Part, Powers, plain_product
from qpspec.models.exact import split_number
from qpspec.models.factors import Factor, Product, S, total
from qpspec.models.families.coefficients import ONE, Coefficient, lifted

Sides = Mapping[Part, int]  # for the base of a power or a logarithm, the side of the cut; principal if it is not listed
_Group = tuple[Coefficient, Function | None, Powers]

_POWERS_OF_J = np.array([1, 1j, -1, -1j])
_groups: WeakKeyDictionary[Part, list[_Group]] = WeakKeyDictionary()


def _grouped(part: Part) -> list[_Group]:
    """A sum's terms, with all that makes one quasi-polynomial gathered, since that is enclosed in one pass."""
    if part not in _groups:
        like: dict[Any, list[Product]] = {}
        for c, powers in part.terms:
            product, rest = plain_product(Fraction(1) if c.atoms else c.constant, powers)
            like.setdefault((c if c.atoms else ONE, tuple(rest.items())), []).append(product)
        groups: list[_Group] = []
        for (c, others), products in like.items():
            if (product := total(products)).is_constant:
                groups.append((c.scaled(product.gain), None, dict(others)))
            elif not product.delay and product.factors == {S: 1}:
                groups.append((c.scaled(product.gain), None, {VARIABLE: Fraction(1), **dict(others)}))
            else:
                groups.append((c, product_function(product), dict(others)))
        _groups[part] = groups
    return _groups[part]


def plain_functions(part: Part) -> list[Function]:
    """The quasi-polynomials in it."""
    whole = [
        product_function(Product(Fraction(1), factors={own.value: 1})) for own in part.within if own.kind == "factor"
    ]
    return whole + [function for own in part.within if own.terms for _, function, _ in _grouped(own) if function]


class Models(Arithmetic[Taylor]):
    """On whole discs a model exists only where the function is analytic. On pieces of lines, which have
    `Cells.real_parts`, it also holds on a cut and at a branch point. ``names`` are the cells' parameters.
    """

    def __init__(self, cells: Cells, order: int, sides: Sides, names: Sequence[str] = ()) -> None:
        super().__init__()
        self.cells, self.order, self._sides = cells._replace(precise=False), order, sides
        self._count, self._fixed, self._coefficients = len(cells.radii), None, None
        self._parameters = len(names)
        if names:
            assert cells.values is not None and cells.spreads is not None
            self._fixed = FixedModels(self.cells, order)
            self._coefficients = CoefficientModels.on_boxes(names, cells.values, cells.spreads)

    def _steady(self, f: Taylor) -> Taylor:
        """With parameters every model has a drift, in which its truncation is kept apart from rounding."""
        return f if f.drift or not self._parameters else f._replace(drift=Drift.zero(self._parameters, self._count))

    def plain(self, function: Function) -> Taylor:
        return self._fixed.enclose(function) if self._fixed else function.enclose(self.cells, self.order)

    def sum(self, part: Part) -> Taylor:
        terms = []
        for c, function, powers in _grouped(part):
            factors = [self.raised(*pair) for pair in powers.items()] + ([self.plain(function)] if function else [])
            if c.atoms or not factors:
                terms.append(reduce(self.multiply, factors, self.number(c)))
            else:
                terms.append(_times(reduce(self.multiply, factors), c.constant))
        return self.add(terms or [self.number(lifted(0))])

    def number(self, value: Coefficient) -> Taylor:
        if self._coefficients and value.atoms:
            return self._steady(self._coefficients.coefficient(value))
        return self._steady(taylor.constant(value.constant, self._count, self.order))

    def variable(self) -> Taylor:
        return self._steady(taylor.variable(self.cells, self.order))

    def factor(self, factor: Factor) -> Taylor:
        return (
            self.variable() if factor == S else self.plain(product_function(Product(Fraction(1), factors={factor: 1})))
        )

    def delay(self, time: Fraction) -> Taylor:
        return self._delay(lifted(time))

    def _delay(self, time: Coefficient) -> Taylor:
        tau = elementary.plain(self.number(time))
        return elementary.delay(tau._replace(coefs=tau.coefs[:1].real), self.cells, self.order)

    def add(self, terms: list[Taylor]) -> Taylor:
        return taylor.add([taylor.normalised(term) for term in terms]) if len(terms) > 1 else terms[0]

    def multiply(self, a: Taylor, b: Taylor) -> Taylor:
        return taylor.multiply(taylor.normalised(a), taylor.normalised(b))

    def power(self, base: Part, exponent: Fraction) -> Taylor:
        if exponent < 0 and base.kind == "exp" and exponent.denominator == 1:  # a root would leave its branch
            return elementary.exp(taylor.scaled(self[base.value], float(exponent)), self.order)
        if exponent < 0:
            return elementary.inverse(self.raised(base, -exponent), self.order)
        if exponent.denominator == 1:
            return taylor.power(taylor.normalised(self[base]), int(exponent))
        may_lump = self.cells.real_parts is not None
        return branches.power(self[base], float(exponent), self.order, self._sides.get(base, 0), may_lump)

    def function(self, part: Part) -> Taylor:
        kind, terms = part.kind, part.value.terms
        if kind == "exp" and len(terms) == 1 and terms[0][1] == {VARIABLE: 1} and not terms[0][0].imag:
            return self._delay(-terms[0][0])
        x = self[part.value]
        if kind == "exp":
            return elementary.exp(branches.turned(x, 1 + 0j), self.order)
        if kind == "log":
            return branches.log(x, self.order, self._sides.get(part.value, 0))
        if kind.endswith("_root"):
            return branches.of_root(x, self.order, kind == "sinh_root")
        return branches.sine(x, self.order, kind.startswith("cos"), kind.endswith("h"))

    def model(self, part: Part) -> Taylor:
        """With just the order that was asked for, and an exponent for each cell."""
        f = self[part]
        if len(f.coefs) > self.order + 1:
            f = taylor.truncated(f, self.order)
        elif missing := self.order + 1 - len(f.coefs):
            f = f._replace(coefs=np.vstack([f.coefs, np.zeros((missing, self._count))]))
        return f._replace(coefs=f.coefs.astype(complex), exponent=f.exponent + np.zeros(self._count))


def root_degree(*parts: Part) -> int:
    """The least n such that every power of s in the ``parts`` is a whole one of ``s**(1/n)``."""
    terms = (powers for whole in parts for part in whole.within for _, powers in part.terms)
    return math.lcm(*(Fraction(powers.get(VARIABLE, 0)).denominator for powers in terms))


class Uniformised(Models):
    """On discs about the origin in the variable t of ``s = j r (t/j)**degree``, in which ``s**(1/degree)`` is analytic.

    ``t/j`` from 0 to 1 runs up the imaginary axis. No other base may vanish at the origin.
    """

    def __init__(self, cells: Cells, order: int, degree: int) -> None:
        super().__init__(cells, order, {})
        self._degree = degree

    def plain(self, function: Function) -> Taylor:
        """A model in ``s / r``, which is ``j (t/j)**degree``, so at most 1 in modulus."""
        f, powers = function.enclose(self.cells, self.order // self._degree), np.arange(self.order // self._degree + 1)
        coefs = np.zeros((self.order + 1, self._count), dtype=complex)
        coefs[:: self._degree] = f.coefs * _POWERS_OF_J[powers * (1 - self._degree) % 4, None]
        return Taylor(coefs, f.error, f.exponent)

    def variable(self) -> Taylor:
        return self.power(VARIABLE, Fraction(1))

    def _delay(self, time: Coefficient) -> Taylor:
        return elementary.exp(_times(self[VARIABLE], -time.constant), self.order)

    def power(self, base: Part, exponent: Fraction) -> Taylor:
        if base is not VARIABLE or exponent < 0:
            return super().power(base, exponent)
        corner = Taylor(1j * self.cells.radii[None], np.zeros(self._count))
        size, k = branches.power(corner, float(exponent), 0), int(exponent * self._degree)
        monomial = np.zeros((max(k, self.order) + 1, self._count), dtype=complex)
        monomial[k] = _POWERS_OF_J[-k % 4]
        return taylor.truncated(taylor.multiply(size, Taylor(monomial, np.zeros(self._count))), self.order)


def _times(f: Taylor, number: Any) -> Taylor:
    if number in (1, -1):
        return f if number == 1 else branches.turned(f, -1)
    mantissa, exponent = split_number(number)
    return taylor.scaled(f, mantissa)._replace(exponent=f.exponent + exponent)
