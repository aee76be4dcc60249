/* The filter that does not adapt. */

typedef struct {
    Bounds bounds;
    real correction, variance;
} Adapted;

static void fixed_reset(Channel *channel)
{
    tracker_forget(&channel->fixed.state);
    channel->fixed.agreement = channel->fixed.since_gated = AGREEMENT;
}

static bool fixed_predict(Channel *channel, const Intersection *sets, real y)
{
    const sm_model *model = channel->model;
    TrackerState *state = &channel->fixed.state;
    for (int j = 0; j < model->n_inputs; j++)
        channel->inputs[j] = history_lacks(channel, j) ? UNKNOWN : history_command(channel, j, (real)model->delays[j]);
    tracker_predict(state, channel->inputs);
    real variance, expected = tracker_expect(state, &variance), noise = model->noise_bound;
    real gate = model->gate + GATE_SIGMAS * sqrt(most(variance - model->tracker.innovation, 0));
    bool misses_the_sets = sets->lower <= sets->upper && (y - noise > sets->upper || y + noise < sets->lower);
    return misses_the_sets || (!state->fresh && fabs(y - expected) > gate);
}

static real fixed_room(const Channel *channel, const Adapted *adapted)
{
    return ROOM * sqrt(most(adapted->variance - channel->model->sensor.colour, 0));
}

static void count_agreement(Channel *channel, const Intersection *sets, const Adapted *adapted, bool gated)
{
    Fixed *fixed = &channel->fixed;
    bool has_changed, is_crossed = sets->lower > sets->upper;
    if (gated) {
        has_changed = fixed->since_gated < AGREEMENT && adapted->bounds.status != SM_OUTLIER;
    } else {
        real slack = fixed_room(channel, adapted) / 2, estimate = adapted->bounds.estimate;
        has_changed = !(sets->lower - slack <= estimate && estimate <= sets->upper + slack);
    }
    fixed->agreement = has_changed || is_crossed ? 0 : count_up(fixed->agreement, AGREEMENT);
    fixed->since_gated = gated ? 0 : count_up(fixed->since_gated, AGREEMENT);
}

static int fixed_doubt(const Channel *channel, const Intersection *sets)
{
    if (sets->beyond || channel->fixed.agreement >= AGREEMENT) return SM_OUTSIDE_LOG;
    return sets->lower > sets->upper ? SM_CONTRADICTION : SM_MISMATCH;
}

static Bounds within_sets(Channel *channel, const Intersection *sets, real y, const Adapted *adapted, bool refused)
{
    TrackerState *state = &channel->fixed.state;
    real noise = channel->model->noise_bound, room = fixed_room(channel, adapted);
    real lower = least(sets->lower, adapted->bounds.estimate - room),
         upper = most(sets->upper, adapted->bounds.estimate + room);
    if (!isnan(y) && !refused) {
        lower = most(lower, y - noise);
        upper = least(upper, y + noise);
    }
    real tracked = dot(state->model->signal, state->x, state->model->order) + adapted->correction;
    real estimate = clamp(tracked, lower, upper);
    if (estimate != tracked) tracker_inflate(state, estimate - tracked);
    if (refused) return holding(bounds_of(estimate, lower, upper, SM_OUTLIER), y - noise, y + noise);
    return bounds_of(estimate, lower, upper, SM_OK);
}

static Bounds without_sets(const Channel *channel, real y, const Adapted *adapted, bool refused, bool ahead)
{
    if (refused) return with_status(adapted->bounds, SM_OUTLIER);
    if (ahead) return adapted->bounds;
    if (isnan(y)) return no_bounds(SM_NO_BOUNDS);
    return bounds_of(y, y - channel->model->noise_bound, y + channel->model->noise_bound, SM_WARMING_UP);
}

static Bounds fixed_step(Channel *channel, const Intersection *sets, real y, const Adapted *adapted, bool ahead)
{
    bool measured = !isnan(y), gated = fixed_predict(channel, sets, y);
    if (measured) count_agreement(channel, sets, adapted, gated);
    bool is_doubted = channel->fixed.agreement < AGREEMENT || sets->outside;
    bool refused = is_doubted ? adapted->bounds.status == SM_OUTLIER : gated;
    channel->history.latest = refused ? UNKNOWN : y;
    if (measured && !refused) {
        if (gated) tracker_forget(&channel->fixed.state);
        tracker_update(&channel->fixed.state, y);
    }

    if (is_doubted && (measured || sets_exist(sets) || ahead))
        return with_status(adapted->bounds, fixed_doubt(channel, sets));
    if (sets_exist(sets)) return within_sets(channel, sets, y, adapted, refused);
    return without_sets(channel, y, adapted, refused, ahead);
}
