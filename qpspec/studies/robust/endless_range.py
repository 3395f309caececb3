"""A range of a delay that has no upper end: the part of it that must be searched."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

from qpspec._support.errors import InputError
from qpspec._support.limits import MAX_COORDINATE
from qpspec.analysis.stability.verdicts import modes_stability
from qpspec.functions.parametric.ranges import Ranges
from qpspec.models.exact import exact
from qpspec.studies.parameter_box import shortest
from qpspec.studies.robust.family_on_box import FamilyOnBox

_SEARCHED_UNSETTLED = 100.0


class Reach(NamedTuple):
    """If ``is_settled``, every value beyond ``end`` has the verdict of those just below it."""

    end: float
    is_settled: bool


def lower_end_of_endless(ends: Any) -> Any:
    """``low`` of ``(low, inf)``; None for anything else."""
    with suppress(TypeError, ValueError):
        low, high = ends
        return low if high == math.inf and low is not None else None
    return None


def reach_of(family: FamilyOnBox, decay_rate: float) -> Reach:
    """For a family on any range with the right lower end."""
    (name,), modes, x = family.names, family.modes, 0.0 - decay_rate
    if modes is None:
        raise InputError(f"the range of {name} must be finite: {family.obstacle}")
    low = family.box.ends[name][0]
    outcomes = [factor.settled_from(name, low, x) for factor in modes.factors]
    unstable = [start for start, is_unstable in filter(None, outcomes) if is_unstable]
    fixed = modes_stability(modes.fixed, decay_rate, modes.strong, witness=False)
    is_barred = fixed.verdict in ("unstable", "marginal")
    if is_barred or (x <= 0 and any(factor.is_never_stable for factor in modes.factors)):
        unstable.append(float(low))
    start = min(unstable) if unstable else max((own[0] if own else math.inf for own in outcomes), default=float(low))
    # The unit of time is the model's own: a second is a very long delay for a laser.
    step = min([1.0, *(own[0] - float(low) for own in outcomes if own and own[0] > low)]) or 1.0
    start = max(start, float(low) + step)
    if not start < MAX_COORDINATE / 4:
        return Reach(float(low) + max(_SEARCHED_UNSETTLED, 10 * abs(float(low))), False)
    end = shortest(start + 0.1 * max(abs(start), step), start + 0.5 * max(abs(start), step))
    return Reach(end, modes.is_defined(Ranges({name: (exact(end), exact(MAX_COORDINATE))})))
