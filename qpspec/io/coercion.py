"""Whatever stands for a model, as a model."""

import os
from typing import Any

from qpspec._support.errors import InputError, InputTypeError
from qpspec.io.text.parser import parse
from qpspec.models.algebra import ScalarModel, connection, is_system, operand
from qpspec.models.exact import is_number
from qpspec.models.families.family import Family


def as_model(value: Any) -> Any:
    """``value`` as a `QuasiPolynomial`, a `TransferFunction` or a `DelaySystem`.

    Parameters
    ----------
    value
        A model, text, a number, a continuous-time system of python-control or `scipy.signal`, or a SymPy expression
        in a symbol named ``s``. State-space systems, and rows of models in nested lists, give a `DelaySystem`. Every
        parameter must have a value.

    Examples
    --------
    >>> as_model("s + exp(-s)")
    QuasiPolynomial(s + exp(-s))
    """
    model = as_model_or_family(value)
    if isinstance(model, Family):
        names = model.parameters
        hint = "; the variable must be called s" * (not model._has_s)
        raise InputError(f"the model has no value for {', '.join(names[:20])}: set {names[0]}=... first{hint}")
    return model


def as_model_or_family(value: Any) -> Any:
    """`as_model`, but parameters may be free."""
    if isinstance(value, ScalarModel | Family):
        return value
    model = converted(value)
    if hasattr(value if model is None else model, "network"):
        raise InputError("the system is improper: it differentiates its input; put a lag in series with it")
    if model is not None:
        return model
    if is_number(value):
        return operand(value)
    # Numbers alone could be meant as coefficients.
    if isinstance(value, list | tuple) and is_system(value) and not _holds_only_numbers(value):
        return as_model_or_family(connection("matrix", value))
    hint = ""
    if isinstance(value, os.PathLike):
        hint = "; qp.load reads a file"
    elif isinstance(value, list | tuple) or hasattr(value, "__array__"):
        hint = "; QuasiPolynomial, tf and DelaySystem take coefficients, and qp.matrix a static gain"
    raise InputTypeError(f"a model, text or a number is needed, not {type(value).__name__}{hint}")


def _holds_only_numbers(value: Any) -> bool:
    return (
        all(map(_holds_only_numbers, value))
        if isinstance(value, list | tuple)
        else is_number(value) or hasattr(value, "dtype")
    )


def as_operand(value: Any) -> Any:
    """What ``value`` is in scalar algebra: a scalar model or a family, or None if it is no model at all."""
    model = value if hasattr(value, "_given") else converted(value)
    if not hasattr(model, "_given"):
        return model
    if (model.inputs, model.outputs) != (1, 1):
        raise InputTypeError(f"algebra needs a system with one input and one output, not a {model!r}")
    return model.transfer_function()


def converted(value: Any) -> Any:
    if isinstance(value, str):
        return parse(value)
    # Imported late, since text is all that most commands need.
    from qpspec.io.foreign import from_foreign
    from qpspec.models.state_space.delay_system import DelaySystem

    return value if isinstance(value, DelaySystem) else from_foreign(value)
