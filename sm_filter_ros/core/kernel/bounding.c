/* From the bank's interval to the published one. core/bounding.py explains each function. */
#include "channel.h"
#include "vector.h"

#define NOISE_SLACK 1.25
#define BOUND_SIGMAS 5
#define REPEATED_SIGMAS 4
#define BLUR_SIGMAS 3

static double noise_bound(const Channel *channel)
{
    const Design *design = &channel->design;
    const Sensor *sensor = &channel->sensor;
    double loudness = 0;
    for (int m = 0; m < design->members; m++)
        loudness += channel->bank.now.weights[m] * design->table[m * COLUMNS + LOUDNESS];
    if (sensor->given) return channel->noise_bound * most(sqrt(channel->bank.now.scale * loudness) / NOISE_SLACK, 1);
    double ratio = sqrt(bank_noise(channel) * loudness / design->noise / sensor->loudest);
    double smallest = most(BOUND_SIGMAS * sqrt(sensor->colour), sensor->quantum - design->half_quantum);
    return most(NOISE_SLACK * ratio * channel->noise_bound, smallest);
}

static double repeated_error(const Channel *channel)
{
    const Design *design = &channel->design;
    double own = design->half_quantum;
    if (own == 0) own = REPEATED_SIGMAS * sqrt(bank_noise(channel) / design->headroom);
    return own + REPEATED_SIGMAS * sqrt(channel->sensor.colour);
}

Bounds bounds_cut_with_sensor(const Channel *channel, Bounds bounds, const Taken *taken, double jitter,
                              double correction)
{
    double y = taken->y, blur = jitter * fabs(channel->bank.now.pace), estimate = bounds.estimate;
    double lower = bounds.lower - BLUR_SIGMAS * blur, upper = bounds.upper + BLUR_SIGMAS * blur;
    int status = channel->bank.now.taken >= CONFIRMED ? OK : WARMING_UP;
    if (isnan(y)) return (Bounds){estimate, lower, upper, status};

    double noise = most(noise_bound(channel), BOUND_SIGMAS * sqrt(taken->variance)) + BLUR_SIGMAS * blur;
    if (!channel->sensor.given) noise += fabs(correction);
    if (taken->outlier || y - noise > upper || y + noise < lower)
        return (Bounds){estimate, least(lower, y - noise), most(upper, y + noise), OUTLIER};
    if (taken->still) {
        double error = repeated_error(channel);
        lower = least(lower, y - error);
        upper = most(upper, y + error);
    }
    lower = most(lower, y - noise);
    upper = least(upper, y + noise);
    if (blur > 0) estimate += (y - estimate) * blur * blur / (blur * blur + bank_noise(channel));
    return (Bounds){least(most(taken->parked ? y : estimate, lower), upper), lower, upper, status};
}

Bounds bounds_clipped(Bounds bounds, Readout reading)
{
    double estimate = bounds.estimate;
    bool believed = bounds.objection != OUTLIER;
    if (reading.kind == AT_LEAST) {
        if (believed) estimate = most(estimate, reading.y);
        return (Bounds){estimate, least(bounds.lower, reading.y), INFINITY, CLIPPED};
    }
    if (believed) estimate = least(estimate, reading.y);
    return (Bounds){estimate, -INFINITY, most(bounds.upper, reading.y), CLIPPED};
}
