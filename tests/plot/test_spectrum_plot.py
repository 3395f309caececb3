import numpy as np
import pytest
from matplotlib.figure import Figure

import qpspec as qp
from qpspec._support.figures import get_axes, save_figure
from qpspec.plot.spectrum import plot_roots


@pytest.fixture
def ax():
    return Figure().subplots()


def test_roots_multiplicities_and_the_view(ax):
    plot_roots([-1 + 2j, -3], [1, 4], ax=ax, region=(-4, -0.5, 0, 10), curves=[np.array([-100, 100j])])
    assert [[-1, 2], [-3, 0]] in [line.get_xydata().tolist() for line in ax.lines]
    assert [(text.get_text(), text.xy) for text in ax.texts] == [("(4)", (-3, 0))]
    assert (*ax.get_xlim(), *ax.get_ylim()) == pytest.approx((-4, -0.5, 0, 10), abs=0.3)


def test_a_second_call_widens_the_view_and_shares_the_boundary(ax):
    plot_roots([-1 + 2j], [1], ax=ax, label="poles")
    plot_roots([5 - 9j], [1], ax=ax, label="zeros", marker="o")
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    assert left < -1 and right > 5 and bottom < -9 and top > 2
    assert len(ax.lines) == 3
    assert [text.get_text() for text in ax.get_legend().texts] == ["poles", "zeros"]


def test_many_multiple_roots_get_a_legend_instead_of_labels(ax):
    plot_roots(1j * np.arange(200), np.full(200, 2), ax=ax)
    assert not ax.texts
    assert [text.get_text() for text in ax.get_legend().texts] == ["multiplicity 2"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("roots", "region"), [([], None), ([0], None), ([1], (1, 1, 0, 0)), ([], (-2, np.inf, 0, 1))])
def test_degenerate_views(ax, roots, region):
    plot_roots(roots, np.ones(len(roots)), ax=ax, region=region)
    assert np.ptp(ax.get_xlim()) > 0.1 and np.ptp(ax.get_ylim()) > 0.1


def test_contours_cross_at_the_root(ax):
    xs, ys = np.linspace(-2, 2, 11), np.linspace(-3, 3, 21)
    plot_roots([0.5 + 1j], [1], ax=ax, contours=(xs, ys, xs + 1j * ys[:, None] - (0.5 + 1j)))
    real, imaginary = (contours.get_paths()[0].vertices for contours in ax.collections)
    assert real[:, 0] == pytest.approx(0.5) and imaginary[:, 1] == pytest.approx(1)


@pytest.mark.parametrize("suffix", ["pdf", "svg"])
def test_the_same_figure_gives_the_same_file(ax, tmp_path, suffix):
    for name in "ab":
        save_figure(ax.figure, tmp_path / f"{name}.{suffix}")
    assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()


def test_bad_input(ax):
    with pytest.raises(qp.InputTypeError, match="Axes"):
        get_axes("figure.png")
    with pytest.raises(qp.InputError, match="png"):
        save_figure(ax.figure, "figure")
