/* The filter of one output, in C99. Compile sm_filter.c, which includes all else.
 *
 * It allocates nothing, reads no clock, has no global that changes, and does not recurse. All that it remembers
 * is in the caller's block of memory, which may be copied or moved between calls. Calls on different blocks may
 * run at the same time. A model is trusted to be whole: sm-filter export and the Python package make one.
 *
 *     SM_SINGLE   compute in float, not in double
 *     SM_SCALAR   use no vector types, even where the compiler has them
 *     SM_ORDER    `design.tracker.order` of every model that will be run, so that loops can be unrolled
 *     SM_PARTS    the sum of the SM_PART_ flags that models and options need, to leave the other code out
 *     SM_API      put before these functions, such as `static`
 */
#ifndef SM_FILTER_H
#define SM_FILTER_H

#include <string.h>

#include "codes.h"
#include "model.h"

#ifndef SM_API
#define SM_API
#endif

enum { SM_PART_LOCAL = 1, SM_PART_FIXED = 2, SM_PART_RATES = 4, SM_PART_STAGES = 8, SM_PART_SECONDARIES = 16 };

typedef struct {
    const sm_real *u; /* the commands that acted since the previous sample; NAN is unknown */
    const sm_real *y; /* the readings of all sensors, of which the model knows its own columns; NAN is missing */
    sm_real elapsed;  /* periods since the previous sample */
    sm_real jitter;   /* the standard deviation of the error in its time, in periods */
} sm_sample;

typedef struct {
    int local;           /* solve the feasible sets' linear programs */
    int centre;          /* the estimate is the centre of the bounds */
    int adapt;           /* follow a plant that has changed */
    int ahead;           /* the sample is yet to come, so its absence is no silence */
    int rates;           /* find the rate too; the same for every step since the reset */
    sm_real longest_gap; /* periods that are bridged, each at a step's cost; after more it starts afresh */
} sm_options;

/* What a step may spend on linear programs. Once that is spent it settles for bounds that hold the exact ones. */
typedef struct {
    long pivots;
    int (*is_overdue)(void *context); /* asked before each pivot, unless it is NULL */
    void *context;
    int spent;
} sm_budget;

typedef struct {
    sm_real figures[SM_FIGURES]; /* by SM_FIGURE_ESTIMATE and so on */
    int status;                  /* SM_OK if the bounds can be relied on */
} sm_result;

/* The bytes that a filter needs, aligned as for a double and a pointer. */
SM_API size_t sm_size(const sm_model *model);

/* Set up `size` bytes of memory, for a filter that has seen nothing. Gives 0 if they are too few. */
SM_API int sm_init(const sm_model *model, void *memory, size_t size);

/* Take one sample. */
SM_API void sm_step(const sm_model *model, void *memory, const sm_sample *sample, const sm_options *options,
                    sm_budget *budget, sm_result *result);

#endif
