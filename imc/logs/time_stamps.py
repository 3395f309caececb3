"""Clock times in a log, such as ``14:05:00.25`` or ``2024-04-03T14:05``, which a table reader sees only as text."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np

import qpspec as qp
from qpspec._support.arguments import Array

_DAY = 86400
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,4}):([0-5]\d)(?::([0-5]\d)([.,]\d+)?)?(?![\d:])(?:([+-]\d\d):?(\d\d))?( ?[ap]m\b)?", re.IGNORECASE
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_OTHER_DATE = re.compile(r"\d+([./-])\w+\1\d+")


def clock_seconds(text: str, rows: Iterable[int]) -> Array:
    """The seconds from the first of these ``rows`` of ``text``, counted from 1, to each. Each holds one time stamp."""
    lines, parts = text.split("\n"), []
    whole: list[int] = []
    days, first_date = 0, None
    for row in rows:
        line = lines[row - 1]
        stamps, day = _CLOCK.findall(line), _ISO_DATE.search(line)
        # Without a date, 12:30 could be hours and minutes or minutes and seconds.
        if len(stamps) != 1 or not (day or stamps[0][2]):
            raise qp.InputError(f"row {row}: the time must be a number, or one stamp like 14:05:00 or 2024-04-03 14:05")
        hours, minutes, seconds, fraction, zone_hours, zone_minutes, half = stamps[0]
        hour = int(hours) % 12 + 12 * ("p" in half.lower()) if half else int(hours)
        time = 3600 * hour + 60 * int(minutes) + int(seconds or 0)
        if zone_hours:
            time -= 3600 * int(zone_hours) + 60 * int(zone_hours[0] + zone_minutes)
        if day:
            try:
                days = date.fromisoformat(day[0]).toordinal()
            except ValueError:
                raise qp.InputError(f"row {row}: {day[0]} is not a date") from None
        elif other := _OTHER_DATE.search(line):
            if other[0] != (first_date := first_date or other[0]):  # the order of day and month would matter
                raise qp.InputError(f"row {row}: the date changes to {other[0]}; write dates like 2024-04-03")
        elif whole and time + _DAY * days < whole[-1] - _DAY / 2:
            days += 1
        whole.append(time + _DAY * days)
        is_next_cell = fraction.startswith(",") and not re.search(r"[;\t|]|" + re.escape(fraction) + '"', line)
        parts.append(0.0 if is_next_cell else float("0." + fraction[1:]))
    return np.subtract(whole, whole[0]) + np.subtract(parts, parts[0])
