"""Axes to draw on, and figures as files. Matplotlib loads only when one is needed."""

from __future__ import annotations

import io
import os
from typing import TYPE_CHECKING, Any

from qpspec._support.atomic_writes import Path, path_text, write_atomically
from qpspec._support.errors import InputError, InputTypeError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Without dates, the same figure gives the same file.
_METADATA: dict[str, Any] = {"png": None, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def get_axes(ax: Axes | None = None, size: tuple[float, float] = (5.6, 4.0)) -> Axes:
    """``ax``, or the axes of a new figure, by default about as wide as a page's text."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputTypeError(f"ax must be a Matplotlib Axes, not {type(ax).__name__}")
    return ax


def new_figure(width: float, height: float) -> Figure:
    """A figure for a file: it needs no display and pyplot does not keep it."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def figure_format(path: Path) -> str:
    """The format that the file name asks for."""
    name = path_text(path)
    suffix = os.path.splitext(name)[1][1:].lower()
    if suffix not in _METADATA:
        raise InputError(f"the name of a figure must end in .png, .pdf or .svg, unlike {name}")
    return suffix


def save_figure(figure: Any, path: Path, dpi: int = 200) -> None:
    """Write ``figure`` atomically as PNG, PDF or SVG, with the TrueType fonts that publishers ask for."""
    import matplotlib

    kind, content = figure_format(path), io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "qpspec"}):
        figure.savefig(content, format=kind, dpi=dpi, metadata=_METADATA[kind])
    write_atomically(path, content.getvalue())
