"""The one interface between models and solvers: Taylor polynomials with an error bound, on batches of discs.

Arithmetic here may overflow. A bound is then infinite or NaN, so callers silence NumPy's warnings and write every
test in the form ``bound < value``, which both fail.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]

U = 2.0**-53  # the unit roundoff


class Discs(NamedTuple):
    """The sets ``|s - center| <= radius, Re s >= floor``, where ``radius > 0`` and ``floor <= Re center``.

    A floor keeps ``exp(-tau*s)`` bounded on discs much wider than ``1/tau``; None means the whole disc. Without
    ``bounded`` only the coefficients are computed, which is all that a search needs.
    """

    centers: Complexes
    radii: Floats
    floor: Floats | None = None
    bounded: bool = True

    def select(self, index: Any) -> "Discs":
        floor = None if self.floor is None else self.floor[index]
        return Discs(self.centers[index], self.radii[index], floor, self.bounded)


class Enclosure(NamedTuple):
    """On set ``i``: ``|f(center + radius*t) / 2**exponent[i] - sum_k coefs[k, i] t**k| <= error[i]``.

    The error covers rounding and truncation. Exponents are whole numbers, held as floats.
    """

    coefs: Complexes
    error: Floats
    exponent: Floats


class Node(Protocol):
    def enclose(self, discs: Discs, order: int) -> Enclosure: ...


def gathered(parts: Sequence[tuple[Any, Enclosure]], count: int) -> Enclosure:
    """One enclosure of ``count`` sets from (index, enclosure) pairs that cover them."""
    whole = Enclosure(np.empty((len(parts[0][1].coefs), count), dtype=complex), np.empty(count), np.empty(count))
    for index, part in parts:
        whole.coefs[:, index], whole.error[index], whole.exponent[index] = part
    return whole


def normalised(f: Enclosure) -> Enclosure:
    """``f`` rescaled so that ``sum |coefs| + error`` is about 1/2 to 1; after that no product over- or underflows."""
    shift = np.maximum(np.frexp(np.abs(f.coefs).sum(axis=0) + f.error)[1], -1000)
    scale = np.ldexp(1.0, -shift)
    return Enclosure(f.coefs * scale, f.error * scale + 1e-300, f.exponent + shift)


def multiply(f: Enclosure, g: Enclosure) -> Enclosure:
    """The product of normalised enclosures ``a + E_a`` and ``b + E_b``, to the same order ``K``.

    With ``|a| = sum |a_k|``, the error is at most ``|a| E_b + |b| E_a + E_a E_b``, plus the terms
    ``sum_(i + j > K) |a_i| |b_j|`` that are cut, plus rounding ``(2K + 8) u |a| |b|``.
    """
    size = len(f.coefs)
    coefs = f.coefs[0] * g.coefs
    for k in range(1, size):
        coefs[k:] += f.coefs[k] * g.coefs[:-k]
    a = np.abs(f.coefs)
    b_tails = np.cumsum(np.abs(g.coefs[::-1]), axis=0)
    norm_a, norm_b = a.sum(axis=0), b_tails[-1]
    gamma = (2 * size + 8) * U
    cut = (a[1:] * b_tails[:-1]).sum(axis=0)
    error = norm_a * (g.error + gamma * norm_b) + f.error * (norm_b + g.error) + cut
    return normalised(Enclosure(coefs, error * (1 + 2 * gamma), f.exponent + g.exponent))


def add(terms: Sequence[Enclosure]) -> Enclosure:
    """The sum of ``n`` normalised enclosures; each adds its own error and at most ``(n + 2) u`` of rounding."""
    exponents = np.array([term.exponent for term in terms])
    exponent = exponents.max(axis=0)
    scales = np.ldexp(1.0, np.fmax(exponents - exponent, -2000).astype(np.int32))
    gamma = (len(terms) + 2) * U
    coefs, error = terms[0].coefs * scales[0], (terms[0].error + gamma) * scales[0]
    for term, scale in zip(terms[1:], scales[1:], strict=True):
        coefs += term.coefs * scale
        error += (term.error + gamma) * scale
    # A term that overflowed has no meaningful exponent, but its infinite error times any scale stays infinite or NaN.
    return Enclosure(coefs, error * (1 + 2 * gamma), exponent)
