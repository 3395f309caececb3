"""Runs the examples of a Markdown page, and pairs what each prints with the output that the page shows for it."""

import contextlib
import importlib
import io
import math
import re
import shlex
from pathlib import Path

BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ (qpspec|imc) ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
NUMBER = re.compile(r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)")
NOISE = 1e-11  # radii and residuals below this differ from machine to machine


def printed_by(call, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        call(*arguments)
    return out.getvalue()


def run_command(program, arguments):
    """It must exit with 0, or with N if its line ends in ``# exits N``."""
    expected = re.search(r"# exits (\d)$", arguments)
    words = shlex.split(arguments.replace("\\\n", " "), comments=True)
    try:
        status = importlib.import_module(f"{program}.cli").main(words)
    except SystemExit as stop:
        status = stop.code
    assert status == (int(expected[1]) if expected else 0), f"{program} {arguments}"


def outputs(text, name):
    """(span, printed) for each output shown: a text block right after a Python block, or the lines below a command."""
    namespace, printed, end = {"__name__": "__main__"}, None, 0
    for block in BLOCK.finditer(text):
        language, info, body = block.groups()
        follows, printed = printed if not text[end : block.start()].strip() else None, None
        if title := re.search(r'title="(.+)"', info):
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(title[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            printed = printed_by(exec, compile(body, name, "exec"), namespace)
        elif language == "text" and follows is not None:
            yield block.span(3), follows
        elif language == "console":
            for command in COMMAND.finditer(text, *block.span(3)):
                own = printed_by(run_command, command[1], command[2])
                if command[3].strip():
                    yield command.span(3), own
        end = block.end()


def agrees(shown, printed):
    """Equal but for spacing and the last digits of long numbers. A line ``...`` stands for any lines."""
    wanted, lines = ([line for line in own.splitlines() if line.strip()] for own in (shown, printed))
    may_skip = False
    for line in wanted:
        if line.strip() == "...":
            may_skip = True
            continue
        while may_skip and lines and not _line_agrees(line, lines[0]):
            del lines[0]
        if not lines or not _line_agrees(line, lines.pop(0)):
            return False
        may_skip = False
    return may_skip or not lines


def _line_agrees(shown, printed):
    a, b = (NUMBER.split(line) for line in (shown, printed))
    same_words = [part.split() for part in a[::2]] == [part.split() for part in b[::2]]
    pairs = zip(a[1::2], b[1::2], strict=False)
    return same_words and all(math.isclose(float(x), float(y), rel_tol=1e-8, abs_tol=NOISE) for x, y in pairs)
