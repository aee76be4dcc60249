/* The past commands and measurements on the model's own grid of time. */

/* The output's values, newest first, and after it each input's. */
INLINE real *ring(const Channel *channel, int signal)
{
    return channel->history.values + signal * 2 * channel->model->history_length + channel->history.head;
}

static void history_forget(Channel *channel)
{
    History *history = &channel->history;
    fill(history->values, UNKNOWN, 2 * channel->model->history_length);
    for (int j = 0; j < channel->model->n_inputs; j++) history->known[j] = 0;
    history->latest = UNKNOWN;
    history->silence = LONG_AGO;
    history->regular = 0;
}

static void begin_period(Channel *channel)
{
    channel->history.phase = 0;
    fill(channel->history.sums, 0, channel->model->n_inputs);
}

static void history_reset(Channel *channel)
{
    History *history = &channel->history;
    int inputs = channel->model->n_inputs;
    fill(history->values, 0, (inputs + 1) * 2 * channel->model->history_length);
    fill(history->held, 0, inputs);
    for (int j = 0; j < inputs; j++) history->covered[j] = LONG_AGO;
    history_forget(channel);
    begin_period(channel);
    history->head = 0;
    history->regular = LONG_AGO;
    history->elapsed = 1;
}

static void store(Channel *channel, int signal, real value)
{
    real *newest = ring(channel, signal);
    newest[0] = newest[channel->model->history_length] = value;
}

static void end_period(Channel *channel)
{
    const sm_model *model = channel->model;
    History *history = &channel->history;
    history->head = (history->head ? history->head : model->history_length) - 1;
    store(channel, 0, history->latest);
    history->silence = isnan(history->latest) ? count_up(history->silence, LONG_AGO) : 0;
    history->latest = UNKNOWN;
    for (int j = 0; j < model->n_inputs; j++) {
        real mean = history->sums[j] + (1 - history->phase) * history->held[j];
        bool is_out_of_range = mean < model->input_lows[j] || mean > model->input_highs[j];
        store(channel, j + 1, mean);
        history->known[j] = count_up(history->known[j], LONG_AGO);
        history->covered[j] = is_out_of_range ? 0 : count_up(history->covered[j], LONG_AGO);
    }
    begin_period(channel);
}

static void history_take(Channel *channel, const real *u, real elapsed)
{
    History *history = &channel->history;
    int inputs = channel->model->n_inputs;
    for (int j = 0; j < inputs; j++)
        if (isfinite(u[j])) history->held[j] = u[j];
    history->elapsed = elapsed;
    history->regular = elapsed == 1 ? count_up(history->regular, LONG_AGO) : 0;
    if (elapsed == 1) begin_period(channel);
    while (history->phase + elapsed >= 1) {
        elapsed -= 1 - history->phase;
        end_period(channel);
    }
    history->phase += elapsed;
    for (int j = 0; j < inputs; j++) {
        history->sums[j] += elapsed * history->held[j];
        if (!isfinite(u[j])) history->known[j] = 0;
    }
}

INLINE real history_command(const Channel *channel, int j, real lag)
{
    const History *history = &channel->history;
    if (!(lag > 0)) return history->held[j];
    real place = most(lag, 1) + (history->elapsed - 1) / 2 - history->phase;
    place = clamp(place, 0, (real)(channel->model->history_length - 2));
    int whole = (int)place;
    const real *values = ring(channel, j + 1) + whole;
    real stored = values[0] + (place - (real)whole) * (values[1] - values[0]);
    return history->held[j] + least(lag, 1) * (stored - history->held[j]);
}

/* Whether an input that acts is unknown at the time from which it acts now. */
static bool history_lacks(const Channel *channel, int j)
{
    return channel->model->tracker.acts[j] && channel->history.known[j] <= channel->model->delays[j];
}
