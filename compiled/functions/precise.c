/* A better a_0 for the few discs on which doubles cancel. What is beyond it goes to the reference's integers.
 *
 * Let M_k(reach) be the majorant of h^(k) / k!, as in enclosure.c. All that is added into a_1, a_2, ... totals at most
 * r M_1, so only the rounding of a_0 does not shrink with the disc. There are two ways to less of it:
 *
 * - Horner's rule with its errors carried along gives each p_j(center) to within u |p_j| + gamma**2 M_0. What is left
 *   is relative to the values of the rows, not to the moduli of their terms.
 * - Near the origin, Taylor's formula for the exact h(0) gives a_0 = h(0) - sum_(1 <= k <= 3) a_k (-center / r)**k to
 *   within gamma |center| M_1 + |center|**4 M_4.
 */
#include "functions/expanded.h"
#include "kernel/elementary.h"
#include "kernel/rounding.h"

typedef struct {
    Complex value;
    double error;
} Estimate;

/* a + b; what the rounding drops is added to `lost`. */
static double sum_losing(double a, double b, double *lost) {
    double sum = a + b, share = sum - a;
    *lost += (a - (sum - share)) + (b - share);
    return sum;
}

static double product_losing(double a, double b, double *lost) {
    double product = a * b;
    *lost += fma(a, b, -product);
    return product;
}

static Complex compensated_horner(const Row *row, Complex z) {
    Complex value = {0, 0}, correction = {0, 0};
    for (int i = row->length - 1; i >= 0; i--) {
        Complex lost = {row->terms[i].low, 0};
        double a = product_losing(value.real, z.real, &lost.real), b = product_losing(-value.imag, z.imag, &lost.real);
        double c = product_losing(value.real, z.imag, &lost.imag), d = product_losing(value.imag, z.real, &lost.imag);
        value.real = sum_losing(sum_losing(a, b, &lost.real), row->terms[i].derivatives[0], &lost.real);
        value.imag = sum_losing(c, d, &lost.imag);
        correction = plus(times(correction, z), lost);
    }
    return plus(value, correction);
}

/* M_k for |s| <= reach and Re s >= left, short of its own rounding. */
static double majorant(const Expanded *h, int k, double reach, double left, double growth) {
    double total = 0;
    for (const Row *row = h->rows; row < h->rows + h->count; row++) {
        double size = 0, argument = -row->delay * left;
        for (int i = row->length - 1; i >= 0; i--) size = size * reach + row->terms[i].majorants[k];
        total += size * exp_over_two_to(argument + rounding(8, fabs(argument)), growth);
    }
    return total;
}

static Estimate by_rows(const Expanded *h, Complex z, double size, double growth, double steps) {
    Estimate a = {{0, 0}, rounding(steps, rounding(steps, majorant(h, 0, size, z.real, growth)))};
    for (const Row *row = h->rows; row < h->rows + h->count; row++) {
        Complex e = scaled(exp_of_imaginary(-row->delay * z.imag), exp_over_two_to(-row->delay * z.real, growth));
        Complex term = times(compensated_horner(row, z), e);
        a.value = plus(a.value, term);
        /* exp 17, the polynomial and the product 5, the sum 2m; and the argument. */
        a.error += rounding(22 + 2 * h->count + 3.1 * row->delay * size, modulus(term));
    }
    return a;
}

static Estimate from_origin(const Expanded *h, const Taylor *f, int lane, Complex z, double r, double size,
                            double steps) {
    Complex t = {-z.real / r, -z.imag / r}, sum = {0, 0};
    for (int k = ROOT_ORDER; k > 0; k--) sum = times(plus(sum, coef(f, k, lane)), t);
    double slope = majorant(h, 1, 2 * size, -2 * size, 0), last = majorant(h, ROOT_ORDER + 1, size, -size, 0);
    double error = rounding(4, fabs(h->at_origin)) + rounding(steps + 20, size * slope);
    return (Estimate){minus((Complex){h->at_origin, 0}, sum), error + size * size * size * size * last};
}

void sharpen(const Function *function, const Cells *cells, int order, int lane, Taylor *f) {
    const Expanded *h = (const Expanded *)function;
    Complex z = {cells->x[lane] * h->unit, cells->y[lane] * h->unit};
    double r = cells->radii[lane] * h->unit, size = modulus(z) + 1e-150, reach = size + r;
    double growth = f->exponent[lane] - h->exponent, steps = steps_of(h, order);
    if (!function->has_precise || !(f->error[lane] < INFINITY && h->longest * r <= LUMPED_BEYOND)) return;
    Estimate a = by_rows(h, z, size, growth, steps);
    if (growth == 0 && size < 0.01 && size < 1e15 * r) {
        Estimate near = from_origin(h, f, lane, z, r, size, steps);
        if (near.error < a.error) a = near;
    }
    double noise = a.error + rounding(steps + 3.1 * h->longest * reach, r * majorant(h, 1, reach, z.real - r, growth));
    double remainder = majorant(h, order + 1, reach, z.real - r, growth);
    for (int k = 0; k <= order; k++) remainder *= r;
    double error = up(noise + remainder, 2 * steps) + UNDERFLOW_LOSS;
    if (!(error < f->error[lane])) return;
    f->real[0][lane] = a.value.real, f->imag[0][lane] = a.value.imag;
    f->error[lane] = error, f->noise[lane] = noise;
}
