"""Whatever stands for a model, as a model."""

import os
from typing import Any

from qpspec._support.errors import InputError, InputTypeError
from qpspec.io.text.parser import parse
from qpspec.models.algebra import ScalarModel, operand
from qpspec.models.exact import is_number
from qpspec.models.families.family import Family


def as_model(value: Any) -> Any:
    """``value`` as a `QuasiPolynomial`, a `TransferFunction` or a `DelaySystem`.

    Parameters
    ----------
    value
        A model, text, a number, a continuous-time system of python-control or `scipy.signal`, or a SymPy expression
        in a symbol named ``s``. State-space systems give a `DelaySystem`. Every parameter must have a value.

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
    model = _converted(value)
    if model is not None:
        return model
    if is_number(value):
        return operand(value)
    hint = ""
    if isinstance(value, os.PathLike):
        hint = "; qp.load reads a file"
    elif isinstance(value, list | tuple) or hasattr(value, "__array__"):
        hint = "; QuasiPolynomial, tf and DelaySystem take coefficients"
    raise InputTypeError(f"a model, text or a number is needed, not {type(value).__name__}{hint}")


def as_operand(value: Any) -> Any:
    """What ``value`` is in scalar algebra: a scalar model or a family, or None if it is no model at all."""
    model = value if hasattr(value, "_given") else _converted(value)
    if not hasattr(model, "_given"):
        return model
    if (model.inputs, model.outputs) != (1, 1):
        raise InputTypeError(f"algebra needs a system with one input and one output, not a {model!r}")
    return model.transfer_function()


def _converted(value: Any) -> Any:
    if isinstance(value, str):
        return parse(value)
    # Imported late, since text is all that most commands need.
    from qpspec.io.foreign import from_foreign
    from qpspec.models.state_space.delay_system import DelaySystem

    return value if isinstance(value, DelaySystem) else from_foreign(value)
