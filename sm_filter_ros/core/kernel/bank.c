/* What the bank of Kalman filters believes. */

INLINE int members_of(const Channel *channel) { return channel->model->design.members.count; }

/* Of one state, over the members. */
static real bank_mean(const Channel *channel, int state)
{
    real mean = 0;
    for (int m = 0; m < members_of(channel); m++)
        mean += channel->bank.probabilities[m] * mean_of(channel, m, order_of(channel))[state];
    return mean;
}

/* `Bank.estimate` is kept, so call this whenever the means have changed. */
static void bank_find_estimate(Channel *channel) { channel->bank.estimate = bank_mean(channel, order_of(channel)); }

static real output_variance(const Channel *channel, int member)
{
    int n = order_of(channel);
    return covariance_of(channel, member, n)[n * stride_of(n) + n];
}

static real bank_variance(const Channel *channel)
{
    int n = order_of(channel);
    real variance = 0;
    for (int m = 0; m < members_of(channel); m++) {
        real apart = mean_of(channel, m, n)[n] - channel->bank.estimate;
        variance += channel->bank.probabilities[m] * (output_variance(channel, m) + square(apart));
    }
    return variance;
}

static void restart_member(Channel *channel, int m)
{
    const sm_design *design = &channel->model->design;
    int n = order_of(channel), stride = stride_of(n);
    real *p = covariance_of(channel, m, n);
    fill(mean_of(channel, m, n), 0, stride);
    fill(p, 0, size_of(n) * stride);
    for (int i = 0; i <= n; i++) copy(p + i * stride, design->prior + i * (n + 1), n + 1);
    if (m != CALM)
        for (int i = 0; i < EXTRA; i++) p[(n + i) * stride + n + i] += design->first_variances[i];
    channel->bank.probabilities[m] = design->members.first_probability[m];
    channel->bank.usage[m] = design->members.first_usage[m];
}

static void bank_restart(Channel *channel, real noise_scale)
{
    Bank *bank = &channel->bank;
    for (int m = 0; m < members_of(channel); m++) restart_member(channel, m);
    bank->estimate = bank->predicted_rate = 0;
    bank->measurements = bank->outlier_run = 0;
    bank->innovation = bank->outlier_rate = bank->average = 0;
    bank->jumped = bank->moving = false;
    bank->noise_scale = noise_scale;
    bank->recent_innovations = 1;
}

/* By interpolation, and level beyond the ends. */
static real noise_share_at(const sm_sensor *sensor, real level)
{
    int i = 1;
    while (i < sensor->n_levels - 1 && sensor->levels[i] < level) i++;
    real part = clamp((level - sensor->levels[i - 1]) / (sensor->levels[i] - sensor->levels[i - 1]), 0, 1);
    return sensor->variances[i - 1] + part * (sensor->variances[i] - sensor->variances[i - 1]);
}

static real bank_noise_share(const Channel *channel)
{
    const sm_sensor *sensor = &channel->model->sensor;
    if (sensor->n_levels == 1) return sensor->variances[0];
    real level = channel->bank.estimate + channel->level, heading = level + HEADING * channel->bank.predicted_rate;
    real growth = clamp(fabs(level) / (sensor->furthest + TINY), 1, MOST_NOISE_GROWTH);
    return most(noise_share_at(sensor, level) * square(growth), noise_share_at(sensor, heading));
}

static real bank_noise(const Channel *channel)
{
    const sm_design *design = &channel->model->design;
    return most(design->noise * channel->bank.noise_scale * bank_noise_share(channel), design->least_noise);
}

static real bank_calibrated(const Channel *channel, real variance, real excess)
{
    return most(variance + excess, channel->model->design.least_share * variance) + channel->model->sensor.colour;
}

static real plausible_radius(real probability, real variance, real plausible)
{
    return sqrt(2 * log(probability / plausible) * variance);
}

static Bounds bank_hull(const Channel *channel, real below, real above, real plausible, real excess)
{
    const sm_design *design = &channel->model->design;
    const Bank *bank = &channel->bank;
    int n = order_of(channel);
    real noise = bank_noise(channel), sigma = sqrt(least(design->least_share, 1 / design->headroom) * noise);
    Bounds hull = bounds_of(bank->estimate, bank->estimate, bank->estimate, SM_OK);
    for (int m = 0; m < members_of(channel); m++) {
        if (!(bank->probabilities[m] > plausible)) continue;
        real z = mean_of(channel, m, n)[n], variance = most(output_variance(channel, m), 0);
        real unheeded = most(1 - variance / noise, 0);
        real radius = plausible_radius(bank->probabilities[m], bank_calibrated(channel, variance, excess), plausible);
        radius += UNDETECTED * sigma * unheeded;
        hull = holding(hull, z - radius, z + radius);
        if (m != CALM) continue;
        real reach = bank->probabilities[CALM] * SET_REACH * sigma;
        hull = holding(hull, z - least(below, reach), z + least(above, reach));
    }
    return hull;
}
