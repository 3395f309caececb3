"""What a drifting period leaves of the harmonics, and what it would leave without the controller's delay."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

import qpspec as qp
from imc.common.realisation import Roots
from imc.synthesis.weight_search import WeightSearch

_PEAK = 2
_MOST_SEARCHED = 60  # conditions; a summary must not take seconds


def drift_rows(search: WeightSearch, main_poles: Roots) -> list[list[str]]:
    """Rows of a design's summary.

    The delay turns a shift of the frequency into an error of phase, and allows only narrow notches for a given peak.
    """
    rows = [["left if the period is off 1 %", f"{_worst(search, main_poles)} at worst"]]
    if not search.theta:
        return rows
    prompt = replace(search, theta=Fraction(0))
    choices = f"{_worst(prompt, main_poles)} with the same poles"
    if len(main_poles) <= _MOST_SEARCHED:
        try:
            fastest = prompt.poles(next(prompt.fastest_weights(_PEAK)))
            choices += f", {_worst(prompt, fastest)} with max_sensitivity={_PEAK}"
        except qp.InputError:  # the plant does not allow that peak
            pass
    return [*rows, ["the same for theta=0", choices]]


def _worst(search: WeightSearch, poles: Roots) -> str:
    left = search.sensitivity_gain(poles)(search.frequencies / np.array([[0.99], [1.01]])).max()
    return f"{100 * left:.3g} %" if left < 9.99 else f"{100 * left:.0f} %"
