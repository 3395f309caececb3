"""Tuning, against optima that are known in closed form or from a sweep."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import qpspec as qp
from qpspec import exp, s

SENSITIVITY = "1/(1 + (kp + ki/s)*exp(-s)/(s + 1))"


def printed(result):
    rows = (line.split() for line in str(result).splitlines()[1:])
    return {row[0]: float(row[2]) for row in rows if row[1] == "="}


def test_a_triple_root_is_reached_and_proved_at_the_printed_digits():
    family = qp.parse("s^2 + (kp*s + ki)*exp(-s)")
    best = qp.tune(family, starts=3)
    assert best
    assert math.sqrt(2) - 2 <= best.objective.upper < 0.999 * (math.sqrt(2) - 2)
    assert printed(best) == best.parameters
    assert best.model == family(**printed(best))
    short = {name: float(f"{value:.4g}") for name, value in best.parameters.items()}
    assert qp.spectral_abscissa(family(**short)).lower > 0.99 * best.objective.value


def test_a_delay_is_tuned():
    best = qp.tune("s^2 + 1 + k*exp(-tau*s)", starts=4)
    assert best.objective.value == pytest.approx(-1, abs=1e-3)
    assert best.parameters == pytest.approx({"k": -2 / math.e, "tau": 1}, rel=0.01)


def test_the_largest_integral_gain_under_a_limit():
    omega = 1j * np.linspace(0.05, 6, 3000)

    def largest(kp):
        return brentq(lambda ki: np.abs(1 + (kp + ki / omega) * np.exp(-omega) / (omega + 1)).min() - 1 / 1.6, 0.2, 0.7)

    expected = -minimize_scalar(lambda kp: -largest(kp), bounds=(0.3, 0.55), method="bounded").fun
    best = qp.tune(SENSITIVITY, minimize="-ki", hinf_below=[(SENSITIVITY, 1.6)], starts=2)
    assert best
    assert best.parameters["ki"] == pytest.approx(expected, rel=1e-3)
    assert best.objective.lower <= -best.parameters["ki"] <= best.objective.upper
    assert 1.59 < best.limits[0][0].upper <= 1.6


def test_the_h2_norm():
    """``cos k / (2 k (1 - sin k))`` is least where ``k = cos k``."""
    best = qp.tune("1/(s + k*exp(-s))", minimize="h2", starts=2)
    assert best
    assert best.parameters["k"] == pytest.approx(0.739085, abs=2e-3)


def test_a_free_controller_reaches_the_lqg_cost():
    plant = qp.DelaySystem([[1]], B=[[1, 0, 1]], C=[[1], [0], [1]], D=[[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    best = qp.tune(qp.lft(plant, qp.free_controller(1, 1, 1)), minimize="h2", starts=3)
    riccati = 1 + math.sqrt(2)
    assert best
    assert best.objective.value == pytest.approx(math.sqrt(riccati + riccati**3), rel=1e-3)
    assert best.parameters["d1_1"] == 0
    assert "d1_1" in best.remarks[0]


def test_the_h_infinity_norm_of_a_static_gain():
    """``sqrt(1 + k**2) / (1 - k)`` is least at -1."""
    plant = qp.DelaySystem([[-1]], B=[[1, 1]], C=[[1], [0], [1]], D=[[0, 0], [0, 1], [0, 0]])
    best = qp.tune(qp.lft(plant, qp.free_controller(0, 1, 1)), minimize="hinf", starts=2)
    assert best
    assert best.objective.value == pytest.approx(math.sqrt(0.5), rel=1e-4)


def test_the_strong_abscissa_counts():
    """The chain is at ``log(0.5 + |k|)`` to first order in the delays' difference, and the root at ``-k``."""
    best = qp.tune("(s + k)*(1 + 0.5*exp(-s) - k*exp(-1.000001*s))", starts=2)
    assert best
    assert best.objective.value == pytest.approx(-brentq(lambda k: k + math.log(0.5 + k), 0, 1), rel=2e-3)


def test_a_root_that_the_discretisation_cannot_see():
    """The mode at 900 rad/s is destabilised before the slow one is."""
    family = qp.parse("(s + 0.01 + k*exp(-s))*(s^2 + 0.2*s + 810000 + 900*k*exp(-1.3*s))")
    best = qp.tune(family, bounds={"k": (0, 1)}, starts=2)
    sweep = min(float(qp.spectral_abscissa(family(k=k))) for k in np.linspace(0.02, 0.4, 12))
    assert best
    assert best.objective.value <= 0.999 * sweep


def test_bounds_and_stability_alone():
    best = qp.tune("s + a + k*exp(-s)", minimize="-k", bounds={"a": 0}, starts=1)
    assert best
    assert 0.999 * math.pi / 2 < best.parameters["k"] < math.pi / 2
    assert qp.tune("s + k*exp(-s)", bounds={"k": (None, 0.123456789)}, starts=1).parameters == {"k": 0.123456789}


def test_it_stabilises_from_an_unstable_start():
    best = qp.tune("s - 0.9 + k*exp(-s)", {"k": -30}, starts=1)
    assert best
    assert best.objective.value == pytest.approx(-0.1, rel=2e-3)


def test_units_do_not_matter():
    best = qp.tune("s - 3e7*k*exp(-2e-4*s)", starts=2)
    assert best.objective.value == pytest.approx(-5000, rel=1e-3)


def test_functions_holds_and_equations_in_time():
    for subject in (lambda k: s + k * exp(-s), "x'(t) = -k*x(t - 1)"):
        assert qp.tune(subject, starts=1).objective.value == pytest.approx(-1, rel=1e-3)
    double = -minimize_scalar(lambda x: -x * x / math.expm1(x), bounds=(1, 2), method="bounded").x
    assert qp.tune("s + k*hold(1)", starts=1).objective.value == pytest.approx(double, rel=1e-3)


def test_a_function_that_needs_numbers():
    best = qp.tune(lambda k: s + 2 - (float(k) - 3) ** 2, {"k": 2.5}, starts=1)
    assert best.objective.value == pytest.approx(-2, rel=1e-4)


def test_it_says_when_nothing_stabilises_or_meets_a_limit():
    with pytest.warns(qp.UncertifiedWarning, match="no stabilising values"):
        best = qp.tune("s - 2 + k*exp(-s)", starts=1)
    assert not best
    assert best.objective.certified
    assert best.objective.value == pytest.approx(1, rel=1e-3)
    with pytest.warns(qp.UncertifiedWarning, match="meet limit 1"):
        assert not qp.tune(
            "(s + 1)/(s + 1 + k)", bounds={"k": (0, 1)}, hinf_below=[("(s + 1)/(s + 1 + k)", 0.5)], starts=1
        )


def test_the_seed_decides_and_the_workers_do_not():
    from joblib import parallel_config

    one = qp.tune("s^2 + k*s + 1", seed=5, starts=2)
    with parallel_config(backend="threading"):
        assert qp.tune("s^2 + k*s + 1", seed=5, starts=2, n_jobs=2).parameters == one.parameters


def test_without_time_it_returns_its_start(capsys):
    with qp.time_budget(0), pytest.warns(qp.UncertifiedWarning):
        best = qp.tune("s + k*exp(-s)", {"k": 0.25}, progress=True)
    assert best.parameters == {"k": 0.25}
    assert "time budget" in str(best)
    assert "tuning" in capsys.readouterr().err


def test_an_equation_and_a_lag_that_should_vanish():
    assert qp.tune("1 + k*exp(-s)/s", of="zeros", starts=1).objective.value == pytest.approx(-1, rel=1e-3)
    best = qp.tune("(1 - k*exp(-0.2*s)/(T*s + 1))/(s + 1)", minimize="h2", bounds={"T": (0, 1)}, starts=1)
    assert best
    assert best.parameters["T"] == 0
    assert best.objective.value == pytest.approx(math.sqrt((1 - math.exp(-0.4)) / 2), rel=1e-3)


def test_a_fixed_root_on_the_axis_is_never_stable():
    with pytest.warns(qp.UncertifiedWarning, match="no stabilising values"):
        assert not qp.tune("s*(s^2 + k*s + 1)", starts=1)


def test_free_controller():
    controller = qp.free_controller(2, 3, 1, prefix="k_")
    system = controller(**{name: i for i, name in enumerate(controller.parameters)})
    assert (len(controller.parameters), system.states, system.inputs, system.outputs) == (15, 2, 3, 1)
    assert {"k_a2_1", "k_b2_3", "k_c1_2", "k_d1_3"} < set(controller.parameters)
    with pytest.raises(qp.InputError, match="order"):
        qp.free_controller(-1, 1, 1)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"family": "s + 1"}, "nothing to tune"),
        ({"start": {"q": 1}}, "no parameter 'q'"),
        ({"start": [1]}, "dictionary"),
        ({"start": {"k": 3}, "bounds": {"k": (0, 1)}}, "outside its bounds"),
        ({"bounds": {"k": (1, 0)}}, "reversed"),
        ({"bounds": {"k": (0, math.nan)}}, "finite"),
        ({"minimize": "absissa"}, "no parameter 'absissa'"),
        ({"minimize": "k*s"}, "no s"),
        ({"minimize": 3}, "formula"),
        ({"hinf_below": [1.6]}, "pairs"),
        ({"hinf_below": [("1/(s + k)", 0)]}, "limit"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"seed": -1}, "seed"),
        ({"family": "s + exp(-k*s)", "bounds": {"k": (-2, -1)}}, "delay"),
        ({"family": qp.DelaySystem([["k"]]), "minimize": "hinf"}, "inputs"),
        ({"family": "s + sqrt(k)", "bounds": {"k": (-2, -1)}, "minimize": "h2"}, "k"),
    ],
)
def test_bad_input(keywords, words):
    with pytest.raises(qp.QpspecError, match=words):
        qp.tune(**{"family": "s + k*exp(-s)", "starts": 1} | keywords)
