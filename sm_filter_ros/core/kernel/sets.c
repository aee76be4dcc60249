/* The intersection of the horizons' intervals. core/intervals.py has each one's definition. Here, only the linear
 * programs that can change the intersection are solved. */

typedef struct {
    real lower, upper;
    bool outside, beyond;
} Intersection;

typedef enum { WINDOW_INCOMPLETE, WINDOW_BEYOND_RANGE, WINDOW_WHOLE } Window;

enum { CENTRE, PREDICTOR, GUARDS }; /* places in a row of a horizon's weights */

static int weights_width(const sm_horizon *horizon) { return padded(GUARDS + horizon->n_guards); }

static bool sets_exist(const Intersection *sets) { return isfinite(sets->lower); }

static int window_size(const sm_model *model, const sm_horizon *horizon)
{
    return horizon->order + model->n_used * horizon->taps + 1;
}

/* The remembered vertices are at first the origin, which is inside every polytope. */
static void sets_init(Channel *channel)
{
    for (int h = 0; HAS(SM_PART_LOCAL) && h < channel->model->n_horizons; h++) {
        Search *work = &channel->searches[h];
        polytope_init(&work->set, &work->bases[UPPER_END]);
        if (work->set.bounded) invert(&work->set, &work->bases[LOWER_END], work->set.home);
    }
}

/* Copy the regressor out of the rings. Even a predictor that reads no measurement does not coast for ever. */
static Window gather(Channel *channel, const sm_horizon *horizon)
{
    const sm_model *model = channel->model;
    const History *history = &channel->history;
    if (history->silence >= horizon->steps) return WINDOW_INCOMPLETE;
    const real *y = ring(channel, 0) + horizon->steps - 1;
    real *out = channel->window;
    for (int i = 0; i < horizon->order; i++) {
        if (isnan(y[i])) return WINDOW_INCOMPLETE;
        *out++ = y[i];
    }
    for (int i = 0; i < model->n_used; i++) {
        int j = model->used[i];
        if (history->known[j] < model->delays[j] + horizon->taps) return WINDOW_INCOMPLETE;
        copy(out, ring(channel, j + 1) + model->delays[j], horizon->taps);
        out += horizon->taps;
    }
    *out = 1;
    for (int j = 0; j < model->n_inputs; j++)
        if (history->covered[j] < model->delays[j] + horizon->taps) return WINDOW_BEYOND_RANGE;
    return WINDOW_WHOLE;
}

/* In single precision, what a prediction from the window may be off by. */
static real window_rounding(const Channel *channel, const sm_horizon *horizon)
{
    real gross = 0;
    for (int i = 0; IS_SINGLE && i < window_size(channel->model, horizon); i++)
        gross += fabs(horizon->weights[i * weights_width(horizon) + CENTRE] * channel->window[i]);
    return rounding_allowance(gross, 2);
}

/* One end of the interval, for the polytope's reach towards that end and away from it. */
INLINE real end_of(const Channel *channel, const Search *work, int end, const real *reach)
{
    real spread = reach[UPPER_END] + reach[LOWER_END];
    if (!(spread < UNLIMITED)) return UNLIMITED;
    real distance = reach[end] + (channel->model->gamma - 1) / 2 * spread + work->margin;
    return (end == UPPER_END ? work->middle : -work->middle) + most(distance, work->radius);
}

/* Remembered vertices are points of the polytope, so they bound its reach from inside. */
static void recall(Search *work, long long time)
{
    int n = work->set.shape->n_dimensions, top = 0, bottom = 0;
    real values[VERTICES];
    values[0] = 0;
    if (n) {
        combine(values, work->vertices, work->query, n, VERTICES);
        for (int v = 1; v < VERTICES; v++) {
            top = values[v] > values[top] ? v : top;
            bottom = values[v] < values[bottom] ? v : bottom;
        }
    }
    work->last_used[top] = work->last_used[bottom] = time;
    work->inner[UPPER_END] = values[top];
    work->inner[LOWER_END] = -values[bottom];
    work->outer[UPPER_END] = work->outer[LOWER_END] = UNLIMITED;
    work->solved[UPPER_END] = work->solved[LOWER_END] = false;
    work->active = true;
}

static void remember_vertex(Search *work, const real *x, long long time)
{
    int stalest = 0;
    for (int v = 1; v < VERTICES; v++) stalest = work->last_used[v] < work->last_used[stalest] ? v : stalest;
    work->last_used[stalest] = time;
    for (int k = 0; k < work->set.shape->n_dimensions; k++) work->vertices[k * VERTICES + stalest] = x[k];
}

static void solve(Channel *channel, Search *work, int end, sm_budget *budget)
{
    real *c = channel->window;
    for (int k = 0; k < work->set.shape->n_dimensions; k++) c[k] = end == UPPER_END ? work->query[k] : -work->query[k];
    Outcome outcome;
    work->outer[end] = support(&work->set, &work->bases[end], c, -UNLIMITED, budget, &outcome);
    work->solved[end] = true;
    if (outcome != SOLVED) return;
    work->inner[end] = work->outer[end];
    remember_vertex(work, work->bases[end].x, channel->counts[SM_COUNT_SAMPLES]);
}

/* The horizon that could bring this end lowest, if any could bring it below `best`. */
static Search *most_promising(Channel *channel, int end, real best)
{
    Search *chosen = NULL;
    for (int h = 0; h < channel->model->n_horizons; h++) {
        Search *work = &channel->searches[h];
        if (!work->active || (work->solved[UPPER_END] && work->solved[LOWER_END])) continue;
        real hope = end_of(channel, work, end, work->inner);
        if (!(hope < best)) continue;
        best = hope;
        chosen = work;
    }
    return chosen;
}

/* False if it cannot be tightened. An end needs both of its horizon's linear programs, but the first often shows
 * that the second is not worth solving. Out of budget, a basis still gives a bound without a pivot. */
static bool tighten(Channel *channel, real *ends, int end, sm_budget *budget)
{
    int other = end == UPPER_END ? LOWER_END : UPPER_END;
    Search *work = most_promising(channel, end, ends[end]);
    if (!work || (budget_spent(budget) && ends[end] < UNLIMITED)) return false;
    solve(channel, work, work->solved[end] ? other : end, budget);
    if (budget->spent && !work->solved[other]) solve(channel, work, other, budget);
    for (int each = 0; each < ENDS; each++) ends[each] = least(ends[each], end_of(channel, work, each, work->outer));
    return true;
}

static void intersect_locally(Channel *channel, real *ends, sm_budget *budget)
{
    bool progress = true;
    while (progress) {
        progress = tighten(channel, ends, UPPER_END, budget);
        if (tighten(channel, ends, LOWER_END, budget)) progress = true;
    }
}

/* Take in the gathered window: at once in global mode, and as a query in local mode. False if the log says
 * nothing about it. */
static bool take_window(Channel *channel, int h, bool local, bool relative, real *ends)
{
    const sm_horizon *horizon = &channel->model->horizons[h];
    Search *work = &channel->searches[h];
    int size = window_size(channel->model, horizon), width = padded(horizon->set.n_dimensions);
    real *weighted = channel->weighted;
    combine(weighted, horizon->weights, channel->window, size, weights_width(horizon));
    real centre = weighted[CENTRE], novelty = sqrt(dot(weighted + GUARDS, weighted + GUARDS, horizon->n_guards));
    if (!(novelty <= MAX_NOVELTY * horizon->coverage) || !isfinite(centre)) return false;
    work->middle = relative ? 0 : centre;
    work->radius = relative ? 0 : horizon->radius * most(novelty, 1);
    work->margin = relative ? 0 : horizon->margin + window_rounding(channel, horizon);
    if (local && HAS(SM_PART_LOCAL)) {
        if (width) combine(work->query, horizon->axes, channel->window, size, width);
        if (!(dot(work->query, work->query, width) < UNLIMITED)) return false;
        recall(work, channel->counts[SM_COUNT_SAMPLES]);
        return true;
    }
    real predicted = relative ? weighted[PREDICTOR] - centre : weighted[PREDICTOR];
    real half_width = work->margin + horizon->global_margin * most(novelty / horizon->coverage, 1);
    real upper = predicted + half_width, lower = predicted - half_width;
    if (relative || work->radius > 0) {
        upper = most(upper, work->middle + work->radius);
        lower = least(lower, work->middle - work->radius);
    }
    ends[UPPER_END] = least(ends[UPPER_END], upper);
    ends[LOWER_END] = least(ends[LOWER_END], -lower);
    return true;
}

static Intersection sets_intersect(Channel *channel, bool local, bool relative, sm_budget *budget)
{
    local = local && HAS(SM_PART_LOCAL);
    Intersection sets = {-UNLIMITED, UNLIMITED, false, false};
    real ends[ENDS] = {UNLIMITED, UNLIMITED};
    bool any_whole = false, any_outside = false;
    for (int h = 0; h < channel->model->n_horizons; h++) {
        channel->searches[h].active = false;
        Window window = gather(channel, &channel->model->horizons[h]);
        if (window == WINDOW_INCOMPLETE) continue;
        any_whole = true;
        if (window == WINDOW_BEYOND_RANGE) sets.beyond = true;
        if (window == WINDOW_BEYOND_RANGE || !take_window(channel, h, local, relative, ends)) any_outside = true;
    }
    /* A short window can look familiar just after something that the log never showed. */
    bool is_paper = !order_of(channel), is_usable = is_paper || !any_outside;
    if (is_usable && local) intersect_locally(channel, ends, budget);
    if (is_usable && ends[UPPER_END] < UNLIMITED && ends[LOWER_END] < UNLIMITED) {
        sets.upper = ends[UPPER_END];
        sets.lower = -ends[LOWER_END];
    } else {
        sets.outside = any_whole;
    }
    return sets;
}

static Bounds sets_as_published(Intersection sets, real y)
{
    if (!sets_exist(&sets)) return no_bounds(sets.outside ? SM_OUTSIDE_LOG : isnan(y) ? SM_NO_BOUNDS : SM_WARMING_UP);
    int status = sets.lower <= sets.upper ? SM_OK : SM_CONTRADICTION;
    return bounds_of((sets.lower + sets.upper) / 2, sets.lower, sets.upper, status);
}
