/* The nonlinear stages between the raw commands and the effective inputs. core/shaping.py is the same step in
 * plain Python, and writes the array that `shaping_init` reads. Nothing is allocated after `shaping_init`. */
#ifndef SM_SHAPING_H
#define SM_SHAPING_H

#include <stddef.h>

typedef struct ShapingStage ShapingStage;

typedef struct {
    int commands, inputs, n_stages; /* `inputs` counts the effective ones */
    int *outputs;
    ShapingStage *stages;
    double *signals; /* scratch */
    double *state;   /* all that decides later results: `state_size` doubles, and never NULL */
    size_t state_size;
} Shaping;

typedef enum { SHAPING_READY, SHAPING_MALFORMED, SHAPING_NO_MEMORY } ShapingSetup;

/* Keeps no pointer into `packed`, whose `size` must be exact. Call `shaping_free` whatever it returns. */
ShapingSetup shaping_init(Shaping *shaping, const double *packed, size_t size);
void shaping_free(Shaping *shaping);
void shaping_reset(Shaping *shaping);
/* `u` acted for `elapsed` periods, which is held to 0 to 1.5. Writes `inputs` numbers to `effective`. */
void shaping_step(Shaping *shaping, const double *u, double elapsed, double *effective);

#endif
