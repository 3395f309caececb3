"""The text of the exported C files."""

from string import Template
from textwrap import fill

import numpy as np

import qpspec as qp
from imc.sampled.control_law import ControlLaw
from imc.sampled.precision import PRECISIONS
from imc.sampled.sections import Cascade
from qpspec._support.arguments import Array

_HEADER = """\
/* A periodic controller, written by imc $version. C99; it allocates nothing and calls no library.
 *
 *     static ${name}_state state;
 *     ${name}_init(&state);
 *     every ${NAME}_DT seconds: read y, then write ${name}_step(&state, y, reference) and hold it.
 *
 * Do not compile it with -ffast-math or the like: the order of the sums matters.
 */
#ifndef ${NAME}_H
#define ${NAME}_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_DT $dt

typedef $real ${name}_real;

typedef struct {
    $real u_min, u_max; /* the command's limits; they may be changed between steps */
    $real q[$q_count][2], $inner[$inner_count][2];
    $real errors[$errors], commands[$commands];
    uint32_t error_at, command_at;
} ${name}_state;

/* Set the exported limits, and reset. */
void ${name}_init(${name}_state *state);

/* Return to rest, with empty delay lines. The limits stay. */
void ${name}_reset(${name}_state *state);

/* The command to hold until the next sample. An input that is not finite repeats the last one and changes nothing. */
$real ${name}_step(${name}_state *state, $real measurement, $real reference);

#ifdef __cplusplus
}
#endif

#endif
"""

_SOURCE = """\
/* A periodic controller, written by imc $version. */
#include "$name.h"

#include <float.h>

#define Q_SECTIONS ${q_count}u
#define ${INNER}_SECTIONS ${inner_count}u
#define ERRORS ${errors}u
#define COMMANDS ${commands}u

/* A row {n0, n1, n2, d1, d2} is the section (n0 w^2 + n1 w + n2) / (w^2 + d1 w + d2) with w = z - 1. Unlike powers of
 * z, this form keeps the digits of poles near z = 1. */
static const $real q[Q_SECTIONS][5] = {
$q_rows
};

static const $real $inner[${INNER}_SECTIONS][5] = {
$inner_rows
};
$taps
static $real cascade(const $real (*rows)[5], $real (*states)[2], uint32_t count, $real x)
{
    for (uint32_t i = 0; i < count; ++i) {
        const $real *c = rows[i];
        $real *s = states[i];
        const $real y = c[0] * x + s[0];
        s[0] += c[1] * x - c[3] * y + s[1];
        s[1] += c[2] * x - c[4] * y;
        x = y;
    }
    return x;
}

static $real clipped(const ${name}_state *state, $real u)
{
    return u < state->u_min ? state->u_min : u > state->u_max ? state->u_max : u;
}

void ${name}_init(${name}_state *state)
{
    state->u_min = $low;
    state->u_max = $high;
    ${name}_reset(state);
}

void ${name}_reset(${name}_state *state)
{
    for (uint32_t i = 0; i < Q_SECTIONS; ++i) state->q[i][0] = state->q[i][1] = 0;
    for (uint32_t i = 0; i < ${INNER}_SECTIONS; ++i) state->$inner[i][0] = state->$inner[i][1] = 0;
    for (uint32_t i = 0; i < ERRORS; ++i) state->errors[i] = 0;
    for (uint32_t i = 0; i < COMMANDS; ++i) state->commands[i] = 0;
    state->error_at = state->command_at = 0;
}

$real ${name}_step(${name}_state *state, $real measurement, $real reference)
{
    const uint32_t oldest = state->command_at;
    const $real error = reference - measurement;
    if (!(error >= -$largest && error <= $largest)) {
        return clipped(state, state->commands[(oldest > 0 ? oldest : COMMANDS) - 1]);
    }

    const $real from_$inner = cascade($inner, state->$inner, ${INNER}_SECTIONS, state->commands[oldest]);
$law
    u = clipped(state, u);
    state->commands[oldest] = u;
    state->command_at = oldest + 1 < COMMANDS ? oldest + 1 : 0;
    return u;
}
"""

_LAW = """\
    state->errors[state->error_at] = $q_input;
    state->error_at = state->error_at + 1 < ERRORS ? state->error_at + 1 : 0;
    $real u = cascade(q, state->q, Q_SECTIONS, state->errors[state->error_at]);"""

_PREDICTION = """
    $real predicted = 0;
    for (uint32_t i = oldest; i < COMMANDS; ++i) predicted += taps[i - oldest] * state->commands[i];
    for (uint32_t i = 0; i < oldest; ++i) predicted += taps[COMMANDS - oldest + i] * state->commands[i];
    u += from_echo - predicted;"""

_TAPS = """
/* The weights of the past commands, oldest first, which predict the plant's unstable modes across the delay. */
static const $real taps[COMMANDS] = {
$values
};
"""


def source_files(
    law: ControlLaw[Cascade], dt: float, limits: tuple[float, float], precision: str, name: str
) -> tuple[str, str]:
    """The header and the source."""
    kind, largest = PRECISIONS[precision], "FLT_MAX" if precision == "float" else "DBL_MAX"

    def number(value: float) -> str:
        if abs(value) >= float(np.finfo(kind).max):
            return "-" * (value < 0) + largest
        value = 0.0 if abs(value) < np.finfo(kind).tiny else value  # compilers warn of subnormal constants
        return np.format_float_scientific(kind(value), trim="0") + "f" * (precision == "float")

    def listed(values: Array) -> str:
        return ", ".join(map(number, values.tolist()))

    inner = "model" if law.taps is None else "echo"
    names = {"name": name, "NAME": name.upper(), "real": precision, "inner": inner, "INNER": inner.upper()}
    names |= {"version": qp.__version__, "dt": repr(dt), "largest": largest}
    names |= {"low": number(limits[0]), "high": number(limits[1])}
    names |= {"errors": str(law.q.delay + 1), "commands": str(law.inner.delay)}
    for key, block in (("q", law.q), ("inner", law.inner)):
        names[f"{key}_count"] = str(len(block.rows))
        names[f"{key}_rows"] = "\n".join(f"    {{{listed(row)}}}," for row in block.rows)
    if law.taps is None:
        names |= {"taps": "", "law": Template(_LAW).substitute(names, q_input="error + from_model")}
    else:
        values = fill(
            listed(law.taps[::-1]), 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
        )
        names["taps"] = Template(_TAPS).substitute(names, values=values)
        names["law"] = Template(_LAW + _PREDICTION).substitute(names, q_input="error")
    return Template(_HEADER).substitute(names), Template(_SOURCE).substitute(names)
