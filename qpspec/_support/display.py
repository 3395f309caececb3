"""How results print, in a terminal and in a notebook."""

import html
from collections.abc import Sequence

_MOST_ROWS = 30

Table = tuple[Sequence[str], Sequence[Sequence[str]]]


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(len(line[i]) for line in (header, *rows)) for i in range(len(header))]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in (header, *rows)
    )


def complex_text(value: complex, digits: int = 6) -> str:
    """``-0.5 + 2j``, or just the real part of a real number."""
    real = f"{value.real + 0.0:.{digits}g}"
    return f"{real} {'-' if value.imag < 0 else '+'} {abs(value.imag):.{digits}g}j" if value.imag else real


class Displayed:
    """Base of results: a sentence and, optionally, a table. Dataclasses pass ``repr=False`` to keep it."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self) -> Table | None:
        return None

    def _short_table(self) -> Table | None:
        table = self._table()
        if table is None or not table[1]:
            return None
        header, rows = table
        if len(rows) > _MOST_ROWS:
            rows = [*rows[: _MOST_ROWS - 5], ["..."] * len(header), *rows[-4:]]
        return header, rows

    def __repr__(self) -> str:
        table = self._short_table()
        return self._headline() + (f"\n{text_table(*table)}" if table else "")

    def _repr_html_(self) -> str:
        page = f"<p>{html.escape(self._headline())}</p>".replace("\n", "<br>")
        if table := self._short_table():
            lines = [_html_row("th", table[0]), *(_html_row("td", row) for row in table[1])]
            page += f"<table>{''.join(lines)}</table>"
        return page


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
