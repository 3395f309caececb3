"""The bounds on analytic functions, on inputs where rounding or the choice of a branch decides."""

import math
from fractions import Fraction

import numpy as np
import pytest
from containment import assert_encloses, ball, exact_model, exactly, library, member, real
from flint import arb

import qpspec as qp
from qpspec.functions.analytic import far, patches, precise
from qpspec.functions.analytic.function import PartFunction
from qpspec.functions.analytic.logarithms import is_clear_beside_logarithm
from qpspec.functions.kinds import ratio_of
from qpspec.functions.parametric.ranges import Ranges
from qpspec.kernel import branches
from qpspec.kernel.roots.discs import Rectangle
from qpspec.kernel.taylor import Cells, Taylor
from qpspec.models.analytic.form import form_of
from qpspec.models.analytic.parts import VARIABLE
from qpspec.models.families.coefficients import ONE


def part_of(text):
    return form_of(qp.parse(text)).argument


def test_a_negative_power_of_an_exponential_keeps_the_principal_branch():
    """At ``1 + 4j`` the imaginary part of ``s**2`` is 8, so there the root of its exponential is ``-exp(s**2/2)``."""
    cells = Cells(np.array([1 + 4j, 1 + 1j]), np.full(2, 1e-3))
    f = PartFunction(part_of("s + 1/sqrt(exp(s^2))")).enclose(cells, 2)
    at = [ball(center) for center in cells.centers]
    assert_encloses(f, lambda i, t, u: (z := at[i] + real(1e-3) * t) + 1 / (z * z).exp().sqrt())


def test_roots_under_a_negative_power_of_an_exponential():
    """At ``1 + 4j``, ``1/sqrt(exp(s**2))`` is about ``1182 - 1368j``."""
    found = qp.roots("exp(0.001/sqrt(exp(s^2))) - (0.656 - 3.194j)", region=(0.99, 1.01, 3.99, 4.01))
    assert found.certified and found.roots == pytest.approx([1 + 4j], abs=1e-3)


def test_a_precise_disc_that_is_wide_has_a_remainder():
    f = precise.on_disc(part_of("sin(s)"), {}, 1 + 0j, 0.1, 1, bounded=True)
    assert_encloses(f, lambda i, t, u: (1 + real(0.1) * t).sin())


def test_a_precise_logarithm_holds_its_value():
    """mpmath's own interval for this angle is a single number, which is not the angle."""
    z, series = -0.00015412973564181483 + 21.991148575128552j, precise._IntervalSeries(0j, 1.0, 0, {})
    ends = series.value_of("log", series._iv.mpc(z.real, z.imag), VARIABLE).imag._mpi_
    low, high = (arb(int(mantissa)) * arb(2) ** int(exponent) for _, mantissa, exponent, _ in ends)
    assert low < ball(z).arg() < high


def test_a_high_power_at_a_branch_point_underflows():
    f = exact_model(np.array([[0j], [0.5]]))
    assert_encloses(branches.power(f, 2000.5, 1, may_lump=True), lambda *at: member(f, *at) ** 2000.5)


def test_a_root_at_the_origin_is_not_claimed_by_a_sum_that_rounds_down(monkeypatch):
    function = PartFunction(part_of("sin(s + 1) - sin(1)"))
    model = Taylor(np.array([[1 - 2.0**-52], [1], [1e-16], [1e-16]]), np.array([1e-16]))
    assert PartFunction(function.part).at_origin[0] == 1
    monkeypatch.setattr(function, "enclose", lambda cells, order: model)
    assert function.at_origin is None


def test_a_power_far_out_is_bounded_from_each_start_on(library):
    bounds = far.Far(0.0, Ranges({})).bound([far.Term(ONE, Fraction(-3))])
    assert all(real(start) ** -3 <= real(bound) for start, bound in zip(far.STARTS, bounds, strict=True))


def test_a_tiny_ripple_raises_the_limit():
    assert 1 < ratio_of(qp.parse("sqrt((s + 1)/(s + 2))*(1 + 1e-30*sin(exp(-s)))")).high_frequency(1e-9).limit.upper < 2


@pytest.mark.parametrize("constant", [9, 50, 300, 600])
def test_a_root_just_inside_a_disc_about_a_logarithm(constant, library):
    radii = np.array([math.nextafter(float(arb(-constant).exp()), 1)])
    (part,) = form_of(qp.parse(f"log(s) + {constant}")).top
    assert not is_clear_beside_logarithm(part, Cells(np.zeros(1, dtype=complex), radii, np.array([-radii, radii])))


def test_discs_cover_a_small_rectangle_far_away():
    for left in 1e9 * np.linspace(1, 2, 8) / 3:
        area = Rectangle(left, left + 1e-6, -left, 1e-6 - left)
        centers, radii = patches._cover(area)
        for corner in (ball(complex(x, y)) for x in area[:2] for y in area[2:]):
            assert any(abs(corner - ball(z)) <= real(r) for z, r in zip(centers, radii, strict=True))
        low, high = patches._pieces(centers, radii / 3).real_parts[:, 0]
        assert real(low) <= real(centers[0].real) - real(radii[0] / 3) and real(high) >= real(centers[0].real) + real(
            radii[0] / 3
        )


def test_the_disc_that_is_cleared_covers_the_hole(monkeypatch):
    cleared = []
    monkeypatch.setattr(patches, "_has_no_root", lambda part, centers, radii: cleared.append(radii[0]) or radii > 0)
    for point in 1e6 * np.linspace(1, 2, 8) * (1 + 1j) / 3:
        hole, _ = patches._hole(part_of("sqrt(s)"), point, 1e-9)
        assert abs(ball(complex(hole.right, hole.top)) - ball(point)) <= real(cleared[-1])
