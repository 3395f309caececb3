"""The tests for wide boxes, on models without errors, against balls."""

import math
from fractions import Fraction

import numpy as np
import pytest
from containment import Given, assert_encloses, ball, complexes, exact_model, exactly, library, polynomial, real
from flint import acb

from qpspec.kernel.subdivision import Boxes
from qpspec.kernel.taylor import Cells, Taylor
from qpspec.kernel.wide_boxes import Hull, Segment, combined, control_points, log_of_balance, unbalanced

COUNT = 12


@pytest.mark.parametrize("turns", [0, 1e9])
def test_the_logarithm_of_a_balance(turns, library):
    rng = np.random.default_rng(0)
    a, b, phase = complexes(rng, 1, COUNT), complexes(rng, 1, COUNT), 1j * turns * rng.random((1, COUNT))
    g = log_of_balance([(exact_model(a), 2), (exact_model(b), -1)], exact_model(phase))
    for i in range(COUNT):
        miss = (-(ball(a[0, i]) ** 2) / ball(b[0, i]) * (ball(phase[0, i]) - ball(g.coefs[0, i])).exp()).log()
        assert abs(miss) <= real(g.error[i]) and abs(g.coefs[0, i].imag) < 3.15


def test_a_balance_that_is_met_a_whole_turn_away_is_not_cleared():
    def is_clear(value, slope):
        model = exact_model(np.array([[value]]), np.array([[slope]]))
        return unbalanced(Given(lambda cells: model), Boxes.between([[0], [0]], [[1], [1]]), 0.0).is_clear[0]

    assert not is_clear(0.5 + 3j, -0.5 + (2 * math.pi - 3) * 1j)
    assert is_clear(0.5 + 2j, -0.5 + 1j) and is_clear(0.6 + 3j, -0.5 + 100j)


@pytest.mark.parametrize("spread", [1e-9, 0.05, 0.5, 5])
def test_a_delay_keeps_to_its_segment(spread):
    cells = Cells(np.array([-0.1 + 2j]), np.array([1e-12]), np.full((2, 1), -0.1))
    low, high = Segment.of_delay(exact_model(np.array([[6.0]]), np.array([[spread]])), cells, 2)
    for share in (0, 0.25, 0.5, 1):
        value = (-(6 + real(spread) * (2 * share - 1)) * ball(cells.centers[0])).exp()
        chord = ball(low.coefs[0, 0]) * (1 - share) + ball(high.coefs[0, 0]) * share
        assert abs(value - chord) <= real(low.error[0]) * (1 - share) + real(high.error[0]) * share


def test_a_parameter_keeps_to_its_segment():
    rng = np.random.default_rng(1)
    values, spreads = rng.normal(size=(2, 1, COUNT))
    low, high = Segment.around(exact_model(values, spreads))
    for i in range(COUNT):
        middle, reach = real(values[0, i]), abs(real(spreads[0, i]))
        assert real(low.coefs[0, i]) <= middle - reach and middle + reach <= real(high.coefs[0, i])


@pytest.mark.parametrize("scale", [1, 1e-300])
def test_weighted_sums(scale):
    rng = np.random.default_rng(2)
    basis = [exact_model(complexes(rng, 2, COUNT) * 1e-20) for _ in range(3)]
    weights = [Fraction(scale) / k for k in (3, -7, 11)]
    f = combined(np.array([[complex(weight) for weight in weights]]), basis)
    assert_encloses(
        Taylor(f.coefs[:, 0], f.error[0]),
        lambda i, t, u: sum(ball(w) * polynomial(own.coefs[:, i], t) for w, own in zip(weights, basis, strict=True)),
    )


def test_control_points_are_bernstein_coefficients():
    rng = np.random.default_rng(3)
    coefs, ends = complexes(rng, 1, 6, 1), rng.normal(size=(2, 2))
    segments = [Segment(*(exact_model(np.array([[end]])) for end in own)) for own in ends]
    points = control_points(Taylor(coefs, np.zeros((6, 1))), list(zip(segments, (2, 1), strict=True)))
    for a, b in rng.random((5, 2)):
        shares = [(1 - real(share), real(share)) for share in (a, b)]
        v, w = (rest * real(low) + share * real(high) for (rest, share), (low, high) in zip(shares, ends, strict=True))
        places = [(k, m) for k in range(3) for m in range(2)]
        value = sum(math.comb(2, k) * ball(coefs[0, 2 * k + m, 0]) * v**k * w**m for k, m in places)
        weights = [math.comb(2, k) * shares[0][0] ** (2 - k) * shares[0][1] ** k * shares[1][m] for k, m in places]
        mean = sum((weight * ball(c) for weight, c in zip(weights, points.coefs[0, :, 0], strict=True)), acb(0))
        assert abs(value - mean) <= real(points.error.max()) < 1e-12


def test_a_hull_with_zero_on_an_edge_is_not_cleared(library):
    ends = np.round(complexes(np.random.default_rng(4), 200) * 2**30)

    def hull(lift, slope=0):
        values = np.array([ends * (1 + lift), -2 * ends * (1 - lift), 1j * ends])
        points = Taylor(np.array([values, slope * ends + 0 * values]), np.zeros(values.shape))
        return Hull(points, np.full(200, 1j), np.zeros(200))

    assert not hull(0).is_clear.any() and hull(1e-9j).is_clear.all() and not hull(1e-9j, 3e-9).is_clear.any()
