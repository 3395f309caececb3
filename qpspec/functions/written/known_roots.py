"""A factor with parameters, without roots that stay next to given points for all values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from qpspec.functions.distributed.parametric import DistributedFunction
from qpspec.functions.family_modes import BoxTail, MovingFactor, Values
from qpspec.functions.known_roots import NEXT_TO, bending_length, ignoring
from qpspec.functions.modes import Modes
from qpspec.functions.parametric.coefficients import CoefficientModels
from qpspec.kernel import elementary, taylor
from qpspec.kernel.protocol import Function
from qpspec.kernel.rounding import MANY, down, times_two_to, up
from qpspec.kernel.taylor import Cells, Taylor
from qpspec.models.distributed.quotients import Quotient, as_integrals, from_roots, principal_parts
from qpspec.models.exact import exact
from qpspec.models.factors import Product
from qpspec.models.families.coefficients import ONE, ZERO, Coefficient, Point, lifted
from qpspec.models.families.sums import Sum, rows_of, symbolic


class DeflatedFactor(MovingFactor):
    """For the polynomial L with the ``points`` as its roots, ``f / L = g + sum c_(z, k) / (s - z)**k`` with g entire.

    Let ``e = sum |c_(z, k)| / max(|s - z|, rho)**k``. Where ``|g| > e``, f has no root outside the discs of radius rho
    about the points; and if that holds on such a disc, then by Rouché's theorem it has as many there as L has. So the
    function is g with the error e, and next to a point its models cover the whole disc.
    """

    def __init__(self, whole: MovingFactor, factor: Sum, points: Sequence[complex]) -> None:
        self._whole, self._factor, self._points = whole, factor, points
        roots, unit = Counter(map(exact, points)), Product(ONE, ZERO, {factor: 1})
        rows, divisor = rows_of(unit), from_roots(roots)
        self._entire = Quotient(unit, divisor, tuple(map(symbolic, as_integrals(rows, roots))))
        self._residues = [(complex(z), k, lifted(c)) for (z, k), c in principal_parts(rows, roots).items()]
        self.is_real, self.terms = self._entire.is_real, 3 * whole.terms

    def function(self, names: Sequence[str], near: Values) -> Function:
        center = Point({name: exact(value) for name, value in near.items()})
        entire = DistributedFunction(Product(ONE, ZERO, {self._entire: 1}), names, center)
        if not self._residues:
            return entire
        functions, counts = self._whole.at(near).factors, Counter(self._points)
        lengths = (bending_length(own, point, count) for own in functions for point, count in counts.items())
        rho = NEXT_TO * (min(map(abs, counts)) + min(filter(None, lengths), default=1.0))
        return _WithResidues(entire, self._residues, self._entire.first_delay(center), names, rho)

    def tail(self, x: float) -> BoxTail:
        return self._whole.tail(x)

    def at(self, point: Values) -> Modes:
        return ignoring(self._whole.at(point), self._points)


class _WithResidues(Function):
    """``entire`` is g times ``exp(advance*s)``."""

    def __init__(
        self,
        entire: Function,
        residues: Sequence[tuple[complex, int, Coefficient]],
        advance: Coefficient,
        names: Sequence[str],
        rho: float,
    ) -> None:
        self._entire, self._residues, self._advance, self._names, self._rho = entire, residues, advance, names, rho
        self.is_real = entire.is_real

    def enclose(self, cells: Cells, order: int) -> Taylor:
        assert cells.values is not None and cells.spreads is not None
        gaps = [down(np.abs(cells.centers - z), MANY) - up(cells.radii, MANY) for z, _, _ in self._residues]
        margin = 2.01 * self._rho * (np.min(gaps, axis=0) <= self._rho)
        sides = None if cells.real_parts is None else cells.real_parts + np.outer([-1, 1], margin)
        wider = cells._replace(radii=cells.radii + margin, real_parts=sides)
        f = taylor.normalised(self._entire.enclose(wider, order))
        powers, models = (
            np.arange(len(f.coefs))[:, None],
            CoefficientModels.on_boxes(self._names, cells.values, cells.spreads),
        )
        moved = (powers * np.abs(f.coefs)).sum(axis=0) * (margin / wider.radii)
        sizes = (
            models.coefficient(c).size / np.maximum(gap, self._rho) ** k
            for gap, (_, k, c) in zip(gaps, self._residues, strict=True)
        )
        advance = elementary.delay(models.coefficient(self._advance * Fraction(-1)), wider, 1)
        residue = times_two_to(advance.exponent - f.exponent, advance.size * sum(sizes))
        return f._replace(
            coefs=f.coefs * (cells.radii / wider.radii) ** powers, error=up(f.error + 1.001 * moved + residue, MANY)
        )
