/* The constants of the step. core/rules.py explains them, and a test holds the two files equal. */
#ifndef SM_RULES_H
#define SM_RULES_H

#define MAX_NOVELTY 2.0
#define SET_REACH 1.25
#define LOST 1e4
#define GATE_SIGMAS 4.0
#define AGREEMENT 16
#define ROOM 4.0
#define PLAUSIBLE 1e-3
#define PLAUSIBLE_AHEAD 1e-2
#define UNDETECTED 0.4
#define SETTLING 1e-3
#define HABIT 2e-3
#define NOISE_RATE 4e-3
#define HEADING 10.0
#define LEAST_NOISE 1e-4
#define OUTLIER_RATE 1e-4
#define OUTLIER_SCALE 10.0
#define PERSISTENCE 10.0
#define MOST_SHIFT 16
#define LONGEST_STEP 1.5
#define CONFIRMED 3
#define COMPARING 0.15
#define DISAGREEMENT 1.4
#define LEAST_GAIN 0.25
#define MOST_GAIN 2.5
#define MISFIT_WEIGHT 4.0
#define SHADOW_RATE 0.1
#define SHADOW_PATIENCE 5e-3
#define SUSPECT 1.5

#endif
