"""Claims about the H2 norm, the distance to instability and the pseudospectral abscissa."""

from collections.abc import Callable

from qpspec._support.budget import out_of_time
from qpspec.analysis.bounded import Bounded
from qpspec.analysis.measures.h2 import h2_norm
from qpspec.analysis.measures.perturbations import distance_to_instability, pseudospectral_abscissa
from qpspec.certify.check_file import Claim

_MEASURES: dict[str, Callable[[Claim, float], Bounded]] = {
    "h2_below": lambda claim, rtol: h2_norm(claim.model, rtol),
    "distance_above": lambda claim, rtol: distance_to_instability(claim.model, claim.weights, rtol=rtol),
    "pseudospectral_abscissa_below": lambda claim, rtol: pseudospectral_abscissa(
        claim.model, float(claim.size or 0), claim.weights, rtol=rtol
    ),
}


def measured(claim: Claim) -> Bounded:
    """The number that the claim is about, with bounds that leave its limit out if that can be had."""
    found = _MEASURES[claim.kind](claim, 1e-6)
    for rtol in (1e-9, 1e-11):
        if not (found.certified and found.lower <= claim.limit <= found.upper) or out_of_time():
            break
        found = finer if (finer := _MEASURES[claim.kind](claim, rtol)).certified else found
    return found
