"""Bad queries, exhausted budgets, and how a spectrum shows itself."""

import math
import subprocess
import sys

import numpy as np
import pytest

import qpspec as qp
from qpspec import exp, s

H = s + exp(-s)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"region": (2, -10, 0, 30)}, "reversed"),
        ({"region": (-10, 2, 30, 0)}, "reversed"),
        ({"region": (-10, 2, 0)}, "four numbers"),
        ({"region": 3}, "region must be"),
        ({"region": (-10, math.nan, 0, 1)}, "NaN"),
        ({"region": (-10, 2, 0, math.inf)}, "infinite"),
        ({"region": (-10, 2, 0, 1e15)}, "limit"),
        ({"right_of": -1000}, "limit"),
        ({"right_of": "left"}, "real number"),
        ({"count": 0}, "at least 1"),
        ({"count": 2.5}, "whole number"),
        ({"count": 10**9}, "limit"),
        ({"count": 2, "right_of": 0}, "one of"),
        ({"tol": 0}, "positive"),
        ({"tol": 1e-20}, "at least"),
    ],
)
def test_bad_query_names_its_cause(query, cause):
    with pytest.raises(qp.QpspecError, match=cause) as caught:
        qp.roots(H, **query)
    assert isinstance(caught.value, ValueError | TypeError)


def test_zero_function_is_refused_and_a_constant_has_no_roots():
    with pytest.raises(qp.InputError, match="zero function"):
        qp.roots(H - H)
    assert len(qp.roots(3 * exp(-s))) == 0


@pytest.mark.parametrize("query", [{"region": (-10, 2, 0, 30)}, {"right_of": -2}, {"count": 4}])
def test_no_time_means_no_certificate(query):
    with qp.time_budget(-1), pytest.warns(qp.UncertifiedWarning, match="budget"):
        spectrum = qp.roots(H, **query)
    assert not spectrum.certified
    assert "NOT certified" in str(spectrum)


def test_a_root_that_the_search_misses_is_noticed(monkeypatch, numpy_path):
    from qpspec.search.roots import locating

    def losing_one(discs):
        return discs.select(np.abs(discs.centers.imag - 7.59) > 0.1)

    disjoint = locating.disjoint
    monkeypatch.setattr(locating, "disjoint", lambda discs: losing_one(disjoint(discs)))
    with pytest.warns(qp.UncertifiedWarning, match="8 of 10"):
        assert not qp.roots("s + exp(-s)", (-10, 2, 0, 30)).certified


def test_spectrum_prints_draws_and_is_frozen():
    spectrum = qp.roots(H, (-10, 2, 0, 300))
    assert str(spectrum).startswith("48 roots in [-10, 2] x [0, 300]j, certified complete")
    assert "-0.318131505205" in spectrum._repr_html_()
    assert len(str(spectrum).splitlines()) < 35
    assert len(spectrum.plot(asymptotes=True, contours=True).lines) >= 2
    with pytest.raises(ValueError, match="read-only"):
        spectrum.roots[0] = 0


def test_solving_loads_no_heavy_library():
    code = (
        "import sys, qpspec; qpspec.roots('s + exp(-s)'); print({'matplotlib', 'joblib', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
