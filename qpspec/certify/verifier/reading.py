"""Strict reading of a file that is not trusted, and the clock that bounds the work on it."""

import math
import re
import time
from collections.abc import Iterator
from contextvars import ContextVar
from decimal import Decimal
from fractions import Fraction
from typing import Any

NUMBER = r"[0-9]{1,20000}(?:/[1-9][0-9]{0,20000}|(?:\.[0-9]{1,20000})?(?:e-?[0-9]{1,4})?)"
NAME = r"[^\W\d]\w{0,200}"
MOST_BITS = 400_000  # of any integer that we compute with
COORDINATE_BITS = 4000
AXES = "0123456789abcdefghijklmnopqrstuvwxyz"
MOST_CUTS = 400  # on the way from a box to one cell

Range = tuple[Fraction, Fraction]
Sides = tuple[Range, ...]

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
    require(size(value) <= COORDINATE_BITS, "a number has too many digits")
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


def halves(sides: Sides, axis: int) -> list[Sides]:
    low, high = sides[axis]
    return [(*sides[:axis], half, *sides[axis + 1 :]) for half in ((low, (low + high) / 2), ((low + high) / 2, high))]


def cover(cuts: Any, whole: Sides) -> Iterator[Sides]:
    """Cells that fill a box. In ``cuts``, a full stop is a cell, and a digit or letter halves the box along that axis.

    The cuts of the lower half follow, and then those of the upper one.
    """
    require(isinstance(cuts, str), "expected the cuts of a box as text")
    pending = [(whole, 0)]
    for mark in cuts:
        check_clock()
        require(pending and mark in "." + AXES[: len(whole)], "the cuts do not fit the box")
        sides, depth = pending.pop()
        require(depth <= MOST_CUTS, "a cell is too small")
        if mark == ".":
            yield sides
        else:
            pending += [(half, depth + 1) for half in reversed(halves(sides, AXES.index(mark)))]
    require(not pending, "the cells leave a gap in the box")
