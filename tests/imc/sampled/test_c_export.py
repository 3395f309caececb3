"""Sections, and the C that is made of them."""

import ctypes
import math
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from scipy import signal

import imc
import qpspec as qp
from imc import paper
from imc.cli import main

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
FLAGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Werror", "-O1"]
needs_c = pytest.mark.skipif(COMPILER is None, reason="no C compiler")

# The plant's numerator, denominator and samples of delay; the sample time; the design.
DESIGNS = {
    "paper": ([1258, 4991, 1.031e6], [1, 14.2, 5764, 5.2e4, 8.4e6, 3.3e7, 3e9], 200, 1e-3, paper.SETTINGS),
    "inverter": ([1], [1e-3, 1], 2, 5e-5, {"period": 0.02, "harmonics": list(range(1, 14, 2)), "theta": 0}),
    "speaker": ([1, 0], [1, 100, 9e4], 10, 1e-4, {"period": 0.02, "harmonics": 3, "reject_constant": False}),
    "motor": ([1], [0.1, 1, 0], 10, 2e-3, {"period": 0.5, "harmonics": 3, "allow_unstable": True}),
    "levitator": ([-2000], [1, 0, -1000], 4, 5e-4, {"period": 0.1, "harmonics": 2, "allow_unstable": True}),
}


@cache
def designed(name):
    num, den, delay, dt, settings = DESIGNS[name]
    return imc.design(qp.tf(num, den, round(delay * dt, 9)), **settings)


def compiled(report, folder):
    """The step function, with its state."""
    (folder / "size.c").write_text('#include "loop.h"\nunsigned long size(void) { return sizeof(loop_state); }\n')
    sources = [str(report.files[1]), str(folder / "size.c")]
    subprocess.run([COMPILER, *FLAGS, "-shared", "-fPIC", "-o", str(folder / "loop.so"), *sources], check=True)
    library, real = ctypes.CDLL(str(folder / "loop.so")), getattr(ctypes, f"c_{report.precision}")
    library.loop_step.restype, library.loop_step.argtypes = real, [ctypes.c_void_p, real, real]
    assert library.size() == report.state_bytes
    state = ctypes.create_string_buffer(b"\x7f" * report.state_bytes)
    library.loop_init(state)
    return (lambda y, r: library.loop_step(state, y, r)), lambda: library.loop_reset(state)


def closed_loop(step, name, disturbance, reference=0.0):
    num, den, delay, dt, _ = DESIGNS[name]
    A, B, C, _, _ = signal.cont2discrete(signal.tf2ss(num, den), dt)
    x, y, u = np.zeros(len(A)), [], [0.0] * delay
    for k, d in enumerate(disturbance):
        y.append(C[0] @ x + d)
        u.append(step(y[-1], reference))
        x = A @ x + B[:, 0] * u[k]
    return np.array(y), np.array(u[delay:])


@needs_c
@pytest.mark.parametrize("name", DESIGNS)
def test_c_in_double_is_the_sampled_controller_in_closed_loop(name, tmp_path):
    c, dt = designed(name), DESIGNS[name][3]
    d = np.sin(c.frequencies[-1] * dt * np.arange(2500))
    limit = 0.8 * np.abs(closed_loop(c.discretize(dt).step, name, d, 0.3)[1]).max()
    sampled = c.discretize(dt, saturation=(-limit, 0.9 * limit))
    step, reset = compiled(sampled.export_c(tmp_path, name="loop"), tmp_path)
    first = closed_loop(step, name, d, 0.3)
    assert first[1].min() == -limit or first[1].max() == 0.9 * limit
    for ours, theirs in zip(first, closed_loop(sampled.step, name, d, 0.3), strict=True):
        assert np.abs(ours - theirs).max() < 1e-9 * np.abs(theirs).max()
    assert step(math.nan, 0) == step(0, math.inf) == first[1][-1]
    assert step(0.1, 0) == pytest.approx(sampled.step(0.1, 0), abs=1e-9 * limit)
    reset()
    np.testing.assert_array_equal(closed_loop(step, name, d[:600], 0.3)[1], first[1][:600])


@needs_c
@pytest.mark.parametrize("name", ["paper", "inverter", "levitator"])
def test_the_rejection_left_in_float_is_as_reported(name, tmp_path):
    c, dt = designed(name), DESIGNS[name][3]
    report = c.discretize(dt).export_c(tmp_path, name="loop", precision="float")
    d = np.sin(c.frequencies[-1] * dt * np.arange(int(20 / c.decay_rate / dt)))
    left = 2**0.5 * closed_loop(compiled(report, tmp_path)[0], name, d)[0][-len(d) // 10 :].std()
    assert report.left["float"] / 10 < left < 2 * report.left["float"] < 1e-4
    assert "double" not in report.files[1].read_text()


@pytest.mark.parametrize("name", DESIGNS)
def test_sections_are_stable_and_filter_as_the_matrices_do(name):
    sampled, noise = designed(name).discretize(DESIGNS[name][3]), np.random.default_rng(0).normal(size=500)
    blocks = sampled.q, sampled.predictor.echo if sampled.predictor else sampled.model
    for sos, block in zip(sampled.sections(), blocks, strict=False):
        assert max(np.abs(np.roots(row[3:])).max() for row in sos) < 1
        wanted = signal.dlsim((block.A, block.B[:, None], block.C[None], block.D, 1), noise)[1][:, 0]
        assert np.abs(signal.sosfilt(sos, noise) - wanted).max() < 1e-9 * np.abs(wanted).max()


@pytest.mark.parametrize(("plant", "harmonics", "dt"), [(paper.PLANT, 50, 1e-4), (2, 1, 0.01), ("1/(s + 1)", 3, 1e-5)])
def test_sections_keep_the_rejection(plant, harmonics, dt):
    sampled = imc.design(plant, 0.5, harmonics).discretize(dt)
    angles = sampled.frequencies * dt
    q, model = (signal.sosfreqz(sos, angles)[1] for sos in sampled.sections())
    assert np.abs(1 - q * model * np.exp(-1j * angles * (sampled.q.delay + sampled.model.delay))).max() < 1e-5


def test_the_command_reports_and_keeps_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    imc.save(designed("paper"), "c.json")
    command = ["export", "c.json", "--dt", "0.001", "--c", "new/c", "--precision", "float", "--saturation", "-5:20"]
    assert main([*command, "--out", "sampled.json"]) == 0
    printed = capsys.readouterr().out
    # 12 sections of Q and 3 of the model, and delay lines of 301 and 200 samples.
    assert "75 multiplications, 92 additions" in printed and "2140 bytes of state, 300 bytes" in printed
    assert "left in float" in printed and imc.load_sampled("sampled.json").saturation == (-5, 20)
    (tmp_path / "new/c/imc_controller.c").write_text("mine")
    assert main(command) == 2 and (tmp_path / "new/c/imc_controller.c").read_text() == "mine"
    assert main([*command, "--force"]) == main(["export", "sampled.json", "--c", "again"]) == 0
    for wrong in (["--c", "x"], ["--dt", "0.001"], ["--dt", "0.001", "--c", "x", "--name", "a-b"]):
        assert main(["export", "c.json", *wrong]) == 2
    assert not (tmp_path / "x").exists()


def test_a_precision_in_which_the_loop_is_unstable_is_refused(tmp_path):
    # The model's damping, 1 - |z|² = 2e-10, is below what float resolves beside its frequency.
    sampled = imc.design("1/(s^2 + 2e-8*s + 900)", frequencies=[3]).discretize(0.01)
    assert sampled.export_c(tmp_path / "double").left["float"] == math.inf
    with pytest.raises(qp.InputError, match="rounded to float the loop is unstable; export it in double"):
        sampled.export_c(tmp_path / "float", precision="float")
    assert not (tmp_path / "float").exists()
