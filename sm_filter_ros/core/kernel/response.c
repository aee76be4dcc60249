/* The sensor's gain against the model's. core/response.py explains each function. */
#include "channel.h"
#include "vector.h"

#define LASTING 8

bool gain_follows(double gain) { return gain >= LEAST_GAIN && gain <= MOST_GAIN; }

void response_reset(Channel *channel)
{
    const Design *design = &channel->design;
    double disturbance = most(channel->tracker.innovation - design->noise, 0);
    channel->response = (GainTest){.gain = 1, .residual = design->noise + disturbance / (1 - design->leak) / 4};
}

void response_settle(GainTest *response) { response->once = response->twice = (Pair){0, 0}; }

void response_forget(GainTest *response)
{
    response->recent = (Pair){0, 0};
    response_settle(response);
}

static double recent_gain(const GainTest *response, double noise)
{
    return (response->recent.sensor + noise) / (response->recent.model + noise);
}

static double correlated_noise(const Channel *channel, double noise)
{
    return noise + most(channel->response.residual - noise, 0) / (1 - channel->design.leak) / 2;
}

static double forgetting(const Channel *channel, Moves moves, double noise, bool fading)
{
    const Design *design = &channel->design;
    double model = channel->response.twice.model;
    double excited = model * model / most(design->excitation, 50 * correlated_noise(channel, noise));
    return moves.elapsed * (excited + (fading ? (1 - design->leak) / 16 : 0));
}

/* Sums of model · model and model · sensor. */
static Pair summed(Pair sums, double kept, Pair passed, double elapsed)
{
    return (Pair){kept * sums.model + elapsed * passed.model * passed.model,
                  kept * sums.sensor + elapsed * passed.model * passed.sensor};
}

Finding response_test(Channel *channel, Moves moves, bool fading)
{
    GainTest *response = &channel->response;
    const Design *design = &channel->design;
    double noise = bank_noise(channel), leak = leak_over(design, moves.elapsed);
    Pair once = {leak * response->once.model + moves.model, leak * response->once.sensor + moves.sensor};
    response->twice = (Pair){leak * response->twice.model + once.model - response->once.model,
                             leak * response->twice.sensor + once.sensor - response->once.sensor};
    response->once = once;
    double kept = 1 / (1 + forgetting(channel, moves, noise, fading));
    response->recent = summed(response->recent, kept, response->twice, moves.elapsed);

    double energy = response->recent.model, gain = recent_gain(response, noise);
    double error = sqrt(correlated_noise(channel, noise) / (energy + noise));
    if (!gain_follows(gain)) {
        bool plainly = fabs(gain - least(most(gain, LOW_GAIN), HIGH_GAIN)) > 3 * error;
        if (plainly && energy > design->excitation / 4) return GAIN_WRONG;
        return fabs(gain - 1) > 3 * error ? GAIN_LIKELY_WRONG : GAIN_UNKNOWN;
    }
    if (energy <= least(200 * noise, design->excitation / 2)) return GAIN_UNKNOWN;
    return gain_follows(gain - error) && gain + error <= HIGH_GAIN ? GAIN_RIGHT : GAIN_LIKELY_RIGHT;
}

void response_learn(Channel *channel, Moves moves)
{
    GainTest *response = &channel->response;
    const Design *design = &channel->design;
    double noise = bank_noise(channel);
    double kept = 1 / (1 + forgetting(channel, moves, noise, true) / LASTING);
    response->lasting = summed(response->lasting, kept, response->twice, moves.elapsed);
    double prior = least(design->excitation, 1e300) / LASTING;
    response->gain = (response->lasting.sensor + prior) / (response->lasting.model + prior);

    double offset;
    if (design->integrates) {
        double at_rest = moves.elapsed * design->rest;
        offset = moves.sensor - at_rest - response->gain * (moves.model - at_rest);
    } else {
        double modelled = shadow_modelled(channel);
        double estimate = channel->bank.now.estimate;
        offset = moves.elapsed * (estimate - design->rest - response->gain * (modelled - design->rest));
    }
    double rate = (1 - design->leak) / LASTING;
    response->offset += rate * (offset - least(moves.elapsed, 1 / rate) * response->offset);

    double error = response->twice.sensor - recent_gain(response, noise) * response->twice.model;
    double square = least(error * error, FAR * FAR * most(response->residual, noise));
    if (channel->bank.now.moving) response->residual += NOISE_RATE * (square - response->residual);
}
