"""Rational functions as zeros, poles and gain, and their state space as a cascade of small sections."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Roots: TypeAlias = NDArray[np.complex128]

_STEEP = 4
_MOST_JOINED = 10


class StateSpace(NamedTuple):
    """``x' = A x + B u``, ``y = C x + D u``; all four are real and two-dimensional."""

    A: NDArray[np.float64]
    B: NDArray[np.float64]
    C: NDArray[np.float64]
    D: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Zpk:
    """``gain * prod(s - zeros) / prod(s - poles)``; complex roots come with their exact conjugates."""

    zeros: Roots
    poles: Roots
    gain: float

    def __call__(self, s: ArrayLike) -> Any:
        return self.gain * ratio_of_products(self.zeros, self.poles, s)

    def state_space(self) -> StateSpace:
        """A cascade of small sections, for a proper function with stable poles.

        Each zero shares a section with a pole near it and each section has a gain near 1, so no signal inside is
        much larger than the output, and no polynomial of high degree is formed.
        """
        order = len(self.poles)
        A, B, C, D = np.zeros((order, order)), np.zeros(order), np.zeros(order), 1.0
        gain, start = self.gain, 0
        for zeros, poles in _with_leads_joined(paired_sections(self.zeros, self.poles)):
            a, b, c, d, size = _section(zeros, poles)
            own = slice(start, start + len(poles))
            A[own] = np.outer(b, C)
            A[own, own], B[own] = a, b * D
            C, D = d * C, d * D
            C[own] = c
            gain, start = gain * size, own.stop
        return _balanced(A, B[:, None], gain * C[None, :], np.array([[gain * D]]))


def _balanced(A: NDArray[Any], B: NDArray[Any], C: NDArray[Any], D: NDArray[Any]) -> StateSpace:
    """The same system with its states scaled by powers of two, which rounds nothing, to even out ``A``."""
    from scipy.linalg import matrix_balance

    if not len(A):
        return StateSpace(A, B, C, D)
    # The border makes the triangular cascade irreducible; its size keeps it from steering the result.
    border = np.sqrt(np.abs(A.diagonal()).max())
    system = np.block([[A, border * B / np.abs(B).max()], [border * C / (np.abs(C).max() or 1), 0 * D]])
    scale = matrix_balance(system, permute=False, separate=True)[1][0]
    scale = scale[:-1] / scale[-1]
    return StateSpace(A * scale / scale[:, None], B / scale[:, None], C * scale, D)


def companion(num: NDArray[Any], den: NDArray[Any]) -> StateSpace:
    """The balanced companion form, for ascending coefficients, a monic ``den``, and a row of ``num`` per output."""
    from scipy.linalg.lapack import dgebal

    order, num = len(den) - 1, np.atleast_2d(num)
    rows = np.zeros((len(num), order + 1))
    rows[:, : num.shape[1]] = num
    A, B, C, D = np.eye(order, k=1), np.zeros((order, 1)), (rows - rows[:, -1:] * den)[:, :-1], rows[:, -1:]
    if order:
        A[-1], B[-1] = -den[:-1], 1
        A, _, _, scales, _ = dgebal(A, scale=1)
        B, C = B / scales[:, None], C * scales
    return StateSpace(A, B, C, D)


def finite_zeros(system: StateSpace, limit: float) -> Roots:
    """The eigenvalues of Rosenbrock's pencil that are smaller than ``limit``, for one input and one output."""
    from scipy.linalg import eigvals, matrix_balance

    A, B, C, D = system
    size = np.abs(A).max(initial=0) or 1.0
    b, c = (np.abs(part).max(initial=0) or 1.0 for part in (B, C))
    shrink = max(1.0, abs(D.item()) * size / (b * c)) ** 0.5
    b, c = b * shrink, c * shrink
    pencil = matrix_balance(np.block([[A / size, B / b], [C / c, D * size / (b * c)]]), permute=False)[0]
    alpha, beta = eigvals(pencil, np.diag([1.0] * len(A) + [0.0]), homogeneous_eigvals=True)
    finite = np.abs(alpha) * size < limit * np.abs(beta)
    return with_conjugates(size * alpha[finite] / beta[finite])


def zeros_and_gain(system: StateSpace, poles: Roots) -> tuple[Roots, float]:
    """Those of a system with the stable ``poles``. The gain is matched where the response is largest."""
    A, B, C, D = system
    zeros = finite_zeros(system, 1e13 * np.abs(poles).max())
    speeds = np.abs(poles)
    points = 1j * np.geomspace(speeds.min(), speeds.max(), 9)
    values = np.array([(C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D).item() for s in points])
    best = np.abs(values).argmax()
    return zeros, float((values[best] / ratio_of_products(zeros, poles, points[best])).real)


def ratio_of_products(zeros: Roots, poles: Roots, s: ArrayLike) -> Any:
    """``prod(s - zeros) / prod(s - poles)``, with factors of like size divided first so that nothing overflows."""
    points = np.asarray(s, dtype=complex)[..., None]
    top, bottom = (points - roots[np.argsort(np.abs(roots))] for roots in (zeros, poles))
    shared = min(len(zeros), len(poles))
    paired = (top[..., :shared] / bottom[..., :shared]).prod(axis=-1)
    return paired * top[..., shared:].prod(axis=-1) / bottom[..., shared:].prod(axis=-1)


def with_conjugates(roots: ArrayLike) -> Roots:
    """The real ``roots``, and those above the axis each followed by its conjugate, from slow to fast; read-only."""
    upper = sorted((r for r in np.asarray(roots, dtype=complex) if r.imag >= 0), key=lambda r: (r.imag, -r.real))
    result = np.array([x for r in upper for x in ((r, r.conjugate()) if r.imag else (r.real,))], dtype=complex)
    result.flags.writeable = False
    return result


def _groups(roots: Roots) -> list[Roots]:
    """Conjugate pairs, then neighbouring real roots in twos; the last may be single."""
    real = np.sort(roots[roots.imag == 0])
    pairs = [np.array([root, root.conjugate()]) for root in roots[roots.imag > 0]]
    return pairs + [real[i : i + 2] for i in range(0, len(real), 2)]


def paired_sections(zeros: Roots, poles: Roots) -> list[tuple[Roots, Roots]]:
    """Up to two poles each, from fast to slow, with the zeros that lie nearest to them."""
    from scipy.optimize import linear_sum_assignment

    top, bottom = _groups(zeros), sorted(_groups(poles), key=lambda group: -abs(group[0]))
    sections = [(zeros[:0], group) for group in bottom]
    if top:
        z, p = np.array([group[0] for group in top])[:, None], np.array([group[0] for group in bottom])
        improper = np.greater.outer(list(map(len, top)), list(map(len, bottom)))
        distance = np.where(improper, np.inf, np.abs(z - p) / (np.abs(z) + np.abs(p)))
        for i, j in zip(*linear_sum_assignment(np.sqrt(distance)), strict=True):
            sections[j] = top[i], bottom[j]
    return sections


def _with_leads_joined(sections: list[tuple[Roots, Roots]]) -> list[tuple[Roots, Roots]]:
    """The same cascade, with the sections that rise steeply joined to a strictly proper one at the end.

    Alone, such a section forms its small low-frequency gain as ``D`` minus nearly ``D``. Joined, it has no ``D``.
    """
    rises = [np.prod(np.abs(p[: len(z)])) / np.prod(np.abs(z)) if z.all() else np.inf for z, p in sections]
    proper = [i for i, (z, p) in enumerate(sections) if len(z) < len(p)][:1]
    steep = [i for i in np.argsort(rises)[::-1] if rises[i] > _STEEP and i not in proper][:_MOST_JOINED]
    if not (proper and steep):
        return sections
    zeros, poles = (np.concatenate([sections[i][side] for i in proper + steep]) for side in (0, 1))
    return [section for i, section in enumerate(sections) if i not in proper + steep] + [(zeros, poles)]


def _section(zeros: Roots, poles: Roots) -> tuple[Any, Any, Any, float, float]:
    """``(A, B, C, D, size)``: a companion form in the poles' own time scale, of the function divided by ``size``."""
    speed = np.exp(np.log(np.abs(poles)).mean())
    num, den = np.zeros(len(poles) + 1), np.poly(poles / speed).real[::-1]
    num[: len(zeros) + 1] = np.atleast_1d(np.poly(zeros / speed)).real[::-1]
    height = np.abs(num).max() / den.max()
    A, B = speed * np.eye(len(poles), k=1), np.zeros(len(poles))
    A[-1], B[-1] = -speed * den[:-1], np.sqrt(speed * den[-2])
    C = (num - num[-1] * den)[:-1] * speed / (B[-1] * height)
    return A, B, C, num[-1] / height, height * speed ** (len(zeros) - len(poles))
