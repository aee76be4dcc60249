/* The intersection of the horizons' intervals, solving only the LPs that can change it. */
#include "channel.h"
#include "vector.h"

/* Copy the horizon's window out of the rings. False if a sample that it needs is missing. */
INLINE bool gather(Channel *channel, const Horizon *horizon, bool *covered)
{
    /* This also stops a predictor that reads no measurement from coasting for ever. */
    if (channel->history.now.silence >= horizon->steps) return false;
    const double *y = ring(channel, 0) + horizon->steps - 1;
    double *out = channel->window;
    for (int i = 0; i < horizon->order; i++)
        if (isnan(*out++ = y[i])) return false;
    *covered = true;
    for (int i = 0; i < channel->n_used; i++, out += horizon->taps) {
        int j = channel->used[i];
        if (channel->history.known[j] < channel->delays[j] + horizon->taps) return false;
        memcpy(out, ring(channel, j + 1) + channel->delays[j], sizeof(double) * horizon->taps);
    }
    for (int j = 0; j < channel->inputs; j++)
        *covered &= channel->history.covered[j] >= channel->delays[j] + horizon->taps;
    *out = 1;
    return true;
}

/* One end of the interval, for the polytope's reach towards that end and away from it. */
INLINE double end_of(const Channel *channel, const Horizon *horizon, int end, const double *reach)
{
    double spread = reach[end] + reach[!end];
    if (!(spread < INFINITY)) return INFINITY;
    double distance = reach[end] + (channel->gamma - 1) / 2 * spread + horizon->allowed;
    return (end ? -horizon->middle : horizon->middle) + most(distance, horizon->least);
}

/* Remembered vertices are points of the polytope, so they bound its reach from inside. */
INLINE void recall(Horizon *horizon, long long time)
{
    double values[VERTICES];
    combine(values, horizon->vertices, horizon->query, horizon->set.n, VERTICES);
    int top = 0, bottom = 0;
    for (int v = 1; v < VERTICES; v++) {
        top = values[v] > values[top] ? v : top;
        bottom = values[v] < values[bottom] ? v : bottom;
    }
    horizon->used[top] = horizon->used[bottom] = time;
    horizon->inner[0] = values[top];
    horizon->inner[1] = -values[bottom];
    horizon->outer[0] = horizon->outer[1] = INFINITY;
    horizon->solved[0] = horizon->solved[1] = false;
}

INLINE void solve(Channel *channel, Horizon *horizon, int end, Budget *budget)
{
    int n = horizon->set.n;
    double *c = channel->window;
    for (int k = 0; k < n; k++) c[k] = end ? -horizon->query[k] : horizon->query[k];
    Outcome outcome;
    horizon->outer[end] = support(&horizon->set, &horizon->basis[end], c, -INFINITY, budget, &outcome);
    horizon->solved[end] = true;
    if (outcome != SOLVED) return;
    horizon->inner[end] = horizon->outer[end];
    int stale = 0;
    for (int v = 1; v < VERTICES; v++) stale = horizon->used[v] < horizon->used[stale] ? v : stale;
    horizon->used[stale] = channel->counts[SAMPLES];
    for (int k = 0; k < n; k++) horizon->vertices[k * VERTICES + stale] = horizon->basis[end].x[k];
}

/* Best first: take the horizon that could lower an end the most, until none can. An end needs both of
 * its horizon's LPs, but the first often shows that the second is not worth solving. */
INLINE void intersect(Channel *channel, double *ends, Budget *budget)
{
    for (bool progress = true; progress;) {
        progress = false;
        for (int end = 0; end < 2; end++) {
            Horizon *best = NULL;
            double promise = ends[end];
            for (Horizon *h = channel->horizons; h < channel->horizons + channel->n_horizons; h++) {
                if (!h->active || (h->solved[0] && h->solved[1])) continue;
                double hope = end_of(channel, h, end, h->inner);
                if (hope < promise) promise = hope, best = h;
            }
            if (!best) continue;
            /* Out of budget, a basis still gives a bound without a pivot: go on until there is one. */
            if (budget_spent(budget) && ends[end] < INFINITY) continue;
            solve(channel, best, best->solved[end] ? !end : end, budget);
            if (budget->spent && !best->solved[!end]) solve(channel, best, !end, budget);
            for (int e = 0; e < 2; e++) ends[e] = least(ends[e], end_of(channel, best, e, best->outer));
            progress = true;
        }
    }
}

INLINE Sets intersect_sets_body(Channel *channel, bool local, bool relative, Budget *budget)
{
    Sets sets = {0};
    double ends[2] = {INFINITY, INFINITY}, *window = channel->window;
    for (Horizon *h = channel->horizons; h < channel->horizons + channel->n_horizons; h++) {
        bool covered;
        h->active = false;
        if (!gather(channel, h, &covered)) continue;
        int size = window_size(channel, h);
        sets.beyond |= !covered;
        double novelty = 0;
        if (h->guards) {
            combine(channel->watched, h->guard, window, size, padded(h->guards));
            novelty = sqrt(dot(channel->watched, channel->watched, padded(h->guards)));
        }
        bool centred = local || relative || h->radius > 0;
        double origin = dot(centred ? h->centre : h->predictor, window, size);
        h->middle = relative ? 0 : origin;
        h->least = relative ? 0 : h->radius * most(novelty, 1);
        h->allowed = relative ? 0 : h->margin;
        if (local) combine(h->query, h->axes, window, size, h->set.n_padded);
        if (!covered || !(novelty <= MAX_NOVELTY * h->coverage) || !isfinite(origin) ||
            (local && !(dot(h->query, h->query, h->set.n_padded) < INFINITY))) {
            sets.outside++;
            continue;
        }
        sets.used++;
        if (local) {
            h->active = true;
            recall(h, channel->counts[SAMPLES]);
        } else {
            double middle = (centred ? dot(h->predictor, window, size) : origin) - (relative ? origin : 0);
            double half = h->allowed + h->global_margin * most(novelty / h->coverage, 1);
            ends[0] = least(ends[0], most(half + middle, h->least + h->middle));
            ends[1] = least(ends[1], most(half - middle, h->least - h->middle));
        }
    }
    /* A short window can look familiar just after something that the log never showed. */
    if (sets.outside && !channel->paper) return (Sets){-INFINITY, INFINITY, 0, 1, sets.beyond};
    if (local) intersect(channel, ends, budget);
    if (!(ends[0] < INFINITY && ends[1] < INFINITY)) sets.outside += sets.used, sets.used = 0;
    sets.upper = ends[0];
    sets.lower = -ends[1];
    return sets;
}

DISPATCHED(Sets, intersect_sets, (Channel * channel, bool local, bool relative, Budget *budget),
           (channel, local, relative, budget))
