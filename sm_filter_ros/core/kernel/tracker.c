/* The Kalman filter of the plant as it was in the log, for the fit and for a filter that does not adapt. */

typedef struct {
    const sm_tracker *model;
    real *x, *covariance;
    real *scratch; /* of as many numbers as the covariance */
    bool fresh;    /* no measurement since it last forgot */
} TrackerState;

static void tracker_lay_out(TrackerState *state, const sm_tracker *model, Arena *arena)
{
    state->model = model;
    state->x = take_reals(arena, 1, model->order);
    state->covariance = take_reals(arena, model->order, model->order);
    state->scratch = take_reals(arena, model->order, model->order);
}

static void tracker_forget(TrackerState *state)
{
    int n = state->model->order;
    state->fresh = true;
    fill(state->x, 0, n);
    copy(state->covariance, state->model->prior, n * n);
}

/* a' M a */
static real quadratic_form(const real *a, const real *matrix, int n)
{
    real sum = 0;
    for (int i = 0; i < n; i++) sum += a[i] * dot(matrix + i * n, a, n);
    return sum;
}

/* In single precision, what a variance gains for the rounding in a sum of `size`: see rounding.c. */
INLINE real rounding_allowance(real size, int terms) { return IS_SINGLE ? (real)terms * EPSILON * fabs(size) : 0; }

static void tracker_predict(TrackerState *state, const real *command)
{
    const sm_tracker *model = state->model;
    int n = model->order, inputs = model->n_inputs;
    const real *a = model->transition;
    real *p = state->covariance, *product = state->scratch, size = 0, beyond_lost = 0;
    for (int i = 0; i < n; i++) {
        product[i] = dot(a + i * n, state->x, n) + model->drift[i];
        if (inputs) product[i] += dot(model->control + i * inputs, command, inputs);
    }
    copy(state->x, product, n);
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) product[i * n + j] = dot(a + i * n, p + j * n, n);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++)
            p[i * n + j] = p[j * n + i] = dot(product + i * n, a + j * n, n) + model->process[i * n + j];
        size += fabs(state->x[i]);
        beyond_lost += p[i * n + i] - LOST * model->prior[i * n + i];
    }
    if (!(size < UNLIMITED && beyond_lost < 0)) tracker_forget(state);
}

/* The next measurement, and its variance. Leaves the cross covariance in the scratch space. */
static real tracker_expect(TrackerState *state, real *variance)
{
    const sm_tracker *model = state->model;
    int n = model->order;
    for (int i = 0; i < n; i++) state->scratch[i] = dot(state->covariance + i * n, model->measure, n);
    *variance = most(dot(state->scratch, model->measure, n), 0) + model->noise;
    return dot(model->measure, state->x, n);
}

static void tracker_update(TrackerState *state, real y)
{
    int n = state->model->order;
    if (state->fresh)
        for (int i = 0; i < n; i++) state->x[i] += state->model->shift[i] * y;
    state->fresh = false;
    real variance, innovation = y - tracker_expect(state, &variance);
    const real *cross_covariance = state->scratch;
    for (int i = 0; i < n; i++) {
        real gain = cross_covariance[i] / variance, *row = state->covariance + i * n;
        state->x[i] += gain * innovation;
        row[i] += rounding_allowance(row[i], n);
        for (int j = 0; j <= i; j++) state->covariance[j * n + i] = row[j] -= gain * cross_covariance[j];
    }
}

static void tracker_inflate(TrackerState *state, real error)
{
    const sm_tracker *model = state->model;
    int n = model->order;
    real share = least(square(error) / quadratic_form(model->signal, model->prior, n), 1);
    for (int i = 0; i < n * n; i++) state->covariance[i] += share * model->prior[i];
}
