"""The supremum of a gain over a band: the search on finite stretches, joined with the tail."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

from qpspec._support.limits import MAX_COORDINATE
from qpspec.kernel.gain.peak import PeakSearch
from qpspec.kernel.gain.ratio_gain import AxisGain
from qpspec.kernel.intervals import Bounds
from qpspec.kernel.proof import Proof, no_time_or
from qpspec.kernel.rounding import down, up
from qpspec.kernel.subdivision import Boxes, Work
from qpspec.kernel.tails import Tail

_FIRST_PHASE = 100.0  # radians of ripple that are followed before anything else is tried
_CHEAP_PHASE = 6000.0
_ROUNDS = 8
_ROUNDS_AT_LIMIT = 5


class HighFrequency(ABC):
    """A proper gain far up the axis: its limit superior, and where it stays below a level for good."""

    @property
    @abstractmethod
    def limit(self) -> Bounds:
        """Bounds of the gain's limit superior."""

    @property
    @abstractmethod
    def tail(self) -> Tail | None:
        """The bound, whose own limit is left out; None unless the poles are proved to keep clear of the axis."""

    @property
    def period(self) -> float:
        """The period of the gain, in which its limit is attained; 0 if it has none that is worth searching."""
        return 0.0

    def envelope(self, low: float, high: float, level: float) -> tuple[float, float]:
        """A bound of the gain on ``[low, high]`` that ignores the ripple, at least ``level``, and where it peaks."""
        return math.inf, math.inf

    @property
    def is_bounded(self) -> bool:
        return self.tail is not None and self.limit.upper < math.inf

    @cached_property
    def scale(self) -> float:
        """A frequency beyond which one term rules the denominator."""
        return self.tail.radius() if self.tail else math.inf

    def radius(self, level: float) -> float:
        """A frequency beyond which the gain is below ``level``; infinite unless that exceeds the limit."""
        return self.tail._replace(limit=self.limit.upper).radius(level) if self.tail and level < math.inf else math.inf

    def beyond(self, start: float) -> float:
        """A bound of the gain from ``start`` on."""
        return self.tail._replace(limit=self.limit.upper).gain_beyond(start) if self.tail else math.inf


class Supremum(NamedTuple):
    """The bounds of a rigorous gain always hold. A gap in ``proof`` says why they may be wider than was asked."""

    lower: float
    value: float
    upper: float
    frequency: float
    proof: Proof


def supremum(gain: AxisGain, tail: HighFrequency, rtol: float, enough: float = 0.0) -> Supremum:
    """Bounds of the supremum over the gain's band. The upper bound is not pushed below ``enough``."""
    (low, high), delay = gain.band, gain.longest_delay
    limit = tail.limit if high == math.inf else Bounds(0.0, 0.0, 0.0)
    unbounded = high == math.inf and not tail.is_bounded
    least = limit.lower if unbounded else max(limit.lower * (1 + 0.9 * rtol), limit.upper * (1 + 0.5 * rtol))
    peak = PeakSearch(gain, rtol, Work(gain.budget), max(least, enough), where=low)
    gain.look_at_edges(peak)
    if unbounded:
        _scan(peak, gain, Boxes.geometric(low, 2 * low + _FIRST_PHASE / (delay or 1), 0.0))
        upper, gap = math.inf, "the gain could not be bounded at high frequency, where poles may approach the axis"
    else:
        beyond = _cover(peak, gain, tail)
        if high == math.inf and not enough and (period := tail.period):
            _scan(peak, gain, Boxes.geometric(low, low + 1.01 * period, delay))
        scanned, gap = peak.upper(), "the gain at high frequency could not be bounded closely enough within the budget"
        if peak.unresolved:
            starts = Boxes.joined(peak.unresolved).low[0]
            scanned = min(scanned, tail.beyond(float(starts.min()))) if high == math.inf else scanned
            gap = gap if peak.exhausted else f"the gain near {starts[0]:.9g} rad/s could not be resolved"
        upper = max(beyond, scanned, peak.level)
    gain.polish(peak)
    lower = max(peak.lower, limit.lower)
    # A gain that is periodic attains its limit. The frequency is a witness of ``lower``, so only rounding is forgiven.
    attained = peak.value >= (down if not gain.degree or not peak.where else up)(limit.value, 900)
    value, frequency = (peak.value, peak.where) if attained else (limit.value, math.inf)
    if not 1e-290 < lower < 1e300 and not unbounded:
        gap = "the gain is beyond the range of doubles"
    proof = gain.proof.requiring(upper <= max(lower * (1 + rtol), enough) < math.inf, no_time_or(gap))
    return Supremum(lower, min(max(value, limit.value, lower), upper), upper, frequency, proof)


def _scan(peak: PeakSearch, gain: AxisGain, pieces: Boxes, horizon: float = math.inf) -> Boxes:
    """Settle ``pieces``, and return those beyond ``horizon`` on which each ripple would have to be followed."""
    gain.horizon, gain.postponed = horizon, [pieces.none]
    peak.scan(pieces)
    return Boxes.joined(gain.postponed)


def _cover(peak: PeakSearch, gain: AxisGain, tail: HighFrequency) -> float:
    """Scan the band, and return a bound on whatever was not scanned.

    Ripple far up the axis is postponed. Where there is much of it, the envelope with free phases is tried first, and
    the ripple is followed only around the envelope's peak and in windows that grow from the low end.
    """
    low, high, delay = math.nextafter(gain.band[0], 0), math.nextafter(gain.band[1], math.inf), gain.longest_delay
    unit = 1 / delay if delay else math.inf
    horizon = low + _FIRST_PHASE * unit
    reach = (
        high if high < math.inf else min(max(4 * tail.scale, 7 * unit if delay else 0, 2 * low) or 1, MAX_COORDINATE)
    )
    pending = _scan(peak, gain, Boxes.geometric(low, reach, delay), horizon)
    if high == math.inf and (radius := tail.radius(peak.level)) > reach:
        further = Boxes.geometric(reach, max(min(radius, MAX_COORDINATE), 2 * reach), delay)
        pending = Boxes.joined([pending, _scan(peak, gain, further, horizon)])
        if tail.radius(peak.level) > further.high[0, -1]:
            return math.inf
    bound, window = math.inf, _CHEAP_PHASE * unit
    for attempt in range(_ROUNDS):
        if high == math.inf:  # the level may have risen
            pending = pending.select(pending.low[0] < tail.radius(peak.level))
        if not pending.size:
            return 0.0
        # A gain that has not exceeded its limit by now would have to be followed for about 1 / rtol periods.
        if peak.exhausted or (attempt == _ROUNDS_AT_LIMIT and high == math.inf and peak.lower < tail.limit.upper):
            break
        if (pending.high - pending.low).sum() < window:
            _scan(peak, gain, pending)
            return 0.0
        start, end = float(pending.low.min()), float(pending.high.max())
        envelope, summit = tail.envelope(start, end, peak.level)
        bound = min(bound, envelope)
        if bound > peak.level and start < summit < end:
            around = max(start, summit - window / 16), min(end, summit + window / 16)
            _scan(peak, gain, Boxes.between(*around))
        if bound > peak.level:
            pending = _scan(peak, gain, pending, start + window / 4)
        if bound <= peak.level:
            return 0.0
        window *= 4
    if pending.size and high == math.inf:
        return min(bound, tail.beyond(float(pending.low.min())))
    return bound if pending.size else 0.0
