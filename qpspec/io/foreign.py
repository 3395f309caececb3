"""Systems of python-control and `scipy.signal`, and SymPy expressions, as models.

No library is imported here: whoever holds one of its objects has imported it already.
"""

import sys
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from qpspec._support.errors import InputError, InputTypeError, LimitError
from qpspec._support.limits import MAX_NESTING
from qpspec.io.sympy_advances import without_advances
from qpspec.io.sympy_integrals import from_integral
from qpspec.models import constants
from qpspec.models.algebra import connection, exp, operand, s
from qpspec.models.construction import feedback, tf, zpk
from qpspec.models.exact import exact, exact_complex
from qpspec.models.families import family
from qpspec.models.families.equations import equation
from qpspec.models.state_space.delay_system import DelaySystem

_DISCRETE = "discrete-time systems are not accepted, and this one has dt = {}; convert it to continuous time first"


def from_foreign(value: Any) -> Any:
    """``value`` as a model or a family, or None if it is not from a library known here."""
    if _is_instance(value, "control", "InputOutputSystem"):
        return _from_control(value)
    if _is_instance(value, "scipy.signal", "dlti"):
        raise InputError(_DISCRETE.format(value.dt))
    if _is_instance(value, "scipy.signal", "StateSpace"):
        return _state_space(value)
    if _is_instance(value, "scipy.signal", "ZerosPolesGain"):
        zeros = np.atleast_2d(value.zeros)
        gains = np.broadcast_to(np.ravel(value.gain), len(zeros))
        return _matrix([[zpk(row, value.poles, gain)] for row, gain in zip(zeros, gains, strict=True)])
    if _is_instance(value, "scipy.signal", "TransferFunction"):
        return _matrix([[tf(row, value.den)] for row in np.atleast_2d(value.num)])
    if _is_instance(value, "sympy", "Basic"):
        return _from_sympy(value)
    return None


def _is_instance(value: Any, module: str, name: str) -> bool:
    kind = getattr(sys.modules.get(module), name, None)
    return isinstance(kind, type) and isinstance(value, kind)


def _matrix(rows: list[list[Any]]) -> Any:
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else connection("matrix", rows)


def _from_control(system: Any) -> Any:
    if system.dt:
        raise InputError(_DISCRETE.format(system.dt))
    if _is_instance(system, "control", "StateSpace"):
        return _state_space(system)
    if not _is_instance(system, "control", "TransferFunction"):
        raise InputTypeError(f"of python-control's systems only tf and ss are models, not {type(system).__name__}")
    return _matrix([list(map(tf, nums, dens)) for nums, dens in zip(system.num, system.den, strict=True)])


def _state_space(system: Any) -> Any:
    if not np.size(system.A):
        return tf(system.D, 1) if np.size(system.D) == 1 else DelaySystem(None, D=system.D)
    return DelaySystem(system.A, **{name: matrix for name in "BCD" if np.size(matrix := getattr(system, name))})


def _from_sympy(expression: Any) -> Any:
    sympy = sys.modules["sympy"]
    variable = "s"
    if _is_instance(expression, "sympy.physics.control", "DiscreteTransferFunction"):
        raise InputError(_DISCRETE.format(expression.sampling_time))
    # Connections are made here, since SymPy's doit() may cancel a mode.
    if _is_instance(expression, "sympy.physics.control", "Feedback"):
        return feedback(_from_sympy(expression.sys1), _from_sympy(expression.sys2), int(expression.sign))
    for name, connect in (("Series", family.multiply), ("Parallel", family.add)):
        if _is_instance(expression, "sympy.physics.control", name):
            return connect([_from_sympy(part) for part in expression.args])
    if type(expression).__module__.startswith("sympy.physics.control") and not hasattr(expression, "den"):
        advice = "pass its matrices to DelaySystem, or its scalar transfer functions to qp.matrix"
        raise InputTypeError(f"SymPy's {type(expression).__name__} is not accepted: {advice}")
    if _is_instance(expression, "sympy.physics.control", "TransferFunction"):
        variable = expression.var.name
        return family.divide(*(_read(part, variable) for part in (expression.num, expression.den)))
    if isinstance(expression, sympy.Equality):
        left, right = (_read(side, variable) for side in expression.args)
        return equation(left - right)
    return _read(expression.as_expr() if isinstance(expression, sympy.Poly) else expression, variable)


def _read(expression: Any, variable: str) -> Any:
    if isinstance(expression, sys.modules["sympy"].Expr) and not expression.is_Matrix:
        try:
            for symbol in [symbol for symbol in expression.free_symbols if str(symbol) == variable]:
                expression = without_advances(expression, symbol)
        except RecursionError:
            raise LimitError(f"the expression's nesting is above the limit of {MAX_NESTING}") from None
    return _expression(expression, variable, {}, 0)


def _expression(node: Any, variable: str, done: dict[Any, Any], depth: int) -> Any:
    """The SymPy ``node``, in which the symbol named ``variable`` is s and any other is a parameter."""
    if depth > 2 * MAX_NESTING:
        raise LimitError(f"the expression's nesting is above the limit of {MAX_NESTING}")
    if not isinstance(node, sys.modules["sympy"].Expr) or node.is_Matrix:
        raise InputTypeError(f"a SymPy {type(node).__name__} is not a scalar expression")
    if isinstance(node, sys.modules["sympy"].Integral):
        return from_integral(node, variable, lambda part: _expression(part, variable, {}, depth + 1))
    if node not in done:
        parts = [_expression(argument, variable, done, depth + 1) for argument in node.args]
        done[node] = _operation(node, parts) if parts else _leaf(node, variable)
    return done[node]


def _leaf(node: Any, variable: str) -> Any:
    sympy = sys.modules["sympy"]
    if node.is_Symbol:
        return s if node.name == variable else family.parameter(node.name.removeprefix("\\"))
    if node.is_Rational:
        return operand(Fraction(int(node.p), int(node.q)))
    if not node.is_finite:
        raise InputError(f"a coefficient must be finite, but it is {'NaN' if node is sympy.nan else 'infinite'}")
    if node.is_Float:
        double = float(node)
        return operand(double if node._prec == 53 and sympy.Float(double) == node else exact(Decimal(str(node))))
    if node is sympy.I:
        return operand(exact_complex(0, Fraction(1)))
    if node is sympy.pi:
        return operand(constants.pi())
    if node is sympy.E:
        return exp(1)
    raise InputError(f"SymPy's {type(node).__name__} cannot be part of a model")


def _operation(node: Any, parts: list[Any]) -> Any:
    name = type(node).__name__
    if node.is_Add:
        return family.add(parts)
    if node.is_Mul:
        return family.multiply(parts)
    if node.is_Pow:
        return family.power(*parts)
    if name in constants.ALL_FUNCTIONS and len(parts) == 1:
        return family.function(name, *parts)
    raise InputError(f"SymPy's {name} cannot be part of a model; there are {', '.join(constants.ALL_FUNCTIONS)}")
