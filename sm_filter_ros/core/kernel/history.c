/* The past commands and measurements on the model's own grid of time, as in core/history.py. */
#include "channel.h"
#include "vector.h"

static int older(int age) { return age < LONG_AGO ? age + 1 : age; }

void history_reset(Channel *channel)
{
    History *history = &channel->history;
    size_t length = history->length;
    for (size_t i = 0; i < (channel->inputs + 1) * 2 * length; i++) history->values[i] = i < 2 * length ? NAN : 0;
    for (int j = 0; j < channel->inputs; j++)
        history->known[j] = 0, history->covered[j] = LONG_AGO, history->held[j] = history->sums[j] = 0;
    history->now.head = 0, history->now.silence = history->now.regular = LONG_AGO;
    history->now.latest = NAN, history->now.phase = 0, history->now.elapsed = 1;
}

void history_forget(Channel *channel)
{
    History *history = &channel->history;
    for (int i = 0; i < 2 * history->length; i++) history->values[i] = NAN;
    memset(history->known, 0, sizeof(int) * channel->inputs);
    history->now.latest = NAN;
    history->now.silence = LONG_AGO;
    history->now.regular = 0;
}

static void store(Channel *channel, int signal, double value)
{
    double *newest = ring(channel, signal);
    newest[0] = newest[channel->history.length] = value;
}

static void end_period(Channel *channel)
{
    History *history = &channel->history;
    history->now.head = (history->now.head ? history->now.head : history->length) - 1;
    store(channel, 0, history->now.latest);
    history->now.silence = isnan(history->now.latest) ? older(history->now.silence) : 0;
    for (int j = 0; j < channel->inputs; j++) {
        double mean = history->sums[j] + (1 - history->now.phase) * history->held[j];
        store(channel, j + 1, mean);
        history->known[j] = older(history->known[j]);
        history->covered[j] =
            mean < channel->input_lows[j] || mean > channel->input_highs[j] ? 0 : older(history->covered[j]);
        history->sums[j] = 0;
    }
    history->now.latest = NAN, history->now.phase = 0;
}

void history_take(Channel *channel, const double *u, double elapsed)
{
    History *history = &channel->history;
    for (int j = 0; j < channel->inputs; j++) {
        if (isfinite(u[j])) history->held[j] = u[j];
        if (elapsed == 1) history->sums[j] = 0;
    }
    history->now.elapsed = elapsed;
    history->now.regular = elapsed == 1 ? older(history->now.regular) : 0;
    if (elapsed == 1) history->now.phase = 0;
    while (history->now.phase + elapsed >= 1) {
        elapsed -= 1 - history->now.phase;
        end_period(channel);
    }
    history->now.phase += elapsed;
    for (int j = 0; j < channel->inputs; j++) {
        history->sums[j] += elapsed * history->held[j];
        if (!isfinite(u[j])) history->known[j] = 0;
    }
}
