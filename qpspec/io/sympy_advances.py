"""Undoes SymPy's habit of writing ``s + exp(-s)`` as ``(s*exp(s) + 1)*exp(-s)``.

A shift is a sum of numbers times products of symbols, which count as positive unless they are declared negative.
"""

import sys
from functools import cache
from typing import Any


def without_advances(expression: Any, s: Any) -> Any:
    """The same function of the symbol ``s``, with each ``exp(+tau*s)`` moved to the delay that makes up for it."""
    sympy = sys.modules["sympy"]

    @cache
    def slope(node: Any) -> Any:
        """``a`` if the node is ``exp(a*s + b)``, or else None."""
        if not isinstance(node, sympy.exp) or not node.has(s) or (rate := node.exp.diff(s)).has(s):
            return None
        return sympy.expand(rate.xreplace({x: _decimal(x) for x in rate.atoms(sympy.Float)}))

    @cache
    def lead(node: Any) -> Any:
        """The shift ``a`` such that ``node*exp(-a*s)`` needs no advance."""
        if node.is_Mul:
            return sympy.Add(*map(lead, node.args))
        if node.is_Pow and node.exp.is_Integer:
            return node.exp * lead(node.base)
        if node.is_Add:
            highest = sympy.S.Zero
            for own in filter(_is_advance, map(lead, node.args)):
                highest += _positive_part(own - highest)
            return highest
        return slope(node) or sympy.S.Zero

    @cache
    def delayed(node: Any, shift: Any) -> Any:
        """``node*exp(-shift*s)``."""
        if node.is_Add:
            return sympy.Add(*(delayed(term, shift) for term in node.args))
        rest, parts = shift - lead(node), []
        for part in sympy.Mul.make_args(node):
            if part.is_Add:
                # What no delay outside makes up for stays in the sum, as h does in s + exp(-(tau - h)*s).
                kept = lead(part) - _positive_part(lead(part) - _positive_part(-rest))
                parts.append(delayed(part, lead(part) - kept))
                rest += kept
            elif part.is_Pow and part.exp.is_Integer:
                parts.append(delayed(part.base, lead(part.base)) ** part.exp)
            else:
                parts.append(part if slope(part) is None else part.subs(s, 0))
        return sympy.Mul(*parts, sympy.exp(-rest * s))

    # What an integral holds is no delay of the whole.
    integrals = {node: sympy.Dummy() for node in expression.atoms(sympy.Integral)}
    if integrals:
        return without_advances(expression.xreplace(integrals), s).xreplace({v: k for k, v in integrals.items()})
    hyperbolic = expression.atoms(sympy.sinh, sympy.cosh, sympy.tanh, sympy.coth)
    expression = expression.xreplace({f: f.rewrite(sympy.exp) for f in hyperbolic if not f.args[0].diff(s).has(s)})
    expression = expression.xreplace({f: _tidied(f) for f in expression.atoms(sympy.exp) if f.has(s)})
    if not any(_is_advance(lead(node)) for node in expression.atoms(sympy.exp)):
        return expression
    return delayed(expression, sympy.S.Zero)


def _decimal(number: Any) -> Any:
    return sys.modules["sympy"].Rational(repr(float(number)) if number._prec == 53 else str(number))


def _tidied(node: Any) -> Any:
    """SymPy adds exponents in doubles and means 15 digits: its 0.30000000000000004 is 0.3."""
    kind = sys.modules["sympy"].Float
    doubles = {x: float(x) for x in node.atoms(kind) if x._prec == 53}
    short = {x: float(f"{v:.12g}") for x, v in doubles.items() if float(f"{v:.12g}") == float(f"{v:.15g}")}
    return node.xreplace({x: kind(v) for x, v in short.items()})


def _positive_part(shift: Any) -> Any:
    def is_positive(term: Any) -> bool:
        number, symbols = term.as_coeff_Mul()
        return bool(number > 0) != bool(symbols.is_negative)

    add = sys.modules["sympy"].Add
    return add(*filter(is_positive, add.make_args(shift)))


def _is_advance(shift: Any) -> bool:
    return bool(shift != 0 and _positive_part(shift) == shift)
