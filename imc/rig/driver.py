"""What a rig must offer, and how rigs are found by name."""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any, Protocol, runtime_checkable

import qpspec as qp
from qpspec._support.arguments import interval, positive_number

_GROUP = "imc.drivers"


@dataclass(frozen=True)
class Limits:
    """A rig's safe ranges, each ``(low, high)``.

    Commands are clipped to ``actuator``, which must include zero. A reading outside ``measurement`` stops the run.

    Examples
    --------
    >>> Limits(actuator=(-10, 10))
    Limits(actuator=(-10.0, 10.0), measurement=(-inf, inf))
    """

    actuator: tuple[float, float] = (-math.inf, math.inf)
    measurement: tuple[float, float] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        object.__setattr__(self, "actuator", interval(self.actuator, "the actuator limit", with_zero=True))
        object.__setattr__(self, "measurement", interval(self.measurement, "the measurement limit", with_zero=False))


@runtime_checkable
class Driver(Protocol):
    """One sensor and one actuator. The runner calls `open`, then `read` and `write` once a sample, then `close`.

    Two members are optional. ``simulated = True`` labels the log as simulated and runs unpaced by default.
    ``signals()``, called after each `read`, returns further values to log, as a dict with the same keys each time.
    """

    @property
    def sample_time(self) -> float:
        """Seconds between samples; known before `open`."""

    @property
    def limits(self) -> Limits:
        """The safe ranges; known before `open`."""

    def open(self) -> None:
        """Connect, with the actuator at zero."""

    def read(self) -> float:
        """The present measurement."""

    def write(self, command: float) -> None:
        """Set the actuator, and hold it until the next call."""

    def close(self) -> None:
        """Disconnect. Also called after an `open` that failed."""


def driver_names() -> list[str]:
    """The names of the installed drivers.

    Examples
    --------
    >>> "simulated" in driver_names()
    True
    """
    return sorted(entry_points(group=_GROUP).names)


def make_driver(name: str, /, **options: Any) -> Driver:
    """The driver installed as ``name`` in the entry-point group ``imc.drivers``, not yet opened.

    Examples
    --------
    >>> make_driver("simulated", disturbance=0).sample_time
    0.001
    """
    found = {entry.value: entry for entry in entry_points(group=_GROUP, name=name)}
    if not found:
        raise qp.InputError(f"there is no driver {name!r}; the installed ones are: {', '.join(driver_names())}")
    if len(found) > 1:
        raise qp.InputError(f"several packages install a driver {name!r} ({', '.join(sorted(found))}); remove one")
    (entry,) = found.values()
    try:
        factory = entry.load()
    except Exception as error:
        raise qp.InputError(f"the driver {name!r} ({entry.value}) does not load: {error}") from error
    _check_options(name, factory, options)
    return checked_driver(factory(**options))


def _check_options(name: str, factory: Any, options: dict[str, Any]) -> None:
    try:
        signature = inspect.signature(factory)
    except ValueError:  # compiled classes may have none
        return
    try:
        signature.bind(**options)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise qp.InputError(f"the driver {name!r}: {error}; its options are: {known}") from None


def checked_driver(driver: Any) -> Driver:
    """``driver``, once it is seen to follow the protocol."""
    if isinstance(driver, type):
        raise qp.InputTypeError(f"driver must be an instance: write {driver.__name__}()")
    members = ("sample_time", "limits", "open", "read", "write", "close")
    if missing := [member for member in members if not hasattr(driver, member)]:
        raise qp.InputTypeError(f"{type(driver).__name__} is not a driver: it lacks {', '.join(missing)}")
    positive_number(driver.sample_time, "the driver's sample_time")
    if not isinstance(driver.limits, Limits):
        raise qp.InputTypeError(f"the driver's limits must be an imc.Limits, not {type(driver.limits).__name__}")
    return driver
