"""Controllers with the least spectral abscissa, beside tdcpy; and the objectives that tdcpy does not have."""

import contextlib
import io
import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import tdcpy
from harness import Table, best_time, capped_time, duration
from tdcpy.stabopt.controller_bfgs import minimize_spectral_abscissa

import qpspec as qp

_PEER_SECONDS = 60


def _plant(A: Any, delays: Any, B: Any, lag: float, C: Any = None, D: Any = None, echo: float = 0.0) -> qp.DelaySystem:
    C = np.eye(len(B)) if C is None else np.array(C)
    D = np.zeros((len(C), 1)) if D is None else D
    return qp.DelaySystem(A, delays, B=[np.c_[B]], input_delays=[lag], C=[C], D=[D], feedthrough_delays=[echo])


_CART = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 21, 0]]
_MASSES = [[0, 1, 0, 0], [-2, -0.02, 1, 0], [0, 0, 0, 1], [1, 0, -1, -0.02]]
_TANKS = [
    [[-0.5, 0, 0], [0, -0.2, 0], [0, 0.3, -0.1]],
    [[0, 0, 0], [0.5, 0, 0], [0, 0, 0]],
    [[0, 0, 0.1], [0] * 3, [0] * 3],
]
# name: (plant, the controller's order)
_PROBLEMS = {
    "double integrator": (_plant([[[0, 1], [0, 0]]], [0], [0, 1], 1), 0),
    "pendulum on a cart": (_plant([_CART], [0], [0, 1, 0, -2], 0.05), 0),
    "two masses": (_plant([_MASSES], [0], [0, 1, 0, 0], 0.5), 0),
    "tanks with a recycle": (_plant(_TANKS, [0, 2, 7], [0.5, 0, 0], 1.5), 0),
    "sensor echo (neutral)": (_plant([[[0, 1], [-1, 0.1]]], [0], [0, 1], 0.4, D=[[0.5], [0.3]], echo=1), 0),
    "oscillator, order 1": (_plant([[[0, 1], [-1, 0.1]]], [0], [0, 1], 0.4, C=[[1, 0]]), 1),
}


def _ours(plant: qp.DelaySystem, order: int) -> Any:
    return qp.tune(qp.lft(plant, qp.free_controller(order, plant.outputs, 1)))


def _theirs(plant: qp.DelaySystem, order: int) -> Any:
    """The gains ``[[A, B], [C, D]]``."""
    direct = plant.D if len(plant.D) else np.zeros((1, plant.outputs, 1))
    stacks = {
        name: np.stack(own, axis=2) for name, own in zip("ABCD", (plant.A, plant.B, plant.C, direct), strict=True)
    }
    delays = (plant.delays, plant.input_delays, plant.output_delays, list(plant.feedthrough_delays) or [0.0])
    system = tdcpy.DDAE(**stacks, **{f"h{name}": np.array(own) for name, own in zip("ABCD", delays, strict=True)})
    np.random.seed(0)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        return np.reshape(minimize_spectral_abscissa(system, order=order).x, (order + 1, order + plant.outputs))


def _abscissa(plant: qp.DelaySystem, gains: Any, n: int) -> float:
    parts = {"B": gains[:n, n:], "C": gains[n:, :n]} if n else {}
    controller = qp.DelaySystem(gains[:n, :n] if n else None, D=gains[n:, n:], **parts)
    return float(qp.spectral_abscissa(qp.lft(plant, controller), strong=True))


def _beside_the_peer() -> Table:
    table = Table(
        "Tuning",
        "The least strong abscissa under a free controller, with no start given, beside `minimize_spectral_abscissa` "
        "of tdcpy with its defaults. Both abscissae are proved by qpspec at the gains returned; lower is better. "
        "Our time includes eight starts and the proof.",
        ["problem", "parameters", "qpspec", "its time", "tdcpy", "its time"],
    )
    wins, slowest = 0, 0.0
    for name, (plant, order) in _PROBLEMS.items():
        ours, best = best_time(partial(_ours, plant, order))
        theirs, gains = capped_time(partial(_theirs, plant, order), _PEER_SECONDS)
        reached = math.inf if math.isnan(theirs) else _abscissa(plant, gains, order)
        wins += best.certified and best.objective.upper <= reached + 0.001 * abs(best.objective.value)
        slowest, shown = max(slowest, ours), gains if math.isnan(theirs) else f"{reached:.4g}"
        table.rows.append(
            [name, str(len(best.parameters)), f"{best.objective:.4g}", duration(ours), shown, duration(theirs)]
        )
    table.targets.append(("certified, and as low as tdcpy's", f"{wins} of {len(_PROBLEMS)}", wins == len(_PROBLEMS)))
    table.targets.append(("each within 5 s", f"at most {duration(slowest)}", slowest < 5))
    return table


def _other_objectives() -> Table:
    S = qp.parse("1/(1 + (kp + ki/s + kd*s/(0.1*s + 1))*exp(-s)/(s + 1)^3)")
    lag, weight = qp.parse("exp(-0.5*s)/(s + 1)"), qp.parse("(s + 1)/(2*s + 0.02)")
    mixed = qp.matrix([[weight, -weight * lag], [0, 0.2], [1, -lag]])
    noisy = qp.DelaySystem(
        [[1]],
        B=[[[1, 0, 0]], [[0, 0, 1]]],
        input_delays=[0, 0.2],
        C=[[1], [0], [1]],
        D=[[0, 0, 0], [0, 0, 1], [0, 1, 0]],
    )
    absorber = "(0.2*s^2 + 0.4*s + 20 - g*s^2*exp(-tau*s))"
    resonator = f"{absorber}/((s^2 + 2.4*s + 140)*{absorber} - (0.4*s + 20)*({absorber} - 0.2*s^2))"
    calls = {
        "largest ki of a PID with a sensitivity of 1.6": lambda: qp.tune(S, minimize="-ki", hinf_below=[(S, 1.6)]),
        "peak gain under a delayed resonator": lambda: qp.tune(resonator, minimize="hinf", bounds={"tau": (0.01, 1)}),
        "mixed sensitivity, order 1": lambda: qp.tune(qp.lft(mixed, qp.free_controller(1, 1, 1)), minimize="hinf"),
        "H2 norm, order 1": lambda: qp.tune(qp.lft(noisy, qp.free_controller(1, 1, 1)), minimize="h2"),
    }
    table = Table(
        "Tuning for norms", "With no start given, proof included.", ["problem", "objective", "certified", "time"]
    )
    for name, call in calls.items():
        seconds, best = best_time(call)
        table.rows.append([name, f"{best.objective:.5g}", "yes" if best.certified else "NO", duration(seconds)])
    return table


def run() -> list[Table]:
    qp.tune("s + k*exp(-s)", starts=1)  # loads the modules
    return [_beside_the_peer(), _other_objectives()]
