import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import imc
import qpspec as qp


def square_wave_test(num, den, quarters, *, dt=0.01, samples=800, period=5, skip=0, noise=0.0, offset=0.0):
    """A log from SciPy, stepping four times a sample so that the delay may be ``quarters / 4`` samples."""
    t = np.arange(samples) * dt
    u = imc.square_wave(2, period)(t) + 1
    fine = np.append(np.zeros(quarters), np.repeat(u, 4))[: 4 * samples]
    y = signal.dlsim(signal.cont2discrete(signal.tf2ss(num, den), dt / 4), fine)[1][::4, 0]
    y += offset + noise * y.std() * np.random.default_rng(0).normal(size=samples)
    return imc.Log(t[skip:], u=u[skip:], y=y[skip:])


@pytest.mark.parametrize(
    ("num", "den", "quarters", "options"),
    [
        ([2], [0.5, 1], 0, {}),
        ([-3], [1, 2, 1], 401, {"skip": 130, "offset": 7}),
        ([-40, 200], [1, 7, 110, 500], 53, {}),
        ([1, 2], [1, 6], 32, {}),
        ([2, 1, 30], [1, 3, 90], 0, {}),
        ([3e9], [1, 2e4, 4e9], 22, {"dt": 1e-6, "period": 5e-4}),
    ],
)
def test_a_clean_test_gives_the_plant_back(num, den, quarters, options):
    log = square_wave_test(num, den, quarters, **options)
    found = imc.identify(log, len(den) - 1, len(num) - 1)
    s = 1j * np.geomspace(1e-3, 0.3, 30) / log.dt
    assert found.fit > 99.99
    np.testing.assert_allclose(found.plant(s), qp.tf(num, den, quarters * log.dt / 4)(s), rtol=1e-3)
    np.testing.assert_allclose(np.poly(found.poles), np.divide(den, den[0]), rtol=1e-3)


def test_a_jump_between_two_samples_is_put_at_the_later_one_unless_the_delay_is_given():
    log, s = square_wave_test([1, 2], [1, 6], 30), 1j * np.geomspace(0.1, 30, 30)
    found = imc.identify(log, 1, 1)
    assert (found.delay, found.plant(0), found.fit) == pytest.approx((0.08, 1 / 3, 100))
    assert "within a sample" in repr(found)
    np.testing.assert_allclose(
        imc.identify(log, 1, 1, delay=0.075).plant(s), qp.tf([1, 2], [1, 6], 0.075)(s), rtol=1e-6
    )


def test_a_jump_that_is_read_one_sample_after_its_command_means_no_delay():
    log = square_wave_test([1, 2], [1, 6], 0)
    found = imc.identify(imc.Log(log.t, u=log.u, y=log.y - np.diff(log.u, prepend=0)), 1, 1)
    assert (found.delay, found.zeros[0], found.poles[0]) == pytest.approx((0, -2, -6))


def test_three_resonances_are_found_in_noise():
    den = [1, 14.2, 5764, 5.2e4, 8.4e6, 3.3e7, 3e9]
    log = square_wave_test([1258, 4991, 1.031e6], den, 161, dt=0.005, samples=3000, period=4, noise=0.02, skip=77)
    found = imc.identify(log, poles=6, zeros=2)
    np.testing.assert_allclose(found.resonances, np.sort(np.abs(np.roots(den)))[::2], rtol=0.005)
    assert found.delay == pytest.approx(0.20125, abs=1e-3)
    assert found.fit == pytest.approx(98, abs=0.15)
    assert "fits the log to 98" in repr(found) and len(found.plot(Figure().subplots()).lines) == 3


@pytest.mark.parametrize(("start", "stop", "noise"), [(0.01, 99, 0), (1, 99, 0.01), (0.2, 0.6, 0.002), (6, 99, 0.01)])
def test_a_single_step_or_pulse_is_enough(start, stop, noise):
    t = np.arange(1000) / 100
    rise, fall = (2 - 2 * np.exp(np.minimum(edge + 0.25 - t, 0) / 0.2) for edge in (start, stop))
    y = rise - fall + noise * np.random.default_rng(0).normal(size=1000)
    found = imc.identify(imc.Log(t, u=(t >= start) & (t < stop), y=y), poles=1)
    assert (found.plant(0), found.poles[0], found.delay) == pytest.approx((2, -5, 0.25), rel=0.01)


def test_a_known_delay_is_kept_and_a_long_one_can_be_searched_for():
    log = square_wave_test([2], [0.3, 1], 900, samples=1200)
    assert imc.identify(log, 1, delay=2.25).fit > 99.99
    assert imc.identify(log, 1, max_delay=2.4).delay == pytest.approx(2.25)
    assert imc.identify(log, 1, delay=0.1234).delay == 0.1234


def test_an_unstable_or_senseless_record_gives_a_stable_model_and_says_how_poor_it_is():
    growing = square_wave_test([1], [1, -0.3], 10)
    with pytest.warns(qp.InputWarning, match="from the origin"):
        assert qp.stability(imc.identify(growing, 1).plant).verdict == "stable"
    noise = imc.Log(growing.t, u=growing.u, y=np.random.default_rng(1).normal(size=800))
    with pytest.warns(qp.InputWarning) as caught:
        assert "That is poor" in repr(imc.identify(noise, 2))
    assert "explains next to nothing" in str(caught[-1].message)


@pytest.mark.parametrize(("first", "delay"), [(1, 0), (1, 0.25), (20, 0.25)])
@pytest.mark.parametrize(("noise", "glitch"), [(0.002, 0), (0, 0.001), (0.02, 0)])
def test_noise_on_the_logged_input_does_not_hide_the_step(first, delay, noise, glitch):
    t, k = np.arange(160) * 0.025, np.arange(160)
    u = (k >= first) + noise * np.random.default_rng(0).normal(size=160) + glitch * (k == 130)
    found = imc.identify(imc.Log(t, u=u, y=2 - 2 * np.exp(np.minimum(t[first] + delay - t, 0) / 0.5)), poles=1)
    assert (found.plant(0), found.poles[0], 1 + found.delay) == pytest.approx((2, -2, 1 + delay), rel=0.001 + 2 * noise)
    assert not found.notes


def test_a_gain_that_is_mostly_extrapolated_is_flagged():
    with pytest.warns(qp.InputWarning, match="static gain is not determined"):
        imc.identify(square_wave_test([4, -0.4], np.poly([-2, -0.1]), 8), poles=2, zeros=1)


def test_a_pole_that_drifts_to_the_origin_leaves_the_gain_open():
    with pytest.warns(qp.InputWarning, match="static gain is not determined"):
        found = imc.identify(square_wave_test([1], [0.1, 1, 0], 8, noise=0.001), poles=2)
    assert "not determined" in repr(found) and abs(found.plant(2j)) == pytest.approx(1 / abs(2j - 0.4), rel=0.01)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"u": None}, {}, "no column named u"),
        ({"u": np.ones(100)}, {}, "input never changes"),
        ({"y": np.ones(100)}, {}, "output never changes"),
        ({}, {"zeros": 2}, "improper"),
        ({}, {"poles": 0}, "at least 1"),
        ({}, {"poles": 12}, "need at least 140"),
        ({}, {"poles": 99}, "limit"),
        ({}, {"delay": 90}, "delay must be between 0 and"),
        ({}, {"delay": 1, "max_delay": 2}, "not both"),
    ],
)
def test_what_cannot_be_identified_is_refused(columns, options, message):
    t = np.arange(100.0)
    with pytest.raises(qp.InputError, match=message):
        imc.identify(imc.Log(t, **{"u": t > 10, "y": t} | columns), **{"poles": 1} | options)


@pytest.mark.parametrize(("period", "samples"), [(0.5, 2000), (0.5, 500), (0.3217, 1111), (0.0113, 100)])
def test_harmonics_are_exact_for_any_period_and_start(period, samples):
    t, amplitudes, phases = 3.21 + np.arange(samples) * 1e-3, [2, 0, 0.5, 0.003], [0.3, 0, -2, 1]
    y = 4 + sum(a * np.cos(2 * np.pi * (i + 1) * t / period - phases[i]) for i, a in enumerate(amplitudes))
    found = imc.harmonics(imc.Log(t, y=y), period)
    np.testing.assert_allclose(found.amplitudes[:5], [*amplitudes, 0], atol=1e-8)
    np.testing.assert_allclose(found.phases[[0, 2, 3]], [0.3, -2, 1], atol=1e-6)
    assert (found.mean, found.suggested) == (pytest.approx(4), 3)
    assert imc.harmonics(y, period, dt=1e-3, leave=1e-3).suggested == 4


@pytest.mark.parametrize(
    ("given", "hertz", "seconds"), [(0.02, 49.95, 2), (None, 49.95, 2), (0.02, 51, 0.1), (None, 60, 0.1)]
)
@pytest.mark.parametrize("amplitudes", [{1: 1, 3: 0.2, 5: 0.1, 11: 0.05}, {1: 0.1, 2: 0.3, 7: 1}, {2: 1, 3: 0.5}])
def test_the_period_is_refined_or_found(given, hertz, seconds, amplitudes):
    t = np.arange(int(seconds * 5000)) / 5000
    y = sum(a * np.cos(2 * np.pi * hertz * order * t + order) for order, a in amplitudes.items())
    found = imc.harmonics(y + 0.002 * np.random.default_rng(0).normal(size=len(t)), given, dt=2e-4)
    assert 1 / found.period == pytest.approx(hertz, abs=2e-4 / seconds)
    assert (found.targets, found.suggested) == (list(amplitudes), max(amplitudes))
    np.testing.assert_allclose(found.amplitudes[np.array(found.targets) - 1], list(amplitudes.values()), atol=5e-4)
    assert f"harmonics {found.targets}" in repr(found) and "The record's period is" in repr(found)


def test_a_right_period_is_kept_and_noise_has_none():
    t, noise = np.arange(5000) / 5000, np.random.default_rng(0).normal(size=5000)
    assert imc.harmonics(np.sin(100 * np.pi * t) + noise, 0.02, dt=2e-4).period == 0.02
    assert imc.harmonics(np.sin(101 * np.pi * t), 0.02, dt=2e-4, refine=False).period == 0.02
    with pytest.raises(qp.InputError, match="no period"):
        imc.harmonics(noise, dt=2e-4)


def test_a_sawtooths_amplitudes_fall_as_one_over_the_order():
    found = imc.harmonics(imc.sawtooth(1, 2)(np.arange(8000) * 1e-3), 2, dt=1e-3, leave=0.3)
    np.testing.assert_allclose(found.amplitudes[:20], 2 / np.pi / np.arange(1, 21), rtol=1e-3)
    assert found.suggested == 7  # the least k with sum(1/l² for l > k) < 0.09 π²/6
    assert len(found.plot(Figure().subplots()).patches) == 10


def test_noise_is_not_suggested_and_a_wrong_period_is_noticed():
    t, noise = np.arange(10000) * 1e-3, np.random.default_rng(0).normal(size=10000)
    y = np.sin(4 * np.pi * t) + 0.3 * np.sin(8 * np.pi * t)
    assert imc.harmonics(y + 0.2 * noise, 0.5, dt=1e-3).suggested == 2
    assert imc.harmonics(noise, 0.5, dt=1e-3).suggested == imc.harmonics(0 * t + 0.1, 0.5, dt=1e-3).suggested == 0
    assert imc.harmonics(np.round(10 * y), 0.5, dt=1e-3).suggested == 2
    assert "check the period" in repr(imc.harmonics(y, 0.47, dt=1e-3))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"dt": None}, "dt is needed"), ({"period": 200}, "less than one period"), ({"period": 2}, "three samples")],
)
def test_harmonics_refuses_what_it_cannot_analyse(options, message):
    with pytest.raises(qp.InputError, match=message):
        imc.harmonics(np.arange(100), **{"period": 10, "dt": 1} | options)
