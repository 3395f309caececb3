"""One loop must get one verdict, however it is spelt and whichever analysis gives it, unless the result has a note."""

import math

from campaign import block_spellings as blocks
from campaign import equations
from campaign.generators import pick
from campaign.judges.balls import Function, binary
from campaign.spellings import CLOSED, OPEN, Loop

import qpspec as qp


def true_verdict(loop):
    """The verdict, and the number of unstable roots."""
    lead = loop.padded(loop.paths[0][0])[0]
    if abs(lead) > 1:
        return "unstable", math.inf
    f, hair = Function(sum(loop.built(equations.s, equations.delay))), binary(loop.d.scale) / 2**40
    count = f.count_right_of(hair)
    return "unstable" if count else "marginal" if f.count_right_of(-hair) else "stable", count


def spelt(loop, name):
    try:
        return qp.stability(CLOSED[name](loop) if name in CLOSED else qp.feedback(OPEN[name](loop)))
    except qp.QpspecError as error:
        raise qp.InputError(f"{name}: {error}") from error


def spellings(d):
    loop = Loop(d)
    # A MATLAB file is read in a process of its own, which costs as much as all other spellings together.
    names = [name for name in (*OPEN, *CLOSED) if d.rng.random() < (0.02 if name == "matlab_file" else 0.25)]
    results = {name: spelt(loop, name) for name in names}

    def judge():
        expected = true_verdict(loop)
        for name, result in results.items():
            found = result.verdict, result.unstable_roots
            assert found == expected or result.notes, f"{name} gives {found}, not {expected}"

    return f"spellings of {loop.paths} over {loop.den}", all(result.certified for result in results.values()), judge


def block_spellings(d):
    """The same for a lag under feedback through a hold, a distributed delay, a named delay or a fractional power."""
    written, unstable_roots = pick(d, blocks.LOOPS)(d)
    results = {}
    for name, model in written.items():
        if d.integer(0, 1):
            try:
                results[name] = qp.stability(model())
            except qp.QpspecError as error:
                raise qp.InputError(f"{name}: {error}") from error

    def judge():
        count = unstable_roots()
        for name, result in results.items():
            found = result.verdict, result.unstable_roots
            assert found == ("unstable" if count else "stable", count) or result.notes, f"{name} gives {found}"

    unproved = [name for name, result in results.items() if not result.certified]
    return f"{', '.join(unproved) or 'spellings'} of {written['text']()}", not unproved, judge


def analyses(d):
    """Each analysis says whether the loop is stable. The studies vary a gain around 1, and the pole of a spare lag."""
    loop, name = Loop(d), pick(d, list(OPEN))
    L = OPEN[name](loop)
    closed, family = qp.feedback(L), qp.feedback(qp.parameter("k") * qp.as_model(L))
    lagged = family * qp.tf([1], [1, qp.parameter("a")])
    margins, norm, abscissa = qp.margins(L), qp.hinf_norm(closed), qp.spectral_abscissa(closed, tol=1e-6)
    chart = qp.stability_chart(lagged, {"k": [0.9999, 1], "a": [d.scale, 2 * d.scale]})
    box = qp.robust_stability(lagged, {"k": 1, "a": (d.scale, 2 * d.scale)})
    intervals = qp.stable_intervals(family, {"k": (0.9999, 1.0001)})
    answers = {
        "margins": (margins, margins.stable),
        "hinf_norm": (norm, norm.value < math.inf),
        "spectral_abscissa": (abscissa, abscissa.upper < 0),
        "stability_chart": (chart, chart.stable[1, 0]),
        "robust_stability": (box, box.verdict == "stable"),
        "stable_intervals": (intervals, any(low <= 1 <= high for low, high in intervals)),
    }

    def judge():
        verdict, _ = true_verdict(loop)
        for analysis, (result, is_stable) in answers.items():
            assert is_stable == (verdict == "stable") or result.notes, f"{analysis} denies that the loop is {verdict}"

    unproved = [analysis for analysis, (result, _) in answers.items() if not result.certified]
    return f"{', '.join(unproved) or 'analyses'} of {name}: {loop.paths} over {loop.den}", not unproved, judge
