import math
import os
import signal
import textwrap
import threading

import numpy as np
import pytest

import imc
import qpspec as qp
from imc.rig import runner


class Bench:
    """A first-order lag. ``faults`` maps (method, call number) to what it raises, runs or reads instead."""

    sample_time = 0.01
    limits = imc.Limits(actuator=(-2, 2), measurement=(-5, 5))

    def __init__(self, faults=()):
        self.faults, self.calls, self.x = dict(faults), [], 0.0

    def _called(self, name, *values):
        self.calls.append((name, *values))
        fault = self.faults.get((name, sum(call[0] == name for call in self.calls) - 1), self.faults.get(name))
        if isinstance(fault, BaseException):
            raise fault
        return fault() if callable(fault) else fault

    def open(self):
        self._called("open")

    def read(self):
        return self._called("read") or self.x

    def write(self, command):
        self._called("write", command)
        self.x += (1 - math.exp(-0.1)) * (command - self.x)

    def close(self):
        self._called("close")


def stopped(bench, kind=imc.ExperimentStopped, **options):
    with pytest.raises(kind) as caught:
        imc.run_experiment(bench, **{"duration": 1, "excitation": 1, "paced": False} | options)
    return caught.value.experiment


def sending(*numbers):
    return lambda: [signal.raise_signal(number) for number in numbers] and None


@pytest.fixture(autouse=True)
def default_interrupt():
    """A suite that runs in the background starts with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_a_run_is_the_simulators_with_the_drivers_limits(tmp_path):
    controller, bench = imc.design("1/(0.1*s + 1)", period=0.5, harmonics=2), Bench()
    options = {"duration": 3, "on_at": 0.5, "reference": imc.square_wave(3, 2)}
    result = imc.run_experiment(bench, controller, paced=False, log=tmp_path / "new" / "log.csv", **options)
    wanted = imc.simulate(controller, dt=0.01, saturation=2, **options)
    assert wanted.saturated and not result.reason
    for log in (result.log, imc.read_log(result.log_file)):
        np.testing.assert_allclose([log.t, log.u, log.y], [wanted.t, wanted.u, wanted.y], atol=1e-12)
    assert bench.calls[0] == ("open",) and bench.calls[-2:] == [("write", 0), ("close",)]


@pytest.mark.parametrize(
    ("faults", "kind", "samples", "reason"),
    [
        ({("read", 30): OSError("cable")}, imc.ExperimentStopped, 30, "OSError: cable at t = 0.3 s"),
        ({("write", 30): ValueError("bus")}, imc.ExperimentStopped, 30, "ValueError: bus"),
        ({("read", 30): math.nan}, imc.ExperimentStopped, 30, "the reading is nan"),
        ({("read", 30): -math.inf}, imc.ExperimentStopped, 30, "the reading is -inf"),
        ({("read", 30): "garbled"}, imc.ExperimentStopped, 30, "garbled"),
        ({("read", 30): 5.5}, imc.ExperimentStopped, 31, "5.5 is beyond the limits [-5, 5]"),
        ({("read", 30): KeyboardInterrupt()}, KeyboardInterrupt, 30, "interrupted"),
        ({("read", 30): sending(signal.SIGINT)}, KeyboardInterrupt, 30, "interrupted"),
        ({("read", 30): sending(signal.SIGTERM)}, SystemExit, 30, "terminated"),
        ({"close": OSError("stuck")}, imc.ExperimentStopped, 100, "closing the driver failed (OSError: stuck)"),
        ({("read", 30): math.nan, "close": OSError()}, imc.ExperimentStopped, 30, "nan at t = 0.3 s; closing"),
        ({("read", 30): math.nan, ("write", 30): OSError()}, imc.ExperimentStopped, 30, "the reading is nan"),
        ({("read", 30): math.nan, ("write", 30): sending(signal.SIGINT)}, KeyboardInterrupt, 30, "the reading is nan"),
        ({"close": sending(signal.SIGTERM)}, SystemExit, 100, "terminated"),
    ],
)
def test_every_failure_zeroes_closes_and_keeps_the_log(tmp_path, faults, kind, samples, reason):
    bench = Bench(faults)
    result = stopped(bench, kind, log=tmp_path / "log.csv")
    assert reason in result.reason and "STILL" not in result.reason
    assert bench.calls[-2:] == [("write", 0), ("close",)]
    assert len(result.log.t) == len(imc.read_log(tmp_path / "log.csv").t) == samples
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_an_actuator_that_cannot_be_zeroed_is_reported_and_the_driver_still_closes():
    bench = Bench({("write", k): OSError("bus") for k in range(5, 20)})
    assert "THE ACTUATOR MAY STILL BE ON" in stopped(bench).reason
    assert bench.calls[-4:] == [("write", 0)] * 3 + [("close",)]


def test_repeated_ctrl_c_gets_out_of_a_close_that_hangs(tmp_path):
    result = stopped(Bench({"close": sending(*[signal.SIGINT] * 3)}), KeyboardInterrupt, log=tmp_path / "log.csv")
    assert "closing the driver failed (interrupted)" in result.reason
    assert len(imc.read_log(tmp_path / "log.csv").t) == 100


def test_a_command_that_is_not_finite_never_reaches_the_rig():
    sampled, bench = imc.design("1/(0.1*s + 1)", period=0.5, harmonics=1).discretize(0.01), Bench()
    sampled.q.A[:] *= 1e200
    assert "the command is nan" in stopped(bench, controller=sampled, excitation=None, reference=1).reason
    assert all(abs(call[1]) <= 2 for call in bench.calls if call[0] == "write")


def test_a_driver_that_does_not_open_is_closed_and_costs_no_log(tmp_path):
    old, bench = tmp_path / "old.csv", Bench({"open": OSError("no port"), "write": OSError()})
    old.write_text("precious")
    assert stopped(bench, log=old, overwrite=True).reason == "the driver did not open (OSError: no port)"
    stopped(bench, log=tmp_path / "new.csv")
    assert bench.calls[-1] == ("close",)
    assert old.read_text() == "precious" and os.listdir(tmp_path) == ["old.csv"]


def test_the_log_is_on_disk_during_the_run_and_stays_if_the_last_save_fails(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("disk full")

    monkeypatch.setattr("imc.logs.log._FLUSH_SECONDS", 0)
    monkeypatch.setattr(imc.Log, "save", full_disk)
    path, seen = tmp_path / "log.csv", []
    result = stopped(Bench({("read", 40): lambda: seen.append(len(imc.read_log(path).t))}), log=path)
    assert seen == [40] and len(imc.read_log(path).t) == len(result.log.t) == 100
    assert result.log_file is None and "disk full" in result.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"excitation": imc.step(3, 0.5)}, "3 at t = 0.5 s, beyond the actuator's limits"),
        ({"reference": 1}, "needs a controller"),
        ({"controller": "pid"}, "must come from imc.design"),
        ({"duration": 0}, "positive"),
        ({"log": "old.csv"}, "exists"),
        ({"log": "old.csv/log.csv"}, "cannot write"),
        ({"log": "."}, "ordinary file"),
    ],
)
def test_bad_input_is_refused_before_the_rig_is_touched(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.csv").write_text("precious")
    with pytest.raises(qp.QpspecError, match=message):
        imc.run_experiment(bench := Bench(), **{"duration": 1} | options)
    assert not bench.calls and (tmp_path / "old.csv").read_text() == "precious"


def test_pacing_follows_the_clock_and_counts_missed_deadlines(monkeypatch):
    class Clock:
        now = 100.0

        def perf_counter(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(runner, "time", clock := Clock())
    times = []
    bench = Bench({"read": lambda: times.append(clock.now - 100), ("write", 3): lambda: clock.sleep(0.025)})
    result = imc.run_experiment(bench, duration=0.08)
    assert result.paced and result.missed_deadlines == 2
    assert [*times, clock.now - 100] == pytest.approx([0, 0.01, 0.02, 0.03, 0.055, 0.055, 0.06, 0.07, 0.08])


def test_a_run_works_outside_the_main_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(imc.run_experiment(Bench(), duration=0.02)))
    thread.start()
    thread.join()
    assert len(results[0].log.t) == 2


def test_a_driver_is_installed_from_outside_the_package(tmp_path, monkeypatch):
    source = """
        import imc

        class Heater:
            sample_time, limits = 0.5, imc.Limits(actuator=(0, 100))

            def __init__(self, ambient=20):
                self.level = ambient

            def open(self): ...
            def close(self): ...
            def read(self): return self.level
            def write(self, command): self.level += command
    """
    (tmp_path / "outside_heater.py").write_text(textwrap.dedent(source))
    (info := tmp_path / "outside_heater-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: outside-heater\nVersion: 1.0\n")
    entries = ["heater = outside_heater:Heater", "broken = outside_heater:Missing", "wrong = fractions:Fraction"]
    (info / "entry_points.txt").write_text("\n".join(["[imc.drivers]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)

    assert {"heater", "simulated"} <= set(imc.driver_names())
    heater = imc.make_driver("heater", ambient=5)
    assert isinstance(heater, imc.Driver)
    assert imc.run_experiment(heater, duration=1.5, excitation=2, paced=False).log.y.tolist() == [5, 7, 9]
    for name, options, message in [
        ("heatr", {}, "installed ones are: .*heater"),
        ("heater", {"ambiant": 1}, "its options are: ambient"),
        ("broken", {}, "does not load"),
        ("wrong", {}, "lacks sample_time"),
    ]:
        with pytest.raises(qp.QpspecError, match=message):
            imc.make_driver(name, **options)
