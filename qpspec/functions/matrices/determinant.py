"""The modes of a state-space system: its exact determinant, with the system's own delays as the operators' variables.

The expanded determinant has sums of those delays. They cannot be perturbed one by one, so its strong abscissa would
be too pessimistic, and so would a tail bound taken from its coefficients.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qpspec._support.errors import LimitError
from qpspec.functions.modes import Modes, product_modes
from qpspec.functions.neutral.operator import DifferenceOperator
from qpspec.functions.quasipolynomial.factor import FactorFunction, solvable_factors
from qpspec.functions.ratio import Ratio
from qpspec.kernel.protocol import Function
from qpspec.models import expansions
from qpspec.models.factors import ONE, Product
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.descriptor import leading_terms
from qpspec.models.state_space.determinant import diagonal_blocks, multivariate_determinant
from qpspec.models.state_space.pencil import QUICK_BLOCK, QUICK_WORK


def system_modes(system: DelaySystem) -> Modes:
    pencil = system._pencil
    product = pencil.quick_determinant()
    groups = None if product is None else _operators_by_block(system)
    if product is None or groups is None:
        return Modes({}, system, (), pencil)
    if not groups:
        return replace(product_modes(product), model=system, operators=())
    by_rows = {_nominal_product(group).unit_rows: group for group in groups}
    factors: dict[Function, int] = {}
    for factor, power in solvable_factors(product).items():
        top = tuple((delay, coefs[-1:]) for delay, coefs in factor.rows if len(coefs) > factor.degree)
        group = by_rows.get(expansions.normalised(top)[2])
        factors[FactorFunction(factor, group and [own for own in group if own.nominal])] = power
    return Modes(factors, system, [operator for group in groups for operator in group])


def exact_channel(system: DelaySystem, output: int, input: int) -> Ratio | None:
    """The transfer function from one input to one output, with every mode; None if the system is too large."""
    from qpspec.functions.ratios.quasi_ratio import QuasiRatio

    den = system._pencil.quick_determinant()
    num = den and system._channel(output, input).quick_determinant(border=1)
    return QuasiRatio(num, den) if num and den else None


def _nominal_product(operators: list[DifferenceOperator]) -> Product:
    return math.prod((Product(Fraction(1), factors={own.nominal: 1}) for own in operators if own.nominal), start=ONE)


def _operators_by_block(system: DelaySystem) -> list[list[DifferenceOperator]] | None:
    """For each diagonal block of the pencil, the determinants of those of its leading matrix; None if too costly."""
    if not (system._constraints or system.H.any()):
        return []
    pencil, groups = system._pencil, dict[int, list[DifferenceOperator]]()
    leading = leading_terms(pencil.exact, system._constraints)[0]
    owner = {j: i for i, (_, columns) in enumerate(pencil.blocks or ()) for j in columns.tolist()}
    for rows, columns in diagonal_blocks(np.asarray(leading.astype(bool).any(axis=0))) or ():
        if len(rows) > QUICK_BLOCK:
            return None
        block = leading[:, rows[:, None], columns]
        if used := [k for k in range(1, len(block)) if block[k].any()]:
            try:
                terms = multivariate_determinant(block[[0, *used]], QUICK_WORK)
            except LimitError:
                return None
            if operator := DifferenceOperator.in_variables(terms, [pencil.delays[k] for k in used]):
                groups.setdefault(owner[columns[0]], []).append(operator)
    return list(groups.values())
