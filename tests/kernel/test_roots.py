"""Counting and isolating on models without errors, so that only the proofs' own rounding counts."""

import math
from fractions import Fraction

import numpy as np
import pytest
from containment import Given, ball, complexes, exact_model, exactly, library, polynomial, real

from qpspec.kernel import taylor
from qpspec.kernel.roots.completeness import compared_in_batch, count_right_of
from qpspec.kernel.roots.discs import RootDiscs, merged, overlapping_pairs
from qpspec.kernel.roots.rouche import cluster, holds_root_right_of, side_of_line, simple_roots, trial_radii
from qpspec.kernel.roots.winding import OverBudget, clearance
from qpspec.kernel.taylor import Cells


def with_roots(*roots):
    def enclose(cells):
        s = taylor.variable(cells, 4)
        factors = [s._replace(coefs=s.coefs - np.eye(5, 1) * root) for root in roots]
        f = factors[0]
        for factor in factors[1:]:
            f = taylor.multiply(f, factor)
        return f._replace(error=f.error + 1e-15 * np.abs(f.coefs).sum(axis=0))

    return Given(enclose)


@pytest.mark.parametrize("terms", [1, 2])
def test_clearance_is_a_lower_bound(terms, library):
    coefs = complexes(np.random.default_rng(0), terms, 20)
    for vertical, ends in ((False, (1, -1)), (True, (1j, -1j))):
        for own, bound in zip(coefs.T, clearance(exact_model(coefs), vertical), strict=True):
            turn = ball(own[0]).conjugate() / abs(ball(own[0]))
            assert all(real(bound) < (polynomial(own, ball(t)) * turn).real for t in ends)


@pytest.mark.parametrize("reach", [1e-9, 1e3])
def test_the_disc_of_a_simple_root_holds_it(reach):
    rng = np.random.default_rng(1)
    z, slopes = complexes(rng, 2, 40)
    coefs = np.array([slopes * 0.9 * np.exp(7j * rng.random(40)), slopes])
    found, radii = simple_roots(Given(lambda cells: exact_model(coefs)), z, 1e-3, reach=reach), trial_radii(z, 0, reach)
    assert found.proved.all()
    for i, (center, radius) in enumerate(zip(*found.discs[:2], strict=True)):
        root = ball(z[i]) - real(radii[i]) * ball(coefs[0, i]) / ball(coefs[1, i])
        assert abs(root - ball(center)) <= real(radius)


def test_a_root_that_is_moved_onto_the_imaginary_axis_stays_in_its_disc():
    root = 1.9e-16 + 1j
    for discs in (
        simple_roots(with_roots(root), np.array([root]), 1e-10).discs,
        cluster(with_roots(1j), 1e-16 + 1j, 1, 1e-10),
    ):
        assert discs.centers[0] == 1j and discs.radii[0] >= root.real


def test_a_cluster_holds_its_multiplicity():
    roots = 1 + 1j + np.array([0, 2.0**-45, 1e-3])
    (center,), (radius,), (multiplicity,) = cluster(with_roots(*roots), roots[0], 2, 1e-10)
    assert multiplicity == np.count_nonzero(np.abs(roots - center) < radius) > 0


@pytest.mark.parametrize(("x", "side"), [(0.1, 0), (0.0999999999999, 1), (0.1000000000001, -1)])
def test_a_root_at_the_decimal_is_on_neither_side(x, side):
    disc = RootDiscs.single(0, 0.25 * (1 - 2.0**-51), 1)
    assert disc.reach[0] == 0.25  # so that the model of 10 s - 1 is exact
    assert side_of_line(Given(lambda cells: exact_model(np.array([[-1.0], [10.0]]) + 0j)), disc, x) == side


def test_a_disc_that_reaches_over_the_decimal_is_not_right_of_it():
    radii = np.array([1e-9, 0.999999999]) * 2.0**-40
    assert Fraction(0.3 + 2.0**-40) - Fraction(radii[1]) < Fraction("0.3")
    cells = Cells(np.full(2, 0.3 + 2.0**-40 + 0j), radii)
    assert holds_root_right_of(with_roots(cells.centers[0]), cells, 0.3)[0].tolist() == [True, False]


def test_the_abscissa_and_the_cover_of_discs():
    rng = np.random.default_rng(2)
    for center, radius in zip(complexes(rng, 20), 10 ** rng.uniform(-18, 0, 20), strict=True):
        lower, _, upper = RootDiscs.single(center, radius, 1).abscissa
        assert real(lower) <= real(center.real) - real(radius) and real(center.real) + real(radius) <= real(upper)
    for centers in complexes(rng, 20, 2):
        ((center,), (radius,), (count,)) = merged(RootDiscs(centers, np.full(2, 9.0), np.array([1, 2])))
        assert count == 3 and all(abs(ball(z) - ball(center)) + 9 <= real(radius) for z in centers)


def test_discs_that_just_touch_overlap(library):
    centers = np.array([0, 3 + 4j, 100, 105 + 12j, 50]) + 1e6j
    discs = RootDiscs(centers, np.array([2, 3, 6, 7, 1.0]), np.ones(5, dtype=int))
    assert sorted(overlapping_pairs(discs).tolist()) == [[0, 1], [2, 3]]


def test_a_mirror_image_outside_the_rectangle_does_not_stand_in_for_a_missing_root():
    function = with_roots(5j, -5j, 0.5)
    function.is_real = True
    discs, rectangle = RootDiscs.single(5j, 1e-12, 1), np.array([[-1.0, 1, -1, 6]])
    assert not compared_in_batch(function, rectangle, discs, np.zeros(1, dtype=int))[1][0]


def test_a_tail_radius_that_is_not_a_number_gives_no_count():
    function = with_roots(1.0)
    function.tail_radius = lambda x: math.nan
    with pytest.raises(OverBudget):
        count_right_of(function, 0.0, 1e-10, 1000)
