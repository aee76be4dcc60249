/* The log's model, run on the commands alone. core/shadow.py explains each function. */
#include "channel.h"
#include "vector.h"

void shadow_reset(Channel *channel)
{
    memset(&channel->shadow.now, 0, sizeof channel->shadow.now);
    memset(channel->shadow.x, 0, sizeof(double) * channel->tracker.n);
}

bool shadow_settled(const Channel *channel)
{
    return channel->shadow.now.age > channel->design.warm_up && isfinite(channel->shadow.now.value);
}

double shadow_modelled(const Channel *channel)
{
    return dot(channel->tracker.signal, channel->shadow.x, channel->tracker.n);
}

static double delayed_command(const Channel *channel, int input)
{
    return history_command(channel, input, channel->delays[input] + channel->shadow.now.delay);
}

static void start_from_held_commands(Channel *channel)
{
    for (int r = 0; r < channel->tracker.n; r++) {
        const double *steady = channel->design.steady + r * (channel->inputs + 1);
        channel->shadow.x[r] = steady[channel->inputs];
        for (int j = 0; j < channel->inputs; j++) channel->shadow.x[r] += steady[j] * delayed_command(channel, j);
    }
}

void shadow_predict(Channel *channel, double elapsed, double gain)
{
    Shadow *shadow = &channel->shadow;
    const Design *design = &channel->design;
    const Tracker *t = &channel->tracker;
    int n = t->n;
    double *step = shadow->scratch, *move = step + n, rise = 0;
    if (shadow->now.age == 0) start_from_held_commands(channel);

    bool commands_known = true;
    for (int r = 0; r < n; r++) step[r] = dot(design->increment + r * n, shadow->x, n) + t->drift[r] * design->plant[r];
    for (int i = 0; i < channel->n_used; i++) {
        int j = channel->used[i];
        double command = delayed_command(channel, j);
        for (int r = 0; r < n; r++) {
            double effect = t->control[r * channel->inputs + j];
            step[r] += effect * command;
            if (effect != 0 && channel->history.known[j] <= channel->delays[j]) commands_known = false;
        }
    }
    shadow->now.age = commands_known ? shadow->now.age + elapsed : 0;

    for (int r = 0; r < n; r++) {
        move[r] = elapsed * (step[r] + (elapsed - 1) / 2 * dot(design->increment + r * n, step, n));
        rise += t->signal[r] * move[r];
    }
    for (int r = 0; r < n; r++) shadow->x[r] += move[r] - rise * t->shift[r] * design->plant[r];
    shadow->now.swing = SWING_MEMORY * shadow->now.swing + fabs(rise);
    if (elapsed > 0) shadow->now.rate = rise / elapsed;
    shadow->now.rise += rise;
    shadow->now.elapsed += elapsed;
    shadow->now.value += rise * least(most(gain, LEAST_GAIN), MOST_GAIN);
}

Moves shadow_meet(Channel *channel, double y)
{
    Shadow *shadow = &channel->shadow;
    const Design *design = &channel->design;
    if (design->pull > 0)
        for (int r = 0; r < channel->tracker.n; r++)
            shadow->x[r] += design->pull * (bank_mean(channel, r) * design->plant[r] - shadow->x[r]);
    Moves moves = {shadow->now.rise, y - shadow->now.previous_y, shadow->now.elapsed};
    shadow->now.rise = shadow->now.elapsed = 0;
    shadow->now.previous_y = y;
    return moves;
}
