import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from reference import cases
from scipy.special import lambertw

import qpspec as qp
from qpspec.cli import main
from qpspec.cli.examples import EXAMPLES

LAMBERT = [lambertw(-1, k) for k in range(5)]
REGION = ["--region", "-10", "2", "0", "30"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        assert main(["roots", *arguments]) == code
        return capsys.readouterr()

    return run


def found(run, *arguments):
    return [complex(r["real"], r["imag"]) for r in json.loads(run(*arguments, "--format", "json").out)["roots"]]


def test_formats(run):
    lines = run("s + exp(-s)", *REGION).out.splitlines()
    assert lines[0].startswith("5 roots") and "certified" in lines[0]
    assert [complex(*map(float, line.split()[:2])) for line in lines[2:]] == pytest.approx(LAMBERT, rel=1e-11)
    assert found(run, "s + exp(-s)", *REGION) == pytest.approx(LAMBERT, rel=1e-14)
    rows = list(csv.DictReader(run("s + exp(-s)", *REGION, "--format", "csv").out.splitlines()))
    assert [complex(float(row["real"]), float(row["imag"])) for row in rows] == pytest.approx(LAMBERT, rel=1e-14)
    assert r"1 & $-0.3181315052$ & $1.337235701$ & 1 \\" in run("s + exp(-s)", *REGION, "--format", "latex").out
    assert r"$2.000000000 \times 10^{-7}$ & $0$ & 3" in run("(s - 2e-7)^3", "--format", "latex").out


def test_json_of_version_1_keeps_its_keys(run):
    sample, output = cases("roots_output_v1"), json.loads(run("s + exp(-s)", *REGION, "--format", "json").out)
    assert output.pop("roots") == [pytest.approx(root) for root in sample.pop("roots")]
    assert output == sample


def test_the_table_is_never_shortened(run):
    assert len(run("1 - exp(-s)", "--region", "-1", "1", "0", "200*pi + 1").out.splitlines()) == 2 + 101


def test_ways_to_choose_roots(run):
    assert len(found(run, "s + exp(-s)", "--right-of", "-2.5e0")) == 4
    assert len(found(run, "--count", "6", "-s-exp(-s)")) == 6
    assert found(run, "s + k*exp(-tau*s)", "--set", "k=1/2,tau=2", "--count", "1")[1] == pytest.approx(LAMBERT[0] / 2)
    assert found(run, "(s + 3)/(s - 1)", "--poles") == [1]
    assert found(run, "(s + 3)/(s - 1)", "--zeros", "--tol", "1e-12") == [-3]
    assert run("1/(s - 1)", "--zeros").out.startswith("No zeros")


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_are_the_published_equations(run, name):
    case = next(case for case in cases("roots") if case["name"] == name)
    expected = np.array([complex(x, y) for x, y, _ in case["roots"]])
    roots = np.array(found(run, "--example", name))
    assert len(roots) == len(expected)
    assert np.abs(roots[:, None] - expected).min(axis=0).max() < 1e-9


def test_examples_are_credited(run):
    assert "Vyhlídal" in run("--example", "lambert").out


def test_files(run, tmp_path):
    qp.save("s + k*exp(-s)", "family.json")
    (tmp_path / "h.csv").write_text("0;1;0\n1;0;1\n")
    (tmp_path / "h.txt").write_text("s + ke^{-s}\n")
    for arguments in (["family.json", "--set", "k=1"], ["h.csv", "--order", "descending"], ["h.txt", "--set", "k=1"]):
        assert found(run, *arguments, *REGION) == pytest.approx(LAMBERT)
    assert "--order" in run("h.csv", code=2).err


@pytest.mark.parametrize(("name", "start"), [("f.png", b"\x89PNG"), ("f.PDF", b"%PDF"), ("out/f.svg", b"<?xml")])
def test_figures(run, tmp_path, name, start):
    run("s + exp(-s)", *REGION, "--plot", name, "--asymptotes", "--contours")
    assert (tmp_path / name).read_bytes().startswith(start)


def test_certificate(run):
    run("s + exp(-s)", *REGION, "--certificate", "proof.json")
    assert main(["verify", "proof.json"]) == 0


def test_an_uncertified_result_is_printed_and_flagged(run, tmp_path):
    with qp.time_budget(1e-9):
        output = run("s + exp(-s)", "--region", "-15", "2", "0", "1e4", "--certificate", "proof.json", code=3)
    assert "NOT certified" in output.out
    assert output.err.startswith("qpspec: warning: not certified")
    assert not (tmp_path / "proof.json").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "give one model"),
        (["s", "--example", "lambert"], "give one model"),
        (["--example", "nope"], "lambert"),
        (["s + * 2"], "column 5"),
        (["-s+*2"], "column 4"),
        (["s + k"], "--set k=VALUE"),
        (["s", "--set", "k=1"], "no parameter 'k'"),
        (["s + k", "--set", "k"], "NAME=VALUE"),
        (["s + k", "--set", "k=abc"], "not a number"),
        (["missing.mat"], "cannot read missing.mat"),
        (["1/s"], "--poles or --zeros"),
        (["0"], "zero function"),
        (["s", "--region", "1", "0", "0", "1"], "reversed"),
        (["s", "--region", "nan", "0", "0", "1"], "finite"),
        (["s + exp(-s)", "--region", "-50", "1", "0", "1e15"], "limit"),
        (["s", "--count", "2", "--right-of", "0"], "not allowed"),
        (["s", "--plot", "f.bmp"], ".png"),
        (["s", "--contours"], "--plot"),
        (["s", "--order", "ascending"], "table"),
    ],
)
def test_bad_input_is_one_line(run, arguments, words):
    output = run(*arguments, code=2)
    assert words in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)


def test_a_small_job_loads_no_large_library():
    command = [sys.executable, "-X", "importtime", "-m", "qpspec", "roots", "s + exp(-s)", *REGION]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded and done.stdout.startswith("5 roots")
    assert not loaded & {"scipy", "matplotlib", "mpmath", "joblib", "tqdm"}
