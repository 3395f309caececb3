"""A trial on state-space systems. The judge expands the determinant itself, by cofactors in FLINT."""

import functools
from fractions import Fraction

import numpy as np
from campaign.balls import Function, binary
from campaign.equations import Equation, delay, lifted, rational, s
from campaign.trials import judge_discs, judge_total, pick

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
