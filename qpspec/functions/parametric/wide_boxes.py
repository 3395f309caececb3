"""A sum with many parameters, written for the kernel's tests on wide boxes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qpspec._support.errors import LimitError
from qpspec.functions.parametric.coefficients import CoefficientModels
from qpspec.functions.parametric.function import OnCells, SumFunction
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.kernel import elementary, taylor, wide_boxes
from qpspec.kernel.exclusion import line_cells
from qpspec.kernel.protocol import Function
from qpspec.kernel.subdivision import Boxes
from qpspec.kernel.taylor import Cells, Complexes, Taylor
from qpspec.kernel.wide_boxes import BoxTest, Hull, Judgement, Segment
from qpspec.models.exact import Exact, to_number
from qpspec.models.factors import Product
from qpspec.models.families.coefficients import Coefficient, Point, Unsupported
from qpspec.models.families.sums import Sum, sums_of

_LEAST_PARAMETERS = 3
_LEAST_FACTORS = 3
_MOST_POINTS = 2100  # of a hull
_POINTS_AT_ONCE = 40_000
_ORDER = 2


def tests_of(factor: Sum, names: Sequence[str], center: Point) -> list[BoxTest]:
    """The tests that may pay for this factor, the cheaper one first."""
    if len(factor.names) < _LEAST_PARAMETERS:
        return []
    tests: list[BoxTest] = []
    if max(sum(sums_of(summand).values()) for summand in factor.summands) >= _LEAST_FACTORS:
        tests.append(partial(wide_boxes.unbalanced, Balance(factor, names, center)))
    if 2 ** len(factor.names) <= _MOST_POINTS:
        tests.append(Corners(factor, names))
    return tests


class Balance(Function):
    """``log(-A / B)``, factor by factor, where A is the summand with the most factors and B is the rest."""

    def __init__(self, factor: Sum, names: Sequence[str], center: Point) -> None:
        self._names = names
        self._summands = sorted(SumFunction.summands_of(factor, center, {}), key=lambda own: -own.factor_count)

    def enclose(self, cells: Cells, order: int) -> Taylor:
        on = OnCells(self._names, cells, order)
        longest, *rest = self._summands
        if len(rest) > 1:
            others = taylor.add([summand.enclose(on) for summand in rest])
            return _less_delay([*longest.factors(on), (others, -1)], longest.delay, on)
        below = [(f, -power) for f, power in rest[0].factors(on)]
        return _less_delay([*longest.factors(on), *below], longest.delay - rest[0].delay, on)


def _less_delay(factors: list[tuple[Taylor, int]], delay: Coefficient, on: OnCells) -> Taylor:
    """The logarithm of a delay is exact, so it never enters as a factor."""
    exponent = taylor.multiply(on.coefficient(-delay), taylor.variable(on.cells))
    return wide_boxes.log_of_balance(factors, exponent)


class _Polynomial(NamedTuple):
    """The factor as ``weights @ basis``, with a row for each product of powers of the variables.

    A variable is an atom, or the exponential of a delay that is a monomial; each comes with its degree.
    """

    atoms: list[tuple[Coefficient, int]]
    delays: list[tuple[Coefficient, int]]
    weights: Complexes
    basis: list[tuple[Fraction, Function]]


class Corners:
    """The hull of the factor's control points: of its values at the corners, if it is linear in each parameter."""

    def __init__(self, factor: Sum, names: Sequence[str]) -> None:
        self._factor, self._names = factor, names

    @cached_property
    def _polynomial(self) -> _Polynomial | None:
        try:
            return _as_polynomial(self._factor)
        except (Unsupported, LimitError):
            return None

    def __call__(self, boxes: Boxes, x: float | Fraction) -> Judgement:
        if (polynomial := self._polynomial) is None:
            return Judgement(np.zeros(boxes.size, dtype=bool), np.full(boxes.low.shape, np.nan))
        step = _POINTS_AT_ONCE // len(polynomial.weights)
        parts = [self._judged(polynomial, boxes.select(slice(i, i + step)), x) for i in range(0, boxes.size, step)]
        return Judgement(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def _judged(self, polynomial: _Polynomial, boxes: Boxes, x: float | Fraction) -> Judgement:
        cells, direction, shift = line_cells(boxes, x)
        assert cells.values is not None and cells.spreads is not None
        models = CoefficientModels.on_boxes(self._names, cells.values, cells.spreads)
        pieces = Cells(cells.centers, cells.radii, cells.real_parts)
        basis = [taylor.normalised(function.enclose(pieces, _ORDER)) for _, function in polynomial.basis]
        for i, (delay, _) in enumerate(polynomial.basis):
            if delay:
                tau = models.coefficient(Coefficient.number(delay))
                basis[i] = taylor.multiply(basis[i], elementary.delay(tau, pieces, _ORDER))
        taus = [models.coefficient(delay) for delay, _ in polynomial.delays]
        segments = [Segment.around(models.coefficient(atom)) for atom, _ in polynomial.atoms]
        segments += [Segment.of_delay(tau, pieces, _ORDER) for tau in taus]
        degrees = [degree for _, degree in (*polynomial.atoms, *polynomial.delays)]
        points = wide_boxes.control_points(
            wide_boxes.combined(polynomial.weights, basis), list(zip(segments, degrees, strict=True))
        )
        hull = Hull(points, direction, shift)
        # The error is put down to the delays as far as their arcs sag, and to the frequency otherwise.
        sags = np.zeros(boxes.low.shape)
        sags[0] = (self._factor.degree * cells.radii / np.abs(cells.centers)) ** 2
        for tau in taus:
            sags += (tau.drift.moves * np.abs(cells.centers)) ** 2 if tau.drift else 0
        scores = hull.error * sags / sags.sum(axis=0)
        scores[0] += hull.drift
        return Judgement(hull.is_clear, np.where(hull.could_be_clear, scores, np.nan))


def _as_polynomial(factor: Sum) -> _Polynomial | None:
    """Times a monomial and a delay that make every power whole and not negative; None if it has too many rows."""
    terms = factor.terms
    atoms = sorted({atom for term in terms for atom, _ in term.monomial})
    monomials = sorted({monomial for term in terms for monomial in term.delay.terms if monomial})
    columns = [[dict(term.monomial).get(atom, 0) for term in terms] for atom in atoms]
    variables = [Coefficient.of(((atom, 1),)) for atom in atoms]
    for monomial in monomials:
        unit, multiples = in_common_units([term.delay.terms.get(monomial, Fraction(0)) for term in terms])
        columns.append(multiples)
        variables.append(Coefficient([(monomial, unit)]))
    columns = [[power - least for power in column] for column in columns for least in [min(column)]]
    degrees = [max(column) for column in columns]
    if (count := math.prod(degree + 1 for degree in degrees)) > _MOST_POINTS or max(degrees) > 8:
        return None
    basis: dict[tuple[Fraction, frozenset[object]], tuple[int, Function]] = {}
    entries: dict[tuple[int, int], Exact] = defaultdict(Fraction)
    for term, powers in zip(terms, zip(*columns, strict=True), strict=True):
        key = term.delay.constant, frozenset(term.product.factors.items())
        if key not in basis:
            basis[key] = len(basis), ProductFunction(Product(Fraction(1), factors=term.product.factors))
        weight = term.product.gain * Fraction(1, math.prod(map(math.comb, degrees, powers)))
        entries[int(np.ravel_multi_index(powers, np.add(degrees, 1))), basis[key][0]] += weight
    weights = np.zeros((count, len(basis)), dtype=complex)
    for place, weight in entries.items():
        weights[place] = to_number(weight)
    pairs = list(zip(variables, degrees, strict=True))
    functions = [(delay, function) for (delay, _), (_, function) in basis.items()]
    return _Polynomial(pairs[: len(atoms)], pairs[len(atoms) :], weights, functions)


def in_common_units(values: Sequence[Fraction]) -> tuple[Fraction, list[int]]:
    """The largest unit of which all ``values`` less the least are whole multiples, and those multiples."""
    gaps = [value - min(values) for value in values]
    unit = Fraction(math.gcd(*(gap.numerator for gap in gaps)) or 1, math.lcm(*(gap.denominator for gap in gaps)))
    return unit, [int(gap / unit) for gap in gaps]
