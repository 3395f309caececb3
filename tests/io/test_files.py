import json
import os
import pickle
from fractions import Fraction

import numpy as np
import pytest
from reference import DATA
from scipy import sparse
from scipy.io import loadmat, savemat

import qpspec as qp
from qpspec import exp, s
from qpspec.io.documents import from_document, to_document

H = s**2 + 0.5 * s + 2 * exp(-1.5 * s)
A0, A1 = np.array([[0, 1], [-2, -0.3]]), np.array([[0, 0], [-1, 0.1]])
SYSTEM = qp.DelaySystem([A0, A1], [0, 0.5])
FULL_SYSTEM = qp.DelaySystem(
    [A0, A1], [0, 0.5], E=np.diag([1, 2]), H=A1 / 2, neutral_delays=1, B=[[0], [1]], input_delays=0.2, C=[1, 0], D=3
)
SAMPLES = {
    "transfer_function": qp.feedback((s + 1) * (s + Fraction(1, 3)) * exp(-0.1 * s) / ((s + 2) ** 2 * (s + 1j))),
    "family": qp.parse("1 + sqrt(k)*2^k*exp(-tau*s)/(s + k)^2 = 0"),
    "delay_system": FULL_SYSTEM,
}


def form(product):
    """Everything about how a product is held."""
    factors = [(f.rows, [form(term) for term in f.terms], power) for f, power in product.factors.items()]
    return product.gain, product.delay, factors


def comb():
    loop = exp(-0.3 * s)
    for n in range(1, 31):
        loop *= (s**2 + n**2) / (s**2 + 0.1 * s + n**2)
    return qp.feedback(qp.feedback(loop) / s, 0.5)


@pytest.mark.parametrize(
    "model",
    [H, 0 * s, 0 / (s - 1), 1 / exp(-s / 3), SAMPLES["transfer_function"], comb(), 7**9000 * s + Fraction(1, 3**9100)],
    ids=range(7),
)
def test_scalar_models_lose_nothing(model, tmp_path):
    qp.save(model, tmp_path / "model.json")
    loaded = qp.load(tmp_path / "model.json")
    assert type(loaded) is type(model)
    assert (form(loaded._num), form(loaded._den)) == (form(model._num), form(model._den))


@pytest.mark.parametrize(
    "model",
    [
        SAMPLES["family"],
        qp.parameter("k") + s + 1 + (qp.parameter("τ") + H),
        FULL_SYSTEM,
        qp.DelaySystem([[Fraction(1, 3), 1j], [0.1, 10**30 + 1]], [Fraction(1, 7)]),
    ],
    ids=range(4),
)
def test_families_and_systems_lose_nothing(model, tmp_path):
    qp.save(model, tmp_path / "model")
    assert qp.load(tmp_path / "model") == model


@pytest.mark.parametrize("kind", SAMPLES)
def test_files_of_version_1_still_open(kind):
    assert qp.load(DATA / f"model_v1_{kind}.json") == SAMPLES[kind]


def test_a_file_says_version_2_if_version_1_cannot_hold_it():
    systems = [sparse.csr_array(A0), [[qp.parameter("k")]]]
    newer = [*map(qp.DelaySystem, systems), qp.DelaySystem(None, D=A0), "s + sqrt(s)", "s + sinh(k)", "s + k*s^0.5"]
    assert [to_document(model)["version"] for model in newer] == [2] * len(newer)
    assert {to_document(model)["version"] for model in [H, FULL_SYSTEM, "s + k^0.5*exp(-k*s)"]} == {1}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(to_document(H), indent=1),
        "# µ is a comment\nh(s) = s² + 0.5s\n  + 2e^(-1.5s)  % so is this\n",
        "Modèle\n\nDelay (s);s²;s;1\n0;1;0,5;0\n;;;\n1,5;;;2\n",
    ],
    ids=["json", "expression", "table"],
)
def test_content_is_recognised_in_any_encoding(text, encoding, tmp_path):
    (tmp_path / "model.txt").write_text(text, encoding=encoding, newline="\r\n")
    assert qp.load(tmp_path / "model.txt") == H


def load_table(text, tmp_path, **options):
    (tmp_path / "h.csv").write_text(text, encoding="utf-8")
    return qp.load(tmp_path / "h.csv", **options)


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("delay,s^0,s^1,s^2\n0,0,0.5,1\n1.5,2\n", None),
        ("S**2\tS**0\ts_1\tTau\tnote\n1\t0\t0.5\t0\tplant\n0\t2\t0\t1.5\tfeedback\n", None),
        ('"delay","const","s","s2"\n"0","0","0,5","1"\n"1,5","2","0","0"\n', None),
        ("delay,s^0,s^1,s^2\n[s],[-],[-],[-]\n0,0,0.5,1\n1.5,2\n", None),
        ("0,0,0.5,1\n1.5,2\n", "ascending"),
        ("0 1 0.5 0\n1.5   0 0 2\n", "descending"),
        ("a0;a1;a2;delay\n1;0,5;0;0\n0;0;2;1,5\n", "descending"),
        ("Coefficients in ascending powers\n0,0,0.5,1\n1.5,2,0,0\n", None),
    ],
)
def test_tables(text, order, tmp_path):
    assert load_table(text, tmp_path, order=order) == H


def test_a_table_keeps_every_digit(tmp_path):
    assert load_table("0,1\n1,0.1000000000000000000001", tmp_path) == 1 + (Fraction(1, 10**22) + s * 0 + 0.1) * exp(-s)


@pytest.mark.parametrize(
    ("text", "order", "words"),
    [
        ("0,0,1\n1,1,0\n", None, "order of powers is ambiguous"),
        ("delay,a0,a1\n0,0,1\n1,1,0\n", None, "order of powers is ambiguous"),
        ("delay,0,1\n0,0,1\n1,1,0\n", None, "order of powers is ambiguous"),
        ("0,1,0\n1,1\n", "descending", "line 2 is short"),
        ("delay,s^0,s^1\n0,0,1\n", "descending", "not in descending order"),
        ("delay,s^0,s^0\n0,0,1\n", None, "twice"),
        ("delay,s^0,gain\n0,1,1\n", None, "'gain' is no power"),
        ("delay [ms],s^0\n0,1\n", None, "unit"),
        ("s^0,s^1\n0,1\n", None, "no column is headed"),
        ("delay,s^0\n0,1\n-1,1\n", None, "line 3 must not be negative"),
        ("delay,s^0\n0,1\n,1\n", None, "line 3 has no delay"),
        ("delay,s^0\n0,1\n1,nan\n", None, "line 3, column 2 must be finite"),
        ("delay,s^0,s^1\n0,1,1/3\n1,1,2/3\n", None, "line 2, column 3"),
        ("0,1,x\n1,1,2\n2,1,2\n", "ascending", "line 1, column 3"),
        ("0,1,k\n1,1,k\n", "ascending", "line 1, column 3"),
        ("delay,s^0\n#DIV/0!,1\n1,1\n", None, "line 2, column 1 must be finite"),
        ("delay,s^0\n0,1\n####,1\n1,1\n", None, "line 3, column 1"),
        ("delay,s^0\n0,1\ntau,k\n", None, "line 3, column 1"),
        ("delay,s^5000\n0,1\n", None, "degree"),
        ("", None, "empty"),
    ],
)
def test_unclear_tables_get_a_message(text, order, words, tmp_path):
    with pytest.raises(qp.InputError, match=rf"h\.csv: .*{words}"):
        load_table(text, tmp_path, order=order)


def cells(*matrices):
    array = np.empty(len(matrices), dtype=object)
    array[:] = [*matrices]
    return array


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"P": [[0, 0, 2], [1, 0.5, 0]], "D": [[1.5], [0]], "note": "text"}, H),
        ({"A": np.stack([A0, A1], axis=2), "tau": [0, 0.5]}, SYSTEM),
        ({"A0": A0, "A1": A1, "h": 0.5}, SYSTEM),
        ({"sys": {"A": cells(sparse.csc_matrix(A0), A1), "hA": [0, 0.5]}}, SYSTEM),
    ],
    ids=["QPmR", "pages", "numbered", "struct of cells"],
)
def test_matlab_files(variables, expected, tmp_path):
    savemat(tmp_path / "m.mat", variables, do_compression=True)
    assert qp.load(tmp_path / "m.mat") == expected


def test_saving_for_matlab(tmp_path):
    qp.save(H, tmp_path / "m.mat")
    stored = loadmat(tmp_path / "m.mat")
    assert (stored["P"].tolist(), stored["D"].tolist()) == ([[1, 0.5, 0], [0, 0, 2]], [[0, 1.5]])
    qp.save(FULL_SYSTEM, tmp_path / "m.mat")
    assert qp.load(tmp_path / "m.mat") == FULL_SYSTEM
    with pytest.raises(qp.InputTypeError, match="json"):
        qp.save(1 / s, tmp_path / "m.mat")


@pytest.mark.parametrize(
    ("variables", "words"),
    [({"x": 1}, "found x"), ({"P": "text", "D": 0}, "P must be a matrix"), ({"A0": A0, "A1": A1}, "no delays")],
)
def test_unclear_matlab_files(variables, words, tmp_path):
    savemat(tmp_path / "m.mat", variables)
    with pytest.raises(qp.InputError, match=words):
        qp.load(tmp_path / "m.mat")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (pickle.dumps([0] * 9, protocol=4), "not a text file"),
        (b'{"format": "qpspec-model", "version": 3}', "upgrade"),
        (b'{"format": "other"}', "not a model"),
        (b'{"format": 1, "format": 2}', "twice"),
        (b'{"a": ' + b"[" * 100_000, "nested"),
        (b'{"a": ' + b"9" * 5000 + b"}", "too long"),
        (b'{"a": 1,\n}', "remove the comma"),
        (b'{"a": 1 // one\n}', "no comments"),
        (b'{"format": "qpspec-model", "version": null}', "version must be a whole number, but it is null"),
        (b'{"format": "qpspec-model", "version": 1.0, "kind": 0.5}', '"kind" is a number with decimals'),
        (b'{"a": 1,', "line 1, column 9"),
        (b"# first\ns + * 2", "line 2, column 5"),
    ],
    ids=range(14),
)
def test_other_files_get_a_message(content, words, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(qp.InputError, match=words):
        qp.load(tmp_path / "file")


def test_a_document_is_not_trusted():
    document = to_document(1 / (s + 1))
    document["factors"] = [{"rows": [{"delay": "2", "coefs": ["0", "-4", 2, "0"]}, {"delay": 2, "coefs": [0, 0.5]}]}]
    assert from_document(document) == 1 / ((2 * s**2 - 3.5 * s) * exp(-2 * s))
    for factors, words in [
        ([{"rows": []}], "zero function"),
        ([{"rows": [{"delay": "-1", "coefs": ["1"]}]}], "negative"),
        ([{"terms": [document["den"]]}], "earlier entry"),
        ([{"rows": [{"delay": "0", "coefs": ["1/0"]}]}], "denominator 0"),
    ]:
        with pytest.raises(qp.InputError, match=words):
            from_document(document | {"factors": factors})
    with pytest.raises(qp.InputError, match="unknown key 'delay'"):
        from_document({key.replace("delays", "delay"): value for key, value in to_document(SYSTEM).items()})


def test_writing_is_atomic(tmp_path, monkeypatch):
    path = tmp_path / "new" / "file.txt"
    qp.write_atomically(path, "old")
    path.chmod(0o640)
    (tmp_path / "link").symlink_to(path)
    qp.write_atomically(tmp_path / "link", "τ\r\n")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == ("τ\r\n".encode(), 0o640)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(qp.InputError, match="No space left"):
        qp.write_atomically(path, "lost")
    assert (path.read_bytes(), os.listdir(path.parent)) == ("τ\r\n".encode(), ["file.txt"])


def test_paths_that_cannot_be_used(tmp_path):
    for call in (lambda: qp.load(tmp_path / "none"), lambda: qp.load(tmp_path), lambda: qp.save(H, tmp_path)):
        with pytest.raises(qp.InputError, match="cannot"):
            call()
    with pytest.raises(qp.InputTypeError, match="file name"):
        qp.save("model.json", H)
