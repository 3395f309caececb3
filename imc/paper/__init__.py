"""The case study of Yüksel, Vyhlídal, Bušek, Hromčík and Niculescu (2025), doi:10.1016/j.jsv.2025.118959."""

from typing import Any

import qpspec as qp
from imc.controller.controller import Controller
from imc.controller.designing import design

# The printed denominator has 4.2 as its second coefficient, which makes it unstable. 14.2 is our inference from the
# printed masses and springs, not the authors' figure.
PRINTED_PLANT = qp.tf([1258, 4991, 1.031e6], [1, 4.2, 5764, 5.2e4, 8.4e6, 3.3e7, 3e9], delay=0.2)
PLANT = qp.tf([1258, 4991, 1.031e6], [1, 14.2, 5764, 5.2e4, 8.4e6, 3.3e7, 3e9], delay=0.2)
LAG = qp.tf([0.9], [0.05, 1])  # the perturbed plant is PLANT * LAG

# The paper does not give the realisation that its weight refers to. In ours, 5 reproduces its claims.
PRINTED_WEIGHT = 1000
SETTINGS: dict[str, Any] = {"period": 0.5, "harmonics": 8, "relative_degree": 5, "state_weight": 5, "extra_poles": -100}


def controller(plant: Any = PLANT, **changes: Any) -> Controller:
    """The case study's design, with ``changes`` to the arguments of `design`."""
    return design(plant, **(SETTINGS | changes))
