"""How far out the roots of a matrix function can lie, and whether its difference operator keeps clear of zero."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.matrices.norms import frobenius, largest_real_part, product_steps, spectral_bound
from qpspec.kernel.rounding import MANY, down, rounding, up
from qpspec.kernel.taylor import Floats, Mask
from qpspec.models.state_space.scaling import balancing, inverses


class TermRanges(NamedTuple):
    """The weight of each term stays within ``radius`` of ``center``. That of a delayed term has centre 0.

    If the centres are of a real type, so are the weights of the other terms.
    """

    center: NDArray[Any]
    radius: Floats


def delayed_ranges(times: Floats, x: float) -> TermRanges:
    """Those of ``exp(-times*s)`` right of x."""
    exponent = -times * x
    return TermRanges((times == 0) * 1.0, up(np.exp(exponent + rounding(4, np.abs(exponent))), 16) * (times > 0) + 0.0)


class RootBounds:
    """For ``s N + L``, where N sums the ``leading`` ones of the weighted ``terms`` and L the others.

    In a basis in which ``|N - I| <= q < 1``, a root with the unit null vector v has ``s (1 + g) = -v* L v`` and
    ``|g| <= q``. The real and imaginary parts of ``v* L v`` are bounded apart, so a stiff L costs nothing.
    """

    def __init__(self, terms: NDArray[Any], leading: Mask) -> None:
        self._terms, self._leading = terms, leading
        self._plain: tuple[bytes, _Basis] | None = None

    def _basis(self, ranges: TermRanges) -> _Basis:
        """One that makes the mean of N the identity, and then the delayed part of N small if it can."""
        if self._plain is None or self._plain[0] != ranges.center.tobytes():
            self._plain = (
                ranges.center.tobytes(),
                _Basis(self._terms, self._leading, ranges.center, *self._sides(ranges)),
            )
        plain = self._plain[1]
        if plain.contraction(ranges) < 0.6 or not np.isfinite(ranges.radius).all():
            return plain
        moving = self._leading & (ranges.radius > 0)
        root = _lyapunov_root(plain.terms[moving] * ranges.radius[moving, None, None])
        if root is None:
            return plain
        sides = root @ plain.left, plain.right @ inverses(root[None])[0]
        return min(
            plain, _Basis(self._terms, self._leading, ranges.center, *sides), key=lambda b: b.contraction(ranges)
        )

    def _sides(self, ranges: TermRanges) -> tuple[NDArray[Any], NDArray[Any]]:
        """A positive definite mass is split between both sides, which keeps a symmetric stiffness symmetric."""
        mass = np.tensordot(ranges.center * self._leading, self._terms, 1)
        left, right = inverses(mass[None])[0], np.eye(len(mass))
        if np.count_nonzero(mass) > len(mass) or (np.abs(mass.diagonal() - mass[0, 0]) > 0).any():
            is_symmetric = all(np.allclose(term, term.conj().T, 1e-9, 0) for term in self._terms[ranges.center != 0])
            if is_symmetric and np.linalg.eigvalsh(mass)[0] > 0:
                left = inverses(np.linalg.cholesky(mass)[None])[0]
                return left, left.conj().T
        lower = left @ self._terms[~self._leading]
        if np.isfinite(lower).all():
            mean = np.tensordot(ranges.center[~self._leading], lower, 1)
            choices = balancing(np.abs(lower).sum(axis=0))[0], _symmetrising(mean)

            def height(units: Floats) -> float:
                scaled, rest = mean * units / units[:, None], lower * units / units[:, None]
                total = (
                    np.abs(scaled - scaled.conj().T).sum() / 2 + np.abs(rest[ranges.center[~self._leading] == 0]).sum()
                )
                return float(np.nan_to_num(total, nan=np.inf))

            units = min(choices, key=height)
            left, right = left / units[:, None], right * units
        return left, right

    def contraction(self, ranges: TermRanges) -> float:
        """q. Below 1, it proves N invertible for all the weights."""
        return self._basis(ranges).contraction(ranges)

    def radius(self, x: float, ranges: TermRanges) -> float | None:
        """No root right of x has this modulus or more; None unless ``q < 1``."""
        basis = self._basis(ranges)
        if not (q := basis.contraction(ranges)) < 1:
            return None
        size, real, imag = basis.lower_bounds(ranges)
        radius = size / down(1 - q)
        if q < 0.1:  # then Re s <= real + q |s|, and |Im s| <= imag + q |s|
            if x - real > up(q * radius, MANY):
                return 0.0
            radius = min(radius, math.hypot(max(abs(x), real), imag) / (1 - 1.5 * q))
        return max(up(radius, MANY), 1e-140) if radius == radius else math.inf

    def least_spectral_radius(self, weights: NDArray[Any], present: NDArray[Any]) -> float:
        """A lower bound of the largest ``|lambda|`` at which ``lambda N(present) + N(weights)`` is singular.

        In the computed eigenvectors that is ``lambda I - diagonal - F``. Each group of discs of radius ``|F|`` about
        the diagonal holds an eigenvalue (Bauer and Fike), and is at most ``2 n |F|`` wide.
        """
        mass, rest = (np.tensordot(own * self._leading, self._terms, 1) for own in (present, weights))
        left = inverses(mass[None])[0]
        if not np.isfinite(left @ rest).all():
            return 0.0
        diagonal, right = np.linalg.eig(-left @ rest)
        basis = _Basis(self._terms, self._leading, present, inverses(right[None])[0] @ left, right)
        sizes, largest = np.abs(weights) * self._leading, float(np.abs(diagonal).max())
        misfit = (
            frobenius(np.tensordot(weights * self._leading, basis.terms, 1) + np.diag(diagonal)) + sizes @ basis.errors
        )
        q = basis.contraction(TermRanges(present, 0 * sizes))
        return float(down(largest, 16) - up(4 * len(mass) * (misfit + q * largest), MANY)) if q < 0.5 else 0.0


class _Basis:
    """``terms`` are ``left @ term @ right``; ``errors`` bound what is lost there and in a sum of them."""

    def __init__(self, terms: NDArray[Any], leading: Mask, center: NDArray[Any], left: Any, right: Any) -> None:
        self.left, self.right, self._leading = left, right, leading
        self.terms = left @ terms @ right
        steps = 2 * product_steps(len(left)) + product_steps(len(terms))
        self.errors = rounding(steps, frobenius(np.abs(left) @ np.abs(terms) @ np.abs(right)))
        self._center, self._known = center, dict[Any, float]()

    def _bound(self, key: Any, bound: Any, matrix: Any) -> float:
        if key not in self._known:
            self._known[key] = bound(matrix) if np.isfinite(matrix).all() else math.inf
        return self._known[key]

    def _varying(self, ranges: TermRanges, which: Mask, part: str = "whole") -> float:
        """A bound on the norm of what the terms add to their mean, or on that of its skew part, errors included."""
        total = float(((np.abs(ranges.center) + ranges.radius) * self.errors) @ which)
        for j in np.flatnonzero(which & (ranges.radius > 0)).tolist():
            is_skew = part == "skew" and ranges.center[j] != 0 and np.isrealobj(ranges.center)
            term = self.terms[j]
            total += ranges.radius[j] * self._bound(
                (j, is_skew), spectral_bound, (term - term.conj().T) / 2 if is_skew else term
            )
        return total

    def contraction(self, ranges: TermRanges) -> float:
        mean = np.tensordot(self._center * self._leading, self.terms, 1) - np.eye(len(self.left))
        q = up(float(frobenius(mean)) + self._varying(ranges, self._leading) + rounding(4), 1000)
        return q if q == q else math.inf

    def lower_bounds(self, ranges: TermRanges) -> tuple[float, float, float]:
        """Of ``|v* L v|``, of ``-Re v* L v``, and of ``|Im v* L v|``."""
        lower = ~self._leading
        mean, varying = -np.tensordot(self._center * lower, self.terms, 1), self._varying(ranges, lower)
        real = self._bound("real", largest_real_part, mean)
        imag = self._bound("imag", spectral_bound, (mean - mean.conj().T) / 2) + self._varying(ranges, lower, "skew")
        real = real + varying + rounding(8, abs(real) + varying)
        return self._bound("size", spectral_bound, mean) + varying, min(real, self._real_by_terms(ranges)), imag

    def _real_by_terms(self, ranges: TermRanges) -> float:
        """Sharper where the weight of a stiff term varies, but keeps its sign."""
        has_sign = ~self._leading & (np.abs(ranges.center) > ranges.radius) & np.isrealobj(ranges.center)
        if not ranges.radius[has_sign].any():
            return math.inf
        others = TermRanges(0 * ranges.center, np.abs(ranges.center) + ranges.radius)
        total = self._varying(others, ~self._leading & ~has_sign) + float(others.radius * self.errors @ has_sign)
        for j in np.flatnonzero(has_sign).tolist():
            own = self._bound((j, "real"), largest_real_part, -np.sign(ranges.center[j]) * self.terms[j])
            total += max(own, 0) * others.radius[j]
        return up(total, MANY)


def _symmetrising(matrix: NDArray[Any]) -> Floats:
    """Units in which mirrored entries have equal moduli, if there are such, as for diffusion; by least squares."""
    moduli = np.abs(matrix)
    pairs = moduli * moduli.T > 0
    logs = np.log(np.where(pairs, moduli, 1))
    laplacian = np.diag(pairs.sum(axis=1) + 1e-13) - pairs
    exponents = inverses((laplacian + 1 / len(matrix))[None])[0] @ (logs - logs.T).sum(axis=1) / 2
    return np.asarray(np.exp(np.nan_to_num(exponents).clip(-100, 100)))


def _lyapunov_root(G: NDArray[Any]) -> NDArray[Any] | None:
    """A T that makes ``sum_k |T G[k] T^-1|`` small, from ``T* T = P = I + sum_k G[k]* P G[k] / share_k``."""
    P = np.eye(G.shape[1], dtype=G.dtype)
    if not len(G) or not np.isfinite(G).all():
        return None
    radii = np.abs(np.linalg.eigvals(G)).max(axis=1)
    if len(G) == 1:
        power = G[0] / ((1 + radii[0]) / 2)
        for _ in range(40 if radii[0] < 1 else 0):
            P, power = P + power.conj().T @ P @ power, power @ power
            if not np.abs(power).max() > 1e-3:
                break
    else:
        shares = 0.9 * (radii + 0.1) / (radii + 0.1).sum()
        for _ in range(40):
            P = np.eye(len(P)) + np.tensordot(1 / shares, G.conj().swapaxes(1, 2) @ P @ G, 1)
    try:
        return np.linalg.cholesky(P).conj().T if np.isfinite(P).all() else None
    except np.linalg.LinAlgError:
        return None
