/* The bank takes a measurement in. */

typedef struct {
    real y, variance;
    bool is_first;
} Measurement;

typedef struct {
    real density, slope, curvature;
} Likelihood;

typedef struct {
    real outlier_probability, noise_excess;
} UpdateOutcome;

static Measurement measurement_of(real y, real variance, bool is_first)
{
    Measurement measurement = {y, variance, is_first};
    return measurement;
}

static Likelihood gaussian_likelihood(real innovation, real variance)
{
    real exponent = square(innovation) / variance / 2;
    Likelihood inlier = {0, 0, 1 / variance};
    if (exponent < LARGEST_EXPONENT) inlier.density = exp(-exponent) / sqrt(2 * PI * variance);
    if (inlier.density > 0) inlier.slope = innovation / variance;
    return inlier;
}

static Likelihood rounded_likelihood(real innovation, real variance, real half_quantum)
{
    Likelihood inlier = {0, 0, 0};
    real deviation = sqrt(variance), root_two = sqrt(REAL(2));
    real near = (fabs(innovation) - half_quantum) / deviation, far = (fabs(innovation) + half_quantum) / deviation;
    real mass = (erfc(near / root_two) - erfc(far / root_two)) / 2;
    if (!(mass > NEGLIGIBLE)) return inlier;
    real at_near = exp(-square(near) / 2) / sqrt(2 * PI) / mass, at_far = exp(-square(far) / 2) / sqrt(2 * PI) / mass;
    real pull = at_near - at_far;
    inlier.density = mass / (2 * half_quantum);
    inlier.slope = copysign(pull / deviation, innovation);
    inlier.curvature = (square(pull) - near * at_near + far * at_far) / variance;
    return inlier;
}

static Likelihood likelihood(real innovation, real variance, real half_quantum)
{
    if (half_quantum == 0) return gaussian_likelihood(innovation, variance);
    return rounded_likelihood(innovation, variance, half_quantum);
}

static real outlier_density(const Channel *channel, real innovation, real variance, real width)
{
    real cauchy = (OUTLIER_RATE + channel->bank.outlier_rate) * width / PI / (square(width) + square(innovation));
    return cauchy * least(square(width) / variance, 1) + TINY;
}

static UpdateOutcome update_members(Channel *channel, Measurement measurement, real noise)
{
    const sm_design *design = &channel->model->design;
    Bank *bank = &channel->bank;
    int n = order_of(channel), stride = stride_of(n);
    real *measure = channel->scratch, *cross_covariance = measure + stride;
    /* The measurement is z, and only with coloured noise is any of x in it. */
    int from = measurement.is_first && design->is_coloured ? 0 : n, length = n + 1 - from;
    for (int i = from; i < n; i++)
        measure[i] = channel->model->design.tracker.measure[i] - channel->model->design.tracker.signal[i];
    measure[n] = 1;
    real half_quantum = measurement.is_first ? design->half_quantum : 0;
    real width = OUTLIER_SCALE * most(sqrt(most(noise, design->noise)), design->least_deviation);
    real white_share = channel->model->design.tracker.noise / design->noise, total = 0;
    UpdateOutcome outcome = {0, 0};
    for (int m = 0; m < design->members.count; m++) {
        real *x = mean_of(channel, m, n), *p = covariance_of(channel, m, n),
             noise_factor = design->members.noise_factor[m];
        allow_for_rounding(p, n);
        state_combine(cross_covariance, p + from * stride, measure + from, length, n);
        real white = measurement.is_first ? noise * (white_share + noise_factor - 1) : 0;
        real before_rounding = white + measurement.variance - square(half_quantum) / 3;
        real innovation = measurement.y - dot(measure + from, x + from, length);
        real variance = most(dot(cross_covariance + from, measure + from, length), 0);
        variance += most(before_rounding, square(ROUNDING_BLUR * half_quantum));
        Likelihood inlier = likelihood(innovation, variance, half_quantum);
        real density = inlier.density + outlier_density(channel, innovation, variance, width);
        real inlier_probability = inlier.density / density;

        real certainty = inlier_probability * (inlier.curvature - (1 - inlier_probability) * square(inlier.slope));
        state_sum(x, 1, x, inlier_probability * inlier.slope, cross_covariance, n);
        add_outer_product(p, -certainty, cross_covariance, n);
        bank->probabilities[m] *= density;
        total += bank->probabilities[m];

        real squared_noise = noise_factor * (1 + noise * noise_factor * (square(inlier.slope) - inlier.curvature));
        outcome.outlier_probability += bank->probabilities[m] * (1 - inlier_probability);
        outcome.noise_excess += bank->probabilities[m] * inlier_probability * (squared_noise - 1);
    }
    for (int m = 0; m < design->members.count; m++) bank->probabilities[m] /= total;
    outcome.outlier_probability /= total;
    outcome.noise_excess /= total;
    bank_find_estimate(channel);
    return outcome;
}

static void jump(Channel *channel, real innovation, real noise)
{
    const Bank *bank = &channel->bank;
    int n = order_of(channel), stride = stride_of(n), z = n + OUTPUT, slope = n + SLOPE;
    bool may_be_anywhere = bank->measurements > 0 || channel->model->design.rests_anywhere;
    for (int m = may_be_anywhere ? CALM : SETTLED; m < members_of(channel); m++) {
        real *p = covariance_of(channel, m, n);
        mean_of(channel, m, n)[z] += innovation;
        p[z * stride + z] += JUMP_VARIANCE * noise + least(square(innovation), LARGEST_JUMP_VARIANCE * noise);
        if (bank->measurements) p[slope * stride + slope] += square(innovation - bank->innovation);
    }
}

static void learn_noise(Channel *channel, real excess, real squared_innovation)
{
    const sm_design *design = &channel->model->design;
    Bank *bank = &channel->bank;
    bank->recent_innovations += QUICK_RATE * (least(squared_innovation, 1) - bank->recent_innovations);
    bool loud_spell_is_over = bank->recent_innovations < QUIET && bank->noise_scale > 1 && excess <= 0;
    real rate = loud_spell_is_over ? QUICK_RATE : NOISE_RATE;
    real lowest = most(LEAST_NOISE, design->least_noise / design->noise);
    if (!bank->moving) lowest = most(lowest, least(bank->noise_scale, 1));
    bank->noise_scale = most(bank->noise_scale * (1 + rate * clamp(excess, -1, LARGEST_EXCESS)), lowest);
}

static void note_motion(Channel *channel)
{
    Bank *bank = &channel->bank;
    real departure = bank->measurements ? bank->estimate - bank->average : 0;
    bank->average = bank->estimate - (1 - MOTION_RATE) * departure;
    bank->moving = square(departure) > square(MOTION) * bank_noise(channel);
}

static void update_aside(Channel *channel, Measurement measurement)
{
    update_members(channel, measurement, bank_noise(channel));
}

static bool update(Channel *channel, Measurement measurement, bool shows_noise)
{
    const sm_members *members = &channel->model->design.members;
    Bank *bank = &channel->bank;
    real noise = bank_noise(channel), innovation = measurement.y - bank->estimate;
    real ratio = bank->outlier_run > 0 ? innovation / bank->innovation : 0;
    bool agrees = ratio > 1 / SAME_JUMP && ratio < SAME_JUMP;
    bool confirms_a_jump = agrees && bank->outlier_run >= CONFIRMED - 1;
    bank->jumped = confirms_a_jump || !bank->measurements;
    if (bank->jumped) jump(channel, innovation, noise);
    UpdateOutcome outcome = update_members(channel, measurement, noise);

    for (int m = 0; m < members->count; m++)
        bank->usage[m] += USAGE_RATE * (bank->probabilities[m] * members->usage_weight[m] - bank->usage[m]);
    bank->outlier_rate += USAGE_RATE * (outcome.outlier_probability - bank->outlier_rate);
    note_motion(channel);
    if (shows_noise) {
        if (bank->outlier_run) outcome.noise_excess += OUTLIER_EXCESS * outcome.outlier_probability;
        learn_noise(channel, outcome.noise_excess, square(innovation) / noise);
    }

    bool is_outlier = outcome.outlier_probability > LIKELY;
    if (is_outlier && innovation != 0) bank->outlier_run = agrees ? count_up(bank->outlier_run, CONFIRMED + 1) : 1;
    else bank->outlier_run = 0;
    bank->innovation = innovation;
    bank->measurements = count_up(bank->measurements, CONFIRMED);
    return is_outlier;
}

static void start_again(Channel *channel, real y, real noise_scale)
{
    bank_restart(channel, noise_scale);
    update(channel, measurement_of(y, 0, true), false);
    channel->bank.measurements = CONFIRMED;
}
