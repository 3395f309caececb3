"""The modes of a state-space system: its determinant, exact where that is affordable.

The operators have the system's own delays as their variables.

The expanded determinant has sums of those delays. They cannot be perturbed one by one, so its strong abscissa would
be too pessimistic, and so would a tail bound taken from its coefficients.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from qpspec.functions.modes import Modes, product_modes
from qpspec.functions.neutral.operator import DifferenceOperator
from qpspec.functions.quasipolynomial.factor import FactorFunction, solvable_factors
from qpspec.functions.ratio import Ratio
from qpspec.kernel.protocol import Function
from qpspec.models import expansions
from qpspec.models.factors import ONE, Product
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.descriptor import Constraints, index_one_constraints
from qpspec.models.state_space.matrix_terms import MAX_STATES
from qpspec.models.state_space.pencil import QUICK_BLOCK, PartOfPencil, Pencil


def system_modes(system: DelaySystem) -> Modes:
    return _exact_modes(system._pencil, system._constraints, system) or pencil_modes(system._pencil, system)


def _exact_modes(pencil: Pencil, constraints: Constraints | None, model: Any) -> Modes | None:
    """None if the determinant is too costly. Without ``constraints``, each factor keeps its own operators."""
    if (product := pencil.quick_determinant()) is None:
        return None
    if constraints is None:
        return replace(product_modes(product), model=model)
    groups = dict[int, list[DifferenceOperator]]()
    if constraints or pencil.values[1, 1:].any():
        from qpspec.functions.matrices.leading_form import block_operators

        owner = {j: i for i, (_, columns) in enumerate(pencil.blocks or ()) for j in columns.tolist()}
        for column, operator in block_operators(pencil, constraints):
            groups.setdefault(owner[column], []).append(operator)
    if not all(operator.is_expanded for group in groups.values() for operator in group):
        return None
    if not groups:
        return replace(product_modes(product), model=model, operators=())
    by_rows = {_nominal_product(group).unit_rows: group for group in groups.values()}
    factors: dict[Function, int] = {}
    for factor, power in solvable_factors(product).items():
        top = tuple((delay, coefs[-1:]) for delay, coefs in factor.rows if len(coefs) > factor.degree)
        group = by_rows.get(expansions.normalised(top)[2])
        factors[FactorFunction(factor, group and [own for own in group if own.nominal])] = power
    return Modes(factors, model, [operator for group in groups.values() for operator in group])


def pencil_modes(pencil: Pencil, model: Any, is_system: bool = True) -> Modes:
    """Block by block: the small diagonal blocks are expanded, and each other one is a function of its own."""
    from qpspec.functions.matrices.large import large_function

    def exact(blocks: Sequence[tuple[Any, Any]]) -> Modes | None:
        part = PartOfPencil(pencil, *map(np.concatenate, zip(*blocks, strict=True)))
        return _exact_modes(part, index_one_constraints(part) if is_system else None, model)

    def large(part: Pencil) -> Modes:
        function = large_function(part)
        return Modes({function: 1}, model, function.operators if is_system else ())

    if pencil.size > MAX_STATES or len(pencil.blocks or ()) < 2:
        return large(pencil)
    small = [block for block in pencil.blocks or () if len(block[0]) <= QUICK_BLOCK // 2]
    together = exact(small) if small else None
    parts = [together] if together else []
    for block in pencil.blocks or ():
        if len(block[0]) > QUICK_BLOCK // 2 or not together:
            parts.append(exact([block]) or large(PartOfPencil(pencil, *block)))
    factors = sum((Counter(part.factors) for part in parts), Counter())
    return Modes(factors, model, [operator for part in parts for operator in part.operators])


def exact_channel(system: DelaySystem, output: int, input: int) -> Ratio | None:
    """The transfer function from one input to one output, with every mode; None if the system is too large."""
    from qpspec.functions.ratios.quasi_ratio import QuasiRatio

    den = system._pencil.quick_determinant()
    num = den and system._channel(output, input).quick_determinant(border=1)
    return QuasiRatio(num, den) if num and den else None


def _nominal_product(operators: list[DifferenceOperator]) -> Product:
    return math.prod((Product(Fraction(1), factors={own.nominal: 1}) for own in operators if own.nominal), start=ONE)
