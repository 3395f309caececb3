"""The numerical side of identification: an output-error fit of ``B(s) / A(s) exp(-delay s)``.

Time is counted in samples here. For a given ``A`` and delay the output is linear in ``B``, in the initial state and
in the sensor's offset, so only those two are searched for. The error has many local minima in the delay; they are
explored on the strongest Fourier bins, which is cheap, and the best are polished on every sample.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc.common.realisation import StateSpace, companion
from imc.sampled.lifting import block_matrices, power_rows
from imc.sampled.zero_order_hold import SampledSystem, real_rows, sample_plant, sample_system
from qpspec._support.arguments import Array

Complex = NDArray[np.complex128]

_BINS = 300
_REWEIGHTINGS = 8
_PLAIN_REWEIGHTINGS = 2
_COARSE_DELAYS = 32
_POLISHED = 2
_INSIGNIFICANT = 4  # a change of the squared error, in variances of one sample's
_FASTEST_POLE = 30.0  # rad per sample
_BLOCK = 128
_QUIET = 0.1  # of its range: an input that varies less, as by noise, shows next to nothing of the plant
_SHORT_LEAD = 0.05  # of the record
_CLEARLY_BETTER = 4  # a ratio of squared errors that a merely imperfect model does not explain


@dataclass(frozen=True)
class Guess:
    """``A`` as the logarithms of its factors' coefficients, which keeps it stable; the delay; and the error left.

    ``at_rest`` tells that the initial state is zero, and was not fitted.
    """

    logs: Array
    delay: float
    cost: float
    at_rest: bool = False


def first_change(u: Array) -> int:
    """The first sample at which ``u`` has left its start by more than its noise."""
    noise = float(np.median(np.abs(np.diff(u))))
    return int(np.argmax(np.abs(u - u[0]) > max(6 * noise, 0.02 * np.ptp(u))))


def factors(logs: Array) -> list[Array]:
    """``s² + a s + b`` for each pair of ``logs``, and ``s + a`` for an odd one out."""
    return [np.append(1.0, np.exp(logs[i : i + 2])) for i in range(0, len(logs), 2)]


def _logs(poles: NDArray[Any], slowest: float) -> Array:
    """The inverse of `factors`, after moving ``poles`` into the searched part of the left half-plane."""
    rates = np.clip(np.abs(poles.real), slowest, _FASTEST_POLE)
    pairs = [
        (2 * rate, min(rate**2 + pole.imag**2, _FASTEST_POLE**2))
        for rate, pole in zip(rates, poles, strict=True)
        if pole.imag > 0
    ]
    real = np.sort(rates[poles.imag == 0])
    pairs += [(a + b, a * b) for a, b in zip(real[::2], real[1::2], strict=False)]
    return np.log(np.append(np.ravel(pairs), real[len(real) // 2 * 2 :]))


def _project(columns: NDArray[Any], target: NDArray[Any]) -> tuple[Array, Array]:
    """The real least-squares weights of ``columns`` for ``target``, and what they leave of it."""
    from scipy.linalg import lstsq

    if np.iscomplexobj(columns):
        columns, target = real_rows(columns), real_rows(target)
    scale = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    scale[scale == 0] = 1
    weights = lstsq(columns / scale, target, cond=1e-13, lapack_driver="gelsy", check_finite=False)[0] / scale
    return weights, target - columns @ weights


class PlantFit:
    """The search for one record, with the delay between ``shortest`` and ``longest`` samples."""

    def __init__(self, u: Array, y: Array, poles: int, zeros: int, shortest: float, longest: float) -> None:
        self._u, self._y, self._poles, self._zeros = u, y, poles, zeros
        self._shortest, self._longest = shortest, longest
        self._jumps = zeros == poles
        self._slowest = 1e-3 / len(u)
        # The input before the record is unknown, so a trial delay skips as much of the output. That could skip all the
        # response to an early step, and any delay would fit; such an input is taken to have been steady before.
        self._later_spread = float(u[min(int(1.2 * longest) + 3, len(u) - 1) :].std())
        self._was_steady = bool(self._later_spread < _QUIET * np.ptp(u))
        self._window = len(u) if self._was_steady else len(u) - math.ceil(longest)
        # Bins chosen on one stretch alone would be those where its noise is strong, and would count against its delay.
        strength = np.abs([self._spectra(int(i)) for i in np.linspace(shortest, longest, 5)]).prod(axis=1).sum(axis=0)
        self._bins = 1 + np.sort(np.argsort(-strength[1:])[:_BINS])
        self._s = 2j * np.pi * self._bins / self._window
        self._hold = -np.expm1(-self._s) / self._s
        self._powers = self._s[:, None] ** np.arange(poles + 1)

    def best(self) -> Guess:
        """The stable denominator and the delay with the least output error that the search finds."""
        span = self._longest - self._shortest
        coarse = np.unique(np.round(self._shortest + span * np.linspace(0, 1, _COARSE_DELAYS) ** 2, 1))
        guesses = {delay: self._reweighted(delay) for delay in coarse}
        for _ in range(2):
            delays = sorted(guesses)
            for i in np.argsort([guesses[delay].cost for delay in delays])[:3]:
                around = np.linspace(delays[max(i - 1, 0)], delays[min(i + 1, len(delays) - 1)], 7)
                guesses |= {d: self._reweighted(d) for d in np.round(around, 1) if d not in guesses}
        delays = sorted(guesses)
        refined = [self._refined_on_bins(guess) for guess in _best_minima([guesses[delay] for delay in delays], 4)]
        # A wrong delay often gives the right poles, so the best poles are tried at every delay.
        leader = min(refined, key=lambda guess: guess.cost)
        nearby = leader.delay + np.arange(-3, 3.5, 0.5)
        moved = [self._moved(leader, delay) for delay in np.union1d(delays, nearby)]
        refined += [self._refined_on_bins(guess) for guess in _best_minima(moved, 3)]
        least = min(guess.cost for guess in refined)
        earliest = min((guess for guess in refined if guess.cost <= 1.1 * least), key=lambda guess: guess.delay)
        rivals = _distinct([guess for guess in refined if guess.cost <= 2 * least], _POLISHED)
        refined = _distinct([*rivals, earliest], _POLISHED + 1)
        if self._jumps:
            refined = self._at_whole_samples(refined)
        first = self.first_sample(max(guess.delay for guess in refined))
        polished = [
            self._descend(guess, lambda logs, delay: self.on_samples(logs, delay, first)[1], not self._jumps)
            for guess in refined
        ]
        if traded := self._delay_traded_for_lag(min(polished, key=lambda guess: guess.cost)):
            polished.append(self._descend(traded, lambda logs, delay: self.on_samples(logs, delay, first)[1]))
        # Of fits that differ by no more than noise would explain, the one with the shortest delay is the likeliest.
        enough = min(guess.cost for guess in polished) * (1 + _INSIGNIFICANT / len(self._y))
        best = min((guess for guess in polished if guess.cost <= enough), key=lambda guess: guess.delay)
        return self._preferring_rest(best, coarse) if self._was_steady else best

    def _delay_traded_for_lag(self, guess: Guess) -> Guess | None:
        """A pole too fast to show has no pull on the search, and the delay stands in for the lag that it missed."""
        poles = np.concatenate([np.roots(factor) for factor in factors(guess.logs)]) + 0j
        fastest, lag = int(np.abs(poles).argmax()), (guess.delay - self._shortest) / 2
        if self._jumps or poles[fastest].imag or abs(poles[fastest]) < 1 or lag < 1:
            return None
        poles[fastest] = -1 / lag
        return Guess(_logs(poles, self._slowest), guess.delay - lag, math.inf)

    def _preferring_rest(self, free: Guess, delays: Array) -> Guess:
        """After an early step, an initial state can pass for the response. Only a clearly better fit earns one."""
        if first_change(self._u) > _SHORT_LEAD * len(self._u) + 2:
            return free

        def residual(logs: Array, delay: float) -> Array:
            return self.on_samples(logs, delay, 0, at_rest=True)[1]

        tried = [Guess(free.logs, delay, float(np.sum(residual(free.logs, delay) ** 2))) for delay in delays]
        starts = _distinct([replace(free, cost=0.0), *_best_minima(tried, 2)], 3)
        starts = self._at_whole_samples(starts) if self._jumps else starts
        rest = min((self._descend(start, residual, not self._jumps) for start in starts), key=lambda guess: guess.cost)
        # Noise on the logged input reaches the model's output but not the plant's, which counts against any true gain.
        is_enough = rest.cost <= _CLEARLY_BETTER * free.cost + (1e-10 + self._later_spread**2) * len(self._y)
        return replace(rest, at_rest=True) if is_enough else free

    def needs_input(self, guess: Guess, first: int) -> bool:
        """Whether the fit is notably worse with the initial state alone."""
        left = self.on_samples(guess.logs, guess.delay, first, at_rest=guess.at_rest)[1]
        denominator = reduce(np.convolve, factors(guess.logs))[::-1]
        A = sample_system(StateSpace(*companion(np.eye(1), denominator)), 1.0, 0, 0.0).A
        free = power_rows(np.eye(1, self._poles), A, len(left))[:, : 0 if guess.at_rest else None]
        without = _project(np.column_stack([free, np.ones(len(left))]), self._y[first:])[1]
        return bool(without @ without > (1.1 + 30 / len(left)) * (left @ left) + 1e-12 * len(left))

    def _at_whole_samples(self, guesses: list[Guess]) -> list[Guess]:
        """The same poles at the whole delays nearby, for a plant whose output jumps with its input.

        Samples do not show where between two of them a jump fell: any delay in that gap fits as well, with its own
        ``B``. The gap's end is taken, except that the first gap stands for no delay.
        """
        nearby = {}
        for guess in sorted(guesses, key=lambda guess: -guess.cost):
            for whole in range(math.floor(guess.delay) - 1, math.ceil(guess.delay) + 2):
                delay = min(max(whole if whole > 1 else 0.0, self._shortest), self._longest)
                nearby[delay] = replace(guess, delay=delay)
        return list(nearby.values())

    def first_sample(self, delay: float) -> int:
        """From where the output no longer depends directly on the unknown input before the record."""
        return 0 if self._was_steady else math.ceil(min(1.1 * delay + 1, self._longest + 1))

    def _delayed_input(self, whole: int, first: int, count: int) -> Array:
        return self._u[np.maximum(np.arange(first, first + count) - whole, 0)]

    def _spectra(self, whole: int) -> Complex:
        """The transforms of the input, delayed by ``whole`` samples, and of the output."""
        first = 0 if self._was_steady else whole
        return np.fft.rfft([self._delayed_input(whole, first, self._window), self._y[first : first + self._window]])

    def _on_bins(self, delay: float) -> tuple[Complex, Complex]:
        """The held, delayed input and the output."""
        inputs, outputs = self._spectra(math.floor(delay))[:, self._bins]
        return inputs * self._hold * np.exp(-self._s * (delay % 1)), outputs

    def _columns(self, denominator: Complex, inputs: Complex) -> Complex:
        """The forced response for each power of s in B, then the leakage of the window's two ends."""
        return np.hstack([self._powers[:, : self._zeros + 1] * inputs[:, None], self._powers]) / denominator[:, None]

    def _denominator(self, logs: Array) -> Complex:
        return np.prod([np.polyval(factor, self._s) for factor in factors(logs)], axis=0)

    def _reweighted(self, delay: float) -> Guess:
        """Sanathanan and Koerner's iteration: fit ``A Y = B U + leakage``, divided by the last ``A``.

        Noise in ``Y`` biases that fit, so the later rounds take the last model's output as an instrument.
        """
        delay = min(max(delay, self._shortest), self._longest)
        (inputs, outputs), order = self._on_bins(delay), self._poles
        centre = float(np.exp(np.average(np.log(self._s.imag), weights=np.abs(outputs) + 1e-300)))
        logs = _logs(-centre * np.geomspace(0.5, 4, order) + 0j, self._slowest)
        denominator, modelled, tried = self._denominator(logs), outputs, []
        columns = self._columns(denominator, inputs)
        for done in range(_REWEIGHTINGS):
            own = self._powers * (outputs / denominator)[:, None]
            regressors, target = real_rows(np.hstack([-own[:, :-1], columns])), real_rows(own[:, -1])
            if done >= _PLAIN_REWEIGHTINGS:
                instruments = np.hstack([self._powers[:, :-1] * (modelled / denominator)[:, None], columns])
                basis = np.linalg.qr(real_rows(instruments))[0]
                regressors, target = basis.T @ regressors, basis.T @ target
            logs = _logs(np.roots(np.append(1.0, _project(regressors, target)[0][:order][::-1])) + 0j, self._slowest)
            denominator = self._denominator(logs)
            columns = self._columns(denominator, inputs)
            weights, left = _project(columns, outputs)
            modelled = columns @ weights
            tried.append(Guess(logs, delay, float(left @ left)))
        return min(tried, key=lambda guess: guess.cost)

    def _moved(self, guess: Guess, delay: float) -> Guess:
        """``guess`` with the same poles at another delay."""
        delay = min(max(delay, self._shortest), self._longest)
        inputs, outputs = self._on_bins(delay)
        left = _project(self._columns(self._denominator(guess.logs), inputs), outputs)[1]
        return Guess(guess.logs, delay, float(left @ left))

    def _refined_on_bins(self, guess: Guess) -> Guess:
        inputs, outputs = self._on_bins(guess.delay)

        def residual(logs: Array, delay: float) -> Array:
            shifted = inputs * np.exp(self._s * (guess.delay - delay))
            return _project(self._columns(self._denominator(logs), shifted), outputs)[1]

        return self._descend(guess, residual)

    def _descend(self, guess: Guess, residual: Callable[[Array, float], Array], moves_delay: bool = True) -> Guess:
        from scipy.optimize import least_squares

        powers = 1 + np.arange(self._poles) % 2
        low, high = powers * math.log(self._slowest) - 1, powers * math.log(_FASTEST_POLE) + 1
        start, is_free = guess.logs, moves_delay and self._longest > self._shortest
        if is_free:
            start = np.append(start, guess.delay)
            low, high = np.append(low, self._shortest), np.append(high, self._longest)

        def unpacked(values: Array) -> tuple[Array, float]:
            return values[: self._poles], float(values[-1]) if is_free else guess.delay

        found = least_squares(
            lambda values: residual(*unpacked(values)),
            start,
            bounds=(low, high),
            x_scale="jac",
            ftol=1e-7,
            xtol=1e-10,
            gtol=None,
            max_nfev=40,
        )
        return Guess(*unpacked(found.x), 2 * found.cost)

    def on_samples(self, logs: Array, delay: float, first: int, *, at_rest: bool = False) -> tuple[Array, Array]:
        """``B`` in ascending powers, and the output error from sample ``first`` on."""
        denominator = reduce(np.convolve, factors(logs))[::-1]
        A, B, C, D = companion(np.eye(self._zeros + 1), denominator)  # an output s^i / A(s) for each power in B
        outputs = [StateSpace(A, B, C[i : i + 1], D[i : i + 1]) for i in range(len(C))]
        readings = [[sample_plant(output, delay, 1.0) for output in outputs]]
        if self._jumps and not delay:  # other programs may log the jump in the very sample of its command
            readings.append([sample_system(output, 1.0, 0, 0.0) for output in outputs])
        count, fits = len(self._y) - first, []
        free = power_rows(np.eye(1, self._poles), readings[0][0].A, count)[:, : 0 if at_rest else None]
        for systems in readings:
            u = self._delayed_input(systems[0].delay, first, count)
            weights, left = _project(np.vstack([_filtered(systems, u), free.T, np.ones(count)]).T, self._y[first:])
            fits.append((weights[: self._zeros + 1], left))
        return min(fits, key=lambda fit: float(fit[1] @ fit[1]))


def _filtered(systems: list[SampledSystem], u: Array) -> Array:
    """A row per system: its undelayed response to ``u`` from rest. The systems differ in their outputs only."""
    matrices = block_matrices(systems, _BLOCK)
    rows = np.zeros((-(-len(u) // _BLOCK), matrices.shape[1]))
    rows[:, :_BLOCK] = np.append(u, np.zeros(-len(u) % _BLOCK)).reshape(-1, _BLOCK)
    # Each block's own share of the next state, then the earlier blocks' shares by doubling.
    states, carry, shift = rows[:, :_BLOCK] @ matrices[0, :_BLOCK, _BLOCK:], matrices[0, _BLOCK:, _BLOCK:], 1
    while shift < len(states):
        states[shift:] += states[:-shift] @ carry
        carry, shift = carry @ carry, 2 * shift
    rows[1:, _BLOCK:] = states[:-1]
    return (rows @ matrices[:, :, :_BLOCK]).reshape(len(systems), -1)[:, : len(u)]


def _best_minima(guesses: list[Guess], count: int) -> list[Guess]:
    """The best of the ``guesses``, which are in order of delay, that beat their neighbours."""
    minima = [g for i, g in enumerate(guesses) if g.cost <= min(near.cost for near in guesses[max(i - 1, 0) : i + 2])]
    return _distinct(minima, count)


def _distinct(guesses: list[Guess], count: int) -> list[Guess]:
    """The best ``count`` of ``guesses`` whose delays differ."""
    kept: list[Guess] = []
    for guess in sorted(guesses, key=lambda guess: guess.cost):
        if all(abs(guess.delay - other.delay) > 0.5 for other in kept):
            kept.append(guess)
    return kept[:count]
