"""A ratio whose gain tends to a limit that depends on the parameters, written in ``1/s`` at high frequency.

There its numerator and denominator vary with the parameters almost alike, while their remainders do not cancel. Over
the term that rules the denominator, both hardly vary but as the limit does.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qpspec.functions.parametric.coefficients import CoefficientModels
from qpspec.functions.parametric.function import OnCells, SideFunction
from qpspec.kernel import elementary, taylor
from qpspec.kernel.protocol import Function
from qpspec.kernel.taylor import Cells, Mask, Taylor
from qpspec.models.factors import Product
from qpspec.models.families.coefficients import Coefficient, Point
from qpspec.models.families.sums import Table, is_short, leading_monomial, table_of, terms_of, top_of

_MOST_DEGREE = 12


def sides_of(num: Product, den: Product, names: Sequence[str], center: Point) -> tuple[Function, Function]:
    """Functions whose moduli on the imaginary axis have the ratio of those of ``num`` and ``den``."""
    near = SideFunction(num, names, center), SideFunction(den, names, center)
    if len(names) < 2 or not (0 < num.degree == den.degree <= _MOST_DEGREE and is_short(num) and is_short(den)):
        return near
    scale = leading_monomial(top_of(den))
    if not any((c * scale.inverse()).atoms for c in top_of(num).values()):
        return near
    top, bottom = (table_of(terms_of(side)) for side in (num, den))
    field = _FarField(names, scale, den.degree, bottom)
    return _Side(near[0], top, field), _Side(near[1], bottom, field)


class _FarField:
    """The cells on which both sides are divided by ``scale * s**degree``."""

    def __init__(self, names: Sequence[str], scale: Coefficient, degree: int, den: Table) -> None:
        self.names, self.scale, self.degree = names, scale, degree
        self._den = [(power, c) for (_, power), c in den.items()]

    def covers(self, cells: Cells) -> Mask:
        """Where the highest power outweighs each other one. It depends on nothing else, so both sides agree."""
        assert cells.values is not None and cells.spreads is not None
        models, size = CoefficientModels.on_boxes(self.names, cells.values, cells.spreads), np.abs(cells.centers)
        scale = models.coefficient(self.scale)
        terms = np.zeros((2, len(size)))
        for power, c in self._den:
            row = terms[int(power == self.degree)]
            np.maximum(row, np.abs(models.coefficient(c).coefs[0]) * size ** (power - self.degree), out=row)
        is_steady = (scale.reach < 0.5 * np.abs(scale.coefs[0])) & (cells.radii < 0.4 * size)
        return np.asarray((terms[0] < terms[1]) & is_steady & ~np.asarray(cells.precise))


class _Reciprocal(Function):
    def __init__(self, power: int) -> None:
        self._power = power

    def enclose(self, cells: Cells, order: int) -> Taylor:
        if not self._power:
            return taylor.constant(1, len(cells.radii), order)
        return taylor.power(taylor.normalised(elementary.inverse(taylor.variable(cells, order), order)), self._power)


class _Side(Function):
    def __init__(self, near: Function, table: Table, field: _FarField) -> None:
        self._near, self._field, self.is_real = near, field, near.is_real
        first, _ = max(table, key=lambda key: key[1])
        powers = {power: _Reciprocal(field.degree - power) for _, power in table}
        self._rows: dict[Coefficient, list[tuple[Coefficient, Function]]] = {}
        for (delay, power), c in table.items():
            self._rows.setdefault(delay - first, []).append((c * field.scale.inverse(), powers[power]))

    def enclose(self, cells: Cells, order: int) -> Taylor:
        is_far = self._field.covers(cells)
        parts = [(~is_far, self._near.enclose), (is_far, self._far)]
        models = [(own, enclose(cells.select(own), order)) for own, enclose in parts if own.any()]
        return models[0][1] if len(models) == 1 else taylor.gathered(models, len(is_far))

    def _far(self, cells: Cells, order: int) -> Taylor:
        return taylor.add(list(OnCells(self._field.names, cells, order).rows(self._rows)))
