"""Proved bounds of the largest singular value of a system's transfer matrix on pieces of the imaginary axis.

Moduli of matrices are taken entry by entry, and bound each other so. Norms of those are Frobenius norms.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.subdivision import Pieces, refine
from qpspec.kernel.taylor import Floats, U
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.search.matrices.newton import equilibration, inverses

_BATCH_ENTRIES = 100_000
_MOST_WORK = 2e7  # pieces, weighted by the entries of Rosenbrock's matrix


class _Line(NamedTuple):
    """For real ``|t| <= 1``: ``|matrix(t) - value - t slope| <= rest``."""

    value: NDArray[Any]
    slope: NDArray[Any]
    rest: NDArray[Any]

    def part(self, rows: slice, columns: slice) -> "_Line":
        return _Line(*(matrices[:, rows, columns] for matrices in self))

    @property
    def size(self) -> NDArray[Any]:
        return np.abs(self.value) + np.abs(self.slope) + self.rest


def frobenius(matrices: NDArray[Any]) -> Floats:
    """At least the Frobenius norms, also where squares underflow."""
    return np.asarray(np.sqrt((np.abs(matrices) ** 2).sum(axis=(-2, -1))) * (1 + 1e-9) + 1e-150)


def norm_bounds(matrices: NDArray[Any]) -> tuple[Floats, Floats]:
    """Bounds of the 2-norms of a stack, from a computed SVD that is not trusted.

    ``|G v| / |v| <= |G| <= |U| |V| sigma + |G - U S V|``, and ``|U|**2 <= 1 + |U* U - I|``.
    """
    finite = np.isfinite(matrices).all(axis=(1, 2))
    G = np.where(finite[:, None, None], matrices, 0)
    left, sigma, right = np.linalg.svd(G, full_matrices=False)
    rank, gamma = sigma.shape[1], (2 * max(G.shape[1:]) + 12) * U
    skew = frobenius(left.conj().swapaxes(1, 2) @ left - np.eye(rank))
    skew += frobenius(right @ right.conj().swapaxes(1, 2) - np.eye(rank)) + 2 * gamma * rank
    misfit = frobenius(G - left * sigma[:, None] @ right) + gamma * (1 + skew) * rank * sigma[:, 0]
    image = np.linalg.norm(G @ right[:, :1].conj().swapaxes(1, 2), axis=(1, 2))
    lower = image * (1 - skew - gamma) - gamma * (1 + skew) * frobenius(G)
    return np.where(finite & (lower < np.inf), lower, 0), np.where(finite, sigma[:, 0] * (1 + skew) + misfit, np.inf)


class MatrixGain:
    """Call its methods under ``np.errstate(all="ignore")``; a bound that overflows is infinite or NaN."""

    def __init__(self, system: DelaySystem) -> None:
        pencil, n = system._rosenbrock, system.states
        self._states, self._delays = n, pencil.times
        self._outputs, self._inputs = slice(n, n + system.outputs), slice(n, n + system.inputs)
        # A change of units by powers of two is exact, and makes the norms below less wasteful.
        units = np.ones((2, pencil.size))
        units[:, :n] = equilibration(system._pencil.values, system._pencil.times)
        self.scale = np.outer(*units) if 1e-40 < units.min() < units.max() < 1e40 else np.ones(1)
        self._terms = (pencil.values * self.scale).reshape(-1, pencil.size, pencil.size)
        self._gamma = (2 * pencil.size + 2 * len(self._terms) + 32) * U
        self.lower, self.frequency = 0.0, math.nan

    def _lines(self, middles: Floats, radii: Floats) -> _Line:
        """Rosenbrock's matrix at ``s = j (middle + radius t)``. ``|exp(-jx) - 1 + jx| <= x**2 / 2`` for real x."""
        s, h = 1j * middles[:, None], radii[:, None]
        z, turn = np.exp(-s * self._delays), h * self._delays
        rate = np.where(turn < 2, -1j * turn, 0)
        rest = np.where(turn < 2, turn * turn / 2, 2.0) + (3 * (np.abs(s) * self._delays + turn) * U + self._gamma) * 3
        values, slopes = np.hstack([z, s * z]), np.hstack([z * rate, z * (1j * h + s * rate)])
        rests = np.hstack([rest, h * np.abs(rate) + (np.abs(s) + h) * rest]) * (1 + 1e-9)
        return _Line(
            np.tensordot(values, self._terms, 1),
            np.tensordot(slopes, self._terms, 1),
            np.tensordot(rests, np.abs(self._terms), 1) + 1e-290,
        )

    def bounds(self, middles: Floats, radii: Floats) -> tuple[Floats, Floats]:
        """A lower bound of the gain at each middle, and an upper bound on the whole piece.

        Let ``X = X_0 + t X_1`` nearly solve ``M X = B`` with residual r, let R nearly invert M, and ``F = I - R M``.
        Then ``G = D + C X + C R r + C F (I - F)^-1 R r``. The part of ``D + C X`` that is linear in t has a convex
        norm, which is largest at an end; all the rest is of second order, and is bounded by moduli.
        """
        states, gamma = slice(self._states), self._gamma
        whole = self._lines(middles, radii)
        M, minus_B = whole.part(states, states), whole.part(states, self._inputs)
        C, D = whole.part(self._outputs, states), whole.part(self._outputs, self._inputs)
        R = inverses(M.value)  # zero if it is singular, which then fails every test
        X0 = -R @ minus_B.value
        X0 -= R @ (M.value @ X0 + minus_B.value)
        X1 = -R @ (minus_B.slope + M.slope @ X0)
        X_size, R_size = np.abs(X0) + np.abs(X1), np.abs(R)

        def affine(factor: _Line, term: _Line) -> _Line:
            """``factor X + term``."""
            rest = np.abs(factor.slope) @ np.abs(X1) + (factor.rest + 2 * gamma * factor.size) @ X_size
            slope = factor.value @ X1 + factor.slope @ X0 + term.slope
            return _Line(factor.value @ X0 + term.value, slope, rest + term.rest + gamma * term.size)

        r, G = affine(M, minus_B).size, affine(C, D)
        F = np.abs(np.eye(self._states) - R @ M.value) + np.abs(R @ M.slope) + R_size @ (M.rest + gamma * M.size)
        CR = np.abs(C.value @ R) + (np.abs(C.slope) + C.rest + gamma * C.size) @ R_size
        contraction = frobenius(F) + gamma
        error = frobenius(G.rest + CR @ r) + frobenius(C.size @ F) * frobenius(R_size @ r) / (1 - contraction)
        error = np.where(contraction < 0.9, error * (1 + 1e-6), np.inf)
        lower, upper = (b.reshape(3, -1) for b in norm_bounds(np.vstack([G.value + t * G.slope for t in (0, -1, 1)])))
        return np.fmax(lower[0] - error, 0) * (1 - 2 * U), (upper[1:].max(axis=0) + error) * (1 + 2 * U)

    def look_at(self, frequency: float) -> None:
        """Raise ``lower`` to the gain that is proved there, or at the decimal that it stands for."""
        self._record(np.array([frequency]), self.bounds(np.array([frequency]), np.array([2 * U * frequency]))[0])

    def _record(self, frequencies: Floats, lowers: Floats) -> None:
        if lowers.max() > self.lower:
            self.lower, self.frequency = float(lowers.max()), float(frequencies[lowers.argmax()])

    def stays_near_lower(self, pieces: Pieces, rtol: float, band: tuple[float, float]) -> bool:
        """Whether the gain is proved to stay below ``lower * (1 + rtol)``; ``lower`` rises if a higher peak is met."""
        entries, stuck = self._terms[0].size, False

        def judge(pieces: Pieces, depth: int) -> NDArray[np.intp]:
            nonlocal stuck
            middles, radii = pieces.middles_and_radii()
            failing = np.zeros(len(middles), dtype=bool)
            for batch in np.array_split(np.arange(len(middles)), 1 + (len(middles) - 1) * entries // _BATCH_ENTRIES):
                if len(batch):
                    lower, upper = self.bounds(middles[batch], radii[batch])
                    self._record(middles[batch], lower * (band[0] < middles[batch]) * (middles[batch] < band[1]))
                    failing[batch] = ~(upper < self.lower * (1 + rtol))
            stuck |= depth > 40 or bool((radii < 1e-14 * middles)[failing].any())
            return failing * (0 if stuck else 3)

        return not len(refine(pieces, judge, _MOST_WORK / (entries + 400)).low) and not stuck
