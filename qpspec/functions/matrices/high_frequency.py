"""A system's transfer matrix at high frequency.

With its algebraic rows multiplied by s, the system is ``(s N + L) x = (s B_a + B_d) u``, where each matrix is a sum
of delayed terms. So its transfer matrix tends to ``T = D + C N^-1 B_a``.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.gain.supremum import HighFrequency
from qpspec.kernel.gain.torus import Torus
from qpspec.kernel.intervals import Bounds
from qpspec.kernel.matrix_norms import frobenius, norm_bounds
from qpspec.kernel.rounding import down, rounding, up
from qpspec.kernel.tails import Tail
from qpspec.kernel.taylor import Floats
from qpspec.models import expansions
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.descriptor import leading_terms
from qpspec.models.state_space.determinant import multivariate_determinant
from qpspec.models.state_space.pencil import QUICK_WORK

_MOST_CYCLES = 2000


def _leading(system: DelaySystem, coefficients: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """``[[N, -B_a], [C, D]]`` and ``[[L, -B_d], [0, 0]]``, a matrix of each per delay."""
    outputs: dict[int, Any] = {row: {} for row in range(system.states, system._rosenbrock.size)}
    return leading_terms(coefficients, system._constraints | outputs)


def strong_limit(system: DelaySystem, rtol: float, least: float) -> Bounds:
    """Bounds of ``max |T|`` with a free phase for each of the system's delays, for one input and one output.

    The upper bound is not pushed below ``least``.
    """
    leading, n = _leading(system, system._rosenbrock.exact)[0], system.states
    leading = leading[[0, *(k for k in range(1, len(leading)) if leading[k].any())]]
    top, bottom = (multivariate_determinant(part, QUICK_WORK) for part in (leading, leading[:, :n, :n]))
    if not top or len(top) == len(bottom) == 1:
        return Bounds(0.0, 0.0, 0.0)  # no phase matters, so the nominal norm covers it
    # A common factor z**a has no effect on the modulus.
    powers = iter(_fewest_phases(np.vstack([np.subtract(list(p), min(p)) for p in (top, bottom)])).tolist())
    torus = Torus(*({tuple(next(powers)): [c] for c in p.values()} for p in (top, bottom)))
    found = torus.maximum(rtol / 2, least)
    return Bounds(found.lower, found.lower, found.upper)


def _fewest_phases(powers: NDArray[Any]) -> NDArray[Any]:
    """Rows of exponents in as few variables as their rank, so that a maximum is a point instead of a ridge.

    Subtracting a whole multiple of one column from another maps the torus onto itself.
    """
    if np.linalg.matrix_rank(powers) == np.count_nonzero(powers.any(axis=0)):
        return powers[:, powers.any(axis=0)]
    powers, free = powers.astype(object), list(range(powers.shape[1]))
    for row in powers:
        while len(columns := sorted((k for k in free if row[k]), key=np.abs(row).__getitem__)) > 1:
            powers[:, columns[1]] -= row[columns[1]] // row[columns[0]] * powers[:, columns[0]]
        free = [k for k in free if not row[k]]
    return np.delete(powers, free, axis=1)


class MatrixHighFrequency(HighFrequency):
    """``scale`` is an exact change of the units of states and equations, entry by entry."""

    def __init__(self, system: DelaySystem, scale: NDArray[Any]) -> None:
        pencil, n = system._rosenbrock, system.states
        coefficients = pencil.exact if any(system._constraints.values()) else pencil.values
        leading, lower = (part.astype(float) * scale for part in _leading(system, coefficients))
        inputs, outputs = slice(n, n + system.inputs), slice(n, n + system.outputs)
        self._N, self._L = leading[:, :n, :n], lower[:, :n, :n]
        self._Ba, self._Bd = -leading[:, :n, inputs], -lower[:, :n, inputs]
        self._C, self._D = leading[:, outputs, :n], leading[:, outputs, inputs]
        self._delays, self._times = pencil.delays, pencil.times

    @cached_property
    def _sizes(self) -> tuple[float, float, float, float]:
        """``(T, c, 1 - q, l)``, with ``|G| <= T + c / ((1 - q) omega - l)`` wherever that denominator is positive.

        R nearly inverts the undelayed N; q bounds ``|I - R N|`` and l bounds ``|R L|``, for all phases. The claim
        follows from ``G - T = C (s N + L)^-1 (B_d - L N^-1 B_a)``.
        """
        R, gamma = np.linalg.inv(self._N[0]), rounding(2 * len(self._N[0]) + 16)

        def sizes(matrices: NDArray[Any], minus: Any = 0) -> Floats:
            lost = gamma * (frobenius(np.abs(R) @ np.abs(matrices)) + 2 * np.any(minus))
            return np.asarray((norm_bounds(R @ matrices - minus)[1] + lost) * matrices.any(axis=(1, 2)))

        q = sizes(self._N[:1], np.eye(len(R)))[0] + sizes(self._N)[1:].sum()
        lower, algebraic, differential = sizes(self._L).sum(), sizes(self._Ba), sizes(self._Bd).sum()
        C = norm_bounds(self._C)[1] + rounding(1, frobenius(self._C))
        direct = self._D.copy()
        direct[0] += self._C[0] @ (R @ self._Ba[0])
        lost = 2 * gamma * frobenius(np.abs(self._D) + np.abs(self._C[0]) @ np.abs(R) @ np.abs(self._Ba[0])).sum()
        delayed = C[1:].sum() * algebraic.sum() + C[0] * algebraic[1:].sum() + C.sum() * algebraic.sum() * q / (1 - q)
        limit = norm_bounds(direct)[1].sum() + lost + delayed
        decay = C.sum() * (differential + lower * algebraic.sum() / (1 - q))
        steps = 10_000 + 4 * len(self._N)
        if not q < 0.99:
            return math.inf, 0.0, 1.0, lower
        return up(limit, steps), up(decay, steps), down(1 - q, 2 * steps), up(lower, steps)

    @property
    def limit(self) -> Bounds:
        """For any phases."""
        return Bounds(0.0, self._sizes[0], self._sizes[0])

    @cached_property
    def tail(self) -> Tail:
        """The bound of `_sizes` is at most ``(T (1 - q) omega + c - T l) / ((1 - q) omega - l)``."""
        limit, decay, floor, lower = self._sizes
        upper = max(up(decay) - down(limit * lower), 0.0) if limit < math.inf else 0.0
        return Tail(floor, np.log([lower]), upper=np.log([upper]))

    @property
    def speed(self) -> float:
        """About the frequency beyond which the derivatives rule."""
        return float(self._sizes[3] / self._sizes[2])

    @cached_property
    def _used(self) -> NDArray[np.intp]:
        """The delays on which T depends."""
        terms = (self._N, self._Ba, self._C, self._D) if self._Ba.any() else (self._D,)
        return 1 + np.flatnonzero(np.any([matrices[1:].any(axis=(1, 2)) for matrices in terms], axis=0))

    @property
    def has_several_phases(self) -> bool:
        """If not, the strong norm is the nominal one."""
        return len(self._used) > 1

    def limit_gains(self, angles: Floats) -> Floats:
        """The gain of T for each row of phases of the `phase_delays`, unproved."""
        z = np.zeros((len(angles), len(self._N)), dtype=complex)
        z[:, 0], z[:, self._used] = 1, np.exp(-1j * angles)
        T = np.tensordot(z, self._D, 1)
        if self._Ba.any():
            N, B, C = (np.tensordot(z, matrices, 1) for matrices in (self._N, self._Ba, self._C))
            T += C @ np.linalg.solve(N, B)
        return np.asarray(np.linalg.norm(T, 2, axis=(1, 2)))

    @cached_property
    def limit_period(self) -> float:
        """The period of T along the axis: 0 if T is constant, infinite if it is too long to search."""
        if not len(self._used):
            return 0.0
        cycles = expansions.common_denominator(self._delays[k] / self._delays[self._used[-1]] for k in self._used)
        return 2 * math.pi * cycles / self._times[self._used[-1]] if cycles <= _MOST_CYCLES else math.inf

    @property
    def phase_delays(self) -> Floats:
        return np.asarray(self._times[self._used])

    @property
    def size(self) -> int:
        """Of the matrices in `limit_gains`."""
        return len(self._N[0]) if self._Ba.any() else int(max(self._D.shape[1:]))
