"""`free_controller`."""

from typing import Any

from qpspec._support.arguments import whole_number
from qpspec._support.errors import InputError, InputTypeError, LimitError
from qpspec.models.families.family import parameter
from qpspec.models.state_space.delay_system import DelaySystem

MOST_PARAMETERS = 1000


def free_controller(order: int, inputs: int = 1, outputs: int = 1, *, prefix: str = "") -> Any:
    """The family ``x' = A x + B y``, ``u = C x + D y`` in which every entry is a parameter.

    The entry of A in row 1 and column 2 is called ``a1_2``, and so on. Calling the family fixes some of them.

    Parameters
    ----------
    order
        The number of states; 0 gives a static gain.
    inputs, outputs
        The controller's own: the numbers of measurements and of controls.
    prefix
        Put before each name, to tell two controllers apart.

    Examples
    --------
    >>> free_controller(1, inputs=2, outputs=1).parameters
    ('a1_1', 'b1_1', 'b1_2', 'c1_1', 'd1_1', 'd1_2')
    """
    n, m, p = whole_number(order, "order", least=0), whole_number(inputs, "inputs"), whole_number(outputs, "outputs")
    if not isinstance(prefix, str):
        raise InputTypeError(f"prefix must be text, not {type(prefix).__name__}")
    if prefix and not prefix.isidentifier():
        raise InputError(f"prefix must be the start of a name, unlike {prefix[:40]!r}")
    if (count := (n + m) * (n + p)) > MOST_PARAMETERS:
        raise LimitError(f"the controller would have {count} parameters; the limit is {MOST_PARAMETERS}")

    def free(letter: str, rows: int, columns: int) -> list[list[Any]]:
        return [[parameter(f"{prefix}{letter}{i + 1}_{j + 1}") for j in range(columns)] for i in range(rows)]

    if not n:
        return DelaySystem(None, D=free("d", p, m))
    return DelaySystem(free("a", n, n), B=free("b", n, m), C=free("c", p, n), D=free("d", p, m))
