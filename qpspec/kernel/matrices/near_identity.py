"""A matrix function on a batch of cells, brought near the identity by an approximate inverse.

With ``M = sum_j phi_j M_j`` and R nearly the inverse of M at a cell's centre, ``R M = I + X`` on the whole cell, where
``X = X_0 + sum_j (phi_j - c_j) Y_j``, ``Y_j = R M_j``, and ``X_0`` is rounding.
Cells are the first axis of all matrices.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel import taylor
from qpspec.kernel.matrices.norms import frobenius, product_steps, schatten_four
from qpspec.kernel.rounding import MANY, UNDERFLOW, rounding, up
from qpspec.kernel.taylor import Complexes, Drift, Floats, Indices, Taylor

_BATCH_ENTRIES = 150_000


class Weights(NamedTuple):
    """The ``phi_j`` as one model with exponent 0, term after term; ``|phi_j - center| <= reach``, at [cell, j]."""

    model: Taylor
    center: Complexes
    reach: Floats

    @classmethod
    def of(cls, models: Sequence[Taylor], order: int) -> Weights:
        flat, count = taylor.side_by_side(models, order), len(models)
        reach = flat._replace(coefs=flat.coefs * (np.arange(order + 1) > 0)[:, None]).reach
        return cls(flat, flat.coefs[0].reshape(count, -1).T, reach.reshape(count, -1).T)

    def select(self, index: Any) -> Weights:
        places = np.arange(self.center.size).reshape(self.center.T.shape)[:, index]
        return Weights(self.model.select(places.ravel()), self.center[index], self.reach[index])

    def shares(self, sizes: Floats) -> Floats:
        """How much of ``sum_j sizes[cell, j] reach[cell, j]`` is due to each side of the cells. The shares total 1."""
        assert self.model.drift
        moves = self.model.drift.moves.copy()
        moves[0] += np.abs(self.model.coefs[1:]).sum(axis=0)
        shares = (moves.reshape(len(moves), *sizes.T.shape) * sizes.T).sum(axis=1) + UNDERFLOW
        return np.asarray(np.nan_to_num(shares / shares.sum(axis=0), nan=1.0))


def with_blame(f: Taylor, remainder: Floats, shares: Floats | None) -> Taylor:
    """``f`` with a ``remainder`` that smaller cells would reduce, put down to their sides by ``shares``."""
    if shares is None:
        return f._replace(error=up(f.error + remainder))
    drift = f.drift or Drift(np.zeros(shares[1:].shape), np.zeros(shares.shape))
    # An infinite remainder would hide which side is to blame.
    error, remainder = np.where(remainder < 1e100, f.error, np.inf), np.fmin(remainder, 1e100)
    return f._replace(error=error, drift=Drift(drift.slopes, up(drift.errors + shares * remainder, 1000)))


class Inverse(NamedTuple):
    """``matrix`` rounds an R with ``1 / det R = mantissa * 2**exponent`` to within ``4n`` steps.

    R is the product of the computed inverses of an LU factorisation, which are triangular exactly. ``left @ right`` is
    at least the product of their moduli.
    """

    matrix: Complexes
    mantissa: Complexes
    exponent: Floats
    left: Floats
    right: Floats

    @classmethod
    def of(cls, matrices: Complexes) -> Inverse:
        from scipy.linalg.blas import ztrmm
        from scipy.linalg.lapack import zgetrf, ztrtri

        count, n = matrices.shape[:2]
        packed, product = np.zeros((2, *matrices.shape), dtype=complex)
        columns, sign, above = np.tile(np.arange(n), (count, 1)), np.ones(count), np.triu(np.ones((n, n), dtype=bool))
        for i, matrix in enumerate(matrices if n else ()):
            lu, pivots, singular = zgetrf(matrix)
            if not singular:
                packed[i] = lu = ztrtri(ztrtri(lu, overwrite_c=True)[0], lower=1, unitdiag=1, overwrite_c=True)[0]
                order = list(range(n))
                for k in (swaps := np.flatnonzero(pivots != columns[i])).tolist():
                    order[k], order[pivots[k]] = order[pivots[k]], order[k]
                columns[i, order], sign[i] = np.arange(n), (-1) ** len(swaps)
                product[i] = ztrmm(1, lu, lu * above, side=1, lower=1, diag=1, overwrite_b=True)[:, columns[i]]
        moduli = np.abs(packed.real) + np.abs(packed.imag)
        upper = moduli * above
        lower = np.take_along_axis(moduli - upper + np.eye(n), columns[:, None, :], axis=2)
        diagonal = np.einsum("cii->ci", packed)
        shifts = np.frexp(np.abs(diagonal))[1]
        whole = (diagonal * np.ldexp(1.0, -shifts)).prod(axis=1)  # at least 2**-n, or zero
        shift = np.frexp(np.abs(whole))[1]
        exponent = -(shifts.sum(axis=1) + shift).astype(float)
        return cls(product, sign / (whole * np.ldexp(1.0, -shift)), exponent, upper, lower)

    def errors(self, row_norms: Floats, units: Any = 1.0) -> Floats:
        """Bounds of ``|fl(matrix @ M) - R M|_F`` for matrices M with the ``row_norms`` in the columns of that array.

        M may itself have been rounded once. Each row of the difference is first divided by its unit.
        """
        sizes = np.linalg.norm(self.left @ (self.right @ row_norms) / units, axis=1)
        return np.asarray(rounding(2 * product_steps(self.left.shape[1]), sizes) + 1e-140)


def times_terms(matrices: Complexes, terms: NDArray[Any]) -> Complexes:
    """``matrices[cell] @ terms[cell, j]``. The terms may be shared by all cells; real or diagonal ones cost less."""
    count, rows = matrices.shape[:2]
    products = np.empty((count, terms.shape[1], rows, terms.shape[3]), dtype=complex)
    parts = None
    for j in range(terms.shape[1]):
        term = terms[:, j]
        if term.shape[1] == term.shape[2] and np.count_nonzero(term) == np.count_nonzero(np.einsum("cii->ci", term)):
            products[:, j] = matrices * np.einsum("cii->ci", term)[:, None]
        elif np.iscomplexobj(term):
            products[:, j] = matrices @ term
        else:
            parts = np.concatenate([matrices.real, matrices.imag], axis=1) if parts is None else parts
            both = parts @ term
            products[:, j].real, products[:, j].imag = both[:, :rows], both[:, rows:]
    return products


def combination(numbers: NDArray[Any], terms: NDArray[Any]) -> Complexes:
    """``sum_j numbers[cell, j] terms[cell, j]``."""
    flat = terms.reshape(*terms.shape[:2], -1)
    summed = numbers @ flat[0] if len(terms) == 1 else numbers[:, None] @ flat
    return np.asarray(summed.reshape(len(numbers), *terms.shape[2:]))


class Deviation(NamedTuple):
    """What is known of X on each cell: ``|X_0|_F <= noise``, ``|X|_F <= size``, and ``(sum sigma**4)**(1/4) <= norm``.

    ``norm`` is at least the spectral norm, so M is invertible on the cell if it is below 1. ``traces`` and ``crossed``
    are ``tr Y_j`` and ``tr Y_i Y_j``, and ``term_norms`` bound the ``Y_j`` as ``norm`` does X. All norms are those of
    ``D^-1 X D``, where D has the ``units`` on its diagonal: powers of two that even out the rows and the columns.
    """

    noise: Floats
    size: Floats
    norm: Floats
    term_norms: Floats
    traces: Complexes
    crossed: Complexes
    units: Floats

    @classmethod
    def of(cls, weights: Weights, terms: NDArray[Any], inverse: Inverse, most_size: float) -> Deviation:
        count, n = terms.shape[1:3]
        Y = times_terms(inverse.matrix, terms)
        squares = Y.real**2 + Y.imag**2
        units = _balancing(combination(weights.reach**2, squares))
        if len(uneven := np.flatnonzero((units != 1).any(axis=1))):
            Y[uneven] *= (units[uneven, None, :] / units[uneven, :, None])[:, None]
            squares[uneven] = Y[uneven].real ** 2 + Y[uneven].imag ** 2
        sizes, largest = up(np.sqrt(squares.sum(axis=(2, 3))), MANY) + 1e-140, np.abs(weights.center) + weights.reach
        row_norms = np.sqrt((terms * terms.conj()).real @ units[:, None, :, None] ** 2)[..., 0] + 1e-140
        errors = inverse.errors(row_norms.swapaxes(1, 2), units[..., None])
        residual = frobenius(combination(weights.center, Y) - np.eye(n))
        noise = up(residual + (largest * (errors + rounding(product_steps(count), sizes))).sum(axis=1), MANY)
        parts = weights.reach * sizes
        size = up(noise + parts.sum(axis=1), MANY)
        term_norms = sizes.copy()
        # The sharper norm costs a product, and is at best n**(1/4) times smaller.
        pays = ((size > 0.4) & (size < min(3 * n**0.25, most_size)))[:, None] & (parts > 0.03)
        term_norms[pays] = np.minimum(schatten_four(Y[pays]), sizes[pays])
        norm = up(noise + (weights.reach * term_norms).sum(axis=1), MANY)
        crossed = np.zeros((len(Y), count, count), dtype=complex)
        for j in (moving := np.flatnonzero(weights.reach.any(axis=0))):
            turned = Y[:, j].swapaxes(1, 2).reshape(len(Y), -1, 1)
            crossed[:, moving, j] = (Y.reshape(len(Y), count, -1) @ turned)[:, moving, 0]
        return cls(noise, size, norm, term_norms, np.einsum("cjii->cj", Y), crossed, units)

    def logarithm(self, weights: Weights, n: int) -> Taylor:
        """``log det(I + X) = tr X - tr X**2 / 2 + r``, where ``|r| <= size norm**2 / (3 (1 - norm))``.

        That follows from ``|lambda| <= norm``, and from ``sum |lambda|**p <= sum sigma**p`` with Cauchy's inequality.
        ``X_0`` changes the two traces by at most ``sqrt(n) noise`` and ``2 size noise``. The error has room for the
        rounding of `Inverse.mantissa`.
        """
        count, cells = self.traces.T.shape
        delta = weights.model._replace(coefs=weights.model.coefs.copy())
        delta.coefs[0] = 0
        each = np.arange(count * cells).reshape(count, 1, cells).repeat(count, axis=1).ravel()
        halves = taylor.summed(taylor.scaled(delta.select(each), -0.5 * self.crossed.transpose(1, 2, 0).ravel()), count)
        first = taylor.scaled(delta, self.traces.T.ravel())
        whole = taylor.summed(taylor.add([first, taylor.multiply(delta, halves)]), count)
        root = math.sqrt(n)
        lost = rounding(product_steps(n * n), self.size * (root + self.size)) + rounding(8 * n + 32)
        whole = whole._replace(error=up(whole.error + self.noise * (root + self.size) + lost, MANY))
        remainder = np.where(self.norm < 1, up(self.size * self.norm**2 / (3 * (1 - self.norm))), np.inf)
        return with_blame(whole, remainder, weights.shares(self.term_norms) if whole.drift else None)


def _balancing(squares: NDArray[Any]) -> Floats:
    """Osborne's iteration on the squared moduli of X, as far as its entries are large enough to matter."""
    units = np.ones(squares.shape[:2])
    np.einsum("cii->ci", squares)[:] = 0
    for _ in range(8):
        rows, columns = (
            (squares @ units[..., None] ** 2)[..., 0] / units**2,
            (units[:, None] ** -2 @ squares)[:, 0] * units**2,
        )
        steps = np.nan_to_num(np.log2((rows + 1e-3) / (columns + 1e-3)) / 6).clip(-4, 4).round()
        if not steps.any():
            break
        units *= np.exp2(steps)
    return np.ldexp(1.0, np.rint(np.log2(units)).astype(np.int32))


def inverted(weights: Weights, terms: NDArray[Any], most_size: float = math.inf) -> tuple[Inverse, Deviation]:
    """The norm of X is sharpened only where its size is below ``most_size``."""
    inverse = Inverse.of(combination(weights.center, terms))
    return inverse, Deviation.of(weights, terms, inverse, most_size)


def batches(cells: Indices, terms: NDArray[Any]) -> list[Indices]:
    """``cells`` in parts whose matrices stay in cache."""
    return (
        np.array_split(cells, min(len(cells), 1 + len(cells) * terms[0].size // _BATCH_ENTRIES)) if len(cells) else []
    )
