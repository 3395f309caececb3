"""How results print, in a terminal and in a notebook."""

from collections.abc import Sequence
from typing import ClassVar

_MOST_ROWS = 30

Table = tuple[Sequence[str], Sequence[Sequence[str]]]


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]], *, left: bool = False) -> str:
    """Columns aligned right, as suits numbers, or ``left``, as suits words. An empty header is left out."""
    lines = [header, *rows] if header else rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if left:
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def complex_text(value: complex, digits: int = 6) -> str:
    """``-0.5 + 2j``, or just the real part of a real number."""
    real = f"{value.real + 0.0:.{digits}g}"
    return f"{real} {'-' if value.imag < 0 else '+'} {abs(value.imag):.{digits}g}j" if value.imag else real


class Displayed:
    """Base of results: a sentence and, optionally, a table. Dataclasses pass ``repr=False`` to keep it."""

    _is_summary: ClassVar[bool] = False  # a summary's table holds words: it is aligned left and never cut short

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self) -> Table | None:
        return None

    def _footnotes(self) -> Sequence[str]:
        return ()

    def _short_table(self) -> Table | None:
        table = self._table()
        if table is None or not table[1]:
            return None
        header, rows = table
        if len(rows) > _MOST_ROWS and not self._is_summary:
            rows = [*rows[: _MOST_ROWS - 5], ["..."] * len(header), *rows[-4:]]
        return header, rows

    def __repr__(self) -> str:
        table = self._short_table()
        body = [text_table(*table, left=self._is_summary)] if table else []
        return "\n".join([self._headline(), *body, *self._footnotes()])

    def _repr_html_(self) -> str:
        page = f"<p>{_escaped(self._headline())}</p>".replace("\n", "<br>")
        if table := self._short_table():
            lines = [_html_row("th", table[0])] * bool(table[0]) + [_html_row("td", row) for row in table[1]]
            page += f"<table>{''.join(lines)}</table>"
        return page + "".join(f"<p>{_escaped(line)}</p>" for line in self._footnotes())


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_escaped(cell)}</{tag}>" for cell in cells) + "</tr>"


def _escaped(text: str) -> str:
    import html  # slow to load, and only notebooks need it

    return html.escape(text)
