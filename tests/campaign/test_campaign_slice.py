"""The first seeds of the campaign, and evidence that its judge can tell a wrong answer."""

import math

import pytest
from campaign.equations import delay, lifted, s
from campaign.judges.balls import Function, exceeding_frequency
from campaign.outcomes import KINDS, run
from flint import fmpq


@pytest.mark.parametrize("kind", KINDS)
def test_certified_and_confirmed(kind):
    result = run(kind, seed=1)
    assert result.outcome == "confirmed", result.detail


def test_the_judge_knows_closed_forms():
    assert Function(s + 40 * delay(1)).count_right_of(fmpq(0)) == 14
    repetitive = Function(1 + -1 * delay(1))
    assert repetitive.count_in_disc(2j * math.pi, 1e-15, 1) == 1
    assert repetitive.count_in_disc(2j * math.pi, 1e-17, 1) == 0
    num, den = Function(lifted(1)), Function(s * s + 0.2 * s + 1)
    peak = 1 / (0.2 * math.sqrt(0.99))
    assert exceeding_frequency(num, den, peak * (1 + 1e-12)) is None
    assert exceeding_frequency(num, den, peak * (1 - 1e-12)) == pytest.approx(math.sqrt(0.98), rel=1e-5)
