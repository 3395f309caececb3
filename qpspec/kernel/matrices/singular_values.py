"""The largest singular value of a matrix of Taylor models, for real t.

It is below 1 exactly where ``I - G* G`` is positive definite, so where all pivots of its elimination are positive.
Those are found in the arithmetic of the models, where a flat gain cancels to high order even if its directions turn.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel import elementary, taylor
from qpspec.kernel.gain.ratio_gain import least_value
from qpspec.kernel.matrices.norms import frobenius, norm_bounds, product_steps
from qpspec.kernel.rounding import MANY, UNDERFLOW, down, rounding, up
from qpspec.kernel.taylor import Drift, Floats, Indices, Mask, Taylor

_MOST_PIVOTS = 6


@dataclass(frozen=True)
class TaylorMatrix:
    """The entry at [cell, row, column] is the model of the cell ``places[cell, row, column]`` of ``f``; exponent 0."""

    f: Taylor
    places: Indices

    @classmethod
    def of(cls, f: Taylor, rows: int, columns: int) -> TaylorMatrix:
        return cls(f, np.arange(len(f.error)).reshape(-1, rows, columns))

    def __getitem__(self, index: Any) -> TaylorMatrix:
        return TaylorMatrix(self.f, self.places[index])

    @property
    def flat(self) -> Taylor:
        return self.f.select(self.places.ravel())

    @property
    def center(self) -> NDArray[Any]:
        return np.asarray(self.f.coefs[0][self.places])

    @property
    def reach(self) -> Floats:
        """Bounds of the norm of the matrix less its `center`."""
        return frobenius(self.flat.reach.reshape(self.places.shape))

    @property
    def noise(self) -> Floats:
        """The same at the centre of each cell."""
        flat = self.flat
        return frobenius((flat.error + (flat.drift.errors.sum(axis=0) if flat.drift else 0)).reshape(self.places.shape))

    def bounds(self, everywhere: bool = False) -> tuple[Floats, Floats]:
        """Of the gain: a coarse upper one on each cell, and a lower one at its centre or ``everywhere`` on it."""
        (lower, upper), reach = norm_bounds(self.center), self.reach
        lower = down(np.fmax(lower - (reach if everywhere else self.noise), 0), 2)
        return lower, np.nan_to_num(up(upper + reach, 2), nan=np.inf, posinf=np.inf)

    def gradient(self) -> tuple[Floats, Floats]:
        """Unproved: the gain at each centre, and what it gains towards the end of each parameter's range."""
        left, sigma, right = np.linalg.svd(np.nan_to_num(self.center, posinf=0, neginf=0), full_matrices=False)
        slopes = self.f.drift.slopes[:, self.places] if self.f.drift else np.zeros((0, *self.places.shape))
        return sigma[:, 0], np.einsum("ci,pcij,cj->pc", left[..., 0].conj(), slopes, right[:, 0].conj()).real

    def scores(self, level: float) -> Floats:
        """What cutting each side would gain: its errors, and the square of its slope, which elimination makes one."""
        f = self.flat
        slopes = np.abs(f.coefs[1:]).sum(axis=0)[None]
        errors = f.drift.errors if f.drift else f.error[None]
        slopes = np.vstack([slopes, np.abs(f.drift.slopes)]) if f.drift else slopes
        errors, slopes = (frobenius(own.reshape(len(own), *self.places.shape)) for own in (errors, slopes))
        return np.asarray(errors + slopes * (1e-3 + np.fmin(slopes.sum(axis=0) / level, 1)))

    def transposed(self) -> TaylorMatrix:
        return TaylorMatrix(self.f, self.places.swapaxes(1, 2))

    def times(self, V: NDArray[Any]) -> TaylorMatrix:
        """Times a constant matrix for each cell."""
        f, shape, moduli = self.flat, self.places.shape, np.abs(V)
        steps = product_steps(shape[2])

        def mapped(values: NDArray[Any], by: NDArray[Any]) -> NDArray[Any]:
            return np.asarray((values.reshape(-1, *shape) @ by).reshape(len(values), -1))

        error = up(mapped((f.error + rounding(steps, f.size))[None], moduli)[0], steps) + UNDERFLOW
        drift = f.drift and Drift(mapped(f.drift.slopes, V), up(mapped(f.drift.errors, moduli), steps))
        return TaylorMatrix.of(Taylor(mapped(f.coefs, V), error, 0.0, drift), shape[1], V.shape[2])


def _conjugate(f: Taylor) -> Taylor:
    return f._replace(coefs=f.coefs.conj(), drift=f.drift and Drift(f.drift.slopes.conj(), f.drift.errors))


def _minus_gram(base: Taylor, a: TaylorMatrix, b: TaylorMatrix, weight: Any = 1.0) -> TaylorMatrix:
    """``base - weight a* b``, with a weight for each cell."""
    left, right = np.broadcast_arrays(a.places.swapaxes(0, 1)[..., None], b.places.swapaxes(0, 1)[..., None, :])
    products = taylor.multiply(_conjugate(a.f.select(left.ravel())), b.f.select(right.ravel()))
    weights = np.broadcast_to(np.reshape(weight, (-1, 1, 1)), left.shape[1:]).ravel()
    gram = taylor.scaled(taylor.summed(products, len(left)), -weights)
    return TaylorMatrix.of(taylor.add([base, gram]), *left.shape[2:])


def _inner(U: NDArray[Any], V: NDArray[Any]) -> Taylor:
    """``U* V`` for columns of about unit length."""
    product = (U.conj().swapaxes(1, 2) @ V).ravel()
    return Taylor(product[None], np.full(len(product), rounding(2 * product_steps(U.shape[1]))))


def stays_below(G: TaylorMatrix, level: float) -> Mask:
    """Where the largest singular value is proved below ``level`` on the whole cell.

    With V the right singular vectors at the centre, weakest first, the test is on ``P = V* V - (G V)* (G V)``. Of many
    columns only the strongest are eliminated one by one, since
    ``[[A, B], [B*, C]] > 0`` if ``A >= a > 0`` and ``C > B* B / a``.
    """
    below = G.bounds()[1] < level
    cells = np.flatnonzero(~below & (norm_bounds(G.center)[1] < level) & (G.reach < np.inf))
    if not len(cells):
        return np.asarray(below)
    G = G[cells].transposed() if G.places.shape[1] < G.places.shape[2] else G[cells]
    G = TaylorMatrix.of(taylor.scaled(G.flat, 1 / level), *G.places.shape[1:])
    V = np.linalg.svd(G.center, full_matrices=False)[2][:, ::-1].conj().swapaxes(1, 2)
    H, weak = G.times(V), max(V.shape[2] - _MOST_PIVOTS, 0)
    is_positive = (np.abs(V) ** 2).sum(axis=1).max(axis=1) < 1.5
    P = _minus_gram(_inner(V[..., weak:], V[..., weak:]), H[..., weak:], H[..., weak:])
    if weak:
        skew = (
            frobenius(V.conj().swapaxes(1, 2) @ V - np.eye(V.shape[2])) + rounding(product_steps(V.shape[2])) * 2 * weak
        )
        a = down(1 - up(skew + H[..., :weak].bounds()[1] ** 2, MANY))
        B = _minus_gram(_inner(V[..., :weak], V[..., weak:]), H[..., :weak], H[..., weak:])
        P, is_positive = _minus_gram(P.flat, B, B, 1 / a), is_positive & (a > 0)
    below[cells] = is_positive & _is_positive(P)
    return np.asarray(below)


def _is_positive(P: TaylorMatrix) -> Mask:
    is_positive = np.ones(len(P.places), dtype=bool)
    while True:
        pivot, size = P[:, 0, 0].flat, P.places.shape[1] - 1
        rest = pivot.error + (pivot.drift.spread if pivot.drift else 0) + rounding(100, pivot.size)
        q = np.vstack([pivot.coefs.real, np.zeros((2, len(rest)))])
        is_positive &= least_value(q) > up(rest, 1000)
        if not size or not is_positive.any():
            return is_positive
        inverse = elementary.plain(elementary.inverse(pivot, len(pivot.coefs) - 1))
        row = taylor.multiply(P[:, :1, 1:].flat, inverse.select(np.arange(len(rest)).repeat(size)))
        P = _minus_gram(P[:, 1:, 1:].flat, P[:, :1, 1:], TaylorMatrix.of(row, 1, size))
