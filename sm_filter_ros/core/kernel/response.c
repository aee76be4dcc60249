/* The sensor's gain against the model's, by regression over the commands' steps. */

static bool follows(real gain) { return gain >= LEAST_GAIN && gain <= MOST_GAIN; }

static Pair pair_of(real model, real sensor)
{
    Pair pair = {model, sensor};
    return pair;
}

/* A pair of leaky sums, `elapsed` periods later. */
static Pair leaked(const Channel *channel, Pair sums, real elapsed, real model, real sensor)
{
    real leak = elapsed == 1 ? channel->model->design.leak : pow(channel->model->design.leak, elapsed);
    return pair_of(leak * sums.model + model, leak * sums.sensor + sensor);
}

/* The regression's sums of model * model and model * sensor, with a new sample. */
static Pair regressed(Pair sums, real forgetting, Pair passed, real elapsed)
{
    real kept = 1 / (1 + forgetting), weight = elapsed * passed.model;
    return pair_of(kept * sums.model + weight * passed.model, kept * sums.sensor + weight * passed.sensor);
}

static void response_settle(GainTest *response) { response->once = response->twice = pair_of(0, 0); }

static void response_forget(GainTest *response)
{
    response->recent = pair_of(0, 0);
    response_settle(response);
}

static void response_reset(Channel *channel)
{
    const sm_design *design = &channel->model->design;
    GainTest *response = &channel->response;
    real disturbance = most(channel->model->tracker.innovation - design->noise, 0);
    response->gain = 1;
    response->offset = 0;
    response->residual = design->noise + disturbance / (1 - design->leak) / 4;
    response->lasting = pair_of(0, 0);
    response_forget(response);
}

static real recent_gain(const Channel *channel)
{
    real noise = bank_noise(channel);
    return (channel->response.recent.sensor + noise) / (channel->response.recent.model + noise);
}

static real correlated_noise(const Channel *channel)
{
    real noise = bank_noise(channel);
    return noise + most(channel->response.residual - noise, 0) / (1 - channel->model->design.leak) / 2;
}

static real response_forgetting(const Channel *channel, Moves moves, bool fading)
{
    const sm_design *design = &channel->model->design;
    real excited =
        square(channel->response.twice.model) / most(design->excitation, LEAST_MEMORY * correlated_noise(channel));
    real by_time = fading ? (1 - design->leak) / FADING_TIMES : 0;
    return moves.elapsed * (excited + by_time);
}

static Finding response_finding(const Channel *channel)
{
    real noise = bank_noise(channel), excitation = channel->model->design.excitation;
    real energy = channel->response.recent.model, gain = recent_gain(channel);
    real error = sqrt(correlated_noise(channel) / (energy + noise));
    if (follows(gain)) {
        if (energy <= least(AMPLE_ENERGY * noise, ENERGY_TO_CLEAR * excitation)) return FINDING_UNKNOWN;
        bool is_sure = follows(gain - error) && gain + error <= HIGH_GAIN;
        return is_sure ? FINDING_RIGHT : FINDING_LIKELY_RIGHT;
    }
    bool is_sure = fabs(gain - clamp(gain, LOW_GAIN, HIGH_GAIN)) > PLAINLY * error;
    if (is_sure && energy > ENERGY_TO_CONDEMN * excitation) return FINDING_WRONG;
    return fabs(gain - 1) > PLAINLY * error ? FINDING_LIKELY_WRONG : FINDING_UNKNOWN;
}

static Finding response_test(Channel *channel, Moves moves, bool fading)
{
    GainTest *response = &channel->response;
    Pair before = response->once, once = leaked(channel, before, moves.elapsed, moves.model, moves.sensor);
    response->once = once;
    response->twice =
        leaked(channel, response->twice, moves.elapsed, once.model - before.model, once.sensor - before.sensor);
    response->recent =
        regressed(response->recent, response_forgetting(channel, moves, fading), response->twice, moves.elapsed);
    return response_finding(channel);
}

static void learn_gain(Channel *channel, Moves moves)
{
    GainTest *response = &channel->response;
    real forgetting = response_forgetting(channel, moves, true) / LASTING;
    response->lasting = regressed(response->lasting, forgetting, response->twice, moves.elapsed);
    real prior = least(channel->model->design.excitation, 1 / TINY) / LASTING;
    response->gain = (response->lasting.sensor + prior) / (response->lasting.model + prior);
}

static void learn_offset(Channel *channel, Moves moves)
{
    const sm_design *design = &channel->model->design;
    GainTest *response = &channel->response;
    real offset, rate = (1 - design->leak) / LASTING;
    if (design->integrates) {
        real at_rest = moves.elapsed * design->rest;
        offset = moves.sensor - at_rest - response->gain * (moves.model - at_rest);
    } else {
        real rest = design->rest - channel->origin;
        offset = moves.elapsed * (channel->bank.estimate - rest - response->gain * (shadow_modelled(channel) - rest));
    }
    response->offset += rate * (offset - least(moves.elapsed, 1 / rate) * response->offset);
}

static void learn_residual(Channel *channel)
{
    GainTest *response = &channel->response;
    real error = response->twice.sensor - recent_gain(channel) * response->twice.model;
    real largest = square(FAR) * most(response->residual, bank_noise(channel));
    response->residual += NOISE_RATE * (least(square(error), largest) - response->residual);
}

static void response_learn(Channel *channel, Moves moves)
{
    learn_gain(channel, moves);
    learn_offset(channel, moves);
    if (channel->bank.moving) learn_residual(channel);
}
