"""Exact sampling of a delayed linear system whose input is held between samples."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc.common.realisation import StateSpace
from imc.common.series import series_product
from imc.common.signals import whole_samples
from qpspec._support.arguments import Array


@dataclass(frozen=True, eq=False)
class SampledSystem:
    """``x[k+1] = A x[k] + B input[k]`` and ``output[k + delay] = C x[k] + D input[k]``; B and C are vectors."""

    A: Array
    B: Array
    C: Array
    D: float
    delay: int

    @property
    def order(self) -> int:
        return len(self.B)

    @cached_property
    def _schur(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Of ``A - I``: working with it and ``z - 1`` keeps the digits that set slow modes apart."""
        from scipy.linalg import schur

        return schur(self.A - np.eye(self.order), output="complex") if self.order else (self.A, self.A)

    @property
    def memory(self) -> int:
        return self.delay

    @property
    def poles(self) -> NDArray[np.complex128]:
        """As ``z - 1``."""
        return self._schur[0].diagonal() + 0j

    def taps(self, angles: NDArray[Any]) -> NDArray[np.complex128]:
        """A row per angle ``ω dt`` that, times ``[C, D]``, gives the frequency response."""
        states = self._refined(np.expm1(1j * angles), self.B[:, None])
        return (np.vstack([states, np.ones(len(angles))]) * np.exp(-1j * angles * self.delay)).T

    def taps_series(self, angles: Array, terms: int, radius: float) -> NDArray[np.complex128]:
        """The Taylor coefficients in ``h`` of `taps` at ``z = exp(j angles) (1 + radius h)``: angle, power, tap."""
        shifts, series = np.expm1(1j * angles), [self.taps(angles)]
        for _ in range(1, terms):
            states = self._refined(shifts, -radius * (1 + shifts) * series[-1].T[:-1])
            series.append(np.vstack([states, np.zeros(len(angles))]).T)
        return series_product(np.stack(series, axis=1), delay_series(np.array([self.delay]), terms, radius)[..., None])

    def _refined(self, shifts: NDArray[Any], right: NDArray[Any]) -> NDArray[np.complex128]:
        """The Schur basis mixes the states, which costs the small ones their digits; one refinement restores them."""
        states = self._solve(shifts, right)
        return states + self._solve(shifts, right + (self.A - np.eye(self.order)) @ states - shifts * states)

    def _solve(self, shifts: NDArray[Any], right: NDArray[Any]) -> NDArray[np.complex128]:
        """A column ``((1 + shift) I - A)⁻¹ right`` for each shift."""
        triangle, basis = self._schur
        right, states = basis.conj().T @ right, np.empty((self.order, len(shifts)), complex)
        for i in reversed(range(self.order)):
            states[i] = (right[i] + triangle[i, i + 1 :] @ states[i + 1 :]) / (shifts - triangle[i, i])
        return basis @ states

    def response(self, angles: NDArray[Any]) -> NDArray[np.complex128]:
        """The frequency response at the angles ``ω dt``."""
        return self.taps(angles) @ np.append(self.C, self.D)

    def fraction(self, angles: NDArray[Any]) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """The response as a quotient whose denominator holds the poles that do not clearly decay."""
        shifts, poles = np.expm1(1j * angles)[:, None], self.poles[np.abs(1 + self.poles) > 1 - 1e-6]
        den = ((shifts - poles) / (1 + shifts)).prod(axis=1)
        return den * self.response(angles), den


def delay_series(delays: NDArray[np.int_], terms: int, radius: float) -> Array:
    """The Taylor coefficients of ``(1 + radius h)^-delay``, a row for each delay."""
    ratios = -radius * (delays[:, None] + np.arange(terms - 1)) / np.arange(1, terms)
    return np.hstack([np.ones((len(delays), 1)), ratios]).cumprod(axis=1)


def held_input_matrices(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """``(Φ, Γ)`` with ``x(time) = Φ x(0) + Γ u`` for a constant input ``u``."""
    from scipy.linalg import expm

    order, inputs = B.shape
    scale = float(np.abs(B).max(initial=0)) * time or 1.0  # a large B would force needless squarings
    joined = np.zeros((order + inputs, order + inputs))
    joined[:order, :order], joined[:order, order:] = A * time, B * (time / scale)
    top = expm(joined)[:order]
    return top[:, :order], top[:, order:] * scale


def sample_system(matrices: StateSpace, dt: float, whole: int, lead: float) -> SampledSystem:
    """The system behind a hold and the delay ``whole * dt - lead``, for ``0 <= lead <= dt``.

    The output is read ``lead`` after each sample, while the input is still held, so a fraction costs no state.
    """
    A, B, C, D = matrices
    C, feedthrough = C[0], float(D[0, 0])
    transition, drive = held_input_matrices(A, B, dt)
    if lead:
        part, part_drive = held_input_matrices(A, B, lead)
        C, feedthrough = C @ part, feedthrough + float(C @ part_drive[:, 0])
    return SampledSystem(transition, drive[:, 0], C, feedthrough, whole)


def split_delay(delay: float, dt: float) -> tuple[int, float]:
    """``(whole, lead)`` with ``delay = whole * dt - lead`` and ``0 <= lead < dt``."""
    whole = whole_samples(delay, dt)
    lead = whole * dt - delay
    return whole, lead if lead > 1e-14 * delay else 0.0


def sample_plant(matrices: StateSpace, delay: float, dt: float) -> SampledSystem:
    """A plant as a controller sees it. It is read before it is written, so it lags by at least one sample."""
    whole, lead = split_delay(delay, dt)
    return sample_system(matrices, dt, whole, lead) if whole else sample_system(matrices, dt, 1, dt)


def real_rows(values: NDArray[Any]) -> Array:
    """Complex equations in real unknowns as real ones: the real parts above the imaginary parts."""
    return np.concatenate([values.real, values.imag])
