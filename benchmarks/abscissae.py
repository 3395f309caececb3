"""The spectral abscissa of a small equation, once and over a grid, beside tdscontrol; and what is left in Python."""

import math
from functools import partial

import numpy as np
import tdscontrol
from harness import Table, duration, geometric_mean, in_turns, on_numpy_path
from studies import OSCILLATOR, TAU

import qpspec as qp
from qpspec._support import extension
from qpspec.functions.kinds import modes_of

POINTS = [(2.3, 0.4), (0.7, -0.6), (4.1, 0.05), (-0.5, 0.3)]
GRID = {"a": np.linspace(-1, 5, 100), "b": np.linspace(-1, 1, 100)}
LINE = -0.4  # left of every abscissa on the grid; tdscontrol needs one, and is slower further left


def model(a, b):
    return qp.QuasiPolynomial(np.array([[a, 0.2, 1], [-b, 0, 0]]), np.array([0, TAU]))


def ours(a, b):
    return qp.spectral_abscissa(model(a, b))


def peer(a, b):
    matrices = [np.array([[0, 1], [-a, -0.2]], order="F"), np.array([[0, 0], [b, 0]], order="F")]
    return max((z.real for z in tdscontrol.roots(tdscontrol.tds(matrices, [0, TAU]), LINE)), default=math.nan)


def peer_map():
    return np.array([[peer(a, b) for b in GRID["b"]] for a in GRID["a"]])


def loops_alone(a, b):
    """The call into the extension that `ours` makes."""
    (function,) = modes_of(model(a, b)).factors
    return partial(extension.loops.abscissa, function.compiled._packed, 1e-10, bool) if extension.loops else bool


def single():
    table = Table(
        "One spectral abscissa",
        f"`{OSCILLATOR}` from coefficient arrays, building the model and the proof included, timed in turns with "
        f"`tdscontrol.roots` right of {LINE}. What is not spent in the compiled loops is left in Python.",
        ["a, b", "qpspec", "left in Python", "NumPy reference", "tdscontrol", "agree", "speed-up"],
    )
    ratios = []
    for point in POINTS:
        calls = partial(ours, *point), loops_alone(*point), on_numpy_path(partial(ours, *point)), partial(peer, *point)
        (time, result), (inside, _), (numpy_time, _), (theirs, estimate) = in_turns(calls, seconds=0.02)
        agree = result.certified and abs(result.value - estimate) < 1e-7
        ratios.append(theirs / time if agree else 1e-9)
        left = f"{duration(time - inside)} ({1 - inside / time:.0%})"
        times = [duration(time), left, duration(numpy_time), duration(theirs)]
        table.rows.append([str(point), *times, "yes" if agree else "NO", f"{theirs / time:.2f}"])
    mean = table.speedups["one abscissa"] = geometric_mean(ratios)
    table.targets.append(("as fast as `tdscontrol`, in geometric mean", f"{mean:.2f} times", mean >= 1))
    return table


def mapped():
    table = Table(
        "A map of the abscissa",
        "The same equation on 100 x 100 points, a in [-1, 5], b in [-1, 1], by `stability_chart(abscissa=True)` with "
        "one worker, timed in turns with a loop over `tdscontrol`.",
        ["tool", "time", "per point", "points that agree to 1e-6", "proved"],
    )
    calls = partial(qp.stability_chart, OSCILLATOR, GRID, abscissa=True), peer_map
    (time, chart), (theirs, estimates) = in_turns(calls, seconds=0.5, turns=3)
    agreeing = np.mean(np.abs(chart.abscissa - estimates) < 1e-6)
    for tool, seconds, proved in (("qpspec", time, chart.certified), ("tdscontrol", theirs, False)):
        per_point = f"{seconds / estimates.size * 1e6:.0f} µs"
        table.rows.append([tool, duration(seconds), per_point, f"{agreeing:.2%}", "yes" if proved else "no"])
    ratio = table.speedups["100 x 100 abscissae"] = theirs / time if chart.certified and agreeing > 0.99 else 1e-9
    table.targets.append(("3 times a loop over `tdscontrol`", f"{ratio:.1f} times", ratio >= 3))
    return table


def run() -> list[Table]:
    return [single(), mapped()]
