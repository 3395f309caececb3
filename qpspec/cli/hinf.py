"""``qpspec hinf``."""

import argparse
import math

from qpspec.analysis.norms.calls import hinf_norm, peak_gain
from qpspec.cli import options
from qpspec.cli.documents import bounded_fields, header


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    kind = parser.add_mutually_exclusive_group()
    about = "the worst case under arbitrarily small changes of the delays"
    kind.add_argument("--strong", action="store_true", help=about)
    about = "the peak gain between two frequencies in rad/s, stable or not; HIGH may be inf"
    kind.add_argument("--band", nargs=2, type=_frequency, metavar=("LOW", "HIGH"), help=about)
    about = "the relative width of the bounds (default: 1e-9)"
    parser.add_argument("--rtol", type=options.number, default=1e-9, help=about)
    options.add_format(parser)
    options.add_plot(parser)
    parser.epilog = "Exit code: 0 certified, even if infinite; 2 bad input; 3 printed but not certified."


def _frequency(text: str) -> float:
    return math.inf if text.strip().lower() in ("inf", "infinity") else options.number(text)


def run(args: argparse.Namespace) -> int:
    model = options.read_model(args)
    norm = peak_gain(model, args.band, rtol=args.rtol) if args.band else hinf_norm(model, args.rtol, args.strong)
    try:
        if args.format == "json":
            asked = {"strong": args.strong, "band": norm.band, "rtol": args.rtol}
            options.print_json(header("hinf", model) | asked | bounded_fields(norm) | {"frequency": norm.frequency})
        else:
            print(norm)
    finally:
        options.save_plot(args, norm.plot)
    return 0 if norm.certified else options.NOT_PROVED
