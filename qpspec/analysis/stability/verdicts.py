"""Stability of a product of factors."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.display import complex_text
from qpspec._support.errors import LimitError, warn_uncertified
from qpspec.analysis.roots.spectra import checked_factors
from qpspec.analysis.stability.factor_abscissa import factor_abscissa, low_roots
from qpspec.analysis.stability.result import Stability, Verdict
from qpspec.functions.neutral.operator import difference_operators, is_advanced
from qpspec.functions.quasipolynomial.function import factor_evaluator
from qpspec.kernel.roots.discs import NO_DISCS, PLANE, RootDiscs
from qpspec.kernel.roots.winding import FULL_BUDGET, OverBudget
from qpspec.kernel.taylor import Discs, U
from qpspec.models import polynomials
from qpspec.models.exact import exact
from qpspec.models.factors import Factor, Product
from qpspec.search.roots.clusters import isolate, resolve
from qpspec.search.roots.half_planes import (
    ADVANCED,
    chain_abscissa,
    count_right_of,
    roots_near_line,
    tail_radius,
)
from qpspec.search.roots.rectangles import Solved, polynomial_roots
from qpspec.search.roots.rightmost import NEAR_CHAIN

_TOL = 1e-10
_GRAZING_BUDGET = 200_000
AT_ORIGIN = "a root lies exactly at the origin"


class _Finding(NamedTuple):
    """What is known of one factor. A text is set when its case holds, and gives the reason."""

    right: float = 0  # roots proved right of the line
    on_line: str = ""
    undecided: str = ""
    fragile: str = ""
    chain: str = ""
    at_origin: int = 0  # roots exactly there, when the line passes through it; not among the others


def scalar_stability(
    product: Product, decay_rate: float, strong: bool, witness: bool = True, origin_zeros: int = 0
) -> Stability:
    """The verdict on the roots of ``product``, ignoring up to ``origin_zeros`` of them at the origin."""
    factors, x = checked_factors(product), 0.0 - decay_rate
    line = f"the line Re s = {x:g}" if x else "the imaginary axis"
    with np.errstate(all="ignore"):
        findings = [_judge(factor, x, line, strong) for factor in factors]
    right = sum(finding.right * power for finding, power in zip(findings, factors.values(), strict=True))
    at_origin = product.at_origin[0] if origin_zeros or any(finding.at_origin for finding in findings) else 0
    if x < 0 and origin_zeros:
        right -= min(origin_zeros, at_origin)
    on_line, undecided, fragile, chain = (
        next((text for finding in findings if (text := getattr(finding, name))), "")
        for name in ("on_line", "undecided", "fragile", "chain")
    )
    if not x and at_origin > origin_zeros:
        on_line = AT_ORIGIN
    partial = bool(undecided or any(finding.on_line for finding in findings))
    verdict: Verdict = "unstable"
    root = None
    if right == math.inf:
        reason = chain
    elif right:
        unstable = [factor for factor, finding in zip(factors, findings, strict=True) if finding.right]
        root, is_rightmost = _witness(unstable, x) if witness else (None, False)
        reason = f"{'at least ' * partial}{right} root{'s lie' if right > 1 else ' lies'} right of {line}"
        if root is not None:
            reason += f"; {'the rightmost' if is_rightmost and not partial else 'one'} is {complex_text(root)}"
    elif fragile:
        reason = fragile if on_line or undecided else f"every root is left of {line}, but {fragile}"
    elif undecided:
        verdict, reason = "undecided", undecided
    elif on_line:
        verdict, reason = "marginal", on_line
    else:
        verdict, reason = "stable", f"every root lies left of {line}"
    # A fragile equation is unstable whatever its nominal roots; otherwise the count is part of the claim.
    certified = not undecided or right == math.inf or bool(fragile)
    if not certified:
        warn_uncertified(undecided)
    return Stability(
        verdict=verdict,
        unstable_roots=right,
        reason=reason,
        certified=certified,
        count_is_complete=right == math.inf or not partial,
        witness=root,
        decay_rate=decay_rate,
    )


def _judge(factor: Factor, x: float, line: str, strong: bool) -> _Finding:
    if is_advanced(factor):
        return _Finding(math.inf, chain=ADVANCED)
    try:
        finding = _judge_nominal(factor, x, line)
    except (OverBudget, LimitError):
        finding = _Finding(
            undecided="the time budget ran out" if out_of_time() else "the roots could not be counted within the budget"
        )
        if not factor.is_polynomial and not out_of_time():
            finding = finding._replace(right=_proved_further_right(factor, x)[0])
    operators = difference_operators(factor) if strong else []
    slacks = [operator.slack(x) for operator in operators]
    for operator, (_, upper) in zip(operators, slacks, strict=True):
        if upper < 0:
            where = f"Re s = {operator.strong_abscissa.value:.6g}"
            return finding._replace(
                fragile=f"an arbitrarily small change of the delays in {operator} moves a root chain to {where}"
            )
    if not finding.on_line and not all(lower > 0 for lower, _ in slacks):
        return finding._replace(on_line=f"small changes of the delays bring a neutral chain to {line}")
    return finding


def _judge_nominal(factor: Factor, x: float, line: str) -> _Finding:
    if factor.is_polynomial:
        return _sort_discs(factor, polynomial_roots(factor, _TOL), x, line)
    # The line is at the decimal that x stands for, so between these two doubles.
    low, high = (x, x) if exact(x) == Fraction(x) else (math.nextafter(x, -math.inf), math.nextafter(x, math.inf))
    if tail_radius(factor, low) is None:
        return _judge_chain(factor, x, line)
    count = _count_on_line(factor, low, high) if x or not factor.at_origin[0] else None
    return _sort_discs(factor, roots_near_line(factor, x, _TOL), x, line) if count is None else _Finding(count)


def _count_on_line(factor: Factor, low: float, high: float) -> int | None:
    """The number of roots right of both lines, if it is the same and the roots keep clear of them."""
    finest = 1e-10 * min(1 / float(factor.longest_delay), abs(low) or math.inf)
    # Next to a chain the line grazes every root, and it is cheaper to find them than to count them.
    grazes = any(operator.floor(low) < 1e-3 for operator in difference_operators(factor))
    budget = _GRAZING_BUDGET if grazes else FULL_BUDGET
    try:
        counted = count_right_of(factor, low, finest, budget)
        if counted and counted[1] and low != high:
            beyond = count_right_of(factor, high, finest, budget)
            return counted[1] if beyond and beyond[1] == counted[1] else None
    except OverBudget:
        if grazes:
            return None
        raise
    return counted[1] if counted else None


def _sort_discs(factor: Factor, solved: Solved, x: float, line: str) -> _Finding:
    """Count the discs right of the line, after shrinking those that meet it as far as doubles allow."""
    half_plane, discs = PLANE._replace(left=x), solved.discs
    at_origin = (discs.centers == 0) & (discs.radii == 0) & (x == 0)
    inside = discs.inside(half_plane) & ~at_origin
    right, on_line = int(discs.multiplicities @ inside), ""
    for i in np.flatnonzero(discs.touching(half_plane) & ~inside & ~at_origin):
        disc = _sharpened(factor, discs.select([i]))
        side = (
            1 if disc.inside(half_plane)[0] else _side_of_line(factor, disc, x) if disc.touching(half_plane)[0] else -1
        )
        if side > 0:
            right += int(disc.multiplicities[0])
        elif not side:
            root = complex(disc.centers[0].real, abs(disc.centers[0].imag) if factor.is_real else disc.centers[0].imag)
            on_line = f"the root at {complex_text(root)} cannot be told from {line}"
    return _Finding(right, on_line, solved.doubt, at_origin=int(discs.multiplicities @ at_origin))


def _side_of_line(factor: Factor, disc: RootDiscs, x: float) -> int:
    """+1 or -1 if the disc's one root is proved right or left of the line, else 0.

    As in `prove_simple`, the root is within ``r error / |a_1|`` of ``center - r a_0 / a_1``. Kept as a sum, that
    locates it to about 30 digits, beyond what the centre of a disc can hold.
    """
    radius = 4 * disc.reach
    (a0, a1), error, _ = factor_evaluator(factor).enclose(Discs(disc.centers, radius), 1, precise=True)
    step, spread = (a0 / a1)[0], (error / np.abs(a1))[0] + 16 * U
    if disc.multiplicities[0] > 1 or not abs(step) + spread < 0.9:
        return 0
    distance = (Fraction(disc.centers[0].real) - exact(x)) / Fraction(radius[0]) - Fraction(step.real)
    return 0 if abs(distance) <= 2 * spread else 1 if distance > 0 else -1


def _sharpened(factor: Factor, disc: RootDiscs) -> RootDiscs:
    """A smaller disc within ``disc`` that holds the same roots, or else ``disc``."""
    center, radius, multiplicity = complex(disc.centers[0]), disc.radii[0], int(disc.multiplicities[0])
    if radius <= 1e-15 * abs(center):
        return disc
    evaluator = factor_evaluator(factor)
    better = resolve(evaluator, center, NO_DISCS, PLANE, _TOL) or isolate(evaluator, center, multiplicity, _TOL)
    if better is None or better.multiplicities[0] != multiplicity:
        return disc
    if factor.is_real and center.imag < 0:
        better = better._replace(centers=better.centers.conj())
    return better if abs(better.centers[0] - center) + better.radii[0] < radius * 0.999 else disc


def _judge_chain(factor: Factor, x: float, line: str) -> _Finding:
    """A neutral chain is on the line, right of it, or too close for a tail bound."""
    chain = chain_abscissa(factor)
    if chain.lower > x + 4e-16 * abs(x):
        where = (
            f"Re s = {chain.value:.6g}"
            if chain.value - chain.lower < 1e-9 * abs(chain.value)
            else f"Re s >= {chain.lower:.6g}"
        )
        return _Finding(math.inf, chain=f"a neutral chain of infinitely many roots tends to {where}, right of {line}")
    if not x and _chain_arrives_from_right(factor):
        return _Finding(math.inf, chain=f"a neutral chain of infinitely many roots tends to {line} from the right")
    right, came_close = _proved_further_right(factor, max(x, chain.upper))
    if not came_close:
        return _Finding(right, undecided="the roots right of a neutral chain could not be counted within the budget")
    if max(chain.upper - x, x - chain.lower) < 1e-9 * (abs(x) + 1 / float(factor.longest_delay)):
        return _Finding(right, on_line=f"a neutral chain cannot be told from {line}")
    return _Finding(
        right, undecided=f"a neutral chain tends to a real part between {chain.lower:.6g} and {chain.upper:.6g}"
    )


def _chain_arrives_from_right(factor: Factor) -> bool:
    """For real ``p + q exp(-tau s)`` with leading coefficients of equal size: is ``|q| > |p|`` far up the axis?

    A root has ``exp(tau Re s) = |q/p|``, so far up the chain ``Re s`` has the sign of ``|q(jw)| - |p(jw)|``.
    """
    if len(factor.rows) != 2 or not factor.is_real:
        return False
    (_, p), (_, q) = factor.rows
    if len(p) != len(q) or abs(p[-1]) != abs(q[-1]):
        return False
    p_squared, q_squared = (polynomials.multiply(r, tuple(c * (-1) ** i for i, c in enumerate(r))) for r in (p, q))
    excess = polynomials.add(q_squared, tuple(-c for c in p_squared))  # even in s, and s**2 = -w**2
    return bool(excess) and excess[-1] * (-1) ** (len(excess) // 2) > 0


def _proved_further_right(factor: Factor, x: float) -> tuple[int, bool]:
    """How many roots are proved right of ``x`` without a tail bound there, and whether the search came close to it."""
    unit, proved, reached = 1 / float(factor.longest_delay), 0, math.inf
    for distance in (613.0, 37.1, 17.3, 7.13, 1.37, 0.137, 1.37e-2, 0.77e-4, 1.37e-6, 1.37e-8):
        try:
            counted = count_right_of(factor, x + distance * unit + 1e-15 * abs(x), 1e-6 * distance * unit, 100_000)
        except OverBudget:
            break
        if counted:
            proved, reached = counted[1], distance
    if reached > 1e-6:
        low = low_roots(factor, x, _TOL)
        proved = max(proved, int(low.multiplicities @ low.inside(PLANE._replace(left=math.nextafter(x, math.inf)))))
    return proved, reached < NEAR_CHAIN and not out_of_time()


def _witness(factors: list[Factor], x: float) -> tuple[complex | None, bool]:
    """A root right of ``x``, and whether it is the rightmost one of these factors."""
    try:
        with np.errstate(all="ignore"):
            found = [factor_abscissa(factor, _TOL) for factor in factors]
    except LimitError:
        return None, False
    root = max((f.root for f in found if f.root is not None and f.root.real >= x), key=lambda z: z.real, default=None)
    return root, root is not None and all(f.is_ranked for f in found)
