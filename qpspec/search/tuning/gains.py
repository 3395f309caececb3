"""Quick estimates of the strong H-infinity norm and the H2 norm of a stable system, and their gradients."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from qpspec.functions.tunable.system import Instance
from qpspec.kernel.taylor import Complexes, Floats
from qpspec.search.matrices.spectral_radius import phases

_NODES, _WEIGHTS = leggauss(6)
_PEAKS = 6


class _Response(NamedTuple):
    """The transfer matrices ``G = D + C X`` at some points, and what their gradient needs."""

    here: Instance
    s: Complexes | None
    z: Complexes
    matrices: Complexes
    X: Complexes
    G: Complexes

    @classmethod
    def at(cls, here: Instance, s: Complexes | None, z: Complexes) -> _Response:
        n, R = here.states, here.matrices(s, z)
        X: Any = -np.linalg.solve(R[:, :n, :n], R[:, :n, n:])
        return cls(here, s, z, R, X, R[:, n:, n:] + R[:, n:, :n] @ X)

    @classmethod
    def on_axis(cls, here: Instance, omega: Floats) -> _Response:
        return cls.at(here, s := np.asarray(1j * omega), here.waves(s))

    @classmethod
    def in_the_limit(cls, here: Instance, terms: Any, angles: Floats) -> _Response:
        z = np.ones((len(angles), len(here.times)), dtype=complex)
        z[:, terms] = np.exp(1j * angles)
        return cls.at(here, None, z)

    @property
    def gains(self) -> Floats:
        """The largest singular values."""
        G = self.G if self.G.shape[1] <= self.G.shape[2] else self.G.swapaxes(1, 2)
        rows = (G.real**2 + G.imag**2).sum(axis=2)
        if G.shape[1] > 2:
            return np.asarray(np.sqrt(np.linalg.eigvalsh(G @ G.conj().swapaxes(1, 2))[:, -1]))
        cross = np.abs((G[:, 0] * G[:, 1].conj()).sum(axis=1)) if G.shape[1] == 2 else 0
        return np.asarray(np.sqrt((rows[:, 0] + rows[:, -1]) / 2 + np.hypot((rows[:, 0] - rows[:, -1]) / 2, cross)))

    def gradient(self, by_G: Complexes) -> Floats:
        """Of ``Re sum(by_G * G)``, from ``dG = [-C M^-1, I] dR [X; I]``."""
        n, R = self.here.states, self.matrices
        right = np.concatenate([by_G @ self.X.swapaxes(1, 2), by_G], axis=2)
        left = -np.linalg.solve(R[:, :n, :n].swapaxes(1, 2), R[:, n:, :n].swapaxes(1, 2))
        rates = np.zeros(len(R)) if self.s is None else self.s
        return self.here.gradient(self.s, self.z, np.concatenate([left @ right, right], axis=1), rates)

    def gain_and_gradient(self) -> tuple[float, Floats]:
        """At the only point."""
        left, sigma, right = np.linalg.svd(self.G[0])
        return float(sigma[0]), self.gradient(np.outer(left[:, 0], right[0]).conj()[None])


def _span(here: Instance, roots: Complexes) -> tuple[float, float, float]:
    """Frequencies below and above all that happens, and the longest delay."""
    n, longest = here.states, float(here.times.max())
    moving = ~here.system.algebraic[:n]
    sizes = np.abs(here.values[:, :, :n, :n]).sum(axis=(1, 3))[:, moving]
    marks = np.concatenate([np.abs(roots), sizes[0] / sizes[1], 1 / here.times[here.times > 1e-4 * longest]])
    marks = marks[(marks > 0) & np.isfinite(marks)]
    return (float(marks.min()), float(marks.max()), longest) if len(marks) else (1.0, 1.0, longest)


def _resonances(roots: Complexes, most: int) -> Complexes:
    sharp = roots[roots.imag > 2 * np.abs(roots.real)]
    return sharp[np.argsort(-sharp.real)][:most]


class PeakGain:
    """The highest of the peaks on a grid that knows the roots, or else the limit with free phases."""

    def __init__(self) -> None:
        self.watched = np.empty(0)

    def watch(self, frequency: float) -> None:
        self.watched = np.append(self.watched, frequency)[-8:]

    def survey(self, here: Instance, roots: Complexes) -> tuple[float, Floats]:
        """A slower look, on a finer grid."""
        frequency = self._summit(here, roots, 8)
        if not np.isclose(self._summit(here, roots, 1), frequency, rtol=1e-3):
            self.watch(frequency)
        return self(here, roots)

    def __call__(self, here: Instance, roots: Complexes) -> tuple[float, Floats]:
        peak = _Response.on_axis(here, np.array([self._summit(here, roots, 1)]))
        limit = strong_limit(here, least := peak.gains[0])
        return (limit if limit.gains[0] > least else peak).gain_and_gradient()

    def _summit(self, here: Instance, roots: Complexes, density: int) -> float:
        low, high, longest = _span(here, roots)
        sharp = _resonances(roots, 12 * density)
        ripple = 0.7 / longest if longest else 0.0
        grid = np.concatenate([
            [least := low * (1e-3 if len(here.system.spare_roots) else 1e-6)],
            np.exp(np.arange(math.log(low / 8), math.log(8 * high), 0.25 / density)),
            ripple * np.arange(1, 24 * density**2) / math.sqrt(density),
            (sharp.imag[:, None] + sharp.real[:, None] * [-0.7, 0, 0.7]).ravel(),
            (self.watched[:, None] + ripple * np.arange(-3, 4)).ravel(),
        ])  # fmt: skip
        grid = np.sort(grid[grid > 0])
        grid = grid[np.diff(grid, prepend=0) > 1e-9 * grid]

        def gains(omega: Floats) -> Floats:
            return _Response.on_axis(here, np.maximum(omega, least)).gains

        values = np.concatenate([[-1], gains(grid), [-1]])
        tops = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
        tops = tops[np.argsort(-values[tops + 1])][: _PEAKS * density]
        tops = tops[values[tops + 1] >= 0.8 * values.max()]
        if not len(tops):
            raise np.linalg.LinAlgError("the gain is not a number")
        gaps = np.diff(grid, prepend=-grid[0], append=grid[-1] * 1.1)
        return max(_climbed(gains, grid[tops], np.maximum(gaps[tops], gaps[tops + 1])), least)


_FAN = np.linspace(-1, 1, 9)


def _climbed(function: Callable[[Floats], Floats], at: Floats, widths: Floats) -> float:
    """The place of the highest summit, each within its width: the best of a fan of points, then a parabola's top."""
    each, best = np.arange(len(at)), np.zeros(len(at))
    for _ in range(2):
        values = function(np.abs(at[:, None] + widths[:, None] * _FAN).ravel()).reshape(len(at), -1)
        top = values.argmax(axis=1).clip(1, len(_FAN) - 2)
        left, best, right = (values[each, top + shift] for shift in (-1, 0, 1))
        bend = 2 * best - left - right
        offset = np.where(bend > 0, (right - left) / (2 * bend), np.sign(right - left)).clip(-1, 1)
        best = best + offset * (right - left - offset * bend) / 2
        at, widths = np.abs(at + widths * (_FAN[top] + offset / 4)), widths / 7
    return float(at[best.argmax()])


def strong_limit(here: Instance, least: float = 0.0) -> _Response:
    """The response at infinite frequency, with the worst phases unless it stays well below ``least``."""
    system, n = here.system, here.states
    leading = np.where(system.algebraic[:, None], system.pattern[0], system.pattern[1])
    read = leading if leading[:, :n, n:].any() else leading[:, n:, n:]
    terms = 1 + np.flatnonzero(read[1:].any(axis=(1, 2)))
    if not (count := len(terms)):
        return _Response.in_the_limit(here, terms, np.zeros((1, 0)))
    scattered = phases(min(16 * count**2, 200), count)
    angles = np.vstack([scattered, np.pi * (np.arange(min(2**count, 64))[:, None] >> np.arange(count) & 1)])
    gains = _Response.in_the_limit(here, terms, angles).gains
    best = angles[gains.argmax()]
    if gains.max() > (0.98 if count == 1 else 0.85) * least:
        for width in (0.6, 0.1, 0.1):
            for axis in np.eye(count):

                def along(turns: Floats, start: Floats = best, axis: Floats = axis) -> Floats:
                    return _Response.in_the_limit(here, terms, start + np.outer(turns - math.pi, axis)).gains

                best = best + (_climbed(along, np.array([math.pi]), np.array([width])) - math.pi) * axis
            if count == 1:
                break
    return _Response.in_the_limit(here, terms, best[None])


def quadratic_gain(here: Instance, roots: Complexes) -> tuple[float, Floats]:
    """The H2 norm by Gauss's rule on panels that shrink towards each resonance, and then grow without end."""
    low, high, longest = _span(here, roots)
    sharp = _resonances(roots, 6)
    around = (sharp.imag[:, None] + sharp.real[:, None] * [-243, -81, -27, -9, -3, -1, 0, 1, 3, 9, 27, 81, 243]).ravel()
    is_near = np.abs(around - np.repeat(sharp.imag, 13)) < 0.5 * np.repeat(sharp.imag, 13)
    octaves = 2.0 ** np.arange(math.floor(math.log2(low)) - 1, math.ceil(math.log2(high)) + 5)
    ripple = np.arange(1, 33) * (3 / longest if longest else 0)
    edges = np.unique(np.concatenate([[0], octaves, ripple, around[is_near]]))
    halves = np.diff(edges)[:, None] / 2
    # Beyond the last edge W, the variable is W / omega.
    inverse = (_NODES + 1) / 2
    omega = np.append(edges[:-1, None] + halves * (_NODES + 1), edges[-1] / inverse)
    weights = np.append(halves * _WEIGHTS, edges[-1] * _WEIGHTS / (2 * inverse**2)) / math.pi
    response = _Response.on_axis(here, omega)
    norm = math.sqrt(weights @ (np.abs(response.G) ** 2).sum(axis=(1, 2)))
    return norm, response.gradient(response.G.conj() * (weights[:, None, None] / (norm or 1)))
