"""The exact difference operator of a small state-space system, with the system's own delays as its variables.

The expanded determinant has sums of those delays. They cannot be perturbed one by one, so its strong abscissa would
be too pessimistic, and so would the bound that the scalar engine takes from its coefficients.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import LimitError
from qpspec.functions.neutral.operator import Bounds, DifferenceOperator
from qpspec.functions.neutral.polydisc import Polydisc
from qpspec.models import expansions
from qpspec.models.exact import reciprocal
from qpspec.models.factors import ONE, Factor, Product, from_rows
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.descriptor import leading_terms
from qpspec.models.state_space.determinant import diagonal_blocks, multivariate_determinant
from qpspec.models.state_space.pencil import QUICK_BLOCK, QUICK_WORK
from qpspec.search.matrices.spectral_radius import MatrixDifference


class Block:
    """A diagonal block ``sum_k N[k] z_k`` of the operator, for exact N with an invertible ``N[0]``."""

    def __init__(self, N: NDArray[Any], delays: list[Fraction]) -> None:
        used = [k for k in range(1, len(N)) if N[k].any()]
        self._N = N[[0, *used]]
        expansion = multivariate_determinant(self._N, QUICK_WORK)
        self.terms = {a: c * reciprocal(expansion[(0,) * len(used)]) for a, c in expansion.items()}
        self.delays = np.array([float(delays[k]) for k in used])
        sums = [sum((n * delays[k] for n, k in zip(a, used, strict=True)), Fraction(0)) for a in self.terms]
        self.nominal = from_rows(zip(sums, ([c] for c in self.terms.values()), strict=True))
        self.polydisc = Polydisc(self.terms, self.delays)

    @cached_property
    def operator(self) -> DifferenceOperator | None:
        """The determinant at the nominal delays, for the scalar engine; None if it is constant."""
        factor = next(iter(self.nominal.factors), None)
        if factor is None:
            return None
        if self.has_one_delay or self._has_free_phases:
            return DifferenceOperator(factor)
        return _SharpenedOperator(factor, self)

    @property
    def has_one_delay(self) -> bool:
        return len({k for powers in self.terms for k, power in enumerate(powers) if power}) < 2

    @property
    def _has_free_phases(self) -> bool:
        """Whether each term has a variable, and a delay, of its own: then the scalar theory applies as it stands."""
        present = np.array([a for a in self.terms if any(a)]) > 0
        return len(self.nominal.unit_rows) == len(self.terms) and bool(present[:, present.sum(0) == 1].any(1).all())

    def may_be_fragile(self, x: float) -> bool:
        """False proves that small changes of the delays bring no chain right of ``x`` unless one is there already."""
        return not self.has_one_delay and (self._has_free_phases or not self.polydisc.floor(x) > 0)

    @cached_property
    def strong_abscissa(self) -> Bounds:
        """Proved bounds, as close around the floating-point estimate as the proofs on the polydisc allow."""
        if self.has_one_delay:
            return self.operator.abscissa if self.operator else Bounds(-math.inf, -math.inf, -math.inf)
        if self.operator and self._has_free_phases:
            return self.operator.strong_abscissa
        N = self._N.astype(complex)
        G = np.linalg.solve(N[:1], N[1:])
        estimate = MatrixDifference(G, self.delays)
        x, angles = estimate.abscissa, np.zeros(len(G))
        if not math.isfinite(x):
            return Bounds(-math.inf, x, math.inf)
        angles[estimate.used] = estimate.worst_phases
        unit = abs(x) + 1 / self.delays[-1]
        lower = x - unit * _least_width(lambda width: self.polydisc.has_zero(x - unit * width, angles))
        upper = x + unit * _least_width(lambda width: self.polydisc.floor(x + unit * width) > 0)
        return Bounds(lower, x, upper)


def _least_width(holds: Callable[[float], bool]) -> float:
    return next((width for width in (2e-11, 4e-10, 1e-7, 1e-5, 1e-3, 0.03, 0.3, 3) if holds(width)), math.inf)


class _SharpenedOperator(DifferenceOperator):
    """What holds for all phases holds for the nominal ones, also where the delays have no common period."""

    def __init__(self, factor: Factor, block: Block) -> None:
        super().__init__(factor)
        self._block = block
        self._floors: dict[float, float] = {}

    @cached_property
    def strong_abscissa(self) -> Bounds:
        """The scalar engine uses this only to bound the nominal abscissa from above, so the lesser one serves."""
        return min(DifferenceOperator(self.factor).strong_abscissa, self._block.strong_abscissa, key=lambda b: b.upper)

    def floor(self, x: float) -> float:
        if x not in self._floors:
            floor = self._block.polydisc.floor(x)
            self._floors[x] = floor if floor > 0 else super().floor(x)
        return self._floors[x]


class ExactSystem(NamedTuple):
    """The determinant, whose factors carry the operators of ``blocks``."""

    determinant: Product
    blocks: list[Block]


def exact_system(system: DelaySystem) -> ExactSystem | None:
    """None for a system that is too large."""
    pencil = system._pencil
    product = pencil.quick_determinant()
    if product is None:
        return None
    if not (system._constraints or system.H.any()):
        return ExactSystem(product, [])
    N = leading_terms(pencil.exact, system._constraints)[0]
    blocks, groups = [], dict[int, list[Block]]()
    owner = {j: i for i, (_, columns) in enumerate(pencil.blocks or ()) for j in columns.tolist()}
    for rows, columns in diagonal_blocks(np.asarray(N.astype(bool).any(axis=0))) or ():
        if len(rows) > QUICK_BLOCK:
            return None
        if (part := N[:, rows[:, None], columns])[1:].any():
            try:
                blocks.append(Block(part, pencil.delays))
            except LimitError:
                return None
            groups.setdefault(owner[columns[0]], []).append(blocks[-1])
    operators = {math.prod((b.nominal for b in group), start=ONE).unit_rows: group for group in groups.values()}
    factors = {}
    for factor, power in product.factors.items():
        # A copy, so that the model that `characteristic` returns keeps the meaning of a plain quasi-polynomial.
        factors[copy := Factor(factor.rows)] = power
        top = tuple((delay, coefs[-1:]) for delay, coefs in factor.rows if len(coefs) > factor.degree)
        if group := operators.get(expansions.normalised(top)[2]):
            copy.cache["difference"] = [block.operator for block in group if block.operator]
    return ExactSystem(Product(product.gain, product.delay, factors), blocks)
