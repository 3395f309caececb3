"""Proofs about the zeros of ``p(z) = 1 + sum_a g_a z**a`` in the polydisc ``|z_k| <= exp(-delays[k] x)``.

p is the determinant of a difference operator, with a variable for each delay. It has no zero in the polydisc exactly
when x is right of the strong abscissa.
"""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from qpspec.kernel.exclusion import least_modulus
from qpspec.kernel.intervals import Bounds
from qpspec.kernel.protocol import Function
from qpspec.kernel.rounding import down, rounding
from qpspec.kernel.subdivision import Boxes, Work
from qpspec.kernel.taylor import Cells, Complexes, Drift, Floats, Taylor
from qpspec.models.exact import Exact, exact_complex, reciprocal, to_number

_MOST_TERMS_EVALUATED = 2e7


class Polydisc:
    """``terms`` maps exponents to exact coefficients, the constant 1 included."""

    is_estimate = False

    def __init__(self, terms: Mapping[tuple[int, ...], Exact], delays: Floats) -> None:
        self._powers = np.array(list(terms), dtype=float)
        self._gains = np.array([to_number(gain) for gain in terms.values()], dtype=complex)
        self._degrees = np.array([sum(powers) for powers in terms])
        self.abscissa: Bounds | None = None  # the strong one, once a search has bounded it
        self.degree = int(self._degrees.max())
        self.delays, self._sums = delays, self._powers @ delays

    def _scaled(self, x: float) -> tuple[Complexes, float]:
        """``c_a = g_a exp(-x a.delays)``, and the relative error of a term or of its share in a sum.

        That covers the roundings of g, of the delays and their sum, of phases up to 7 a variable, and of exp.
        """
        count, variables = self._powers.shape
        arguments = abs(x) * self._sums.max() + 7 * self._degrees.max()
        in_range = abs(x) * self._sums.max() < 300 and (np.abs(self._gains) > 1e-150).all()
        error = rounding(arguments * (variables + 4) + 2 * count + 40) if in_range else math.inf
        return self._gains * np.exp(-x * self._sums), error

    def floor(self, x: float) -> float:
        """A lower bound of ``|p|`` on the polydisc; 0 if none is found.

        If p has no zero on the torus, ``q(t) = p(t z)`` has the same number of zeros in ``|t| <= 1`` for every z of
        the torus. If that number is 0, the spectral radius is below 1 on the torus, hence (it is plurisubharmonic)
        on the polydisc; and then ``|p|`` is least on the torus.
        """
        c, error = self._scaled(x)
        noise = error * np.abs(c).sum()
        if (slack := 2 - np.abs(c).sum() - noise) > 0.02:
            return float(slack)
        # By Rouché's theorem, the rounded q has as many zeros as the true one once the floor exceeds the noise.
        if not (noise < 1 and _no_zero_in_unit_disc(self._by_degree(c))):
            return 0.0
        sides = np.array([0.0, *[1.0] * len(self.delays)])[:, None]
        work = Work(_MOST_TERMS_EVALUATED / (len(c) + 10 * len(sides)))
        least = least_modulus(_OnTorus(self._powers, c, error), Boxes.between(-sides, sides), 0.0, work)
        return least if least > noise else max(float(slack), 0.0)

    def _by_degree(self, c: Complexes) -> Complexes:
        return np.bincount(self._degrees, c.real) + 1j * np.bincount(self._degrees, c.imag)

    def companions(self, z: Complexes) -> Complexes:
        """For each row of ``z`` a matrix whose eigenvalues are the reciprocals of the zeros of ``q(t) = p(t z)``."""
        terms, degree = self._gains * np.exp(np.log(z) @ self._powers.T), self.degree
        matrices = np.tile(np.eye(degree, k=-1, dtype=complex), (len(z), 1, 1))
        matrices[:, 0] = -terms @ (self._degrees[:, None] == np.arange(1, degree + 1))
        return matrices

    def has_zero(self, x: float, angles: Floats) -> bool:
        """True proves a zero strictly inside the polydisc, on the line ``t z`` through the point with these phases.

        A polynomial q of degree n has a zero within ``(binom(n, k) |q(t)| / |q_k|)**(1/k)`` of any t, where q_k is its
        k-th Taylor coefficient there.
        """
        c, error = self._scaled(x)
        q = self._by_degree(c * np.exp(1j * (self._powers @ (angles % (2 * np.pi)))))
        if not (error < 1 and np.isfinite(q).all() and q[1:].any()):
            return False
        t = min(np.roots(q[::-1]).tolist(), key=abs)
        n, moduli, polynomial = len(q) - 1, self._by_degree(np.abs(c) + 0j).real, np.polynomial.polynomial
        values, noises = (
            [abs(polynomial.polyval(at, polynomial.polyder(p, k))) / math.factorial(k) for k in range(n + 1)]
            for at, p in ((t, q), (abs(t), moduli * (error + rounding(8 * n))))
        )
        return any(
            abs(t) + (math.comb(n, k) * (values[0] + noises[0]) / (values[k] - noises[k])) ** (1 / k) * 1.001
            < down(1.0, 12)
            for k in range(1, n + 1)
            if values[k] > 2 * noises[k]
        )


class _OnTorus(Function):
    """``sum_a c_a exp(j pi a . angles)``, a function of the parameters alone; each term has the relative ``error``.

    Near a minimum the slopes are parallel, so a direction normal to them leaves only the remainder
    ``sum_a |c_a| (pi a . spreads)**2 / 2``.
    """

    def __init__(self, powers: Floats, c: Complexes, error: float) -> None:
        self._powers, self._c, self._error = powers * math.pi, c, error

    def enclose(self, cells: Cells, order: int) -> Taylor:
        assert cells.values is not None and cells.spreads is not None
        moduli, terms = np.abs(self._c)[:, None], self._c[:, None] * np.exp(1j * (self._powers @ cells.values))
        remainder = self._powers @ cells.spreads / 2
        errors = self._powers.T @ (moduli * (remainder + 2 * self._error)) * cells.spreads * (1 + 2 * self._error)
        drift = Drift(1j * (self._powers.T @ terms) * cells.spreads, np.vstack([0 * cells.radii, errors]))
        return Taylor(terms.sum(axis=0)[None], np.full(len(cells.radii), 2 * self._error * moduli.sum()), 0.0, drift)


def _no_zero_in_unit_disc(coefs: Complexes) -> bool:
    """The test of Schur and Cohn, exact on these doubles, for the closed disc."""
    q = [exact_complex(Fraction(c.real), Fraction(c.imag)) for c in coefs.tolist()]
    while len(q) > 1:
        if not q[0]:
            return False
        q = [c * reciprocal(q[0]) for c in q]
        if q[-1] * q[-1].conjugate() >= 1:
            return False
        q = [c - q[-1] * mirrored.conjugate() for c, mirrored in zip(q[:-1], q[:0:-1], strict=True)]
    return True
