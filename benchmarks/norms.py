"""The H-infinity norm, with its stability proof, beside a Pade model in python-control."""

import json
import math
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from harness import Table, duration, geometric_mean, in_turns

import qpspec as qp

_CASES = json.loads((Path(__file__).parents[1] / "tests" / "data" / "norms.json").read_text(encoding="utf-8"))
_PADE_ORDER = 10


def _pade_norm(formula: Any) -> float:
    import control

    s = control.tf("s")
    return float(control.linfnorm(formula(s, lambda tau: control.tf(*control.pade(tau, _PADE_ORDER))))[0])


def _proved_norm(formula: Any) -> qp.Norm:
    return qp.hinf_norm(formula(qp.s, lambda tau: qp.exp(-tau * qp.s)))


# Both routes build their model from the same formula, in s and a function that gives a delay.
_RETARDED = {
    "pi_sensitivity": lambda s, delay: 1 / (1 + (0.8 + 0.4 / s) * delay(1) / (2 * s + 1)),
    "nearly_unstable": lambda s, delay: 1.5707 * delay(1) / (s + 1.5707 * delay(1)),
    "needle": lambda s, delay: delay(1) / (s + 1 + 0.5 * delay(1)) + 0.02 / (s**2 + 0.0001 * s + 1391.29),
    "delay_mismatch": lambda s, delay: (delay(1.1) - delay(1)) / (0.02 * s + 1),
    "dense_ripple": lambda s, delay: (1 - 0.9 * delay(50)) * 10 * s / (s**2 + 10 * s + 40000),
}
_OTHERS = {
    "peak_at_infinity": lambda s, delay: (2 * s + 1) * delay(1) / (s + 1),
    "hold": lambda s, delay: (1 - delay(1)) / s,
    "all_pass": lambda s, delay: delay(3) * (1 - s) / (1 + s),
    "neutral": lambda s, delay: (s + 2.1) / ((s + 0.1) * (1 - 0.25 * delay(1) + 0.5 * delay(2)) + 1),
    "neutral_perturbed": lambda s, delay: (s + 2.1) / ((s + 0.1) * (1 - 0.25 * delay(0.99) + 0.5 * delay(2)) + 1),
}


def run() -> list[Table]:
    table = Table(
        "H-infinity norm",
        f"`hinf_norm` at `rtol=1e-9`, stability proof included, beside order-{_PADE_ORDER} Pade models and "
        "python-control's `linfnorm`. Both times include building the model. Errors are relative to the reference.",
        ["case", "qpspec", "certified and right", "Pade", "its error", "speed-up"],
    )
    has_peer = all(find_spec(name) for name in ("control", "slycot"))
    reference, ratios, all_right = {case["name"]: case["norm"] for case in _CASES}, {}, True
    if has_peer:
        _pade_norm(_RETARDED["needle"])  # loads the package, which takes longer than a whole measurement
    for name, formula in (_RETARDED | _OTHERS).items():
        calls = [partial(route, formula) for route in (_proved_norm, _pade_norm)[: 1 + has_peer]]
        (ours, norm), (theirs, estimate) = [*in_turns(calls, seconds=0.05), (math.nan, math.nan)][:2]
        right = norm.certified and math.isclose(norm.value, reference[name], rel_tol=1e-9)
        all_right, ratios[name] = all_right and right, theirs / ours
        peer = [f"{abs(estimate / reference[name] - 1):.1e}", f"{ratios[name]:.2f}"] if has_peer else ["-", "-"]
        table.rows.append([name, duration(ours), "yes" if right else "NO", duration(theirs), *peer])
    mean = geometric_mean(ratios[name] for name in _RETARDED)
    measured = f"{mean:.2f} times" if has_peer else "not measured: needs control and slycot"
    claim = f"the first {len(_RETARDED)} cases (retarded) are 4 times as fast as the Pade route, in geometric mean"
    table.targets.append((claim, measured, all_right and mean >= 4))
    return [table]
