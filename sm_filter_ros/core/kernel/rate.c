/* The output's rate of change. Rates are per sample. */

typedef struct {
    real move, variance, unforeseen;
} NextMove;

/* Its variance is left 0 unless it is asked for, since that is most of the work. */
static NextMove next_move(const Channel *channel, int m, bool with_variance)
{
    const sm_design *design = &channel->model->design;
    const sm_members *members = &design->members;
    int n = order_of(channel), stride = stride_of(n);
    const real *x = mean_of(channel, m, n);
    real *increment = channel->scratch, *output = increment + stride, *gradient = output + stride;
    real *spread = gradient + stride, *jacobian = spread + stride, by_speed = 0;
    find_increment(channel, x, 1, increment, jacobian, n);
    for (int r = 0; r < n; r++) {
        real trusted_signal = members->trust[m] * channel->model->design.tracker.signal[r];
        output[r] = trusted_signal * (1 + x[n + SPEED] * design->plant[r]);
        by_speed += trusted_signal * design->plant[r] * increment[r];
    }
    real rise = plant_dot(output, increment, n);
    real unforeseen =
        members->disturbance[m] * design->rate_disturbance + members->process_variances[m * EXTRA + OUTPUT];
    NextMove next = {rise + x[n + SLOPE], 0, unforeseen + members->misfit[m] * square(rise)};
    if (!with_variance) return next;
    state_combine(gradient, jacobian, output, n, n);
    gradient[n + SLOPE] = 1;
    gradient[n + SPEED] = by_speed;
    state_combine(spread, covariance_of(channel, m, n), gradient, size_of(n), n);
    next.variance = most(state_dot(spread, gradient, n), 0);
    return next;
}

static void rate_reset(RateEstimator *estimator)
{
    memset(estimator, 0, sizeof *estimator);
    estimator->expected = UNKNOWN;
}

static void rate_advance(Channel *channel)
{
    real move = 0;
    for (int m = 0; m < members_of(channel); m++)
        move += channel->bank.probabilities[m] * next_move(channel, m, false).move;
    channel->rate.curvature = 2 * (move - channel->bank.predicted_rate) / (1 + channel->history.elapsed);
}

static void rate_correct(Channel *channel, real unexplained, real variance)
{
    RateEstimator *own = &channel->rate;
    real noise = bank_noise(channel) / square(own->age);
    real allowed = DOUBT_SHARE * variance + ERROR_SHARE * own->error;
    real gain = least(cbrt(allowed / noise), FASTEST_CORRECTION);
    real largest = LARGEST_SURPRISE * sqrt(noise + variance + own->error);
    unexplained = clamp(unexplained, own->correction - largest, own->correction + largest);
    own->unexplained += 2 * gain * (unexplained - own->unexplained);
    own->correction += gain * (own->unexplained - own->correction);
    real passed = noise * 4 * gain * square(gain) / ((2 - gain) * (1 - gain) * (3 - 2 * gain));
    own->error = most(own->error + ERROR_RATE * (square(own->correction) - passed - own->error), 0);
}

static void rate_follow_sensor(Channel *channel, real y, real elapsed, real rate, real variance)
{
    RateEstimator *own = &channel->rate;
    own->expected += elapsed * (own->rate + rate) / 2;
    own->rate = rate;
    own->age += elapsed;
    if (isnan(y)) return;
    if (isfinite(y - own->expected + variance) && own->age > 0)
        rate_correct(channel, (y - own->expected) / own->age, variance);
    own->expected = y;
    own->age = 0;
}

static Belief rate_estimate(Channel *channel, real y, real elapsed, real plausible)
{
    const RateEstimator *own = &channel->rate;
    const real *probabilities = channel->bank.probabilities;
    real rates[MOST_MEMBERS], variances[MOST_MEMBERS], rate = 0, variance = 0, added = 0;
    int count = members_of(channel);
    for (int m = 0; m < count; m++) {
        NextMove next = next_move(channel, m, true);
        rates[m] = next.move - own->curvature / 2;
        variances[m] = next.variance;
        rate += probabilities[m] * rates[m];
        added += probabilities[m] * next.unforeseen;
    }
    for (int m = 0; m < count; m++) variance += probabilities[m] * (variances[m] + square(rates[m] - rate));
    rate_follow_sensor(channel, y, elapsed, rate, variance);

    added += own->error + square(own->curvature / CURVATURE_DOUBT);
    Bounds bounds = bounds_of(rate + own->correction, rate, rate, SM_OK);
    for (int m = 0; m < count; m++) {
        if (!(probabilities[m] > plausible)) continue;
        real radius = plausible_radius(probabilities[m], variances[m] + added, plausible);
        bounds = holding(bounds, rates[m] - radius, rates[m] + radius);
    }
    return belief_of(extended_by(bounds, own->correction), variance + added);
}
