"""A ratio is judged by its poles, and says so where it may be meant as an equation."""

import json
import math
import pickle
import threading
import warnings

import numpy as np
import pytest
import sympy

import imc
import qpspec as qp
from qpspec import exp, s
from qpspec.cli import main
from qpspec.testing import assert_stable

EQUATION, FAMILY = "1 + 6*exp(-s)/(s + 1)", "1 + k*exp(-s)/(s + 1)"
CRITICAL_GAIN = 2.26182633411  # sqrt(1 + w**2), where tan(w) = -w
z = sympy.Symbol("s")


@pytest.mark.parametrize(
    "model",
    [
        EQUATION,
        "(s + 1 + 6*exp(-s))/(s + 1)",
        "1 + 30/(s + 1)^3",
        "s + 1 + 12*exp(-s)/(s + 2)",
        6 * exp(-s) / (s + 1) + 1,
        s + qp.tf([2], [1], delay=1),  # a ratio without poles
        "s/exp(0*s) + 2/exp(s)",
        sympy.together(1 + 6 * sympy.exp(-z) / (z + 1)),
        pickle.loads(pickle.dumps(qp.parse("1 + 30/(s + 1)^3"))),
    ],
)
def test_an_equation_judged_by_its_poles_gets_a_note(model):
    with pytest.warns(qp.ModelWarning, match='it is unstable. Write of="zeros"') as caught:
        result = qp.stability(model)
    assert result and "every pole lies left" in result.reason
    assert [str(warning.message) for warning in caught] == list(result.notes) and result.notes[0] in str(result)
    assert caught[0].filename == __file__
    assert not qp.stability(model, of="poles").notes
    assert qp.stability(model, of="zeros").unstable_roots == 2


def test_the_zeros_are_the_roots_of_the_equation():
    assert qp.stability(EQUATION, of="zeros").witness == pytest.approx(0.74877 + 2.23479j, abs=1e-5)
    assert qp.spectral_abscissa(EQUATION, of="zeros").value == pytest.approx(0.74877, abs=1e-5)
    with pytest.warns(qp.ModelWarning):
        assert qp.spectral_abscissa(EQUATION).value == -1
    system = qp.DelaySystem([-1], B=6, C=1, D=1, input_delays=[1])
    assert qp.stability(system, of="zeros").unstable_roots == 2
    with pytest.raises(qp.InputError, match="'poles' or 'zeros'"):
        qp.stability(EQUATION, of="roots")


@pytest.mark.parametrize(
    "model",
    [
        "1 + exp(-s)/(s + 1)",
        "(1 - s)/(1 + s)",
        "(1 - s)*exp(-s)/(1 + s)^2",
        "1/(1 + 2*exp(-0.1*s)/(s - 1))",
        "s + 2*exp(-s)",
    ],
)
def test_no_note_where_the_reading_is_clear_or_does_not_matter(model):
    assert not qp.stability(model).notes


def test_the_sensitivities_of_imc_raise_no_note(tmp_path):
    controller = imc.design("exp(-0.2*s)/(0.1*s + 1)", period=0.5, harmonics=3)
    family, box = "k*exp(-0.2*s)/(0.1*s + 1)", {"k": (0.99, 1.01)}
    assert not qp.stability(controller.sensitivity()).notes
    assert not qp.robust_stability(controller.sensitivity(family), box).notes
    imc.write_checks(controller, family, tmp_path / "checks.toml", over=box)
    assert main(["certify", str(tmp_path / "checks.toml"), "--strict"]) == 0


@pytest.mark.parametrize("family", [FAMILY, lambda k: 1 + k * exp(-s) / (s + 1)])
def test_studies(family):
    with pytest.warns(qp.ModelWarning, match="unstable at k = 2.4"):
        assert not qp.root_locus(family, {"k": (0.5, 4)}).crossings
    assert qp.root_locus(family, {"k": (0.5, 4)}, of="zeros").crossings[0].value == pytest.approx(CRITICAL_GAIN)
    assert qp.robust_stability(family, {"k": (0.5, 4)}, of="zeros").counterexample["k"] > CRITICAL_GAIN


def test_proofs_over_ranges():
    with pytest.warns(qp.ModelWarning, match="it is unstable"):
        assert "every pole" in qp.robust_stability(FAMILY, {"k": (1, 3)}).reason
    assert not qp.robust_stability(FAMILY, {"k": (1, 2)}).notes
    with pytest.warns(qp.ModelWarning, match=r"stable for k in \(0, 2.26183\)"):
        assert list(qp.stable_intervals(FAMILY, {"k": (0, 5)})) == [(0, 5)]
    assert qp.stable_intervals(FAMILY, {"k": (0, 5)}, of="zeros")[0] == pytest.approx((0, CRITICAL_GAIN))
    with pytest.warns(qp.ModelWarning):
        assert_stable(FAMILY, over={"k": (1, 3)})
    with pytest.raises(AssertionError, match="refuted: zeros stable"):
        assert_stable(FAMILY, over={"k": (1, 3)}, of="zeros")


def test_charts():
    family, grid = "1 + k*exp(-tau*s)/s", {"k": [0.5, 1, 2], "tau": [0.5, 1, 2]}
    with pytest.warns(qp.ModelWarning):
        assert not qp.stability_chart(family, grid).stable.any()
    assert (qp.stability_chart(family, grid, of="zeros").stable == (np.outer(*grid.values()) < math.pi / 2)).all()


@pytest.mark.parametrize(
    ("lines", "plain", "strict"),
    [
        (f'model = "{EQUATION}"', 0, 3),
        (f'model = "{EQUATION}"\nof = "poles"', 0, 0),
        (f'model = "{EQUATION}"\nof = "zeros"', 1, 1),
        (f'model = "{FAMILY}"\nover = {{ k = [1, 2] }}', 2, 2),
        (f'model = "{FAMILY}"\nover = {{ k = [1, 2] }}\nof = "zeros"', 0, 0),
        (f'model = "{FAMILY}"\nover = {{ k = [1, 2] }}\nhinf_below = 4', 0, 0),
        (f'model = "{EQUATION}"\nof = "roots"', 2, 2),
    ],
)
def test_check_files(tmp_path, lines, plain, strict):
    (path := tmp_path / "checks.toml").write_text(f"[[check]]\nstable = true\n{lines}\n")
    assert main(["certify", str(path)]) == plain
    reports = {kind: tmp_path / f"report.{kind}" for kind in ("json", "junit", "markdown", "html")}
    flags = [word for kind, report in reports.items() for word in (f"--{kind}", str(report))]
    assert main(["certify", str(path), "--strict", *flags]) == strict
    if strict == 3:
        assert all("Read as an equation" in report.read_text("utf-8") for report in reports.values())
        assert json.loads(reports["json"].read_text())["exit_code"] == 3


def test_commands(capsys):
    assert main(["stability", EQUATION, "--of", "zeros"]) == 0
    assert "2 roots lie right" in capsys.readouterr().out
    assert main(["stability", EQUATION, "--format", "json"]) == 0
    assert "Read as an equation" in json.loads(capsys.readouterr().out)["notes"][0]


def test_a_study_in_one_thread_does_not_silence_another():
    inside, finish = threading.Event(), threading.Event()

    def family(k):
        inside.set()
        finish.wait(60)
        return s + k * exp(-s)

    filters, thread = list(warnings.filters), threading.Thread(target=qp.robust_stability, args=(family, {"k": (2, 3)}))
    thread.start()
    try:
        assert inside.wait(60) and warnings.filters == filters
        with pytest.warns(qp.UncertifiedWarning), qp.time_budget(0):
            qp.stability("s + exp(-s)")
    finally:
        finish.set()
        thread.join()


def test_results_stay_read_only_through_a_pickle():
    spectrum = pickle.loads(pickle.dumps(qp.roots("s + exp(-s)")))
    assert spectrum.certified and not spectrum.roots.flags.writeable


def test_two_unstable_readings_with_different_counts_get_a_note():
    # s - 1 + 3 exp(-s) has one pair of roots on the right, and the loop one pole.
    with pytest.warns(qp.ModelWarning, match="unstable_roots = 2"):
        assert qp.stability("1 + 3*exp(-s)/(s - 1)").unstable_roots == 1
