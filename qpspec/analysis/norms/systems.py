"""The H-infinity norm and the peak gain of a `DelaySystem`."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import LimitError
from qpspec.analysis.norms.result import Norm
from qpspec.analysis.norms.scalar import infinite_norm, ratio_norm
from qpspec.analysis.stability.verdicts import modes_stability
from qpspec.functions.kinds import modes_of, pencil_of
from qpspec.functions.matrices.determinant import exact_channel
from qpspec.functions.matrices.gain import MatrixGain
from qpspec.functions.matrices.high_frequency import MatrixHighFrequency, strong_limit
from qpspec.functions.modes import TOO_LARGE
from qpspec.functions.ratio import Ratio
from qpspec.kernel.gain.peak import PeakSearch
from qpspec.kernel.intervals import are_close
from qpspec.kernel.proof import Proof, no_time_or, unproved
from qpspec.kernel.subdivision import Boxes, Work
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.search.peaks import estimated_limit, highest_peak, system_gains, telling_frequencies

Band = tuple[float, float]

_WHOLE_AXIS = (0.0, math.inf)
_PROVED_UP_TO = 40  # states
_FALLBACK_WIDTHS = (1e-6, 1e-3, 0.1)
_TOO_LARGE = f"{TOO_LARGE}; the peak was found by sampling that crowds near every pole"


def system_norm(system: DelaySystem, rtol: float, strong: bool, band: Band | None) -> Norm:
    """The supremum of the largest singular value. Without ``band``, every mode must be stable, hidden or not."""
    system._require_inputs("a norm")
    return _peak(system, rtol, False, band) if band else _norm(system, rtol, strong)


def _result(lower: float, value: float, upper: float, frequency: float, proof: Proof) -> Norm:
    return Norm(lower=float(lower), value=float(value), upper=float(upper), frequency=frequency, proof=proof)


def _norm(system: DelaySystem, rtol: float, strong: bool) -> Norm:
    modes = modes_of(system)
    stability = modes_stability(modes, 0.0, strong)
    reason = f"stability is not proved: {stability.reason}"
    if stability.verdict == "stable":
        norm = _peak(system, rtol, strong, _WHOLE_AXIS, prove=stability.certified)
        gap = unproved(_TOO_LARGE if TOO_LARGE in reason else reason)
        return norm if stability.certified else replace(norm, upper=math.inf, proof=gap, explanation="")
    if stability.verdict == "unstable":
        return infinite_norm(f"the system is unstable: {stability.reason}", stability.instability)
    if (G := exact_channel(system, 0, 0)) and _has_axis_poles(G):
        return infinite_norm("the system is not stable: it has roots on the imaginary axis, or mirrored in it", G.proof)
    return infinite_norm(reason, unproved(reason))


def _has_axis_poles(G: Ratio) -> bool:
    """True proves a pole on the axis or right of it."""
    return bool(G.origin_orders[1] or G.has_mirrored_poles())


def _peak(system: DelaySystem, rtol: float, strong: bool, band: Band, prove: bool = True) -> Norm:
    if system.inputs == system.outputs == 1 and (G := exact_channel(system, 0, 0)) is not None:
        nominal = ratio_norm(G, rtol, False, band)
        return _with_strong_limit(system, nominal, rtol) if strong else nominal
    return _matrix_peak(system, rtol, strong, band, prove and system.states <= _PROVED_UP_TO)


def _with_strong_limit(system: DelaySystem, nominal: Norm, rtol: float) -> Norm:
    """The strong norm is the larger of the nominal one and the limit with free phases."""
    try:
        lower, value, upper = strong_limit(system, rtol, nominal.lower * (1 + rtol / 2))
    except LimitError:
        lower, value, upper = 0.0, 0.0, math.inf
    if upper == math.inf:
        value = max(value, estimated_limit(MatrixHighFrequency(system, np.ones(1)), strong=True))
    frequency = math.inf if value > nominal.value else nominal.frequency
    lower, value, upper = max(lower, nominal.lower), max(value, nominal.value), max(upper, nominal.upper)
    gap = "the gain at high frequency could not be bounded for all phases within the budget"
    proof = nominal.proof and nominal.proof.requiring(are_close(lower, upper, rtol), gap)
    return _result(lower, value, upper, frequency, proof)


def _matrix_peak(system: DelaySystem, rtol: float, strong: bool, band: Band, prove: bool) -> Norm:
    gain = MatrixGain(system, band)
    tail = MatrixHighFrequency(system, gain.scale)
    value, frequency = _sampled(system, gain, tail)
    peak = PeakSearch(gain, rtol, Work(gain.budget), where=math.nan)
    gain.look_at(frequency, peak)
    noise = 3 * (1 - peak.lower / value) if value else 0.0
    if band[1] == math.inf and (limit := estimated_limit(tail, strong)) - value > 1e-12 * value:
        value, frequency = limit, math.inf
    if not prove:
        return _result(peak.lower, max(value, peak.lower), math.inf, frequency, unproved(_TOO_LARGE))
    upper = math.inf
    # Wider intervals are still worth having where the response is flat or nearly singular, or peaks at infinity.
    for width in (rtol, *(wider for wider in _FALLBACK_WIDTHS if wider > rtol)):
        peak.rtol, peak.work, peak.unresolved = width, Work(gain.budget), []
        end = min(math.nextafter(band[1], math.inf), max(tail.radius(peak.level), 2 * band[0], 1e-100))
        if width > noise and peak.level > value and end < 1e100:
            peak.scan(Boxes.geometric(math.nextafter(band[0], 0), end, gain.longest_delay))
            if (upper := peak.upper()) < math.inf:
                break
    if peak.lower > value:
        value, frequency = peak.lower, peak.where
    gap = no_time_or("the largest singular value could not be bounded as closely as was asked")
    proof = gain.proof.requiring(are_close(peak.lower, upper, rtol), gap)
    # Delays that cancel one another nominally no longer do so once they are perturbed.
    if not proof and not (strong and tail.has_several_phases) and (exact := _degenerate(system, band)):
        return exact
    return _result(peak.lower, value, upper, frequency, proof)


def _degenerate(system: DelaySystem, band: Band) -> Norm | None:
    """The proved result if no input reaches any output, or if a channel has a pole in the band."""
    is_zero = True
    for output, input in np.ndindex(system.outputs, system.inputs):
        if out_of_time() or (G := exact_channel(system, output, input)) is None:
            return None
        is_zero &= G.is_zero
        if _has_axis_poles(G):
            if (own := ratio_norm(G, 0.1, False, band)).lower == math.inf:
                return own
        elif not is_zero:
            return None
    return _result(0.0, 0.0, 0.0, band[0], G.proof) if is_zero and G else None


def _sampled(system: DelaySystem, gain: MatrixGain, tail: MatrixHighFrequency) -> tuple[float, float]:
    """``(gain, frequency)`` of the highest peak that sampling finds."""
    (low, high), delay = gain.band, gain.longest_delay
    periods = 3 * tail.limit_period if tail.limit_period < math.inf else 1e4 / delay
    reach = min(high, low + max(30 * tail.speed, 30 / delay if delay else 0, periods, 30 * low) or 1)
    grid = telling_frequencies(pencil_of(system), low, reach, delay)
    if reach < high < math.inf:
        grid = np.append(grid, np.geomspace(reach, high, 50)[1:])
    return highest_peak(partial(system_gains, system), grid, 200 if system.states < 30 else 8)
