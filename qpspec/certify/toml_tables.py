"""Tables of a check file: unknown keys are refused, with a suggestion."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any

from qpspec._support.errors import InputError


def suggestion(word: str, known: Collection[str]) -> str:
    """The end of a message about an unknown ``word``."""
    by_lower_case = {name.lower(): name for name in known}
    begun = [name for name in by_lower_case if len(word) > 3 and name.startswith(word.lower())]
    if close := begun or difflib.get_close_matches(word[:100].lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[close[0]]!r}?"
    return f"known are {', '.join(list(known)[:20])}" if known else "none is defined"


def table(value: Any, name: str, known: Collection[str] | None = None) -> Mapping[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table")
    for key in value:
        if known is not None and key not in known:
            raise InputError(f"unknown key {key[:60]!r} in {name}; {suggestion(key, known)}")
    return value
