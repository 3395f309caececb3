"""The model that was read from a file, written out, so that a misreading shows before its proof does."""

from typing import Any

from qpspec.certify.reports import printable
from qpspec.functions.kinds import system_of
from qpspec.io.matlab.models import Reading
from qpspec.models.state_space.arguments import DELAY_KEYWORDS
from qpspec.models.state_space.delay_system import DelaySystem

_MOST_CHARACTERS = 400
_MOST_ENTRIES = 16
_MOST_TERMS = 8
_SIGNALS = {"H": "x'", "A": "x", "B": "u", "C": "x", "D": "u"}


def reading_text(name: str, reading: Reading) -> list[str]:
    model = reading.model
    lines = [f"Read from {name}: {model}", *(_equations(model) if system_of(model) else [])]
    if reading.ignored:
        lines.append(f"  not read: {', '.join(reading.ignored)}")
    return [printable(line if len(line) <= _MOST_CHARACTERS else f"{line[:_MOST_CHARACTERS]} ...") for line in lines]


def _equations(system: DelaySystem) -> list[str]:
    is_identity = (system.E == 0).sum() == system.states**2 - system.states and (system.E.diagonal() == 1).all()
    named: dict[str, Any] = {} if is_identity else {"E": system.E}

    def terms(name: str) -> list[str]:
        matrices, written = getattr(system, name), []
        for k, (matrix, delay) in enumerate(zip(matrices, getattr(system, DELAY_KEYWORDS[name]), strict=True)):
            named[label := f"{name}{k}" if len(matrices) > 1 else name] = matrix
            written.append(f"{label} {_SIGNALS[name]}(t{f' - {delay:.15g}' * bool(delay)})")
        return written if len(written) <= _MOST_TERMS else [*written[: _MOST_TERMS - 1], "...", written[-1]]

    left = " + ".join(["x'(t)" if is_identity else "E x'(t)", *terms("H")])
    lines = [f"  {left} = {' + '.join([*terms('A'), *terms('B')])}"]
    if system.inputs:
        lines.append(f"  y(t) = {' + '.join([*terms('C'), *terms('D')])}")
    if small := [f"{label} = {_matrix(matrix)}" for label, matrix in named.items() if matrix.size <= _MOST_ENTRIES]:
        lines.append(f"  {', '.join(small)}")
    return lines


def _matrix(matrix: Any) -> str:
    rows = "; ".join(" ".join(f"{entry:.6g}" for entry in row) for row in matrix.tolist())
    return rows if matrix.size == 1 else f"[{rows}]"
