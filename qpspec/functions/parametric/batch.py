"""`Batch`: one factor at many values of its parameter at once, as the members of one function.

The factor is ``sum_t m_t(p) exp(-tau_t(p) s) F_t(s)``. Only the numbers ``m_t`` and ``tau_t`` change with the
value, so one call to each ``F_t`` serves all members.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.parametric.coefficients import CoefficientModels
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.kernel import elementary, taylor
from qpspec.kernel.protocol import Function
from qpspec.kernel.rounding import rounding, up
from qpspec.kernel.taylor import Cells, Complexes, Floats, Indices, Taylor
from qpspec.models import expansions
from qpspec.models.algebra import ScalarModel
from qpspec.models.exact import binary_exponent, scaled_number, split_number
from qpspec.models.expansions import Rows
from qpspec.models.factors import Product, S, from_rows
from qpspec.models.families.coefficients import Coefficient, Monomial
from qpspec.models.families.sums import Sum

MOST_BATCH_TERMS = 40  # with more, the matrix products of one model at a time are quicker than a sum term by term
_MOST_EXPANDED_DEGREE = 6
_MOST_EXPANDED_TERMS = 24
_LN2 = math.log(2)


class _Numbers(NamedTuple):
    """For each member: a number as a model of order 0, and an estimate of its derivative by the parameter."""

    model: Taylor
    rate: NDArray[Any]


class _Short(NamedTuple):
    """A polynomial of low degree over ``2**exponent``, highest power first. Searches evaluate it without scaling."""

    coefs: list[complex]
    exponent: int

    @classmethod
    def of(cls, product: Product) -> _Short | None:
        if product.degree > 2 or product.longest_delay:
            return None
        ((_, coefs),) = product.rows
        exponent = max(binary_exponent(c) for c in coefs if c)
        return cls([scaled_number(c, exponent) for c in reversed(coefs)], exponent)

    def at(self, z: Complexes) -> tuple[Any, Any]:
        value: Any = self.coefs[0]
        slope: Any = 0.0
        for i, c in enumerate(self.coefs[1:]):
            value, slope = value * z + c, slope * z + value if i else value
        return value, slope


class Summand(NamedTuple):
    """``monomial * exp(-delay*s) * fixed``."""

    monomial: Monomial
    delay: Coefficient
    fixed: ProductFunction


class _Term:
    def __init__(self, weight: _Numbers, fixed: ProductFunction) -> None:
        self.weight, self.fixed, self._short = weight, fixed, _Short.of(fixed.product)

    @cached_property
    def _constant(self) -> Taylor:
        mantissa, exponent = split_number(self.fixed.product.gain)
        return taylor.scaled(self.weight.model, mantissa)._replace(exponent=float(exponent))

    def enclose(self, cells: Cells, order: int) -> Taylor:
        if self.fixed.product.is_constant:
            return self._constant.select(cells.members)
        fixed = self.fixed.enclose(Cells(cells.centers, cells.radii, cells.real_parts, bounded=cells.bounded), order)
        return taylor.multiply(self.weight.model.select(cells.members), fixed)

    def estimate(self, z: Complexes) -> tuple[Any, Any, Any]:
        """``F_t`` and its derivative, both over ``2**exponent``, and that exponent."""
        if self._short:
            return *self._short.at(z), self._short.exponent
        radii = np.abs(z) * 1e-3 + 1e-100
        f = self.fixed.enclose(Cells(z, radii, bounded=False), 1)
        return f.coefs[0], f.coefs[1] / radii, f.exponent


def summands_of(factor: Sum) -> list[Summand]:
    """The terms, with their first and last delayed rows apart, since one of those rules far from the root chains."""
    return [
        Summand(
            monomial, delay + Coefficient.number(own.delay), ProductFunction(Product(own.gain, factors=own.factors))
        )
        for monomial, delay, product in factor.terms
        for own in _outer_rows_apart(product)
    ]


def _outer_rows_apart(product: Product) -> list[Product]:
    delayed = [factor for factor in product.factors if not factor.is_polynomial]
    if len(delayed) != 1 or product.factors[delayed[0]] > 1:
        return [product]
    (factor,) = delayed
    rows, rest = factor.rows, product.without({factor: 1})
    summands = factor.terms or [from_rows(own) for own in (rows[:1], rows[1:-1], rows[-1:]) if own]
    return [rest * summand for summand in summands] if len(summands) <= 4 else [product]


@cache
def _power_of_s(power: int) -> ProductFunction:
    return ProductFunction(Product(Fraction(1), factors={S: power} if power else {}))


def small_expansion(model: Any) -> Rows | None:
    """Of modes few enough to be expanded without loss, none of which is always multiple or at the origin."""
    if not isinstance(model, ScalarModel) or not (modes := model._modes).factors:
        return None
    if modes.is_distributed:
        return None
    if modes.degree > _MOST_EXPANDED_DEGREE or max(modes.factors.values()) > 1 or len(modes.factors) > 6:
        return None
    terms = math.prod(len(factor.rows) for factor in modes.factors) * (modes.degree + 1)
    return modes.unit_rows if terms <= _MOST_EXPANDED_TERMS and not modes.at_origin[0] else None


class Batch(Function):
    """``rows`` pairs each delay, or None, with the terms that it multiplies."""

    takes_out_rate = True

    def __init__(self, rows: list[tuple[_Numbers | None, list[_Term]]], is_real: bool, members: int) -> None:
        self._rows, self.is_real = rows, is_real
        self._delays = np.array([delay.model.coefs[0] if delay else np.zeros(members) for delay, _ in rows])
        own = np.array([max(term.fixed.longest_delay for term in terms) for _, terms in rows])[:, None]
        self.longest_delay = (self._delays + own).max(axis=0) - self._delays.min(axis=0)

    @classmethod
    def at_values(cls, summands: list[Summand], is_real: bool, name: str, values: Floats) -> Batch:
        """The sum at the decimals that ``values`` stand for, which lie within an ulp."""
        spreads = np.maximum(np.spacing(np.abs(values)), 1e-100)
        models = CoefficientModels.on_boxes([name], values[None], spreads[None])

        def numbers(f: Taylor) -> _Numbers:
            if not f.drift:
                return _Numbers(f, 0 * values)
            return _Numbers(Taylor(f.coefs, up(f.error + f.drift.spread)), f.drift.slopes[0] / spreads)

        rows: dict[Coefficient, list[_Term]] = {}
        for monomial, delay, fixed in summands:
            rows.setdefault(delay, []).append(_Term(numbers(models.monomial(monomial)), fixed))
        delays = [numbers(models.coefficient(delay)) if delay else None for delay in rows]
        return cls(list(zip(delays, rows.values(), strict=True)), is_real, len(values))

    @classmethod
    def of_expansions(cls, tables: Sequence[Rows]) -> Batch:
        """Multiples of unrelated expansions, with a term for each row and power of s. Their velocities are 0."""
        shape = max(map(len, tables)), 1 + max(map(expansions.degree, tables)), len(tables)
        is_real = all(map(expansions.is_real, tables))
        weights, delays = np.zeros(shape, dtype=float if is_real else complex), np.zeros(shape[::2])
        used: list[set[int]] = [set() for _ in delays]
        for n, rows in enumerate(tables):
            entries = [(j, i, c) for j, (_, coefs) in enumerate(rows) for i, c in enumerate(coefs) if c]
            exponent = max(binary_exponent(c) for _, _, c in entries)
            delays[: len(rows), n] = [float(delay) for delay, _ in rows]
            for j, i, c in entries:
                weights[j, i, n] = scaled_number(c, exponent)
                used[j].add(i)

        def numbers(values: NDArray[Any]) -> _Numbers:
            return _Numbers(Taylor(values[None], rounding(2, np.abs(values)) + 1e-320), np.zeros(len(values)))

        terms = ([_Term(numbers(weights[j, i]), _power_of_s(i)) for i in sorted(own)] for j, own in enumerate(used))
        rows_of_terms = [
            (numbers(delay) if delay.any() else None, own) for delay, own in zip(delays, terms, strict=True)
        ]
        return cls(rows_of_terms, is_real, len(tables))

    def enclose(self, cells: Cells, order: int) -> Taylor:
        """On turning cells the delay of the largest row is taken out. Where that row rules, the rest hardly turns."""
        cells = cells._replace(precise=False)
        assert cells.members is not None
        rows = [taylor.add([term.enclose(cells, order) for term in terms]) for _, terms in self._rows]
        rate = None
        if cells.turning and self._delays.any():
            delays = self._delays.take(cells.members, axis=1)
            logs = (
                np.array([np.log(np.abs(row.coefs[0])) + row.exponent * _LN2 for row in rows])
                - delays * cells.centers.real
            )
            rate = -np.take_along_axis(delays, logs.argmax(axis=0)[None], 0)[0] * cells.radii
        none = Taylor(np.zeros((1, len(cells.radii))), np.zeros(len(cells.radii)))
        for i, (delay, _) in enumerate(self._rows):
            if delay or rate is not None:
                tau = delay.model.select(cells.members) if delay else none
                rows[i] = taylor.multiply(rows[i], elementary.delay(tau, cells, order, rate))
        return taylor.add(rows)._replace(rate=rate)

    def newton(self, members: Indices, z: Complexes) -> tuple[Complexes, Complexes]:
        """Unproved: Newton's correction ``h/h_s`` and the velocity ``-h_p/h_s``."""
        delays = self._delays.take(members, axis=1)
        estimates = [[term.estimate(z) for term in terms] for _, terms in self._rows]
        tops = [reduce(np.maximum, (exponent for _, _, exponent in row)) for row in estimates]
        logs = np.array([top * _LN2 - delay * z.real for top, delay in zip(tops, delays, strict=True)])
        logs -= logs.max(axis=0)
        value, by_s, by_p = np.zeros((3, len(z)), dtype=complex)
        for (delay, terms), row, top, tau, log in zip(self._rows, estimates, tops, delays, logs, strict=True):
            common = np.exp(log - 1j * (tau * z.imag)) if delay else np.exp(log)
            for term, (f, slope, exponent) in zip(terms, row, strict=True):
                scale = common if exponent is top else common * np.exp2(exponent - top)
                weighted = term.weight.model.coefs[0, members] * scale
                own = weighted * f
                value += own
                if term.fixed.product.factors:
                    by_s += weighted * slope
                if term.weight.rate.any():
                    by_p -= term.weight.rate[members] * scale * f
                if delay:
                    by_s -= tau * own
                    if delay.rate.any():
                        by_p += delay.rate[members] * z * own
        return np.asarray(value / by_s), np.asarray(by_p / by_s)
