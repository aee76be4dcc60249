/* One output's step, as in core/step.py: unwrap, advance, measure, bound, and choose the status. */
#include "channel.h"
#include "vector.h"

#define LARGEST 1e100

/* An estimate, and the reason if its bounds cannot be relied on. */
typedef struct {
    double estimate, lower, upper;
    int objection;
} Bounds;

/* The sample's leading measurement. It has a variance here if it is not the first sensor's. */
typedef struct {
    double y, variance;
    bool outlier, still;
} Taken;

static Bounds unknown(int objection) { return (Bounds){NAN, -INFINITY, INFINITY, objection}; }

static Bounds objecting(Bounds bounds, int objection)
{
    bounds.objection = objection;
    return bounds;
}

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
        if (turn > 0) value -= turn * rint((value - (!isnan(before) ? before : channel->shaping.state ? 0 : channel->input_levels[j])) / turn);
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
    for (int j = 0; j < channel->inputs; j++) any |= isfinite(channel->command[j] = inputs[j] - channel->input_levels[j]);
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
    bool outlier = bank_update(channel, leading.value, leading.variance + blur, first, true, !channel->now.repeats) > 0.5;
    channel->now.silence = 0;
    if (!outlier) {
        channel->history.now.latest = leading.value;
        watchdog_update(channel, leading.value, still && first, stopped(channel, leading.value));
    }
    return (Taken){leading.value, leading.variance, outlier, still && first};
}

static Bounds paper(const Sets *sets, double y)
{
    if (!sets->used) return unknown(sets->outside ? OUTSIDE_LOG : isnan(y) ? NO_BOUNDS : WARMING_UP);
    return (Bounds){(sets->lower + sets->upper) / 2, sets->lower, sets->upper, sets->lower <= sets->upper ? OK : CONTRADICTION};
}

static double noise_bound(const Channel *channel)
{
    const Design *design = &channel->design;
    const Sensor *sensor = &channel->sensor;
    double loudness = 0;
    for (int m = 0; m < design->members; m++) loudness += channel->bank.now.weights[m] * design->table[m * COLUMNS + LOUDNESS];
    if (sensor->given) return channel->noise_bound * most(sqrt(channel->bank.now.scale * loudness) / 1.25, 1);
    double ratio = sqrt(bank_noise(channel) * loudness / design->noise / sensor->loudest);
    return most(1.25 * ratio * channel->noise_bound, most(5 * sqrt(sensor->colour), sensor->quantum - design->half_quantum));
}

static Bounds following(Channel *channel, const Taken *taken, double jitter, const Sets *reach, const Options *options)
{
    double estimate = channel->bank.now.estimate, lower, upper, blur = 3 * jitter * fabs(channel->bank.now.pace);
    bank_hull(channel, -reach->lower, reach->upper, options->ahead ? PLAUSIBLE_AHEAD : PLAUSIBLE, &lower, &upper);
    double y = taken->y, noise = most(noise_bound(channel), 5 * sqrt(taken->variance)) + blur;
    lower -= blur, upper += blur;
    bool outlier = taken->outlier || y - noise > upper || y + noise < lower, still = taken->still;
    if (outlier || still) lower = least(lower, y - noise), upper = most(upper, y + noise);
    if (!outlier && !isnan(y)) {
        lower = most(lower, y - noise), upper = least(upper, y + noise);
        bool parked = stopped(channel, y) || (channel->now.resting >= CONFIRMED && channel->sensor.quantum == 0);
        estimate = parked && taken->variance == 0 ? y : least(most(estimate, lower), upper);
    }
    watchdog_cover(channel, still, &lower, &upper);
    return (Bounds){estimate, lower, upper, outlier ? OUTLIER : channel->bank.now.taken >= CONFIRMED ? OK : WARMING_UP};
}

static Bounds fixed(Channel *channel, const Sets *sets, double y, Bounds bank, const Options *options)
{
    Tracker *tracker = &channel->tracker;
    double lower = sets->lower, upper = sets->upper, noise = channel->noise_bound, variance;
    bool measured = !isnan(y), empty = lower > upper, outside = sets->outside && !sets->used;
    for (int j = 0; j < channel->inputs; j++) {
        bool acts = false;
        for (int r = 0; r < tracker->n; r++) acts |= tracker->control[r * channel->inputs + j] != 0;
        channel->command[j] = acts && channel->history.known[j] <= channel->delays[j] ? NAN : history_command(channel, j, channel->delays[j]);
    }
    tracker_predict(tracker, channel->command, channel->inputs);
    double error = fabs(y - tracker_expect(tracker, &variance));
    double gate = channel->gate + GATE_SIGMAS * sqrt(most(variance - tracker->innovation, 0));
    bool surprised = (!empty && (y - noise > upper || y + noise < lower)) || (!tracker->fresh && error > gate);
    double room = ROOM * sqrt(bank_variance(channel));
    if (measured) {
        bool moved = surprised ? channel->now.surprised && bank.objection != OUTLIER
                               : !(bank.estimate >= lower - room / 2 && bank.estimate <= upper + room / 2);
        channel->now.agreement = moved || empty ? 0 : (int)least(channel->now.agreement + 1, AGREEMENT);
        channel->now.surprised = surprised;
    }
    bool agreed = channel->now.agreement >= AGREEMENT, doubted = !agreed || outside;
    bool refused = doubted ? bank.objection == OUTLIER : surprised;
    channel->history.now.latest = refused ? NAN : y;
    if (measured && !refused) {
        if (surprised) tracker_forget(tracker);
        tracker_update(tracker, y);
    }

    if (doubted && (measured || sets->used || options->ahead))
        return objecting(bank, sets->beyond || agreed ? OUTSIDE_LOG : empty ? CONTRADICTION : MISMATCH);
    if (!sets->used) {
        if (refused || options->ahead) return refused ? objecting(bank, OUTLIER) : bank;
        return measured ? (Bounds){y, y - noise, y + noise, WARMING_UP} : unknown(NO_BOUNDS);
    }
    lower = least(lower, bank.estimate - room), upper = most(upper, bank.estimate + room);
    if (measured && !refused) lower = most(lower, y - noise), upper = least(upper, y + noise);
    double tracked = dot(tracker->signal, tracker->x, tracker->n), estimate = least(most(tracked, lower), upper);
    if (estimate != tracked) tracker_inflate(tracker, estimate - tracked);
    if (refused) return (Bounds){estimate, least(lower, y - noise), most(upper, y + noise), OUTLIER};
    return (Bounds){estimate, lower, upper, OK};
}

/* The gravest reason not to rely on the bounds. */
static int status_of(const Channel *channel, const Bounds *bounds)
{
    if (!channel->bank.now.taken || channel->now.silence > channel->coasting || !isfinite(bounds->upper - bounds->lower))
        return NO_BOUNDS;
    return channel->watchdog.now.broken ? MISMATCH : bounds->objection;
}

/* A step of any model but the paper's. Sets the figures after the bounds, and the objection to the status. */
static Bounds adaptive(Channel *channel, double y, const double *others, const double *timing, const Options *options,
                       Budget *budget, double *figures)
{
    const Bank *bank = &channel->bank;
    const Watchdog *dog = &channel->watchdog;
    double elapsed = timing ? least(most(timing[0], 0), 1e4) : 1, jitter = timing ? timing[1] : 0;
    advance(channel, elapsed, options);
    figures[EXPECTED] = bank->now.estimate;
    Taken taken = measure(channel, y, others, elapsed, jitter);
    bool as_logged = !options->adapt && channel->history.now.regular >= channel->memory && taken.variance == 0;
    Sets sets = {0};
    if (!as_logged && channel->n_horizons && bank->now.weights[0] > PLAUSIBLE) sets = intersect_sets(channel, options->local, true, budget);
    Bounds bounds = following(channel, &taken, jitter, &sets, options);
    if (as_logged && !dog->now.broken) {
        sets = intersect_sets(channel, options->local, false, budget);
        bounds = fixed(channel, &sets, y, bounds, options);
    }
    bounds.lower += channel->fusion.now.below, bounds.upper += channel->fusion.now.above;
    bounds.objection = status_of(channel, &bounds);
    if (bounds.objection == NO_BOUNDS) bounds = unknown(NO_BOUNDS);
    if (options->centre && bounds.objection != OUTLIER && isfinite(bounds.lower)) bounds.estimate = (bounds.lower + bounds.upper) / 2;
    double moved = bounds.estimate - bank->now.estimate, doubt = dog->now.broken ? dog->now.shadow - bounds.estimate : 0;
    figures[VARIANCE] = bank_variance(channel) + channel->sensor.colour + moved * moved + doubt * doubt / 2;
    figures[CHANGED_GAIN] = dog->now.gain, figures[CHANGED_OFFSET] = dog->now.offset, figures[CHANGED_NOISE] = sqrt(bank->now.scale);
    figures[FAULTS] = fusion_faults(channel);
    return bounds;
}

static void channel_step(Channel *channel, const double *u, const double *sensors, const double *timing, const Options *options,
                         Budget *budget, Result *result)
{
    channel->counts[SAMPLES]++;
    channel->counts[MISSING] += !isfinite(sensors[0]);
    double raw = sensors[0], y = unwrap(channel, u, raw);
    double *figures = result->figures;
    Bounds bounds;
    if (channel->paper) {
        for (int i = EXPECTED; i < FIGURES; i++) figures[i] = NAN;
        take_commands(channel, 1);
        channel->history.now.latest = y;
        Sets sets = intersect_sets(channel, options->local, false, budget);
        bounds = paper(&sets, y);
    } else {
        bounds = adaptive(channel, y, sensors + 1, timing, options, budget, figures);
    }

    int status = result->status = bounds.objection;
    channel->counts[MISMATCHES] += status == MISMATCH && !channel->now.mismatch;
    channel->now.mismatch = status == MISMATCH || (channel->now.mismatch && status != OK);
    channel->counts[OUTLIERS] += status == OUTLIER;
    channel->counts[CONTRADICTIONS] += status == CONTRADICTION;
    channel->counts[OUTSIDE] += status == OUTSIDE_LOG;
    channel->counts[DEADLINES] += budget->spent;
    channel->now.anchor = isfinite(bounds.estimate) ? bounds.estimate : isfinite(y) ? y : channel->now.anchor;
    double turn = channel->sensor.turn, shift = channel->level;
    if (turn > 0) {
        double slack = least(channel->noise_bound, turn / 8), lowest = channel->now.lowest;
        if (status != OUTLIER && isfinite(raw) && (raw < lowest - slack || raw > lowest + turn + slack))
            channel->now.lowest = raw < 0 ? -turn / 2 : 0;
        shift -= turn * floor((channel->now.anchor + shift - channel->now.lowest) / turn);
    }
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
