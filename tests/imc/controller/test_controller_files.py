import json
from fractions import Fraction

import numpy as np
import pytest
from reference import DATA

import imc
import qpspec as qp
from imc import paper
from imc.controller.design_file import read_design
from qpspec import exp, s

DESIGN = """\
# Rig with a 0.2 s delay, ±25 µm
plant = "exp(-0.2*s)/(0.1*s + 1)"
period = 0.5
harmonics = [1, 3]
"""


@pytest.mark.parametrize(
    "arguments",
    [
        {"plant": paper.PLANT, **paper.SETTINGS},
        {"plant": exp(-s / 7) / (s / 3 + 1) ** 2, "period": Fraction(1, 3), "harmonics": [2, 5], "theta": 0.01},
        {"plant": (s**2 + s - 1) / (s + np.pi) ** 3, "frequencies": [1, np.e], "state_weight": [1, 2, 3, 4, 5]},
        {"plant": 2, "period": 1, "harmonics": 1, "poles": [-1, -1 + 6j]},
    ],
)
def test_a_controller_loads_whole(tmp_path, arguments):
    c = imc.design(**arguments)
    imc.save(c, tmp_path / "c.json")
    loaded = imc.load(str(tmp_path / "c.json"))
    assert (loaded.plant, loaded.q, loaded.exact_theta) == (c.plant, c.q, c.exact_theta)
    assert (loaded.period, loaded.harmonics, str(loaded)) == (c.period, c.harmonics, str(c))
    assert loaded.sensitivity(arguments["plant"]) == c.sensitivity()
    np.testing.assert_equal((loaded.state_weight, loaded.frequencies), (c.state_weight, c.frequencies))
    np.testing.assert_equal(tuple(loaded.state_space()), tuple(c.state_space()))


def test_the_version_1_sample_still_loads():
    c = imc.load(DATA / "controller_v1.json")
    assert (c.plant, c.theta, c.order, c.harmonics) == (paper.PLANT, 0.3, 23, tuple(range(1, 9)))
    assert abs(c.sensitivity()(22.78906j)) == pytest.approx(1.848353725)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3}, "format version 3, but this release reads up to 2"),
        ({"version": 2}, "has no 'reject_constant'"),
        ({"format": "other"}, "not a controller file"),
        ({"theta": "1/4"}, "leaves 2 of a targeted frequency"),
        ({"theta": "1e999999999"}, "theta must be a non-negative fraction"),
        ({"period": "1/0"}, "period must be a non-negative fraction"),
        ({"extra_poles": [[100, 0]] * 4}, "left of the imaginary axis"),
        ({"extra_poles": []}, "do not fit"),
        ({"filter_zeros": [[0, 0]]}, "leaves"),
        ({"filter_zeros": 3}, "pairs"),
        ({"plant": None}, "damaged"),
        ({"plant": qp.to_document(paper.PRINTED_PLANT)}, "unstable"),
        ({"state_weight": "five"}, "real number"),
        ({"harmonics": ...}, "has no 'harmonics'"),
    ],
)
def test_a_damaged_controller_is_refused(tmp_path, changes, message):
    document = json.loads((DATA / "controller_v1.json").read_text()) | changes
    (tmp_path / "c.json").write_text(json.dumps({key: value for key, value in document.items() if value is not ...}))
    with pytest.raises(qp.InputError, match=message):
        imc.load(tmp_path / "c.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_design_files_saved_on_windows_read_the_same(tmp_path, encoding, newline):
    (tmp_path / "d.toml").write_bytes(DESIGN.replace("\n", newline).encode(encoding))
    assert read_design(tmp_path / "d.toml")[0] == {"plant": qp.tf(1, [0.1, 1], 0.2), "period": 0.5, "harmonics": [1, 3]}


@pytest.mark.parametrize(
    "plant",
    [
        'plant = "models/plant.json"',
        'plant = { file = "models/rational.json", delay = 0.2 }',
        "[plant]\nnum = [10]\nden = [1, 2, 5]\ndelay = 0.2",
        '[plant]\nzeros = []\npoles = ["-1 + 2j", "−1−2i"]\ngain = 10\ndelay = "1/5"',
    ],
)
def test_every_way_to_write_the_plant(tmp_path, plant):
    qp.save(qp.tf(10, [1, 2, 5], 0.2), tmp_path / "models/plant.json")
    qp.save(qp.tf(10, [1, 2, 5]), tmp_path / "models/rational.json")
    text = f'period = "1/3"\nharmonics = 1\npoles = [-2, "-2+18j"]\n{plant}'
    (tmp_path / "d.toml").write_text(text, encoding="utf-8")
    arguments, plant_file = read_design(tmp_path / "d.toml")
    assert plant_file.is_file() if "json" in plant else plant_file is None
    c = imc.design(**arguments)
    assert (c.plant, c.exact_theta) == (qp.tf(10, [1, 2, 5], 0.2), Fraction(2, 15))
    assert c.main_poles.tolist() == [-2, -2 + 18j, -2 - 18j]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DESIGN + "state_wieght = 5", "unknown key 'state_wieght'; did you mean 'state_weight'"),
        (DESIGN + "Max-Sensitivity = 2", "did you mean 'max_sensitivity'"),
        (DESIGN + "zzz = 2", "the keys are plant, period"),
        (DESIGN + "theta = 0,5", "not valid TOML.*line 5"),
        (DESIGN + 'poles = ["fast"]', "'fast', which is not a number"),
        ("[plant]\nnum = [1]\nden = [1, 1]\nperiod = 1", "move it above the"),
        ("[plant]\nnum = [1]\nden = [1, 1]\ndely = 1", r"in \[plant\]; did you mean 'delay'"),
        ("[plant]\nnum = [1]\npoles = [-1]", "needs num and den, or"),
        ('plant = "1/(s + "', "column"),
        ("plant = [1, 2]", "plant must be"),
        ("", "there is no plant"),
    ],
)
def test_mistakes_in_a_design_file_are_named(tmp_path, text, message):
    (tmp_path / "d.toml").write_text(text, encoding="utf-8")
    with pytest.raises(qp.InputError, match=rf"d\.toml.*{message}"):
        read_design(tmp_path / "d.toml")
