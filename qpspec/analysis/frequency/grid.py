"""Frequencies close enough together for a response to be drawn: they follow its resonances and its ripple."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import LimitError
from qpspec.functions.kinds import ratio_of, system_of
from qpspec.functions.ratio import Ratio
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Floats

MOST_POINTS = 600_000
_PER_DECADE = 40
_STEP = 0.03  # the relative change of the response over half a step
_FINEST = 1e-7  # at a pole or a zero on the axis, the steps stop shrinking here

# The relative change of the response over half of each piece, given which pieces lie in dense ripple.
Change = Callable[[Boxes, NDArray[np.bool_]], Floats]


def delays_of(model: Any) -> tuple[float, float]:
    """The pure delay, which only turns the phase, and the longest delay that causes ripple."""
    if ratio := ratio_of(model):
        return ratio.delay, ratio.ripple
    inner = np.append(model.delays, model.neutral_delays).max(initial=0)
    outer = model.input_delays.max(initial=0) + model.output_delays.max(initial=0)
    if len(model.input_delays) == len(model.output_delays) == 1 and not model.D.any():
        return float(outer), float(inner)
    return 0.0, float(inner + max(outer, model.feedthrough_delays.max(initial=0)))


def is_only_sparse(model: Any) -> bool:
    """Whether the model has too many states for the dense matrices that an adaptive grid needs."""
    return (system := system_of(model)) is not None and isinstance(system.A, tuple)


def natural_band(model: Any, *also: float) -> tuple[float, float]:
    """Whole decades around the model's corner frequencies, its delays, and the frequencies ``also``."""
    pure, ripple = delays_of(model)
    if ratio := ratio_of(model):
        corners = ratio.corner_frequencies()
    elif not model.states:
        corners = []
    elif is_only_sparse(model):
        raise LimitError(f"frequencies are not chosen for a sparse system of {model.states} states; give omega")
    else:
        from scipy.linalg import eigvals

        moduli = np.abs(np.append(eigvals(model.A.sum(axis=0), model.E), eigvals(model.A[0], model.E)))
        moduli = moduli[np.isfinite(moduli)]
        corners = moduli[moduli > 1e-12 * moduli.max(initial=0)].tolist()
    corners += [turn / abs(delay) for turn, delay in ((1, pure), (3, ripple)) if delay]
    logs = np.log10([w for w in (*corners, *also) if 0 < w < math.inf] or [1.0]).clip(-140, 140)
    return 10.0 ** math.floor(logs.min() - 0.9), 10.0 ** math.ceil(logs.max() + 0.45)


def band_with_crossovers(model: Any, *also: float) -> tuple[float, float]:
    """The `natural_band`, widened by decades at each end while the gain there still heads for 1, or is near it."""
    ends = list(natural_band(model, *also))
    for end, step in enumerate((0.1, 10.0)):
        for _ in range(60):
            omega = ends[end] * np.outer([1, 1 / step], step ** -np.linspace(0, 0.3, 7))
            with np.errstate(all="ignore"):
                outer, inner = np.log10(np.abs(model(1j * omega)).reshape(2, -1).max(axis=1))
                heads_for_one = abs(outer - inner) > 0.3 and outer * np.sign(outer - inner) < 0.5
            if not heads_for_one:
                break
            ends[end] *= step
    return ends[0], ends[1]


def adaptive_grid(model: Any, low: float, high: float) -> Floats:
    """Increasing frequencies from ``low > 0`` to ``high`` between which the response changes little, pure delay apart.

    Ripple is followed from the low end for as long as `MOST_POINTS` allow. Beyond that, one whole period of it is
    sampled at each of many frequencies, which still shows its envelope.
    """
    edges = np.geomspace(low, high, int(_PER_DECADE * (math.log10(high) - math.log10(low))) + 2 * _PER_DECADE)
    edges = np.unique(edges.clip(low, high))
    change = _enclosed_change(ratio) if (ratio := ratio_of(model)) and ratio.is_real else _sampled_change(model)
    ripple, points = delays_of(model)[1], [edges]
    most = MOST_POINTS / (1 + getattr(model, "states", 0) ** 2 / 20)
    horizon = low + 0.1 * most / ripple if ripple else math.inf

    def judge(pieces: Boxes, depth: int) -> Boxes:
        middles, radii = pieces.middles_and_radii(0)
        crowding = ((middles - low) * ripple / 100).clip(1, 7)  # dense ripple needs fewer points per period
        steps = np.nan_to_num(change(pieces, crowding > 2) / (_STEP * crowding), nan=4, posinf=4)
        is_far = (pieces.low[0] > horizon) & (radii * ripple > math.pi) & (radii < 1e-3 * middles)
        bursts = pieces.low[0][is_far & (steps * crowding > 1), None] + np.arange(1, 24) * (
            math.pi / 12 / (ripple or 1)
        )
        points.extend((pieces.low[0], bursts.ravel()))
        failing = (steps > 1) & (radii > _FINEST * middles) & ~is_far
        return pieces.split(np.where(failing, np.ceil(steps.clip(2, 4)), 0).astype(np.intp))

    with np.errstate(all="ignore"):
        left = refine(Boxes.between(edges[:-1], edges[1:]), judge, Work(2 * most))
    return np.unique(np.concatenate([*points, left.low[0]]))


def _enclosed_change(G: Ratio) -> Change:
    """Enclosures see a resonance however narrow it is, which samples cannot."""
    if G.is_zero:
        return lambda pieces, crowded: np.zeros(len(crowded))
    ratio = G.on_axis(phase=False)

    def change(pieces: Boxes, crowded: NDArray[np.bool_]) -> Floats:
        middles, radii = pieces.middles_and_radii(0)
        pair = ratio.enclose(middles, radii, 3)
        n, d = (f.coefs / f.coefs[0] for f in pair)
        n_size, d_size = (f.reach / np.abs(f.coefs[0]) for f in pair)
        errors = sum(f.error / np.abs(f.coefs[0]) for f in pair)
        both = np.maximum(np.abs(n - d).sum(axis=0) + errors, (n_size + d_size) * _STEP)
        # Within dense ripple, the depth of each notch is not worth finding.
        return np.where(crowded & (radii * ratio.longest_delay < 0.2), np.fmin(both, d_size), both)

    return change


def _sampled_change(model: Any) -> Change:
    pure, ripple = delays_of(model)

    def change(pieces: Boxes, crowded: NDArray[np.bool_]) -> Floats:
        ends, turns = 1j * np.stack([pieces.low[0], pieces.high[0]]), (pieces.high[0] - pieces.low[0]) * ripple
        a, b = model(ends).reshape(*ends.shape, -1) * np.exp(pure * ends)[..., None]
        size = np.maximum(np.abs(a), np.abs(b))
        result = (np.abs(a - b) / (2 * size + 1e-12 * size.max(axis=1, keepdims=True) + 1e-300)).max(axis=1)
        result = np.maximum(result * ~(crowded & (turns < 0.4)), turns / 4)
        if system_of(model):  # the determinant turns by 180 degrees across any resonance
            for part in np.array_split(np.arange(len(turns)), 1 + len(turns) * model.states**2 // 2**19):
                turn = np.divide(*np.linalg.slogdet(model.characteristic_matrix(ends[:, part]))[0])
                result[part] = np.maximum(result[part], np.abs(np.angle(turn)) / 6)
        return np.asarray(result)

    return change
