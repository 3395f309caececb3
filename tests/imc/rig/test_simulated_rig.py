import numpy as np
import pytest
from scipy import signal

import imc
import qpspec as qp

IDEAL = {"friction": 0, "resolution": 0}


def physical_response(force, inputs, t):
    """x2 from Newton's laws, written out for each cart."""
    m = np.array([[1.175], [0.5], [0.52]])
    k = np.array([[1150 + 749 + 407, -749, -407], [-749, 749 + 711, 0], [-407, 0, 407]])
    c = np.array([[3.8 + 2.7, 0, -2.7], [0, 2.8, 0], [-2.7, 0, 2.7]])
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-k / m, -c / m]])
    B = np.vstack([np.zeros((3, 1)), np.array(force)[:, None] / m])
    return signal.lsim((A, B, np.eye(1, 6, 1), 0), inputs, t, interp=False)[1]


@pytest.mark.parametrize(
    ("sample_time", "delay", "tolerance"), [(1e-3, 0.2, 1e-10), (4e-3, 0.0103, 1e-3), (1e-3, 0, 1e-10)]
)
def test_without_friction_the_command_moves_the_carts_as_newton_says(sample_time, delay, tolerance):
    rig = imc.SimulatedRig(sample_time=sample_time, delay=delay, disturbance=0, **IDEAL)
    log, fine = imc.run_experiment(rig, duration=1, excitation=8).log, np.arange(10000) * 1e-4
    wanted = physical_response([1, 0, 0], imc.step(8, delay)(fine), fine)[:: round(sample_time / 1e-4)]
    assert np.abs(log.y - wanted).max() < tolerance * wanted.max()


def test_the_sawtooth_acts_between_the_first_cart_and_the_one_on_top():
    log, fine = imc.run_experiment(imc.SimulatedRig(disturbance=2, **IDEAL), duration=1).log, np.arange(10000) * 1e-4
    wanted = physical_response([-1, 0, 1], 2 * signal.sawtooth(4 * np.pi * (fine + 5e-5)), fine)[::10]
    assert np.abs(log.y - wanted).max() < 1e-3 * wanted.max()


def test_dry_friction_holds_a_small_force_and_stops_the_carts():
    def positions(force):
        rig = imc.SimulatedRig(disturbance=0, resolution=0)
        return imc.run_experiment(rig, duration=4, excitation=force).log.y

    assert np.abs(positions(0.04)).max() < 1e-10  # the first rail grips with 0.05 N
    assert np.ptp(positions(1)[-500:]) < 1e-10 < 3e-4 < positions(1)[-1]


def test_the_encoder_counts_and_the_force_is_limited():
    rig = imc.SimulatedRig(disturbance=0, force_limit=8)
    with pytest.raises(qp.InputError, match="not open"):
        rig.read()
    rig.open()
    counts = np.array([rig.write(1000) or rig.read() for _ in range(4000)]) / 25e-6
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert counts[-1] * 25e-6 == pytest.approx(8 * 749 / (1899 * 1460 - 749**2), rel=0.02)
