"""Charts beside a loop over tdscontrol; loci beside solving each step afresh; and two workers beside one."""

import math
import time
from functools import partial

import numpy as np
from harness import Table, best_time, duration
from scipy.special import lambertw

import qpspec as qp

TAU = 6.283185307179586
OSCILLATOR = f"s^2 + 0.2*s + a - b*exp(-{TAU}*s)"
GRID = {"a": np.linspace(-1, 5, 200), "b": np.linspace(-1, 1, 200)}

# Each locus is of s + gain*exp(-delay*s): its text, range, region, and the gain and delay at a value.
LOCI = [
    ("s + k*exp(-s)", (0.5, 5), (-10, 2, 0, 630), lambda k: (k, 1)),
    ("s + k*exp(-s)", (0, 5), (-10, 2, -320, 320), lambda k: (k, 1)),
    ("s + k*exp(-s)", (0.5, 5), (-12, 2, 0, 6300), lambda k: (k, 1)),
    ("s + k*exp(-s)", (0.5, 5), (-6, 2, 0, 1630), lambda k: (k, 1)),
    ("s + 2*exp(-k*s)", (1, 2), (-10, 2, 0, 630), lambda k: (2, k)),
]


def oscillator_counts(a, b):
    """As |b| grows from 0, roots cross the axis wherever p(jw) exp(jw tau) is real and equals b."""
    from scipy.optimize import brentq

    counts = np.zeros((len(a), len(b)))
    omega = np.linspace(1e-6, 4, 4001)
    for i, stiffness in enumerate(a):

        def gain(w, stiffness=stiffness):
            return (stiffness - w**2 + 0.2j * w) * np.exp(1j * w * TAU)

        changes = np.flatnonzero(np.diff(np.sign(gain(omega).imag)))
        counts[i] = stiffness < 0
        for w in [0, *(brentq(lambda w: gain(w).imag, omega[k], omega[k + 1], xtol=1e-15) for k in changes)]:
            phase_rate = TAU + ((0.2 + 2j * w) / (stiffness - w**2 + 0.2j * w)).real
            counts[i] += (b / gain(w).real > 1) * np.sign(phase_rate) * (2 if w else 1)
    return counts


def peer_chart():
    import tdscontrol

    found = []
    for a in GRID["a"]:
        for b in GRID["b"]:
            matrices = [np.array([[0, 1], [-a, -0.2]], order="F"), np.array([[0, 0], [b, 0]], order="F")]
            found.append(tdscontrol.roots(tdscontrol.tds(matrices, [0, TAU]), 0))
    return found


def distinct_unstable(roots):
    """tdscontrol often lists a simple root twice."""
    return sum(z.real > 0 and all(abs(z - other) > 1e-6 for other in roots[:i]) for i, z in enumerate(roots))


def chart():
    table = Table(
        "Stability chart",
        f"`{OSCILLATOR}` on 200 x 200 points, a in [-1, 5], b in [-1, 1], one worker. The peer is a loop over "
        "`tdscontrol.roots` right of 0, with its repeated roots counted once. Both are checked against the crossings "
        "in closed form, except on the line a = b.",
        ["tool", "time", "per point", "wrong counts", "wrong verdicts", "proved"],
    )
    expected = oscillator_counts(*GRID.values())
    clear = np.abs(np.subtract.outer(*GRID.values())) > 1e-9
    ours, result = best_time(partial(qp.stability_chart, OSCILLATOR, GRID), seconds=3)
    theirs, answers = best_time(peer_chart)
    counts = np.reshape([distinct_unstable(roots) for roots in answers], expected.shape)
    for tool, seconds, found in (("qpspec", ours, result.unstable_roots), ("tdscontrol", theirs, counts)):
        wrong = [np.count_nonzero(clear & (a != b)) for a, b in ((found, expected), (found == 0, expected == 0))]
        proved = "yes" if tool == "qpspec" and result.certified else "no"
        table.rows.append([tool, duration(seconds), duration(seconds / counts.size), *map(str, wrong), proved])
    right = result.certified and (result.unstable_roots == expected)[clear].all()
    table.speedups["200 x 200 chart"] = theirs / ours if right else 1e-9
    table.targets.append(
        ("30 times a loop over `tdscontrol`", f"{theirs / ours:.1f} times", right and theirs >= 30 * ours)
    )
    return table


def is_right(locus, gain_and_delay):
    """At every tenth value, the branches hold exactly the roots that Lambert's W gives."""
    left, right, bottom, top = locus.region
    for value in locus.values[1::10]:
        gain, delay = gain_and_delay(value)
        if abs(gain * delay - 1 / math.e) < 1e-4:  # SciPy's W is inaccurate at its branch point
            continue
        z = lambertw(-gain * delay, np.arange(-top * delay // 6 - 2, top * delay // 6 + 2).astype(int), 1e-12) / delay
        z = z[(left <= z.real) & (z.real <= right) & (bottom <= z.imag) & (z.imag <= top)]
        found = np.concatenate([branch.roots[branch.values == value] for branch in locus.branches])
        if len(found) != len(z) or np.abs(np.subtract.outer(z, found)).min(axis=1).max() > 1e-9:
            return False
    return locus.certified


def afresh(family, values, region):
    return [qp.roots(family(k=value), region) for value in values]


def loci():
    table = Table(
        "Root locus",
        "A whole locus, with its branches and crossings, beside `qp.roots` at each of its values. "
        "In the fourth case the root chain runs along the region's edge. Checked against Lambert's W.",
        ["family", "k", "region", "branches", "steps", "locus", "afresh", "share", "right"],
    )
    shares = []
    for (text, ends, region, gain_and_delay), is_function in [*((case, False) for case in LOCI), (LOCI[0], True)]:
        family = (lambda k: qp.s + k * qp.exp(-qp.s)) if is_function else qp.parse(text)
        ours, locus = best_time(partial(qp.root_locus, family, {"k": ends}, region), seconds=2)
        plain, _ = best_time(partial(afresh, family, locus.values.tolist(), region), seconds=2)
        right = is_right(locus, gain_and_delay) and (is_function or locus.crossings_proved)
        shares.append(ours / plain if right else math.inf)
        case = [
            f"`{text}`" + " as a function" * is_function,
            str(ends),
            str(region),
            str(len(locus.branches)),
            str(len(locus.values)),
        ]
        table.rows.append([*case, duration(ours), duration(plain), f"{ours / plain:.2f}", "yes" if right else "NO"])
    measured = f"{min(shares):.2f} to {max(shares):.2f}"
    table.targets.append(("at most a third of solving each step afresh", measured, max(shares) <= 1 / 3))
    return table


def oscillator(a, b):
    return qp.s**2 + 0.2 * qp.s + a - b * qp.exp(-TAU * qp.s)


def workers():
    table = Table(
        "Workers",
        "The same equation as a Python function, on 200 x 200 points with the abscissa at each, once. The time "
        "includes starting the workers.",
        ["workers", "time", "same result"],
    )
    times, charts = [], []
    for count in (1, 2):
        start = time.perf_counter()
        charts.append(qp.stability_chart(oscillator, GRID, abscissa=True, n_jobs=count))
        times.append(time.perf_counter() - start)
        same = (charts[-1].verdicts == charts[0].verdicts).all() and (charts[-1].abscissa == charts[0].abscissa).all()
        table.rows.append([str(count), duration(times[-1]), "yes" if same else "NO"])
    gain = times[0] / times[1]
    table.targets.append(("two workers give 1.6 times on a long study", f"{gain:.2f} times", same and gain >= 1.6))
    return table


def run() -> list[Table]:
    return [chart(), loci(), workers()]
