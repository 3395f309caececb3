"""``imc design``: a design file in, the design's figures and a controller file out."""

import argparse
from pathlib import Path

import numpy as np

import qpspec as qp
from imc.cli.outputs import check_outputs, draw, show_model
from imc.common.display import norm_text
from imc.controller.controller_file import save
from imc.controller.design_file import read_design
from imc.controller.designing import design
from qpspec._support.display import text_table
from qpspec._support.file_values import in_file_words

_EXAMPLE = """\
a design file holds the arguments of imc.design; these three are enough:

  plant = "exp(-0.2*s)/(0.1*s + 1)"   # or a model file, such as "plant.json"
  period = 0.5
  harmonics = 3                       # or a list, such as [1, 3, 5]

further keys: frequencies, relative_degree, extra_poles, theta, input_weight,
allow_unstable, reject_constant, notch_order,
and one of state_weight, poles and max_sensitivity"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EXAMPLE, argparse.RawDescriptionHelpFormatter
    parser.add_argument("file", metavar="FILE.toml", type=Path, help="the design file")
    parser.add_argument(
        "-o", "--out", metavar="FILE", type=Path, help="the controller file (default: FILE.controller.json)"
    )
    parser.add_argument("--plot", metavar="FILE", type=Path, help="draw the sensitivity and the filter (PNG, PDF, SVG)")


def run(args: argparse.Namespace) -> int:
    arguments, plant_file = read_design(args.file)
    out = args.out or args.file.with_suffix(".controller.json")
    check_outputs([out], args.plot, [args.file, plant_file])
    if plant_file is not None:
        show_model(plant_file, arguments["plant"])
    with in_file_words():
        controller = design(**arguments)
    save(controller, out)

    S = controller.sensitivity()
    header, rows = controller._table()
    figures = [
        ["sensitivity peak", norm_text(qp.hinf_norm(S))],
        ["control sensitivity peak", norm_text(qp.hinf_norm(controller.q, rtol=1e-7))],
        ["largest |S| at the targets", f"{np.abs(S(1j * controller.frequencies)).max():.1e}"],
    ]
    if len(controller.model.unstable_poles):
        figures.append(["loop with the model", "internally stable, certified"])  # else design would have refused
    print(controller._headline(), text_table(header, [*rows, *figures], left=True), f"Saved {out}", sep="\n")
    draw(controller, args.plot)
    return 0
