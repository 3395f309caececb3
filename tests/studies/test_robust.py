import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import qpspec as qp
from imc import paper
from qpspec import exp, s

LOOP = "s + k*exp(-tau*s)"  # stable exactly for 0 < k and k*tau < pi/2
DAMPED = "s^2 + a*s + b + k*exp(-tau*s)"  # for a = b = 1, stable for all delays exactly if k < sqrt(3)/2
ECHOES = "0.45*(exp(-s) + exp(-2*s) - 0.5*exp(-3*s))"  # its moduli sum to 1.125, and those of its square to 0.86
FOUR = {"a": (1, 2), "b": (1, 3), "tau": (0, 10)}


@pytest.mark.parametrize(
    ("family", "box"),
    [
        (LOOP, {"k": (0.5, 1.5), "tau": (0, 1.04)}),
        (LOOP, {"k": (0.5, 1.5), "tau": (0, 1.04719755119659)}),
        (LOOP, {"k": (1e-9, 1e9), "tau": (0, 1.5e-9)}),
        (LOOP, {"k": 1, "tau": (0, 1.57)}),
        (LOOP, {"k": (1, 1), "tau": (1.57, 1.57)}),
        (DAMPED, {**FOUR, "k": (0, 0.866)}),
        ("s + exp(-(tau - 0.1)*s)", {"tau": (0.1, 1.67)}),
        ("feedback(k*exp(-tau*s)/(s*(T*s + 1)))", {"k": (0.1, 0.45), "tau": (0, 1), "T": (0, 1)}),
        ("feedback(k*exp(-s)/((T*s + 1)^2*(U*s + 1)))", {"k": (0, 0.99), "T": (0, 5), "U": (0, 1)}),
        ("(s - 1)/(T*s + 1)", {"T": (0, 1)}),
        ("(s - k)/(T*s + 1)", {"k": (1, 2), "T": 0}),
        ("s*(1 + k*exp(-tau*s)) + 1", {"k": (-0.999999, 0.999999), "tau": (0, 2)}),
        ("s + 1 + a*exp(-p*s) + b*exp(-q*s)", {"a": (-0.5, 0.5), "b": (0, 0.49), "p": (0, 3), "q": (0, 3)}),
        ("s + 1 + k*exp(1j*phase)*exp(-s)", {"k": (0, 0.99), "phase": (0, 7)}),
        ("s + 0.1 + sqrt(k)*exp(-s)", {"k": (0, 2.4)}),
        ("s + (k - 0.3)^2 + 1e-20", {"k": (0, 1)}),
        ("k/(s + 1)", {"k": (-1, 1)}),
        # Products of delays below the highest power are not neutral: |k*(1 - exp(-a*s))^2| <= 4*k.
        ("s + 10 + k*(1 - exp(-s))^2", {"k": (0, 2)}),
        ("feedback(k*(1 - exp(-a*s))^2/((T*s + 1)*(s + 1)))", {"k": (0, 0.2), "a": (0.5, 1), "T": (0, 1)}),
    ],
)
def test_stable_boxes_are_proved(family, box):
    result = qp.robust_stability(family, box)
    assert (result.verdict, result.certified, result.counterexample) == ("stable", True, None)
    assert result


@pytest.mark.parametrize(
    ("family", "box"),
    [
        (LOOP, {"k": (0.5, 1.5), "tau": (0, 1.05)}),
        (LOOP, {"k": (0.5, 1.5), "tau": (0, 1.0471975511966)}),
        (LOOP, {"k": (-1e-12, 1), "tau": (0, 1)}),
        (LOOP, {"k": (Fraction(1, 3), Fraction(5, 3)), "tau": (0, 0.9425)}),
        (DAMPED, {**FOUR, "k": (0, 0.8661)}),
        ("s^2 + ((a - 0.3)^2 + (b - 0.7)^2 - 1e-12)*s + 1", {"a": (0, 1), "b": (0, 1)}),  # a tiny island inside
        ("T*s^2 + s + 1", {"T": (-1e-9, 1)}),
        ("((k - 0.3)^2 - 1e-12)*s^2 + s + 1", {"k": (0, 1)}),
        ("T*s + 1 + k*exp(-s)", {"k": (0, 1.0001), "T": (0, 1)}),
        ("s + 1 + k*s^2*exp(-s)", {"k": (0, 1e-9)}),
        ("s + 1 + 2*s*exp(-tau*s)", {"tau": (0, 1e-6)}),
        ("s*(1 + 0.6*exp(-s) - 0.6*exp(-tau*s)) + 1", {"tau": (1, 1.001)}),
        # Each written factor has delays of its own to perturb, although the expanded product is strongly stable.
        ("(1 + k*exp(-s) + 0.3*exp(-2*s))*(1 - k*exp(-s) + 0.3*exp(-2*s))*s + 0.1", {"k": (0, 0.75)}),
        (f"(T*s + 1 + {ECHOES})*(T*s + 1 - {ECHOES})*(s + 1) + 0.01", {"T": (0, 0.1)}),  # and so at a lag of 0
        ("(s + 1)^n + k*exp(-s)", {"n": (3, 3), "k": (100, 100)}),
        ("(s + 1)^n + k*exp(-s)", {"n": (3, 3), "k": (0, 100)}),
        ("s + 1 - 1e-10/((k - 0.3141)^2 + 1e-11)", {"k": (0, 1)}),
        ("feedback((s - a)/(s + 1)/(s - a))", {"a": (-1, 1e-6)}),  # a hidden mode
    ],
)
def test_unstable_boxes_give_a_point_that_is_proved_unstable(family, box):
    result = qp.robust_stability(family, box)
    assert (result.verdict, result.certified, bool(result)) == ("unstable", True, False)
    assert all(low <= result.counterexample[name] <= high for name, (low, high) in box.items())
    assert qp.stability(qp.parse(family, **result.counterexample)).verdict == "unstable"


def test_a_mode_that_cancels_only_at_the_first_point_is_not_lost():
    first = qp.robust_stability(lambda a: s - a, {"a": (1, 2)}).counterexample["a"]
    family = (1 / (s - qp.parameter("a"))) / (1 / (s - first))
    assert qp.stability(family(a=first))
    assert qp.robust_stability(family, {"a": (1, 2)}).verdict == "unstable"


def test_decay_rate():
    # The rightmost root of s + k*exp(-s) is -r at k = r*exp(-r) = 0.30327 for r = 0.5.
    assert qp.robust_stability("s + k*exp(-s)", {"k": (0.3033, 0.5)}, decay_rate=0.5)
    assert qp.robust_stability("s + k*exp(-s)", {"k": (0.3032, 0.5)}, decay_rate=0.5).counterexample == {"k": 0.3032}


def test_a_marginal_edge_is_named_and_is_no_counterexample():
    result = qp.robust_stability("s + k*exp(-s)", {"k": (0, 1)})
    assert (result.verdict, result.point, result.counterexample, bool(result)) == ("marginal", {"k": 0}, None, False)


def test_random_boxes_agree_with_the_closed_form():
    rng = np.random.default_rng(6)
    for _ in range(20):
        a, k = rng.uniform(0, 1), rng.uniform(1.1, 3)
        limit, excess = math.acos(-a / k) / math.sqrt(k * k - a * a), rng.choice([-1, 1]) * 10 ** rng.uniform(-10, -1)
        box = {"a": (a, a + 1), "k": (0.1, k), "tau": (0, limit * (1 + excess))}
        assert qp.robust_stability("s + a + k*exp(-tau*s)", box).verdict == ("unstable" if excess > 0 else "stable")


def test_the_true_plant_of_an_imc_loop():
    k, tau, lag = map(qp.parameter, ("k", "tau", "lag"))
    controller, plant = paper.controller(), k * paper.PLANT / exp(-0.2 * s) * exp(-tau * s) / (lag * s + 1)
    family = controller.sensitivity(plant)
    assert qp.robust_stability(family, {"k": (0.9, 1.1), "tau": (0.199, 0.201), "lag": (0, 0.002)})
    point = qp.robust_stability(family, {"k": (0.8, 1.2), "tau": (0.195, 0.205), "lag": (0, 0.01)}).counterexample
    assert qp.stability(controller.sensitivity(plant(**point))).verdict == "unstable"


def test_a_function_is_refuted_but_never_proved():
    def system(k):
        return qp.DelaySystem(A=[[[0]], [[-k]]], delays=[0, 1])

    assert qp.robust_stability(system, {"k": (0.5, 1.6)}).counterexample == {"k": 1.6}
    with pytest.warns(qp.UncertifiedWarning, match="Python function"):
        result = qp.robust_stability(lambda k: s + (1 if k != 0.77 else -1), {"k": (0.5, 1.5)})
    assert (result.verdict, result.certified, bool(result)) == ("undecided", False, False)


def test_budgets_end_in_undecided():
    box = {**FOUR, "k": (0, 0.866)}
    with pytest.warns(qp.UncertifiedWarning, match="budget of 700 cells"):
        result = qp.robust_stability(DAMPED, box, budget=700)
    assert (result.verdict, result.cells, result.budget) == ("undecided", 700, 700)
    with pytest.warns(qp.UncertifiedWarning, match="time budget"), qp.time_budget(0):
        assert qp.robust_stability(DAMPED, box).verdict == "undecided"


@pytest.mark.parametrize(
    ("family", "box", "message"),
    [
        (LOOP, {"k": (1, 2)}, "no value for tau"),
        (LOOP, {"k": (1, 2), "tau": 1, "T": (0, 1)}, "no parameter 'T'"),
        (LOOP, {"k": (2, 1), "tau": 1}, "range of k is reversed"),
        (LOOP, {"k": (1, 2, 3), "tau": 1}, "two numbers"),
        (LOOP, {"k": "12", "tau": 1}, "two numbers"),
        (LOOP, {"k": (0, math.inf), "tau": 1}, "upper end of k must be finite"),
        (LOOP, {"k": (1j, 2), "tau": 1}, "real number"),
        (LOOP, [(1, 2)], "dictionary"),
        (LOOP, {"k": (0.5, 1), "tau": (-1e-9, 1)}, "tau = -1e-09.*must not be negative"),
        ("s + 1/T", {"T": (0, 1)}, "T = 0: division"),
        ("s + 1/(T - 0.3)^2", {"T": (0, 1)}, "T = 0.3: division"),
        ("s + T/T", {"T": (-1, 2)}, "T = 0: division"),
        ("k*(s + 1)", {"k": (-1, 2)}, "k = 0: .*zero function"),
    ],
)
def test_bad_input(family, box, message):
    with pytest.raises(qp.QpspecError, match=message):
        qp.robust_stability(family, box)


def test_result_prints_and_pickles():
    result = qp.robust_stability(LOOP, {"k": (0.5, 1.5), "tau": (0, 1.05)})
    assert str(result).startswith("unstable, certified: at k = 1.5, tau = 1.05, 2 roots")
    assert result.stability.witness.real > 0
    assert pickle.loads(pickle.dumps(result)) == result
