"""The inequality of a `Tail`, evaluated in balls at the radius or for the level that it returns."""

import math

import numpy as np
import pytest
from containment import exactly, library, real

from qpspec.kernel.tails import Tail


def sums(tail, radius):
    powers = np.arange(1.0, len(tail.lower) + 1) if tail.powers is None else tail.powers
    return (
        sum(real(log).exp() / real(radius) ** real(power) for log, power in zip(logs, powers, strict=False))
        for logs in (tail.lower, tail.upper)
    )


@pytest.mark.parametrize("powers", [None, np.array([0.5, 1.25, 3])])
def test_the_gain_stays_below_the_level_beyond_the_radius(powers, library):
    rng = np.random.default_rng(0)
    for _ in range(12):
        tail = Tail(rng.random(), rng.normal(size=3) * 30, rng.random(), rng.normal(size=3) * 30, powers)
        level = tail.limit * (1 + 10 ** rng.uniform(-12, 1))
        lower, upper = sums(tail, radius := tail.radius(level))
        assert 0 < real(tail.limit) * real(tail.floor) + upper < real(level) * (real(tail.floor) - lower)
        lower, upper = sums(tail, 5 * radius)
        gain = (real(tail.limit) * real(tail.floor) + upper) / (real(tail.floor) - lower)
        assert gain <= real(tail.gain_beyond(5 * radius))


def test_a_trial_radius_at_which_the_terms_balance_is_not_taken(library):
    share = math.exp(-0.355)
    for log_rho in np.linspace(-300, 300, 40):
        tail = Tail(1.0, np.array([log_rho, 2 * log_rho + math.log((1 - share) / share**2)]))
        assert next(sums(tail, tail.radius())) < 1


def test_bounds_beyond_the_range_of_doubles():
    assert Tail(1.0, np.array([-900.0]), upper=np.array([-900.0])).gain_beyond(1.0) > 0
    assert Tail(1.0, np.array([-900.0])).radius() > 0
    assert [Tail(1.0, np.array([log, 0])).radius() for log in (900, np.inf, np.nan)] == [math.inf] * 3
