"""The filter as state feedback on the signal model, as in the paper's Proposition 4."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from imc.common.realisation import Roots, StateSpace, Zpk
from imc.synthesis.conditions import Conditions
from imc.synthesis.interpolation import principal_parts


def _output_row(conditions: Conditions, poles: Roots) -> NDArray[np.float64]:
    """The ``C`` with ``C (sI - A_R)⁻¹ B_R = N / v``, for the numerator ``N`` that goes with the monic ``poles``."""
    return conditions.modal_form(principal_parts(conditions, poles))[2]


def feedback_gain(conditions: Conditions, main_poles: Roots) -> NDArray[np.float64]:
    """``K (sI - A_R)⁻¹ B_R = p / v - 1``, so ``K`` is the output row of the filter whose target is 1."""
    ones = np.zeros_like(conditions.series)
    ones[:, 0] = 1
    return _output_row(replace(conditions, series=ones), main_poles)


def filter_state_space(conditions: Conditions, main_poles: Roots, extra_poles: Roots) -> StateSpace:
    """The closed signal model, driven through the extra poles, whose states come last."""
    A_R, B_R, _ = conditions.modal_form()
    gain = float(np.prod(-extra_poles).real)
    A, B, C, D = Zpk(extra_poles[:0], extra_poles, gain).state_space()
    closed = A_R - B_R @ feedback_gain(conditions, main_poles)
    row = _output_row(conditions, np.append(main_poles, extra_poles)) / gain
    return StateSpace(
        np.block([[closed, B_R @ C], [np.zeros((len(A), len(A_R))), A]]),
        np.vstack([B_R @ D, B]),
        np.hstack([row, np.zeros((1, len(A)))]),
        np.zeros((1, 1)),
    )
