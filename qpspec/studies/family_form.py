"""The parametric form of what a study varies, where it has one."""

from functools import lru_cache

from qpspec.errors import LimitError
from qpspec.models.family import Family
from qpspec.studies.boxes.coefficients import Ranges, Unbounded, Unsupported
from qpspec.studies.boxes.forms import Parametric


@lru_cache(maxsize=4)
def parametric_form(family: Family | None) -> Parametric | None:
    """Kept, since each tile of a chart asks for it."""
    if family is None:
        return None
    try:
        return Parametric(family, as_ratio=family._is_ratio)
    except (Unsupported, LimitError):
        return None


def is_defined(form: Parametric, ranges: Ranges) -> bool:
    """Whether the family is a model with the modes of its form all over ``ranges``."""
    try:
        return form.modes.gain.modulus(ranges)[0] > 0 and all(
            value.modulus(ranges)[0] > 0 if kind == "non-zero" else value.range(ranges)[0] >= 0
            for value, kind in form.conditions
        )
    except Unbounded:
        return False
