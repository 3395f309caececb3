"""Whether times are evenly spaced, and an even record from one whose times are not."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from qpspec._support.arguments import Array

_LARGEST_DRIFT = 0.5  # of a sample
_HELD = ("u", "r")
_MOST_GROWTH = 20  # resampling makes at most this many samples of each one
_LONG_GAP = 50  # steps

Columns = dict[str, Array]


def unevenness(t: Array, jitter: float) -> tuple[int, str] | None:
    """The first sample whose time is out of step, and how. Times that were rounded for printing are in step."""
    if len(t) < 2:
        return None
    steps = np.diff(t)
    if len(back := np.flatnonzero(steps <= 0)):
        i = int(back[0]) + 1
        hint = "is repeated; are the times written with too few digits?" if not steps[i - 1] else "goes backwards"
        return i, f"the time {t[i]:.12g} s {hint}"
    usual = float(np.quantile(steps, 0.5, method="lower"))
    tolerance = jitter * usual + 4 * np.spacing(np.abs(t).max())
    if (np.abs(steps - usual) > tolerance).any():
        tolerance += _rounding_unit(t, usual)
    if len(odd := np.flatnonzero(np.abs(steps - usual) > tolerance)):
        i = int(odd[0]) + 1
        kind = "a gap" if steps[i - 1] > 1.75 * usual else "uneven sampling"
        return i, f"{kind}: the time goes from {t[i - 1]:.12g} s to {t[i]:.12g} s, but the usual step is {usual:.6g} s"
    drift = np.abs(t - np.linspace(t[0], t[-1], len(t)))
    if drift.max() > _LARGEST_DRIFT * usual + tolerance:
        i = int(drift.argmax())
        return i, f"uneven sampling: the rate changes, and by {t[i]:.12g} s the times are {drift[i]:.2g} s out of step"
    return None


def _rounding_unit(t: Array, usual: float) -> float:
    """The last decimal place of ``t``, if the times look like an even grid rounded to it; else zero."""
    for unit in 10.0 ** (np.floor(np.log10(usual / 2.5)) - np.arange(3)):
        counts = (t - t[0]) / unit
        if np.abs(counts - counts.round()).max() < 0.01:
            # Rounding gives steps of two lengths, both of which recur, and keeps the times in a band one unit wide.
            tally, k = np.unique(np.diff(counts.round()), return_counts=True)[1], np.arange(len(t))
            width = np.ptp(counts - k * np.polyfit(k, counts, 1)[0])
            return float(unit) if len(tally) == 2 and tally.min() > 1 and width < 1.2 else 0.0
    return 0.0


def evenly_spaced(
    columns: Columns, lines: NDArray[np.int64], jitter: float, dt: float | None
) -> tuple[Columns, list[str]]:
    """``columns`` at even times ``t``, and what was done for that. ``dt`` is the step to resample to, if any."""
    notes = []
    if len(lines) > 2 and (np.diff(columns["t"]) < 0).all():
        columns, lines = _taken(columns, slice(None, None, -1)), lines[::-1]
    t = columns["t"]
    if len(back := np.flatnonzero(np.diff(t) < 0)):
        raise qp.InputError(f"row {lines[back[0] + 1]}: the time {t[back[0] + 1]:.12g} s goes backwards")
    if len(t) > 1 and t[0] == t[-1]:
        raise qp.InputError(f"the time is {t[0]:.12g} s in every row; is that the right column?")
    if len(repeats := np.flatnonzero(np.diff(t) == 0)):
        if _are_coarse(columns, repeats):
            columns = columns | {"t": _spread(t)}
            notes.append("the times have too few digits to tell the rows apart, so the rows were spread evenly")
        else:
            if not _is_switch(columns, repeats).all():
                notes.append(f"row {lines[repeats[0] + 1]} repeats a time, and rows of one time were merged")
            columns, lines = _merged(columns, lines)
    t = columns["t"]
    if fault := unevenness(t, jitter):
        columns = _resampled(columns, grid := _grid(t, lines, dt))
        notes.append(f"resampled to even steps of {grid[1] - grid[0]:.6g} s, for row {lines[fault[0]]}: {fault[1]}")
        return columns, notes
    return columns | {"t": np.linspace(t[0], t[-1], len(t))}, notes


def _taken(columns: Columns, rows: Any) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _is_switch(columns: Columns, repeats: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Whether each repeated time shows a held signal before and after a jump."""
    changes = [columns[name][repeats] != columns[name][repeats + 1] for name in _HELD if name in columns]
    return np.logical_or.reduce([np.zeros(len(repeats), bool), *changes])


def _are_coarse(columns: Columns, repeats: NDArray[np.intp]) -> bool:
    """Whether repeated times stand for different instants: the output moves while nothing is switched."""
    switches = _is_switch(columns, repeats)
    moves = np.count_nonzero((columns["y"][repeats] != columns["y"][repeats + 1]) & ~switches)
    return bool(moves > max(2, len(columns["t"]) / 100) and switches.mean() < 0.9)


def _spread(t: Array) -> Array:
    """Times that were cut to a few digits. Each is right where its last digit has just changed."""
    rows, ticks = np.arange(len(t)), np.flatnonzero(np.diff(t)) + 1
    if len(ticks) < 2:
        raise qp.InputError("the times have too few digits to show the sample time")
    step, start = np.polyfit(ticks, t[ticks] - t[0], 1)
    off = t[ticks] - t[0] - start - step * ticks
    wander = np.interp(rows, ticks, off) if np.ptp(off) > 1.2 * step else 0
    return t[0] + start + step * rows + wander


def _merged(columns: Columns, lines: NDArray[np.int64]) -> tuple[Columns, NDArray[np.int64]]:
    """A row for each time, with the readings before a jump and the held signals after it."""
    firsts = np.flatnonzero(np.diff(columns["t"], prepend=-np.inf))
    lasts = np.append(firsts[1:], len(lines)) - 1
    starts_with_jump = any(columns[name][0] != columns[name][lasts[0]] for name in _HELD if name in columns)
    if starts_with_jump:  # the state before it needs a sample of its own
        step = np.median(np.diff(columns["t"][firsts]))
        firsts, lasts = np.append(0, firsts), np.append(0, lasts)
    merged = {name: values[lasts if name in _HELD else firsts] for name, values in columns.items()}
    if starts_with_jump:
        merged["t"][0] -= step
    return merged, lines[firsts]


def _grid(t: Array, lines: NDArray[np.int64], dt: float | None) -> Array:
    steps, span = np.diff(t), t[-1] - t[0]
    usual, i = float(np.quantile(steps, 0.5, method="lower")), int(steps.argmax())
    if steps[i] > max(_LONG_GAP * usual, span / 4):
        raise qp.InputError(
            f"row {lines[i + 1]}: a gap from {t[i]:.12g} s to {t[i + 1]:.12g} s is too long to fill; "
            "keep one part of the record"
        )
    if dt is not None:
        if not 1 <= span / dt <= _MOST_GROWTH * len(t):
            raise qp.InputError(f"dt is {dt:g} s, but the file's times are about {usual:.6g} s apart")
        return t[0] + dt * np.arange(int(span / dt + 1e-6) + 1)
    is_jitter = steps.max() < 1.9 * usual or np.abs(t - np.linspace(t[0], t[-1], len(t))).max() < 0.75 * usual
    count = len(steps) if is_jitter else round(span / steps[steps < 1.75 * usual].mean())
    return np.linspace(t[0], t[-1], min(count, _MOST_GROWTH * len(t)) + 1)


def _resampled(columns: Columns, grid: Array) -> Columns:
    t = columns["t"]
    return {name: at_times(t, values, grid, is_held=name in _HELD) for name, values in columns.items()} | {"t": grid}


def at_times(t: Array, values: Array, times: Array, *, is_held: bool) -> Array:
    """A held signal's mean up to the next of the ``times``, which keeps a jump's instant; any other, interpolated."""
    t, times = t - t[0], times - t[0]
    steps = np.diff(t)
    usual = np.median(steps)
    if is_held:
        ends = np.append(times, 2 * times[-1] - times[-2])
        rows = np.clip(np.searchsorted(t, ends + 1e-6 * usual, "right") - 1, 0, None)
        level = values - values[0]
        area = np.append(0, np.cumsum(level[:-1] * steps))[rows] + level[rows] * (ends - t[rows])
        jumps = np.append(0, np.cumsum(np.diff(values) != 0))
        last = np.clip(np.searchsorted(t, ends[1:] - 1e-6 * usual) - 1, 0, None)
        return np.where(jumps[last] == jumps[rows[:-1]], values[rows[:-1]], values[0] + np.diff(area) / np.diff(ends))
    straight = np.interp(times, t, values)
    if len(t) < 4 or steps.min() < 0.25 * usual or not np.isfinite(values).all():  # a spline would blow noise up
        return straight
    from scipy.interpolate import CubicSpline

    within = steps[np.clip(np.searchsorted(t, times) - 1, 0, len(steps) - 1)]
    return np.where(within < 2.5 * usual, CubicSpline(t, values)(np.clip(times, 0, t[-1])), straight)
