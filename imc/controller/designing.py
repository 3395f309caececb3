"""`design`: from a plant and the frequencies to reject to a controller."""

from typing import Any

import numpy as np

import qpspec as qp
from imc.common.realisation import Roots
from imc.controller.controller import Controller
from imc.synthesis.interpolation import interpolating_zeros
from imc.synthesis.placement import added_poles, lqr_poles, split_poles, weight_matrix
from imc.synthesis.plant import plant_model
from imc.synthesis.targets import controller_delay, filter_targets, signal_to_reject
from imc.synthesis.weight_search import WeightSearch
from qpspec._support.arguments import exact_number, is_list, non_negative_number, positive_number, real_number


def design(
    plant: Any,
    period: Any = None,
    harmonics: Any = None,
    *,
    frequencies: Any = None,
    relative_degree: int | None = None,
    state_weight: Any = None,
    input_weight: float = 1,
    poles: Any = None,
    max_sensitivity: float | None = None,
    extra_poles: Any = None,
    theta: Any = None,
) -> Controller:
    """Design an internal model controller that rejects a constant and the given frequencies exactly.

    Parameters
    ----------
    plant
        A stable, proper model ``G(s) exp(-tau*s)``: a qpspec model, text, or a python-control or SciPy system. Zeros
        right of the imaginary axis stay uninverted; zeros on it are refused.
    period
        The disturbance's period, in the plant's unit of time.
    harmonics
        A count ``k`` for the first ``k``, or a list such as ``[1, 3, 5]``.
    frequencies
        In place of those two: frequencies in rad/s, which need no common base.
    relative_degree
        The filter's, at least the plant's. By default one more, so that the controller is strictly proper.
    state_weight, input_weight
        LQR weights on the modal signal model. The first is a number, a diagonal or a matrix of size ``2k + 1``. By
        default it follows the loop's time scale and keeps the sensitivity's peak at 2 or less.
    poles
        In place of a weight: the filter's ``2k + 1`` main poles, or all its poles. Conjugates may be left out.
    max_sensitivity
        In place of a weight: use the scalar weight that decays fastest while the ideal sensitivity's H-infinity norm
        is proved to be below this bound.
    extra_poles
        The ``relative_degree - 1`` further poles: one real number for all, or a list. By default they lie at twice the
        highest frequency, or further left if there are more than four.
    theta
        The controller's delay. By default the least that makes ``tau + theta`` whole periods, or 0 with
        ``frequencies``. Rejection is exact for any value.

    Examples
    --------
    >>> c = design("exp(-0.2*s)/(0.1*s + 1)", period=0.5, harmonics=3)
    >>> c.theta, c.order
    (0.3, 8)
    >>> bool(abs(c.sensitivity()(1j * c.frequencies)).max() < 1e-12)
    True
    """
    choices = {"state_weight": state_weight, "poles": poles, "max_sensitivity": max_sensitivity}
    if len(given := [name for name, value in choices.items() if value is not None]) > 1:
        raise qp.InputError(f"{' and '.join(given)} each set the filter's poles; give only one of them")
    effort = positive_number(input_weight, "input_weight")
    if effort != 1 and state_weight is None:
        raise qp.InputError("input_weight has an effect only together with state_weight")
    wanted = signal_to_reject(period, harmonics, frequencies)
    model = plant_model(plant)
    delay = controller_delay(model.exact_delay, wanted.period) if theta is None else exact_number(theta, "theta")
    non_negative_number(delay, "theta")
    omega, targets = wanted.frequencies, filter_targets(model, wanted, delay)
    size = 2 * len(omega) + 1
    if poles is not None:
        poles, extra_poles = split_poles(poles, size, extra_poles)
    extra = added_poles(extra_poles, relative_degree, model.relative_degree, omega[-1])
    search = WeightSearch(model, omega, targets, extra, float(model.exact_delay + delay))

    def controller(main: Roots, weight: Any) -> Controller:
        zeros = interpolating_zeros(omega, np.concatenate([main, extra]), targets)
        return Controller(model, wanted, delay, main, extra, zeros, weight)

    if poles is not None:
        return controller(poles, None)
    if max_sensitivity is None:
        weight = search.default_weight() if state_weight is None else state_weight
        matrix = weight_matrix(weight, size) / effort
        return controller(lqr_poles(omega, matrix), matrix if is_list(weight) else float(matrix[0, 0]))
    if (bound := real_number(max_sensitivity, "max_sensitivity")) <= 1:
        raise qp.InputError(f"max_sensitivity must exceed 1, the sensitivity at high frequency, but it is {bound:g}")
    for weight in search.fastest_weights(bound):
        candidate = controller(search.poles(weight), weight)
        norm = qp.hinf_norm(candidate.sensitivity())
        if not norm.certified:
            raise qp.InputError(f"max_sensitivity could not be proved: {norm.reason}")
        if norm.upper < bound:
            return candidate
    raise qp.InputError(f"no weight was found that keeps the sensitivity below {bound:g}; the last gave {norm:.6g}")
