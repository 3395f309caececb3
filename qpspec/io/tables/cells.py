"""Text as rows of cells, with any separator and decimal mark."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from qpspec._support.errors import InputError, LimitError

_MOST_CELLS = 20_000_000
_SAMPLE_LINES = 200
SEPARATORS = (";", "\t", "|", ",", " ")
LOOKALIKES = str.maketrans("−–\xa0\u202f\u2009’", "--   '") | str.maketrans(
    "０１２３４５６７８９．－＋", "0123456789.-+"
)
# A spreadsheet's errors, such as #DIV/0! in any language, are gaps and not comments.
_MISSING = re.compile(r"[-+]?(?:nan|inf|infinity)|n/?a|null|none|#[^\s#]+[!?]|#n[/.]?[abdv]", re.IGNORECASE)
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return bool(_WITH_MARK["."].fullmatch(cell) or _WITH_MARK[","].fullmatch(cell) or _MISSING.fullmatch(cell))


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    too_narrow = first.startswith("###") and not first.strip("#") and any(row.cells[1:])
    return first.startswith(("#", "%", "//")) and not (too_narrow or _MISSING.fullmatch(first))


def kinds_of(row: Row) -> str:
    """A letter for each cell: n for a number, t for text, and - for nothing or a comment."""
    if is_comment(row):
        return "-" * len(row.cells)
    return "".join(["n" if is_number(cell) else "t" if cell else "-" for cell in row.cells])


def split_rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(line, _rejoined(cells) if separator == " " else cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} is not CSV: {error}") from None


def _rejoined(words: list[str]) -> list[str]:
    """Between spaces, a comment's sign belongs to the next word, and a unit in brackets to the name before it."""
    cells = words[:1]
    for word in words[1:]:
        is_unit = re.fullmatch(r"[\[(].*[\])]", word) and re.fullmatch(r"[^\[(]*[^\W\d][^\[(]*", cells[-1])
        if cells in (["#"], ["%"]) or is_unit:
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def find_separator(text: str) -> str:
    """Of the separators that cut many lines into numbers, the one that mangles the fewest other cells."""
    sample = "\n".join(line[:50_000] for line in text.lstrip().split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])[:100_000]
    found = {}
    for separator in SEPARATORS:
        lines = mangled = 0
        for row in split_rows(sample, separator):
            kinds = kinds_of(row)
            if len(kinds) > 1 and "n" in kinds and not (separator == " " and "t" in kinds):
                lines += 1
                mangled += sum(k == "t" and bool(re.search(r"\d", c)) for k, c in zip(kinds, row.cells, strict=True))
        found[separator] = lines, mangled / max(lines, 1)
    if found["\t"][0] >= found[" "][0] and found["\t"][1] < 0.5:  # then spaces only pad the cells
        found[" "] = 0, 1.0
    most = max(lines for lines, _ in found.values())
    return min((s for s in SEPARATORS if 2 * found[s][0] >= most), key=lambda s: found[s][1])


def rectangular(rows: list[Row]) -> tuple[list[Row], int]:
    """``rows`` at one length, without the empty columns at either side; and how many of those were at the left."""
    if not rows:
        raise InputError("the table is empty")
    width = max(len(row.cells) for row in rows)
    if width * len(rows) > _MOST_CELLS:
        raise LimitError(f"the table has more than {_MOST_CELLS} cells")
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    used = [column for column in range(width) if any(row.cells[column] for row in rows)]
    kept = rows if len(used) == width else [Row(row.line, row.cells[used[0] : used[-1] + 1]) for row in rows]
    return kept, used[0]


def decimal_mark(rows: list[Row], numeric: list[bool], usual: str) -> str:
    """The mark of the first number that can be read in only one way."""
    doubtful = None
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


def respell(rows: list[Row], numeric: list[bool], mark: str, *, is_strict: bool = True) -> None:
    """Spell the numbers as Python does. Any other cell is an error or, if not ``is_strict``, is emptied."""
    plain = str.maketrans({".": None, ",": None, " ": None, "'": None, mark: "."})
    fits = _WITH_MARK[mark].fullmatch
    columns = [column for column, wanted in enumerate(numeric) if wanted]
    for line, cells in rows:
        for column in columns:
            if fits(cell := cells[column]):
                cells[column] = cell.translate(plain)
            elif _MISSING.fullmatch(cell):
                cells[column] = cell if cell.lower().lstrip("+-").startswith("inf") else "nan"
            elif not is_strict:
                cells[column] = ""
            elif cell:
                raise InputError(f"line {line}: {cell[:40]!r} does not have the decimal mark {mark!r} of other numbers")
