"""SymPy's integrals over the past as distributed delays."""

import sys
from collections.abc import Callable
from typing import Any

from qpspec._support.errors import InputError
from qpspec.models.distributed.construction import TIME, Window, integrated
from qpspec.models.families import family

_FORM = "an Integral must be that of kernel(t)*exp(-s*t) over one variable, between two limits"


def from_integral(node: Any, variable: str, read: Callable[[Any], Any]) -> Any:
    """``read`` turns a SymPy expression into a model. The integrand may also have ``exp(s*t)``, for negative t."""
    sympy = sys.modules["sympy"]
    if len(node.limits) > 1 or len(node.limits[0]) != 3:
        raise InputError(_FORM)
    time, low, high = node.limits[0]
    own = next((symbol for symbol in node.function.free_symbols if symbol.name == variable), None)
    if own is None:
        if (value := node.doit()).has(sympy.Integral):
            raise InputError(_FORM)
        return read(value)
    parts = []
    for term in sympy.Add.make_args(sympy.expand_mul(node.function)):
        outside, inside = sympy.expand_power_exp(sympy.expand(term, power_exp=False)).as_independent(time, as_Add=False)
        kernel, delayed = inside.as_independent(own, as_Add=False)
        lag = sympy.simplify(-delayed.diff(own) / delayed)
        if lag not in (time, -time) or delayed.subs(own, 0) != 1:
            raise InputError(_FORM)
        ends = (low, high) if lag == time else (-high, -low)
        parts.append(read(outside) * _block(kernel.subs(time, lag), time, ends, read))
    return family.add(parts)


def _block(kernel: Any, time: Any, ends: tuple[Any, Any], read: Callable[[Any], Any]) -> Any:
    sympy = sys.modules["sympy"]
    # A free symbol that is called t must not be taken for the time.
    renamed = {symbol: sympy.Symbol("t_") for symbol in kernel.free_symbols - {time} if symbol.name == TIME}
    window = Window(family.as_node(read(kernel.xreplace(renamed | {time: sympy.Symbol(TIME)}))), ends[1] is sympy.oo)
    values = [family.parameter(TIME if renamed and name == "t_" else name) for name in window.names]
    return integrated(window, *map(read, ends[: 2 - window.is_endless]), *values)
