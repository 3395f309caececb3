"""Root loci against closed forms: Lambert's W, the quadratic formula and planted roots."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.special import lambertw

import qpspec as qp
from qpspec import exp, s
from qpspec.studies.locus import crossings
from qpspec.studies.locus.snapshots import SnapshotSolver


def as_function(text):
    family = qp.parse(text)
    return lambda **values: family(**values)


BOTH_KINDS = pytest.mark.parametrize("kind", [qp.parse, as_function], ids=["family", "function"])


def lambert_roots(k, tau, region):
    """The roots of s + k exp(-tau s) in the region."""
    if not (k and tau):
        z = np.array([-k + 0j])
    else:
        reach = int(max(map(abs, region[2:])) * tau / 6) + 3
        z = lambertw(-k * tau, np.arange(-reach, reach + 1), tol=1e-12) / tau
    z = np.where(np.abs(z.imag) < 1e-12, z.real, z)
    return z[(region[0] <= z.real) & (z.real <= region[1]) & (region[2] <= z.imag) & (z.imag <= region[3])]


def assert_same_roots(found, expected, tolerance):
    assert len(found) == len(expected)
    distances = np.abs(np.subtract.outer(found, expected))
    assert distances[linear_sum_assignment(distances)].max(initial=0) <= tolerance


def roots_at(locus, value):
    return np.concatenate([np.empty(0), *(branch.roots[branch.values == value] for branch in locus.branches)])


def listed(locus):
    return [(crossing.value, crossing.frequency, crossing.direction) for crossing in locus.crossings]


@BOTH_KINDS
def test_gain_locus_is_complete_at_every_value_through_a_collision(kind):
    region = (-4, 2, -10, 10)
    locus = qp.root_locus(kind("s + k*exp(-s)"), {"k": (0, 9)}, region, steps=20)
    assert locus.certified and len(locus.branches) == 4
    assert (locus.values[0], locus.values[-1]) == (0, 9) and (np.diff(locus.values) > 0).all()
    for k, spectrum in zip(locus.values, locus.spectra, strict=True):
        assert spectrum.certified
        assert_same_roots(roots_at(locus, k), np.repeat(spectrum.roots, spectrum.multiplicities), 0)
        if abs(k - 1 / math.e) > 1e-5:  # nearer to the branch point, SciPy's W is the less accurate
            assert_same_roots(spectrum.roots, lambert_roots(k, 1, region), 1e-9)
    assert all(branch.values[-1] == 9 for branch in locus.branches)
    assert locus.crossings_proved == (kind is qp.parse)
    expected = [(math.pi / 2, math.pi / 2, 1), (5 * math.pi / 2, 5 * math.pi / 2, 1)]
    np.testing.assert_allclose(listed(locus), expected, rtol=0, atol=1e-11)


@BOTH_KINDS
def test_each_branch_keeps_its_sheet_of_lambert_w_while_the_chain_shifts_by_many_gaps(kind):
    region = (-6, 2, 150, 200)
    locus = qp.root_locus(kind("s + 2*exp(-tau*s)"), {"tau": (1, 1.6)}, region, steps=1)
    sheets = []
    for branch in locus.branches:
        sheets.append(round((branch.roots[0].imag * branch.values[0] - math.pi / 2) / (2 * math.pi)))
        w = lambertw(-2 * branch.values, sheets[-1], tol=1e-12)
        np.testing.assert_allclose(branch.roots, w / branch.values, rtol=1e-12)
        np.testing.assert_allclose(branch.derivatives, -(branch.roots**2) / (1 + w), rtol=1e-3)
    assert sorted(sheets) == list(range(24, 51))
    for tau in locus.values:
        assert_same_roots(roots_at(locus, tau), lambert_roots(2, tau, region), 1e-9)


@BOTH_KINDS
def test_delay_from_zero(kind):
    region = (-30, 2, -40, 40)
    locus = qp.root_locus(kind("s + 2*exp(-tau*s)"), {"tau": (0, 1)}, region, steps=5)
    assert locus.certified and roots_at(locus, 0).tolist() == [-2]
    assert len(locus.branches) == len(lambert_roots(2, 1, region)) == len(roots_at(locus, 1))
    np.testing.assert_allclose(listed(locus), [(math.pi / 4, 2, 1)], rtol=0, atol=1e-11)


@BOTH_KINDS
def test_stability_switches_in_both_directions(kind):
    locus = qp.root_locus(kind("s^2 + 0.1*s + 1 + 0.4*exp(-tau*s)"), {"tau": (0, 20)}, (-0.5, 1, -2, 2), steps=3)
    expected = []
    for sign in (1, -1):
        omega = math.sqrt((1.99 + sign * math.sqrt(1.99**2 - 4 * 0.84)) / 2)
        phase = -np.angle(-(1 - omega**2 + 0.1j * omega)) % (2 * math.pi)
        expected += [(tau, omega, sign) for n in range(9) if (tau := (phase + 2 * math.pi * n) / omega) < 20]
    np.testing.assert_allclose(listed(locus), sorted(expected), rtol=0, atol=1e-10)


@BOTH_KINDS
@pytest.mark.parametrize("high", [2, 2.1], ids=["a step on the double root", "none there"])
def test_roots_that_pass_through_each_other_keep_their_course(kind, high):
    moving, fixed = qp.root_locus(kind("(s + k)*(s + 1)"), {"k": (0, high)}, (-3, 1, -1, 1), steps=4).branches
    np.testing.assert_allclose(moving.roots, -moving.values, atol=1e-9)
    np.testing.assert_allclose(fixed.roots, -1, atol=1e-9)


@BOTH_KINDS
@pytest.mark.parametrize("coupling", [1e-4, 1e-13])
def test_roots_that_veer_apart_at_the_last_moment_are_not_swapped(kind, coupling):
    locus = qp.root_locus(kind(f"(s + k)*(s + 1) - {coupling}"), {"k": (0.1, 2.2)}, (-3, 1, -1, 1), steps=4)
    for branch, sign in zip(locus.branches, (1, -1), strict=True):
        k = branch.values
        np.testing.assert_allclose(branch.roots, -(k + 1) / 2 + sign * np.sqrt((k - 1) ** 2 / 4 + coupling), atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_planted_complex_curves_are_each_one_branch(seed):
    rng = np.random.default_rng(seed)
    curves = (rng.normal(size=(5, 3)) + 1j * rng.normal(size=(5, 3))).round(2)
    k = qp.parameter("k")
    family = math.prod(s - (a * k**2 + b * k + c) for a, b, c in curves.tolist())
    locus = qp.root_locus(family, {"k": (-1, 1)}, (-9, 9, -9, 9), steps=2)
    errors = [[np.abs(b.roots - np.polyval(curve, b.values)).max() for curve in curves] for b in locus.branches]
    assert sorted(np.argmin(errors, axis=1)) == list(range(5)) and np.min(errors, axis=1).max() < 1e-9
    expected = [
        (x.real, np.polyval(curve, x.real).imag, np.sign(np.polyval(np.polyder(curve.real), x.real)))
        for curve in curves
        for x in np.roots(curve.real)
        if not x.imag and abs(x) < 1
    ]
    np.testing.assert_allclose(listed(locus), sorted(expected), rtol=0, atol=1e-9)


@BOTH_KINDS
def test_a_root_that_crosses_and_returns_within_a_step(kind):
    locus = qp.root_locus(kind("(s - 1e-8 + (k - 0.3337)^2)^2 + 4"), {"k": (0, 1)}, (-1, 1, -3, 3), steps=2)
    np.testing.assert_allclose(listed(locus), [(0.3336, 2, 1), (0.3338, 2, -1)], rtol=0, atol=1e-9)


def test_a_family_cannot_hide_a_narrow_excursion():
    spike = "0.002/(1 + (10^4*(k - 0.43217))^2)"
    locus = qp.root_locus(f"(s + 0.001 - {spike})^2 + 4", {"k": (0, 1)}, (-1, 1, 0, 3), steps=2)
    np.testing.assert_allclose(listed(locus), [(0.43207, 2, 1), (0.43227, 2, -1)], rtol=0, atol=1e-9)
    assert locus.crossings_proved


def test_modes_that_merge_at_one_value_and_a_denominator_that_vanishes():
    locus = qp.root_locus("1/(s + k) + 1/(s + 1)", {"k": (0.5, 1)}, (-2, 0, -1, 1), steps=2)
    assert locus.spectra[-1].multiplicities.tolist() == [1] and len(locus.spectra[0]) == 2
    locus = qp.root_locus("(s - 1)/(k*s + 1)", {"k": (0, 1)}, (-9, 2, -1, 1), steps=2)
    assert len(locus.spectra[0]) == 0 and len(locus.branches) == 1


@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_time_scales(scale):
    region = np.array([-4, 2, -10, 10]) / scale
    locus = qp.root_locus(qp.parse("s + k*exp(-tau*s)", tau=scale), {"k": (0, 5 / scale)}, region, steps=10)
    assert len(locus.branches) == 4 and locus.crossings_proved
    np.testing.assert_allclose(listed(locus), [(math.pi / 2 / scale, math.pi / 2 / scale, 1)], rtol=1e-11)


@BOTH_KINDS
def test_a_root_that_stays_at_the_origin_needs_no_short_steps(kind):
    locus = qp.root_locus(kind("s - k*exp(-s) + k"), {"k": (0.1, 1)}, (-1, 1, -1, 1), steps=4)
    assert locus.certified and len(locus.values) < 20 and not locus.crossings and not locus.crossings_proved
    np.testing.assert_array_equal(locus.branches[0].roots, 0)


def test_roots_that_collide_on_the_axis_all_cross():
    locus = qp.root_locus(lambda k: s**3 + (k - 1), {"k": (0.999, 1.0013)}, (-1, 1, -1, 1), steps=1)
    assert sum(crossing.direction * crossing.multiplicity for crossing in locus.crossings) == 2 - 1
    np.testing.assert_allclose(np.array(listed(locus))[:, :2] - [1, 0], 0, atol=1e-9)


def test_crossings_keep_their_digits_where_the_expansion_in_the_parameter_cancels():
    locus = qp.root_locus("s + (k - 1000)^2 - 1e-11", {"k": (999.9999, 1000.00013)}, (-1, 1, -1, 1), steps=2)
    expected = [(1000 - sign * math.sqrt(1e-11), 0, sign) for sign in (1, -1)]
    np.testing.assert_allclose(listed(locus), expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [(crossings, "out_of_time", lambda: True), (SnapshotSolver, "polished", lambda _, values, z: z * np.nan)],
)
def test_a_crossing_that_is_not_located_is_not_certified(monkeypatch, owner, name, fault):
    monkeypatch.setattr(owner, name, fault)
    with pytest.warns(qp.UncertifiedWarning, match="located"):
        assert not qp.root_locus(lambda k: s + k * exp(-s), {"k": (1, 2)}, (-1, 1, 0, 3), steps=1).certified


def test_a_touch_is_no_crossing():
    locus = qp.root_locus("s + (k - 0.3337)^2", {"k": (0, 1)}, (-1, 1, -1, 1), steps=2)
    assert locus.certified and not locus.crossings and not locus.crossings_proved


def test_a_root_that_leaves_and_returns_makes_two_branches():
    locus = qp.root_locus("s + 3 - k^2", {"k": (-1.5, 1.5)}, (-2, 1, -1, 1), steps=30)
    np.testing.assert_allclose([b.values[[0, -1]] for b in locus.branches], [[-1.5, -1], [1, 1.5]])


def test_a_root_that_visits_the_region_within_one_step():
    locus = qp.root_locus("s - k", {"k": (-0.3, 0.3)}, (0.01, 0.09, -1, 1), steps=1)
    assert len(locus.branches) == 1


def test_a_root_that_passes_through_infinity_crosses_nothing():
    locus = qp.root_locus("k*s + 1", {"k": (-1, 1)}, (-30, 30, -3, 3), steps=10)
    assert len(locus.branches) == 2 and not locus.crossings


def test_a_multiple_root_lies_on_several_branches_and_crosses_once():
    locus = qp.root_locus("(s + k - 1/3)^2*(s^2 + 1)", {"k": (-1, 1)}, (-2, 2, -2, 2), steps=7)
    (crossing,) = locus.crossings
    assert len(locus.branches) == 4 and np.isnan(locus.branches[0].derivatives).all()
    assert (crossing.frequency, crossing.direction, crossing.multiplicity) == (0, -1, 2)
    assert crossing.value == pytest.approx(1 / 3, abs=1e-11)


def test_a_jump_over_the_axis_is_no_crossing():
    locus = qp.root_locus(lambda k: s + (1 if k < 0.4 else -1), {"k": (0, 1)}, (-2, 2, -1, 1), steps=3)
    assert [set(branch.roots) for branch in locus.branches] == [{-1}, {1}] and not locus.crossings


@pytest.mark.parametrize("region", [(-1, 1, 1, 2), (-1, 1, -2, -1), (-1, 0, -2, 1), (0, 1, -1, 2), (0, 0, 0, 2)])
def test_any_region_that_holds_a_crossing_reports_it_once(region):
    locus = qp.root_locus("s + k*exp(-s)", {"k": (1, 2)}, region, steps=3)
    np.testing.assert_allclose(listed(locus), [(math.pi / 2, math.pi / 2, 1)], rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    "subject",
    [
        qp.feedback(qp.parameter("k") * exp(-s) / s),
        lambda k: qp.feedback(qp.tf([k], [1, 0], delay=1)),
        lambda k: qp.DelaySystem(A=[[[0, 1], [0, -20]], [[-k, 0], [0, 0]]], delays=[0, 1]),
        lambda k: f"s + {k}*exp(-s)",
    ],
    ids=["loop family", "transfer function", "system", "text"],
)
def test_poles_of_other_kinds_of_model(subject):
    locus = qp.root_locus(subject, {"k": (1, 2)}, (-1, 1, 0, 3), steps=3)
    (branch,) = locus.branches
    np.testing.assert_allclose(branch.roots, lambertw(-branch.values), rtol=1e-9)
    np.testing.assert_allclose(listed(locus), [(math.pi / 2, math.pi / 2, 1)], rtol=0, atol=1e-11)


def test_default_region_printing_and_pickling():
    locus = qp.root_locus(lambda k: s + k * exp(-s), {"k": (1, 2)}, steps=4)
    assert "certified complete" in str(locus) and "1.570796327" in locus._repr_html_()
    assert len(locus.branches) == 6 and listed(pickle.loads(pickle.dumps(locus))) == listed(locus)


def test_an_open_loop_gets_a_hint():
    assert "feedback(L)" in str(qp.root_locus("k*exp(-s)/s", {"k": (1, 2)}, steps=1))
    assert "feedback(L)" not in str(qp.root_locus("1/(s + k)", {"k": (1, 2)}, steps=1))


def test_out_of_time_is_not_certified():
    with qp.time_budget(0), pytest.warns(qp.UncertifiedWarning, match="time budget") as caught:
        locus = qp.root_locus("s + k*exp(-s)", {"k": (1, 2)}, (-5, 1, 0, 50))
    assert len(caught) == 1 and not locus.certified and not locus.crossings_proved


@pytest.mark.parametrize(
    ("family", "parameter", "message"),
    [
        ("s + k", {"k": (1, 0)}, "from a lower value"),
        ("s + k", {"k": (0, math.inf)}, "finite"),
        ("s + k", {"k": [0, 1, 2]}, "pair"),
        ("s + k", {"k": (0, [1, 2])}, "real number"),
        ("s + k", {"a": (0, 1)}, "no parameter 'a'"),
        ("s + k + a", {"k": (0, 1)}, "no value for a"),
        ("s + k + a", {"k": (0, 1), "a": (0, 1)}, "one parameter"),
        ("s + k", (0, 1), "dictionary"),
        (s + 1, {"k": (0, 1)}, "it has none"),
        ("s + exp(-k*s)", {"k": (-1, 1)}, "at k = -1: .* negative"),
        ("k*(s + 1)", {"k": (-1, 1)}, "at k = 0: .*zero function"),
        (lambda gain: s + gain, {"k": (0, 1)}, "keyword parameters k"),
        (lambda k: None, {"k": (0, 1)}, "returned None"),
    ],
)
def test_bad_input(family, parameter, message):
    with pytest.raises(qp.QpspecError, match=message):
        qp.root_locus(family, parameter, (-2, 2, -2, 2))


def test_the_proof_of_all_crossings_is_about_those_that_are_reported(monkeypatch):
    def faulty(solver, *arguments):
        """The first attempt is in doubt, and the second loses the crossing at pi/2."""
        return ((), "") if type(solver) is SnapshotSolver else (crossings.crossings(solver, *arguments)[0], "in doubt")

    monkeypatch.setattr("qpspec.studies.locus.calls.crossings", faulty)
    locus = qp.root_locus("s + k*exp(-s)", {"k": (1, 2)}, (-1, 1, 0, 3), steps=1)
    assert not locus.crossings and not locus.crossings_proved


@pytest.mark.parametrize("as_function", [False, True])
def test_the_default_region_holds_every_crossing(as_function):
    family = qp.parse("(s + 0.1*exp(-10*s))*(s^2 + 4*s + 10000 + 420*exp(-tau*s))")
    locus = qp.root_locus((lambda tau: family(tau=tau)) if as_function else family, {"tau": (0, 0.06)}, steps=20)
    assert [crossing.value for crossing in locus.crossings] == pytest.approx([0.0127264, 0.0191443], abs=1e-7)
    assert locus.crossings_proved != as_function
    assert ("in this region" in str(locus)) == as_function


def test_crossings_are_not_all_where_a_chain_crosses():
    locus = qp.root_locus("s*(1 + k*exp(-s)) + 1", {"k": (0.5, 1.5)})
    assert not locus.crossings_proved and "in this region" in str(locus)
