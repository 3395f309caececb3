/* Where roots probably are, as in qpspec/search/roots/mapping.py. Nothing here is proved, and nothing needs to be. */
#include <stdlib.h>

#include "search/search.h"

#define ROW_STEP 1.6 /* in units of 1/delay: a chain has a root every 2 pi */
#define MOST_COLUMNS 200
#define FEW_COLUMNS 12

typedef struct {
    Search *search;
    double low, high; /* the heights between which it is probed */
    double xs[MOST_COLUMNS + FEW_COLUMNS + 64];
    int count;
} Columns;

/* Re h'/h at several heights on one line. It is minus the dominant term's delay. */
static void probe(const Columns *columns, double x, double rates[LANES]) {
    const Function *function = columns->search->function;
    Cells cells;
    Taylor f;
    for (int l = 0; l < LANES; l++) {
        double y = columns->low + (columns->high - columns->low) * ((l + 0.3) / (LANES - 0.4));
        set_cell(&cells, l, (Complex){x, y}, function->length, -INFINITY);
    }
    spend(columns->search->work, function, 1);
    enclose(function, &cells, 1, false, &f);
    for (int l = 0; l < LANES; l++) rates[l] = over(coef(&f, 1, l), coef(&f, 0, l)).real / function->length;
}

/* Grid lines up to `right`, fine only where the dominant term changes: roots lie there. */
static void add_columns(Columns *columns, double right, const double *before, const double *after, int depth) {
    double left = columns->xs[columns->count - 1], change = 0, rates[LANES];
    for (int l = 0; l < LANES; l++) change = larger(fabs(after[l] - before[l]), change);
    change = smaller(change, columns->search->function->longest_delay);
    if (change * (right - left) < 1.3 || depth > 40 || columns->count >= MOST_COLUMNS) {
        columns->xs[columns->count++] = right;
        return;
    }
    probe(columns, (left + right) / 2, rates);
    add_columns(columns, (left + right) / 2, before, rates, depth + 1);
    add_columns(columns, right, rates, after, depth + 1);
}

static void choose_columns(Columns *columns, Rectangle area, bool is_near_origin) {
    double width = area.right - area.left, turns = width * columns->search->function->longest_delay;
    int parts = is_near_origin || turns < 4 ? FEW_COLUMNS : 3;
    bool is_uniform = turns < 1.3 * parts;
    double rates[2][LANES];
    columns->xs[0] = area.left, columns->count = 1;
    if (!is_uniform) probe(columns, area.left, rates[0]);
    for (int k = 1; k <= parts; k++) {
        double x = area.left + width * k / parts;
        if (is_uniform) {
            columns->xs[columns->count++] = x;
        } else {
            probe(columns, x, rates[k % 2]);
            add_columns(columns, x, rates[1 - k % 2], rates[k % 2], 0);
        }
    }
}

/* +1 where the segment from a to b crosses the negative real axis anticlockwise, -1 where clockwise. */
INLINE double cut_crossing(double a_real, double a_imag, double b_real, double b_imag) {
    double change = (b_imag < 0 ? 1.0 : 0.0) - (a_imag < 0 ? 1.0 : 0.0);
    return change * (a_real * b_imag - a_imag * b_real) > 0 ? change : 0;
}

/* How often the phase winds around each cell right of a column. The last lane has no cell. */
VECTORISED static void windings(const Column *values, int count, double (*result)[LANES]) {
    for (int k = 0; k + 1 < count; k++) {
        const Column *a = values + k, *b = a + 1;
        EACH_LANE(l) {
            result[k][l] = cut_crossing(a->real[l], a->imag[l], b->real[l], b->imag[l]) +
                           cut_crossing(b->real[l], b->imag[l], b->real[l + 1], b->imag[l + 1]) -
                           cut_crossing(a->real[l + 1], a->imag[l + 1], b->real[l + 1], b->imag[l + 1]) -
                           cut_crossing(a->real[l], a->imag[l], a->real[l + 1], a->imag[l + 1]);
        }
    }
}

static void try_cell(Search *search, Complex center, double width, double height, bool has_several) {
    static const Complex offsets[] = {{0.3, 0.3}, {-0.3, 0.3}, {0.3, -0.3}, {-0.3, -0.3}, {0.4, 0}, {-0.4, 0}};
    try_start(search, center);
    for (int i = 0; has_several && i < 6; i++)
        try_start(search, plus(center, (Complex){width * offsets[i].real, height * offsets[i].imag}));
}

/* Rows `first` to `last` of cells, where row i has its middle at bottom + i step. */
static void map_band(Search *search, Rectangle area, double bottom, double step, double first, double last) {
    Columns columns;
    columns.search = search, columns.low = bottom + (first + 0.5) * step, columns.high = bottom + last * step;
    choose_columns(&columns, area, first == 0);
    Column values[sizeof columns.xs / sizeof(double)];
    double turns[sizeof columns.xs / sizeof(double)][LANES], ys[LANES], *xs = columns.xs;
    Grid *grid = new_grid(search->function, xs, columns.count);
    for (double row = first; grid && row < last; row += LANES - 1) {
        if (!spend(search->work, search->function, 1 + 0.1 * columns.count)) break;
        for (int l = 0; l < LANES; l++) ys[l] = bottom + (row + l - 0.5) * step;
        grid_values(grid, ys, values);
        windings(values, columns.count, turns);
        for (int l = 0; l < LANES - 1 && row + l < last; l++) {
            for (int k = 0; k + 1 < columns.count; k++) {
                if (!(turns[k][l] > 0)) continue;
                Complex center = {(xs[k] + xs[k + 1]) / 2, bottom + (row + l) * step};
                try_cell(search, center, xs[k + 1] - xs[k], step, turns[k][l] > 1);
            }
        }
    }
    free(grid);
}

/* Tries the centres of the grid cells around which the phase winds.
 *
 * A rectangle far taller than its roots need is mapped only at its lower end, where they mostly are.
 */
void map_rectangle(Search *search, Rectangle area, long roots) {
    const Function *function = search->function;
    double bottom = larger(area.bottom, 0), height = area.top - bottom;
    double step =
        smaller(height / (9 + 2 * smaller(function->degree, (double)roots)), ROW_STEP / function->longest_delay);
    double rows = ceil(smaller(height / step, 100 + 12.0 * (double)roots) + 0.5);
    /* Chains bend less and less, so the bands that share their columns can grow. */
    for (double first = 0, last; first < rows; first = last) {
        last = smaller(first + (LANES - 1) * smaller(4 + floor(first / 4), 2000), rows);
        map_band(search, area, bottom, step, first, last);
    }
}
