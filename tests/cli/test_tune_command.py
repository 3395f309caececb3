"""``qpspec tune``."""

import json
import shlex

import pytest

import qpspec as qp
from qpspec.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(f"tune {line} --starts 1")), *capsys.readouterr())


def test_a_formula_under_a_limit(run):
    """The gain of the other model is k/a."""
    code, out, _ = run("'s + a + k*exp(-s)' --set a=2 --minimize -k --hinf-below 'k/(s + a)' 0.25 --format json")
    document = json.loads(out)
    assert (code, document["certified"], document["format"]) == (0, True, "qpspec-tune")
    assert 0.4995 < document["parameters"]["k"] <= 0.5
    assert document["limits"][0]["upper"] <= 0.25


def test_a_plant_from_a_file(run):
    qp.save(qp.DelaySystem([[0]], B=[[1]], input_delays=[1]), "plant.json")
    code, out, _ = run("plant.json --controller 0 1 1 --bounds d1_1 -0.25 inf --start d1_1=1 --save loop.json")
    assert code == 0
    assert "d1_1  =  -0.25\n" in out
    assert qp.load("loop.json").characteristic() == qp.parse("s + 0.25*exp(-s)")


def test_nothing_stabilises(run):
    code, out, _ = run("'(s - 1)*(s + k)'")
    assert code == 1
    assert "no stabilising values" in out


@pytest.mark.parametrize(
    "flags",
    ["--bounds q 0 1", "--bounds k 0 x", "--start k", "--time-budget 0", "--hinf-below a b c", "--minimize foo"],
)
def test_bad_input(run, flags):
    code, out, error = run(f"'s + k*exp(-s)' {flags}")
    assert (code, out, len(error.splitlines())) == (2, "", 1)
