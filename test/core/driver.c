/* Runs the kernel without Python, for builds that only an emulator can execute.
 * Reads doubles from standard input: the packed channel's size, the number of samples, the packed channel,
 * and then (u, y) pairs. Writes estimate, lower, upper and status for each sample, local and then global. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "channel.h"

int main(void)
{
    double sizes[2];
    if (fread(sizes, sizeof(double), 2, stdin) != 2) return 1;
    size_t packed = (size_t)sizes[0], samples = (size_t)sizes[1], total = packed + 2 * samples;
    double *data = malloc(total * sizeof(double));
    Channel channel;
    if (!data || fread(data, sizeof(double), total, stdin) != total) return 1;
    if (channel_init(&channel, data, packed) != READY) return 2;
    for (int local = 1; local >= 0; local--) {
        Options options = {.local = local, .adapt = true, .pivots = -1, .seconds = INFINITY};
        channel_reset(&channel);
        for (const double *pair = data + packed; pair < data + total; pair += 2) {
            Result result;
            channels_step(&channel, 1, pair, pair + 1, NULL, &options, &result);
            double row[] = {result.figures[ESTIMATE], result.figures[LOWER], result.figures[UPPER], result.status};
            fwrite(row, sizeof row, 1, stdout);
        }
    }
    channel_free(&channel);
    free(data);
    return 0;
}
