"""Stability and norms over boxes. A counterexample is judged outright; a proof can only be probed."""

import itertools
import math
from fractions import Fraction

import numpy as np
from campaign.equations import Point, delay, lifted, rational
from campaign.generators import pick
from campaign.judges import sweeps
from campaign.judges.balls import Function, binary, exceeding_frequency, gain_at
from campaign.kinds.studies import open_loop, unstable_roots
from flint import arb, fmpq

import qpspec as qp


def box_at_boundary(d):
    """s + k exp(-tau s) is stable for 0 < k tau < pi/2; the box's corner is just either side of that."""
    k, excess = float(d.number(0.5, 3)) * d.scale, float(d.tiny(-6))
    tau = math.pi / 2 / k * (1 + excess)
    box = {"k": (k * float(d.number(0.1, 0.9)), k), "tau": (tau * pick(d, [0, 0.5]), tau)}
    result = qp.robust_stability("s + k*exp(-tau*s)", box)

    def judge():
        assert result.verdict == ("unstable" if excess > 0 else "stable")
        if excess > 0:
            point = {name: rational(value) for name, value in result.counterexample.items()}
            assert all(rational(low) <= point[name] <= rational(high) for name, (low, high) in box.items())
            assert arb(point["k"] * point["tau"]) > arb.pi() / 2

    return f"robust_stability('s + k*exp(-tau*s)', {box})", result.certified, judge


def box(d):
    """A counterexample is judged outright; a proof of stability can only be probed, at corners and inner points."""
    plant, zeros = d.hurwitz(d.integer(1, 4)), d.polynomial(0)
    lag, lead = plant * d.z, plant * d.number(0, 0.3)
    ranges = {"k": (0, 1.5), "tau": (0, 2 / d.scale), "a": (0.01, 1), "c": (-0.5, 0.5)}
    spans = {}
    for name, (low, high) in ranges.items():
        first = float(d.number(low, high))
        spans[name] = (first, first + float(d.number(0.01, 0.3)) * (high - low) * (d.integer(0, 3) > 0))
    text = f"{plant.text} + a*{lag.text} + (k*{zeros.text} + c*{lead.text})*exp(-tau*s)"
    result = qp.robust_stability(text, spans)

    def count(k, tau, a, c):
        return Function(plant + a * lag + (k * zeros + c * lead) * delay(tau)).count_right_of(fmpq(0))

    def judge():
        if result.verdict == "unstable":
            assert all(low <= result.counterexample[name] <= high for name, (low, high) in spans.items())
            assert count(**result.counterexample) > 0, "the counterexample is stable"
        else:
            inner = [[float(d.rng.uniform(*span)) for span in spans.values()] for _ in range(8)]
            for point in [*set(itertools.product(*spans.values())), *inner]:
                assert count(*point) == 0, f"unstable at {point}"

    return f"robust_stability({text!r}, {spans})", result.certified, judge


def around(d, low, high, unit=1):
    middle, spread = d.number(low, high) / unit, d.number(0.02, 0.25, 2)
    return float(middle * (1 - spread)), float(middle * (1 + spread))


def lags(d):
    """This and the next three give the numerator and denominator of an open loop at a `Point`, and the box."""
    ranges, lag = {f"T{i}": around(d, 0.2, 2) for i in range(d.integer(3, 10))}, d.delay()
    return lambda p: (lag, math.prod(p(name) * d.z + 1 for name in ranges)), ranges


def chain(d):
    """Masses in a row, each tied to the last by a spring and a damper: multi-affine in all their constants."""
    count, lag = d.integer(2, 3), d.delay(d.number(0.1, 1))
    ranges = {f"{name}{i}": around(d, 0.6, 2) for i in range(count) for name in "ck"}

    def build(p):
        links = [p(f"c{i}") * d.z + p(f"k{i}") for i in range(count)]
        before, minor = lifted(1), d.z * d.z + links[-1]
        for i in reversed(range(count - 1)):
            before, minor = minor, (d.z * d.z + links[i] + links[i + 1]) * minor - links[i + 1] ** 2 * before
        return math.prod(links[1:]) * lag, minor

    return build, ranges


def platoon(d):
    """Vehicles that follow each other with a reaction time, closed into a ring."""
    count = d.integer(2, 3)
    ranges = {f"a{i}": around(d, 0.3, 1) for i in range(count)} | {"tau": around(d, 0.1, 0.5, d.exact_scale)}

    def build(p):
        reactions = [p(f"a{i}") * p.delay("tau") for i in range(count)]
        return math.prod(reactions), math.prod(d.z + reaction for reaction in reactions)

    return build, ranges


def actuator(d):
    """A lag of first or second order that may be absent."""
    plant, damping, is_second = d.hurwitz(1), d.number(0.6, 2), d.integer(0, 2)
    ranges = {"T": (0.0, float(d.number(0.01, 0.5))), "tau": around(d, 0.2, 2, d.exact_scale)}

    def build(p):
        fast = p("T") * d.z
        return p.delay("tau"), plant * (fast * fast + damping * fast + 1 if is_second else fast + 1)

    return build, ranges


def worst_corner(d, ranges, badness):
    point = {name: pick(d, ends) for name, ends in ranges.items()}
    worst = badness(point)
    for name, ends in ranges.items():
        other = point | {name: ends[point[name] == ends[0]]}
        if (value := badness(other)) > worst:
            point, worst = other, value
    return point, worst


def inner_point(d, ranges):
    return {name: float(d.rng.uniform(*ends)) for name, ends in ranges.items()}


def is_inside(point, ranges):
    return all(low <= point[name] <= high for name, (low, high) in ranges.items())


def _near_critical_gain(d, shape):
    """The loop's gain is within a few percent of the one at which a bad corner loses stability."""
    (build, ranges), w = shape(d), d.scale * np.geomspace(0.02, 30, 500)

    def gain_at_crossover(point):
        num, den = build(Point(point))
        L = num.values(1j * w) / den.values(1j * w)
        return np.interp(math.pi, np.maximum.accumulate(-np.unwrap(np.angle(L))), np.abs(L))

    corner, worst = worst_corner(d, ranges, gain_at_crossover)
    gain = Fraction(f"{(1 + pick(d, [-1, -1, 1]) * 10 ** d.rng.uniform(-2.5, -0.7)) / worst:.5g}")

    def closed(point):
        num, den = build(Point(point))
        return den + gain * num

    text = closed(corner).text
    result = qp.robust_stability(text, ranges)

    def judge():
        if result.verdict == "unstable":
            assert is_inside(result.counterexample, ranges), "the counterexample is outside the box"
            assert unstable_roots(closed(result.counterexample)) > 0, "the counterexample is stable"
        else:
            assert result.verdict == "stable", f"the verdict is {result.verdict}"
            for point in (corner, {name: pick(d, ends) for name, ends in ranges.items()}, inner_point(d, ranges)):
                assert unstable_roots(closed(point)) == 0, f"unstable at {point}"

    return f"robust_stability({text!r}, {ranges})", result.certified, judge


def box_of_lags(d):
    return _near_critical_gain(d, lags)


def box_of_chain(d):
    return _near_critical_gain(d, pick(d, [chain, platoon]))


def box_of_actuator(d):
    return _near_critical_gain(d, actuator)


def _worst_case(d, build, ranges):
    w = sweeps.grid(d.scale, 200)

    def sampled(point):
        num, den = build(Point(point))
        return np.abs(num.values(1j * w) / den.values(1j * w)).max()

    text = "/".join(f"({side.text})" for side in build(Point(dict.fromkeys(ranges, 1))))
    result = qp.worst_case_hinf_norm(text, ranges, rtol=1e-3)

    def judge():
        assert is_inside(result.point, ranges), "the worst point is outside the box"
        num, den = map(Function, build(Point(result.point)))
        if result.value == math.inf:
            assert den.count_right_of(-binary(d.scale) / 2**50) > 0, "the worst point is stable"
            return
        assert result.upper <= result.lower * (1 + 1.000001e-3), "the interval is too wide"
        if result.frequency < math.inf:
            reached = gain_at(num, den, result.frequency)
        else:
            reached = abs(num.rows[0][1][den.degree] / den.rows[0][1][den.degree])
        assert not reached < arb(binary(result.lower)), f"the gain at the worst point is only {reached}"
        for point in (worst_corner(d, ranges, sampled)[0], inner_point(d, ranges)):
            num, den = map(Function, build(Point(point)))
            assert den.count_right_of(fmpq(0)) == 0, f"unstable at {point}"
            above = exceeding_frequency(num, den, result.upper)
            assert above is None, f"the gain at {point} and {above} rad/s is above the interval"

    return f"worst_case_hinf_norm({text!r}, {ranges}, rtol=1e-3)", result.certified, judge


def worst_case_norm(d):
    (num, den), is_sensitivity = open_loop(d, 3), d.integer(0, 1)
    ranges = {"k": around(d, 0.2, 0.9), "tau": around(d, 0.05, 0.8, d.exact_scale)}

    def build(p):
        forward = p("k") * num * p.delay("tau")
        return den if is_sensitivity else forward, den + forward

    return _worst_case(d, build, ranges)


def noise_gain(d):
    """From the measurement to the control of a PID loop with a filtered derivative: highest at or near infinity."""
    kp, ki, kd = d.number(0.2, 1), d.number(0.05, 0.3), d.number(0.05, 0.5)
    ranges = {"k": around(d, 0.5, 1.2), "T": around(d, 1, 3), "tau": around(d, 0.1, 0.8, d.exact_scale)}
    ranges["Tf"] = around(d, 0.02, 0.2)

    def build(p):
        lag, plant = p("Tf") * d.z + 1, p("T") * d.z + 1
        pid = (kp * d.z + ki) * lag + kd * d.z * d.z
        return pid * plant, d.z * lag * plant + p("k") * pid * p.delay("tau")

    return _worst_case(d, build, ranges)
