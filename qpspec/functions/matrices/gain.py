"""Proved bounds of the largest singular value of a system's transfer matrix on pieces of the imaginary axis.

Moduli of matrices are taken entry by entry, and bound each other so. Norms of those are Frobenius norms.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.gain.peak import PeakSearch
from qpspec.kernel.gain.ratio_gain import AxisGain
from qpspec.kernel.matrix_norms import frobenius, norm_bounds
from qpspec.kernel.rounding import MANY, down, rounding, up
from qpspec.kernel.subdivision import Boxes
from qpspec.kernel.taylor import Floats, Mask
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.scaling import equilibration, inverses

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


class MatrixGain(AxisGain):
    """Call its methods under ``np.errstate(all="ignore")``; a bound that overflows is infinite or NaN."""

    def __init__(self, system: DelaySystem, band: tuple[float, float]) -> None:
        pencil, n = system._rosenbrock, system.states
        super().__init__(band, float(pencil.times[-1]), n, _MOST_WORK / (pencil.size**2 + 400))
        self.batch = max(1, _BATCH_ENTRIES // pencil.size**2)
        self._states, self._delays = n, pencil.times
        self._outputs, self._inputs = slice(n, n + system.outputs), slice(n, n + system.inputs)
        # A change of units by powers of two is exact, and makes the norms below less wasteful.
        units = np.ones((2, pencil.size))
        units[:, :n] = equilibration(system._pencil.values, system._pencil.times)
        self.scale = np.outer(*units) if 1e-40 < units.min() < units.max() < 1e40 else np.ones(1)
        self._terms = (pencil.values * self.scale).reshape(-1, pencil.size, pencil.size)
        self._gamma = rounding(2 * pencil.size + 2 * len(self._terms) + 32)

    def _lines(self, middles: Floats, radii: Floats) -> _Line:
        """Rosenbrock's matrix at ``s = j (middle + radius t)``. ``|exp(-jx) - 1 + jx| <= x**2 / 2`` for real x."""
        s, h = 1j * middles[:, None], radii[:, None]
        z, turn = np.exp(-s * self._delays), h * self._delays
        rate = np.where(turn < 2, -1j * turn, 0)
        remainder = np.where(turn < 2, turn * turn / 2, 2.0)
        rest = remainder + rounding(9, np.abs(s) * self._delays + turn) + 3 * self._gamma
        values, slopes = np.hstack([z, s * z]), np.hstack([z * rate, z * (1j * h + s * rate)])
        rests = up(np.hstack([rest, h * np.abs(rate) + (np.abs(s) + h) * rest]), MANY)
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
            remainder = np.abs(factor.slope) @ np.abs(X1)
            rest = remainder + (factor.rest + 2 * gamma * factor.size) @ X_size
            slope = factor.value @ X1 + factor.slope @ X0 + term.slope
            return _Line(factor.value @ X0 + term.value, slope, rest + term.rest + gamma * term.size)

        r, G = affine(M, minus_B).size, affine(C, D)
        F = np.abs(np.eye(self._states) - R @ M.value) + np.abs(R @ M.slope) + R_size @ (M.rest + gamma * M.size)
        CR = np.abs(C.value @ R) + (np.abs(C.slope) + C.rest + gamma * C.size) @ R_size
        contraction = frobenius(F) + gamma
        series_remainder = frobenius(C.size @ F) * frobenius(R_size @ r) / (1 - contraction)
        error = frobenius(G.rest + CR @ r) + series_remainder
        error = np.where(contraction < 0.9, up(error, MANY), np.inf)
        lower, upper = (b.reshape(3, -1) for b in norm_bounds(np.vstack([G.value + t * G.slope for t in (0, -1, 1)])))
        return down(np.fmax(lower[0] - error, 0), 2), up(upper[1:].max(axis=0) + error, 2)

    def look_at(self, frequency: float, peak: PeakSearch) -> None:
        """Offer the gain that is proved there, or at the decimal that it stands for."""
        (lower,), _ = self.bounds(np.array([frequency]), np.array([rounding(2, frequency)]))
        peak.offer(lower, lower, frequency)

    def judge(self, boxes: Boxes, depth: int, peak: PeakSearch) -> tuple[Boxes, Mask] | None:
        middles, radii = boxes.middles_and_radii(0)
        lower, upper = self.bounds(middles, radii)
        best = (lower := lower * (self.band[0] < middles) * (middles < self.band[1])).argmax()
        peak.offer(lower[best], lower[best], float(middles[best]))
        failing = ~(upper < peak.level)
        return None if depth > 40 or (radii < 1e-14 * middles)[failing].any() else self.cut(boxes, 3 * failing)
