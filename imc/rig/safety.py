"""Leaving a rig safe, whatever ended the run."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

from imc.rig.driver import Driver

_ZEROING_ATTEMPTS = 3
_PATIENCE = 2  # signals held back before one is let through to a driver that hangs


class StopSignals:
    """Within the block, the first Ctrl-C, SIGTERM or SIGHUP raises; later ones cannot cut the shutdown short.

    Signals that the program ignores or handles itself are left alone, and so is everything outside the main thread.
    """

    def __init__(self) -> None:
        self.is_holding = False
        self.held: list[BaseException] = []
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> StopSignals:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
                number = getattr(signal, name, None)
                if number and signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _handle(self, number: int, _: FrameType | None) -> None:
        stop = KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
        if self.is_holding:
            self.held.append(stop)
            if len(self.held) % (_PATIENCE + 1):
                return
        self.is_holding = True
        raise stop


def attempt(action: Callable[[], object]) -> BaseException | None:
    """What ``action`` raises, if anything."""
    try:
        action()
    except BaseException as error:
        return error
    return None


def shut_down(driver: Driver) -> list[tuple[str, BaseException]]:
    """Zero the actuator, then close the driver even if that failed. Returns what went wrong."""
    for _ in range(_ZEROING_ATTEMPTS):
        if (zeroing := attempt(lambda: driver.write(0.0))) is None:
            break
    steps = ("THE ACTUATOR MAY STILL BE ON: zeroing it", zeroing), ("closing the driver", attempt(driver.close))
    return [(f"{step} failed ({describe(error)})", error) for step, error in steps if error is not None]


def describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, SystemExit):
        return "terminated"
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
