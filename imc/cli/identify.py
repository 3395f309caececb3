"""``imc identify``: a plant, or a disturbance's harmonics, from a log."""

import argparse
from typing import Any

import qpspec as qp
from imc.cli.outputs import check_outputs, draw
from imc.identification.fourier import harmonics
from imc.identification.plant import identify
from imc.logs.reading import read_log


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="a CSV or LabVIEW file with a time, an input and an output")
    job = parser.add_mutually_exclusive_group(required=True)
    job.add_argument("--poles", type=int, metavar="N", help="fit a plant with this many poles")
    about = "or list the output's harmonics for about this period; auto finds it"
    job.add_argument("--period", type=_period, metavar="SECONDS", help=about)
    parser.add_argument("--exact-period", action="store_true", help="do not refine the period from the record")
    parser.add_argument("--zeros", type=int, metavar="N", help="the plant's number of zeros; default: 0")
    parser.add_argument("--delay", type=float, metavar="SECONDS", help="the delay, if it is known")
    parser.add_argument("--max-delay", type=float, metavar="SECONDS", help="the longest delay to try")
    parser.add_argument("--start", type=float, metavar="SECONDS", help="leave out what is before this time")
    parser.add_argument("--stop", type=float, metavar="SECONDS", help="leave out what is from this time on")
    for name in ("time", "input", "output"):
        parser.add_argument(f"--{name}-column", metavar="COLUMN", help=f"the {name}'s column, by name or number")
    parser.add_argument("--dt", type=float, metavar="SECONDS", help="the sample time, if the file has no times")
    about = "the share by which a time step may vary before the log is resampled; default: 0.01"
    parser.add_argument("--jitter", type=float, default=0.01, help=about)
    parser.add_argument("--out", metavar="FILE", help="save the plant as a model file (.json)")
    parser.add_argument("--plot", metavar="FILE", help="draw the result to a PNG, PDF or SVG file")


def _period(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number of seconds nor auto") from None


def run(args: argparse.Namespace) -> int:
    if args.period is not None and any(x is not None for x in (args.zeros, args.delay, args.max_delay, args.out)):
        raise qp.InputError("--zeros, --delay, --max-delay and --out go with --poles, not with --period")
    if args.exact_period and args.period in (None, "auto"):
        raise qp.InputError("--exact-period goes with --period SECONDS")
    check_outputs([args.out], args.plot, [args.log])
    columns = {"time": args.time_column, "input": args.input_column, "output": args.output_column}
    log = read_log(args.log, args.dt, jitter=args.jitter, **columns).between(args.start, args.stop)
    print(f"Read from {args.log}: {log}")
    if args.period is not None:
        _report(harmonics(log, None if args.period == "auto" else args.period, refine=not args.exact_period), args)
    else:
        _report(identify(log, args.poles, args.zeros or 0, delay=args.delay, max_delay=args.max_delay), args)
    return 0


def _report(result: Any, args: argparse.Namespace) -> None:
    """Neither a reader that has gone nor a file that cannot be written costs the other."""
    try:
        print(result)
    finally:
        if args.out is not None:
            qp.save(result.plant, args.out)
        draw(result, args.plot)
    if args.out is not None:
        print(f"Wrote the plant to {args.out}")
