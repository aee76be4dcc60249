/* What single precision needs beyond double, so that its rounding errors are allowed for and do not add up.
 *
 * A covariance's entry is rounded by about EPSILON times the root of its two variances. That could make the matrix
 * indefinite where an update takes nearly all of it away, as the first few do. So each variance gains as much as its
 * row can have lost, which is a process noise too small to matter otherwise. Joseph's form would not do: it too
 * subtracts the large numbers. recentring.c keeps the output itself small. */

/* Before an update of a member. */
INLINE void allow_for_rounding(real *p, int n)
{
    if (!IS_SINGLE) return;
    OVER_STATE
    for (int i = 0; i < size_of(n); i++) p[i * stride_of(n) + i] += rounding_allowance(p[i * stride_of(n) + i], n);
}

/* A sensor's value has been rounded before it came, and the bounds are rounded when the level is put back. */
static Bounds shifted(Bounds bounds, real shift)
{
    real allowance = isfinite(bounds.estimate) ? rounding_allowance(bounds.estimate + shift, 1) : 0;
    return bounds_of(bounds.estimate + shift, bounds.lower - allowance + shift, bounds.upper + allowance + shift,
                     bounds.status);
}
