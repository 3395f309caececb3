/* From a table of coefficients to those of its derivatives, as `_Scaled` in functions/quasipolynomial/expanded.py. */
#include <stdlib.h>

#include "functions/expanded.h"
#include "kernel/rounding.h"

#define MOST_SCALE 100
#define MOST_DELAY_STEPS 1000

Expanded *new_expanded(int rows, int width) {
    size_t count = (size_t)rows, size = (size_t)width;
    Expanded *h = malloc(sizeof(Expanded) + count * (sizeof(Row) + size * sizeof(Term)));
    if (!h) return NULL;
    h->count = rows, h->rows = (Row *)(h + 1);
    for (size_t j = 0; j < count; j++) h->rows[j].terms = (Term *)(h->rows + count) + j * size;
    return h;
}

static int binary_exponent(double value) {
    int exponent;
    frexp(value, &exponent);
    return exponent;
}

static double bound_of(const Table *table, int index) {
    return fabs(table->coefs[index]) + (table->coef_errors ? table->coef_errors[index] : 0);
}

/* The power of two that brings the longest delay, or else a polynomial's roots, to about 1. */
static int scale_of(const Table *table, double longest) {
    if (longest > 0) return -binary_exponent(longest);
    int low = 0, high = table->width - 1;
    while (low < high && table->coefs[low] == 0) low++;
    return low < high ? (binary_exponent(table->coefs[low]) - binary_exponent(table->coefs[high])) / (high - low) : 0;
}

static void differentiate(Row *row, int order) {
    for (int k = 1; k <= order + 1; k++) {
        for (int i = 0; i < row->length; i++) {
            Term *term = row->terms + i, *next = i + 1 < row->length ? term + 1 : NULL;
            term->majorants[k] =
                (term->majorants[k - 1] * row->delay + (next ? next->majorants[k - 1] * (i + 1) : 0)) / k;
            if (k > order) continue;
            double from_next = next ? next->derivatives[k - 1] * (i + 1) : 0;
            term->derivatives[k] = (from_next - term->derivatives[k - 1] * row->delay) / k;
        }
    }
}

/* The longest delay and `delay_steps`; false unless the first delay is 0 and the others are proved to be positive. */
static bool read_delays(Expanded *h, const Table *table, double *longest) {
    *longest = h->delay_steps = 0;
    for (int j = 1; j < table->rows; j++) {
        double delay = table->delays[j], steps = table->delay_errors ? table->delay_errors[j] / (delay * U) : 0;
        if (!(1e-100 <= delay && delay <= 1e100 && steps < MOST_DELAY_STEPS)) return false;
        *longest = larger(*longest, delay), h->delay_steps = larger(h->delay_steps, 1.01 * steps);
    }
    return table->delays[0] == 0;
}

bool set_table(Expanded *h, const Table *table, int order) {
    int width = table->width, exponent = -100000;
    double longest;
    if (!read_delays(h, table, &longest)) return false;
    for (int index = 0; index < table->rows * width; index++)
        if (!(bound_of(table, index) < INFINITY)) return false;
    int scale = scale_of(table, longest);
    if (abs(scale) > MOST_SCALE) return false;
    for (int j = 0; j < table->rows; j++) {
        h->rows[j].length = 0;
        for (int i = 0; i < width; i++) {
            if (bound_of(table, j * width + i) == 0) continue;
            int size = binary_exponent(bound_of(table, j * width + i)) + i * scale;
            exponent = size > exponent ? size : exponent, h->rows[j].length = i + 1;
        }
    }
    if (!h->rows[0].length) return false;
    double length = ldexp(1, scale), shifts[MOST_DEGREE + 1], terms = 0;
    for (int i = 0; i < width; i++) {
        if (abs(i * scale - exponent) > 1000) return false;
        shifts[i] = ldexp(1, i * scale - exponent);
    }
    for (int j = 0; j < table->rows; j++) {
        Row *row = h->rows + j;
        row->delay = table->delays[j] * length, terms += row->length;
        for (int i = 0, index = j * width; i < row->length; i++, index++) {
            Term *term = row->terms + i;
            term->derivatives[0] = table->coefs[index] * shifts[i];
            term->majorants[0] = bound_of(table, index) * shifts[i];
            term->low = table->lows ? table->lows[index] * shifts[i] : 0;
            term->error = table->coef_errors ? table->coef_errors[index] * shifts[i] : 0;
        }
        differentiate(row, order);
    }
    h->unit = 1 / length, h->exponent = exponent, h->longest = longest * length;
    h->at_origin = table->at_origin * shifts[0];
    h->function = (Function){
        .degree = width - 1,
        .origin_order = table->origin_order,
        .longest_delay = longest,
        .length = length,
        .cost = 60.0 * table->rows + 12 * terms + 20 * width,
        .has_precise = table->lows != NULL,
    };
    return true;
}
