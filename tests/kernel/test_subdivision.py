"""No part of a box is ever lost."""

import math
from fractions import Fraction

import numpy as np
import pytest
from containment import exactly

from qpspec.kernel.subdivision import Boxes, Work, refine


def volume(boxes):
    sides = zip(boxes.low.T.tolist(), boxes.high.T.tolist(), strict=True)
    return sum(math.prod(Fraction(b) - Fraction(a) for a, b in zip(*ends, strict=True)) for ends in sides)


def random_boxes(rng, count):
    return Boxes.between(*np.sort(rng.normal(size=(2, 2, count)) * 10 ** rng.uniform(-2, 2, (2, 2, count)), axis=0))


def test_middles_and_radii_cover_the_sides():
    boxes = random_boxes(np.random.default_rng(0), 100)
    for own in zip(*(array.ravel() for array in (*boxes[:2], *boxes.middles_and_radii())), strict=True):
        low, high, middle, radius = map(Fraction, own)
        assert middle - radius <= low <= high <= middle + radius


def test_a_part_is_rounded_outwards_also_where_it_ends_near_zero():
    boxes = random_boxes(np.random.default_rng(1), 100)
    middles, radii = boxes.middles_and_radii()
    t = (-middles / radii).clip(-0.99, 0.99)
    for own in zip(*(array.ravel() for array in (*boxes.part(t, t)[:2], middles, radii, t)), strict=True):
        low, high, middle, radius, place = map(Fraction, own)
        assert low <= middle + radius * place <= high


@pytest.mark.parametrize(
    ("budget", "batch", "last"), [(1e6, 1000, 9), (1e6, 7, 9), (40.5, 7, 9), (1e6, 7, 2), (0, 7, 9)]
)
def test_every_box_is_settled_or_returned(budget, batch, last):
    rng, settled = np.random.default_rng(2), []

    def judge(boxes, depth):
        if depth == last and rng.random() < 0.3:
            return None
        is_open = rng.random(boxes.size) < (1, 0.5, 0.2, 0)[depth]
        settled.append(boxes.select(~is_open))
        if depth == 1:
            return boxes.split(rng.integers(1, 5, boxes.size) * is_open, rng.integers(0, 2, boxes.size))
        return boxes.narrowed(boxes, rng.choice([0, 1, 5, np.inf, np.nan], (2, boxes.size)), is_open)

    boxes = random_boxes(rng, 3)
    left = refine(boxes, judge, Work(budget), batch)
    assert bool(left.size) == (budget < 100 or last == 2)
    assert volume(Boxes.joined([left, *settled])) == volume(boxes)


def test_pieces_share_their_ends():
    rng, settled = np.random.default_rng(1), []

    def judge(pieces, depth):
        parts = rng.integers(0, 6, pieces.size) * (depth < 5) + 3 * (depth == 0)
        settled.extend(zip(pieces.low[0, parts == 0], pieces.high[0, parts == 0], strict=True))
        return pieces.split(parts)

    assert refine(Boxes.between([-0.1], [7.3]), judge, Work(1e6)).size == 0
    low, high = np.array(sorted(settled)).T
    assert (low[0], high[-1]) == (-0.1, 7.3)
    assert np.array_equal(low[1:], high[:-1])


@pytest.mark.parametrize("band", [(0.0, 1e-9), (0.0, 1e150), (0.3, math.nextafter(0.3, 1)), (1e-200, 1e100)])
def test_geometric_pieces_cover_the_band(band):
    (low,), (high,), *_ = Boxes.geometric(*band, 0.7)
    assert (low[0], high[-1]) == band
    assert np.array_equal(low[1:], high[:-1]) and (low <= high).all()
