/* The greatest c·x over the polytope {x : |a_i·x - b_i| <= 1}, by a dense dual simplex.
 *
 * If c is the sum of mu_i a_i over any rows, then c·x <= the sum of mu_i b_i + |mu_i|. So every basis
 * gives a valid bound, pivots only tighten it, and the search may stop at any of them. */
#ifndef SM_SIMPLEX_H
#define SM_SIMPLEX_H

#include <stdbool.h>

typedef struct {
    int m, n;            /* rows and dimensions */
    int m_padded, n_padded;
    bool bounded;        /* false if the rows do not span the space: every bound is then infinite */
    double *rows;        /* m by n_padded */
    double *columns;     /* the same, n by m_padded */
    double *centres;     /* b */
    double *extent;      /* |x_k| <= extent[k] on the polytope, which prices the rounding errors */
    int *home;           /* a well-conditioned basis to fall back on */
    double *scratch;
} Polytope;

/* Where the last search ended and the next one starts. */
typedef struct {
    int *rows;
    double *inverse;     /* n by n_padded: x = inverse (b + side) over the basis's rows */
    double *x;           /* after a search that ends as SOLVED, the vertex that attains the bound */
    int age;             /* pivots since the inverse was computed afresh */
} Basis;

/* What a step may still spend. */
typedef struct {
    long long pivots;
    double wall_end, cpu_end; /* INFINITY for no deadline */
    bool spent;
} Budget;

typedef enum { SOLVED, CUT_OFF, STOPPED } Outcome;

/* These return false when memory runs out; the matching free is safe to call either way. */
bool polytope_init(Polytope *set, const double *rows, const double *centres, int m, int n);
void polytope_free(Polytope *set);
bool basis_init(Basis *basis, const Polytope *set);
void basis_free(Basis *basis);

/* Negative pivots or infinite seconds mean no limit. */
Budget budget_start(long long pivots, double seconds);
bool budget_spent(Budget *budget);

/* An upper bound on c·x, whatever the outcome. Stops early once it is at or below `cutoff`. */
double support(Polytope *set, Basis *basis, const double *c, double cutoff, Budget *budget, Outcome *outcome);

#endif
