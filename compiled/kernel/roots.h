/* Proofs that count roots and isolate them, as in qpspec/kernel/roots/. */
#ifndef QPSPEC_ROOTS_H
#define QPSPEC_ROOTS_H

#include "kernel/work.h"

typedef struct {
    double left, right, bottom, top;
} Rectangle;

/* Closed, and holding exactly its multiplicity of roots. */
typedef struct {
    Complex center;
    double radius;
    long multiplicity;
} Disc;

/* Those of the upper half-plane. Each that is off the real axis stands for its mirror image too. */
typedef struct {
    Disc *items;
    size_t size, capacity;
} Discs;

typedef struct {
    double lower, value, upper;
} Bounds;

/* In place of a count: a root lies within about `finest` of the contour; or the reference must decide. */
enum { NEAR_EDGE = -1, HANDED_BACK = -2 };

/* winding.c */
long count_roots(const Function *function, Rectangle rectangle, double finest, Work *work);

/* rouche.c. `discs` hold one root each where `proved`. Elsewhere their centres are a step of Newton's method. */
typedef struct {
    Disc discs[LANES];
    bool proved[LANES];
} SimpleRoots;

void simple_roots(const Function *function, const Complex z[LANES], double tol, unsigned precise, SimpleRoots *result);

/* discs.c */
bool add_disc(Discs *discs, Disc disc);
bool keep_disjoint(Discs *discs);
bool is_inside(Disc disc, Rectangle box);
long roots_inside(const Discs *discs, Rectangle box);
Bounds abscissa(const Discs *discs, Rectangle box, Complex *rightmost);

static inline Disc mirrored(Disc disc) { return (Disc){conjugate(disc.center), disc.radius, disc.multiplicity}; }

/* completeness.c */
long count_right_of(const Function *function, double x, double finest, Work *work, Rectangle *rectangle);
long count_on_line(const Function *function, double low, double high, Work *work);
bool are_all(Discs *discs, Rectangle counted, long roots);

/* tails.c */
double radius_of_weights(const double *weights, int count);

#endif
