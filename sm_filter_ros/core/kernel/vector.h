/* Dense primitives, written once with the compiler's portable vectors. They are always inlined, so each
 * takes the instruction set of the function that uses it (see DISPATCHED). */
#ifndef SM_VECTOR_H
#define SM_VECTOR_H

#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define LANES 4

typedef double vec __attribute__((vector_size(LANES * sizeof(double)), aligned(8), may_alias));
#define AT(pointer) (*(vec *)(pointer))

/* Defines `name` to run `name##_body` with AVX2 and FMA where the processor has them, and otherwise
 * with the baseline of the build (SSE2, NEON). */
#if defined(__x86_64__) && !defined(SM_BASELINE)
#define WIDE_VECTORS (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define DISPATCHED(type, name, parameters, arguments)                                                   \
    __attribute__((target("avx2,fma"))) static type name##_wide parameters { return name##_body arguments; } \
    type name parameters { return WIDE_VECTORS ? name##_wide arguments : name##_body arguments; }
#else
#define WIDE_VECTORS 0
#define DISPATCHED(type, name, parameters, arguments) \
    type name parameters { return name##_body arguments; }
#endif

/* Rows are stored padded with zeros to a whole number of vectors. */
INLINE int padded(int count) { return (count + LANES - 1) / LANES * LANES; }

INLINE double *doubles(size_t count)
{
    size_t bytes = (count * sizeof(double) / 64 + 1) * 64;
    double *memory = aligned_alloc(64, bytes);
    return memory ? memset(memory, 0, bytes) : NULL;
}

INLINE double *padded_copy(const double *rows, int count, int length)
{
    double *copy = doubles((size_t)count * padded(length));
    for (size_t i = 0; copy && i < (size_t)count; i++)
        memcpy(copy + i * padded(length), rows + i * length, sizeof(double) * length);
    return copy;
}

INLINE double least(double a, double b) { return a < b ? a : b; }
INLINE double most(double a, double b) { return a > b ? a : b; }

/* out = the sum of weights[k] * rows[k], for rows of the padded length `width`. */
INLINE void combine(double *out, const double *rows, const double *weights, int count, int width)
{
    int i = 0;
    for (; i + 8 * LANES <= width; i += 8 * LANES) {
        vec sums[8] = {{0}};
        const double *row = rows + i;
        for (int k = 0; k < count; k++, row += width)
            for (int v = 0; v < 8; v++) sums[v] += weights[k] * AT(row + v * LANES);
        for (int v = 0; v < 8; v++) AT(out + i + v * LANES) = sums[v];
    }
    for (; i + 3 * LANES <= width; i += 3 * LANES) {
        vec sums[3] = {{0}};
        const double *row = rows + i;
        for (int k = 0; k < count; k++, row += width)
            for (int v = 0; v < 3; v++) sums[v] += weights[k] * AT(row + v * LANES);
        for (int v = 0; v < 3; v++) AT(out + i + v * LANES) = sums[v];
    }
    for (; i < width; i += LANES) {
        vec even = {0}, odd = {0};
        const double *row = rows + i;
        int k = 0;
        for (; k + 1 < count; k += 2, row += 2 * width) {
            even += weights[k] * AT(row);
            odd += weights[k + 1] * AT(row + width);
        }
        if (k < count) even += weights[k] * AT(row);
        AT(out + i) = even + odd;
    }
}

/* Any length; nothing is read past it. */
INLINE double dot(const double *a, const double *b, int count)
{
    vec sums = {0};
    int i = 0;
    for (; i + LANES <= count; i += LANES) sums += AT(a + i) * AT(b + i);
    double sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (; i < count; i++) sum += a[i] * b[i];
    return sum;
}

INLINE void add_scaled(double *out, double factor, const double *row, int width)
{
    for (int i = 0; i < width; i += LANES) AT(out + i) += factor * AT(row + i);
}

#endif
