/* The constants of the online checks. core/rules.py explains them, and a test holds the two files equal. */
#ifndef SM_RULES_H
#define SM_RULES_H

#define MAX_NOVELTY 2.0
#define GATE_SIGMAS 4.0
#define LOST 1e4
#define STRETCH_DECAY 0.98
#define STRIKE 4
#define STRIKE_LIMIT 10
#define SUM_SLACK 0.4
#define SUM_CLIP 3.0
#define SUM_LIMIT 8.0
#define FIRST_PATIENCE 8
#define RELAPSE_FACTOR 4
#define LEAST_LONG_PATIENCE 64

#endif
