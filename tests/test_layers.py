"""The import rules of docs/architecture.md."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import qpspec

ROOT = Path(__file__).parents[1]
LAYERS = [
    "plot",
    "models",
    "io",
    "kernel",
    "functions",
    "search",
    "analysis",
    "studies",
    "certify",
    "compat",
    "testing",
    "cli",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for package in ("qpspec", "imc")
    for path in (ROOT / package).rglob("*.py")
}


def imports(node, package):
    """The project's modules that run-time code imports, also inside functions."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return set()
    found = set()
    if isinstance(node, ast.Import):
        found = {alias.name for alias in node.names}
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        found = {name if (name := f"{module}.{alias.name}") in MODULES else module for alias in node.names}
    return found.union(*(imports(child, package) for child in ast.iter_child_nodes(node))) & MODULES.keys()


def package_of(name):
    return name if (ROOT / name.replace(".", "/")).is_dir() else name.rpartition(".")[0]


GRAPH = {name: imports(tree, package_of(name)) for name, tree in MODULES.items()}


def level(module):
    folder = [*module.split("."), ""][1]
    return LAYERS.index(folder) if folder in LAYERS else -1


def test_no_import_cycles():
    assert set(TopologicalSorter(GRAPH).static_order()) == MODULES.keys()


@pytest.mark.xfail(reason="the proofs have not all moved into the kernel")
def test_folders_import_only_earlier_ones():
    pairs = [(a, b) for a, targets in GRAPH.items() for b in targets if a.startswith("qpspec.") and "__main__" not in a]
    assert [(a, b) for a, b in pairs if b.startswith("imc") or level(b) > level(a)] == []


def test_imc_uses_only_public_names():
    for name, tree in MODULES.items():
        if name.startswith("imc"):
            assert not [
                target for target in GRAPH[name] if target.startswith("qpspec.") and "._support" not in target
            ], name
            attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
            used = {node.attr for node in attributes if ast.unparse(node.value) in ("qp", "qpspec")}
            assert used <= {*qpspec.__all__, "__version__"}, name
            assert not {"_num", "_den", "_modes"} & {node.attr for node in attributes}, name


def test_the_verifier_shares_no_code_with_the_solvers():
    verifier = {name for name in MODULES if name.startswith("qpspec.certify.verifier")}
    assert verifier
    assert set().union(*(GRAPH[name] for name in verifier)) <= verifier
