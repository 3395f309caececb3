"""What a design rejects, and the controller's delay."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from qpspec._support.arguments import exact_number, flag, is_list, positive_number, whole_number

MAX_FREQUENCIES = 250
_MAX_NOTCH_ORDER = 4
_RANGE = (1e-12, 1e12)  # of frequencies in rad/s; beyond it the filter's gain may leave the range of doubles
_ROUNDING = Fraction(1, 10**13)


@dataclass(frozen=True, eq=False)
class PeriodicSignal:
    """The frequencies to reject, increasing and in rad/s; the period and harmonics if they have a common base.

    ``constant`` adds zero frequency. ``notch_order`` is the multiplicity of the sensitivity's zero at each frequency.
    """

    frequencies: NDArray[np.float64]
    period: Fraction | None = None
    harmonics: tuple[int, ...] | None = None
    constant: bool = True
    notch_order: int = 1

    @property
    def high_pass_corner(self) -> float | None:
        """Where the inverse of a plant with zeros at the origin levels off; None if the constant is rejected."""
        return None if self.constant else float(f"{self.frequencies[0] / 2:.3g}")


def signal_to_reject(period: Any, harmonics: Any, frequencies: Any, constant: Any, notch_order: Any) -> PeriodicSignal:
    """Check the arguments of `design` that say what to reject."""
    signal, order = _frequencies(period, harmonics, frequencies), whole_number(notch_order, "notch_order")
    if order > _MAX_NOTCH_ORDER:
        raise qp.LimitError(f"a notch_order of {order} is above the limit of {_MAX_NOTCH_ORDER}")
    _check_count(order * len(signal.frequencies), "frequencies, counted notch_order times each,")
    return replace(signal, constant=flag(constant, "reject_constant"), notch_order=order)


def _frequencies(period: Any, harmonics: Any, frequencies: Any) -> PeriodicSignal:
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
