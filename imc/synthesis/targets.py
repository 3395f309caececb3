"""The targeted frequencies, the controller's delay, and the values that the filter must take."""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.realisation import Roots
from imc.synthesis.plant import PlantModel
from qpspec._support.arguments import exact_number, is_list, positive_number, whole_number

MAX_FREQUENCIES = 250
_RANGE = (1e-12, 1e12)  # of frequencies in rad/s; beyond it the filter's gain may leave the range of doubles
_ROUNDING = Fraction(1, 10**13)


@dataclass(frozen=True, eq=False)
class PeriodicSignal:
    """The frequencies to reject, increasing and in rad/s; the period and harmonics if they have a common base."""

    frequencies: NDArray[np.float64]
    period: Fraction | None = None
    harmonics: tuple[int, ...] | None = None


def signal_to_reject(period: Any, harmonics: Any, frequencies: Any) -> PeriodicSignal:
    """Check the arguments of `design` that say what to reject."""
    if frequencies is not None:
        if period is not None or harmonics is not None:
            raise qp.InputError("give either frequencies, or period and harmonics, not both")
        listed = frequencies if is_list(frequencies) else [frequencies]
        _check_count(len(listed), "frequencies")
        values = _distinct([positive_number(value, "each of frequencies") for value in listed], "frequencies")
        return PeriodicSignal(_in_range(np.array(values)))
    if period is None or harmonics is None:
        missing = " and ".join(name for name, value in (("period", period), ("harmonics", harmonics)) if value is None)
        raise qp.InputError(f"a design needs period and harmonics, or frequencies; missing: {missing}")
    seconds = positive_number(period, "period")
    _check_count(len(harmonics) if is_list(harmonics) else whole_number(harmonics, "harmonics"), "harmonics")
    listed = harmonics if is_list(harmonics) else range(1, int(harmonics) + 1)
    orders = _distinct([whole_number(order, "each of harmonics") for order in listed], "harmonics")
    omega = [2 * math.pi * positive_number(order, "each of harmonics") / seconds for order in orders]
    return PeriodicSignal(_in_range(np.array(omega)), exact_number(period, "period"), tuple(orders))


def _check_count(count: int, name: str) -> None:
    if not count:
        raise qp.InputError(f"{name} is empty")
    if count > MAX_FREQUENCIES:
        raise qp.LimitError(f"{count} {name} are above the limit of {MAX_FREQUENCIES}")


def _distinct(values: list[Any], name: str) -> list[Any]:
    value, times = Counter(values).most_common(1)[0]
    if times > 1:
        raise qp.InputError(f"{name} lists {value} more than once")
    return sorted(values)


def _in_range(frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
    if frequencies[0] < _RANGE[0] or frequencies[-1] > _RANGE[1]:
        raise qp.LimitError(f"frequencies must lie between {_RANGE[0]:g} and {_RANGE[1]:g} rad/s; change the time unit")
    frequencies.flags.writeable = False
    return frequencies


def controller_delay(delay: Fraction, period: Fraction | None) -> Fraction:
    """The least ``theta >= 0`` that makes ``delay + theta`` a whole number of periods; 0 without a period.

    A delay that exceeds whole periods only by rounding, as 1 does three times the float 1/3, gets no further period.
    """
    if period is None:
        return Fraction(0)
    if abs(delay - round(delay / period) * period) <= _ROUNDING * delay:
        return Fraction(0)
    return -delay % period


def filter_targets(model: PlantModel, wanted: PeriodicSignal, theta: Fraction) -> Roots:
    """The values ``F(j omega_i) = exp(j omega_i (tau + theta)) / U(j omega_i)`` that make ``S(j omega_i)`` zero.

    They are exactly 1 in the paper's setting: whole periods of delay and a minimum-phase plant.
    """
    lag = model.exact_delay + theta
    if wanted.period is not None and wanted.harmonics is not None:
        phases = 2 * np.pi * np.array([float(order * lag / wanted.period % 1) for order in wanted.harmonics])
    else:
        phases = wanted.frequencies * float(lag)
    return np.exp(1j * phases) / model.all_pass_at(1j * wanted.frequencies)
