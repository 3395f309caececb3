"""State-space models in check files. Their entries and delays may depend on parameters that vary over a box."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError, LimitError
from qpspec.certify.toml_tables import within
from qpspec.models.algebra import exp, operand, s
from qpspec.models.families import family
from qpspec.models.families.family import Family
from qpspec.models.state_space.delay_system import DELAY_KEYWORDS, DelaySystem

MATRIX_KEYS = ("E", *(key for pair in DELAY_KEYWORDS.items() for key in pair))
MOST_UNCERTAIN_STATES = 6


def _mapped(value: Any, convert: Callable[[Any], Any]) -> Any:
    return [_mapped(item, convert) for item in value] if isinstance(value, list) else convert(value)


def matrix_model(source: Mapping[str, Any], read_entry: Callable[[Any], Any]) -> "DelaySystem | UncertainSystem":
    """The keys are the arguments of `DelaySystem`. ``read_entry`` gives an exact number or a family."""
    if "A" not in source:
        raise InputError("a table of matrices needs A")
    entries: list[Any] = []
    arguments = {}

    def read(item: Any) -> Any:
        entries.append(read_entry(item))
        return entries[-1]

    for key, value in source.items():
        with within(key):
            arguments[key] = _mapped(value, read)
    if not any(isinstance(entry, Family) for entry in entries):
        return DelaySystem(**arguments)
    if "E" in source or "H" in source:
        raise InputError("matrices that vary over a box cannot have E or H; write the model as text")
    # DelaySystem checks and completes the shapes; with ones for the varying entries, it keeps their places.
    shaped = DelaySystem(**{k: _mapped(v, lambda x: 1 if isinstance(x, Family) else x) for k, v in arguments.items()})
    if shaped.states > MOST_UNCERTAIN_STATES:
        raise LimitError(f"matrices that vary over a box are limited to {MOST_UNCERTAIN_STATES} states")
    return UncertainSystem(*(_delayed_sum(name, arguments, shaped) for name in "ABCD"))


def _leaves(value: Any) -> list[Any]:
    return [leaf for item in value for leaf in _leaves(item)] if isinstance(value, list) else [value]


def _delayed_sum(name: str, arguments: Mapping[str, Any], shaped: DelaySystem) -> NDArray[Any]:
    """``sum_k M[k] exp(-delays[k] s)``, entry by entry."""
    completed, keyword = getattr(shaped, name), DELAY_KEYWORDS[name]
    entries = _leaves(arguments[name]) if name in arguments and completed.size else completed.ravel().tolist()
    delays = [exp(-operand(tau) * s) for tau in _leaves(arguments.get(keyword, getattr(shaped, keyword).tolist()))]
    total = np.empty(completed.shape[1:], dtype=object)
    for place, index in enumerate(np.ndindex(total.shape)):
        terms = zip(entries[place :: total.size], delays, strict=True)
        total[index] = family.add([entry * delay for entry, delay in terms if entry != 0])
    return total


@dataclass(frozen=True, eq=False)
class UncertainSystem:
    """Matrices of expressions in s and in free parameters, with the delays inside."""

    A: NDArray[Any]
    B: NDArray[Any]
    C: NDArray[Any]
    D: NDArray[Any]

    def _characteristic_matrix(self) -> list[list[Any]]:
        return [[s - a if i == k else -a for k, a in enumerate(row)] for i, row in enumerate(self.A)]

    def characteristic(self) -> Any:
        return _determinant(self._characteristic_matrix())

    def transfer_function(self) -> Any:
        """Over `characteristic`, with nothing cancelled."""
        if self.D.shape != (1, 1):
            raise InputError("this needs matrices with one input and one output: give B and C")
        bordered = [[*row, -b] for row, b in zip(self._characteristic_matrix(), self.B[:, 0], strict=True)]
        return _determinant([*bordered, [*self.C[0], self.D[0, 0]]]) / self.characteristic()


def _determinant(matrix: list[list[Any]]) -> Any:
    """By cofactors. A family shares each minor between the terms that use it."""
    minors: dict[tuple[int, ...], Any] = {(): operand(1)}

    def minor(columns: tuple[int, ...]) -> Any:
        if columns not in minors:
            row = [(place, matrix[-len(columns)][column]) for place, column in enumerate(columns)]
            terms = [(-1) ** i * entry * minor(columns[:i] + columns[i + 1 :]) for i, entry in row if entry != 0]
            minors[columns] = family.add(terms)
        return minors[columns]

    return minor(tuple(range(len(matrix))))
