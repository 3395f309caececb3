import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import qpspec as qp
from qpspec.cli import main


@pytest.fixture(autouse=True)
def checks(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(qp.__file__).parents[1]))
    monkeypatch.chdir(tmp_path)
    Path("h.txt").write_text("s + exp(-s)")
    Path("checks.toml").write_text('version = 1.0\n[[check]]\nmodel = "h.txt"\nstable = true\n')


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="there is no such name here")
def test_reports_on_a_redirected_stream_erase_nothing():
    Path("log").write_text("earlier\n")
    outputs = ["--json", "/dev/stdout", "--markdown", "/dev/fd/1", "--junit", "log"]
    with open("log", "a") as log:
        subprocess.run([sys.executable, "-m", "qpspec", "certify", "checks.toml", *outputs], stdout=log, check=True)
        log.write("later\n")
    text = Path("log").read_text()
    parts = [
        "earlier\n",
        "Read from h.txt: s + exp(-s)",
        "qpspec-report",
        "<testsuites",
        "## qpspec certify",
        "later\n",
    ]
    assert [text.index(part) for part in parts] == sorted(text.index(part) for part in parts)


def test_the_step_summary_is_added_to(monkeypatch):
    Path("summary").write_text("| an earlier table |")
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", os.path.abspath("summary"))
    for _ in range(2):
        assert main(["certify", "checks.toml", "--markdown", "summary", "--json", "report.json"]) == 0
    assert Path("summary").read_text().startswith("| an earlier table |\n\n## qpspec certify")
    assert Path("summary").read_text().count("## qpspec certify") == 2
    assert json.loads(Path("report.json").read_text())["status"] == "proved"


def test_junit_has_only_the_attributes_of_its_schema():
    main(["certify", "checks.toml", "--junit", "junit.xml"])
    root = ElementTree.parse("junit.xml").getroot()
    assert set(root.attrib) == {"name", "tests", "failures", "errors", "time"}
    assert root[0].get("skipped") == "0"


def test_output_for_programs_holds_nothing_else(capsys):
    main(["roots", "h.txt", "--count", "2", "--format", "csv"])
    out, err = capsys.readouterr()
    assert (out.startswith("real,imag"), err) == (True, "Read from h.txt: s + exp(-s)\n")
