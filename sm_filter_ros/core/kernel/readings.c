/* What has come in, before any filtering. core/readings.py explains each function. */
#include "channel.h"
#include "vector.h"

#define LARGEST 1e100

void readings_reset(Channel *channel)
{
    channel->readings = (Readings){.steady = true, .y = NAN, .lowest = channel->sensor.lowest};
    for (int j = 0; j < channel->commands; j++) channel->latest[j] = NAN;
}

static Readout clipped_reading(const Channel *channel, double raw)
{
    const Span *span = &channel->sensor.span;
    bool is_high = raw >= span->ceiling;
    if (isfinite(span->ceiling - span->floor) && !isnan(channel->readings.y))
        is_high = channel->readings.anchor + channel->level > (span->floor + span->ceiling) / 2;
    if (is_high) return (Readout){span->ceiling - channel->level, AT_LEAST};
    return (Readout){span->floor - channel->level, AT_MOST};
}

static Readout read_sensor(const Channel *channel, double raw)
{
    const Sensor *sensor = &channel->sensor;
    if (isnan(raw)) return (Readout){NAN, ABSENT};
    if (span_excludes(&sensor->span, raw)) return (Readout){NAN, BEYOND_RANGE};
    if (span_clips(&sensor->span, raw)) return clipped_reading(channel, raw);
    double y = least(most(raw - channel->level, -LARGEST), LARGEST);
    if (sensor->turn > 0) y -= sensor->turn * rint((y - channel->readings.anchor) / sensor->turn);
    return (Readout){y, MEASURED};
}

static double unwrapped(const Channel *channel, int j, double command)
{
    double turn = channel->input_turns[j];
    if (!(turn > 0)) return command;
    double output = channel->readings.anchor + (channel->shaping.state ? channel->level : channel->input_levels[j]);
    return command - turn * rint((command - output) / turn);
}

Readout readings_take(Channel *channel, const double *u, double raw)
{
    Readings *readings = &channel->readings;
    Readout reading = read_sensor(channel, raw);
    if (isnan(readings->y) && !isnan(reading.y)) readings->anchor = reading.y;
    readings->steady = true;
    readings->blackout = channel->commands > 0;
    for (int j = 0; j < channel->commands; j++) {
        double command = channel->raw[j] = unwrapped(channel, j, fabs(u[j]) < LARGEST ? u[j] : NAN);
        if (isnan(command)) continue;
        if (fabs(command - channel->latest[j]) > 0) readings->steady = false;
        readings->blackout = false;
        channel->latest[j] = command;
    }
    if (!isnan(reading.y)) {
        readings->repeats = reading.y == readings->y ? (int)least(readings->repeats + 1, LONG_AGO) : 0;
        readings->y = reading.y;
    }
    readings->resting = readings->steady ? (int)least(readings->resting + 1, readings->repeats) : 0;
    return reading;
}

bool readings_stopped(const Channel *channel)
{
    double y = channel->readings.y;
    bool stands = channel->readings.resting >= CONFIRMED && (y == -channel->level || channel->design.integrates);
    for (int j = 0; j < channel->commands && stands; j++) stands = !(fabs(channel->latest[j]) > 0);
    return stands;
}

bool readings_idle(const Channel *channel)
{
    for (int j = 0; j < channel->commands; j++)
        if (channel->latest[j] != 0) return false;
    return channel->commands > 0;
}

double readings_shift(Channel *channel, const Bounds *bounds, double y, double raw, double coasted)
{
    Readings *readings = &channel->readings;
    double turn = channel->sensor.turn;
    if (isfinite(bounds->estimate)) readings->anchor = bounds->estimate;
    else if (isfinite(y)) readings->anchor = y;
    else if (isfinite(coasted)) readings->anchor = coasted;
    if (!(turn > 0)) return channel->level;
    double reach = turn / 2 + least(channel->noise_bound, turn / 8);
    bool is_believed = bounds->objection != OUTLIER && !isnan(y);
    if (is_believed && fabs(raw - readings->lowest - turn / 2) > reach) readings->lowest = raw < 0 ? -turn / 2 : 0;
    return channel->level - turn * floor((readings->anchor + channel->level - readings->lowest) / turn);
}
