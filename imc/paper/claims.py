"""The paper's sections 3.3 and 3.4: its figures, and its claims beside our values."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import qpspec as qp
from imc import paper
from imc.common.display import roots_text
from imc.common.plots import plot_gain
from imc.controller.controller import Controller
from qpspec._support.display import Table
from qpspec._support.figures import new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXTRA_POLES = (-100, -300, -1000)
_WIDE = (-110, 10, -10, 500)
_NEAR = (-4.5, 1, -4, 110)


def claims() -> Table:
    """Each claim with the paper's value, and ours for the weight that we use and for the printed one."""
    weights = paper.SETTINGS["state_weight"], paper.PRINTED_WEIGHT
    printed = qp.poles(paper.PRINTED_PLANT, right_of=0)
    stated = {
        "plant with the printed b5 = 4.2": "stable",
        "plant with b5 = 14.2, used below": "-",
        "controller delay theta": "0.3 s",
        "filter order": "21",
        "controller order": "23",
        "poles of the ideal S": "21, stable",
        "largest gain of S at 0 and the 8 harmonics": "0",
        "the same with the lag 0.9/(0.05 s + 1)": "0",
        "H-infinity norm of S": "below 2",
        "loop with the lag": "stable",
        "its spectral abscissa": "negative",
        "its small-gain bound": "-",
    }
    plants = [f"unstable at {roots_text(printed.roots)}" + _doubt(printed), _verdict(qp.stability(paper.PLANT))]
    columns = [[*plants, *_measured(paper.controller(state_weight=weight))] for weight in weights]
    columns[1][:2] = ["the same"] * 2
    header = ["claim", "paper", f"ours, weight {weights[0]}", f"ours, printed weight {weights[1]}"]
    return header, [list(row) for row in zip(stated, stated.values(), *columns, strict=True)]


def _doubt(result: qp.Spectrum | qp.Stability | qp.Bounded) -> str:
    return "" if result.certified else " (NOT certified)"


def _verdict(result: qp.Stability) -> str:
    count = f", {result.unstable_roots} roots" if result.unstable_roots else ""
    return result.verdict + count + _doubt(result)


def _measured(c: Controller) -> list[str]:
    lagged = paper.PLANT * paper.LAG
    ideal, perturbed, robustness = c.sensitivity(), c.sensitivity(lagged), c.robustness(lagged)
    poles, norm, abscissa = (
        qp.poles(ideal, count=ideal.den.degree),
        qp.hinf_norm(ideal),
        qp.spectral_abscissa(perturbed),
    )
    nodes = 1j * np.concatenate([[0], c.frequencies])
    return [
        f"{c.theta:g} s",
        str(c.filter_order),
        str(c.order),
        f"{poles.multiplicities.sum()}, {_verdict(qp.stability(ideal))}" + _doubt(poles),
        *(f"{np.abs(S(nodes)).max():.0e}" for S in (ideal, perturbed)),
        f"{norm:.4f}" + _doubt(norm),
        _verdict(robustness.stability),
        f"{abscissa:+.4f}" + _doubt(abscissa),
        f"{robustness.small_gain:.4f}" + _doubt(robustness.small_gain),
    ]


def markdown(table: Table) -> str:
    header, rows = table
    return "".join(f"| {' | '.join(line)} |\n" for line in (header, ["---"] * len(header), *rows))


def write_figures(folder: Path) -> list[Path]:
    """Draw the design's figures into ``folder`` and return their paths."""
    c = paper.controller()
    figures = {
        "filter-steps.png": _filter_steps(),
        "spectrum-ideal.png": _spectrum(c.sensitivity(), c, "Ideal sensitivity"),
        "spectrum-perturbed.png": _spectrum(
            c.sensitivity(paper.PLANT * paper.LAG), c, "Sensitivity with the plant multiplied by 0.9/(0.05 s + 1)"
        ),
        "sensitivity.png": _sensitivity(c),
    }
    for name, figure in figures.items():
        save_figure(figure, folder / name)
    return [folder / name for name in figures]


def _filter_steps() -> Figure:
    # The filter does not depend on the plant's rational part, and only without it may the relative degree be 1.
    optimal = paper.controller(qp.exp(-paper.PLANT.num.delays[0] * qp.s), relative_degree=1)
    filters = {f"extra poles at {pole}": paper.controller(extra_poles=pole).filter for pole in _EXTRA_POLES}
    figure = new_figure(8, 3.4)
    whole, start = figure.subplots(1, 2, width_ratios=(3, 2))
    t = np.linspace(0, 2, 2001)
    for label, F in (filters | {"LQR-optimal, relative degree 1": optimal.filter}).items():
        y = qp.step_response(F, t).y
        for ax in (whole, start):
            ax.plot(t, y, label=label, linewidth=1.1, **({} if label in filters else {"color": "k", "linestyle": "--"}))
    whole.set(xlabel="time (s)", ylabel="step response of F", xlim=(0, 2))
    start.set(xlabel="time (s)", xlim=(0, 0.25), ylim=(None, 0.5))
    whole.legend(fontsize="small", loc="lower right")
    for ax in (whole, start):
        ax.grid(alpha=0.3)
    return figure


def _spectrum(S: qp.TransferFunction, c: Controller, title: str) -> Figure:
    figure = new_figure(8, 4)
    poles, zeros = qp.poles(S, _WIDE), qp.zeros(S, _WIDE)
    wide, near = figure.subplots(1, 2)
    for ax, (left, right, bottom, top) in ((wide, _WIDE), (near, _NEAR)):
        ax.axvline(0, color="0.4", linewidth=0.8)
        ax.plot(zeros.roots.real, zeros.roots.imag, "o", color="C0", fillstyle="none", markersize=6, label="zeros")
        ax.plot(poles.roots.real, poles.roots.imag, "x", color="C3", markersize=5, label="poles")
        ax.plot(np.zeros(len(c.frequencies) + 1), [0, *c.frequencies], "k.", markersize=3, label="targeted")
        for pole, times in zip(poles.roots, poles.multiplicities, strict=True):
            if times > 1:
                ax.annotate(f"{times} poles", (pole.real, pole.imag), (4, 4), textcoords="offset points", color="C3")
        ax.set(xlabel="Re s (1/s)", xlim=(left, right), ylim=(bottom, top))
        ax.grid(alpha=0.3)
    wide.set_ylabel("Im s (rad/s)")
    wide.legend(fontsize="small", loc="upper left")
    near.set_title("near the axis", fontsize="medium")
    figure.suptitle(title + _doubt(poles) + _doubt(zeros))
    return figure


def _sensitivity(c: Controller) -> Figure:
    figure = new_figure(8, 3.6)
    printed = paper.controller(state_weight=paper.PRINTED_WEIGHT)
    models = {
        f"weight {c.state_weight:g}": c.sensitivity(),
        f"printed weight {printed.state_weight:g}": printed.sensitivity(),
    }
    ax = plot_gain(models, c.frequencies, figure.subplots(), limit=(2, "the paper's bound"))
    ax.set_ylabel("|S|, ideal")
    ax.secondary_xaxis(
        "top", functions=(lambda w: np.divide(w, 2 * np.pi), lambda f: np.multiply(f, 2 * np.pi))
    ).set_xlabel("Hz")
    return figure
