"""Verdicts of large systems and rightmost roots of sparse ones, beside tdscontrol and tdcpy."""

import math
import resource
import time
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
from harness import Table, capped_time, duration
from scipy.special import lambertw
from systems import with_tdcpy, with_tdscontrol

import qpspec as qp

CAP = 20


def processor_time(call):
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qp.UncertifiedWarning)
        answer = call()
    return time.process_time() - start, answer


def heat(n):
    return sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)) * ((n + 1) / math.pi) ** 2


def dense(n, shift):
    A = np.random.default_rng(0).normal(size=(2, n, n)) / math.sqrt(n)
    return [A[0] - shift * np.eye(n), A[1]]


def verdict(table, name, A):
    seconds, result = processor_time(lambda: qp.stability(qp.DelaySystem(A, [0, 1])))
    assert result.certified
    cells, times = [], []
    for peer in (with_tdscontrol, with_tdcpy):
        theirs, found = capped_time(partial(peer, A, [0, 1], 0), seconds=CAP)
        if not math.isnan(theirs):
            count = len(np.unique(found[found.real > 0].round(6)))
            assert count <= result.unstable_roots, "a peer found a root that we did not count"
            found = duration(theirs) + f" (misses {result.unstable_roots - count})" * (count < result.unstable_roots)
            times.append(theirs)
        cells.append(found)
    table.rows.append([name, f"{result.unstable_roots} unstable roots, proved", duration(seconds), *cells])
    table.speedups[name] = min(times, default=CAP) / seconds
    return seconds


def ring_intervals(table):
    L = 2 * np.eye(40) - np.roll(np.eye(40), 1, 0) - np.roll(np.eye(40), -1, 0)
    family = qp.DelaySystem([-0.1 * np.eye(40), -L], [0, "tau"])
    seconds, found = processor_time(lambda: qp.stable_intervals(family, {"tau": (0, 1)}))
    assert found.certified and np.allclose(found, [(0, math.acos(-0.025) / math.sqrt(15.99))], atol=1e-10)
    table.rows.append(["ring of 40, tau in [0, 1]", "stable up to 0.3990745, proved", duration(seconds), "-", "-"])
    return seconds


def sparse_roots(table, n):
    system = qp.DelaySystem([heat(n), -2 * sp.eye_array(n)], [0, 1])
    seconds, spectrum = processor_time(lambda: qp.roots(system, count=6))
    a = -((2 * (n + 1) / math.pi * np.sin(np.array([1, 2, 1]) * math.pi / (2 * n + 2))) ** 2)
    assert "agrees" in spectrum.reason and np.allclose(spectrum.roots[1::2], a + lambertw(-2 * np.exp(-a), [0, 0, 1]))
    table.rows.append([f"sparse rod, {n:,} states", "6 rightmost roots, cross-checked", duration(seconds), "-", "-"])
    return seconds


def run() -> list[Table]:
    table = Table(
        "Large systems",
        "One delay of 1. Ours is one call's processor time, which for an unstable system includes finding the "
        f"rightmost root. A peer is asked for the roots right of 0, and gets {CAP} s; neither takes sparse matrices.",
        ["system", "answer", "qpspec", "tdscontrol", "tdcpy"],
    )
    qp.stability(qp.DelaySystem(dense(20, 0), [0, 1]))  # loads SciPy
    small, large = sparse_roots(table, 10_000), sparse_roots(table, 100_000)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    hundred, twice = (
        max(
            verdict(table, f"dense, {n} states, {name}", dense(n, shift))
            for name, shift in (("stable", 1.7), ("unstable", 0))
        )
        for n in (100, 200)
    )
    hundred = max(hundred, verdict(table, "stiff rod, 100 states", [heat(100).toarray(), -2 * np.eye(100)]))
    ring = ring_intervals(table)
    table.targets += [
        ("A verdict for 100 states within 2 s", duration(hundred), hundred < 2),
        ("A verdict for 200 states within 15 s", duration(twice), twice < 15),
        ("The ring's stable delays within 10 s", duration(ring), ring < 10),
        (
            "100,000 states within a minute and 2 GB",
            f"{duration(large)}, {megabytes:.0f} MB",
            large < 60 and megabytes < 2000,
        ),
        ("Ten times the states in at most 15 times the time", f"{large / small:.3g}", large < 15 * small),
    ]
    return [table]
