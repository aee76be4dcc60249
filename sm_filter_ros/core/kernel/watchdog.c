/* The state machine of the leading sensor's health. core/watchdog.py explains each function. */
#include "channel.h"
#include "vector.h"

#define NO_REASON STARTED

typedef struct {
    double y;
    bool still, stopped;
    Moves moves;
    double zero, scale, distance, usual, far;
} Evidence;

void watchdog_reset(Channel *channel)
{
    shadow_reset(channel);
    response_reset(channel);
    channel->watchdog = (Watchdog){
        .health = channel->design.watched ? WAITING : UNWATCHED,
        .reason = STARTED,
        .misfit = most(channel->tracker.innovation - channel->design.noise, 0) / SHADOW_RATE,
    };
}

void watchdog_predict(Channel *channel, double elapsed)
{
    if (channel->watchdog.health != UNWATCHED) shadow_predict(channel, elapsed, channel->response.gain);
}

static void enter(Channel *channel, Health health, Reason reason)
{
    channel->watchdog.health = health;
    channel->watchdog.reason = reason;
}

static void join(Channel *channel)
{
    channel->shadow.now.value = channel->bank.now.estimate;
    response_settle(&channel->response);
}

static Evidence sample_of(const Channel *channel, double y, bool still, bool stopped, Moves moves)
{
    double shadow = channel->shadow.now.value, estimate = channel->bank.now.estimate, turn = channel->sensor.turn;
    double zero = (turn > 0 ? turn * rint((shadow + channel->level) / turn) : 0) - channel->level;
    if (channel->watchdog.health == RESTARTING) zero = channel->watchdog.landing;
    double scale = (estimate - zero) / (shadow - zero + 1e-300);
    double usual = sqrt(bank_noise(channel) + MISFIT_WEIGHT * channel->watchdog.misfit);
    double far = most(channel->design.jump, FAR * most(usual, sqrt(channel->response.residual)));
    return (Evidence){y, still, stopped, moves, zero, scale, fabs(estimate - shadow), usual, far};
}

static bool has_strayed_in_silence(const Channel *channel, Moves moves)
{
    double lengths = moves.elapsed * SHADOW_RATE;
    double distance = fabs(channel->bank.now.estimate - channel->shadow.now.value);
    return lengths > 1 && channel->watchdog.health != BROKEN && distance < FAR * lengths * sqrt(channel->watchdog.misfit);
}

static bool is_back_at_zero(const Channel *channel, const Evidence *sample)
{
    bool at_zero = fabs(sample->y - sample->zero) < FAR * sample->usual + CONFIRMED * fabs(sample->moves.model);
    return channel->design.integrates && at_zero && sample->distance > 2 * FAR * sample->usual;
}

static Reason suspicion(const Evidence *sample, Finding finding)
{
    if (!gain_follows(sample->scale) && sample->distance > SUSPECT_DISTANCE * sample->usual) return WRONG_SCALE;
    if (sample->still) return REPEATS_ITSELF;
    return finding == GAIN_LIKELY_WRONG ? WRONG_GAIN : NO_REASON;
}

static Reason fault(const Channel *channel, const Evidence *sample, Finding finding)
{
    if (sample->stopped) return NO_REASON;
    bool is_far = sample->distance > sample->far + channel->shadow.now.swing;
    if (is_far && (sample->still || !gain_follows(sample->scale))) return sample->still ? REPEATS_ITSELF : WRONG_SCALE;
    return finding == GAIN_WRONG ? WRONG_GAIN : NO_REASON;
}

static bool agrees(Channel *channel, const Evidence *sample)
{
    Watchdog *dog = &channel->watchdog;
    Pair shown = dog->slopes;
    if (!channel->design.integrates)
        shown = (Pair){shadow_modelled(channel) - sample->zero, channel->bank.now.estimate - sample->zero};
    dog->lowest = least(dog->lowest, shown.sensor);
    dog->highest = most(dog->highest, shown.sensor);
    double smallest = FAR * sample->usual;
    bool is_alive = !sample->still && dog->highest - dog->lowest > smallest;
    if (!is_alive || !(fabs(shown.model) > smallest)) return false;
    return shown.sensor / shown.model >= LOW_GAIN && shown.sensor / shown.model <= HIGH_GAIN;
}

static void learn(Channel *channel, const Evidence *sample)
{
    response_learn(channel, sample->moves);
    channel->shadow.now.delay = bank_mean(channel, channel->tracker.n + DELAY);
    double distance = least(sample->distance, FAR * sample->usual);
    if (channel->bank.now.moving)
        channel->watchdog.misfit += NOISE_RATE * (distance * distance - channel->watchdog.misfit);
}

static void draw_shadow(Channel *channel, const Evidence *sample)
{
    if (sample->still && !sample->stopped && channel->design.half_quantum == 0) return;
    double rate = channel->watchdog.health == TRUSTED ? SHADOW_RATE : SHADOW_PATIENCE;
    channel->shadow.now.value += rate * (channel->bank.now.estimate - channel->shadow.now.value);
}

static void restart(Channel *channel, const Evidence *sample)
{
    Watchdog *dog = &channel->watchdog;
    enter(channel, RESTARTING, BACK_AT_ZERO);
    dog->lost = channel->shadow.now.value - sample->y;
    dog->landing = sample->y;
    dog->may_be_unplugged = sample->still;
    join(channel);
    channel->shadow.now.value = sample->y;
}

static void begin_probation(Channel *channel)
{
    Watchdog *dog = &channel->watchdog;
    dog->commanded = false;
    dog->agreed = dog->plausible = 0;
    dog->slopes = (Pair){0, 0};
    dog->jitter = 0;
    response_forget(&channel->response);
}

static void break_down(Channel *channel, Reason reason)
{
    Watchdog *dog = &channel->watchdog;
    enter(channel, BROKEN, reason);
    dog->has_jumped = false;
    dog->lowest = INFINITY;
    dog->highest = -INFINITY;
    begin_probation(channel);
}

static void clear(Channel *channel, const Evidence *sample, Reason reason)
{
    enter(channel, TRUSTED, reason);
    double noise_scale = least(channel->bank.now.scale, channel->watchdog.jitter / channel->design.noise);
    bank_start_again(channel, sample->y, most(noise_scale, 1));
    join(channel);
}

static void while_trusted_or_suspect(Channel *channel, const Evidence *sample)
{
    Watchdog *dog = &channel->watchdog;
    bool was_astray = dog->health == SUSPECT && dog->reason == WRONG_SCALE;
    if (is_back_at_zero(channel, sample) && !was_astray) {
        restart(channel, sample);
        return;
    }
    Finding finding = response_test(channel, sample->moves, true);
    Reason doubted = suspicion(sample, finding), failed = fault(channel, sample, finding);
    if (failed != NO_REASON) {
        break_down(channel, failed);
        return;
    }
    if (doubted != NO_REASON) enter(channel, SUSPECT, doubted);
    else if (dog->health == SUSPECT) enter(channel, TRUSTED, AGREES_AGAIN);
    if (dog->health == TRUSTED) learn(channel, sample);
    draw_shadow(channel, sample);
}

static void while_restarting(Channel *channel, const Evidence *sample)
{
    Watchdog *dog = &channel->watchdog;
    double estimate = channel->bank.now.estimate, shadow = channel->shadow.now.value;
    if (least(fabs(estimate - dog->landing), fabs(sample->y - dog->landing)) > FAR * sample->usual) {
        bool came_back = fabs(estimate - shadow - dog->lost) < sample->distance;
        enter(channel, TRUSTED, came_back ? AGREES_AGAIN : COUNTS_ON);
        join(channel);
        return;
    }
    bool should_have_moved = fabs(shadow - dog->landing) > UNDETECTED * sample->usual;
    if (should_have_moved || sample->still) dog->may_be_unplugged = true;
    Reason failed = fault(channel, sample, response_test(channel, sample->moves, true));
    if (failed != NO_REASON) {
        channel->shadow.now.value += dog->lost;
        break_down(channel, failed);
    } else {
        draw_shadow(channel, sample);
    }
}

static void while_broken(Channel *channel, const Evidence *sample)
{
    Watchdog *dog = &channel->watchdog;
    double surprise = sample->moves.sensor - sample->moves.model;
    dog->jitter += JITTER_RATE * (surprise * surprise / 2 - dog->jitter);
    if (fabs(surprise) > sample->far) {
        dog->has_jumped = true;
        begin_probation(channel);
    }
    Finding finding = dog->commanded ? response_test(channel, sample->moves, false) : GAIN_UNKNOWN;
    dog->agreed = agrees(channel, sample) && finding != GAIN_WRONG ? dog->agreed + 1 : 0;
    dog->plausible = finding == GAIN_LIKELY_RIGHT && !sample->still ? dog->plausible + 1 : 0;

    if (finding == GAIN_RIGHT || dog->plausible >= LONG_PROBATION) clear(channel, sample, FOLLOWS_COMMANDS);
    else if (dog->agreed >= (dog->has_jumped ? LONG_PROBATION : SHORT_PROBATION)) clear(channel, sample, AGREES_AGAIN);
}

void watchdog_update(Channel *channel, double y, bool still, bool stopped)
{
    Watchdog *dog = &channel->watchdog;
    if (dog->health == UNWATCHED) return;
    Moves moves = shadow_meet(channel, y);
    if (!shadow_settled(channel)) {
        join(channel);
        if (dog->health != WAITING && dog->health != BROKEN) enter(channel, WAITING, COMMANDS_UNKNOWN);
        return;
    }
    if (has_strayed_in_silence(channel, moves)) {
        join(channel);
        return;
    }
    double leak = leak_over(&channel->design, moves.elapsed);
    dog->slopes = (Pair){leak * dog->slopes.model + moves.model, leak * dog->slopes.sensor + moves.sensor};
    Evidence sample = sample_of(channel, y, still, stopped, moves);
    if (dog->health == WAITING) enter(channel, TRUSTED, MODEL_SETTLED);
    if (dog->health == BROKEN) while_broken(channel, &sample);
    else if (dog->health == RESTARTING) while_restarting(channel, &sample);
    else while_trusted_or_suspect(channel, &sample);
}

void watchdog_cover(const Channel *channel, double *lower, double *upper)
{
    const Watchdog *dog = &channel->watchdog;
    if (dog->health != SUSPECT && dog->health != RESTARTING && dog->health != BROKEN) return;
    double lost = dog->health == RESTARTING && dog->may_be_unplugged ? dog->lost : 0;
    double shadow = channel->shadow.now.value;
    double margin = SUSPECT_DISTANCE * sqrt(bank_noise(channel)) + fabs(shadow + lost - channel->bank.now.estimate) / 4;
    *lower = least(*lower, shadow + least(lost, 0) - margin);
    *upper = most(*upper, shadow + most(lost, 0) + margin);
}

void watchdog_cover_rate(const Channel *channel, double *lower, double *upper)
{
    const Watchdog *dog = &channel->watchdog;
    if (dog->health != SUSPECT && dog->health != RESTARTING && dog->health != BROKEN) return;
    *lower += least(channel->shadow.now.rate, 0);
    *upper += most(channel->shadow.now.rate, 0);
}
