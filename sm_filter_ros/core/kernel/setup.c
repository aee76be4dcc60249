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

static Setup read_horizon(Channel *channel, Horizon *h, Reader *reader, int longest_delay)
{
    h->steps = whole(reader, 1, channel->memory);
    h->order = whole(reader, 0, channel->memory - h->steps + 1);
    h->taps = whole(reader, 0, channel->memory - longest_delay);
    int size = window_size(channel, h);
    h->guards = whole(reader, 0, size);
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

    int inputs = channel->inputs = whole(&reader, 0, 1000);
    channel->memory = whole(&reader, 1, MAX_SIZE);
    int horizons = whole(&reader, 0, 10000), longest_delay = 0;
    channel->paper = whole(&reader, 0, 1);
    channel->gamma = number(&reader);
    channel->level = number(&reader);
    channel->noise_bound = number(&reader);
    channel->noise_scale = number(&reader);
    channel->gate = number(&reader);
    channel->input_levels = take(&reader, inputs, 1);
    channel->input_lows = take(&reader, inputs, 1);
    channel->input_highs = take(&reader, inputs, 1);
    if (!reader.ok) return MALFORMED;

    channel->delays = calloc(3 * inputs + 1, sizeof(int));
    channel->history = doubles((size_t)(inputs + 1) * 2 * channel->memory);
    channel->window = doubles((size_t)(inputs + 1) * channel->memory + 1);
    channel->watched = doubles((size_t)(inputs + 1) * channel->memory + 1 + LANES);
    channel->command = doubles(inputs);
    channel->horizons = calloc(horizons + 1, sizeof(Horizon));
    if (!channel->delays || !channel->history || !channel->window || !channel->watched || !channel->command ||
        !channel->horizons)
        return NO_MEMORY;
    channel->known = channel->delays + inputs;
    channel->covered = channel->known + inputs;
    channel->n_horizons = horizons;
    for (int j = 0; j < inputs; j++) {
        channel->delays[j] = whole(&reader, 0, channel->memory - 1);
        longest_delay = (int)most(longest_delay, channel->delays[j]);
    }

    Setup setup = read_tracker(&channel->tracker, &reader, inputs);
    for (int i = 0; i < horizons && setup == READY; i++)
        setup = read_horizon(channel, &channel->horizons[i], &reader, longest_delay);
    if (setup != READY) return setup;
    if (reader.next != reader.end) return MALFORMED;
    channel_reset(channel);
    return READY;
}

size_t channel_state(Channel *channel, char *saved, bool restore)
{
    size_t n = channel->tracker.n, inputs = channel->inputs, size = 0;
    struct { void *live; size_t bytes; } parts[] = {
        {channel->history, sizeof(double) * (inputs + 1) * 2 * channel->memory},
        {channel->known, sizeof(int) * inputs},
        {channel->covered, sizeof(int) * inputs},
        {channel->tracker.x, sizeof(double) * n},
        {channel->tracker.covariance, sizeof(double) * n * n},
        {&channel->tracker.fresh, sizeof channel->tracker.fresh},
        {&channel->monitor, sizeof channel->monitor},
        {&channel->head, sizeof channel->head},
        {&channel->silence, sizeof channel->silence},
        {channel->counts, sizeof channel->counts},
    };
    for (size_t i = 0; i < sizeof parts / sizeof *parts; size += parts[i++].bytes)
        if (saved) memcpy(restore ? parts[i].live : saved + size, restore ? saved + size : parts[i].live, parts[i].bytes);
    if (channel->head < 0 || channel->head >= channel->memory) channel_reset(channel);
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
    free(channel->horizons), free(channel->delays), free(channel->history), free(channel->window);
    free(channel->watched), free(channel->command), free(channel->packed);
}
