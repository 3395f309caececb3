"""A figure for each claim of the HTML report."""

import io
import math
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qpspec._support.budget import time_budget
from qpspec._support.errors import InputError, QpspecError, quietly
from qpspec.analysis.frequency.response import gain_curve
from qpspec.analysis.roots.calls import mode_spectrum
from qpspec.certify.check_file import Claim
from qpspec.certify.results import BAD_INPUT, Finding
from qpspec.models.exact import to_float
from qpspec.plot.spectrum import plot_roots

_SECONDS = 5
_LIMIT_STYLE: dict[str, Any] = {"color": "#b3261e", "linestyle": "--", "linewidth": 1.1}


class Picture(NamedTuple):
    svg: bytes
    description: str


def claim_figure(claim: Claim, found: Finding) -> Picture | None:
    """None if there is nothing to show. A figure that cannot be made must not cost the report."""
    if found.status == BAD_INPUT:
        return None
    figure, content = Figure(figsize=(5.4, 3.4), layout="constrained"), io.BytesIO()
    with time_budget(_SECONDS), quietly(), np.errstate(all="ignore"):
        try:
            description = _draw(claim, found, figure.subplots())
            with matplotlib.rc_context({"svg.hashsalt": "qpspec"}):
                figure.savefig(content, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        except (QpspecError, ArithmeticError, ValueError):
            return None
    return Picture(content.getvalue(), description) if description else None


def _draw(claim: Claim, found: Finding, ax: Axes) -> str:
    if claim.kind == "zero_at":
        return _draw_zeros(claim, ax)
    if "margin" in claim.kind or claim.kind == "gain_down_below":
        return "The loop's Nyquist curve" if found.source is not None and found.source.plot(ax) else ""
    model, place, limit = claim.model, "", float(claim.limit)
    if claim.box:
        middle = {name: (low + high) / 2 for name, (low, high) in claim.box.items()}
        point = found.witness.get("parameters") or getattr(found.source, "point", None) or middle
        model = model(**point)
        place = " at " + ", ".join(f"{name} = {float(value):.6g}" for name, value in point.items())
    if claim.kind == "hinf_below" and found.source is not None:
        subject = "Gain"
        _draw_gain(model, found.source.frequency, limit, ax)
    else:
        subject = _draw_roots(model, limit if claim.kind == "decay_rate" else 0, found.witness.get("root"), ax)
    ax.set_title(subject + place, loc="left", fontsize="medium", parse_math=False, pad=18)
    return subject + place


def _draw_roots(model: Any, decay_rate: float, witness: complex | None, ax: Axes) -> str:
    try:
        spectrum = mode_spectrum(model, count=12)
    except InputError:  # a chain or a branch point is in the way
        spectrum = mode_spectrum(model)
    plot_roots(spectrum.roots, spectrum.multiplicities, ax=ax)
    ax.locator_params(axis="x", nbins=6)
    if decay_rate:
        ax.axvline(-decay_rate, label="required decay rate", **_LIMIT_STYLE)
        left, right = ax.get_xlim()
        ax.set_xlim(min(left, -decay_rate - 0.05 * (right + decay_rate)), right)
    if witness is not None:
        ax.plot(witness.real, witness.imag, "o", color=_LIMIT_STYLE["color"], fillstyle="none", ms=12, label="witness")
    _legend(ax)
    return ("Roots" if spectrum.region else "Rightmost roots") + (" (estimated)" * (not spectrum.certified))


def _draw_gain(model: Any, peak: float, bound: float, ax: Axes) -> None:
    omega, gain = gain_curve(model, peak, None)
    ax.semilogx(omega, gain, linewidth=1.2)
    ax.axhline(bound, label=f"bound {bound:.6g}", **_LIMIT_STYLE)
    if 0 < peak < math.inf:
        ax.plot(peak, np.interp(peak, omega, gain), "o", color="C0", ms=4, label="peak")
    ax.set(xlabel="frequency (rad/s)", ylabel="gain", ylim=(0, None))
    _legend(ax)


def _draw_zeros(claim: Claim, ax: Axes) -> str:
    required = np.array([abs(to_float(omega)) for omega in claim.frequencies])
    omega = np.union1d(np.linspace(0, 1.25 * required.max() or 1, 1500), required)
    ax.plot(omega, np.abs(claim.model(1j * omega)), linewidth=1.2)
    ax.plot(required, np.zeros(len(required)), "^", color=_LIMIT_STYLE["color"], ms=5, label="required zero")
    ax.set(xlabel="frequency (rad/s)", ylabel="gain")
    _legend(ax)
    return "The gain, with the required zeros marked"


def _legend(ax: Axes) -> None:
    ax.grid(color="0.9", linewidth=0.5)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0, fontsize="small")
