/* Finding roots, as in qpspec/search/roots/. Everything here may be wrong: only the kernel proves. */
#ifndef QPSPEC_SEARCH_H
#define QPSPEC_SEARCH_H

#include "kernel/roots.h"

typedef struct {
    const Function *function;
    Rectangle area;
    double tol;
    Work *work;
    Discs *found;
    Complex starts[LANES]; /* that wait for a full batch */
    int waiting;
    bool is_stuck; /* on a root that only the reference can prove, such as a multiple one */
} Search;

/* polishing.c. Proved roots go into `found`, at the latest when the waiting starts are tried. */
void try_start(Search *search, Complex start);
void try_waiting(Search *search);
void try_polynomial_roots(Search *search);

/* mapping.c */
void map_rectangle(Search *search, Rectangle area, long roots);

/* locating.c. Both are true if the kernel finds that no root is missing. */
bool locate(const Function *function, Rectangle counted, long roots, double tol, Work *work, Discs *found);
bool rightmost_roots(const Function *function, double tol, Work *work, Rectangle *counted, Discs *found);

#endif
