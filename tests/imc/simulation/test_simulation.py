import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import imc
import qpspec as qp
from imc import paper

NUM, DEN = [1258, 4991, 1.031e6], [1, 14.2, 5764, 5.2e4, 8.4e6, 3.3e7, 3e9]


@pytest.fixture(scope="module")
def case():
    return paper.controller()


@pytest.fixture(scope="module")
def small():
    return imc.design("exp(-0.2*s)/(0.1*s + 1)", period=0.5, harmonics=3)


def eight_sines(t):
    return sum(np.sin(4 * np.pi * i * t + i) / i for i in range(1, 9))


def plain_loop(sampled, num, den, quarters, d, r, noise, first_on):
    """One sample at a time, with the plant stepped four times as often so that its delay may be ``quarters / 4``."""
    A, B, C, D, _ = signal.cont2discrete(signal.tf2ss(num, den), sampled.dt / 4)
    x, line, y, u = np.zeros(len(A)), [0.0] * quarters, [], [0.0]
    sampled.reset()
    for k in range(len(d)):
        y.append(C[0] @ x + D[0, 0] * (line[0] if line else u[-1]) + d[k])
        u.append(sampled.step(y[-1] + noise[k], r[k]) if k >= first_on else 0.0)
        for _ in range(4):
            line.append(u[-1])
            x = A @ x + B[:, 0] * line.pop(0)
    return np.array(y), np.array(u[1:])


def assert_agrees(sampled, plants, samples, on_at):
    t, noise = np.arange(samples) * sampled.dt, 0.01 * np.random.default_rng(0).normal(size=samples)
    d, r = eight_sines(t), 0.5 * (t > 1.5)
    models = [qp.tf(num, den, quarters * sampled.dt / 4) for num, den, quarters in plants]
    run = imc.simulate(sampled, models, samples * sampled.dt, disturbance=d, reference=r, noise=noise, on_at=on_at)
    for i, plant in enumerate(plants):
        for ours, plain in zip(
            (run.y[i], run.u[i]), plain_loop(sampled, *plant, d, r, noise, on_at / sampled.dt), strict=True
        ):
            assert np.abs(ours - plain).max() < 1e-9 * np.abs(plain).max()
    return run


@pytest.mark.parametrize(("method", "saturation"), [("exact", None), ("zoh", (-3000, 2000))])
def test_the_case_study_agrees_with_a_plain_loop(case, method, saturation):
    plants = [(NUM, DEN, 800), (0.9 * np.array(NUM), np.convolve(DEN, [0.05, 1]), 813), ([3e-4], [0.1, 1], 2)]
    run = assert_agrees(case.discretize(1e-3, method=method, saturation=saturation), plants, 4500, 0.3335)
    assert run.saturated.tolist() == [saturation is not None] * 3


@pytest.mark.parametrize("delay", [0, 0.013, 0.2, 30.1])
def test_short_and_long_delays_and_biproper_plants_agree_with_a_plain_loop(delay):
    controller = imc.design(qp.tf([1, 3], [1, 5], delay), frequencies=[4 * np.pi], theta=0 if delay < 1 else 0.5)
    plants = [([1, 3], [1, 5], 0), ([1, 2], [1, 5], 4), ([0.6], [1], 7), ([3], [1, 5], 1), ([3], [1, 5], 11000)]
    assert_agrees(controller.discretize(0.01, saturation=3), plants, 3300 if delay > 1 else 500, 0.025)


def test_the_steady_residual_is_below_a_millionth(case):
    exact, held = (
        imc.simulate(case.discretize(1e-3, method=method), paper.PLANT, 20, disturbance=eight_sines)
        for method in ("exact", "zoh")
    )
    assert exact.y.shape == exact.u.shape == exact.t.shape == (20000,)
    assert np.abs(exact.y[-2000:]).max() < 1e-6
    assert held.final_error == pytest.approx(4e-3 * np.pi * np.sqrt(8 / 2), rel=0.01)  # ω dt of each sine


@pytest.mark.parametrize(("weight", "duration"), [(1000, 60), (5, 400)])
def test_the_growth_rate_is_the_spectral_abscissa(weight, duration):
    controller, plant = paper.controller(state_weight=weight), paper.PLANT * paper.LAG
    run = imc.simulate(controller, plant, duration, 1e-3, disturbance=lambda t: t < 0.01, keep_every=5)
    envelope = np.sqrt(np.mean(run.y.reshape(20, -1) ** 2, axis=1))
    rate = np.polyfit(np.arange(14, 20) * duration / 20, np.log(envelope[14:]), 1)[0]
    assert rate == pytest.approx(float(qp.spectral_abscissa(controller.sensitivity(plant))), rel=0.03)
    assert run.diverged == (weight == 1000)


def test_slow_divergence_is_flagged_but_a_slow_decay_is_not(case):
    plant = paper.PLANT * paper.LAG
    assert imc.simulate(paper.controller(state_weight=1000), plant, 20, 1e-3, disturbance=eight_sines).diverged
    pole = qp.poles(case.sensitivity(plant), count=1).roots[0]
    resonant = imc.simulate(case, plant, 20, 1e-3, disturbance=lambda t: np.sin(pole.imag * t))
    assert not resonant.diverged


def test_a_diverging_run_does_not_spoil_the_others(small):
    plants = [small.plant, 1e30 * small.plant, "1/(s - 1e6)", 0.8 * small.plant, "exp(-0.2*s)/(s - 3)"]
    run = imc.simulate(small, plants, 10, 1e-3, disturbance=eight_sines)
    assert run.diverged.tolist() == [False, True, True, False, True]
    assert np.isnan(run.y[1, -1]) and not np.isinf(run.y).any()
    np.testing.assert_allclose(
        run.y[3], imc.simulate(small, plants[3], 10, 1e-3, disturbance=eight_sines).y, atol=1e-12
    )
    assert "3 diverged" in repr(run)
    assert run.plot(Figure().subplots()).get_ylim()[1] < 10


def test_saturation_reaches_the_model_so_nothing_winds_up(small):
    def reference(t):
        return np.where(t < 10, 5.0, 0.5)

    free, clipped = (imc.simulate(small, None, 15, 1e-3, reference=reference, saturation=x) for x in (None, 1))
    np.testing.assert_allclose(clipped.u, free.u.clip(-1, 1), atol=1e-12)


def test_noise_depends_only_on_the_seed_and_the_place_in_the_list(small):
    def outputs(plants, seed):
        return imc.simulate(small, plants, 5, 1e-3, noise=0.1, seed=seed).y

    batch = outputs([small.plant] * 9, 3)
    np.testing.assert_allclose(batch[0], outputs(small.plant, 3), atol=1e-13)
    assert np.abs(batch[0] - batch[1]).max() > 1e-3 < np.abs(batch[0] - outputs(small.plant, 4)).max()
    omega = np.linspace(0, np.pi / 1e-3, 20001)
    gain = np.sqrt(np.mean(np.abs(1 - small.discretize(1e-3).sensitivity(omega)) ** 2))
    assert batch[:, 2000:].std() == pytest.approx(0.1 * gain, rel=0.15)


def test_each_plant_may_have_its_own_disturbance_and_samples_may_be_skipped(small):
    d = eight_sines(np.arange(5000) * 1e-3)
    run = imc.simulate(small, [small.plant] * 300, 5, 1e-3, disturbance=np.outer(range(300), d), keep_every=7)
    one = imc.simulate(small, None, 5, 1e-3, disturbance=d)
    np.testing.assert_array_equal(run.t, one.t[::7])
    np.testing.assert_allclose(run.y, np.outer(range(300), one.y[::7]), atol=1e-9)


def test_a_high_order_plant_is_realised_from_its_factors(small):
    modes = np.arange(20, 45)
    extra = qp.zpk([], [*(-1 + 1j * modes), *(-1 - 1j * modes)], 1)
    plant = small.plant * extra / abs(extra(30j))
    reference = imc.step(1)
    run = imc.simulate(small, plant, 8, 1e-3, reference=reference, saturation=(-1e-9, 1e-9))
    # A convolution in the frequency domain, of a response that has died out within the padding.
    omega = 2 * np.pi * np.fft.rfftfreq(2**16, 1e-3)
    held = plant(1j * omega) * np.exp(-0.5e-3j * omega) * np.sinc(omega * 1e-3 / (2 * np.pi))
    wanted = np.fft.irfft(held * np.fft.rfft(run.u, 2**16))[:8000]
    assert np.abs(run.y - wanted).max() < 1e-7 * np.abs(wanted).max()


def test_working_memory_does_not_grow_with_the_batch_or_the_run(small):
    def peak(count, duration):
        tracemalloc.start()
        imc.simulate(small, [None] * count, duration, 1e-3, noise=0.1, keep_every=1000)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(440, 9) < 1.2 * peak(220, 4.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plants": []}, "empty"),
        ({"plants": ["1/(s+1)", "s"]}, "plant 2: the plant is improper"),
        ({"plants": ["1/(s+1)", "1/(s+"]}, "plant 2: .*column"),
        ({"plants": "1/(1 + s*exp(-s))"}, "improper"),
        ({"duration": -1}, "duration must be positive"),
        ({"duration": 1e9}, "above the limit"),
        ({"disturbance": [1, 2]}, "must have 1000 samples"),
        ({"disturbance": lambda t: np.where(t > 0.5, np.nan, 0)}, "not finite at t = 0.501"),
        ({"reference": lambda t: 1 if t > 0.5 else 0}, "whole array of times"),
        ({"reference": "step"}, "real numbers"),
        ({"noise": -1}, "negative"),
        ({"on_at": -1}, "negative"),
        ({"keep_every": 0}, "at least 1"),
    ],
)
def test_bad_input_is_refused(small, options, message):
    with pytest.raises(qp.QpspecError, match=message):
        imc.simulate(small, **{"duration": 1, "dt": 1e-3} | options)


def test_growth_behind_a_larger_forced_response_is_flagged_but_a_stable_resonance_is_not(case):
    # With the lag, the reference abscissae are +0.336 for the printed weight and -0.0108 at 100.7 rad/s for ours.
    printed, lagged = paper.controller(state_weight=paper.PRINTED_WEIGHT), paper.PLANT * paper.LAG
    run = imc.simulate(printed, [paper.PLANT, lagged], 20, 1e-3, disturbance=imc.sawtooth(1, 0.5))
    assert run.diverged.tolist() == [False, True]
    assert not imc.simulate(case, lagged, 20, 1e-3, disturbance=lambda t: np.sin(100.7 * t)).diverged


@pytest.mark.parametrize(("period", "dt"), [(5e-5, 1e-7), (0.5, 1e-3), (86400, 100)])
def test_the_default_sample_time_and_duration_follow_the_design(period, dt):
    c = imc.design(qp.tf(1, [period / 5, 1], delay=period / 8), period=period, harmonics=3)
    run = imc.simulate(c, disturbance=lambda t: np.sin(2 * np.pi * t / period), on_at=2 * period)
    assert (run.t[1], run.t[-1] + dt) == (dt, pytest.approx(42 * period, rel=1e-4))
    assert run.final_error < 1e-9


def test_a_sampled_controller_keeps_its_own_sample_time(small):
    with pytest.raises(qp.InputError, match=r"sampled every 0\.01 s"):
        imc.simulate(small.discretize(0.01), None, 1, 1e-3)
