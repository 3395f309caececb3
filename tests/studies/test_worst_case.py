import math

import numpy as np
import pytest

import qpspec as qp
from qpspec import s

SENSITIVITY, BOX = "s/(s + k*exp(-tau*s))", {"k": (0.5, 1), "tau": (0.2, 0.5)}
RESONANCE = 1 / (2 * 0.05 * math.sqrt(1 - 0.05**2))


@pytest.mark.parametrize(
    ("family", "box", "expected"),
    [
        ("w^2/(s^2 + 2*z*w*s + w^2)", {"w": (1, 2), "z": (0.05, 0.5)}, RESONANCE),
        ("1/(s^2 + 2*(0.05 + (a - 0.3)^2 + (b - 0.6)^2)*s + 1)", {"a": (0, 1), "b": (0, 1)}, RESONANCE),
        ("k*exp(-tau*s)/(T*s + 1)", {"k": (-3, 2), "tau": (0, 3), "T": (0, 2)}, 3),
        ("(a*s + 1)/(T*s + 1)", {"T": (1, 2), "a": (0, 3)}, 3),
        ("(s - a)/(s + a)", {"a": (1, 2)}, 1),
        ("1 + k*exp(-s)", {"k": (-1, 2)}, 3),
        ("1/(1 + k*exp(-tau*s))", {"k": (0, 0.5), "tau": (0, 1)}, 2),
        ("1/(s + a)", {"a": (1e-9, 1e9)}, 1e9),
        ("1/(s + a)", {"a": 4}, 0.25),
        ("1/(s + 1e117/(1 + k^13) + 13e-9*k - 13.875)", {"k": (0.9e9, 1.2e9)}, 8),  # 1/x^13 + 13*x >= 14
        ("k/(T*s + 1)", {"k": (1, 2), "T": 0}, 2),
        ("(k - k)/(s + k)", {"k": (1, 2)}, 0),
    ],
)
def test_closed_forms(family, box, expected):
    worst = qp.worst_case_hinf_norm(family, box)
    assert worst.certified
    assert worst.lower <= expected * (1 + 1e-15)
    assert expected <= worst.upper <= worst.lower * (1 + 1e-4)


def test_the_worst_point_and_frequency_are_a_witness():
    worst = qp.worst_case_hinf_norm(SENSITIVITY, BOX, rtol=1e-9)
    omega = np.linspace(2, 2.6, 200_001)
    peak = np.abs(1j * omega / (1j * omega + np.exp(-0.5j * omega))).max()
    assert worst.point == {"k": 1, "tau": 0.5}
    assert worst.lower * (1 - 1e-10) <= peak <= worst.upper <= worst.lower * (1 + 1e-9)
    assert abs(qp.parse(SENSITIVITY, **worst.point)(1j * worst.frequency)) == pytest.approx(peak, rel=1e-9)


def test_no_sample_exceeds_the_bound_over_five_parameters():
    box = {"kp": (0.5, 0.8), "ki": (0.1, 0.4), "K": (0.8, 1.2), "tau": (0, 1.5), "T": (1, 3)}
    worst = qp.worst_case_hinf_norm("feedback((kp + ki/s)*K*exp(-tau*s)/(T*s + 1))", box)
    rng, z = np.random.default_rng(0), 1j * np.linspace(0.01, 5, 500)
    kp, ki, K, tau, T = (low + (high - low) * rng.beta(0.05, 0.05, (1000, 1)) for low, high in box.values())
    loop = (kp + ki / z) * K * np.exp(-tau * z) / (T * z + 1)
    assert worst.certified
    assert 0.999 * worst.lower < np.abs(loop / (1 + loop)).max() <= worst.upper


def test_below_decides_either_way():
    proved, refuted = (qp.worst_case_hinf_norm(SENSITIVITY, BOX, below=bound) for bound in (1.5905, 1.5904))
    assert proved.certified and proved.upper < 1.5905
    assert refuted.certified and abs(qp.parse(SENSITIVITY, **refuted.point)(1j * refuted.frequency)) >= 1.5904


def test_a_bound_that_is_attained_is_never_proved():
    with pytest.warns(qp.UncertifiedWarning):
        worst = qp.worst_case_hinf_norm("1/(s + 1 + (k - 1/3)^2)", {"k": (0, 1)}, below=1, budget=60_000)
    assert worst.lower < 1 <= worst.upper


@pytest.mark.parametrize(
    ("family", "box", "reason"),
    [
        (SENSITIVITY, {"k": (0.5, 1.6), "tau": (0.2, 1)}, "unstable"),
        ("(s - a)/(s - a)", {"a": (-1, 1e-6)}, "unstable"),
        ("(s + 1)/(T*s + 1)", {"T": (0, 2)}, "improper"),
        ("exp(-a*s)/exp(-s)/(s + 1)", {"a": (0.999, 3)}, "not causal"),
    ],
)
def test_infinite_worst_cases(family, box, reason):
    worst = qp.worst_case_hinf_norm(family, box)
    assert (worst.lower, worst.certified) == (math.inf, True)
    assert reason in worst.reason


def test_bounds_hold_when_the_budget_runs_out():
    with pytest.warns(qp.UncertifiedWarning, match="budget"):
        worst = qp.worst_case_hinf_norm("w^2/(s^2 + 0.1*w*s + w^2)", {"w": (1, 10)}, rtol=1e-10, budget=20_000)
    assert not worst.certified
    assert worst.lower <= RESONANCE <= worst.upper < math.inf


def test_a_worst_case_beyond_the_doubles_is_not_certified():
    with pytest.warns(qp.UncertifiedWarning):
        worst = qp.worst_case_hinf_norm("k*1e300/(s + 1e-20)", {"k": (1, 2)}, budget=1)
    assert worst.lower < worst.upper == math.inf


def test_a_function_gives_only_a_lower_bound():
    with pytest.warns(qp.UncertifiedWarning, match="Python function"):
        worst = qp.worst_case_hinf_norm(lambda a: 1 / (s + a), {"a": (0.5, 1)})
    assert (worst.lower, worst.upper, worst.certified) == (pytest.approx(2), math.inf, False)


@pytest.mark.parametrize("option", [{"rtol": 0}, {"rtol": 1e-15}, {"below": -1}, {"budget": 0}, {"budget": 1.5}])
def test_bad_options(option):
    with pytest.raises(qp.QpspecError, match=next(iter(option))):
        qp.worst_case_hinf_norm(SENSITIVITY, BOX, **option)
