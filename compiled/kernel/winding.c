/* The number of roots in a rectangle, by the argument principle, as in qpspec/kernel/roots/winding.py.
 *
 * Neighbouring pieces share a point, at which arg f is within 90 degrees of the phase that each has at its middle. So
 * the principal differences of those phases add up to the winding of f exactly, and it is enough to count how often
 * they cross the imaginary axis. Of a symmetric rectangle the upper half is enough: it starts and ends at real values,
 * which have the signs of the real parts of the first and the last piece.
 */
#include "kernel/roots.h"
#include "kernel/rounding.h"

#define LEAST_RADIUS 1e-250
#define MOST_DEPTH 40

typedef struct {
    const Function *function;
    Work *work;
    double finest;
    bool is_vertical, has_started; /* the edge that is being followed lies at `level` */
    double level;
    Complex first, last;
    long half_turns;
    long failure; /* NEAR_EDGE or HANDED_BACK, once there is one */
} Contour;

/* A lower bound of Re(P / a_0) |a_0| on each disc's horizontal or vertical diameter, over |a_0|.
 *
 * With d the diameter's direction, it is |a_0| - sum_k |Re(a_k d**k conj(a_0))| / |a_0| - error. Where it is positive,
 * f has no root and arg P stays within 90 degrees of arg a_0. The margin for rounding is wide enough to keep the angle
 * clear of 90 degrees by more than the rounding of `advance`.
 */
VECTORISED static void clearance(const Taylor *f, bool is_vertical, double shares[LANES]) {
    double along = is_vertical ? 0 : 1, across = 1 - along;
    EACH_LANE(l) {
        double size = modulus(coef(f, 0, l)), inverse = 1 / size;
        double real = f->real[0][l] * inverse, imag = f->imag[0][l] * inverse;
        /* An odd power of j leaves the imaginary part. Choosing by 0 and 1 is exact. */
        double odd_real = along * real - across * imag, odd_imag = along * imag + across * real;
        double turned = fabs(f->real[1][l] * odd_real + f->imag[1][l] * odd_imag) +
                        fabs(f->real[2][l] * real + f->imag[2][l] * imag) +
                        fabs(f->real[3][l] * odd_real + f->imag[3][l] * odd_imag);
        double sizes = size + fabs(f->real[1][l]) + fabs(f->imag[1][l]) + fabs(f->real[2][l]) + fabs(f->imag[2][l]) +
                       fabs(f->real[3][l]) + fabs(f->imag[3][l]);
        shares[l] = (size - turned - f->error[l] - rounding(100000, sizes)) * inverse;
    }
}

/* To the next piece's value, which is less than 180 degrees from the last. */
static void advance(Contour *contour, Complex next) {
    Complex last = contour->last;
    if (!contour->has_started) {
        contour->first = next, contour->has_started = true;
    } else if ((last.real < 0) != (next.real < 0)) {
        bool is_anticlockwise = (last.imag < 0) == (next.imag < 0) ? (next.real < 0) != (next.imag < 0)
                                                                   : last.real * next.imag > last.imag * next.real;
        contour->half_turns += is_anticlockwise ? 1 : -1;
    }
    contour->last = next;
}

/* Follows the edge over LANES pieces, and cuts those that fail. Returns how much longer the next ones should be. */
static double follow(Contour *contour, double from, double to, int depth, bool is_precise) {
    const Function *function = contour->function;
    double ends[LANES + 1], shares[LANES], least = 1;
    Cells cells;
    Taylor f;
    if (!spend(contour->work, function, is_precise ? 20 : 1) || depth > MOST_DEPTH) {
        contour->failure = HANDED_BACK;
        return 1;
    }
    for (int l = 0; l < LANES; l++) ends[l] = from + (to - from) * (l * (1.0 / LANES));
    ends[LANES] = to;
    for (int l = 0; l < LANES; l++) {
        double middle = (ends[l] + ends[l + 1]) * 0.5;
        double radius = up(larger(fabs(ends[l + 1] - middle), fabs(middle - ends[l])), 4) + LEAST_RADIUS;
        if (contour->is_vertical) set_cell(&cells, l, (Complex){contour->level, middle}, radius, contour->level);
        else set_cell(&cells, l, (Complex){middle, contour->level}, radius, smaller(ends[l], ends[l + 1]));
    }
    enclose(function, &cells, ROOT_ORDER, true, &f);
    for (int l = 0; is_precise && l < LANES; l++) sharpen(function, &cells, ROOT_ORDER, l, &f);
    clearance(&f, contour->is_vertical, shares);
    int unclear = 0;
    for (int l = 0; l < LANES && !contour->failure; l++) {
        if (0 < shares[l]) {
            advance(contour, coef(&f, 0, l));
            least = smaller(least, shares[l]);
            continue;
        }
        double size = modulus(coef(&f, 0, l)), slope = modulus(coef(&f, 1, l));
        bool is_noisy = f.noise[l] > 0.1 * larger(size, slope) && cells.radii[l] * function->longest_delay < 1;
        if (!(f.error[l] < INFINITY) || (is_noisy && (is_precise || !function->has_precise)))
            contour->failure = HANDED_BACK;
        else if (cells.radii[l] < contour->finest + 0x1p-51 * fabs(ends[l] + ends[l + 1]))
            contour->failure = f.error[l] < slope ? NEAR_EDGE : HANDED_BACK;
        else follow(contour, ends[l], ends[l + 1], depth + 1, is_precise || is_noisy);
        unclear++;
    }
    return unclear > 2 ? 0.5 : unclear ? 0.85 : least > 0.7 ? 2 : least > 0.3 ? 1.15 : 1;
}

static void follow_edge(Contour *contour, bool is_vertical, double level, double from, double to) {
    double length = fabs(to - from), delay = contour->function->longest_delay;
    double step = smaller(length, larger(1.8 * LANES / delay, length * 1e-9));
    contour->is_vertical = is_vertical, contour->level = level;
    while (from != to && !contour->failure) {
        double next = fabs(to - from) < 1.2 * step ? to : from + copysign(step, to - from);
        step *= follow(contour, from, next, 0, false);
        from = next;
    }
}

/* The roots with multiplicity, NEAR_EDGE or HANDED_BACK. */
long count_roots(const Function *function, Rectangle box, double finest, Work *work) {
    if (!(box.left < box.right && box.bottom < box.top)) return HANDED_BACK;
    Contour contour = {.function = function, .work = work, .finest = finest};
    bool is_halved = box.bottom == -box.top;
    double bottom = is_halved ? 0 : box.bottom;
    if (!is_halved) follow_edge(&contour, false, bottom, box.left, box.right);
    follow_edge(&contour, true, box.right, bottom, box.top);
    follow_edge(&contour, false, box.top, box.right, box.left);
    follow_edge(&contour, true, box.left, box.top, bottom);
    if (contour.failure) return contour.failure;
    if (is_halved) return contour.half_turns;
    advance(&contour, contour.first);
    return contour.half_turns / 2;
}
