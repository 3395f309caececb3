/* Branch and bound along the axis, as `PeakSearch` and `RatioGain` in qpspec/kernel/gain/.
 *
 * It raises `lower` to the best proved gain that it meets, and shows that the gain stays below the level. A piece that
 * passed under an earlier level also lies under the final one, since the level only rises.
 */
#include <stdlib.h>

#include "kernel/gain.h"
#include "kernel/rounding.h"

#define PARTS 4
#define POINT 0x1p-70 /* a disc this small, relative to its centre, has no error but rounding */
#define LEAST_RADIUS 1e-250
#define PRECISE_COST 1.5 /* batches that one precise piece is charged as */

typedef struct {
    double low, high;
    bool is_precise;
} Piece;

/* Those from `next` to `size` are open. Parts join at the end, so wide pieces are judged before narrow ones. */
typedef struct {
    Piece *items;
    size_t next, size, capacity;
} Queue;

static bool push(Queue *queue, Piece piece) {
    if (queue->size == queue->capacity) {
        size_t capacity = 2 * queue->capacity + 512;
        Piece *items = realloc(queue->items, capacity * sizeof(Piece));
        if (!items) return false;
        queue->items = items, queue->capacity = capacity;
    }
    queue->items[queue->size++] = piece;
    return true;
}

static double level_of(const Peak *peak) {
    return larger(larger(peak->lower * (1 + 0.9 * peak->rtol), peak->least_level), 1e-300);
}

static bool is_in_band(const Peak *peak, double frequency) {
    return up(peak->band[0], 8) < frequency && frequency < down(peak->band[1], 8);
}

/* Takes the gain at t if its lower bound is the best so far. */
static void offer(Peak *peak, const Pair *pair, double middle, double radius, double t) {
    double value, lower = least_gain(pair, t, &value), frequency = middle + radius * t;
    if (peak->lower < lower && is_in_band(peak, frequency))
        peak->lower = lower, peak->value = value, peak->where = frequency;
}

/* Offers the top of a piece, if it has one. */
static bool climb(Peak *peak, const Pair *pair, double middle, double radius) {
    double t = summit(pair, 0.9999);
    if (fabs(t) < 1) offer(peak, pair, middle, radius, t);
    return fabs(t) < 1;
}

/* The middles and radii of a batch; spare lanes repeat its first piece. `middle +- radius` covers each. */
static unsigned cover(const Piece *pieces, int count, double middles[LANES], double radii[LANES]) {
    unsigned precise = 0;
    for (int l = 0; l < LANES; l++) {
        Piece piece = pieces[l < count ? l : 0];
        middles[l] = (piece.low + piece.high) * 0.5;
        radii[l] = up(larger(piece.high - middles[l], middles[l] - piece.low), 4) + LEAST_RADIUS;
        precise |= (unsigned)(l < count && piece.is_precise) << l;
    }
    return precise;
}

/* A wide piece says little about its own middle, so middles are also evaluated as points. */
static void probe(Peak *peak, const double middles[LANES]) {
    double radii[LANES];
    Pair pairs[LANES];
    for (int l = 0; l < LANES; l++) radii[l] = middles[l] * POINT;
    enclose_pairs(peak->sides, middles, radii, 0, pairs);
    for (int l = 0; l < LANES; l++) offer(peak, pairs + l, middles[l], 0, 0);
}

static bool cut(Queue *queue, Piece piece) {
    double low = piece.low;
    for (int part = 1; part <= PARTS; part++) {
        double high = part < PARTS ? piece.low + (piece.high - piece.low) * ((double)part / PARTS) : piece.high;
        if (!push(queue, (Piece){low, high, piece.is_precise})) return false;
        low = high;
    }
    return true;
}

/* Judges the next batch, and queues the parts of the pieces that fail. False if cutting is of no use. */
static bool judge(Peak *peak, Queue *queue, Work *work) {
    int count = queue->size - queue->next < LANES ? (int)(queue->size - queue->next) : LANES;
    double middles[LANES], radii[LANES], batches = 1;
    double delay = larger(peak->sides[0]->longest_delay, peak->sides[1]->longest_delay);
    unsigned precise = cover(queue->items + queue->next, count, middles, radii);
    Pair pairs[LANES];
    bool has_probed = false;
    enclose_pairs(peak->sides, middles, radii, precise, pairs);
    for (int l = 0; l < count; l++) offer(peak, pairs + l, middles[l], radii[l], 0);
    for (int l = 0; l < count; l++) {
        Piece piece = queue->items[queue->next++];
        const Pair *pair = pairs + l;
        batches += piece.is_precise ? PRECISE_COST : 0;
        if (fabs(peak->where - middles[l]) < 3 * radii[l]) climb(peak, pair, middles[l], radii[l]);
        if (stays_below(pair, level_of(peak))) continue;
        if (!(pair->num.error + pair->den.error < INFINITY) || radii[l] < 0x1p-51 * middles[l] + 1e-100) return false;
        double before = peak->lower, turn = radii[l] * delay;
        bool has_top = turn < 2 && climb(peak, pair, middles[l], radii[l]);
        if (!has_top && turn > 0.5 && !has_probed) probe(peak, middles), has_probed = true, batches++;
        if (peak->lower > before && stays_below(pair, level_of(peak))) continue;
        double noise = pair->num.noise / modulus(pair->num.coefs[0]) + pair->den.noise / modulus(pair->den.coefs[0]);
        piece.is_precise |= turn < 0.1 && noise > peak->rtol / 8;
        if (!cut(queue, piece)) return false;
    }
    spend(work, peak->sides[0], batches / 2);
    return spend(work, peak->sides[1], batches / 2);
}

/* Moves the peak's frequency to its very top, and takes the gain there with as little rounding as can be had. */
static void polish(Peak *peak) {
    double middles[LANES], radii[LANES], omega = peak->where, value;
    Pair pairs[LANES];
    for (int done = 0; done < 6; done++) {
        for (int l = 0; l < LANES; l++) middles[l] = omega, radii[l] = omega * 0x1p-44;
        enclose_pairs(peak->sides, middles, radii, 1, pairs);
        double lower = least_gain(pairs, 0, &value);
        if (!(lower >= down(peak->lower, 1000) && is_in_band(peak, omega))) return;
        peak->where = omega, peak->value = value, peak->lower = larger(lower, peak->lower);
        double t = summit(pairs, 0x1p42);
        if (!(fabs(t) > 0.01)) return;
        omega += radii[0] * t;
    }
}

/* True if the gain stays below the final level on all the pieces. What it says of `lower` holds in any case. */
bool scan(Peak *peak, const double *lows, const double *highs, size_t count, Work *work) {
    Queue queue = {0};
    double before = peak->lower, middles[LANES], radii[LANES];
    bool holds = true;
    for (size_t i = 0; holds && i < count; i++)
        holds = lows[i] <= highs[i] && push(&queue, (Piece){lows[i], highs[i], false});
    for (size_t i = 0; holds && i < count; i += LANES) {
        cover(queue.items + i, count - i < LANES ? (int)(count - i) : LANES, middles, radii);
        probe(peak, middles);
        holds = spend(work, peak->sides[1], 1);
    }
    while (holds && queue.next < queue.size) holds = judge(peak, &queue, work);
    free(queue.items);
    if (holds && peak->lower > before) polish(peak);
    return holds;
}
