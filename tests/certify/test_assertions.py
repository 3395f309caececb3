from fractions import Fraction

import pytest

import qpspec as qp
from qpspec.testing import assert_hinf_below, assert_stable

SENSITIVITY = "1/(1 + 0.4*exp(-tau*s)/s)"  # its norm is 1.43759 at 1.078 rad/s for tau = 1


def test_stability():
    assert_stable("s + exp(-s)", 0.318)
    assert_stable(SENSITIVITY, over={"tau": (0, 3.9)})
    with pytest.raises(AssertionError, match=r"refuted: decay rate above 0.319\n.*-0.318132 \+ 1.33724j"):
        assert_stable("s + exp(-s)", 0.319)
    with pytest.raises(AssertionError, match="at tau = 4"):
        assert_stable(SENSITIVITY, over={"tau": (0, 4)})


def test_norm():
    assert_hinf_below(qp.parse(SENSITIVITY, tau=1), 1.44)
    assert_hinf_below(SENSITIVITY, 1.45, over={"tau": (0.5, 1)})
    with pytest.raises(AssertionError, match=r"1.43759 at 1.078"):
        assert_hinf_below(qp.parse(SENSITIVITY, tau=1), 1.43)
    with pytest.raises(AssertionError, match=r"infinite.*the rightmost is 1"):
        assert_hinf_below("(s - 1)/((s - 1)*(s + 2))", 10)


def test_no_proof_is_a_failure():
    with pytest.raises(AssertionError, match="not proved"):
        assert_stable("s + exp(-s)", time_budget=1e-9)
    with pytest.raises(AssertionError, match="marginal"):
        assert_stable("s + 1 + s*exp(-s)")


@pytest.mark.filterwarnings("ignore:The root at:qpspec.ModelWarning")
def test_fractions_are_not_rounded():
    with pytest.raises(AssertionError, match="not proved: decay rate above 1/3"):
        assert_stable("3*s + 1", Fraction(1, 3))
    with pytest.raises(AssertionError, match="at k = 1/3"):
        assert_stable("s + 1 - 3*k", over={"k": (0, Fraction(1, 3))})


@pytest.mark.parametrize(
    "call",
    [
        lambda: assert_stable(SENSITIVITY),
        lambda: assert_stable("s + 1", -1),
        lambda: assert_stable(SENSITIVITY, over={"tau": 1}),
        lambda: assert_hinf_below("1/(s + 1)", float("inf")),
    ],
)
def test_bad_input_is_an_error_not_a_failure(call):
    with pytest.raises(qp.QpspecError):
        call()
