/* Which of a sample's readings the bank takes in, and who else hears of it. */

static Readout without_bias(Channel *channel, Readout reading, real elapsed)
{
    if (!secondaries_of(channel)) return reading;
    real own = reading.kind == CENSORING_NONE ? reading.y + channel->level : UNKNOWN;
    parking_update(channel, own, elapsed, readings_idle(channel), witnesses_a_stand(channel));
    reading.y -= channel->parking.bias;
    return reading;
}

static bool is_short_of_the_rail(const Bank *bank, Readout reading)
{
    if (!bank->measurements) return true;
    return reading.kind == CENSORING_AT_LEAST ? bank->estimate < reading.y : bank->estimate > reading.y;
}

static bool first_leads(const Channel *channel, Readout reading, int helpers)
{
    if (replaces_the_first(channel, helpers)) return false;
    if (is_clipped(reading)) return !helpers && is_short_of_the_rail(&channel->bank, reading);
    return reading.kind == CENSORING_NONE;
}

static bool is_code(const Channel *channel, real y)
{
    const sm_design *design = &channel->model->design;
    int repeats = channel->readings.repeats;
    bool never_repeats = design->half_quantum == 0 && design->longest_run < CONFIRMED;
    bool same_outlier = channel->bank.outlier_run > 0 && repeats > 0 && repeats < CODE_PATIENCE;
    bool is_hopeless = fabs(y) > HOPELESS * most(sqrt(design->noise), design->least_deviation);
    return (never_repeats && same_outlier) || is_hopeless;
}

static Taken accept_measurement(Channel *channel, Measurement leading, bool still)
{
    channel->history.latest = leading.y;
    if (has_rate_sensor(channel)) rate_sensor_correct(channel, leading.y);
    bool stopped = readings_stopped(channel);
    watchdog_update(channel, leading.y, still, stopped);
    bool rests_exactly = channel->readings.resting >= CONFIRMED && channel->model->sensor.quantum == 0;
    Taken taken = {leading.y, leading.variance, false, still, leading.is_first && (stopped || rests_exactly)};
    return taken;
}

static Taken measure(Channel *channel, Readout reading, const sm_sample *sample)
{
    const Readings *readings = &channel->readings;
    Measurement helpers[MAX_SENSORS], leading;
    int count = 0;
    bool still = (real)readings->repeats > channel->model->design.longest_run && !is_clipped(reading);
    real compared = is_clipped(reading) ? UNKNOWN : reading.y;
    if (secondaries_of(channel))
        count = fusion_measurements(channel, compared, sample->y, sample->elapsed, still, helpers);
    bool was_silent = channel->silence > sample->elapsed;
    bool first_is_heard = !isnan(reading.y) && !replaces_the_first(channel, count);
    if (count || first_is_heard) channel->silence = 0;

    if (first_leads(channel, reading, count)) leading = measurement_of(reading.y, 0, true);
    else if (count) leading = helpers[--count];
    else return taken_of(UNKNOWN, 0, false);
    real blur = square(sample->jitter * channel->bank.predicted_rate);
    for (int j = 0; j < count && channel->bank.measurements; j++)
        update_aside(channel, measurement_of(helpers[j].y, helpers[j].variance + blur, false));
    if (leading.is_first && is_code(channel, leading.y)) return taken_of(leading.y, 0, true);

    bool is_rail = leading.is_first && is_clipped(reading);
    bool shows_noise = leading.is_first && !is_rail && !readings->repeats;
    Measurement blurred = measurement_of(leading.y, leading.variance + blur, leading.is_first);
    bool outlier = update(channel, blurred, shows_noise);
    bool may_be_another_recording = was_silent && readings->blackout;
    if (outlier && may_be_another_recording) {
        channel->bank.measurements = 0;
        outlier = update(channel, blurred, false);
    }
    if (outlier || is_rail) return taken_of(leading.y, leading.variance, outlier);
    return accept_measurement(channel, leading, still && leading.is_first);
}
