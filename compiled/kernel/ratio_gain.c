/* The inequalities for the gain of a ratio on a piece, as in axis.py and ratio_gain.py of qpspec/kernel/gain/. */
#include "kernel/elementary.h"
#include "kernel/gain.h"
#include "kernel/rounding.h"

#define STEPS (6 * GAIN_ORDER + 40)
#define TERMS (2 * GAIN_ORDER + 1)

static void on_axis(const Taylor *f, int lane, OnAxis *model) {
    double size = f->error[lane];
    for (int k = 0; k <= GAIN_ORDER; k++) size += fabs(f->real[k][lane]) + fabs(f->imag[k][lane]);
    /* The size is between 1e-130 and 1e130, or else the model says nothing. */
    double shift = (double)(bits_of(size) >> 52 & 0x7ff) - 1022, scale = size < 1e130 ? two_to(-shift) : NAN;
    for (int k = 0; k <= GAIN_ORDER; k++) {
        Complex c = scaled(coef(f, k, lane), k & 2 ? -scale : scale);
        model->coefs[k] = k & 1 ? (Complex){-c.imag, c.real} : c;
    }
    model->error = f->error[lane] * scale + UNDERFLOW_LOSS, model->noise = f->noise[lane] * scale;
    model->exponent = f->exponent[lane] + shift;
}

/* `precise` has a bit for each lane. */
void enclose_pairs(const Function *const sides[2], const double *middles, const double *radii, unsigned precise,
                   Pair pairs[LANES]) {
    Cells cells;
    Taylor f;
    for (int l = 0; l < LANES; l++) set_cell(&cells, l, (Complex){0, middles[l]}, radii[l], 0);
    for (int side = 0; side < 2; side++) {
        enclose(sides[side], &cells, GAIN_ORDER, true, &f);
        for (int l = 0; l < LANES; l++) {
            if (precise >> l & 1) sharpen(sides[side], &cells, GAIN_ORDER, l, &f);
            on_axis(&f, l, side ? &pairs[l].den : &pairs[l].num);
        }
    }
}

/* What turns a ratio of mantissas into the true ratio; NaN if that is far out of range. */
static double scale_of(const Pair *pair) {
    double exponent = pair->num.exponent - pair->den.exponent;
    return fabs(exponent) < 800 ? two_to(exponent) : NAN;
}

/* A sharp lower bound on [-1, 1] of a polynomial that is convex there, and NaN for another.
 *
 * If q'' >= m > 0, then q >= q(t) - q'(t)**2 / m for any t; Newton's method finds a good one.
 */
static double convex_minimum(const double q[TERMS]) {
    double m = down(2 * q[2], MANY), slopes = 0, t = -q[1] / (2 * q[2]), value = 0, slope = 0;
    for (int k = 1; k < TERMS; k++) slopes += fabs(q[k] * k), m -= k > 2 ? fabs(q[k] * k * (k - 1)) : 0;
    for (int step = 0; step < 2; step++) {
        double bend = 0;
        t = larger(-1, smaller(1, t)), value = slope = 0;
        for (int k = TERMS - 1; k >= 0; k--)
            bend = bend * t + slope, slope = slope * t + value, value = value * t + q[k];
        if (!step) t -= slope / (2 * bend);
    }
    /* At an end, only a slope that falls inwards can lower the value. */
    slope = (fabs(t) == 1 ? larger(0, slope * t) : fabs(slope)) + rounding(STEPS, slopes);
    return m > 0 ? value - slope * slope / m : NAN;
}

/* Whether |N| < level |D| is proved on the whole piece.
 *
 * Let n and d be the polynomials for N / level and D, and e the sum of their errors. Then |n| + e < |d| follows from
 * q = |d|**2 - |n|**2 > e (2 |n| + e). The real polynomial q is formed without truncation, so a flat response cancels
 * in it, and q >= q_0 + q_1 t + (q_2 - sum_(k > 2) |q_k|) t**2.
 */
bool stays_below(const Pair *pair, double level) {
    double weight = scale_of(pair) / level, n = 0, d = 0, q[TERMS] = {0};
    Complex top[GAIN_ORDER + 1];
    const Complex *bottom = pair->den.coefs;
    for (int k = 0; k <= GAIN_ORDER; k++) top[k] = scaled(pair->num.coefs[k], weight);
    for (int k = 0; k <= GAIN_ORDER; k++) {
        n += modulus(top[k]), d += modulus(bottom[k]);
        q[2 * k] += square(bottom[k]) - square(top[k]);
        for (int i = 0; i < k; i++)
            q[i + k] += 2 * (times(bottom[i], conjugate(bottom[k])).real - times(top[i], conjugate(top[k])).real);
    }
    double e = pair->num.error * weight + pair->den.error + rounding(4, n) + UNDERFLOW_LOSS;
    double slope = fabs(q[1]), remainder = 0;
    for (int k = 3; k < TERMS; k++) remainder += fabs(q[k]);
    double curvature = q[2] - remainder;
    double least = q[0] - (2 * curvature > slope ? slope * slope / (4 * curvature) : slope - curvature);
    double needed = up(e * (2 * n + e), STEPS) + rounding(STEPS, n * n + d * d) + 1e-300;
    return needed < least || (needed < q[0] && curvature > 0 && needed < convex_minimum(q));
}

/* p(t), p'(t) and p''(t) / 2. */
static void with_derivatives(const OnAxis *f, double t, Complex p[3]) {
    p[0] = p[1] = p[2] = (Complex){0, 0};
    for (int k = GAIN_ORDER; k >= 0; k--) {
        p[2] = plus(scaled(p[2], t), p[1]), p[1] = plus(scaled(p[1], t), p[0]);
        p[0] = plus(scaled(p[0], t), f->coefs[k]);
    }
}

/* A lower bound of |N / D| at t, or 0; and an estimate. The models hold all along the piece.
 *
 * A modulus takes 10 steps of a model's size, and Horner's rule 4 K + 6 more.
 */
double least_gain(const Pair *pair, double t, double *value) {
    Complex top[3] = {pair->num.coefs[0]}, bottom[3] = {pair->den.coefs[0]};
    if (t != 0) with_derivatives(&pair->num, t, top), with_derivatives(&pair->den, t, bottom);
    double n = modulus(top[0]), d = modulus(bottom[0]), lost = rounding(t != 0 ? 4 * GAIN_ORDER + 16 : 10, 1);
    double lower = down((n - (pair->num.error + lost)) / (d + (pair->den.error + lost)), 8) * scale_of(pair);
    *value = n / d * scale_of(pair);
    return 1e-280 < lower && lower < 1e280 && *value < INFINITY ? lower : 0;
}

/* The t of a local maximum of |n / d| inside (-reach, reach), by Newton's method; or NaN. Nothing rests on it. */
double summit(const Pair *pair, double reach) {
    double t = 0;
    for (int done = 0; done < 6; done++) {
        Complex n[3], d[3];
        with_derivatives(&pair->num, t, n), with_derivatives(&pair->den, t, d);
        Complex n1 = over(n[1], n[0]), d1 = over(d[1], d[0]);
        double curvature =
            2 * (over(n[2], n[0]).real - over(d[2], d[0]).real) - times(n1, n1).real + times(d1, d1).real;
        double step = (n1.real - d1.real) / curvature;
        t -= step;
        if (!(curvature < 0 && fabs(t) < reach)) break;
        if (fabs(step) < 1e-8 * reach) return t;
    }
    return NAN;
}
