/* The output's rate of change. core/rate.py explains each function. */
#include "channel.h"
#include "vector.h"

typedef struct {
    double rate, variance, unforeseen;
} MemberRate;

static MemberRate member_rate(const Channel *channel, int m)
{
    const Bank *bank = &channel->bank;
    const Design *design = &channel->design;
    const Tracker *t = &channel->tracker;
    int n = t->n, stride = bank->stride;
    const double *x = bank->mean + m * stride, *changes = x + n, *member = design->table + m * COLUMNS;
    double *gradient = bank->scratch, *drive = gradient + stride, *drive_by_delay = drive + stride;
    double *increment = drive_by_delay + stride;
    memset(gradient, 0, sizeof(double) * 3 * stride);
    for (int i = 0; i < channel->n_used; i++) {
        int j = channel->used[i];
        double lag = channel->delays[j] + changes[DELAY] - 1, command = history_command(channel, j, lag);
        double by_delay = history_command(channel, j, lag + 0.5) - history_command(channel, j, lag - 0.5);
        for (int r = 0; r < n; r++) {
            drive[r] += t->control[r * channel->inputs + j] * command;
            drive_by_delay[r] += t->control[r * channel->inputs + j] * by_delay;
        }
    }
    double velocity = dot(design->feedback, x, n), gain = 1 + changes[GAIN];
    double load = changes[LOAD] + changes[DAMPING] * velocity;
    for (int r = 0; r < n; r++)
        increment[r] = dot(design->increment + r * n, x, n) + gain * drive[r] + t->drift[r] + load * design->load[r];

    double move = 0;
    for (int r = 0; r < n; r++) {
        double trusted_signal = member[TRUST] * t->signal[r];
        double output = trusted_signal * (1 + changes[SPEED] * design->plant[r]);
        move += output * increment[r];
        for (int c = 0; c < n; c++) gradient[c] += output * design->increment[r * n + c];
        gradient[n + GAIN] += output * drive[r];
        gradient[n + LOAD] += output * design->load[r];
        gradient[n + SPEED] += trusted_signal * design->plant[r] * increment[r];
        gradient[n + DELAY] += output * gain * drive_by_delay[r];
    }
    for (int c = 0; c < n; c++) gradient[c] += gradient[n + LOAD] * changes[DAMPING] * design->feedback[c];
    gradient[n + SLOPE] = 1;
    gradient[n + DAMPING] = gradient[n + LOAD] * velocity;
    double variance = 0;
    for (int r = 0; r < bank->size; r++)
        variance += gradient[r] * dot(bank->covariance + (m * bank->size + r) * stride, gradient, stride);

    double unforeseen = member[DISTURBANCE] * design->rate_disturbance + design->wander[m * EXTRA + OUTPUT] +
                        member[MISFIT] * move * move;
    return (MemberRate){move + changes[SLOPE], most(variance, 0), unforeseen};
}

static void correct(Channel *channel, double unexplained, double variance)
{
    RateEstimator *own = &channel->rate;
    double noise = bank_noise(channel) / (own->age * own->age);
    double allowed = DOUBT_SHARE * variance + ERROR_SHARE * own->error;
    double gain = least(cbrt(allowed / noise), FASTEST_CORRECTION);
    double largest = LARGEST_SURPRISE * sqrt(noise + variance + own->error);
    unexplained = least(most(unexplained, own->correction - largest), own->correction + largest);
    own->unexplained += 2 * gain * (unexplained - own->unexplained);
    own->correction += gain * (own->unexplained - own->correction);
    double passed = noise * 4 * gain * gain * gain / ((2 - gain) * (1 - gain) * (3 - 2 * gain));
    own->error = most(own->error + ERROR_RATE * (own->correction * own->correction - passed - own->error), 0);
}

void rate_advance(Channel *channel)
{
    double next_move = 0;
    for (int m = 0; m < channel->design.members; m++) next_move += channel->bank.now.weights[m] * member_rate(channel, m).rate;
    channel->rate.curvature = 2 * (next_move - channel->bank.now.pace) / (1 + channel->history.now.elapsed);
}

Belief rate_step(Channel *channel, double y, double elapsed, double plausible)
{
    RateEstimator *own = &channel->rate;
    const double *weights = channel->bank.now.weights;
    int count = channel->design.members;
    MemberRate members[MOST_MEMBERS];
    double rate = 0, variance = 0, added = 0;
    for (int m = 0; m < count; m++) {
        members[m] = member_rate(channel, m);
        members[m].rate -= own->curvature / 2;
        rate += weights[m] * members[m].rate;
        added += weights[m] * members[m].unforeseen;
    }
    for (int m = 0; m < count; m++)
        variance += weights[m] * (members[m].variance + (members[m].rate - rate) * (members[m].rate - rate));
    own->expected += elapsed * (own->rate + rate) / 2;
    own->rate = rate;
    own->age += elapsed;
    if (!isnan(y)) {
        if (isfinite(y - own->expected + variance) && own->age > 0)
            correct(channel, (y - own->expected) / own->age, variance);
        own->expected = y;
        own->age = 0;
    }

    added += own->error + own->curvature * own->curvature / (CURVATURE_DOUBT * CURVATURE_DOUBT);
    double lower = rate, upper = rate;
    for (int m = 0; m < count; m++) {
        if (!(weights[m] > plausible)) continue;
        double radius = sqrt(2 * log(weights[m] / plausible) * (members[m].variance + added));
        lower = least(lower, members[m].rate - radius);
        upper = most(upper, members[m].rate + radius);
    }
    Bounds bounds = {rate + own->correction, lower + least(own->correction, 0), upper + most(own->correction, 0), OK};
    return (Belief){bounds, variance + added};
}
