/* A sensor of the output's rate. Only call these for a channel that has one. */

static const sm_integration *integration_of(const Channel *channel) { return &channel->rate_model->integration; }

static void rate_sensor_reset(Channel *channel)
{
    RateSensor *own = &channel->rate_sensor;
    memset(own, 0, sizeof *own);
    own->agreement = AGREEMENT_UNSTARTED;
    own->reading = UNKNOWN;
    own->activity = 1;
    own->bias_variance = integration_of(channel)->rate_variance;
}

static bool rate_sensor_stuck(const Channel *channel)
{
    return channel->rate_sensor.repeats >= CONFIRMED && channel->rate_sensor.age > GONE && channel->bank.moving;
}

static real rate_sensor_bias(const Channel *channel)
{
    return channel->rate_sensor.bias * channel->rate_model->scale / channel->model->period;
}

static bool rate_sensor_is_heard(const Channel *channel)
{
    return channel->rate_sensor.age < integration_of(channel)->spacing;
}

static bool shows_motion(const Channel *channel)
{
    const RateSensor *own = &channel->rate_sensor;
    bool is_moving = square(own->smoothed - own->bias) > square(OUTLYING) * integration_of(channel)->rate_variance;
    return is_moving && rate_sensor_is_heard(channel);
}

static real hold_variance(const Channel *channel, real overdue)
{
    return square(overdue) * integration_of(channel)->innovation * most(channel->rate_sensor.activity, 1);
}

static real first_noise(const Channel *channel)
{
    return integration_of(channel)->level_variance / integration_of(channel)->gain * channel->bank.noise_scale;
}

static void rate_sensor_read(Channel *channel, real raw)
{
    RateSensor *own = &channel->rate_sensor;
    real reading = (raw - channel->rate_model->offset) / channel->rate_model->scale * channel->model->period;
    own->repeats = reading == own->reading ? count_up(own->repeats, CONFIRMED) : 0;
    own->reading = reading;
    if (own->repeats < CONFIRMED) own->age = 0;
}

static void rate_sensor_smooth(Channel *channel, real elapsed)
{
    RateSensor *own = &channel->rate_sensor;
    real innovation = own->reading - own->smoothed;
    own->smoothed += least(integration_of(channel)->smoothing * elapsed, 1) * innovation;
    own->activity += COMPARING * (square(innovation) / integration_of(channel)->innovation - own->activity);
}

static void rate_sensor_predict(Channel *channel, real move, real elapsed, real doubt)
{
    RateSensor *own = &channel->rate_sensor;
    real gain = integration_of(channel)->gain, variance = integration_of(channel)->level_variance;
    real level_noise = gain * variance / (1 - gain), bias_noise = gain * square(gain) * variance / square(DRIFT_TIME);
    own->level += move;
    own->level_variance += elapsed * (elapsed * own->bias_variance - 2 * own->covariance);
    own->level_variance += elapsed * (level_noise + doubt);
    own->covariance -= elapsed * own->bias_variance;
    own->bias_variance += elapsed * bias_noise;
}

static void rate_sensor_update(RateSensor *own, real innovation, real noise)
{
    real level_gain = own->level_variance / (own->level_variance + noise);
    real bias_gain = own->covariance / (own->level_variance + noise);
    own->level += level_gain * innovation;
    own->bias += bias_gain * innovation;
    own->bias_variance = most(own->bias_variance - bias_gain * own->covariance, 0);
    own->covariance = bias_gain * noise;
    own->level_variance = level_gain * noise;
}

static bool outvotes_the_first(const Channel *channel)
{
    const RateSensor *own = &channel->rate_sensor;
    return own->travel != 0 && own->agreement == AGREEMENT_AGREES && rate_sensor_is_heard(channel);
}

static void leave_the_first(RateSensor *own)
{
    own->agreement = AGREEMENT_FIRST_STUCK;
    own->apart = 0;
    own->level_variance += square(own->travel);
    own->bias_variance += square(own->travel / TRAVEL_MEMORY / DRIFT_TIME);
}

static void watch_first(Channel *channel, real move, bool first_still)
{
    RateSensor *own = &channel->rate_sensor;
    if (!first_still) {
        own->travel = 0;
        if (own->agreement == AGREEMENT_FIRST_STUCK) own->agreement = AGREEMENT_AGREES;
        return;
    }
    own->travel += move - own->travel / TRAVEL_MEMORY;
    real drift = TRAVEL_MEMORY * sqrt(integration_of(channel)->rate_variance + own->bias_variance);
    bool has_moved = fabs(own->travel) > channel->model->noise_bound + OUTLYING * drift;
    if (has_moved && outvotes_the_first(channel)) leave_the_first(own);
}

static void rate_sensor_advance(Channel *channel, real raw, real elapsed, bool first_still)
{
    RateSensor *own = &channel->rate_sensor;
    real previous = own->reading, previous_smoothed = own->smoothed;
    own->age = least(own->age + elapsed, LONGEST_HOLD);
    own->measured = false;
    real gap = most(own->age - integration_of(channel)->spacing, 0);
    if (!isnan(raw)) rate_sensor_read(channel, raw);
    if (isnan(previous)) {
        own->smoothed = own->reading;
        return;
    }
    rate_sensor_smooth(channel, elapsed);
    if (own->agreement == AGREEMENT_UNSTARTED) return;
    real move = elapsed * ((previous + own->reading) / 2 - own->bias);
    move += channel->rate_model->lag * (own->smoothed - previous_smoothed);
    real spike = most(fabs(own->reading - previous) - LARGEST_SURPRISE * sqrt(integration_of(channel)->innovation), 0);
    rate_sensor_predict(channel, move, elapsed, hold_variance(channel, gap) * most(gap, elapsed) + square(spike));
    watch_first(channel, move, first_still);
}

static void start_level(Channel *channel, real y)
{
    RateSensor *own = &channel->rate_sensor;
    own->level = y;
    own->apart = own->covariance = 0;
    own->level_variance = most(first_noise(channel), bank_noise(channel));
}

static void rate_sensor_compare(Channel *channel, real innovation, real largest, real noise)
{
    const sm_integration *model = integration_of(channel);
    RateSensor *own = &channel->rate_sensor;
    real limit = fabs(own->apart) + largest;
    real settled = least(sqrt(noise / (1 - model->gain) / (own->level_variance + noise)), 1);
    own->apart += COMPARING * (settled * clamp(innovation, -limit, limit) - own->apart);
    bool is_apart = fabs(own->apart) > model->tolerance * sqrt(most(channel->bank.noise_scale, 1));
    if (is_apart && outvotes_the_first(channel)) {
        leave_the_first(own);
    } else if (is_apart) {
        own->agreement = AGREEMENT_DISAGREES;
        own->agreed = 0;
        own->bias_variance += square(COMPARING * own->apart);
        start_level(channel, own->level + innovation);
    } else if (own->agreement == AGREEMENT_DISAGREES && shows_motion(channel)) {
        own->agreed++;
        if (own->agreed >= RATE_PROBATION) own->agreement = AGREEMENT_AGREES;
    }
}

static void rate_sensor_correct(Channel *channel, real y)
{
    RateSensor *own = &channel->rate_sensor;
    if (isnan(own->reading)) return;
    own->measured = true;
    real innovation = y - own->level, noise = first_noise(channel);
    real largest = OUTLYING * sqrt(own->level_variance + bank_noise(channel));
    if (own->agreement == AGREEMENT_UNSTARTED) {
        own->agreement = AGREEMENT_AGREES;
        start_level(channel, y);
        return;
    }
    if (channel->bank.jumped && fabs(innovation) > largest) {
        start_level(channel, y);
        return;
    }
    rate_sensor_compare(channel, innovation, largest, noise);
    if (own->agreement != AGREEMENT_FIRST_STUCK) rate_sensor_update(own, y - own->level, noise);
}

static Belief rate_sensor_blended(const Channel *channel, Belief own, Belief bank)
{
    int status = bank.bounds.status;
    bool is_unchecked = !channel->rate_sensor.measured && (status == SM_OK || status == SM_NO_BOUNDS);
    bool is_alone = is_unchecked && rate_sensor_is_heard(channel);
    bool holds_the_bank = own.bounds.lower <= bank.bounds.estimate && bank.bounds.estimate <= own.bounds.upper;
    if (is_alone && !holds_the_bank) return own;
    if (status == SM_NO_BOUNDS) return bank;
    real share = 1 / (1 + square(own.variance / bank.variance));
    real estimate = share * own.bounds.estimate + (1 - share) * bank.bounds.estimate;
    if (is_alone) {
        own.bounds.estimate = estimate;
        return own;
    }
    Bounds bounds = holding(bank.bounds, estimate, estimate);
    if (status == SM_OK) {
        bounds.lower = share * own.bounds.lower + (1 - share) * bank.bounds.lower;
        bounds.upper = share * own.bounds.upper + (1 - share) * bank.bounds.upper;
    }
    bounds.estimate = estimate;
    return belief_of(bounds, square(share * sqrt(own.variance) + (1 - share) * sqrt(bank.variance)));
}

static Bounds bounds_around(real estimate, real variance)
{
    real radius = OUTLYING * sqrt(variance);
    return bounds_of(estimate, estimate - radius, estimate + radius, SM_OK);
}

static Belief rate_sensor_level(const Channel *channel, Belief bank)
{
    const RateSensor *own = &channel->rate_sensor;
    if (own->agreement != AGREEMENT_AGREES && own->agreement != AGREEMENT_FIRST_STUCK) return bank;
    Bounds bounds = extended_by(bounds_around(own->level, own->level_variance), own->apart);
    return rate_sensor_blended(channel, belief_of(bounds, own->level_variance), bank);
}

static Belief rate_sensor_rate(const Channel *channel, Belief bank)
{
    const sm_integration *model = integration_of(channel);
    const RateSensor *own = &channel->rate_sensor;
    if (own->agreement == AGREEMENT_UNSTARTED) return bank;
    real rate = own->smoothed - own->bias;
    if (own->agreement == AGREEMENT_DISAGREES)
        return rate_sensor_is_heard(channel) ? belief_of(holding(bank.bounds, rate, rate), bank.variance) : bank;
    real variance = model->rate_variance * most(own->activity, 1) + own->bias_variance;
    variance += hold_variance(channel, most(own->age + 1 - model->spacing, 0));
    return rate_sensor_blended(channel, belief_of(bounds_around(rate, variance), variance), bank);
}
