"""``qpspec verify``. Without ``--against`` it imports no model or solver code."""

import argparse
import math
from functools import partial

from qpspec._support.errors import InputError
from qpspec.certify.verifier.files import Comparison, verify


def _seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


_seconds.__name__ = "time in seconds"  # argparse names the type in its message


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a certificate from 'qpspec certify' or 'qpspec roots'")
    about = "fail unless exactly this check file's claims are proved, about its models; may be repeated"
    parser.add_argument("--against", action="append", default=[], metavar="CHECKS", help=about)
    about = "with --against, a parameter's value as it was given to 'qpspec certify'; may be repeated"
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=about)
    parser.add_argument("--strict", action="store_true", help="also fail if any claim carries no evidence")
    about = "reject what is not verified after this long (default: 600)"
    parser.add_argument("--time-limit", type=_seconds, default=600, metavar="SECONDS", help=about)
    parser.epilog = (
        "Exit code: 0 if there is evidence, all of it is verified, no listed check failed, and what --against or"
        " --strict asks for holds; 2 for a bad option or check file; otherwise 1."
    )


def _comparison(args: argparse.Namespace) -> Comparison:
    from qpspec.certify.certificates.comparison import differences
    from qpspec.certify.check_file import read_checks
    from qpspec.cli.options import settings

    return partial(differences, read_checks(list(dict.fromkeys(args.against)), settings(args)))


def run(args: argparse.Namespace) -> int:
    if args.set and not args.against:
        raise InputError("--set belongs with --against")
    against = _comparison(args) if args.against else None
    return 0 if verify(args.file, print, seconds=args.time_limit, strict=args.strict, against=against) else 1
