"""How long the command takes on a small equation, beside the import of NumPy that it cannot avoid."""

import compileall
import math
import subprocess
import sys
import time
from pathlib import Path

from harness import Table, duration

import qpspec

RUNS = 25
ROOTS = [sys.executable, "-m", "qpspec", "roots", "s + exp(-s)"]
# A label, the command, and how its output must start.
COMMANDS = [
    ('python -c "import numpy"', [sys.executable, "-c", "import numpy"], ""),
    ('qpspec roots "s + exp(-s)" --region -10 2 0 30', [*ROOTS, "--region", "-10", "2", "0", "30"], "5 roots"),
    ('qpspec roots "s + exp(-s)" --right-of -3', [*ROOTS, "--right-of", "-3"], "6 roots"),
    ('qpspec roots "s + exp(-s)"', ROOTS, "20 roots"),
]


def run() -> list[Table]:
    compileall.compile_dir(Path(qpspec.__file__).parent, quiet=1)  # as an installation does
    best, right = [math.inf] * len(COMMANDS), [True] * len(COMMANDS)
    for _ in range(RUNS):
        for i, (_, command, start) in enumerate(COMMANDS):
            began = time.perf_counter()
            done = subprocess.run(command, capture_output=True, text=True)
            best[i] = min(best[i], time.perf_counter() - began)
            right[i] &= done.returncode == 0 and done.stdout.startswith(start)
    table = Table(
        "Start-up of the command line",
        f"Wall time of the whole process; the best of {RUNS} runs, taken in turns.",
        ["command", "time", "relative to NumPy", "certified, with the right count"],
    )
    for (label, _, start), seconds, is_right in zip(COMMANDS, best, right, strict=True):
        verdict = "-" if not start else "yes" if is_right else "NO"
        table.rows.append([f"`{label}`", duration(seconds), f"{seconds / best[0]:.2f}", verdict])
    worst = max(best[1:]) / best[0]
    claim = "`qpspec roots` on a small equation takes at most twice as long as importing NumPy"
    table.targets.append((claim, f"{worst:.2f} times", worst <= 2 and all(right)))
    return [table]
