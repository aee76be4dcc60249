/* One build of the library, and its table by the name BUILD. Unlike the library, this may allocate and read clocks. */
#include <limits.h>
#include <stdlib.h>

#include "build.h"
#include "deadline.h"

#define SM_API static
#include "../sm_filter.c"

static bool build_fits(const void *data, size_t commands, size_t sensors)
{
    const sm_model *model = data;
    bool fits = (size_t)model->n_commands == commands && (size_t)model->sensor.column < sensors;
    for (int j = 0; j < model->n_secondaries; j++) fits = fits && (size_t)model->secondaries[j].column < sensors;
    return fits && model->n_secondaries < MAX_SENSORS && model->design.members.count <= MOST_MEMBERS;
}

static size_t build_size(const void *model) { return sm_size(model); }
static void build_init(Output output) { sm_init(output.model, output.memory, sm_size(output.model)); }
static void build_reset(Output output) { channel_reset(channel_in(output.model, output.memory)); }
static size_t build_remembered(Output output) { return channel_in(output.model, output.memory)->remembered; }
static const long long *build_counts(Output output) { return channel_in(output.model, output.memory)->counts; }

/* How many of each input's values are known, and then the rings, newest first. */
static size_t build_history(Output output, double *out)
{
    const Channel *channel = channel_in(output.model, output.memory);
    int inputs = channel->model->n_inputs, length = channel->model->history_length;
    for (int j = 0; out && j < inputs; j++) *out++ = channel->history.known[j];
    for (int signal = 0; out && signal <= inputs; signal++)
        for (int i = 0; i < length; i++) *out++ = ring(channel, signal)[i];
    return inputs + (size_t)(inputs + 1) * length;
}

/* Each output may spend its even share of the step's budget, and whatever the earlier ones have left. */
static void feed_row(const Output *outputs, size_t count, const Batch *batch, size_t row, const Options *asked)
{
    const real *timing = batch->timing ? (const real *)batch->timing + 2 * row : (const real[]){1, 0};
    sm_sample sample = {(const real *)batch->u + row * batch->commands, (const real *)batch->y + row * batch->sensors,
                        timing[0], timing[1]};
    sm_options options = {asked->local, asked->centre, asked->adapt,
                          asked->ahead, asked->rates,  HURRIED_GAP + asked->seconds / STEP_TIME};
    bool is_timed = asked->local && asked->seconds < INFINITY, is_counted = asked->pivots >= 0;
    Deadline deadline = is_timed ? deadline_now() : (Deadline){0, 0};
    sm_budget budget = {is_counted ? 0 : LONG_MAX, is_timed ? is_overdue : NULL, &deadline, 0};
    for (size_t i = 0; i < count; i++) {
        if (is_timed) postpone(&deadline, asked->seconds / count);
        if (is_counted) budget.pivots += asked->pivots / (long)count;
        budget.spent = 0;
        sm_result result;
        sm_step(outputs[i].model, outputs[i].memory, &sample, &options, &budget, &result);
        real *cell = (real *)batch->values + row * count + i;
        for (int figure = 0; figure < SM_FIGURES; figure++) cell[figure * batch->rows * count] = result.figures[figure];
        batch->statuses[row * count + i] = result.status;
    }
}

static void build_feed(const Output *outputs, size_t count, const Batch *batch, const Options *options)
{
    for (size_t row = 0; row < batch->rows; row++) feed_row(outputs, count, batch, row, options);
}

/* After an arena has measured, this gives it the memory, to lay everything out again. */
static bool allocate(Arena *arena)
{
    *arena = (Arena){calloc(arena->used + 1, 1), 0};
    return arena->start != NULL;
}

static void lay_out_support(const sm_polytope *shape, Polytope *set, Basis *basis, Arena *arena)
{
    polytope_lay_out(set, shape, take_reals(arena, 1, polytope_scratch(shape)), arena);
    basis_lay_out(basis, shape, arena);
}

static bool build_support(const void *polytope, const Queries *asked)
{
    const sm_polytope *shape = polytope;
    const real *queries = asked->queries, *cutoffs = asked->cutoffs;
    Polytope set;
    Basis basis = {0};
    Arena arena = {NULL, 0};
    lay_out_support(shape, &set, &basis, &arena);
    if (!allocate(&arena)) return false;
    lay_out_support(shape, &set, &basis, &arena);
    polytope_init(&set, &basis);
    for (size_t i = 0; i < asked->count; i++) {
        sm_budget budget = {asked->pivots < 0 ? LONG_MAX : asked->pivots, NULL, NULL, 0};
        Outcome outcome;
        ((real *)asked->bounds)[i] =
            support(&set, &basis, queries + i * shape->n_dimensions, cutoffs[i], &budget, &outcome);
    }
    free(arena.start);
    return true;
}

/* A row of `out` is as in core/tracker.py, `track`. */
static bool build_track(const void *tracker, const void *commands, const void *measurements, size_t rows, void *out)
{
    const sm_tracker *model = tracker;
    const real *y = measurements;
    int n = model->order;
    TrackerState state;
    Arena arena = {NULL, 0};
    tracker_lay_out(&state, model, &arena);
    if (!allocate(&arena)) return false;
    tracker_lay_out(&state, model, &arena);
    tracker_forget(&state);
    for (size_t k = 0; k < rows; k++) {
        real *row = (real *)out + k * (SM_TRACK_COLUMNS + n);
        tracker_predict(&state, (const real *)commands + k * model->n_inputs);
        row[0] = tracker_expect(&state, &row[1]);
        row[2] = dot(model->signal, state.x, n);
        if (!isnan(y[k])) tracker_update(&state, y[k]);
        row[3] = dot(model->signal, state.x, n);
        row[4] = quadratic_form(model->signal, state.covariance, n);
        copy(row + SM_TRACK_COLUMNS, state.x, n);
    }
    free(arena.start);
    return true;
}

/* With no `elapsed`, every row lasts one period. */
static bool build_shape(const void *shaping, const void *u, const void *elapsed, size_t rows, void *out)
{
    const sm_shaping *model = shaping;
    Shaper shaper;
    Arena arena = {NULL, 0};
    shaper_lay_out(&shaper, model, &arena);
    if (!allocate(&arena)) return false;
    shaper_lay_out(&shaper, model, &arena);
    for (size_t k = 0; k < rows; k++) {
        real time = elapsed ? ((const real *)elapsed)[k] : 1;
        shaper_step(&shaper, (const real *)u + k * model->n_commands, time, (real *)out + k * model->n_outputs);
    }
    free(arena.start);
    return true;
}

const Build BUILD = {
    .real_size = sizeof(real),
    .model_size = sizeof(sm_model),
    .fits = build_fits,
    .size = build_size,
    .init = build_init,
    .reset = build_reset,
    .remembered = build_remembered,
    .counts = build_counts,
    .history = build_history,
    .feed = build_feed,
    .support = build_support,
    .track = build_track,
    .shape = build_shape,
};
