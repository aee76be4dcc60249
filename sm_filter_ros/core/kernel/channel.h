/* All that the filter of one output remembers. The Python class of the same name explains each struct. */

typedef struct {
    real *commands;
    bool steady, blackout;
    int repeats, resting;
    real y, anchor, lowest;
} Readings;

typedef struct {
    Censoring kind;
    real value;
    bool is_carried;
} Statement;

typedef struct {
    /* Rings of the output and of each input, newest first from `head`. Each is stored twice over, so that every
     * window is contiguous. */
    real *values;
    int head;
    int *known;
    int *covered; /* for each input, how many of its latest values are within the log's range */
    int silence;  /* how many of the output's latest values are missing */
    int regular;
    real latest, elapsed, phase;
    real *held, *sums;
} History;

typedef struct {
    real *means, *covariances; /* for each member one row of `stride_of`, and `size_of` such rows */
    real probabilities[MOST_MEMBERS], usage[MOST_MEMBERS];
    real estimate, predicted_rate;
    int measurements, outlier_run;
    real innovation, outlier_rate;
    bool jumped, moving;
    real noise_scale, recent_innovations, average;
} Bank;

typedef struct {
    real estimate, lower, upper, bank_variance, noise_share;
    bool made;
} Claim;

typedef struct {
    real recent[SERIES][2 * TAPS]; /* rings like the history's */
    real averages[SERIES][AVERAGES];
    Claim claims[HINDSIGHT_DELAY + 1]; /* a ring too */
    int head, claims_head, age;
    real noise_ratio, underrated;
    long long checks, misses;
} SelfCheck;

typedef struct {
    TrackerState state;
    int agreement, since_gated;
} Fixed;

typedef struct {
    real *x;
    real value, delay, swing, rate, age, rise, elapsed, previous_y;
} Shadow;

/* A figure for the model's output, and the same for the sensor's. */
typedef struct {
    real model, sensor;
} Pair;

typedef struct {
    real gain, offset, residual;
    Pair once, twice, recent, lasting;
} GainTest;

typedef struct {
    Health health;
    Reason reason;
    real misfit;
    Pair slopes;
    /* While restarting */
    real lost, landing;
    bool may_be_unplugged;
    /* While broken */
    bool commanded, has_jumped;
    int agreed, plausible;
    real jitter, lowest, highest;
} Watchdog;

typedef struct {
    real rate, curvature, expected, age, unexplained, correction, error;
} RateEstimator;

typedef struct {
    Agreement agreement;
    real reading, age, smoothed, activity;
    real level, bias, level_variance, covariance, bias_variance;
    real apart, travel;
    int repeats, agreed;
    bool measured;
} RateSensor;

typedef struct {
    Stance stance;
    real bias, zeroed, idle, mean, recent;
    int count, turning;
} Parking;

typedef struct {
    real reading, silence, mean, bias, apart, sudden;
    int repeats, disagreed;
    bool disagrees, stuck;
} SecondSensor;

typedef struct {
    SecondSensor *others;  /* for each secondary sensor; a rate sensor's is not used */
    real *rates, *lengths; /* rings of MAX_LAG + 1, newest first from `head` */
    int head;
    bool first_stuck;
} Fusion;

/* The work on one horizon's linear programs. It makes later steps quicker, and does not change their results. */
#define VERTICES 32                  /* recent optimal vertices that are remembered */
enum { UPPER_END, LOWER_END, ENDS }; /* the lower end is worked on negated, as an upper one */

typedef struct {
    Polytope set;
    Basis bases[ENDS];
    real *vertices; /* a row for each dimension */
    long long last_used[VERTICES];
    /* The step in progress */
    real *query, middle, radius, margin;
    real inner[ENDS], outer[ENDS]; /* the polytope's reach along the query lies between these */
    bool active, solved[ENDS];
} Search;

/* This stands at the start of the caller's memory, and memory.c puts its arrays behind it. */
typedef struct Channel {
    const sm_model *model;
    const struct Channel *self; /* where it was when its pointers were set */
    size_t remembered;          /* the bytes from its start that decide later results */
    const sm_secondary *rate_model;

    real level;  /* what is taken off every reading: the model's level, plus the origin */
    real origin; /* see recentring.c; 0 in double precision */
    real shaped, silence;
    bool mismatch;
    long long counts[SM_COUNTS];

    Readings readings;
    Statement statement;
    Shaper shaper;
    History history;
    Bank bank;
    SelfCheck self_check;
    Fixed fixed;
    Shadow shadow;
    GainTest response;
    Watchdog watchdog;
    RateEstimator rate;
    RateSensor rate_sensor;
    Parking parking;
    Fusion fusion;

    Search *searches;
    real *commands, *inputs; /* of the step in progress, before and after the stages */
    real *window, *weighted; /* of the horizon in progress */
    real *scratch;           /* of `scratch_rows` rows like the bank's; no stage leaves anything here */
} Channel;

#ifdef SM_PARTS
#define HAS(part) (((SM_PARTS) & (part)) != 0)
#else
#define HAS(part) true
#endif

INLINE bool has_stages(const Channel *channel) { return HAS(SM_PART_STAGES) && channel->model->shaping.outputs; }
INLINE int secondaries_of(const Channel *channel)
{
    return HAS(SM_PART_SECONDARIES) ? channel->model->n_secondaries : 0;
}
INLINE bool has_rate_sensor(const Channel *channel) { return HAS(SM_PART_SECONDARIES) && channel->rate_model; }

/* The length of x, and so the place of z in a member's state. A paper model has none. */
INLINE int order_of(const Channel *channel)
{
#ifdef SM_ORDER
    (void)channel;
    return SM_ORDER;
#else
    return channel->model->design.tracker.order;
#endif
}

INLINE int size_of(int order) { return order + EXTRA; }
INLINE int stride_of(int order) { return whole_vectors(size_of(order)); }

/* The prediction takes three matrices over x and z and one over x, and the mixing one over the whole state. */
INLINE int scratch_rows(int order) { return 4 * order + EXTRA + 2; }

INLINE real *mean_of(const Channel *channel, int member, int order)
{
    return channel->bank.means + member * stride_of(order);
}

INLINE real *covariance_of(const Channel *channel, int member, int order)
{
    return channel->bank.covariances + member * size_of(order) * stride_of(order);
}
