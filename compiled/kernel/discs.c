/* Sets of discs that each hold a proved number of roots, as in qpspec/kernel/roots/discs.py. */
#include <stdlib.h>
#include <string.h>

#include "kernel/roots.h"
#include "kernel/rounding.h"

/* False without memory. */
bool add_disc(Discs *discs, Disc disc) {
    if (discs->size == discs->capacity) {
        size_t capacity = 2 * discs->capacity + 24;
        Disc *items = realloc(discs->items, capacity * sizeof(Disc));
        if (!items) return false;
        discs->items = items, discs->capacity = capacity;
    }
    discs->items[discs->size++] = disc;
    return true;
}

/* A merge sort that leaves alone what is in place, since searches find roots nearly in order. */
static void sort_upwards(Disc *items, size_t size, Disc *spare) {
    if (size < 2) return;
    size_t half = size / 2, start = half;
    sort_upwards(items, half, spare);
    sort_upwards(items + half, size - half, spare);
    while (start && items[start - 1].center.imag > items[half].center.imag) start--;
    if (start == half) return;
    memcpy(spare, items + start, (half - start) * sizeof(Disc));
    for (size_t i = 0, j = half, k = start; i < half - start; k++)
        items[k] = j < size && items[j].center.imag < spare[i].center.imag ? items[j++] : spare[i++];
}

/* Of discs that may meet, keeps one. Dropping one is safe: the count will tell. False without memory. */
bool keep_disjoint(Discs *discs) {
    Disc *items = discs->items, *spare = malloc((discs->size / 2 + 1) * sizeof(Disc));
    if (!spare) return false;
    sort_upwards(items, discs->size, spare);
    free(spare);
    size_t kept = 0;
    double widest = 0;
    for (size_t i = 0; i < discs->size; i++) {
        Disc disc = items[i];
        bool meets = false;
        for (size_t k = kept; k-- && !meets;) {
            Complex gap = minus(disc.center, items[k].center);
            if (up(disc.radius + widest, 16) < gap.imag) break;
            meets = !(up(disc.radius + items[k].radius, 16) < larger(fabs(gap.real), gap.imag));
        }
        if (!meets) items[kept++] = disc, widest = larger(widest, disc.radius);
    }
    discs->size = kept;
    return true;
}

/* A radius that also covers the rounding of `coordinate +- radius`, and of a decimal bound compared with it. */
static double reach(Disc disc, double coordinate) { return up(disc.radius, 4) + rounding(4, fabs(coordinate)); }

bool is_inside(Disc disc, Rectangle box) {
    double x = disc.center.real, y = disc.center.imag, dx = reach(disc, x), dy = reach(disc, y);
    return x - dx >= box.left && x + dx <= box.right && y - dy >= box.bottom && y + dy <= box.top;
}

/* Mirror images included. */
long roots_inside(const Discs *discs, Rectangle box) {
    long roots = 0;
    for (size_t i = 0; i < discs->size; i++) {
        Disc disc = discs->items[i];
        roots += disc.multiplicity * (is_inside(disc, box) + (disc.center.imag > 0 && is_inside(mirrored(disc), box)));
    }
    return roots;
}

/* Bounds of the largest real part of the roots in a symmetric box, and the centre that has it. */
Bounds abscissa(const Discs *discs, Rectangle box, Complex *rightmost) {
    Bounds bounds = {-INFINITY, -INFINITY, -INFINITY};
    for (size_t i = 0; i < discs->size; i++) {
        Disc disc = discs->items[i];
        if (!is_inside(disc, box)) continue;
        double x = disc.center.real;
        bounds.lower = larger(bounds.lower, x - reach(disc, x));
        bounds.upper = larger(bounds.upper, x + reach(disc, x));
        if (x >= bounds.value) bounds.value = x, *rightmost = disc.center;
    }
    return bounds;
}
