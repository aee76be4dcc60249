/* Arithmetic on a member's state and its covariance, for a plant of the order `n`. Most of a step is spent here.
 *
 * With vectors, whole rows are the quickest. Without, each entry costs, so half of a symmetric matrix is computed
 * and zeros are skipped. */

/* Put before a loop over a state. Its length is known if the order is. */
#ifdef SM_ORDER
#define OVER_STATE UNROLLED
#else
#define OVER_STATE
#endif

/* A row of a symmetric matrix is computed up to here, and each of its vectors then goes in by SET_SYMMETRIC. */
INLINE int row_end(int row, int n) { return LANES > 1 ? stride_of(n) : row + 1; }

#if LANES > 1
#define SET_SYMMETRIC(matrix, i, j, n) AT((matrix) + (i)*stride_of(n) + (j))
#else
#define SET_SYMMETRIC(matrix, i, j, n) (matrix)[(j)*stride_of(n) + (i)] = (matrix)[(i)*stride_of(n) + (j)]
#endif

/* Over x alone. */
INLINE real plant_dot(const real *a, const real *b, int n)
{
    if (LANES > 1) return dot(a, b, n);
    real sum = 0;
    OVER_STATE
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

INLINE real state_dot(const real *a, const real *b, int n) { return plant_dot(a, b, stride_of(n)); }

/* out = a_factor * a + b_factor * b */
INLINE void state_sum(real *out, real a_factor, const real *a, real b_factor, const real *b, int n)
{
    OVER_STATE
    for (int j = 0; j < stride_of(n); j += LANES) AT(out + j) = a_factor * OF(a + j) + b_factor * OF(b + j);
}

/* out = the sum of weights[k] * rows[k] */
INLINE void state_combine(real *out, const real *rows, const real *weights, int count, int n)
{
#if LANES == 1 && defined(SM_ORDER)
    real sums[SM_ORDER + EXTRA];
    OVER_STATE
    for (int j = 0; j < size_of(n); j++) sums[j] = 0;
    for (int k = 0; k < count; k++, rows += stride_of(n)) {
        real weight = weights[k];
        if (weight == 0) continue;
        OVER_STATE
        for (int j = 0; j < size_of(n); j++) sums[j] += weight * rows[j];
    }
    OVER_STATE
    for (int j = 0; j < size_of(n); j++) out[j] = sums[j];
#else
    combine(out, rows, weights, count, stride_of(n));
#endif
}

/* p += factor * v v' */
INLINE void add_outer_product(real *RESTRICT p, real factor, const real *RESTRICT v, int n)
{
    OVER_STATE
    for (int i = 0; i < size_of(n); i++) {
        real scaled = factor * v[i];
        OVER_STATE
        for (int j = 0; j < row_end(i, n); j += LANES)
            SET_SYMMETRIC(p, i, j, n) = OF(p + i * stride_of(n) + j) + scaled * OF(v + j);
    }
}

/* p += share * (source + v v'), as far as each row's `row_end`. */
INLINE void add_second_moment(real *RESTRICT p, real share, const real *RESTRICT source, const real *RESTRICT v, int n)
{
    OVER_STATE
    for (int i = 0; i < size_of(n); i++) {
        int row = i * stride_of(n);
        OVER_STATE
        for (int j = 0; j < row_end(i, n); j += LANES)
            AT(p + row + j) += share * (OF(source + row + j) + v[i] * OF(v + j));
    }
}

/* p += share * (source - p + (1 - share) v v'). The source is read as far as each row's `row_end`. */
INLINE void blend_covariance(real *RESTRICT p, real share, const real *RESTRICT source, const real *RESTRICT v, int n)
{
    OVER_STATE
    for (int i = 0; i < size_of(n); i++) {
        int row = i * stride_of(n);
        real scaled = (1 - share) * v[i];
        OVER_STATE
        for (int j = 0; j < row_end(i, n); j += LANES) {
            vec own = OF(p + row + j);
            SET_SYMMETRIC(p, i, j, n) = own + share * (OF(source + row + j) - own + scaled * OF(v + j));
        }
    }
}

/* Multiply one state by a factor, in the covariance. */
INLINE void scale_state(real *p, int state, real factor, int n)
{
    int stride = stride_of(n);
    OVER_STATE
    for (int j = 0; j < size_of(n); j++) p[j * stride + state] = p[state * stride + j] *= factor;
    p[state * stride + state] *= factor;
}
