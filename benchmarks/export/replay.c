/* Runs an export by the name `tried` over the file "samples", and writes the file "results". Both hold doubles.
 * A row of the first is u, y and the seconds. A row of the second is estimate, lower, upper, variance and status
 * for each result, and then what the step cost: instructions on the Cortex-M4, and nanoseconds elsewhere. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>

#include "tried.h"

#ifdef CORTEX_M4
void start_counting(void);
double counted(void);
void paint_stack(void);
unsigned stack_used(void);
#else
#include <time.h>

static struct timespec started;

static void start_counting(void) { clock_gettime(CLOCK_MONOTONIC, &started); }

static double counted(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return 1e9 * (double)(now.tv_sec - started.tv_sec) + (double)(now.tv_nsec - started.tv_nsec);
}

static void paint_stack(void) {}
static unsigned stack_used(void) { return 0; }
#endif

#define VALUES (tried_COMMANDS + tried_SENSORS + 1)

static tried_filter filters[2];

int main(void)
{
    FILE *samples = fopen("samples", "rb"), *results = fopen("results", "wb");
    if (!samples || !results) return 1;
    paint_stack();
    tried_reset(&filters[0]);
    unsigned stack = stack_used();
    double row[VALUES];
    for (long k = 0; fread(row, sizeof row, 1, samples) == 1; k++) {
        tried_real given[VALUES];
        tried_estimate out[tried_RESULTS];
        for (int i = 0; i < VALUES; i++) given[i] = (tried_real)row[i];
        if (k == 50) filters[1] = filters[0]; /* a filter may be moved */
        paint_stack();
        start_counting();
        tried_step(&filters[k >= 50], given, given + tried_COMMANDS, given[VALUES - 1], out);
        double cost = counted();
        unsigned used = stack_used();
        if (used > stack) stack = used;
        for (int i = 0; i < tried_RESULTS; i++) {
            double result[] = {out[i].estimate, out[i].lower, out[i].upper, out[i].variance, (double)out[i].status};
            fwrite(result, sizeof result, 1, results);
        }
        fwrite(&cost, sizeof cost, 1, results);
    }
    printf("%u %u\n", (unsigned)sizeof(tried_filter), stack);
    return fclose(results);
}
