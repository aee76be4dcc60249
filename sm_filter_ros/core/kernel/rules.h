/* The constants of the step. core/rules.py explains them, and a test holds the two files equal. */
#ifndef SM_RULES_H
#define SM_RULES_H

#define MAX_NOVELTY 2.0
#define SET_REACH 1.25
#define LOST 10000.0
#define GATE_SIGMAS 4.0
#define AGREEMENT 16
#define ROOM 4.0
#define PLAUSIBLE 0.001
#define PLAUSIBLE_AHEAD 0.01
#define UNDETECTED 0.4
#define SETTLING 0.001
#define HABIT 0.002
#define NOISE_RATE 0.004
#define QUICK_RATE 0.05
#define HUSHED 0.1
#define HEADING 10.0
#define LEAST_NOISE 0.01
#define MOTION_RATE 0.01
#define MOTION 2.0
#define OUTLIER_RATE 0.0001
#define OUTLIER_SCALE 10.0
#define PERSISTENCE 10.0
#define MOST_SHIFT 16
#define LONGEST_STEP 1.5
#define CONFIRMED 3
#define CHECK_RATE 0.01
#define CHECK_TOLERANCE 0.75
#define LOUDEST_CHECK 16.0
#define CODE_PATIENCE 16
#define HOPELESS 1000000000000000.0
#define HURRIED_GAP 32.0
#define STEP_TIME 1e-05
#define COMPARING 0.15
#define DISAGREEMENT 1.4
#define GONE 100.0
#define DRIFT_TIME 8.0
#define OUTLYING 4.0
#define TRAVEL_MEMORY 32.0
#define LONGEST_HOLD 1000.0
#define DOUBT_SHARE 0.001
#define ERROR_SHARE 0.02
#define ERROR_RATE 0.02
#define FASTEST_CORRECTION 0.5
#define LARGEST_SURPRISE 8.0
#define CURVATURE_DOUBT 6.0
#define STANDING_RATE 0.0625
#define LEAST_STAND 100
#define LONGEST_STAND 1000
#define LONGEST_TURN 3000
#define LEAST_GAIN 0.25
#define MOST_GAIN 2.25
#define LOW_GAIN 0.5
#define HIGH_GAIN 1.9
#define MISFIT_WEIGHT 4.0
#define SHADOW_RATE 0.07
#define SHADOW_PATIENCE 0.005
#define SUSPECT_DISTANCE 1.5
#define FAR 5.0
#define SWING_MEMORY 0.75
#define JITTER_RATE 0.1
#define SHORT_PROBATION 32
#define LONG_PROBATION 250

#endif
