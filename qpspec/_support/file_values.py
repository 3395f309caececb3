"""Values from JSON and TOML files, in the words of those who write such files."""

import json
import numbers
import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import DecimalException
from typing import Any

from qpspec._support.errors import InputError, LimitError, QpspecError

_KINDS = {
    "NoneType": "null",
    "bool": "true or false",
    "str": "text",
    "int": "a whole number",
    "float": "a number with decimals",
    "Decimal": "a number with decimals",
    "list": "a list",
    "tuple": "a list",
    "dict": "a table of keys",
    "date": "a date",
    "datetime": "a date",
    "time": "a time of day",
}
_TOML_SLIPS = {
    "[“”‘’„]": "use straight quotes",
    r'"[^"]*\\': "put a name with backslashes in single quotes",
    r"= *[-+]?\d+,\d": "write decimals with a point",
    r"[=\[,] *[-+]?\.\d|\d\.(?!\d)": "write a digit on both sides of the point",
    r"= *(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b": "write true or false",
    r"^[^\"']*[−–]": "write a minus sign as -",
    r"^\s*\w+\s*:": "write = between a key and its value",
    r"= *[^\"'\[{\s][^\"']*$": "put text and expressions in quotes",
}
_JSON_SLIPS = {
    r"\Z": "the file is empty",
    r".\Z": "the file ends too early",
    r".?(//|/\*|#)": "JSON has no comments",
    r".?,\s*[\]}]": "remove the comma before the closing bracket",
    r".?['“”‘’]": "use straight double quotes",
}
_CONSTANTS = {"None": "null", "True": "true", "False": "false"}


def kind_of(value: object) -> str:
    return _KINDS.get(name := type(value).__name__, f"a {name}")


@contextmanager
def in_file_words() -> Iterator[None]:
    """Checks of arguments speak of Python's types. Within the block, their complaints speak of what the file holds."""
    try:
        yield
    except QpspecError as error:
        text = re.sub(rf"\bnot ({'|'.join(_KINDS)})(?=$|;)", lambda match: f"not {_KINDS[match[1]]}", str(error))
        text = re.sub(r"\b(?:Decimal\('|datetime\.\w+\()([^')]*)'?\)", r"\1", text)
        error.args = (
            re.sub(r"(?:(?<=not )|(?<=[\[(]))(None|True|False)(?=$|[,\])])", lambda match: _CONSTANTS[match[1]], text),
        )
        raise


def toml_document(text: str, parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    """No-break spaces, as pasted from a web page, count as spaces."""
    try:
        return tomllib.loads(text.replace("\xa0", " "), parse_float=parse_float)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = next(
            (f"; {hint}" for pattern, hint in _TOML_SLIPS.items() if re.search(pattern, line.partition("#")[0])), ""
        )
        raise InputError(f"not valid TOML: {error}{hint}") from None
    except (ValueError, DecimalException, RecursionError):
        raise InputError("the TOML is nested too deeply, or has a number that is too long") from None


def json_document(text: str, parse_float: Callable[[str], Any] = float) -> Any:
    """Some writers spell every number with a point, versions and indices too, so ``2.0`` is read as ``2``."""

    def number(word: str) -> Any:
        whole = re.fullmatch(r"(0|-?[1-9][0-9]{0,14})\.0+", word)
        return int(whole[1]) if whole else parse_float(word)

    try:
        return json.loads(text, parse_float=number, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        near = text[: error.pos].rstrip()[-1:] + text[error.pos : error.pos + 200]
        hint = next((f"; {hint}" for pattern, hint in _JSON_SLIPS.items() if re.match(pattern, near)), "")
        raise InputError(f"not valid JSON: {error.msg} (line {error.lineno}, column {error.colno}){hint}") from None
    except InputError:
        raise
    except (ValueError, DecimalException, RecursionError):
        raise LimitError("the JSON is nested too deeply, or has a number that is too long") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise InputError(f"the key {key[:40]!r} appears twice")
        entries[key] = value
    return entries


def version_number(value: object) -> int:
    """A format's version, which may be spelt ``1``, ``1.0`` or ``"1"``."""
    is_plain = isinstance(value, str | numbers.Number) and not isinstance(value, bool)
    if is_plain and (whole := re.fullmatch(r"\s*([0-9]{1,9})(?:\.0*)?\s*", str(value))):
        return int(whole[1])
    raise InputError(f"the version must be a whole number, but it is {str(value)[:20] if is_plain else kind_of(value)}")
