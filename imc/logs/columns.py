"""Which column of a table is the time, the input, the output and the reference."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

import qpspec as qp
from qpspec._support.arguments import Array

ROLES = {"t": "time", "y": "output", "u": "input", "r": "reference"}
_SYNONYMS = {
    "t": "time timestamp timestamps elapsed elapsedtime seconds datetime xvalue xaxis "
    "zeit temps tiempo tempo tijd czas čas время 时间 時間 시간",
    "y": "output out measurement measured position displacement response x2 pv",
    "u": "input in command control force excitation",
    "r": "reference ref setpoint sp",
}
SECONDS = {
    unit: seconds
    for units, seconds in (
        ("s sec secs second seconds с 秒 초", 1.0),
        ("ms мс msec millisecond milliseconds", 1e-3),
        ("us μs usec microsecond microseconds", 1e-6),
        ("ns nanosecond nanoseconds", 1e-9),
        ("min minute minutes", 60.0),
        ("h hour hours", 3600.0),
        ("day days", 86400.0),
    )
    for unit in units.split()
}
# A unit in brackets, or after a slash, a comma, an underscore, a space or the word "in".
_WITH_UNIT = re.compile(r"(.+?)\s*[\[({]\s*(.*?)\s*[\])}]|(.+?)(?:\s+in\s+|\s*[/,_ ]\s*)([^\W\d_]+)")

Column = str | int | None


def name_and_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text := " ".join(cell.casefold().split()))
    return (match[1] or match[3], match[2] or match[4] or "") if match else (text, "")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _spellings(cell: str) -> set[str]:
    """``cell`` as a whole and without its unit. Outside brackets, only a word that is surely a unit counts as one."""
    name, unit = name_and_unit(cell)
    is_unit = cell.rstrip()[-1:] in "])}" or unit in SECONDS or re.fullmatch(r"[mcμuk]?[mnva]|rad|deg", unit)
    return {_plain(cell), _plain(name)} if is_unit else {_plain(cell)}


def find_places(names: Sequence[str], rows: Array, chosen: dict[str, Column]) -> dict[str, int]:
    """The column of each role that the file has. Only the output must be there."""
    chosen = {role: column for role, column in chosen.items() if column is not None}
    places = {role: _chosen_place(names, rows, column, role) for role, column in chosen.items()}
    named = {role: _named(names, column) for role, column in chosen.items()}
    if "t" not in places and set(places.values()) & set(_matches(names, "t", ())) and all(named.values()):
        places = {role: found[0] for role, found in named.items()}  # channels that are named 1 and 2
    if len(set(places.values())) < len(places):
        raise qp.InputError("one column is chosen for two purposes")
    for role, meaning in ROLES.items():
        found = [] if role in places else _matches(names, role, list(places.values()))
        if len(found) == 1 or (role == "t" and len({names[i] for i in found}) == 1):  # one time for each channel
            places[role] = found[0]
        elif found and role != "r":
            rivals = " and ".join(repr(names[i]) for i in found)
            raise qp.InputError(f"{rivals} could each be the {meaning}; choose it with {option(role)}")
    if "y" not in places:
        also = f", and for a plant the input with {option('u')}" * ("u" not in places)
        raise qp.InputError(
            f"no column is named y or output ({listing(names, rows)}); choose it with {option('y')}{also}"
        )
    return places


def option(role: str) -> str:
    return f"--{ROLES[role]}-column ({ROLES[role]}=...)"


def _matches(names: Sequence[str], role: str, taken: Sequence[int]) -> list[int]:
    free = {i: _spellings(name) for i, name in enumerate(names) if i not in taken}
    # Beside a column "time", a column "T" is a temperature.
    choices = [{"time"}] * (role == "t") + [{role}, set(_SYNONYMS[role].split())]
    matches = [[i for i in free if names[i] == role], *([i for i in free if free[i] & words] for words in choices)]
    if role == "t":  # whatever its name, a first column in seconds
        matches.append([i for i in list(free)[:1] if (name_and_unit(names[i])[1] or names[i].casefold()) in SECONDS])
    return next(filter(None, matches), [])


def _named(names: Sequence[str], column: Column) -> list[int]:
    exact = [i for i, name in enumerate(names) if name and name == column]
    return exact or [i for i, name in enumerate(names) if name and _plain(str(column)) in _spellings(name)]


def _chosen_place(names: Sequence[str], rows: Array, column: Column, role: str) -> int:
    if isinstance(column, bool) or not isinstance(column, str | int | np.integer):
        raise qp.InputTypeError(f"{ROLES[role]} must be a column's name or number, not {type(column).__name__}")
    text, found = str(column).strip(), _named(names, column)
    if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(names):
        return int(text) - 1
    if len(found) != 1 and not (found and role == "t"):
        count, advice = ("more than one", "; give its number") if found else ("no", "")
        raise qp.InputError(
            f"there is {count} column {column!r} for the {ROLES[role]} ({listing(names, rows)}){advice}"
        )
    return found[0]


def listing(names: Sequence[str], rows: Array) -> str:
    if any(names):
        return f"the columns are {', '.join(map(repr, names[:20]))}"
    filled = [(i, values[np.isfinite(values)]) for i, values in enumerate(rows.T[:20], 1)]
    spans = [f"column {i} runs from {x[0]:g} to {x[-1]:g}" for i, x in filled if 2 * len(x) >= len(rows)]
    return f"{len(names)} columns, no header: {', '.join(spans)}"
