"""Times that a file states in its notes, as instruments do: a start, and an increment or a sample rate."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from imc.logs.columns import SECONDS
from qpspec._support.arguments import Array

Notes = Sequence[tuple[int, Sequence[str]]]

# A space stands for any gap between words, or none.
_KEYS = {
    "step": "delta [xt]|δt|dt|ts|(?:x |t |time |wf )?inc(?:r|rement)?|h resolution|time step|abtast(?:zeit|intervall)|"
    "(?:sampl(?:e|ing)|scan|log(?:ging)?) (?:interval|period|time)|interval",
    "rate": "(?:sampl(?:e|ing)|scan|acquisition) (?:rate|freq(?:uency)?)|fs|abtastrate",
    "start": "[xt] 0|start|x origin|x zero|h offset",
}
_GAP = r"[\s_-]*"
_HERTZ = {
    prefix + unit: factor
    for prefix, factor in (("", 1), ("k", 1e3), ("K", 1e3), ("M", 1e6), ("G", 1e9))
    for unit in ("Hz", "hz", "HZ", "S/s", "Sa/s", "sps", "SPS", "samples/s", "1/s")
}
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
# The key opens a cell or a clause. Its unit may come before the value or after, and a channel's name before it.
_SETTINGS = {
    kind: re.compile(
        rf"(?:^|[\t,;#%(])[ /]*(?P<key>{keys.replace(' ', _GAP)})\s*(?:[\[(](?P<before>[^\])]*)[\])])?[\s:=]+"
        rf"(?:CH\d:)?(?P<value>{_NUMBER})(?![\d:/.-]| *, *\d|\t\d{{3}}\b(?![.,]))"
        r"(?P<gap> *\t?)(?P<after>[^\W\d][\w/]*)?",
        re.IGNORECASE,
    )
    for kind, keys in _KEYS.items()
}


def stated_times(notes: Notes, lines: NDArray[np.int64], column: int) -> tuple[Array, int] | None:
    """The time of each of the ``lines`` in this ``column``, and how many segments had to be joined end to end."""
    steps = dict(_values(notes, "step", column)) or {line: 1 / x for line, x in _values(notes, "rate", column) if x}
    if not (steps := {line: step for line, step in steps.items() if step > 0}):
        return None
    starts = dict(_values(notes, "start", column))
    # Settings among the samples open a new segment. Those beside them hold for all.
    openings = np.setdiff1d([*steps, *starts], lines)
    firsts = np.unique([0, *np.searchsorted(lines, openings[openings < lines[-1]])])
    t, joined = np.empty(len(lines)), 0
    step, start = next(iter(steps.values())), next(iter(starts.values()), 0.0)
    for first, end in zip(firsts, [*firsts[1:], len(lines)], strict=True):
        if first:
            own = range(lines[first - 1] + 1, lines[first])
            start = next((starts[line] for line in own if line in starts), -math.inf)
            joined += start < t[first - 1]
            start = start if start > t[first - 1] + 1.5 * step else t[first - 1] + step
            step = next((steps[line] for line in own if line in steps), step)
        t[first:end] = start + step * np.arange(end - first)
    return t, joined


def _values(notes: Notes, kind: str, column: int) -> Iterator[tuple[int, float]]:
    """Each line that gives such a setting, with its value in seconds or hertz."""
    for i, (line, cells) in enumerate(notes):
        texts = ["\t".join(cells)]
        if i and notes[i - 1][0] == line - 1:  # a value below its name
            pairs = zip(notes[i - 1][1], cells, strict=True)
            texts += [f"{name}\t{cell}" for name, cell in pairs if cell and not re.search(r"\W[0-9]", name)]
        match = next(filter(None, map(_SETTINGS[kind].search, texts)), None)
        if match is None:
            continue
        is_per_channel = re.fullmatch(r"(?i)delta_x|x_?0|h\w+", match["key"]) and re.fullmatch(_NUMBER, cells[column])
        text = cells[column] if is_per_channel else match["value"]
        scale = _scale(match["before"] or match["after"] or "", kind)
        if scale is None and not match["before"] and "\t" in match["gap"]:  # the next cell is something else
            scale = 1.0
        if scale and not re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):  # which may be thousands
            yield line, scale * float(text.replace(",", "."))


def _scale(unit: str, kind: str) -> float | None:
    return 1.0 if not unit else _HERTZ.get(unit) if kind == "rate" else SECONDS.get(unit.casefold())
