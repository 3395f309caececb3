/* All that the proofs and the searches know of a function of s, as in qpspec/kernel/protocol.py. It is real. */
#ifndef QPSPEC_PROTOCOL_H
#define QPSPEC_PROTOCOL_H

#include "kernel/numbers.h"

#define MOST_DEGREE 32
#define MOST_ORDER 6
#define ROOT_ORDER 3 /* of the models that count, polish and isolate */

typedef struct {
    int degree;
    int origin_order;     /* at most the multiplicity of the root at 0; a spectrum is complete only if it is exact */
    double longest_delay; /* 0 for a polynomial */
    double length;        /* on which the function changes; it only steers */
    double cost;          /* of one cell, in multiplications */
    bool has_precise;     /* whether `sharpen` can do anything */
} Function;

/* The sets s = x + jy + radius t with |t| <= 1 and Re s >= floor, where floor <= x. */
typedef struct {
    double x[LANES], y[LANES], radii[LANES], floors[LANES];
} Cells;

/* On each cell, f = 2**exponent (sum_k coefs[k] t**k + E) with |E| <= error. Of that, `noise` is due to rounding.
 *
 * An error is at least UNDERFLOW_LOSS. Where it is finite, the coefficients are below 1e120.
 */
typedef struct {
    double real[MOST_ORDER + 1][LANES], imag[MOST_ORDER + 1][LANES];
    double error[LANES], noise[LANES], exponent[LANES];
} Taylor;

INLINE Complex coef(const Taylor *f, int k, int lane) { return (Complex){f->real[k][lane], f->imag[k][lane]}; }

INLINE void set_cell(Cells *cells, int lane, Complex center, double radius, double floor) {
    cells->x[lane] = center.real, cells->y[lane] = center.imag;
    cells->radii[lane] = radius, cells->floors[lane] = floor;
}

/* A model of that order. Where there is none, the error is infinite or NaN. Unless `bounded`, there is no error. */
void enclose(const Function *function, const Cells *cells, int order, bool bounded, Taylor *f);

/* Takes what rounding it can out of one lane of a bounded model, whose order is at least ROOT_ORDER. */
void sharpen(const Function *function, const Cells *cells, int order, int lane, Taylor *f);

/* An R such that no root has Re s >= x and |s| >= R; infinite if none is proved. */
double tail_radius(const Function *function, double x);

/* For searches: positive multiples of exp(j longest_delay y / 2) f(x + jy), on columns that serve many rows. */
typedef struct Grid Grid;
typedef struct {
    double real[LANES + 1], imag[LANES + 1]; /* the last is spare, so that each lane has a neighbour */
} Column;

Grid *new_grid(const Function *function, const double *xs, int columns); /* to be freed; NULL without memory */
void grid_values(Grid *grid, const double ys[LANES], Column *values);

#endif
