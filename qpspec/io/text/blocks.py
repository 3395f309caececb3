"""``hold(T)``, ``delay(tau, name)`` and ``distributed(kernel, a, b)`` in text. Elsewhere these names are parameters."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qpspec.io.text.tokens import CLOSING, Token
from qpspec.models.distributed.construction import TIME, delay, distributed, hold
from qpspec.models.families.family import Expression, parameter

USAGE = {"hold": "hold(T)", "delay": "delay(tau) or delay(tau, name)", "distributed": "distributed(kernel, a, b)"}
_INFINITE = ("inf", "Inf", "infinity", "infty", "oo")


def is_block(tokens: Sequence[Token], position: int, values: Mapping[str, Any]) -> bool:
    """With a value, ``delay (s + 1)`` is a product, but ``delay(delay, plant)`` cannot be one."""
    token = tokens[position]
    if token.text not in USAGE or tokens[position + 1].kind != "(":
        return False
    return token.text not in values or len(_arguments(tokens, position)) > 1


def _arguments(tokens: Sequence[Token], position: int) -> list[range]:
    """The positions of the tokens of each argument of the call at ``position``."""
    depth, start, spans = 0, position + 2, []
    for i in range(position + 1, len(tokens)):
        depth += (tokens[i].kind in CLOSING) - (tokens[i].kind in CLOSING.values())
        if not depth or (depth == 1 and tokens[i].kind == ","):
            spans.append(range(start, i))
            start = i + 1
        if not depth:
            break
    return spans


def bound_positions(tokens: Sequence[Token], values: Mapping[str, Any]) -> Iterator[int]:
    """Those of the names that need no value: a kernel's time, an infinite limit, and the name of a delay."""
    for position, token in enumerate(tokens[:-1]):
        if token.text in ("delay", "distributed") and is_block(tokens, position, values):
            first, *others = _arguments(tokens, position) or [range(0)]
            if token.text == "delay":
                yield from (i for span in others for i in span)
            else:
                yield from (i for i in first if tokens[i].text == TIME)
                yield from (i for span in others for i in span if tokens[i].text in _INFINITE)


def read_block(reader: Any, token: Token) -> Expression:
    """The rest of the call whose name ``reader`` has just taken."""
    opening = reader.take()

    def comma() -> None:
        if reader.peek().kind != ",":
            raise reader.error(reader.peek(), f"an argument is missing; write {USAGE[token.text]}")
        reader.take()

    arguments = [_kernel(reader) if token.text == "distributed" else reader.nested(reader.sum)]
    if token.text == "distributed":
        for _ in range(2):
            comma()
            is_infinite = reader.peek().text in _INFINITE and reader.peek(1).kind == ")"
            arguments.append(reader.take() and math.inf if is_infinite else reader.nested(reader.sum))
    elif token.text == "delay" and reader.peek().kind == ",":
        comma()
        reader.position += 2 * ((reader.peek().text, reader.peek(1).kind) == ("name", "="))
        if (name := reader.take()).kind != "name" or reader.peek().kind != ")":
            raise reader.error(name, "the name of a delay is one word, as in delay(1, plant)")
        arguments.append(reader.text[name.start : name.end].removeprefix("\\"))
    if reader.peek().kind == ",":
        raise reader.error(reader.peek(), f"too many arguments; write {USAGE[token.text]}")
    reader.expect(")", opening)
    reader.last_s = reader.position
    return reader.apply(token, {"hold": hold, "delay": delay, "distributed": distributed}[token.text], *arguments)


def _kernel(reader: Any) -> Expression:
    """In a kernel, t is the time, whatever it is outside."""
    outer, reader.names[TIME] = reader.names.get(TIME), parameter(TIME)
    kernel = reader.nested(reader.sum)
    if outer is None:
        del reader.names[TIME]
    else:
        reader.names[TIME] = outer
    return kernel
