"""`MatrixSum`: a matrix function as a few constant matrices, each times a scalar function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.parametric.coefficients import CoefficientModels
from qpspec.kernel import elementary, taylor
from qpspec.kernel.matrices.near_identity import Weights
from qpspec.kernel.taylor import Cells, Drift, Floats, Taylor
from qpspec.models.exact import exact_complex, to_number
from qpspec.models.families.coefficients import ONE, Coefficient, Point, lifted
from qpspec.models.state_space.descriptor import Constraints, leading_terms
from qpspec.models.state_space.pencil import Pencil
from qpspec.models.state_space.scaling import equilibration


@dataclass(frozen=True, eq=False)
class MatrixSum:
    """``sum s**power weights[k] exp(-delays[k] s) values[power, k]``; the doubles are the nearest to ``exact()``.

    The first ``states`` rows and columns are the square part that is inverted. ``names`` are the parameters, and
    ``near`` is a typical point of theirs.
    """

    values: NDArray[Any]
    exact: Callable[[], NDArray[Any]]
    delays: Sequence[Coefficient]
    weights: Sequence[Coefficient]
    states: int
    names: Sequence[str] = ()
    near: Point | None = None

    @classmethod
    def of(cls, pencil: Pencil, states: int | None = None) -> MatrixSum:
        delays = [lifted(delay) for delay in pencil.delays]
        return cls(
            pencil.values, lambda: pencil.exact, delays, [ONE] * len(delays), pencil.size if states is None else states
        )

    def with_entries(self, change: Callable[[NDArray[Any]], NDArray[Any]], is_exact: bool = True) -> MatrixSum:
        """After a ``change`` of the array. Unless that ``is_exact`` in doubles, it is made on the exact entries."""
        values = change(self.values) if is_exact else change(self.exact()).astype(self.values.dtype)
        return replace(self, values=values, exact=lambda: change(self.exact()))

    def leading_form(self, constraints: Constraints) -> MatrixSum:
        """With its algebraic rows, and the rows below the states', multiplied by s."""
        rows: Constraints = constraints | {row: {} for row in range(self.states, self.values.shape[2])}
        return self.with_entries(lambda entries: np.array(leading_terms(entries, rows)[::-1]), not any(rows.values()))

    @cached_property
    def places(self) -> tuple[NDArray[np.intp], ...]:
        """(powers, k) of the terms, which are the matrices that are not zero."""
        filled = np.asarray(self.values.any(axis=(2, 3)))
        filled[0, 0] |= not filled.any()
        return np.nonzero(filled)

    @cached_property
    def times(self) -> Floats:
        """The delays, at the typical point."""
        return np.array([float(delay.at(self.near or Point({}))) for delay in self.delays])

    @cached_property
    def _scale(self) -> Floats:
        """A power of two for each entry, from those of the states' rows and columns: exact, and norms waste less."""
        n, order = self.states, np.argsort(self.times)
        rows, columns = map(np.ones, self.values.shape[2:])
        if n:
            sizes = np.array([to_number(weight.at(self.near or Point({}))) for weight in self.weights])
            typical = self.values[..., :n, :n] * sizes[:, None, None]
            rows[:n], columns[:n] = equilibration(typical[:, order], self.times[order])
        scale, moduli = np.outer(rows, columns), np.abs(self.values[self.values != 0])
        is_safe = 1e-80 < scale.min() <= scale.max() < 1e80 and moduli.min(initial=1) > 1e-200
        return scale if is_safe else np.ones_like(scale)

    @cached_property
    def terms(self) -> NDArray[Any]:
        """Scaled, which keeps a Schur complement, and changes a determinant by a constant."""
        return np.asarray(self.values[self.places] * self._scale)

    @cached_property
    def tails(self) -> NDArray[Any]:
        """The exact entries less the doubles, scaled like the `terms`."""
        values, exact = self.values[self.places], self.exact()[self.places]
        tails, filled = np.zeros_like(values), values != 0
        doubles = (exact_complex(Fraction(value.real), Fraction(value.imag)) for value in values[filled].tolist())
        tails[filled] = [to_number(whole - double) for whole, double in zip(exact[filled], doubles, strict=True)]
        return np.asarray(tails * self._scale)

    def coefficient_models(self, cells: Cells) -> CoefficientModels:
        if cells.values is None or cells.spreads is None:
            return CoefficientModels({}, len(cells.radii))
        return CoefficientModels.on_boxes(self.names, cells.values, cells.spreads)

    def on_cells(self, cells: Cells, order: int) -> Weights:
        """The scalar function of each term."""
        models, waves = self.coefficient_models(cells), {}
        for delay in {self.delays[k] for k in self.places[1].tolist()} - {lifted(0)}:
            tau = with_drift(models.coefficient(delay), cells)
            waves[delay] = elementary.plain(elementary.delay(tau, cells, order))
        return self.products(models, [None, with_drift(taylor.variable(cells, order), cells)], waves, order)

    def products(
        self,
        models: CoefficientModels,
        by_power: Sequence[Taylor | None],
        waves: Mapping[Coefficient, Taylor],
        order: int,
    ) -> Weights:
        """From the models of each power's factor and of each delay's; those that are left out are 1."""
        products = []
        for power, k in zip(*(own.tolist() for own in self.places), strict=True):
            weight = None if self.weights[k] == ONE else models.coefficient(self.weights[k])
            factors = [f for f in (by_power[power], waves.get(self.delays[k]), weight) if f is not None]
            product = factors.pop() if factors else models.monomial(())
            for f in factors:
                product = taylor.multiply(product, f)
            products.append(product)
        return Weights.of(products, order)


def with_drift(f: Taylor, cells: Cells) -> Taylor:
    """On cells with parameters, truncation is kept apart from rounding even by a model that depends on none."""
    return f if f.drift or cells.values is None else f._replace(drift=Drift.zero(*cells.values.shape))
