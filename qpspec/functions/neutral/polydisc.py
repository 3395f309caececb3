"""Proofs about the zeros of ``p(z) = 1 + sum_a g_a z**a`` in the polydisc ``|z_k| <= exp(-delays[k] x)``.

p is the determinant of a difference operator, with a variable for each delay. It has no zero in the polydisc exactly
when x is right of the strong abscissa.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from itertools import product

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec.kernel.taylor import Complexes, Floats, U
from qpspec.models.exact import Exact, exact_complex, reciprocal, to_number

_MOST_TERMS_EVALUATED = 2e7
_BATCH_TERMS = 400_000


class Polydisc:
    """``terms`` maps exponents to exact coefficients, the constant 1 included."""

    def __init__(self, terms: Mapping[tuple[int, ...], Exact], delays: Floats) -> None:
        self._powers = np.array(list(terms), dtype=float)
        self._gains = np.array([to_number(gain) for gain in terms.values()], dtype=complex)
        self._degrees = np.array([sum(powers) for powers in terms])
        self._sums = self._powers @ delays

    def _scaled(self, x: float) -> tuple[Complexes, float]:
        """``c_a = g_a exp(-x a.delays)``, and the relative error of a term or of its share in a sum.

        That covers the roundings of g, of the delays and their sum, of phases up to 7 a variable, and of exp.
        """
        count, variables = self._powers.shape
        arguments = abs(x) * self._sums.max() + 7 * self._degrees.max()
        in_range = abs(x) * self._sums.max() < 300 and (np.abs(self._gains) > 1e-150).all()
        error = (arguments * (variables + 4) + 2 * count + 40) * U if in_range else math.inf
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
        least = self._least_on_torus(c, error)
        return least if least > noise else max(float(slack), 0.0)

    def _by_degree(self, c: Complexes) -> Complexes:
        return np.bincount(self._degrees, c.real) + 1j * np.bincount(self._degrees, c.imag)

    def _least_on_torus(self, c: Complexes, error: float) -> float:
        """Branch and bound on cubes of half-width h. For any ``|u| <= 1``,

        ``|p| >= Re(u p_0) - h sum_k |Re(u p_k)| - h**2 sum_a |c_a| |a|**2 / 2``, with p_0 and the derivatives p_k at
        the centre. Near a minimum the p_k are parallel, so u normal to them leaves only the second order.
        """
        variables, moduli = self._powers.shape[1], np.abs(c)
        if variables > 8:
            return 0.0
        corners = np.array(list(product((-1.0, 1.0), repeat=variables)))
        # Centres are dyadic numbers of half turns, so that the cubes tile the torus exactly.
        centers, width, work = np.zeros((1, variables)), 1.0, 0
        least = smallest_seen = math.inf
        while len(centers):
            work += len(centers) * len(corners) * len(c)
            if work > _MOST_TERMS_EVALUATED or width < 1e-13 or out_of_time():
                return 0.0
            width /= 2
            centers = (centers[:, None] + width * corners).reshape(-1, variables)
            h = width * math.pi * (1 + 4 * U)
            rest = moduli @ (h * h / 2 * self._degrees**2 * (1 + error) + 2 * error * (1 + h * self._degrees))
            unsettled = []
            for batch in np.array_split(centers, 1 + len(centers) * len(c) // _BATCH_TERMS):
                terms = c * np.exp(1j * (math.pi * batch @ self._powers.T))
                values, slopes = terms.sum(axis=1), 1j * terms @ self._powers
                steepest = np.take_along_axis(slopes, np.abs(slopes).argmax(axis=1)[:, None], 1)[:, 0]
                u = np.exp(-1j * np.angle([values, 1j * steepest]))
                bounds = np.abs((u * values).real) - h * np.abs((u[..., None] * slopes).real).sum(axis=2)
                bound = (bounds.max(axis=0) - rest) * (1 - 1e-9)
                smallest_seen = min(smallest_seen, np.abs(values).min())
                settled = bound > 0.5 * smallest_seen
                least = min(least, bound[settled].min(initial=np.inf))
                unsettled.append(batch[~settled])
            centers = np.concatenate(unsettled)
        return float(least)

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
            for at, p in ((t, q), (abs(t), moduli * (error + 8 * n * U)))
        )
        return any(
            abs(t) + (math.comb(n, k) * (values[0] + noises[0]) / (values[k] - noises[k])) ** (1 / k) * 1.001
            < 1 - 8 * U
            for k in range(1, n + 1)
            if values[k] > 2 * noises[k]
        )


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
