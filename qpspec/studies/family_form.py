"""The parametric form of what a study varies, where it has one."""

from functools import lru_cache

from qpspec._support.errors import LimitError
from qpspec.functions.parametric.ranges import Ranges, Unbounded
from qpspec.models.families.coefficients import Unsupported
from qpspec.models.families.family import Family
from qpspec.models.families.forms import Parametric
from qpspec.studies.parameter_box import ParameterBox

_MOST_CUTS = 200


@lru_cache(maxsize=4)
def parametric_form(family: Family | None) -> Parametric | None:
    """Kept, since each tile of a chart asks for it."""
    if family is None:
        return None
    try:
        return Parametric(family).expanded()
    except (Unsupported, LimitError):
        return None


def is_defined(form: Parametric, ranges: Ranges) -> bool:
    """Whether the family is a model with the modes of its form all over ``ranges``."""
    try:
        return ranges.modulus(form.modes.gain)[0] > 0 and all(
            ranges.modulus(value)[0] > 0 if kind == "non-zero" else ranges.range(value)[0] >= 0
            for value, kind in form.conditions
        )
    except Unbounded:
        return False


def is_defined_throughout(form: Parametric, span: ParameterBox) -> bool:
    """`is_defined` on a range of one parameter, cut where the bounds on the whole are too wide to tell."""
    (name,), pending = span.ends, [span]
    for _ in range(_MOST_CUTS):
        if not is_defined(form, (part := pending.pop()).ranges):
            pending += part.halves(name)
        if not pending:
            return True
    return False
