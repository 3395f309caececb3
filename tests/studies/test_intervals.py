import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import qpspec as qp
from qpspec import exp, s
from qpspec._support import budget

OSCILLATOR = "s^2 + 0.1*s + 1 + 0.4*exp(-tau*s)"


def oscillator_windows(c, k, last):
    """For s^2 + c*s + 1 + k*exp(-tau*s): pairs cross to the right at the higher frequency and back at the lower."""
    events = []
    for square, change in zip(sorted(np.roots([1, c * c - 2, 1 - k * k])), (-1, 1), strict=True):
        omega = math.sqrt(square)
        first = math.atan2(c * omega, square - 1) / omega
        events += [(tau, change) for tau in np.arange(first, last, 2 * math.pi / omega)]
    windows, pairs, start = [], 0, 0.0
    for tau, change in [*sorted(events), (last, 1)]:
        windows += [(start, tau)] * (not pairs)
        pairs, start = pairs + change, tau
    return windows


def assert_intervals(result, expected, rtol=1e-11):
    assert result.certified
    assert len(result) == len(expected)
    assert np.allclose(list(result), expected, rtol=rtol, atol=0)


@pytest.mark.parametrize(("c", "k", "last"), [(0.1, 0.4, 20), (0.001, 0.002, 100), (0.1, 0.11, 60), (0.1, 0.4, 4)])
def test_windows_of_the_delayed_oscillator(c, k, last):
    result = qp.stable_intervals(s**2 + c * s + 1 + k * exp(-qp.parameter("tau") * s), {"tau": (0, last)})
    assert_intervals(result, oscillator_windows(c, k, last), 1e-10)


@pytest.mark.parametrize(
    ("family", "ends", "expected"),
    [
        ("s + k*exp(-s)", (-1, 5), [(0, math.pi / 2)]),
        ("s + k*exp(-s)", (-1e9, 1e9), [(0, math.pi / 2)]),
        ("s + k*exp(-1e9*s)", (0, 1e-8), [(0, math.pi / 2e9)]),
        ("s + k*exp(-s)", (0.1, 0.7), [(0.1, 0.7)]),
        ("s + k*exp(-s)", (1, 1), [(1, 1)]),
        ("s + k*exp(-s)", (2, 2), []),
        ("s + sqrt(k)*exp(-s)", (0, 5), [(0, math.pi**2 / 4)]),
        ("s + 1/k", (-1, 5), [(0, 5)]),
        ("(s + k*exp(-s))*(s + 1 - k)", (-1, 3), [(0, 1)]),
        ("(s + k*exp(-s))*(s - 1)", (0, 3), []),
        ("s + 1j + k", (-1, 1), [(0, 1)]),
        ("s + exp(-k*s)", (0, 1e4), [(0, math.pi / 2)]),
        ("s + 10 + k*(1 - exp(-s))^2", (0, 2), [(0, 2)]),
        # Hsu and Bhatt's triangles, a PI loop around a delay, a lag with a gain of 2, and an unstable plant.
        ("s^2 + k - 0.3*exp(-2*pi*s)", (-1, 5), [(1.3, 1.95), (4.3, 5)]),
        ("feedback((0.5 + k/s)*exp(-s))", (-5, 5), [(0, math.pi / math.sqrt(3))]),
        ("feedback(2*exp(-s)/(k*s + 1))", (0.01, 5), [(1.5 * math.sqrt(3) / math.pi, 5)]),
        ("feedback(2*exp(-k*s)/(s - 1))", (0, 5), [(0, math.pi / 3 / math.sqrt(3))]),
        ("s^2 + k*exp(-s)", (-1, 5), []),
        # Roots that come from infinity.
        ("k*s^2 + s + 1", (-1, 2), [(0, 2)]),
        ("(k - 1)*s^2 + s + 1", (0, 2), [(1, 2)]),
        ("s + k*s*exp(-s) + 1", (-2, 2), [(-1, 1)]),
        ("s*(1 + k*exp(-s) + 0.5*exp(-2*s)) + 1", (-2, 0), [(-0.5, 0)]),
        ("s + 1 + k*s^2*exp(-s)", (-1, 2), [(0, 0)]),
        ("s + 1 + 2*s*exp(-k*s)", (0, 2), [(0, 0)]),
        # Roots that never leave the axis.
        ("s^2 + k", (-1, 2), []),
        ("s + k - k*exp(-s)", (-1, 2), []),
        ("s*(s + k)", (1, 2), []),
        ("1/s + 1/(s + 1 + sqrt(k))", (0, 2), []),
    ],
)
def test_closed_forms(family, ends, expected):
    assert_intervals(qp.stable_intervals(family, {"k": ends}), expected)


@pytest.mark.parametrize("half", [1e-4, 1e-9, 1e-13])
def test_no_window_is_too_narrow(half):
    k = qp.parameter("k")
    result = qp.stable_intervals(s**2 + (half - (k - 0.3) ** 2 / half) * half * s + 1, {"k": (0, 1)})
    assert_intervals(result, [(0.3 - half, 0.3 + half)], 2e-15)


def test_a_window_that_is_about_to_close():
    # The second window closes at the k where its ends meet; bisect the closed form to just before that.
    low, high = 0.4, 0.9
    while (windows := oscillator_windows(0.1, low, 8))[1][1] - windows[1][0] > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if len(oscillator_windows(0.1, middle, 8)) > 1 else (low, middle)
    family = s**2 + 0.1 * s + 1 + low * exp(-qp.parameter("tau") * s)
    assert_intervals(qp.stable_intervals(family, {"tau": (0, 8)}), windows, 1e-13)


def test_a_root_that_touches_the_axis_splits_the_interval():
    # |1 - w^2 + jw| >= w with equality only at w = 1, where the delayed term opposes it at tau = pi.
    result = qp.stable_intervals("s^2 + s + 1 + s*exp(-tau*s)", {"tau": (0, 10)})
    assert_intervals(result, [(0, math.pi), (math.pi, 3 * math.pi), (3 * math.pi, 10)])
    assert result.touches == (result[0][1], result[1][1])
    assert "not proved at tau = 3.14159265359" in str(result)
    assert_intervals(qp.stable_intervals("s^2 - (k - 0.3)^2*s + 1", {"k": (0, 1)}), [])


def test_decay_rate():
    result = qp.stable_intervals("s + k*exp(-s)", {"k": (0, 0.5)}, decay_rate=0.3)
    assert_intervals(result, [(0.3 * math.exp(-0.3), 0.5)])
    for rate in (-0.1, 0.05, 0.7):
        result = qp.stable_intervals("s + k - 0.49", {"k": (0, 2.22)}, decay_rate=rate)
        assert_intervals(result, [(0.49 + rate, 2.22)], 1e-15)


def test_random_families_agree_with_single_points():
    rng = np.random.default_rng(3)
    for _ in range(6):
        a, b, c, d = rng.uniform(0.05, 1, 4).round(2)
        family = qp.parse(f"s^2 + {a}*s + 1 + {b}*exp(-k*s) + {c}*(k - 2)*s*exp(-{d}*s)/3")
        result = qp.stable_intervals(family, {"k": (0, 8)})
        assert result.certified
        inner = [end + side * 1e-8 for ends in result for end in ends for side in (-1, 1) if 0 < end < 8]
        for k in [*rng.uniform(0, 8, 10), *inner]:
            assert bool(qp.stability(family(k=k))) == any(low <= k <= high for low, high in result)


def test_a_function_is_sampled_and_says_so():
    with pytest.warns(qp.UncertifiedWarning, match="samples"):
        result = qp.stable_intervals(lambda k: s + k - 0.31, {"k": (0, 1)})
    assert not result.certified
    assert np.allclose(list(result), [(0.31, 1)])


def test_what_is_listed_is_stable_even_when_the_budget_runs_out():
    with pytest.warns(qp.UncertifiedWarning, match="budget"):
        result = qp.stable_intervals("s + (k - 0.3)^4", {"k": (-1, 1)}, budget=30_000)
    assert not result.certified
    assert any(low < 0.3 < high for low, high in result.unresolved)
    assert result.intervals
    assert not any(low <= 0.3 <= high for low, high in result)


def test_windows_that_were_found_survive_the_time_budget(monkeypatch):
    # The contact of fourth order is slow to resolve, so time runs out while it is worked on.
    readings = itertools.count()
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: next(readings)))
    with pytest.warns(qp.UncertifiedWarning, match="time budget"), qp.time_budget(400):
        result = qp.stable_intervals("(s + (k - 0.3)^4)*(s + 2 - k)", {"k": (-1, 3)})
    assert any(low < 1 and high == pytest.approx(2) for low, high in result)
    assert not any(low <= 0.3 <= high for low, high in result)


def test_a_narrow_range_is_not_one_negligible_zone():
    ends = 1, 1 + 1e-11
    assert_intervals(qp.stable_intervals("s + k", {"k": ends}), [ends], 0)
    with pytest.warns(qp.UncertifiedWarning, match="budget"):
        assert not qp.stable_intervals("s + k", {"k": ends}, budget=1).certified


def test_a_mode_that_cancels_on_part_of_the_range_is_not_called_unstable_there():
    family = qp.parse("(1/(s - 5 - k))/(1/(s - 5 - sqrt(k^2)))")
    assert qp.stability(family(k=0.5))
    with pytest.warns(qp.UncertifiedWarning):
        result = qp.stable_intervals(family, {"k": (-2, 1)})
    assert np.allclose(result.unresolved, [(0, 1)])


def test_bad_input():
    with pytest.raises(qp.InputError, match=r"at k = -.*half-plane"):
        qp.stable_intervals("s + exp(-sqrt(k)*s)", {"k": (-3, 1)})
    with pytest.raises(qp.InputError, match="one parameter"):
        qp.stable_intervals("s + k*exp(-tau*s)", {"k": (0, 1), "tau": (0, 1)})
    with pytest.raises(qp.InputError, match="must not be negative"):
        qp.stable_intervals(OSCILLATOR, {"tau": (-1e-3, 1)})


def test_result_is_a_sequence_that_prints_and_draws():
    result = qp.stable_intervals(OSCILLATOR, {"tau": (0, 20)})
    (_, first), (second, _) = result
    assert (first, second) == pytest.approx((0.25374742255, 3.77849328179), abs=1e-11)
    assert np.array(result).shape == (2, 2)
    assert "5.59783917769" in result._repr_html_()
    ax = result.plot(Figure().add_subplot())
    assert (ax.get_xlim(), ax.get_xlabel()) == ((0, 20), "tau")
