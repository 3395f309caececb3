"""The modes and the gain of a family of systems, from its matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qpspec._support.errors import InputError
from qpspec._support.limits import MAX_COORDINATE
from qpspec.functions.family_modes import BoxTail, FamilyGain, FamilyModes, MovingFactor, Values
from qpspec.functions.matrices.determinant import system_modes
from qpspec.functions.matrices.far_gain import FarGain, limit_delays
from qpspec.functions.matrices.gain import MatrixBoxGain, without_dead_times
from qpspec.functions.matrices.large import MOST_PROVED_STATES, Determinant
from qpspec.functions.matrices.matrix_sum import MatrixSum
from qpspec.functions.matrices.root_bounds import RootBounds, TermRanges
from qpspec.functions.modes import Modes
from qpspec.functions.parametric.modes import exactly, fail_throughout, hold_throughout
from qpspec.functions.parametric.ranges import Ranges, Unbounded
from qpspec.kernel.protocol import Function
from qpspec.kernel.rounding import above, rounding, up
from qpspec.models.exact import exact, to_number
from qpspec.models.families.coefficients import ONE, ZERO, Atom, Coefficient, Unsupported, lifted
from qpspec.models.families.family import Family
from qpspec.models.families.forms import Parametric
from qpspec.models.state_space.parametric_determinant import signed_terms
from qpspec.models.state_space.system_family import SystemFamily

_MOST_ENTRIES = 2e7


class SystemModes(FamilyModes):
    """One factor, the determinant. Raises `Unsupported` if the system is too large for a proof."""

    def __init__(self, family: SystemFamily) -> None:
        if family.states > MOST_PROVED_STATES:
            raise Unsupported(f"the system has more than {MOST_PROVED_STATES} states")
        self._family, self._conditions = family, Parametric(family._domain()).conditions
        self.condition_names = frozenset(name for value, _ in self._conditions for name in value.names)
        self.fixed, self.cost = Modes({}, None, ()), 1 + family.states**2 // 250
        self._factor = _SystemFactor(self, self._sum("EHA", family.states, family.states))
        self.factors = {self._factor: 1} if family.states else {}

    def _sum(self, names: str, height: int, width: int) -> MatrixSum:
        """Each weight is listed first with no delay, and the weight 1 first of all."""
        known: dict[int, Coefficient] = {}

        def coefficient(value: Any) -> Coefficient:
            if isinstance(value, Family) and id(value) not in known:
                known[id(value)] = Parametric(value).num.gain
            return known[id(value)] if isinstance(value, Family) else ONE if value is None else lifted(value)

        keys, entries = {(ZERO, ONE): 0}, dict[Any, Any]()
        for i, j, (number, power, weight, delay) in signed_terms(self._family._terms, names, self._family.states):
            keys.setdefault((ZERO, own := coefficient(weight)), len(keys))
            place = power, keys.setdefault((coefficient(delay), own), len(keys)), i, j
            entries[place] = entries.get(place, 0) + number
        if len(keys) * height * width > _MOST_ENTRIES:
            raise Unsupported("the system has too many parameters for its size")
        exact_values = np.zeros((2, len(keys), height, width), dtype=object)
        for place, number in entries.items():
            exact_values[place] = number
        values = exact_values.astype(complex if any(number.imag for number in entries.values()) else float)
        if not all(1e-200 < abs(values[place]) < MAX_COORDINATE for place, number in entries.items() if number):
            raise Unsupported("an entry is beyond the range of doubles")
        delays, weights = zip(*keys, strict=True)
        return MatrixSum(values, lambda: exact_values, delays, weights, self._family.states)

    def is_defined(self, ranges: Ranges) -> bool:
        return hold_throughout(self._conditions, ranges)

    def is_nowhere_defined(self, ranges: Ranges) -> bool:
        return fail_throughout(self._conditions, ranges)

    def at(self, point: Values) -> Modes:
        return system_modes(self._family(**{name: point[name] for name in self._family.parameters}))

    def gain(self, names: Sequence[str], near: Values) -> FamilyGain:
        family = self._family
        whole = self._sum("EHABCD", family.states + family.outputs, family.states + family.inputs)
        if not self._factor.is_real or np.iscomplexobj(whole.values):
            raise InputError("norms need real coefficients, but the model has complex ones")
        matrices = without_dead_times(replace(whole, names=names, near=exactly(near)))
        return FamilyGain(lambda rtol, probe: MatrixBoxGain(matrices, rtol, probe), _GainTail(_leading(matrices)), True)


def _leading(matrices: MatrixSum) -> MatrixSum:
    """Only a row without any derivative counts as algebraic; otherwise N is singular, and no tail is found."""
    rows = np.flatnonzero(~matrices.values[1, :, : matrices.states].any(axis=(0, 2)))
    return matrices.leading_form({row: {} for row in rows.tolist()})


class _SystemFactor(MovingFactor):
    def __init__(self, modes: SystemModes, matrices: MatrixSum) -> None:
        self._modes, self._sum, self.terms = modes, matrices, 20 * modes.cost
        self.is_real = np.isrealobj(matrices.values) and not any(weight.imag for weight in matrices.weights)

    def function(self, names: Sequence[str], near: Values) -> Function:
        return Determinant(replace(self._sum, names=names, near=exactly(near)), self.is_real)

    @cached_property
    def _form(self) -> MatrixSum:
        return _leading(self._sum)

    def tail(self, x: float) -> BoxTail:
        return _RootTail(self._form, x)

    def at(self, point: Values) -> Modes:
        return self._modes.at(point)


def _leading_names(form: MatrixSum) -> frozenset[str]:
    return frozenset(
        name
        for k in np.flatnonzero(form.values[1].any(axis=(1, 2))).tolist()
        for name in form.weights[k].names | form.delays[k].names
    )


class _RootTail:
    def __init__(self, form: MatrixSum, x: float) -> None:
        self._form, self._x, self.names = form, x, _leading_names(form)
        self._has_real_weights = not any(weight.imag for weight in form.weights)
        self._bounds = RootBounds(form.values[form.places], form.places[0] == 1)

    def _range(self, k: int, ranges: Ranges) -> tuple[complex, float]:
        """A centre and a radius for the weight of a term, with its delay."""
        weight, delay = self._form.weights[k], self._form.delays[k]
        if delay:
            exponent = above(max(-exact(self._x) * end for end in ranges.range(delay)))
            return 0.0, up(
                above(ranges.modulus(weight)[1]) * math.exp(min(exponent, 700)), 24
            ) if exponent < 700 else math.inf
        (a, b), (c, d) = ranges.range(weight.real), ranges.range(weight.imag)
        center = complex(to_number((a + b) / 2), to_number((c + d) / 2))
        moved = max(b - Fraction(center.real), Fraction(center.real) - a) + max(
            d - Fraction(center.imag), Fraction(center.imag) - c
        )
        return center, above(moved)

    def frequency(self, ranges: Ranges) -> float:
        try:
            centers, radii = zip(*(self._range(k, ranges) for k in self._form.places[1].tolist()), strict=True)
        except (Unbounded, OverflowError):
            return math.inf
        center = np.array(centers)
        line = self._x - rounding(2, abs(self._x))
        radius = self._bounds.radius(
            line, TermRanges(center.real if self._has_real_weights else center, np.array(radii))
        )
        return math.inf if radius is None or not radius < MAX_COORDINATE else radius or 1.0

    def is_unstable(self, ranges: Ranges) -> bool:
        return False


class _FarBound(NamedTuple):
    """The gain at high frequency on one box, with the methods of a `Tail`."""

    gain: FarGain
    least: float

    @property
    def limit(self) -> float:
        return self.gain.limit(1e-3, 0.0).upper()

    def radius(self, level: float) -> float:
        return self.gain.radius(level, self.least)


class _GainTail:
    def __init__(self, form: MatrixSum) -> None:
        self._form, self.names = form, _leading_names(form)
        self._phases = {delay: (k, 1) for k, delay in enumerate(limit_delays(form))}

    def bound(self, ranges: Ranges) -> Any:
        box = Ranges.doubles(ranges[Atom(name)] for name in self._form.names)
        return _FarBound(FarGain(self._form, self._phases, box), 4 / (self._form.times.max() or 1))
