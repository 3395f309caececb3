"""The region of a locus for which none is given: a few rightmost roots, and every crossing of the axis."""

import math

import numpy as np

from qpspec._support.errors import InputError
from qpspec._support.limits import MAX_COORDINATE
from qpspec.analysis.roots.calls import mode_spectrum
from qpspec.functions.family_modes import FamilyModes, frequencies
from qpspec.functions.kinds import modes_of
from qpspec.kernel.roots.discs import Rectangle
from qpspec.studies.locus.contacts import axis_contacts
from qpspec.studies.parameter_box import ParameterBox
from qpspec.studies.subject import Subject, naming

_SHOWN_ROOTS = 6
_MOST_ROOTS = 5000  # that the region may be expected to hold for the sake of its crossings
_MOST_CUTS = 200


def default_region(subject: Subject, name: str, low: float, high: float) -> tuple[Rectangle, bool]:
    """The region, and whether it is proved that no root which moves meets the imaginary axis outside it."""
    view, delay = _around_rightmost(subject, name, low, high)
    top = _highest_contact(subject.modes, ParameterBox.checked({name: (low, high)}), view.top)
    is_proved = top is not None
    if top is None:
        top = _highest_sampled_tail(subject, name, low, high)
    if top <= view.top:
        return view, is_proved
    if top * delay > math.pi * _MOST_ROOTS:
        return view, False
    top = float(f"{1.1 * top:.3g}")
    return view._replace(bottom=-top, top=top), is_proved


def _highest_contact(modes: FamilyModes | None, span: ParameterBox, enough: float) -> float | None:
    """A frequency above which no root that moves meets the axis, if one is proved. Below ``enough`` any will do."""
    if modes is None or not modes.proof:
        return None
    tails, pending, top = [factor.tail(0.0) for factor in modes.factors], [span], 0.0
    for _ in range(_MOST_CUTS):
        part = pending.pop()
        if modes.is_defined(part.ranges) and (found := frequencies(tails, part.ranges)) is not None:
            top = max([top, *found])
        else:
            pending += part.halves(*span.ends)
        if not pending:
            contacts = axis_contacts(modes, span, Rectangle(0.0, 0.0, -top, top)) if top > enough else None
            return top if contacts is None else float(np.abs([contacts.low[0], contacts.high[0]]).max(initial=0))
    return None


def _highest_sampled_tail(subject: Subject, name: str, low: float, high: float) -> float:
    """An estimate of the same, from the radii beyond which single models have no root right of the axis."""
    radii = [0.0]
    for value in np.linspace(low, high, 9).tolist():
        with naming({name: value}):
            factors = modes_of(subject.model({name: value})).factors
        radii += [radius for factor in factors if (radius := factor.tail_radius(0.0) or 0.0) < MAX_COORDINATE]
    return max(radii)


def _around_rightmost(subject: Subject, name: str, low: float, high: float) -> tuple[Rectangle, float]:
    """Around the origin and the few rightmost roots in the middle and at the ends of the range; and the delay."""
    found, unit = [np.zeros(1, dtype=complex)], np.inf
    for value in (low, (low + high) / 2, high):
        with naming({name: value}):
            model = subject.model({name: value})
            delay = modes_of(model).longest_delay
            try:
                roots = mode_spectrum(model, count=_SHOWN_ROOTS if delay else None).roots
            except InputError:  # a chain or a branch point is in the way
                roots = mode_spectrum(model).roots
        found.append(roots)
        unit = min(unit, 1 / delay if delay else np.inf)
    z = np.concatenate(found)
    size = float(np.abs(z).max()) or (unit if unit < np.inf else 1.0)
    across = 0.15 * (float(np.ptp(z.real)) or size)
    top = max(1.15 * float(np.abs(z.imag).max()), 0.3 * size)
    return Rectangle(
        *(float(f"{edge:.3g}") for edge in (z.real.min() - across, z.real.max() + across, -top, top))
    ), 1 / unit
