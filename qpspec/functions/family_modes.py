"""All that the studies know of a family: the function of s and the parameters whose roots are its modes.

A point is a mapping from names to numbers, in which a float means its decimal.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Protocol, TypeAlias

from qpspec.functions.modes import Modes
from qpspec.functions.parametric.batch import Batch
from qpspec.functions.parametric.ranges import Ranges
from qpspec.kernel.compiled import Members
from qpspec.kernel.gain.peak import Gain
from qpspec.kernel.proof import RIGOROUS, Proof
from qpspec.kernel.protocol import Function
from qpspec.kernel.tails import Tail
from qpspec.kernel.taylor import Floats
from qpspec.kernel.wide_boxes import BoxTest
from qpspec.models.families.coefficients import Unsupported

Values: TypeAlias = Mapping[str, Any]


class BoxTail(Protocol):
    """What holds far from the origin, right of one line, for whole boxes of parameters."""

    @property
    def names(self) -> frozenset[str]:
        """The parameters that decide whether a bound exists."""

    def frequency(self, ranges: Ranges) -> float:
        """A frequency above which no root lies on the line, while none comes from infinity; infinite if unknown."""

    def is_unstable(self, ranges: Ranges) -> bool:
        """True proves a chain right of the line, perhaps after a small change of the delays, at almost all values."""


class GainTail(Protocol):
    @property
    def names(self) -> frozenset[str]:
        """The parameters that decide whether a bound exists."""

    def bound(self, ranges: Ranges) -> Tail | None:
        """Of the numerator and the denominator, on the imaginary axis."""


class MovingFactor(ABC):
    """A factor that depends on parameters. ``terms`` is about what an enclosure costs, in those of one term."""

    is_real: bool
    terms: int

    @abstractmethod
    def function(self, names: Sequence[str], near: Values) -> Function:
        """A function with the factor's roots, whose cells list the parameters in the order of ``names``."""

    @abstractmethod
    def tail(self, x: float) -> BoxTail:
        """Right of the line at the decimal ``x``."""

    @abstractmethod
    def at(self, point: Values) -> Modes: ...

    def further_tests(self, names: Sequence[str], near: Values) -> list[BoxTest]:
        """Tests for boxes that the `function`'s Taylor models leave open."""
        return []

    def settled_from(self, name: str, low: Fraction, x: float) -> tuple[float, bool] | None:
        """A value of the delay ``name`` beyond which the verdict at the line x stays, and whether that is unstable.

        False says only that no root crosses any more. None if neither is proved.
        """
        return None

    def batch(self, name: str, values: Floats) -> Batch | None:
        """The factor at many values of its one parameter, if they can be solved together."""
        return None

    def at_points(self, points: Mapping[str, Floats]) -> Members | None:
        """The factor at many points, each within an ulp of its doubles, if the compiled loops can take it."""
        return None

    def vanishes_at_origin(self, point: Values) -> bool:
        return False

    @property
    def is_never_stable(self) -> bool:
        """True proves a root on the imaginary axis or right of it, for all values."""
        return False


class FamilyGain(NamedTuple):
    """The gain of a family. ``on_boxes(rtol, probe)`` takes the arguments that `BoxGain` describes."""

    on_boxes: Callable[[float, Any], Gain]
    tail: GainTail
    is_real: bool


class FamilyModes(ABC):
    """Wherever it `is_defined`, it has every mode of the family: those of ``fixed`` and of the ``factors``.

    If ``may_cancel``, it can have more at some points. It then proves stability, but instability must be confirmed on
    the family. ``condition_names`` are the parameters that decide where it is defined. One of its cells is
    charged as ``cost`` cells of a small model.
    """

    proof: Proof = RIGOROUS
    fixed: Modes
    factors: Mapping[MovingFactor, int]
    strong: bool = True  # whether its tails ask what small changes of the delays do
    may_cancel: bool = False
    cost: int = 1
    is_transfer_function: bool = False
    condition_names: frozenset[str] = frozenset()

    @abstractmethod
    def is_defined(self, ranges: Ranges) -> bool: ...

    @abstractmethod
    def at(self, point: Values) -> Modes: ...

    @abstractmethod
    def gain(self, names: Sequence[str], near: Values) -> FamilyGain | None:
        """That of the transfer function; None if it is zero. Raises `Unsupported`."""

    def nominal(self) -> FamilyModes:
        """With tails that judge the delays as they are given, if it has such."""
        return self

    def ignoring(self, points: Sequence[complex], near: Values) -> FamilyModes:
        """Without one root next to each point, for all values. ``near`` is a point of the box."""
        raise Unsupported("its roots cannot be ignored over a range")

    def is_nowhere_defined(self, ranges: Ranges) -> bool:
        """True proves that a delay, or the argument of a root, is negative throughout."""
        return False

    def may_change_modes(self, ranges: Ranges) -> bool:
        """Whether factors could cancel on one part of ``ranges`` only, and not just at single points or everywhere."""
        return self.may_cancel


def is_at_limit(tails: Iterable[BoxTail], ranges: Ranges) -> bool:
    """Whether a tail that can tell says that no part of ``ranges`` would get a bound."""
    return any(hasattr(tail, "is_at_limit") and tail.is_at_limit(ranges) for tail in tails)


def frequencies(tails: Iterable[BoxTail], ranges: Ranges) -> list[float] | None:
    """`BoxTail.frequency` of each, if all have one."""
    found = [tail.frequency(ranges) for tail in tails]
    return None if math.inf in found else found
