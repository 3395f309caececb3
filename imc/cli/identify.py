"""``imc identify``: a plant, or a disturbance's harmonics, from a log."""

import argparse

import qpspec as qp
from imc.cli.outputs import check_outputs, draw
from imc.identification.fourier import harmonics
from imc.identification.plant import identify
from imc.logs.reading import read_log


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="a CSV file with the columns t, u and y")
    job = parser.add_mutually_exclusive_group(required=True)
    job.add_argument("--poles", type=int, metavar="N", help="fit a plant with this many poles")
    job.add_argument("--period", type=float, metavar="SECONDS", help="or list the output's harmonics for this period")
    parser.add_argument("--zeros", type=int, metavar="N", help="the plant's number of zeros; default: 0")
    parser.add_argument("--delay", type=float, metavar="SECONDS", help="the delay, if it is known")
    parser.add_argument("--max-delay", type=float, metavar="SECONDS", help="the longest delay to try")
    parser.add_argument("--start", type=float, metavar="SECONDS", help="leave out what is before this time")
    parser.add_argument("--stop", type=float, metavar="SECONDS", help="leave out what is from this time on")
    for name in ("time", "input", "output"):
        parser.add_argument(f"--{name}-column", metavar="COLUMN", help=f"the {name}'s column, by name or number")
    parser.add_argument("--jitter", type=float, default=0.01, help="how much a time step may vary; default: 0.01")
    parser.add_argument("--out", metavar="FILE", help="save the plant as a model file (.json)")
    parser.add_argument("--plot", metavar="FILE", help="draw the result to a PNG, PDF or SVG file")


def run(args: argparse.Namespace) -> int:
    if args.period is not None and any(x is not None for x in (args.zeros, args.delay, args.max_delay, args.out)):
        raise qp.InputError("--zeros, --delay, --max-delay and --out go with --poles, not with --period")
    check_outputs([args.out], args.plot, [args.log])
    columns = {"time": args.time_column, "input": args.input_column, "output": args.output_column}
    log = read_log(args.log, jitter=args.jitter, **columns).between(args.start, args.stop)
    if args.period is not None:
        print(series := harmonics(log, args.period))
        draw(series, args.plot)
        return 0
    print(found := identify(log, args.poles, args.zeros or 0, delay=args.delay, max_delay=args.max_delay))
    if args.out is not None:
        qp.save(found.plant, args.out)
        print(f"Wrote the plant to {args.out}")
    draw(found, args.plot)
    return 0
