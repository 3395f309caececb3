"""A large pencil in floating point: its determinant's logarithm, estimates of its roots, and Newton's method."""

import cmath
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from qpspec.kernel.taylor import Complexes
from qpspec.models.state_space.pencil import Pencil
from qpspec.models.state_space.scaling import equilibration

_MOST_NEWTON_STEPS = 60
_EPSILON = 1.1e-16  # for estimates of the noise, on which no proof rests


class Logarithm(NamedTuple):
    """A logarithm of ``det M``, its derivative ``trace(M^-1 M')``, and the size of the delays' part in that."""

    value: complex
    slope: complex
    ripple: float


class MatrixFunction:
    """``M(s) = sum_k (s P[k] + Q[k]) exp(-delays[k] s)``, with the same roots as a pencil but better conditioned.

    Entries outside the diagonal blocks are dropped: they change no root, but make repeated ones defective.
    """

    def __init__(self, pencil: Pencil) -> None:
        from scipy.linalg import get_lapack_funcs

        inside = np.zeros((pencil.size, pencil.size), dtype=bool)
        for rows, columns in pencil.blocks or ():
            inside[rows[:, None], columns] = True
        values = pencil.values * inside
        used = values.any(axis=(0, 2, 3)) | (pencil.times == 0)
        self.Q, self.P = values[:, used] * np.outer(*equilibration(values[:, used], pencil.times[used]))
        self.size, self.delays, self.is_real = pencil.size, pencil.times[used], pencil.is_real
        self.longest_delay = float(self.delays[-1])
        self._neutral = np.flatnonzero(self.P.any(axis=(1, 2)))
        # Transposed, so that sums come out in the column order that LAPACK wants.
        terms = np.concatenate([self.Q, self.P[self._neutral]]).transpose(0, 2, 1).reshape(-1, self.size**2)
        self._terms, self._moduli = terms.astype(complex), np.abs(terms).reshape(-1, self.size, self.size)
        self._getrf, self._getrs, self._getri = get_lapack_funcs(("getrf", "getrs", "getri"), dtype=complex)
        self._start = np.random.default_rng(0).normal(size=(2, self.size)).astype(complex)

    def _weights(self, s: complex) -> NDArray[Any]:
        """The weights of the terms in M(s), and in M'(s)."""
        z = np.exp(-s * self.delays)
        value = np.concatenate([z, s * z[self._neutral]])
        slope = np.concatenate([-self.delays * z, (z * (1 - s * self.delays))[self._neutral]])
        return np.array([value, slope], dtype=complex)

    def _matrices(self, weights: NDArray[Any]) -> NDArray[Any]:
        return (weights @ self._terms).reshape(-1, self.size, self.size).transpose(0, 2, 1)

    def logarithm(self, s: complex) -> Logarithm:
        """All NaN at a root."""
        weights = self._weights(s)
        lu, pivots, singular = self._getrf(self._matrices(weights[:1])[0], overwrite_a=True)
        if singular:
            return Logarithm(math.nan, math.nan, math.nan)
        log = np.log(lu.diagonal()).sum() + 1j * math.pi * np.count_nonzero(pivots != np.arange(self.size))
        inverse = self._getri(lu, pivots, lwork=32 * self.size, overwrite_lu=True)[0]
        traces = self._terms @ inverse.ravel()
        ripple = np.abs(weights[0] * traces) @ np.append(self.delays, self.delays[self._neutral])
        return Logarithm(complex(log), complex(weights[1] @ traces), float(ripple))

    def newton(self, start: complex, reach: float) -> tuple[complex, float] | None:
        """A root within ``reach`` of ``start`` and an estimate of its error, by two-sided Rayleigh iteration."""
        s, (v, w), last, setbacks = start, self._start, math.inf, 0
        for count in range(_MOST_NEWTON_STEPS):
            weights = self._weights(s)
            value, slope = self._matrices(weights)
            lu, pivots, singular = self._getrf(value)
            if singular:
                lu[np.diag_indices(self.size)] += (lu.diagonal() == 0) * (_EPSILON**2 * np.abs(lu).max() or 1e-100)
            for _ in range(1 if count else 2):
                v = self._getrs(lu, pivots, slope @ v)[0]
                w = self._getrs(lu, pivots, w @ slope, trans=1)[0]
                v, w = v / np.abs(v).max(), w / np.abs(w).max()
            derivative = w @ slope @ v
            step = complex(w @ value @ v / derivative)
            s -= step
            if not (cmath.isfinite(s) and abs(s - start) <= reach):
                return None
            noise = float(4 * _EPSILON * np.abs(weights[0]) @ (self._moduli @ np.abs(v) @ np.abs(w)) / abs(derivative))
            # At a defective root the error only halves with each step, so it is as large as the step.
            error = abs(step) * (1 if not count or abs(step) > last / 30 else abs(step) / last)
            if error <= max(noise, 1e-14 * abs(s)) or singular:
                return s, 4 * (error + (noise if noise < reach else 0)) + 4 * _EPSILON * abs(s) + 1e-300
            setbacks += abs(step) > 0.95 * last
            if setbacks > 4:
                return None
            last = abs(step)
        return None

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
        """The order at which `estimates` is good to about two digits within ``radius``."""
        return math.ceil(min(0.72 * radius * self.longest_delay, 1e6) + (1.3 if len(self.delays) < 3 else 2.3))

    def estimates(self, center: complex, order: int) -> Complexes:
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
