"""The terms of a file that account for rounding or truncation, and the file without each of them."""

import ast
import copy
from collections import Counter
from typing import NamedTuple

WHOLE_FILE = "U = 0"
_WITHOUT_ROUNDING = """
U, rounding = 0.0, lambda steps, size=1.0: 0.0 * size * steps
up = down = lambda bound, steps=8: bound * 1.0
"""


class Mutant(NamedTuple):
    """``name`` is the function and the term, and so survives edits elsewhere in the file."""

    name: str
    line: int
    tree: ast.Module


def _terms(node, scope):
    """``(function, text, node, what takes its place)``, in the order of the source."""
    if isinstance(node, ast.FunctionDef):
        scope = node.name
    if isinstance(node, ast.Call):
        called = ast.unparse(node.func)
        if called.split(".")[-1] == "rounding" or called.endswith("underflow"):
            yield scope, ast.unparse(node), node, "0.0 * ({})"
    elif isinstance(node, ast.Name) and node.id in ("U", "UNDERFLOW") and isinstance(node.ctx, ast.Load):
        yield scope, node.id, node, "0.0"
    elif isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign | ast.NamedExpr) and node.value:
        target = node.targets[0] if isinstance(node, ast.Assign) else node.target
        are_paired = isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple)
        for own, value in zip(target.elts, node.value.elts, strict=False) if are_paired else [(target, node.value)]:
            if isinstance(own, ast.Name) and own.id.endswith("remainder") and not isinstance(value, ast.Constant):
                yield scope, own.id, value, "-1e9" if own.id.startswith("log_") else "0.0 * ({})"
    for child in ast.iter_child_nodes(node):
        yield from _terms(child, scope)


class _Replace(ast.NodeTransformer):
    def __init__(self, node, template):
        self._node, self._new = node, ast.parse(template.format(ast.unparse(node)), mode="eval").body

    def visit(self, node):
        return self._new if node is self._node else self.generic_visit(node)


def mutants(source):
    """Each term removed in turn; then all rounding at once, `up` and `down` included."""
    tree, seen = ast.parse(source), Counter()
    for i, (scope, text, node, _) in enumerate(_terms(tree, "")):
        own = copy.deepcopy(tree)
        changed = _Replace(*list(_terms(own, ""))[i][2:]).visit(own)
        seen[name := f"{scope}: {text}" if scope else text] += 1
        yield Mutant(name + f" #{seen[name]}" * (seen[name] > 1), node.lineno, ast.fix_missing_locations(changed))
    for i, node in enumerate(tree.body):
        is_import = isinstance(node, ast.ImportFrom) and node.module == "qpspec.kernel.rounding"
        if is_import and {"U", "rounding", "up", "down"} & {alias.name for alias in node.names}:
            body = [*tree.body[: i + 1], *ast.parse(_WITHOUT_ROUNDING).body, *tree.body[i + 1 :]]
            yield Mutant(WHOLE_FILE, node.lineno, ast.Module(body, []))
