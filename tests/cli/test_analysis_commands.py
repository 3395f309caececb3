import json
import math

import pytest
from reference import cases

from qpspec.cli import main

SAMPLES = cases("analysis_output_v1")


def document(capsys, *arguments, code=0):
    assert main([*arguments, "--format", "json"]) == code
    return json.loads(capsys.readouterr().out)


def test_stability(capsys):
    found = document(capsys, "stability", "s + k*exp(-s)", "--set", "k=2")
    assert (found["verdict"], found["unstable_roots"], found["certified"]) == ("unstable", 2, True)
    assert found["witness"] == pytest.approx([0.172816, 1.673686], abs=1e-6)
    assert found["abscissa"]["value"] == pytest.approx(0.172816, abs=1e-6)
    assert document(capsys, "stability", "s + exp(-s)", "--decay-rate", "0.4")["verdict"] == "unstable"


def test_stability_of_a_fragile_neutral_equation(capsys):
    model = "1 + 1.2*exp(-s) + 0.5*exp(-2*s)"
    assert document(capsys, "stability", model, "--nominal")["verdict"] == "stable"
    assert main(["stability", model]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("unstable") and lines[2].startswith("strong spectral abscissa 0.4235")


def test_hinf(capsys):
    case = cases("norms")[5]
    found = document(capsys, "hinf", case["model"])
    assert found["lower"] <= case["norm"] <= found["upper"] and found["frequency"] == pytest.approx(case["frequency"])
    strong = document(capsys, "hinf", case["model"], "--strong")
    assert (strong["value"], strong["frequency"]) == (4, "inf")
    assert document(capsys, "hinf", "1/s", "--band", "1/2", "inf")["value"] == pytest.approx(2)
    assert document(capsys, "hinf", "1/(s - 1)")["value"] == "inf"
    assert not document(capsys, "hinf", "1/(s + 1.5707963267948966*exp(-s))", code=3)["certified"]


def test_margins(capsys):
    found = document(capsys, "margins", "0.4*exp(-s)/s")
    assert found["gain"]["lower"] <= math.pi / 0.8 <= found["gain"]["upper"]
    assert found["gain_crossovers"] == [pytest.approx({"frequency": 0.4, "phase": 67.0817, "delay": 2.92699}, abs=1e-4)]
    assert main(["margins", "2*exp(-s)/s"]) == 0 and "unstable to begin with" in capsys.readouterr().out


def layout(value):
    if isinstance(value, dict):
        return {key: layout(item) for key, item in value.items()}
    return layout(value[0]) if isinstance(value, list) else type(value)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample["format"])
def test_version_1_keeps_its_layout_and_a_figure_is_saved(sample, capsys, tmp_path):
    figure = tmp_path / "figure.svg"
    found = document(capsys, sample["format"].removeprefix("qpspec-"), sample["model"], "--plot", str(figure))
    assert layout(found) == layout(sample) and found["version"] == 1
    assert b"<svg" in figure.read_bytes()


def test_a_figure_that_cannot_be_saved_does_not_cost_the_result(capsys, tmp_path):
    (tmp_path / "file").touch()
    assert main(["hinf", "2/(s + 1)", "--plot", str(tmp_path / "file" / "peak.png")]) == 2
    assert "norm 2 at 0" in capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments",
    [
        ["hinf", "1/s", "--band", "2", "1"],
        ["hinf", "1/s", "--strong", "--band", "1", "2"],
        ["hinf", "1/s", "--rtol", "0"],
        ["margins", "-1"],
        ["stability", "0"],
        ["stability", "s + k"],
    ],
)
def test_bad_input_is_one_line(arguments, capsys):
    assert main(arguments) == 2
    captured = capsys.readouterr()
    assert not captured.out and captured.err.count("\n") == 1
