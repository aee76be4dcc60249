/* One output's fitted filter, as constant data.
 *
 * core/structs.py reads these declarations and fills them by their fields' names from core/packing.py, so keep
 * to this form: int, sm_real, a struct from above, or a pointer to const of one of those. The Python class
 * that is named beside each struct explains its fields. Matrices are stored by rows. After a change: make headers. */
#ifndef SM_MODEL_H
#define SM_MODEL_H

#ifdef SM_SINGLE
typedef float sm_real;
#else
typedef double sm_real;
#endif

/* A row that is said to be padded is filled up with zeros to a multiple of this. */
#define SM_PADDING 4

/* Span. A limit that there is not is infinite. */
typedef struct {
    sm_real lowest, highest, floor, ceiling;
} sm_span;

/* Sensor */
typedef struct {
    int column; /* in y */
    sm_span span;
    sm_real quantum, colour, turn, lowest;
    int given;
    int n_levels;
    const sm_real *levels, *variances;
    sm_real furthest, loudest; /* the largest size of those two */
} sm_sensor;

/* Integration */
typedef struct {
    sm_real gain, level_variance, tolerance, smoothing, rate_variance, innovation, spacing;
} sm_integration;

/* Secondary */
typedef struct {
    int column;
    int derivative;
    sm_real scale, offset, lag, variance;
    sm_span span;
    sm_integration integration;
} sm_secondary;

/* Stage */
typedef struct {
    int kind, first, second;
    sm_real centre, scale;
    const sm_real *parameters;
} sm_stage;

/* Shaping. Without `outputs` the commands are the inputs. */
typedef struct {
    int n_commands, n_stages, n_outputs;
    const sm_stage *stages;
    const int *outputs;
    sm_real settling;
} sm_shaping;

/* Tracker. A paper model's has the order 0. */
typedef struct {
    int order, n_inputs;
    const sm_real *transition, *control, *drift, *measure, *signal, *shift, *process, *prior;
    const int *acts;
    sm_real noise, innovation;
} sm_tracker;

/* MemberTable */
typedef struct {
    int count;
    const sm_real *exit_probability, *entry_share, *return_rate, *momentum, *misfit, *disturbance, *trust;
    const sm_real *noise_factor, *first_probability, *first_usage, *usage_weight, *process_variances;
} sm_members;

/* Design */
typedef struct {
    sm_real noise, least_noise, least_share, headroom, least_deviation, half_quantum, longest_run, largest_bias;
    sm_tracker tracker;
    int rests_anywhere;
    const sm_real *increment, *plant, *load, *feedback, *command_variances;
    int integrates, is_coloured;
    const sm_real *disturbance, *coloured_noise, *prior;
    sm_real rate_disturbance;
    sm_members members;
    const sm_real *first_variances, *largest_variances, *lows, *highs;
    int watched;
    sm_real pull, leak, excitation, jump;
    const sm_real *steady;
    sm_real warm_up, rest;
} sm_design;

/* Hindsight. A model without it has no `correction`. */
typedef struct {
    const sm_real *correction, *smoother, *noise_filter;
    sm_real removed_noise, kept_noise, shared_noise, underrated, headroom;
} sm_hindsight;

/* The set {x : |rows x - centres| <= 1}. */
typedef struct {
    int n_rows, n_dimensions;
    const sm_real *rows;    /* padded */
    const sm_real *columns; /* the same transposed, and padded */
    const sm_real *centres; /* padded */
} sm_polytope;

/* Horizon. Its window has the taps of the used inputs alone. */
typedef struct {
    int steps, order, taps, n_guards;
    sm_real margin, radius, global_margin, coverage;
    const sm_real *weights; /* for each value of the window, a padded row: centre, predictor and the guards */
    const sm_real *axes;    /* and one of the axes */
    sm_polytope set;
} sm_horizon;

/* Channel */
typedef struct {
    int n_commands, n_inputs, n_used, n_secondaries, n_horizons;
    int memory, history_length;
    int roams; /* nothing in it depends on where the output is, but the sensor's own figures */
    sm_real period, gamma, level, noise_bound, gate, coasting;
    const int *delays, *used;
    const sm_real *input_levels, *input_lows, *input_highs, *input_turns;
    sm_sensor sensor;
    const sm_secondary *secondaries;
    sm_shaping shaping;
    sm_tracker tracker;
    sm_design design;
    sm_hindsight hindsight;
    const sm_horizon *horizons;
} sm_model;

#endif
