"""The one form in which transfer functions and state-space systems are simulated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.descriptor import combined_rows
from qpspec.models.state_space.scaling import inverses


@dataclass(frozen=True)
class Taps:
    """``sum_c gains[:, c] * z[sources[c]](t - delays[c])``: a linear function of the past of the signals z."""

    gains: NDArray[Any]
    sources: NDArray[np.intp]
    delays: Sequence[Fraction]

    @cached_property
    def times(self) -> NDArray[np.float64]:
        return np.array([float(delay) for delay in self.delays])

    @cached_property
    def distinct(self) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """The distinct delays, and the place of each tap's among them."""
        return np.unique(self.times, return_inverse=True)


@dataclass(frozen=True)
class Equations:
    """``E x' = A x + feedback + (0, ..., 0, u)`` with the signals ``z = observed @ x``.

    The last ``inputs`` variables copy u, so that inputs are delayed like anything else. ``initial`` gives ``E x``
    just before the start, from the signals' history.
    """

    E: NDArray[Any]
    A: NDArray[Any]
    observed: NDArray[Any]
    feedback: Taps
    output: Taps
    inputs: int
    initial: Taps | None = None

    def in_own_units(self, drive: NDArray[Any], horizon: float) -> "Equations":
        """The same signals from rescaled variables, none of which is tiny only because of its unit.

        A variable's size is the largest ``|M^-1| (|M| |x| + |drive|)`` over frequencies from ``1 / horizon`` up, for
        ``M x = drive``. Moduli keep one that is a difference of larger terms from being blown up with its rounding.
        """
        sizes, loop = np.zeros(len(drive)), self.observed[self.feedback.sources]
        for s in (0.3 + 0.83j) / horizon * 100.0 ** np.arange(8):
            delayed = self.feedback.gains * np.exp(-s * np.minimum(self.feedback.times, horizon))
            moduli = abs(s) * np.abs(self.E) + np.abs(self.A) + np.abs(delayed) @ np.abs(loop)
            rows = 1 / moduli.max(axis=1)
            inverse = inverses(((s * self.E - self.A - delayed @ loop) * rows[:, None])[None])[0] * rows
            own = np.abs(inverse) @ (moduli @ np.abs(inverse @ drive) + np.abs(drive))
            if not (np.isfinite(own).all() and (own > 2 * sizes).any()):
                break
            sizes = np.maximum(sizes, own)
        shares = 1e3 * sizes / (sizes[: len(sizes) - self.inputs].max(initial=0) or 1)
        units = np.where((shares > 1e-100) & (shares < 1), np.exp2(np.frexp(shares)[1]), 1)
        return replace(self, E=self.E * units, A=self.A * units, observed=self.observed * units)


def system_equations(system: DelaySystem) -> Equations:
    """The variables are (x, v, u), where ``v = E x + sum H x(t - delay)`` in the rows with neutral terms.

    v is continuous where x jumps, so no derivative of the past is needed. The signals are the variables themselves.
    """
    n, m, constraints = system.states, system.inputs, system._constraints
    E, H, A, B = (combined_rows(system._terms[name].values, constraints) for name in "EHAB")
    E[:, list(constraints)], H[:, list(constraints)] = 0, 0
    neutral = np.flatnonzero(H.any(axis=(0, 2)))
    size = n + len(neutral) + m
    x, v, u = np.arange(n), np.arange(n, size - m), np.arange(size - m, size)

    def placed(name: str, matrices: NDArray[Any], rows: Any, columns: Any, height: int = size) -> list[Any]:
        wide = np.zeros((len(matrices), height, size))
        wide[:, rows[:, None], columns] = matrices
        return list(zip(system._terms[name].delays, wide, strict=True))

    dynamics = placed("A", A, x, x) + placed("B", B, x, u) + placed("H", H[:, neutral], v, x)
    mass, present = np.zeros((2, size, size))
    mass[:n, :n], mass[neutral, :n], mass[neutral, v] = E[0], 0, 1
    present[v, :n], present[v, v], present[u, u] = E[0, neutral], -1, -1
    present += sum(matrix for delay, matrix in dynamics if not delay)
    y = np.arange(system.outputs)
    output = placed("C", system.C, y, x, len(y)) + placed("D", system.D, y, u, len(y))
    return Equations(
        mass,
        present,
        np.eye(size),
        _taps([term for term in dynamics if term[0]], size),
        _taps(output, len(y)),
        m,
        _taps(placed("E", E, x, x) + placed("H", H, x, x), size),
    )


def _taps(terms: list[tuple[Fraction, NDArray[Any]]], height: int) -> Taps:
    used = [(delay, j, matrix[:, j]) for delay, matrix in terms for j in np.flatnonzero(matrix.any(axis=0))]
    gains = np.array([column for _, _, column in used]).reshape(-1, height).T
    return Taps(gains, np.array([j for _, j, _ in used], dtype=np.intp), [delay for delay, _, _ in used])
