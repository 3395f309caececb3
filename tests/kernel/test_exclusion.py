"""The linear part of a model, and what it proves about zeros, on models without errors."""

from fractions import Fraction

import numpy as np
import pytest
from containment import Given, ball, complexes, exact_model, exactly, library, member, real

from qpspec.kernel.exclusion import Exclusion, Tangent, least_modulus, line_cells
from qpspec.kernel.subdivision import Boxes, Work

COUNT = 60
BOXES = Boxes.between(-np.ones((3, COUNT)), np.ones((3, COUNT)))


@pytest.mark.parametrize("terms", [2, 4])
def test_the_tangent_holds_the_model(terms):
    rng = np.random.default_rng(0)
    f, direction, shift = exact_model(rng.random((terms, 8)), rng.random((2, 8))), 0.7, 0.3
    tangent = Tangent(f, direction, shift)
    for i in range(8):
        linear = ball(tangent.value[i]) + sum(map(ball, tangent.slopes[:, i]))
        assert abs(member(f, i, real(direction) + real(shift), (1, 1)) - linear) <= real(tangent.error[i])


def test_a_zero_at_a_corner_or_on_a_face_is_never_excluded_or_cut_off(library):
    rng = np.random.default_rng(1)
    slopes = np.round(complexes(rng, 2, COUNT) * 2**30)
    places = rng.choice([-1, 1, 0.375], (2, COUNT))
    model = exact_model(-(slopes * places).sum(axis=0)[None], slopes)
    test = Exclusion(Given(lambda cells: model), BOXES, 0.0)
    assert not test.is_clear.any()
    smaller, (_, radii) = test.contracted(BOXES), BOXES.middles_and_radii()
    zeros = (places * radii[1:]).clip(-1, 1)
    assert ((smaller.low[1:] <= zeros) & (zeros <= smaller.high[1:])).all()
    assert np.median(smaller.high[1:] - smaller.low[1:]) < 1e-9


@pytest.mark.parametrize("x", [0.1, -1e9 / 3, Fraction(1, 3)])
def test_cells_cover_the_line_at_the_decimal(x):
    boxes = Boxes.between([0.0, 0.1, 1e-30], [1e-25, 0.7, 1e-20])
    cells, line = line_cells(boxes, x)[0], real(Fraction(str(x)))
    for i in range(3):
        assert real(cells.real_parts[0, i]) <= line <= real(cells.real_parts[1, i])
        for end in (boxes.low[0, i], boxes.high[0, i]):
            assert abs(line + ball(1j * end) - ball(cells.centers[i])) <= real(cells.radii[i])


@pytest.mark.parametrize("exponent", [0.0, -1070.0])
def test_the_least_modulus_of_a_constant(exponent, library):
    for value in 0.8 * np.exp(1j * np.arange(8)):
        function = Given(lambda cells, c=value: exact_model(np.full((1, len(cells.radii)), c), exponent=exponent))
        least = least_modulus(function, Boxes.between([0], [1]), 0.0, Work(10))
        assert real(least) <= abs(ball(value)) * real(2.0**exponent)
        assert exponent or least > 0.79
