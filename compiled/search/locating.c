/* Finding roots until their number equals the proved count, as in locating.py and rightmost.py of qpspec/search/roots/.
 *
 * Only the kernel's last comparison proves anything; the counts of smaller areas merely steer the search.
 */
#include "search/search.h"

#define MOST_DEPTH 60
#define MAPPED_AGAIN_UP_TO 24 /* roots in an area; with more it is cheaper to cut it first */
#define MOST_LINES 60

/* Cuts across the longer side, off round numbers. The upper part of a symmetric area stands for its mirror image too.
 */
static bool split(Search *search, Rectangle area, long roots, Rectangle parts[2], long counts[2]) {
    static const double shares[] = {0.5183, 0.4532, 0.5729};
    bool is_halved = area.bottom == -area.top;
    double width = area.right - area.left, bottom = is_halved ? 0 : area.bottom, height = area.top - bottom;
    bool is_sparse = is_halved && height * search->function->longest_delay > 50.0 * (double)roots;
    for (int attempt = 0; attempt < 3; attempt++) {
        parts[0] = parts[1] = area;
        if (width > height) parts[0].right = parts[1].left = area.left + shares[attempt] * width;
        else parts[0].top = parts[1].bottom = bottom + shares[attempt] * height * (is_sparse ? 0.2 : 1);
        if (is_halved) parts[0].bottom = -parts[0].top;
        double finest = 1e-7 * smaller(larger(width, height), search->function->length);
        counts[0] = count_roots(search->function, parts[0], finest, search->work);
        counts[1] = (roots - counts[0]) / (is_halved && parts[1].bottom > 0 ? 2 : 1);
        if (counts[0] != NEAR_EDGE) break;
    }
    return counts[0] >= 0;
}

static bool is_lacking(Search *search, Rectangle area, long roots) {
    spend(search->work, search->function, (double)search->found->size / (4 * search->function->cost));
    return roots > 0 && !are_all(search->found, area, roots);
}

static void search_area(Search *search, Rectangle area, long roots, int depth) {
    if (!depth || roots <= MAPPED_AGAIN_UP_TO) {
        if (!depth && search->function->longest_delay == 0) try_polynomial_roots(search);
        else map_rectangle(search, area, roots);
        try_waiting(search);
        if (!is_lacking(search, area, roots)) return;
    }
    Rectangle parts[2];
    long counts[2];
    if (search->is_stuck || depth > MOST_DEPTH || !split(search, area, roots, parts, counts)) {
        search->is_stuck = true;
        return;
    }
    for (int i = 0; i < 2 && !search->is_stuck; i++)
        if (is_lacking(search, parts[i], counts[i])) search_area(search, parts[i], counts[i], depth + 1);
}

/* Disjoint proved discs, as many as can be found. The rectangle is symmetric about the real axis or lies above it. */
bool locate(const Function *function, Rectangle counted, long roots, double tol, Work *work, Discs *found) {
    Search search = {.function = function, .area = counted, .tol = tol, .work = work, .found = found};
    found->size = 0;
    if (function->origin_order && !add_disc(found, (Disc){{0, 0}, 0, function->origin_order})) return false;
    work->budget = 40000 + 2000.0 * (double)roots;
    if (roots) search_area(&search, counted, roots, 0);
    return are_all(found, counted, roots);
}

/* A line with a few roots right of it: step outwards until that is bracketed, then bisect. Negative if none is found.
 */
static long find_line(const Function *function, Work *work, Rectangle *counted) {
    double unit = function->longest_delay > 0 ? 1 / function->longest_delay : function->length;
    double low = -INFINITY, high = INFINITY, step = unit, x = -0.53 * unit;
    long best = HANDED_BACK;
    for (int line = 0, failures = 0; line < MOST_LINES && failures < 8 && high - low > 1e-3 * unit; line++) {
        Rectangle rectangle;
        work->budget = 4000 + 300 * function->degree;
        long roots = count_right_of(function, x, 1e-7 * unit, work, &rectangle);
        failures += roots < 0;
        if (roots == NEAR_EDGE) {
            x += 0.023 * smaller(step, high - low);
            continue;
        }
        if (roots > 0) best = roots, *counted = rectangle;
        if (roots > 0 && roots <= 12 + function->degree) break;
        if (roots) low = x; /* a line too costly to count has too many */
        else high = x;
        if (high - low > 2 * step) x = high == INFINITY ? low + step : high - step, step *= 2;
        else x = low + (high - low) * 0.47;
    }
    return best;
}

/* All the roots right of some line, and at least one. */
bool rightmost_roots(const Function *function, double tol, Work *work, Rectangle *counted, Discs *found) {
    long roots = find_line(function, work, counted);
    return roots > 0 && locate(function, *counted, roots, tol, work, found);
}
