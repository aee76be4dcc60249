/* Dense arithmetic, and the arena from which arrays are taken.
 *
 * A `vec` is LANES numbers, in the compiler's portable vectors on processors that have any, and otherwise one. */

#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__)) && !defined(SM_SCALAR)
#define LANES 4
typedef real vec __attribute__((vector_size(LANES * sizeof(real)), aligned(sizeof(real)), may_alias));
#ifdef SM_SINGLE
typedef int mask __attribute__((vector_size(sizeof(vec)))); /* a vector's bits, and a comparison's result */
#else
typedef long long mask __attribute__((vector_size(sizeof(vec))));
#endif
#define SUM_OF_LANES(sums) (((sums)[0] + (sums)[1]) + ((sums)[2] + (sums)[3]))
#else
#define LANES 1
typedef real vec;
#define SUM_OF_LANES(sums) (sums)
#endif

/* The vector that begins at a number, to write to and to read. */
#define AT(pointer) (*(vec *)(pointer))
#define OF(pointer) (*(const vec *)(pointer))

/* Put before a short loop whose length is known once its function is inlined. Under -O2 it would stay a loop. */
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__clang__)
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif

/* The length of one of the model's padded rows. */
INLINE int padded(int count) { return (count + SM_PADDING - 1) / SM_PADDING * SM_PADDING; }

/* The length of a row that ends with a whole vector. */
INLINE int whole_vectors(int count) { return (count + LANES - 1) / LANES * LANES; }

INLINE void fill(real *out, real value, int count)
{
    for (int i = 0; i < count; i++) out[i] = value;
}

INLINE void copy(real *out, const real *values, int count) { memcpy(out, values, sizeof(real) * (size_t)count); }

/* Any length; nothing is read past it. */
INLINE real dot(const real *a, const real *b, int count)
{
    vec sums = {0};
    int i = 0;
    for (; i + LANES <= count; i += LANES) sums += OF(a + i) * OF(b + i);
    real sum = SUM_OF_LANES(sums);
    for (; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* out += factor * row. Here and below, `width` is of whole vectors. */
INLINE void add_scaled(real *out, real factor, const real *row, int width)
{
    for (int i = 0; i < width; i += LANES) AT(out + i) += factor * OF(row + i);
}

/* So many vectors are summed at a time, in registers. Without vectors, the model's padding sets the length. */
#define LONG_BLOCK (LANES > 1 ? 8 : 3 * SM_PADDING)
#define SHORT_BLOCK (LANES > 1 ? 3 : SM_PADDING)

INLINE void combine_block(real *out, const real *rows, const real *weights, int count, int width, int vectors)
{
    vec sums[LONG_BLOCK];
    UNROLLED
    for (int v = 0; v < vectors; v++) sums[v] = weights[0] * OF(rows + v * LANES);
    for (int k = 1; k < count; k++) {
        rows += width;
        UNROLLED
        for (int v = 0; v < vectors; v++) sums[v] += weights[k] * OF(rows + v * LANES);
    }
    UNROLLED
    for (int v = 0; v < vectors; v++) AT(out + v * LANES) = sums[v];
}

/* out = the sum of weights[k] * rows[k], over `count` rows, of which there is at least one. */
INLINE void combine(real *out, const real *rows, const real *weights, int count, int width)
{
    int i = 0;
    for (; i + LONG_BLOCK * LANES <= width; i += LONG_BLOCK * LANES)
        combine_block(out + i, rows + i, weights, count, width, LONG_BLOCK);
    for (; i + SHORT_BLOCK * LANES <= width; i += SHORT_BLOCK * LANES)
        combine_block(out + i, rows + i, weights, count, width, SHORT_BLOCK);
    for (; i + 2 * LANES <= width; i += 2 * LANES) combine_block(out + i, rows + i, weights, count, width, 2);
    if (i < width) combine_block(out + i, rows + i, weights, count, width, 1);
}

/* Hands out the parts of a block of memory. With no block it only measures. */
typedef struct {
    char *start;
    size_t used;
} Arena;

/* Every part begins where a padded row could, so that vectors do not straddle the cache's lines. */
static void *take(Arena *arena, size_t count, size_t size)
{
    size_t alignment = SM_PADDING * sizeof(real), place = arena->used;
    arena->used += (count * size + alignment - 1) / alignment * alignment;
    return arena->start ? arena->start + place : NULL;
}

static real *take_reals(Arena *arena, int rows, int columns)
{
    return (real *)take(arena, (size_t)rows * (size_t)columns, sizeof(real));
}

static int *take_ints(Arena *arena, int count) { return (int *)take(arena, (size_t)count, sizeof(int)); }
