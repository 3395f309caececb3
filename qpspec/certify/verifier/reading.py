"""Strict reading of a file that is not trusted, and the clock that bounds the work on it."""

import math
import re
import time
from contextvars import ContextVar
from decimal import Decimal
from fractions import Fraction
from typing import Any

NUMBER = r"[0-9]{1,20000}(?:/[1-9][0-9]{0,20000}|(?:\.[0-9]{1,20000})?(?:e-?[0-9]{1,4})?)"
MOST_BITS = 400_000  # of any integer that we compute with
_COORDINATE_BITS = 4000

deadline: ContextVar[float] = ContextVar("verifier_deadline", default=math.inf)


class Rejected(Exception):
    """The certificate does not prove its claim."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Rejected(complaint)


def check_clock() -> None:
    require(time.monotonic() < deadline.get(), "the time limit was reached")


def fields(value: Any, *names: str) -> list[Any]:
    """The values of an object that has exactly these keys."""
    require(isinstance(value, dict) and set(value) == set(names), f"expected an object with keys {', '.join(names)}")
    return [value[name] for name in names]


def items(value: Any, length: int | None = None) -> list[Any]:
    require(isinstance(value, list), "expected a list")
    require(length in (None, len(value)), f"expected a list of {length} entries, but it has {len(value)}")
    return list(value)


def whole(value: Any, least: int, most: int) -> int:
    require(type(value) is int and least <= value <= most, f"expected a whole number from {least} to {most}")
    return int(value)


def fraction(text: str) -> Fraction:
    """The exact value of a decimal or of ``p/q``. Decimal has no limit on digits, unlike int."""
    top, _, bottom = text.partition("/")
    return Fraction(Decimal(top)) / Fraction(Decimal(bottom or 1))


def size(value: Fraction) -> int:
    return value.numerator.bit_length() + value.denominator.bit_length()


def number(text: Any) -> Fraction:
    check_clock()
    require(isinstance(text, str) and re.fullmatch(f"-?{NUMBER}", text), "expected an exact number in a string")
    value = fraction(text)
    require(size(value) <= _COORDINATE_BITS, "a number has too many digits")
    return value


def tiling(pieces: Any, name: str) -> list[tuple[Fraction, Fraction]]:
    """Intervals of positive length, each starting where the one before ends."""
    tiles: list[tuple[Fraction, Fraction]] = []
    for piece in items(pieces):
        start, end = map(number, items(piece, 2))
        require(start < end, f"a piece of {name} is empty")
        require(not tiles or tiles[-1][1] == start, f"{name} has a gap before {piece[0]}")
        tiles.append((start, end))
    require(tiles, f"{name} has no pieces")
    return tiles
