"""Roots, verdicts and norms of quasi-polynomials and their ratios."""

import math
from fractions import Fraction

import numpy as np
from campaign import generators
from campaign.equations import lifted, rational
from campaign.generators import pick
from campaign.judges.balls import Function, binary, exceeding_frequency, gain_at
from flint import arb, fmpq

import qpspec as qp


def judge_discs(f, spectrum, longest_delay):
    z, radii = spectrum.roots, spectrum.radii
    for center, radius, multiplicity in zip(z.tolist(), radii.tolist(), spectrum.multiplicities.tolist(), strict=True):
        assert radius <= 1e-10 * max(abs(center), 1 / longest_delay), f"disc at {center} is too wide"
        assert f.count_in_disc(center, radius, multiplicity) == multiplicity, f"wrong disc at {center}"
    gaps = np.abs(z[:, None] - z) - radii[:, None] - radii
    assert (gaps[~np.eye(len(z), dtype=bool)] > 0).all(), "discs overlap"


def judge_total(count, spectrum, left, right=math.inf, bottom=-math.inf, top=math.inf):
    """Only discs that cross an edge may hold roots from outside."""
    x, y, r = spectrum.roots.real, spectrum.roots.imag, spectrum.radii + 4e-16 * np.abs(spectrum.roots)
    inside = (x - r >= left) & (x + r <= right) & (y - r >= bottom) & (y + r <= top)
    assert spectrum.multiplicities[inside].sum() <= count <= spectrum.multiplicities.sum(), f"the true count is {count}"


def roots_in_region(d):
    h = pick(d, generators.ALL)(d)
    region = [float(d.number(*ends)) * d.scale for ends in ((-6, -0.5), (0, 4), (-20, 3), (4, 40))]
    if d.integer(0, 2) == 0:
        region[pick(d, [1, 2])] = 0.0
    spectrum = qp.roots(h.text, region)
    if len(spectrum) and d.integer(0, 1):
        root, side = pick(d, spectrum.roots), d.integer(0, 3)
        region[side] = float(root.real if side < 2 else root.imag) * (1 + float(d.tiny(-18, -9)))
        region = [*sorted(region[:2]), *sorted(region[2:])]
        spectrum = qp.roots(h.text, region)

    def judge():
        f, hair = Function(h), binary(d.scale) / 2**75
        judge_discs(f, spectrum, h.longest_delay)
        edges = [rational(edge) + hair * sign for edge, sign in zip(region, (-1, 1, -1, 1), strict=True)]
        judge_total(f.count_in_box(*edges), spectrum, *region)

    return f"roots({h.text!r}, {region})", spectrum.certified, judge


def roots_in_half_plane(d):
    h = pick(d, [g for g in generators.BOUNDED if g is not generators.neutral])(d)
    line = float(d.number(-1.5, 0.1) / max(1, Fraction(h.longest_delay * d.scale))) * d.scale
    query = {"count": d.integer(1, 15)} if d.integer(0, 1) else {"right_of": line}
    spectrum = qp.roots(h.text, **query)

    def judge():
        f = Function(h)
        judge_discs(f, spectrum, h.longest_delay)
        assert spectrum.multiplicities.sum() >= query.get("count", 0)
        judge_total(
            f.count_right_of(rational(spectrum.right_of) - binary(d.scale) / 2**75), spectrum, spectrum.right_of
        )

    return f"roots({h.text!r}, **{query})", spectrum.certified, judge


def stability(d):
    h = pick(d, generators.BOUNDED)(d)
    rate = float(d.number(-0.05, 0.05)) * d.scale if d.integer(0, 3) == 0 else 0.0
    result, abscissa = qp.stability(h.text, rate), qp.spectral_abscissa(h.text)

    def judge():
        f, hair = Function(h), binary(d.scale) / 2**75
        if result.verdict == "marginal":
            assert abs(abscissa.value + rate) < 1e-11 * d.scale, "marginal, though far from the line"
        else:
            count = f.count_right_of(rational(-rate) + (hair if result.verdict == "unstable" else -hair))
            assert (count == 0) == (result.verdict == "stable"), f"{count} roots lie to the right"
            assert count == result.unstable_roots or ("at least" in result.reason and count > result.unstable_roots)
        if abscissa.upper - abscissa.lower < 1e-9 * d.scale:  # wider only at the limit of a chain, too far up to judge
            assert f.count_right_of(binary(abscissa.upper) + hair) == 0, "a root lies right of the abscissa"
            assert f.count_right_of(binary(abscissa.lower) - hair) > 0, "no root reaches the abscissa"

    return f"stability({h.text!r}, {rate})", result.certified and abscissa.certified, judge


def nearly_neutral_stability(d):
    """For z + a + (c z + b) exp(-tau z) with |c| < 1 and a + b > 0, pairs cross at one frequency, rightwards."""
    a, c, tau = d.number(0.1, 3), (1 - abs(d.tiny(-9))) * pick(d, [1, -1]), d.number(0.1, 3)
    b = d.number(-0.95, 1.5) * a
    h = d.z + a + (c * d.z + b) * d.delay(tau)
    result = qp.stability(h.text)

    def judge():
        count = 0
        if b > a:
            A, B, C, T = (arb(rational(v)) for v in (a, b, c, tau))
            w = ((B * B - A * A) / (1 - C * C)).sqrt()
            phase = arb.atan2(-(C * w * A - B * w), -(A * B + C * w * w))
            turns = (w * T - phase) / (2 * arb.pi())
            count = 2 * (int(turns.floor().unique_fmpz()) + (1 if phase > 0 else 0))
        assert (result.verdict, result.unstable_roots) == ("unstable" if count else "stable", count), f"{count} roots"

    return f"stability({h.text!r})", result.certified, judge


def norm(d):
    degree = d.integer(1, 6) if d.integer(0, 9) else d.integer(10, 20)
    plant = d.hurwitz(degree)
    den = pick(
        d,
        [
            lambda: plant + d.number(-0.05, 0.05) * d.polynomial(degree - 1) * d.delay(),
            lambda: plant * (1 + d.number(-0.9, 0.9) * d.delay()) + d.number(-0.02, 0.02),
            lambda: plant * (d.z + Fraction(f"{math.pi / 2 * (1 - abs(d.tiny(-8))):.15g}") * d.delay(Fraction(1))),
            lambda: plant * (d.z * d.z + abs(d.tiny(-8)) * d.z + d.number(1, 900)),
            lambda: plant,
        ],
    )()
    num = sum((d.polynomial(d.integer(0, degree - 1)) * d.delay() for _ in range(d.integer(1, 2))), lifted(0))
    num = num + d.polynomial(degree - 1) if d.integer(0, 1) else num
    text = f"({num.text})/({den.text})"
    result = qp.hinf_norm(text)

    def judge():
        top, bottom = Function(num), Function(den)
        unstable = bottom.count_right_of(fmpq(0))
        assert (result.value == math.inf) == (unstable > 0), f"the denominator has {unstable} unstable roots"
        if not unstable:
            assert result.upper - result.lower <= 1e-9 * result.upper, "the interval is too wide"
            assert not gain_at(top, bottom, result.frequency) < arb(binary(result.lower)), (
                "the peak is below the interval"
            )
            above = exceeding_frequency(top, bottom, result.upper)
            assert above is None, f"the gain at {above} is above the interval"

    return f"hinf_norm({text!r})", result.certified, judge
