"""How results print, in a terminal and in a notebook."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence

import qpspec as qp

Table = tuple[Sequence[str], Sequence[Sequence[str]]]


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Columns aligned left; an empty header is left out."""
    lines = [header, *rows] if header else rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def roots_text(roots: Iterable[complex], most: int = 6) -> str:
    """The roots of a real polynomial, each conjugate pair once, as in ``-1, 5.93 ± 63.1j``."""
    parts = [f"{r.real + 0.0:.6g}" + (f" ± {r.imag:.6g}j" if r.imag else "") for r in roots if r.imag >= 0]
    return ", ".join(parts[:most]) + (f" and {len(parts) - most} more" if len(parts) > most else "")


def norm_text(norm: qp.Norm) -> str:
    where = f" at {norm.frequency:.6g} rad/s" if math.isfinite(norm.value) else ""
    return f"{norm.value:.6g}{where}, {'certified' if norm.certified else 'NOT certified'}"


class Displayed:
    """Base of results: a sentence and, optionally, a table. Dataclasses pass ``repr=False`` to keep it."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self) -> Table | None:
        return None

    def __repr__(self) -> str:
        table = self._table()
        return self._headline() + (f"\n{text_table(*table)}" if table else "")

    def _repr_html_(self) -> str:
        header, rows = self._table() or ((), ())
        cells = [[f"<th>{html.escape(name)}</th>" for name in header]] if header else []
        cells += [[f"<td>{html.escape(cell)}</td>" for cell in row] for row in rows]
        body = "".join(f"<tr>{''.join(row)}</tr>" for row in cells)
        sentence = html.escape(self._headline()).replace("\n", "<br>")
        return f"<p>{sentence}</p>" + (f"<table>{body}</table>" if body else "")
