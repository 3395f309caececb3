import numpy as np
import pytest
from reference import DATA

import imc
import qpspec as qp


@pytest.fixture
def read(tmp_path):
    def written(text, encoding="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return imc.read_log(tmp_path / "log.csv", **options)

    return written


def with_times(times):
    return "Rig A\nt,y\n" + "".join(f"{t},1\n" for t in times)


def test_a_version_1_log_opens():
    log = imc.read_log(DATA / "log_v1.csv")
    assert log.simulated and log.dt == 0.01 and list(log.signals) == ["x1"]
    assert (log.u.tolist(), log.y.tolist(), log.r[0]) == ([0, 8, 8, -8], [0, 0, 2.5e-5, 1e-4], 0)


def test_a_saved_log_reads_back(tmp_path):
    t, u, y, r = np.arange(50) / 3000, *np.random.default_rng(0).normal(size=(3, 50))
    imc.Log(t, u=u, y=y, r=r, signals={'force, "raw"; N': np.where(y > 0, u, np.nan)}).save(tmp_path / "log.csv")
    log = imc.read_log(tmp_path / "log.csv")
    np.testing.assert_allclose([log.t, log.u, log.y, log.r], [t, u, y, r], rtol=1e-14)
    assert list(log.signals) == ['force, "raw"; N'] and not log.simulated


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("T,U,Y\r\n0,1,0.5\r\n0.25,2,1.5\r\n0.5,3,2.5\r\n", "utf-8-sig"),
        ("Zkouška 3\n\nOutput;Time (s);Input\n0,5;0;1\n1,5;0,25;2\n2,5;0,5;3\n;;\n", "cp1250"),
        ("Position [µm]\tForce [N]\tTime [ms]\n0.5\t1\t0\n1.5\t2\t250\n2.5\t3\t500\n", "utf-16"),
        ("time_us,force_N,x_2,note\n0,1,0.5,start\n250000,2,1.5,\n500000,3,2.5,end\n", "utf-8"),
        (",t,u,y\n-,-,-,-\n0,0,1,0.5\n1,0.25,2,1.5\n2,0.5,3,2.5\n", "utf-8"),
        ("t;u;y\n-;N;mm\n0;1;0,5\n0,25;2;1,5\n0,5;3;2,5\n", "utf-8"),
        ("Time,Input,Output\nmsec,gpm,°Bé\n0,1,0.5\n250,2,1.5\n500,3,2.5\nMean,2,1.5\n", "utf-8"),
        ("t (ms) u (N) y (mm)\n500 3 2.5\n250 2 1.5\n0 1 0.5\n", "utf-8"),
        ("t;u;y\nms;N;mm\n0;1;0,5\n250;2;1,5\n500;3;2,5\n", "utf-8"),
        ("T,Time,u,y_m,y\n20,0,1,9,0.5\n21,0.25,2,9,1.5\n22,0.5,3,9,2.5\n", "utf-8"),
        ("t / s,position,u,y\n0,9,1,0.5\n0.25,9,2,1.5\n0.5,9,3,2.5\n", "utf-8"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*encoding is taken")
def test_logs_are_read_as_people_save_them(read, text, encoding):
    log = read(text, encoding)
    np.testing.assert_allclose([log.t, log.u, log.y], [[0, 0.25, 0.5], [1, 2, 3], [0.5, 1.5, 2.5]])


def test_columns_can_be_chosen_by_name_or_number(read):
    assert read("Zeit [ms],Kraft,Weg\n0,1,5\n2,1,6\n", time="zeit", output="WEG", input=2).dt == 0.002
    assert read("5,0\n6,2\n", time=2, output="1").y.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_times([0, 0.1, 0.2, 0.1]), "row 6: the time 0.1 s goes backwards"),
        (with_times([0, 0.1, 0.2, 90, 90.1]), "row 6: a gap from 0.2 s to 90 s is too long"),
        (with_times([3, 3, 3]), "the time is 3 s in every row"),
        ("u,y\n0,1\n1,1\n", "'u', 'y'.*--time-column.*--dt"),
        ("Sample rate: 1,000 Hz\nu,y\n0,1\n1,1\n", "--dt"),
        ("Heating rate,5\nStart,2\nu,y\n0,1\n1,1\n", "--dt"),
        ("X,u,y\nSequence,V,V\n0,1,1\n1,1,1\n", "--dt"),
        ("t,u,y\n0,1,1\n\n1,1,\n2,1,1\n", "row 4, column 3: the output is missing"),
        ("t,u,y\n0,1,1\n1,inf,1\n", "row 3, column 2: the input"),
        ("0,1,1\n1,1,1\n", "3 columns, no header"),
        ("t,a,b\n0,1,1\n1,1,1\n", "no column is named y or output .*'a', 'b'"),
        ("t,position,output\n0,1,1\n1,1,1\n", "could each be the output"),
        ("t [weeks],y\n0,1\n1,1\n", "unit 'weeks'"),
        ("# imc log version 2\nt,y\n0,1\n1,1\n", "version 2"),
    ],
)
def test_a_faulty_log_gets_a_message_that_names_the_place(read, text, message):
    with pytest.raises(qp.InputError, match=message):
        read(text)


def test_rounded_times_are_even_and_jitter_can_be_allowed(read):
    assert read(with_times(f"{k / 300:.3f}" for k in range(901))).dt == pytest.approx(1 / 300)
    assert read(with_times(f"{1.7e9 + k / 1000:.3f}" for k in range(900))).dt == pytest.approx(1e-3)
    assert read(with_times([0, 0.1, 0.2, 0.31, 0.4, 0.5]), jitter=0.2).dt == 0.1


@pytest.mark.parametrize(
    ("t", "y", "message"),
    [
        ([0, 1], [1], "1 samples"),
        ([0, 1, 2, 4], [1] * 4, "sample 3 of the log: a gap"),
        ([0, 1], [1, np.nan], "finite"),
    ],
)
def test_a_log_from_arrays_is_checked_too(t, y, message):
    with pytest.raises(qp.InputError, match=message):
        imc.Log(t, y=y)


def stamped(tmp_path, separator, stamps):
    rows = ["Time", *stamps], ["u", *"158"], ["y", *"246"]
    (tmp_path / "log.csv").write_text("".join(separator.join(row) + "\n" for row in zip(*rows, strict=True)))
    return imc.read_log(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("separator", "stamps", "dt"),
    [
        (",", ["23:59:00", "00:00:00", "00:01:00"], 60),
        (";", ["9:59:59,75", "10:00:00,00", "10:00:00,25"], 0.25),
        (",", ['"9:59:59,75"', '"10:00:00,00"', '"10:00:00,25"'], 0.25),
        (",", ["2024-02-28T12:00", "2024-02-29T12:00", "2024-03-01T12:00"], 86400),
        (",", ["2024-01-01 00:00:00.999Z", "2024-01-01 00:00:01Z", "2024-01-01 00:00:01.001Z"], 0.001),
        (",", ["2024-03-31T01:30:00+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T03:30:00+02:00"], 1800),
        ("\t", ["4/3/2024 11:30:00 AM", "4/3/2024 12:15:00 PM", "4/3/2024 1:00:00 PM"], 2700),
    ],
)
def test_clock_times_become_seconds(tmp_path, separator, stamps, dt):
    log = stamped(tmp_path, separator, stamps)
    assert (log.t[0], log.dt, log.u.tolist(), log.y.tolist()) == (0, pytest.approx(dt), [1, 5, 8], [2, 4, 6])


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["12:30", "12:31", "12:32"], "row 2: the time must be a number, or one stamp"),
        (["2024-01-01 23:58", "2024-01-01 23:59", "2024-01-03 00:00"], "row 4: a gap"),
        (["3.4.2024 23:58:00", "3.4.2024 23:59:00", "5.4.2024 00:00:00"], "row 4: the date changes"),
        (["2024-02-29 12:00", "2024-02-30 12:00", "2024-02-31 12:00"], "row 3: 2024-02-30 is not a date"),
    ],
)
def test_doubtful_clock_times_name_their_row(tmp_path, stamps, message):
    with pytest.raises(qp.InputError, match=message):
        stamped(tmp_path, ",", stamps)


def test_a_spreadsheets_serial_dates_are_not_taken_for_seconds(tmp_path):
    with pytest.raises(qp.InputError, match="spreadsheet's dates"):
        stamped(tmp_path, ",", ["45292", "45292.00069444", "45292.00138889"])
    (tmp_path / "log.csv").write_text((tmp_path / "log.csv").read_text().replace("Time", "Time [days]"))
    assert imc.read_log(tmp_path / "log.csv").dt == pytest.approx(60, rel=1e-5)
    assert stamped(tmp_path, ",", ["45292", "45292.01", "45292.02"]).dt == pytest.approx(0.01)


def test_uneven_times_are_resampled_and_that_is_said(read):
    rng = np.random.default_rng(0)
    t = np.delete(np.arange(200) / 100 + np.append(0, rng.uniform(-0.003, 0.003, 199)), [50, 120, 121])
    rows = "".join(f"{time},{int(k >= 30)},{np.sin(5 * time)}\n" for k, time in enumerate(t))
    with pytest.warns(qp.InputWarning, match="resampled to even steps of"):
        log = read(f"t,u,y\n{rows}")
    assert len(log.t) == 200 and "Resampled" in repr(log)
    np.testing.assert_allclose(log.y, np.sin(5 * log.t), atol=4e-3)
    assert np.median(np.abs(log.y - np.sin(5 * log.t))) < 1e-7
    assert log.t[-1] + log.dt - log.u.sum() * log.dt == pytest.approx(t[30])  # the step keeps its instant
    with pytest.warns(qp.InputWarning):
        assert read(f"t,u,y\n{rows}", dt=0.02).dt == 0.02


def test_a_repeated_time_is_a_jump_unless_the_output_moves_too(read):
    log = read("t,u,y\n0,0,5\n1,0,5\n1,2,5\n2,2,6\n3,2,7\n")
    assert (log.t.tolist(), log.u.tolist(), log.y.tolist(), log.notes) == ([0, 1, 2, 3], [0, 2, 2, 2], [5, 5, 6, 7], ())
    with pytest.warns(qp.InputWarning, match="too few digits"):
        log = read("time,y\n" + "".join(f"12:00:{k // 10:02},{k}\n" for k in range(4, 57)))
    assert (len(log.t), log.dt) == (53, pytest.approx(0.1))


def test_dt_counts_samples_and_never_overrules_times(read):
    assert read("y\n1\n2\n3\n", dt=0.5).t.tolist() == [0, 0.5, 1]
    with pytest.warns(qp.InputWarning, match="a gap"):
        assert read("n,y\n7,1\n8,2\n9,3\n11,5\n", dt=0.5, time="n").y.tolist() == pytest.approx([1, 2, 3, 4, 5])
    with pytest.raises(qp.InputError, match="own times are 1 s apart"):
        read("t [s],y\n0,1\n1,2\n", dt=0.5)


def test_a_log_says_why_its_run_stopped(tmp_path):
    assert imc.read_log(DATA / "log_v1_stopped.csv").reason.endswith(
        "0.03 is beyond the limits [-0.02, 0.02] at t = 0.02 s"
    )
    imc.Log([0, 1], y=[1, 2], reason='OSError: "port",\n"lost; 1,5').save(tmp_path / "log.csv")
    log = imc.read_log(tmp_path / "log.csv")
    assert (log.reason, log.y.tolist()) == ("OSError: 'port', 'lost; 1,5", [1, 2])
