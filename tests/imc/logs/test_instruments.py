"""A simulated step test of 2 exp(-0.25 s)/(0.5 s + 1), in the layouts that instruments write."""

import warnings

import numpy as np
import pytest
from reference import DATA

import imc
import qpspec as qp
from imc.cli import main
from qpspec.io.tables import number_table

T = np.arange(160) * 0.025
U, Y = (np.arange(160) >= 20) * 1.0, 2 - 2 * np.exp(np.minimum(0.75 - T, 0) / 0.5)
LVM = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nTime\t09:00:00.5\n***End_of_Header***\t\n\t\n"
SPECIAL = "***Start_Special***\nPacket_Notes\n12\t3\n***End_Special***\n"
NOTES = ['"Record Length",160,"Points"', '"Sample Interval",2.5E-2,s', '"Trigger Point",20,"Samples"', "Source,CH1,"]


def rows(form, part=slice(None), notes=(), blank=""):
    values = list(enumerate(zip(T, U, Y, strict=True)))[part]
    beside = [*notes, *[blank] * 160]
    return "".join(form.format(k=k, t=t, ms=1000 * t, u=u, y=y, note=beside[k]) + "\n" for k, (t, u, y) in values)


def segment(start, form="\t{u:.6f}\t{y:.6f}", part=slice(None), names="X_Value\tDrive\tSensor\tComment"):
    settings = f"Channels\t2\t\t\nSamples\t80\t80\t\nX0\t{start}\t{start}\t\nDelta_X\t0.025\t0.025\t\n"
    return f"{settings}***End_of_Header***\t\t\t\n{names}\n{rows(form, part)}\t\n"


LABVIEW = {
    "one time": LVM + segment(0, "{t:.6f}\t{u:.6f}\t{y:.6f}"),
    "segments": LVM + segment(0, part=slice(80)) + SPECIAL + segment(2, part=slice(80, None)),
    "commas": (LVM + segment(0)).replace("\t", ",").replace("Tab", "Comma"),
    "remarks": LVM + segment(0).replace("\t1.000000\t0.000000\n", "\t1.000000\t0.000000\tstep 1 on\n", 1),
    "no segment header": LVM + "X_Value\tDrive\tSensor\n" + rows("{t:.6f}\t{u:.6f}\t{y:.6f}"),
}
NAMED = {
    "increment in the header": "CH1(V),CH2(V),t0 = -0.5s, tInc = 2.5e-02,\n" + rows("{u},{y},,"),
    "increment, semicolons": (
        "X;CH1;CH2;Start;Increment\nSequence;Volt;Volt;-0.5;0.025\n" + rows("{k};{u};{y}")
    ).replace(".", ","),
    "units below": "X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t},{u},{y},"),
    "settings above": "Model,A1\nRecord Length,160,160\nVertical Scale,0.5,1\nLabel,,\nTIME,CH1,CH2\n"
    + rows("{t},{u},{y}"),
    "settings by channel": "Sample Interval,CH1:0.025 CH2:0.025\nSource,CH1,CH2\nSecond,Value,Value\n"
    + rows("{t},{u},{y}"),
    "rate in a comment": "#Device: scope\n#Sample rate: 40Hz\n#Samples: 160\n\nCH1 (V),CH2 (V)\n" + rows("{u},{y}"),
    "interval with a unit": "Sampling period;25;ms\nCH1;CH2\n" + rows("{u};{y}"),
    "start and delta": "t0\t2026-01-05 09:00:00\ndelta t\t0.025\n\nindex\tCH1\tCH2\n" + rows("{k}\t{u}\t{y}"),
    "milliseconds": "Time,CH1,CH2\n(ms),(V),(V)\n\n" + rows("{ms},{u},{y}"),
    "notes at the right": "t,CH1,CH2,,Operator,Ann\n"
    + rows("{t},{u},{y},,{note}", notes=["Gain,2", "Rig,B", "Load,5", ",7"], blank=","),
    "notes at the left": ",,t,CH1,CH2\n" + rows("{note},{t},{u},{y}", notes=["Gain,2", "Rig,B"], blank=","),
}
NUMBERED = {
    "side notes": (rows("{note},{t},{u},{y}", notes=NOTES, blank=",,"), 5, 6),
    "side notes twice": (rows("{note},{t},{u},,{note},{t},{y}", notes=NOTES, blank=",,"), 5, 11),
    "side notes, no time": (rows("{note},{u},{y}", notes=NOTES, blank=",,"), 4, 5),
    "settings, no header": ("Memory Length,160\nSampling Period,2.5e-02\n" + rows("{u},{y}"), 1, 2),
    "labels in a column": (
        "Name,A,B\nBlockSize,160,160\nHUnit,s,s\nHResolution,0.025,0.025\nHOffset,0,0\n" + rows(",{u},{y}"),
        "A",
        "B",
    ),
    "numbered channels": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+E},{u:+E},{y:+E}"), "1", "2"),
}
LAYOUTS = {f"LabVIEW, {name}": (text, "Drive", "Sensor") for name, text in LABVIEW.items()}
LAYOUTS |= {name: (text, "CH1", "CH2") for name, text in NAMED.items()} | NUMBERED


@pytest.fixture
def read(tmp_path):
    def read(text, input="Drive", output="Sensor", **options):
        (tmp_path / "log.txt").write_text(text)
        return imc.read_log(tmp_path / "log.txt", input=input, output=output, **options)

    return read


def assert_is_the_test(log):
    np.testing.assert_allclose([log.t - log.t[0], log.u, log.y], [T, U, Y], atol=1e-6)


@pytest.mark.parametrize("head_lines", [400, 60], ids=["short", "long"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, monkeypatch, name, head_lines):
    monkeypatch.setattr(number_table, "_HEAD_LINES", head_lines)
    with warnings.catch_warnings(action="error"):
        assert_is_the_test(read(*LAYOUTS[name]))


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ((LVM + segment(0, part=slice(80)) + segment(0, part=slice(80, None)),), "2 segments"),
        (("x-axis,1,2\nsecond,Volt,Volt\n-0.05,,\n-0.025,,\n" + rows("{t},{u},{y}") + "4,1", 2, 3), "3 incomplete"),
        ((rows("{t},{u},{y}"), 2, 3), "column 1 increases"),
    ],
    ids=range(3),
)
def test_what_is_assumed_is_said(read, layout, words):
    with pytest.warns(qp.InputWarning, match=words):
        assert_is_the_test(read(*layout))


def test_channels_with_rates_of_their_own(read):
    slow = [f"{2 * t:.6f}\t{int(2 * t > 0.49)}" for t in T[:80]]
    text = LVM + "X_Value\tDrive\tX_Value\tSensor\n" + rows("{note}\t{t:.6f}\t{y:.6f}", notes=slow, blank="\t")
    with pytest.warns(qp.InputWarning, match="times of its own"):
        assert_is_the_test(read(text))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("labview_multi_x.lvm", "--input-column Drive --output-column Sensor --time-column X_Value"),
        ("labview_no_x.lvm", "--input-column Drive --output-column Sensor --time-column X_Value"),
        ("no_time_column.csv", "--dt 0.025"),
        ("repeated_time.csv", "--input-column Q1 --output-column T1"),
        ("scope_sequence.csv", "--input-column CH1 --output-column CH2 --time-column X"),
        ("scope_side_notes.csv", "--input-column 5 --output-column 6"),
    ],
)
def test_each_sample_identifies_the_plant(name, options, tmp_path, capsys):
    command = ["identify", str(DATA / "logs" / name), "--poles", "1", "--out", str(tmp_path / "plant.json")]
    assert main(command) == 2 and options.split()[0] in capsys.readouterr().err
    assert main([*command, *options.split()]) == 0 and not capsys.readouterr().err
    s = 1j * np.array([0, 1, 5])
    np.testing.assert_allclose(qp.load(tmp_path / "plant.json")(s), 2 * np.exp(-0.25 * s) / (0.5 * s + 1), rtol=1e-4)
