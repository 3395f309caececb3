"""What all scalar models share in how they are written: the name of their variable, and NumPy's functions of them."""

import re
from importlib import import_module
from typing import Any

import numpy as np

from qpspec._support.errors import InputTypeError
from qpspec.models.constants import ALL_FUNCTIONS

_OPERATORS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "truediv",
    "power": "pow",
    "matmul": "matmul",
}


def variable_of(model: Any) -> str:
    return str(getattr(model, "_variable", "s"))


def in_variable(model: Any, name: str) -> Any:
    """A copy of ``model`` that prints with ``name`` for s. It is the same model in all else."""
    slots = [slot for kind in type(model).__mro__ for slot in kind.__dict__.get("__slots__", ())]
    if name == variable_of(model) or "_variable" not in slots or hasattr(model, "__dict__"):
        return model
    copy = object.__new__(type(model))
    for slot in slots:
        if slot == "_variable" or hasattr(model, slot):
            setattr(copy, slot, name if slot == "_variable" else getattr(model, slot))
    return copy


def printed(model: Any, text: str) -> str:
    return text if variable_of(model) == "s" else re.sub(r"\bs\b", variable_of(model), text)


def beyond_algebra(constructor: str, *arguments: Any) -> Any:
    """What a constructor of `family` makes of ``arguments``. That module is built on the algebra, so it loads late."""
    return getattr(import_module("qpspec.models.families.family"), constructor)(*arguments)


def numpy_operation(model: Any, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
    """``__array_ufunc__``: ``np.exp(-2*s)`` is a delay, and ``np.float64(2)*s`` is the model's own product."""
    name, is_first = ufunc.__name__, inputs[0] is model
    if method != "__call__" or keywords:
        return NotImplemented
    if name == "exp":
        return import_module("qpspec.models.algebra").exp(model)
    if name in ALL_FUNCTIONS:
        return beyond_algebra("function", name, model)
    if name in ("negative", "square", "reciprocal"):
        return -model if name == "negative" else model ** (2 if name == "square" else -1)
    other = inputs[-1 if is_first else 0]
    other = other[()] if isinstance(other, np.ndarray) and not other.ndim else other
    if name in ("equal", "not_equal"):
        return (model.__eq__(other) is True) == (name == "equal")
    if name in _OPERATORS:
        own = getattr(model, f"__{'' if is_first else 'r'}{_OPERATORS[name]}__", None)
        return NotImplemented if own is None else own(other)
    hint = "; call the model for its values first, as in np.abs(G(1j*w))"
    raise InputTypeError(f"np.{name} does not take a model, though np.exp, np.sqrt, np.sin and their kin do{hint}")
