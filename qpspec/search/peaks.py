"""An unproved search for the highest peak of a gain."""

import math
from collections.abc import Callable

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec.functions.matrices.high_frequency import MatrixHighFrequency
from qpspec.functions.modes import Modes
from qpspec.kernel.exclusion import line_cells
from qpspec.kernel.protocol import Function
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Floats
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.search.matrices.spectral_radius import torus_maximum


def highest_peak(gains: Callable[[Floats], Floats], grid: Floats, peaks: int) -> tuple[float, float]:
    """``(gain, frequency)``: zooms in on the highest local maxima on the increasing ``grid``, all at once."""
    values = gains(grid)
    padded = np.pad(values, 1)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]) & (values >= 0.5 * values.max()))
    tops = tops[np.argsort(-values[tops], kind="stable")[:peaks]]
    low, at, high = (grid[np.clip(tops + shift, 0, len(grid) - 1)] for shift in (-1, 0, 1))
    best = values[tops]
    for _ in range(45):
        points = np.column_stack([low, (low + at) / 2, at, (at + high) / 2, high])
        left, right = gains(points[:, 1::2].ravel()).reshape(-1, 2).T
        trio, each = np.column_stack([left, best + 1e-14 * best, right]), np.arange(len(at))
        choice = trio.argmax(axis=1)
        low, at, high = (points[each, choice + shift] for shift in range(3))
        best = np.where(choice == 1, best, trio[each, choice])
        # What a peak can still gain is of the order of its fall to the neighbouring samples.
        fall = best - trio.min(axis=1)
        alive = best + 4 * fall >= best.max()
        low, at, high, best = low[alive], at[alive], high[alive], best[alive]
        if (fall[alive] <= 1e-13 * best).all() or out_of_time():
            break
    return float(best.max()), float(at[best.argmax()])


def system_gains(system: DelaySystem, omega: Floats) -> Floats:
    """The largest singular values; 0 at a root, where the samples beside it tell more."""
    G = np.reshape(system(1j * omega), (len(omega), system.outputs, system.inputs))
    return np.asarray(np.linalg.norm(np.where(np.isfinite(G), G, 0), 2, axis=(1, 2)))


def telling_frequencies(modes: Modes, size: int, low: float, high: float, longest_delay: float) -> Floats:
    """A grid on ``[low, high]`` that follows the delays' ripple as far as is affordable, and crowds near every pole."""
    start, delay = max(low, 1e-9 * high), 2 * longest_delay
    grids = [np.array([low, high]), np.geomspace(start, high, 20 + int(10 * math.log10(high / start)))]
    if delay:
        most = int(np.clip(2e9 / size**3, 300, 30_000))
        ripple = low + np.arange(min(most, (high - low) * delay * 2 + 1)) / (2 * delay)
        grids.append(ripple[ripple < high])
    nodes = [np.empty(0)]
    for estimate in (function.estimate for function in modes.factors if function.estimate):

        def judge(pieces: Boxes, depth: int, estimate: Function = estimate) -> Boxes:
            cells = line_cells(pieces, 0.0)[0]._replace(turning=True)
            nodes.extend([cells.centers.imag, pieces.low[0]])
            return pieces.split(2 * ~(estimate.enclose(cells, 1).error < 1) * (depth < 50))

        refine(Boxes.between([low or 1e-14 * high], [high]).split(np.array([2])), judge, Work(estimate.most_pieces))
    return np.unique(np.concatenate([*grids, *nodes]).clip(low, high))


def estimated_limit(tail: MatrixHighFrequency, strong: bool) -> float:
    """The gain's limit superior. Delays without a short common period come near all phases."""
    times, period = tail.phase_delays, tail.limit_period
    if strong or not tail.has_several_phases or period == math.inf:
        return torus_maximum(tail.limit_gains, len(times), tail.size)[0]

    def gains(omega: Floats) -> Floats:
        batches = np.array_split(omega, 1 + len(omega) * tail.size**2 // 2**20)
        return np.concatenate([tail.limit_gains(np.outer(batch, times)) for batch in batches])

    return highest_peak(gains, np.linspace(0, period / 2, int(2 * period * times[-1]) + 50), 30)[0]
