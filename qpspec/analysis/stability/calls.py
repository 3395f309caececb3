"""`stability`."""

from dataclasses import replace
from typing import Any

from qpspec.analysis.roots.query import coordinate
from qpspec.analysis.stability.result import Stability
from qpspec.analysis.stability.verdicts import scalar_stability
from qpspec.io.coercion import as_model
from qpspec.models.algebra import ScalarModel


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
    if isinstance(model, ScalarModel):
        result = scalar_stability(model._modes, rate, strong)
        is_improper = model._modes is model._den and (model._den.delay or model._num.degree > model._den.degree)
        if is_improper and result.verdict == "stable":
            return replace(result, reason=f"{result.reason}, though the transfer function is improper or not causal")
        return result
    from qpspec.analysis.stability.large_systems import system_stability

    return system_stability(model, rate, strong)
