"""``imc analyse``: a saved controller with a true plant. Exits with 0 only if the loop is proved stable."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

import qpspec as qp
from imc.cli.outputs import check_outputs, read_model
from imc.common.display import norm_text
from imc.common.plots import plot_gain
from imc.controller.controller_file import load
from imc.synthesis.plant import scalar_model
from qpspec._support.display import text_table
from qpspec._support.figures import new_figure, save_figure


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit code: 0 if the loop is proved stable, 1 if it is not, 2 for bad input."
    parser.add_argument("controller", metavar="CONTROLLER.json", type=Path, help="a file from imc design")
    described = "the true plant: a model file, or text in which 'model' is the controller's model (the default)"
    parser.add_argument("true_plant", metavar="PLANT", nargs="?", help=described)
    parser.add_argument("--plant", help="the same, as an option")
    parser.add_argument(
        "--period-error",
        metavar="PERCENT",
        type=float,
        action="append",
        default=[],
        help="also give the rejection left if the period is this much longer (negative: shorter); may be repeated",
    )
    parser.add_argument("--format", choices=("table", "json"), default="table", help="how to print (default: table)")
    parser.add_argument("--plot", metavar="FILE", type=Path, help="draw the sensitivities and mismatch (PNG, PDF, SVG)")


def run(args: argparse.Namespace) -> int:
    check_outputs([], args.plot, [args.controller])
    if len(texts := [text for text in (args.true_plant, args.plant) if text is not None]) > 1:
        raise qp.InputError("the true plant is given twice, as an argument and with --plant")
    controller = load(args.controller)
    given = read_model(texts[0] if texts else "model", is_aside=args.format == "json", model=controller.plant)
    plant = scalar_model(given, "the true plant")
    result, S = controller.robustness(plant), controller.sensitivity(plant)
    stable, abscissa = bool(result.stability), qp.spectral_abscissa(S)
    peak = qp.hinf_norm(S) if stable else None
    rejections = [controller.rejection(percent, plant) for percent in args.period_error if stable]

    if args.format == "json":
        verdict = result.stability
        document = {
            "format": "imc-analysis",
            "version": 1,
            "verdict": verdict.verdict,
            "certified": verdict.certified,
            "reason": verdict.reason,
            "unstable_roots": _finite(verdict.unstable_roots),
            "small_gain": _bounds(result.small_gain) | {"holds": result.small_gain_holds},
            "spectral_abscissa": _bounds(abscissa),
            "sensitivity_peak": None if peak is None else _bounds(peak),
            "rejection": [
                {"percent": r.percent, "frequencies": r.frequencies.tolist(), "residuals": r.residuals.tolist()}
                for r in rejections
            ],
        }
        print(json.dumps(document, indent=2))
    else:
        rows = [["spectral abscissa", f"{abscissa:.6g}, {'certified' if abscissa.certified else 'NOT certified'}"]]
        rows += [] if peak is None else [["sensitivity peak", norm_text(peak)]]
        print(result, text_table([], rows, left=True), *rejections, sep="\n\n")
        if args.period_error and not stable:
            print("\nThe loop is not proved stable, so there is no steady rejection to report.")
    if args.plot:
        figure = new_figure(7, 5.6)
        top, bottom = figure.subplots(2, sharex=True)
        plot_gain({"|S| ideal": controller.sensitivity(), "|S| true plant": S}, controller.frequencies, top)
        top.set(xlabel="", title=f"The loop with the true plant is {result.stability.verdict}")
        result.plot(bottom)
        save_figure(figure, args.plot)
    return 0 if stable else 1


def _finite(value: float) -> float | str:
    """JSON has no infinity."""
    return value if math.isfinite(value) else str(value)


def _bounds(number: qp.Bounded) -> dict[str, Any]:
    names = ("value", "lower", "upper", *(["frequency"] if isinstance(number, qp.Norm) else []))
    return {name: _finite(float(getattr(number, name))) for name in names} | {"certified": number.certified}
