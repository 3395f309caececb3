"""Edits to JSON documents, for the tests of what must be rejected."""

import copy


def changed(entry, path, value):
    """A copy with the item at ``path`` replaced by ``value``, or by ``value(item)``."""
    node = entry = copy.deepcopy(entry)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value(node[path[-1]]) if callable(value) else value
    return entry


def paths(node, path=()):
    keys = node if isinstance(node, dict) else range(min(len(node), 2)) if isinstance(node, list) else ()
    for key in keys:
        yield (*path, key)
        yield from paths(node[key], (*path, key))
