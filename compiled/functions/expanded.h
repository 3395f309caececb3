/* The one kind of function: a real, expanded quasi-polynomial h(s) = sum_j p_j(s) exp(-tau_j s), in doubles. */
#ifndef QPSPEC_EXPANDED_H
#define QPSPEC_EXPANDED_H

#include "kernel/protocol.h"

#define LUMPED_BEYOND 2.0 /* tau * radius above which a delayed term is bounded, not expanded */

/* The function as it is given: `rows` delays, of which only the first is 0, and for each `width` ascending powers.
 *
 * Without errors, each number is the double nearest to the true one, `lows` are nearest to what that leaves of the
 * coefficients, and `at_origin` is nearest to h(0). Otherwise the true numbers are within their errors.
 */
typedef struct {
    int rows, width, origin_order;
    const double *delays, *coefs, *lows, *delay_errors, *coef_errors;
    double at_origin;
} Table;

/* The entries for s**i exp(-tau_j s). Those of index k belong to the k-th derivative over k!. */
typedef struct {
    double derivatives[MOST_ORDER + 1];
    double majorants[MOST_ORDER + 2]; /* the same for the moduli of the coefficients, their errors included */
    double low, error;
} Term;

typedef struct {
    double delay;
    int length; /* the terms from here on are zero */
    Term *terms;
} Row;

/* The table for the variable s * unit, and with 2**exponent taken out. Coefficients and delays are then below 1. */
typedef struct {
    Function function;
    int count;
    Row *rows;
    double unit, exponent, longest, at_origin;
    double delay_steps; /* by which the delays may be off, beyond their own rounding */
} Expanded;

/* Room for any table of that shape, to be freed; NULL without memory. */
Expanded *new_expanded(int rows, int width);

/* Ready for models up to `order`. False if the table is beyond the range of this code. */
bool set_table(Expanded *h, const Table *table, int order);

/* Horner's rule 4n, the sum over the rows 2m, the table and the powers of r 6K, exp and the rest 30. */
INLINE double steps_of(const Expanded *h, int order) { return 4 * h->function.degree + 2 * h->count + 6 * order + 30; }

#endif
