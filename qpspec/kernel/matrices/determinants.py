"""Taylor models of the determinant of ``M = sum_j phi_j M_j``, which is never expanded."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel import elementary, taylor
from qpspec.kernel.matrices.near_identity import (
    Deviation,
    Inverse,
    Weights,
    batches,
    combination,
    inverted,
    with_blame,
)
from qpspec.kernel.matrices.norms import frobenius, product_steps
from qpspec.kernel.matrices.schur import complement
from qpspec.kernel.matrices.singular_values import TaylorMatrix
from qpspec.kernel.rounding import MANY, rounding, up
from qpspec.kernel.taylor import Cells, Drift, Floats, Indices, Taylor

MOST_ORDER = 3  # of the weights: beyond it, the terms that the logarithm's series leaves out rule the error
_MOST_SIZE = 1.7  # of X, beyond which the series is too coarse whatever its norm
_MOST_ASIDE = 4  # on a cell of some size


def enclose_determinant(
    weights: Weights, terms: NDArray[Any], tails: Callable[[], NDArray[Any] | None], cells: Cells, order: int
) -> Taylor:
    """``det M = det(I + X) / det R``, where M is well invertible on the cell.

    Next to a root it is not. There a few rows and columns are set aside so that the rest, ``M_11``, is, and
    ``det M = +-det M_11 det S`` with the Schur complement S. ``tails()`` are what the ``terms`` lost to rounding.
    """
    count, terms = len(cells.radii), terms[None]
    is_tiny = (weights.reach <= 1e-5 * np.abs(weights.center).max(axis=1, keepdims=True)).all(axis=1)
    is_tiny &= not cells.zeros_only
    parts: list[tuple[Any, Taylor]] = []
    chosen = np.arange(count)
    if cells.turning or not is_tiny.all():
        f, deviation = _regular(weights, terms, cells)
        if cells.turning:
            return _to_order(f, order)._replace(rate=f.rate, excess=f.excess)
        is_open = (deviation.norm >= (1 if cells.zeros_only else 0.6)) & (deviation.norm < np.inf)
        parts, chosen = [(slice(None), _to_order(f, order))], np.flatnonzero(is_open | is_tiny)
    most = np.where(is_tiny, terms.shape[-1], _MOST_ASIDE if cells.zeros_only else 1)
    sizes, rows, columns = _set_aside(weights, terms, chosen, most, np.where(is_tiny, 0.003, 0.3))
    chosen = chosen[(sizes[chosen] > 0) | is_tiny[chosen]]
    for size in np.unique(sizes[chosen]).tolist():
        for own in batches(chosen[sizes[chosen] == size], terms):
            some, at = cells.select(own), (slice(None), rows[own, :, None], columns[own, None, :])
            lost = tails() if np.any(some.precise) else None
            arranged = terms[0][at].swapaxes(0, 1), None if lost is None else lost[at].swapaxes(0, 1)
            f = _deflated(weights.select(own), *arranged, size, some, order)
            signs = _signs(rows[own]) * _signs(columns[own])
            # The model of the whole matrix stays where this one says less.
            is_better = is_tiny[own] | (f.error + (f.drift.errors.sum(axis=0) if f.drift else 0) < 0.5 * f.size)
            parts.append((own[is_better], taylor.scaled(f, signs).select(is_better)))
    return taylor.gathered(parts, count)


def _signs(orders: Indices) -> Indices:
    """Of permutations, from their inversions."""
    return np.asarray(1 - 2 * (np.triu(orders[:, :, None] > orders[:, None, :]).sum(axis=(1, 2)) % 2))


def _to_order(f: Taylor, order: int) -> Taylor:
    if len(f.coefs) > order + 1:
        return taylor.truncated(f, order)
    return f._replace(coefs=np.vstack([f.coefs, np.zeros((order + 1 - len(f.coefs), len(f.error)))]))


def _regular(weights: Weights, terms: NDArray[Any], cells: Cells) -> tuple[Taylor, Deviation]:
    found = []
    for batch in batches(np.arange(len(cells.radii)), terms):
        inverse, deviation = inverted(weights.select(batch), terms, math.inf if cells.zeros_only else _MOST_SIZE)
        found.append((inverse.mantissa, inverse.exponent, *deviation))
    mantissa, exponent, *known = map(np.concatenate, zip(*found, strict=True))
    deviation = Deviation(*known)
    return _from_deviation(weights, deviation, terms.shape[-1], mantissa, exponent, cells), deviation


def _from_deviation(
    weights: Weights, deviation: Deviation, n: int, mantissa: Any, exponent: Floats, cells: Cells
) -> Taylor:
    """Where the logarithm's series fails, ``|det(I + X)| <= exp(sqrt(n) |X|_F)`` still holds."""
    order, count = len(weights.model.coefs) - 1, len(exponent)
    is_near = deviation.norm < (1 if cells.zeros_only else 0.9)
    top = np.ceil(up(math.sqrt(n) * deviation.size / math.log(2), MANY)) + 1
    bounded = np.where(is_near, 0, np.where((top < 1e15) | cells.zeros_only, 1.0, np.inf))
    noisy = np.where(is_near, 0, np.fmin(deviation.noise / deviation.norm, 1))
    far = Taylor(np.zeros((order + 1, count), dtype=complex), noisy, top)
    far = with_blame(far, bounded * (1 - noisy), weights.shares(deviation.term_norms) if weights.model.drift else None)
    if cells.zeros_only:  # the factor that is left out is the determinant itself, or else a large constant
        far.coefs[0] = is_near
        return far._replace(exponent=np.zeros(count))
    log, rate = deviation.logarithm(weights, n), None
    if cells.turning:
        rate = np.where(is_near, log.coefs[1], 0)
        log.coefs[1] -= rate
    f = taylor.gathered([(slice(None), far), (is_near, elementary.exp(log, order).select(is_near))], count)
    excess = np.where(
        is_near, np.sqrt(log.reach / 0.6), np.fmax(deviation.size / 1.1, np.fmin(deviation.norm / 0.6, 1.7))
    )
    return taylor.scaled(f, mantissa)._replace(exponent=f.exponent + exponent, rate=rate, excess=excess)


def _set_aside(
    weights: Weights, terms: NDArray[Any], chosen: Indices, most: Indices, small: Floats
) -> tuple[Indices, Indices, Indices]:
    """For each chosen cell a number m, and orders of the rows and columns whose last m hold the singularity. Unproved.

    Eliminating the largest entry of an inverse leaves the inverse of the matrix without that row and column. That goes
    on until the rest of X is ``small``, or ``most`` are set aside; m is 0 if it is then still too large.
    """
    n, phases = terms.shape[-1], np.exp(2.4j * np.arange(1, terms.shape[1] + 1))
    probes = np.cos(np.outer(np.arange(1, n + 1) ** 2, [1.1, 2.7]))
    sizes, (rows, columns) = np.zeros(len(most), dtype=np.intp), np.tile(np.arange(n), (2, len(most), 1))
    for batch in batches(chosen, terms):
        moves, matrices = (
            combination(numbers, terms) for numbers in (weights.reach[batch] * phases, weights.center[batch])
        )
        matrices += 0.01 * moves + rounding(4, np.abs(matrices).max(axis=2, keepdims=True)) * np.diag(probes[:, 0])
        for i, matrix, moved in zip(batch.tolist(), matrices, moves @ probes, strict=True):
            try:
                R = np.linalg.inv(matrix)
            except np.linalg.LinAlgError:
                continue
            places: list[tuple[Any, ...]] = []
            while len(places) < min(most[i], n - 1) and np.linalg.norm(R @ moved) > small[i]:
                column, row = np.unravel_index(np.abs(R).argmax(), R.shape)
                R = R - np.outer(R[:, row], R[column] / R[column, row])
                R[column], R[:, row] = 0, 0
                places.append((row, column))
            if np.linalg.norm(R @ moved) > 0.7:
                continue
            sizes[i] = len(places)
            for order, last in zip((rows, columns), zip(*places, strict=True), strict=False):
                order[i] = np.append(np.delete(order[i], last), last)
    return sizes, rows, columns


def _deflated(weights: Weights, terms: NDArray[Any], tails: Any, size: int, cells: Cells, order: int) -> Taylor:
    n = terms.shape[-1] - size
    inverse, deviation = inverted(weights, terms[..., :n, :n])
    rest = _from_deviation(weights, deviation, n, inverse.mantissa, inverse.exponent, cells)
    if not size:
        return _to_order(rest, order)
    S = complement(weights, terms, tails, inverse.matrix, deviation)
    small = S if size == 1 else _near_multiple_root(S, size, cells.zeros_only)
    return _to_order(taylor.multiply(taylor.normalised(small), rest), order)


def _near_multiple_root(S: Taylor, m: int, zeros_only: bool) -> Taylor:
    """With P nearly the inverse of the slope of S in t, ``P S = g I + K``, where g is a scalar model and ``|K| <= e``.

    So S is singular only where ``|g| <= e``. For ``g = t``, ``det S det P`` is within ``(1 + e)**m - 1`` of ``t**m``.
    """
    P = Inverse.of(S.coefs[1].reshape(-1, m, m))
    whole = TaylorMatrix.of(S, m, m).transposed().times(P.matrix.swapaxes(1, 2))
    mean = taylor.scaled(taylor.add([whole[:, i, i].flat for i in range(m)]), 1 / m)
    coefs, drift = mean.coefs * zeros_only, mean.drift and Drift(mean.drift.slopes * zeros_only, 0 * mean.drift.errors)
    coefs[1] = 1
    g = Taylor(coefs, 0 * mean.error, 0.0, drift)
    diagonal = taylor.scaled(g.select(np.arange(len(g.error)).repeat(m * m)), -np.tile(np.eye(m).ravel(), len(g.error)))
    K = taylor.add([whole.flat, diagonal])
    moves = K.drift.moves.copy() if K.drift else np.zeros((1, len(K.error)))
    moves[0] += np.abs(K.coefs).sum(axis=0)
    noise, by_sides = frobenius(K.error.reshape(-1, m, m)), frobenius(moves.reshape(len(moves), -1, m, m))
    if zeros_only:
        e = Drift(drift.slopes, up(by_sides, MANY)) if drift else None
        return Taylor(coefs, up(noise + (0 if drift else by_sides[0]), MANY), 0.0, e)
    # The determinant is known of the P that was rounded.
    lost = P.errors(np.linalg.norm(up(S.size, MANY).reshape(-1, m, m), axis=2)[..., None] + 1e-150)[:, 0]
    error = up(np.expm1(m * up(noise + by_sides.sum(axis=0) + lost + rounding(product_steps(m)), MANY)), MANY)
    power = np.zeros((m + 1, len(error)), dtype=complex)
    power[m] = 1
    return taylor.scaled(Taylor(power, error, P.exponent), P.mantissa)
