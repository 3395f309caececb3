"""The arguments of `DelaySystem`, read into terms and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError, InputTypeError, LimitError
from qpspec._support.limits import MAX_COORDINATE, MAX_DELAYS
from qpspec.models.exact import exact, is_number
from qpspec.models.families.family import Family
from qpspec.models.state_space.matrix_terms import (
    MAX_SPARSE_STATES,
    MAX_STATES,
    MatrixTerms,
    fits_dense,
    sparse_matrix,
    zeros,
)
from qpspec.models.state_space.varying_terms import (
    Affine,
    Delay,
    Terms,
    as_delay,
    as_entry,
    completed,
    from_entries,
    written,
)

# Each keyword that takes matrices, and the keyword of their delays.
DELAY_KEYWORDS = {
    "A": "delays",
    "H": "neutral_delays",
    "B": "input_delays",
    "C": "output_delays",
    "D": "feedthrough_delays",
}
_NO_DELAY = (Fraction(0),)


@dataclass(frozen=True)
class SparseMatrix:
    """A matrix by its non-zero ``entries``, which unlike those of SciPy's may be exact numbers or families."""

    shape: tuple[int, int]
    entries: Mapping[tuple[int, int], Any]
    is_sparse: bool = True


def read_arguments(arguments: Mapping[str, Any]) -> dict[str, Terms]:
    """The terms of each keyword that is not None."""
    A, E, D = (arguments.get(name) for name in "AED")
    if A is None and (D is None or any(arguments.get(name) is not None for name in "EHBC")):
        raise InputError("A is needed, unless the system has no states and D alone is given")
    given = {} if A is None else {"A": read_terms(A, arguments.get("delays"), "A")}
    if E is not None:
        given["E"] = read_terms(E, None, "E")
    for name, keyword in DELAY_KEYWORDS.items():
        if arguments.get(name) is None and arguments.get(keyword) is not None:
            raise InputError(f"{keyword} is given without {name}")
        if arguments.get(name) is not None and name != "A":
            column = name == "B" and given["A"].shape[0] > 1
            given[name] = read_terms(arguments[name], arguments.get(keyword), name, column=column)
    if "H" in given and Fraction(0) in given["H"].delays:
        raise InputError("H needs positive neutral_delays; a derivative without delay belongs in E")
    if "D" in given and "A" in given:
        if "B" not in given:
            raise InputError("D is given without B")
        if given["D"].shape == (1, 1) and len(given["D"].delays) == 1 and given["D"].is_zero:
            del given["D"]  # D=0 fits any shape
    for name, shape in shapes_of(given).items():
        if name in given and given[name].shape != shape:
            found, wanted = ("{} by {}".format(*own) for own in (given[name].shape, shape))
            raise InputError(f"mismatched shapes: {name} is {found} but must be {wanted}")
    return given


def shapes_of(given: Mapping[str, Terms]) -> dict[str, tuple[int, int]]:
    """The shape that each keyword must have."""
    if "A" in given:
        states = given["A"].shape[0]
        inputs, outputs = given["B"].shape[1] if "B" in given else 0, given["C"].shape[0] if "C" in given else states
    else:
        states, (outputs, inputs) = 0, given["D"].shape
    square = dict.fromkeys("AEH", (states, states))
    return square | {"B": (states, inputs), "C": (outputs, states), "D": (outputs, inputs)}


def written_arguments(given: Mapping[str, Terms], most_dense: int = MAX_STATES) -> dict[str, Any]:
    """The inverse of `read_arguments`. Sparse matrices with more than ``most_dense`` rows or columns stay sparse."""
    arguments: dict[str, Any] = {} if "A" in given else {"A": None}
    for name, terms in given.items():
        tables: list[dict[tuple[int, int], Any]] = [{} for _ in terms.delays]
        for (k, i, j), entry in terms.entries():
            tables[k][i, j] = written(entry)
        rows, columns = map(range, terms.shape)
        stays_sparse = terms.is_sparse and max(terms.shape) > most_dense
        matrices = [
            SparseMatrix(terms.shape, table)
            if stays_sparse
            else [[table.get((i, j), 0) for j in columns] for i in rows]
            for table in tables
        ]
        arguments |= {name: matrices[0]} if name == "E" else {name: matrices, DELAY_KEYWORDS[name]: list(terms.delays)}
    return arguments


def read_terms(matrices: Any, delays: Any, name: str, *, column: bool = False) -> Terms:
    """One matrix or a list of them, with a delay for each; a flat list is a ``column`` or else a row."""
    delays_name = DELAY_KEYWORDS.get(name, "")
    times = None if delays is None else _read_delays(delays, delays_name)
    is_list = isinstance(matrices, list | tuple) or (isinstance(matrices, np.ndarray) and matrices.dtype == object)
    items = list(matrices) if is_list and np.ndim(matrices if isinstance(matrices, np.ndarray) else [0]) else [matrices]
    if any(map(_is_whole_matrix, items)):
        return _from_matrices(items, _checked_count(len(items), times, name), name)
    stack = _as_array(matrices, name)
    if stack.ndim == 1 and times is not None and len(times) == len(stack) > 1:
        stack = stack[:, None, None]
    elif stack.ndim < 2:
        stack = stack.reshape((1, -1, 1) if column else (1, 1, -1))
    elif stack.ndim == 2:
        stack = stack[None]
    if stack.ndim > 3:
        raise InputError(f"mismatched shapes: {name} must be a matrix or a list of matrices, not {stack.ndim}-D")
    times = _checked_count(len(stack), times, name)
    if not fits_dense(stack.shape[1:]):
        raise LimitError(f"{name} has more than {MAX_STATES} rows and columns; only a sparse matrix may")
    label = f"an entry of {name}"
    if stack.dtype == object:
        entries = {place: entry for place, item in np.ndenumerate(stack) if (entry := as_entry(item, label))}
        return from_entries(stack.shape[1:], times, entries, name, False)
    return completed(MatrixTerms(_checked_doubles(stack, label), _NO_DELAY * len(times)), times, {}, label)


def _checked_count(count: int, times: tuple[Delay, ...] | None, name: str) -> tuple[Delay, ...]:
    if name == "E" and count > 1:
        raise InputError(f"E must be one matrix, but it has {count}; delayed derivatives belong in H")
    if times is None and count > 1:
        raise InputError(f"{name} has {count} matrices, so {DELAY_KEYWORDS[name]} must give the delay of each")
    if times is not None and len(times) != count:
        found = "is one matrix" if count == 1 else f"has {count} matrices"
        raise InputError(f"mismatched shapes: {name} {found} but {DELAY_KEYWORDS[name]} has {len(times)} entries")
    return times or _NO_DELAY


def _is_whole_matrix(value: Any) -> bool:
    """Whether it is a matrix that is no array: a sparse one, or a static gain such as ``k*A``."""
    return hasattr(value, "tocsr") or isinstance(value, SparseMatrix) or hasattr(value, "_given")


def _from_matrices(items: list[Any], times: tuple[Delay, ...], name: str) -> Terms:
    label, parts = f"an entry of {name}", [_one_matrix(item, name) for item in items]
    if len(shapes := sorted({part.shape for part in parts})) > 1:
        raise InputError(f"mismatched shapes: {name} has parts of shapes {shapes[0]} and {shapes[-1]}")
    if not 0 < min(shapes[0]) <= max(shapes[0]) <= MAX_SPARSE_STATES:
        raise LimitError(f"{name} must have between 1 and {MAX_SPARSE_STATES} rows and columns")
    is_sparse = any(part.is_sparse for part in parts)
    stored, entries = [], dict[Any, Any]()
    for k, part in enumerate(parts):
        plain = isinstance(part, MatrixTerms) and not part.given
        fixed = part if isinstance(part, MatrixTerms) and plain else zeros(part.shape, _NO_DELAY, is_sparse)
        stored.append(fixed.sparse[0] if is_sparse else fixed.values[0])
        entries |= {} if plain else {(k, i, j): entry for (_, i, j), entry in part.entries()}
    whole = MatrixTerms(tuple(stored) if is_sparse else np.array(stored), _NO_DELAY * len(parts))
    return completed(whole, times, entries, label)


def _one_matrix(value: Any, name: str) -> Terms:
    label = f"an entry of {name}"
    if isinstance(value, SparseMatrix):
        if max(value.shape) > MAX_SPARSE_STATES:
            raise LimitError(f"{name} has more than {MAX_SPARSE_STATES} rows or columns")
        entries = {(0, i, j): as_entry(item, label) for (i, j), item in value.entries.items()}
        return from_entries(value.shape, _NO_DELAY, entries, name, True)
    if hasattr(value, "_given"):
        if list(value._given) != ["D"] or value._given["D"].delays != _NO_DELAY:
            raise InputError(f"{name} must hold constant matrices, not a system with states or delays")
        return value._given["D"]
    if not hasattr(value, "tocsr"):
        return read_terms([_as_array(value, name)], None, name, column=name == "B")
    matrix = sparse_matrix(value.reshape((-1, 1) if name == "B" else (1, -1)) if value.ndim == 1 else value)
    data = _as_array(matrix.data, name) if matrix.nnz else np.zeros(0)
    if data.dtype == object:  # single precision, or long integers
        listed = matrix.tocoo()
        places = zip(listed.row.tolist(), listed.col.tolist(), strict=True)
        return _one_matrix(SparseMatrix(matrix.shape, dict(zip(places, data, strict=True))), name)
    checked = (_checked_doubles(data, label), matrix.indices, matrix.indptr)
    return MatrixTerms((sparse_matrix(checked, matrix.shape),), _NO_DELAY)


def _read_delays(delays: Any, name: str) -> tuple[Delay, ...]:
    if isinstance(delays, np.ndarray) and sum(length > 1 for length in delays.shape) < 2:
        delays = list(np.asarray(delays).ravel())
    items = list(delays) if isinstance(delays, list | tuple | range) else [delays]
    if len(items) > MAX_DELAYS:
        raise LimitError(f"{name} has more than {MAX_DELAYS} entries")
    return tuple(as_delay(item, f"an entry of {name}") for item in items)


def _as_array(value: Any, name: str) -> NDArray[Any]:
    """``value`` as an array of doubles where that loses nothing, and otherwise of the objects given."""
    if isinstance(value, list | tuple):
        if value and all(type(item) is float for item in value):
            return np.array(value)
        parts = [_as_array(item, name) for item in value]
        if len(shapes := sorted({part.shape for part in parts})) > 1:
            raise InputError(f"mismatched shapes: {name} has parts of shapes {shapes[0]} and {shapes[-1]}")
        array = np.array(parts) if all(p.dtype != object for p in parts) else np.stack(parts, dtype=object)
    elif hasattr(value, "toarray"):
        array = value.toarray()
    elif is_number(value) or (hasattr(value, "__array__") and not isinstance(value, str)):
        array = np.asarray(value)
    elif isinstance(value, str | Family | Affine) or hasattr(value, "free_symbols") or hasattr(value, "is_real"):
        array = np.empty((), dtype=object)
        array[()] = value
        return array
    else:
        raise InputTypeError(f"{name} must hold numbers, parameters or text, not {type(value).__name__}")
    if not array.size:
        raise InputError(f"{name} is empty")
    if array.dtype in (np.float64, np.complex128):
        return array
    if array.dtype.kind in "iu" and array.min() > -(10**15) and array.max() < 10**15:
        return array.astype(float)
    if array.dtype.kind in "OU":
        is_nested = array.ndim and any(isinstance(item, list | tuple | np.ndarray) for item in array.flat)
        return _as_array(array.tolist(), name) if is_nested else array.astype(object)
    return np.array([exact(item, f"an entry of {name}") for item in array.flat], dtype=object).reshape(array.shape)


def _checked_doubles(array: NDArray[Any], name: str) -> NDArray[Any]:
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but it is {'NaN' if np.isnan(array).any() else 'infinite'}")
    if np.abs(array).max(initial=0) > MAX_COORDINATE:
        raise LimitError(f"{name} is above the limit of {MAX_COORDINATE:g}")
    return (array if array.imag.any() else array.real).copy()
