"""The order of imc's folders. Imports that serve only typing count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import imc

ROOT = Path(imc.__file__).parent
ORDER = ["common", "synthesis", "sampled", "controller", "simulation", "logs", "identification", "rig", "paper", "cli"]
FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("*/**/*.py")
}


def imported(path):
    names = set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names |= {name if (name := f"{node.module}.{a.name}") in FILES else node.module for a in node.names}
    return {name for name in names if name.split(".")[0] == "imc"}


GRAPH = {name: imported(path) for name, path in FILES.items()}


def test_every_module_is_in_a_listed_folder_of_about_a_dozen_files():
    assert {path.name for path in ROOT.glob("*.py")} == {"__init__.py", "__main__.py"}
    assert {name.split(".")[1] for name in FILES} == set(ORDER)
    assert max(len(list((ROOT / folder).glob("*.py"))) for folder in ORDER) <= 13


def test_folders_import_only_earlier_ones():
    level = {name: ORDER.index(name.split(".")[1]) for name in FILES} | {"imc": len(ORDER)}
    assert [(a, b) for a, targets in GRAPH.items() for b in targets if level[b] > level[a]] == []


def test_no_import_cycles():
    assert set(TopologicalSorter(GRAPH).static_order()) == FILES.keys()


def test_no_folder_hides_a_public_name():
    assert not set(ORDER) & set(imc.__all__)
