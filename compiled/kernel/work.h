/* What a loop may spend, and how it hears of Ctrl-C and of the time budget. */
#ifndef QPSPEC_WORK_H
#define QPSPEC_WORK_H

#include "kernel/protocol.h"

#define BETWEEN_QUESTIONS 2e7 /* multiplications: a few milliseconds */

typedef struct {
    double budget; /* the cells that are left */
    double since_asked;
    bool is_stopped;
    bool (*should_stop)(void *context);
    void *context;
} Work;

/* Charges for a batch of cells, or for some share of one. False if the work is over. */
static inline bool spend(Work *work, const Function *function, double batches) {
    work->budget -= LANES * batches;
    work->since_asked += LANES * batches * function->cost;
    if (work->since_asked > BETWEEN_QUESTIONS && !work->is_stopped) {
        work->since_asked = 0;
        work->is_stopped = work->should_stop(work->context);
    }
    return work->budget >= 0 && !work->is_stopped;
}

#endif
