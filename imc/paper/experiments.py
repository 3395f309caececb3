"""The paper's experiments on the simulated rig: identification, the disturbance's harmonics, and rejection."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imc import paper
from imc.common.signals import square_wave, step
from imc.identification.fourier import Harmonics, harmonics
from imc.identification.plant import Identification, identify
from imc.logs.log import Log
from imc.rig.runner import run_experiment
from imc.rig.simulated import SimulatedRig
from qpspec._support.figures import new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ON_AT, STEP_AT, DURATION = 5.5, 15.0, 22.0
STEP_SIZE = 1e-3
_PERIOD = paper.SETTINGS["period"]
_TEST_FORCE, _TEST_PERIOD, _TEST_START = 8.0, 8.0, 1.0
_MM = 1e3


@dataclass(frozen=True)
class Study:
    """The square-wave test, the plant fitted to it, and the run with the controller designed for that plant."""

    test: Log
    identification: Identification
    disturbance: Harmonics
    run: Log

    @property
    def residual_share(self) -> float:
        """The true RMS motion in the two seconds before the reference step, over the passive RMS.

        The encoder would flatter it, as motion within one count reads as none.
        """
        return _share_left(self.run, STEP_AT, 0.0)


def _share_left(run: Log, stop: float, reference: float) -> float:
    left = run.between(stop - 2, stop).signals["x2_true"] - reference
    return float(np.sqrt(np.mean(left**2)) / _passive(run).y.std())


def _passive(run: Log) -> Log:
    return run.between(ON_AT - 4 * _PERIOD, ON_AT)


def study() -> Study:
    """Identify the rig, design with the paper's settings, switch on, and follow a reference step."""
    wave = square_wave(_TEST_FORCE, _TEST_PERIOD)
    test = run_experiment(
        SimulatedRig(disturbance=0),
        duration=_TEST_START + 2 * _TEST_PERIOD,
        on_at=_TEST_START,
        excitation=lambda t: wave(t - _TEST_START),
    ).log
    found = identify(test, poles=6, zeros=2)
    run = _closed_loop(found)
    return Study(test, found, harmonics(_passive(run), _PERIOD), run)


def _closed_loop(found: Identification, **changes: Any) -> Log:
    controller, reference = paper.controller(found.plant, **changes), step(STEP_SIZE, STEP_AT)
    return run_experiment(SimulatedRig(), controller, duration=DURATION, on_at=ON_AT, reference=reference).log


def experiment_claims(results: Study) -> list[list[str]]:
    """Rows for the table of `claims`, for the weight that we use and for the printed one."""
    columns = []
    for run in (results.run, _closed_loop(results.identification, state_weight=paper.PRINTED_WEIGHT)):
        assert run.u is not None
        shares = _share_left(run, STEP_AT, 0.0), _share_left(run, DURATION, STEP_SIZE)
        columns.append([f"{run.t[np.flatnonzero(run.u)[0]] - ON_AT:.1f} s", *(f"{100 * x:.0f} %" for x in shares)])
    stated = {
        "first command after the switch-on": "after theta",
        "share of the passive RMS that is left": "almost none",
        "the same after a reference step of 1 mm": "tracks, in a video",
    }
    rows = [
        ["fit of the identified model", "almost perfect", f"{results.identification.fit:.1f} %", "the same"],
        ["dominant harmonics of the disturbance", "6", str(results.disturbance.suggested), "the same"],
        *map(list, zip(stated, stated.values(), *columns, strict=True)),
    ]
    return [[f"simulated: {claim}", *values] for claim, *values in rows]


def write_figures(results: Study, out_dir: str | os.PathLike[str]) -> list[Path]:
    """Write the step-response, disturbance and rejection figures, and return their paths."""
    paths = []
    for name, draw in (("step-response", _step_response), ("disturbance", _disturbance), ("rejection", _rejection)):
        paths.append(Path(out_dir, f"simulated-{name}.png"))
        save_figure(draw(results), paths[-1])
    return paths


def _step_response(results: Study) -> Figure:
    figure, found = new_figure(7, 3.4), results.identification
    ax, edge = figure.subplots(), _TEST_START + _TEST_PERIOD
    shown = (found.t >= edge - 0.2) & (found.t < edge + 3)
    t, before = found.t[shown] - edge, found.y[shown][0]
    logged, fitted = ((values[shown] - before) * _MM / (2 * _TEST_FORCE) for values in (found.y, found.fitted))
    ax.plot(t, logged, color="0.65", linewidth=2.5, label="simulated rig")
    ax.plot(t, fitted, linewidth=1, label=f"identified model (fit {found.fit:.1f} %)")
    ax.set(xlabel="time from the step (s)", ylabel="$x_2$ per unit of force (mm/N)", xlim=(t[0], t[-1]))
    ax.set_title("Simulated step response")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    return figure


def _disturbance(results: Study) -> Figure:
    figure, one_period = new_figure(7, 4.8), results.run.between(ON_AT - _PERIOD, ON_AT)
    top, bottom = figure.subplots(2)
    top.plot(one_period.t - one_period.t[0], one_period.y * _MM)
    top.set(xlabel="time (s)", ylabel="$x_2$ (mm)", xlim=(0, _PERIOD), title="Simulated disturbance at the output")
    orders = np.arange(1, 13)
    amplitudes, targeted = results.disturbance.amplitudes[orders - 1] * _MM, orders <= paper.SETTINGS["harmonics"]
    bottom.bar(orders[targeted], amplitudes[targeted], width=0.6, label="targeted")
    bottom.bar(orders[~targeted], amplitudes[~targeted], width=0.6, color="0.6", label="not targeted")
    bottom.set(xlabel=f"harmonic of {1 / _PERIOD:g} Hz", ylabel="amplitude (mm)", yscale="log", xticks=orders)
    bottom.legend(loc="upper right")
    for ax in (top, bottom):
        ax.grid(alpha=0.3)
        ax.set_axisbelow(True)
    return figure


def _rejection(results: Study) -> Figure:
    figure, run = new_figure(7, 5.6), results.run
    assert run.u is not None and run.r is not None
    axes = figure.subplots(3, sharex=True)
    curves = {"$x_1 - x_a$ (mm)": (run.signals["x1"] - run.signals["xa"]) * _MM, "$u$ (N)": run.u}
    for ax, (label, values) in zip(axes, (curves | {"$x_2$ (mm)": run.y * _MM}).items(), strict=True):
        ax.plot(run.t, values, linewidth=0.6)
        ax.axvline(ON_AT, color="0.2", linestyle="--", linewidth=0.9, label="switched on")
        ax.set(ylabel=label, xlim=(0, DURATION))
        ax.grid(alpha=0.3)
    axes[2].plot(run.t, run.r * _MM, color="C1", linewidth=0.9, label="reference")
    axes[2].legend(loc="lower right", ncols=2, fontsize="small")
    axes[2].set_xlabel("time (s)")
    axes[0].set_title(f"Simulated rejection: {100 * results.residual_share:.1f} % of the passive RMS is left")
    return figure
