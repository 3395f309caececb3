import cmath
import pickle

import numpy as np
import pytest
import sympy
from reference import DATA

import qpspec as qp
from qpspec import exp, s

Z = 0.4 - 1.3j


@pytest.mark.parametrize(
    ("model", "value"),
    [
        ("1 + 20e^{-\\sqrt{s}}", 1 + 20 * cmath.exp(-cmath.sqrt(Z))),
        (r"\cos s \cosh s - \sin^2(s)", cmath.cos(Z) * cmath.cosh(Z) - cmath.sin(Z) ** 2),
        ("cot(2s) + coth(s)/tanh(s) - tan(s)", 1 / cmath.tan(2 * Z) + cmath.tanh(Z) ** -2 - cmath.tan(Z)),
        ("s^s + 2^(s^2) + ln(s + 1)", Z**Z + 2 ** (Z**2) + cmath.log(Z + 1)),
        (s**2.5 + exp(-s) * s**-0.5, Z**2.5 + cmath.exp(-Z) * Z**-0.5),
        (np.sinh(s) / exp(1 / s), cmath.sinh(Z) / cmath.exp(1 / Z)),
        (qp.feedback(exp(-(s**0.5)), "1/s"), 1 / (cmath.exp(Z**0.5) + 1 / Z)),
        (qp.parse("k*s^a + sinh(k)")(a=0.3)(k=2), 2 * Z**0.3 + cmath.sinh(2)),
        (sympy.sqrt(sympy.Symbol("s")) * s, Z**1.5),
    ],
    ids=str,
)
def test_values_text_and_documents(model, value):
    model = qp.parse(model) if isinstance(model, str) else model
    assert isinstance(model, qp.AnalyticFunction)
    assert model(Z) == pytest.approx(value, rel=1e-14)
    assert qp.parse(str(model))(Z) == pytest.approx(value, rel=1e-13)
    assert qp.from_document(qp.to_document(model)) == pickle.loads(pickle.dumps(model)) == model


def test_the_cut_the_origin_and_overflow():
    assert qp.parse("sqrt(-s) + sqrt(s - 8)")(4) == 4j
    assert qp.parse("tanh(sqrt(s))/sqrt(s)")(0) == 1
    assert qp.parse("1/sqrt(s)")(0) == np.inf
    assert qp.parse("cosh(s)/sinh(s + 1)")(1000) == pytest.approx(1 / np.e)


def test_new_function_names_still_name_parameters():
    assert qp.parse("cosh*s + cot", cosh=2, cot=1) == qp.parse("tanh(s + 0.5)", tanh=2) == 2 * s + 1
    assert qp.parse("sinh*s").parameters == ("sinh",)


def test_the_stored_sample_loads():
    forward = 20 * cmath.exp(-cmath.sqrt(Z)) * cmath.tanh(Z / 3) / (Z**1.5 + cmath.exp(-0.1 * Z))
    assert qp.load(DATA / "model_v2_analytic_function.json")(Z) == pytest.approx(forward / (1 + forward))
