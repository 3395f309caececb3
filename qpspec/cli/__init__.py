"""The ``qpspec`` command.

Each command is a module here with ``configure(parser)`` and ``run(args) -> int``, imported only when it is chosen.
Bad input is a `QpspecError`, printed as one line with exit code 2; warnings are printed as one line too.
"""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from qpspec._support.errors import InputError, QpspecError, UncertifiedWarning
from qpspec._version import __version__

COMMANDS = {
    "roots": "the roots, poles or zeros in a region, with a proof that none is missing",
    "stability": "whether a model is stable, and by how much",
    "hinf": "the H-infinity norm, within proved bounds",
    "margins": "the gain, phase and delay margins of a loop",
    "locus": "how the roots move with a parameter",
    "chart": "the stability chart over two parameters",
    "certify": "run the checks in a check file",
    "verify": "prove a certificate again, independently",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UncertifiedWarning)
            warnings.showwarning = _show_warning
            code = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return code
    except QpspecError as error:
        print(f"qpspec: error: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qpspec: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _run(arguments: list[str]) -> int:
    parser = _Parser(prog="qpspec", description="Proved spectra, stability and norms of linear time-delay systems.")
    parser.add_argument("--version", action="version", version=f"qpspec {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if arguments[:1] == [name]:
            module = import_module(f"qpspec.cli.{name}")
            module.configure(command)
    if not arguments:
        parser.print_help(sys.stderr)
        return 2
    try:
        args = parser.parse_args([_protected(argument) for argument in arguments])
    except SystemExit as finished:  # --help or --version
        return int(finished.code or 0)
    vars(args).update({name: _restored(value) for name, value in vars(args).items()})
    return module.run(args)


def _protected(argument: str) -> str:
    """argparse takes ``-1e3`` and ``-s+1`` for options, unless they start with a space."""
    return f" {argument}" if re.fullmatch(r"-(?!-|[a-rt-zA-Z]\d*$).+", argument, re.DOTALL) else argument


def _restored(value: Any) -> Any:
    if type(value) is list:
        return [_restored(item) for item in value]
    return value[1:] if isinstance(value, str) and value.startswith(" -") else value


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"qpspec: warning: {message}", file=sys.stderr)
