"""Figures of loci and charts show what was computed."""

import warnings

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import qpspec as qp

STABLE = (0xBF, 0xE3, 0xD0)


@pytest.fixture
def ax():
    figure = Figure(figsize=(6, 6), dpi=100)
    FigureCanvasAgg(figure)
    return figure.subplots()


def colour(ax, x, y):
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y))
    return tuple(pixels[len(pixels) - 1 - int(row), int(column), :3].tolist())


def test_locus_marks_ends_and_both_crossings(ax):
    qp.root_locus("s + k*exp(-s)", {"k": (1, 2)}, (-1, 1, -3, 3), steps=4).plot(ax)
    marks = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(marks["crossing"], [np.pi / 2, -np.pi / 2])
    np.testing.assert_allclose(sorted(marks["k = 1"]), [-1.3372357, 1.3372357])


def test_empty_locus(ax):
    qp.root_locus("s + k", {"k": (5, 6)}, (-1, 1, -1, 1), steps=2).plot(ax).figure.canvas.draw()
    assert not len(ax.collections[0].get_segments())


def test_only_stable_points_have_the_stable_colour(ax):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qp.UncertifiedWarning)
        chart = qp.stability_chart("s + k*exp(-tau*s)", {"k": np.arange(9, -4, -1) / 4, "tau": np.arange(-2, 9) / 4})
    chart.plot(ax).figure.canvas.draw()
    for i, j in np.argwhere(~chart.stable[1:-1, 1:-1]) + 1:
        assert colour(ax, chart.xs[i], chart.ys[j]) != STABLE
    assert colour(ax, 0.75, 0.5) == STABLE
    assert {"stable", "marginal", "failed"} < {text.get_text() for text in ax.get_legend().get_texts()}


@pytest.mark.parametrize("abscissa", [False, True])
@pytest.mark.parametrize("grid", [([1], [1]), ([1], [-2, 1, 3]), ([1, 2], [0.1, 0.2]), ([-2, -1], [0.1, 0.2])])
def test_thin_and_uniform_charts(ax, grid, abscissa):
    chart = qp.stability_chart("s + a + b*exp(-s)", dict(zip("ab", grid, strict=True)), abscissa=abscissa)
    chart.plot(ax).figure.canvas.draw()
    if not abscissa:
        assert (colour(ax, np.mean(grid[0]), np.median(grid[1])) == STABLE) == (grid[0][0] > 0)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")
