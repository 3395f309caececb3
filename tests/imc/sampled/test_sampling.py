import json
import math

import numpy as np
import pytest
from reference import DATA
from scipy import signal
from scipy.io import loadmat

import imc
import qpspec as qp
from imc import paper

NUM, DEN = [1258, 4991, 1.031e6], [1, 14.2, 5764, 5.2e4, 8.4e6, 3.3e7, 3e9]


@pytest.fixture(scope="module")
def case():
    return paper.controller()


def held_response(num, den, delay, dt, omega):
    """The sampled plant's response as a sum over its modes, by the modified z-transform."""
    residues, poles, direct = signal.residue(num, den)
    whole = math.ceil(delay / dt - 1e-9) or 1
    lead, z = whole * dt - delay, np.exp(1j * np.asarray(omega) * dt)
    steps = sum(
        r / p * (np.exp(p * lead) * (z - 1) / (z - np.exp(p * dt)) - 1) for r, p in zip(residues, poles, strict=True)
    )
    return (steps + sum(direct)) * z**-whole


def q_response(sampled, omega):
    q = sampled.q
    points = np.exp(1j * np.asarray(omega) * sampled.dt)
    return np.array([(q.C @ np.linalg.solve(z * np.eye(q.order) - q.A, q.B) + q.D) * z**-q.delay for z in points])


@pytest.mark.parametrize(
    ("num", "den", "delay", "dt", "settings"),
    [
        (NUM, DEN, 0.2, 1e-3, paper.SETTINGS),
        (NUM, DEN, 0.20037, 1e-3, paper.SETTINGS),
        (NUM, DEN, 0.2, 0.00317, paper.SETTINGS | {"relative_degree": 4}),
        (NUM, DEN, 0.2, 0.031, paper.SETTINGS),
        (NUM, DEN, 0.2, 1e-3, {"period": 0.5, "harmonics": 50}),
        ([-2, 20], [1, 9, 20], 0.1234, 1e-3, {"period": 0.5, "harmonics": 5}),
        ([20], [1, 9, 20], 0.1234, 2e-3, {"frequencies": [3, 7.77, 10 * math.pi]}),
        ([1], [0.05, 1], 0, 1e-3, {"period": 0.5, "harmonics": 3}),
        ([1, 3], [1, 5], 0, 1e-3, {"period": 0.5, "harmonics": 3}),
        ([1, 3], [1, 5], 0.0104, 1e-3, {"period": 0.5, "harmonics": 3}),
        ([1], [1800, 1], 630, 60, {"period": 86400, "harmonics": 4}),
    ],
)
def test_the_sampled_loop_rejects_each_harmonic_exactly(num, den, delay, dt, settings):
    controller = imc.design(qp.tf(num, den, delay), **settings)
    sampled, omega = controller.discretize(dt), np.append(0, controller.frequencies)
    assert np.abs(1 - q_response(sampled, omega) * held_response(num, den, delay, dt, omega)).max() < 1e-7
    assert sampled.q.order == controller.order


def test_exact_sampling_keeps_the_whole_sensitivity(case):
    omega = np.linspace(0, 3000, 30001)
    assert np.abs(case.discretize(1e-3).sensitivity(omega) - case.sensitivity()(1j * omega)).max() < 1e-3


def test_the_plain_hold_is_scipys_and_lags_by_a_sample(case):
    sampled = case.discretize(1e-3, method="zoh")
    A, B, C, D, _ = signal.cont2discrete(tuple(case.state_space()), 1e-3)
    assert sampled.q.delay == 300
    for ours, theirs in zip((sampled.q.A, sampled.q.B, sampled.q.C, sampled.q.D), (A, B, C, D), strict=True):
        np.testing.assert_allclose(ours, theirs.squeeze(), atol=1e-12)
    left = 1 - q_response(sampled, case.frequencies) * held_response(NUM, DEN, 0.2, 1e-3, case.frequencies)
    np.testing.assert_allclose(sampled.sensitivity(case.frequencies), left, rtol=1e-8)
    assert np.abs(left[[0, -1]]).round(2).tolist() == [0.01, 0.1]


def test_a_fractional_controller_delay_is_not_rounded():
    controller = imc.design("exp(-0.2004*s)/(0.1*s + 1)", period=0.5, harmonics=1)
    omega = controller.frequencies
    wanted = controller.q(1j * omega) * np.exp(-1j * omega * (0.2996 + 0.0005))
    assert abs(q_response(controller.discretize(1e-3, method="zoh"), omega) / wanted - 1) < 2e-4  # rounding: 5e-3


def test_reset_repeats_a_run_and_a_bad_reading_changes_nothing(case):
    sampled, readings = case.discretize(0.01), np.random.default_rng(0).normal(size=100)
    first = [sampled.step(y, 0.1) for y in readings]
    sampled.reset()
    with pytest.raises(qp.InputError, match="measurement must be finite"):
        sampled.step(math.nan)
    assert [sampled.step(y, 0.1) for y in readings] == first
    assert first[:30] == [0] * 30 and first[30]


@pytest.mark.parametrize(
    ("dt", "options", "message"),
    [
        (0.04, {}, "16 Hz .* Nyquist frequency of 12.5 Hz"),
        (1 / 32, {"method": "zoh"}, "Nyquist"),
        (0, {}, "dt must be positive"),
        (1e-12, {}, "above the limit"),
        (1e-3, {"method": "tustin"}, "'exact' or 'zoh'"),
        (1e-3, {"saturation": (2, 1)}, "low < high"),
        (1e-3, {"saturation": math.nan}, "must be positive"),
    ],
)
def test_bad_sampling_is_refused(case, dt, options, message):
    with pytest.raises(qp.InputError, match=message):
        case.discretize(dt, **options)


@pytest.mark.parametrize("suffix", ["json", "mat"])
def test_an_export_is_enough_to_run_the_controller(case, tmp_path, suffix):
    sampled, path = case.discretize(0.007, saturation=(-900, math.inf)), tmp_path / f"export.{suffix}"
    sampled.save(path)
    f = json.loads(path.read_text()) if suffix == "json" else loadmat(path, squeeze_me=True)
    readings = np.random.default_rng(1).normal(size=300)

    # The algorithm as the manual gives it.
    x = {part: np.zeros(len(f[f"{part}_A"])) for part in ("q", "model")}
    line = {part: [0.0] * int(f[f"{part}_delay"]) for part in x}

    def feed(part, value):
        line[part].append(np.ravel(f[f"{part}_C"]) @ x[part] + f[f"{part}_D"] * value)
        x[part] = np.array(f[f"{part}_A"]) @ x[part] + np.ravel(f[f"{part}_B"]) * value

    commands = []
    for y in readings:
        feed("q", line["model"].pop(0) - y)
        commands.append(max(line["q"].pop(0), f["u_min"]))
        feed("model", commands[-1])
    assert min(commands) == -900
    np.testing.assert_allclose([sampled.step(y) for y in readings], commands, atol=1e-7)
    if suffix == "json":
        loaded = imc.load_sampled(path)
        sampled.reset()
        assert [loaded.step(y) for y in readings] == [sampled.step(y) for y in readings]


def test_the_matlab_export_keeps_to_version_1_and_is_never_read_back(tmp_path):
    imc.load_sampled(DATA / "sampled_controller_v1.json").save(tmp_path / "c.MAT")
    written, sample = (loadmat(path) for path in (tmp_path / "c.MAT", DATA / "sampled_controller_v1.mat"))
    np.testing.assert_equal(written | {"__header__": ""}, sample | {"__header__": ""})
    with pytest.raises(qp.InputError, match="only for MATLAB"):
        imc.load_sampled(tmp_path / "c.MAT")


def test_mixing_up_a_design_and_an_export_names_the_right_call(case, tmp_path):
    with pytest.raises(qp.InputError, match="load_sampled reads"):
        imc.load(DATA / "sampled_controller_v1.json")
    with pytest.raises(qp.InputError, match="load reads"):
        imc.load_sampled(DATA / "controller_v1.json")
    with pytest.raises(qp.InputTypeError, match="its own save"):
        imc.save(case.discretize(0.01), tmp_path / "c.json")
    with pytest.raises(qp.InputError, match="discretize"):
        imc.save(case, tmp_path / "c.mat")
    assert not list(tmp_path.iterdir())


def test_the_version_1_export_opens():
    sampled = imc.load_sampled(DATA / "sampled_controller_v1.json")
    assert (sampled.dt, sampled.saturation, sampled.model.delay) == (0.01, (-5, 5), 21)
    omega = [0, 4 * math.pi]
    np.testing.assert_allclose(q_response(sampled, omega) * held_response([1], [0.1, 1], 0.205, 0.01, omega), 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "version 3"),
        ({"format": "other"}, "not a sampled controller"),
        ({"method": None}, "its method is None"),
        ({"frequencies": []}, "positive numbers"),
        ({"q_B": [1]}, "sizes"),
        ({"q_A": [[1, 2], [3]]}, "different lengths"),
        ({"model_delay": 0}, "model_delay must be a whole number from 1"),
        ({"q_D": math.nan}, "finite"),
        ({"dt": "fast"}, "real numbers"),
    ],
)
def test_a_damaged_export_is_refused(tmp_path, change, message):
    fields = json.loads((DATA / "sampled_controller_v1.json").read_text()) | change
    (tmp_path / "c.json").write_text(json.dumps(fields))
    with pytest.raises(qp.InputError, match=message):
        imc.load_sampled(tmp_path / "c.json")
