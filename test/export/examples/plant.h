/* A wheel with a noisy sensor, which is unplugged after WORKING samples. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define WORKING 1000
#define SAMPLES 1400

static double true_speed, drive;
static int sample;

static double sensed(void)
{
    return sample < WORKING ? true_speed + 0.07 * ((double)rand() / RAND_MAX - 0.5) : (double)NAN;
}

/* Prints the speed just before the sensor is unplugged, and at the end. */
static void move_on(void)
{
    true_speed += 0.1 * (drive - true_speed);
    sample++;
    if (sample == WORKING || sample == SAMPLES) printf("%f\n", true_speed);
}
