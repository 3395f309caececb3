"""What `tune` was asked, checked."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpspec._support.arguments import exact_number, is_list, positive_number, prefixed, real_number
from qpspec._support.errors import InputError, InputTypeError, LimitError
from qpspec.analysis.stability.readings import read_as
from qpspec.functions.kinds import family_of, is_model_or_family, parameters_of
from qpspec.functions.tunable.formulas import is_formula
from qpspec.io.coercion import as_model, as_model_or_family
from qpspec.io.foreign import from_foreign
from qpspec.io.text.parser import is_in_time, parse
from qpspec.kernel.taylor import Floats
from qpspec.models.exact import exact
from qpspec.models.families.family import check_names, parameter
from qpspec.studies.tuning.controllers import MOST_PARAMETERS

OBJECTIVES = ("abscissa", "hinf", "h2")


@dataclass(frozen=True)
class Tunable:
    """A family, a model, or a function of the keyword parameters ``names`` that returns a model."""

    make: Any
    names: tuple[str, ...]
    reading: str | None = None

    @classmethod
    def of(cls, subject: Any, reading: str | None = None) -> Tunable:
        if callable(subject) and not (is_model_or_family(subject) or is_in_time(subject) or from_foreign(subject)):
            return cls(subject, _required_keywords(subject), reading)
        family = as_model_or_family(subject)
        return cls(family, parameters_of(family), reading)

    @property
    def written(self) -> Any:
        """The family or the model; of a function, the family that it makes of parameters, or else None."""
        if is_model_or_family(self.make):
            return read_as(self.make, self.reading)
        try:
            family = as_model_or_family(self.make(**{name: parameter(name) for name in self.names}))
        except Exception:  # the user's function may need numbers in any way
            return None
        return read_as(family, self.reading) if set(parameters_of(family)) == set(self.names) else None

    def model(self, point: Mapping[str, float]) -> Any:
        model = as_model(self.make(**{name: point[name] for name in self.names}) if self.names else self.make)
        return read_as(model, self.reading)


def _required_keywords(function: Callable[..., Any]) -> tuple[str, ...]:
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        listed = {}.values()
    names = tuple(
        p.name for p in listed if p.default is p.empty and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    )
    if not names:
        raise InputTypeError("a function to tune must name its parameters, as in lambda kp, ki: ...")
    return names


@dataclass(frozen=True)
class Request:
    """``objective`` is one of `OBJECTIVES`, or a family free of s. ``start`` is NaN where none was given."""

    family: Tunable
    objective: Any
    limits: tuple[tuple[Tunable, float], ...]
    names: tuple[str, ...]
    start: Floats
    low: Floats
    high: Floats

    @classmethod
    def checked(cls, family: Any, start: Any, minimize: Any, bounds: Any, hinf_below: Any, of: Any) -> Request:
        subject, limits = Tunable.of(family, of), _limits(hinf_below)
        if of == "zeros" and isinstance(minimize, str) and minimize in OBJECTIVES[1:]:
            raise InputError('of="zeros" does not go with a norm, which depends on the poles')
        names = tuple(dict.fromkeys(name for own in (subject, *(model for model, _ in limits)) for name in own.names))
        if not names:
            raise InputError("there is nothing to tune: the model has no free parameter")
        if len(names) > MOST_PARAMETERS:
            raise LimitError(f"there are {len(names)} parameters; the limit for tuning is {MOST_PARAMETERS}")
        ranges = _by_name(bounds, names, "bounds", '{"k": (0, 10)}')
        low, high = np.array([_range(ranges.get(name, (None, None)), name) for name in names]).T
        given = _by_name(start, names, "start", '{"k": 1.5}')
        x = np.array([real_number(given[name], f"the start of {name}") if name in given else np.nan for name in names])
        for i in np.flatnonzero((x < low) | (x > high)):
            raise InputError(f"the start {names[i]} = {x[i]:g} lies outside its bounds, {low[i]:g} to {high[i]:g}")
        return cls(subject, _objective(minimize, names), limits, names, x, low, high)

    def point(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.names, (x + 0.0).tolist(), strict=True))


def _by_name(values: Any, names: tuple[str, ...], what: str, example: str) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputTypeError(f"{what} must be a dictionary by name, such as {example}")
    with prefixed(what):
        check_names(values, names)
    return values


def _range(ends: Any, name: str) -> tuple[float, float]:
    """A number fixes the parameter. Exact ends are rounded inwards, to doubles whose decimals lie within them."""
    if not is_list(ends):
        return (real_number(ends, f"the bounds of {name}"),) * 2
    if len(ends) != 2:
        raise InputError(f"the bounds of {name} must be (low, high), where None is no bound")
    found = []
    for end, sign in zip(ends, (-1, 1), strict=True):
        if end is None or (isinstance(end, float | np.floating) and end == sign * math.inf):
            found.append(sign * math.inf)
            continue
        number = exact_number(end, f"a bound of {name}")
        is_outside = sign * (exact(nearest := float(number)) - number) > 0
        found.append(math.nextafter(nearest, -sign * math.inf) if is_outside else nearest)
    if found[0] > found[1]:
        raise InputError(f"the bounds of {name} are reversed: {found[0]:g} is above {found[1]:g}")
    return found[0], found[1]


def _limits(pairs: Any) -> tuple[tuple[Tunable, float], ...]:
    if pairs is None:
        return ()
    if isinstance(pairs, list | tuple) and len(pairs) == 2 and not any(isinstance(x, list | tuple) for x in pairs):
        pairs = [pairs]
    if not (isinstance(pairs, list | tuple) and all(isinstance(x, list | tuple) and len(x) == 2 for x in pairs)):
        raise InputTypeError("hinf_below must list pairs of a model and a limit, such as [(S, 1.6)]")
    with prefixed("hinf_below"):
        return tuple((Tunable.of(model), positive_number(limit, "a limit")) for model, limit in pairs)


def _objective(minimize: Any, names: tuple[str, ...]) -> Any:
    if isinstance(minimize, str) and minimize in OBJECTIVES:
        if minimize in names:
            raise InputError(f'minimize="{minimize}" could mean the parameter of that name; rename the parameter')
        return minimize
    choices = 'minimize must be "abscissa", "hinf", "h2", or a formula in the parameters such as ' + f'"-{names[-1]}"'
    if not (isinstance(minimize, str) or family_of(minimize) is not None):
        raise InputTypeError(f"{choices}, not {type(minimize).__name__}")
    with prefixed("minimize"):
        formula = parse(minimize) if isinstance(minimize, str) else minimize
    if unknown := [name for name in parameters_of(formula) if name not in names]:
        raise InputError(f"{choices}; the model has no parameter {unknown[0]!r}")
    if not (parameters_of(formula) and is_formula(formula)):
        raise InputError(f"{choices}; it must have a parameter, and no s")
    return formula
