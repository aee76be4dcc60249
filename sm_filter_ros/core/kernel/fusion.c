/* Other sensors of a channel's output. `j` is a place among the secondaries. */

#define MOVES (MAX_LAG + 1)

static bool is_resting(const SecondSensor *other) { return other->repeats >= CONFIRMED; }

/* A rate sensor's entry never is. */
static bool is_heard(const SecondSensor *other) { return !isnan(other->reading) && other->silence <= GONE; }

static bool is_ordinary(const SecondSensor *other, bool first_still)
{
    return !(other->disagrees || other->sudden != 0 || is_resting(other) || first_still);
}

static void second_sensor_read(SecondSensor *other, const sm_secondary *sensor, real raw)
{
    other->repeats = raw == other->reading ? count_up(other->repeats, CONFIRMED) : 0;
    other->reading = raw;
    other->silence = 0;
    other->mean = averaged(other->mean, raw / sensor->scale);
}

static void compare(SecondSensor *other, real difference, real deviation, bool first_still)
{
    if (fabs(difference) > OUTLYING * deviation) other->sudden = difference;
    real limit = fabs(other->apart) + OUTLYING * deviation;
    other->apart += COMPARING * (clamp(difference, -limit, limit) - other->apart);
    real distance = most(fabs(other->apart), fabs(other->apart + other->bias)) / deviation;
    other->disagrees = distance > (other->disagrees ? AGREEING_AGAIN : DISAGREEMENT);
    if (!other->disagrees) other->disagreed = 0;
    else if (!first_still) other->disagreed = count_up(other->disagreed, SUDDEN_FAULT);
    if (is_ordinary(other, first_still)) {
        other->bias += COMPARING / DRIFT_TIME * difference;
    } else if (other->disagrees && !other->stuck) {
        other->apart += other->bias;
        other->bias = 0;
    }
}

static void fusion_reset(Channel *channel)
{
    Fusion *fusion = &channel->fusion;
    int count = secondaries_of(channel);
    fusion->head = 0;
    fusion->first_stuck = false;
    parking_reset(&channel->parking);
    if (!count) return;
    fill(fusion->rates, 0, MOVES);
    fill(fusion->lengths, 1, MOVES);
    memset(fusion->others, 0, sizeof(SecondSensor) * (size_t)count);
    for (int j = 0; j < count; j++) fusion->others[j].reading = UNKNOWN;
    if (has_rate_sensor(channel)) rate_sensor_reset(channel);
}

static bool replaces_the_first(const Channel *channel, int helpers)
{
    bool by_rate = has_rate_sensor(channel) && channel->rate_sensor.agreement == AGREEMENT_FIRST_STUCK;
    return by_rate || (channel->fusion.first_stuck && helpers > 0);
}

static int fault_bits(bool stuck, bool disagrees) { return stuck ? STUCK : disagrees ? DISAGREES : 0; }

static int fusion_faults(const Channel *channel)
{
    int faults = fault_bits(replaces_the_first(channel, 1), false);
    for (int j = 0; j < secondaries_of(channel); j++) {
        const SecondSensor *other = &channel->fusion.others[j];
        int bits = fault_bits(other->stuck, other->disagrees && !channel->fusion.first_stuck);
        if (channel->model->secondaries[j].derivative)
            bits = fault_bits(rate_sensor_stuck(channel), channel->rate_sensor.agreement == AGREEMENT_DISAGREES);
        faults |= bits << FAULT_BITS * (j + 1);
    }
    return faults;
}

static bool witnesses_a_stand(const Channel *channel)
{
    const sm_model *model = channel->model;
    if (model->design.integrates || model->sensor.turn > 0) return false;
    for (int j = 0; j < secondaries_of(channel); j++) {
        const SecondSensor *other = &channel->fusion.others[j];
        if (is_heard(other) && is_zero(other->mean, model->secondaries[j].variance)) return true;
    }
    return false;
}

static real if_valid(const sm_secondary *sensor, real raw)
{
    bool is_valid = fabs(raw) < LARGEST && !span_excludes(&sensor->span, raw) && !span_clips(&sensor->span, raw);
    return is_valid ? raw : UNKNOWN;
}

static real move_since(const Channel *channel, real lag)
{
    if (lag <= 0) return lag * channel->bank.predicted_rate;
    real move = 0;
    for (int i = 0; i < MOVES && lag > 0; i++) {
        int place = (channel->fusion.head + i) % MOVES;
        move += least(lag, channel->fusion.lengths[place]) * channel->fusion.rates[place];
        lag -= channel->fusion.lengths[place];
    }
    return move;
}

static Measurement in_first_terms(const Channel *channel, int j, real y)
{
    const sm_secondary *sensor = &channel->model->secondaries[j];
    const SecondSensor *other = &channel->fusion.others[j];
    real since = move_since(channel, sensor->lag), offset = sensor->offset * (1 - channel->parking.zeroed);
    real value = (other->reading - offset) / sensor->scale - channel->level + since - other->bias;
    value = in_turn_nearest(value, isnan(y) ? channel->bank.estimate : y, channel->model->sensor.turn);
    return measurement_of(value, sensor->variance + LAG_DOUBT * square(since), false);
}

static void fusion_judge(Channel *channel, SecondSensor *other, Measurement measurement, real y, bool first_still)
{
    if (!isnan(y) && !channel->fusion.first_stuck)
        compare(other, measurement.y - y, sqrt(measurement.variance + bank_noise(channel)), first_still);
    other->stuck = is_resting(other) && (other->stuck || other->disagrees);
    bool was_sound = other->disagreed < SUDDEN_FAULT;
    if (first_still && other->disagrees && was_sound && !is_resting(other)) channel->fusion.first_stuck = true;
}

static bool fusion_helps(const Channel *channel, const SecondSensor *other, real y, bool first_still)
{
    bool stands_in = channel->fusion.first_stuck || (isnan(y) && !other->disagrees);
    return !other->stuck && (stands_in || is_ordinary(other, first_still));
}

/* `raws` are all sensors' readings. Gives the number of measurements that it has written. */
static int fusion_measurements(Channel *channel, real y, const real *raws, real elapsed, bool first_still,
                               Measurement *helpful)
{
    Fusion *fusion = &channel->fusion;
    int count = 0;
    fusion->head = (fusion->head + MOVES - 1) % MOVES;
    fusion->rates[fusion->head] = channel->bank.predicted_rate;
    fusion->lengths[fusion->head] = elapsed;
    if (!first_still) fusion->first_stuck = false;
    for (int j = 0; j < secondaries_of(channel); j++) {
        const sm_secondary *sensor = &channel->model->secondaries[j];
        SecondSensor *other = &fusion->others[j];
        real raw = if_valid(sensor, raws[sensor->column]);
        if (sensor->derivative) {
            rate_sensor_advance(channel, raw, elapsed, first_still);
            continue;
        }
        other->silence += elapsed;
        other->sudden = 0;
        if (isnan(raw)) continue;
        second_sensor_read(other, sensor, raw);
        Measurement measurement = in_first_terms(channel, j, y);
        fusion_judge(channel, other, measurement, y, first_still);
        if (fusion_helps(channel, other, y, first_still)) helpful[count++] = measurement;
    }
    return count;
}

static Bounds fusion_cover(const Channel *channel, Bounds bounds)
{
    real below = 0, above = 0;
    for (int j = 0; j < secondaries_of(channel); j++) {
        const SecondSensor *other = &channel->fusion.others[j];
        if (!is_heard(other) || other->stuck || channel->fusion.first_stuck) continue;
        real lasting = other->disagrees ? other->bias + other->apart : 0;
        below = least(below, least(lasting, other->sudden));
        above = most(above, most(lasting, other->sudden));
    }
    return extended_by(extended_by(bounds, below), above);
}
