"""`margins`."""

import math
from typing import Any, NamedTuple

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import InputError, warn_uncertified
from qpspec._support.limits import MAX_COORDINATE
from qpspec.analysis.bounded import Bounded
from qpspec.analysis.margins.gain import gain_margins
from qpspec.analysis.margins.loop import Loop, Points, closed_loop_stability
from qpspec.analysis.margins.result import Margins as Margins
from qpspec.analysis.margins.smallest_margin import DOWN, TIGHT, UP, Least
from qpspec.analysis.stability.result import Stability
from qpspec.io.coercion import as_model
from qpspec.kernel.taylor import Floats
from qpspec.models.algebra import ScalarModel
from qpspec.models.construction import minreal
from qpspec.models.exact import to_float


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


class _Findings(NamedTuple):
    up: Least = Least()
    down: Least = Least()  # of |L|, which is the reciprocal of the downward factor
    phase: Least = Least()  # radians
    delay: Least = Least()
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
        delay = Least(0.0, 0.0, 0.0, math.inf)
    up, down, phase_reach = gain_margins(loop, max(ripple, 1.5 * crossings.where.high.max(initial=0)), stable)
    points, origin = loop.phase_crossovers(), loop.ratio.at_origin
    phase_rows = np.column_stack([points.frequency, 2 / (points.least + points.most)])[points.is_sharp]
    if origin is not None and origin < 0:
        phase_rows = np.vstack([[0.0, to_float(-1 / origin)], phase_rows])
    exhausted = loop.unit_gain.exhausted or loop.real_axis.exhausted
    unlisted = (float(own.where.low[~own.is_sharp].min(initial=math.inf)) for own in (crossings, points))
    return _Findings(up, down, phase, delay, gain_rows, phase_rows, min(gain_reach, phase_reach, *unlisted), exhausted)


def _phase_and_delay(loop: Loop, points: Points) -> tuple[Least, Least, Floats]:
    size, error = np.abs(points.angle), points.angle_error
    every = np.ones(len(size), dtype=bool)
    phase = Least().including(points, np.maximum(size - error, 0), np.minimum(size + error, math.pi), every)
    # A delay turns L clockwise, so a phase below -180 degrees has nearly a whole turn to go.
    turn, wraps = points.angle % (2 * math.pi), ~(size > error)
    shortest = np.where(wraps, 0, turn - error) / points.where.high * DOWN
    longest = np.where(wraps, 2 * math.pi, turn + error) / points.where.low * UP
    delay = Least().including(points, np.maximum(shortest, 0), longest, every)
    rows = np.column_stack([points.frequency, points.angle, turn / points.frequency])[points.is_sharp]
    if (origin := loop.ratio.at_origin) in (1, -1):
        angle = math.pi if origin == 1 else 0.0
        phase = phase.joined(Least(angle, angle, angle, 0.0))
        rows = np.vstack([[0.0, angle, math.inf if angle else 0.0], rows])
    return phase, delay, rows


def _result(found: _Findings, stability: Stability, model: ScalarModel) -> Margins:
    up, down, phase, delay = found[:4]
    degrees = Least(math.degrees(phase.lower) * DOWN, math.degrees(phase.value), math.degrees(phase.upper) * UP)
    inverse = Least(DOWN / down.upper, 1 / down.value, min(UP / down.lower, 1))
    parts = {"gain margin": up, "downward gain margin": inverse, "phase margin": degrees, "delay margin": delay}
    values = [part.value for part in parts.values()]
    frequencies = [part.frequency for part in (up, down, phase, delay)]
    doubt = ""
    if stability:
        bounds = [
            Bounded(value=p.value, lower=p.lower, upper=p.upper, certified=True, name=n) for n, p in parts.items()
        ]
        # Only a downward factor has a natural unit, against which it can be negligible.
        is_settled = [p.is_tight or (p is inverse and p.upper <= TIGHT) for p in parts.values()]
        loose = [b for b, settled in zip(bounds, is_settled, strict=True) if not settled]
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
