"""The filter with given poles that meets the conditions.

With the nodes ``x_i`` and ``v(s) = prod(s - x_i)``, the numerator ``N`` of lower degree than ``v`` with
``N(x_i) = t(x_i) p(x_i)`` is, by Lagrange's formula,

    N(s) / v(s) = sum_i r_i / (s - x_i),    r_i = t(x_i) p(x_i) / v'(x_i).

At a repeated node the sum holds the whole principal part of ``t p / v``, which is Hermite's formula. For ``t = 1``,
``N`` is the remainder of ``p`` divided by ``v``: the paper's filter, without its ill-conditioned linear system. The
zeros come from this sum, never from the coefficients of ``N``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.realisation import Roots, StateSpace, finite_zeros, with_conjugates
from imc.common.series import relative_series, series_product
from imc.synthesis.conditions import Conditions

WORST_ERROR = 1e-9
_MOST_STEPS = 80
_FAR = 1e15
_EPSILON = np.finfo(float).eps


def principal_parts(conditions: Conditions, poles: Roots, lift: Callable[[Any], Any] = np.asarray) -> NDArray[Any]:
    """The weights ``r`` of ``sum(r / (s - repeated)^powers)``, in the numbers that ``lift`` makes of doubles."""
    repeated = conditions.repeated[np.argsort(np.abs(conditions.repeated))]
    x, size = lift(conditions.nodes)[:, None], len(repeated)
    is_own = conditions.nodes[:, None] == repeated
    gaps = np.where(is_own, 1, x - lift(repeated))
    # Each node is divided by the pole of the same rank in size, which keeps the running product within range.
    factors = x - lift(poles[np.argsort(np.abs(poles))])
    values = (factors[:, :size] / gaps).prod(axis=1) * factors[:, size:].prod(axis=1)
    series = conditions.series
    if (terms := series.shape[1]) > 1:
        series = series_product(series, relative_series(1 / factors, np.where(is_own, 0, 1 / gaps), terms))
    rows = np.repeat(np.arange(len(x)), conditions.counts)
    return values[rows] * series[rows, conditions.counts[rows] - conditions.powers]


def interpolating_zeros(conditions: Conditions, poles: Roots) -> Roots:
    """The filter's zeros, in exact conjugate pairs.

    There is one fewer than conditions, or fewer still if the leading coefficient happens to vanish. Doubles are tried
    first. Zeros that are ill-conditioned are computed again in higher precision, after which rounding is harmless.
    """
    scale = conditions.scale
    conditions, poles = conditions.scaled(), poles / scale
    best, least = poles[:0], np.inf
    with np.errstate(all="ignore"):
        if np.isfinite(weights := principal_parts(conditions, poles)).all():
            zeros = _pencil_zeros(conditions, weights)
            for digits in (0, 40, 120):
                zeros = _polished(zeros, conditions, poles, digits)
                paired = _paired(zeros)
                if (error := conditions.error(conditions.filter(paired, poles))) < least:
                    best, least = paired, error
                if error <= _rounding_error(paired, conditions.nodes):
                    break
    if not least <= WORST_ERROR:
        raise qp.InputError(
            "double precision cannot hold a filter with these poles and frequencies: "
            "move the poles nearer to the targeted frequencies, or lower the relative degree"
        )
    return with_conjugates(best * scale)


def _rounding_error(zeros: Roots, nodes: Roots) -> float:
    """About what rounding perfect zeros to doubles would do to ``F`` at the nodes; more digits cannot beat it."""
    return float(16 * _EPSILON * (1 + (1 + np.abs(zeros / (nodes[:, None] - zeros))).sum(axis=1).max()))


def _pencil_zeros(conditions: Conditions, weights: Roots) -> Roots:
    """First estimates: the zeros of the sum as a state-space system."""
    A, B, C = conditions.modal_form(weights)
    zeros = finite_zeros(StateSpace(A, B, C, np.zeros((1, 1))), _FAR)
    zeros = zeros[np.argsort(np.abs(zeros))][: len(weights) - 1]
    # Infinite estimates start from distinct far points, from which polishing brings them in if they belong nearer.
    return np.append(zeros, _FAR * np.exp(1j * np.arange(len(zeros), len(weights) - 1)))


def _polished(zeros: Roots, conditions: Conditions, poles: Roots, digits: int) -> Roots:
    """Aberth's iteration on ``N``. Its values are summed in ``digits`` decimal digits, or in doubles for 0."""
    lift = np.asarray
    if digits:
        import mpmath

        context = mpmath.mp.clone()
        context.dps = digits
        lift = np.frompyfunc(context.mpc, 1, 1)
        # Off the axis of symmetry, a pair can split into two real zeros, and two real ones can join.
        zeros = zeros * (1 + 1e-9 * np.exp(1j * np.arange(1, len(zeros) + 1)))
    nodes, powers = conditions.repeated, conditions.powers
    x, weights, higher = lift(nodes), principal_parts(conditions, poles, lift), np.flatnonzero(powers > 1)

    zeros, active = zeros.copy(), np.arange(len(zeros))
    for _ in range(_MOST_STEPS if digits else 8):
        active = active[~np.isin(zeros[active], nodes)]
        if not len(active):
            break
        inverse = 1 / (lift(zeros[active])[:, None] - x)
        terms = inverse * weights
        terms[:, higher] *= inverse[:, higher] ** (powers[higher] - 1)
        total = terms.sum(axis=1)
        terms[:, higher] *= powers[higher]
        value, slope = total.astype(complex), (total * inverse.sum(axis=1) - (terms * inverse).sum(axis=1))
        others = zeros[active, None] - zeros
        others[np.arange(len(active)), active] = np.inf
        step = value / (slope.astype(complex) - value * (1 / others).sum(axis=1))
        step[~np.isfinite(step)] = 0
        zeros[active] -= step
        size = np.abs(zeros[active])
        active = active[(np.abs(step) > 4 * _EPSILON * size) & (size < 1e17)]
    return zeros


def _paired(zeros: Roots) -> Roots:
    """``zeros`` made symmetric: one that is its own nearest mirror image is real. Those at infinity are dropped."""
    zeros = zeros[np.abs(zeros) < _FAR]
    if not len(zeros):
        return zeros
    distance = np.abs(zeros[:, None] - zeros.conj())
    real = distance.diagonal() <= distance.min(axis=1)
    return with_conjugates(np.where(real, zeros.real, zeros))
