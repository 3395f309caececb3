/* Discs that hold one root, by Rouché's theorem, as in qpspec/kernel/roots/rouche.py. */
#include "kernel/roots.h"
#include "kernel/rounding.h"

#define SMALLEST_ROOT 1e-100

/* Tight discs near the points z, of which none is below the real axis. `precise` has a bit for each lane.
 *
 * |a_0| + error < |a_1| gives exactly one root in |t| <= 1, and that root is within error / |a_1| of -a_0 / a_1. A
 * lone root of a real function in a disc with a real centre is real.
 */
void simple_roots(const Function *function, const Complex z[LANES], double tol, unsigned precise, SimpleRoots *result) {
    Cells cells;
    Taylor f;
    double sizes[LANES], widest = 1e-3 / (function->longest_delay + 1e-300);
    for (int l = 0; l < LANES; l++) {
        /* Wider than the error of polished points, yet so small that the function is linear. */
        sizes[l] = modulus(z[l]);
        double radius = smaller(sizes[l] * (precise ? 1e-12 : 1e-9) + 1e-45 * function->length, widest);
        set_cell(&cells, l, z[l], radius, -INFINITY);
    }
    enclose(function, &cells, ROOT_ORDER, true, &f);
    for (int l = 0; l < LANES; l++) {
        if (precise >> l & 1) sharpen(function, &cells, ROOT_ORDER, l, &f);
        double remainder = fabs(f.real[2][l]) + fabs(f.imag[2][l]) + fabs(f.real[3][l]) + fabs(f.imag[3][l]);
        double size = sizes[l], radius = cells.radii[l];
        double spread = up(f.error[l] + remainder, 12) / modulus(coef(&f, 1, l));
        Complex t = over(coef(&f, 0, l), coef(&f, 1, l)), root = minus(z[l], scaled(t, radius));
        /* Rounding moves the centre by under 2u|z| + 10u r, and putting it on the imaginary axis by at most 2u|z|. */
        if (fabs(root.real) < 2 * U * size) root.real = 0;
        double tight = radius * (up(spread, 16) + 12 * U) + rounding(4.5, size);
        bool is_on_axis = z[l].imag == 0;
        if (is_on_axis) root.imag = 0;
        result->proved[l] = modulus(t) + spread + 2 * tight / radius < 0.99 && tight < size * (tol / 4) &&
                            size > SMALLEST_ROOT && (is_on_axis || root.imag > tight);
        result->discs[l] = (Disc){root, tight, 1};
    }
}
