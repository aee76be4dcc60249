/* Statements: readings that say only on which side the value lies. One holds until the next measurement. */

static Statement statement_of(Censoring kind, real value)
{
    Statement statement = {kind, value, false};
    return statement;
}

/* `raws` are all sensors' readings. */
static Statement next_statement(const Channel *channel, Readout reading, const real *raws)
{
    if (reading.kind != CENSORING_MISSING) return statement_of(reading.kind, raws[channel->model->sensor.column]);
    Statement statement = channel->statement;
    statement.is_carried = true;
    for (int j = 0; j < secondaries_of(channel); j++) {
        const sm_secondary *sensor = &channel->model->secondaries[j];
        real raw = raws[sensor->column];
        if (sensor->derivative || isnan(raw) || span_clips(&sensor->span, raw)) continue;
        if (!span_excludes(&sensor->span, raw)) return statement_of(CENSORING_NONE, UNKNOWN);
        if (statement.is_carried)
            statement = statement_of(CENSORING_OUT_OF_RANGE, (raw - sensor->offset) / sensor->scale);
    }
    return statement;
}

static void unbound_rate(int status, real *figures)
{
    figures[SM_FIGURE_RATE_LOWER] = -UNLIMITED;
    figures[SM_FIGURE_RATE_UPPER] = UNLIMITED;
    figures[SM_FIGURE_RATE_STATUS] = (real)status;
}

static void pass_on(real value, real *figures, bool with_rate)
{
    figures[SM_FIGURE_ESTIMATE] = value;
    figures[SM_FIGURE_LOWER] = -UNLIMITED;
    figures[SM_FIGURE_UPPER] = figures[SM_FIGURE_VARIANCE] = UNLIMITED;
    if (!with_rate) return;
    figures[SM_FIGURE_RATE] = UNKNOWN;
    figures[SM_FIGURE_RATE_VARIANCE] = UNLIMITED;
    unbound_rate(SM_OUT_OF_RANGE, figures);
}

static void open_beyond_rail(Censoring kind, real *figures, bool with_rate)
{
    if (kind == CENSORING_AT_LEAST) figures[SM_FIGURE_UPPER] = UNLIMITED;
    else figures[SM_FIGURE_LOWER] = -UNLIMITED;
    if (with_rate) unbound_rate(SM_CLIPPED, figures);
}

static int uphold(Statement statement, int status, real *figures, bool with_rate)
{
    bool silence_has_ended_it = statement.is_carried && status == SM_NO_BOUNDS;
    if (statement.kind == CENSORING_OUT_OF_RANGE && !silence_has_ended_it) {
        pass_on(statement.value, figures, with_rate);
        return SM_OUT_OF_RANGE;
    }
    bool is_at_a_rail = statement.kind == CENSORING_AT_LEAST || statement.kind == CENSORING_AT_MOST;
    if (is_at_a_rail && statement.is_carried && status == SM_OK) {
        open_beyond_rail(statement.kind, figures, with_rate);
        return SM_CLIPPED;
    }
    return status;
}
