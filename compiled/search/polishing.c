/* From candidates to proved simple roots, as in qpspec/search/roots/polishing.py. */
#include "search/search.h"

#define MOST_STEPS 9
#define PRECISE_STEPS 4

/* One step of a cubic iteration in each lane that is still moving. Returns how many are.
 *
 * The step is p_2 / p_3, where p_k = sum (s - root)**-k comes from derivatives of log h. The nearest root rules both
 * sums whatever its multiplicity, and a common factor exp(-tau s), which misleads Newton, drops out.
 */
VECTORISED static double take_step(const Taylor *f, double delay, Cells *cells, double moving[LANES]) {
    double count = 0;
    EACH_LANE(l) {
        Complex slope = coef(f, 1, l), inverse = scaled(conjugate(slope), 1 / square(slope));
        Complex newton = times(coef(f, 0, l), inverse), bend = times(newton, times(coef(f, 2, l), inverse));
        Complex twist = times(times(newton, newton), times(coef(f, 3, l), inverse));
        Complex top = {0.5 - bend.real, -bend.imag}, rest = scaled(minus(bend, twist), 1.5);
        Complex step = scaled(over(times(newton, top), (Complex){0.5 - rest.real, -rest.imag}), cells->radii[l]);
        double length = square(step), takes = length < 1e200 ? moving[l] : 0;
        cells->x[l] -= takes > 0 ? step.real : 0, cells->y[l] -= takes > 0 ? step.imag : 0;
        /* The error left is about step * (bend**2 + (step * delay)**2); the proof takes one more step itself. */
        double left = larger(square(bend), length * delay * delay);
        moving[l] = length * left * left > 1e-22 * (cells->x[l] * cells->x[l] + cells->y[l] * cells->y[l]) ? takes : 0;
    }
    for (int l = 0; l < LANES; l++) count += moving[l];
    return count;
}

/* In the upper half-plane, and on the real axis if all but there. */
static Complex snapped(Complex z) { return (Complex){z.real, fabs(z.imag) > 1e-9 * fabs(z.real) ? fabs(z.imag) : 0}; }

static bool is_in(Rectangle area, Complex z) {
    return area.left <= z.real && z.real <= area.right && area.bottom <= z.imag && z.imag <= area.top;
}

/* `wanted` has a bit for each lane. Points that all but are roots get more steps, with less rounding. */
static void prove(Search *search, Complex z[LANES], unsigned wanted) {
    const Function *function = search->function;
    SimpleRoots test;
    for (int attempt = 0; wanted && attempt <= PRECISE_STEPS; attempt++) {
        if (!spend(search->work, function, attempt ? 10 : 2)) return;
        simple_roots(function, z, search->tol, attempt ? wanted : 0, &test);
        for (int l = 0; l < LANES; l++) {
            if (!(wanted >> l & 1)) continue;
            if (test.proved[l]) {
                search->is_stuck |= !add_disc(search->found, test.discs[l]);
                wanted ^= 1u << l;
                continue;
            }
            double size = modulus(z[l]), step = modulus(minus(test.discs[l].center, z[l]));
            bool is_near = step < 1e-5 * smaller(size, function->length) + 1e-12 * function->length;
            bool is_known = function->origin_order && size < 1e-12 * function->length;
            if (!is_near || is_known) wanted ^= 1u << l;
            else z[l] = snapped(test.discs[l].center);
        }
    }
    for (int l = 0; wanted && l < LANES; l++)
        if (wanted >> l & 1 && !(function->origin_order && modulus(z[l]) < 0.1 * function->length))
            search->is_stuck = true;
}

void try_waiting(Search *search) {
    const Function *function = search->function;
    int count = search->waiting;
    double moving[LANES];
    Complex z[LANES];
    Cells cells;
    Taylor f;
    if (!count) return;
    search->waiting = 0;
    for (int l = 0; l < LANES; l++) {
        set_cell(&cells, l, search->starts[l < count ? l : 0], function->length, -INFINITY);
        moving[l] = l < count;
    }
    for (int done = 0; done < MOST_STEPS && spend(search->work, function, 1); done++) {
        enclose(function, &cells, ROOT_ORDER, false, &f);
        if (take_step(&f, function->longest_delay, &cells, moving) == 0) break;
    }
    unsigned wanted = 0;
    for (int l = 0; l < LANES; l++) {
        z[l] = snapped((Complex){cells.x[l], cells.y[l]});
        wanted |= (unsigned)(l < count && is_in(search->area, z[l])) << l;
    }
    prove(search, z, wanted);
}

void try_start(Search *search, Complex start) {
    search->starts[search->waiting++] = start;
    if (search->waiting == LANES) try_waiting(search);
}

/* Starts from Aberth's iteration: Newton's, with the other estimates divided out. */
void try_polynomial_roots(Search *search) {
    const Function *function = search->function;
    int degree = function->degree;
    Complex z[MOST_DEGREE], one = {1, 0};
    Cells cells;
    Taylor f;
    for (int i = 0; i < degree; i++) {
        double angle = 6.283 * i / degree + 0.4;
        z[i] = scaled((Complex){cos(angle), sin(angle)}, function->length);
    }
    for (int round = 0, moving = 1; moving && round < 60; round++) {
        moving = 0;
        for (int start = 0; start < degree && spend(search->work, function, 2); start += LANES) {
            for (int l = 0; l < LANES; l++) set_cell(&cells, l, z[(start + l) % degree], function->length, -INFINITY);
            enclose(function, &cells, 1, false, &f);
            for (int l = 0, i = start; l < LANES && i < degree; l++, i++) {
                Complex slope = scaled(over(coef(&f, 1, l), coef(&f, 0, l)), 1 / function->length);
                for (int k = 0; k < degree; k++)
                    if (k != i) slope = minus(slope, over(one, minus(z[i], z[k])));
                Complex step = over(one, slope);
                if (square(step) < INFINITY) z[i] = minus(z[i], step), moving |= square(step) > 1e-8 * square(z[i]);
            }
        }
    }
    for (int i = 0; i < degree; i++)
        if (z[i].imag > -0.01 * fabs(z[i].real)) try_start(search, z[i]);
}
