"""The periodic controller's design and its proofs, as the number of harmonics grows."""

from functools import partial

import numpy as np
from harness import Table, best_time, duration

import imc
import qpspec as qp
from imc import paper


def _proofs(c: imc.Controller) -> tuple[qp.Spectrum, qp.Norm, qp.Stability]:
    S = c.sensitivity()
    zeros = qp.zeros(S, (-10, 10, -1, 1.1 * c.frequencies[-1]))
    return zeros, qp.hinf_norm(S), qp.stability(c.sensitivity(paper.PLANT * paper.LAG))


def _whole_job(harmonics: int, extra_poles: float | None) -> tuple[qp.Spectrum, qp.Norm, qp.Stability]:
    return _proofs(paper.controller(harmonics=harmonics, extra_poles=extra_poles))


def run() -> list[Table]:
    table = Table(
        "Periodic control",
        "The case study's plant with state weight 5. The proofs are the ideal sensitivity's zeros with |Re s| <= 10 "
        "up to 1.1 times the highest harmonic, its H-infinity norm, and the stability of the loop with the lag "
        "0.9/(0.05 s + 1). An answer is right if all three are certified and every harmonic is among the zeros.",
        ["harmonics", "extra poles", "design", "design and proofs", "largest S at a harmonic", "norm", "loop", "right"],
    )
    for harmonics, extra_poles in ((8, -100), (50, -100), (50, None), (100, -100), (100, None)):
        designing, c = best_time(partial(paper.controller, harmonics=harmonics, extra_poles=extra_poles))
        seconds, (zeros, norm, verdict) = best_time(partial(_whole_job, harmonics, extra_poles))
        nodes = 4j * np.pi * np.arange(harmonics + 1)
        residual, found = np.abs(c.sensitivity()(nodes)).max(), np.abs(zeros.roots - nodes[:, None]).min(axis=1).max()
        right = bool(zeros.certified and norm.certified and verdict.certified and found < 1e-8)
        poles = f"{c.extra_poles[0].real:g}" + (" (default)" if extra_poles is None else "")
        times = [duration(designing), duration(seconds)]
        answers = [f"{residual:.0e}", f"{norm:.4g}", verdict.verdict, "yes" if right else "NO"]
        table.rows.append([str(harmonics), poles, *times, *answers])
        case = f"{harmonics} harmonics, extra poles at {poles}"
        if harmonics == 50:
            table.targets.append((f"{case}: all certified within 10 s", duration(seconds), right and seconds < 10))
        else:
            bound = 1e-10 if harmonics == 8 else 1e-9
            table.targets.append((f"{case}: S below {bound:g} at each", f"{residual:.0e}", bool(residual < bound)))
    return [table]
