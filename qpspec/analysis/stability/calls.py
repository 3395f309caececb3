"""`stability`."""

from dataclasses import replace
from typing import Any

from qpspec.analysis.results import public
from qpspec.analysis.roots.query import coordinate
from qpspec.analysis.stability.result import Stability
from qpspec.analysis.stability.verdicts import modes_stability
from qpspec.functions.kinds import is_transfer_function, modes_of, ratio_of
from qpspec.io.coercion import as_model


@public
def stability(model: Any, decay_rate: float = 0, *, strong: bool = True) -> Stability:
    """Whether every mode decays faster than ``exp(-decay_rate*t)``, proved over the whole half-plane.

    Parameters
    ----------
    model
        A characteristic quasi-polynomial, a transfer function (all roots of its denominator count, cancelled or
        not), a `DelaySystem`, or text.
    strong
        Whether stability must survive arbitrarily small changes of the delays. It matters for neutral systems only.

    Examples
    --------
    >>> stability("s + exp(-s)")
    stable, certified: every root lies left of the imaginary axis
    >>> stability("s + 2*exp(-s)").unstable_roots
    2
    """
    rate, model = coordinate(decay_rate, "decay_rate"), as_model(model)
    result = modes_stability(modes_of(model), rate, strong)
    ratio = ratio_of(model) if is_transfer_function(model) and result.verdict == "stable" else None
    if ratio and (ratio.delay < 0 or ratio.excess > 0):
        return replace(result, explanation=f"{result.reason}, though the transfer function is improper or not causal")
    return result
