"""The files that commands write."""

import os
from collections.abc import Sequence
from typing import Any

import qpspec as qp
from imc.common.json_documents import FileName
from qpspec._support.figures import figure_format, new_figure, save_figure


def check_outputs(outputs: Sequence[FileName | None], plot: FileName | None, inputs: Sequence[FileName | None]) -> None:
    """Refuse, before any work, a figure of no known format, and an output that would destroy an input or an output."""
    if plot is not None:
        figure_format(plot)
    taken = [_identity(name) for name in inputs if name]
    for name in filter(None, [*outputs, plot]):
        if (file := _identity(name)) in taken:
            raise qp.InputError(f"{name} is named twice, and would be overwritten; choose another name for the output")
        taken.append(file)


def _identity(name: FileName) -> object:
    """Equal for two names of one file, also where the file system ignores letter case."""
    path = os.path.realpath(os.path.expanduser(name))
    if os.path.exists(path) and (status := os.stat(path)).st_ino:
        return status.st_dev, status.st_ino
    return path


def draw(result: Any, path: FileName | None) -> None:
    if path is not None:
        figure = new_figure(8, 3.8)
        result.plot(figure.subplots())
        save_figure(figure, path)
        print(f"Wrote the figure to {path}")
