/* One output's whole filter step. core/reference.py is the same step in plain Python, and core/packing.py
 * writes the array that `channel_init` reads. Nothing is allocated after `channel_init`. */
#ifndef SM_CHANNEL_H
#define SM_CHANNEL_H

#include <stddef.h>

#include "rules.h"
#include "simplex.h"

/* As in core/status.py. */
enum { OK, WARMING_UP, CONTRADICTION, OUTLIER, MISMATCH, OUTSIDE_LOG, NO_BOUNDS };
/* As in core/reference.py. */
enum { SAMPLES, MISSING, OUTLIERS, CONTRADICTIONS, MISMATCHES, OUTSIDE, DEADLINES, COUNTS };

#define VERTICES 32 /* recent optimal vertices that each horizon remembers */

typedef struct {
    int steps, order, taps, guards;
    double margin, radius, global_margin, coverage;
    const double *centre, *predictor;
    double *guard;    /* window by padded(guards) */
    double *axes;     /* window by n_padded */
    Polytope set;
    Basis basis[2];   /* towards the greatest and the least value */
    double *vertices; /* n by VERTICES */
    long long used[VERTICES];
    /* The step in progress. Entry 0 is about the upper end, and entry 1 about the negated lower end. */
    double *query, middle, least;
    double inner[2], outer[2]; /* the polytope's reach along ±query lies between these */
    bool active, solved[2];
} Horizon;

typedef struct {
    int n;
    const double *transition, *control, *drift, *measure, *signal, *shift, *process, *prior;
    double noise, innovation;
    double *x, *covariance, *scratch;
    bool fresh; /* no measurement since it last forgot */
} Tracker;

typedef struct {
    int strikes, calm, patience, since_mismatch;
    bool mismatch;
    double sums[2], stretch[2];
} Monitor;

typedef struct {
    double *packed;
    int inputs, memory, n_horizons;
    bool paper;
    double gamma, level, noise_bound, noise_scale, gate;
    const double *input_levels, *input_lows, *input_highs;
    int *delays;
    Horizon *horizons;
    Tracker tracker;
    Monitor monitor;
    /* Rings of the output and of each input, newest first from `head`, stored twice over so that every
     * window is contiguous. */
    double *history, *window, *watched, *command;
    int head, silence;
    int *known, *covered; /* for each input, how many of its latest values are finite, and within range */
    long long counts[COUNTS];
} Channel;

typedef struct {
    bool local, centre;
    long long pivots;
    double seconds;
} Options;

typedef struct {
    double estimate, lower, upper;
    int status;
} Result;

/* The intersection of the horizons' intervals. */
typedef struct {
    double lower, upper;
    int used, outside; /* horizons that gave an interval, and that had a window unlike the log's */
    bool beyond;       /* a command was out of range */
} Prediction;

typedef enum { READY, MALFORMED, NO_MEMORY } Setup;

Setup channel_init(Channel *channel, const double *packed, size_t size);
void channel_free(Channel *channel);
void channel_reset(Channel *channel);
/* Copy all that decides later results to `saved`, or back from it. Returns its size; NULL only measures. */
size_t channel_state(Channel *channel, char *saved, bool restore);
/* One sample for every channel, which share the budget in `options`. */
void channels_step(Channel *channels, int count, const double *u, const double *y, const Options *options,
                   Result *results);

Prediction predict(Channel *channel, bool local, Budget *budget);

/* Keeps pointers into `packed`. */
Setup tracker_init(Tracker *tracker, const double *packed, size_t size, int inputs);
void tracker_free(Tracker *tracker);
/* For the fit: a row of `out` is as in core/tracking.py, `track`. */
void tracker_run(Tracker *tracker, const double *commands, int inputs, const double *y, size_t count, double *out);
void tracker_forget(Tracker *tracker);
void tracker_predict(Tracker *tracker, const double *command, int inputs);
/* The measurement that the tracker expects, and its variance. */
double tracker_expect(Tracker *tracker, double *variance);
void tracker_update(Tracker *tracker, double y);
void tracker_inflate(Tracker *tracker, double error);

static inline double *ring(const Channel *channel, int signal)
{
    return channel->history + (size_t)signal * 2 * channel->memory + channel->head;
}

static inline int window_size(const Channel *channel, const Horizon *horizon)
{
    return horizon->order + channel->inputs * horizon->taps + 1;
}

#endif
