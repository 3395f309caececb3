"""The linear equations of one integration step."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from qpspec.analysis.responses.trajectory import Trajectory
from qpspec.models.time_domain.equations import Equations

Solver: TypeAlias = Callable[[NDArray[Any]], NDArray[Any]]

_DECOUPLED_FROM = 40
_COUPLED_UP_TO = 250


class StepEquations:
    """Solves ``E (x' + lift x(start)) - A x - (feedback from within the step) = forcing`` at the nodes."""

    def __init__(self, equations: Equations, path: Trajectory) -> None:
        self._equations, self._path, size = equations, path, len(equations.A)
        self.ends = path.basis(np.array([0.0, 1.0])) @ path.fit
        self.lift = self.ends[0] / path.fit[0]
        slopes = 2 * legendre.legvander(2 * path.nodes - 1, path.terms - 2) @ legendre.legder(path.fit)
        self._derivative = slopes + np.outer(self.lift, self.ends[0])
        self._shortest_delay = equations.feedback.times.min(initial=math.inf)
        self._solvers = lru_cache(8 if size >= _DECOUPLED_FROM else 128)(self._factorised)

    def longest(self, horizon: float) -> float:
        """A step beyond a delay couples all nodes; for a large system that pays only if the delay is very short."""
        size = len(self._equations.A)
        pays = size < _DECOUPLED_FROM or (size <= _COUPLED_UP_TO and horizon > size**2 / 20 * self._shortest_delay)
        return math.inf if pays else self._shortest_delay

    def solve(self, length: float, forcing: NDArray[Any]) -> NDArray[Any]:
        """x, with a row per node like ``forcing``."""
        return self._solvers(float(f"{length:.12e}"))(forcing)

    def _factorised(self, length: float) -> Solver:
        explicit = length * self._path.nodes[-1] < self._shortest_delay
        return (self._node_by_node if explicit and len(self._equations.A) >= _DECOUPLED_FROM else self._whole)(length)

    def _whole(self, length: float) -> Solver:
        equations, path, feedback = self._equations, self._path, self._equations.feedback
        terms = [(self._derivative / length, equations.E), (-np.eye(path.terms), equations.A)]
        for delay in feedback.distinct[0][feedback.distinct[0] < length]:
            within = (length * path.nodes >= delay)[:, None] * (path.basis(path.nodes - delay / length) @ path.fit)
            taps = feedback.times == delay
            terms.append((-within, feedback.gains[:, taps] @ equations.observed[feedback.sources[taps]]))
        in_time, in_space = (np.array(side) for side in zip(*terms, strict=True))
        matrix = np.tensordot(in_time, in_space, (0, 0)).transpose(0, 2, 1, 3)
        solve = _factors(matrix.reshape(path.terms * len(equations.A), -1))
        return lambda forcing: solve(forcing.ravel()).reshape(forcing.shape)

    def _node_by_node(self, length: float) -> Solver:
        """In the Schur basis of d/dt the equations are triangular in time, with one small solve for each node."""
        from scipy.linalg import schur

        E, A = self._equations.E, self._equations.A
        T, Q = schur(self._derivative / length, "complex")
        solvers = [_factors(value * E - A) for value in T.diagonal()]

        def solve(forcing: NDArray[Any]) -> NDArray[Any]:
            x, carried = Q.conj().T @ forcing, np.zeros(forcing.shape, dtype=complex)
            for i in reversed(range(len(T))):
                x[i] = solvers[i](x[i] - T[i, i + 1 :] @ carried[i + 1 :])
                carried[i].real, carried[i].imag = E @ x[i].real, E @ x[i].imag
            return (Q @ x).real

        return solve


def _factors(matrix: NDArray[Any]) -> Solver:
    from scipy.linalg import get_lapack_funcs

    factorise, solve = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    # Rows are equilibrated, since a short step makes the differential ones dwarf the algebraic ones.
    weights = 1 / np.abs(matrix).max(axis=1)
    lu, pivots, _ = factorise(matrix * weights[:, None], overwrite_a=True)
    return lambda right: solve(lu, pivots, right * weights)[0]
