"""Remove each rounding and remainder term of the proofs in turn, and require a test to fail.

python tests/mutations [part of a file's name ...]
"""

import argparse
import importlib.abc
import importlib.util
import os
import re
import signal
import sys
from collections import Counter
from functools import cache
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["QPSPEC_REFERENCE"] = "1"  # the compiled loops would step around a mutant
ROOT = Path(__file__).resolve().parents[2]
sys.path[:1] = [str(ROOT), str(ROOT / "tests")]

import flint  # noqa: F401 (loaded once, before the forks)
import mpmath  # noqa: F401
import numpy.random  # noqa: F401
import pytest
from mutations.mutants import mutants
from mutations.unnoticed import COVERED, SURVIVING

_CPU_SECONDS = 20  # a mutant that makes a loop endless is noticed too
_FOLDERS = ("kernel", "functions")


class _Mutated(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, path, tree):
        self._name, self._code = module_name(path), compile(tree, path, "exec")

    def find_spec(self, name, path, target=None):
        return importlib.util.spec_from_loader(name, self) if name == self._name else None

    def exec_module(self, module):
        exec(self._code, vars(module))


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def tests_of(path):
    """The test files named after the module or its folder; and the others that import it, or from its subfolder."""
    parts = path.relative_to(ROOT / "qpspec").parts
    files = sorted(file for folder in _FOLDERS for file in (ROOT / "tests" / folder).rglob("test_*.py"))
    near = [file for file in files if parts[0] in file.relative_to(ROOT).parts]
    named = ([file for file in near if file.stem.startswith(f"test_{name}")] for name in (path.stem, path.parent.name))
    own, package = next(filter(None, named), []), module_name(path).rpartition(".")[0]
    pattern = rf"from ({module_name(path)} import|{package} import .*\b{path.stem}\b)"
    imports = re.compile(f"from {package}" if len(parts) > 2 else pattern)
    return tuple(own), tuple(file for file in files if file not in own and imports.search(file.read_text()))


def passes(tests, finder=None):
    """In a process of its own, which has not yet imported qpspec."""
    sys.stdout.flush()
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, _CPU_SECONDS * (1 if finder else 0))
        sys.meta_path[:0] = [finder] if finder else []
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        os._exit(pytest.main(["-xq", "--tb=no", "-p", "no:cacheprovider", *map(str, tests)]))
    finally:
        os._exit(1)


@cache
def checked(tests):
    if not passes(tests):
        raise SystemExit(f"without any mutation, a test fails in {', '.join(file.name for file in tests)}")
    return tests


def outcomes(path):
    """``(outcome, mutant, reason)``. The outcomes in capitals fail the run."""
    own, file = list(mutants(path.read_text())), path.relative_to(ROOT / "qpspec").as_posix()
    lists = {"covered": COVERED.get(file, {}), "surviving": SURVIVING.get(file, {})}
    for mutant in own:
        outcome, reason = next(((k, v[mutant.name]) for k, v in lists.items() if mutant.name in v), ("UNNOTICED", ""))
        groups = [tests for tests in tests_of(path) if tests][: 1 if reason else 2]
        is_killed = any(not passes(checked(tests), _Mutated(path, mutant.tree)) for tests in groups)
        yield "killed" if is_killed else outcome, f"{file}:{mutant.line} {mutant.name}", reason
    for name in {name for listed in lists.values() for name in listed} - {mutant.name for mutant in own}:
        yield "GONE", f"{file} {name}", "listed in unnoticed.py, but no longer in the source"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=[""], help="only the files whose path contains one of these")
    names = parser.parse_args().names
    paths = sorted(path for folder in _FOLDERS for path in (ROOT / "qpspec" / folder).rglob("*.py"))
    paths = [path for path in paths if any(name in path.relative_to(ROOT).as_posix() for name in names)]
    if not paths:
        parser.error("no file of kernel/ or functions/ has such a name")
    os.chdir(ROOT)
    tally = Counter()
    for path in paths:
        for outcome, mutant, reason in outcomes(path):
            tally[outcome] += 1
            if outcome != "killed" or reason:
                print(f"{outcome:10}{mutant}{'  [' + reason + ']' if reason else ''}")
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.most_common()) or "no terms")
    return int(any(outcome.isupper() for outcome in tally))


if __name__ == "__main__":
    sys.exit(main())
