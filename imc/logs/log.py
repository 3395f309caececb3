"""`Log`: an evenly sampled record, and how it is written."""

from __future__ import annotations

import contextlib
import os
import re
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TextIO

import numpy as np
from numpy.typing import ArrayLike

import qpspec as qp
from imc.common.display import Summary
from imc.common.plots import wide_axes
from qpspec._support.arguments import Array, real_array, real_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

VERSION = 1
COLUMNS = ("t", "r", "u", "y")
TITLE = re.compile(r'\s*"?#\s*imc log version (\d{1,9})( \(simulated\))?', re.IGNORECASE)

_FLUSH_SECONDS = 0.25
_LARGEST_DRIFT = 0.5  # of a sample


class Log(Summary):
    """Evenly spaced times ``t`` with the output ``y`` and, if known, the input ``u`` and the reference ``r``.

    ``u[k]`` is the command that is held from ``t[k]`` on, and ``y[k]`` is read just before it is given. ``signals``
    holds further columns by name.

    Examples
    --------
    >>> log = Log([0, 0.1, 0.2, 0.3], u=[0, 1, 1, 1], y=[0, 0, 0.5, 0.75])
    >>> log.between(0.1, 0.3)
    Log of 2 samples, 0.1 s apart from t = 0.1 s, with the columns t, u, y.
    """

    def __init__(
        self,
        t: ArrayLike,
        *,
        y: ArrayLike,
        u: ArrayLike | None = None,
        r: ArrayLike | None = None,
        signals: Mapping[str, ArrayLike] | None = None,
        simulated: bool = False,
    ) -> None:
        self.t = _column(t, "t", None)
        self.y = _column(y, "y", len(self.t))
        self.u = None if u is None else _column(u, "u", len(self.t))
        self.r = None if r is None else _column(r, "r", len(self.t))
        self.signals = {_signal_name(name): _column(x, name, len(self.t)) for name, x in (signals or {}).items()}
        self.simulated = bool(simulated)
        if fault := unevenness(self.t, jitter=0.01):
            raise qp.InputError(f"sample {fault[0]} of the log: {fault[1]}")

    @property
    def dt(self) -> float:
        """The sample time."""
        if len(self.t) < 2:
            raise qp.InputError("the log has fewer than two samples, so it has no sample time")
        return float(f"{(self.t[-1] - self.t[0]) / (len(self.t) - 1):.13g}")

    def between(self, start: float | None = None, stop: float | None = None) -> Log:
        """The part from ``start`` up to but not including ``stop``."""
        times = self.t + 1e-6 * self.dt
        first = 0 if start is None else np.searchsorted(times, real_number(start, "start"))
        end = len(times) if stop is None else np.searchsorted(times, real_number(stop, "stop"))
        if first >= end:
            raise qp.InputError(f"no sample is left: the log runs from {self.t[0]:g} s to {self.t[-1]:g} s")
        part = {name: values[first:end] for name, values in self._columns().items()}
        t, y, u, r = part.pop("t"), part.pop("y"), part.pop("u", None), part.pop("r", None)
        return Log(t, y=y, u=u, r=r, signals=part, simulated=self.simulated)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the log as CSV, atomically; `read_log` reads it."""
        columns = self._columns()
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        qp.write_atomically(path, _heading(columns, self.simulated) + "".join(map(_line, rows)))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The output, and the reference unless it is zero."""
        ax = wide_axes(ax)
        ax.plot(self.t, self.y, linewidth=0.7, label="output")
        if self.r is not None and self.r.any():
            ax.plot(self.t, self.r, linewidth=0.9, label="reference")
            ax.legend(fontsize="small", loc="lower right")
        ax.set(xlabel="time (s)", ylabel="simulated output" if self.simulated else "output")
        ax.margins(x=0)
        ax.grid(alpha=0.3)
        return ax

    def _columns(self) -> dict[str, Array]:
        main = zip(COLUMNS, (self.t, self.r, self.u, self.y), strict=True)
        return {name: values for name, values in main if values is not None} | self.signals

    def _headline(self) -> str:
        spacing = f", {self.dt:g} s apart from t = {self.t[0]:g} s" if len(self.t) > 1 else ""
        kind = "Simulated log" if self.simulated else "Log"
        return f"{kind} of {len(self.t)} samples{spacing}, with the columns {', '.join(self._columns())}."


def _column(values: ArrayLike, name: str, length: int | None) -> Array:
    column = real_array(values, name).copy()
    if column.ndim != 1:
        raise qp.InputError(f"{name} must be a flat list of samples, but its shape is {column.shape}")
    if length not in (None, len(column)):
        raise qp.InputError(f"{name} has {len(column)} samples, but t has {length}")
    if name in COLUMNS and not (finite := np.isfinite(column)).all():
        raise qp.InputError(f"sample {np.argmin(finite)} of {name} is not finite")
    return column


def _signal_name(name: str) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable() or name.lower() in COLUMNS:
        raise qp.InputError(f"{name!r} cannot name a further signal: use a line of text other than t, r, u and y")
    return name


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


def _heading(names: Iterable[str], simulated: bool) -> str:
    cells = (name if re.fullmatch(r"\w+", name) else '"' + name.replace('"', '""') + '"' for name in names)
    return f"# imc log version {VERSION}{' (simulated)' * simulated}\n{','.join(cells)}\n"


def _line(row: Sequence[float]) -> str:
    return ",".join([f"{value:.15g}" for value in row]) + "\n"


class Journal:
    """A log file that grows during a run, so that even a process that is killed leaves all but the last moment."""

    def __init__(self, path: str | os.PathLike[str], simulated: bool, overwrite: bool) -> None:
        if not isinstance(path, str | os.PathLike):
            raise qp.InputTypeError(f"log must be a file name, not {type(path).__name__}")
        self.path, self.is_complete = os.path.expanduser(path), False
        self._simulated, self._is_new = simulated, not os.path.lexists(self.path)
        self._lines: list[str] = []
        self._due: float | None = None
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            raise qp.InputError(f"the log must be an ordinary file, and {self.path} is not")
        if not (self._is_new or overwrite):
            raise qp.InputError(f"{self.path} exists; choose another name, or replace it with --force (overwrite=True)")
        try:
            os.makedirs(os.path.dirname(self.path) or ".", exist_ok=True)
            # Appending leaves an old log whole until there is a sample to replace it with.
            self._stream: TextIO = open(self.path, "a" if overwrite else "x", encoding="utf-8", newline="")  # noqa: SIM115
        except (OSError, ValueError) as error:
            raise qp.InputError(f"cannot write {self.path}: {getattr(error, 'strerror', None) or error}") from None

    def add(self, names: Sequence[str], row: Sequence[float]) -> None:
        if self._due is None:
            self._stream.truncate(0)
            self._lines, self._due = [_heading(names, self._simulated)], 0.0
        self._lines.append(_line(row))
        if (now := time.monotonic()) >= self._due:
            text, self._lines, self._due = "".join(self._lines), [], now + _FLUSH_SECONDS
            self._stream.write(text)
            self._stream.flush()

    def finish(self, log: Log) -> None:
        """Replace the file by the whole ``log``; if that fails, what was written during the run stays."""
        with contextlib.suppress(OSError):
            self._stream.close()
        if len(log.t):
            log.save(self.path)
            self.is_complete = True
        elif self._is_new:
            os.remove(self.path)
