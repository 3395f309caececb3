"""Claims that the gain vanishes at given frequencies."""

import math

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec.certify.check_file import Claim
from qpspec.certify.results import NOT_PROVED, PROVED, REFUTED, Finding
from qpspec.functions.kinds import ratio_of
from qpspec.kernel.proof import NO_TIME
from qpspec.models.exact import to_float


def judge_zeros(claim: Claim) -> Finding:
    """``|num| <= tolerance * |den|`` at each frequency, with ``den`` not zero."""
    ratio = ratio_of(claim.model)
    assert ratio is not None
    gains: list[tuple[float, float]] = []
    refuting: list[tuple[float, float]] = []
    doubt = ratio.proof.reason
    for omega in claim.frequencies:
        if out_of_time():
            doubt = NO_TIME
            break
        with np.errstate(all="ignore"):
            lower, upper = ratio.gain_at(omega)
        gains.append((to_float(upper), to_float(omega)))
        if lower > claim.limit and ratio.proof:
            refuting.append(gains[-1])
        elif not upper <= claim.limit:
            cause = "cannot be told from the tolerance" if upper < math.inf else "is 0/0"
            doubt = f"the gain at {to_float(omega):.6g} rad/s {cause}"
    if refuting:
        gain, frequency = max(refuting)
        others = f", and too large at {len(refuting) - 1} more" * (len(refuting) > 1)
        return Finding(REFUTED, f"the gain is {gain:.6g} at {frequency:.6g} rad/s{others}", {"frequency": frequency})
    if doubt:
        return Finding(NOT_PROVED, doubt)
    return Finding(PROVED, "the largest is {:.3g}, at {:.6g} rad/s".format(*max(gains)))
