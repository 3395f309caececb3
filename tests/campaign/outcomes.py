"""Running one seed."""

import time
import traceback
import warnings
from typing import NamedTuple

import numpy as np
from campaign import trials
from campaign.balls import NoVerdict
from campaign.generators import Draw
from campaign.system_trials import system_roots_and_stability

import qpspec as qp

# In proportion to how often each is drawn.
TRIALS = [*[trials.roots_in_region] * 5, *[trials.roots_in_half_plane] * 3, *[trials.stability] * 4, *[trials.norm] * 4]
TRIALS += [trials.nearly_neutral_stability, trials.box_at_boundary, trials.box, system_roots_and_stability]
SECONDS = 60
OUTCOMES = ("confirmed", "unjudged", "uncertified", "refused", "wrong", "crash", "hang")


class Outcome(NamedTuple):
    seed: int
    kind: str
    outcome: str
    seconds: float
    detail: str = ""


def run_seed(seed):
    trial, start = TRIALS[seed % len(TRIALS)], time.monotonic()

    def outcome(name, detail=""):
        return Outcome(seed, trial.__name__, name, seconds, detail)

    try:
        with warnings.catch_warnings(), qp.time_budget(SECONDS):
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", qp.UncertifiedWarning)
            call, certified, judge = trial(Draw(np.random.default_rng(seed)))
    except Exception as error:
        seconds = time.monotonic() - start
        return (
            outcome("refused", str(error))
            if isinstance(error, qp.QpspecError)
            else outcome("crash", traceback.format_exc())
        )
    seconds = time.monotonic() - start
    if seconds >= SECONDS or not certified:
        return outcome("hang" if seconds >= SECONDS else "uncertified", call)
    try:
        judge()
    except NoVerdict:
        return outcome("unjudged", call)
    except AssertionError as error:
        return outcome("wrong", f"{error}: {call}")
    return outcome("confirmed", call)
