import math

import numpy as np
import pytest

import qpspec as qp


@pytest.mark.parametrize(
    ("text", "kind", "chains"),
    [
        ("s^2 + 1", "polynomial", []),
        ("s^2 + 3*exp(-0.5*s)", "retarded", [(4, 2 * math.log(3))]),
        ("s + 1 + 0.5*s*exp(-2*s)", "neutral", [(0, -math.log(2) / 2)]),
        ("1 + 2*s*exp(-s)", "advanced", [(-1, math.log(2))]),
        ("s^2 + 5*s*exp(-s) + 6*exp(-2*s)", "retarded", [(1, math.log(3)), (1, math.log(2))]),
        ("s + 0.5*s*exp(-s) + exp(-3*s)", "neutral", [(0, -math.log(2)), (0.5, math.log(2) / 2)]),
    ],
)
def test_kinds_and_asymptotes(text, kind, chains):
    result = qp.root_chains(text)
    assert result.kind == kind
    assert np.allclose([(c.slope, c.offset) for c in result.chains], chains)


@pytest.mark.parametrize(
    "h",
    [
        "s^5 + s + 2*s^4*exp(-3*s) + s*exp(-s) - 3*exp(-6*s)",
        "s^3 + (0.4*s^3 + 1)*exp(-s) - 0.3*s^3*exp(-3*s) + exp(-7*s)",
    ],
)
def test_far_roots_lie_on_the_asymptotes(h):
    result, roots = qp.root_chains(h), qp.roots(h, (-40, 2, 1e8, 1e8 + 10)).roots
    assert len(roots) >= 9
    for root in roots:
        assert min(abs(chain.real_part(root.imag) - root.real) for chain in result.chains) < 1e-5


def test_neutral_strip_and_diagram():
    result = qp.root_chains("(s + 1)*(1 - 0.75*exp(-s) + 0.5*exp(-2*s)) + exp(-3*s)")
    # With r = exp(-x), the edges solve 0.5 r^2 = 1 + 0.75 r and 0.75 r + 0.5 r^2 = 1.
    assert result.neutral_strip == pytest.approx([-math.log(sign * 0.75 + math.sqrt(2.5625)) for sign in (1, -1)])
    assert result.points.tolist() == [[0, 0], [1, 1], [2, 1], [3, 1]]
    assert result.envelope.tolist() == [[0, 0], [1, 1], [3, 1]]
    assert len(result.plot().lines) == 2
