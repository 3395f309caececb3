"""Roots in a rectangle, beside qpmr; and how time and memory grow."""

import json
import math
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import Table, capped_time, duration, geometric_mean, in_turns, on_numpy_path
from scipy.special import lambertw

import qpspec as qp

CASES = json.loads((Path(__file__).parents[1] / "tests/data/roots.json").read_text(encoding="utf-8"))

_MEMORY_PROBE = """
import numpy as np, qpspec as qp
{}
spectrum = qp.roots(h, region)
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(len(spectrum), spectrum.certified, peak)
"""
_LARGE = {
    "100,000 roots of s + exp(-s)": "h, region = 's + exp(-s)', (-20, 2, 0, 628318)",
    "120 delays": "taps = np.random.default_rng(0).normal(size=(120, 3)) * [3, 0.1, 0]\n"
    "h = qp.QuasiPolynomial([[40, 13, 1], *taps], np.r_[0, np.linspace(0.2, 1.39, 120)])\n"
    "region = (-15, 3, 0, 2750)",
}


def ours(case):
    """The model is built inside the timed call, so that nothing is cached between runs."""
    return qp.roots(qp.QuasiPolynomial(case["coefs"], case["delays"]), case["region"])


def peer(case):
    import qpmr

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return qpmr.qpmr(np.array(case["coefs"]), np.array(case["delays"]), region=tuple(case["region"]))[0]


def is_right(found, case, rtol):
    """Every reference root is listed once, or as often as its multiplicity, and nothing else is."""
    if isinstance(found, str):
        return False
    found, matched = np.atleast_1d([] if found is None else found), 0
    for real, imag, multiplicity in case["roots"]:
        root = complex(real, imag)
        near = np.count_nonzero(np.abs(found - root) <= rtol * max(abs(root), 1 / max(case["delays"])))
        if near not in (1, multiplicity):
            return False
        matched += near
    return matched == len(found)


def beside_qpmr():
    import qpmr  # noqa: F401  Loaded before the fork, so that its import is not timed.

    table = Table(
        "Roots in a rectangle",
        "The reference cases of `tests/data/roots.json`, from coefficient arrays, proof included. `qpmr` has default "
        "settings, 12 s and 8 GB. Its roots count as right within a relative 1e-5, ours within 1e-10.",
        ["case", "roots", "qpspec", "per root", "NumPy reference", "right", "qpmr", "right", "ratio"],
    )
    for case in CASES:
        count = len(case["roots"])
        (time, spectrum), (numpy_time, _) = in_turns([partial(ours, case), on_numpy_path(partial(ours, case))], 0.04)
        peer_time, answer = capped_time(partial(peer, case))
        right, peer_right = spectrum.certified and is_right(spectrum.roots, case, 1e-10), is_right(answer, case, 1e-5)
        if peer_right:
            table.speedups[case["name"]] = peer_time / time if right else 1e-9
        cost = [duration(time), duration(time / count) if count else "-", duration(numpy_time)]
        outcome = answer if isinstance(answer, str) else "yes" if peer_right else "no"
        ratio = "-" if math.isnan(peer_time) else f"{peer_time / time:.1f}"
        table.rows.append(
            [case["name"], str(count), *cost, "yes" if right else "NO", duration(peer_time), outcome, ratio]
        )
    mean, least = geometric_mean(table.speedups.values()), min(table.speedups.values())
    large = min(table.speedups.get(case["name"], math.inf) for case in CASES if len(case["roots"]) > 100)
    table.targets = [
        ("250 times `qpmr` in geometric mean, where it is right", f"{mean:.0f} times", mean >= 250),
        ("100 times on each of those with over 100 roots", f"at least {large:.0f} times", large >= 100),
        ("25 times on each", f"at least {least:.1f} times", least >= 25),
        ("1,000 times `qpmr` in geometric mean (a stretch goal)", f"{mean:.0f} times", mean >= 1000),
    ]
    return table


def growth():
    table = Table(
        "Growth with the number of roots",
        "`s + exp(-s)` in ever taller regions, timed in turns and checked against Lambert's W. Memory is a fresh "
        "process's peak.",
        ["roots", "time", "per root", "right"],
    )
    counts, times = (100, 1000, 10_000, 100_000), []
    calls = [partial(qp.roots, "s + exp(-s)", (-20, 2, 0, 2 * math.pi * count)) for count in counts]
    *runs, (numpy_time, _) = in_turns([*calls, on_numpy_path(calls[-1])], seconds=0.2, turns=8)
    for count, (time, spectrum) in zip(counts, runs, strict=True):
        expected = lambertw(-1, np.arange(count), tol=1e-14)
        right = spectrum.certified and len(spectrum) == count and np.allclose(spectrum.roots, expected, 1e-12, 0)
        table.rows.append([f"{count:,}", duration(time), duration(time / count), "yes" if right else "NO"])
        times.append(time)
    worst = max(np.divide(times[1:], times[:-1]))
    table.targets.append(
        ("ten times the roots in at most 12 times the time", f"at most {worst:.1f} times", worst <= 12)
    )
    share = times[-1] / numpy_time
    table.targets.append(("100,000 roots in a third of the NumPy reference's time", f"{share:.2f}", share <= 1 / 3))
    for name, setup in _LARGE.items():
        output = subprocess.check_output([sys.executable, "-c", _MEMORY_PROBE.format(setup)], text=True)
        count, certified, kilobytes = output.split()
        megabytes = int(kilobytes) / 1024
        table.targets.append(
            (f"{name} under 500 MB", f"{megabytes:.0f} MB for {count} roots", megabytes < 500 and certified == "True")
        )
    return table


def run() -> list[Table]:
    return [beside_qpmr(), growth()]
