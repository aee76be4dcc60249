/* The filter that does not adapt, as in core/fixed.py. */
#include "channel.h"
#include "vector.h"

static Bounds objecting(Bounds bounds, int objection)
{
    bounds.objection = objection;
    return bounds;
}

/* Move the Kalman filter on. True if y is beyond its gate, or no value in the sets could give it. */
static bool predict(Channel *channel, const Sets *sets, double y)
{
    Tracker *tracker = &channel->tracker;
    for (int j = 0; j < channel->inputs; j++) {
        bool acts = false;
        for (int r = 0; r < tracker->n; r++) acts |= tracker->control[r * channel->inputs + j] != 0;
        bool unknown = acts && channel->history.known[j] <= channel->delays[j];
        channel->command[j] = unknown ? NAN : history_command(channel, j, channel->delays[j]);
    }
    tracker_predict(tracker, channel->command, channel->inputs);
    double variance, error = fabs(y - tracker_expect(tracker, &variance)), noise = channel->noise_bound;
    double gate = channel->gate + GATE_SIGMAS * sqrt(most(variance - tracker->innovation, 0));
    bool apart = sets->lower <= sets->upper && (y - noise > sets->upper || y + noise < sets->lower);
    return apart || (!tracker->fresh && error > gate);
}

Bounds fixed_step(Channel *channel, const Sets *sets, double y, Bounds bank, double correction, double variance,
                  bool ahead)
{
    Tracker *tracker = &channel->tracker;
    double lower = sets->lower, upper = sets->upper, noise = channel->noise_bound;
    bool measured = !isnan(y), empty = lower > upper, outside = sets->outside && !sets->used;
    bool gated = predict(channel, sets, y);
    double room = ROOM * sqrt(most(variance - channel->sensor.colour, 0));
    if (measured) {
        bool near = bank.estimate >= lower - room / 2 && bank.estimate <= upper + room / 2;
        bool gated_again = channel->now.since_gated < AGREEMENT && bank.objection != OUTLIER;
        bool moved = gated ? gated_again : !near;
        channel->now.agreement = moved || empty ? 0 : (int)least(channel->now.agreement + 1, AGREEMENT);
        channel->now.since_gated = gated ? 0 : (int)least(channel->now.since_gated + 1, AGREEMENT);
    }
    bool agreed = channel->now.agreement >= AGREEMENT, doubted = !agreed || outside;
    bool refused = doubted ? bank.objection == OUTLIER : gated;
    channel->history.now.latest = refused ? NAN : y;
    if (measured && !refused) {
        if (gated) tracker_forget(tracker);
        tracker_update(tracker, y);
    }

    if (doubted && (measured || sets->used || ahead))
        return objecting(bank, sets->beyond || agreed ? OUTSIDE_LOG : empty ? CONTRADICTION : MISMATCH);
    if (!sets->used) {
        if (refused || ahead) return refused ? objecting(bank, OUTLIER) : bank;
        return measured ? (Bounds){y, y - noise, y + noise, WARMING_UP} : no_bounds(NO_BOUNDS);
    }
    lower = least(lower, bank.estimate - room), upper = most(upper, bank.estimate + room);
    if (measured && !refused) lower = most(lower, y - noise), upper = least(upper, y + noise);
    double tracked = dot(tracker->signal, tracker->x, tracker->n) + correction;
    double estimate = least(most(tracked, lower), upper);
    if (estimate != tracked) tracker_inflate(tracker, estimate - tracked);
    if (refused) return (Bounds){estimate, least(lower, y - noise), most(upper, y + noise), OUTLIER};
    return (Bounds){estimate, lower, upper, OK};
}
