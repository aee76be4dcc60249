/* Other sensors of a channel's output. core/fusion.py explains the stages. */
#include "channel.h"
#include "vector.h"

enum { STUCK = 1, DISAGREES = 2 };

void fusion_reset(Channel *channel)
{
    Fusion *fusion = &channel->fusion;
    memset(&fusion->now, 0, sizeof fusion->now);
    for (int j = 0; j < fusion->count; j++) fusion->now.others[j].previous = NAN;
}

int fusion_faults(const Channel *channel)
{
    const Fusion *fusion = &channel->fusion;
    int faults = fusion->now.first_stuck * STUCK;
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
        other->silence += elapsed;
        if (fabs(raw) < 1e100 && !span_excludes(&sensor->span, raw) && !span_clips(&sensor->span, raw)) {
            other->silence = 0;
            other->repeats = raw == other->previous ? other->repeats + (other->repeats < CONFIRMED) : 0;
            other->previous = raw;
            bool resting = other->repeats >= CONFIRMED;
            double since = sensor->lag > 0 ? 0 : sensor->lag * bank->now.pace;
            for (int i = 0; i <= MOST_LAG && i < sensor->lag; i++) since += least(sensor->lag - i, 1) * moves[i];
            double value = (raw - sensor->offset) / sensor->scale - channel->level + since - other->bias;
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
