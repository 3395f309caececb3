/* Where the undelayed s**n outweighs all other terms, as in qpspec/functions/quasipolynomial/factor.py. */
#include "functions/expanded.h"
#include "kernel/elementary.h"
#include "kernel/roots.h"
#include "kernel/rounding.h"

/* On Re s >= x, |h / (c_0n s**n)| >= 1 - sum_(k >= 1) w_k / |s|**k for a retarded h.
 *
 * w_k is the sum over the rows of |c_(j, n - k) / c_0n| exp(-tau_j x). Neutral functions are left to the reference.
 */
double tail_radius(const Function *function, double x) {
    const Expanded *h = (const Expanded *)function;
    int degree = function->degree;
    double weights[MOST_DEGREE];
    x *= h->unit;
    if (!degree || h->rows[0].length <= degree || !(-h->longest * x < 150)) return INFINITY;
    const Term *top = h->rows[0].terms + degree;
    double leading = fabs(top->derivatives[0]) - top->error;
    if (!(1e-100 < leading)) return INFINITY;
    for (int k = 0; k < degree; k++) weights[k] = 1e-220; /* for underflows, times exp(150) */
    for (const Row *row = h->rows; row < h->rows + h->count; row++) {
        if (row > h->rows && row->length > degree) return INFINITY;
        double argument = -row->delay * x;
        double size = x == 0 ? 1 : exp_over_two_to(argument + rounding(8 + h->delay_steps, fabs(argument)), 0);
        for (int i = 0; i < row->length && i < degree; i++)
            weights[degree - 1 - i] += row->terms[i].majorants[0] * size;
    }
    for (int k = 0; k < degree; k++) weights[k] = up(weights[k] / leading, MANY);
    return radius_of_weights(weights, degree) * function->length;
}
