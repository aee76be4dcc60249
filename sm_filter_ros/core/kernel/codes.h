/* Written by `make headers` from the Python files that it names, which explain it. Do not edit. */
#ifndef SM_CODES_H
#define SM_CODES_H

/* core/status.py */
enum {
    SM_OK = 0 /* the bounds can be relied on */,
    SM_WARMING_UP = 1 /* too little history to predict from */,
    SM_CONTRADICTION = 2 /* the horizons' intervals have no point in common */,
    SM_OUTLIER = 3 /* the measurement contradicts the prediction and was left out */,
    SM_MISMATCH = 4 /* the sensor does not follow the commands as it did in the log */,
    SM_OUTSIDE_LOG = 5 /* the commands or the output have left what the fitted log covered */,
    SM_NO_BOUNDS = 6 /* the sensor has been silent for longer than the filter can coast */,
    SM_WRONG_RATE = 7 /* the measurements do not come at the model's rate */,
    SM_NO_SAMPLE = 8 /* this row of the table belongs to another output's sample */,
    SM_OUT_OF_RANGE = 9 /* the reading is infinite or outside the valid range, and is passed on unchanged */,
    SM_CLIPPED = 10 /* the reading is at the end of the sensor's range, so there is a bound on one side only */
};

/* core/figures.py */
enum {
    SM_FIGURE_ESTIMATE,
    SM_FIGURE_LOWER,
    SM_FIGURE_UPPER,
    SM_FIGURE_EXPECTED,
    SM_FIGURE_VARIANCE,
    SM_FIGURE_GAIN,
    SM_FIGURE_OFFSET,
    SM_FIGURE_NOISE,
    SM_FIGURE_FAULTS,
    SM_FIGURE_CHECKS,
    SM_FIGURE_MISSES,
    SM_FIGURE_HEALTH,
    SM_FIGURE_REASON,
    SM_FIGURE_BANK_VARIANCE,
    SM_FIGURE_BANK,
    SM_FIGURE_RATE,
    SM_FIGURE_RATE_LOWER,
    SM_FIGURE_RATE_UPPER,
    SM_FIGURE_RATE_VARIANCE,
    SM_FIGURE_RATE_STATUS,
    SM_FIGURE_BIAS,
    SM_FIGURE_RATE_BIAS,
    SM_FIGURES
};

enum {
    SM_COUNT_SAMPLES,
    SM_COUNT_MISSING,
    SM_COUNT_OUTLIERS,
    SM_COUNT_CONTRADICTIONS,
    SM_COUNT_MISMATCHES,
    SM_COUNT_OUTSIDE,
    SM_COUNT_DEADLINES,
    SM_COUNTS
};

/* core/tracker.py */
#define SM_TRACK_COLUMNS 5

/* core/structs.py */
#define SM_FINGERPRINT 1130129682UL

#endif
