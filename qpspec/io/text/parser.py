"""`parse`: models from text."""

from collections.abc import Mapping
from typing import Any

from qpspec.io.text.grammar import Reader
from qpspec.io.text.variable import body_tokens, checked_variable, declared_variable, free_in, implied_variable
from qpspec.models.algebra import s
from qpspec.models.exact import is_number
from qpspec.models.families import family


def parse(text: str, /, **values: Any) -> Any:
    """The model that ``text`` describes; names left without a value make it a `Family`.

    Parameters
    ----------
    text
        An expression in ``s``, such as ``"s^2 + 2s + k*e^(-0.5s)"``. It may use ``exp``, ``feedback``, ``minreal``,
        ``pi``, complex numbers such as ``2j``, and ``sqrt``, ``log``, ``sin``, ``cos`` and ``tan`` of constants.
        An equation ``a = b`` gives the numerator of ``a - b``.
    variable
        The name that stands for ``s``, as in ``variable="z"``.
    **values
        A number or a model for each name to be set.

    Raises
    ------
    ParseError
        With the column, if the text is not an expression or can be read in two ways, as ``1/2s`` can.

    Examples
    --------
    >>> parse("s + k*exp(-tau*s)", k=1, tau=0.5)
    QuasiPolynomial(s + exp(-0.5*s))
    >>> parse("1 + k e^{-s}/(2s + 1) = 0")(k=3)
    QuasiPolynomial(2*s + 1 + 3*exp(-s))
    """
    # A text may have a parameter that is called variable.
    is_parameter = "variable" in values and "variable" in str(text) and "variable" in free_names(text)
    variable = None if is_parameter else values.pop("variable", None)
    return read(text, values, variable or declared_variable(text) or "s")


def read(text: str, values: Mapping[str, Any], variable: str | None = None) -> Any:
    """`parse` for an analysis, where the only free name of a text without ``s`` is its variable."""
    if variable is None:
        models = (family.parameter_value(value, name) for name, value in values.items() if not is_number(value))
        variable = declared_variable(text) or implied_variable(text, values, any(map(family.has_s, models)))
    variable = checked_variable(variable)
    reader = Reader(text, body_tokens(text, values, variable), values, variable)
    model = reader.equation()
    family.check_names(values, list(reader.names))
    is_in_values = isinstance(model, family.Family) and variable in model.parameters
    return model(**{variable: s}) if is_in_values else model


def parse_with(text: str, values: Mapping[str, Any]) -> Any:
    """`parse`, where ``values`` may hold names that the text does not use."""
    variable = declared_variable(text) or "s"
    return Reader(text, body_tokens(text, values, variable), values, variable).equation()


def free_names(text: str) -> tuple[str, ...]:
    """The names in ``text`` that need a value, in order of first appearance.

    ``e`` and ``pi`` are not among them, though a value given for either replaces the constant.
    """
    variable = declared_variable(text) or "s"
    return tuple(free_in(body_tokens(text, {}, variable), {}, variable))
