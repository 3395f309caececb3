"""Whatever stands for a model, as a model."""

import os
import sys
from collections.abc import Mapping
from typing import Any

from qpspec._support.errors import InputError, InputTypeError
from qpspec.io.text.parser import is_in_time, parse, read
from qpspec.io.text.variable import checked_variable
from qpspec.models.algebra import ScalarModel, connection, is_system, operand
from qpspec.models.analytic.delay_form import delay_form, settled
from qpspec.models.exact import is_number
from qpspec.models.families.family import Family, Node, parameter
from qpspec.models.notation import in_variable, variable_of

Ranges = Mapping[str, tuple[float, float]]


def as_model(value: Any, *, variable: str | None = None) -> Any:
    """``value`` as a `QuasiPolynomial`, a `TransferFunction`, an `AnalyticFunction` or a `DelaySystem`.

    Parameters
    ----------
    value
        A model, text, a number, a continuous-time system of python-control or `scipy.signal`, or a SymPy expression.
        State-space systems, and rows of models in nested lists, give a `DelaySystem`. Every parameter must have a
        value.
    variable
        The name that stands for ``s`` in text or in SymPy. By default it is ``s``, or else the only free name.

    Examples
    --------
    >>> as_model("s + exp(-s)")
    QuasiPolynomial(s + exp(-s))
    >>> as_model("x'(t) = -x(t - 1)") == as_model("z = -exp(-z)")
    True
    """
    model = as_model_or_family(as_written(value, variable))
    if isinstance(model, Family):
        names = model.parameters
        hint = "; if one of them is the variable, say which with variable=" * (not model._has_s)
        raise InputError(f"the model has no value for {', '.join(names[:20])}: set {names[0]}=... first{hint}")
    if isinstance(model, Node):
        if (form := delay_form(model, {})) is None:
            raise InputError("this analysis needs a quasi-polynomial, a transfer function or a system")
        return form
    return model


def as_written(value: Any, variable: str | None = None, varied: tuple[str, ...] = ()) -> Any:
    """Text and SymPy's objects as an analysis reads them, where the names ``varied`` are parameters.

    The result may be a `DifferentialEquation`. Anything else is returned as it is.
    """
    if isinstance(value, str):
        return read(value, {name: parameter(name) for name in varied}, variable)
    model = _from_sympy(value, variable, varied) if "sympy" in sys.modules else None
    if model is not None or variable is None:
        return value if model is None else model
    if variable != variable_of(value):
        raise InputError(f"variable applies to text and to SymPy only; pass it to parse(text, variable={variable!r})")
    return value


def _from_sympy(value: Any, variable: str | None, varied: tuple[str, ...]) -> Any:
    from qpspec.io.differential.calls import dde
    from qpspec.io.differential.sympy_text import is_sympy_equation, name_of
    from qpspec.io.foreign import from_foreign

    sympy = sys.modules["sympy"]
    if is_sympy_equation(value):
        return dde(value)
    if not isinstance(value, sympy.Basic):
        return None
    if hasattr(value, "var"):  # a transfer function names its own variable
        return in_variable(from_foreign(value), name_of(value.var))
    free = {symbol: name_of(symbol) for symbol in value.free_symbols if name_of(symbol) not in varied}
    if variable is None:
        variable = next(iter(free.values())) if len(free) == 1 else "s"
    elif (variable := checked_variable(name_of(variable))) not in free.values():
        raise InputError(f"the expression has no {variable}, which is to be its variable")
    if variable != "s" and "s" in free.values():
        raise InputError(f"s cannot name a parameter, even where the variable is {variable}; rename it")
    renamed = {symbol: sympy.Symbol("s") for symbol, name in free.items() if name == variable != "s"}
    return in_variable(settled(from_foreign(value.xreplace(renamed))), variable)


def as_studied(written: Any, ranges: Ranges) -> Any:
    """What a study over ``ranges`` varies: a family in delays alone if there is one, or a function of parameters."""
    if is_in_time(written):
        return written._varied(ranges)
    if isinstance(written, Family) and ranges.keys() >= set(written.parameters) and not hasattr(written, "_given"):
        form = delay_form(written, {name: low / 2 + high / 2 for name, (low, high) in ranges.items()})
        return written if form is None else form
    return written


def as_model_or_family(value: Any) -> Any:
    """`as_model`, but parameters may be free."""
    if isinstance(value, ScalarModel | Node):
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
        value = parse(value)
        return value.model if is_in_time(value) else value
    if is_in_time(value):
        return value.model
    # Imported late, since text is all that most commands need.
    from qpspec.io.foreign import from_foreign
    from qpspec.models.state_space.delay_system import DelaySystem

    return value if isinstance(value, DelaySystem) else settled(from_foreign(value))
