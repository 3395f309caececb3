"""A delay system with its past discretised, whose eigenvalues are near the system's roots."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from qpspec.functions.matrices.estimates import DenseEstimate
from qpspec.kernel.taylor import Complexes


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
        """The eigenvalues of a Galerkin discretisation of the past, which are accurate near ``center``.

        The past is a Legendre series of ``order`` terms, carried along by ``u_t + u_x / tau = 0``. For the longest
        delay this is Padé's approximation of degrees (order - 1, order). Inverting makes a singular E harmless.
        """
        from scipy.linalg import eigvals

        shift = center if center.imag or not self.is_real else center.real
        z = np.exp(-shift * self.delays)[:, None, None]
        P, Q = self.P * z, (self.Q + shift * self.P) * z
        V, n = self.remembered, self.size
        mass, stiffness = np.zeros((2, *[n + order * V.shape[1]] * 2), dtype=P.dtype)
        mass[:n, :n], stiffness[:n, :n] = P[0], Q[0]
        if V.size:
            j = np.arange(order)
            at_delays = legvander(2 * self.delays[1:] / self.longest_delay - 1, order - 1)
            for matrix, terms in ((mass, P), (stiffness, Q)):
                matrix[:n, n:] = np.einsum("kj,kab->ajb", at_delays, terms[1:] @ V).reshape(n, -1)
            transport = np.where((j[:, None] > j) & ((j[:, None] - j) % 2 == 1), -1.0, 1.0)
            mass[n:, n:] = np.kron(np.diag(self.longest_delay / (2 * j + 1)), np.eye(V.shape[1]))
            stiffness[n:, n:] = np.kron(transport, np.eye(V.shape[1]))
            stiffness[n:, :n] = np.kron(-((-1.0) ** j)[:, None], V.conj().T)
        try:
            values = eigvals(np.linalg.solve(stiffness, mass), overwrite_a=True)
        except (np.linalg.LinAlgError, ValueError):
            return np.array([center], dtype=complex)
        return np.asarray(shift - 1 / values[np.abs(values) > 1e-14 * np.abs(values).max()])
