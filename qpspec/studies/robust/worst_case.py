"""`worst_case_hinf_norm`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qpspec._support.arguments import positive_number, whole_number
from qpspec._support.errors import InputError, LimitError
from qpspec.analysis.norms.result import Norm
from qpspec.analysis.results import public
from qpspec.functions.kinds import modes_of
from qpspec.kernel.intervals import are_close
from qpspec.kernel.proof import Proof, unproved
from qpspec.kernel.subdivision import Work
from qpspec.models.families.coefficients import Unsupported
from qpspec.studies.parameter_box import ParameterBox
from qpspec.studies.robust.family_on_box import DEFAULT_BUDGET, FamilyOnBox
from qpspec.studies.robust.gain_bound import GainBound
from qpspec.studies.robust.stability_proof import StabilityProof
from qpspec.studies.subject import Subject, point_text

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


@public
def worst_case_hinf_norm(
    family: Any,
    box: Mapping[str, Any],
    *,
    rtol: float = 1e-4,
    below: float | None = None,
    budget: int = DEFAULT_BUDGET,
    n_jobs: int | None = None,
) -> WorstCaseNorm:
    """Proved bounds of the largest H-infinity norm over a box of parameters, with the worst point and frequency.

    It is infinite if a point of the box is unstable, improper or not causal.

    Parameters
    ----------
    family, box, budget, n_jobs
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
    on_box = FamilyOnBox(Subject.checked(family, list(checked.ends)), checked, work, for_norm=True, n_jobs=n_jobs)
    gain = GainBound(on_box, tolerance, bound)
    upper_proof = _bound(on_box, gain)
    best = gain.best
    upper = max(gain.upper, best.lower) if on_box.names else best.upper
    # Where the lower bound decides alone, it rests on one point.
    at_point = best.proof or modes_of(best.model).proof
    proof = at_point if best.lower >= (bound or math.inf) or upper_proof is None else upper_proof & at_point
    is_decided = are_close(best.lower, upper, tolerance) if bound is None else upper < bound or best.lower >= bound
    proof = proof and proof.requiring(
        is_decided, gain.gap or best.reason or "the worst case cannot be told from the bound"
    )
    return WorstCaseNorm(
        value=best.value,
        lower=best.lower,
        upper=upper,
        proof=proof,
        explanation=best.reason if proof and best.lower == math.inf else "",
        frequency=best.frequency,
        model=best.model,
        point=gain.point,
        box=checked.floats,
        cells=min(work.spent, work.budget),
        budget=work.budget,
    )


def _bound(family: FamilyOnBox, gain: GainBound) -> Proof | None:
    """Raise ``gain``'s lower bound and prove its upper one. Returns what that rests on; None if one point is enough."""
    if gain.is_settled or not family.names:
        return None
    proof = unproved(family.obstacle)
    if family.modes is not None:
        outcome = StabilityProof(family, 0.0).run()
        if outcome.verdict == "stable":
            proof = outcome.proof
            try:
                proof &= gain.prove(family.modes)
            except (Unsupported, LimitError) as obstacle:
                gain.gap = str(obstacle)
        else:
            proof = unproved(f"stability is not proved: {outcome.reason}")
            gain.probe([outcome.point] if outcome.point else [])
    if gain.upper == math.inf:
        gain.probe(family.box.samples(_SAMPLES))
    return proof
