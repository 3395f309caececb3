"""The rules of docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import qpspec

ROOT = Path(__file__).parents[1]
LAYERS = "plot models io kernel functions search analysis studies certify compat testing cli".split()  # noqa: SIM905
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for package in ("qpspec", "imc")
    for path in (ROOT / package).rglob("*.py")
}
VERIFIER = "qpspec.certify.verifier"
TRUSTED = ("qpspec.kernel", "qpspec.functions")
READERS_OF_MODELS = ("qpspec.models", "qpspec.io", "qpspec.functions")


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


def offences(is_offence, allowed_in=()):
    """Where qpspec breaks a rule, outside the folders that may and the verifier, which has rules of its own."""
    return [
        f"{name}:{node.lineno}: {ast.unparse(node)[:60]}"
        for name, tree in MODULES.items()
        if name.startswith("qpspec.") and not name.startswith((VERIFIER, *allowed_in))
        for node in ast.walk(tree)
        if is_offence(node)
    ]


def test_no_import_cycles():
    assert set(TopologicalSorter(GRAPH).static_order()) == MODULES.keys()


def test_folders_import_only_earlier_ones():
    pairs = [(a, b) for a, targets in GRAPH.items() for b in targets if a.startswith("qpspec.") and "__main__" not in a]
    assert [(a, b) for a, b in pairs if b.startswith("imc") or level(b) > level(a)] == []


def test_the_kernel_knows_no_model_but_exact_numbers():
    used = {target for name in MODULES if name.startswith("qpspec.kernel") for target in GRAPH[name]}
    assert {name for name in used if not name.startswith(("qpspec.kernel", "qpspec._support"))} == {
        "qpspec.models.exact"
    }


def test_rounding_lives_in_the_kernel_and_the_functions():
    def is_rounding(node):
        if not isinstance(node, ast.BinOp | ast.Attribute):
            return False
        return re.fullmatch(
            r"1 [+-] (\d+ \* )?[\d.]+e-\d+|2(\.0)? \*\* \(?-5[0-4]\)?|.*\.(eps|epsilon)", ast.unparse(node)
        )

    importers = [name for name, targets in GRAPH.items() if "qpspec.kernel.rounding" in targets]
    assert [name for name in importers if not name.startswith(TRUSTED)] == []
    assert offences(is_rounding, TRUSTED) == []


def test_only_models_readers_and_functions_look_inside_a_model():
    insides = {"_num", "_den", "_modes", "_pencil", "_rosenbrock", "rows", "unit_rows", "table", "exact_terms"}
    classes = {"ScalarModel", "QuasiPolynomial", "TransferFunction", "DelaySystem", "Family", "SystemFamily"}
    classes |= {name for name in qpspec.__all__ if "Function" in name}

    def looks_inside(node):
        if isinstance(node, ast.Attribute):
            return node.attr in insides and ast.unparse(node.value) != "self"
        is_question = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        return is_question and classes & set(re.findall(r"\w+", ast.unparse(node.args[1])))

    assert offences(looks_inside, READERS_OF_MODELS) == []


def test_certified_is_derived_and_never_assigned():
    def assigns(node):
        if isinstance(node, ast.keyword):
            return node.arg == "certified"
        is_stored = isinstance(getattr(node, "ctx", None), ast.Store)
        return is_stored and getattr(node, "id", getattr(node, "attr", "")) == "certified"

    def starts_a_proof(node):
        return (isinstance(node, ast.Name) and node.id == "RIGOROUS") or (
            isinstance(node, ast.Call) and ast.unparse(node.func) == "Proof"
        )

    assert offences(assigns) == []
    assert offences(starts_a_proof, TRUSTED) == []


def test_no_code_changes_the_warning_filters_of_the_process():
    def changes_filters(node):
        return isinstance(node, ast.Attribute) and node.attr in ("catch_warnings", "simplefilter", "filterwarnings")

    assert offences(changes_filters, ("qpspec.cli", "qpspec._support.commands", "qpspec.io.matlab")) == []


def test_a_folder_holds_about_a_dozen_files():
    folders = {package_of(name) for name in MODULES}
    sizes = {folder: sum(package_of(name) == folder != name for name in MODULES) for folder in folders}
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}


def test_imc_uses_only_public_names_and_the_support_code():
    for name, tree in MODULES.items():
        if name.startswith("imc"):
            assert not [t for t in GRAPH[name] if t.startswith("qpspec.") and not t.startswith("qpspec._support")], name
            attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
            used = {node.attr for node in attributes if ast.unparse(node.value) in ("qp", "qpspec")}
            assert used <= {*qpspec.__all__, "__version__"}, name
            assert not {"_num", "_den", "_modes"} & {node.attr for node in attributes}, name


def test_the_verifier_shares_no_code_with_the_solvers():
    verifier = {name for name in MODULES if name.startswith(VERIFIER)}
    assert verifier
    assert set().union(*(GRAPH[name] for name in verifier)) <= verifier
