"""Loops as they are built: holds, predictors, delays that keep their identity, and known roots."""

import json
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy.special import lambertw

import qpspec as qp
from qpspec.models import polynomials
from qpspec.models.algebra import exp, s

pytestmark = pytest.mark.filterwarnings("error::qpspec.ModelWarning")

LOOPS = json.loads((Path(__file__).parents[1] / "data/loops.json").read_text())
REPETITIVE = "(1.6 + 0.7/s + 0.9*s)*exp(-s)/(2*s + 1)*(1 + 0.21*exp(-T*s)/(1 - 0.7*exp(-T*s)))"
TYPED_HOLD = "2*(1 - exp(-0.1*s))/(0.1*s)/(s + 1)"


def smith(plant="exp(-s)", model="exp(-s)", C="(4 + 2/s + 2*s)"):
    return qp.parse(f"{C}/(1 + {C}/(s + 1)*(1 - {model}))*{plant}/(s + 1)")


def star(a, b):
    return qp.DelaySystem([-np.array([[a + b, -a, -b], [-a, a, 0], [-b, 0, b]])], [0.5])


@pytest.mark.parametrize("case", LOOPS, ids=lambda case: case["name"])
def test_reference_loops(case):
    L = qp.parse(case["loop"])
    result, abscissa = qp.stability(qp.feedback(L)), qp.spectral_abscissa(qp.feedback(L))
    assert (result.verdict, result.certified) == (case["verdict"], True)
    assert abscissa.value == pytest.approx(case["abscissa"], rel=1e-9)
    assert qp.hinf_norm(1 / (1 + L)).value == pytest.approx(case.get("sensitivity_peak", math.inf), rel=1e-9)
    assert qp.margins(L).stable == (case["verdict"] == "stable")


def test_roots_and_margins_of_a_hold_in_closed_form():
    assert qp.roots("hold(1)", (-1, 1, -1, 15)).roots.imag == pytest.approx([2 * math.pi, 4 * math.pi])
    assert qp.margins("hold(1)/s").gain == pytest.approx(math.pi**2 / 2)
    assert qp.spectral_abscissa("s + 1 + 2*hold(1e-8)").value == pytest.approx(-3 - 3e-8, abs=1e-12)
    assert qp.hinf_norm("minreal((1 - exp(1 - s))/(s - 1))").value == pytest.approx(math.e - 1)
    assert qp.root_chains("s + 2*hold(1)").chains[0].slope == 2
    assert qp.roots("s - 1 + hold(1)", (-0.5, 0.5, -1, 1)).roots.tolist() == [0]


@pytest.mark.parametrize("text", ["s + 2*(1 - exp(-s))/s = 0", "s + 1 + (1 - exp(1 - s))/(s - 1) = 0"])
def test_an_equation_has_only_its_solutions(text):
    assert qp.stability(text)


def test_an_approximated_kernel_is_not_certified():
    with pytest.warns(qp.UncertifiedWarning, match="approximated"):
        found = qp.roots("s + distributed(exp(-t^2), 0, 1)", count=1)
    expected = mpmath.findroot(lambda z: z + mpmath.quad(lambda t: mpmath.exp(-t * t - z * t), [0, 1]), -1.8 + 0.2j)
    assert found.roots[0] == pytest.approx(complex(expected.real, -abs(expected.imag)), rel=1e-9)
    for analysis in (qp.stability, qp.spectral_abscissa, qp.hinf_norm, qp.peak_gain, qp.margins):
        with pytest.warns(qp.UncertifiedWarning):
            assert not analysis("distributed(exp(-t^2), 0, 1)/(s + 1 + distributed(exp(-t^2), 0, 1))").certified


@pytest.mark.parametrize(
    ("call", "verdict", "words"),
    [
        (lambda: qp.stability(qp.feedback(TYPED_HOLD)), "marginal", r"mode at 0\..*verdict is stable.*hold\(T\)"),
        (lambda: qp.margins(TYPED_HOLD).stability, "stable", "mode at 0.*marginal"),
        (
            lambda: qp.stability("feedback(2*e/(1 + 2*(1 - exp(1 - s))/(s - 1))*exp(-s)/(s - 1))"),
            "unstable",
            "mode at 1",
        ),
        (lambda: qp.stability(qp.feedback(smith())), "stable", "Equal delays.*names"),
        (lambda: qp.margins(smith()).stability, "stable", "Equal delays"),
        (lambda: qp.stability("1 + 0.8*(exp(-s) - exp(-0.4*s)*exp(-0.6*s))"), "stable", "Equal delays"),
        (lambda: qp.stability(star(0.1, 0.7)), "unstable", r"last digit.*ignore=\[0\]"),
        (lambda: qp.stability(star(0.1, 0.2)), "stable", "last digit"),
        (lambda: qp.stability(qp.s + (0.1 + 0.7) - 0.8 * qp.exp(-qp.s)), "unstable", "last digit"),
    ],
)
def test_notes(call, verdict, words):
    with pytest.warns(qp.ModelWarning, match=words):
        result = call()
    assert (result.verdict, result.certified, len(result.notes)) == (verdict, True, 1)


@pytest.mark.parametrize(
    "model",
    [
        "s^2 + s + 1e-17",
        "s^2 + 1e-20*s + 1",
        "feedback((s - 1)/(s - 1)*exp(-s)/(s + 2))",
        "feedback(40*(1 - exp(-s))/s^2*exp(-s))",
        qp.feedback(smith(C="(2 + 1/s)")),
        qp.feedback(smith("delay(1, a)", "delay(1, a)")),
        qp.DelaySystem([[-1e-17, 1], [0, -1]]),
    ],
    ids=str,
)
def test_no_note_where_the_reading_does_not_matter(model):
    assert qp.stability(model).notes == ()


@pytest.mark.parametrize("period", [10, 10.137, 1, 2])
def test_a_product_of_delays_remembers_its_parts(period):
    # With y and z on the unit circle, 1 - 0.7 z + 0.45 y (1 - 0.49 z) is least at z = 1.
    closed = qp.feedback(qp.parse(REPETITIVE.replace("1.6 + 0.7/s", "0.1 + 0.01/s"), T=period))
    assert qp.stability(closed)
    assert qp.stability(qp.from_document(qp.to_document(closed)))


def test_the_strong_norm_has_the_delays_as_written():
    # The gain of 0.45 y (1 - 0.49 z) / (1 - 0.7 z + 0.45 y (1 - 0.49 z)) is largest at y = -1, z = 1.
    closed = qp.feedback("0.45*exp(-s)*(1 + 0.21*exp(-10*s)/(1 - 0.7*exp(-10*s)))")
    assert qp.hinf_norm(closed, 1e-6, strong=True).value == pytest.approx(0.2295 / 0.0705, rel=1e-5)


def test_ties_and_tables():
    closed = qp.feedback(qp.parse(REPETITIVE, T=10))
    assert qp.stability(closed) and qp.margins(qp.parse(REPETITIVE, T=10)).certified
    table = qp.QuasiPolynomial(closed.den.coefs, closed.den.delays)
    assert qp.stability(table).verdict == "unstable"
    family = qp.parse("1 + 1.2*exp(-tau*s) + 0.5*exp(-2*tau*s)")
    assert qp.spectral_abscissa(family(tau=1), strong=True).value == pytest.approx(math.log(0.5) / 2)
    assert qp.stability(qp.parse(str(family), tau=0.3))
    assert qp.stability("1 + 1.2*exp(-s) + 0.5*exp(-2*s)").verdict == "unstable"


def test_named_delays_are_independent():
    L = smith("delay(1, plant)", "delay(1, model)")
    assert qp.stability(qp.feedback(L)).verdict == qp.margins(L).stability.verdict == "unstable"
    assert qp.stability(qp.feedback(L), strong=False) and qp.margins(L, strong=False).stable
    assert qp.spectral_abscissa(qp.feedback(L), strong=True).value == pytest.approx(math.log(4 / 3))
    assert qp.hinf_norm("(delay(1, a) - delay(1, b))*s/(s + 1) + 0.1", strong=True).value == pytest.approx(2.1)
    assert qp.hinf_norm("(delay(1, a) - delay(1, b))*s/(s + 1)", strong=True).value == pytest.approx(2)
    assert qp.spectral_abscissa("s + 1 + s^2*(delay(1, a) - delay(1, b))", strong=True).value == math.inf


@pytest.mark.parametrize("weights", [(0.1, 0.7), (0.1, 0.2), (0.25, 0.5)])
def test_a_known_root_is_ignored(weights):
    a, b = weights
    rates = a + b + np.array([-1, 1]) * math.sqrt(a * a - a * b + b * b)
    expected = (lambertw(-0.5 * rates) / 0.5).real.max()
    assert qp.stability(star(a, b), ignore=[0])
    assert qp.spectral_abscissa(star(a, b), ignore=[0]).value == pytest.approx(expected, rel=1e-9)


def test_ignoring_takes_one_root_for_each_entry():
    assert qp.stability("s^2*(s + 1)", ignore=[0]).verdict == "marginal"
    assert qp.stability("s^2*(s + 1) + 1e-17", ignore=[0, 0])
    assert qp.stability("(s^2 + 1)*(s + 1) + 1e-15", ignore=[1j, -1j])
    assert qp.stability("(s - 1)*s + 1e-17*exp(-s)", ignore=0).unstable_roots == 1
    for model, points in (
        ("s + 1", [0]),
        ("s*(s + 1)", [0, 0]),
        ("s + 0.001*exp(-s)", [0]),
        ("s", "0"),
        ("s", [np.nan]),
    ):
        with pytest.raises(qp.QpspecError):
            qp.stability(model, ignore=points)


@pytest.mark.parametrize(
    "L",
    [
        "0.2*(1 + exp(-s))",
        "hold(1)",
        "5*hold(1)",
        "0.5*(1 + exp(-s))",
        "(0.5 + 0.5*exp(-s))^2",
        "(1 + exp(-3*s))/(6*s)",
    ],
)
def test_passive_loops_have_an_infinite_gain_margin(L):
    result = qp.margins(L)
    assert result.certified and result.gain_bounds.lower == math.inf
    assert qp.stability(qp.feedback(50 * qp.parse(L))).verdict == "stable"


def test_nominal_margins_of_a_neutral_loop():
    # The roots of 1 + k (0.6 z + 0.5 z**2) have the product 2/k.
    assert qp.margins("0.6*exp(-s) + 0.5*exp(-2*s)").stability.verdict == "unstable"
    result = qp.margins("0.6*exp(-s) + 0.5*exp(-2*s)", strong=False)
    assert result.certified and result.gain == pytest.approx(2)


def test_a_peak_of_one_at_the_origin_is_proved():
    # |T| <= 1 for k exp(-s)/s exactly when k <= 1/2.
    for text in ("feedback(0.5*exp(-s)/s)", "feedback(0.2*exp(-s)/s)", "hold(1)", "exp(-s)*(1 - s)/(1 + s)"):
        assert qp.hinf_norm(text).upper == 1
    assert qp.hinf_norm("feedback(0.500001*exp(-s)/s)").upper > 1


def test_a_note_does_no_exact_work_on_long_factors(monkeypatch):
    degrees, parts = [], polynomials.square_free_parts
    monkeypatch.setattr(polynomials, "square_free_parts", lambda p: degrees.append(len(p) - 1) or parts(p))
    rising, falling = (math.prod(s + sign * k for k in range(1, 31)) for sign in (1, -1))
    model = (rising + 0.5 * falling * exp(-s)) / ((s - 2) * (rising + 0.25 * (falling + 1) * exp(-s)))
    assert qp.stability(model, of="poles").verdict == "unstable" and max(degrees, default=0) <= 32
