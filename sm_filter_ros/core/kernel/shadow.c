/* The log's model, run on the commands alone. */

typedef struct {
    real model, sensor, elapsed;
} Moves;

static void shadow_reset(Channel *channel)
{
    Shadow *shadow = &channel->shadow;
    fill(shadow->x, 0, order_of(channel));
    shadow->value = shadow->delay = shadow->swing = shadow->rate = 0;
    shadow->age = shadow->rise = shadow->elapsed = shadow->previous_y = 0;
}

static bool shadow_settled(const Channel *channel)
{
    return channel->shadow.age > channel->model->design.warm_up && isfinite(channel->shadow.value);
}

/* Like every level here, it is counted from the origin. */
static real shadow_modelled(const Channel *channel)
{
    return dot(channel->model->design.tracker.signal, channel->shadow.x, order_of(channel)) - channel->origin;
}

static real delayed_command(const Channel *channel, int j)
{
    return history_command(channel, j, (real)channel->model->delays[j] + channel->shadow.delay);
}

static void start_from_held_commands(Channel *channel)
{
    int inputs = channel->model->n_inputs;
    for (int r = 0; r < order_of(channel); r++) {
        const real *steady = channel->model->design.steady + r * (inputs + 1);
        channel->shadow.x[r] = steady[inputs];
        for (int j = 0; j < inputs; j++) channel->shadow.x[r] += steady[j] * delayed_command(channel, j);
    }
}

static bool commands_known(const Channel *channel)
{
    for (int j = 0; j < channel->model->n_inputs; j++)
        if (history_lacks(channel, j)) return false;
    return true;
}

/* Move x on, and give the output's rise. */
static real move_shadow(Channel *channel, real elapsed)
{
    const sm_model *model = channel->model;
    const sm_design *design = &model->design;
    int n = order_of(channel);
    real *x = channel->shadow.x, *increment = channel->scratch, *move = increment + n;
    for (int r = 0; r < n; r++)
        increment[r] = dot(design->increment + r * n, x, n) + model->design.tracker.drift[r] * design->plant[r];
    for (int i = 0; i < model->n_used; i++) {
        int j = model->used[i];
        real command = delayed_command(channel, j);
        for (int r = 0; r < n; r++) increment[r] += model->design.tracker.control[r * model->n_inputs + j] * command;
    }
    for (int r = 0; r < n; r++)
        move[r] = elapsed * (increment[r] + (elapsed - 1) / 2 * dot(design->increment + r * n, increment, n));
    real rise = dot(model->design.tracker.signal, move, n);
    for (int r = 0; r < n; r++) x[r] += move[r] - rise * model->design.tracker.shift[r] * design->plant[r];
    return rise;
}

static void shadow_predict(Channel *channel, real elapsed, real gain)
{
    Shadow *shadow = &channel->shadow;
    if (shadow->age == 0) start_from_held_commands(channel);
    shadow->age = commands_known(channel) ? shadow->age + elapsed : 0;
    real rise = move_shadow(channel, elapsed);
    shadow->swing = SWING_MEMORY * shadow->swing + fabs(rise);
    if (elapsed > 0) shadow->rate = rise / elapsed;
    shadow->rise += rise;
    shadow->elapsed += elapsed;
    shadow->value += rise * clamp(gain, LEAST_GAIN, MOST_GAIN);
}

static Moves shadow_meet(Channel *channel, real y)
{
    const sm_design *design = &channel->model->design;
    Shadow *shadow = &channel->shadow;
    if (design->pull > 0)
        for (int r = 0; r < order_of(channel); r++)
            shadow->x[r] += design->pull * (bank_mean(channel, r) * design->plant[r] - shadow->x[r]);
    Moves moves = {shadow->rise, y - shadow->previous_y, shadow->elapsed};
    shadow->rise = shadow->elapsed = 0;
    shadow->previous_y = y;
    return moves;
}
