/* One output's whole filter step. core/step.py is the same step in plain Python, and core/packing.py
 * writes the array that `channel_init` reads. Nothing is allocated after `channel_init`. */
#ifndef SM_CHANNEL_H
#define SM_CHANNEL_H

#include <math.h>
#include <stddef.h>

#include "rules.h"
#include "shaping.h"
#include "simplex.h"

/* As in core/status.py. */
enum { OK, WARMING_UP, CONTRADICTION, OUTLIER, MISMATCH, OUTSIDE_LOG, NO_BOUNDS, OUT_OF_RANGE = 9, CLIPPED };
/* As in core/step.py. */
enum { ESTIMATE, LOWER, UPPER, EXPECTED, VARIANCE, CHANGED_GAIN, CHANGED_OFFSET, CHANGED_NOISE, FAULTS, CHECKS, MISSES,
       HEALTH, REASON, BANK_VARIANCE, BANK_ESTIMATE, RATE, RATE_LOWER, RATE_UPPER, RATE_VARIANCE, RATE_STATUS, BIAS,
       RATE_BIAS, FIGURES };
enum { SAMPLES, MISSING, OUTLIERS, CONTRADICTIONS, MISMATCHES, OUTSIDE, DEADLINES, COUNTS };

/* As in core/design.py: a member's states after x, and the columns of the members' table. */
enum { OUTPUT, SLOPE, GAIN, LOAD, SPEED, DELAY, DAMPING, EXTRA };
enum { LEAVE, ENTRY, USE, FIRST, MISFIT, DISTURBANCE, TRUST, LOUDNESS, MOMENTUM, HOMING, COLUMNS };

#define LONG_AGO 1000000000
#define MOST_MEMBERS 32
#define MOST_SENSORS 8 /* these two as in model/limits.py */
#define MOST_LAG 32
#define HINDSIGHT_DELAY 24 /* and these three */
#define CORRECTION_LAGS 12
#define AVERAGES 10
#define TAPS (2 * HINDSIGHT_DELAY + 1)
#define VERTICES 32 /* recent optimal vertices that each horizon remembers */

typedef struct {
    int steps, order, taps, guards;
    double margin, radius, global_margin, coverage;
    const double *centre, *predictor;
    double *guard; /* window by padded(guards) */
    double *axes;  /* window by n_padded */
    Polytope set;
    Basis basis[2];   /* towards the greatest and the least value */
    double *vertices; /* n by VERTICES */
    long long used[VERTICES];
    /* The step in progress. Entry 0 is about the upper end, and entry 1 about the negated lower end. */
    double *query, middle, least, allowed;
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

/* core/design.py explains these. */
typedef struct {
    int members;
    double noise, least_noise, least_share, headroom, floor, half_quantum, longest_run;
    bool watched, integrates;
    double pull, leak, excitation, jump, rest, warm_up, largest_bias, rate_disturbance;
    const double *increment, *plant, *load, *feedback, *command_variances, *steady;
    const double *table, *wander, *first, *caps, *lows, *highs, *disturbance, *colour, *prior;
} Design;

typedef struct {
    double lowest, highest, floor, ceiling;
} Span;

typedef struct {
    Span span;
    int count;
    double quantum, colour, turn, lowest, loudest, furthest;
    bool given;
    const double *levels, *variances;
} Sensor;

/* Each part's memory is in the struct called `now`, and in the arrays that `channel_state` lists. */
typedef struct {
    /* Rings of the output and of each input, newest first from `head`, stored twice over so that every
     * window is contiguous. */
    double *values, *held, *sums;
    int *known, *covered; /* for each input, how many of its latest values are known, and within range */
    int length;
    struct {
        int head, silence, regular;
        double latest, phase, elapsed;
    } now;
} History;

typedef struct {
    int size, stride;          /* of a member's state, and that padded */
    double *mean, *covariance; /* for each member one row of `stride`, and `size` of them */
    double *scratch;
    struct {
        double weights[MOST_MEMBERS], use[MOST_MEMBERS];
        double estimate, scale, outlier_rate, error, pace, average, hush;
        int taken, refused;
        bool jumped, moving;
    } now;
} Bank;

/* core/readings.py explains these. */
typedef struct {
    double y;
    enum { MEASURED, ABSENT, BEYOND_RANGE, AT_LEAST, AT_MOST } kind;
} Readout;

typedef struct {
    bool steady, blackout;
    int repeats, resting;
    double y, anchor, lowest;
} Readings;

/* As in core/bounding.py. */
typedef struct {
    double y, variance;
    bool outlier, still, parked;
} Taken;

/* core/shadow.py explains these. */
typedef struct {
    double model, sensor, elapsed;
} Moves;

typedef struct {
    double *x, *scratch;
    struct {
        double value, delay, swing, rate, age, rise, elapsed, previous_y;
    } now;
} Shadow;

/* core/response.py explains these. */
typedef enum { GAIN_WRONG, GAIN_LIKELY_WRONG, GAIN_UNKNOWN, GAIN_LIKELY_RIGHT, GAIN_RIGHT } Finding;

typedef struct {
    double model, sensor;
} Pair;

typedef struct {
    double gain, offset, residual;
    Pair once, twice, recent, lasting;
} GainTest;

/* As in core/health.py. */
typedef enum { UNWATCHED, WAITING, TRUSTED, SUSPECT, RESTARTING, BROKEN } Health;
typedef enum {
    STARTED, COMMANDS_UNKNOWN, MODEL_SETTLED, REPEATS_ITSELF, WRONG_SCALE, AGREES_AGAIN, BACK_AT_ZERO, COUNTS_ON,
    WRONG_GAIN, FOLLOWS_COMMANDS
} Reason;

/* core/watchdog.py explains these. */
typedef struct {
    Health health;
    Reason reason;
    double misfit;
    Pair slopes;
    double lost, landing;
    bool may_be_unplugged, commanded, has_jumped;
    int agreed, plausible;
    double jitter, lowest, highest;
} Watchdog;

/* core/hindsight.py explains these. */
enum { RESIDUAL, UPDATE, MOVE, SERIES };

typedef struct {
    double estimate, lower, upper, bank_variance, noise_share;
    bool made;
} Claim;

typedef struct {
    bool enabled;
    double removed_noise, kept_noise, shared_noise, underrated_in_log, headroom;
    const double *correction, *smoother, *noise_filter;
    struct {
        double recent[SERIES][TAPS], averages[SERIES][AVERAGES];
        Claim claims[HINDSIGHT_DELAY + 1];
        int age;
        double noise_ratio, underrated;
        long long checks, misses;
    } now;
} SelfCheck;

typedef struct {
    double gain, level_variance, tolerance, smoothing, rate_variance, innovation, spacing;
} Integration;

typedef struct {
    double scale, offset, lag, variance;
    Span span;
    Integration integration;
} Secondary;

/* core/rate_sensor.py explains these. */
typedef struct {
    enum { UNSTARTED, AGREES, DISAGREEING, FIRST_STUCK } standing;
    double reading, age, smoothed, activity, level, bias, level_variance, covariance, bias_variance, apart, travel;
    int repeats, agreed;
    bool measured;
} RateSensor;

/* core/parking.py explains these. */
typedef struct {
    enum { DRIVING, STANDING, LEARNING, TURNED } stance;
    double bias, zeroed, idle, mean, recent;
    int count, turning;
} Parking;

/* core/rate.py explains these. */
typedef struct {
    double rate, curvature, expected, age, unexplained, correction, error;
} RateEstimator;

typedef struct {
    double previous, bias, apart, silence, mean;
    int repeats;
    bool disagrees, stuck;
} Comparison;

typedef struct {
    double value, variance;
} Measurement;

typedef struct {
    int count, rate_place; /* the rate sensor's among the secondaries, or -1 */
    Secondary sensors[MOST_SENSORS];
    struct {
        double moves[MOST_LAG + 1], below, above;
        Comparison others[MOST_SENSORS];
        bool first_stuck;
        RateSensor rate_sensor;
        Parking parking;
    } now;
} Fusion;

typedef struct {
    double *packed;
    int commands, inputs, n_used, n_horizons, memory;
    bool paper;
    double period, gamma, level, noise_bound, gate, coasting, settling;
    const double *input_levels, *input_lows, *input_highs, *input_turns;
    int *delays, *used;
    Sensor sensor;
    Design design;
    Horizon *horizons;
    History history;
    Tracker tracker;
    Bank bank;
    Readings readings;
    Shadow shadow;
    GainTest response;
    Watchdog watchdog;
    Fusion fusion;
    SelfCheck self_check;
    RateEstimator rate;
    Shaping shaping; /* without `state` if there are no stages */
    double *latest;  /* each command as last known, unwrapped */
    double *window, *watched, *raw, *command;
    struct {
        double silence, shaped;
        int agreement, since_gated;
        bool mismatch;
    } now;
    long long counts[COUNTS];
} Channel;

typedef struct {
    bool local, centre, adapt, ahead, rates;
    long long pivots;
    double seconds;
} Options;

typedef struct {
    double figures[FIGURES];
    int status;
} Result;

/* The intersection of the horizons' intervals. */
typedef struct {
    double lower, upper;
    int used, outside; /* horizons that gave an interval, and that had a window unlike the log's */
    bool beyond;       /* a command was out of range */
} Sets;

/* An estimate, and the reason if its bounds cannot be relied on. */
typedef struct {
    double estimate, lower, upper;
    int objection;
} Bounds;

typedef struct {
    Bounds bounds;
    double variance;
} Belief;

static inline Bounds no_bounds(int objection) { return (Bounds){NAN, -INFINITY, INFINITY, objection}; }

typedef enum { READY, MALFORMED, NO_MEMORY } Setup;

Setup channel_init(Channel *channel, const double *packed, size_t size);
void channel_free(Channel *channel);
void channel_reset(Channel *channel);
/* Copy all that decides later results to `saved`, or back from it. Returns its size; NULL only measures. */
size_t channel_state(Channel *channel, char *saved, bool restore);
/* One sample for every channel, which share the budget in `options`. `y` has each one's sensors in turn. */
void channels_step(Channel *channels, int count, const double *u, const double *y, const double *timing,
                   const Options *options, Result *results);

Sets intersect_sets(Channel *channel, bool local, bool relative, Budget *budget);

/* `correction` is what hindsight has added to the bank's estimate, and `variance` that of the result. */
Bounds fixed_step(Channel *channel, const Sets *sets, double y, Bounds bank, double correction, double variance,
                  bool ahead);

void readings_reset(Channel *channel);
/* Leaves the commands in `channel->raw`. */
Readout readings_take(Channel *channel, const double *u, double raw);
bool readings_stopped(const Channel *channel);
bool readings_idle(const Channel *channel);
double readings_shift(Channel *channel, const Bounds *bounds, double y, double raw, double coasted);

Bounds bounds_cut_with_sensor(const Channel *channel, Bounds bounds, const Taken *taken, double jitter,
                              double correction);
Bounds bounds_clipped(Bounds bounds, Readout reading);

void history_reset(Channel *channel);
void history_forget(Channel *channel);
void history_take(Channel *channel, const double *u, double elapsed);

void bank_restart(Channel *channel);
void bank_lose_track(Channel *channel);
void bank_start_again(Channel *channel, double y, double noise_scale);
/* Mixes the members, and moves them on. Always true. */
bool bank_predict(Channel *channel, double elapsed);
double bank_update(Channel *channel, double y, double variance, bool first, bool leading, bool informative);
double bank_mean(const Channel *channel, int state);
double bank_variance(const Channel *channel);
double bank_noise(const Channel *channel);
double bank_noise_share(const Channel *channel);
double bank_calibrated(const Channel *channel, double variance, double added);
void bank_hull(const Channel *channel, double below, double above, double plausible, double added, double *lower,
               double *upper);

void hindsight_reset(SelfCheck *check);
void hindsight_forget_past(SelfCheck *check);
void hindsight_advance(SelfCheck *check, double move);
void hindsight_measure(SelfCheck *check, double residual, double update);
double hindsight_correction(const SelfCheck *check);
double hindsight_added_variance(const SelfCheck *check, double noise_scale);
double hindsight_least_noise_scale(const SelfCheck *check);
void hindsight_claim(SelfCheck *check, const Bounds *bounds, double bank_estimate, double correction,
                     double bank_variance, double noise_share);
void hindsight_check(SelfCheck *check, double noise_scale, bool moving);

void shadow_reset(Channel *channel);
bool shadow_settled(const Channel *channel);
double shadow_modelled(const Channel *channel);
void shadow_predict(Channel *channel, double elapsed, double gain);
Moves shadow_meet(Channel *channel, double y);

bool gain_follows(double gain);
void response_reset(Channel *channel);
void response_forget(GainTest *response);
void response_settle(GainTest *response);
Finding response_test(Channel *channel, Moves moves, bool fading);
void response_learn(Channel *channel, Moves moves);

void watchdog_reset(Channel *channel);
void watchdog_predict(Channel *channel, double elapsed);
void watchdog_update(Channel *channel, double y, bool still, bool stopped);
void watchdog_cover(const Channel *channel, double *lower, double *upper);

void fusion_reset(Channel *channel);
/* Returns how many readings it has written. */
int fusion_readings(Channel *channel, double y, const double *others, double elapsed, bool still,
                    Measurement *readings);
int fusion_faults(const Channel *channel);
bool fusion_witnesses_a_stand(const Channel *channel);

void watchdog_cover_rate(const Channel *channel, double *lower, double *upper);
void rate_advance(Channel *channel);
Belief rate_step(Channel *channel, double y, double elapsed, double plausible);

void rate_sensor_reset(Channel *channel);
bool rate_sensor_stuck(const Channel *channel);
double rate_sensor_bias(const Channel *channel);
void rate_sensor_advance(Channel *channel, double raw, double elapsed, bool first_still);
void rate_sensor_correct(Channel *channel, double y);
Belief rate_sensor_level(const Channel *channel, Belief bank);
Belief rate_sensor_rate(const Channel *channel, Belief bank);

double parking_averaged(double mean, double reading);
bool parking_is_zero(double mean, double noise);
void parking_update(Channel *channel, double reading, double elapsed, bool commanded, bool witnessed);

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

static inline bool span_excludes(const Span *span, double reading)
{
    return isinf(reading) || reading < span->lowest || reading > span->highest;
}

static inline bool span_clips(const Span *span, double reading)
{
    return (reading <= span->floor || reading >= span->ceiling) && !span_excludes(span, reading);
}

static inline double leak_over(const Design *design, double elapsed)
{
    return elapsed == 1 ? design->leak : pow(design->leak, elapsed);
}

static inline double *ring(const Channel *channel, int signal)
{
    return channel->history.values + (size_t)signal * 2 * channel->history.length + channel->history.now.head;
}

/* The mean of an input over the latest step, as it was `lag` periods earlier. */
static inline double history_command(const Channel *channel, int j, double lag)
{
    const History *history = &channel->history;
    if (!(lag > 0)) return history->held[j];
    double place = (lag > 1 ? lag : 1) + (history->now.elapsed - 1) / 2 - history->now.phase;
    place = place > 0 ? (place < history->length - 2 ? place : history->length - 2) : 0;
    const double *values = ring(channel, j + 1) + (int)place;
    double then = values[0] + (place - (int)place) * (values[1] - values[0]);
    return history->held[j] + (lag < 1 ? lag : 1) * (then - history->held[j]);
}

static inline int window_size(const Channel *channel, const Horizon *horizon)
{
    return horizon->order + channel->n_used * horizon->taps + 1;
}

#endif
