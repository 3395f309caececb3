"""``qpspec certify``, as a CI job would run it."""

import base64
import json
import math
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.sparse as sp
from reference import DATA

import qpspec as qp
from qpspec.cli import main

SAMPLE = (DATA / "checks_v1.toml").read_text(encoding="utf-8")
INTEGRATOR = 'model = "0.4*exp(-s)/s"\n'  # margins 3.92699, 67.0817 degrees and 2.92699
COMB = 'model = "(1 - exp(-s))/(s + 1)"\n'
MATRICES = 'model = { A = [0, "-k"], delays = [0, "tau"], B = 1, C = 1 }\n'  # 1/(s + k*exp(-tau*s))
HIDDEN_INTEGRATOR = 'model = { A = 0, B = [[[1]], [[-1]]], input_delays = [0, 1], C = "k/2" }\n'


@pytest.fixture
def certify(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(content, *options):
        (tmp_path / "checks.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return main(["certify", "checks.toml", *options])

    return run


def read_json(path):
    with open(path, encoding="utf-8") as file:
        return json.load(file)


def one_check(body):
    return f"[parameters]\nk = 1\ntau = 1\n[[check]]\n{body}\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_the_sample_passes_however_it_is_saved(certify, encoding, capsys):
    assert certify(SAMPLE.replace("\n", "\r\n").encode(encoding)) == 0
    assert capsys.readouterr().out.endswith("3 checks: 3 proved\n")


def test_the_json_report_keeps_its_format(certify):
    def shape(value):
        if isinstance(value, dict):
            return {key: shape(item) for key, item in value.items()}
        return [*map(shape, value)] if isinstance(value, list) else type(value)

    assert certify(SAMPLE, "--set", "tau=4", "--json", "r.json") == 1
    report, stored = read_json("r.json"), read_json(DATA / "report_v1.json")
    assert shape(report) == shape(stored)
    assert (report["version"], report["status"], report["exit_code"]) == (1, "refuted", 1)
    assert [check["status"] for check in report["checks"]] == ["refuted", "refuted", "proved"]


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ('model = "s + exp(-s)"\ndecay_rate = 0.318', 0),
        ('model = "s + exp(-s)"\ndecay_rate = 0.319', 1),
        ('model = "feedback(1/(s - 1), (s - 1)/(s + 2))"\nstable = true', 1),
        ('model = "(s + 1)*(1 - 0.75*exp(-s) + 0.5*exp(-2*s))"\nstable = true', 1),
        ('model = "s + 1 - exp(-s)"\nstable = true', 1),
        ('model = "s + 1 + s*exp(-s)"\nstable = true', 3),
        ('model = "s + exp(-s)"\nstable = true\ntime_budget = 1e-9', 3),
        ('model = "1/(s^2 + s + 1)"\nhinf_below = "2/sqrt(3) + 1e-10"', 0),
        ('model = "1/(s^2 + s + 1)"\nhinf_below = "2/sqrt(3) - 1e-10"', 1),
        ('model = "1/(s + 2*exp(-s))"\nhinf_below = 1e9', 1),
        ('model = "s^2/(s + 1)"\nhinf_below = 1e9', 1),
        ('model = "1/(s + exp(-s))"\nhinf_below = 1e9\ntime_budget = 1e-9', 3),
        (INTEGRATOR + "gain_margin_above = 3.92\nphase_margin_above = 67\ndelay_margin_above = 2.92", 0),
        (INTEGRATOR + "gain_margin_above = 3.93", 1),
        (INTEGRATOR + "phase_margin_above = 67.1", 1),
        (INTEGRATOR + "delay_margin_above = 2.93", 1),
        ('model = "2*exp(-s)/s"\nphase_margin_above = 0', 1),
        ('model = "4/(s - 1)"\ngain_down_below = 0.26\ngain_margin_above = 1000', 0),
        ('model = "4/(s - 1)"\ngain_down_below = 0.24', 1),
        (COMB + 'zero_at = [0, "2*pi", "-4*pi"]\ntolerance = 1e-40', 0),
        (COMB + "zero_at = 6.283\ntolerance = 3e-5", 0),  # (2 pi - 6.283) / |1 + 6.283j| = 2.913e-5
        (COMB + "zero_at = 6.283\ntolerance = 2.9e-5", 1),
        ('model = "(1 - exp(-s))/s"\nzero_at = [0]', 1),
        ('model = "(1 - exp(-s))^2/s"\nzero_at = [0]', 0),
        ('model = "((s + 1)^2*(s + 2) + 1)^3*(s - 0.1j)^2"\nzero_at = 0.1', 0),
        ('model = "((s + 1)^2*(s + 2) + 1)^2"\nzero_at = 1\ntolerance = 17.001', 0),  # |-1 + 4j|^2
        ('model = "((s + 1)^2*(s + 2) + 1)^2"\nzero_at = 1\ntolerance = 16.999', 1),
        ('model = "1/(s^2 + 1)"\nzero_at = [1]', 1),
        ('model = "(s^2 + 1)/(s^2 + 1)"\nzero_at = [1]', 1),
        ('model = "(s^2 + 1)^2/(s^2 + 1)"\nzero_at = [1]', 0),
        ('model = "(s^2 + 1)*(s + 2)/(s^3 + s^2 + s + 1)"\nzero_at = [1]', 3),
        # Limits and ranges are not rounded to doubles, which would make these true.
        ('model = "3*s + 1"\ndecay_rate = "1/3"', 3),
        ('model = "s + 1"\ndecay_rate = 1.00000000000000000001', 3),
        ('model = "s + 1 - 3*k"\nstable = true\nover = { k = [0, "1/3"] }', 1),
        ('model = "s + k"\ndecay_rate = "1/3"\nover = { k = ["1/3", 1] }', 3),
        ('model = "s + k"\ndecay_rate = "1/3"\nover = { k = [0.3, 1] }', 1),
        ('model = "s + k"\ndecay_rate = "1/3"\nover = { k = ["0.34*k", "7*k/3"] }', 0),
        ('model = "2/(s + 1)"\nhinf_below = 2.00000000000000000001', 3),  # true, so never refuted
        # What varies has no single value to put in a limit or in another range.
        ('model = "s + k"\ndecay_rate = "0.6*k^2"\nover = { k = [1, 2] }', 2),
        ('model = "s + k + tau"\nstable = true\nover = { k = [1, 2], tau = ["-k^2/2", 1] }', 2),
        # One proved root refutes, though there are too many to count.
        ('model = "s + 1e7*exp(-s)"\nstable = true', 1),
        ('model = "1e7*exp(-s)/s"\ngain_margin_above = 2', 1),
        # A state's mode at the origin counts, even where the same ratio as text has a removable pole.
        ("model = { A = 0, B = 1, C = 1 }\nstable = true", 1),
        ('model = "s/(s + 1)/s"\nphase_margin_above = 10', 1),
        ('model = "0.5*(1 - exp(-s))/s"\nhinf_below = 2', 0),
        (HIDDEN_INTEGRATOR + "gain_margin_above = 2", 1),
        (HIDDEN_INTEGRATOR + "hinf_below = 2\nover = { k = [1, 1] }", 1),
        (MATRICES + "stable = true\nhinf_below = 2.33", 0),
        (MATRICES + "stable = true\nover = { k = [0.5, 1.5], tau = [0, 1.04] }", 0),
        (MATRICES + "stable = true\nover = { k = [0.5, 1.5], tau = [0, 1.05] }", 1),
        (MATRICES + "hinf_below = 2.4\nover = { tau = [0.5, 1] }", 0),
        (MATRICES + "hinf_below = 2.3\nover = { tau = [0.5, 1] }", 1),
        ('model = "s + k*exp(-s)"\ndecay_rate = 0.3\nover = { k = [0.5, 1] }', 0),
        ('model = "s + k*exp(-s)"\ndecay_rate = 0.3\nover = { k = [0.1, 1] }', 1),
        ('model = "s + k*exp(-s)"\nstable = true\nover = { k = [0.1, 1] }\ntime_budget = 1e-9', 3),
    ],
)
def test_exit_codes(certify, body, code):
    assert certify(one_check(body), "--json", "r.json") == code


def test_an_estimate_never_passes(certify, capsys):
    A = [sp.diags_array([1.0, -3, 1], offsets=[-1, 0, 1], shape=(410, 410)), sp.eye_array(410) / 10]
    qp.save(qp.DelaySystem(A, [0, 1]), "large.json")
    assert certify(one_check('model = "large.json"\nstable = true')) == 3
    assert "only an estimate" in capsys.readouterr().out


def test_witnesses_refute(certify):
    bodies = ['model = "s + 2*exp(-s)"\nstable = true', 'model = "1/(s^2 + s + 1)"\nhinf_below = 1.1']
    bodies.append('model = "s + exp(-tau*s)"\nstable = true\nover = { tau = [0, 2] }')
    assert certify("".join(f"[[check]]\n{body}\n" for body in bodies), "--json", "r.json") == 1
    root, peak, point = (check["claims"][0]["witness"] for check in read_json("r.json")["checks"])
    z = complex(*root["root"])
    assert z.real > 0 and abs(z + 2 * np.exp(-z)) < 1e-9
    assert peak["frequency"] == pytest.approx(math.sqrt(0.5), rel=1e-2)
    assert math.pi / 2 < point["parameters"]["tau"] <= 2


def test_a_derived_parameter_varies_with_its_source(certify):
    text = '[parameters]\ntau = "length/2"\nlength = 1\n[[check]]\nmodel = "s + exp(-tau*s)"\nstable = true\n'
    assert certify(text + "over = { length = [0, 3] }") == 0
    assert certify(text + "over = { length = [0, 3.2] }") == 1
    assert certify(text, "--set", "length=3.2") == 1


def test_uncertain_matrices_give_the_systems_transfer_function():
    from qpspec.certify.definitions import Definitions

    source = {
        "A": [[[0, 1, 2], [-2, "-k", 0], [1, 3, -1]], [[0, 0, 1], ["k^2", 0, 0], [0, 1, 0]]],
        "delays": [0, "k/4"],
    }
    source |= {"B": [[[0], [1], ["k"]]], "input_delays": [2], "C": [1, 0, 3], "D": "k"}
    names = Definitions({"k": 3}, {}, DATA)
    assert names.varying(["k"]).model(source).transfer_function()(k=3) == names.model(source).transfer_function()


def test_model_files_are_relative_to_their_check_file(certify, tmp_path):
    qp.save("s + k*exp(-s)", tmp_path / "team" / "models" / "h.json")
    text = "[parameters]\nk = 1\n[models]\nh = { file = 'models\\h.json' }\n[[check]]\nmodel = 'h'\nstable = true"
    (tmp_path / "team" / "own.toml").write_text(text)
    assert certify(SAMPLE, "team/own.toml") == 0
    assert certify(SAMPLE, "team/own.toml", "--set", "k=2") == 1
    assert certify(SAMPLE, "team/own.toml", "--json", "team/models/h.json") == 2
    assert qp.load("team/models/h.json").parameters == ("k",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("decay_rate", "decay_rte", "did you mean 'decay_rate'"),
        ("hinf_below", "hinf", "did you mean 'hinf_below'"),
        ("[models]", "[model]", "did you mean 'models'"),
        ("[[check]]", "[[checks]]", "did you mean 'check'"),
        ("decay_rate = 0.1", "", "asserts nothing"),
        ("stable = true", "stable = false", "asserts nothing"),
        ("decay_rate = 0.1", "zero_at = []", "asserts nothing"),
        ("decay_rate = 0.1", "decay_rate = -0.1", "at least 0"),
        ("decay_rate = 0.1", "decay_rate = true", "a number is needed"),
        ("decay_rate = 0.1", "gain_margin_above = 0.5", "not decibels"),
        ("1.5", "inf", "finite"),
        ("1.5", "nan", "finite"),
        ("1.5", "1e999", "too large"),
        ("1.5", "1.5\ntolerance = 1", "belongs with zero_at"),
        ('"loop"\ndecay', '"lop"\ndecay', "did you mean 'loop'"),
        ("{ tau =", "{ tua =", "did you mean 'tau'"),
        ("[0.0, 3.0]", "[3.0, 0.0]", "reversed"),
        ("[0.0, 3.0]", "[-1.0, 3.0]", "negative"),
        ("[0.0, 3.0]", "3.0", "[low, high]"),
        ("{ tau =", "{ plant =", "only a parameter"),
        ("stable = true", "phase_margin_above = 30", "cannot be checked over a box"),
        ('"0.8 + 0.4/s"', '"0.8 + loop"', "in terms of itself"),
        ('"0.8 + 0.4/s"', '"0.8 + "', "column"),
        ('"0.8 + 0.4/s"', '"gone.json"', "cannot read"),
        ('"0.8 + 0.4/s"', "{ A = [[1, 2]] }", "shape"),
        ('"0.8 + 0.4/s"', "[1, 2]", "a model must be"),
        ("[models]", '[models]\nspare = "s + unset"', "'unset' is not in"),
        ("tau = 1.0", 'tau = "s"', "not a model"),
        ("tau = 1.0", "tau = 1,0", "line 2"),
        ("[parameters]", "version = 2\n[parameters]", "version 1"),
        ("sensitivity peak", "settles quickly", "same name"),
        (SAMPLE, "# nothing", "no checks"),
        (SAMPLE, "[check]\nstable = true", "double brackets"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_input(certify, capsys, old, new, message):
    assert old in SAMPLE
    assert certify(SAMPLE.replace(old, new)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and "checks.toml" in line


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "tua=2"], "did you mean 'tau'"),
        (["--set", "plant=2"], "no check file has this parameter"),
        (["--json", "checks.toml"], "would overwrite"),
        (["--json", "r", "--junit", "./r"], "would overwrite"),
        (["--time-budget", "0"], "positive"),
    ],
)
def test_bad_options(certify, capsys, options, message):
    assert certify(SAMPLE, *options) == 2
    assert message in capsys.readouterr().err


def test_one_unwritable_report_does_not_cost_the_others(certify, tmp_path):
    assert certify(SAMPLE, "--json", str(tmp_path), "--junit", "r.xml") == 2
    assert ElementTree.parse("r.xml").getroot().get("tests") == "3"


def test_the_certificate_is_reproducible_and_lists_what_it_lacks(certify, tmp_path):
    assert certify(SAMPLE, "--certificate", "a.json") == certify(SAMPLE, "--certificate", "b.json") == 0
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    assert read_json("a.json")["without_evidence"] == []
    assert main(["verify", "--strict", "a.json"]) == 0
    assert certify(SAMPLE, "--set", "tau=1.5", "--certificate", "a.json") == 1
    assert [entry["name"] for entry in read_json("a.json")["without_evidence"]] == ["sensitivity peak"]
    assert main(["verify", "a.json"]) == 1


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_reports_keep_names_as_text(certify, tmp_path, capsys):
    name = '<script>x</script> "a" & ]]> | *b* [c](d) Ü'
    hostile = json.dumps(name + "\x1b[2J\n::error::\x00\ufffe")
    text = f'[[check]]\nname = {hostile}\nmodel = "s + 2*exp(-s)"\nstable = true\n'
    text += '[[check]]\nmodel = "s^2 + 1"\nstable = true\n'
    text += f"[[check]]\n{INTEGRATOR}gain_margin_above = 2\nphase_margin_above = 30\n"
    text += f"[[check]]\n{COMB}zero_at = [0]\nhinf_below = 2\n"
    assert certify(text, "--junit", "r.xml", "--markdown", "r.md", "--html", "r.html") == 1
    out = capsys.readouterr().out
    assert name in out and "\x1b" not in out and "\n::error" not in out

    suite = ElementTree.parse("r.xml").getroot()[0]
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["4", "1", "1"]
    assert suite[0].get("name").startswith(name)
    assert [case[0].tag for case in suite] == ["failure", "error", "system-out", "system-out"]

    rows = [line for line in (tmp_path / "r.md").read_text(encoding="utf-8").splitlines() if line.startswith("|")]
    assert {row.replace("\\|", "").count("|") for row in rows} == {5} and len(rows) == 8
    assert r"&lt;script&gt;" in rows[2] and r"\*b\* \[c\](d)" in rows[2]

    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert name in page.text and not {"script", "link"} & {tag for tag, _ in page.tags}
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(images) == 5
    for source in images:
        assert ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))).tag.endswith(
            "svg"
        )
