import operator
import subprocess
import sys

import control
import numpy as np
import pytest
import sympy
from scipy import signal

import qpspec as qp
from qpspec import exp, s

x = sympy.Symbol("s")
LAGS = {
    "control tf": control.tf([2], [1, 0.1]),
    "control ss": control.ss(-0.1, 1, 2, 0),
    "scipy tf": signal.lti([2], [1, 0.1]),
    "scipy zpk": signal.lti([], [-0.1], 2),
    "scipy ss": signal.lti(-0.1, 1, 2, 0),
    "sympy": 2 / (x + 0.1),
    "text": "2/(s + 0.1)",
}


@pytest.mark.parametrize("name", LAGS)
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_algebra_from_either_side(name, operation):
    foreign, own, delay = LAGS[name], 2 / (s + 0.1), exp(-2 * s)
    assert operation(delay, foreign) == operation(delay, own)
    assert operation(qp.parameter("k"), foreign)(k=3) == operation(3, own)
    # python-control's own `/` raises instead of deferring to the other operand.
    if (name, operation) != ("control tf", operator.truediv):
        assert operation(foreign, delay) == operation(own, delay)


@pytest.mark.parametrize("name", LAGS)
def test_accepted_as_a_model(name):
    assert qp.poles(LAGS[name]).roots == pytest.approx([-0.1])
    assert qp.feedback(LAGS[name]) == 2 / (s + 2.1)


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_several_inputs_and_outputs(make):
    A, B, C, D = (np.random.default_rng(1).normal(size=shape) for shape in [(3, 3), (3, 2), (4, 3), (4, 2)])
    system = qp.as_model(make(A, B, C, D))
    assert system(2j) == pytest.approx(C @ np.linalg.inv(2j * np.eye(3) - A) @ B + D)
    assert (exp(-s) * make(A, B, C, D))(2j) == pytest.approx(np.exp(-2j) * system(2j))


def test_a_static_system_is_a_gain():
    assert qp.as_model(control.ss([], [], [], [[3]])) == 3


def test_sympy_is_read_exactly():
    k, tau = sympy.symbols("k tau", positive=True)
    assert qp.as_model(x / 3 + 0.1 * sympy.exp(-x * 0.3) + sympy.I) == s / 3 + 0.1 * exp(-0.3 * s) + 1j
    assert qp.as_model(sympy.Eq(x, -sympy.exp(-x) / (x + 1))) == s * (s + 1) + exp(-s)
    assert qp.as_model(sympy.Poly(x**2 + 1, x)) == s**2 + 1
    assert qp.as_model(sympy.pi * x + sympy.sqrt(2) + sympy.E) == qp.parse("pi*s + sqrt(2) + e")
    assert (s + k * sympy.exp(-tau * x))(k=2, tau=1) == s + 2 * exp(-s)


def test_sympy_may_have_rewritten_delays_as_advances():
    model = qp.as_model((x * sympy.exp(x) + 1) * sympy.exp(-x))
    assert isinstance(model, qp.QuasiPolynomial)
    assert model == s + exp(-s)
    assert qp.as_model(1 / (x * sympy.exp(x) + 1)) == exp(-s) / (s + exp(-s))


def test_sympy_transfer_function_in_its_own_variable():
    from sympy.physics.control import TransferFunction

    p = sympy.Symbol("p")
    assert qp.as_model(TransferFunction(p + 1, p**2 + 2, p)) == (s + 1) / (s**2 + 2)


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (control.tf([1], [1, 0.5], 0.1), "discrete-time"),
        (control.ss(0.5, 1, 1, 0, True), "discrete-time"),
        (signal.dlti([1], [1, 0.5]), "discrete-time"),
        (signal.StateSpace(0.5, 1, 1, 0, dt=0.1), "discrete-time"),
        (control.frd([1, 2], [1, 2]), "only tf and ss"),
        (sympy.Abs(x), "Abs"),
        (x + sympy.oo, "infinite"),
        (sympy.Symbol("z") + sympy.Symbol("k"), "say which with variable="),
        ([1, 2], "take coefficients"),
        (None, "not NoneType"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(value, words):
    with pytest.raises(qp.QpspecError, match=words):
        qp.as_model(value)


def test_no_other_library_is_imported():
    code = (
        "import sys, qpspec as qp; qp.as_model(2); qp.s * 'exp(-s)';"
        "print(*{'control', 'sympy', 'scipy', 'matplotlib', 'mpmath'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


k, tau, h = sympy.symbols("k tau h")
REWRITINGS = [sympy.factor, sympy.simplify, sympy.together, sympy.expand, sympy.cancel, sympy.factor_terms]


@pytest.mark.parametrize("rewrite", REWRITINGS)
@pytest.mark.parametrize(
    "written",
    [
        x + k * sympy.exp(-x),
        x + k * sympy.exp(-tau * x) + sympy.exp(-h * x) / 3,
        x + k * sympy.exp(-(tau - h) * x),
        x + sympy.exp(-0.1 * x) + k * sympy.exp(-0.2 * x),
        (x + sympy.exp(-x)) ** 2 * (x + k * sympy.exp(-tau * x)),
        x + sympy.exp(-x) / (k + h),
        k * sympy.exp(-tau * x) / (x + 1),
        (x + 2) / (x + k * sympy.exp(-tau * x)),
        (1 - sympy.exp(-x)) / (1 + sympy.exp(-x)) * k,
    ],
    ids=str,
)
def test_rewriting_by_sympy_changes_no_model(written, rewrite):
    values = {"k": 2, "tau": sympy.Rational(3, 2), "h": sympy.Rational(1, 4)}
    expected = qp.parse(str(written), **{name: values[name] for name in map(str, written.free_symbols - {x})})
    family = (1 + 0 * s) * rewrite(written)
    for model in family(**{name: values[name] for name in family.parameters}), rewrite(written.subs(values)):
        model = qp.as_model(model)
        assert type(model) is type(expected)
        assert model == expected


def test_a_factored_family_is_judged_by_its_roots():
    factored = sympy.factor(x + k * sympy.exp(-x))
    assert qp.robust_stability(factored, {"k": (2, 3)}).verdict == "unstable"
    assert qp.stable_intervals(factored, {"k": (1, 3)}).intervals[0][1] == pytest.approx(np.pi / 2)
    assert qp.stability(2 + x * sympy.exp(x)).verdict == "unstable"
