/* Each member moves on in time, as an extended Kalman filter does. */

/* Writes i, and a row of its derivatives by the state for each of its entries. */
INLINE void find_increment(const Channel *channel, const real *x, real lead, real *RESTRICT increment,
                           real *RESTRICT jacobian, int n)
{
    const sm_model *model = channel->model;
    const sm_design *design = &model->design;
    const real *extra = x + n;
    int stride = stride_of(n);
    real gain = 1 + extra[GAIN], velocity = plant_dot(design->feedback, x, n);
    for (int r = 0; r < n; r++) {
        real *row = jacobian + r * stride, load = design->load[r];
        OVER_STATE
        for (int c = 0; c < n; c++) row[c] = design->increment[r * n + c] + extra[DAMPING] * load * design->feedback[c];
        OVER_STATE
        for (int c = n; c < stride; c++) row[c] = 0;
        row[n + LOAD] = load;
        row[n + DAMPING] = velocity * load;
    }
    for (int i = 0; i < model->n_used; i++) {
        int j = model->used[i];
        real lag = (real)model->delays[j] + extra[DELAY] - lead, command = history_command(channel, j, lag);
        real by_delay = history_command(channel, j, lag + REAL(0.5)) - history_command(channel, j, lag - REAL(0.5));
        OVER_STATE
        for (int r = 0; r < n; r++) {
            real effect = model->design.tracker.control[r * model->n_inputs + j];
            jacobian[r * stride + n + GAIN] += effect * command;
            jacobian[r * stride + n + DELAY] += effect * gain * by_delay;
        }
    }
    for (int r = 0; r < n; r++) {
        real drive = jacobian[r * stride + n + GAIN],
             load = (extra[LOAD] + extra[DAMPING] * velocity) * design->load[r];
        increment[r] =
            plant_dot(design->increment + r * n, x, n) + gain * drive + model->design.tracker.drift[r] + load;
    }
}

INLINE void return_changes(const Channel *channel, int m, real elapsed, int n)
{
    const sm_design *design = &channel->model->design;
    real *extra = mean_of(channel, m, n) + n, kept = 1 - elapsed * design->members.return_rate[m];
    UNROLLED
    for (int i = SPEED; i < EXTRA; i++) extra[i] = clamp(extra[i] * kept, design->lows[i], design->highs[i]);
}

/* Writes the rows of F for x and z, and gives the output's rise by the model. `scratch` has n + 3 rows. */
INLINE real move_mean(const Channel *channel, int m, real elapsed, real *transition, real *scratch, int n)
{
    const sm_design *design = &channel->model->design;
    const sm_tracker *tracker = &channel->model->design.tracker;
    int stride = stride_of(n);
    real *x = mean_of(channel, m, n), *extra = x + n, rise = 0, trust = design->members.trust[m];
    real *increment = scratch, *move = increment + stride, *rise_jacobian = move + stride,
         *jacobian = rise_jacobian + stride;
    find_increment(channel, x, 0, increment, jacobian, n);
    for (int r = 0; r < n; r++) {
        real *row = transition + r * stride, curvature = plant_dot(design->increment + r * n, increment, n);
        real time = least(elapsed * (1 + extra[SPEED] * design->plant[r]), LONGEST_STRETCH),
             second = time * (time - 1) / 2;
        bool is_curved = second != 0; /* a state that is not the plant's, over a whole period, is not */
        if (is_curved) state_combine(row, jacobian, design->increment + r * n, n, n);
        state_sum(row, second, is_curved ? row : jacobian, time, jacobian + r * stride, n);
        row[n + SPEED] = elapsed * design->plant[r] * (increment[r] + (time - REAL(0.5)) * curvature);
        move[r] = time * increment[r] + second * curvature;
        rise += tracker->signal[r] * move[r];
    }
    state_combine(rise_jacobian, transition, tracker->signal, n, n);
    real level = plant_dot(tracker->signal, x, n) + rise; /* z holds it, so x keeps none */
    for (int r = 0; r < n; r++) {
        real *row = transition + r * stride, shift = tracker->shift[r];
        row[r] += 1;
        x[r] += move[r] - level * shift;
        if (shift == 0) continue;
        state_sum(row, 1, row, -shift, rise_jacobian, n);
        for (int c = 0; c < n; c++) row[c] -= shift * tracker->signal[c];
    }
    real *output_row = transition + n * stride;
    OVER_STATE
    for (int j = 0; j < stride; j += LANES) AT(output_row + j) = trust * OF(rise_jacobian + j);
    output_row[n + OUTPUT] = 1;
    output_row[n + SLOPE] = elapsed;
    extra[OUTPUT] += trust * rise + elapsed * extra[SLOPE];
    return rise;
}

/* P = F P F', where F is the identity below the rows for x and z. */
INLINE void propagate(real *RESTRICT p, const real *RESTRICT transition, real *RESTRICT product, int n)
{
    int size = size_of(n), stride = stride_of(n);
    for (int r = 0; r <= n; r++) state_combine(product + r * stride, p, transition + r * stride, size, n);
    OVER_STATE
    for (int r = 0; r <= n; r++) {
        const real *row = product + r * stride;
        for (int c = 0; c <= r; c++) p[r * stride + c] = p[c * stride + r] = state_dot(row, transition + c * stride, n);
        OVER_STATE
        for (int c = n + 1; c < size; c++) p[r * stride + c] = p[c * stride + r] = row[c];
    }
}

/* Writes the process covariance over x and z of the commands that are unknown. False if there is none. */
static bool unknown_commands(const Channel *channel, real *covariance, real *effect)
{
    const sm_model *model = channel->model;
    int n = order_of(channel);
    bool any = false;
    for (int j = 0; j < model->n_inputs; j++) {
        if (!history_lacks(channel, j)) continue;
        if (!any) fill(covariance, 0, (n + 1) * (n + 1));
        any = true;
        for (int r = 0; r < n; r++) effect[r] = model->design.tracker.control[r * model->n_inputs + j];
        effect[n] = plant_dot(model->design.tracker.signal, effect, n);
        for (int r = 0; r < n; r++) effect[r] -= model->design.tracker.shift[r] * effect[n];
        for (int r = 0; r <= n; r++)
            for (int c = 0; c <= n; c++)
                covariance[r * (n + 1) + c] += model->design.command_variances[j] * effect[r] * effect[c];
    }
    return any;
}

/* Add a multiple of a covariance over x and z. */
INLINE void add_covariance(real *p, real factor, const real *covariance, int n)
{
    if (factor == 0) return;
    OVER_STATE
    for (int r = 0; r <= n; r++) {
        OVER_STATE
        for (int c = 0; c <= r; c++)
            p[c * stride_of(n) + r] = p[r * stride_of(n) + c] += factor * covariance[r * (n + 1) + c];
    }
}

/* `noise_growth` is the noise's variance over the log's, and `unknown` is NULL if every command is known. */
INLINE void add_process_noise(Channel *channel, int m, real elapsed, real rise, real noise_growth, const real *unknown,
                              int n)
{
    const sm_design *design = &channel->model->design;
    const sm_members *members = &design->members;
    int stride = stride_of(n);
    real *p = covariance_of(channel, m, n);
    add_covariance(p, elapsed * members->disturbance[m], design->disturbance, n);
    add_covariance(p, elapsed * noise_growth, design->coloured_noise, n);
    if (unknown) add_covariance(p, elapsed * members->trust[m], unknown, n);
    p[n * stride + n] += members->misfit[m] * square(rise);
    UNROLLED
    for (int i = 0; i < EXTRA; i++)
        if (i < GAIN || !unknown) p[(n + i) * stride + n + i] += elapsed * members->process_variances[m * EXTRA + i];
}

INLINE void limit_variances(const Channel *channel, real *p, int n)
{
    for (int i = GAIN; i < EXTRA; i++) {
        real variance = p[(n + i) * stride_of(n) + n + i], largest = channel->model->design.largest_variances[i];
        if (variance > largest) scale_state(p, n + i, sqrt(largest / variance), n);
    }
}

INLINE void recover_diverged(const Channel *channel, real *x, real *p, int n)
{
    const real *prior = channel->model->design.prior;
    int stride = stride_of(n);
    real size = 0, unknown_size = 0;
    for (int i = 0; i < n; i++) {
        size += p[i * stride + i] + square(x[i]);
        unknown_size += channel->model->design.tracker.prior[i * n + i];
    }
    if (size < DIVERGED * unknown_size) return;
    fill(x, 0, n);
    fill(x + n + GAIN, 0, EXTRA - GAIN);
    for (int i = 0; i < n; i++)
        for (int j = 0; j < size_of(n); j++) p[i * stride + j] = p[j * stride + i] = j < n ? prior[i * (n + 1) + j] : 0;
}

INLINE void predict_members(Channel *channel, real elapsed, int n)
{
    const sm_design *design = &channel->model->design;
    int block = (n + 1) * stride_of(n);
    real *transition = channel->scratch, *product = transition + block, *unknown = product + block,
         *rest = unknown + block;
    real noise_growth = design->is_coloured ? bank_noise(channel) / design->noise : 0;
    if (!unknown_commands(channel, unknown, rest)) unknown = NULL;
    for (int m = 0; m < design->members.count; m++) {
        real *x = mean_of(channel, m, n), *p = covariance_of(channel, m, n);
        real kept_slope = 1 - (1 - design->members.momentum[m]) * elapsed;
        return_changes(channel, m, elapsed, n);
        real rise = move_mean(channel, m, elapsed, transition, rest, n);
        propagate(p, transition, product, n);
        x[n + SLOPE] *= kept_slope;
        scale_state(p, n + SLOPE, kept_slope, n);
        add_process_noise(channel, m, elapsed, rise, noise_growth, unknown, n);
        limit_variances(channel, p, n);
        recover_diverged(channel, x, p, n);
    }
}

INLINE void mix_and_predict_members(Channel *channel, real elapsed, int n)
{
    mix(channel, elapsed, n);
    predict_members(channel, elapsed, n);
}

static void mix_and_predict(Channel *channel, real elapsed)
{
    Bank *bank = &channel->bank;
    real before = bank->estimate;
    switch (order_of(channel)) {
#if LANES > 1 && !defined(SM_SINGLE)
    /* Where code is cheap, the compiler unrolls the loops of the smallest plants, which are the commonest. */
    case 1: mix_and_predict_members(channel, elapsed, 1); break;
    case 2: mix_and_predict_members(channel, elapsed, 2); break;
    case 3: mix_and_predict_members(channel, elapsed, 3); break;
    case 4: mix_and_predict_members(channel, elapsed, 4); break;
#endif
    default: mix_and_predict_members(channel, elapsed, order_of(channel));
    }
    bank_find_estimate(channel);
    if (elapsed > 0) bank->predicted_rate = (bank->estimate - before) / elapsed;
    if (!(bank_variance(channel) < HUGE_VARIANCE)) bank_restart(channel, 1);
}
