"""The ``imc`` command. Each command is a module with ``configure(parser)`` and ``run(args) -> int``."""

import re
import sys
from collections.abc import Sequence
from typing import Any

import qpspec as qp
from qpspec._support.commands import Parser, add_commands, exit_code

_COMMANDS = {
    "design": "design a controller from a TOML file, print its figures and save it",
    "analyse": "judge a saved controller with a true plant",
    "case-study": "reproduce the paper's case study as figures and a table",
    "identify": "fit a plant model to a logged test",
    "simulate": "simulate a saved controller in closed loop",
    "export": "write a controller as C for a real-time target, or as matrices",
    "run": "run an experiment on a rig",
    "checks": "write a qpspec check file for a controller and its uncertain plant",
}


class _Parser(Parser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # So that -1e-3 and -2*exp(-s)/(s+1) are values, not unknown options.
        self._negative_number_matcher = re.compile(r"-[\d.(]|-model|-\w+[^\w=-]")


def _run(words: Sequence[str]) -> int:
    parser = _Parser(prog="imc", description="Periodic control of plants with delay.")
    parser.add_argument("--version", action="version", version=f"imc (qpspec) {qp.__version__}")
    add_commands(parser, _COMMANDS, words)
    args = parser.parse_args(words)
    return int(args.run_command(args))


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Bad input prints one line and gives 2."""
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if words[0] == "analyze":
        words[0] = "analyse"
    return exit_code("imc", lambda: _run(words))
