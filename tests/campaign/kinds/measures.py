"""The H2 norm, the distance to instability and the pseudospectral abscissa."""

import math

import numpy as np
from campaign.equations import rational
from campaign.generators import pick
from campaign.judges import sweeps
from campaign.judges.balls import Function, binary
from campaign.kinds.systems import characteristic_matrices, determinant
from flint import arb, arb_mat

import qpspec as qp


def small_system(d):
    """Two matrices and their delays, and whether the system is stable."""
    n, tau = d.integer(1, 3), d.number(0.1, 2, 2)
    A = d.rng.integers(-100, 101, (2, n, n))
    skew = np.triu(d.rng.integers(-300, 301, (n, n)), 1)
    A[0] += skew - skew.T - d.integer(50, 300) * np.eye(n, dtype=int)
    A, delays = (A.astype(object) * d.exact_scale / 100).astype(float), [0.0, float(tau / d.exact_scale)]
    h = determinant(np.eye(n, dtype=int).tolist(), A.tolist(), delays)
    return A, delays, lambda: Function(h).count_right_of(-binary(d.scale) / 2**50) == 0


def squared_h2(A, tau, B, C):
    """By the delay Lyapunov matrix: ``U(t)`` and ``U(t - tau)`` solve a linear boundary value problem."""
    n, exact = len(B), np.vectorize(rational, otypes=[object])
    (A0, A1), B, C, unit = exact(A), exact(B), exact(C), np.eye(n, dtype=int).astype(object)
    one, zero = np.eye(n * n, dtype=int).astype(object), np.zeros((n * n, n * n), dtype=int).astype(object)
    after, before = [np.kron(unit, M.T) for M in (A0, A1)], [np.kron(M.T, unit) for M in (A0, A1)]

    def balls(blocks):
        return arb_mat(np.block(blocks).tolist())

    flow = (balls([after, [-before[1], -before[0]]]) * arb(rational(tau))).exp()
    conditions = balls([[one, zero], [after[0], after[1]]]) + balls([[zero, -one], [before[1], before[0]]]) * flow
    U = conditions.solve(balls([[zero[:, :1]], [-(C.T @ C).reshape(-1, 1)]]))
    return sum(U[i, 0] * weight for i, weight in enumerate((B @ B.T).ravel()))


def h2_norm(d):
    A, delays, is_stable = small_system(d)
    B, C = (d.rng.integers(1, 21, (len(A[0]), d.integer(1, 2))) / pick(d, [10, -10]) for _ in range(2))
    given = {"A": A.tolist(), "delays": delays, "B": B.tolist(), "C": C.T.tolist()}
    system = qp.DelaySystem(**given)
    result = qp.h2_norm(system.transfer_function(0, 0) if B.shape[1] == C.shape[1] == 1 else system)

    def judge():
        assert (result.value < math.inf) == is_stable(), "the norm is finite exactly if the system is stable"
        if result.value < math.inf:
            norm = squared_h2(A, delays[1], B, C.T).sqrt()
            assert arb(result.lower) <= norm <= arb(result.upper), f"the norm is {norm.str(17)}"

    return f"h2_norm(DelaySystem(**{given}))", result.certified, judge


def _inverse_sizes(A, delays, weights, x):
    """Along ``Re s = x``, the inverse of the least perturbation that makes ``s`` a root."""
    weight = sum(w * math.exp(-tau * x) for w, tau in zip(weights, delays, strict=True))
    return lambda w: weight / np.linalg.norm(characteristic_matrices(A, delays, x + 1j * w), -2, (1, 2))


def distance_to_instability(d):
    (A, delays, is_stable), weights = small_system(d), pick(d, [[1, 1], [1, 0], [0, 1], [2.5, 0.3]])
    result = qp.distance_to_instability(qp.DelaySystem(A, delays), weights)

    def judge():
        assert (result.value > 0) == is_stable(), "the distance is positive exactly if the system is stable"
        if result.value > 0:
            inverse = _inverse_sizes(A, delays, weights, 0)
            found = 1 / sweeps.peak(inverse, np.append(0, sweeps.grid(d.scale, 300)))
            assert result.lower <= found * (1 + sweeps.SLACK), f"a perturbation of {found} is enough"
            needed = 1 / inverse(np.array([result.frequency]))[0]
            assert needed <= result.upper * (1 + sweeps.SLACK), f"its frequency needs {needed}"

    return f"distance_to_instability(DelaySystem({A.tolist()}, {delays}), {weights})", result.certified, judge


def pseudospectral_abscissa(d):
    (A, delays, _), weights = small_system(d), pick(d, [[1, 1], [1, 0], [0, 1], [2.5, 0.3]])
    eps = float(d.number(0.02, 0.5) * d.exact_scale)
    result = qp.pseudospectral_abscissa(qp.DelaySystem(A, delays), eps, weights)

    def judge():
        """Each part of the pseudospectrum holds a root, so one right of the upper line would cross it or show."""
        f, w = (
            Function(determinant(np.eye(len(A[0]), dtype=int).tolist(), A.tolist(), delays)),
            sweeps.grid(d.scale, 600),
        )
        assert f.count_right_of(binary(result.upper)) == 0, "a root lies right of the abscissa"
        upper, lower = (
            eps * sweeps.peak(_inverse_sizes(A, delays, weights, x), np.append(0, w))
            for x in (result.upper, result.lower)
        )
        assert upper <= 1 + sweeps.SLACK, "the pseudospectrum crosses the upper bound"
        assert lower >= 1 - sweeps.SLACK, "the pseudospectrum does not reach the lower bound"

    return f"pseudospectral_abscissa(DelaySystem({A.tolist()}, {delays}), {eps}, {weights})", result.certified, judge
