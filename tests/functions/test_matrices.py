"""Bounds on transfer matrices against the same matrices in balls."""

from fractions import Fraction

import numpy as np
import pytest
from containment import ball, exactly, library, real
from flint import acb, acb_mat

import qpspec as qp
from qpspec.functions.matrices.gain import MatrixGain, rosenbrock_sum
from qpspec.functions.matrices.high_frequency import MatrixHighFrequency
from qpspec.kernel.subdivision import Boxes

SYSTEMS = {
    "delayed": {"A": [[[-1, 0.3], [0.1, -2]], [[0.7, 0], [-0.4, 0.9]]], "delays": [0, 0.7]},
    "resonant": {"A": [[[-1e-9, 0.3], [-0.3, -1e-9]]], "delays": [0]},
    "cancelling": {"A": [[[-0.1, 0], [0, -0.1000000001]]], "delays": [0]},
}
B, C = [[0.1], [0.3]], [[0.3, -0.1], [0.6, -0.2]]


def decimals(matrix):
    return acb_mat([[ball(Fraction(str(entry))) for entry in row] for row in matrix])


def characteristic(name, s):
    matrix = acb_mat([[s, 0], [0, s]])
    for A, delay in zip(*SYSTEMS[name].values(), strict=True):
        matrix -= decimals(A) * (-real(Fraction(str(delay))) * s).exp()
    return matrix


def gain_at(name, omega):
    column = decimals(C) * characteristic(name, acb(0, omega)).solve(decimals(B))
    return sum(abs(entry) ** 2 for entry in column.entries()).sqrt()


def matrix_gain(name):
    return MatrixGain(rosenbrock_sum(qp.DelaySystem(**SYSTEMS[name], B=B, C=C)), (0, np.inf))


def high_frequency(system):
    return MatrixHighFrequency(system, rosenbrock_sum(system), False, 1e-9, 0.0)


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_gain_lies_between_its_bounds(name):
    middles, radii = (
        own.ravel() for own in np.meshgrid([0, 0.05, 0.3, 0.31, 1.3, 40], [1e-30, 1e-10, 1e-3, 0.03, 0.4])
    )
    lower, upper = matrix_gain(name).on(Boxes.between(middles - radii, middles + radii)).bounds()
    assert np.isfinite(upper).mean() > 0.5
    for i in range(len(middles)):
        assert real(lower[i]) <= gain_at(name, real(middles[i]))
        for t in (-0.999, -0.5, 0, 0.5, 0.999):
            assert gain_at(name, real(middles[i]) + real(radii[i]) * t) <= real(upper[i])


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_gain_beyond_a_frequency(name):
    tail = high_frequency(qp.DelaySystem(**SYSTEMS[name], B=B, C=C))
    for level in (1e-3, 1e-6, 1e-12):
        radius = tail.radius(level)
        assert radius < max(1 / level, 10) and all(gain_at(name, real(radius * k)) < real(level) for k in (1, 1.1, 3))


@pytest.mark.parametrize("a", [3, 7, 11, 13, 49])
def test_a_limit_that_cancels_in_doubles(a):
    """``0 = -a x + u`` and ``y = x - d u``, where d is the decimal nearest to ``1 / a``."""
    system = qp.DelaySystem([[[-1, 0], [0, -a]]], [0], E=np.diag([1, 0]), B=[[0], [1]], C=[[0, 1]], D=[[-1 / a]])
    limit = abs(Fraction(1, a) - Fraction(str(1 / a)))
    assert limit <= high_frequency(system).limit.upper < 1e-13
