"""Taylor models on batches of cells: the one arithmetic in which functions are enclosed.

Call it under ``np.errstate(all="ignore")``. The last axis of every array is the cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.rounding import UNDERFLOW, rounding, times_two_to, up
from qpspec.models.exact import Exact, split_number

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

_DRIFT_STEPS = 1000  # of the bounds on a drift, for up to hundreds of parameters


class Cells(NamedTuple):
    """The sets ``s = center + radius*t`` with ``|t| <= 1``, times the boxes ``p = values + spreads*u``, ``|u_i| <= 1``.

    Attributes
    ----------
    real_parts
        If given, two rows between which ``Re s`` lies too, and so does the centre. Delays then stay bounded on discs
        much wider than ``1/tau``.
    values, spreads
        A row for each parameter.
    members
        Of a batch of functions, the one that is meant on each cell.
    precise
        For all cells or for each: whether to spend a thousandfold on getting rid of rounding.
    bounded
        If false, only the coefficients need be right, which is all that a search uses.
    turning
        Whether the function may take out a `Taylor.rate`.
    zeros_only
        Whether only its zeros matter. It may then leave out any factor that has none on the cell, and a determinant may
        give a model whose multiple of the identity is within the error of the matrix, in norm.
    """

    centers: Complexes
    radii: Floats
    real_parts: Floats | None = None
    values: Floats | None = None
    spreads: Floats | None = None
    members: Indices | None = None
    precise: Any = False
    bounded: bool = True
    turning: bool = False
    zeros_only: bool = False

    def select(self, index: Any) -> Cells:
        fields: list[Any] = [field[..., index] if isinstance(field, np.ndarray) else field for field in self]
        return Cells(*fields)


@dataclass(frozen=True, eq=False)
class Drift:
    """How a function depends on the parameters: ``sum_i slopes[i] u_i``, to within the sum of the rows of ``errors``.

    Row ``1 + i`` is the share that a narrower parameter ``i`` would reduce, and row 0 that of s. Only their sum counts
    in a proof.
    """

    slopes: NDArray[Any]
    errors: Floats

    @classmethod
    def zero(cls, parameters: int, count: int) -> Drift:
        return cls(np.zeros((parameters, count)), np.zeros((parameters + 1, count)))

    @cached_property
    def moves(self) -> Floats:
        """Each side's share of a bound on the whole drift."""
        moves = self.errors.copy()
        moves[1:] += np.abs(self.slopes)
        return moves

    @cached_property
    def spread(self) -> Floats:
        return np.asarray(self.moves.sum(axis=0))


class Taylor(NamedTuple):
    """On each cell, ``f = 2**exponent * exp(rate*t) * (sum_k coefs[k] t**k + drift + E)`` with ``|E| <= error``.

    Exponents are whole numbers held as floats. Where there is a drift, truncation is counted in it, and E does not
    depend on the parameters unless the function was `lumped`. A ``rate`` is for the final model of a function whose
    cells are `Cells.turning`; the arithmetic takes none. Nor does it take an ``excess``, a guess of how many times too
    long each such cell is.
    """

    coefs: NDArray[Any]
    error: Floats
    exponent: Any = 0.0
    drift: Drift | None = None
    rate: NDArray[Any] | None = None
    excess: Floats | None = None

    def select(self, index: Any) -> Taylor:
        exponent = self.exponent[index] if isinstance(self.exponent, np.ndarray) else self.exponent
        drift = self.drift and Drift(self.drift.slopes[:, index], self.drift.errors[:, index])
        rate = None if self.rate is None else self.rate[index]
        return Taylor(self.coefs[:, index], self.error[index], exponent, drift, rate)

    @property
    def size(self) -> Floats:
        """At least the modulus of the bracket, short of the rounding of this sum."""
        size = np.abs(self.coefs).sum(axis=0) + self.error
        return np.asarray(size + self.drift.spread if self.drift else size)

    @property
    def reach(self) -> Floats:
        """How far the bracket is from ``coefs[0]`` at most, with room for the rounding of that number's modulus."""
        moduli = np.abs(self.coefs)
        reach = moduli[1:].sum(axis=0) + self.error + rounding(10, moduli[0])
        return up(reach + self.drift.spread, _DRIFT_STEPS) if self.drift else up(reach, 10 + 2 * len(moduli))


def constant(value: Exact, count: int, order: int = 0) -> Taylor:
    mantissa, exponent = split_number(value)
    coefs = np.zeros((order + 1, count), dtype=complex)
    coefs[0] = mantissa
    return Taylor(coefs, np.full(count, rounding(2, abs(mantissa))), np.full(count, float(exponent)))


def variable(cells: Cells, order: int = 1) -> Taylor:
    """s itself."""
    coefs = np.zeros((max(order, 1) + 1, len(cells.radii)), dtype=complex)
    coefs[0], coefs[1] = cells.centers, cells.radii
    return Taylor(coefs, np.zeros(len(cells.radii)))


def parameter(values: Floats, spreads: Floats, i: int) -> Taylor:
    """Parameter ``i`` of boxes."""
    drift = Drift.zero(*values.shape)
    drift.slopes[i] = spreads[i]
    return Taylor(values[i : i + 1], np.zeros(values.shape[1]), 0.0, drift)


def gathered(parts: Sequence[tuple[Any, Taylor]], count: int) -> Taylor:
    """One model of ``count`` cells from (index, model) pairs that cover them. Later ones overwrite earlier ones."""
    size = max(len(part.coefs) for _, part in parts)
    kind = np.result_type(*(part.coefs for _, part in parts))
    rows = next((len(part.drift.slopes) for _, part in parts if part.drift), None)
    drift = None if rows is None else Drift(np.empty((rows, count), dtype=kind), np.empty((rows + 1, count)))
    rate = np.empty(count, dtype=complex) if any(part.rate is not None for _, part in parts) else None
    whole = Taylor(np.empty((size, count), dtype=kind), np.empty(count), np.empty(count), drift, rate)
    for index, part in parts:
        whole.coefs[: len(part.coefs), index], whole.error[index], whole.exponent[index] = part[:3]
        if len(part.coefs) < size:
            whole.coefs[len(part.coefs) :, index] = 0
        if drift:
            own = part.drift
            drift.slopes[:, index], drift.errors[:, index] = (own.slopes, own.errors) if own else (0, 0)
        if rate is not None:
            rate[index] = 0 if part.rate is None else part.rate
    return whole


def rescaled(f: Taylor, exponent: Any) -> Taylor:
    """The same model over another power of two. Only underflow is lost, of the scale itself too."""
    scale = times_two_to(f.exponent - exponent)
    underflow = UNDERFLOW * (1 + f.size)
    drift = f.drift and Drift(f.drift.slopes * scale, f.drift.errors * scale + underflow)
    return Taylor(f.coefs * scale, f.error * scale + underflow, exponent, drift)


def normalised(f: Taylor) -> Taylor:
    """``f`` rescaled to a `Taylor.size` of about 1/2 to 1; after that no product over- or underflows."""
    shift = np.maximum(np.frexp(f.size)[1], -1000)
    scale = np.ldexp(1.0, -shift)
    drift = f.drift and Drift(f.drift.slopes * scale, f.drift.errors * scale + UNDERFLOW)
    return Taylor(f.coefs * scale, f.error * scale + UNDERFLOW, f.exponent + shift, drift)


def scaled(f: Taylor, number: Any) -> Taylor:
    """Times a number, or one for each cell, which may itself have been rounded once."""
    modulus, size = np.abs(number) + 1e-323, np.abs(f.coefs).sum(axis=0)  # the number may have underflowed
    error = up((f.error + rounding(5, size)) * modulus, 16) + UNDERFLOW * (1 + size)
    if not f.drift:
        return Taylor(f.coefs * number, error, f.exponent)
    errors = up((f.drift.errors + rounding(5, f.drift.moves)) * modulus, 16) + UNDERFLOW * (1 + f.drift.spread)
    return Taylor(f.coefs * number, error, f.exponent, Drift(f.drift.slopes * number, errors))


def with_remainder(f: Taylor, remainder: Any) -> Taylor:
    """``f`` with a truncation error, which a smaller disc would reduce. It takes over the arrays of ``f``."""
    (f.drift.errors[0] if f.drift else f.error)[...] += remainder
    return f


def add(terms: Sequence[Taylor]) -> Taylor:
    """The sum of ``n`` models. Each adds its own error, and at most ``n + 2`` roundings of its size."""
    if len(terms) == 1:
        return terms[0]
    exponent = terms[0].exponent
    if not all(isinstance(term.exponent, float) and term.exponent == exponent for term in terms):
        exponent = np.max([np.broadcast_to(term.exponent, term.error.shape) for term in terms], axis=0)
        terms = [rescaled(term, exponent) for term in terms]
    steps, longest = len(terms) + 2, max((term.coefs for term in terms), key=len)
    coefs = np.zeros(longest.shape, dtype=np.result_type(*(term.coefs for term in terms)))
    error: Any = 0.0
    for term in terms:
        coefs[: len(term.coefs)] += term.coefs
        error = error + term.error + rounding(steps, np.abs(term.coefs).sum(axis=0))
    drifts, drift = [term.drift for term in terms if term.drift], None
    if drifts:
        slopes: Any = sum(own.slopes for own in drifts)
        errors: Any = sum(own.errors + rounding(steps, own.moves) for own in drifts)
        drift = Drift(slopes, up(errors, 2 * steps))
    return Taylor(coefs, up(error, 4 * steps + len(coefs)), exponent, drift)


def multiply(f: Taylor, g: Taylor) -> Taylor:
    """The product of ``a + E_a`` and ``b + E_b``, to the higher of their orders, K.

    With ``|a| = sum |a_k|``, the error is at most ``|a| E_b + |b| E_a + E_a E_b``, plus ``2K + 10`` roundings of
    ``|a| |b|``, plus the remainder ``sum_(i + j > K) |a_i| |b_j|``.
    """
    if len(f.coefs) > len(g.coefs):
        f, g = g, f
    coefs = f.coefs[0] * g.coefs
    for k in range(1, len(f.coefs)):
        coefs[k:] += f.coefs[k] * g.coefs[:-k]
    a, b = np.abs(f.coefs), np.abs(g.coefs)
    size_a, size_b, steps = a.sum(axis=0), b.sum(axis=0), 2 * len(coefs) + 8
    error = size_a * (g.error + rounding(steps, size_b)) + f.error * (size_b + g.error)
    drift = _product_drift([(f, g, b), (g, f, a)]) if f.drift or g.drift else None
    product = Taylor(coefs, up(error, 2 * steps) + UNDERFLOW, f.exponent + g.exponent, drift)
    if len(a) == 1:
        return product
    remainder = (a[1:] * np.cumsum(b[: -len(a) : -1], axis=0)).sum(axis=0)
    return with_remainder(product, up(remainder, 2 * steps))


def _product_drift(sides: list[tuple[Taylor, Taylor, Floats]]) -> Drift:
    """Each factor's drift d, times the other factor ``b_0 + (b - b_0) + E_b + d_b / 2``; the halves add up."""
    slopes: Any = 0.0
    errors: Any = 0.0
    for own, other, moduli in sides:
        if own.drift:
            slopes = slopes + own.drift.slopes * other.coefs[0]
            by_s = moduli[1:].sum(axis=0) / 2
            remainder = by_s + other.drift.spread / 2 if other.drift else by_s
            rest = other.error + rounding(4, moduli[0]) + remainder
            errors = errors + own.drift.errors * moduli[0] + own.drift.moves * rest
            s_remainder = own.drift.spread * by_s
            errors[0] += s_remainder
    return Drift(slopes, up(errors, _DRIFT_STEPS) + UNDERFLOW)


def power(f: Taylor, exponent: int) -> Taylor:
    """A positive whole power of a normalised model, normalised."""
    if exponent == 1:
        return f
    half = power(normalised(multiply(f, f)), exponent // 2)
    return normalised(multiply(half, f)) if exponent % 2 else half


def truncated(f: Taylor, order: int) -> Taylor:
    """``f`` with the terms above ``order`` in its remainder."""
    drift = f.drift and Drift(f.drift.slopes, up(f.drift.errors, 4))
    remainder = np.abs(f.coefs[order + 1 :]).sum(axis=0)
    shorter = Taylor(f.coefs[: order + 1], up(f.error, 4), f.exponent, drift)
    return with_remainder(shorter, up(remainder, 12 + len(f.coefs)))


def deflated(f: Taylor, zeros: int) -> Taylor:
    """``f / t**zeros``, from a model on the whole disc of a function without parameters that is ``O(t**zeros)``.

    ``f - sum_(k >= zeros) a_k t**k`` vanishes to that order too, so by Schwarz's lemma it is at most ``|t|**zeros``
    times ``error + sum_(k < zeros) |a_k|``.
    """
    remainder = np.abs(f.coefs[:zeros]).sum(axis=0)
    return Taylor(f.coefs[zeros:], up(f.error + remainder, zeros + 12), f.exponent)


def conjugate_product(a: NDArray[Any], b: NDArray[Any]) -> Complexes:
    """All coefficients of ``a(t) conj(b(t))`` for real t; their errors total under ``K + 5`` steps of ``|a| |b|``."""
    size = len(a)
    product = np.zeros((2 * size - 1, *a.shape[1:]), dtype=complex)
    for k, coef in enumerate(b.conj()):
        product[k : k + size] += a * coef
    return product


def side_by_side(models: Sequence[Taylor], order: int) -> Taylor:
    """One model of all the cells of ``models``, which have exponent 0 and at most this ``order``."""
    count = len(models[0].error)
    coefs = np.zeros((order + 1, len(models), count), dtype=complex)
    for k, model in enumerate(models):
        coefs[: len(model.coefs), k] = model.coefs
    drift = next((model.drift for model in models if model.drift), None)
    if drift:
        drifts = [model.drift or Drift(np.zeros(drift.slopes.shape), np.zeros(drift.errors.shape)) for model in models]
        drift = Drift(
            np.hstack([own.slopes for own in drifts]).astype(complex), np.hstack([own.errors for own in drifts])
        )
    return Taylor(coefs.reshape(order + 1, -1), np.concatenate([model.error for model in models]), 0.0, drift)


def summed(f: Taylor, count: int) -> Taylor:
    """The sum of the ``count`` models that stand `side_by_side` in ``f``."""
    width = len(f.error) // count
    return add([f.select(slice(k * width, (k + 1) * width)) for k in range(count)])
