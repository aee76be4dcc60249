/* What has come in, before any filtering: its turn, its range, and its repeats. */

typedef struct {
    real y;
    Censoring kind;
} Readout;

static Readout readout_of(real y, Censoring kind)
{
    Readout reading = {y, kind};
    return reading;
}

static bool is_clipped(Readout reading)
{
    return reading.kind == CENSORING_AT_LEAST || reading.kind == CENSORING_AT_MOST;
}

static bool span_excludes(const sm_span *span, real raw)
{
    return isinf(raw) || raw < span->lowest || raw > span->highest;
}

static bool span_clips(const sm_span *span, real raw)
{
    return (raw <= span->floor || raw >= span->ceiling) && !span_excludes(span, raw);
}

/* The value, less the whole turns that keep it from being nearest to `near`. A turn of 0 is none. */
static real in_turn_nearest(real value, real near, real turn)
{
    return turn > 0 ? value - turn * rint((value - near) / turn) : value;
}

static void readings_reset(Channel *channel)
{
    Readings *readings = &channel->readings;
    fill(readings->commands, UNKNOWN, channel->model->n_commands);
    readings->steady = true;
    readings->blackout = false;
    readings->repeats = readings->resting = 0;
    readings->y = UNKNOWN;
    readings->anchor = 0;
    readings->lowest = channel->model->sensor.lowest;
}

static Readout read_clipped(const Channel *channel, real raw)
{
    const sm_span *span = &channel->model->sensor.span;
    bool is_high = raw >= span->ceiling;
    if (isfinite(span->ceiling - span->floor) && !isnan(channel->readings.y))
        is_high = channel->readings.anchor + channel->level > (span->floor + span->ceiling) / 2;
    if (is_high) return readout_of(span->ceiling - channel->level, CENSORING_AT_LEAST);
    return readout_of(span->floor - channel->level, CENSORING_AT_MOST);
}

static Readout read_sensor(const Channel *channel, real raw)
{
    const sm_sensor *sensor = &channel->model->sensor;
    if (isnan(raw)) return readout_of(UNKNOWN, CENSORING_MISSING);
    if (span_excludes(&sensor->span, raw)) return readout_of(UNKNOWN, CENSORING_OUT_OF_RANGE);
    if (span_clips(&sensor->span, raw)) return read_clipped(channel, raw);
    real y = clamp(raw - channel->level, -LARGEST, LARGEST);
    return readout_of(in_turn_nearest(y, channel->readings.anchor, sensor->turn), CENSORING_NONE);
}

static real unwrapped_command(const Channel *channel, int j, real command)
{
    const sm_model *model = channel->model;
    real level = has_stages(channel) ? model->level : model->input_levels[j];
    return in_turn_nearest(command, channel->readings.anchor + level, model->input_turns[j]);
}

static void readings_take_commands(Channel *channel, const real *u)
{
    Readings *readings = &channel->readings;
    readings->steady = true;
    readings->blackout = channel->model->n_commands > 0;
    for (int j = 0; j < channel->model->n_commands; j++) {
        real command = channel->commands[j] = unwrapped_command(channel, j, fabs(u[j]) < LARGEST ? u[j] : UNKNOWN);
        if (isnan(command)) continue;
        if (fabs(command - readings->commands[j]) > 0) readings->steady = false;
        readings->blackout = false;
        readings->commands[j] = command;
    }
}

/* Leaves the commands in `channel->commands`. */
static Readout readings_take(Channel *channel, const real *u, real raw)
{
    Readings *readings = &channel->readings;
    Readout reading = read_sensor(channel, raw);
    if (isnan(readings->y) && !isnan(reading.y)) readings->anchor = reading.y;
    readings_take_commands(channel, u);
    if (!isnan(reading.y)) {
        readings->repeats = reading.y == readings->y ? count_up(readings->repeats, LONG_AGO) : 0;
        readings->y = reading.y;
    }
    readings->resting = readings->steady ? count_up(readings->resting, readings->repeats) : 0;
    return reading;
}

static bool readings_stopped(const Channel *channel)
{
    const Readings *readings = &channel->readings;
    bool reads_a_stand = channel->model->design.integrates || readings->y == -channel->level;
    for (int j = 0; j < channel->model->n_commands; j++)
        if (fabs(readings->commands[j]) > 0) return false;
    return readings->resting >= CONFIRMED && reads_a_stand;
}

static bool readings_idle(const Channel *channel)
{
    for (int j = 0; j < channel->model->n_commands; j++)
        if (channel->readings.commands[j] != 0) return false;
    return channel->model->n_commands > 0;
}

static real readings_shift(Channel *channel, Bounds bounds, real y, real raw, real coasted)
{
    Readings *readings = &channel->readings;
    real turn = channel->model->sensor.turn;
    if (isfinite(bounds.estimate)) readings->anchor = bounds.estimate;
    else if (isfinite(y)) readings->anchor = y;
    else if (isfinite(coasted)) readings->anchor = coasted;
    if (!(turn > 0)) return channel->level;
    real reach = turn / 2 + least(channel->model->noise_bound, SEAM_SLACK * turn);
    bool is_believed = bounds.status != SM_OUTLIER && !isnan(y);
    if (is_believed && fabs(raw - readings->lowest - turn / 2) > reach) readings->lowest = raw < 0 ? -turn / 2 : 0;
    return channel->level - turn * floor((readings->anchor + channel->level - readings->lowest) / turn);
}
