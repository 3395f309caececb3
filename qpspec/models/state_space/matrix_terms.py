"""A sum of delayed matrices, and how one is read from a user's arguments."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError, InputTypeError, LimitError
from qpspec._support.limits import MAX_COORDINATE, MAX_DELAYS
from qpspec.models.exact import exact, exact_delay, is_number, to_number

MAX_STATES = 2000


@dataclass(frozen=True, eq=False)
class MatrixTerms:
    """``sum_k values[k] * exp(-delays[k]*s)``, in the order given.

    ``given`` holds the exact entries where they are not simply the shortest decimals of ``values``.
    """

    values: NDArray[Any]
    delays: tuple[Fraction, ...]
    given: NDArray[Any] | None = None

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @cached_property
    def exact(self) -> NDArray[Any]:
        """The entries as exact numbers. Made on demand, since large systems never need them."""
        if self.given is not None:
            return self.given
        entries, filled = np.zeros(self.values.shape, dtype=object), self.values != 0
        entries[filled] = [exact(value) for value in self.values[filled].tolist()]
        return entries

    @property
    def times(self) -> NDArray[np.float64]:
        return np.array([float(delay) for delay in self.delays])

    def __call__(self, points: NDArray[Any]) -> NDArray[Any]:
        """A matrix for each of the flat array of ``points``."""
        return np.tensordot(np.exp(-np.outer(points, self.times)), self.values, 1)

    def window(self, rows: slice, columns: slice) -> MatrixTerms:
        given = None if self.given is None else self.given[:, rows, columns]
        return MatrixTerms(self.values[:, rows, columns], self.delays, given)

    def same_as(self, other: MatrixTerms) -> bool:
        if self.delays != other.delays or not np.array_equal(self.values, other.values):
            return False
        return (self.given is None and other.given is None) or np.array_equal(self.exact, other.exact)


def no_terms(rows: int, columns: int) -> MatrixTerms:
    return MatrixTerms(np.zeros((0, rows, columns)), ())


def identity(size: int) -> MatrixTerms:
    return MatrixTerms(np.eye(size)[None], (Fraction(0),))


def read_terms(matrices: Any, delays: Any, name: str, delays_name: str, *, column: bool = False) -> MatrixTerms:
    """One matrix or a list of them, with a delay for each; a flat list is a ``column`` or else a row."""
    stack = _as_array(matrices, name)
    times = None if delays is None else _read_delays(delays, delays_name)
    if stack.ndim == 1 and times is not None and len(times) == len(stack) > 1:
        stack = stack[:, None, None]
    elif stack.ndim < 2:
        stack = stack.reshape((1, -1, 1) if column else (1, 1, -1))
    elif stack.ndim == 2:
        stack = stack[None]
    if stack.ndim > 3:
        raise InputError(f"mismatched shapes: {name} must be a matrix or a list of matrices, not {stack.ndim}-D")
    if times is None and len(stack) > 1:
        raise InputError(f"{name} has {len(stack)} matrices, so {delays_name} must give the delay of each")
    if times is not None and len(times) != len(stack):
        found = "is one matrix" if len(stack) == 1 else f"has {len(stack)} matrices"
        raise InputError(f"mismatched shapes: {name} {found} but {delays_name} has {len(times)} entries")
    if max(stack.shape[1:]) > MAX_STATES:
        raise LimitError(f"{name} has more than {MAX_STATES} rows or columns")
    values, given = _entries(stack, f"an entry of {name}")
    return MatrixTerms(values, times or (Fraction(0),), given)


def _read_delays(delays: Any, name: str) -> tuple[Fraction, ...]:
    if isinstance(delays, np.ndarray) and sum(length > 1 for length in delays.shape) < 2:
        delays = list(np.asarray(delays).ravel())
    items = list(delays) if isinstance(delays, list | tuple | range) else [delays]
    if len(items) > MAX_DELAYS:
        raise LimitError(f"{name} has more than {MAX_DELAYS} entries")
    return tuple(exact_delay(item, f"an entry of {name}") for item in items)


def _as_array(value: Any, name: str) -> NDArray[Any]:
    """``value`` as an array of doubles where that loses nothing, and otherwise of the objects given."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, list | tuple):
        if value and all(type(item) is float for item in value):
            return np.array(value)
        parts = [_as_array(item, name) for item in value]
        if len(shapes := sorted({part.shape for part in parts})) > 1:
            raise InputError(f"mismatched shapes: {name} has parts of shapes {shapes[0]} and {shapes[-1]}")
        array = np.array(parts) if all(p.dtype != object for p in parts) else np.stack(parts, dtype=object)
    elif is_number(value) or hasattr(value, "__array__"):
        array = np.asarray(value)
    else:
        raise InputTypeError(f"{name} must hold numbers, not {type(value).__name__}")
    if not array.size:
        raise InputError(f"{name} is empty")
    if array.dtype in (np.float64, np.complex128):
        return array
    if array.dtype.kind in "iu" and array.min() > -(10**15) and array.max() < 10**15:
        return array.astype(float)
    if array.dtype == object and array.ndim and not all(map(is_number, array.flat)):
        return _as_array(array.tolist(), name)
    return np.array([exact(item, f"an entry of {name}") for item in array.flat], dtype=object).reshape(array.shape)


def _entries(stack: NDArray[Any], name: str) -> tuple[NDArray[Any], NDArray[Any] | None]:
    given = None
    if stack.dtype == object:
        given = np.array([exact(item, name) for item in stack.flat], dtype=object).reshape(stack.shape)
        stack = np.array([to_number(item) for item in given.flat]).reshape(stack.shape)
    elif not np.isfinite(stack).all():
        raise InputError(f"{name} must be finite, but it is {'NaN' if np.isnan(stack).any() else 'infinite'}")
    if np.abs(stack).max() > MAX_COORDINATE:
        raise LimitError(f"{name} is above the limit of {MAX_COORDINATE:g}")
    if given is not None and any(item and not value for item, value in zip(given.flat, stack.flat, strict=True)):
        raise LimitError(f"{name} is too small for a double")
    return (stack if stack.imag.any() else stack.real).copy(), given
