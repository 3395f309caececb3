/* The largest gain of a ratio N / D on the imaginary axis, as in qpspec/kernel/gain/. */
#ifndef QPSPEC_GAIN_H
#define QPSPEC_GAIN_H

#include "kernel/work.h"

#define GAIN_ORDER 6

/* A model of size 1/2 to 1 at s = j (middle + radius t), in powers of the real t. */
typedef struct {
    Complex coefs[GAIN_ORDER + 1];
    double error, noise, exponent;
} OnAxis;

typedef struct {
    OnAxis num, den;
} Pair;

/* ratio_gain.c */
void enclose_pairs(const Function *const sides[2], const double *middles, const double *radii, unsigned precise,
                   Pair pairs[LANES]);
bool stays_below(const Pair *pair, double level);
double least_gain(const Pair *pair, double t, double *value);
double summit(const Pair *pair, double reach);

/* peak.c. `lower` is the best proved gain so far, `value` its estimate, and `where` its frequency. */
typedef struct {
    const Function *sides[2];
    double band[2], rtol, least_level;
    double lower, value, where;
} Peak;

bool scan(Peak *peak, const double *lows, const double *highs, size_t count, Work *work);

#endif
