"""A quick estimate of the strong spectral abscissa, and its gradient."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpspec.functions.tunable.system import Instance, TunableSystem
from qpspec.kernel.taylor import Complexes, Floats, Mask
from qpspec.models.state_space.scaling import inverses
from qpspec.search.tuning.chains import ChainAbscissa
from qpspec.search.tuning.past import Past

_POLISHED, _MOST_SMOOTHED = 12, 40
_MOMENT = 6
_USUAL_SIZE, _CAREFUL_SIZE, _MOST_SIZE = 70, 120, 300  # rows that the past may add to the eigenvalue problem


class Rightmost(NamedTuple):
    """``roots`` are estimates of all that were seen, of which the rightmost are accurate.

    ``chain`` is the strong abscissa of the difference operator with its gradient, unless it is far left of the roots.
    """

    here: Instance
    roots: Complexes
    chain: tuple[float, Floats] | None

    @property
    def value(self) -> float:
        return max(float(self.roots.real.max(initial=-math.inf)), self.chain[0] if self.chain else -math.inf)

    def smoothed(self, width: float) -> tuple[float, Floats]:
        """The x at which ``sum_(i, j) (width / (x - (s_i + conj s_j) / 2))**m = 1``, less ``width``, and its gradient.

        That sum is a moment of ``|sum_i exp((s_i - x) t)|**2``, so it falls with x. It is symmetric in the roots, and
        therefore smooth in the parameters even where roots coincide. As the width shrinks, x tends to the abscissa.
        """
        top = self.value
        if not width:
            if self.chain and self.chain[0] == top:
                return self.chain
            return top, _gradient(self.here, self.roots[[self.roots.real.argmax()]], np.ones(1))
        s = self.roots[self.roots.real > top - 12 * width]
        s = s[np.argsort(-s.real)[:_MOST_SMOOTHED]]
        means = np.append((s[:, None] + s.conj()).ravel() / 2, self.chain[0] if self.chain else -1e100)
        gaps, distance = (top - means) / width, 1.0
        for _ in range(20):
            terms = (inverse := 1 / (distance + gaps)) ** _MOMENT
            total, slopes = terms.real.sum(), terms * inverse
            # Newton's step on total**(-1 / m), which is nearly linear.
            step = (abs(total) ** (1 / _MOMENT) - 1) * total / slopes.real.sum()
            distance = max(distance + step, distance / 2)
            if abs(step) < 1e-12:
                break
        shares = slopes / slopes.real.sum()
        gradient = shares[-1].real * self.chain[1] if self.chain else 0.0
        if len(s):
            gradient = gradient + _gradient(self.here, s, shares[:-1].reshape(len(s), -1).sum(axis=1))
        return top + (distance - 1) * width, np.asarray(gradient)


class Abscissa:
    """Eigenvalues of a discretisation that is good up to the frequency ``reach``, polished on the true equation.

    Roots beyond it are followed by Newton's method from where they were ``watched`` last. A `survey` updates both.
    """

    def __init__(self, system: TunableSystem) -> None:
        self._chains, self._past = ChainAbscissa(system), Past(system)
        self.reach, self.watched = 0.0, np.empty(0, dtype=complex)

    def __call__(self, here: Instance) -> Rightmost:
        spans = self._past.spans(here)
        return self._rightmost(here, spans, self._past.orders(spans, self.reach, _MOST_SIZE), _POLISHED)

    def survey(self, here: Instance) -> Rightmost:
        """A slower look, further up the axis."""
        past = self._past
        past.regroup(here)
        if not (longest := (spans := past.spans(here)).max(initial=0.0)):
            return self(here)
        orders = past.orders(spans, 3 * self.reach + 40 / longest, _CAREFUL_SIZE)
        found = self._rightmost(here, spans, np.maximum(orders, past.orders(spans, self.reach, _MOST_SIZE)), 48)
        near = found.roots[(found.roots.imag > -1e-6 / longest) & (found.roots.real > found.value - 0.4 / longest)]
        near = near[np.argsort(-near.real)][:_POLISHED]
        moduli = np.hypot(near.imag, np.minimum(near.real, 0))
        wanted = 1.2 * np.append(moduli[:2], moduli[moduli < 12 / longest]).max(initial=0.0)
        self.reach = max(min(wanted, past.reach(spans, _USUAL_SIZE)), 3 / longest)
        self.watched = np.append(near[near.imag > self.reach], self.watched[self.watched.imag > 3 * self.reach][-3:])
        return found

    def watch(self, root: complex) -> None:
        self.watched = np.append(self.watched, complex(root.real, abs(root.imag)))

    def _rightmost(self, here: Instance, spans: Floats, orders: Floats, count: int) -> Rightmost:
        roots = self._past.eigenvalues(here, orders, longest := float(spans.max(initial=0.0)))
        for spare in here.system.spare_roots.tolist():
            roots = np.delete(roots, np.abs(roots - spare).argmin())
        if longest:
            is_trusted = np.hypot(roots.imag, np.minimum(roots.real, 0)) < (1.35 * (orders - 2) / spans).min()
            is_trusted &= roots.real * longest > -12  # further left, rounding swamps the Legendre series
            roots = self._polished(here, roots, is_trusted, count, 1 / longest)
        level = roots.real.max() - 1 / (longest or 1) if len(roots) else -30 / (longest or 1)
        found = Rightmost(here, roots, self._chains.above(here, level))
        if not math.isfinite(found.value):
            raise np.linalg.LinAlgError("no root was found")
        return found

    def _polished(self, here: Instance, estimates: Complexes, is_trusted: Mask, count: int, unit: float) -> Complexes:
        """Aberth's iteration on the rightmost trusted estimates, which keeps a cluster apart; Newton's on the others.

        Of the others, only those that converge are kept.
        """
        n = here.states
        trusted = estimates[is_trusted]
        trusted = trusted[np.argsort(-trusted.real)]
        best = trusted[0].real if len(trusted) else -math.inf
        close = min(count, int(np.count_nonzero(trusted.real > best - 0.3 * unit)))
        others = estimates[~is_trusted & (estimates.imag >= 0) & (estimates.real > best - 3 * unit)]
        s = np.concatenate([trusted[:close], others[np.argsort(-others.real)][: count // 3], self.watched])
        # Estimates on the real axis must be able to leave it.
        s[:close] += (1e-11 + 1e-11j) * (unit + np.abs(s[:close])) * np.cos(np.arange(close))
        errors = np.zeros(len(s))
        for turn in range(10 if len(s) else 0):
            z = here.waves(s)
            inverse, slope = inverses(here.matrices(s, z)[:, :n, :n]), here.derivatives(s, z)[:, :n, :n]
            pull = np.einsum("kij,kji->k", inverse, slope)
            is_root = pull == 0
            apart = s[:close, None] - s[:close]
            np.fill_diagonal(apart, np.inf)
            pull -= (1 / (s[:, None] - here.system.spare_roots)).sum(axis=1)
            pull[:close] -= (1 / apart).sum(axis=1)
            step = np.where(is_root | ~np.isfinite(pull), 0, 1 / pull)
            errors = np.where(np.isfinite(pull), np.abs(step), np.inf)
            s = s - step * np.minimum(1, unit / (errors + 1e-300))
            # What remains after a step is about its square over the distance to the next root.
            errors[:close] *= np.minimum(1, 4 * errors[:close] / np.abs(apart).min(axis=1, initial=unit))
            errors[close:] *= np.minimum(1, 4 * errors[close:] / unit)
            matters = s.real + 3 * errors > s.real[:close].max(initial=-math.inf) - 1e-9 * unit
            if (errors[matters] < (1e-10 if turn < 4 else 1e-6) * unit).all():
                break
        is_kept = errors < 1e-3 * unit
        roots = np.append(np.where(is_kept[:close], s[:close], trusted[:close]), trusted[close:])
        for root in s[close:][is_kept[close:]].tolist():
            if np.abs(roots - root).min(initial=math.inf) > 1e-2 * unit:
                roots = np.append(roots, [root, root.conjugate()] if abs(root.imag) > 1e-2 * unit else root)
        return roots


def _gradient(here: Instance, s: Complexes, weights: Complexes | Floats) -> Floats:
    """Of ``Re sum(weights * s)``, from ``ds = -(w* dM v) / (w* M' v)`` for the null vectors w and v of each root."""
    n, z = here.states, here.waves(s)
    left, _, right = np.linalg.svd(here.matrices(s, z)[:, :n, :n])
    adjoints = (left[:, :, -1:] * right[:, -1:]).conj()
    by_s = (adjoints * here.derivatives(s, z)[:, :n, :n]).sum(axis=(1, 2))
    return here.gradient(s, z, adjoints * np.where(by_s == 0, 0, -weights / by_s)[:, None, None])
