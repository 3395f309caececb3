"""Tables of numbers as spreadsheets save them: any separator and decimal mark, titles, notes and empty rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec._support.atomic_writes import Path, path_text
from qpspec._support.errors import InputError, LimitError
from qpspec.io.reading import read_text

_MOST_CELLS = 20_000_000
_SAMPLE_LINES = 200
_SEPARATORS = (";", "\t", "|", ",", " ")
_LOOKALIKES = str.maketrans("−–\xa0\u202f\u2009’", "--   '")
# A spreadsheet's errors, such as #DIV/0! in any language, are gaps and not comments.
_MISSING = re.compile(r"[-+]?(?:nan|inf|infinity)|n/?a|null|none|#[^\s#]+[!?]|#n[/.]?[abdv]", re.IGNORECASE)
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_UNIT = re.compile(r"[\[(].*[\])]|[-%]|[mµμunk]?(?:s|sec|m|N|V|A|Hz|rad|g|Pa|K)(?:/s)?|deg|")


class NumberTable(NamedTuple):
    """``header`` names each column, or is empty; ``lines`` holds the line of the file for each of the ``rows``."""

    header: tuple[str, ...]
    rows: NDArray[np.float64]
    lines: NDArray[np.int64]


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """In ``rows``, numbers are spelt as Python spells them; ``numeric`` tells their columns from those of text."""

    title: str
    header: tuple[str, ...]
    rows: list[Row]
    numeric: list[bool]
    separator: str
    mark: str


def read_table(path: Path, *, decimal: str | None = None) -> NumberTable:
    """The numbers in a CSV file, with its header and their line numbers.

    The encoding, the separator and the decimal mark are detected. Titles, comments and empty rows are skipped. An
    empty cell, and each cell of a column of text, gives NaN. Text among numbers is an error that names its line.

    Parameters
    ----------
    decimal
        ``"."`` or ``","``, needed only if every number could be read both ways, as ``1,234`` can.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "log.csv").write_text("Run A\\nt;y\\n0;1,5\\n0,1;2\\n")
    ...     header, rows, lines = read_table(f"{folder}/log.csv")
    >>> header, rows.tolist(), lines.tolist()
    (('t', 'y'), [[0.0, 1.5], [0.1, 2.0]], [3, 4])
    """
    if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    text = read_text(path)
    try:
        return _read_long_table(text, decimal) or _numbers(read_sheet(text, decimal))
    except InputError as error:
        raise type(error)(f"{path_text(path)}: {error}") from None


def _numbers(sheet: Sheet) -> NumberTable:
    values = np.full((len(sheet.rows), len(sheet.numeric)), np.nan)
    for column in np.flatnonzero(sheet.numeric).tolist():
        values[:, column] = [float(row.cells[column] or "nan") for row in sheet.rows]
    return NumberTable(sheet.header, values, np.array([row.line for row in sheet.rows]))


def _read_long_table(text: str, decimal: str | None) -> NumberTable | None:
    """The layout from the first lines and the rest by NumPy's fast reader; None if the rest is not plain numbers."""
    *head, tail = text.split("\n", 2 * _SAMPLE_LINES)
    if len(head) < 2 * _SAMPLE_LINES or '"' in tail or not tail.strip():
        return None
    try:
        sheet = read_sheet("\n".join(head), decimal)
        separator, width = sheet.separator, len(sheet.numeric)
        lines = (tail.replace(",", ".") if sheet.mark == "," else tail).rstrip("\n").split("\n")
        last = sheet.rows[-1]
        cuts = head[last.line - 1].count(separator)
        plain = (sheet.mark == "." or "." not in tail) and tail.count(separator) == cuts * len(lines)
        # A column that is empty so far may yet hold numbers.
        known = all(wanted or any(row.cells[i] for row in sheet.rows) for i, wanted in enumerate(sheet.numeric))
        aligned = last.line >= len(head) - 1 and last.cells[0] and head[last.line - 1].split(separator)[0].strip()
        whole = cuts == width - 1 or (cuts == width and all(line.endswith(separator) for line in lines))
        if not (plain and known and aligned and whole):
            return None
        columns = np.flatnonzero(sheet.numeric).tolist()
        values = np.full((len(lines), width), np.nan)
        found = np.loadtxt(lines, delimiter=separator, usecols=columns, comments=None, ndmin=2)
    except ValueError:
        return None
    if len(found) != len(lines) or any(line.startswith(("#", "%", "//")) for line in lines):
        return None
    values[:, columns] = found
    header, rows, numbers = _numbers(sheet)
    return NumberTable(header, np.vstack([rows, values]), np.append(numbers, len(head) + 1 + np.arange(len(lines))))


def read_sheet(text: str, decimal: str | None = None) -> Sheet:
    text = text.translate(_LOOKALIKES)
    if declared := re.match(r'"?sep=(.)"?[ \t]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
    separator = declared[1] if declared and declared[1] in _SEPARATORS else _separator(text)
    rows = _rectangular(list(_split(text, separator)))
    kinds = [_kinds(row) for row in rows]
    numeric = _numeric_columns(kinds)
    kinds = ["".join(k for k, wanted in zip(row, numeric, strict=True) if wanted) for row in kinds]
    start = next((i for i, row in enumerate(kinds) if row.count("n") >= min(2, len(row)) and "t" not in row), None)
    if start is None:
        raise InputError("no row consists of numbers")
    header, title = _header(rows[:start], numeric)
    body = _body(rows[start:], kinds[start:], numeric, header)
    mark = decimal or _decimal_mark(body, numeric, separator)
    _respell(body, numeric, mark)
    return Sheet(title, header, body, numeric, separator, mark)


def _is_number(cell: str) -> bool:
    return bool(_WITH_MARK["."].fullmatch(cell) or _WITH_MARK[","].fullmatch(cell) or _MISSING.fullmatch(cell))


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    too_narrow = first.startswith("###") and not first.strip("#") and any(row.cells[1:])
    return first.startswith(("#", "%", "//")) and not (too_narrow or _MISSING.fullmatch(first))


def _kinds(row: Row) -> str:
    """A letter for each cell: n for a number, t for text, and - for nothing or a comment."""
    if _is_comment(row):
        return "-" * len(row.cells)
    return "".join(["n" if _is_number(cell) else "t" if cell else "-" for cell in row.cells])


def _split(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(line, [" ".join(cells[:2]), *cells[2:]] if separator == " " and cells[0] in "#%" else cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} is not CSV: {error}") from None


def _separator(text: str) -> str:
    """Of the separators that cut many lines into numbers, the one that mangles the fewest other cells."""
    sample = "\n".join(line[:50_000] for line in text.lstrip().split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])[:100_000]
    found = {}
    for separator in _SEPARATORS:
        lines = mangled = 0
        for row in _split(sample, separator):
            kinds = _kinds(row)
            if len(kinds) > 1 and "n" in kinds and not (separator == " " and "t" in kinds):
                lines += 1
                mangled += sum(k == "t" and bool(re.search(r"\d", c)) for k, c in zip(kinds, row.cells, strict=True))
        found[separator] = lines, mangled / max(lines, 1)
    most = max(lines for lines, _ in found.values())
    return min((s for s in _SEPARATORS if 2 * found[s][0] >= most), key=lambda s: found[s][1])


def _rectangular(rows: list[Row]) -> list[Row]:
    """``rows`` at one length, without the columns that are empty throughout at either side."""
    if not rows:
        raise InputError("the table is empty")
    width = max(len(row.cells) for row in rows)
    if width * len(rows) > _MOST_CELLS:
        raise LimitError(f"the table has more than {_MOST_CELLS} cells")
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    used = [column for column in range(width) if any(row.cells[column] for row in rows)]
    return rows if len(used) == width else [Row(row.line, row.cells[used[0] : used[-1] + 1]) for row in rows]


def _numeric_columns(kinds: list[str]) -> list[bool]:
    patterns = Counter(row for row in kinds if "n" in row)
    numeric = []
    for column in range(len(kinds[0])):
        numbers, texts = (sum(count for row, count in patterns.items() if row[column] == kind) for kind in "nt")
        numeric.append(numbers > 0 and numbers >= texts)
    if not any(numeric):
        raise InputError("the file holds no column of numbers")
    return numeric


def _header(rows: list[Row], numeric: list[bool]) -> tuple[tuple[str, ...], str]:
    """The names of the columns and the title, from the rows above the numbers."""
    title = "\n".join(" ".join(row.cells) for row in rows)
    least = min(2, sum(numeric))
    named = [row for row in rows if sum(map(bool, row.cells)) >= least or "n" in _kinds(row)]
    # NumPy writes the header as a comment, but a remark below a plain header is none.
    named = [row for row in named if not _is_comment(row)] or named
    if not named:
        return (), title
    row = named[-1]
    names = [row.cells[0].lstrip("#%/ ") or row.cells[0], *row.cells[1:]]
    if "n" in _kinds(row) and not _has_numbered_columns(names):
        raise _stray_text(row, numeric) if "t" in _kinds(row) else InputError(f"line {row.line} has only one number")
    if len(named) > 1 and all(map(_UNIT.fullmatch, names)) and "n" not in _kinds(named[-2]):
        above = named[-2].cells
        if all(name or not unit for name, unit in zip(above, names, strict=True)):
            names = [f"{a} [{unit.strip('[]()')}]" if unit else a for a, unit in zip(above, names, strict=True)]
    return tuple(names), title


def _has_numbered_columns(names: list[str]) -> bool:
    """Whether a row with numbers is a header, as ``delay,0,1,2`` and ``delay,s^2,s,1`` are."""
    first, *others = [name for name in names if name]
    if not re.match(r"[^\W\d]", first) or _is_number(first):
        return False
    numbers = [name for name in names if _is_number(name)]
    counting = [[str(i) for i in range(low, low + len(others))] for low in (0, 1)]
    return (len(others) > 1 and (others in counting or others[::-1] in counting)) or (numbers == ["1"] and "s" in names)


def _stray_text(row: Row, numeric: list[bool]) -> InputError:
    texts = [i for i, cell in enumerate(row.cells) if cell and not _is_number(cell)]
    column = next((i for i in texts if numeric[i]), texts[0] if texts else 0)
    return InputError(f"line {row.line}, column {column + 1}: {row.cells[column][:40]!r} is not a number")


def _body(rows: list[Row], kinds: list[str], numeric: list[bool], header: tuple[str, ...]) -> list[Row]:
    """The rows of numbers. Only comments, the header again, and notes at the end are passed over."""
    last = max(i for i, row in enumerate(kinds) if "n" in row)
    body = []
    for i, (row, kind) in enumerate(zip(rows, kinds, strict=True)):
        if "t" not in kind and "n" in kind:
            body.append(row)
        elif not (_is_comment(row) or tuple(row.cells) == header):
            first, *others = filter(None, row.cells)
            is_note = (first[0].isalpha() or first[0] in "*(") and (" " in first or not others)
            if i < last or "n" in kind or not is_note:
                raise _stray_text(row, numeric)
    return body


def _decimal_mark(rows: list[Row], numeric: list[bool], separator: str) -> str:
    """The mark of the first number that can be read in only one way."""
    doubtful = None
    usual = "," if separator == ";" else "."
    for row in rows:
        for cell, wanted in zip(row.cells, numeric, strict=True):
            if wanted and ("," in cell or "." in cell):
                marks = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(cell)]
                if len(marks) == 1:
                    return marks[0]
                if usual not in cell:
                    doubtful = doubtful or (row.line, cell)
    if doubtful:
        line, cell = doubtful
        whole = re.sub("[.,]", "", cell)
        raise InputError(f"line {line}: {cell} may have decimals or thousands; write {cell}0 or {whole}")
    return usual


def _respell(rows: list[Row], numeric: list[bool], mark: str) -> None:
    plain = str.maketrans({".": None, ",": None, " ": None, "'": None, mark: "."})
    fits = _WITH_MARK[mark].fullmatch
    columns = [column for column, wanted in enumerate(numeric) if wanted]
    for line, cells in rows:
        for column in columns:
            if fits(cell := cells[column]):
                cells[column] = cell.translate(plain)
            elif _MISSING.fullmatch(cell):
                cells[column] = cell if cell.lower().lstrip("+-").startswith("inf") else "nan"
            elif cell:
                raise InputError(f"line {line}: {cell[:40]!r} does not have the decimal mark {mark!r} of other numbers")
