"""Signals as piecewise polynomials in time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from qpspec._support.errors import LimitError
from qpspec.models.time_domain.equations import Taps

# Times that differ by less than this share of their size are the same instant.
SAME_INSTANT = 2e-14
_BATCH_ENTRIES = 2**21
_MOST_HISTORY_PIECES = 20_000
_INSIDE = 1e-12  # of a piece's length


class Trajectory:
    """On piece i, signal j is ``sum_k coefs[i, j, k] P_k``, with Legendre's P_k; at a joint, the later piece holds."""

    def __init__(self, signals: int, terms: int) -> None:
        self.terms, self.pieces = terms, 0
        self._joints, self._coefs = np.zeros(65), np.zeros((64, signals, terms))
        nodes, weights = legendre.leggauss(terms)
        self.nodes = (nodes + 1) / 2
        values = legendre.legvander(nodes, terms - 1)
        # Turns values at the nodes into coefficients.
        self.fit = (values * weights[:, None] * (np.arange(terms) + 0.5)).T
        # P_k(cos a) as a sum of cos(j a), which takes far fewer array operations than the recurrence.
        self._from_cosines = np.linalg.solve(chebyshev.chebvander(nodes, terms - 1), values)

    @property
    def joints(self) -> NDArray[np.float64]:
        return self._joints[: self.pieces + 1]

    @property
    def coefs(self) -> NDArray[np.float64]:
        return self._coefs[: self.pieces]

    def append(self, start: float, end: float, coefs: NDArray[Any]) -> None:
        if self.pieces == len(self._coefs):
            self._joints = np.concatenate([self._joints, np.zeros(self.pieces)])
            self._coefs = np.concatenate([self._coefs, np.zeros_like(self._coefs)])
        self._joints[self.pieces : self.pieces + 2], self._coefs[self.pieces] = (start, end), coefs
        self.pieces += 1

    def basis(self, fractions: NDArray[Any]) -> NDArray[Any]:
        """The polynomials at ``fractions`` of a piece, along a new last axis."""
        angles = np.arccos(np.minimum(np.maximum(2 * fractions - 1, -1), 1))
        return np.cos(angles[..., None] * np.arange(self.terms)) @ self._from_cosines

    def delayed(self, taps: Taps, times: NDArray[Any], side: Any = 1) -> NDArray[Any]:
        """``z[sources[c]](times[i] - delays[c])`` at (i, c): limits from the right, or for ``side=-1`` the left."""
        distinct, which = taps.distinct
        past, joints = times[:, None] - distinct, self.joints
        nudged = past + (side * SAME_INSTANT * np.abs(times))[:, None] + np.reshape(side, (-1, 1)) * 1e-300
        piece = joints[1:-1].searchsorted(nudged)
        fractions = (past - joints[piece]) / (joints[piece + 1] - joints[piece])
        return np.einsum("ick,ick->ic", self.basis(fractions)[:, which], self._coefs[piece[:, which], taps.sources])

    def tapped(self, taps: Taps, times: NDArray[Any], side: int = 1) -> NDArray[Any]:
        """The value of ``taps``, a column for each of the flat array of ``times``."""
        batches = np.array_split(times, 1 + times.size * len(taps.sources) * self.terms // _BATCH_ENTRIES)
        return np.hstack([taps.gains @ self.delayed(taps, batch, side).T for batch in batches])

    def derivative(self) -> "Trajectory":
        """The derivative within pieces; jumps are left out."""
        return self._with(legendre.legder(self.coefs, axis=2) * (2 / np.diff(self.joints))[:, None, None])

    def integral(self) -> "Trajectory":
        coefs = legendre.legint(self.coefs, lbnd=-1, axis=2) * (np.diff(self.joints) / 2)[:, None, None]
        coefs[1:, :, 0] += np.cumsum(coefs.sum(axis=2), axis=0)[:-1]
        return self._with(coefs)

    def _with(self, coefs: NDArray[Any]) -> "Trajectory":
        other = Trajectory(*coefs.shape[1:])
        other._joints, other._coefs, other.pieces = self.joints, coefs, self.pieces
        return other

    def follow(self, signals: Callable[[NDArray[Any]], NDArray[Any]], start: float, rtol: float) -> list[float]:
        """Append a fit of ``signals``, a row per time, from ``start`` to 0. Returns the joints where it breaks."""
        pending, rough = [(start * k / 8, start * (k - 1) / 8) for k in range(1, 9)], []
        scale = np.abs(signals(np.linspace(start, 0, 33))).max(axis=0)
        while pending:
            low, high = pending.pop()
            # The ends are sampled just inside the piece, so that a jump between them and the nodes is seen.
            fractions = np.array([*self.nodes, _INSIDE, 1 - _INSIDE])
            values = signals(low + (high - low) * fractions)
            coefs = self.fit @ values[:-2]
            scale = np.maximum(scale, np.abs(values).max(axis=0))
            misfit = np.abs(np.vstack([coefs[-2:], self.basis(fractions[-2:]) @ coefs - values[-2:]]))
            if not (misfit <= rtol * scale).all():
                if high - low > -1e-12 * start:
                    pending += [((low + high) / 2, high), (low, (low + high) / 2)]
                    continue
                rough.append(high)
            self.append(low, high, coefs.T)
            if self.pieces > _MOST_HISTORY_PIECES:
                raise LimitError("the history is too rough to follow; it must be piecewise smooth")
        return rough
