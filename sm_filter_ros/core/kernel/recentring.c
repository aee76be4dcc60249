/* Single precision far from the origin.
 *
 * There, the small moves and updates of an output would be lost in its rounding. So every level is counted from an
 * origin that follows the output. That changes no result but by rounding, and is only done for a model that `roams`.
 * Whatever is added to the channel that holds a level of the output must be moved here. */

#define RECENTRE_AT REAL(256) /* in sigma: rounding is then 1/30,000 of it */

static void move_levels(Channel *channel, real shift)
{
    const sm_model *model = channel->model;
    int n = order_of(channel);
    for (int m = 0; m < members_of(channel); m++) mean_of(channel, m, n)[n + OUTPUT] += shift;
    for (int i = 0; i < 2 * model->history_length; i++) channel->history.values[i] += shift;
    for (int r = 0; r < model->tracker.order && !channel->fixed.state.fresh; r++)
        channel->fixed.state.x[r] += shift * model->tracker.shift[r];
    channel->history.latest += shift;
    channel->readings.y += shift;
    channel->readings.anchor += shift;
    channel->bank.estimate += shift;
    channel->bank.average += shift;
    channel->shadow.value += shift;
    channel->shadow.previous_y += shift;
    channel->watchdog.landing += shift;
    channel->rate.expected += shift;
    channel->rate_sensor.level += shift;
}

/* The shift is the difference of two levels as they are stored, so its own rounding does not add up. Whole turns of
 * an output that wraps are dropped: they are not published, and the readings do not have them. */
static void recentre(Channel *channel)
{
    const sm_model *model = channel->model;
    if (!IS_SINGLE || !model->roams) return;
    real estimate = channel->bank.estimate;
    bool is_far = square(estimate) > square(RECENTRE_AT) * model->design.noise && fabs(estimate) < LARGEST;
    if (!is_far) return;
    real level = channel->level + estimate;
    move_levels(channel, channel->level - level);
    channel->level = in_turn_nearest(level, model->level, model->sensor.turn);
    channel->origin = channel->level - model->level;
}
