"""The supremum of a ratio's gain over a band: the search on finite stretches, joined with the tail."""

import math
from typing import NamedTuple

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.limits import MAX_COORDINATE
from qpspec.functions.neutral.operator import Bounds
from qpspec.functions.ratios.high_frequency import Tail
from qpspec.kernel.gain.axis import AxisRatio, geometric_pieces, without_delays
from qpspec.kernel.gain.peak import PeakSearch, joined
from qpspec.kernel.subdivision import Pieces
from qpspec.models import expansions
from qpspec.models.factors import Product

_FIRST_PHASE = 100.0  # radians of ripple that are followed before anything else is tried
_CHEAP_PHASE = 6000.0
_MOST_RIPPLES = 2000
_ROUNDS = 8
_ROUNDS_AT_LIMIT = 5


class Supremum(NamedTuple):
    """The bounds always hold. ``doubt`` says why they may be wider than was asked."""

    lower: float
    value: float
    upper: float
    frequency: float
    doubt: str


def supremum(
    num: Product, den: Product, rtol: float, band: tuple[float, float], strong: bool = False, enough: float = 0.0
) -> Supremum:
    """Bounds of ``sup |num / den|`` over ``band``, for a real non-zero ratio that is proper if the band is infinite.

    The upper bound is not pushed below ``enough``. Call it under ``np.errstate(all="ignore")``.
    """
    ratio, tail = AxisRatio(*without_delays(num, den)), Tail(num, den, rtol / 4, strong)
    limit = tail.limit if band[1] == math.inf else Bounds(0.0, 0.0, 0.0)
    unbounded = band[1] == math.inf and not (tail.is_bounded and limit.upper < math.inf)
    least = limit.lower if unbounded else max(limit.lower * (1 + 0.9 * rtol), limit.upper * (1 + 0.5 * rtol))
    search = PeakSearch(ratio, rtol, band, max(least, enough))
    if unbounded:
        search.scan(geometric_pieces(band[0], 2 * band[0] + _FIRST_PHASE / (ratio.longest_delay or 1), 0.0))
        upper, doubt = math.inf, "the gain could not be bounded at high frequency, where poles may approach the axis"
    else:
        beyond = _cover(search, tail, ratio.longest_delay, band)
        if band[1] == math.inf and not enough and (period := _short_period(ratio)):
            search.scan(geometric_pieces(band[0], band[0] + 1.01 * period, ratio.longest_delay))
        scanned = search.upper()
        if band[1] == math.inf and search.unresolved:
            scanned = min(scanned, tail.beyond(float(joined(search.unresolved).low.min())))
        upper = max(beyond, scanned, search.level)
        doubt = "the gain at high frequency could not be bounded closely enough within the budget"
        if search.unresolved and not search.exhausted:
            doubt = f"the gain near {joined(search.unresolved).low[0]:.9g} rad/s could not be resolved"
    search.polish()
    lower = max(search.lower, limit.lower)
    # A gain that is periodic attains its limit. The frequency is a witness of ``lower``, so only rounding is forgiven.
    attained = search.value >= limit.value * (1 - (1e-13 if not ratio.degree or not search.frequency else -1e-13))
    value, frequency = (search.value, search.frequency) if attained else (limit.value, math.inf)
    if upper <= max(lower * (1 + rtol), enough) < math.inf:
        doubt = ""
    elif out_of_time():
        doubt = "the time budget ran out"
    elif not 1e-290 < lower < 1e300 and not unbounded:
        doubt = "the gain is beyond the range of doubles"
    return Supremum(lower, min(max(value, limit.value, lower), upper), upper, frequency, doubt)


def _short_period(ratio: AxisRatio) -> float:
    """The period of the gain, in which its limit is attained; 0 if it has none, or too much ripple lies in one."""
    if ratio.degree or not ratio.longest_delay:
        return 0.0
    delays = {delay for side in (ratio.num, ratio.den) for factor in side.factors for delay, _ in factor.rows}
    steps = expansions.common_denominator(delay / max(delays) for delay in delays)
    return 2 * math.pi * steps / float(max(delays)) if steps <= _MOST_RIPPLES else 0.0


def _cover(search: PeakSearch, tail: Tail, delay: float, band: tuple[float, float]) -> float:
    """Scan the band, and return a bound on whatever was not scanned.

    Ripple far up the axis is postponed. Where there is much of it, the envelope with free phases is tried first, and
    the ripple is followed only around the envelope's peak and in windows that grow from the low end.
    """
    low, high = math.nextafter(band[0], 0), math.nextafter(band[1], math.inf)
    unit = 1 / delay if delay else math.inf
    horizon = low + _FIRST_PHASE * unit
    reach = (
        high if high < math.inf else min(max(4 * tail.scale, 7 * unit if delay else 0, 2 * low) or 1, MAX_COORDINATE)
    )
    pending = search.scan(geometric_pieces(low, reach, delay), horizon)
    if high == math.inf and (radius := tail.radius(search.level)) > reach:
        further = geometric_pieces(reach, max(min(radius, MAX_COORDINATE), 2 * reach), delay)
        pending = joined([pending, search.scan(further, horizon)])
        if tail.radius(search.level) > further.high[-1]:
            return math.inf
    bound, window = math.inf, _CHEAP_PHASE * unit
    for attempt in range(_ROUNDS):
        if high == math.inf:  # the level may have risen
            pending = pending.select(pending.low < tail.radius(search.level))
        if not len(pending.low):
            return 0.0
        # A gain that has not exceeded its limit by now would have to be followed for about 1 / rtol periods.
        if search.exhausted or (attempt == _ROUNDS_AT_LIMIT and high == math.inf and search.lower < tail.limit.upper):
            break
        if (pending.high - pending.low).sum() < window:
            search.scan(pending)
            return 0.0
        start, end = float(pending.low.min()), float(pending.high.max())
        envelope, summit = tail.envelope(start, end, search.level)
        bound = min(bound, envelope)
        if bound > search.level and start < summit < end:
            around = max(start, summit - window / 16), min(end, summit + window / 16)
            search.scan(Pieces.between(np.array(around[:1]), np.array(around[1:])))
        if bound > search.level:
            pending = search.scan(pending, start + window / 4)
        if bound <= search.level:
            return 0.0
        window *= 4
    if len(pending.low) and high == math.inf:
        return min(bound, tail.beyond(float(pending.low.min())))
    return bound if len(pending.low) else 0.0
