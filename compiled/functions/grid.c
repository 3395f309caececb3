/* Values on a grid, unproved. exp(-tau s) is a factor for the column times a factor for the row. */
#include <stdlib.h>

#include "functions/expanded.h"
#include "kernel/elementary.h"

struct Grid {
    const Expanded *h;
    int columns;
    double *xs, *moduli; /* moduli[column * rows + j] */
    double (*turns)[2][LANES];
};

Grid *new_grid(const Function *function, const double *xs, int columns) {
    const Expanded *h = (const Expanded *)function;
    size_t rows = (size_t)h->count, count = (size_t)columns;
    Grid *grid = malloc(sizeof(Grid) + (count + count * rows + 2 * LANES * rows) * sizeof(double));
    if (!grid) return NULL;
    grid->h = h, grid->columns = columns, grid->xs = (double *)(grid + 1), grid->moduli = grid->xs + count;
    grid->turns = (double (*)[2][LANES])(grid->moduli + count * rows);
    for (size_t k = 0; k < count; k++) {
        double x = grid->xs[k] = xs[k] * h->unit;
        for (size_t j = 0; j < rows; j++) {
            double argument = smaller(h->longest * x, 0) - h->rows[j].delay * x;
            grid->moduli[k * rows + j] = argument < -300 ? 0 : exp_over_two_to(argument, 0);
        }
    }
    return grid;
}

VECTORISED static void fill_columns(Grid *grid, const double ys[LANES], Column *values) {
    const Expanded *h = grid->h;
    double y[LANES], unit = h->unit;
    EACH_LANE(l) y[l] = ys[l] * unit;
    for (int j = 0; j < h->count; j++) {
        /* Centring the delays on zero halves the rate at which the phase turns along a column. */
        double rate = h->longest / 2 - h->rows[j].delay, *real = grid->turns[j][0], *imag = grid->turns[j][1];
        EACH_LANE(l) {
            Complex turn = exp_of_imaginary(rate * y[l]);
            real[l] = turn.real, imag[l] = turn.imag;
        }
    }
    for (int k = 0; k < grid->columns; k++) {
        const double x = grid->xs[k], *moduli = grid->moduli + k * h->count;
        double real[LANES] = {0}, imag[LANES] = {0};
        for (int i = h->function.degree; i >= 0; i--) {
            EACH_LANE(l) {
                double before = real[l];
                real[l] = before * x - imag[l] * y[l], imag[l] = before * y[l] + imag[l] * x;
            }
            for (int j = 0; j < h->count; j++) {
                if (i >= h->rows[j].length) continue;
                const double c = h->rows[j].terms[i].derivatives[0] * moduli[j], *turn = grid->turns[j][0];
                const double *turn_imag = grid->turns[j][1];
                EACH_LANE(l) real[l] += c * turn[l], imag[l] += c * turn_imag[l];
            }
        }
        EACH_LANE(l) values[k].real[l] = real[l], values[k].imag[l] = imag[l];
        values[k].real[LANES] = values[k].imag[LANES] = 0;
    }
}

void grid_values(Grid *grid, const double ys[LANES], Column *values) { fill_columns(grid, ys, values); }
