"""Seeded families of equations whose roots are known in closed form."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import qpspec as qp
from qpspec import exp, s

SEEDS = range(8)


def lambert_roots(a, b, tau, branches=40):
    """The roots of s + a + b exp(-tau s)."""
    with mpmath.workdps(40):
        a, b, tau = (mpmath.mpmathify(repr(v).strip("()")) for v in (a, b, tau))
        argument = -b * tau * mpmath.exp(a * tau)
        return np.array([complex(mpmath.lambertw(argument, k) / tau - a) for k in range(-branches, branches)])


def within(roots, region):
    left, right, bottom, top = region
    return roots[(left <= roots.real) & (roots.real <= right) & (bottom <= roots.imag) & (roots.imag <= top)]


def assert_holds(spectrum, expected, slack=4e-16):
    """Each disc holds as many of the ``expected`` roots as it claims, and none is left over."""
    assert spectrum.certified
    expected = np.asarray(expected, dtype=complex)
    inside = np.abs(spectrum.roots[:, None] - expected) <= spectrum.radii[:, None] + slack * np.abs(expected)
    assert inside.sum(axis=1).tolist() == spectrum.multiplicities.tolist()
    assert (inside.sum(axis=0) == 1).all()


def random_lambert(rng):
    return tuple(float(round(v, 3)) for v in (rng.normal(), rng.normal() * 3, rng.uniform(0.2, 3)))


def expanded(h):
    """The same function, with its factors forgotten."""
    delays, rows = zip(*h.exact_terms, strict=True)
    return qp.QuasiPolynomial([[*row, *[0] * (h.degree + 1 - len(row))] for row in rows], delays)


@pytest.mark.parametrize("seed", SEEDS)
def test_lambert_w_in_every_kind_of_query(seed):
    a, b, tau = random_lambert(np.random.default_rng(seed))
    h, exact = s + a + b * exp(-tau * s), lambert_roots(a, b, tau)
    for region in [(-9, 5, -20, 31), (-3, 0.3, 4, 50), (-7, 2, -45, -3), (-1e9, 1e9, 0, 12)]:
        assert_holds(qp.roots(h, region), within(exact, region))
    line = np.sort(exact.real)[-25] - 1e-3
    assert_holds(qp.roots(h, right_of=line), exact[exact.real >= line])
    for count in (1, 7):
        assert_holds(qp.roots(h, count=count), exact[exact.real >= np.sort(exact.real)[-count] - 1e-13])
    assert len(qp.roots(h)) in (20, 21)


@pytest.mark.parametrize("seed", SEEDS)
def test_complex_coefficients(seed):
    rng = np.random.default_rng(seed)
    a, b = (complex(*np.round(rng.normal(size=2), 2)) for _ in range(2))
    exact, region = lambert_roots(a, b, 1.5), (-4, 3, -30, 30)
    assert_holds(qp.roots(s + a + b * exp(-1.5 * s), region), within(exact, region))
    assert_holds(qp.roots(s + a + b * exp(-1.5 * s), count=5), exact[np.argsort(exact.real)[-5:]])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", [lambda h: h, expanded], ids=["factored", "expanded"])
def test_products_have_the_roots_of_their_factors(seed, form):
    rng, region = np.random.default_rng(seed), (-3, 4, -6, 15)
    h, exact = 1, []
    for power in (1, 2, 1 + seed % 3):
        a, b, tau = random_lambert(rng)
        h, exact = h * (s + a + b * exp(-tau * s)) ** power, exact + [*lambert_roots(a, b, tau, 12)] * power
    assert_holds(qp.roots(form(h), region), within(np.array(exact), region))


@pytest.mark.parametrize("seed", SEEDS)
def test_planted_roots(seed):
    """Rows that are multiples of a planted polynomial, in a complex table so that it is not split off."""
    rng = np.random.default_rng(seed)
    planted = [complex(*rng.integers(-20, 20, 2)) / 8 for _ in range(4)]
    planted += [planted[0]] * (seed % 3) + [planted[1] + 2.0 ** -(10 + 3 * seed)]
    polynomial = math.prod(s - Fraction(z.real) - Fraction(z.imag) * (s**0 * 1j) for z in planted)
    h = expanded(polynomial * (1 + 0.001 * exp(-s)))
    assert_holds(qp.roots(h, (-4, 4, -4, 4)), planted)


@pytest.mark.parametrize("seed", SEEDS)
def test_shifts_and_time_scaling(seed):
    rng = np.random.default_rng(seed)
    coefs, delays = np.round(rng.normal(size=(3, 4)), 2), [0, 0.7, 1.9]

    def equation(variable):
        return sum(
            c * variable**i * exp(-t * variable)
            for t, row in zip(delays, coefs, strict=True)
            for i, c in enumerate(row)
        )

    region = np.array([-3, 3, -10, 25])
    roots, scale = qp.roots(equation(s), region).roots, 10.0 ** int(rng.integers(-9, 10))
    assert len(roots) > 8
    assert_holds(qp.roots(equation(s / scale), region * scale), roots * scale, slack=1e-12)
    assert_holds(qp.roots(equation(s - 2 - 3j), np.add(region, [2, 2, 3, 3])), roots + 2 + 3j, slack=1e-12)


def test_degree_100_is_solved_from_its_factors():
    p = math.prod(s**2 + 0.5 * s + (2 * k) ** 2 for k in range(1, 51))
    q = math.prod(s**2 + 0.1 * s + (2 * k + 0.7) ** 2 for k in range(1, 50))
    spectrum = qp.roots(p + 30 * q * exp(-0.3 * s), (-3, 3, 0, 110))
    assert spectrum.certified

    def h(z):
        first = mpmath.fprod(z**2 + z / 2 + (2 * k) ** 2 for k in range(1, 51))
        second = mpmath.fprod(z**2 + z / 10 + (2 * k + mpmath.mpf("0.7")) ** 2 for k in range(1, 50))
        return 1 + 30 * second * mpmath.exp(-3 * z / 10) / first

    # The delayed part is small on the boundary of the upper half of the region, so Rouché gives one root a factor.
    assert len(spectrum) == 50
    with mpmath.workdps(30):
        for root, radius in zip(spectrum.roots[::5], spectrum.radii[::5], strict=True):
            start = mpmath.mpc(root)
            assert abs(mpmath.findroot(h, (start, start + 1e-12)) - start) <= radius


@pytest.mark.parametrize("degree", [5, 20, 30])
def test_ill_conditioned_polynomials(degree):
    wilkinson = expanded(math.prod(s - k for k in range(1, degree + 1)))
    assert_holds(qp.roots(wilkinson), range(1, degree + 1))


def test_roots_shared_by_factors_are_one_disc():
    spectrum = qp.roots((s**2 + 3 * s + 2) * (s + 1) * s * (1 - exp(-s)), (-3, 1, -1, 1))
    assert spectrum.roots.tolist() == [0, -1, -2]
    assert spectrum.multiplicities.tolist() == [2, 2, 1]


def test_regions_are_closed_and_may_be_thin():
    h = (s + 0.1) * (1 - exp(-s))
    assert_holds(qp.roots(h, (-0.1, 0, 0, 0)), [0, -0.1])
    assert_holds(qp.roots(h, (0, 0, 1, 7)), [2j * math.pi])
    assert len(qp.roots(h, (1e-13, 1, 0, 7))) == 0


def test_stiff_equation():
    with mpmath.workdps(30):
        root = complex(mpmath.findroot(lambda z: (z / 10**9 + 1) * z + mpmath.exp(-z), -0.3 + 1.3j))
    assert_holds(qp.roots((1e-9 * s + 1) * s + exp(-s), right_of=-1), [root, root.conjugate()])


def test_tight_tolerance_is_met():
    spectrum = qp.roots(s + 0.36787944 * exp(-s), (-6, 1, -20, 20), tol=1e-14)
    assert_holds(spectrum, within(lambert_roots(0, 0.36787944, 1), (-6, 1, -20, 20)))
    assert (spectrum.radii <= 1e-14 * np.abs(spectrum.roots)).all()


def test_advanced_equation_mirrors_the_retarded_one():
    region = (-2, 6, 0, 40)
    assert_holds(qp.roots(1 - s * exp(-s), region), within(-lambert_roots(0, 1, 1), region))
    default = qp.roots(1 - s * exp(-s))
    assert_holds(default, within(-lambert_roots(0, 1, 1), default.region))
    assert len(default) >= 20


def test_neutral_half_plane():
    h = (s + 0.2) * (1 + 0.5 * exp(-s))
    assert_holds(qp.roots(h, right_of=-0.69), [-0.2])
    assert_holds(qp.roots(h, count=1), [-0.2])
    assert len(qp.roots(h)) > 20
    for query in ({"right_of": -0.7}, {"count": 3}):
        with pytest.raises(qp.InfiniteSpectrumError, match=r"infinitely many.*-0\.693147"):
            qp.roots(h, **query)


def test_poles_and_zeros_keep_cancelled_modes():
    G = (s - 1) * (1 + exp(-s)) / ((s - 1) * (s + 2))
    assert_holds(qp.poles(G), [1, -2])
    assert_holds(qp.zeros(G, (-1, 2, 0, 4)), [1, 1j * math.pi])
    with pytest.raises(TypeError, match="poles"):
        qp.roots(G)


def test_roots_just_outside_are_left_out():
    assert len(qp.roots(s**2 + 2e-10 * s + 1e12, right_of=0)) == 0
    assert_holds(qp.roots((s + 150) * (s + exp(-s)), (-200, -120, 0, 10)), [-150])
    assert_holds(qp.roots(1 - exp(-s), (0, 1e-300, 0, 1e-300)), [0])


def test_a_sum_finds_the_mode_that_a_kept_sum_hides():
    hidden = (s * s - 1) * (s + 2) + (s * s + s - 2) * exp(-s) * 0.1
    assert_holds(qp.poles(1 / (s - 1) + 1 / hidden, right_of=0), [1])


def test_rightmost_roots_far_up_the_axis():
    """Near the resonance, exp(Re s) is about |2.2e12 / (2e5 * 1e7)|."""
    spectrum = qp.roots(s * s + 2e5 * s + 1e14 + 2.2e12 * exp(-s), right_of=math.log(1.1) + 4.9e-5)
    assert spectrum.certified
    assert np.allclose(np.abs(spectrum.roots.imag), 1e7, rtol=1e-3)
    assert len(spectrum) > 10


@pytest.mark.parametrize("offsets", [(1.2e-6, -7.3e-12, -8.2e-12), (8.2e-9, -9.2e-12, 5e-15, -9e-10), (1e-11, 0.0)])
def test_a_tight_cluster_in_factored_form_is_isolated(offsets):
    # The delayed term hides the factors, yet moves no root by as much as 1e-40.
    pairs = [(s + 0.25 - offset) ** 2 + 16 for offset in offsets]
    h = math.prod(pairs) * (s + 3 + exp(-s)) + 1e-99 * exp(-2 * s)
    planted = [complex(offset - 0.25, y) for offset in offsets for y in (4, -4)]
    assert_holds(qp.roots(h, (-0.5, 1, -5, 5)), planted)


@pytest.mark.parametrize(("power", "split"), [(5, "1e-12"), (6, "5e-7"), (3, "1e-14"), (2, "1e-13"), (4, "1e-9")])
def test_multiple_roots_split_into_rings(power, split):
    h = (s + 1.04 + 2.1 * exp(-1.97 * s)) ** power - Fraction(split) ** power
    turns = np.exp(2j * np.pi * np.arange(power) / power)
    exact = np.concatenate([lambert_roots(complex(1.04 - float(split) * turn), 2.1, 1.97, 5) for turn in turns])
    region = (-3, 2, 0, 8)
    with qp.time_budget(60):
        assert_holds(qp.roots(h, region), within(exact, region))


def test_roots_a_few_doubles_apart_share_a_disc():
    shifts = (7e-14, -7e-11, 3.1e-13)
    h = math.prod(s + 1.63 - 0.04 * exp(-2.64 * s) + shift for shift in shifts) + 1e-59
    exact = np.concatenate([lambert_roots(1.63 + shift, -0.04, 2.64, 8) for shift in shifts])
    region = (-3, 2, 10, 12)
    assert_holds(qp.roots(h, region), within(exact, region))
