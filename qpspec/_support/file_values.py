"""Values from JSON and TOML files, in the words of those who write such files."""

import datetime
import numbers
import re

from qpspec._support.errors import InputError

_KINDS: dict[type, str] = {
    type(None): "null",
    bool: "true or false",
    str: "text",
    numbers.Number: "a number",
    list: "a list",
    dict: "a table of keys",
    datetime.date: "a date",
    datetime.time: "a time of day",
}


def kind_of(value: object) -> str:
    return next((words for kind, words in _KINDS.items() if isinstance(value, kind)), f"a {type(value).__name__}")


def version_number(value: object) -> int:
    """A format's version, which may be spelt ``1``, ``1.0`` or ``"1"``."""
    is_plain = isinstance(value, str | numbers.Number) and not isinstance(value, bool)
    if is_plain and (whole := re.fullmatch(r"\s*([0-9]{1,9})(?:\.0*)?\s*", str(value))):
        return int(whole[1])
    raise InputError(f"the version must be a whole number, but it is {str(value)[:20] if is_plain else kind_of(value)}")
