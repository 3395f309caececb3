"""Roots of analytic functions, beside cxroots."""

import json
import math
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import Table, best_time, capped_time, duration, geometric_mean
from numpy import cos, cosh, exp, sin, sinh, sqrt

import qpspec as qp
from qpspec.models.analytic.form import form_of

CASES = {
    case["name"]: case for case in json.loads((Path(__file__).parents[1] / "tests/data/equations.json").read_text())
}
# Each function without poles, and its derivative.
FUNCTIONS = {
    "variable_z": (lambda z: z + 0.2 * exp(-z), lambda z: 1 - 0.2 * exp(-z)),
    "variable_lambda": (lambda z: z + 0.5 + exp(-2 * z), lambda z: 1 - 2 * exp(-2 * z)),
    "positive_exponent": (lambda z: z + 2 - exp(z), lambda z: 1 - exp(z)),
    "reciprocal": (lambda z: z + exp(-z), lambda z: 1 - exp(-z)),
    "sine": (lambda z: sin(z) - z, lambda z: cos(z) - 1),
    "cotangent": (lambda z: cos(z) + 2 * z * sin(z), lambda z: sin(z) + 2 * z * cos(z)),
    "wave_with_delay": (
        lambda z: z * cosh(z) + 0.5 * sinh(z) + exp(-0.3 * z),
        lambda z: 1.5 * cosh(z) + z * sinh(z) - 0.3 * exp(-0.3 * z),
    ),
    "fractional": (
        lambda z: 0.25 * z**2.5 + z + 0.25 * exp(-1.5 * z) * (2.2 * z + 2.8896),
        lambda z: 0.625 * z**1.5 + 1 + 0.25 * exp(-1.5 * z) * (2.2 - 1.5 * (2.2 * z + 2.8896)),
    ),
    "diffusion": (lambda z: 1 + 20 * exp(-sqrt(z)), lambda z: -10 * exp(-sqrt(z)) / sqrt(z)),
}


def ours(case):
    form_of.cache_clear()
    return qp.roots(case["text"], case["region"])


def peer(case):
    from cxroots import Rectangle

    with warnings.catch_warnings(action="ignore"):
        return np.array(Rectangle(case["region"][:2], case["region"][2:]).roots(*FUNCTIONS[case["name"]]).roots)


def is_right(found, case, tolerance):
    expected = [complex(*root) for root in case["roots"]]
    if isinstance(found, str) or len(found) != len(expected):
        return False
    return all(np.abs(found - root).min() <= tolerance * abs(root) for root in expected)


def run() -> list[Table]:
    import cxroots  # noqa: F401  Loaded before the fork, so that its import is not timed.

    table = Table(
        "Roots of analytic functions",
        "Cases of `tests/data/equations.json`. Ours are read from their text and proved. `cxroots` has default "
        "settings, 60 s, the exact derivative, and the function with its poles multiplied out. Its roots count as "
        "right within a relative 1e-6, ours within 2e-10.",
        ["equation", "roots", "qpspec", "right", "cxroots", "right", "ratio"],
    )
    for case in map(CASES.get, FUNCTIONS):
        time, spectrum = best_time(partial(ours, case))
        peer_time, answer = capped_time(partial(peer, case), seconds=60)
        right, peer_right = spectrum.certified and is_right(spectrum.roots, case, 2e-10), is_right(answer, case, 1e-6)
        if peer_right:
            table.speedups[case["text"][:24].replace("\\", "")] = peer_time / time if right else 1e-9
        outcome = answer if isinstance(answer, str) else "yes" if peer_right else "no"
        ratio = "-" if math.isnan(peer_time) else f"{peer_time / time:.0f}"
        own = [f"`{case['text']}`", str(len(case["roots"])), duration(time), "yes" if right else "NO"]
        table.rows.append([*own, duration(peer_time), outcome, ratio])
    mean = geometric_mean(table.speedups.values())
    table.targets = [("50 times `cxroots` in geometric mean, where it is right", f"{mean:.0f} times", mean >= 50)]
    return [table]
