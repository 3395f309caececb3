import json
from fractions import Fraction

import pytest

import imc
import qpspec as qp
from imc.cli import main as imc_main
from qpspec.certify.check_file import read_checks
from qpspec.cli import main


@pytest.fixture(scope="module")
def controller():
    return imc.design("exp(-0.2*s)/(0.1*s + 1)", period=0.5, harmonics=2)


@pytest.mark.parametrize(
    ("model", "true"),
    [
        ("(s + 3)*exp(-0.2*s)/(3*s^2 + 5*s + 7)", "1.1*(s + 3)*exp(-0.21*s)/(3*s^2 + 5*s + 7)"),
        ("(30 - s)*exp(-s/7)/((s + 5)*(s + 6))", "(31 - s)*exp(-s/7)/((s + 5)*(s + 6 + exp(-s)/3))"),
    ],
)
def test_the_file_holds_the_loop_exactly(model, true, tmp_path):
    controller = imc.design(model, period=0.5, harmonics=2)
    imc.write_checks(controller, qp.parse(true), tmp_path / "c.toml")
    written, expected = read_checks([str(tmp_path / "c.toml")], {})[1].claims[0].model, controller.sensitivity(true)
    assert written.num * expected.den == expected.num * written.den


def test_a_box_is_proved_or_refuted(controller, tmp_path):
    path, report = str(tmp_path / "c.toml"), tmp_path / "r.json"
    imc.write_checks(controller, "k*model", path, over={"k": (0.9, 1.1)}, decay_rate=0.01, max_sensitivity=10)
    assert main(["certify", path]) == 0
    imc.write_checks(controller, "k*model", path, over={"k": (-1, 1.1)}, parameters={"k": 1})
    assert main(["certify", path, "--json", str(report)]) == 1
    assert [check["status"] for check in json.loads(report.read_text())["checks"]] == ["proved"] * 3 + ["refuted"]


def test_a_family_without_exact_text_is_saved_beside(controller, tmp_path):
    family = qp.parameter("k") * qp.exp(-Fraction(2, 11) * qp.s) / (qp.s / 7 + 1)
    imc.write_checks(controller, family, tmp_path / "c.toml", over={"k": (0.9, 1.1)})
    assert qp.load(tmp_path / "c.plant.json") == family
    written, expected = (
        read_checks([str(tmp_path / "c.toml")], {})[1].claims[0].model,
        controller.sensitivity(family(k=1)),
    )
    assert written.num * expected.den == expected.num * written.den


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        ("k*model", {}, "needs a range or a value"),
        ("k*model", {"over": {"k": (1, 2), "tau": (0, 1)}}, "no parameter 'tau'"),
        ("k*model", {"over": {"k": (2, 1)}}, "reversed"),
        ("k*model", {"over": {"k": 1}}, "a pair"),
        ("q*model", {"over": {"q": (1, 2)}}, "rename"),
        ("model", {"max_sensitivity": -2}, "positive"),
    ],
)
def test_bad_input_writes_nothing(controller, plant, options, message, tmp_path):
    with pytest.raises(qp.InputError, match=message):
        imc.write_checks(controller, plant, tmp_path / "c.toml", **options)
    assert not list(tmp_path.iterdir())


def test_the_command(controller, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    imc.save(controller, "c.json")
    qp.save("exp(-tau*s)/(0.1*s + 1)", "plant.json")
    assert imc_main(["checks", "c.json", "plant.json", "--over", "tau", "0.195", "0.205", "--out", "c.toml"]) == 0
    assert main(["certify", "c.toml"]) == 0
    assert main(["certify", "c.toml", "--set", "tau=0.4"]) == 1
    assert imc_main(["checks", "c.json", "--out", "c.json"]) == 2
    assert imc_main(["checks", "c.json", "k*model", "--set", "k", "--out", "c.toml"]) == 2
