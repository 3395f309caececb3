import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from reference import cases

import qpspec as qp
from qpspec import exp, s
from qpspec.functions.ratios.high_frequency import QuasiHighFrequency
from qpspec.kernel.gain.angles import Angles


def assert_encloses(norm, expected, rtol=1e-9):
    assert norm.certified and not norm.reason
    assert norm.lower <= expected * (1 + 4e-16) and expected * (1 - 4e-16) <= norm.upper
    assert norm.lower <= norm.value <= norm.upper <= norm.lower * (1 + rtol)


def exact_gain(G, omega):
    """From the exact expansions, in 60 digits."""

    def value(h):
        number = lambda x: mpmath.mpf(x.numerator) / x.denominator  # noqa: E731
        z = mpmath.mpc(0, omega)
        return sum(
            mpmath.exp(-number(t) * z) * sum(number(c) * z**i for i, c in enumerate(p)) for t, p in h.exact_terms
        )

    with mpmath.workdps(60):
        return float(abs(value(G.num) / value(G.den)))


@pytest.mark.parametrize("case", cases("norms"), ids=lambda case: case["name"])
@pytest.mark.filterwarnings("ignore:A quotient:qpspec.ModelWarning")
def test_reference_cases(case):
    norm = qp.hinf_norm(case["model"])
    if case["norm"] == "inf":
        assert norm.certified and norm.lower == float(norm) == math.inf and "unstable" in norm.reason
        return
    assert_encloses(norm, case["norm"])
    if case["frequency"] is not None:
        assert norm.frequency == pytest.approx(float(case["frequency"]), rel=1e-8)
    assert_encloses(qp.hinf_norm(case["model"], strong=True), case.get("strong_norm", case["norm"]))


@pytest.mark.parametrize(
    ("model", "value", "frequency"),
    [
        ("3", 3, 0),
        ("1/(1 + 0.5*exp(-s))", 2, math.pi),
        ("1/(1 + 0.9999999*exp(-s))", 1e7, math.pi),
        ("1/(1 + 1.2*exp(-s) + 0.5*exp(-2*s))", 10 / math.sqrt(7), math.acos(-0.9)),
        ("(1 - 0.5*exp(-0.3*s))/(1 + 0.5*exp(-1.7*s))", 3, 10 * math.pi),
        ("(0.5 + exp(-s))/(1 + 0.5*exp(-s))", 1, 0),
        ("((1 - s)/(1 + s))^30", 1, 0),
        ("exp(-s)/(s^3 + 2*s^2 + 2*s + 1)", 1, 0),
        ("1/(s + 1)^200", 1, 0),
        ("1/(s^2 + 1e-9*s + 1)", 1e9, 1),
        ("1/(s^2 + 1e-13*s + 1)", 1e13, 1),
        ("((1 - exp(-s))/s)^3", 1, 0),
        ("(exp(-s) - 1 + s - s^2/2 + s^3/6)/s^4", 1 / 24, 0),
        ("(s + 1)/((s + 2)*(1 + 0.999*exp(-s)))", 1000, math.inf),
        ("(s + 1 + 0.5*exp(-s))/(s + 2 + 0.5*exp(-s))", 1, math.inf),
        ("(s + 1)/((s + 2)*(1 - 0.25*exp(-s) + 0.5*exp(-sqrt(2)*s)))", 4, math.inf),
    ],
)
@pytest.mark.filterwarnings("ignore:A quotient:qpspec.ModelWarning")
def test_closed_forms(model, value, frequency):
    norm = qp.hinf_norm(model)
    assert_encloses(norm, value)
    assert norm.frequency == pytest.approx(frequency, rel=1e-7)


def test_a_peak_beyond_a_million_ripples():
    norm = qp.hinf_norm("(1 - 0.9*exp(-s))*2e7*s/(s + 1e7)^2")
    assert norm.certified and norm.lower <= 1.9 <= norm.upper


def test_a_relation_between_incommensurate_delays_limits_the_nominal_norm():
    G = "(s + 1)/((s + 2)*(1 + 0.2*exp(-s) + 0.3*exp(-1.41421356*s) + 0.2*exp(-2.41421356*s)))"
    z = np.exp(1j * np.linspace(0, 2 * math.pi, 1_000_001))
    assert qp.hinf_norm(G).value == pytest.approx(1 / (abs(1 + 0.2 * z) - abs(0.3 + 0.2 * z)).min(), rel=1e-9)
    assert_encloses(qp.hinf_norm(G, strong=True), 1 / 0.3)


def test_strong_norm_with_a_delay_shared_by_numerator_and_denominator():
    z = np.exp(1j * np.linspace(0, 2 * math.pi, 1_000_001))
    expected = (abs(1 + 0.9 * z) / (abs(1 + 0.3 * z) - 0.4)).max()
    norm = qp.hinf_norm("(s + 1)/(s + 2)*(1 + 0.9*exp(-s))/(1 + 0.3*exp(-s) + 0.4*exp(-2*s))", strong=True)
    assert norm.certified and norm.value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "value"),
    [
        ("feedback(0.3*exp(-s) + 0.4*exp(-2*s))", 0.7 / 0.3),
        ("exp(-0.3*s)*feedback(0.3*exp(-s) + 0.4*exp(-2*s))^2", (0.7 / 0.3) ** 2),
        ("feedback(0.3*exp(-s) + 0.4*exp(-2*s))*feedback(0.2*exp(-3*s) + 0.3*exp(-6*s))", 0.7 / 0.3),
        ("(0.01 + s*(exp(-s) + 0.5*exp(-2*s)))/((s + 1)*(1 + 0.5*exp(-s)))", 3),
        ("(0.01 + s*(exp(-3*s) + 0.5*exp(-4*s)))/((s + 1)*(1 + 0.5*exp(-s)))", 3),
        ("exp(-0.3*s)*(1 + 0.6*exp(-s))/(1 + 0.5*exp(-s))", 1.6 / 1.5),
    ],
)
def test_strong_norm_keeps_the_delays_of_a_numerator_without_an_undelayed_term(model, value):
    assert_encloses(qp.hinf_norm(model, strong=True), value)


@pytest.mark.parametrize("strong", [False, True])
def test_delays_with_many_digits_and_a_peak_just_above_the_limit(strong):
    G = qp.parse(
        "(s + 0.19 + 0.48*exp(-1.53422*s))"
        "/(s*(1 + 0.16*exp(-0.90581*s) + 0.22*exp(-1.40987*s)) + 2.57 - 0.22*exp(-0.92825*s))"
    )
    norm = qp.hinf_norm(G, strong=strong)
    assert norm.certified and 1 / 0.62 < norm.lower * (1 - 1e-12) <= exact_gain(G, norm.frequency) <= norm.upper
    assert abs(G(1j * np.linspace(0, 3000, 100_001))).max() < norm.upper


def test_the_frequency_is_a_witness_of_the_lower_bound_at_a_loose_tolerance():
    G = qp.parse("(1 - 0.001*exp(-s))/(1 + 0.0005*exp(-sqrt(2)*s))")
    for rtol in (1, 1e-2):
        norm = qp.hinf_norm(G, rtol)
        assert norm.certified and norm.lower <= 1.001 / 0.9995 * (1 + 1e-15) and norm.upper >= 1.001 / 0.9995
        assert norm.frequency == math.inf or exact_gain(G, norm.frequency) >= norm.lower * (1 - 1e-12)


def test_a_pole_is_not_bounded_by_a_gain_that_underflows():
    with pytest.warns(qp.UncertifiedWarning):
        assert qp.peak_gain("1e-400/(s^2 + 2)", (1, 2)).upper == math.inf


@pytest.mark.parametrize("start", [30.0, 1e3, 1e6])
def test_the_bound_left_by_a_search_that_gives_up(start):
    G = qp.parse("(s + 3)/(s*(1 + 0.5*exp(-s)) + 1 + exp(-2*s))")
    bound = QuasiHighFrequency(G._num, G._den, 1e-9).beyond(start)
    assert abs(G(1j * (start + np.linspace(0, 20, 20001)))).max() < bound < 2 + 30 / start


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("s*exp(-s)", "improper"),
        ("1/exp(-s)", "not causal"),
        ("exp(-s)/s", "origin"),
        ("(1 - exp(-s))/s^2", "origin"),
        ("1/(1 + (exp(-s)/s)*(s/(s + 1)))", "hides a pole"),
        ("(1 - 1/(s + 1)^3)/s", "hides a pole"),
        ("feedback(1/(s - 1), (s - 1)/(s + 2))", "unstable"),
        ("1/(s^3 + s^2 + 2*s + 2)", "imaginary axis"),
        ("1/((s + 1)*(1 + exp(-s)))", "imaginary axis"),
        ("1/(1 + 2*exp(-s))", "chain"),
        ("1/(1 + s*exp(-s))", "advanced"),
    ],
)
def test_infinite_norms_give_their_reason(model, words):
    norm = qp.hinf_norm(model)
    assert norm.certified and norm.lower == math.inf and words in norm.reason and words in str(norm)


def test_fragile_stability_makes_only_the_strong_norm_infinite():
    assert "small change" in qp.hinf_norm("1/(1 + 1.2*exp(-s) + 0.5*exp(-2*s))", strong=True).reason


@pytest.mark.parametrize("model", ["1/(s + 1.5707963267948966*exp(-s))", "1e400/(s + 1)"])
def test_what_doubles_cannot_decide_is_not_certified(model):
    with pytest.warns(qp.UncertifiedWarning):
        norm = qp.hinf_norm(model)
    assert not norm.certified and norm.lower < norm.upper == math.inf


def test_time_budget():
    with qp.time_budget(0), pytest.warns(qp.UncertifiedWarning, match="time"):
        norm = qp.peak_gain("1/(s + exp(-s))")
    assert not norm.certified and norm.lower <= 2.327 and norm.upper >= 2.3271


@pytest.mark.parametrize("rtol", [1e-12, 1e-3, 1])
def test_tolerances(rtol):
    case = cases("norms")[1]
    assert_encloses(qp.hinf_norm(case["model"], rtol), case["norm"], rtol)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_time_and_gain_scaling(scale):
    case, p = cases("norms")[5], scale * s
    norm = qp.hinf_norm(scale**20 * (p + 2.1) / ((p + 0.1) * (1 - 0.25 * exp(-p) + 0.5 * exp(-2 * p)) + 1))
    assert_encloses(norm, case["norm"] * scale**20)
    assert norm.frequency * scale == pytest.approx(case["frequency"])


def test_a_factored_filter_of_degree_101():
    F = 40 / (s + 40) * math.prod((s**2 + s + (12 * k) ** 2) / (s**2 + 3 * s + (12 * k) ** 2) for k in range(1, 51))
    S = 1 - F * exp(-0.5 * s)
    norm, omega = qp.hinf_norm(S), np.linspace(0, 100, 20001)
    assert norm.certified and norm.lower * (1 - 1e-5) < abs(S(1j * omega)).max() < norm.upper


def random_model(rng):
    def draw(size=1.0):
        return round(size * rng.uniform(-1, 1), 2)

    def delay():
        return exp(-round(rng.uniform(0.1, 3), 1) * s)

    neutral = 1 + draw(0.5) * delay() + draw(0.4) * delay() if rng.random() < 0.4 else 1
    den = (s * neutral + 1.2 + draw() * delay()) * (s**2 + float(f"{10 ** rng.uniform(-3, 0):.2g}") * s + 5 + draw(4))
    return (1 + draw() * s + (draw() * delay() + draw()) * s ** int(rng.integers(0, 4))) * (1 + draw() * delay()) / den


@pytest.mark.parametrize("seed", range(25))
def test_no_sample_exceeds_the_upper_bound_and_the_witness_reaches_the_lower(seed):
    rng = np.random.default_rng(seed)
    G = random_model(rng)
    band = (0, math.inf) if seed % 3 else tuple(np.sort(rng.uniform(0, 8, 2)))
    peak = qp.peak_gain(G, band)
    omega = np.concatenate([np.linspace(0, 12, 20001), np.linspace(12, 200, 10001), 1e6 + np.linspace(0, 63, 10001)])
    gains = abs(G(1j * omega[(omega >= band[0]) & (omega <= band[1])]))
    assert peak.certified and gains.max() <= peak.upper
    if peak.frequency < math.inf:
        assert band[0] <= peak.frequency <= band[1]
        assert peak.lower * (1 - 1e-12) <= exact_gain(G, peak.frequency) <= peak.upper
    else:
        assert gains.max() > 0.995 * peak.lower


@pytest.mark.parametrize(
    ("model", "band", "value", "frequency"),
    [
        ("1/(s^2 + 1)", (2, 3), 1 / 3, 2),
        ("exp(-s)/s", (0.1, 1), 10, 0.1),
        ("s^2*exp(-s)", (0, 7), 49, 7),
        ("1/(1 + 2*exp(-s))", (0, math.inf), 1, math.pi),
        ("(s^2 + 1)/((s^2 + 1)*(s - 2))", (0, 5), 0.5, 0),
        ("1 - 0.5*exp(-s)", (1e9, 1e9 + 7), 1.5, 1e9),
    ],
)
def test_peak_gain(model, band, value, frequency):
    peak = qp.peak_gain(model, band=band)
    assert_encloses(peak, value)
    assert peak.frequency == pytest.approx(frequency) and peak.band == band


@pytest.mark.parametrize(
    ("model", "band", "frequency"),
    [("1/(s^2 + 1)", (0, 1), 1), ("1/(s^2 + 2)^2", (1, 9), 2**0.5), ("1/(1 + exp(-s))", (1, 4), math.pi)],
)
def test_a_pole_in_the_band(model, band, frequency):
    peak = qp.peak_gain(model, band)
    assert peak.certified and peak.lower == math.inf and peak.frequency == pytest.approx(frequency)


def test_a_pole_that_a_zero_may_cancel_is_not_called_infinite():
    with pytest.warns(qp.UncertifiedWarning, match="6.283"):
        peak = qp.peak_gain("(1 - exp(-2*s))/(1 - exp(-s))", (1, 10))
    assert peak.lower <= 2 <= peak.upper


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: qp.hinf_norm("1/(s + 1)", 0), "rtol"),
        (lambda: qp.hinf_norm("1/(s + 1)", 1e-15), "rtol"),
        (lambda: qp.hinf_norm("1/(s + k)"), "no value for k"),
        (lambda: qp.hinf_norm(1 / (s + 1 + 1j)), "real coefficients"),
        (lambda: qp.peak_gain("1/s", (2, 1)), "low < high"),
        (lambda: qp.peak_gain("1/s", (-1, 1)), "low < high"),
        (lambda: qp.peak_gain("1/s", (0, math.nan)), "NaN"),
        (lambda: qp.peak_gain("1/s", 3), "two frequencies"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(qp.QpspecError, match=words):
        call()


@pytest.mark.parametrize("seed", range(5))
def test_free_angles_keep_short_relations_and_reach_true_frequencies(seed):
    a, b = (Fraction(int(n), 10**9) for n in np.random.default_rng(seed).integers(10**8, 10**10, 2))
    angles = Angles([a, b, 2 * a + 3 * b], most=100, longest=4)
    first, second, mixed = (np.array(angles.multiples[delay]) for delay in (a, b, 2 * a + 3 * b))
    assert angles.count == 2 and (mixed == 2 * first + 3 * second).all()
    t = angles.reached_near([0.3, 0.6])
    assert t == pytest.approx([0.3, 0.6], abs=1e-6)
    # Phases x and y belong to one frequency exactly if q x - p y is whole, for a / b = p / q in lowest terms.
    x, y = (sum(int(m) * own for m, own in zip(row, t, strict=True)) for row in (first, second))
    assert ((a / b).denominator * x - (a / b).numerator * y).denominator == 1
