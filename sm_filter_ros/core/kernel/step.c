/* One output's step. core/step.py explains each function. */
#include "channel.h"
#include "vector.h"

#define LONGEST_GAP 1e4

void channel_reset(Channel *channel)
{
    readings_reset(channel);
    history_reset(channel);
    memset(&channel->now, 0, sizeof channel->now);
    channel->now.agreement = channel->now.since_gated = AGREEMENT;
    if (channel->shaping.state) shaping_reset(&channel->shaping);
    if (channel->paper) return;
    tracker_forget(&channel->tracker);
    bank_restart(channel);
    watchdog_reset(channel);
    fusion_reset(channel);
    hindsight_reset(&channel->self_check);
    channel->rate = (RateEstimator){.expected = NAN};
}

static void take_commands(Channel *channel, double elapsed)
{
    const double *inputs = channel->shaping.state ? channel->command : channel->raw;
    if (channel->shaping.state) shaping_step(&channel->shaping, channel->raw, elapsed, channel->command);
    bool any_known = false;
    for (int j = 0; j < channel->inputs; j++) {
        channel->command[j] = inputs[j] - channel->input_levels[j];
        if (isfinite(channel->command[j])) any_known = true;
    }
    history_take(channel, channel->command, elapsed);
    if (any_known) channel->now.shaped += elapsed;
    if (channel->now.shaped < channel->settling) memset(channel->history.known, 0, sizeof(int) * channel->inputs);
}

static void advance(Channel *channel, double elapsed, const Options *options)
{
    if (!options->ahead) channel->now.silence += elapsed;
    if (!channel->readings.steady) channel->watchdog.commanded = true;
    if (elapsed > HURRIED_GAP + options->seconds / STEP_TIME) {
        bank_lose_track(channel);
        history_forget(channel);
        channel->shadow.now.age = 0;
        elapsed = HURRIED_GAP;
    }
    do {
        double part = elapsed > LONGEST_STEP ? 1 : elapsed;
        take_commands(channel, part);
        if (channel->bank.now.taken) {
            double before = channel->bank.now.estimate;
            bank_predict(channel, part);
            hindsight_advance(&channel->self_check, channel->bank.now.estimate - before);
            watchdog_predict(channel, part);
        }
        elapsed -= part;
    } while (elapsed > 0);
}

static bool tells_where(const Channel *channel, Readout reading)
{
    const Bank *bank = &channel->bank;
    if (reading.kind == AT_LEAST) return !bank->now.taken || bank->now.estimate < reading.y;
    if (reading.kind == AT_MOST) return !bank->now.taken || bank->now.estimate > reading.y;
    return reading.kind == MEASURED;
}

static bool is_code(const Channel *channel, double y)
{
    const Design *design = &channel->design;
    int repeats = channel->readings.repeats;
    bool never_repeats = design->half_quantum == 0 && design->longest_run < CONFIRMED;
    bool same_outlier = channel->bank.now.refused > 0 && repeats > 0 && repeats < CODE_PATIENCE;
    return (never_repeats && same_outlier) || fabs(y) > HOPELESS * most(sqrt(design->noise), design->floor);
}

static Readout without_bias(Channel *channel, Readout reading, double elapsed)
{
    if (!channel->fusion.count) return reading;
    double own = reading.kind == MEASURED ? reading.y + channel->level : NAN;
    parking_update(channel, own, elapsed, !readings_idle(channel), fusion_witnesses_a_stand(channel));
    reading.y -= channel->fusion.now.parking.bias;
    return reading;
}

static Taken measure(Channel *channel, Readout reading, const double *others, double elapsed, double jitter)
{
    const Readings *readings = &channel->readings;
    Measurement further[MOST_SENSORS];
    bool is_clipped = reading.kind == AT_LEAST || reading.kind == AT_MOST;
    bool still = readings->repeats > channel->design.longest_run && !is_clipped;
    double compared = is_clipped ? NAN : reading.y;
    int count = channel->fusion.count ? fusion_readings(channel, compared, others, elapsed, still, further) : 0;
    bool was_silent = channel->now.silence > elapsed;
    if (count || !isnan(reading.y)) channel->now.silence = 0;

    bool first = tells_where(channel, reading) && !(count && (channel->fusion.now.first_stuck || is_clipped));
    first = first && channel->fusion.now.rate_sensor.standing != FIRST_STUCK;
    if (!first && !count) return (Taken){.y = NAN};
    Measurement leading = first ? (Measurement){reading.y, 0} : further[--count];
    double y = leading.value, blur = jitter * channel->bank.now.pace * jitter * channel->bank.now.pace;
    for (int j = 0; j < count && channel->bank.now.taken; j++)
        bank_update(channel, further[j].value, further[j].variance + blur, false, false, false);
    if (first && is_code(channel, y)) return (Taken){.y = y, .outlier = true};

    bool informative = !readings->repeats && !is_clipped;
    bool outlier = bank_update(channel, y, leading.variance + blur, first, true, informative) > 0.5;
    if (outlier && was_silent && readings->blackout) {
        channel->bank.now.taken = 0;
        outlier = bank_update(channel, y, leading.variance + blur, first, true, false) > 0.5;
    }
    if (outlier || (first && is_clipped)) return (Taken){.y = y, .variance = leading.variance, .outlier = outlier};
    channel->history.now.latest = y;
    if (channel->fusion.rate_place >= 0) rate_sensor_correct(channel, y);
    bool stopped = readings_stopped(channel);
    watchdog_update(channel, y, still && first, stopped);
    bool parked = stopped || (readings->resting >= CONFIRMED && channel->sensor.quantum == 0);
    return (Taken){.y = y, .variance = leading.variance, .still = still && first, .parked = parked && first};
}

static void remember(Channel *channel, const Taken *taken, double expected)
{
    double estimate = channel->bank.now.estimate;
    if (isnan(taken->y) || taken->outlier) return;
    if (channel->bank.now.jumped) hindsight_forget_past(&channel->self_check);
    else hindsight_measure(&channel->self_check, taken->y - estimate, estimate - expected);
}

static double corrected_variance(const Channel *channel, double bank_variance)
{
    double added = hindsight_added_variance(&channel->self_check, channel->bank.now.scale);
    return bank_calibrated(channel, bank_variance, added);
}

static Bounds bound(Channel *channel, const Taken *taken, double jitter, double correction, const Options *options,
                    Budget *budget)
{
    double plausible = options->ahead ? PLAUSIBLE_AHEAD : PLAUSIBLE;
    bool as_logged = !options->adapt && channel->history.now.regular >= channel->memory && taken->variance == 0;
    Sets sets = {0};
    if (!as_logged && channel->n_horizons && channel->bank.now.weights[0] > PLAUSIBLE)
        sets = intersect_sets(channel, options->local, true, budget);
    double lower, upper, added = hindsight_added_variance(&channel->self_check, channel->bank.now.scale);
    bank_hull(channel, -sets.lower, sets.upper, plausible, added, &lower, &upper);
    Bounds bounds = {channel->bank.now.estimate + correction, lower + least(correction / 2, correction),
                     upper + most(correction / 2, correction), OK};
    bounds = bounds_cut_with_sensor(channel, bounds, taken, jitter, correction);
    watchdog_cover(channel, &bounds.lower, &bounds.upper);
    if (as_logged && channel->watchdog.health != BROKEN) {
        sets = intersect_sets(channel, options->local, false, budget);
        double variance = corrected_variance(channel, bank_variance(channel));
        bounds = fixed_step(channel, &sets, taken->y, bounds, correction, variance, options->ahead);
    } else if (!options->adapt) {
        tracker_forget(&channel->tracker);
    }
    bounds.lower += channel->fusion.now.below;
    bounds.upper += channel->fusion.now.above;
    return bounds;
}

static Bounds centred(Bounds bounds, const Options *options)
{
    bool has_centre = bounds.objection != OUTLIER && bounds.upper - bounds.lower < INFINITY;
    if (options->centre && has_centre) bounds.estimate = (bounds.lower + bounds.upper) / 2;
    return bounds;
}

static Bounds choose_status(const Channel *channel, Bounds bounds, Readout reading, const Options *options)
{
    if (!channel->bank.now.taken || channel->now.silence > channel->coasting ||
        !(bounds.upper - bounds.lower < INFINITY))
        return no_bounds(NO_BOUNDS);
    bounds = centred(bounds, options);
    if (reading.kind == AT_LEAST || reading.kind == AT_MOST) bounds = bounds_clipped(bounds, reading);
    if (channel->watchdog.health == BROKEN) bounds.objection = MISMATCH;
    return bounds;
}

static void check(Channel *channel, const Taken *taken, const Bounds *bounds, double correction, double bank_variance)
{
    Bank *bank = &channel->bank;
    SelfCheck *self_check = &channel->self_check;
    if (isnan(taken->y)) return;
    if (!taken->still && taken->variance == 0)
        hindsight_claim(self_check, bounds, bank->now.estimate, correction, bank_variance, bank_noise_share(channel));
    hindsight_check(self_check, bank->now.scale, bank->now.moving);
    bank->now.scale = most(bank->now.scale, hindsight_least_noise_scale(self_check));
}

/* BANK_VARIANCE is already among the figures. */
static void describe(const Channel *channel, double estimate, double correction, double *figures)
{
    double moved = estimate - channel->bank.now.estimate - correction;
    double doubt = channel->watchdog.health == BROKEN ? channel->shadow.now.value - estimate : 0;
    figures[VARIANCE] = corrected_variance(channel, figures[BANK_VARIANCE]) + moved * moved + doubt * doubt / 2;
    figures[CHANGED_GAIN] = channel->response.gain;
    figures[CHANGED_OFFSET] = channel->response.offset;
    figures[CHANGED_NOISE] = sqrt(channel->bank.now.scale);
    figures[FAULTS] = fusion_faults(channel);
    figures[CHECKS] = (double)channel->self_check.now.checks;
    figures[MISSES] = (double)channel->self_check.now.misses;
    figures[HEALTH] = channel->watchdog.health;
    figures[REASON] = channel->watchdog.reason;
    figures[BANK_ESTIMATE] = channel->bank.now.taken ? channel->bank.now.estimate : NAN;
    figures[BIAS] = channel->fusion.now.parking.bias;
    figures[RATE_BIAS] = channel->fusion.rate_place >= 0 ? rate_sensor_bias(channel) : 0;
}

static void find_rate(Channel *channel, const Taken *taken, Readout reading, int status, double elapsed,
                      const Options *options, double *figures)
{
    Belief rate = rate_step(channel, taken->y, elapsed, options->ahead ? PLAUSIBLE_AHEAD : PLAUSIBLE);
    watchdog_cover_rate(channel, &rate.bounds.lower, &rate.bounds.upper);
    double lower = rate.bounds.lower, upper = rate.bounds.upper;
    rate.bounds.objection = status;
    if (taken->parked && rate.bounds.estimate * rate.bounds.estimate <= rate.variance) rate.bounds = (Bounds){0, least(lower, 0), most(upper, 0), status};
    if (status == NO_BOUNDS || !(upper - lower < INFINITY)) rate.bounds = no_bounds(NO_BOUNDS);
    if (channel->fusion.rate_place >= 0) rate = rate_sensor_rate(channel, rate);
    rate.bounds = centred(rate.bounds, options);
    if (reading.kind == BEYOND_RANGE) {
        rate = (Belief){no_bounds(OUT_OF_RANGE), INFINITY};
    } else if (status == CLIPPED) {
        rate.bounds.lower = -INFINITY;
        rate.bounds.upper = INFINITY;
    }
    figures[RATE] = rate.bounds.estimate / channel->period;
    figures[RATE_LOWER] = rate.bounds.lower / channel->period;
    figures[RATE_UPPER] = rate.bounds.upper / channel->period;
    figures[RATE_VARIANCE] = rate.variance / (channel->period * channel->period);
    figures[RATE_STATUS] = rate.bounds.objection;
}

static void tally(Channel *channel, int status, Readout reading)
{
    channel->counts[SAMPLES]++;
    channel->counts[MISSING] += isnan(reading.y) != 0;
    channel->counts[MISMATCHES] += status == MISMATCH && !channel->now.mismatch;
    channel->now.mismatch = status == MISMATCH || (channel->now.mismatch && status != OK);
    channel->counts[OUTLIERS] += status == OUTLIER;
    channel->counts[CONTRADICTIONS] += status == CONTRADICTION;
    channel->counts[OUTSIDE] += status == OUTSIDE_LOG;
}

static Bounds paper_step(Channel *channel, double y, const Options *options, Budget *budget)
{
    take_commands(channel, 1);
    channel->history.now.latest = y;
    Sets sets = intersect_sets(channel, options->local, false, budget);
    if (!sets.used) return no_bounds(sets.outside ? OUTSIDE_LOG : isnan(y) ? NO_BOUNDS : WARMING_UP);
    int status = sets.lower <= sets.upper ? OK : CONTRADICTION;
    return (Bounds){(sets.lower + sets.upper) / 2, sets.lower, sets.upper, status};
}

static void channel_step(Channel *channel, const double *u, const double *sensors, const double *timing,
                         const Options *options, Budget *budget, Result *result)
{
    double raw = sensors[0], *figures = result->figures;
    Readout reading = readings_take(channel, u, raw);
    Bounds bounds;
    if (channel->paper) {
        bounds = paper_step(channel, reading.y, options, budget);
        for (int i = EXPECTED; i < FIGURES; i++) figures[i] = NAN;
    } else {
        double elapsed = timing ? least(most(timing[0], 0), LONGEST_GAP) : 1, jitter = timing ? timing[1] : 0;
        advance(channel, elapsed, options);
        figures[EXPECTED] = channel->bank.now.estimate;
        if (options->rates) rate_advance(channel);
        reading = without_bias(channel, reading, elapsed);
        Taken taken = measure(channel, reading, sensors + 1, elapsed, jitter);
        remember(channel, &taken, figures[EXPECTED]);
        double correction = hindsight_correction(&channel->self_check);
        bounds = choose_status(channel, bound(channel, &taken, jitter, correction, options, budget), reading, options);
        figures[BANK_VARIANCE] = bank_variance(channel);
        check(channel, &taken, &bounds, correction, figures[BANK_VARIANCE]);
        describe(channel, bounds.estimate, correction, figures);
        for (int i = RATE; i <= RATE_STATUS; i++) figures[i] = NAN;
        if (options->rates) find_rate(channel, &taken, reading, bounds.objection, elapsed, options, figures);
        if (channel->fusion.rate_place >= 0) {
            Belief fused = rate_sensor_level(channel, (Belief){bounds, figures[VARIANCE]});
            bounds = centred(fused.bounds, options);
            figures[VARIANCE] = fused.variance;
        }
    }

    double shift = readings_shift(channel, &bounds, reading.y, raw, figures[BANK_ESTIMATE]);
    figures[ESTIMATE] = bounds.estimate + shift;
    figures[LOWER] = bounds.lower + shift;
    figures[UPPER] = bounds.upper + shift;
    figures[EXPECTED] += shift;
    figures[BANK_ESTIMATE] += shift;
    result->status = bounds.objection;
    if (reading.kind == BEYOND_RANGE) {
        figures[ESTIMATE] = raw;
        figures[LOWER] = -INFINITY;
        figures[UPPER] = figures[VARIANCE] = INFINITY;
        result->status = OUT_OF_RANGE;
    }
    tally(channel, result->status, reading);
    channel->counts[DEADLINES] += budget->spent;
}

void channels_step(Channel *channels, int count, const double *u, const double *y, const double *timing,
                   const Options *options, Result *results)
{
    /* Each channel may spend its even share and whatever the earlier ones left. */
    double seconds = options->local ? options->seconds : INFINITY;
    Budget budget = budget_start(options->pivots < 0 ? -1 : 0, seconds / count);
    for (int i = 0; i < count; i++) {
        if (options->pivots >= 0) budget.pivots += options->pivots / count;
        channel_step(&channels[i], u, y, timing, options, &budget, &results[i]);
        y += 1 + channels[i].fusion.count;
        budget.wall_end += seconds / count, budget.cpu_end += seconds / count, budget.spent = false;
    }
}
