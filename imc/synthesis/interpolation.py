"""The filter with given poles that is 1 at the origin and takes given values at the targeted frequencies.

With nodes ``x_i = 0, ±j omega_i`` and ``v(s) = prod(s - x_i)``, the numerator ``N`` of degree 2k with
``N(x_i) = t_i p(x_i)`` is, by Lagrange's formula,

    N(s) / v(s) = sum_i r_i / (s - x_i),    r_i = t_i p(x_i) / v'(x_i).

For ``t_i = 1`` this is the remainder of ``p`` divided by ``v``: the paper's filter, without its ill-conditioned linear
system. The zeros come from this sum, never from the coefficients of ``N``.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.realisation import Roots, Zpk, ratio_of_products, with_conjugates

WORST_ERROR = 1e-9
_MOST_STEPS = 80
_EPSILON = np.finfo(float).eps


def unit_gain_filter(zeros: Roots, poles: Roots) -> Zpk:
    """The filter with these roots and ``F(0) = 1``."""
    return Zpk(zeros, poles, float(1 / ratio_of_products(zeros, poles, 0).real))


def lagrange_weights(frequencies: NDArray[np.float64], poles: Roots, targets: Roots) -> tuple[Roots, Roots]:
    """The nodes ``x_i``, in the order ``0, j omega, -j omega``, and the weights ``r_i``."""
    nodes = np.concatenate([[0], 1j * frequencies, -1j * frequencies])
    gaps = nodes[:, None] - nodes
    np.fill_diagonal(gaps, 1)
    logs = np.log(nodes[:, None] - poles).sum(axis=1) - np.log(gaps).sum(axis=1)
    return nodes, _values(targets) * np.exp(logs)


def _values(targets: Roots) -> Roots:
    return np.concatenate([[1], targets, np.conj(targets)])


def interpolation_error(filter_: Zpk, frequencies: NDArray[np.float64], targets: Roots) -> float:
    """The largest ``|F(j omega_i) / t_i - 1|``."""
    return float(np.abs(filter_(1j * frequencies) / targets - 1).max())


def interpolating_zeros(frequencies: NDArray[np.float64], poles: Roots, targets: Roots) -> Roots:
    """The zeros of the filter with ``F(0) = 1`` and ``F(j frequencies[i]) = targets[i]``, in exact conjugate pairs.

    There are 2k of them, or fewer if the leading coefficient happens to vanish. Doubles are tried first. Zeros that
    are ill-conditioned are computed again in higher precision, after which rounding them is harmless.
    """
    scale = 2.0 ** np.round(np.log2(frequencies.max()))  # a power of two, so scaling rounds nothing
    frequencies, poles = frequencies / scale, poles / scale
    best, least = poles[:0], np.inf
    with np.errstate(all="ignore"):
        nodes, weights = lagrange_weights(frequencies, poles, targets)
        if np.isfinite(weights).all():
            zeros = _pencil_zeros(nodes, weights)
            for digits in (0, 40, 120):
                zeros = _polished(zeros, nodes, poles, _values(targets), digits)
                paired = _paired(zeros)
                error = interpolation_error(unit_gain_filter(paired, poles), frequencies, targets)
                if error < least:
                    best, least = paired, error
                if error <= _rounding_error(paired, frequencies):
                    break
    if not least <= WORST_ERROR:
        raise qp.InputError(
            "double precision cannot hold a filter with these poles and frequencies: "
            "move the poles nearer to the targeted frequencies, or lower the relative degree"
        )
    return with_conjugates(best * scale)


def _rounding_error(zeros: Roots, frequencies: NDArray[np.float64]) -> float:
    """About what rounding perfect zeros to doubles would do to ``F(j omega_i)``; more digits cannot beat it."""
    return float(16 * _EPSILON * (1 + (1 + np.abs(zeros / (1j * frequencies[:, None] - zeros))).sum(axis=1).max()))


def _pencil_zeros(nodes: Roots, weights: Roots) -> Roots:
    """First estimates: the finite eigenvalues of the arrowhead pencil of ``sum r_i / (s - x_i)``."""
    from scipy.linalg import eigvals

    count, pairs = len(nodes), len(nodes) // 2
    weights = weights / np.abs(weights).max()
    root = np.sqrt(np.abs(weights))
    row = np.where(root > 0, weights / root, 0)
    # The real form has a rotation block for each pair of nodes.
    upper, lower = np.arange(1, pairs + 1), np.arange(pairs + 1, count)
    pencil = np.zeros((count + 1, count + 1))
    pencil[upper, lower], pencil[lower, upper] = -nodes[upper].imag, nodes[upper].imag
    pencil[: pairs + 1, count] = root[: pairs + 1]
    pencil[count, :count] = np.concatenate([row[:1].real, 2 * row[upper].real, -2 * row[upper].imag])
    alpha, beta = eigvals(pencil, np.diag([1.0] * count + [0.0]), homogeneous_eigvals=True)
    sizes = np.nan_to_num(np.abs(alpha / beta), nan=np.inf, posinf=np.inf)
    finite = np.argsort(sizes)[: count - 1]
    # Infinite estimates start from distinct far points, from which polishing brings them in if they belong nearer.
    return np.where(sizes[finite] < 1e15, alpha[finite] / beta[finite], 1e15 * np.exp(1j * finite))


def _polished(zeros: Roots, nodes: Roots, poles: Roots, values: Roots, digits: int) -> Roots:
    """Aberth's iteration on ``N``. Its values are summed in ``digits`` decimal digits, or in doubles for 0."""
    x: NDArray[Any] = nodes
    p: NDArray[Any] = poles
    lift = np.asarray
    if digits:
        import mpmath

        context = mpmath.mp.clone()
        context.dps = digits
        lift = np.frompyfunc(context.mpc, 1, 1)
        x, p = lift(nodes), lift(poles)
        # Off the axis of symmetry, a pair can split into two real zeros, and two real ones can join.
        zeros = zeros * (1 + 1e-9 * np.exp(1j * np.arange(1, len(zeros) + 1)))
    gaps = x[:, None] - x
    np.fill_diagonal(gaps, 1)
    # Each node is divided by the pole of the same rank in size, which keeps the running product within range.
    by_size, ranked = np.argsort(np.abs(nodes)), p[np.argsort(np.abs(poles))]
    weights = values * ((x[:, None] - ranked[: len(x)]) / gaps[:, by_size]).prod(axis=1)
    weights = weights * (x[:, None] - ranked[len(x) :]).prod(axis=1)

    zeros, active = zeros.copy(), np.arange(len(zeros))
    for _ in range(_MOST_STEPS if digits else 8):
        active = active[~np.isin(zeros[active], nodes)]
        if not len(active):
            break
        inverse = 1 / (lift(zeros[active])[:, None] - x)
        terms = inverse * weights
        total = terms.sum(axis=1)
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
    zeros = zeros[np.abs(zeros) < 1e15]
    if not len(zeros):
        return zeros
    distance = np.abs(zeros[:, None] - zeros.conj())
    real = distance.diagonal() <= distance.min(axis=1)
    return with_conjugates(np.where(real, zeros.real, zeros))
