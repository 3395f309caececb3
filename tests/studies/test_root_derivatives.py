"""Root derivatives against implicit differentiation by hand."""

import numpy as np
import pytest

import qpspec as qp
from qpspec import exp, s

SUBJECTS = {
    "text": "s + k*exp(-tau*s)",
    "loop": lambda k, tau: qp.feedback(k * exp(-tau * s) / s),
    "system": lambda k, tau: qp.DelaySystem(A=[[[-k]]], delays=[tau]),
}


@pytest.mark.parametrize("kind", SUBJECTS)
@pytest.mark.parametrize(("k", "tau"), [(1, 1), (0.3679, 1), (2e6, 1e-6), (-0.01, 300), (2, 0)])
def test_gain_and_delay(kind, k, tau):
    result = qp.root_derivatives(SUBJECTS[kind], {"k": k, "tau": tau}, count=40)
    z = result.roots
    assert len(z) >= (40 if tau else 1)
    np.testing.assert_allclose(result["k"], z / (k * (1 + tau * z)), rtol=1e-7)
    np.testing.assert_allclose(result["tau"], -(z**2) / (1 + tau * z), rtol=1e-7)


def test_neutral_system():
    def system(c):
        return qp.DelaySystem(A=[[[-1]]], delays=[0], H=[[[c]]], neutral_delays=[1])

    result = qp.root_derivatives(system, {"c": 0.5}, (-2, 1, 0, 20))
    z = result.roots
    np.testing.assert_allclose(result["c"], -z * np.exp(-z) / (1 + 0.5 * (1 - z) * np.exp(-z)), rtol=1e-8)


def test_fixed_and_multiple_roots():
    result = qp.root_derivatives("(s + 1)*(s + 2)^2*(s + 3*k)", {"k": 1})
    np.testing.assert_allclose(result["k"], [0, np.nan, -3], atol=1e-9)
    assert "ds/dk" in str(result)
    with pytest.raises(qp.InputError, match="no parameter 'a'"):
        result["a"]


@pytest.mark.parametrize("w", [1e-6, 1.0, 1e6])
def test_a_parameter_at_zero_is_differentiated_exactly_at_any_scale(w):
    result = qp.root_derivatives("s^2 + 0.02*w*s + w^2 + k*exp(-s/w)", {"w": w, "k": 0})
    z = result.roots
    np.testing.assert_allclose(result["k"], -np.exp(-z / w) / (2 * z + 0.02 * w), rtol=1e-13)
    np.testing.assert_allclose(result["w"], z / w, rtol=1e-13)


def test_each_root_moves_with_its_own_factor():
    result = qp.root_derivatives("(s + 1)*(s + a)*(s + b^2)", {"a": 2, "b": 3})
    assert result["a"].tolist() == pytest.approx([0, -1, 0]) and result["b"].tolist() == pytest.approx([0, 0, -6])
