/* One output's step: read, advance, measure, bound, choose the status, and check. */

typedef struct {
    sm_sample sample;
    const sm_options *options;
    sm_budget *budget;
} StepRequest;

static real plausible_for(const StepRequest *request) { return request->options->ahead ? PLAUSIBLE_AHEAD : PLAUSIBLE; }

/* Forget the history, but not the counts. */
static void channel_reset(Channel *channel)
{
    channel->level = channel->model->level;
    channel->origin = channel->shaped = channel->silence = 0;
    channel->mismatch = false;
    channel->statement = statement_of(CENSORING_NONE, UNKNOWN);
    readings_reset(channel);
    history_reset(channel);
    if (!order_of(channel)) return;
    shaper_reset(&channel->shaper);
    bank_restart(channel, 1);
    self_check_reset(channel);
    fixed_reset(channel);
    watchdog_reset(channel);
    rate_reset(&channel->rate);
    fusion_reset(channel);
}

static void take_commands(Channel *channel, real elapsed)
{
    const sm_model *model = channel->model;
    real *inputs = channel->inputs;
    bool any_known = false;
    if (has_stages(channel)) shaper_step(&channel->shaper, channel->commands, elapsed, inputs);
    else copy(inputs, channel->commands, model->n_inputs);
    for (int j = 0; j < model->n_inputs; j++) {
        inputs[j] -= model->input_levels[j];
        if (isfinite(inputs[j])) any_known = true;
    }
    history_take(channel, inputs, elapsed);
    if (any_known) channel->shaped += elapsed;
    if (channel->shaped < model->shaping.settling)
        for (int j = 0; j < model->n_inputs; j++) channel->history.known[j] = 0;
}

static void advance_once(Channel *channel, real elapsed)
{
    take_commands(channel, elapsed);
    if (!channel->bank.measurements) return;
    real before = channel->bank.estimate;
    mix_and_predict(channel, elapsed);
    self_check_advance(channel, channel->bank.estimate - before);
    watchdog_predict(channel, elapsed);
}

static void advance(Channel *channel, const StepRequest *request)
{
    real left = request->sample.elapsed;
    if (!request->options->ahead) channel->silence += left;
    if (!channel->readings.steady) channel->watchdog.commanded = true;
    if (left > request->options->longest_gap) {
        bank_restart(channel, channel->bank.noise_scale);
        history_forget(channel);
        channel->shadow.age = 0;
        left = least(request->options->longest_gap, HURRIED_GAP);
    }
    for (; left > LONGEST_STEP; left -= 1) advance_once(channel, 1);
    advance_once(channel, left);
}

static void remember(Channel *channel, const Taken *taken, real expected)
{
    real estimate = channel->bank.estimate;
    if (isnan(taken->y) || taken->outlier) return;
    if (channel->bank.jumped) self_check_forget_past(&channel->self_check);
    else self_check_measure(&channel->self_check, taken->y - estimate, estimate - expected);
}

static real corrected_variance(const Channel *channel, real variance)
{
    return bank_calibrated(channel, variance, self_check_excess(channel));
}

static Bounds bank_bounds(Channel *channel, real correction, const StepRequest *request, bool with_sets)
{
    real below = 0, above = 0, half = correction / 2;
    if (with_sets && channel->model->n_horizons && channel->bank.probabilities[CALM] > PLAUSIBLE) {
        Intersection sets = sets_intersect(channel, request->options->local, true, request->budget);
        below = -sets.lower;
        above = sets.upper;
    }
    Bounds hull = bank_hull(channel, below, above, plausible_for(request), self_check_excess(channel));
    return extended_by(bounds_of(hull.estimate + correction, hull.lower + half, hull.upper + half, SM_OK), half);
}

static Bounds bound(Channel *channel, const Taken *taken, real correction, real variance, const StepRequest *request)
{
    const sm_options *options = request->options;
    bool is_as_logged = channel->history.regular >= channel->model->memory && taken->variance == 0;
    bool is_fixed = HAS(SM_PART_FIXED) && !options->adapt && is_as_logged;
    Bounds bounds = bank_bounds(channel, correction, request, !is_fixed);
    bounds = watchdog_cover(channel, cut_with_sensor(channel, bounds, taken, request->sample.jitter, correction));
    if (is_fixed && !watchdog_broken(channel)) {
        Intersection sets = sets_intersect(channel, options->local, false, request->budget);
        Adapted adapted = {bounds, correction, corrected_variance(channel, variance)};
        bounds = fixed_step(channel, &sets, taken->y, &adapted, options->ahead);
    } else if (!options->adapt) {
        tracker_forget(&channel->fixed.state);
    }
    return fusion_cover(channel, bounds);
}

static Bounds choose_status(const Channel *channel, Bounds bounds, Readout reading, const sm_options *options)
{
    bool has_coasted_too_long = channel->silence > channel->model->coasting;
    if (!channel->bank.measurements || has_coasted_too_long || !are_finite(bounds)) return no_bounds(SM_NO_BOUNDS);
    bounds = centred(bounds, options);
    if (is_clipped(reading)) bounds = clipped(bounds, reading);
    return watchdog_broken(channel) ? with_status(bounds, SM_MISMATCH) : bounds;
}

static void check_result(Channel *channel, const Taken *taken, Bounds bounds, real correction, real variance)
{
    if (isnan(taken->y)) return;
    if (!taken->still && taken->variance == 0) self_check_claim(channel, bounds, correction, variance);
    self_check_check(channel);
    channel->bank.noise_scale = most(channel->bank.noise_scale, self_check_least_noise_scale(channel));
}

static Belief find_rate(Channel *channel, const Taken *taken, int status, const StepRequest *request)
{
    Belief rate = rate_estimate(channel, taken->y, request->sample.elapsed, plausible_for(request));
    rate.bounds = with_status(watchdog_cover_rate(channel, rate.bounds), status);
    if (taken->parked && square(rate.bounds.estimate) <= rate.variance) {
        rate.bounds = holding(rate.bounds, 0, 0);
        rate.bounds.estimate = 0;
    }
    if (status == SM_NO_BOUNDS || !are_finite(rate.bounds)) rate.bounds = no_bounds(SM_NO_BOUNDS);
    if (has_rate_sensor(channel)) rate = rate_sensor_rate(channel, rate);
    rate.bounds = centred(rate.bounds, request->options);
    if (status == SM_CLIPPED) rate.bounds = holding(rate.bounds, -UNLIMITED, UNLIMITED);
    return rate;
}

static void per_second(Belief rate, real period, real *figures)
{
    figures[SM_FIGURE_RATE] = rate.bounds.estimate / period;
    figures[SM_FIGURE_RATE_LOWER] = rate.bounds.lower / period;
    figures[SM_FIGURE_RATE_UPPER] = rate.bounds.upper / period;
    figures[SM_FIGURE_RATE_VARIANCE] = rate.variance / square(period);
    figures[SM_FIGURE_RATE_STATUS] = (real)rate.bounds.status;
}

static real published_variance(const Channel *channel, real estimate, real correction, real variance)
{
    variance = corrected_variance(channel, variance) + square(estimate - channel->bank.estimate - correction);
    if (watchdog_broken(channel)) variance += square(channel->shadow.value - estimate) / 2;
    return variance;
}

static void describe(const Channel *channel, real variance, real *figures)
{
    figures[SM_FIGURE_GAIN] = channel->response.gain;
    figures[SM_FIGURE_OFFSET] = channel->response.offset;
    figures[SM_FIGURE_NOISE] = sqrt(channel->bank.noise_scale);
    figures[SM_FIGURE_FAULTS] = (real)fusion_faults(channel);
    figures[SM_FIGURE_CHECKS] = (real)channel->self_check.checks;
    figures[SM_FIGURE_MISSES] = (real)channel->self_check.misses;
    figures[SM_FIGURE_HEALTH] = (real)channel->watchdog.health;
    figures[SM_FIGURE_REASON] = (real)channel->watchdog.reason;
    figures[SM_FIGURE_BANK_VARIANCE] = variance;
    figures[SM_FIGURE_BANK] = channel->bank.measurements ? channel->bank.estimate : UNKNOWN;
    figures[SM_FIGURE_BIAS] = channel->parking.bias;
    figures[SM_FIGURE_RATE_BIAS] = has_rate_sensor(channel) ? rate_sensor_bias(channel) : 0;
}

/* `correction` is hindsight's and `variance` the bank's. They are worked out once, and handed down. */
static Bounds adaptive_step(Channel *channel, Readout reading, const StepRequest *request, real *figures)
{
    figures[SM_FIGURE_EXPECTED] = channel->bank.estimate;
    bool with_rate = HAS(SM_PART_RATES) && request->options->rates;
    if (with_rate) rate_advance(channel);
    Taken taken = measure(channel, reading, &request->sample);
    remember(channel, &taken, figures[SM_FIGURE_EXPECTED]);
    real correction = self_check_correction(channel), variance = bank_variance(channel);
    Bounds bounds =
        choose_status(channel, bound(channel, &taken, correction, variance, request), reading, request->options);
    check_result(channel, &taken, bounds, correction, variance);
    describe(channel, variance, figures);
    if (with_rate) per_second(find_rate(channel, &taken, bounds.status, request), channel->model->period, figures);
    Belief belief = belief_of(bounds, published_variance(channel, bounds.estimate, correction, variance));
    if (has_rate_sensor(channel)) {
        belief = rate_sensor_level(channel, belief);
        belief.bounds = centred(belief.bounds, request->options);
    }
    figures[SM_FIGURE_VARIANCE] = belief.variance;
    return belief.bounds;
}

static Bounds paper_step(Channel *channel, real y, const StepRequest *request)
{
    take_commands(channel, 1);
    channel->history.latest = y;
    return sets_as_published(sets_intersect(channel, request->options->local, false, request->budget), y);
}

static void tally(Channel *channel, int status, Readout reading, const sm_budget *budget)
{
    long long *counts = channel->counts;
    counts[SM_COUNT_SAMPLES]++;
    if (isnan(reading.y)) counts[SM_COUNT_MISSING]++;
    if (status == SM_OUTLIER) counts[SM_COUNT_OUTLIERS]++;
    if (status == SM_CONTRADICTION) counts[SM_COUNT_CONTRADICTIONS]++;
    if (status == SM_OUTSIDE_LOG) counts[SM_COUNT_OUTSIDE]++;
    if (status == SM_MISMATCH && !channel->mismatch) counts[SM_COUNT_MISMATCHES]++;
    if (status == SM_MISMATCH || status == SM_OK) channel->mismatch = status == SM_MISMATCH;
    if (budget->spent) counts[SM_COUNT_DEADLINES]++;
}

static void channel_step(Channel *channel, const sm_sample *sample, const sm_options *options, sm_budget *budget,
                         sm_result *result)
{
    StepRequest request = {*sample, options, budget};
    real raw = sample->y[channel->model->sensor.column], *figures = result->figures;
    fill(figures, UNKNOWN, SM_FIGURES);
    recentre(channel);
    Readout reading = readings_take(channel, sample->u, raw);
    Bounds bounds;
    if (order_of(channel)) {
        request.sample.elapsed = clamp(sample->elapsed, 0, LONGEST_GAP);
        advance(channel, &request);
        reading = without_bias(channel, reading, request.sample.elapsed);
        bounds = adaptive_step(channel, reading, &request, figures);
    } else {
        bounds = paper_step(channel, reading.y, &request);
    }

    real shift = readings_shift(channel, bounds, reading.y, raw, figures[SM_FIGURE_BANK]);
    bounds = shifted(bounds, shift);
    figures[SM_FIGURE_EXPECTED] += shift;
    figures[SM_FIGURE_BANK] += shift;
    figures[SM_FIGURE_ESTIMATE] = bounds.estimate;
    figures[SM_FIGURE_LOWER] = bounds.lower;
    figures[SM_FIGURE_UPPER] = bounds.upper;
    channel->statement = next_statement(channel, reading, sample->y);
    result->status = uphold(channel->statement, bounds.status, figures, HAS(SM_PART_RATES) && options->rates);
    tally(channel, result->status, reading, budget);
}
