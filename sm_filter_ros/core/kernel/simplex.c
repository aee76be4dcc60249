/* The greatest c.x over the polytope {x : |a_i.x - b_i| <= 1}, by a dense dual simplex.
 *
 * If c is the sum of mu_i a_i over any rows, then c.x <= the sum of mu_i b_i + |mu_i|. So every basis
 * gives a valid bound, pivots only tighten it, and the search may stop at any of them. */

#define BY_PRECISION(in_double, in_single) REAL(IS_SINGLE ? (in_single) : (in_double))
#define FEASIBLE BY_PRECISION(1e-10, 1e-4)   /* a row may be exceeded by this share of its half-width */
#define SMALL_PIVOT BY_PRECISION(1e-8, 1e-4) /* entries below this share of the largest are not pivoted on */
#define SINGULAR BY_PRECISION(1e-11, 1e-6)   /* a row with this share of its length left depends on the others */
#define DECAYED BY_PRECISION(1e-11, 1e-4)    /* a relative residual above this means that the inverse has decayed */
#define NUDGE BY_PRECISION(1e-14, 1e-6)      /* of the multipliers, far below the tolerance */
#define OLD_AGE 1000                         /* pivots after which the inverse is renewed regardless */
#define ATTEMPTS 3                           /* as it is, with a fresh inverse, and from the home basis */
#define SIMPLEX_ROWS 5                       /* of scratch space, before that for each of the polytope's rows */

/* What is worked out once about a polytope. */
typedef struct {
    const sm_polytope *shape;
    bool bounded;  /* false if the rows do not span the space: every bound is then infinite */
    real *extent;  /* |x_k| <= extent[k] on the polytope, which prices the rounding errors */
    int *home;     /* a well-conditioned basis to fall back on */
    real *scratch; /* of `polytope_scratch` numbers */
} Polytope;

/* Where the last search ended and the next one starts. */
typedef struct {
    int *rows;
    real *inverse; /* with padded rows: x = inverse (b + side) over the basis's rows */
    real *x;       /* after a search that ends as SOLVED, the vertex that attains the bound */
    int age;       /* pivots since the inverse was computed afresh */
} Basis;

typedef enum { SOLVED, CUT_OFF, STOPPED } Outcome;

static int polytope_scratch(const sm_polytope *shape)
{
    return SIMPLEX_ROWS * padded(shape->n_dimensions) + padded(shape->n_rows);
}

static void polytope_lay_out(Polytope *set, const sm_polytope *shape, real *scratch, Arena *arena)
{
    set->shape = shape;
    set->scratch = scratch;
    set->extent = take_reals(arena, 1, shape->n_dimensions);
    set->home = take_ints(arena, shape->n_dimensions);
}

static void basis_lay_out(Basis *basis, const sm_polytope *shape, Arena *arena)
{
    basis->rows = take_ints(arena, shape->n_dimensions);
    basis->inverse = take_reals(arena, shape->n_dimensions, padded(shape->n_dimensions));
    basis->x = take_reals(arena, 1, shape->n_dimensions);
}

static bool budget_spent(sm_budget *budget)
{
    if (!budget->spent)
        budget->spent = budget->pivots <= 0 || (budget->is_overdue && budget->is_overdue(budget->context));
    return budget->spent;
}

INLINE const real *row_of(const Polytope *set, int i)
{
    return set->shape->rows + i * padded(set->shape->n_dimensions);
}

/* Replace the basis's row number `out` by the one whose coordinates in the basis are `alpha`. */
INLINE void exchange(Basis *basis, int n, const real *alpha, int out)
{
    real scale = 1 / alpha[out];
    for (int k = 0; k < n; k++) {
        real *line = basis->inverse + k * padded(n), factor = line[out] * scale;
        add_scaled(line, -factor, alpha, padded(n));
        line[out] = factor;
    }
}

/* Invert afresh by exchanging `rows` into the identity, each on its largest free entry. */
static bool invert(const Polytope *set, Basis *basis, const int *rows)
{
    int n = set->shape->n_dimensions, width = padded(n);
    real *alpha = set->scratch, *wanted = alpha + width; /* `rows` may be the basis's own */
    fill(basis->inverse, 0, n * width);
    for (int i = 0; i < n; i++) {
        wanted[i] = (real)rows[i];
        basis->inverse[i * width + i] = 1;
        basis->rows[i] = -1;
    }
    basis->age = 0;
    for (int i = 0; i < n; i++) {
        const real *row = row_of(set, (int)wanted[i]);
        combine(alpha, basis->inverse, row, n, width);
        int out = -1;
        for (int k = 0; k < n; k++)
            if (basis->rows[k] < 0 && (out < 0 || fabs(alpha[k]) > fabs(alpha[out]))) out = k;
        if (!(fabs(alpha[out]) > SINGULAR / 10 * sqrt(dot(row, row, width)))) return false;
        exchange(basis, n, alpha, out);
        basis->rows[out] = (int)wanted[i];
    }
    return true;
}

/* What is left of a row beside the first so many orthonormal `directions`. Done twice, it is exact to rounding. */
static real orthogonalise(real *rest, const real *row, const real *directions, int count, int width)
{
    copy(rest, row, width);
    for (int pass = 0; pass < 2; pass++)
        for (int k = 0; k < count; k++)
            add_scaled(rest, -dot(rest, directions + k * width, width), directions + k * width, width);
    return sqrt(dot(rest, rest, width));
}

/* Gram-Schmidt with pivoting picks n rows that are far from dependent. `directions` is room for n of them. */
static bool choose_home(Polytope *set, real *directions)
{
    int m = set->shape->n_rows, n = set->shape->n_dimensions, width = padded(n);
    real *left = set->scratch, first_length = 0; /* each row's squared length beside the chosen ones */
    for (int i = 0; i < m; i++) left[i] = dot(row_of(set, i), row_of(set, i), width);
    for (int k = 0; k < n; k++) {
        int longest = 0;
        for (int i = 1; i < m; i++)
            if (left[i] > left[longest]) longest = i;
        real *direction = directions + k * width;
        real length = orthogonalise(direction, row_of(set, longest), directions, k, width);
        if (k == 0) first_length = length;
        if (!(length > SINGULAR * first_length && length < UNLIMITED)) return false;
        set->home[k] = longest;
        left[longest] = -UNLIMITED;
        for (int j = 0; j < n; j++) direction[j] /= length;
        for (int i = 0; i < m; i++) left[i] -= square(dot(row_of(set, i), direction, width));
    }
    return true;
}

/* Leaves the basis at home. */
static void polytope_init(Polytope *set, Basis *basis)
{
    int n = set->shape->n_dimensions;
    set->bounded = set->shape->n_rows >= n && choose_home(set, basis->inverse) && invert(set, basis, set->home);
    if (!set->bounded) return;
    for (int k = 0; k < n; k++) {
        set->extent[k] = 0;
        for (int i = 0; i < n; i++) /* doubled, for the rounding in this very inverse */
            set->extent[k] +=
                2 * fabs(basis->inverse[k * padded(n) + i]) * (fabs(set->shape->centres[basis->rows[i]]) + 1);
    }
}

/* The place of the largest distance between the two, and that distance. The first place wins a tie. */
INLINE int furthest_apart(const real *a, const real *b, int width, real *distance)
{
    int place = 0;
    *distance = 0;
#if LANES > 1
    vec tops = {0};
    mask places = {0}, lanes = {0, 1, 2, 3}, sign = (mask)-tops;
    for (int j = 0; j < width; j += LANES, lanes += LANES) {
        mask size = (mask)(OF(a + j) - OF(b + j)) & ~sign, is_larger = (vec)size > tops;
        tops = (vec)((size & is_larger) | ((mask)tops & ~is_larger));
        places = (lanes & is_larger) | (places & ~is_larger);
    }
    for (int lane = 0; lane < LANES; lane++) {
        if (!(tops[lane] > *distance)) continue;
        *distance = tops[lane];
        place = (int)places[lane];
    }
#else
    for (int j = 0; j < width; j++) {
        if (!(fabs(a[j] - b[j]) > *distance)) continue;
        *distance = fabs(a[j] - b[j]);
        place = j;
    }
#endif
    return place;
}

/* The row outside the basis that x exceeds most, or -1. */
INLINE int most_violated(const Polytope *set, const Basis *basis, real *values, real *violation)
{
    const sm_polytope *shape = set->shape;
    combine(values, shape->columns, basis->x, shape->n_dimensions, padded(shape->n_rows));
    for (int i = 0; i < shape->n_dimensions; i++) values[basis->rows[i]] = shape->centres[basis->rows[i]];
    real distance;
    int worst = furthest_apart(values, shape->centres, padded(shape->n_rows), &distance);
    if (!(distance > 1 + FEASIBLE) || worst >= shape->n_rows) return -1;
    *violation = values[worst] - shape->centres[worst];
    return worst;
}

/* x += amount * column i of the inverse, which moves the basis's row i alone. */
INLINE void move_vertex(Basis *basis, int n, int i, real amount)
{
    for (int k = 0; k < n; k++) basis->x[k] += amount * basis->inverse[k * padded(n) + i];
}

/* The dual solution during a search: each row's multiplier, and the side of it on which x lies. */
typedef struct {
    real *mu, *side, bound;
} Dual;

/* Let a row that x exceeds by `violation` into the basis. False if no row can leave, which only rounding causes.
 *
 * Weight on the entering row lowers the bound at the rate `slope`. Each mu_i that passes zero flips its row to
 * the other side and flattens the slope, and the one that ends the descent leaves. */
INLINE bool pivot(const Polytope *set, Basis *basis, Dual *dual, int entering, real violation)
{
    int n = set->shape->n_dimensions, width = padded(n), leaving;
    real *mu = dual->mu, *side = dual->side, *alpha = side + width, *ratio = alpha + width;
    real sign = copysign(1, violation), slope = fabs(violation) - 1, step = 0;
    combine(alpha, basis->inverse, row_of(set, entering), n, width);
    real smallest = SMALL_PIVOT * sqrt(dot(alpha, alpha, width));
    for (int i = 0; i < n; i++) {
        real rate = side[i] * sign * alpha[i], reach = most(side[i] * mu[i], 0) / rate;
        ratio[i] = rate > smallest ? reach : UNLIMITED;
    }
    for (;;) {
        real nearest = UNLIMITED;
        leaving = -1;
        for (int i = 0; i < n; i++) {
            if (!(ratio[i] < nearest)) continue;
            nearest = ratio[i];
            leaving = i;
        }
        if (leaving < 0) return false;
        dual->bound -= slope * (nearest - step);
        step = nearest;
        if (slope <= 2 * fabs(alpha[leaving]) + FEASIBLE) break;
        slope -= 2 * fabs(alpha[leaving]);
        move_vertex(basis, n, leaving, -2 * side[leaving]);
        side[leaving] = -side[leaving];
        ratio[leaving] = UNLIMITED;
    }
    move_vertex(basis, n, leaving, -sign * slope / alpha[leaving]);
    add_scaled(mu, -sign * step, alpha, width);
    mu[leaving] = sign * step;
    side[leaving] = sign;
    exchange(basis, n, alpha, leaving);
    basis->rows[leaving] = entering;
    basis->age++;
    return true;
}

/* Unequal shares from 1 to 5, by which nudges keep a degenerate search from cycling. */
INLINE real unequal(int i) { return 1 + (real)(i * 37 % 64) / 16; }

/* No search that makes progress takes more pivots. */
INLINE int most_pivots(int n) { return 50 * n + 200; }

static Outcome search(const Polytope *set, Basis *basis, const real *c, real cutoff, sm_budget *budget)
{
    int n = set->shape->n_dimensions, width = padded(n);
    real *target = set->scratch + (SIMPLEX_ROWS - 1) * width, *values = target + width;
    Dual dual = {set->scratch, set->scratch + width, 0};
    combine(dual.mu, basis->inverse, c, n, width);
    real size = sqrt(dot(dual.mu, dual.mu, width) / (real)n);
    for (int i = 0; i < n; i++) {
        dual.side[i] = copysign(1, dual.mu[i]);
        target[i] = set->shape->centres[basis->rows[i]] + dual.side[i];
        dual.bound += dual.mu[i] * target[i];
        dual.mu[i] += dual.side[i] * size * NUDGE * unequal(i);
    }
    if (dual.bound <= cutoff) return CUT_OFF;
    for (int k = 0; k < n; k++) basis->x[k] = dot(basis->inverse + k * width, target, n);

    for (int allowed = most_pivots(n); allowed > 0; allowed--) {
        real violation = 0;
        int entering = most_violated(set, basis, values, &violation);
        if (entering < 0) return SOLVED;
        if (budget_spent(budget)) return STOPPED;
        budget->pivots--;
        if (!pivot(set, basis, &dual, entering, violation)) return STOPPED;
        if (dual.bound <= cutoff) return CUT_OFF;
    }
    return STOPPED;
}

/* The bound that the basis proves, from the rows themselves: whatever the multipliers fail to reproduce
 * of c is charged at the polytope's extent. So a bad inverse can only widen it. */
static real certify(const Polytope *set, const Basis *basis, const real *c, bool *accurate)
{
    int n = set->shape->n_dimensions, width = padded(n);
    real *mu = set->scratch, *rest = mu + width, bound = 0, gross = 0, charge = 0;
    combine(mu, basis->inverse, c, n, width);
    fill(rest, 0, width);
    copy(rest, c, n);
    for (int i = 0; i < n; i++) {
        real centre = set->shape->centres[basis->rows[i]];
        add_scaled(rest, -mu[i], row_of(set, basis->rows[i]), width);
        bound += mu[i] * centre + fabs(mu[i]);
        gross += fabs(mu[i]) * (fabs(centre) + 1);
    }
    for (int k = 0; k < n; k++) charge += fabs(rest[k]) * set->extent[k];
    *accurate = dot(rest, rest, width) <= square(DECAYED) * dot(c, c, n);
    bound += charge + 4 * (real)n * EPSILON * gross;
    return isfinite(bound) ? bound : UNLIMITED;
}

/* An upper bound on c.x, whatever the outcome. Stops early once it is at or below `cutoff`. */
static real support(const Polytope *set, Basis *basis, const real *c, real cutoff, sm_budget *budget, Outcome *outcome)
{
    *outcome = set->shape->n_dimensions ? STOPPED : SOLVED;
    if (!set->shape->n_dimensions) return 0;
    if (!set->bounded) return UNLIMITED;
    real best = UNLIMITED;
    for (int attempt = 1; attempt <= ATTEMPTS; attempt++) {
        bool needs_renewing = attempt > 1 || (basis->age > OLD_AGE && !budget_spent(budget));
        if (attempt == ATTEMPTS || (needs_renewing && !invert(set, basis, basis->rows))) invert(set, basis, set->home);
        bool accurate;
        *outcome = search(set, basis, c, cutoff, budget);
        best = least(best, certify(set, basis, c, &accurate));
        if (accurate && *outcome != STOPPED) break;
        *outcome = STOPPED;
        if (budget->spent) break;
    }
    return best;
}
