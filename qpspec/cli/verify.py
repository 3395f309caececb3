"""``qpspec verify``. It imports no model or solver code."""

import argparse
import math

from qpspec.certify.verifier.claims import verify


def _seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


_seconds.__name__ = "time in seconds"  # argparse names the type in its message


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a certificate from 'qpspec certify' or 'qpspec roots'")
    parser.add_argument("--strict", action="store_true", help="also fail if any claim carries no evidence")
    about = "reject what is not verified after this long (default: 600)"
    parser.add_argument("--time-limit", type=_seconds, default=600, metavar="SECONDS", help=about)
    parser.epilog = "Exit code: 0 if there is evidence, all of it is verified and no listed check failed; otherwise 1."


def run(args: argparse.Namespace) -> int:
    return 0 if verify(args.file, print, seconds=args.time_limit, strict=args.strict) else 1
