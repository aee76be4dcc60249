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
#define QUICK_RATE 5e-2
#define HUSHED 0.1
#define HEADING 10.0
#define LEAST_NOISE 1e-2
#define MOTION_RATE 1e-2
#define MOTION 2.0
#define OUTLIER_RATE 1e-4
#define OUTLIER_SCALE 10.0
#define PERSISTENCE 10.0
#define MOST_SHIFT 16
#define LONGEST_STEP 1.5
#define CONFIRMED 3
#define CHECK_RATE 1e-2
#define CHECK_TOLERANCE 0.75
#define LOUDEST_CHECK 16.0
#define CODE_PATIENCE 16
#define HOPELESS 1e15
#define HURRIED_GAP 32.0
#define STEP_TIME 1e-5
#define COMPARING 0.15
#define DISAGREEMENT 1.4
#define GONE 100.0
#define LEAST_GAIN 0.25
#define MOST_GAIN 2.25
#define LOW_GAIN 0.5
#define HIGH_GAIN 1.9
#define MISFIT_WEIGHT 4.0
#define SHADOW_RATE 0.07
#define SHADOW_PATIENCE 5e-3
#define SUSPECT_DISTANCE 1.5
#define FAR 5.0
#define SWING_MEMORY 0.75
#define JITTER_RATE 0.1
#define SHORT_PROBATION 32
#define LONG_PROBATION 250

#endif
