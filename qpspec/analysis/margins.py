"""`margins`."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.analysis.axis import rounded_outward
from qpspec.analysis.bounded import Bounded
from qpspec.analysis.loop import Loop, Points, closed_loop_stability, tail_supremum
from qpspec.analysis.margins_result import Margins as Margins
from qpspec.analysis.verdict import Stability
from qpspec.budget import out_of_time
from qpspec.enclosures.taylor import Floats, U
from qpspec.errors import InputError, warn_uncertified
from qpspec.limits import MAX_COORDINATE
from qpspec.models.algebra import ScalarModel
from qpspec.models.coercion import as_model
from qpspec.models.construction import minreal
from qpspec.models.exact import to_float

_TIGHT = 1e-6
_MOST_CROSSOVERS = 2000
_ROUNDS = 12
_DOWN, _UP = 1 - 8 * U, 1 + 8 * U


def margins(L: Any) -> Margins:
    """The gain, phase and delay margins of the loop ``L`` under negative feedback, with every relevant crossover.

    The closed loop's stability is proved first, so open-loop poles may lie anywhere. ``L`` is a transfer function,
    a `DelaySystem` with one input and one output, or text, with real coefficients.

    Examples
    --------
    >>> result = margins("0.4*exp(-s)/s")
    >>> print(f"{result.gain:.5f} {result.phase:.4f} {result.delay:.5f}", result.certified)
    3.92699 67.0817 2.92699 True
    >>> margins("2*exp(-s)/s").stable
    False
    """
    model, stability = _checked_loop(L)
    with np.errstate(all="ignore"):
        reduced = minreal(model)
        found = _search(Loop(reduced._num, reduced._den), bool(stability)) if model._num.gain else _Findings()
        return _result(found, stability, model)


def _checked_loop(L: Any) -> tuple[ScalarModel, Stability]:
    model = given = as_model(L)
    if not isinstance(given, ScalarModel):
        if (given.inputs, given.outputs) != (1, 1):
            raise InputError(f"margins need a loop with one input and one output, not a {given!r}")
        model = given.transfer_function()
    if not model.is_real:
        raise InputError("margins need real coefficients, but the loop has complex ones")
    if model._den.delay:
        raise InputError(f"the loop is not causal: it predicts {float(model._den.delay):g} s ahead")
    # Every root of a state-space system's determinant is a mode, even at the origin.
    return model, closed_loop_stability(model._num, model._den, removable=model is given)


class _Least(NamedTuple):
    """A minimum over crossovers. Any that may exist lowers ``lower``; only one proved to exist lowers ``upper``."""

    lower: float = math.inf
    value: float = math.inf
    upper: float = math.inf
    frequency: float = math.nan

    def including(self, points: Points, lower: Floats, upper: Floats, chosen: NDArray[np.bool_]) -> "_Least":
        values = np.where(chosen & points.is_sharp, (lower + upper) / 2, np.inf)
        found = _Least(
            float(lower[chosen].min(initial=np.inf)),
            float(values.min(initial=np.inf)),
            float(upper[chosen & points.where.confirmed].min(initial=np.inf)),
            float(points.frequency[(values <= values.min() * (1 + 1e-10)).argmax()]) if len(values) else math.nan,
        )
        return self.joined(found)

    def including_exact(self, value: Fraction, frequency: float) -> "_Least":
        below, above = rounded_outward(value)
        return self.joined(_Least(below, to_float(value), above, frequency))

    def joined(self, other: "_Least") -> "_Least":
        """The earlier frequency is kept when the values tie within rounding."""
        frequency = other.frequency if other.value < self.value * (1 - 1e-12) else self.frequency
        return _Least(
            min(self.lower, other.lower), min(self.value, other.value), min(self.upper, other.upper), frequency
        )

    @property
    def is_tight(self) -> bool:
        return self.upper <= self.lower * (1 + _TIGHT)


class _Findings(NamedTuple):
    up: _Least = _Least()
    down: _Least = _Least()  # of |L|, which is the reciprocal of the downward factor
    phase: _Least = _Least()  # radians
    delay: _Least = _Least()
    gain_rows: Floats = np.zeros((0, 3))  # frequency, angle of -L, delay
    phase_rows: Floats = np.zeros((0, 2))  # frequency, factor
    searched_to: float = math.inf
    exhausted: bool = False


def _search(loop: Loop, stable: bool) -> _Findings:
    ripple = 7 / (loop.ratio.longest_delay or 1.0)
    scale = loop.tail.scale if loop.tail and loop.tail.scale < MAX_COORDINATE else 0.0
    gain_reach = loop.last_gain_crossover
    if loop.unit_gain.origin_order is None:  # |L| is 1 throughout, so no crossover is isolated
        gain_reach = math.inf
    elif gain_reach < math.inf:
        loop.unit_gain.extend(gain_reach)
        gain_reach = math.inf
    else:
        loop.unit_gain.extend(gain_reach := min(max(4 * scale, 8 * ripple), 300 * ripple))
    crossings = loop.gain_crossovers()
    phase, delay, gain_rows = _phase_and_delay(loop, crossings)
    if stable and gain_reach < math.inf:
        phase = phase._replace(lower=min(phase.lower, loop.least_angle_beyond(gain_reach)))
        delay = delay._replace(lower=0.0)
    if not loop.tolerates_delay:
        delay = _Least(0.0, 0.0, 0.0, math.inf)
    up, down, phase_reach = _gain_margins(loop, max(ripple, 1.5 * crossings.where.high.max(initial=0)), stable)
    points, origin = loop.phase_crossovers(), loop.ratio.at_origin
    phase_rows = np.column_stack([points.frequency, 2 / (points.least + points.most)])[points.is_sharp]
    if origin is not None and origin < 0:
        phase_rows = np.vstack([[0.0, to_float(-1 / origin)], phase_rows])
    exhausted = loop.unit_gain.exhausted or loop.real_axis.exhausted
    return _Findings(up, down, phase, delay, gain_rows, phase_rows, min(gain_reach, phase_reach), exhausted)


def _phase_and_delay(loop: Loop, points: Points) -> tuple[_Least, _Least, Floats]:
    size, error = np.abs(points.angle), points.angle_error
    every = np.ones(len(size), dtype=bool)
    phase = _Least().including(points, np.maximum(size - error, 0), np.minimum(size + error, math.pi), every)
    # A delay turns L clockwise, so a phase below -180 degrees has nearly a whole turn to go.
    turn, wraps = points.angle % (2 * math.pi), ~(size > error)
    shortest = np.where(wraps, 0, turn - error) / points.where.high * _DOWN
    longest = np.where(wraps, 2 * math.pi, turn + error) / points.where.low * _UP
    delay = _Least().including(points, np.maximum(shortest, 0), longest, every)
    rows = np.column_stack([points.frequency, points.angle, turn / points.frequency])[points.is_sharp]
    if (origin := loop.ratio.at_origin) in (1, -1):
        angle = math.pi if origin == 1 else 0.0
        phase = phase.joined(_Least(angle, angle, angle, 0.0))
        rows = np.vstack([[0.0, angle, math.inf if angle else 0.0], rows])
    return phase, delay, rows


def _gain_margins(loop: Loop, target: float, stable: bool) -> tuple[_Least, _Least, float]:
    """Search up to ``target``, and on until the tail is proved not to matter. Also returns how far it searched."""
    search = loop.real_axis
    if search.origin_order is None:  # L is real throughout; if the loop is stable, L is then constant
        return (*_nearest_factors(loop), math.inf)
    if not loop.ratio.longest_delay and loop.last_phase_crossover < math.inf:
        search.extend(loop.last_phase_crossover)
        return (*_nearest_factors(loop), math.inf)
    for remaining in range(_ROUNDS, -1, -1):
        _extend(loop, target)
        up, down = _nearest_factors(loop)
        is_last = not remaining or search.reach < target
        if not stable:
            return up, down, search.reach
        if up.upper == math.inf:
            if loop.last_phase_crossover <= search.reach:
                return up, down, math.inf
            if not is_last:
                target = loop.last_phase_crossover if loop.last_phase_crossover < math.inf else 16 * target
                continue
        low, high, summit = _free_factors(loop, 1 / down.upper, up.upper)
        is_settled = high >= up.upper * (1 - 1e-8) and low <= 1 / down.upper + 1e-8
        if not is_settled and loop.last_phase_crossover <= search.reach:
            return up, down, math.inf
        far = 1000 / loop.ratio.longest_delay if loop.ratio.longest_delay else math.inf
        if not is_settled and search.reach + far < summit < math.inf:  # too many crossovers lie on the way there
            search.search(summit - far / 50, summit + far / 50)
            up, down = _nearest_factors(loop)
            is_last = True
        if is_settled or is_last:
            break
        target = max(2 * target, 1.2 * summit if summit < math.inf else 0)
    up = up._replace(lower=min(up.lower, high))
    return up, down._replace(lower=min(down.lower, 1 / low * _DOWN if low > 0 else math.inf)), search.reach


def _extend(loop: Loop, target: float) -> None:
    """Search towards ``target`` in steps, and stop early if the crossovers become too many to list."""
    search = loop.real_axis
    first = 100 / loop.ratio.longest_delay if loop.ratio.longest_delay else math.inf
    while search.reach < target <= MAX_COORDINATE:
        search.extend(min(target, max(4 * search.reach, first)))
        if search.exhausted or len(search.intervals().low) > _MOST_CROSSOVERS:
            return


def _nearest_factors(loop: Loop) -> tuple[_Least, _Least]:
    """The least destabilising factor above 1, and the reciprocal of the largest below 1, among those met so far."""
    up, down = _Least(), _Least()
    if (origin := loop.ratio.at_origin) is not None and origin < 0:
        up, down = (
            (up.including_exact(-1 / origin, 0.0), down) if origin > -1 else (up, down.including_exact(-origin, 0.0))
        )
    points = loop.phase_crossovers()
    inside, outside = points.most < 1, points.least > 1
    up = up.including(
        points, np.maximum(_DOWN / points.most, 1), np.where(inside, _UP / points.least, np.inf), ~outside
    )
    down = down.including(points, np.maximum(points.least, 1), np.where(outside, points.most, np.inf), ~inside)
    lowest, highest = loop.neutral_gain_limits()
    return (
        up.including_exact(highest, math.inf) if highest else up,
        down.including_exact(1 / lowest, math.inf) if lowest else down,
    )


def _free_factors(loop: Loop, low: float, high: float) -> tuple[float, float, float]:
    """Factors, at best ``low`` and ``high``, between which no later crossover lies; and the frequency that limits them.

    If ``|N / (D + c N)| < 1 / r`` beyond the search, then ``D + k N`` has no root there for ``|k - c| <= r``. With
    ``c = 0`` that is the usual ``|L| < 1 / k``.
    """
    start, tail = loop.real_axis.reach, loop.tail
    rolls_off = tail is not None and tail.is_bounded and start > loop.gain_crossovers().where.high.max(initial=0)
    if high == math.inf:
        center, enough = (0.0 if rolls_off and tail and tail.limit.upper < 1 else 1.0), 0.0
    else:
        center = 0.0 if rolls_off and tail and tail.limit.upper * high < 1 + 1e-9 else (low + high) / 2
        enough = (1 + 2e-9) / (high - center)
    peak = tail_supremum(loop.num, loop.den + loop.num.scaled(Fraction(center)), start, enough)
    radius = _DOWN / peak.upper
    ends = (center - radius) * _UP, (center + radius) * _DOWN
    return (*(ends if ends[0] < 1 < ends[1] else (1.0, 1.0)), peak.frequency)


def _result(found: _Findings, stability: Stability, model: ScalarModel) -> Margins:
    up, down, phase, delay = found[:4]
    degrees = _Least(math.degrees(phase.lower) * _DOWN, math.degrees(phase.value), math.degrees(phase.upper) * _UP)
    inverse = _Least(_DOWN / down.upper, 1 / down.value, min(_UP / down.lower, 1))
    parts = {"gain margin": up, "downward gain margin": inverse, "phase margin": degrees, "delay margin": delay}
    values = [part.value for part in parts.values()]
    frequencies = [part.frequency for part in (up, down, phase, delay)]
    doubt = ""
    if stability:
        bounds = [
            Bounded(value=p.value, lower=p.lower, upper=p.upper, certified=True, name=n) for n, p in parts.items()
        ]
        loose = [b for b, p in zip(bounds, parts.values(), strict=True) if not p.is_tight and b.upper > 1e-8]
        doubt = "; ".join(f"the {b.name} is only proved to lie between {b.lower:.6g} and {b.upper:.6g}" for b in loose)
    else:
        bounds = _no_margins(list(parts), stability)
        values[3], frequencies[3] = 0.0, math.nan
        if len(found.phase_rows):
            frequencies[0], values[0] = found.phase_rows[np.abs(np.log(found.phase_rows[:, 1])).argmin()].tolist()
        if len(found.gain_rows):
            frequencies[2], angle, _ = found.gain_rows[np.abs(found.gain_rows[:, 1]).argmin()].tolist()
            values[2] = math.degrees(angle)
    if found.exhausted:
        doubt = (
            "the time budget ran out" if out_of_time() else "the crossovers could not all be found within the budget"
        )
    if doubt and stability.certified:  # an undecided verdict has warned already
        warn_uncertified(doubt)
    doubt = doubt if stability.certified else stability.reason
    fields: dict[str, Any] = {}
    for name, *own in zip(("gain", "gain_down", "phase", "delay"), values, frequencies, bounds, strict=True):
        fields |= dict(zip((name, f"{name}_frequency", f"{name}_bounds"), own, strict=True))
    return Margins(
        **fields,
        stability=stability,
        gain_crossovers=found.gain_rows[:, 0],
        phase_margins=np.degrees(found.gain_rows[:, 1]),
        delay_margins=found.gain_rows[:, 2],
        phase_crossovers=found.phase_rows[:, 0],
        gain_margins=found.phase_rows[:, 1],
        searched_to=0.0 if found.exhausted else found.searched_to,
        certified=not doubt,
        reason=doubt,
        model=model,
    )


def _no_margins(names: list[str], stability: Stability) -> list[Bounded]:
    """Exact if the loop is proved unstable; otherwise nothing is known beyond what holds for any loop."""
    proved, reason = stability.verdict == "unstable", f"the closed loop is {stability.verdict}"
    ranges = [(1.0, 1.0, math.inf), (1.0, 0.0, 1.0), (0.0, 0.0, math.inf), (0.0, 0.0, math.inf)]
    return [
        Bounded(value=v, lower=v if proved else a, upper=v if proved else b, certified=proved, name=name, reason=reason)
        for name, (v, a, b) in zip(names, ranges, strict=True)
    ]
