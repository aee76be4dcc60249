/* The library is compiled three times: baseline.c, wide.c and single.c. Each offers this table to Python.
 * Arrays are of the build's own sm_real, and their sizes have been checked. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "../codes.h"

/* One output's model, and its memory. */
typedef struct {
    const void *model;
    void *memory;
} Output;

/* Rows of samples, and room for their results. `values` has a plane for each figure. */
typedef struct {
    size_t rows, commands, sensors;
    const void *u, *y, *timing; /* `timing` may be NULL */
    void *values;
    int64_t *statuses;
} Batch;

/* As in core/figures.py. */
typedef struct {
    int local, centre, adapt, ahead, rates;
    long pivots;
    double seconds;
} Options;

/* Queries of one polytope, each with a cutoff, and room for their bounds. */
typedef struct {
    size_t count;
    const void *queries, *cutoffs;
    void *bounds;
    long pivots;
} Queries;

/* The fit's functions give false if memory runs out. */
typedef struct {
    size_t real_size, model_size;
    bool (*fits)(const void *model, size_t commands, size_t sensors);
    size_t (*size)(const void *model);
    void (*init)(Output output);
    void (*reset)(Output output);
    size_t (*remembered)(Output output);
    const long long *(*counts)(Output output);
    size_t (*history)(Output output, double *copy); /* gives its length; NULL only measures */
    void (*feed)(const Output *outputs, size_t count, const Batch *batch, const Options *options);
    bool (*support)(const void *polytope, const Queries *queries);
    bool (*track)(const void *tracker, const void *commands, const void *y, size_t rows, void *out);
    bool (*shape)(const void *shaping, const void *u, const void *elapsed, size_t rows, void *out);
} Build;

extern const Build baseline_build, single_build;

/* For AVX2 and FMA where the processor has them, and otherwise the baseline. */
const Build *fastest_build(void);
