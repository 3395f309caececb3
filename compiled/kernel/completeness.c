/* That no root is missing, as in qpspec/kernel/roots/completeness.py. */
#include "kernel/roots.h"

/* All the roots right of x, which lie within the tail radius and so in `rectangle`; or as `count_roots`. */
long count_right_of(const Function *function, double x, double finest, Work *work, Rectangle *rectangle) {
    double radius = tail_radius(function, x);
    if (!(radius < INFINITY)) return HANDED_BACK;
    *rectangle = (Rectangle){x, x, 0, 0};
    if (radius < x) return 0;
    radius = larger(1.1 * radius, -x);
    *rectangle = (Rectangle){x, radius, -radius, radius};
    return count_roots(function, *rectangle, smaller(finest, 1e-10 * radius), work);
}

/* The number of roots right of both lines, if it is the same and the roots keep clear of them; or else negative. */
long count_on_line(const Function *function, double low, double high, Work *work) {
    Rectangle rectangle;
    double finest = 1e-10 * function->length;
    long roots = count_right_of(function, low, finest, work, &rectangle);
    if (roots <= 0 || low == high) return roots;
    return count_right_of(function, high, finest, work, &rectangle) == roots ? roots : HANDED_BACK;
}

/* Makes proved discs disjoint. Those in the counted rectangle are all if they hold as many roots. */
bool are_all(Discs *discs, Rectangle counted, long roots) {
    if (keep_disjoint(discs)) return roots_inside(discs, counted) == roots;
    discs->size = 0;
    return false;
}
