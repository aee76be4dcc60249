/* The state machine of the leading sensor's health. Each state has one function, which holds its transitions. */

#define NO_REASON REASON_STARTED /* no transition has that reason */

typedef struct {
    real y;
    bool still, stopped;
    Moves moves;
    real zero, scale, distance, usual, far;
} Evidence;

static void watchdog_enter(Channel *channel, Health health, Reason reason)
{
    channel->watchdog.health = health;
    channel->watchdog.reason = reason;
}

static void watchdog_reset(Channel *channel)
{
    const sm_model *model = channel->model;
    shadow_reset(channel);
    response_reset(channel);
    memset(&channel->watchdog, 0, sizeof channel->watchdog);
    watchdog_enter(channel, model->design.watched ? HEALTH_WAITING : HEALTH_UNWATCHED, REASON_STARTED);
    channel->watchdog.misfit = most(model->tracker.innovation - model->design.noise, 0) / SHADOW_RATE;
}

static bool watchdog_broken(const Channel *channel) { return channel->watchdog.health == HEALTH_BROKEN; }

static bool watchdog_in_doubt(const Channel *channel)
{
    Health health = channel->watchdog.health;
    return health == HEALTH_SUSPECT || health == HEALTH_RESTARTING || health == HEALTH_BROKEN;
}

static void watchdog_predict(Channel *channel, real elapsed)
{
    if (channel->watchdog.health != HEALTH_UNWATCHED) shadow_predict(channel, elapsed, channel->response.gain);
}

static void watchdog_join(Channel *channel)
{
    channel->shadow.value = channel->bank.estimate;
    response_settle(&channel->response);
}

static Evidence evidence_of(const Channel *channel, real y, bool still, bool stopped, Moves moves)
{
    real shadow = channel->shadow.value, estimate = channel->bank.estimate;
    real zero = in_turn_nearest(-channel->level, shadow, channel->model->sensor.turn);
    if (channel->watchdog.health == HEALTH_RESTARTING) zero = channel->watchdog.landing;
    real scale = (estimate - zero) / (shadow - zero + TINY);
    real usual = sqrt(bank_noise(channel) + MISFIT_WEIGHT * channel->watchdog.misfit);
    real far = most(channel->model->design.jump, FAR * most(usual, sqrt(channel->response.residual)));
    Evidence evidence = {y, still, stopped, moves, zero, scale, fabs(estimate - shadow), usual, far};
    return evidence;
}

static bool has_strayed_in_silence(const Channel *channel, Moves moves)
{
    real lengths = moves.elapsed * SHADOW_RATE, distance = fabs(channel->bank.estimate - channel->shadow.value);
    return lengths > 1 && !watchdog_broken(channel) && distance < FAR * lengths * sqrt(channel->watchdog.misfit);
}

static bool is_back_at_zero(const Channel *channel, const Evidence *evidence)
{
    real counted_since = CONFIRMED * fabs(evidence->moves.model);
    bool is_at_zero = fabs(evidence->y - evidence->zero) < FAR * evidence->usual + counted_since;
    bool has_jumped = evidence->distance > RESET_DISTANCE * evidence->usual;
    return channel->model->design.integrates && is_at_zero && has_jumped;
}

static Reason watchdog_suspicion(const Evidence *evidence, Finding finding)
{
    if (!follows(evidence->scale) && evidence->distance > SUSPECT_DISTANCE * evidence->usual) return REASON_WRONG_SCALE;
    if (evidence->still) return REASON_REPEATS_ITSELF;
    return finding == FINDING_LIKELY_WRONG ? REASON_WRONG_GAIN : NO_REASON;
}

static Reason watchdog_fault(const Channel *channel, const Evidence *evidence, Finding finding)
{
    if (evidence->stopped) return NO_REASON;
    bool is_far = evidence->distance > evidence->far + channel->shadow.swing;
    if (is_far && evidence->still) return REASON_REPEATS_ITSELF;
    if (is_far && !follows(evidence->scale)) return REASON_WRONG_SCALE;
    return finding == FINDING_WRONG ? REASON_WRONG_GAIN : NO_REASON;
}

static bool watchdog_agrees(Channel *channel, const Evidence *evidence)
{
    Watchdog *watchdog = &channel->watchdog;
    Pair shown = watchdog->slopes;
    if (!channel->model->design.integrates)
        shown = pair_of(shadow_modelled(channel) - evidence->zero, channel->bank.estimate - evidence->zero);
    watchdog->lowest = least(watchdog->lowest, shown.sensor);
    watchdog->highest = most(watchdog->highest, shown.sensor);
    real smallest = FAR * evidence->usual;
    bool is_alive = !evidence->still && watchdog->highest - watchdog->lowest > smallest;
    if (!is_alive || !(fabs(shown.model) > smallest)) return false;
    return shown.sensor / shown.model >= LOW_GAIN && shown.sensor / shown.model <= HIGH_GAIN;
}

static void watchdog_learn(Channel *channel, const Evidence *evidence)
{
    response_learn(channel, evidence->moves);
    channel->shadow.delay = bank_mean(channel, order_of(channel) + DELAY);
    real distance = least(evidence->distance, FAR * evidence->usual);
    if (channel->bank.moving) channel->watchdog.misfit += NOISE_RATE * (square(distance) - channel->watchdog.misfit);
}

static void draw_shadow(Channel *channel, const Evidence *evidence)
{
    bool proves_nothing = evidence->still && !evidence->stopped && channel->model->design.half_quantum == 0;
    if (proves_nothing) return;
    real rate = channel->watchdog.health == HEALTH_TRUSTED ? SHADOW_RATE : SHADOW_PATIENCE;
    channel->shadow.value += rate * (channel->bank.estimate - channel->shadow.value);
}

static void watchdog_restart(Channel *channel, const Evidence *evidence)
{
    Watchdog *watchdog = &channel->watchdog;
    watchdog_enter(channel, HEALTH_RESTARTING, REASON_BACK_AT_ZERO);
    watchdog->lost = channel->shadow.value - evidence->y;
    watchdog->landing = evidence->y;
    watchdog->may_be_unplugged = evidence->still;
    watchdog_join(channel);
    channel->shadow.value = evidence->y;
}

static void begin_probation(Channel *channel)
{
    Watchdog *watchdog = &channel->watchdog;
    watchdog->commanded = false;
    watchdog->agreed = watchdog->plausible = 0;
    watchdog->slopes = pair_of(0, 0);
    watchdog->jitter = 0;
    response_forget(&channel->response);
}

static void watchdog_break(Channel *channel, Reason reason)
{
    Watchdog *watchdog = &channel->watchdog;
    watchdog_enter(channel, HEALTH_BROKEN, reason);
    watchdog->has_jumped = false;
    watchdog->lowest = UNLIMITED;
    watchdog->highest = -UNLIMITED;
    begin_probation(channel);
}

static void watchdog_clear(Channel *channel, const Evidence *evidence, Reason reason)
{
    watchdog_enter(channel, HEALTH_TRUSTED, reason);
    real noise_scale = least(channel->bank.noise_scale, channel->watchdog.jitter / channel->model->design.noise);
    start_again(channel, evidence->y, most(noise_scale, 1));
    watchdog_join(channel);
}

static void while_trusted_or_suspect(Channel *channel, const Evidence *evidence)
{
    const Watchdog *watchdog = &channel->watchdog;
    bool is_at_wrong_scale = watchdog->health == HEALTH_SUSPECT && watchdog->reason == REASON_WRONG_SCALE;
    if (is_back_at_zero(channel, evidence) && !is_at_wrong_scale) {
        watchdog_restart(channel, evidence);
        return;
    }
    Finding finding = response_test(channel, evidence->moves, true);
    Reason fault = watchdog_fault(channel, evidence, finding), suspicion = watchdog_suspicion(evidence, finding);
    if (fault != NO_REASON) {
        watchdog_break(channel, fault);
        return;
    }
    if (suspicion != NO_REASON) watchdog_enter(channel, HEALTH_SUSPECT, suspicion);
    else if (watchdog->health == HEALTH_SUSPECT) watchdog_enter(channel, HEALTH_TRUSTED, REASON_AGREES_AGAIN);
    if (watchdog->health == HEALTH_TRUSTED) watchdog_learn(channel, evidence);
    draw_shadow(channel, evidence);
}

static void while_restarting(Channel *channel, const Evidence *evidence)
{
    Watchdog *watchdog = &channel->watchdog;
    real estimate = channel->bank.estimate, shadow = channel->shadow.value, landing = watchdog->landing;
    if (least(fabs(estimate - landing), fabs(evidence->y - landing)) > FAR * evidence->usual) {
        bool came_back = fabs(estimate - shadow - watchdog->lost) < evidence->distance;
        watchdog_enter(channel, HEALTH_TRUSTED, came_back ? REASON_AGREES_AGAIN : REASON_COUNTS_ON);
        watchdog_join(channel);
        return;
    }
    bool should_have_moved = fabs(shadow - landing) > UNDETECTED * evidence->usual;
    if (should_have_moved || evidence->still) watchdog->may_be_unplugged = true;
    Reason fault = watchdog_fault(channel, evidence, response_test(channel, evidence->moves, true));
    if (fault != NO_REASON) {
        channel->shadow.value += watchdog->lost;
        watchdog_break(channel, fault);
    } else {
        draw_shadow(channel, evidence);
    }
}

static void while_broken(Channel *channel, const Evidence *evidence)
{
    Watchdog *watchdog = &channel->watchdog;
    real surprise = evidence->moves.sensor - evidence->moves.model;
    watchdog->jitter += JITTER_RATE * (square(surprise) / 2 - watchdog->jitter);
    if (fabs(surprise) > evidence->far) {
        watchdog->has_jumped = true;
        begin_probation(channel);
    }
    Finding finding = watchdog->commanded ? response_test(channel, evidence->moves, false) : FINDING_UNKNOWN;
    bool agrees = watchdog_agrees(channel, evidence) && finding != FINDING_WRONG;
    watchdog->agreed = agrees ? watchdog->agreed + 1 : 0;
    watchdog->plausible = finding == FINDING_LIKELY_RIGHT && !evidence->still ? watchdog->plausible + 1 : 0;

    int probation = watchdog->has_jumped ? LONG_PROBATION : SHORT_PROBATION;
    if (finding == FINDING_RIGHT || watchdog->plausible >= LONG_PROBATION)
        watchdog_clear(channel, evidence, REASON_FOLLOWS_COMMANDS);
    else if (watchdog->agreed >= probation) watchdog_clear(channel, evidence, REASON_AGREES_AGAIN);
}

static void watchdog_update(Channel *channel, real y, bool still, bool stopped)
{
    Watchdog *watchdog = &channel->watchdog;
    if (watchdog->health == HEALTH_UNWATCHED) return;
    Moves moves = shadow_meet(channel, y);
    if (!shadow_settled(channel)) {
        watchdog_join(channel);
        if (watchdog->health != HEALTH_WAITING && watchdog->health != HEALTH_BROKEN)
            watchdog_enter(channel, HEALTH_WAITING, REASON_COMMANDS_UNKNOWN);
        return;
    }
    if (has_strayed_in_silence(channel, moves)) {
        watchdog_join(channel);
        return;
    }
    watchdog->slopes = leaked(channel, watchdog->slopes, moves.elapsed, moves.model, moves.sensor);
    Evidence evidence = evidence_of(channel, y, still, stopped, moves);
    if (watchdog->health == HEALTH_WAITING) watchdog_enter(channel, HEALTH_TRUSTED, REASON_MODEL_SETTLED);
    if (watchdog->health == HEALTH_BROKEN) while_broken(channel, &evidence);
    else if (watchdog->health == HEALTH_RESTARTING) while_restarting(channel, &evidence);
    else while_trusted_or_suspect(channel, &evidence);
}

static Bounds watchdog_cover(const Channel *channel, Bounds bounds)
{
    const Watchdog *watchdog = &channel->watchdog;
    if (!watchdog_in_doubt(channel)) return bounds;
    real lost = watchdog->health == HEALTH_RESTARTING && watchdog->may_be_unplugged ? watchdog->lost : 0;
    real shadow = channel->shadow.value;
    real margin =
        SUSPECT_DISTANCE * sqrt(bank_noise(channel)) + SHADOW_DOUBT * fabs(shadow + lost - channel->bank.estimate);
    return holding(bounds, shadow + least(lost, 0) - margin, shadow + most(lost, 0) + margin);
}

static Bounds watchdog_cover_rate(const Channel *channel, Bounds bounds)
{
    return watchdog_in_doubt(channel) ? extended_by(bounds, channel->shadow.rate) : bounds;
}
