"""Text as tokens, whether it was typed, or pasted from a paper, LaTeX, MATLAB or Python."""

import re
import unicodedata
from collections.abc import Container, Iterator
from typing import NamedTuple

from qpspec._support.errors import InputTypeError, LimitError, ParseError
from qpspec._support.limits import MAX_TEXT_LENGTH


class Token(NamedTuple):
    """``kind`` is "number", "name", "end" or an operator or bracket; ``start`` and ``end`` index the text."""

    kind: str
    text: str
    start: int
    end: int


# One character for one, so that columns keep their meaning.
_LOOKALIKES = {ord(c): plain for plain, group in {
    "-": "−–—‐‑‒﹣", "*": "·⋅∙•×∗", "/": "÷⁄∕", "^": "ˆ", "e": "ℯⅇ", " ": "$\u200b\u200e\u2060\u2061\u2062\ufeff",
}.items() for c in group}  # fmt: skip
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ˢ"
_LOWERED = str.maketrans(_SUPERSCRIPTS, "0123456789+-s")
_LETTER = rf"[^\W\d{_SUPERSCRIPTS}]"
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\\[,;!\ ]|\\(?:left|right|[bB]igg?[lr]?)(?![a-zA-Z])|\.\.\.[ \t\r]*\n|;\s*\Z
        |(?:np|numpy|math|qp|sp|sympy)\.(?=[a-z]))
    |(?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ij](?!\w))?)
    |(?P<operator>\*\*|==|\.[*/^]|\\cdot|\\times|\\[dt]?frac|[-+*/^=,()\[\]{{}}])
    |\\(?:mathrm|text|operatorname)\{{(?P<upright>[a-zA-Z]+)\}}
    |\\?(?P<name>{_LETTER}(?:{_LETTER}|[0-9])*(?:(?<=_)\{{[a-zA-Z0-9]+\}})?)
    |(?P<superscript>[{_SUPERSCRIPTS}]+)""",
    re.VERBOSE,
)
_OPERATORS = {"**": "^", "==": "=", "\\cdot": "*", "\\times": "*", "\\dfrac": "\\frac", "\\tfrac": "\\frac"}
_SYNONYMS = {"π": "pi", "Pi": "pi", "Exp": "exp", "EXP": "exp", "Sqrt": "sqrt", "ln": "log"}
_GREEK = "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|psi|omega"
# A name that reads as one symbol, so that another letter next to it looks like a product.
SYMBOL = rf"(?:{_GREEK}|[^\W\d_])(?:_?[0-9]+)?"
_RAISED_TO_NEGATIVE = re.compile(r"\s*(?:(?:\^|\*\*)\s*[({\[]?\s*-|⁻)")


def located(text: str, position: int, problem: str) -> str:
    """``problem`` with its column, its line if there are several, and the text there."""
    line = f"line {text.count(chr(10), 0, position) + 1}, " if "\n" in text.rstrip() else ""
    rest = " ".join(text[position : position + 16].split())
    where = f"at {rest + '...' * (len(text) > position + 16)!r}" if rest else "at the end"
    return f"{problem} ({line}column {_column(text, position)}, {where})"


def _column(text: str, position: int) -> int:
    return position - text.rfind("\n", 0, position)


def syntax_error(text: str, position: int, problem: str) -> ParseError:
    return ParseError(located(text, position, problem), _column(text, position))


def tokenize(text: str, known: Container[str] = ()) -> list[Token]:
    """The tokens of ``text`` and a last one of kind "end". A ``known`` name is never taken apart."""
    if not isinstance(text, str):
        raise InputTypeError(f"an expression must be text, not {type(text).__name__}")
    if len(text) > MAX_TEXT_LENGTH:
        raise LimitError(f"the text is longer than the limit of {MAX_TEXT_LENGTH} characters")
    plain = text.translate(_LOOKALIKES | {ord(c): _plain(c) for c in set(text) if ord(c) not in _LOOKALIKES})
    tokens: list[Token] = []
    position = 0
    while position < len(plain):
        match = _TOKEN.match(plain, position)
        if match is None or not match.lastgroup:
            raise syntax_error(text, position, f"unexpected character {text[position]!r}")
        kind, word, span = match.lastgroup, match[match.lastgroup], match.span()
        if kind == "number":
            tokens.append(Token(kind, word, *span))
        elif kind == "operator":
            tokens.append(Token(_OPERATORS.get(word, word.removeprefix(".")), word, *span))
        elif kind == "superscript":
            inner = tokenize(f"^({word.translate(_LOWERED)})")[:-1]
            tokens += [Token(token.kind, token.text, *span) for token in inner]
        elif kind != "space":
            name = word.replace("{", "").replace("}", "")
            for part in _separated(name, known, plain, span[1]):
                tokens.append(Token("name", part if part in known else _SYNONYMS.get(part, part), *span))
        position = span[1]
    return [*tokens, Token("end", "", len(text.rstrip()), len(text))]


def _plain(character: str) -> str:
    """Full-width, italic and subscript characters as their ordinary forms."""
    if character.isascii() or not unicodedata.decomposition(character).startswith(("<font>", "<wide>", "<sub>")):
        return character
    plain = unicodedata.normalize("NFKC", character)
    return plain.translate(_LOOKALIKES) if len(plain) == 1 else character


def _separated(name: str, known: Container[str], text: str, end: int) -> Iterator[str]:
    """The product that ``ke^{-s}`` can only be, or that ``Ts`` is once T has a value."""
    last = None
    if name not in known and len(name) < 40:
        if re.fullmatch(rf"{SYMBOL}s?exp", name) and text[end : end + 1] == "(":
            name, last = name[:-3], "exp"
        elif re.fullmatch(rf"{SYMBOL}s?e", name) and _RAISED_TO_NEGATIVE.match(text, end):
            name, last = name[:-1], "e"
    if name not in known and name.endswith("s") and name[:-1] in known:
        yield from (name[:-1], "s")
    elif name not in known and name.startswith("s") and name[1:] in known and re.fullmatch(SYMBOL, name[1:]):
        yield from ("s", name[1:])
    else:
        yield name
    if last:
        yield last
