"""Margins, stable intervals, loci and charts."""

import itertools
import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
from campaign.equations import Point, lifted, rational
from campaign.generators import pick
from campaign.judges import sweeps
from campaign.judges.balls import Function, NoVerdict
from campaign.kinds.scalars import judge_discs, judge_total
from flint import acb, acb_poly, fmpq, fmpq_poly

import qpspec as qp


def unstable_roots(h, line=0.0):
    return Function(h).count_right_of(rational(line))


def open_loop(d, most=4):
    """A strictly proper ratio whose gain is near 1 somewhere: resonant, integrating or unstable."""
    degree = d.integer(1, most)
    den = d.hurwitz(degree - 1) * (d.z + pick(d, [0, d.number(0.1, 3), d.number(0.1, 3), d.number(-0.4, -0.01)]))
    num = math.prod((d.z + d.number(-1, 4) for _ in range(d.integer(0, degree - 1))), start=lifted(1))
    at = 1j * d.scale * float(d.number(0.1, 1.5))
    return num * Fraction(f"{abs(den.values(at) / num.values(at)):.3g}"), den


def margins(d):
    num, den = open_loop(d)
    num *= d.number(0.1, 1.2) * d.delay(d.number(0.02, 1))
    if d.integer(0, 3) == 0:
        den *= d.z + 1 + d.number(-0.9, 0.9) * d.delay()
    if d.integer(0, 3) == 0:
        num *= 1 + d.number(-0.9, 0.9) * d.delay()
    text = f"({num.text})/({den.text})"
    result = qp.margins(text)

    def L(w):
        return num.values(1j * w) / den.values(1j * w)

    def judge():
        sweeps.judge_margins(result, L, sweeps.grid(d.scale), lambda factor: unstable_roots(den + num * factor))

    return f"margins({text!r})", result.certified, judge


def awkward_margins(d):
    """Poles on the axis, a resonance that barely reaches the unit circle, or a gain that does not roll off."""
    z, a, w0, limit = d.z, d.number(0.05, 0.5), d.number(1, 6), 0
    match d.integer(0, 4):
        case 0:
            num, den = d.number(0.1, 1) * (z + a), z * z * (z * d.number(0, 0.2) + 1)
        case 1:
            num, den = d.number(-1, 1) * (z + a), (z * z + w0 * w0) * (z + d.number(0.1, 2))
        case 2:
            num, den = a * (1 + d.tiny(-4)) * z, z * z + a * z + w0 * w0
        case 3:
            num, den = a * (z * z + w0 * w0) * (1 / w0**2), z * d.hurwitz(2)
        case _:
            limit = d.number(0.05, 0.9)
            num, den = limit * (z + d.number(0.1, 2)), z + d.number(-0.2, 2) * d.integer(0, 1)
    num *= d.delay(d.number(0.02, 1))
    text = f"({num.text})/({den.text})"
    result = qp.margins(text)

    def L(w):
        return num.values(1j * w) / den.values(1j * w)

    def judge():
        w = sweeps.grid(d.scale)
        w = np.union1d(w, float(w0) * d.scale * (1 + np.outer([-1, 1], np.geomspace(1e-6, 0.1, 200)).ravel()))
        sweeps.judge_margins(result, L, w, lambda factor: unstable_roots(den + num * factor), float(limit))

    return f"margins({text!r})", result.certified, judge


def family(d, through_infinity=True):
    """A function from a `Point` to an equation, and ranges for its parameters ``k`` and ``tau``."""
    (num, den), other, c = open_loop(d, 3), d.delay(), d.number(-0.4, 0.4)
    build = pick(
        d,
        [
            lambda p: den + p("k") * num * p.delay("tau"),
            lambda p: den + p("k") * num * (p.delay("tau") + c * other),
            lambda p: den + (p("k") * p("k") - c) * num * p.delay("tau") + c * p("k") * num * p.delay("tau") ** 2,
            lambda p: den * (1 + c * other) + p("k") * num * p.delay("tau"),
            lambda p: den * (d.z + 1 + p("k")) + num * p.delay("tau"),
            lambda p: den * (1 + p("k") * p.delay("tau") * Fraction(1, 4)) + num * other,
            *[lambda p: den * (p("k") * d.z + 1) + num * p.delay("tau")] * through_infinity,
        ],
    )
    first = float(d.number(0.05, 1) * d.integer(0, 1) / d.exact_scale)
    ranges = {"k": (float(d.number(-0.9, 0.3)), float(d.number(0.5, 2.5)))}
    return build, ranges | {"tau": (first, float(d.number(1.2, 4) / d.exact_scale))}


def one_parameter(d, through_infinity=True):
    build, ranges = family(d, through_infinity)
    free, fixed = pick(d, [("k", "tau"), ("tau", "k")])
    value = float(d.number(*ranges[fixed]))
    text = build(Point(k=1, tau=1)).text
    call = f"parse({text!r}, {fixed}={value}), {{{free!r}: {ranges[free]}}}"
    return qp.parse(text, **{fixed: value}), free, ranges[free], lambda v: build(Point({free: v, fixed: value})), call


def judge_intervals(d, result, ends, count, nearest=1e-7):
    """Each interval and each gap is probed inside, and next to its ends."""
    edges = sorted({*ends, *(edge for interval in result for edge in interval)})
    for low, high in itertools.pairwise(edges):
        if high - low < 1e-6 * (ends[1] - ends[0]):
            continue
        for share in [d.rng.uniform(0.3, 0.7), *([nearest, 1 - nearest] if nearest else [])]:
            value = float(low + share * (high - low))
            is_listed = any(a <= value <= b for a, b in result)
            assert (count(value) == 0) == is_listed, f"the intervals {list(result)} are wrong at {value}"


def intervals(d):
    model, name, ends, at, call = one_parameter(d)
    rate = float(d.number(0, 0.05)) * d.scale if d.integer(0, 3) == 0 else 0.0
    result = qp.stable_intervals(model, {name: ends}, decay_rate=rate)

    def judge():
        judge_intervals(d, result, ends, lambda value: unstable_roots(at(value), -rate))

    return f"stable_intervals({call}, decay_rate={rate})", result.certified, judge


def delay_crossings(P, Q):
    """For polynomials: each ``(first delay, period, direction)`` with which roots of ``P + Q exp(-tau s)`` cross."""
    (p, _), (q, _) = P.rows[fmpq(0)], Q.rows[fmpq(0)]
    mirror = fmpq_poly([0, -1])
    excess = fmpq_poly((p * p(mirror) - q * q(mirror)).coeffs()[::2])(mirror)  # |P|^2 - |Q|^2, in omega^2
    for root, multiplicity in excess.complex_roots():
        if root.imag == 0 and root.real > 0:
            if multiplicity > 1:
                raise NoVerdict
            z = acb(0, root.real.sqrt())
            phase = float((-acb_poly(q)(z) / acb_poly(p)(z)).arg()) % (2 * math.pi)
            direction = 1 if acb_poly(excess.derivative())(root).real > 0 else -1
            yield phase / float(z.imag), 2 * math.pi / float(z.imag), direction


def stable_delays(P, Q):
    """All the stable intervals, by Cooke and van den Driessche's count of crossings."""
    crossings, count = list(delay_crossings(P, Q)), unstable_roots(P + Q)
    upcoming, windows, start = [first for first, _, _ in crossings], [], 0.0
    # The rightward crossings are the more frequent, so a count this high never returns to 0.
    while upcoming and count <= 4 * len(crossings):
        i = int(np.argmin(upcoming))
        if count == 0:
            windows.append((start, upcoming[i]))
        count, start = count + 2 * crossings[i][2], upcoming[i]
        upcoming[i] += crossings[i][1]
    return windows if upcoming or count else [(0.0, math.inf)]


def delay_intervals(d):
    """Every window of a delay, in a range with or without an end."""
    num, den = open_loop(d, 3)
    num *= d.number(0.1, 1.5)
    end = pick(d, [math.inf, math.inf, float(d.number(2, 15) / d.exact_scale)])
    text = f"{den.text} + {num.text}*exp(-tau*s)"
    result = qp.stable_intervals(text, {"tau": (0, end)})

    def judge():
        expected = [(low, min(high, end)) for low, high in stable_delays(den, num) if low < end]
        assert len(result) == len(expected) and np.allclose(list(result), expected, 1e-9, 0), f"they are {expected}"

    return f"stable_intervals({text!r}, {{'tau': (0, {end})}})", result.certified, judge


def locus(d):
    model, name, ends, at, call = one_parameter(d, through_infinity=False)
    region = [float(d.number(*span)) * d.scale for span in ((-1.5, -0.3), (0.5, 2), (-1, -0.1), (2, 7))]
    result = qp.root_locus(model, {name: ends}, region, steps=d.integer(3, 10))

    def judge():
        i = d.integer(1, len(result.values) - 2)
        f, spectrum = Function(at(float(result.values[i]))), result.spectra[i]
        judge_discs(f, spectrum, 1 / d.scale)
        judge_total(f.count_in_box(*map(rational, region)), spectrum, *region)
        for crossing in result.crossings:
            sides = [Function(at(crossing.value + sign * 1e-7 * (ends[1] - ends[0]))) for sign in (-1, 1)]
            y, r = rational(crossing.frequency), rational(1e-2 * d.scale)
            before, after = (f.count_in_box(fmpq(0), r, y - r, y + r) for f in sides)
            assert after - before == crossing.direction * crossing.multiplicity, f"no crossing as {crossing}"
        if result.crossings_proved:
            judge_no_other_crossing()

    def judge_no_other_crossing():
        """The number of unstable roots may change between two crossings only through the axis above the region."""
        edges = [ends[0], *sorted(crossing.value for crossing in result.crossings), ends[1]]
        i, top = d.integer(0, len(edges) - 2), rational(region[3])
        probes = [edges[i] + share * (edges[i + 1] - edges[i]) for share in (1e-4, 0.5, 1 - 1e-4)]

        def count(value):
            return Function(at(value)).count_right_of(fmpq(0))

        for low, high in pairwise(probes):
            if (before := count(low)) != count(high):
                # A root may cross above the region and sink into it later, so the count is taken where it changes.
                for _ in range(16):
                    middle = (low + high) / 2
                    low, high = (middle, high) if count(middle) == before else (low, middle)
                inside = [Function(at(own)).count_in_box(fmpq(0), 100 * top, -top, top) for own in (low, high)]
                assert inside[0] == inside[1], f"a crossing is missing near {low}"

    return f"root_locus({call}, {region})", result.certified, judge


def chart(d):
    build, ranges = family(d)
    grid = {name: np.linspace(*ends, d.integer(3, 12)).tolist() for name, ends in ranges.items()}
    text, rate = build(Point(k=1, tau=1)).text, float(d.number(0, 0.05)) * d.scale * (d.integer(0, 3) == 0)
    result = qp.stability_chart(text, grid, decay_rate=rate)

    def judge():
        counts = np.pad(result.unstable_roots, 1, mode="edge")
        at_border = (counts[:-2, 1:-1] != counts[2:, 1:-1]) | (counts[1:-1, :-2] != counts[1:-1, 2:])
        order = np.argsort(d.rng.random(at_border.size) - at_border.ravel())
        for i, j in zip(*np.unravel_index([*order[:4], *order[-2:]], at_border.shape), strict=True):
            h = build(Point(k=grid["k"][i], tau=grid["tau"][j]))
            if result.verdicts[i, j] == "marginal":
                near = 1e-12 * d.scale
                assert unstable_roots(h, near - rate) == 0 < unstable_roots(h, -near - rate), f"not marginal at {i, j}"
            else:
                count = unstable_roots(h, -rate + 1e-20 * d.scale)
                verdict = "unstable" if count else "stable"
                assert (result.verdicts[i, j], result.unstable_roots[i, j]) == (verdict, count), f"{count} at {i, j}"

    return f"stability_chart({text!r}, {grid}, decay_rate={rate})", result.certified, judge
