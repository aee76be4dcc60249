/* Correcting the bank's estimate, and checking it later. */

static bool has_hindsight(const Channel *channel) { return channel->model->hindsight.correction != NULL; }

static real beyond(real value, real tolerance) { return copysign(most(fabs(value) - tolerance, 0), value); }

static void self_check_forget_past(SelfCheck *check)
{
    memset(check->recent, 0, sizeof check->recent);
    memset(check->averages, 0, sizeof check->averages);
    memset(check->claims, 0, sizeof check->claims);
    check->head = check->claims_head = check->age = 0;
}

static void self_check_reset(Channel *channel)
{
    SelfCheck *check = &channel->self_check;
    self_check_forget_past(check);
    check->noise_ratio = 1;
    check->underrated = channel->model->hindsight.underrated;
    check->checks = check->misses = 0;
}

static void store_newest(SelfCheck *check, int series, real value)
{
    check->recent[series][check->head] = check->recent[series][check->head + TAPS] = value;
}

static Claim *claim_of(SelfCheck *check, int age)
{
    return &check->claims[(check->claims_head + age) % (HINDSIGHT_DELAY + 1)];
}

static void self_check_advance(Channel *channel, real move)
{
    static const real poles[AVERAGES] = POLES;
    SelfCheck *check = &channel->self_check;
    if (!has_hindsight(channel)) return;
    for (int series = 0; series < SERIES; series++) {
        real *averages = check->averages[series], source = check->recent[series][check->head + CORRECTION_LAGS - 1];
        for (int i = 0; i < AVERAGES; i++) {
            real previous = averages[i];
            averages[i] = flushed(poles[i] * previous + (1 - poles[i]) * source);
            source = previous;
        }
    }
    check->head = (check->head + TAPS - 1) % TAPS;
    store_newest(check, RESIDUAL, 0);
    store_newest(check, UPDATE, 0);
    store_newest(check, MOVE, move);
    check->claims_head = (check->claims_head + HINDSIGHT_DELAY) % (HINDSIGHT_DELAY + 1);
    claim_of(check, 0)->made = false;
    check->age = count_up(check->age, TAPS);
}

static void self_check_measure(SelfCheck *check, real residual, real update_size)
{
    store_newest(check, RESIDUAL, residual);
    store_newest(check, UPDATE, update_size);
}

static real self_check_correction(const Channel *channel)
{
    const SelfCheck *check = &channel->self_check;
    if (!has_hindsight(channel)) return 0;
    real correction = 0;
    for (int series = 0; series < SERIES; series++) {
        const real *weights = channel->model->hindsight.correction + series * (CORRECTION_LAGS + AVERAGES);
        correction += dot(weights, check->recent[series] + check->head, CORRECTION_LAGS);
        correction += dot(weights + CORRECTION_LAGS, check->averages[series], AVERAGES);
    }
    return correction;
}

static real self_check_excess(const Channel *channel)
{
    const sm_hindsight *model = &channel->model->hindsight;
    if (!has_hindsight(channel)) return 0;
    real by_chance = CHECK_TOLERANCE * model->kept_noise * channel->bank.noise_scale;
    return model->underrated + beyond(channel->self_check.underrated - model->underrated, by_chance);
}

static real self_check_least_noise_scale(const Channel *channel)
{
    return has_hindsight(channel) ? least(channel->self_check.noise_ratio, square(channel->model->hindsight.headroom))
                                  : 0;
}

static void self_check_claim(Channel *channel, Bounds bounds, real correction, real variance)
{
    if (bounds.status != SM_OK) return;
    real estimate = channel->bank.estimate;
    Claim claim = {correction, bounds.lower - estimate,   bounds.upper - estimate,
                   variance,   bank_noise_share(channel), true};
    *claim_of(&channel->self_check, 0) = claim;
}

/* One of the model's linear filters on all that is recent. */
static real filtered(const SelfCheck *check, const real *weights)
{
    real sum = 0;
    for (int series = 0; series < SERIES; series++)
        sum += dot(weights + series * TAPS, check->recent[series] + check->head, TAPS);
    return sum;
}

static void check_noise(Channel *channel, const Claim *claim)
{
    const sm_hindsight *model = &channel->model->hindsight;
    SelfCheck *check = &channel->self_check;
    real ratio = square(filtered(check, model->noise_filter)) / (model->removed_noise * claim->noise_share);
    ratio = least(ratio, LOUDEST_CHECK * most(check->noise_ratio, channel->bank.noise_scale));
    real lowest = channel->bank.moving ? 0 : least(check->noise_ratio, 1);
    check->noise_ratio = most(check->noise_ratio + NOISE_RATE * (ratio - check->noise_ratio), lowest);
}

static void check_estimate(Channel *channel, const Claim *claim)
{
    const sm_hindsight *model = &channel->model->hindsight;
    SelfCheck *check = &channel->self_check;
    real smoothed = filtered(check, model->smoother), noise_growth = channel->bank.noise_scale * claim->noise_share;
    real allowance = sqrt(model->kept_noise * noise_growth);
    real distance = least(fabs(claim->estimate - smoothed), claim->upper - claim->lower + OUTLYING * allowance);
    real excess =
        square(distance) + (2 * model->shared_noise - model->kept_noise) * noise_growth - claim->bank_variance;
    real lowest = channel->bank.moving ? -UNLIMITED : least(check->underrated, model->underrated);
    check->underrated = most(check->underrated + CHECK_RATE * (excess - check->underrated), lowest);

    check->checks++;
    if (smoothed < claim->lower - allowance || smoothed > claim->upper + allowance) check->misses++;
}

static void self_check_check(Channel *channel)
{
    const Claim *claim = claim_of(&channel->self_check, HINDSIGHT_DELAY);
    if (!has_hindsight(channel) || !claim->made || channel->self_check.age < TAPS) return;
    check_noise(channel, claim);
    check_estimate(channel, claim);
}
