/* An estimate with its bounds and its status. */

typedef struct {
    real estimate, lower, upper;
    int status;
} Bounds;

typedef struct {
    Bounds bounds;
    real variance;
} Belief;

static Bounds bounds_of(real estimate, real lower, real upper, int status)
{
    Bounds bounds = {estimate, lower, upper, status};
    return bounds;
}

static Belief belief_of(Bounds bounds, real variance)
{
    Belief belief = {bounds, variance};
    return belief;
}

static Bounds no_bounds(int status) { return bounds_of(UNKNOWN, -UNLIMITED, UNLIMITED, status); }

static bool are_finite(Bounds bounds) { return bounds.upper - bounds.lower < UNLIMITED; }

static Bounds with_status(Bounds bounds, int status)
{
    bounds.status = status;
    return bounds;
}

static Bounds holding(Bounds bounds, real lower, real upper)
{
    bounds.lower = least(bounds.lower, lower);
    bounds.upper = most(bounds.upper, upper);
    return bounds;
}

static Bounds extended_by(Bounds bounds, real shift)
{
    bounds.lower += least(shift, 0);
    bounds.upper += most(shift, 0);
    return bounds;
}
