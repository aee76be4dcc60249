/* Building a channel from its packed form. Every size is checked here, so that no later index can be wrong. */
#include "channel.h"
#include "vector.h"

#define MAX_SIZE 1000000
#define MAX_STATES 64

typedef struct {
    const double *next, *end;
    bool ok;
} Reader;

static const double *take(Reader *reader, size_t rows, size_t columns)
{
    const double *start = reader->next;
    if (columns && rows > (size_t)(reader->end - start) / columns) reader->ok = false;
    if (reader->ok) reader->next += rows * columns;
    return start;
}

static double number(Reader *reader)
{
    const double *value = take(reader, 1, 1);
    return reader->ok ? *value : 0;
}

static int whole(Reader *reader, int low, int high)
{
    double value = number(reader);
    if (!(value >= low && value <= high)) reader->ok = false;
    return reader->ok ? (int)value : low;
}

static Setup read_tracker(Tracker *tracker, Reader *reader, int inputs)
{
    int n = tracker->n = whole(reader, 0, MAX_STATES);
    tracker->noise = number(reader);
    tracker->innovation = number(reader);
    tracker->transition = take(reader, n, n);
    tracker->control = take(reader, n, inputs);
    tracker->drift = take(reader, n, 1);
    tracker->measure = take(reader, n, 1);
    tracker->signal = take(reader, n, 1);
    tracker->shift = take(reader, n, 1);
    tracker->process = take(reader, n, n);
    tracker->prior = take(reader, n, n);
    tracker->x = doubles(n);
    tracker->covariance = doubles(n * n);
    tracker->scratch = doubles(n * n);
    return !reader->ok ? MALFORMED : tracker->x && tracker->covariance && tracker->scratch ? READY : NO_MEMORY;
}

Setup tracker_init(Tracker *tracker, const double *packed, size_t size, int inputs)
{
    Reader reader = {packed, packed + size, true};
    return read_tracker(tracker, &reader, inputs);
}

void tracker_free(Tracker *tracker) { free(tracker->x), free(tracker->covariance), free(tracker->scratch); }

static Setup read_design(Channel *channel, Reader *reader)
{
    Design *d = &channel->design;
    size_t n = channel->tracker.n, members = d->members = whole(reader, 2, MOST_MEMBERS);
    double *figures[] = {&d->noise, &d->least_noise, &d->least_share, &d->headroom,
                         &d->floor, &d->half_quantum, &d->longest_run};
    for (size_t i = 0; i < sizeof figures / sizeof *figures; i++) *figures[i] = number(reader);
    d->watched = whole(reader, 0, 1);
    d->integrates = whole(reader, 0, 1);
    double *watching[] = {&d->pull, &d->leak, &d->excitation, &d->jump, &d->rest, &d->warm_up, &d->largest_bias,
                          &d->rate_disturbance};
    for (size_t i = 0; i < sizeof watching / sizeof *watching; i++) *watching[i] = number(reader);
    d->increment = take(reader, n, n);
    d->plant = take(reader, n, 1);
    d->load = take(reader, n, 1);
    d->feedback = take(reader, n, 1);
    d->command_variances = take(reader, channel->inputs, 1);
    d->steady = take(reader, n, channel->inputs + 1);
    d->table = take(reader, members, COLUMNS);
    d->wander = take(reader, members, EXTRA);
    d->first = take(reader, EXTRA, 1);
    d->caps = take(reader, EXTRA, 1);
    d->lows = take(reader, EXTRA, 1);
    d->highs = take(reader, EXTRA, 1);
    d->disturbance = take(reader, n + 1, n + 1);
    d->colour = take(reader, n + 1, n + 1);
    d->prior = take(reader, n + 1, n + 1);

    Bank *bank = &channel->bank;
    bank->size = (int)n + EXTRA, bank->stride = padded(bank->size);
    bank->mean = doubles(members * bank->stride);
    bank->covariance = doubles(members * bank->size * bank->stride);
    bank->scratch = doubles((size_t)(5 * bank->size + 8) * bank->stride);
    channel->shadow.x = doubles(n), channel->shadow.scratch = doubles(2 * n);
    bool allocated =
        bank->mean && bank->covariance && bank->scratch && channel->shadow.x && channel->shadow.scratch;
    return !reader->ok ? MALFORMED : allocated ? READY : NO_MEMORY;
}

static void read_hindsight(SelfCheck *check, Reader *reader)
{
    check->enabled = whole(reader, 0, 1);
    if (!check->enabled) return;
    check->removed_noise = number(reader);
    check->kept_noise = number(reader);
    check->shared_noise = number(reader);
    check->underrated_in_log = number(reader);
    check->headroom = number(reader);
    check->correction = take(reader, SERIES, CORRECTION_LAGS + AVERAGES);
    check->smoother = take(reader, SERIES, TAPS);
    check->noise_filter = take(reader, SERIES, TAPS);
}

static void read_span(Span *span, Reader *reader)
{
    span->lowest = number(reader);
    span->highest = number(reader);
    span->floor = number(reader);
    span->ceiling = number(reader);
}

static void read_secondary(Fusion *fusion, int place, Reader *reader)
{
    Secondary *sensor = &fusion->sensors[place];
    sensor->scale = number(reader);
    sensor->offset = number(reader);
    sensor->lag = number(reader);
    sensor->variance = number(reader);
    read_span(&sensor->span, reader);
    if (!whole(reader, 0, 1)) return;
    fusion->rate_place = place;
    Integration *model = &sensor->integration;
    model->gain = number(reader);
    model->level_variance = number(reader);
    model->tolerance = number(reader);
    model->smoothing = number(reader);
    model->rate_variance = number(reader);
    model->innovation = number(reader);
    model->spacing = number(reader);
}

static void read_sensor(Sensor *sensor, Reader *reader)
{
    sensor->quantum = number(reader);
    sensor->colour = number(reader);
    sensor->given = whole(reader, 0, 1);
    sensor->turn = number(reader);
    sensor->lowest = number(reader);
    read_span(&sensor->span, reader);
    sensor->levels = take(reader, sensor->count, 1);
    sensor->variances = take(reader, sensor->count, 1);
    for (int i = 0; reader->ok && i < sensor->count; i++) {
        sensor->loudest = most(sensor->loudest, sensor->variances[i]);
        sensor->furthest = most(sensor->furthest, fabs(sensor->levels[i]));
    }
}

static Setup read_shaping(Channel *channel, Reader *reader)
{
    channel->settling = number(reader);
    int size = whole(reader, 0, MAX_SIZE);
    const double *packed = take(reader, size, 1);
    if (!reader->ok || !size) return reader->ok && channel->commands == channel->inputs ? READY : MALFORMED;
    Setup setup = (Setup)shaping_init(&channel->shaping, packed, size);
    bool fits = channel->shaping.commands == channel->commands && channel->shaping.inputs == channel->inputs;
    return setup == READY && !fits ? MALFORMED : setup;
}

static Setup read_horizon(Channel *channel, Horizon *h, Reader *reader, int longest_delay)
{
    int length = channel->history.length;
    h->steps = whole(reader, 1, length);
    h->order = whole(reader, 0, length - h->steps + 1);
    h->taps = whole(reader, 0, length - longest_delay);
    channel->coasting = most(channel->coasting, h->steps);
    channel->memory = (int)most(channel->memory, most(h->steps + most(h->order - 1, 0), longest_delay + h->taps));
    int size = window_size(channel, h);
    h->guards = whole(reader, 0, (channel->inputs + 1) * length + 1);
    int n = whole(reader, 0, size), m = whole(reader, n, MAX_SIZE);
    h->margin = number(reader);
    h->radius = number(reader);
    h->global_margin = number(reader);
    h->coverage = number(reader);
    h->centre = take(reader, 1, size);
    h->predictor = take(reader, 1, size);
    const double *guard = take(reader, size, h->guards);
    const double *axes = take(reader, size, n), *rows = take(reader, m, n), *centres = take(reader, m, 1);
    if (!reader->ok) return MALFORMED;

    h->guard = padded_copy(guard, size, h->guards);
    h->axes = padded_copy(axes, size, n);
    h->query = doubles(padded(n));
    h->vertices = doubles((size_t)n * VERTICES); /* at first the origin, which is inside the polytope */
    if (!h->guard || !h->axes || !h->query || !h->vertices || !polytope_init(&h->set, rows, centres, m, n) ||
        !basis_init(&h->basis[0], &h->set) || !basis_init(&h->basis[1], &h->set))
        return NO_MEMORY;
    return READY;
}

Setup channel_init(Channel *channel, const double *packed, size_t size)
{
    *channel = (Channel){.packed = doubles(size)};
    if (!channel->packed) return NO_MEMORY;
    memcpy(channel->packed, packed, sizeof(double) * size);
    Reader reader = {channel->packed, channel->packed + size, true};

    History *history = &channel->history;
    int commands = channel->commands = whole(&reader, 0, 1000), inputs = channel->inputs = whole(&reader, 0, 1000);
    channel->n_used = whole(&reader, 0, inputs);
    size_t length = history->length = whole(&reader, 3, MAX_SIZE);
    int horizons = whole(&reader, 0, 10000), longest_delay = 0;
    channel->sensor.count = whole(&reader, 1, 1000);
    channel->period = number(&reader);
    channel->gamma = number(&reader);
    channel->level = number(&reader);
    channel->noise_bound = number(&reader);
    channel->gate = number(&reader);
    read_sensor(&channel->sensor, &reader);
    channel->fusion.count = whole(&reader, 0, MOST_SENSORS - 1);
    channel->fusion.rate_place = -1;
    for (int j = 0; j < channel->fusion.count; j++) read_secondary(&channel->fusion, j, &reader);
    Setup setup = read_shaping(channel, &reader);
    if (setup != READY) return setup;
    channel->input_levels = take(&reader, inputs, 1);
    channel->input_lows = take(&reader, inputs, 1);
    channel->input_highs = take(&reader, inputs, 1);
    channel->input_turns = take(&reader, commands, 1);
    if (!reader.ok) return MALFORMED;

    channel->delays = calloc(4 * inputs + 1, sizeof(int));
    channel->command = doubles(3 * inputs + 2 * commands);
    history->values = doubles((inputs + 1) * 2 * length);
    channel->window = doubles((inputs + 1) * length + 1);
    channel->watched = doubles((inputs + 1) * length + 1 + LANES);
    channel->horizons = calloc(horizons + 1, sizeof(Horizon));
    if (!channel->delays || !history->values || !channel->window || !channel->watched || !channel->command ||
        !channel->horizons)
        return NO_MEMORY;
    channel->used = channel->delays + inputs, history->known = channel->used + inputs,
    history->covered = history->known + inputs;
    history->held = channel->command + inputs, history->sums = history->held + inputs;
    channel->latest = history->sums + inputs, channel->raw = channel->latest + commands;
    channel->n_horizons = horizons;
    for (int j = 0; j < inputs; j++) {
        channel->delays[j] = whole(&reader, 0, history->length - 1);
        longest_delay = (int)most(longest_delay, channel->delays[j]);
    }
    for (int i = 0; i < channel->n_used; i++) channel->used[i] = whole(&reader, 0, inputs - 1);
    channel->memory = longest_delay + 1, channel->coasting = horizons ? 0 : INFINITY;

    setup = read_tracker(&channel->tracker, &reader, inputs);
    channel->paper = !channel->tracker.n;
    if (channel->paper && channel->shaping.state) return MALFORMED;
    if (setup == READY && !channel->paper) setup = read_design(channel, &reader);
    if (setup == READY && !channel->paper) read_hindsight(&channel->self_check, &reader);
    for (int i = 0; i < horizons && setup == READY; i++)
        setup = read_horizon(channel, &channel->horizons[i], &reader, longest_delay);
    if (setup != READY) return setup;
    if (!reader.ok || reader.next != reader.end) return MALFORMED;
    channel_reset(channel);
    return READY;
}

size_t channel_state(Channel *channel, char *saved, bool restore)
{
    size_t n = channel->tracker.n, inputs = channel->inputs, size = 0;
    History *history = &channel->history;
    Bank *bank = &channel->bank;
    size_t rows = (size_t)channel->design.members * bank->stride;
    struct {
        void *live;
        size_t bytes;
    } parts[] = {
        {history->values, sizeof(double) * (inputs + 1) * 2 * history->length},
        {history->known, sizeof(int) * 2 * inputs},                         /* and `covered` */
        {history->held, sizeof(double) * (2 * inputs + channel->commands)}, /* and `sums` and `latest` */
        {channel->shaping.state, sizeof(double) * channel->shaping.state_size},
        {&channel->fusion.now, channel->fusion.count ? sizeof channel->fusion.now : 0},
        {&history->now, sizeof history->now},
        {channel->tracker.x, sizeof(double) * n},
        {channel->tracker.covariance, sizeof(double) * n * n},
        {&channel->tracker.fresh, sizeof channel->tracker.fresh},
        {bank->mean, sizeof(double) * rows},
        {bank->covariance, sizeof(double) * rows * bank->size},
        {&bank->now, sizeof bank->now},
        {&channel->readings, sizeof channel->readings},
        {channel->shadow.x, sizeof(double) * n},
        {&channel->shadow.now, sizeof channel->shadow.now},
        {&channel->response, sizeof channel->response},
        {&channel->watchdog, sizeof channel->watchdog},
        {&channel->self_check.now, channel->self_check.enabled ? sizeof channel->self_check.now : 0},
        {&channel->rate, sizeof channel->rate},
        {&channel->now, sizeof channel->now},
        {channel->counts, sizeof channel->counts},
    };
    for (size_t i = 0; i < sizeof parts / sizeof *parts; size += parts[i++].bytes)
        if (saved && parts[i].bytes)
            memcpy(restore ? parts[i].live : saved + size, restore ? saved + size : parts[i].live, parts[i].bytes);
    if (history->now.head < 0 || history->now.head >= history->length) channel_reset(channel);
    return size;
}

void channel_free(Channel *channel)
{
    for (int i = 0; i < channel->n_horizons; i++) {
        Horizon *h = &channel->horizons[i];
        free(h->guard), free(h->axes), free(h->query), free(h->vertices);
        polytope_free(&h->set), basis_free(&h->basis[0]), basis_free(&h->basis[1]);
    }
    tracker_free(&channel->tracker);
    free(channel->bank.mean), free(channel->bank.covariance), free(channel->bank.scratch);
    shaping_free(&channel->shaping);
    free(channel->shadow.x), free(channel->shadow.scratch);
    free(channel->horizons), free(channel->delays), free(channel->history.values), free(channel->window);
    free(channel->watched), free(channel->command), free(channel->packed);
}
