"""Expressions in the parameters alone, with their gradients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from qpspec._support.errors import InputError
from qpspec.kernel.intervals import Bounds
from qpspec.kernel.proof import RIGOROUS, Proof
from qpspec.kernel.taylor import Floats
from qpspec.models.algebra import operand
from qpspec.models.exact import to_number
from qpspec.models.families.family import as_node, constant_value, fold, has_s

_STEP = 1e-100
_INVERTED = {"cot": np.tan, "coth": np.tanh}


class Formulas:
    """Real numbers or families free of s, as functions of a vector of values for ``names``.

    Derivatives are taken by a complex step, ``f'(x) = Im f(x + jh) / h``, which subtracts nothing and so is exact to
    rounding.
    """

    def __init__(self, expressions: Sequence[Any], names: Sequence[str]) -> None:
        self._inputs = len(names)
        self._steps: list[tuple[str, Any, list[int]]] = []
        slots: dict[Any, int] = {name: i for i, name in enumerate(names)}

        def slot(node: Any, operands: list[int]) -> int:
            if node._kind == "parameter":
                return slots[node._value]
            value = to_number(constant_value(node._value)) if node._kind == "model" else node._value
            if (key := (node._kind, value, *operands)) not in slots:
                slots[key] = self._inputs + len(self._steps)
                self._steps.append((node._kind, value, operands))
            return slots[key]

        self._outputs = [fold(as_node(operand(e) if isinstance(e, Fraction) else e), slot) for e in expressions]
        self._nudges = 1j * _STEP * np.eye(self._inputs, self._inputs + 1, 1)

    @property
    def is_real(self) -> bool:
        return not any(kind == "model" and value.imag for kind, value, _ in self._steps)

    @property
    def bare(self) -> list[int | None]:
        """For each expression, the parameter that it is, if it is one."""
        return [slot if slot < self._inputs else None for slot in self._outputs]

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The values, NaN where one is not defined, and a gradient for each."""
        rows = np.empty((self._inputs + len(self._steps), self._inputs + 1), dtype=complex)
        rows[: self._inputs] = x[:, None] + self._nudges
        for i, (kind, value, operands) in enumerate(self._steps, self._inputs):
            rows[i] = value if kind == "model" else _applied(kind, value, rows[operands])
        found = rows[self._outputs]
        return np.where(found[:, 0].imag == 0, found[:, 0].real, np.nan), found[:, 1:].imag / _STEP


def _applied(kind: str, value: Any, parts: Any) -> Any:
    if kind in ("sum", "product"):
        return parts.sum(axis=0) if kind == "sum" else parts.prod(axis=0)
    if kind == "quotient":
        return parts[0] / parts[1]
    if kind in ("power", "real_power"):
        return parts[0] ** (value if kind == "power" else parts[1])
    name = value or kind
    return 1 / _INVERTED[name](parts[0]) if name in _INVERTED else getattr(np, name)(parts[0])


def is_formula(family: Any) -> bool:
    """Whether a family depends on its parameters alone."""
    return not has_s(family)


def exact_value(formula: Any, point: Mapping[str, float]) -> tuple[Bounds, Proof]:
    """The formula where each parameter has its decimal."""
    value = constant_value(formula(**{name: point[name] for name in formula.parameters}))
    if value is None or value.imag:
        raise InputError(f"{str(formula)[:60]} is not a real number")
    return Bounds.exactly(Fraction(value.real)), RIGOROUS
