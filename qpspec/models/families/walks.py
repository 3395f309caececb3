"""Walks over expressions whose nodes have ``_kind``, ``_value`` and ``_operands``, without recursion."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Step: TypeAlias = tuple[str, Any, tuple[int, ...]]


def nodes(root: Any) -> list[Any]:
    """Each distinct node once, operands before the nodes that use them, and ``root`` last."""
    if root._order is None:
        order, seen, stack = [], set(), [(root, iter(root._operands))]
        while stack:
            child = next(stack[-1][1], None)
            if child is None:
                order.append(stack.pop()[0])
            elif id(child) not in seen:
                seen.add(id(child))
                stack.append((child, iter(child._operands)))
        root._order = order[:-1]
    return [*root._order, root]


def fold(root: Any, visit: Callable[[Any, list[T]], T]) -> T:
    """``visit(node, results of its operands)`` from the leaves up; the result at the top."""
    results: dict[int, T] = {}
    for node in nodes(root):
        results[id(node)] = visit(node, [results[id(child)] for child in node._operands])
    return results[id(root)]


def steps(root: Any) -> list[Step]:
    """The nodes as a flat list of ``(kind, value, positions of the operands)``."""
    order = nodes(root)
    position = {id(node): i for i, node in enumerate(order)}
    return [(node._kind, node._value, tuple(position[id(child)] for child in node._operands)) for node in order]
