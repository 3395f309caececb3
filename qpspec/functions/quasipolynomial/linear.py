"""Enclosures of long products of linear and quadratic factors, from their roots."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from qpspec.kernel.rounding import U, rounding, up
from qpspec.kernel.taylor import Cells, Taylor
from qpspec.models.exact import to_float
from qpspec.models.factors import Factor

SPLIT_ERROR = 64 * U**2
MOST_ROOTS = 512  # keeps a product of mantissas in range

# A root as the sum of two complex doubles, within 2**-102 of its modulus.
SplitRoot = tuple[complex, complex]


def split_roots(factor: Factor) -> list[SplitRoot] | None:
    """The roots of a real polynomial of degree one or two, or None for other factors and for extreme roots."""
    if "split_roots" not in factor.cache:
        simple = factor.is_polynomial and factor.is_real and factor.degree <= 2
        factor.cache["split_roots"] = _split_roots(factor.rows[0][1]) if simple else None
    roots: list[SplitRoot] | None = factor.cache["split_roots"]
    return roots


def _split_roots(coefs: Sequence[int]) -> list[SplitRoot] | None:
    zero = Fraction(0)
    if len(coefs) == 2:
        exact = [(Fraction(-coefs[0], coefs[1]), zero)]
    else:
        c, b, a = coefs
        discriminant = b * b - 4 * a * c
        root = Fraction(math.isqrt(abs(discriminant) << 256), 1 << 128)
        if discriminant < 0:
            exact = [(Fraction(-b, 2 * a), sign * root / (2 * a)) for sign in (1, -1)]
        else:
            q = -(b + (root if b >= 0 else -root)) / 2
            exact = [(q / a, zero), (c / q if q else zero, zero)]
    roots = []
    for real, imag in exact:
        high = complex(to_float(real), to_float(imag))
        if (real or imag) and not 1e-200 < max(abs(high.real), abs(high.imag)) < 1e200:
            return None
        roots.append((high, complex(float(real - Fraction(high.real)), float(imag - Fraction(high.imag)))))
    return roots


class Linear:
    """``prod_i (s - z_i) = prod_i d_i * prod_i (1 + w_i t)``, with ``d_i = center - z_i`` and ``w_i = r / d_i``.

    The coefficient of ``t**k`` is the elementary symmetric function ``e_k(w)``. With ``M = prod (1 + |w_i|)``, the
    terms that are cut total at most ``M - sum_(k <= K) e_k(|w|)``, and rounding adds ``gamma M``. Moving each root by
    ``eta_i`` changes the product by at most ``M (exp(sum eta_i / (|d_i| + r)) - 1)``.
    """

    def __init__(self, roots: Sequence[SplitRoot]) -> None:
        self._high, self._low = np.array(roots).T[:, :, None]
        self._uncertainty = np.abs(self._high[:, 0]) * SPLIT_ERROR

    def enclose(self, cells: Cells, order: int) -> Taylor:
        count = len(self._high)
        d = cells.centers - self._high
        d -= self._low
        distance, least = np.abs(d), cells.radii * 2.0**-60
        if (on_root := distance < least).any():
            d, distance = np.where(on_root, least, d), np.maximum(distance, least)
        shifts = np.frexp(distance)[1]
        value = (d * np.ldexp(1.0, -shifts)).prod(axis=0)
        coefs = _symmetric_functions(cells.radii / d, order) * value
        exponent = shifts.sum(axis=0, dtype=float)
        if not cells.bounded:
            return Taylor(coefs, np.zeros(len(value)), exponent)
        w = cells.radii / distance
        majorant = (1 + w).prod(axis=0)
        remainder = np.abs(majorant - _symmetric_functions(w, order).sum(axis=0)) if count > order else 0
        steps = 20 * count + 16 * order + 20
        moved = np.expm1(self._uncertainty @ (1 / (distance + cells.radii)))
        error = (remainder + (rounding(steps) + moved) * majorant) * up(np.abs(value), steps)
        # Distances near the subnormal range would void the relative bounds above.
        return Taylor(coefs, np.where(least > 1e-290, error, np.inf), exponent)


def _symmetric_functions(w: np.ndarray, order: int) -> np.ndarray:
    """``e_0 .. e_order`` of each column: ``e_k`` of the first ``i`` entries is a running sum over ``e_(k - 1)``."""
    result = np.zeros((order + 1, w.shape[1]), dtype=w.dtype)
    result[0] = 1
    terms = w
    for k in range(1, min(order, len(w)) + 1):
        if k == order:
            result[k] = terms.sum(axis=0)
        else:
            running = np.cumsum(terms, axis=0)
            result[k], terms = running[-1], w[k:] * running[:-1]
    return result
