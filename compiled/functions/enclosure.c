/* Enclosures of an expanded quasi-polynomial, as in qpspec/functions/quasipolynomial/expanded.py.
 *
 * Let M = sum_ji |c_ji| (|center| + r)**i exp(-tau_j (Re center - r)). It bounds the sum of the moduli of all that is
 * added into the Taylor coefficients, so their rounding errors total at most gamma M, plus 3 u tau_j |center| of row
 * j's share for the rounded argument of exp. Lagrange's remainder is at most r**(K + 1) times the same sum for h^(K +
 * 1) / (K + 1)!. A row with tau_j r > 2 turns too fast for a polynomial: it goes into the error whole, with its
 * exponential at the least real part. The errors of a table's own numbers are added in the same way as roundings.
 *
 * An underflow loses under 2**-999. No later factor exceeds 2**SAFE_BITS from the powers of s and r, and 2**70 from the
 * table and the number of terms, so UNDERFLOW_LOSS covers them all.
 */
#include "functions/expanded.h"
#include "kernel/elementary.h"
#include "kernel/rounding.h"

#define SAFE_BITS 300

/* The cells in the table's variable. `edge` is their least real part; 2**growth is taken out of the exponentials. */
typedef struct {
    double x[LANES], y[LANES], r[LANES], edge[LANES], growth[LANES];
} Scaled;

INLINE void taylor_coefs(const Expanded *h, const Scaled *cells, const int order, Taylor *f) {
    double real[MOST_DEGREE + 1][MOST_ORDER + 1][LANES], imag[MOST_DEGREE + 1][MOST_ORDER + 1][LANES];
    double e_real[LANES], e_imag[LANES];
    int degree = h->function.degree;
    EACH_LANE(l) e_real[l] = two_to(-cells->growth[l]);
    for (int i = 0; i <= degree; i++) {
        for (int k = 0; k <= order; k++) {
            double c = i < h->rows[0].length ? h->rows[0].terms[i].derivatives[k] : 0;
            EACH_LANE(l) real[i][k][l] = c * e_real[l], imag[i][k][l] = 0;
        }
    }
    for (const Row *row = h->rows + 1; row < h->rows + h->count; row++) {
        double delay = row->delay;
        EACH_LANE(l) {
            double size = exp_over_two_to(-delay * cells->x[l], cells->growth[l]);
            Complex turn = exp_of_imaginary(-delay * cells->y[l]);
            size = delay * cells->r[l] > LUMPED_BEYOND ? 0 : size;
            e_real[l] = size * turn.real, e_imag[l] = size * turn.imag;
        }
        for (int i = 0; i < row->length; i++) {
            for (int k = 0; k <= order; k++) {
                double c = row->terms[i].derivatives[k];
                EACH_LANE(l) real[i][k][l] += c * e_real[l], imag[i][k][l] += c * e_imag[l];
            }
        }
    }
    for (int i = degree; i > 0; i--) {
        for (int k = 0; k <= order; k++) {
            EACH_LANE(l) {
                real[i - 1][k][l] += real[i][k][l] * cells->x[l] - imag[i][k][l] * cells->y[l];
                imag[i - 1][k][l] += real[i][k][l] * cells->y[l] + imag[i][k][l] * cells->x[l];
            }
        }
    }
    double power[LANES];
    EACH_LANE(l) power[l] = 1;
    for (int k = 0; k <= order; k++) {
        EACH_LANE(l) {
            f->real[k][l] = real[0][k][l] * power[l], f->imag[k][l] = imag[0][k][l] * power[l];
            power[l] *= cells->r[l];
        }
    }
}

INLINE void taylor_error(const Expanded *h, const Scaled *cells, const int order, Taylor *f) {
    double reach[LANES], power[LANES], noise[LANES], remainder[LANES], moduli[LANES];
    double steps = steps_of(h, order), argument_steps = 8 + h->delay_steps;
    EACH_LANE(l) {
        reach[l] = sqrt(cells->x[l] * cells->x[l] + cells->y[l] * cells->y[l]) + cells->r[l] + 1e-150;
        power[l] = cells->r[l], noise[l] = remainder[l] = 0, moduli[l] = two_to(-cells->growth[l]);
    }
    for (int k = 0; k < order; k++)
        EACH_LANE(l) power[l] *= cells->r[l];
    for (const Row *row = h->rows; row < h->rows + h->count; row++) {
        double size[LANES] = {0}, derivative[LANES] = {0}, own_error[LANES] = {0};
        double delay = row->delay, per_reach = rounding(3.1 + h->delay_steps, delay);
        for (int i = row->length - 1; i >= 0; i--) {
            double value = row->terms[i].majorants[0], last = row->terms[i].majorants[order + 1];
            double error = row->terms[i].error;
            EACH_LANE(l) {
                size[l] = size[l] * reach[l] + value, derivative[l] = derivative[l] * reach[l] + last;
                own_error[l] = own_error[l] * reach[l] + error;
            }
        }
        if (row > h->rows) {
            EACH_LANE(l) {
                double lowest = delay * cells->r[l] > LUMPED_BEYOND ? cells->edge[l] : cells->x[l] - cells->r[l];
                double argument = -delay * lowest;
                moduli[l] = exp_over_two_to(argument + rounding(argument_steps, fabs(argument)), cells->growth[l]);
            }
        }
        EACH_LANE(l) {
            double rounded = rounding(steps, size[l]) + per_reach * reach[l] * size[l] + own_error[l];
            double cut = derivative[l] * power[l];
            noise[l] += (delay * cells->r[l] > LUMPED_BEYOND ? 0 : rounded) * moduli[l];
            remainder[l] += (delay * cells->r[l] > LUMPED_BEYOND ? size[l] : cut) * moduli[l];
        }
    }
    int safe_bits = SAFE_BITS / (h->function.degree + order + 1);
    double longest = h->longest, most_reach = smaller(two_to(safe_bits), MOST_PHASE / (longest + 1e-300));
    EACH_LANE(l) {
        double error = up(noise[l] + remainder[l], 2 * steps) + UNDERFLOW_LOSS;
        error = reach[l] < most_reach ? error : INFINITY;
        f->error[l] = -longest * cells->edge[l] < 0.99 * MOST_GROWTH ? error : INFINITY, f->noise[l] = noise[l];
    }
}

VECTORISED static void enclose_expanded(const Expanded *h, const Cells *given, int order, bool bounded, Taylor *f) {
    Scaled cells;
    double unit = h->unit, longest = h->longest, exponent = h->exponent, reaches = bounded ? 1 : 0;
    EACH_LANE(l) {
        cells.x[l] = given->x[l] * unit, cells.y[l] = given->y[l] * unit, cells.r[l] = given->radii[l] * unit;
        cells.edge[l] = larger(given->floors[l] * unit, cells.x[l] - reaches * cells.r[l]);
        cells.growth[l] = nearest_whole(larger(0, -longest * cells.edge[l]) * LOG2_E);
        f->exponent[l] = exponent + cells.growth[l];
    }
    /* With a constant order the compiler unrolls the loops. */
    if (order == ROOT_ORDER) taylor_coefs(h, &cells, ROOT_ORDER, f);
    else taylor_coefs(h, &cells, order, f);
    if (bounded) taylor_error(h, &cells, order, f);
}

void enclose(const Function *function, const Cells *cells, int order, bool bounded, Taylor *f) {
    enclose_expanded((const Expanded *)function, cells, order, bounded, f);
}
