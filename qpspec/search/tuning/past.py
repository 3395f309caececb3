"""As little of the past as the delayed terms read, for a small eigenvalue problem."""

from __future__ import annotations

import math

import numpy as np

from qpspec.functions.tunable.system import Instance, TunableSystem
from qpspec.kernel.taylor import Complexes, Floats
from qpspec.search.matrices.discretisation import Memory, discretised

_ORDER_PER_RADIAN = 0.7


def _unit_rows(matrices: Floats) -> Floats:
    rows = matrices.reshape(-1, matrices.shape[-1])
    sizes = np.abs(rows).max(axis=1)
    return np.asarray(rows[sizes > 0] / sizes[sizes > 0, None])


def row_rank(matrices: Floats) -> int:
    """Of all the rows of a stack."""
    return int(np.linalg.matrix_rank(_unit_rows(matrices))) if matrices.any() else 0


def row_basis(matrices: Floats, rank: int) -> Floats:
    """So many orthonormal columns that span the rows of a stack."""
    rows = _unit_rows(matrices)
    if rank == 1 and len(rows):
        return np.asarray(rows[:1].T / math.sqrt(rows[0] @ rows[0]))
    return np.asarray(np.linalg.svd(rows)[2][:rank].T if len(rows) else np.eye(matrices.shape[-1], rank))


class Past:
    """Groups of delays that share a `Memory`. A delay joins a longer one if that holds most of what it reads."""

    def __init__(self, system: TunableSystem) -> None:
        n = system.states
        self._generic, self._infinite = system.generic[:, :, :n, :n], np.count_nonzero(system.algebraic[:n])
        self._delayed = 1 + np.flatnonzero(self._generic[:, 1:].any(axis=(0, 2, 3)))
        self._order: list[int] | None = None

    def regroup(self, here: Instance) -> None:
        """It must be called first."""
        if (order := self._delayed[np.argsort(-here.times[self._delayed])].tolist()) == self._order:
            return
        self._order, groups = order, list[tuple[list[int], int]]()
        for k in order:
            own = row_rank(self._generic[:, k])
            for i, (terms, before) in enumerate(groups):
                if (joint := row_rank(self._generic[:, [*terms, k]])) - before < own / 2:
                    groups[i] = [*terms, k], joint
                    break
            else:
                groups.append(([k], own))
        self._ranks = np.array([rank for _, rank in groups])
        self._least_orders = np.array([5.0 if len(terms) == 1 else 6.0 for terms, _ in groups])
        self._members = np.array([np.isin(np.arange(len(here.times)), terms) for terms, _ in groups])
        self._members = self._members.reshape(len(groups), len(here.times))
        self._groups: list[tuple[list[int], int, Floats | None]] = []
        for terms, rank in groups:
            read = np.asarray(self._generic[:, terms].any(axis=(0, 1, 2)))
            self._groups.append((terms, rank, np.eye(len(read))[:, read] if np.count_nonzero(read) == rank else None))

    def spans(self, here: Instance) -> Floats:
        """The longest delay of each group."""
        return np.asarray((self._members * here.times).max(axis=1))

    def orders(self, spans: Floats, reach: float, most: int) -> Floats:
        """Those that resolve frequencies up to ``reach``, as far as ``most`` rows allow."""
        orders = _ORDER_PER_RADIAN * reach * spans + self._least_orders
        return np.asarray(np.maximum(np.ceil(orders * min(1, most / max(orders @ self._ranks, 1))), 3))

    def reach(self, spans: Floats, size: int) -> float:
        """What so many rows resolve."""
        return float((size - self._least_orders @ self._ranks) / (_ORDER_PER_RADIAN * spans @ self._ranks))

    def eigenvalues(self, here: Instance, orders: Floats, longest: float) -> Complexes:
        """Inverting about a shift makes a singular mass harmless."""
        n = here.states
        Q, P = values = here.values[:, :, :n, :n]
        memories = [
            Memory(terms, row_basis(values[:, terms], rank) if fixed is None else fixed, int(order))
            for (terms, rank, fixed), order in zip(self._groups, orders.tolist(), strict=True)
        ]
        mass, stiffness = discretised(Q, P, here.times, memories)
        speed = np.abs(Q).sum() / (np.abs(P[0]).sum() or 1) or 1
        shift = 0.3719 * min(speed, 1 / longest if longest else math.inf)
        inverted = np.linalg.eigvals(np.linalg.solve(stiffness + shift * mass, mass)).astype(complex)
        # Each algebraic equation has an eigenvalue at infinity.
        inverted = inverted[np.argsort(np.abs(inverted))[self._infinite :]]
        return np.asarray(shift - 1 / inverted[inverted != 0])
