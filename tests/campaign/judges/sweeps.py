"""Judges that sample the frequency axis in doubles. They can refute a bound or find a missed crossover, no more."""

import math

import numpy as np

# What doubles may lose in evaluating the campaign's well-scaled models.
SLACK = 1e-9


def grid(scale, points=2000):
    return scale * np.union1d(np.geomspace(1e-3, 1e3, points // 2), np.linspace(0.01, 30, points))


def peak(gain, w):
    """The largest gain found by zooming in on the highest local maxima of the samples."""
    values = gain(w)
    padded = np.pad(values, 1)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(values[tops])[-4:]]
    low, high, rows = w[np.maximum(tops - 1, 0)], w[np.minimum(tops + 1, len(w) - 1)], np.arange(len(tops))
    for _ in range(8):
        fine = np.linspace(low, high, 11, axis=1)
        zoomed = gain(fine.ravel()).reshape(fine.shape)
        best = zoomed.argmax(axis=1)
        low, high = fine[rows, np.maximum(best - 1, 0)], fine[rows, np.minimum(best + 1, 10)]
    return max(values.max(), zoomed.max())


def judge_peak(result, gain, w, limit=0.0, at_zero=None):
    """``limit`` is the gain at infinite frequency, and ``at_zero`` the one at 0 where ``gain`` cannot give it."""
    assert result.upper - result.lower <= 1e-9 * result.upper, "the interval is too wide"
    at_zero = gain(np.zeros(1))[0] if at_zero is None else at_zero
    found = max(peak(gain, w), limit, at_zero)
    assert found <= result.upper * (1 + SLACK), f"the gain reaches {found}"
    ends = {0: at_zero, math.inf: limit}
    reached = ends[result.frequency] if result.frequency in ends else gain(np.array([result.frequency]))[0]
    assert max(reached, at_zero) >= result.lower * (1 - SLACK), f"the gain at the peak is only {reached}"


def sign_changes(f, w):
    signs = np.sign(f(w))
    at = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    low, high = w[at], w[at + 1]
    for _ in range(9 if len(at) else 0):
        fine = np.linspace(low, high, 17, axis=1)
        first = (np.sign(f(fine.ravel()).reshape(fine.shape)) != signs[at, None])[:, 1:].argmax(axis=1)
        low, high = fine[np.arange(len(at)), first], fine[np.arange(len(at)), first + 1]
    return (low + high) / 2


def phase_crossovers(L, w):
    """Where ``L`` is real and negative. A zero or a pole on the axis changes the sign too, but not the phase."""
    found = sign_changes(lambda w: L(w).imag, w)
    return found[(L(found * (1 - 1e-8)).real < 0) & (L(found * (1 + 1e-8)).real < 0)]


def judge_margins(result, L, w, unstable_roots, limit=0.0):
    """``L(w)`` is the loop on the axis, and ``unstable_roots(factor)`` counts for the loop closed with that factor.

    ``limit`` is the gain at infinite frequency, whose inverse puts a chain of roots on the axis.
    """
    count = unstable_roots(1.0)
    assert result.stable == (count == 0), f"the closed loop has {count} unstable roots"
    if count:
        return
    unit, negative = sign_changes(lambda w: np.abs(L(w)) - 1, w), phase_crossovers(L, w)
    for found, listed in ((unit, result.gain_crossovers), (negative, result.phase_crossovers)):
        for frequency in found[found < result.searched_to]:
            assert np.isclose(listed, frequency, rtol=1e-6, atol=0).any(), f"the crossover {frequency} is missing"
    at_unit = L(np.asarray(result.gain_crossovers, dtype=float)[np.asarray(result.gain_crossovers) > 0])
    assert np.allclose(np.abs(at_unit), 1, rtol=1e-6), "a listed gain crossover is none"

    unit = np.array([*unit, *(v for v in result.gain_crossovers if v > 0)])
    lags = np.angle(-L(unit))
    for name, bounds, value in (
        ("phase", result.phase_bounds, np.degrees(np.abs(lags)).min(initial=math.inf)),
        ("delay", result.delay_bounds, (lags % (2 * math.pi) / unit).min(initial=math.inf)),
    ):
        assert bounds.lower * (1 - 1e-6) <= value <= bounds.upper * (1 + 1e-6), f"the {name} margin is {value}"

    factors = 1 / np.abs(L(negative))
    inside = (factors > result.gain_down_bounds.upper * (1 + 1e-6)) & (factors < result.gain_bounds.lower * (1 - 1e-6))
    assert not inside.any(), f"the factors {factors[inside]} put a root on the axis"
    assert result.gain_bounds.lower * limit <= 1 + SLACK or not limit, "a chain crosses within the gain margin"
    for margin, outwards in ((result.gain, 1e-5), (result.gain_down, -1e-5)):
        if 1e-6 < margin < 1e4 and margin * limit < 0.99:
            assert unstable_roots(margin * (1 - outwards)) == 0, f"unstable within the margin {margin}"
            assert unstable_roots(margin * (1 + outwards)) > 0, f"stable beyond the margin {margin}"
