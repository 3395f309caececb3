"""Families with many parameters, and their boxes. They take symbols or numbers, so a test can evaluate them."""

import math

import qpspec as qp


def lags(p, s, exp, gain):
    return math.prod(lag * s + 1 for lag in p.values()) + gain * exp(-s)


def chain(p, s, exp, damping=0.05):
    """Four masses on springs from a wall, with delayed feedback of the last one's speed: a tridiagonal determinant."""
    k = [p[f"k{i}"] for i in range(4)] + [0]
    rows = [p[f"m{i}"] * s**2 + damping * s + k[i] + k[i + 1] for i in range(4)]
    rows[3] += 0.2 * s * exp(-0.3 * s)
    before, last = 1, rows[0]
    for i in range(1, 4):
        before, last = last, rows[i] * last - k[i] ** 2 * before
    return last


def platoon(p, s, exp, rear=0.3):
    """Cars with a lag and a delay each, which watch the car ahead and, with the weight ``rear``, the one behind."""
    cars = len(p) // 2
    control = [(1.5 * s + 0.6) * exp(-p[f"h{i}"] * s) for i in range(cars)]
    rows = [s**2 * (p[f"T{i}"] * s + 1) + control[i] * (1 + rear * (i < cars - 1)) for i in range(cars)]
    before, last = 1, rows[0]
    for i in range(1, cars):
        before, last = last, rows[i] * last - rear * control[i] * control[i - 1] * before
    return last


def lag_box(count):
    return {f"T{i}": (round(0.8 / (1 + i / 3), 4), round(1.2 / (1 + i / 3), 4)) for i in range(count)}


def platoon_box(cars):
    return {f"{name}{i}": ends for name, ends in (("T", (0.2, 0.4)), ("h", (0.05, 0.15))) for i in range(cars)}


CHAIN_BOX = {f"{name}{i}": (0.9, 1.1) for name in "mk" for i in range(4)}


def family(model, box, *more):
    return model({name: qp.parameter(name) for name in box}, qp.s, qp.exp, *more)
