"""A quick estimate of how far right small changes of the delays can bring neutral chains, and its gradient."""

from __future__ import annotations

import numpy as np

from qpspec.functions.tunable.system import Instance, TunableSystem
from qpspec.kernel.taylor import Floats
from qpspec.search.matrices.spectral_radius import phases
from qpspec.search.tuning.past import row_basis, row_rank


class ChainAbscissa:
    """The x at which ``sum_k G[k] exp(-times[k] x + j theta_k)`` has the spectral radius 1 for the worst phases.

    The difference operator is ``N[0] (I + sum_k G[k] z_k)``. An eigenvalue is the sum of a part for each term, so each
    step turns all parts the same way, and moves x to where their moduli total 1.
    """

    def __init__(self, system: TunableSystem) -> None:
        n = system.states
        leading = np.where(system.algebraic[:, None], system.pattern[0], system.pattern[1])[:, :n, :n]
        self._terms = 1 + np.flatnonzero(leading[1:].any(axis=(1, 2)))
        generic = np.where(system.algebraic[:, None], system.generic[0], system.generic[1])
        self._rank = row_rank(generic[self._terms, :n, :n])
        count = len(self._terms)
        self._starts = phases(1 if min(count, self._rank) < 2 else 2 + 2 * count, max(count, 1))

    def above(self, here: Instance, level: float) -> tuple[float, Floats] | None:
        """The abscissa and its gradient; None if it is not above ``level``."""
        if not len(self._terms):
            return None
        n, times = here.states, np.maximum(here.times[self._terms], 1e-100)
        N = here.leading[:, :n, :n]
        read = row_basis(N[self._terms], self._rank)
        G = read.T @ np.linalg.solve(N[0], N[self._terms] @ read)
        level = max(level, -300 / times.max())
        bound = (np.exp(-level * times)[:, None, None] * np.abs(G)).sum(axis=0)
        if np.abs(bound if self._rank == 1 else np.linalg.eigvals(bound)).max() <= 1:
            return None
        x, angles = np.full(len(self._starts), level), self._starts
        for _ in range(25):
            z = np.exp(-x[:, None] * times + 1j * angles)
            parts = z * _eigenvalue_slopes(G, z)
            angles, moduli = angles - np.angle(-parts), np.abs(parts) + 1e-300
            total = moduli.sum(axis=1)
            step = np.log(total) * total / (moduli @ times)
            x = np.fmax(x + step, level)
            if np.abs(step[x.argmax()]) * times.max() < 1e-9 or x.max() == level:
                break
        if not x[best := x.argmax()] > level:
            return None
        waves = np.zeros((1, len(N)), dtype=complex)
        waves[0, 0], waves[0, self._terms] = 1, np.exp(-x[best] * times + 1j * angles[best])
        left, _, right = np.linalg.svd(here.matrices(None, waves)[0, :n, :n])
        adjoint = np.outer(left[:, -1], right[-1]).conj()
        by_x = (adjoint * here.matrices(None, np.asarray(-here.times * waves))[0, :n, :n]).sum()
        return float(x[best]), here.gradient(None, waves, -adjoint[None] / by_x, rates=x[best : best + 1])


def _eigenvalue_slopes(G: Floats, z: np.ndarray) -> np.ndarray:
    """For each row of z, the derivatives by z of the eigenvalue of ``sum_k G[k] z_k`` that has the largest modulus."""
    if G.shape[1] == 1:
        return G[:, 0, 0]
    sums, each = np.tensordot(z, G, 1), np.arange(len(z))
    largest = (values := np.linalg.eigvals(sums))[each, np.abs(values).argmax(axis=1)]
    left, _, right = np.linalg.svd(sums - largest[:, None, None] * np.eye(G.shape[1]))
    w, v = left[:, :, -1].conj(), right[:, -1].conj()
    return (
        np.asarray(np.einsum("pi,kij,pj->pk", w, G, v) / (w * v).sum(axis=1, keepdims=True)) * (largest != 0)[:, None]
    )
