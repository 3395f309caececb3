"""Published equations for ``--example``, each with its source and a region that shows its spectrum."""

from typing import NamedTuple

_QPMR = "Vyhlídal and Zítek's papers on the QPmR algorithm (2009, 2014)"


class Example(NamedTuple):
    summary: str
    source: str
    text: str
    region: tuple[float, float, float, float]


EXAMPLES = {
    "lambert": Example("the simplest retarded equation", _QPMR, "s + exp(-s)", (-10, 2, 0, 30)),
    "nine_delays": Example(
        "a retarded benchmark of degree 8 with several root chains",
        _QPMR,
        "0.2s^8 + 1.7s^7 - 12.8s^5 + 0.001s^2 - 1.8s + 29.1*exp(-4.61s) + (s^7 - 1.1s^5 + 6.7s)*exp(-8.52s) + "
        "(-8.7s^4 + 2.1s^2 + 19.3s)*exp(-10.33s) + (0.8s^6 + 0.1s^4 - 1.4s + 7.2)*exp(-13.32s) + (0.15s^5 + 0.2s^4"
        " - 0.9s^3 + 25.2s)*exp(-18.52s) + 0.5s^3*exp(-19.9s) + (0.03s^3 + 0.04s^2 - 0.1s + 1.5)*exp(-23.35s) + "
        "51.7*exp(-24.99s)",
        (-4.5, 2.5, 0, 100),
    ),
    "neutral_five_delays": Example(
        "a neutral benchmark of degree 4",
        _QPMR,
        "s^4 + 0.2s^3 + 5s + 2.1 + (0.5s^4 - 2.1s)*exp(-1.5s) + (0.3s^4 + 3.2s^2)*exp(-2.2s) + 1.2s^2*exp(-4.3s) +"
        " 3*exp(-6.3s)",
        (-6, 2, 0, 200),
    ),
    "neutral_two_delays": Example(
        "a neutral equation that small changes of its delays destabilise",
        "Appeltans and Michiels, the TDS-CONTROL manual, example 2.6",
        "s - 0.25 + (-0.75s + 1/3)*exp(-s) + 0.5s*exp(-2s)",
        (-3, 1, -200, 200),
    ),
}
