"""Trials on state-space systems. The judge expands the determinant itself, by cofactors in FLINT."""

import functools
import math
from fractions import Fraction

import numpy as np
from campaign.equations import Equation, delay, lifted, rational, s
from campaign.generators import pick
from campaign.judges import sweeps
from campaign.judges.balls import Function, binary
from campaign.kinds.scalars import judge_discs, judge_total

import qpspec as qp


def determinant(E, A, delays, H=(), neutral_delays=()):
    terms = [(E, s), *((M, s * delay(tau)) for M, tau in zip(H, neutral_delays, strict=True))]
    terms += [(M, delay(tau) * -1) for M, tau in zip(A, delays, strict=True)]
    entries = [[sum((f * M[i][j] for M, f in terms), lifted(0)) for j in range(len(E))] for i in range(len(E))]

    @functools.cache
    def minor(columns):
        row = entries[len(E) - len(columns)] if columns else []
        parts = (row[j] * minor(columns[:k] + columns[k + 1 :]) * (-1) ** k for k, j in enumerate(columns))
        return Equation("", sum(parts, lifted(int(not columns))).rows)

    return minor(tuple(range(len(E))))


def _matrix(d, n, size, density):
    return np.array([[d.number(-size, size) * (d.rng.random() < density) for _ in range(n)] for _ in range(n)])


def _disguise(d, n):
    """An invertible matrix that permutes, may mix, and may change units over many decades."""
    mixing = np.eye(n, dtype=int) + np.triu(d.rng.integers(-2, 3, (n, n)), 1) * d.integer(0, 1)
    units = [Fraction(10) ** power for power in (d.rng.integers(-12, 13, n) * d.integer(0, 1)).tolist()]
    return np.diag(units) @ mixing[d.rng.permutation(n)].astype(object)


def arguments(d):
    """Retarded, neutral or descriptor; sparse or with a repeated block; delays that coincide, vanish or add up."""
    n, density, base = d.integer(1, 4), pick(d, [0.4, 1]), d.number(0.2, 1, 2)
    times = [pick(d, [base, 2 * base, d.number(0.1, 2), Fraction(0)]) for _ in range(d.integer(0, 2))]
    times, lags = [Fraction(0), base, *times], [pick(d, [base, d.number(0.1, 2)]) for _ in range(pick(d, [0, 0, 1, 2]))]
    E = np.eye(n, dtype=int).astype(object)
    A = np.array([_matrix(d, n, 2 / n if k else 2, density) for k in range(len(times))])
    A[0] -= d.number(0, 4) * E
    H = np.array([_matrix(d, n, 0.2 / n, density) for _ in lags]).reshape(-1, n, n)
    if n > 1 and d.integer(0, 2) == 0:
        E[-1], H[:, -1] = 0, 0
        A[:, -1] /= 20
        A[0, -1, -1] = -1
    if n < 3 and d.integer(0, 2) == 0:
        E, A, H = (np.kron(np.eye(2, dtype=int), M) for M in (E, A, H))
        A[0, 0, -1] = d.integer(0, 1)
    left, right, turn = _disguise(d, len(E)), _disguise(d, len(E)).T, pick(d, [0, 0, 0, 1j])
    imaginary = turn * (left @ (E * d.number(-2, 2) * d.exact_scale) @ right).astype(float)
    E, A, H = ((left @ M @ right).astype(float) + 0 * turn for M in (E, A * d.exact_scale, H))
    A[0] += imaginary
    given = {"E": E.tolist(), "A": A.tolist(), "delays": [float(tau / d.exact_scale) for tau in times]}
    return given | ({"H": H.tolist(), "neutral_delays": [float(tau / d.exact_scale) for tau in lags]} if lags else {})


def system_roots_and_stability(d):
    given = arguments(d)
    region = [float(d.number(*ends)) * d.scale for ends in ((-4, -0.5), (0, 4), (-15, 0), (4, 25))]
    system = qp.DelaySystem(**given)
    spectrum, result = qp.roots(system, region), qp.stability(system)

    def judge():
        h = determinant(**given)
        f, hair = Function(h), binary(d.scale) / 2**75
        judge_discs(f, spectrum, h.longest_delay or 1 / d.scale)
        edges = [rational(edge) + hair * sign for edge, sign in zip(region, (-1, 1, -1, 1), strict=True)]
        judge_total(f.count_in_box(*edges), spectrum, *region)
        count = f.count_right_of(hair)
        assert count == result.unstable_roots, f"{count} roots lie to the right"
        verdict = "unstable" if count else "marginal" if f.count_right_of(-hair) else "stable"
        assert result.verdict == verdict, f"the system is {verdict}"

    return f"roots and stability of DelaySystem(**{given}), {region}", spectrum.certified and result.certified, judge


def hidden_blocks(d, states, damping):
    """Dense matrices that are exactly similar to block-triangular ones, and the determinants of the blocks."""
    times = [Fraction(0), *sorted({d.number(0.1, 2, 2) for _ in range(d.integer(1, 2))})]
    A = np.triu(d.rng.integers(-9, 10, (len(times), states, states)), 2) * (d.rng.random((states, states)) < 0.3)
    factors = []
    for i in range(0, states, 2):
        blocks = d.rng.integers(-80, 81, (len(times), 2, 2))
        turn = d.integer(0, 400)
        blocks[0] += np.array([[0, turn], [-turn, 0]]) - d.integer(*damping) * np.eye(2, dtype=int)
        A[:, i : i + 2, i : i + 2] = blocks
        factors.append(determinant(np.eye(2, dtype=int).tolist(), (blocks / 100).tolist(), times))
    for _ in range(3 * states):
        (i, j), sign = d.rng.choice(states, 2, replace=False), pick(d, [1, -1])
        A[:, i] += sign * A[:, j]
        A[:, :, j] -= sign * A[:, :, i]
    return A / 100, [float(tau) for tau in times], [Function(h) for h in factors]


def large_system(d):
    A, delays, factors = hidden_blocks(d, 2 * d.integer(9, 16), (pick(d, [30, 100]), 400))
    system, line = qp.DelaySystem(A, delays), float(d.number(-0.9, -0.1))
    spectrum, result = qp.roots(system, right_of=line), qp.stability(system)

    def judge():
        judge_total(sum(f.count_right_of(rational(line)) for f in factors), spectrum, line)
        for center, radius, multiplicity in zip(spectrum.roots, spectrum.radii, spectrum.multiplicities, strict=True):
            held = sum(f.count_in_disc(complex(center), float(radius), 0) for f in factors)
            assert held == multiplicity, f"wrong disc at {center}"
        count = sum(f.count_right_of(rational(0)) for f in factors)
        assert (result.verdict, result.unstable_roots) == ("unstable" if count else "stable", count), f"{count} roots"

    return f"roots right of {line} and stability of {len(A[0])} states", spectrum.certified and result.certified, judge


def characteristic_matrices(A, delays, z):
    z = np.asarray(z)[:, None, None]
    return z * np.eye(len(A[0])) - sum(M * np.exp(-tau * z) for M, tau in zip(A, delays, strict=True))


def system_norm(d):
    """Several inputs and outputs, and in one problem of five too many states to expand."""
    states = 2 * (d.integer(1, 3) if d.integer(0, 4) else d.integer(9, 12))
    A, delays, factors = hidden_blocks(d, states, (100, 400))
    inputs, outputs, lag = d.integer(1, 3), d.integer(1, 3), float(d.number(0, 2))
    B, C = (d.rng.integers(-20, 21, shape) / 10 for shape in ((2, states, inputs), (outputs, states)))
    D = d.rng.integers(-5, 6, (outputs, inputs)) / 10 * d.integer(0, 1)
    result = qp.hinf_norm(qp.DelaySystem(A, delays, B=B, input_delays=[0, lag], C=C, D=D))

    def gain(w):
        driven = B[0] + B[1] * np.exp(-1j * lag * w)[:, None, None]
        return np.linalg.norm(C @ np.linalg.solve(characteristic_matrices(A, delays, 1j * w), driven) + D, 2, (1, 2))

    def judge():
        unstable = sum(f.count_right_of(rational(0)) for f in factors)
        assert (result.value == math.inf) == (unstable > 0), f"{unstable} roots are unstable"
        if not unstable:
            sweeps.judge_peak(result, gain, sweeps.grid(1, 300), limit=np.linalg.norm(D, 2))

    return f"hinf_norm of {states} states, {inputs} inputs and {outputs} outputs", result.certified, judge
