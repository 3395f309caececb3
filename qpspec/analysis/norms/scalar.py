"""The H-infinity norm and the peak gain of a scalar model."""

import math
from dataclasses import replace

import numpy as np

from qpspec._support.errors import InputError, warn_uncertified
from qpspec.analysis.norms.result import Norm
from qpspec.analysis.stability.verdicts import scalar_stability
from qpspec.functions.quasipolynomial.symmetry import has_mirrored_roots, has_pole_near
from qpspec.kernel.gain.supremum import supremum
from qpspec.models.algebra import ScalarModel
from qpspec.models.construction import minreal
from qpspec.models.factors import Product

_IMPROPER = "the system is improper, so its gain grows without bound"


def scalar_norm(G: ScalarModel, rtol: float, strong: bool, band: tuple[float, float] | None) -> Norm:
    """The norm of ``G``, or with ``band`` its peak gain there, for which stability does not matter."""
    if not G.is_real:
        raise InputError("norms need real coefficients, but the model has complex ones")
    name = "peak gain" if band else "strong H-infinity norm" if strong else "H-infinity norm"
    with np.errstate(all="ignore"):
        norm = (None if band else _outside_h_infinity(G._num, G._den, strong)) or _peak(G, rtol, strong, band)
    return replace(norm, name=name, band=band, model=G)


def removable_order(num: Product, den: Product) -> int:
    """How many of the denominator's roots at the origin are no modes, as in ``(1 - exp(-s)) / s``.

    A factor ``s`` that divides both is a hidden integrator, and stays a mode.
    """
    if not num.gain:
        return 0
    return min(num.at_origin[0], den.at_origin[0]) - min(_power_of_s(num), _power_of_s(den))


def _power_of_s(product: Product) -> int:
    """The power of s that divides every row. A sum that is kept as written may hold it unfactored."""
    return sum(
        power * min(next(i for i, c in enumerate(coefs) if c) for _, coefs in factor.rows)
        for factor, power in product.factors.items()
    )


def _infinite(reason: str, frequency: float = math.nan, certified: bool = True) -> Norm:
    lower = math.inf if certified else 0.0
    return Norm(value=math.inf, lower=lower, upper=math.inf, certified=certified, reason=reason, frequency=frequency)


def _outside_h_infinity(num: Product, den: Product, strong: bool) -> Norm | None:
    if den.delay:
        return _infinite(f"the system is not causal: it predicts {float(den.delay):g} s ahead")
    if num.degree > den.degree:
        return _infinite(_IMPROPER, math.inf)
    removable = removable_order(num, den)
    if den.at_origin[0] > removable:
        if num.gain and num.at_origin[0] < den.at_origin[0]:
            return _infinite("the system is not stable: a pole lies exactly at the origin", 0.0)
        return _infinite("the system is not stable: a zero hides a pole at the origin (minreal cancels them)")
    stability = scalar_stability(den, 0.0, strong, witness=False, origin_zeros=removable)
    if stability:
        return None
    if stability.verdict == "unstable":
        return _infinite(f"the system is unstable: {stability.reason}")
    if has_mirrored_roots(den):
        return _infinite("the system is not stable: it has poles on the imaginary axis, or mirrored in it")
    reason = f"stability is not proved: {stability.reason}"
    if stability.verdict == "marginal":  # an undecided verdict has warned already
        warn_uncertified(reason)
    return _infinite(reason, certified=False)


def _peak(G: ScalarModel, rtol: float, strong: bool, band: tuple[float, float] | None) -> Norm:
    low, high = band or (0.0, math.inf)
    if not G._num.gain:
        return Norm(value=0.0, lower=0.0, upper=0.0, certified=True, frequency=low)
    reduced = minreal(G)
    num, den = reduced._num, reduced._den
    if low == 0 and den.at_origin[0] > num.at_origin[0]:
        return _infinite("a pole lies exactly at the origin", 0.0)
    if high == math.inf and num.degree > den.degree:
        return _infinite(_IMPROPER, math.inf)
    lower, value, upper, frequency, doubt = supremum(num, den, rtol, (low, high), strong)
    if doubt and band and 0 < frequency < math.inf and has_pole_near(num, den, frequency, band):
        return _infinite("a pole lies exactly on the imaginary axis", frequency)
    if doubt:
        warn_uncertified(doubt)
    return Norm(value=value, lower=lower, upper=upper, certified=not doubt, reason=doubt, frequency=frequency)
