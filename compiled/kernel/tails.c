/* Far from the origin one term rules, as in qpspec/kernel/tails.py. */
#include "kernel/roots.h"
#include "kernel/rounding.h"

/* A radius from which on sum_k w_k / r**k < 1, for k = 1 .. count and w_k = weights[k - 1]; infinite if none is proved.
 *
 * The least such r is at least rho = max w_k**(1 / k), and at most twice that. The sum is convex in 1 / r, so Newton's
 * method comes to it from one side. Only the last test proves anything.
 */
double radius_of_weights(const double *weights, int count) {
    double rho = 0;
    for (int k = 1; k <= count; k++) {
        double w = weights[k - 1];
        rho = larger(rho, k == 1 ? w : k == 2 ? sqrt(w) : pow(w, 1.0 / k));
    }
    double v = 1 / rho;
    for (int attempt = 0; attempt < 20 && 1e-100 < v && v < 1e100; attempt++) {
        double sum = 0, slope = 0;
        for (int k = count; k > 0; k--) slope = slope * v + (sum + weights[k - 1]), sum = (sum + weights[k - 1]) * v;
        if (up(sum, MANY) < 1) return up(1 / v, 4);
        v = (v - (sum - 1) / slope) * 0.995;
    }
    return INFINITY;
}
