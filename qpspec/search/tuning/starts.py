"""Where the runs start: seeded draws, of the size at which each parameter begins to matter."""

from __future__ import annotations

import contextlib

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec.functions.tunable.system import TunableSystem
from qpspec.kernel.taylor import Floats
from qpspec.search.tuning.abscissa import Abscissa
from qpspec.search.tuning.problem import NOWHERE, Problem
from qpspec.search.tuning.run import Run

_DRAWS = 6  # for each run, which starts from the best of them
_MOST_DRAWS = 60
_FAR = 1e6  # times the typical size: where a parameter without bounds stops
_SMOOTHINGS = (1.0, 1.0, 0.3, 0.1)


def _rates(system: TunableSystem, origin: Floats) -> list[float]:
    """Frequencies that matter: those of the longest fixed delay and of the slow roots with all gains off."""
    on, other = (system.at(np.where(origin == 0, value, origin * factor)) for value, factor in ((1, 1), (0.9, 1.01)))
    longest = float(on.times[on.times == other.times].max()) if on and other else 0.0
    rates = [1 / longest] if longest else []
    for here in filter(None, (system.at(origin), on)):
        with contextlib.suppress(np.linalg.LinAlgError):
            roots = Abscissa(system).survey(here).roots
            roots = roots[(roots.imag > -1e-9) & (roots.real * here.times.max() > -8)]
            moduli = np.abs(roots[np.argsort(-roots.real)])[:8]
            return rates + moduli[moduli > 1e-5 * max([*moduli, *rates], default=0)][:2].tolist()
    return rates


def _sizes(systems: list[TunableSystem], rate: float, low: Floats, high: Floats, known: dict[int, float]) -> Floats:
    """Values at which each parameter has a modest share in the characteristic function at the frequency ``rate``.

    Those of some parameters are ``known``.
    """
    sizes = np.ones(len(low))
    signs, sizes[list(known)] = np.where(high > 0, 1.0, -1.0), list(known.values())
    for _ in range(14):
        x, odds = np.where(low == high, low, signs * sizes), np.zeros(len(low))
        for here in filter(None, (system.at(x) for system in systems)):
            s = np.array([complex(0.4 * rate / (1 + rate * here.times.max()), 0.9 * rate)])
            n, z = here.states, here.waves(s)
            with contextlib.suppress(np.linalg.LinAlgError):
                adjoint = np.linalg.inv(here.matrices(s, z)[:, :n, :n]).swapaxes(1, 2)
                share = x * (here.gradient(s, z, adjoint) + 1j * here.gradient(s, z, -1j * adjoint))
                odds = np.fmax(odds, np.abs(share / (1 - share)))
        odds[list(known)] = 0
        sizes *= np.where(odds > 1e-14, (odds * np.sqrt(len(low))) ** -0.5, 1).clip(0.03, 30)
    return sizes


class Starts:
    """It also gives the problem's unbounded parameters bounds that are far away."""

    def __init__(self, problem: Problem, given: Floats, seed: int) -> None:
        """``given`` is NaN where the user named no start."""
        self._problem, self._given, self._generator = problem, given, np.random.default_rng(seed)
        low, high = self._low, self._high = problem.low, problem.high
        systems = [loop.system for loop in problem.loops if loop.system]
        self._rates = (systems and _rates(systems[0], np.clip(0, low, high))) or [1.0]
        delays = [i for system in systems for i in system.delay_parameters]
        shaping = [i for system in systems for i in system.shaping_parameters]
        # A parameter that is no gain is tried as a time, as a frequency, and as a plain number.
        self._guesses = []
        for power in (-1, None, 0, 1) if shaping else (None,):
            for rate in self._rates:
                known = ({} if power is None else dict.fromkeys(shaping, rate**power)) | dict.fromkeys(delays, 1 / rate)
                sizes = np.minimum(_sizes(systems, rate, low, high, known), high - low + (low == high))
                self._guesses.append((sizes, list(known)))
        self._poles = [i for system in systems for i in system.pole_parameters]
        ends = np.nan_to_num(np.abs([low, high, given]), posinf=0)
        far = _FAR * np.max([*(sizes for sizes, _ in self._guesses), *ends], axis=0)
        problem.least_decay = 1e-11 * min(self._rates)
        problem.low, problem.high = np.maximum(low, -far), np.minimum(high, far)

    def are_far(self, x: Floats) -> list[int]:
        """The parameters that seem to be on their way to infinity."""
        bound = np.where(x < 0, self._problem.low, self._problem.high)
        return np.flatnonzero(np.isinf(np.where(x < 0, self._low, self._high)) & (x / bound > 1e-3)).tolist()

    def _drawn(self, sizes: Floats, positive: list[int]) -> Floats:
        random, low, high, count = self._generator, self._low, self._high, len(sizes)
        x = sizes * random.normal(size=count) * 10 ** random.uniform(-1, 0.7)
        x = x if random.random() < 0.6 else np.abs(x)
        x[positive] = sizes[positive] * 10 ** random.uniform(-1, 0.6, len(positive))
        x[self._poles] = -sizes[self._poles] * 10 ** random.uniform(-0.5, 1, len(self._poles))
        x = np.where(x < low, low + np.abs(x), np.where(x > high, high - np.abs(x), x))
        is_spread = np.isfinite(high - low) & ((x < low) | (x > high) | (random.random() < 0.5))
        return np.where(is_spread, low + (high - low) * random.random(count), x)

    def run(self, number: int) -> Run:
        """The first starts at the given values, and every other one near them."""
        problem, (sizes, positive) = self._problem, self._guesses[number % len(self._guesses)]
        is_given = np.isfinite(self._given) & (number % 2 == 0)
        best, standing = None, NOWHERE
        for draw in range(_MOST_DRAWS):
            near = self._given * np.exp(0.5 * bool(number) * self._generator.normal(size=len(sizes)))
            x = np.clip(np.where(is_given, near, self._drawn(sizes, positive)), problem.low, problem.high)
            if (found := problem.standing(x, careful=standing == NOWHERE and not number)) < standing or best is None:
                best, standing = x, found
            is_enough = draw + 1 >= _DRAWS and standing != NOWHERE
            if is_enough or (is_given.all() and not number) or out_of_time():
                break
        assert best is not None
        return Run(problem, best, sizes, min(self._rates), _SMOOTHINGS[number % len(_SMOOTHINGS)])
