import json
import subprocess
import sys

import pytest
from reference import DATA, cases

import imc
import qpspec as qp
from imc import paper
from imc.cli import main

CONTROLLER = str(DATA / "controller_v1.json")
PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_bytes((DATA / "design.toml").read_bytes())
    return tmp_path


def test_design_prints_its_figures_and_saves(folder, capsys):
    assert main(["design", "rig.toml", "--plot", "s.png"]) == 0
    assert "1.84835 at 22.789" in capsys.readouterr().out
    assert imc.load("rig.controller.json").q == paper.controller().q
    assert (folder / "s.png").read_bytes().startswith(PNG)


def test_analyse_gives_the_reference_figures(folder, capsys):
    words = ["analyse", CONTROLLER, "model*0.9/(0.05s + 1)", "--period-error", "-1", "--format", "json"]
    assert main([*words, "--plot", "a.png"]) == 0
    found, expected = json.loads(capsys.readouterr().out), cases("case_study")[0]
    assert (found["verdict"], found["certified"], found["small_gain"]["holds"]) == ("stable", True, True)
    assert found["small_gain"]["value"] == pytest.approx(expected["lag_small_gain"])
    assert found["spectral_abscissa"]["value"] == pytest.approx(expected["lag_abscissa"], abs=2e-7)
    assert len(found["rejection"][0]["residuals"]) == 8
    assert (folder / "a.png").read_bytes().startswith(PNG)


def test_analyse_takes_a_model_file_or_none(capsys):
    qp.save(2 * paper.PLANT, "strong.json")
    assert main(["analyse", CONTROLLER, "--plant", "strong.json"]) == 0
    assert "stable all the same" in capsys.readouterr().out
    assert main(["analyze", CONTROLLER]) == 0
    assert "1.84835" in capsys.readouterr().out


@pytest.mark.parametrize("plant", ["-model", "model/(s - 1)"])
def test_analyse_exits_with_1_for_an_unstable_loop(capsys, plant):
    assert main(["analyse", CONTROLLER, plant, "--period-error", "1"]) == 1
    assert "The loop is unstable" in capsys.readouterr().out
    assert main(["analyse", CONTROLLER, plant, "--format", "json"]) == 1
    assert json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["unstable_roots"] >= 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["design", "absent.toml"], "absent.toml"),
        (["design", "rig.toml", "--out", "rig.toml"], "would be overwritten"),
        (["design", "rig.toml", "--plot", "s.doc"], "must end in"),
        (["design"], "FILE.toml"),
        (["analyse", "rig.toml"], "not a controller file"),
        (["analyse", CONTROLLER, "k*model"], "no value for k"),
        (["analyse", CONTROLLER, "1", "--plant", "2"], "given twice"),
        (["desing"], "invalid choice"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(folder, capsys, words, message):
    assert main(words) == 2
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1 and error.startswith("imc: error: ") and message in error
    assert [path.name for path in folder.iterdir()] == ["rig.toml"]
    assert (folder / "rig.toml").read_bytes() == (DATA / "design.toml").read_bytes()


def test_the_printed_plant_is_refused_from_a_real_process(folder):
    (folder / "rig.toml").write_text((DATA / "design.toml").read_text().replace("14.2", "4.2"))
    done = subprocess.run([sys.executable, "-m", "imc", "design", "rig.toml"], capture_output=True, check=False)
    assert done.returncode == 2 and b"unstable, with poles at 5.92" in done.stderr and b"Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("harmonics", "orders"), [('"2"', (1, 2)), ("2.0", (1, 2)), ('"1, 3"', (1, 3)), ('["1", 3.0]', (1, 3))]
)
def test_numbers_may_stand_in_quotes_and_the_plant_is_shown(folder, capsys, harmonics, orders):
    (folder / "models").mkdir()
    (folder / "models" / "p.txt").write_text("exp(-0.2*s)/(s + 10)")
    (folder / "d.toml").write_text(f"version = 1.0\nplant = 'models\\p.txt'\nperiod = 0.5\nharmonics = {harmonics}\n")
    assert main(["design", "d.toml"]) == 0
    assert "p.txt: (exp(-0.2*s))/(s + 10)" in capsys.readouterr().out
    assert imc.load("d.controller.json").harmonics == orders


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("harmonics = 2.5", "not a number with decimals"),
        ('harmonics = "1,5"', "not text"),
        ("harmonics = true", "not true or false"),
        ("harmonics = 2\ntheta = 0,3", "write decimals with a point"),
        ("harmonics = 2\nversion = 2", "of version 1, not 2"),
    ],
)
def test_messages_speak_of_the_file(folder, capsys, line, words):
    (folder / "d.toml").write_text(f'plant = "exp(-0.2*s)/(s + 10)"\nperiod = 0.5\n{line}\n')
    assert main(["design", "d.toml"]) == 2 and words in capsys.readouterr().err
