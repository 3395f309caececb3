"""The layout of a table: which rows and columns hold its numbers, which name them, and which are notes."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from qpspec._support.errors import InputError
from qpspec.io.tables import cells as cell_reader
from qpspec.io.tables.cells import LOOKALIKES, SEPARATORS, Row, is_comment, is_number, kinds_of
from qpspec.io.tables.labview import declared_mark, with_headers_as_comments

_SYMBOL = r"[mµμunkcMh]?(?:s|sec|m|N|V|A|Hz|rad|g|Pa|K|W|l|L|bar|Nm)|deg|°[CF]?|deg ?[CF]|min|h|rpm|psi|dB"
_WORD = r"(?:milli|micro)?(?:second|volt|amp|ampere|watt|newton|met(?:er|re)|degree|count|sample)s?|sequence|value"
_UNIT = re.compile(rf"[\[(].*[\])]|[-—%]+|(?:{_SYMBOL})(?:/(?:{_SYMBOL})(?:\^?[2²])?)?|(?i:{_WORD})|")
_SETTING = re.compile(r"(?i)interval|rate\b|resolution|increment|delta|period|offset|scale|range|length|size|points")
_TOTAL = re.compile(r"(?i)total|sum|mean|median|average|avg|min|max|st\.? ?d|rms|count|samples|end\b")
_LABEL = re.compile(r"[^\W\d]")


class Sheet(NamedTuple):
    """In ``rows``, numbers are spelt as Python spells them; ``numeric`` tells their columns from those of text.

    ``notes`` holds all else that the file says, and ``left`` counts the empty columns that were dropped at the left.
    """

    title: str
    header: tuple[str, ...]
    rows: list[Row]
    numeric: list[bool]
    separator: str
    mark: str
    notes: list[Row]
    left: int


def read_sheet(text: str, decimal: str | None = None, *, is_record: bool = False) -> Sheet:
    """A record has many rows, so numbers that stand apart from those are settings or notes. In a model, each counts."""
    text = with_headers_as_comments(text.translate(LOOKALIKES))
    if declared := re.match(r'"?sep=(.)"?[ \t]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
    separator = declared[1] if declared and declared[1] in SEPARATORS else cell_reader.find_separator(text)
    rows, left = cell_reader.rectangular(list(cell_reader.split_rows(text, separator)))
    all_kinds = [kinds_of(row) for row in rows]
    main = _main_columns(rows, all_kinds) if is_record else _numeric_columns(all_kinds)
    if not any(main):
        raise InputError("the file holds no column of numbers")
    in_main = {kinds: "".join(compress(kinds, main)) for kinds in set(all_kinds)}
    kinds = [in_main[row] for row in all_kinds]
    start = next((i for i, row in enumerate(kinds) if _is_full(row)), None)
    if start is None:
        raise InputError("no row consists of numbers")
    start = _after_settings(rows, kinds, main, start) if is_record else start
    above = rows[:start]
    header = _header(_without_settings(above, main) if is_record else above, main, is_record)
    body, others = _body(rows[start:], kinds[start:], main, [header, *(tuple(row.cells) for row in above)], is_record)
    mark = decimal or cell_reader.decimal_mark(body, main, declared_mark(text) or ("," if separator == ";" else "."))
    cell_reader.respell(body, main, mark)
    numeric, notes = main, [*above, *others]
    if is_record and not all(main):
        notes += _beside(body, main)
        sparse = [found and not wanted for found, wanted in zip(_numeric_columns(all_kinds[start:]), main, strict=True)]
        cell_reader.respell(body, sparse, mark, is_strict=False)
        numeric = [a or b for a, b in zip(main, sparse, strict=True)]
    title = "\n".join(" ".join(row.cells) for row in above)
    return Sheet(title, header, body, numeric, separator, mark, sorted(notes), left)


def _is_full(kinds: str) -> bool:
    return kinds.count("n") >= min(2, len(kinds)) and "t" not in kinds


def _label(row: Row) -> str:
    """The word that ``row`` starts with, if it does."""
    first = next(filter(None, row.cells))
    return first if _LABEL.match(first) and not is_number(first) else ""


def _counts(kinds: Sequence[str], kind: str) -> list[int]:
    """For each column, its cells of this kind in the rows that have a number."""
    patterns = Counter(row for row in kinds if "n" in row)
    return [sum(count for row, count in patterns.items() if row[column] == kind) for column in range(len(kinds[0]))]


def _numeric_columns(kinds: Sequence[str]) -> list[bool]:
    return [numbers >= max(texts, 1) for numbers, texts in zip(_counts(kinds, "n"), _counts(kinds, "t"), strict=True)]


def _main_columns(rows: list[Row], kinds: list[str]) -> list[bool]:
    """The columns that are numbers in most rows. A row with a label of its own may be a setting, and has no say."""
    numbered = [
        (_label(row) if "t" in kind else "", kind) for row, kind in zip(rows, kinds, strict=True) if "n" in kind
    ]
    uses = Counter(label for label, _ in numbered)
    plain = [kind for label, kind in numbered if not label or uses[label] > 1]
    voters = plain if len(plain) > max(2, len(numbered) // 20) else kinds
    numbers = _counts(voters, "n")
    return [found and 2 * count >= max(numbers) for found, count in zip(_numeric_columns(voters), numbers, strict=True)]


def _after_settings(rows: list[Row], kinds: list[str], main: list[bool], start: int) -> int:
    """The first row of the record. Rows such as ``Scale,0.5,0.5`` look like one, but for what follows them."""
    plain = next((i for i in range(start, len(rows)) if _is_full(kinds[i]) and not _label(rows[i])), start)
    headings = [i for i in range(start, plain) if "t" in kinds[i] and "n" not in kinds[i]]
    if headings and plain - start < len(rows) - plain:
        start = next(i for i in range(headings[-1], plain + 1) if _is_full(kinds[i]))
    # Samples may be labelled too, as by the phase of a test, so with no heading below them only the words can tell.
    if start < plain and all(sum(map(bool, row.cells)) == sum(main) + 1 for row in rows[start:plain]):
        labels = [_label(row) for row in rows[start:plain]]
        if len(set(labels)) == len(labels) and all(labels) and _SETTING.search(labels[-1]):
            start = plain
    # An oscilloscope lists times at which it has no values yet.
    first = start
    while first and kinds[first - 1].rstrip("-") == "n" and "t" not in kinds_of(rows[first - 1]):
        first -= 1
    return first if first and "t" in kinds[first - 1] else start


def _without_settings(rows: list[Row], main: list[bool]) -> list[Row]:
    """``rows`` but for those at their end that give a name and a number, as ``Sample rate,40`` does."""
    end = len(rows)
    while end and _has_number(row := rows[end - 1], main) and _label(row) and not _numbers_columns(row.cells):
        end -= 1
    if end == len(rows) - 1:  # a single one may as well be a first sample with a slip in it
        label = _label(rows[-1])
        is_phrase = re.search("[ :=_]", label) and not re.fullmatch(r"\S+ [-+.,0-9eE]+", label)  # not "about 3"
        if not (is_phrase or _SETTING.search(label) or label.lower() in ("dt", "ts", "fs")):
            return rows
    return rows if end == len(rows) else [row for row in rows[:end] if _names_all(row, main)]


def _has_number(row: Row, main: list[bool]) -> bool:
    return "n" in compress(kinds_of(row), main)


def _names_all(row: Row, main: list[bool]) -> bool:
    return all(compress(row.cells, main)) and not _has_number(row, main)


def _header(rows: list[Row], main: list[bool], is_record: bool) -> tuple[str, ...]:
    """The names of the columns, from the rows above the numbers."""
    least = min(2, sum(main))
    named = [row for row in rows if sum(map(bool, row.cells)) >= least or "n" in kinds_of(row)]
    # NumPy writes the header as a comment, but a remark below a plain header is none.
    named = [row for row in named if not is_comment(row)] or named
    if not named:
        return ()
    row = named[-1]
    names = _uncommented(row)
    if "n" in (compress(kinds_of(row), main) if is_record else kinds_of(row)) and not _numbers_columns(names):
        raise _stray_text(row, main) if "t" in kinds_of(row) else InputError(f"line {row.line} has only one number")
    if len(named) > 1 and _are_units(names, above := _uncommented(named[-2]), main, is_record):
        units = ["" if is_number(unit) else unit.strip("[]()") for unit in names]
        names = [f"{name} [{unit}]" if name and unit else name for name, unit in zip(above, units, strict=True)]
    return tuple(names)


def _uncommented(row: Row) -> list[str]:
    return [row.cells[0].lstrip("#%/ ") or row.cells[0], *row.cells[1:]]


def _are_units(cells: list[str], above: list[str], main: list[bool], is_record: bool) -> bool:
    if any(map(is_number, compress(above, main))) and not _numbers_columns(above):
        return False
    if not all(name or unit in ("", "-") for name, unit in compress(zip(above, cells, strict=True), main)):
        return False
    first, *others = [bool(_UNIT.fullmatch(cell)) for cell in compress(cells, main)]
    if first and all(others):
        return any(compress(cells, main))
    if is_record and len(others) > 1 and all(others) and all(compress(cells, main)):
        return next(compress(cells, main)).lower() not in ("t", "time")
    # No list holds every unit, so those beside a known one are taken on trust.
    is_time = re.match(r"(?i)t\b|time|zeit|temps|tiempo", next(compress(above, main)))
    return is_record and first and bool(is_time or (any(others) and next(compress(cells, main))))


def _numbers_columns(names: list[str]) -> bool:
    """Whether a row with numbers is a header, as ``delay,0,1,2``, ``delay,s^2,s,1`` and ``x-axis,1,3`` are."""
    first, *others = [name for name in names if name]
    if not _LABEL.match(first) or is_number(first):
        return False
    numbers = [name for name in names if is_number(name)]
    counting = [[str(i) for i in range(low, low + len(others))] for low in (0, 1)]
    is_counted = len(others) > 1 and (others in counting or others[::-1] in counting)
    return is_counted or (numbers == ["1"] and "s" in names) or first.lower() == "x-axis"


def _stray_text(row: Row, numeric: list[bool]) -> InputError:
    texts = [i for i, cell in enumerate(row.cells) if cell and not is_number(cell)]
    column = next((i for i in texts if numeric[i]), texts[0] if texts else 0)
    return InputError(f"line {row.line}, column {column + 1}: {row.cells[column][:40]!r} is not a number")


def _body(
    rows: list[Row], kinds: list[str], main: list[bool], headings: list[tuple[str, ...]], is_record: bool
) -> tuple[list[Row], list[Row]]:
    """The rows of numbers, and those passed over: comments, the heading again, and notes at the end or the side."""
    last = max(i for i, row in enumerate(kinds) if _is_full(row) or ("n" in row and not _label(rows[i])))
    body, others = [], []
    for i, (row, kind) in enumerate(zip(rows, kinds, strict=True)):
        if "t" not in kind and "n" in kind:
            body.append(row)
            continue
        others.append(row)
        if not (is_comment(row) or tuple(row.cells) in headings or (is_record and "t" not in kind)):
            first, *rest = filter(None, row.cells)
            is_note = (first[0].isalpha() or first[0] in "*(") and (" " in first or not rest)
            is_total = is_record and _TOTAL.match(first)
            if i < last or not (is_total or (is_note and "n" not in kind)):
                raise _stray_text(row, main)
    return body, others


def _beside(rows: list[Row], main: list[bool]) -> list[Row]:
    """What stands in the columns that few rows use."""
    columns = [i for i, wanted in enumerate(main) if not wanted]
    rare = {i for i in columns if not rows[-1].cells[i] and any(row.cells[i] for row in rows)}
    noted = [row for row in rows if any(row.cells[i] for i in rare)] if rare else []
    return [Row(row.line, [cell * (i in rare) for i, cell in enumerate(row.cells)]) for row in noted]
