"""Proofs over boxes of many parameters, beside judging single points of the same box."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from harness import Table, best_time, duration

import qpspec as qp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from box_models import CHAIN_BOX, chain, family, lag_box, lags, platoon, platoon_box

POINTS = 20

# Each has its box, its model with that model's further arguments, and the seconds that it may take.
BOXES = {
    "16 lags, each +-20 %, gain margin 1.25": (lag_box(16), (lags, 1.087), 1),
    "4 masses and 4 springs, each +-10 %": (CHAIN_BOX, (chain,), 10),
    "4 cars that look ahead, with a lag and a delay each": (platoon_box(4), (platoon, 0), 10),
    "4 cars that look both ways": (platoon_box(4), (platoon, 1), 10),
}


def prove(box, model, *more):
    return qp.robust_stability(family(model, box, *more), box)


def sample(box, model, *more):
    rng = np.random.default_rng(0)
    for _ in range(POINTS):
        qp.stability(model({name: round(rng.uniform(*ends), 4) for name, ends in box.items()}, qp.s, qp.exp, *more))


def run() -> list[Table]:
    table = Table(
        "Boxes",
        "`robust_stability` on the models of `tests/box_models.py`, building the family included. The last column is "
        "its time over that of building and judging one point of the box.",
        ["model", "verdict", "cells", "time", "in points"],
    )
    for name, (box, model, allowed) in BOXES.items():
        seconds, result = best_time(partial(prove, box, *model))
        point = best_time(partial(sample, box, *model))[0] / POINTS
        table.rows.append([name, result.verdict, str(result.cells), duration(seconds), f"{seconds / point:.0f}"])
        table.targets.append((f"{name} within {allowed} s", duration(seconds), bool(result) and seconds <= allowed))
    return [table]
