"""SymPy's differential equations, as text. SymPy is not imported here: whoever holds its objects has done so."""

import sys
from decimal import Decimal
from typing import Any

from qpspec._support.errors import InputError, LimitError
from qpspec._support.limits import MAX_NESTING, MAX_TEXT_LENGTH


def is_sympy_equation(value: Any) -> bool:
    """Whether ``value`` is an expression, or a list of them, with an unknown function in it."""
    sympy = sys.modules.get("sympy")
    if sympy is None:
        return False
    items = _listed(value)
    is_sympy = bool(items) and all(isinstance(item, sympy.Basic) for item in items)
    return is_sympy and any(item.has(sympy.core.function.AppliedUndef) for item in items)


def _listed(value: Any) -> list[Any]:
    sympy = sys.modules["sympy"]
    if isinstance(value, sympy.Equality) and all(side.is_Matrix for side in value.args):
        return [
            sympy.Eq(a, b, evaluate=False) for a, b in zip(*(side.as_explicit() for side in value.args), strict=True)
        ]
    return list(value) if isinstance(value, list | tuple | sympy.MatrixBase) else [value]


def name_of(key: Any) -> str:
    """The name of a symbol, of an unknown function, or of its value at a time."""
    return key if isinstance(key, str) else str(getattr(key, "name", key)).removeprefix("\\")


def equations_text(value: Any) -> tuple[str, set[str]]:
    """The text, and the names of the symbols in it other than time."""
    sympy = sys.modules["sympy"]
    items = _listed(value)
    free = set().union(*(item.free_symbols for item in items))
    calls = [call for item in items for call in item.atoms(sympy.core.function.AppliedUndef)]
    by = {symbol for item in items for d in item.atoms(sympy.Derivative) for symbol in d.variables} & free
    times = by or {symbol for symbol in free if symbol.name == "t"} or {c.args[0] for c in calls if c.args} & free
    if len(times) != 1 or any(len(call.args) != 1 for call in calls):
        raise InputError("the unknown functions must have one argument, and one symbol must be time")
    if any(symbol.name == "t" for symbol in free - times):
        raise InputError("a symbol that is not time must not be called t")
    writer = _Writer(*times)
    sides = (item.args if isinstance(item, sympy.Equality) else (item, sympy.S.Zero) for item in items)
    text = "; ".join(f"{writer.text(left, 0)} = {writer.text(right, 0)}" for left, right in sides)
    return text, {name_of(symbol) for symbol in free - times}


class _Writer:
    def __init__(self, time: Any) -> None:
        self.time = time

    def text(self, node: Any, depth: int) -> str:
        sympy = sys.modules["sympy"]
        if depth > MAX_NESTING:
            raise LimitError(f"the expression's nesting is above the limit of {MAX_NESTING}")
        if not node.args:
            return self._leaf(node)
        if isinstance(node, sympy.Subs | sympy.Derivative):
            return self._derivative(node, depth + 1)
        if isinstance(node, sympy.Integral):
            if len(node.limits) > 1 or len(node.limits[0]) != 3:
                raise InputError("an Integral must have one variable and both of its limits")
            return f"integral({', '.join(self.text(part, depth + 1) for part in (node.function, *node.limits[0]))})"
        parts = [self.text(part, depth + 1) for part in node.args]
        if sum(map(len, parts)) > MAX_TEXT_LENGTH:
            raise LimitError(f"the equations are longer than the limit of {MAX_TEXT_LENGTH} characters")
        if node.is_Add or node.is_Mul or node.is_Pow:
            return f"({(' + ' if node.is_Add else '*' if node.is_Mul else '^').join(parts)})"
        name = name_of(type(node).__name__)
        is_known = name in ("exp", "log", "sin", "cos", "tan", "cot", "sinh", "cosh", "tanh", "coth")
        if not (is_known or isinstance(node, sympy.core.function.AppliedUndef)):
            raise InputError(f"SymPy's {name} cannot be part of an equation in time")
        return f"{name}({parts[0]})"

    def _leaf(self, node: Any) -> str:
        sympy = sys.modules["sympy"]
        if node.is_Symbol:
            if not name_of(node).replace("{", "").replace("}", "").isidentifier():
                raise InputError(f"{node.name[:40]!r} cannot name a parameter: use letters, digits and _")
            return "t" if node == self.time else name_of(node)
        if node.is_Rational:
            return f"({node.p}/{node.q})"
        if node.is_Float:
            return f"({float(node)!r})" if node._prec == 53 else f"({Decimal(str(node))})"
        constants = {sympy.I: "(1j)", sympy.pi: "pi", sympy.E: "exp(1)", sympy.oo: "inf", -sympy.oo: "-inf"}
        if node not in constants:
            raise InputError(f"SymPy's {type(node).__name__} cannot be part of an equation in time")
        return constants[node]

    def _derivative(self, node: Any, depth: int) -> str:
        """SymPy writes ``x'(t - 1)`` as the derivative by some ``u`` of ``x(u)``, with ``t - 1`` put for ``u``."""
        sympy = sys.modules["sympy"]
        is_shifted = isinstance(node, sympy.Subs)
        inner, by, moment = (
            (node.expr, node.variables[0], node.point[0]) if is_shifted else (node, self.time, self.time)
        )
        if not isinstance(inner, sympy.Derivative):
            return self.text(node.doit(), depth)
        if set(inner.variables) != {by} or (is_shifted and inner.expr.args != (by,)):
            raise InputError("a Derivative must be taken by time")
        body = self.text(inner.expr.xreplace({by: moment}), depth)
        return f"diff({body}, t, {inner.derivative_count})"
