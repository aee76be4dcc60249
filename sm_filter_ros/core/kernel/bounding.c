/* From the bank's interval to the published one. */

typedef struct {
    real y, variance;
    bool outlier, still, parked;
} Taken;

static Taken taken_of(real y, real variance, bool outlier)
{
    Taken taken = {y, variance, outlier, false, false};
    return taken;
}

static real noise_bound(const Channel *channel)
{
    const sm_model *model = channel->model;
    const sm_design *design = &model->design;
    real noise_factor = dot(channel->bank.probabilities, design->members.noise_factor, design->members.count);
    if (model->sensor.given)
        return model->noise_bound * most(sqrt(channel->bank.noise_scale * noise_factor) / NOISE_SLACK, 1);
    real growth = sqrt(bank_noise(channel) * noise_factor / design->noise / model->sensor.loudest);
    real smallest = most(BOUND_SIGMAS * sqrt(model->sensor.colour), model->sensor.quantum - design->half_quantum);
    return most(NOISE_SLACK * growth * model->noise_bound, smallest);
}

static real repeated_error(const Channel *channel)
{
    const sm_design *design = &channel->model->design;
    real own =
        design->half_quantum > 0 ? design->half_quantum : OUTLYING * sqrt(bank_noise(channel) / design->headroom);
    return own + OUTLYING * sqrt(channel->model->sensor.colour);
}

static Bounds cut_with_sensor(const Channel *channel, Bounds bounds, const Taken *taken, real jitter, real correction)
{
    real y = taken->y, blur = jitter * fabs(channel->bank.predicted_rate), margin = BLUR_SIGMAS * blur;
    int status = channel->bank.measurements >= CONFIRMED ? SM_OK : SM_WARMING_UP;
    bounds = bounds_of(bounds.estimate, bounds.lower - margin, bounds.upper + margin, status);
    if (isnan(y)) return bounds;

    real noise = most(noise_bound(channel), BOUND_SIGMAS * sqrt(taken->variance)) + margin;
    if (!channel->model->sensor.given) noise += fabs(correction);
    if (taken->outlier || y - noise > bounds.upper || y + noise < bounds.lower)
        return with_status(holding(bounds, y - noise, y + noise), SM_OUTLIER);
    if (taken->still) {
        real error = repeated_error(channel);
        bounds = holding(bounds, y - error, y + error);
    }
    real lower = most(bounds.lower, y - noise), upper = least(bounds.upper, y + noise), estimate = bounds.estimate;
    if (blur > 0) estimate += (y - estimate) * square(blur) / (square(blur) + bank_noise(channel));
    return bounds_of(clamp(taken->parked ? y : estimate, lower, upper), lower, upper, status);
}

static Bounds clipped(Bounds bounds, Readout reading)
{
    real rail = reading.y;
    bool is_high = reading.kind == CENSORING_AT_LEAST, is_believed = bounds.status != SM_OUTLIER;
    if (is_believed) bounds.estimate = is_high ? most(bounds.estimate, rail) : least(bounds.estimate, rail);
    return with_status(is_high ? holding(bounds, rail, UNLIMITED) : holding(bounds, -UNLIMITED, rail), SM_CLIPPED);
}

static Bounds centred(Bounds bounds, const sm_options *options)
{
    if (options->centre && are_finite(bounds) && bounds.status != SM_OUTLIER)
        bounds.estimate = (bounds.lower + bounds.upper) / 2;
    return bounds;
}
