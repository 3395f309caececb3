"""The loop ``k*block/(s + a)`` in several spellings, for blocks that are no plain delays.

Each of `LOOPS` gives functions that spell the closed loop, by name, and one that counts its unstable roots.
"""

import json
from fractions import Fraction

import numpy as np
from campaign import equations
from campaign.judges import formulas
from campaign.judges.balls import Cleared, Function
from campaign.kinds.distributed import digits
from flint import arb, fmpq

import qpspec as qp
from qpspec import s

HAIR = fmpq(1, 2**30)


def _numbers(d):
    """A pole, a gain that leaves no root at the origin, and a time."""
    return float(d.number(-0.3, 1, 2)), float(d.number(-1, 8, 2) + Fraction(1, 4000)), float(d.number(0.2, 2, 2))


def _stored(model):
    return qp.from_document(json.loads(json.dumps(qp.to_document(model))))


def _common(a, k, T, block, by_operators, in_sympy=None):
    """``block`` is text in ``{T}``, and the other two make the block of a time."""
    text, family = block.format(T=T), f"s + a + k*{block.format(T='T')}"

    def sympy_equation():
        import sympy

        x, (A, K, time) = sympy.Symbol("s"), (sympy.Rational(repr(value)) for value in (a, k, T))
        return sympy.Eq(x + A + K * in_sympy(sympy, x, time), 0, evaluate=False)

    return ({"sympy": sympy_equation} if in_sympy else {}) | {
        "text": lambda: f"s + {a} + {k}*{text}",
        "return difference": lambda: f"1 + {k}*{text}/(s + {a})",
        "equation": lambda: f"{k}*{text}/(s + {a}) = -1",
        "feedback in text": lambda: f"feedback({k}/(s + {a}), {text})",
        "operators": lambda: s + a + k * by_operators(T),
        "feedback": lambda: qp.feedback(qp.tf([k], [1, a]) * by_operators(T)),
        "sensitivity": lambda: 1 / (1 + k * by_operators(T) / (s + a)),
        "family": lambda: qp.parse(family)(T=T)(a=a, k=k),
        "family by operators": lambda: qp.feedback(k / (s + a), by_operators(qp.parameter("T")))(T=T),
        "stored": lambda: _stored(qp.parse(f"feedback({k}*{text}/(s + {a}))")),
        "stored family": lambda: _stored(qp.parse(family))(a=a, k=k, T=T),
        "printed": lambda: str(s + a + k * by_operators(T)),
    }


def held(d):
    a, k, T = _numbers(d)
    cleared = (equations.s + a) * equations.s * T + (equations.delay(T) * -1 + 1) * k
    written = _common(a, k, T, "hold({T})", qp.hold, lambda sympy, x, T: (1 - sympy.exp(-T * x)) / (T * x)) | {
        "quotient": lambda: f"s + {a} + {k}*(1 - exp(-{T}*s))/({T}*s) = 0",
        "kernel": lambda: s + a + k * qp.distributed(1, 0, T) / T,
        "integral": lambda: f"x' = -{a}*x - {k}/{T}*integral(x(t - u), u, 0, {T})",
        "integral in LaTeX": lambda: rf"{T}\dot{{x}} + {T}*({a}) x + ({k})\int_{{t-{T}}}^t x(v) dv = 0",
        "two equations": lambda: f"x' = -{a}*x - {k}*y; {T}*y(t) = integral(x(t - u), u, 0, {T})",
    }
    return written, lambda: Cleared(cleared, [(0, 0)]).count_right_of(HAIR)


def fading(d):
    """The kernel ``exp(-t)`` up to ``T``."""
    a, k, T = _numbers(d)
    rest = digits((-arb(equations.rational(T))).exp())
    cleared = (equations.s + a) * (equations.s + 1) + (equations.delay(T) * -rest + 1) * k

    def sympy_integral():
        import sympy

        (t, u), x = sympy.symbols("t u"), sympy.Function("x")
        return sympy.Eq(x(t).diff(t), -a * x(t) - k * sympy.Integral(sympy.exp(-u) * x(t - u), (u, 0, T)))

    written = _common(a, k, T, "distributed(exp(-t), 0, {T})", lambda T: qp.distributed("exp(-t)", 0, T)) | {
        "two halves": lambda: s + a + k * (qp.distributed("e^-t", 0, 0.1) + qp.distributed("1/exp(t)", 0.1, T)),
        "quotient": lambda: f"s + {a} + {k}*(1 - exp(-{T}*(s + 1)))/(s + 1) = 0",
        "integral": lambda: f"x' = -{a}*x - {k}*integral(exp(-u)*x(t - u), u, 0, {T})",
        "convolution": lambda: f"x' = -{a}*x - {k}*∫_{{t-{T}}}^t exp(v - t) x(v) dv",
        "sympy": sympy_integral,
    }
    return written, lambda: Cleared(cleared, [(-1, 0)]).count_right_of(HAIR)


def named(d):
    a, k, T = _numbers(d)
    written = _common(a, k, T, "delay({T}, plant)", lambda T: qp.delay(T, "plant")) | {
        "matrices": lambda: qp.DelaySystem([-a, -k], [0, T]),
        "blocks": lambda: qp.feedback(qp.append(k * qp.delay(T) / (s + a), 1 / (s + 1))),
    }
    return written, lambda: Function(equations.s + a + k * equations.delay(T)).count_right_of(HAIR)


def diffusing(d):
    a, k, T = _numbers(d)
    k *= 4
    h = formulas.s + a + k * formulas.exp(formulas.sqrt(formulas.s) * -T)
    written = _common(
        a, k, T, "exp(-{T}*sqrt(s))", lambda T: qp.exp(-T * s**0.5), lambda sympy, x, T: sympy.exp(-T * sympy.sqrt(x))
    ) | {
        "numpy": lambda: s + a + k * np.exp(-T * np.sqrt(s)),
        "LaTeX": lambda: rf"\lambda + ({a}) + ({k}) \cdot e^{{-{T}\sqrt{{\lambda}}}} = 0",
        "quotient": lambda: f"s + {a} + {k}/exp({T}*s^(1/2)) = 0",
    }
    return written, lambda: formulas.Analytic(h, 1, radius=fmpq(40)).count_right_of(HAIR)


LOOPS = [held, fading, named, diffusing]
