"""`worst_case_hinf_norm`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qpspec._support.arguments import positive_number, whole_number
from qpspec._support.errors import InputError, LimitError, warn_uncertified
from qpspec.analysis.bounded import are_close
from qpspec.analysis.norms.result import Norm
from qpspec.models.families.coefficients import Unsupported
from qpspec.studies.boxes.cells import DEFAULT_BUDGET, Work
from qpspec.studies.parameter_box import ParameterBox
from qpspec.studies.robust.family_on_box import Problem
from qpspec.studies.robust.gain_bound import GainBound
from qpspec.studies.robust.stability_proof import StabilityProof
from qpspec.studies.subject import point_text, quietly

_MIN_RTOL = 1e-10
_SAMPLES = 50


@dataclass(frozen=True, repr=False, kw_only=True)
class WorstCaseNorm(Norm):
    """The largest H-infinity norm over a box. ``lower <= worst case <= upper`` holds even if not ``certified``.

    Attributes
    ----------
    point, frequency, value, model
        The worst parameter values that were found, and the peak, the norm and the model there.
    certified
        Whether the bounds are as close as was asked or, with ``below``, lie on one side of it.
    cells, budget
        The work that was spent, and that was allowed.
    """

    point: dict[str, float]
    box: dict[str, tuple[float, float]]
    cells: int
    budget: int
    name: str = "worst-case H-infinity norm"

    def _headline(self) -> str:
        return f"{super()._headline()}\nworst point found: {point_text(self.point)}"


def worst_case_hinf_norm(
    family: Any,
    box: Mapping[str, Any],
    *,
    rtol: float = 1e-4,
    below: float | None = None,
    budget: int = DEFAULT_BUDGET,
) -> WorstCaseNorm:
    """Proved bounds of the largest H-infinity norm over a box of parameters, with the worst point and frequency.

    It is infinite if a point of the box is unstable, improper or not causal.

    Parameters
    ----------
    family, box, budget
        As for `robust_stability`. Of a Python function only the lower bound is found.
    rtol
        ``upper - lower <= rtol * lower``. At least 1e-10.
    below
        Only decide whether every norm is below this bound, which is quicker: stop as soon as ``upper < below``, or
        ``lower >= below`` at ``point``.

    Examples
    --------
    >>> S, box = "s/(s + k*exp(-tau*s))", {"k": (0.5, 1), "tau": (0.2, 0.5)}
    >>> worst = worst_case_hinf_norm(S, box)
    >>> print(f"{worst:.4f} at {worst.frequency:.3f} rad/s for", worst.point)
    1.5905 at 2.288 rad/s for {'k': 1.0, 'tau': 0.5}
    >>> worst_case_hinf_norm(S, box, below=1.6).upper < 1.6
    True
    """
    checked, tolerance = ParameterBox.checked(box), positive_number(rtol, "rtol")
    if not _MIN_RTOL <= tolerance <= 1:
        raise InputError(f"rtol must lie between {_MIN_RTOL:g} and 1, but it is {tolerance:g}")
    bound = None if below is None else positive_number(below, "below")
    work = Work(whole_number(budget, "budget"))
    with quietly():
        problem = Problem(family, checked, work, as_ratio=True)
        gain = GainBound(problem, tolerance, bound)
        doubt = _bound(problem, gain)
    best = gain.best
    upper = max(gain.upper, best.lower) if problem.names else best.upper
    certified = are_close(best.lower, upper, tolerance) if bound is None else upper < bound or best.lower >= bound
    reason = best.reason if best.lower == math.inf else ""
    if not certified:
        reason = doubt or best.reason or "the worst case cannot be told from the bound"
        warn_uncertified(reason)
    return WorstCaseNorm(
        value=best.value,
        lower=best.lower,
        upper=upper,
        certified=certified,
        reason=reason,
        frequency=best.frequency,
        model=best.model,
        point=gain.point,
        box=checked.floats,
        cells=min(work.spent, work.budget),
        budget=work.budget,
    )


def _bound(problem: Problem, gain: GainBound) -> str:
    """Raise ``gain``'s lower bound and prove its upper one; returns what kept them apart."""
    if gain.is_settled or not problem.names:
        return ""
    doubt = problem.obstacle
    if problem.form is not None:
        outcome = StabilityProof(problem, 0.0).run()
        if outcome.verdict == "stable":
            try:
                gain.prove(problem.form)
            except (Unsupported, LimitError) as obstacle:
                gain.doubt = str(obstacle)
            doubt = gain.doubt
        else:
            doubt = f"stability is not proved: {outcome.reason}"
            gain.probe([outcome.point] if outcome.point else [])
    if gain.upper == math.inf:
        gain.probe(problem.box.samples(_SAMPLES))
    return doubt
