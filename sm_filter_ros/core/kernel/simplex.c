#include "simplex.h"

#include <float.h>
#include <limits.h>
#include <time.h>

#include "vector.h"

#define FEASIBLE 1e-10   /* a row may be exceeded by this share of its half-width */
#define SMALL_PIVOT 1e-8 /* entries below this share of the largest are not pivoted on */
#define DRIFT 1e-11      /* a relative residual above this means that the inverse has decayed */
#define OLD_AGE 1000     /* pivots after which the inverse is renewed regardless */

static double now(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

Budget budget_start(long long pivots, double seconds)
{
    Budget budget = {pivots < 0 ? LLONG_MAX : pivots, INFINITY, INFINITY, false};
    if (seconds < INFINITY) {
        budget.wall_end = now(CLOCK_MONOTONIC) + seconds;
        budget.cpu_end = now(CLOCK_THREAD_CPUTIME_ID) + seconds;
    }
    return budget;
}

/* The deadline counts this thread's own time, so that results do not depend on what else the machine
 * runs. That clock needs a system call, so the cheap wall clock, which cannot be behind it, is asked first. */
bool budget_spent(Budget *budget)
{
    if (budget->pivots <= 0) budget->spent = true;
    if (!budget->spent && budget->wall_end < INFINITY && now(CLOCK_MONOTONIC) >= budget->wall_end) {
        double left = budget->cpu_end - now(CLOCK_THREAD_CPUTIME_ID);
        budget->wall_end = now(CLOCK_MONOTONIC) + left;
        budget->spent = left <= 0;
    }
    return budget->spent;
}

INLINE const double *row_of(const Polytope *set, int i) { return set->rows + (size_t)i * set->n_padded; }

/* Replace the basis's row number `out` by the one whose coordinates in the basis are `alpha`. */
INLINE void exchange(const Polytope *set, Basis *basis, const double *alpha, int out)
{
    double scale = 1 / alpha[out];
    for (int k = 0; k < set->n; k++) {
        double *line = basis->inverse + (size_t)k * set->n_padded, factor = line[out] * scale;
        add_scaled(line, -factor, alpha, set->n_padded);
        line[out] = factor;
    }
}

/* Invert afresh by exchanging `rows` into the identity, each on its largest free entry. */
INLINE bool invert(const Polytope *set, Basis *basis, const int *rows)
{
    int n = set->n, width = set->n_padded;
    double *alpha = set->scratch, *order = alpha + width;
    for (int i = 0; i < n; i++) order[i] = rows[i];
    memset(basis->inverse, 0, sizeof(double) * n * width);
    for (int i = 0; i < n; i++) basis->inverse[(size_t)i * width + i] = 1, basis->rows[i] = -1;
    basis->age = 0;
    for (int i = 0; i < n; i++) {
        const double *row = row_of(set, (int)order[i]);
        combine(alpha, basis->inverse, row, n, width);
        int out = -1;
        for (int k = 0; k < n; k++)
            if (basis->rows[k] < 0 && (out < 0 || fabs(alpha[k]) > fabs(alpha[out]))) out = k;
        if (!(fabs(alpha[out]) > 1e-12 * sqrt(dot(row, row, width)))) return false;
        exchange(set, basis, alpha, out);
        basis->rows[out] = (int)order[i];
    }
    return true;
}

/* Gram-Schmidt with pivoting picks n rows that are far from dependent. */
static bool choose_home(Polytope *set, double *rest)
{
    int width = set->n_padded;
    double first = 0;
    memcpy(rest, set->rows, sizeof(double) * set->m * width);
    for (int k = 0; k < set->n; k++) {
        double longest = 0, *direction = set->scratch;
        for (int i = 0; i < set->m; i++) {
            double length = dot(rest + (size_t)i * width, rest + (size_t)i * width, width);
            if (length > longest) longest = length, set->home[k] = i;
        }
        if (k == 0) first = longest;
        if (!(longest > 1e-22 * first && longest < INFINITY)) return false;
        memcpy(direction, rest + (size_t)set->home[k] * width, sizeof(double) * width);
        for (double *row = rest; row < rest + (size_t)set->m * width; row += width)
            add_scaled(row, -dot(row, direction, width) / longest, direction, width);
    }
    return true;
}

bool polytope_init(Polytope *set, const double *rows, const double *centres, int m, int n)
{
    int width = padded(n);
    *set = (Polytope){.m = m, .n = n, .m_padded = padded(m), .n_padded = width};
    set->rows = padded_copy(rows, m, n);
    set->columns = doubles((size_t)n * set->m_padded);
    set->centres = doubles(set->m_padded);
    set->extent = doubles(width);
    set->scratch = doubles(6 * (size_t)width + set->m_padded);
    set->home = calloc(n + 1, sizeof(int));
    double *rest = doubles((size_t)m * width);
    Basis basis = {0};
    bool ok = set->rows && set->columns && set->centres && set->extent && set->scratch && set->home && rest;
    if (ok) {
        for (int i = 0; i < m; i++) {
            set->centres[i] = centres[i];
            for (int k = 0; k < n; k++) set->columns[(size_t)k * set->m_padded + i] = rows[(size_t)i * n + k];
        }
        set->bounded = choose_home(set, rest);
        ok = basis_init(&basis, set);
    }
    if (ok && set->bounded) set->bounded = invert(set, &basis, set->home);
    if (ok && set->bounded)
        for (int k = 0; k < n; k++)
            for (int i = 0; i < n; i++) /* doubled, for the rounding in this very inverse */
                set->extent[k] += 2 * fabs(basis.inverse[(size_t)k * width + i]) * (fabs(centres[basis.rows[i]]) + 1);
    basis_free(&basis);
    free(rest);
    return ok;
}

void polytope_free(Polytope *set)
{
    free(set->rows), free(set->columns), free(set->centres), free(set->extent), free(set->scratch), free(set->home);
}

bool basis_init(Basis *basis, const Polytope *set)
{
    basis->rows = calloc(set->n + 1, sizeof(int));
    basis->inverse = doubles((size_t)set->n * set->n_padded);
    basis->x = doubles(set->n_padded);
    if (!basis->rows || !basis->inverse || !basis->x) return false;
    if (set->bounded) invert(set, basis, set->home);
    return true;
}

void basis_free(Basis *basis) { free(basis->rows), free(basis->inverse), free(basis->x); }

/* The row outside the basis that x exceeds most, or -1. */
INLINE int most_violated(const Polytope *set, const Basis *basis, double *values, double *violation)
{
    typedef long long bits __attribute__((vector_size(sizeof(vec))));
    combine(values, set->columns, basis->x, set->n, set->m_padded);
    for (int i = 0; i < set->n; i++) values[basis->rows[i]] = set->centres[basis->rows[i]];
    vec tops = {0};
    bits places = {0}, place = {0, 1, 2, 3};
    for (int j = 0; j < set->m_padded; j += LANES, place += LANES) {
        vec size = (vec)((bits)(AT(values + j) - AT(set->centres + j)) & LLONG_MAX);
        bits larger = size > tops;
        tops = (vec)(((bits)size & larger) | ((bits)tops & ~larger));
        places = (place & larger) | (places & ~larger);
    }
    int lane = 0;
    for (int v = 1; v < LANES; v++)
        if (tops[v] > tops[lane]) lane = v;
    int worst = (int)places[lane];
    if (!(tops[lane] > 1 + FEASIBLE) || worst >= set->m) return -1;
    *violation = values[worst] - set->centres[worst];
    return worst;
}

/* x += amount * column i of the inverse, which moves the basis's row i alone. */
INLINE void move(const Polytope *set, Basis *basis, int i, double amount)
{
    for (int k = 0; k < set->n; k++) basis->x[k] += amount * basis->inverse[(size_t)k * set->n_padded + i];
}

INLINE Outcome search(Polytope *set, Basis *basis, const double *c, double cutoff, Budget *budget)
{
    int n = set->n, width = set->n_padded;
    double *mu = set->scratch, *side = mu + width, *alpha = side + width, *ratio = alpha + width;
    double *target = ratio + width, *values = target + 2 * width;

    combine(mu, basis->inverse, c, n, width);
    double bound = 0, size = sqrt(dot(mu, mu, width) / n);
    for (int i = 0; i < n; i++) {
        side[i] = copysign(1, mu[i]);
        target[i] = set->centres[basis->rows[i]] + side[i];
        bound += mu[i] * target[i];
        /* Unequal nudges, far below the tolerance, keep a degenerate search from cycling. */
        mu[i] += side[i] * size * 1e-14 * (1 + (i * 37 % 64) / 16.0);
    }
    if (bound <= cutoff) return CUT_OFF;
    for (int k = 0; k < n; k++) basis->x[k] = dot(basis->inverse + (size_t)k * width, target, n);

    for (int allowed = 50 * n + 200; allowed > 0; allowed--) {
        double violation;
        int entering = most_violated(set, basis, values, &violation);
        if (entering < 0) return SOLVED;
        if (budget_spent(budget)) return STOPPED;
        budget->pivots--;

        /* Weight t on the entering row lowers the bound at the rate `slope`. Each mu_i that passes zero
         * flips its row to the other side and flattens the slope; the one that ends the descent leaves. */
        double sign = copysign(1, violation), slope = fabs(violation) - 1, step = 0;
        combine(alpha, basis->inverse, row_of(set, entering), n, width);
        double smallest = SMALL_PIVOT * sqrt(dot(alpha, alpha, width));
        for (int i = 0; i < n; i++) {
            double rate = side[i] * sign * alpha[i], reach = most(side[i] * mu[i], 0) / rate;
            ratio[i] = rate > smallest ? reach : INFINITY;
        }
        int leaving;
        for (;;) {
            double nearest = INFINITY;
            leaving = -1;
            for (int i = 0; i < n; i++)
                if (ratio[i] < nearest) nearest = ratio[i], leaving = i;
            if (leaving < 0) return STOPPED; /* the polytope seems empty, which only rounding can cause */
            bound -= slope * (nearest - step);
            step = nearest;
            if (slope <= 2 * fabs(alpha[leaving]) + FEASIBLE) break;
            slope -= 2 * fabs(alpha[leaving]);
            move(set, basis, leaving, -2 * side[leaving]);
            side[leaving] = -side[leaving];
            ratio[leaving] = INFINITY;
        }
        move(set, basis, leaving, -sign * slope / alpha[leaving]);
        add_scaled(mu, -sign * step, alpha, width);
        mu[leaving] = sign * step;
        side[leaving] = sign;
        exchange(set, basis, alpha, leaving);
        basis->rows[leaving] = entering;
        basis->age++;
        if (bound <= cutoff) return CUT_OFF;
    }
    return STOPPED;
}

/* The bound that the basis proves, from the rows themselves: whatever the multipliers fail to reproduce
 * of c is charged at the polytope's extent. So a bad inverse can only widen it. */
INLINE double certify(const Polytope *set, const Basis *basis, const double *c, bool *accurate)
{
    int n = set->n, width = set->n_padded;
    double *mu = set->scratch, *rest = mu + width, bound = 0, gross = 0, charge = 0;
    combine(mu, basis->inverse, c, n, width);
    memset(rest, 0, sizeof(double) * width);
    memcpy(rest, c, sizeof(double) * n);
    for (int i = 0; i < n; i++) {
        double centre = set->centres[basis->rows[i]];
        add_scaled(rest, -mu[i], row_of(set, basis->rows[i]), width);
        bound += mu[i] * centre + fabs(mu[i]);
        gross += fabs(mu[i]) * (fabs(centre) + 1);
    }
    for (int k = 0; k < n; k++) charge += fabs(rest[k]) * set->extent[k];
    *accurate = dot(rest, rest, width) <= DRIFT * DRIFT * dot(c, c, n);
    bound += charge + 4 * n * DBL_EPSILON * gross;
    return isfinite(bound) ? bound : INFINITY;
}

INLINE double support_body(Polytope *set, Basis *basis, const double *c, double cutoff, Budget *budget, Outcome *outcome)
{
    *outcome = set->n ? STOPPED : SOLVED;
    if (!set->n) return 0;
    if (!set->bounded) return INFINITY;
    double best = INFINITY;
    for (int attempt = 0; attempt < 3; attempt++) {
        /* A failed attempt is repeated with a fresh inverse, and then from the home basis. */
        if (attempt || (basis->age > OLD_AGE && !budget_spent(budget)))
            if (attempt == 2 || !invert(set, basis, basis->rows)) invert(set, basis, set->home);
        bool accurate;
        *outcome = search(set, basis, c, cutoff, budget);
        best = least(best, certify(set, basis, c, &accurate));
        if (accurate && *outcome != STOPPED) break;
        *outcome = STOPPED;
        if (budget->spent) break;
    }
    return best;
}

DISPATCHED(double, support,
           (Polytope *set, Basis *basis, const double *c, double cutoff, Budget *budget, Outcome *outcome),
           (set, basis, c, cutoff, budget, outcome))
