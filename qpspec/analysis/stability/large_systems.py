"""Stability and spectral abscissa of a `DelaySystem`."""

import math
import warnings
from dataclasses import replace

import numpy as np

from qpspec._support.display import complex_text
from qpspec._support.errors import LimitError, UncertifiedWarning, warn_uncertified
from qpspec.analysis.bounded import Bounded
from qpspec.analysis.roots.large_systems import CROSS_CHECKED, TOO_LARGE
from qpspec.analysis.stability.factor_abscissa import scalar_abscissa
from qpspec.analysis.stability.result import Stability, Verdict
from qpspec.analysis.stability.verdicts import scalar_stability
from qpspec.functions.matrices.determinant import ExactSystem, exact_system
from qpspec.functions.neutral.operator import Bounds, largest
from qpspec.kernel.roots.discs import PLANE
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.search.matrices.half_planes import LargePencil
from qpspec.search.roots.rightmost import NEAR_CHAIN

_CANNOT_BE_TOLD = 1e-9


def system_stability(system: DelaySystem, decay_rate: float, strong: bool) -> Stability:
    """Every root of the determinant counts, whether or not the inputs and outputs reach it."""
    exact = exact_system(system)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UncertifiedWarning)
        result = _proved(exact, decay_rate, strong) if exact else _estimated(system, decay_rate, strong)
    if not result.certified:
        warn_uncertified(result.reason)
    return result


def _line(x: float) -> str:
    return f"the line Re s = {x:g}" if x else "the imaginary axis"


def _fragile(limit: float) -> str:
    return f"an arbitrarily small change of the delays moves infinitely many roots up to Re s = {limit:.6g}"


def _proved(exact: ExactSystem, decay_rate: float, strong: bool) -> Stability:
    nominal, x = scalar_stability(exact.determinant, decay_rate, strong=False), 0.0 - decay_rate
    if not strong or nominal.verdict == "unstable":
        return nominal
    doubtful = [block for block in exact.blocks if block.may_be_fragile(math.nextafter(x, -math.inf))]
    chain = largest([block.strong_abscissa for block in doubtful])
    rounding = 4e-16 * abs(x)
    if chain.lower > x + rounding:
        but = f"every root is left of {_line(x)}, but " if nominal.verdict == "stable" else ""
        return replace(nominal, verdict="unstable", reason=but + _fragile(chain.value), certified=True)
    if chain.upper < x - rounding:
        return nominal
    if max(chain.upper - x, x - chain.lower) < _CANNOT_BE_TOLD * (abs(x) + 1 / min(b.delays[-1] for b in doubtful)):
        reason = f"small changes of the delays bring a neutral chain to {_line(x)}"
        return replace(nominal, verdict="marginal", reason=reason) if nominal.verdict == "stable" else nominal
    reason = (
        f"the difference operator's strong abscissa is about {chain.value:.6g}, but was proved only to lie "
        f"between {chain.lower:.6g} and {chain.upper:.6g}"
    )
    return replace(nominal, verdict="unstable" if chain.value > x else nominal.verdict, reason=reason, certified=False)


def _estimated(system: DelaySystem, decay_rate: float, strong: bool) -> Stability:
    large, x = LargePencil(system._pencil), 0.0 - decay_rate
    chain, one_delay, line = large.difference.abscissa, len(large.difference.delays) == 1, _line(x)

    def result(verdict: Verdict, reason: str, right: float = 0, witness: complex | None = None) -> Stability:
        return Stability(
            verdict=verdict,
            unstable_roots=right,
            reason=reason,
            certified=False,
            witness=witness,
            decay_rate=decay_rate,
        )

    if abs(chain - x) < _CANNOT_BE_TOLD * large.unit:
        return result("marginal", f"a neutral chain cannot be told from {line} ({TOO_LARGE})")
    if chain > x and one_delay:
        reason = f"a neutral chain of infinitely many roots tends to Re s = {chain:.6g}, right of {line}"
        return result("unstable", f"{reason} ({TOO_LARGE})", math.inf)
    if chain > x:
        return result("unstable" if strong else "undecided", f"{_fragile(chain)} ({TOO_LARGE})")
    try:
        discs, _, doubt = large.half_plane(x)
    except LimitError as error:
        return result("undecided", str(error))
    half_plane, basis = PLANE._replace(left=x), f"{TOO_LARGE}, and {doubt}" if doubt else CROSS_CHECKED
    right, on_line = discs.inside(half_plane), discs.touching(half_plane) & ~discs.inside(half_plane)
    if right.any():
        count = int(discs.multiplicities @ right)
        root = complex(discs.centers[np.lexsort((discs.centers.imag, discs.centers.real))[-1]])
        reason = f"{'at least ' * bool(doubt or on_line.any())}{count} root{'s lie' if count > 1 else ' lies'}"
        return result(
            "unstable", f"{reason} right of {line}; the rightmost is {complex_text(root)} ({basis})", count, root
        )
    if doubt:
        return result("undecided", basis)
    if on_line.any():
        root_text = complex_text(discs.centers[on_line][0])
        return result("marginal", f"the root at {root_text} cannot be told from {line} ({basis})")
    return result("stable", f"every root lies left of {line} ({basis})")


def system_abscissa(system: DelaySystem, strong: bool, tol: float) -> Bounded:
    name = "strong spectral abscissa" if strong else "spectral abscissa"
    exact = exact_system(system)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UncertifiedWarning)
        result = _proved_abscissa(exact, strong, tol) if exact else _estimated_abscissa(system, strong)
    if not result.certified:
        warn_uncertified(result.reason)
    return replace(result, name=name)


def _bounded(bounds: Bounds, doubt: str) -> Bounded:
    lower, value, upper = map(float, bounds)
    return Bounded(value=value, lower=lower, upper=upper, certified=not doubt, reason=doubt)


def _proved_abscissa(exact: ExactSystem, strong: bool, tol: float) -> Bounded:
    """As for a scalar model, bounds that a chain keeps apart are certified only if they are close."""
    nominal = scalar_abscissa(exact.determinant, False, tol)
    if not (strong and exact.blocks):
        return nominal
    chain = largest([block.strong_abscissa for block in exact.blocks])
    bounds = largest([Bounds(nominal.lower, nominal.value, nominal.upper), chain])
    close = bounds.lower + 2 * NEAR_CHAIN / max(block.delays[-1] for block in exact.blocks)
    if not chain.upper <= close:
        return _bounded(bounds, "the bounds hold, but those of the difference operator could not be brought together")
    return _bounded(bounds, "" if nominal.certified or nominal.upper <= close else nominal.reason)


def _estimated_abscissa(system: DelaySystem, strong: bool) -> Bounded:
    large = LargePencil(system._pencil)
    discs, complete, doubt = large.rightmost(1)
    chain, x = large.difference.abscissa, discs.centers.real
    attained = strong or len(large.difference.delays) == 1
    roots = Bounds(*(float(v.max(initial=-np.inf)) for v in (x - discs.reach, x, x + discs.reach)))
    bounds = largest([roots, Bounds(chain if attained else -math.inf, chain, max(chain, complete.left))])
    if doubt:
        return _bounded(bounds._replace(upper=math.inf), f"{TOO_LARGE}, and {doubt}")
    return _bounded(bounds, CROSS_CHECKED)
