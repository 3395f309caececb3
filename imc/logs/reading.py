"""Logs from CSV files as people save them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from math import isclose

import numpy as np

import qpspec as qp
from imc.logs.log import COLUMNS, TITLE, VERSION, Log, unevenness
from imc.logs.time_stamps import clock_seconds
from qpspec._support.arguments import Array, positive_number, prefixed

_ROLES = {"t": "time", "y": "output", "u": "input", "r": "reference"}
_SYNONYMS = {
    "t": ("time", "timestamp", "timestamps", "elapsed", "elapsedtime", "seconds", "datetime"),
    "y": ("output", "out", "measurement", "measured", "position", "displacement", "response", "x2", "pv"),
    "u": ("input", "in", "command", "control", "force", "excitation"),
    "r": ("reference", "ref", "setpoint", "sp"),
}
_SECONDS = {
    unit: seconds
    for units, seconds in (
        ("s sec secs second seconds", 1.0),
        ("ms msec millisecond milliseconds", 1e-3),
        ("us μs usec microsecond microseconds", 1e-6),
        ("ns nanoseconds", 1e-9),
        ("min minute minutes", 60.0),
        ("h hour hours", 3600.0),
        ("day days", 86400.0),
    )
    for unit in units.split()
}
# A unit in brackets, or after a slash, a comma, an underscore, a space or the word "in".
_WITH_UNIT = re.compile(r"(.+?)\s*[\[({]\s*(.*?)\s*[\])}]|(.+?)(?:\s+in\s+|\s*[/,_ ]\s*)([^\W\d_]+)")

Column = str | int | None


def read_log(
    path: str | os.PathLike[str],
    *,
    time: Column = None,
    input: Column = None,
    output: Column = None,
    jitter: float = 0.01,
) -> Log:
    """Read a log from a CSV file in any encoding, with any separator, decimal mark, title rows and column order.

    Columns are found by name, in any letter case and with or without a unit: ``t`` or ``time``; ``u``, ``input`` or
    ``force``; ``y``, ``output`` or ``position``; and a few more. Times, also stamps such as ``14:05:00``, become
    seconds; nothing else is converted.

    Parameters
    ----------
    time, input, output
        A column's name, or its number counted from 1, where its name does not tell.
    jitter
        The share by which a time step may differ from the usual one. Beyond it, the error names the row.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "test.csv").write_text("Position [mm];Time [ms]\\n1,5;0\\n2,5;10\\n")
    ...     read_log(f"{folder}/test.csv")
    Log of 2 samples, 0.01 s apart from t = 0 s, with the columns t, y.
    """
    if (jitter := positive_number(jitter, "jitter")) > 0.5:
        raise qp.InputError(f"jitter is a share of the time step and must be at most 0.5, but it is {jitter:g}")
    title = TITLE.match(text := qp.read_text(path))
    if title and int(title[1]) != VERSION:
        raise qp.InputError(f"{path} has version {title[1]} of the log format, and this release reads {VERSION}")
    header, rows, lines = qp.read_table(path)
    with prefixed(path):
        names = header or ("",) * rows.shape[1]
        places = _places(names, {"t": time, "u": input, "y": output})
        columns = {role: rows[:, place] for role, place in places.items()}
        if "r" in columns and not np.isfinite(columns["r"]).all():  # nothing depends on it, so it may have holes
            del columns["r"], places["r"]
        if np.isnan(columns["t"]).all():
            t = columns["t"] = clock_seconds(text, lines)
        else:
            t = columns["t"] * _time_unit(names[places["t"]], columns["t"])
        for role, values in columns.items():
            if not (finite := np.isfinite(values)).all():
                where = f"row {lines[np.argmin(finite)]}, column {places[role] + 1}"
                raise qp.InputError(f"{where}: the {_ROLES[role]} is missing or not a finite number")
        if fault := unevenness(t, jitter):
            is_jitter = fault[1].startswith("uneven sampling: the time")
            advice = "; if only the time stamps are uneven, raise --jitter (jitter=...)" * is_jitter
            raise qp.InputError(f"row {lines[fault[0]]}: {fault[1]}{advice}")
    others = {
        name: rows[:, place]
        for place, name in enumerate(" ".join(name.split()) for name in names)
        if place not in places.values() and name.isprintable() and name.lower() not in ("", *COLUMNS)
    }
    return Log(
        np.linspace(t[0], t[-1], len(t)),
        y=columns["y"],
        u=columns.get("u"),
        r=columns.get("r"),
        signals={name: values for name, values in others.items() if not np.isnan(values).all()},
        simulated=bool(title and title[2]),
    )


def as_log(log: Log | str | os.PathLike[str]) -> Log:
    if isinstance(log, str | os.PathLike):
        return read_log(log)
    if not isinstance(log, Log):
        raise qp.InputTypeError(f"log must be a file name or imc.Log(t, u=u, y=y), not {type(log).__name__}")
    return log


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text := " ".join(cell.casefold().split()))
    return (match[1] or match[3], match[2] or match[4] or "") if match else (text, "")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _spellings(cell: str) -> set[str]:
    """``cell`` as a whole and without its unit. Outside brackets, only a word that is surely a unit counts as one."""
    name, unit = _name_and_unit(cell)
    is_unit = cell.rstrip()[-1:] in "])}" or unit in _SECONDS or re.fullmatch(r"[mcμuk]?[mnva]|rad|deg", unit)
    return {_plain(cell), _plain(name)} if is_unit else {_plain(cell)}


def _time_unit(cell: str, t: Array) -> float:
    name, unit = _name_and_unit(cell)
    if (unit or name) in _SECONDS:
        return _SECONDS[unit or name]
    if unit not in ("", "t") and cell.rstrip()[-1] in "])}":
        raise qp.InputError(f"the time's unit {unit!r} is not known; use s, ms, us, ns, min, h or days")
    if _are_serial_dates(t):
        raise qp.InputError(f"times from {t[0]:g} may be a spreadsheet's dates; head them 'time [days]' or 'time [s]'")
    return 1.0


def _are_serial_dates(t: Array) -> bool:
    """Whether ``t`` counts days in this century, by a step that is whole seconds as days but no round number itself."""
    if len(t) < 2 or not 36526 <= t[0] < t[-1] <= 73050:
        return False
    step = float(t[-1] - t[0]) / (len(t) - 1)
    return isclose(86400 * step, round(86400 * step), rel_tol=1e-3) and not isclose(
        step, float(f"{step:.2g}"), rel_tol=1e-4
    )


def _places(names: Sequence[str], chosen: dict[str, Column]) -> dict[str, int]:
    """The column of each role that the file has."""
    places = {role: _chosen_place(names, column, _ROLES[role]) for role, column in chosen.items() if column is not None}
    if len(set(places.values())) < len(places):
        raise qp.InputError("one column is chosen for two purposes")
    for role, meaning in _ROLES.items():
        if role in places:
            continue
        free = {i: _spellings(name) for i, name in enumerate(names) if i not in places.values()}
        # Beside a column "time", a column "T" is a temperature.
        choices = [{"time"}] * (role == "t") + [{role}, set(_SYNONYMS[role])]
        matches = ([i for i in free if free[i] & words] for words in choices)
        found = [i for i in free if names[i] == role] or next(filter(None, matches), [])
        advice = f"choose it with --{meaning}-column ({meaning}=...)"
        if len(found) == 1:
            places[role] = found[0]
        elif found and role != "r":
            raise qp.InputError(f"{' and '.join(repr(names[i]) for i in found)} could each be the {meaning}; {advice}")
        elif role in "ty":
            raise qp.InputError(f"no column is named {role} or {meaning} ({_listing(names)}); {advice}")
    return places


def _chosen_place(names: Sequence[str], column: Column, meaning: str) -> int:
    if isinstance(column, bool) or not isinstance(column, str | int | np.integer):
        raise qp.InputTypeError(f"{meaning} must be a column's name or number, not {type(column).__name__}")
    text = str(column).strip()
    found = [i for i, name in enumerate(names) if name and name == column]
    found = found or [i for i, name in enumerate(names) if name and _plain(text) in _spellings(name)]
    if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(names):
        return int(text) - 1
    if len(found) != 1:
        count = "more than one" if found else "no"
        raise qp.InputError(f"there is {count} column {column!r} for the {meaning} ({_listing(names)})")
    return found[0]


def _listing(names: Sequence[str]) -> str:
    return f"the columns are {', '.join(map(repr, names[:20]))}" if any(names) else f"{len(names)} columns, no header"
