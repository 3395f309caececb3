"""Each way to enclose a quasi-polynomial, on cells where one term of its bound decides."""

import math
from fractions import Fraction

import numpy as np
import pytest
from containment import assert_encloses, ball, complexes, exactly, library, polynomial, real
from flint import acb

import qpspec as qp
from qpspec.functions.quasipolynomial import dominance, precise
from qpspec.functions.quasipolynomial.expanded import Expanded
from qpspec.functions.quasipolynomial.factor import FactorFunction
from qpspec.functions.quasipolynomial.linear import Linear
from qpspec.functions.quasipolynomial.precise import Precise
from qpspec.kernel.tails import Tail
from qpspec.kernel.taylor import Cells


def factor_of(text):
    (factor,) = qp.parse(text)._num.factors
    return factor


def value(rows, s):
    return sum(polynomial(coefs, s) * (-real(delay) * s).exp() for delay, coefs in rows)


def check(kind, text, centers, radius, order, on_line=False, ts=(1, -1, 1j)):
    rows, centers = factor_of(text).rows, np.asarray(centers, dtype=complex)
    cells = Cells(centers, np.full(len(centers), radius), np.array([centers.real] * 2) if on_line else None)
    f = kind(rows).enclose(cells, order)
    assert_encloses(f, lambda i, t, u: value(rows, ball(centers[i]) + real(radius) * t), (1j, -1j) if on_line else ts)
    return f


@pytest.mark.parametrize("kind", [Expanded, Precise])
@pytest.mark.parametrize("text", ["s^3 + 0.1*s + 0.7", "s + 0.3*exp(-0.7*s)", "1 + (0.1 + 0.2j)*s^2*exp(-1.1*s)"])
@pytest.mark.parametrize(("radius", "order"), [(1e-30, 1), (1e-3, 0), (0.3, 2), (3.0, 1)])
def test_discs(kind, text, radius, order):
    check(kind, text, [1e-3, 0.3 + 0.7j, -30.1, 0.1 + 1e9j / 7, -1e5 / 3 + 1j], radius, order)


def test_points_with_a_poor_library(library):
    check(Expanded, "1e-9 + exp(-0.7*s)", complexes(np.random.default_rng(0), 10) * 0.1, 1e-30, 0)


@pytest.mark.parametrize(
    ("text", "x"), [("1e-300 + exp(-1.1*s)", 500), ("1e-300 + exp(-0.7*s)", -1e6), ("1 + exp(-0.7*s)", -100)]
)
def test_a_lumped_row_attains_its_bound_on_a_line(text, x):
    for own in x * np.linspace(0.6, 1, 12):
        check(Expanded, text, [own], 10.0, 0, on_line=True)


def test_a_lumped_row_attains_its_bound_beside_a_cell_that_needs_a_scale():
    check(Expanded, "1e-300 + exp(-1.1*s)", [-1000, *np.linspace(300, 500, 30)], 10.0, 0, on_line=True)


def test_rows_that_underflow():
    check(Expanded, "1e-400 + exp(-s)", [740, 800, 2000], 1e-3, 1)


def test_precise_cells_where_the_last_precision_does_not_suffice(monkeypatch):
    assert check(Precise, "1 - exp(-s)", [1e-60], 1e-200, 1).error[0] < 1e-15
    monkeypatch.setattr(precise, "_MOST_BITS", 128)
    check(Precise, "1 - exp(-s)", [1e-60], 1e-200, 1)


def test_the_modulus_at_an_exact_frequency():
    rows = factor_of("s + 0.3*exp(-0.7*s)").rows
    for omega in (Fraction(k, 7) for k in range(30)):
        lower, upper = Precise(rows).modulus_on_axis(omega)
        assert real(lower) <= abs(value(rows, acb(0, real(omega)))) <= real(upper) < real(lower) * (1 + 1e-14)


@pytest.mark.parametrize(("radius", "order"), [(1e-30, 1), (1e-3, 1), (0.5, 3), (0.5, 9)])
def test_products_of_linear_factors(radius, order, library):
    roots, centers = -np.random.default_rng(1).random(7), np.array([0.1, 3 + 1j, 1e20, 0])
    centers[3] = roots[0]
    f = Linear([(complex(z), 0j) for z in roots]).enclose(Cells(centers, np.full(4, radius)), order)
    assert_encloses(f, lambda i, t, u: math.prod(ball(centers[i]) + real(radius) * t - real(z) for z in roots))


def test_a_root_is_known_only_to_102_bits():
    f = Linear([(1 + 0j, 0j)]).enclose(Cells(np.ones(1, dtype=complex), np.array([1e-25])), 1)
    assert_encloses(f, lambda i, t, u: real(1e-25) * t - real(2.0**-102))


@pytest.mark.parametrize("text", ["3*s + 1", "s^2 - 2", "s^2 + s + 7", "s^2 + 1e30*s + 1", "s^2 + 2*s + 1 + 1e-40"])
def test_roots_in_closed_form(text):
    factor = factor_of(text)
    coefs = list(map(ball, factor.rows[0][1]))
    if len(coefs) == 2:
        roots = [-coefs[0] / coefs[1]]
    else:
        c, b, a = coefs
        roots = [(-b + sign * (b * b - 4 * a * c).sqrt()) / (2 * a) for sign in (1, -1)]
    centers, radii, _ = FactorFunction(factor).closed_form_roots()
    assert all(any(abs(root - ball(z)) <= real(r) for z, r in zip(centers, radii, strict=True)) for root in roots)


def test_weights_grow_with_the_exact_delay():
    """The tails allow a millionth for the rounding of logarithms, which a far line exceeds."""
    factor = factor_of("s + exp(-0.7*s)")
    for x in -1e13 * np.linspace(1, 2, 12):
        assert real(dominance.weighted_sizes(factor, x)[1, 0] + 1e-9) >= -real(x) * 7 / 10


@pytest.mark.parametrize("text", ["s - 3", "s^2 - s - 7*exp(-0.3*s)", "s*(1 - 0.95*exp(-s)) - 2 - exp(-2*s)"])
def test_no_real_root_lies_beyond_a_bound(text):
    """Each has a positive root, right of which it is positive."""
    function = FactorFunction(factor := factor_of(text))
    bounds = [function.tail_radius(0.0), *(x for x in np.linspace(0.1, 9, 90) if function.is_clear_right_of(x))]
    bounds += [] if factor.is_polynomial else [function.side_bound(1.0, 1)]
    assert len(bounds) > 2 and all(value(factor.rows, ball(x)).real > 0 for x in bounds)


def test_the_floors_of_several_operators_are_multiplied_downwards(monkeypatch):
    floors = []
    monkeypatch.setattr(Tail, "radius", lambda tail: floors.append(tail.floor) or 0.0)
    for k in range(1, 9):
        function = FactorFunction(factor_of(f"(s + 1)*(1 + 0.{k}*exp(-s))*(1 + 0.3*exp(-2*s)) + 0.01"))
        function.tail_radius(0.0)
        assert 0 < floors[-1] <= math.prod(Fraction(operator.floor(0.0)) for operator in function.operators)
