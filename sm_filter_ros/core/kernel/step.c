/* One output's step, as in core/step.py: unwrap, advance, measure, bound, and choose the status. */
#include "channel.h"
#include "vector.h"

#define LARGEST 1e100

/* The sample's leading measurement. It has a variance here if it is not the first sensor's. */
typedef struct {
    double y, variance;
    bool outlier, still;
} Taken;

void channel_reset(Channel *channel)
{
    history_reset(channel);
    memset(&channel->now, 0, sizeof channel->now);
    channel->now.y = NAN, channel->now.lowest = channel->sensor.lowest, channel->now.agreement = AGREEMENT;
    for (int j = 0; j < channel->commands; j++) channel->latest[j] = NAN;
    if (channel->shaping.state) shaping_reset(&channel->shaping);
    if (channel->paper) return;
    tracker_forget(&channel->tracker);
    bank_restart(channel);
    watchdog_reset(channel);
    fusion_reset(channel);
}

/* Leaves the commands in `channel->raw`, and returns the measurement. */
static double unwrap(Channel *channel, const double *u, double y)
{
    bool steady = true;
    for (int j = 0; j < channel->commands; j++) {
        double value = fabs(u[j]) < LARGEST ? u[j] : NAN, turn = channel->input_turns[j], before = channel->latest[j];
        if (turn > 0)
            value -= turn * rint((value - (!isnan(before)           ? before
                                           : channel->shaping.state ? 0
                                                                    : channel->input_levels[j])) /
                                 turn);
        steady &= !(fabs(value - before) > 0);
        channel->raw[j] = value, channel->latest[j] = isnan(value) ? before : value;
    }
    y = isfinite(y) ? least(most(y - channel->level, -LARGEST), LARGEST) : NAN;
    if (channel->sensor.turn > 0) y -= channel->sensor.turn * rint((y - channel->now.anchor) / channel->sensor.turn);
    if (!isnan(y)) {
        channel->now.repeats = y == channel->now.y ? channel->now.repeats + (channel->now.repeats < LONG_AGO) : 0;
        channel->now.y = y;
    }
    channel->watchdog.now.commanded |= !steady;
    channel->now.resting = steady ? (int)least(channel->now.resting + 1, channel->now.repeats) : 0;
    return y;
}

static void take_commands(Channel *channel, double elapsed)
{
    const double *inputs = channel->shaping.state ? channel->command : channel->raw;
    if (channel->shaping.state) shaping_step(&channel->shaping, channel->raw, elapsed, channel->command);
    bool any = false;
    for (int j = 0; j < channel->inputs; j++)
        any |= isfinite(channel->command[j] = inputs[j] - channel->input_levels[j]);
    history_take(channel, channel->command, elapsed);
    if (any) channel->now.shaped += elapsed;
    if (channel->now.shaped < channel->settling) memset(channel->history.known, 0, sizeof(int) * channel->inputs);
}

static void advance(Channel *channel, double elapsed, const Options *options)
{
    if (!options->ahead) channel->now.silence += elapsed;
    do {
        double part = elapsed > LONGEST_STEP ? 1 : elapsed;
        take_commands(channel, part);
        if (channel->bank.now.taken) bank_predict(channel, part), watchdog_predict(channel, part);
        elapsed -= part;
    } while (elapsed > 0);
}

static bool stopped(const Channel *channel, double y)
{
    bool standing = channel->now.resting >= CONFIRMED && (y == -channel->level || channel->design.integrates);
    for (int j = 0; j < channel->commands && standing; j++) standing = !(fabs(channel->latest[j]) > 0);
    return standing;
}

static Taken measure(Channel *channel, double y, const double *others, double elapsed, double jitter)
{
    Reading readings[MOST_SENSORS];
    bool still = channel->now.repeats > channel->design.longest_run;
    double blur = jitter * channel->bank.now.pace * jitter * channel->bank.now.pace;
    int count = channel->fusion.count ? fusion_readings(channel, y, others, elapsed, still, readings) : 0;
    bool first = !isnan(y) && !(channel->fusion.now.first_stuck && count);
    if (!first && !count) return (Taken){.y = NAN};
    Reading leading = first ? (Reading){y, 0} : readings[--count];
    for (int j = 0; j < count && channel->bank.now.taken; j++)
        bank_update(channel, readings[j].value, readings[j].variance + blur, false, false, false);
    bool outlier =
        bank_update(channel, leading.value, leading.variance + blur, first, true, !channel->now.repeats) > 0.5;
    channel->now.silence = 0;
    if (!outlier) {
        channel->history.now.latest = leading.value;
        watchdog_update(channel, leading.value, still && first, stopped(channel, leading.value));
    }
    return (Taken){leading.value, leading.variance, outlier, still && first};
}

static Bounds as_published(const Sets *sets, double y)
{
    if (!sets->used) return no_bounds(sets->outside ? OUTSIDE_LOG : isnan(y) ? NO_BOUNDS : WARMING_UP);
    return (Bounds){(sets->lower + sets->upper) / 2, sets->lower, sets->upper,
                    sets->lower <= sets->upper ? OK : CONTRADICTION};
}

static double noise_bound(const Channel *channel)
{
    const Design *design = &channel->design;
    const Sensor *sensor = &channel->sensor;
    double loudness = 0;
    for (int m = 0; m < design->members; m++)
        loudness += channel->bank.now.weights[m] * design->table[m * COLUMNS + LOUDNESS];
    if (sensor->given) return channel->noise_bound * most(sqrt(channel->bank.now.scale * loudness) / 1.25, 1);
    double ratio = sqrt(bank_noise(channel) * loudness / design->noise / sensor->loudest);
    return most(1.25 * ratio * channel->noise_bound,
                most(5 * sqrt(sensor->colour), sensor->quantum - design->half_quantum));
}

static Bounds with_sensor(Channel *channel, double lower, double upper, const Taken *taken, double jitter)
{
    double y = taken->y, estimate = channel->bank.now.estimate, blur = jitter * fabs(channel->bank.now.pace);
    double noise = most(noise_bound(channel), 5 * sqrt(taken->variance)) + 3 * blur;
    lower -= 3 * blur, upper += 3 * blur;
    bool outlier = taken->outlier || y - noise > upper || y + noise < lower;
    if (outlier) {
        lower = least(lower, y - noise), upper = most(upper, y + noise);
    } else if (!isnan(y)) {
        if (taken->still) {
            double half = channel->design.half_quantum;
            double error = (half > 0 ? half : 4 * sqrt(bank_noise(channel))) + 4 * sqrt(channel->sensor.colour);
            lower = least(lower, y - error), upper = most(upper, y + error);
        }
        lower = most(lower, y - noise), upper = least(upper, y + noise);
        if (blur > 0) estimate += (y - estimate) * blur * blur / (blur * blur + bank_noise(channel));
        bool parked = stopped(channel, y) || (channel->now.resting >= CONFIRMED && channel->sensor.quantum == 0);
        estimate = least(most(parked && taken->variance == 0 ? y : estimate, lower), upper);
    }
    watchdog_cover(channel, &lower, &upper);
    return (Bounds){estimate, lower, upper, outlier ? OUTLIER : channel->bank.now.taken >= CONFIRMED ? OK : WARMING_UP};
}

static Bounds bound(Channel *channel, const Taken *taken, double jitter, const Options *options, Budget *budget)
{
    bool as_logged = !options->adapt && channel->history.now.regular >= channel->memory && taken->variance == 0;
    Sets sets = {0};
    if (!as_logged && channel->n_horizons && channel->bank.now.weights[0] > PLAUSIBLE)
        sets = intersect_sets(channel, options->local, true, budget);
    double lower, upper;
    bank_hull(channel, -sets.lower, sets.upper, options->ahead ? PLAUSIBLE_AHEAD : PLAUSIBLE, &lower, &upper);
    Bounds bounds = with_sensor(channel, lower, upper, taken, jitter);
    if (as_logged && !channel->watchdog.now.broken) {
        sets = intersect_sets(channel, options->local, false, budget);
        bounds = fixed_step(channel, &sets, taken->y, bounds, options->ahead);
    }
    bounds.lower += channel->fusion.now.below, bounds.upper += channel->fusion.now.above;
    return bounds;
}

static Bounds choose_status(const Channel *channel, Bounds bounds, const Options *options)
{
    if (!channel->bank.now.taken || channel->now.silence > channel->coasting ||
        !(bounds.upper - bounds.lower < INFINITY))
        return no_bounds(NO_BOUNDS);
    if (options->centre && bounds.objection != OUTLIER) bounds.estimate = (bounds.lower + bounds.upper) / 2;
    if (channel->watchdog.now.broken) bounds.objection = MISMATCH;
    return bounds;
}

static void describe(const Channel *channel, double estimate, double *figures)
{
    const Watchdog *dog = &channel->watchdog;
    double moved = estimate - channel->bank.now.estimate, doubt = dog->now.broken ? dog->now.shadow - estimate : 0;
    figures[VARIANCE] = bank_variance(channel) + channel->sensor.colour + moved * moved + doubt * doubt / 2;
    figures[CHANGED_GAIN] = dog->now.gain, figures[CHANGED_OFFSET] = dog->now.offset;
    figures[CHANGED_NOISE] = sqrt(channel->bank.now.scale), figures[FAULTS] = fusion_faults(channel);
}

static void tally(Channel *channel, int status)
{
    channel->counts[MISMATCHES] += status == MISMATCH && !channel->now.mismatch;
    channel->now.mismatch = status == MISMATCH || (channel->now.mismatch && status != OK);
    channel->counts[OUTLIERS] += status == OUTLIER;
    channel->counts[CONTRADICTIONS] += status == CONTRADICTION;
    channel->counts[OUTSIDE] += status == OUTSIDE_LOG;
}

static double wrap(Channel *channel, const Bounds *bounds, double y, double raw)
{
    double turn = channel->sensor.turn, slack = least(channel->noise_bound, turn / 8);
    channel->now.anchor = isfinite(bounds->estimate) ? bounds->estimate : isfinite(y) ? y : channel->now.anchor;
    if (!(turn > 0)) return channel->level;
    if (bounds->objection != OUTLIER && isfinite(raw) && fabs(raw - channel->now.lowest - turn / 2) > turn / 2 + slack)
        channel->now.lowest = raw < 0 ? -turn / 2 : 0;
    return channel->level - turn * floor((channel->now.anchor + channel->level - channel->now.lowest) / turn);
}

static void channel_step(Channel *channel, const double *u, const double *sensors, const double *timing,
                         const Options *options, Budget *budget, Result *result)
{
    channel->counts[SAMPLES]++;
    channel->counts[MISSING] += !isfinite(sensors[0]);
    double y = unwrap(channel, u, sensors[0]), *figures = result->figures;
    Bounds bounds;
    if (channel->paper) {
        take_commands(channel, 1);
        channel->history.now.latest = y;
        Sets sets = intersect_sets(channel, options->local, false, budget);
        bounds = as_published(&sets, y);
        for (int i = EXPECTED; i < FIGURES; i++) figures[i] = NAN;
    } else {
        double elapsed = timing ? least(most(timing[0], 0), 1e4) : 1, jitter = timing ? timing[1] : 0;
        advance(channel, elapsed, options);
        figures[EXPECTED] = channel->bank.now.estimate;
        Taken taken = measure(channel, y, sensors + 1, elapsed, jitter);
        bounds = choose_status(channel, bound(channel, &taken, jitter, options, budget), options);
        describe(channel, bounds.estimate, figures);
    }
    tally(channel, result->status = bounds.objection);
    channel->counts[DEADLINES] += budget->spent;
    double shift = wrap(channel, &bounds, y, sensors[0]);
    figures[ESTIMATE] = bounds.estimate + shift, figures[EXPECTED] += shift;
    figures[LOWER] = bounds.lower + shift, figures[UPPER] = bounds.upper + shift;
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
