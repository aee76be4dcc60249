/* From the prediction and the measurement to a result: docs/method.md, "Each step". */
#include "channel.h"
#include "vector.h"

#define LONG_AGO 1000000000

static int older(int age) { return age < LONG_AGO ? age + 1 : age; }

void channel_reset(Channel *channel)
{
    for (size_t i = 0; i < (size_t)(channel->inputs + 1) * 2 * channel->memory; i++) channel->history[i] = NAN;
    for (int j = 0; j < channel->inputs; j++) channel->known[j] = 0, channel->covered[j] = LONG_AGO;
    channel->head = 0;
    channel->silence = LONG_AGO;
    channel->monitor = (Monitor){.since_mismatch = LONG_AGO};
    tracker_forget(&channel->tracker);
}

static void store(Channel *channel, int signal, int at, double value)
{
    double *first = ring(channel, signal) - channel->head;
    first[at] = first[at + channel->memory] = value;
}

static void take_command(Channel *channel, const double *u)
{
    for (int j = 0; j < channel->inputs; j++) {
        bool finite = isfinite(u[j]), beyond = finite && (u[j] < channel->input_lows[j] || u[j] > channel->input_highs[j]);
        store(channel, j + 1, channel->head, finite ? u[j] - channel->input_levels[j] : NAN);
        channel->known[j] = finite ? older(channel->known[j]) : 0;
        channel->covered[j] = beyond ? 0 : older(channel->covered[j]);
        channel->command[j] = ring(channel, j + 1)[channel->delays[j]];
    }
}

static void take_measurement(Channel *channel, double y)
{
    channel->head = (channel->head ? channel->head : channel->memory) - 1;
    store(channel, 0, channel->head, y);
    channel->silence = isnan(y) ? older(channel->silence) : 0;
}

static int without_prediction(const Prediction *prediction, double y)
{
    return prediction->outside ? OUTSIDE_LOG : isnan(y) ? NO_BOUNDS : WARMING_UP;
}

static Result paper_result(const Prediction *prediction, double y)
{
    if (!prediction->used) return (Result){NAN, -INFINITY, INFINITY, without_prediction(prediction, y)};
    double lower = prediction->lower, upper = prediction->upper;
    return (Result){(lower + upper) / 2, lower, upper, lower <= upper ? OK : CONTRADICTION};
}

/* Decide whether the plant still follows the model. */
static void watch(Channel *channel, const Prediction *prediction, double y, bool surprised)
{
    Monitor *monitor = &channel->monitor;
    bool empty = prediction->lower > prediction->upper, compared = prediction->used && !empty && !isnan(y);
    if (surprised) monitor->strikes = (int)least(monitor->strikes + STRIKE, STRIKE_LIMIT);
    else if (!isnan(y) && monitor->strikes) monitor->strikes--;
    if (compared) {
        double beyond[2] = {y - prediction->upper, prediction->lower - y};
        for (int end = 0; end < 2; end++) {
            double sum = monitor->sums[end] + least(beyond[end] / channel->noise_scale, SUM_CLIP) - SUM_SLACK;
            monitor->sums[end] = least(most(sum, 0), SUM_LIMIT);
        }
    }
    double sum = most(monitor->sums[0], monitor->sums[1]);
    if (empty || (surprised && monitor->strikes >= STRIKE_LIMIT) || (compared && sum >= SUM_LIMIT)) {
        if (!monitor->mismatch) {
            int longest = (int)most(channel->memory, LEAST_LONG_PATIENCE);
            bool relapse = monitor->since_mismatch < RELAPSE_FACTOR * longest;
            monitor->patience = relapse ? (int)least(RELAPSE_FACTOR * monitor->patience, longest) : FIRST_PATIENCE;
            channel->counts[MISMATCHES]++;
        }
        monitor->mismatch = true;
        monitor->calm = 0;
    } else if (monitor->mismatch && (surprised || sum > SUM_LIMIT / 2)) {
        monitor->calm = 0;
    } else if (monitor->mismatch && compared && ++monitor->calm >= monitor->patience) {
        monitor->mismatch = false;
    }
    monitor->since_mismatch = monitor->mismatch ? 0 : older(monitor->since_mismatch);
}

/* Sets *y to NaN if it must stay out of the history. */
static Result checked_result(Channel *channel, const Prediction *prediction, double *y, bool centre)
{
    Tracker *tracker = &channel->tracker;
    double lower = prediction->lower, upper = prediction->upper, noise = channel->noise_bound, variance;
    bool measured = !isnan(*y), empty = lower > upper, outside = !prediction->used && prediction->outside;

    tracker_predict(tracker, channel->command, channel->inputs);
    double error = fabs(*y - tracker_expect(tracker, &variance));
    double allowed = channel->gate + GATE_SIGMAS * sqrt(most(variance - tracker->innovation, 0));
    bool surprised = (!tracker->fresh && error > allowed) || (!empty && (*y - noise > upper || *y + noise < lower));
    watch(channel, prediction, *y, surprised);

    if (!tracker->fresh && variance <= 2 * tracker->innovation) {
        double signal = dot(tracker->signal, tracker->x, tracker->n), *stretch = channel->monitor.stretch;
        for (int end = 0; end < 2; end++) {
            double beyond = end ? signal - *y : *y - signal;
            stretch[end] = most(beyond > noise && !surprised ? beyond : 0, STRETCH_DECAY * stretch[end]);
            if (stretch[end] < noise / 4) stretch[end] = 0;
        }
        if (stretch[0] > 0) upper = most(upper, signal + stretch[0]);
        if (stretch[1] > 0) lower = least(lower, signal - stretch[1]);
    }

    bool doubted = channel->monitor.mismatch || outside;
    Result sensor = {*y, measured ? *y - noise : -INFINITY, measured ? *y + noise : INFINITY, OK}, result;
    if (doubted && surprised) tracker_forget(tracker);
    if (surprised && !doubted) *y = NAN;
    if (!isnan(*y)) tracker_update(tracker, *y);

    if (doubted || !prediction->used) {
        result = sensor;
        result.status = without_prediction(prediction, sensor.estimate);
        if (channel->monitor.mismatch && !prediction->beyond && (measured || prediction->used))
            result.status = empty ? CONTRADICTION : MISMATCH;
        if (doubted || !surprised) return result;
        return (Result){NAN, -INFINITY, INFINITY, OUTLIER};
    }
    if (!surprised) lower = most(lower, sensor.lower), upper = least(upper, sensor.upper);
    double tracked = dot(tracker->signal, tracker->x, tracker->n), clipped = least(most(tracked, lower), upper);
    if (clipped != tracked) tracker_inflate(tracker, clipped - tracked);
    result = (Result){centre ? (lower + upper) / 2 : clipped, lower, upper, OK};
    /* One sample cannot tell a spike from a push, so the bounds allow for both. */
    if (surprised) result = (Result){result.estimate, least(lower, sensor.lower), most(upper, sensor.upper), OUTLIER};
    return result;
}

static Result channel_step(Channel *channel, const double *u, double y, const Options *options, Budget *budget)
{
    channel->counts[SAMPLES]++;
    channel->counts[MISSING] += !isfinite(y);
    y = isfinite(y) ? y - channel->level : NAN;
    take_command(channel, u);
    Prediction prediction = predict(channel, options->local, budget);
    Result result = channel->paper ? paper_result(&prediction, y) : checked_result(channel, &prediction, &y, options->centre);
    take_measurement(channel, y);
    result.estimate += channel->level, result.lower += channel->level, result.upper += channel->level;
    channel->counts[OUTLIERS] += result.status == OUTLIER;
    channel->counts[CONTRADICTIONS] += result.status == CONTRADICTION;
    channel->counts[OUTSIDE] += result.status == OUTSIDE_LOG;
    channel->counts[DEADLINES] += budget->spent;
    return result;
}

void channels_step(Channel *channels, int count, const double *u, const double *y, const Options *options,
                   Result *results)
{
    /* Each channel may spend its even share and whatever the earlier ones left. */
    double seconds = options->local ? options->seconds : INFINITY;
    Budget budget = budget_start(options->pivots < 0 ? -1 : 0, seconds / count);
    for (int i = 0; i < count; i++) {
        if (options->pivots >= 0) budget.pivots += options->pivots / count;
        results[i] = channel_step(&channels[i], u, y[i], options, &budget);
        budget.wall_end += seconds / count, budget.cpu_end += seconds / count, budget.spent = false;
    }
}
