"""``qpspec stability``."""

import argparse
from typing import Any

from qpspec.analysis.roots.calls import mode_spectrum
from qpspec.analysis.stability.abscissa import spectral_abscissa
from qpspec.analysis.stability.calls import stability
from qpspec.analysis.stability.readings import read_as
from qpspec.cli import options
from qpspec.cli.documents import bounded_fields, header, stability_fields


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_reading(parser)
    about = "ask whether every root lies left of -RATE (default: 0)"
    parser.add_argument("--decay-rate", type=options.number, default=0.0, metavar="RATE", help=about)
    options.add_nominal(parser)
    options.add_ignored(parser)
    options.add_format(parser)
    options.add_plot(parser)
    parser.epilog = (
        "Exit code: 0 the verdict is certified, whatever it is; 2 bad input; 3 undecided. "
        "To fail a build on instability, use 'qpspec certify'."
    )


def run(args: argparse.Namespace) -> int:
    model, strong = read_as(options.read_model(args), args.of), not args.nominal
    verdict = stability(model, args.decay_rate, strong=strong, of=args.of and "poles", ignore=args.ignore)
    abscissa = spectral_abscissa(model, of="poles", ignore=args.ignore)
    worst = spectral_abscissa(model, strong=True, of="poles", ignore=args.ignore) if strong else None
    try:
        if args.format == "json":
            document = header("stability", model) | {"strong": strong} | stability_fields(verdict)
            document |= {"ignored": args.ignore} if args.ignore else {}
            document["abscissa"] = bounded_fields(abscissa)
            document["strong_abscissa"] = None if worst is None else bounded_fields(worst)
            options.print_json(document)
        else:
            print(verdict, abscissa, sep="\n")
            if worst is not None and worst.lower > abscissa.upper:
                print(worst)
    finally:
        options.save_plot(args, lambda: _draw(model, args.decay_rate, verdict.verdict))
    return 0 if verdict.certified else options.NOT_PROVED


def _draw(model: Any, decay_rate: float, verdict: str) -> Any:
    ax = mode_spectrum(model).plot()
    if decay_rate:
        ax.axvline(-decay_rate, color="#d55e00", linewidth=0.9, linestyle="--")
        left, right = ax.get_xlim()
        pad = 0.05 * (right - left)
        ax.set_xlim(min(left, -decay_rate - pad), max(right, -decay_rate + pad))
    ax.set_title(verdict + f" at decay rate {decay_rate:g}" * bool(decay_rate), fontsize="medium")
    return ax
