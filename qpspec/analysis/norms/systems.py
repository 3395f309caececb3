"""The H-infinity norm and the peak gain of a `DelaySystem`."""

import math
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import InputError, LimitError, UncertifiedWarning, warn_uncertified
from qpspec.analysis.bounded import are_close
from qpspec.analysis.norms.result import Norm
from qpspec.analysis.norms.scalar import scalar_norm
from qpspec.analysis.roots.large_systems import TOO_LARGE
from qpspec.analysis.stability.large_systems import system_stability
from qpspec.functions.matrices.gain import MatrixGain
from qpspec.functions.matrices.high_frequency import MatrixTail, strong_limit
from qpspec.functions.quasipolynomial.symmetry import has_mirrored_roots
from qpspec.kernel.gain.axis import geometric_pieces
from qpspec.models.algebra import TransferFunction, transfer_function
from qpspec.models.factors import Product
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.search.peaks import highest_peak, system_gains, telling_frequencies

Band = tuple[float, float]

_WHOLE_AXIS = (0.0, math.inf)
_PROVED_UP_TO = 40  # states
_FALLBACK_WIDTHS = (1e-6, 1e-3, 0.1)
_TOO_LARGE = f"{TOO_LARGE}; the peak was found by sampling that crowds near every pole"


def system_norm(system: DelaySystem, rtol: float, strong: bool, band: Band | None) -> Norm:
    """The supremum of the largest singular value. Without ``band``, every mode must be stable, hidden or not."""
    system._require_inputs("a norm")
    if not system.is_real:
        raise InputError("norms need real coefficients, but the model has complex ones")
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UncertifiedWarning)
        norm = _peak(system, rtol, False, band) if band else _norm(system, rtol, strong)
    if not norm.certified:
        warn_uncertified(norm.reason)
    name = "peak gain" if band else "strong H-infinity norm" if strong else "H-infinity norm"
    return replace(norm, name=name, band=band, model=system)


def _result(lower: float, value: float, upper: float, frequency: float, doubt: str) -> Norm:
    lower, value, upper = float(lower), float(value), float(upper)
    return Norm(lower=lower, value=value, upper=upper, frequency=frequency, certified=not doubt, reason=doubt)


def _norm(system: DelaySystem, rtol: float, strong: bool) -> Norm:
    stability = system_stability(system, 0.0, strong)
    certified, reason = False, f"stability is not proved: {stability.reason}"
    if stability.verdict == "stable":
        norm = _peak(system, rtol, strong, _WHOLE_AXIS, prove=stability.certified)
        reason = _TOO_LARGE if TOO_LARGE in reason else reason
        return norm if stability.certified else replace(norm, upper=math.inf, certified=False, reason=reason)
    if stability.verdict == "unstable":
        certified, reason = stability.certified, f"the system is unstable: {stability.reason}"
    elif (product := system._pencil.quick_determinant()) and _has_axis_roots(product):
        certified, reason = True, "the system is not stable: it has roots on the imaginary axis, or mirrored in it"
    return Norm(
        lower=math.inf if certified else 0.0, value=math.inf, upper=math.inf, certified=certified, reason=reason
    )


def _has_axis_roots(product: Product) -> bool:
    """True proves a root on the axis or right of it."""
    return bool(product.at_origin[0] or has_mirrored_roots(product))


def _exact_channel(system: DelaySystem, output: int, input: int) -> TransferFunction | None:
    den = system._pencil.quick_determinant()
    num = den and system._channel(output, input).quick_determinant(border=1)
    return transfer_function(num, den) if num and den else None


def _peak(system: DelaySystem, rtol: float, strong: bool, band: Band, prove: bool = True) -> Norm:
    if system.inputs == system.outputs == 1 and (G := _exact_channel(system, 0, 0)) is not None:
        nominal = scalar_norm(G, rtol, False, band)
        return _with_strong_limit(system, nominal, rtol) if strong else nominal
    return _matrix_peak(system, rtol, strong, band, prove and system.states <= _PROVED_UP_TO)


def _with_strong_limit(system: DelaySystem, nominal: Norm, rtol: float) -> Norm:
    """The strong norm is the larger of the nominal one and the limit with free phases."""
    try:
        lower, value, upper = strong_limit(system, rtol, nominal.lower * (1 + rtol / 2))
    except LimitError:
        lower, value, upper = 0.0, 0.0, math.inf
    if upper == math.inf:
        value = max(value, MatrixTail(system, np.ones(1)).limit(strong=True))
    frequency = math.inf if value > nominal.value else nominal.frequency
    lower, value, upper = max(lower, nominal.lower), max(value, nominal.value), max(upper, nominal.upper)
    doubt = nominal.reason or "the gain at high frequency could not be bounded for all phases within the budget"
    return _result(lower, value, upper, frequency, "" if are_close(lower, upper, rtol) else doubt)


def _matrix_peak(system: DelaySystem, rtol: float, strong: bool, band: Band, prove: bool) -> Norm:
    gain = MatrixGain(system)
    tail = MatrixTail(system, gain.scale)
    value, frequency = _sampled(system, tail, band)
    gain.look_at(frequency)
    rounding = 3 * (1 - gain.lower / value) if value else 0.0
    if band[1] == math.inf and (limit := tail.limit(strong)) > value * (1 + 1e-12):
        value, frequency = limit, math.inf
    if not prove:
        return _result(gain.lower, max(value, gain.lower), math.inf, frequency, _TOO_LARGE)
    upper, doubt = math.inf, "the largest singular value could not be bounded as closely as was asked"
    # Wider intervals are still worth having where the response is flat or nearly singular, or peaks at infinity.
    for width in (0.99 * rtol, *(wider for wider in _FALLBACK_WIDTHS if wider > rtol)):
        level = gain.lower * (1 + width)
        end = min(math.nextafter(band[1], math.inf), max(tail.radius(level), 2 * band[0], 1e-100))
        if width > rounding and level > value and end < 1e100:
            pieces = geometric_pieces(math.nextafter(band[0], 0), end, system._rosenbrock.times[-1])
            if gain.stays_near_lower(pieces, width, band):
                upper = gain.lower * (1 + width)
                break
    if gain.lower > value:
        value, frequency = gain.lower, gain.frequency
    if are_close(gain.lower, upper, rtol):
        return _result(gain.lower, value, upper, frequency, "")
    doubt = "the time budget ran out" if out_of_time() else doubt
    exact = _degenerate(system, band)
    # Delays that cancel one another nominally no longer do so once they are perturbed.
    if exact and not (strong and tail.has_several_phases):
        return exact
    return _result(gain.lower, value, upper, frequency, doubt)


def _degenerate(system: DelaySystem, band: Band) -> Norm | None:
    """The proved result if no input reaches any output, or if a channel has a pole in the band."""
    is_zero = True
    for output, input in np.ndindex(system.outputs, system.inputs):
        if out_of_time() or (G := _exact_channel(system, output, input)) is None:
            return None
        is_zero &= not G._num.gain
        if _has_axis_roots(G._den):
            if (own := scalar_norm(G, 0.1, False, band)).lower == math.inf:
                return own
        elif not is_zero:
            return None
    return _result(0.0, 0.0, 0.0, band[0], "") if is_zero else None


def _sampled(system: DelaySystem, tail: MatrixTail, band: Band) -> tuple[float, float]:
    """``(gain, frequency)`` of the highest peak that sampling finds."""
    low, high = band
    delay = system._rosenbrock.times[-1]
    periods = 3 * tail.period if tail.period < math.inf else 1e4 / delay
    reach = min(high, low + max(30 * tail.scale, 30 / delay if delay else 0, periods, 30 * low) or 1)
    grid = telling_frequencies(system, low, reach)
    if reach < high < math.inf:
        grid = np.append(grid, np.geomspace(reach, high, 50)[1:])
    return highest_peak(partial(system_gains, system), grid, 200 if system.states < 30 else 8)
