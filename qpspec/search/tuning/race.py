"""Several runs, of which the better half goes on after each round. Only a time budget makes it depend on the clock."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import starmap

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.parallel import run_tasks
from qpspec._support.progress import Progress
from qpspec.search.tuning.problem import Grade
from qpspec.search.tuning.run import Run, are_alike
from qpspec.search.tuning.starts import Starts

_LAST_ROUNDS = 20
_CREEPING = 5e-4  # of the objective, in a round
_ATTEMPTS = 3  # new starts are drawn while no run has found acceptable values


def _advanced(position: int, run: Run, evaluations: int) -> tuple[int, Run]:
    with np.errstate(all="ignore"):
        return position, run.advance(evaluations)


def _round(runs: list[Run], evaluations: int, n_jobs: int | None, bar: Progress) -> list[Run]:
    tasks, advanced = [(position, run, evaluations) for position, run in enumerate(runs)], list(runs)
    is_serial = n_jobs in (None, 1) or len(runs) == 1
    for position, run in starmap(_advanced, tasks) if is_serial else run_tasks(_advanced, tasks, n_jobs):
        advanced[position] = run
        bar.advance(1 / len(runs))
    return advanced


def _ranked(runs: Iterable[Run]) -> list[Run]:
    """The best first, without those that have met a better one."""
    ranked: list[Run] = []
    for run in sorted(runs, key=lambda run: run.standing):
        if not (ranked and are_alike(ranked[-1].standing, run.standing)):
            ranked.append(run)
    return ranked


def finished(run: Run, bar: Progress | None = None) -> Run:
    """Until it ends by itself, or only creeps."""
    for _ in range(_LAST_ROUNDS):
        grade, before = run.standing
        run.advance(100 + 10 * len(run.best))
        if run.standing > (grade, before - _CREEPING * abs(before)) and not run.is_smoothing:
            run.is_finished = True
        if bar:
            bar.advance(1 / _LAST_ROUNDS)
    return run


def race(starts: Starts, count: int, n_jobs: int | None, progress: bool | None) -> list[Run]:
    """The runs, with the best first."""
    every: list[Run] = []
    for attempt in range(_ATTEMPTS):
        rounds = max(math.ceil(math.log2(count)), 1)
        with Progress(rounds + 1, "tuning", progress) as bar:
            numbers = range(attempt * count, (attempt + 1) * count)
            runs = [starts.run(number) for number in numbers if not (number and out_of_time())]
            for k in range(rounds if runs else 0):
                ranked = _ranked(_round(runs, int((28 + 4 * len(runs[0].best)) * 1.6**k), n_jobs, bar))
                runs, every = ranked[: (kept := math.ceil(count / 2 ** (k + 1)))], every + ranked[kept:]
            every += [finished(run, bar) for run in runs]
        every.sort(key=lambda run: run.standing)
        if every[0].standing.grade == Grade.ACCEPTABLE or out_of_time():
            break
    return every
