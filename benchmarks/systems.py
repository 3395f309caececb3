"""Roots of state-space systems right of a line, beside tdscontrol and tdcpy."""

import logging
import math
from functools import partial

import numpy as np
import tdcpy
import tdscontrol
from harness import Table, best_time, capped_time, duration, geometric_mean

import qpspec as qp

CAP = 12
# (states, delays, line, size of the entries)
SMALL = [
    (2, [0, 1], -4.5, 1),
    (3, [0, 0.4, 1.1], -4, 1),
    (4, [0, 1], -3.6, 1),
    (5, [0, 1], -3.5, 1),
    (6, [0, 1], -3, 1),
    (6, [0, 0.6, 1], -3, 1),
]
LARGE = [(60, [0, 1], -2, 60**-0.5), (60, [0, 0.6, 1], -2, 60**-0.5), (60, [0, 1], -0.5, 1)]


def ours(A, delays, line):
    return qp.roots(qp.DelaySystem(A, delays), right_of=line)


def with_tdscontrol(A, delays, line):
    return np.array(tdscontrol.roots(tdscontrol.tds([np.asfortranarray(a) for a in A], list(map(float, delays))), line))


def with_tdcpy(A, delays, line):
    logging.disable(logging.WARNING)
    system = tdcpy.RDDE(A=np.stack(A, axis=2), hA=np.array(delays, dtype=float))
    # Its default cap of 600 on the eigenvalue problem would make it miss roots.
    return tdcpy.roots(system, r=float(line), max_size_evp=5000)[0]


def missing(wanted, found):
    """How many of ``wanted`` have none of ``found`` beside them. A root listed twice is forgiven."""
    distances = np.abs(wanted[:, None] - found).min(axis=1, initial=np.inf)
    return int((distances > 1e-6 * (1 + np.abs(wanted))).sum())


def are_roots(A, delays, points):
    """Whether the characteristic matrix is singular at each point, worked out without qpspec."""
    matrices = points[:, None, None] * np.eye(A.shape[1]) - np.tensordot(np.exp(-np.outer(points, delays)), A, 1)
    singular = np.linalg.svd(matrices, compute_uv=False)
    return singular[:, -1] < 1e-9 * singular[:, 0]


def compare(table, seed, states, delays, line, size):
    """Adds a row, and returns the speed-up over the faster peer; if both fail, over their time cap."""
    A = np.random.default_rng(seed).normal(size=(len(delays), states, states)) * size
    seconds, spectrum = best_time(partial(ours, A, delays, line))
    assert are_roots(A, delays, spectrum.roots).all() and len(spectrum) > 50
    assert spectrum.certified
    cells, times = [], []
    for peer in (with_tdscontrol, with_tdcpy):
        theirs, found = capped_time(partial(peer, A, delays, line), seconds=CAP)
        if math.isnan(theirs):
            cells.append(found)
            continue
        found = found[found.real > line + 1e-6]
        assert not missing(found[are_roots(A, delays, found)], spectrum.roots), "a peer found a root that we missed"
        missed = missing(spectrum.roots, found)
        cells.append(duration(theirs) + (f" (misses {missed})" if missed else ""))
        times.append(theirs)
    speedup = min(times, default=CAP) / seconds
    name = f"{states} states, {len(delays) - 1} delay{'s' * (len(delays) > 2)}, right of {line}"
    table.rows.append([name, str(len(spectrum)), duration(seconds), *cells, f"{speedup:.3g}"])
    table.speedups[name] = speedup
    return speedup


def run() -> list[Table]:
    table = Table(
        "Roots of state-space systems",
        "Dense, seeded normal matrices with 17-digit entries; all roots right of a line. Each time includes building "
        "the system, and ours the proof. The speed-up is over the faster "
        f"peer, whether or not it found every root; a peer gets {CAP} s.",
        ["system", "roots", "qpspec", "tdscontrol", "tdcpy", "speed-up"],
    )
    small = geometric_mean([compare(table, seed, *case) for seed, case in enumerate(SMALL)])
    large = min(compare(table, seed, *case) for seed, case in enumerate(LARGE))
    table.targets += [
        ("Up to 6 states and over 50 roots: 5 times the faster peer, in geometric mean", f"{small:.3g}", small >= 5),
        ("Dense, 60 states: 3 times the faster peer, on each", f"{large:.3g}", large >= 3),
    ]
    return [table]
