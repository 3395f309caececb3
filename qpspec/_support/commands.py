"""What the ``qpspec`` and ``imc`` programs share: the choice of a command, and errors and warnings as single lines."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, NoReturn

from qpspec._support.errors import InputError, ModelWarning, QpspecError, UncertifiedWarning


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def add_commands(parser: Parser, summaries: Mapping[str, str], words: Sequence[str]) -> None:
    """Each command is a module of the program's ``cli`` with ``configure(parser)`` and ``run(args) -> int``.

    Only the one that ``words`` choose is imported; its ``run`` becomes ``args.run_command``.
    """
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, summary in summaries.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name in words[:1]:
            module = import_module(f"{parser.prog}.cli.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(run_command=module.run)


def exit_code(program: str, run: Callable[[], int]) -> int:
    """What ``run`` returns. Bad input prints one line and gives 2."""
    for stream in (sys.stdout, sys.stderr):  # a legacy code page must not lose a result over one symbol
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")

    def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
        print(f"{program}: warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UncertifiedWarning)
            warnings.simplefilter("ignore", ModelWarning)  # a result prints its own notes
            warnings.showwarning = show_warning
            code = run()
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (QpspecError, OSError) as error:
        named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
        print(f"{program}: error:", *str(named or error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"{program}: interrupted", file=sys.stderr)
        return 130
