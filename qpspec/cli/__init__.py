"""The ``qpspec`` command.

Each command is a module here with ``configure(parser)`` and ``run(args) -> int``, imported only when it is chosen.
Bad input is a `QpspecError`, printed as one line with exit code 2; warnings are printed as one line too.
"""

import re
import sys
from collections.abc import Sequence
from typing import Any

from qpspec._support import extension
from qpspec._support.commands import Parser, add_commands, exit_code
from qpspec._version import __version__

COMMANDS = {
    "roots": "the roots, poles or zeros in a region, with a proof that none is missing",
    "stability": "whether a model is stable, and by how much",
    "hinf": "the H-infinity norm, within proved bounds",
    "margins": "the gain, phase and delay margins of a loop",
    "locus": "how the roots move with a parameter",
    "chart": "the stability chart over two parameters",
    "tune": "search for the best values of parameters, and prove the result",
    "certify": "run the checks in a check file",
    "verify": "prove a certificate again, independently",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    return exit_code("qpspec", lambda: _run(list(sys.argv[1:] if argv is None else argv)))


def _run(arguments: list[str]) -> int:
    parser = Parser(prog="qpspec", description="Proved spectra, stability and norms of linear time-delay systems.")
    parser.add_argument("--version", action="version", version=f"qpspec {__version__} ({extension.path})")
    add_commands(parser, COMMANDS, arguments)
    if not arguments:
        parser.print_help(sys.stderr)
        return 2
    try:
        args = parser.parse_args([*map(_protected, arguments, ["", *arguments])])
    except SystemExit as finished:  # --help or --version
        return int(finished.code or 0)
    vars(args).update({name: _restored(value) for name, value in vars(args).items()})
    return int(args.run_command(args))


def _protected(argument: str, previous: str) -> str:
    """argparse takes ``-1e3`` and ``-s+1`` for options, unless they start with a space."""
    if previous == "--minimize" and re.fullmatch(r"-\w+", argument):
        return f" {argument}"
    return f" {argument}" if re.fullmatch(r"-(?!-|[a-rt-zA-Z]\d*$).+", argument, re.DOTALL) else argument


def _restored(value: Any) -> Any:
    if type(value) is list:
        return [_restored(item) for item in value]
    return value[1:] if isinstance(value, str) and value.startswith(" -") else value
