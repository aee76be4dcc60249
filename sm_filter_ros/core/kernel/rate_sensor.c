/* A sensor of the output's rate. core/rate_sensor.py explains each function. */
#include "channel.h"
#include "vector.h"

static const Secondary *sensor_of(const Channel *channel) { return &channel->fusion.sensors[channel->fusion.rate_place]; }

static const Integration *model_of(const Channel *channel) { return &sensor_of(channel)->integration; }

void rate_sensor_reset(Channel *channel)
{
    double bias_variance = model_of(channel)->rate_variance;
    channel->fusion.now.rate_sensor = (RateSensor){.reading = NAN, .activity = 1, .bias_variance = bias_variance};
}

bool rate_sensor_stuck(const Channel *channel)
{
    const RateSensor *own = &channel->fusion.now.rate_sensor;
    return own->repeats >= CONFIRMED && own->age > GONE && channel->bank.now.moving;
}

double rate_sensor_bias(const Channel *channel)
{
    return channel->fusion.now.rate_sensor.bias * sensor_of(channel)->scale / channel->period;
}

static bool is_heard(const Channel *channel) { return channel->fusion.now.rate_sensor.age < model_of(channel)->spacing; }

static bool shows_motion(const Channel *channel)
{
    double rate = channel->fusion.now.rate_sensor.smoothed - channel->fusion.now.rate_sensor.bias;
    return rate * rate > OUTLYING * OUTLYING * model_of(channel)->rate_variance && is_heard(channel);
}

static double hold_variance(const Channel *channel, double overdue)
{
    return overdue * overdue * model_of(channel)->innovation * most(channel->fusion.now.rate_sensor.activity, 1);
}

static double first_noise(const Channel *channel)
{
    return model_of(channel)->level_variance / model_of(channel)->gain * channel->bank.now.scale;
}

static void read_rate(Channel *channel, double raw)
{
    RateSensor *own = &channel->fusion.now.rate_sensor;
    double reading = (raw - sensor_of(channel)->offset) / sensor_of(channel)->scale * channel->period;
    own->repeats = reading == own->reading ? (int)least(own->repeats + 1, CONFIRMED) : 0;
    own->reading = reading;
    if (own->repeats < CONFIRMED) own->age = 0;
}

static void smooth(Channel *channel, double elapsed)
{
    RateSensor *own = &channel->fusion.now.rate_sensor;
    double innovation = own->reading - own->smoothed;
    own->smoothed += least(model_of(channel)->smoothing * elapsed, 1) * innovation;
    own->activity += COMPARING * (innovation * innovation / model_of(channel)->innovation - own->activity);
}

static void predict(Channel *channel, double move, double elapsed, double doubt)
{
    RateSensor *own = &channel->fusion.now.rate_sensor;
    double gain = model_of(channel)->gain, variance = model_of(channel)->level_variance;
    double level_noise = gain * variance / (1 - gain);
    double bias_noise = gain * gain * gain * variance / (DRIFT_TIME * DRIFT_TIME);
    own->level += move;
    own->level_variance += elapsed * (elapsed * own->bias_variance - 2 * own->covariance);
    own->level_variance += elapsed * (level_noise + doubt);
    own->covariance -= elapsed * own->bias_variance;
    own->bias_variance += elapsed * bias_noise;
}

static bool outvotes_the_first(const Channel *channel)
{
    const RateSensor *own = &channel->fusion.now.rate_sensor;
    return own->travel != 0 && own->standing == AGREES && is_heard(channel);
}

static void leave_the_first(RateSensor *own)
{
    double pulled = own->travel / TRAVEL_MEMORY / DRIFT_TIME;
    own->standing = FIRST_STUCK;
    own->apart = 0;
    own->level_variance += own->travel * own->travel;
    own->bias_variance += pulled * pulled;
}

static void watch_first(Channel *channel, double move, bool first_still)
{
    RateSensor *own = &channel->fusion.now.rate_sensor;
    if (!first_still) {
        own->travel = 0;
        if (own->standing == FIRST_STUCK) own->standing = AGREES;
        return;
    }
    own->travel += move - own->travel / TRAVEL_MEMORY;
    double drift = TRAVEL_MEMORY * sqrt(model_of(channel)->rate_variance + own->bias_variance);
    bool has_moved = fabs(own->travel) > channel->noise_bound + OUTLYING * drift;
    if (has_moved && outvotes_the_first(channel)) leave_the_first(own);
}

void rate_sensor_advance(Channel *channel, double raw, double elapsed, bool first_still)
{
    RateSensor *own = &channel->fusion.now.rate_sensor;
    double previous = own->reading, previous_smoothed = own->smoothed;
    own->age = least(own->age + elapsed, LONGEST_HOLD);
    own->measured = false;
    double gap = most(own->age - model_of(channel)->spacing, 0);
    if (!isnan(raw)) read_rate(channel, raw);
    if (isnan(previous)) {
        own->smoothed = own->reading;
        return;
    }
    smooth(channel, elapsed);
    if (own->standing == UNSTARTED) return;
    double move = elapsed * ((previous + own->reading) / 2 - own->bias);
    move += sensor_of(channel)->lag * (own->smoothed - previous_smoothed);
    double spike = most(fabs(own->reading - previous) - LARGEST_SURPRISE * sqrt(model_of(channel)->innovation), 0);
    predict(channel, move, elapsed, hold_variance(channel, gap) * most(gap, elapsed) + spike * spike);
    watch_first(channel, move, first_still);
}

static void start_level(Channel *channel, double y)
{
    RateSensor *own = &channel->fusion.now.rate_sensor;
    own->level = y;
    own->apart = own->covariance = 0;
    own->level_variance = most(first_noise(channel), bank_noise(channel));
}

static void compare(Channel *channel, double innovation, double largest, double noise)
{
    RateSensor *own = &channel->fusion.now.rate_sensor;
    double limit = fabs(own->apart) + largest;
    double settled = least(sqrt(noise / (1 - model_of(channel)->gain) / (own->level_variance + noise)), 1);
    own->apart += COMPARING * (settled * least(most(innovation, -limit), limit) - own->apart);
    bool is_apart = fabs(own->apart) > model_of(channel)->tolerance * sqrt(most(channel->bank.now.scale, 1));
    if (is_apart && outvotes_the_first(channel)) {
        leave_the_first(own);
    } else if (is_apart) {
        own->standing = DISAGREEING;
        own->agreed = 0;
        own->bias_variance += COMPARING * own->apart * COMPARING * own->apart;
        start_level(channel, own->level + innovation);
    } else if (own->standing == DISAGREEING && shows_motion(channel)) {
        if (++own->agreed >= LONG_PROBATION) own->standing = AGREES;
    }
}

void rate_sensor_correct(Channel *channel, double y)
{
    RateSensor *own = &channel->fusion.now.rate_sensor;
    if (isnan(own->reading)) return;
    own->measured = true;
    double innovation = y - own->level, noise = first_noise(channel);
    double largest = OUTLYING * sqrt(own->level_variance + bank_noise(channel));
    if (own->standing == UNSTARTED) {
        own->standing = AGREES;
        start_level(channel, y);
        return;
    }
    if (channel->bank.now.jumped && fabs(innovation) > largest) {
        start_level(channel, y);
        return;
    }
    compare(channel, innovation, largest, noise);
    if (own->standing == FIRST_STUCK) return;
    innovation = y - own->level;
    double level_gain = own->level_variance / (own->level_variance + noise);
    double bias_gain = own->covariance / (own->level_variance + noise);
    own->level += level_gain * innovation;
    own->bias += bias_gain * innovation;
    own->bias_variance = most(own->bias_variance - bias_gain * own->covariance, 0);
    own->covariance = bias_gain * noise;
    own->level_variance = level_gain * noise;
}

static Belief blended(const Channel *channel, Belief own, Belief bank)
{
    int objection = bank.bounds.objection;
    bool is_unchecked = !channel->fusion.now.rate_sensor.measured && (objection == OK || objection == NO_BOUNDS);
    bool is_alone = is_heard(channel) && is_unchecked;
    if (is_alone && !(own.bounds.lower <= bank.bounds.estimate && bank.bounds.estimate <= own.bounds.upper)) return own;
    if (objection == NO_BOUNDS) return bank;
    double ratio = own.variance / bank.variance, share = 1 / (1 + ratio * ratio);
    double estimate = share * own.bounds.estimate + (1 - share) * bank.bounds.estimate;
    double lower = share * own.bounds.lower + (1 - share) * bank.bounds.lower;
    double upper = share * own.bounds.upper + (1 - share) * bank.bounds.upper;
    if (is_alone) {
        own.bounds.estimate = estimate;
        return own;
    }
    if (objection != OK) {
        lower = least(bank.bounds.lower, estimate);
        upper = most(bank.bounds.upper, estimate);
    }
    double deviation = share * sqrt(own.variance) + (1 - share) * sqrt(bank.variance);
    return (Belief){{estimate, lower, upper, objection}, deviation * deviation};
}

Belief rate_sensor_level(const Channel *channel, Belief bank)
{
    const RateSensor *own = &channel->fusion.now.rate_sensor;
    if (own->standing != AGREES && own->standing != FIRST_STUCK) return bank;
    double radius = OUTLYING * sqrt(own->level_variance);
    Bounds bounds = {own->level, own->level - radius + least(own->apart, 0), own->level + radius + most(own->apart, 0), OK};
    return blended(channel, (Belief){bounds, own->level_variance}, bank);
}

Belief rate_sensor_rate(const Channel *channel, Belief bank)
{
    const RateSensor *own = &channel->fusion.now.rate_sensor;
    if (own->standing == UNSTARTED) return bank;
    double rate = own->smoothed - own->bias;
    if (own->standing == DISAGREEING) {
        if (!is_heard(channel)) return bank;
        bank.bounds.lower = least(bank.bounds.lower, rate);
        bank.bounds.upper = most(bank.bounds.upper, rate);
        return bank;
    }
    double variance = model_of(channel)->rate_variance * most(own->activity, 1) + own->bias_variance;
    variance += hold_variance(channel, most(own->age + 1 - model_of(channel)->spacing, 0));
    double radius = OUTLYING * sqrt(variance);
    return blended(channel, (Belief){{rate, rate - radius, rate + radius, OK}, variance}, bank);
}
