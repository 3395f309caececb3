"""The ``imc`` command. Each command is a module with ``configure(parser)`` and ``run(args) -> int``."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import qpspec as qp

_COMMANDS = {
    "design": "design a controller from a TOML file, print its figures and save it",
    "analyse": "judge a saved controller with a true plant",
    "case-study": "reproduce the paper's case study as figures and a table",
    "identify": "fit a plant model to a logged test",
    "simulate": "simulate a saved controller in closed loop",
    "run": "run an experiment on a rig",
    "checks": "write a qpspec check file for a controller and its uncertain plant",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # So that -1e-3 and -2*exp(-s)/(s+1) are values, not unknown options.
        self._negative_number_matcher = re.compile(r"-[\d.(]|-model|-\w+[^\w=-]")

    def error(self, message: str) -> NoReturn:
        raise qp.InputError(f"{message} (see {self.prog} --help)")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="imc", description="Periodic control of stable plants with delay.")
    parser.add_argument("--version", action="version", version=f"imc (qpspec) {qp.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name in words[:1]:  # only the chosen command is imported
            module = import_module(f"imc.cli.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(run_command=module.run)
    return parser.parse_args(words)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"imc: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Bad input prints one line and gives 2."""
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if words[0] == "analyze":
        words[0] = "analyse"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page must not lose a result over one symbol
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args = _parse(words)
            return int(args.run_command(args))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (qp.QpspecError, OSError) as error:
        named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
        print("imc: error:", *str(named or error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("imc: interrupted", file=sys.stderr)
        return 130
