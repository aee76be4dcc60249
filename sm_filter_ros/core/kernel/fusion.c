/* Other sensors of a channel's output. core/fusion.py explains the stages. */
#include "channel.h"
#include "vector.h"

enum { STUCK = 1, DISAGREES = 2 };

void fusion_reset(Channel *channel)
{
    Fusion *fusion = &channel->fusion;
    memset(&fusion->now, 0, sizeof fusion->now);
    for (int j = 0; j < fusion->count; j++) fusion->now.others[j].previous = NAN;
    if (fusion->rate_place >= 0) rate_sensor_reset(channel);
}

bool fusion_witnesses_a_stand(const Channel *channel)
{
    const Fusion *fusion = &channel->fusion;
    if (channel->design.integrates || channel->sensor.turn > 0) return false;
    for (int j = 0; j < fusion->count; j++) {
        const Comparison *other = &fusion->now.others[j];
        bool is_heard = !isnan(other->previous) && other->silence <= GONE;
        if (is_heard && parking_is_zero(other->mean, fusion->sensors[j].variance)) return true;
    }
    return false;
}

int fusion_faults(const Channel *channel)
{
    const Fusion *fusion = &channel->fusion;
    const RateSensor *rate_sensor = &fusion->now.rate_sensor;
    int faults = fusion->now.first_stuck || rate_sensor->standing == FIRST_STUCK ? STUCK : 0;
    if (rate_sensor->standing == DISAGREEING || rate_sensor_stuck(channel))
        faults |= (rate_sensor_stuck(channel) ? STUCK : DISAGREES) << 2 * (fusion->rate_place + 1);
    for (int j = 0; j < fusion->count; j++) {
        const Comparison *other = &fusion->now.others[j];
        faults |= (other->stuck ? STUCK : other->disagrees && !fusion->now.first_stuck ? DISAGREES : 0) << 2 * (j + 1);
    }
    return faults;
}

static void compare(Comparison *other, double difference, double deviation, bool learn)
{
    double limit = fabs(other->apart) + 4 * deviation;
    other->apart += COMPARING * (least(most(difference, -limit), limit) - other->apart);
    double size = most(fabs(other->apart), fabs(other->apart + other->bias)) / deviation;
    other->disagrees = size > DISAGREEMENT / (other->disagrees ? 2 : 1);
    if (learn && !other->disagrees) other->bias += COMPARING / 8 * difference;
    else if (other->disagrees && !other->stuck) other->apart += other->bias, other->bias = 0;
}

int fusion_readings(Channel *channel, double y, const double *raws, double elapsed, bool still,
                    Measurement *readings)
{
    Fusion *fusion = &channel->fusion;
    const Bank *bank = &channel->bank;
    double *moves = fusion->now.moves, turn = channel->sensor.turn;
    memmove(moves + 1, moves, sizeof(double) * MOST_LAG);
    moves[0] = bank->now.pace * elapsed;
    fusion->now.first_stuck &= still;
    fusion->now.below = fusion->now.above = 0;
    int count = 0;
    for (int j = 0; j < fusion->count; j++) {
        const Secondary *sensor = &fusion->sensors[j];
        Comparison *other = &fusion->now.others[j];
        double raw = raws[j], sudden = 0;
        bool is_valid = fabs(raw) < 1e100 && !span_excludes(&sensor->span, raw) && !span_clips(&sensor->span, raw);
        if (j == fusion->rate_place) {
            rate_sensor_advance(channel, is_valid ? raw : NAN, elapsed, still);
            continue;
        }
        other->silence += elapsed;
        if (is_valid) {
            other->silence = 0;
            other->mean = parking_averaged(other->mean, raw / sensor->scale);
            other->repeats = raw == other->previous ? other->repeats + (other->repeats < CONFIRMED) : 0;
            other->previous = raw;
            bool resting = other->repeats >= CONFIRMED;
            double since = sensor->lag > 0 ? 0 : sensor->lag * bank->now.pace;
            for (int i = 0; i <= MOST_LAG && i < sensor->lag; i++) since += least(sensor->lag - i, 1) * moves[i];
            double offset = sensor->offset * (1 - fusion->now.parking.zeroed);
            double value = (raw - offset) / sensor->scale - channel->level + since - other->bias;
            if (turn > 0) value -= turn * rint((value - (isnan(y) ? bank->now.estimate : y)) / turn);
            double variance = sensor->variance + since * since / 10;
            if (!isnan(y) && !fusion->now.first_stuck) {
                double deviation = sqrt(variance + bank_noise(channel));
                sudden = fabs(value - y) > 4 * deviation ? value - y : 0;
                compare(other, value - y, deviation, !(still || resting || sudden != 0));
            }
            other->stuck = resting && (other->stuck || other->disagrees);
            fusion->now.first_stuck |= still && !resting && other->disagrees;
            bool alone = fusion->now.first_stuck || (isnan(y) && !other->disagrees);
            if (!other->stuck && (alone || !(other->disagrees || sudden != 0 || resting || still)))
                readings[count++] = (Measurement){value, variance};
        }
        if (other->stuck || fusion->now.first_stuck || other->silence > GONE) continue;
        double lasting = other->disagrees ? other->bias + other->apart : 0;
        fusion->now.below = least(fusion->now.below, least(lasting, sudden));
        fusion->now.above = most(fusion->now.above, most(lasting, sudden));
    }
    return count;
}
