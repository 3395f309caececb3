"""Enclosures and tails of analytic functions against balls."""

from fractions import Fraction

import numpy as np
import pytest
from containment import assert_encloses, ball, complexes, exact_model, exactly, library, member, real
from flint import acb, arb

import qpspec as qp
from qpspec.functions.analytic import far
from qpspec.functions.analytic.enclosure import Uniformised
from qpspec.functions.analytic.function import PartFunction
from qpspec.functions.analytic.half_plane import is_regular
from qpspec.functions.analytic.logarithms import is_clear_beside_logarithm
from qpspec.functions.kinds import ratio_of
from qpspec.functions.parametric.ranges import Ranges
from qpspec.kernel import branches
from qpspec.kernel.taylor import Cells, Taylor
from qpspec.models.analytic.form import Built, form_of
from qpspec.models.analytic.parts import VARIABLE

J = acb(0, 1)
AROUND = [1, -1, 1j, -1j, 0]


def tenths(n):
    return acb(n) / 10


def log_on(z, side):
    return (-z).log() + J * arb.pi() * side


FUNCTIONS = {
    "s^2.5 + s + exp(-1.5s)*(2s + 3)": lambda z: z ** tenths(25) + z + (-tenths(15) * z).exp() * (2 * z + 3),
    "1 + 20exp(-sqrt(s))": lambda z: 1 + 20 * (-z.sqrt()).exp(),
    "sin(s) - s*cos(2s) + 1j*sinh(s/2)^2": lambda z: z.sin() - z * (2 * z).cos() + J * (z / 2).sinh() ** 2,
    "sqrt(s)*tanh(sqrt(s)) + cos(sqrt(s))": lambda z: z.sqrt() * z.sqrt().tanh() + z.sqrt().cos(),
    "log(s^2 + 1)/exp(1/(s + 3)) + s^s": lambda z: (z * z + 1).log() / (1 / (z + 3)).exp() + (z * z.log()).exp(),
    "(s/(s + 2))^0.3 + exp(2s)*cosh(s)": lambda z: (z / (z + 2)) ** tenths(3) + (2 * z).exp() * z.cosh(),
}


def part_of(text):
    return form_of(qp.parse(text)).argument


def on_cells(function, cells):
    return lambda i, t, u: function(ball(complex(cells.centers[i])) + real(cells.radii[i]) * t)


def check(f, function, cells, least=3, **keywords):
    finite = np.flatnonzero(np.isfinite(f.size))
    assert len(finite) >= least
    assert_encloses(f.select(finite), on_cells(function, cells.select(finite)), **({"ts": AROUND} | keywords))


@pytest.mark.parametrize("text", FUNCTIONS)
@pytest.mark.parametrize(("order", "share"), [(0, 1e-18), (1, 1e-9), (3, 0.02), (6, 0.2)])
def test_discs(text, order, share, library):
    centers = complexes(np.random.default_rng(0), 8) * [1e-8, 0.1, 1, 1, 3, 10, 60, 2000]
    cells = Cells(centers, np.minimum(np.abs(centers), 5) * share)
    check(PartFunction(part_of(text)).enclose(cells, order), FUNCTIONS[text], cells)


@pytest.mark.parametrize("text", FUNCTIONS)
def test_precise_discs(text):
    centers = np.array([0.3 + 0.4j, -5 + 1j, 7 - 2j])
    cells = Cells(centers, np.array([1e-25, 1e-12, 1e-4]), precise=True)
    f = PartFunction(part_of(text)).enclose(cells, 4)
    check(f, FUNCTIONS[text], cells)
    assert (f.error < 1e-15 * f.size).all()


def test_precision_resolves_what_doubles_cancel():
    cells = Cells(np.array([1e-9 + 0j]), np.array([1e-12]), precise=True)
    f = PartFunction(part_of("sin(s) - s")).enclose(cells, 4)
    check(f, lambda z: z.sin() - z, cells, least=1)
    assert f.error[0] < 1e-12 * abs(f.coefs[0, 0])


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("precise", [False, True])
def test_the_sides_of_a_cut(side, precise):
    centers = np.array([-1, -3 + 0.01j, -0.2 - 0.1j, 1 + 2j * side, 1j * side - 0.01])
    cells = Cells(centers, np.array([0.2, 1e-8, 0.01, 0.3, 0.1]), precise=precise)
    f = PartFunction(part_of("s^0.3 + log(s)"), {VARIABLE: side}).enclose(cells, 4)
    check(f, lambda z: (tenths(3) * log_on(z, side)).exp() + log_on(z, side), cells)


def test_only_pieces_of_lines_may_hold_a_cut():
    centers, radii = np.array([0, 1e-9j, -2, 1e-120j]), np.array([1e-6, 1e-9, 0.5, 1e-120])
    function = PartFunction(part_of("1 + s^0.3"))
    assert not np.isfinite(function.enclose(Cells(centers, radii), 3).error).any()
    cells = Cells(centers, radii, np.array([centers.real - radii, centers.real + radii]))
    check(function.enclose(cells, 3), lambda z: 1 + (z ** tenths(3) if z != 0 else 0), cells, least=4)


def test_the_bound_at_a_branch_point_is_attained(library):
    f = exact_model(np.array([np.zeros(3), [1e-200, 0.7, 1e40]], dtype=complex))
    assert_encloses(branches.power(f, 0.7, 2, may_lump=True), lambda *at: member(f, *at) ** tenths(7))


@pytest.mark.parametrize("is_sine", [False, True])
@pytest.mark.parametrize("radius", [0, 1e-3, 2, 40])
def test_entire_functions_of_a_root(is_sine, radius, library):
    centers = np.array([1e-30, -(np.pi**2) / 4, 8.9, -8.9, 9.1j, -100, 3000 + 1j, -1e6])
    f = exact_model(np.array([centers, np.full(8, radius)]))

    def function(*at):
        root = member(f, *at).sqrt()
        return root.sinh() / root if is_sine else root.cosh()

    assert_encloses(branches.of_root(f, 4, is_sine), function, ts=AROUND)


def test_parameters():
    family = qp.parse("s^1.5 + k*exp(-sqrt(T*s))*cosh(sqrt(k*s)) + exp(-T*s)")
    values, spreads = np.array([[2.0, 0.5, 3], [1.0, 4, 0.1]]), np.array([[0.1, 1e-9, 0.01], [0.05, 1e-3, 0]])
    cells = Cells(np.array([1j, 9j, 0.3 + 40j]), np.array([0.1, 1e-6, 0.5]), None, values, spreads)

    def function(i, t, u):
        z = ball(complex(cells.centers[i])) + real(cells.radii[i]) * t
        k, T = (real(values[n, i]) + real(spreads[n, i]) * u[n] for n in (0, 1))
        return z ** tenths(15) + k * (-(T * z).sqrt()).exp() * (k * z).sqrt().cosh() + (-T * z).exp()

    f = PartFunction(Built(family).form.argument, names=["k", "T"]).enclose(cells, 1)
    assert_encloses(f, function, ts=AROUND, us=[(1, 1), (-1, 1), (-1, -1)])


def test_the_variable_in_which_a_root_is_analytic():
    cells = Cells(np.zeros(2, dtype=complex), np.array([1e-9, 0.01]))
    f = Uniformised(cells, 8, 4).model(part_of("s^0.25*(s + 2) + exp(-s - sqrt(s))"))

    def function(i, t, u):
        root = (J * real(cells.radii[i])) ** (acb(1) / 4) * t / J
        return root * (root**4 + 2) + (-(root**4) - root**2).exp()

    assert_encloses(Taylor(*f[:3]), function, ts=AROUND)


RATIOS = {
    "exp(-sqrt(s))/(1 + 20exp(-sqrt(s)))": lambda z: 1 / (z.sqrt().exp() + 20),
    "(sqrt(s) + 9)/(sqrt(s + 50) - 3exp(-s))": lambda z: (z.sqrt() + 9) / ((z + 50).sqrt() - 3 * (-z).exp()),
    "sinh(0.9sqrt(s + 1))/cosh(sqrt(s + 9))": lambda z: (tenths(9) * (z + 1).sqrt()).sinh() / (z + 9).sqrt().cosh(),
    "log(s + 2)/(s^0.5 + 1)": lambda z: (z + 2).log() / (z.sqrt() + 1),
    "s^1.2*exp(1/(s + 1))/(s^1.7 - 5s)": lambda z: z ** tenths(12) * (1 / (z + 1)).exp() / (z ** tenths(17) - 5 * z),
}


@pytest.mark.parametrize("text", RATIOS)
def test_gains_far_out(text):
    tail = ratio_of(qp.parse(text)).high_frequency(1e-9)
    for level in tail.limit.upper + np.array([0.5, 1e-2, 1e-5]):
        radius = tail.radius(level)
        assert radius < 1e30
        for z in (ball(complex(radius * times * turn)) for times in (1, 1.3, 7, 1e4) for turn in (1j, 1 + 1j, 1, -1j)):
            assert abs(RATIOS[text](z)) < min(level, tail.beyond(radius))


@pytest.mark.parametrize("gain", [3, 30, 1e6])
@pytest.mark.parametrize("x", [0.0, -50.0])
def test_a_tail_radius_holds_the_roots(gain, x):
    """``cosh(sqrt(s)) = -gain`` at ``(arccosh(gain) + (2n + 1) pi j)**2``."""
    roots = (np.arccosh(gain) + np.arange(1, 99, 2) * np.pi * 1j) ** 2
    radius = PartFunction(part_of(f"cosh(sqrt(s)) + {gain}")).tail_radius(x)
    assert np.abs(roots[roots.real >= x]).max(initial=0) < radius < 1e4


def test_a_tail_holds_for_a_whole_range():
    part = Built(qp.parse("s^1.5 + k*s*exp(-tau*s)")).form.reduced().argument
    ranges = Ranges({"k": (Fraction(-3), Fraction(2)), "tau": (Fraction(0), Fraction(1))})
    assert 9 <= far.Tails(far.ruled(part, 0.0, ranges)[1].decays).radius() < 20  # s = 9 is a root at k = -3, tau = 0


@pytest.mark.parametrize(
    ("text", "x", "holds"),
    [
        ("sqrt(s)", 0, True),
        ("sqrt(s)", -1e-300, False),
        ("sqrt(s*(s + 1)) + sqrt(1 + sqrt(s)) + sqrt(s/(s + 1)) + log(2 + exp(-s))", 0, True),
        ("sqrt((s + 2)*(s + 3))", -2, True),
        ("sqrt(s^2 + 1)", 0, False),
        ("sqrt(s^2)", 0, False),
        ("sqrt((s + 1)^3)", 0, False),
        ("sqrt(1 - s)", 0, False),
        ("sqrt(1 + s^1.5*s)", 0, False),
        ("sqrt(1 + 2exp(-s))", 0, False),
        ("log(s)", 0, False),
        ("exp(1/s)", 0, False),
        ("exp(1/(s + 1))", 0, True),
    ],
)
def test_cuts_in_a_half_plane(text, x, holds):
    whole = form_of(qp.parse(f"{text} + 7")).argument
    assert is_regular(whole, Fraction(x), Ranges({})) == holds


@pytest.mark.parametrize(("text", "root"), [("log(s) + 9", np.exp(-9)), ("s*log(s) + 0.001", 1.0967e-4)])
def test_no_root_is_cleared_beside_a_logarithm(text, root):
    radii = root * np.array([1e-9, 0.01, 1.001, 10, 1e5])
    cells = Cells(np.zeros(5, dtype=complex), radii, np.array([-radii, radii]))
    (part,) = form_of(qp.parse(text)).top
    assert is_clear_beside_logarithm(part, cells).tolist() == [True, True, False, False, False]
