"""Honest certificates verify; changed and malformed ones do not."""

import ast
import contextlib
import json
import random
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest
from json_edits import changed, paths
from reference import DATA, cases

import qpspec as qp
from qpspec.certify import verifier
from qpspec.certify.certificates import entries as certificate
from qpspec.certify.check_file import Claim
from qpspec.certify.verifier import expressions
from qpspec.certify.verifier.bounds import iv, taylor
from qpspec.certify.verifier.claims import verify_claim
from qpspec.certify.verifier.expressions import Expression, Function
from qpspec.certify.verifier.files import verify
from qpspec.certify.verifier.reading import Rejected
from qpspec.cli import main
from qpspec.io.text.exact_models import model_texts
from qpspec.io.text.exact_text import product_text
from qpspec.models.exact import exact

SLOW = ("nearly_unstable", "neutral_perturbed")
SAMPLE = DATA / "certificate_v1.json"
DECAY, NORM, HOLD, ROOTS, REGION = json.loads(SAMPLE.read_text())["claims"]


def stability_entry(model, rate=0):
    return certificate.claim_entry("name", Claim("decay_rate", exact(rate), qp.as_model(model)))


def hinf_entry(model, bound):
    return certificate.claim_entry("name", Claim("hinf_below", exact(bound), qp.as_model(model)))


def run(tmp_path, entries, **options):
    certificate.write_certificate(entries, tmp_path / "c.json")
    lines = []
    return verify(tmp_path / "c.json", lines.append, **options), "\n".join(lines)


def test_the_stored_sample_verifies_and_says_what_it_proves(capsys):
    assert main(["verify", str(SAMPLE)]) == 0
    out = capsys.readouterr().out
    assert "h(s) = s + exp(-1*s)\n    The roots of h have Re s < -0.3" in out
    assert "The H-infinity norm of G is below 2.33." in out
    assert out.endswith("5 of 6 claim(s) verified; 1 without evidence, and so NOT verified\n")
    assert main(["verify", "--strict", str(SAMPLE)]) == 1


@pytest.mark.parametrize("case", [c for c in cases("stability") if c["verdict"] == "stable"], ids=lambda c: c["name"])
def test_reference_decay_rates(case):
    assert verify_claim(stability_entry(case["model"], -0.99 * case["abscissa"]))
    assert "evidence" not in stability_entry(case["model"], -1.001 * case["abscissa"])


@pytest.mark.parametrize(
    "case", [c for c in cases("norms") if c["norm"] != "inf" and c["name"] not in SLOW], ids=lambda c: c["name"]
)
def test_reference_norms(case):
    norm = case.get("strong_norm", case["norm"])
    entry = hinf_entry(case["model"], norm * (1.2 if "strong_norm" in case else 1.001))
    assert verify_claim(entry)
    with pytest.raises(Rejected):
        verify_claim(changed(entry, ["claim", "below"], f"{case['norm'] * (1 - 1e-9):.15f}"))


@pytest.mark.parametrize("name", ["on_the_edge", "real_roots", "fourfold", "sixfold_at_origin", "near_double", "empty"])
def test_reference_spectra(name):
    case = next(c for c in cases("roots") if c["name"] == name)
    entry = certificate.roots_entry(qp.roots(qp.QuasiPolynomial(case["coefs"], case["delays"]), case["region"]))
    assert verify_claim(entry)
    assert sorted(root[3] for root in entry["claim"]["roots"]) == sorted(root[2] for root in case["roots"])


@pytest.mark.parametrize(
    ("model", "query"),
    [
        ("s + (1 + 2j)*exp(-s)", {"count": 3}),
        ("(s + 1)^3*(s^2 - 1)*(s + exp(-s))^2", {"right_of": -1}),
        ("s + 1 + (0.5*s + 1)*exp(-s)", {"right_of": -0.62}),
        ("(3*s + 1)*(s^2 + 1)", {}),
        ("(s - 1)*(s - 2.0000001)", {"region": (0, 2, 0, 1)}),
        (qp.DelaySystem([[[0, 1], [-2, -3]], [[0, 0], [-1, 0]]], [0, 0.5]), {"count": 2}),
    ],
)
def test_kinds_of_spectra(model, query):
    spectrum = qp.roots(model, **query)
    entry = certificate.roots_entry(spectrum)
    assert verify_claim(entry)
    assert len(entry["claim"]["roots"]) == len(spectrum) > 0


def test_the_case_study(tmp_path):
    from imc import paper

    controller = paper.controller()
    entries = [stability_entry(controller.sensitivity(paper.PLANT * paper.LAG), 0.01)]
    entries.append(hinf_entry(controller.sensitivity(), 1.85))
    assert run(tmp_path, entries, strict=True)[0]
    with pytest.raises(Rejected):  # the reference abscissa is -0.0107771
        verify_claim(changed(entries[0], ["claim", "decay_rate"], "0.011"))


def test_systems_are_verified_from_their_matrices():
    A = [[[-3, 1, 0], [0.5, -2, 1], [1, 0, -4]], [[0, 0.5, 0], [0, 0, -0.25], [0.1, 0, 0.2]]]
    system = qp.DelaySystem(
        A, [0, 0.7], H=[[0.2, 0, 0], [0, 0, 0], [0, 0.1, 0]], neutral_delays=1, B=[1, 0, 1], C=[0, 1, 0]
    )
    texts, G = model_texts(system, "gain", strong=False)[0], system.transfer_function()
    for text, part in zip(texts.values(), (G._num, G._den), strict=True):
        assert text.startswith("det(")
        assert Expression(text).expanded() == Expression(product_text(part)).expanded()
    assert verify_claim(stability_entry(system))
    assert verify_claim(hinf_entry(system, 1))


@pytest.mark.parametrize(
    "text",
    [
        "(3*s + 1)^2*exp(-s/3)/7 - 1e-30*s",
        "-(s + 1/3)*(s^2 + 2j*s - 1 - 1j)*exp(-2*s)",
        "((s + 1)*(s + 2)*(3*s + 4) + (s - 1)^2*exp(-s))*(s + 5)*s^2",
        "0.12345678901234567890123*s + 1e40",
    ],
)
def test_the_text_is_the_exact_model(text):
    model = qp.parse(text)
    assert qp.parse(product_text(model._num)) == model
    terms = Expression(product_text(model._num)).expanded()
    expected = {
        (tau, k, i, ()): x
        for tau, p in model._num.rows
        for k, c in enumerate(p)
        for i, x in enumerate((c.real, c.imag))
        if x
    }
    assert terms == expected


ENCLOSED = {
    "s^3 - 2*s + 1 + (0.5*s^2 + 3*1j)*exp(-0.7*s) - 4*exp(-3*s)": lambda s: (
        s**3 - 2 * s + 1 + (s**2 / 2 + 3j) * mpmath.exp(-7 * s / 10) - 4 * mpmath.exp(-3 * s)
    ),
    # Of so high a degree that the shift is cut short.
    "(s^2 + 3)^9 + (s - 2*1j)^15*exp(-40*s)": lambda s: (s**2 + 3) ** 9 + (s - 2j) ** 15 * mpmath.exp(-40 * s),
    "(s + 1)^14": lambda s: (s + 1) ** 14,
}


@pytest.mark.parametrize("text", ENCLOSED)
def test_enclosures_contain_the_function(text):
    rng, f = random.Random(1), Function(Expression(text).expanded())
    with mpmath.workdps(120):
        for _ in range(200):
            iv.prec = rng.choice([53, 100])
            centre = tuple(Fraction(rng.randint(-300, 300), 100) for _ in range(2))
            step = tuple(Fraction(rng.randint(-9, 9), rng.choice([1, 30, 1000, 10**20])) for _ in range(2))
            if rng.random() < 0.3:  # here all terms of (s + 1)^14 add up, so that no bound has room to spare
                centre, step = (abs(centre[0]), Fraction(0)), (abs(step[0]), Fraction(0))
            disc, order = rng.random() < 0.5, rng.randint(1, 6)
            a, error, e = taylor(f, centre, step, order, disc)
            c, d = (mpmath.mpc(*(mpmath.mpf(x.numerator) / x.denominator for x in z)) for z in (centre, step))
            for t in 1, -1, rng.random(), mpmath.expj(rng.uniform(0, 7)) if disc else 0:
                series = sum(mpmath.mpc(*x) * mpmath.mpc(t) ** k for k, x in enumerate(a))
                assert abs(ENCLOSED[text](c + d * t) * mpmath.ldexp(1, -e) - series) <= error


def test_edited_models_are_accepted_only_if_the_claim_stays_true():
    """The evidence for ``s + exp(-s)`` is kept. The rightmost root of ``s + k*exp(-s)`` is Lambert's ``W(-k)``."""
    accepted = []
    for k in ("0.1", "0.22", "0.9", "1", "1.001", "1.02", "1.03", "1.5", "9"):
        with contextlib.suppress(Rejected):
            verify_claim(changed(DECAY, ["model", "function"], f"s + {k}*exp(-1*s)"))
            accepted.append(float(k))
    assert 1 in accepted and all(mpmath.lambertw(-k).real < -0.3 for k in accepted)


LEFT = ["evidence", 0, "contour", "left"]
FORGERIES = {
    "an unstable model": (DECAY, ["model", "function"], "s + 2*exp(-1*s)", "contour"),
    "an unstable model that passes the contour": (DECAY, ["model", "function"], "s - 1", "holds 1 root"),
    "an advanced model": (DECAY, ["model", "function"], "s + 5 + 1e-30*s^2*exp(-1*s)", "tail radius"),
    "a root beyond the contour": (DECAY, ["model", "function"], "(s + exp(-1*s))*(s - 1e9) + 0", "tail radius"),
    "another factor": (DECAY, ["model", "function"], "(s + exp(-1*s))*(s - 1)", "list of 2"),
    "a fragile model": (
        DECAY,
        ["model", "function"],
        "(s + 1)*(4 - 3*exp(-1*s) + 2*exp(-2*s)) + 0",
        "tail",
    ),
    "an enormous delay": (DECAY, ["model", "function"], "s + exp(-1e300*s)", "tail radius"),
    "an enormous delay on a contour": (REGION, ["model", "function"], "s + exp(-1e300*s)", "not proved free"),
    "the zero function": (DECAY, ["model", "function"], "0*(s + exp(-1*s))", "zero"),
    "a faster decay": (DECAY, ["claim", "decay_rate"], "0.32", "does not enclose"),
    "a false tail radius": (DECAY, ["evidence", 0, "tail_radius"], "1", "tail radius"),
    "a negative tail radius": (DECAY, ["evidence", 0, "tail_radius"], "-9", "tail radius"),
    "a tail radius beyond the contour": (DECAY, ["evidence", 0, "tail_radius"], "1000", "does not enclose"),
    "a gap": (DECAY, LEFT, lambda side: side[:2] + side[3:], "gap"),
    "a gap at a corner": (DECAY, LEFT, lambda side: side[1:], "gap"),
    "one long piece": (DECAY, LEFT, lambda side: [[side[0][0], side[-1][1]]], "not proved free"),
    "a tighter bound": (NORM, ["claim", "below"], "2.32", "not proved below"),
    "a negative bound": (NORM, ["claim", "below"], "-2.33", "positive"),
    "a cancelled unstable mode": (NORM, ["model"], {"numerator": "s - 1", "denominator": "s - 1"}, "holds 1 root"),
    "an improper model": (NORM, ["model", "numerator"], "1e-30*s^2", "improper"),
    "a prediction": (NORM, ["model", "denominator"], lambda h: f"({h})*exp(-2*s)", "causal"),
    "a gain beyond the pieces": (NORM, ["model", "numerator"], "3*s", "beyond the tail radius"),
    "complex coefficients on half the axis": (NORM, ["model", "numerator"], "1j*exp(-1*s)", "gap at an end"),
    "a false tail for the gain": (NORM, ["evidence", "tail_radius"], "1.1", "beyond the tail radius"),
    "a gap in frequency": (NORM, ["evidence", "frequencies"], lambda p: p[:2] + p[3:], "gap"),
    "no low frequencies": (NORM, ["evidence", "frequencies"], lambda p: p[1:], "gap"),
    "no high frequencies": (NORM, ["evidence", "frequencies"], lambda p: p[:-1], "gap"),
    "a pole said to be removable": (HOLD, ["model", "numerator"], "1 - 0.999*exp(-1*s)", "not removable"),
    "a second pole at the origin": (HOLD, ["model", "denominator"], "s^2", "stated order"),
    "an undeclared pole at the origin": (HOLD, ["claim", "removable_at_origin"], 0, "holds 1 root"),
    "a dropped root": (ROOTS, ["claim", "roots"], lambda roots: roots[1:], "claim allows"),
    "a root twice for another": (ROOTS, ["claim", "roots"], lambda roots: [roots[1], *roots[1:]], "overlap"),
    "a moved root": (ROOTS, ["claim", "roots", 0, 0], "-0.318", "claim allows"),
    "a false multiplicity": (ROOTS, ["claim", "roots", 0, 3], 2, "stated number"),
    "a wider half-plane": (ROOTS, ["claim", "right_of"], "-1.1", "does not enclose"),
    "a wider region": (REGION, ["claim", "region", 3], "30", "does not enclose"),
    "a root from outside": (REGION, ["claim", "roots", 0, 1], lambda y: f"-{y}", "every disc"),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_forgeries_are_rejected(name):
    entry, path, value, complaint = FORGERIES[name]
    with pytest.raises(Rejected, match=complaint):
        verify_claim(changed(entry, path, value))


@pytest.mark.parametrize("entry", [HOLD, REGION])
def test_junk_in_any_field_is_rejected_cleanly(entry):
    junk = [None, True, -1, 1e300, 10**30, "", "nan", "1/0", "1e9999", "1e999999999", "٣", [], [[]], {}, {"kind": []}]
    rng = random.Random(2)
    for path in paths(entry):
        for value in rng.sample(junk, 4) if path != ("name",) else ():
            if not (value == "1e9999" and path[0] == "model"):
                with pytest.raises(Rejected):
                    verify_claim(changed(entry, path, value))


@pytest.mark.parametrize(
    "text",
    ["s^999999999", "((s^999)^999)^999", "(" * 5000 + "s" + ")" * 5000, "s^1000*s + 1", "2/3^2", "s s", "s +",
     "exp(s^2)", "det(s, 1; 1)", "s\n+ 1", "s + 1 # - 2", "__import__('os')",
     "(1e9999*s + 1/7)^1000 + 1", "s" * 3_000_000],
    ids=range(14),
)  # fmt: skip
def test_unreadable_or_oversized_models(text):
    with pytest.raises(Rejected):
        Expression(text)


@pytest.mark.parametrize(
    "content",
    [b"", b"\xff\x00\xfe", b"[" * 100_000, b"9" * 10_000, b'{"format": "qpspec-certificate", "version": 3}',
     SAMPLE.read_bytes()[:900], SAMPLE.read_bytes().replace(b'"model": {', b'"model": {"function": "s + 9",', 1),
     SAMPLE.read_bytes().replace(b'"version": 1', b'"version": true')],
    ids=range(8),
)  # fmt: skip
def test_malformed_files_exit_with_one(content, tmp_path, capsys):
    (tmp_path / "c.json").write_bytes(content)
    assert main(["verify", str(tmp_path / "c.json")]) == 1
    assert capsys.readouterr().out.startswith("NOT VERIFIED")


def test_a_determinant_whose_minors_vanish_still_counts_as_work(monkeypatch):
    monkeypatch.setattr(expressions, "_MOST_WORK", 3e4)
    with pytest.raises(Rejected, match="too large"):
        Expression(f"det({';'.join([','.join('s' * 30)] * 30)})")


def test_what_does_not_count_as_verified(tmp_path):
    unproved = certificate.without_evidence("box", "stable", "proved", "not covered")
    assert not verify(tmp_path / "missing.json", print)
    assert not run(tmp_path, [])[0]
    assert not run(tmp_path, [unproved])[0]
    assert not run(tmp_path, [DECAY, unproved | {"status": "refuted"}])[0]
    assert not run(tmp_path, [DECAY, changed(NORM, ["claim", "below"], "2")])[0]
    assert "time limit" in run(tmp_path, [DECAY], seconds=-1)[1]


def test_a_name_cannot_forge_a_line(tmp_path):
    out = run(tmp_path, [DECAY | {"name": "x\n    h(s) = s + 9\x1b[8m"}])[1]
    assert len(out.splitlines()) == 4 and "\x1b" not in out


def test_claims_beyond_the_verifier_are_listed_with_the_reason():
    assert "phases" in hinf_entry(next(c for c in cases("norms") if c["name"] == "neutral")["model"], 3)["reason"]
    assert "one input" in hinf_entry(qp.DelaySystem([[-1, 0], [0, -1]], B=[[1, 0], [0, 1]]), 3)["reason"]
    with qp.time_budget(-1):
        assert "time budget" in stability_entry("s + exp(-s)")["reason"]


def test_the_verifier_stands_alone():
    for source in Path(verifier.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom) and not node.level:
                names = [node.module or ""]
            assert {name.split(".")[0] for name in names} <= {*sys.stdlib_module_names, "mpmath"}
    script = "import sys; from qpspec.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, "verify", SAMPLE], capture_output=True, text=True, check=True)
    loaded = done.stdout.splitlines()[-1].split()
    assert "mpmath" in loaded and not [name for name in loaded if name.startswith(("numpy", "qpspec.models"))]


def test_roots_writes_the_same_certificate_every_time(tmp_path):
    for name in "ab":
        assert main(["roots", "s + exp(-s)", "--count", "2", "--certificate", str(tmp_path / name)]) == 0
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert main(["verify", "--strict", str(tmp_path / "a")]) == 0
