"""The Schur complement of a matrix function, as Taylor models: a transfer matrix, or what is left of a determinant."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel import taylor
from qpspec.kernel.matrices.near_identity import Deviation, Weights, combination, times_terms, with_blame
from qpspec.kernel.matrices.norms import accurate_product, product_steps
from qpspec.kernel.rounding import MANY, rounding, up
from qpspec.kernel.taylor import Complexes, Taylor


def complement(
    weights: Weights, terms: NDArray[Any], tails: NDArray[Any] | None, R: Complexes, deviation: Deviation
) -> Taylor:
    """``S = D - C M^-1 B`` of ``T = [[M, B], [C, D]] = sum_j phi_j terms[j]``, at [cell, row, column], flattened.

    ``deviation`` is that of M, which R nearly inverts. ``tails`` are what the terms lost when they were rounded.
    For any ``V = [V_1; I]`` and ``W = [W_1, I]``, with the residuals ``rho = M V_1 + B`` and ``lam = W_1 M + C``,
    ``S = W T V - lam M^-1 rho``, and in the units of X, ``|lam M^-1 rho| <= |lam| |R rho| / (1 - norm)``. V is the
    power series that makes rho small, so the last term is of high order in t, and of second order in the parameters.
    """
    (cells, n), (count, height, width) = R.shape[:2], terms.shape[1:]
    outputs, inputs, order = height - n, width - n, len(weights.model.coefs) - 1
    V = _series(weights, terms, R)
    Z, Z_error = accurate_product(terms, V[:, None], tails)
    W = np.concatenate([-combination(weights.center, terms[:, :, n:, :n]) @ R, _identities(cells, outputs)], axis=2)
    left = np.concatenate([W, np.concatenate([R, np.zeros((cells, n, outputs))], axis=2)], axis=1)[:, None]
    gamma, shape = rounding(product_steps(height)), (cells, count, outputs + n, order + 1, inputs)
    series = (left @ Z).reshape(shape).transpose(3, 1, 0, 2, 4).reshape(order + 1, -1)
    errors = (np.abs(left) @ (Z_error + gamma * np.abs(Z))).reshape(shape).sum(axis=3).swapaxes(0, 1).ravel()
    spread = weights.model.select(np.arange(count * cells).repeat((outputs + n) * inputs))
    whole = taylor.summed(taylor.multiply(spread, Taylor(series, up(errors, MANY))), count)
    places = np.arange(len(whole.error)).reshape(cells, outputs + n, inputs)
    R_rho = np.linalg.norm(whole.size[places[:, outputs:]] / deviation.units[..., None], axis=1) + 1e-150

    units, first = deviation.units[:, None, None], np.abs(terms[..., :n])
    WT = times_terms(W, terms[..., :n]) * units
    lost = (gamma + rounding(product_steps(count))) * np.linalg.norm(np.abs(W)[:, None] @ first * units, axis=3)
    moved = weights.reach[..., None] * np.linalg.norm(WT, axis=3)
    lam = np.linalg.norm(combination(weights.center, WT), axis=2) + 1e-150
    lam += (moved + (np.abs(weights.center) + weights.reach)[..., None] * lost).sum(axis=1)
    room = np.where(deviation.norm < 0.99, 1 - deviation.norm, 0)[:, None, None]
    remainder = up(lam[:, :, None] * R_rho[:, None, :] / room, MANY).ravel()
    shares = weights.shares(deviation.term_norms).repeat(outputs * inputs, axis=1) if whole.drift else None
    return with_blame(whole.select(places[:, :outputs].ravel()), remainder, shares)


def _identities(cells: int, size: int) -> NDArray[Any]:
    return np.broadcast_to(np.eye(size), (cells, size, size))


def _series(weights: Weights, terms: NDArray[Any], R: Complexes) -> Complexes:
    """The coefficients of V, side by side: those of ``[M, B] V`` then vanish, but for rounding."""
    (cells, n), count = R.shape[:2], terms.shape[1]
    phi, inputs = weights.model.coefs.reshape(-1, count, cells).swapaxes(1, 2), terms.shape[3] - n
    V = np.zeros((len(phi), cells, n + inputs, inputs), dtype=complex)
    V[0, :, n:] = np.eye(inputs)
    top, images = combination(weights.center, terms[:, :, :n]), list[Complexes]()
    for k in range(len(phi)):
        known = sum(combination(phi[k - i], image) for i, image in enumerate(images))
        for _ in range(2):  # the second pass takes back most of the error of R
            V[k, :, :n] -= R @ (known + top @ V[k])
        if k + 1 < len(phi):
            images.append(times_terms(V[k].swapaxes(1, 2), terms[:, :, :n].swapaxes(2, 3)).swapaxes(2, 3))
    return np.nan_to_num(V.transpose(1, 2, 0, 3).reshape(cells, n + inputs, -1), posinf=0, neginf=0)
