"""The H2 norm: Taylor models are integrated piece by piece up to a frequency, and an expansion beyond it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.limits import MAX_COORDINATE
from qpspec.kernel.intervals import Bounds, are_close
from qpspec.kernel.proof import RIGOROUS, Proof, no_time_or
from qpspec.kernel.rounding import UNDERFLOW, down, rounding, up
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Complexes, Floats, Mask, conjugate_product

_GROWTH = 4.0
_MOST_EXTENSIONS = 40


class Polynomials(NamedTuple):
    """At ``omega = middle + radius*t``, G is within ``error`` of ``sum_k coefs[k] t**k`` in the Frobenius norm.

    ``coefs`` is indexed [power, piece, channel]. G may have been multiplied by phases.
    """

    coefs: Complexes
    error: Floats
    middles: Floats
    radii: Floats


class Density(ABC):
    """``|G(j omega)|**2``, summed over the channels of a real G that has no pole on the axis.

    Attributes
    ----------
    scale
        About the frequency beyond which `beyond` begins to know something.
    budget, precise_cost
        The pieces that may be judged, and how many of them a precise one counts as.
    """

    proof: Proof = RIGOROUS
    scale: float
    longest_delay: float
    batch, budget, precise_cost = 4096, 2e6, 200

    @abstractmethod
    def on(self, pieces: Boxes) -> Polynomials: ...

    @abstractmethod
    def beyond(self, start: float, allowed: float, total: float) -> Bounds:
        """Its integral from ``start``, a power of two, on. The bounds aim at the width ``allowed``.

        ``total`` is about the integral over the whole axis.
        """

    @abstractmethod
    def is_noisy(self, pieces: Boxes, rtol: float) -> Mask:
        """Where rounding alone may exceed this share of the gain."""


def squared(norm: Bounds, error: float) -> Bounds:
    """The square of a number within ``error`` of a norm."""
    lower = down(max(norm.lower - error, 0.0) ** 2, 16) if error == error else 0.0
    return Bounds(
        lower,
        norm.value * norm.value,
        float(np.nan_to_num(up(np.square(norm.upper + error), 16), nan=np.inf, posinf=np.inf)),
    )


def integrals(f: Polynomials, pieces: Boxes) -> tuple[Floats, Floats]:
    """Each piece's integral of ``|p|**2``, and a bound on how far that of ``|G|**2`` is from it.

    In the norm of L2 on a piece of length l, G is within ``e = error sqrt(l)`` of p, so the squares differ by at most
    ``e (2 |p| + e)``.
    """
    q = conjugate_product(f.coefs, f.coefs).real.sum(axis=2)
    powers = np.arange(1.0, len(q) + 1)[:, None]
    low, high = ((end[0] - f.middles) / f.radii for end in (pieces.low, pieces.high))
    values = f.radii * (q * (high**powers - low**powers) / powers).sum(axis=0)
    sizes = (np.abs(f.coefs).sum(axis=0) ** 2).sum(axis=1)
    lost = rounding(8 * len(q) + 2 * f.coefs.shape[2] + 64, 2 * f.radii * sizes) + UNDERFLOW * (1 + f.radii)
    e = f.error * np.sqrt(pieces.high[0] - pieces.low[0])
    errors = up(lost + e * (2 * np.sqrt(np.abs(values) + lost) + e), 64)
    is_bounded = errors < np.inf
    crude = np.nan_to_num((np.abs(f.coefs[0]) ** 2).sum(axis=1) * (pieces.high[0] - pieces.low[0]), posinf=0)
    return np.where(is_bounded, values, crude), np.where(is_bounded, errors, np.inf)


class _Quadrature:
    """The integral over all that was scanned is within ``error`` of ``value``."""

    def __init__(self, density: Density, rtol: float) -> None:
        self._density, self._rtol, self.work = density, rtol, Work(density.budget)
        self.value = self.error = self.least = self._pooled = 0.0

    def _take(self, values: Floats, errors: Floats) -> None:
        self.value += math.fsum(values.tolist())
        self.error = up(self.error + math.fsum(errors.tolist()) + rounding(4, np.abs(values).sum() + abs(self.value)))
        self.least = down(self.least + float(np.fmax(values - errors, 0).sum()), len(values) + 8)

    def _judge(self, pieces: Boxes, depth: int) -> Boxes:
        """A piece passes if it is accurate by itself, or if its error fits into a pool that all pieces share."""
        values, errors = integrals(self._density.on(pieces), pieces)
        # Wide bounds are worth more than none, so the second half of the budget goes to those.
        rtol = self._rtol if self.work.spent < self.work.budget / 2 else min(300 * self._rtol, 0.1)
        passes = errors < rtol / 8 * values
        pool = rtol / 4 * (self.least + np.fmax(values - errors, 0).sum()) - self._pooled
        order = np.argsort(np.where(passes, np.inf, errors))[: np.count_nonzero(~passes)]
        small = order[np.cumsum(errors[order]) <= pool / 4]
        self._pooled += float(errors[small].sum())
        passes[small] = True
        passes |= ~pieces.divisible[0]
        self._take(values[passes], errors[passes])
        pieces, excess = pieces.select(~passes), (errors / (rtol / 8 * values))[~passes]
        parts = np.nan_to_num(np.ceil(1.3 * np.abs(excess) ** (1 / 7)), nan=4).clip(2, 5).astype(np.intp)
        middles, radii = pieces.middles_and_radii(0)
        is_short = (radii * self._density.longest_delay < 0.1) & ((radii < 0.01 * middles) | (depth > 12))
        if len(doubtful := np.flatnonzero(is_short & ~pieces.precise)) and depth > 2:
            noisy = doubtful[self._density.is_noisy(pieces.select(doubtful), self._rtol / 64)]
            pieces.precise[noisy], parts[noisy] = True, 1
        self.work.spent += self._density.precise_cost * int(parts[pieces.precise].sum())
        return pieces.split(parts)

    def scan(self, pieces: Boxes) -> None:
        left = refine(pieces, self._judge, self.work, self._density.batch)
        if left.size:  # a sample of what is left gives an estimate
            stride = math.ceil(left.size / max(self._density.batch, 64))
            sample = left.select(slice(None, None, stride))
            sample = sample._replace(precise=np.zeros(sample.size, dtype=bool))
            values, errors = integrals(self._density.on(sample), sample)
            self._take(values * stride, errors if stride == 1 else np.full(len(errors), np.inf))


def h2_bounds(density: Density, rtol: float) -> tuple[Bounds, Proof]:
    """Of ``sqrt(integral / pi)``. Those of a rigorous density always hold; a gap says why they are wide."""
    near = _Quadrature(density, rtol)
    reach = 2.0 ** math.ceil(math.log2(min(max(density.scale, 1 / MAX_COORDINATE), MAX_COORDINATE)))
    near.scan(Boxes.geometric(0.0, reach, density.longest_delay))
    for extension in range(_MOST_EXTENSIONS + 1):
        far = density.beyond(reach, allowed := rtol / 2 * near.least, near.value)
        is_hopeless = near.work.is_over or out_of_time() or reach > MAX_COORDINATE or extension == _MOST_EXTENSIONS
        if far.upper - far.lower <= max(allowed, rtol / 2 * far.lower) or is_hopeless:
            break
        near.scan(Boxes.geometric(reach, reach := reach * _GROWTH, density.longest_delay))
    lower = down(math.sqrt((max(near.value - near.error, near.least) + far.lower) / math.pi), 16)
    upper = up(
        math.sqrt(float(np.nan_to_num(near.value + near.error + far.upper, nan=np.inf, posinf=np.inf)) / math.pi), 16
    )
    value = math.sqrt(max(near.value + float(np.nan_to_num(far.value, posinf=0)), 0.0) / math.pi)
    gap = no_time_or("the bounds hold, but the budget did not suffice to bring them within rtol")
    return Bounds(lower, min(max(value, lower), upper), upper), density.proof.requiring(
        are_close(lower, upper, rtol), gap
    )
