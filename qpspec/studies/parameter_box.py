"""Closed boxes of parameters with exact ends."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from qpspec._support.errors import InputError, InputTypeError
from qpspec.analysis.roots.query import coordinate
from qpspec.functions.family_modes import FamilyModes
from qpspec.functions.parametric.ranges import Range, Ranges
from qpspec.kernel.subdivision import cut
from qpspec.models.exact import exact, is_number
from qpspec.studies.subject import parameter_names

Values: TypeAlias = dict[str, Any]  # a point: floats, or fractions where no float's decimal lies in the range

_MOST_CORNERS = 64
_MOST_CUTS = 200
_OFF_CENTER = 0.4871  # the very middle is too often a point where factors coincide


@dataclass(frozen=True)
class ParameterBox:
    ends: Mapping[str, Range]

    @classmethod
    def checked(cls, box: Any, count: int | None = None) -> ParameterBox:
        """From ``{"k": (low, high)}``; a single number is a range of one point."""
        return cls({name: _checked_range(box[name], name) for name in parameter_names(box, '{"k": (0.5, 2)}', count)})

    @property
    def floats(self) -> dict[str, tuple[float, float]]:
        return {name: (float(low), float(high)) for name, (low, high) in self.ends.items()}

    @property
    def varying(self) -> ParameterBox:
        return ParameterBox({name: ends for name, ends in self.ends.items() if ends[0] < ends[1]})

    @property
    def ranges(self) -> Ranges:
        return Ranges(self.ends)

    @property
    def doubles(self) -> tuple[list[float], list[float]]:
        """The lower and the upper ends, rounded outwards."""
        return Ranges.doubles(self.ends.values())

    def clipped(self, point: Mapping[str, Any]) -> Values:
        """The nearest point whose decimals lie in the box; what ``point`` leaves out takes its lower end."""
        values = {name: _nearest(point.get(name, ends[0]), ends) for name, ends in self.ends.items()}
        return {name: float(value) if exact(float(value)) == value else value for name, value in values.items()}

    def inner_point(self, share: float = _OFF_CENTER) -> Values:
        """A point with short decimals, about ``share`` of the way along each range."""
        return self._at([share] * len(self.ends))

    def _at(self, shares: Any) -> Values:
        pairs = zip(self.floats.items(), shares, strict=True)
        return self.clipped({name: near(a + (b - a) * share, (b - a) * 1e-4) for (name, (a, b)), share in pairs})

    def corners(self) -> Iterator[Values]:
        choices = [sorted({low, high}) for low, high in self.ends.values()]
        for corner in itertools.islice(itertools.product(*choices), _MOST_CORNERS):
            yield self.clipped(dict(zip(self.ends, corner, strict=True)))

    def samples(self, count: int) -> Iterator[Values]:
        """The corners, then ``count`` points that fill the box evenly: multiples of an irrational step, modulo 1."""
        yield from self.corners()
        ratio = 1.5
        for _ in range(60):
            ratio = (1 + ratio) ** (1 / (len(self.ends) + 1))
        step = ratio ** -np.arange(1.0, len(self.ends) + 1)
        yield from (self._at(((0.5 + k * step) % 1).tolist()) for k in range(count))

    def halves(self, name: str) -> list[ParameterBox]:
        """Cut at 0 if the range holds it, and else at a short decimal, since that is where coefficients vanish."""
        low, high = self.ends[name]
        middle = Fraction(0) if low < 0 < high else exact(short_middle(float(low), float(high), 0.25))
        middle = middle if low < middle < high else (low + high) / 2
        return [ParameterBox({**self.ends, name: ends}) for ends in ((low, middle), (middle, high))]

    def is_within(self, modes: FamilyModes) -> bool:
        """Whether a family is defined on this range of one parameter, which is cut where its bounds are too wide."""
        (name,), pending = self.ends, [self]
        for _ in range(_MOST_CUTS):
            if not modes.is_defined((part := pending.pop()).ranges):
                pending += part.halves(name)
            if not pending:
                return True
        return False

    def widest(self, whole: ParameterBox, preferred: Collection[str]) -> str:
        """The name whose range has been cut least, among the ``preferred`` if there are any."""
        names = [name for name in self.ends if name in preferred] or list(self.ends)
        return max(names, key=lambda n: (self.ends[n][1] - self.ends[n][0]) / (whole.ends[n][1] - whole.ends[n][0]))


def _nearest(value: Any, ends: Range) -> Fraction:
    """An end, or the decimal of a float between the two."""
    return exact(value) if exact(value) in ends else min(max(exact(float(value)), ends[0]), ends[1])


def _checked_range(value: Any, name: str) -> Range:
    try:
        ends = [value] * 2 if is_number(value) else [] if isinstance(value, str | bytes | set | dict) else value
        low, high = ends
    except (TypeError, ValueError):
        raise InputTypeError(f"the range of {name} must be two numbers, (low, high)") from None
    a, b = coordinate(low, f"the lower end of {name}"), coordinate(high, f"the upper end of {name}")
    if exact(low) > exact(high):
        raise InputError(f"the range of {name} is reversed: {a:g} is above {b:g}")
    return exact(low), exact(high)


def shortest(low: float, high: float) -> float:
    """The number with the fewest digits from ``low`` to ``high``."""
    if low <= 0 <= high:
        return 0.0
    middle = (low + high) / 2
    return next(value for digits in range(17) if low <= (value := float(f"{middle:.{digits}e}")) <= high)


def short_middle(low: float, high: float, share: float) -> float:
    """A short decimal close to where the range is `cut`: within ``share`` of the distance to the nearer end."""
    middle = float(cut(low, high))
    return near(middle, share * max(min(middle - low, high - middle), 0))


def near(value: float, tolerance: float) -> float:
    return shortest(value - tolerance, value + tolerance) if math.isfinite(value + tolerance) else value
