"""A deadline that long loops look at, so that a time budget needs neither signals nor threads."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from qpspec._support.arguments import real_number

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def time_budget(seconds: float) -> Iterator[None]:
    """Within the block, analyses give up after ``seconds`` and return an uncertified result.

    Budgets nest: the earliest deadline holds.
    """
    if seconds != math.inf:
        seconds = real_number(seconds, "a time budget")
    token = _deadline.set(min(_deadline.get(), time.monotonic() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def out_of_time() -> bool:
    return time.monotonic() > _deadline.get()


def seconds_left() -> float:
    return _deadline.get() - time.monotonic()
