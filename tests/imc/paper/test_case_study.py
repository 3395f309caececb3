import re
from pathlib import Path

import numpy as np
import pytest
from reference import cases

from imc.cli import main
from imc.paper import experiments


@pytest.fixture(scope="module")
def study():
    return experiments.study()


def test_the_papers_experiment_from_identification_to_tracking(study):
    np.testing.assert_allclose(study.identification.resonances, [22.86, 39.81, 59.65], rtol=0.03)
    assert study.identification.delay == pytest.approx(0.2, abs=2e-3)
    run, passive = study.run, study.run.between(3.5, 5.5).y
    assert 0.8e-3 < np.abs(passive).max() < 1.2e-3
    assert not run.between(0, 5.79).u.any()
    assert np.sqrt(np.mean(run.between(13, 15).y ** 2)) < 0.05 * passive.std()
    assert np.sqrt(np.mean((run.between(20).y - 1e-3) ** 2)) < 0.05 * passive.std()
    assert 0 < study.residual_share < 0.05
    assert 5 <= study.disturbance.suggested <= 8


def test_case_study_writes_its_figures_and_the_table_that_the_manual_shows(study, tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "study", lambda: study)
    monkeypatch.chdir(tmp_path)
    assert main(["case-study", "--out", "new/study"]) == 0
    out = tmp_path / "new/study"
    simulated = [f"simulated-{name}" for name in ("step-response", "disturbance", "rejection")]
    for name in ("filter-steps", "spectrum-ideal", "spectrum-perturbed", "sensitivity", *simulated):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    table, manual = (
        (path).read_text("utf-8") for path in (out / "claims.md", Path(__file__).parents[3] / "docs/case-study.md")
    )
    for row in cases("case_study"):
        assert all(f"{row[name]:.4f}" in table for name in ("sensitivity_norm", "lag_small_gain", "lag_abscissa"))
    assert "unstable, 10 roots" in table and "NOT" not in table
    # Rounding noise, and with friction the simulated figures' last digits, vary by machine.
    assert all(line in manual for line in table.splitlines() if "e-1" not in line and "%" not in line)
    shares = [re.findall(r"^\| simulated.*?([\d.]+) %", text, re.MULTILINE) for text in (table, manual)]
    assert len(shares[0]) == 3 and np.abs(np.diff(np.array(shares, float), axis=0)).max() <= 1
