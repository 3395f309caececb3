import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

import imc
import qpspec as qp
from imc import paper
from imc.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    imc.save(imc.design("exp(-0.2*s)/(0.1*s + 1)", period=0.5, harmonics=2), "small.json")

    def run(line, status=0):
        assert main(line.split()) == status
        return "".join(capsys.readouterr())

    return run


def test_from_a_test_on_the_rig_to_rejection(command):
    rig = "--driver simulated --option sample-time=0.004"
    command(f"run {rig} --option disturbance=0 --excitation square:8:6 --duration 9 --log test.csv")
    assert "fits the simulated log" in command("identify test.csv --poles 6 --zeros 2 --out plant.json --plot fit.png")
    imc.save(paper.controller(qp.load("plant.json")), "controller.json")
    text = command(f"run controller.json {rig} --on-at 5.5 --duration 14 --plot run.svg")
    assert float(re.search(r"([\d.]+) % of the passive RMS", text)[1]) <= 5
    (log,) = Path().glob("run-*.csv")
    assert "harmonics of 2 Hz" in command(f"identify {log} --period 0.5 --start 3.5 --stop 5.5")
    assert Path("fit.png").stat().st_size and "simulated output" in Path("run.svg").read_text()


def test_simulate_logs_each_plant_and_exports_a_controller_that_runs(command):
    plants = "--plant model --plant 1e40*model"
    text = command(f"simulate small.json {plants} --dt 0.01 --reference step:2:1 --log out.csv --export c.json", 1)
    assert "1 diverged" in text
    first, second = imc.read_log("out-1.csv"), imc.read_log("out-2.csv")
    assert first.simulated and first.y[-1] == pytest.approx(2) and len(second.t) < len(first.t) == 2000
    command("simulate c.json --reference step:2:1 --log again.csv")
    np.testing.assert_allclose(imc.read_log("again.csv").y, first.y, atol=1e-12)
    assert "RMS of 1" in command("simulate small.json --duration 1")
    command("simulate c.json --disturbance again.csv --duration 5")


def test_simulate_suits_a_slow_design_and_spots_a_second_name_of_its_file(command):
    imc.save(imc.design("exp(-1800*s)/(7200*s + 1)", period=86400, harmonics=1), "day.json")
    assert float(re.search(r"final RMS error is (\S+)\.", command("simulate day.json"))[1]) < 1e-9
    os.link("day.json", "same.json")
    assert "named twice" in command("simulate day.json --export same.json --force", 2)


def test_a_design_does_not_replace_its_identified_plant(command):
    qp.save(qp.tf(1, [1, 1]), "plant.json")
    Path("d.toml").write_text('plant = "plant.json"\nperiod = 1\nharmonics = 1')
    assert "would be overwritten" in command("design d.toml --out plant.json", 2)
    assert qp.load("plant.json") == qp.tf(1, [1, 1])


@pytest.mark.parametrize("start", ["simulate small.json", "run --driver simulated"])
def test_a_log_is_neither_replaced_unasked_nor_lost_to_a_failing_figure(command, start):
    Path("old.csv").write_text("precious")
    assert "--force" in command(f"{start} --duration 0.1 --log old.csv", 2)
    assert Path("old.csv").read_text() == "precious"
    command(f"{start} --duration 0.1 --log old.csv --force --plot old.csv/figure.png", 2)
    assert len(imc.read_log("old.csv").t) == 100


def test_a_stopped_run_exits_with_1_and_keeps_its_log(command):
    text = command("run --driver simulated --option travel=0.001 --excitation 8 --log log.csv", 1)
    assert "beyond the limits" in text and imc.read_log("log.csv").y[-1] > 0.001
    assert "beyond the limits" in imc.read_log("log.csv").reason


def test_a_log_that_cannot_be_saved_is_rescued(command, monkeypatch, tmp_path):
    def full_disk(*_):
        raise OSError("disk full")

    monkeypatch.setattr("imc.logs.log.Journal.finish", lambda self, log: self._stream.close() or full_disk())
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    text = command("run --driver simulated --duration 0.5 --log log.csv", 1)
    assert len(imc.read_log(re.search("Wrote the log to (.*imc-run-.*)", text)[1]).t) == 500


@pytest.mark.skipif(os.name != "posix", reason="needs SIGTERM")
def test_sigterm_stops_the_command_and_keeps_the_log(tmp_path):
    path = tmp_path / "log.csv"
    words = ["run", "--driver", "simulated", "--paced", "--duration", "120", "--log", str(path)]
    with subprocess.Popen([sys.executable, "-m", "imc", *words], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 1000):
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
        report = process.communicate()[1]
    assert process.returncode == 143 and "terminated" in report
    assert f"of {len(imc.read_log(path).t)} samples" in report


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --driver real", "installed ones are"),
        ("run --driver simulated --option friction", "NAME=VALUE"),
        ("run --driver simulated --option friction=high", "friction must be a real number"),
        ("run --driver simulated --excitation square:8", "none of these"),
        ("run --driver simulated --excitation square:8:0", "--excitation: period must be positive"),
        ("run --driver simulated --plot run.bmp", ".png"),
        ("run small.json --driver simulated --log small.json --force", "named twice"),
        ("simulate small.json --export small.json", "named twice"),
        ("run small.json --driver simulated --on-at 30", "--on-at 30 is not within the run"),
        ("simulate small.json --on-at 5 --duration 4", "--on-at 5 is not within the run"),
        ("identify small.json --period auto --exact-period", "goes with --period SECONDS"),
        ("simulate small.json --dt 0.2", "Nyquist"),
        ("simulate c.mat", "only for MATLAB"),
        ("simulate missing.json", "missing.json"),
        ("identify small.json --poles 1 --out small.json", "named twice"),
        ("identify small.json --period 1 --zeros 1", "go with --poles"),
    ],
)
def test_bad_input_gives_one_line_and_no_file(command, line, message):
    text = command(line, 2)
    assert message in text and text.count("\n") == 1
    assert os.listdir() == ["small.json"]
