"""A delay system with its past discretised, whose eigenvalues are near the system's roots."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from qpspec.functions.matrices.estimates import DenseEstimate
from qpspec.kernel.taylor import Complexes


class Memory(NamedTuple):
    """The past of ``basis* x`` as a Legendre series of ``order`` terms, which the delayed ``terms`` read.

    The columns of ``basis`` are orthonormal, and span all that those terms read of the state.
    """

    terms: list[int]
    basis: NDArray[Any]
    order: int


@lru_cache(maxsize=64)
def _transport(order: int, rank: int) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The stiffness of ``u_t + u_x / tau = 0``, its mass over tau, and each term's value at the present."""
    j = np.arange(order)
    stiffness = np.where((j[:, None] > j) & ((j[:, None] - j) % 2 == 1), -1.0, 1.0)
    return np.kron(stiffness, np.eye(rank)), np.diag(np.repeat(1 / (2 * j + 1), rank)), (-1.0) ** j


@lru_cache(maxsize=64)
def _legendre(delays: tuple[float, ...], order: int) -> NDArray[Any]:
    """Each term's value at each delay, a column for each."""
    return np.asarray(legvander(2 * np.array(delays) / (max(delays) or 1) - 1, order - 1).T)


def discretised(Q: NDArray[Any], P: NDArray[Any], delays: NDArray[Any], memories: Sequence[Memory]) -> NDArray[Any]:
    """``(mass, stiffness)``: ``s mass + stiffness`` is singular near the small roots of ``sum_k (Q[k] + s P[k]) z_k``.

    Here ``z_k = exp(-delays[k] s)``, and ``delays[0]`` is 0. It is Galerkin's method on ``u_t + u_x / tau = 0``, which
    for the longest delay of a memory gives Padé's approximation of degrees (order - 1, order).
    """
    n = start = len(Q[0])
    size = n + sum(memory.order * memory.basis.shape[1] for memory in memories)
    both = np.stack([P, Q])
    pair = np.zeros((2, size, size), dtype=both.dtype)
    pair[:, :n, :n] = both[:, 0]
    for terms, basis, order in memories:
        own, times = slice(start, start := start + order * basis.shape[1]), tuple(delays[terms].tolist())
        stiffness, mass, at_present = _transport(order, basis.shape[1])
        pair[:, :n, own] = (_legendre(times, order) @ (both[:, terms] @ basis).swapaxes(1, 2)).reshape(2, n, -1)
        pair[0, own, own] = max(times) * mass
        pair[1, own, own] = stiffness
        pair[1, own, :n] = (-at_present[:, None, None] * basis.conj().T).reshape(-1, n)
    return pair


class Discretisation:
    def __init__(self, function: DenseEstimate) -> None:
        self.P, self.Q, self.delays, self.size = function.P, function.Q, function.delays, function.size
        self.is_real, self.longest_delay = function.is_real, float(function.delays[-1])

    def affordable_order(self, real: bool) -> int:
        """Beyond this order, two smaller discretisations are cheaper than one."""
        return int(np.clip((700 if real else 360) / max(self.remembered.shape[1], 1), 4 if real else 3, 40))

    @cached_property
    def remembered(self) -> NDArray[Any]:
        """Orthonormal columns that span all that the delayed terms read of the state."""
        delayed = np.concatenate([self.P[1:], self.Q[1:]]).reshape(-1, self.size)
        delayed = delayed[delayed.any(axis=1)]
        if not len(delayed):
            return np.zeros((self.size, 0))
        _, singular, rows = np.linalg.svd(delayed / np.abs(delayed).max(axis=1, keepdims=True), full_matrices=False)
        return np.asarray(rows[singular > 1e-13 * singular[0]].conj().T)

    def order_for(self, radius: float) -> int:
        """The order at which `eigenvalues` is good to about two digits within ``radius``."""
        return math.ceil(min(0.72 * radius * self.longest_delay, 1e6) + (1.3 if len(self.delays) < 3 else 2.3))

    def eigenvalues(self, center: complex, order: int) -> Complexes:
        """Those of `discretised`, which are accurate near ``center``. Inverting makes a singular E harmless."""
        from scipy.linalg import eigvals

        shift = center if center.imag or not self.is_real else center.real
        z = np.exp(-shift * self.delays)[:, None, None]
        P, Q = self.P * z, (self.Q + shift * self.P) * z
        memory = Memory(list(range(1, len(self.delays))), self.remembered, order)
        mass, stiffness = discretised(Q, P, self.delays, [memory] if self.remembered.size else [])
        try:
            values = eigvals(np.linalg.solve(stiffness, mass), overwrite_a=True)
        except (np.linalg.LinAlgError, ValueError):
            return np.array([center], dtype=complex)
        return np.asarray(shift - 1 / values[np.abs(values) > 1e-14 * np.abs(values).max()])
