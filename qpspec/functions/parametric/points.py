"""A factor's expansion in doubles at many points of the parameter space, for the compiled loops."""

from collections.abc import Mapping

import numpy as np

from qpspec.functions.parametric.coefficients import CoefficientModels
from qpspec.kernel.compiled import Members, most_degree
from qpspec.kernel.rounding import up
from qpspec.kernel.taylor import Floats
from qpspec.models.families.coefficients import Coefficient
from qpspec.models.families.sums import Sum

_MOST_DEGREE = 12  # beyond it an expansion in doubles seldom pins the roots down
_MOST_ENTRIES = 200


def at_points(factor: Sum, points: Mapping[str, Floats]) -> Members | None:
    """At any numbers within an ulp of ``points``, where the factor is defined; None unless it is the loops' case.

    Delays count from that of the highest power of s.
    """
    if (
        not (factor.is_expanded and factor.is_real)
        or factor.is_neutral
        or factor.degree > min(_MOST_DEGREE, most_degree())
    ):
        return None
    ((first, _),) = factor.top
    rows = {delay: j for j, delay in enumerate(dict.fromkeys([first, *(delay for delay, _ in factor.table)]))}
    if len(rows) * (factor.degree + 1) > _MOST_ENTRIES:
        return None
    values = np.array(list(points.values()))
    models = CoefficientModels.on_boxes(list(points), values, np.maximum(np.spacing(np.abs(values)), 1e-100))

    def with_error(coefficient: Coefficient) -> tuple[Floats, Floats]:
        f = models.coefficient(coefficient)
        error = f.error + np.abs(f.coefs[0].imag)
        return f.coefs[0].real, up(error + f.drift.spread if f.drift else error, 16)

    delays = np.zeros((2, len(rows), values.shape[1]))
    coefs = np.zeros((2, len(rows), factor.degree + 1, values.shape[1]))
    for delay, j in list(rows.items())[1:]:
        delays[:, j] = with_error(delay - first)
    for (delay, power), coefficient in factor.table.items():
        coefs[:, rows[delay], power] = with_error(coefficient)
    return Members(delays[0], delays[1], coefs[0], coefs[1])
