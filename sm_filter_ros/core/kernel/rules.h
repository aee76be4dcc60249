/* Written by `make headers` from the Python files that it names, which explain it. Do not edit. */

/* core/rules.py */
#define CONFIRMED 3
#define PLAINLY REAL(3.0)
#define OUTLYING REAL(4.0)
#define LIKELY REAL(0.5)
#define LONGEST_STEP REAL(1.5)
#define LONGEST_GAP REAL(10000.0)
#define HURRIED_GAP REAL(32.0)
#define STEP_TIME REAL(1e-05)
#define CODE_PATIENCE 16
#define SEAM_SLACK REAL(0.125)
#define MOTOR_STEPS 2
#define JOINT_STEPS 4
#define STEEPEST_REST REAL(0.9)
#define MAX_NOVELTY REAL(2.0)
#define SET_REACH REAL(1.25)
#define LOST REAL(10000.0)
#define GATE_SIGMAS REAL(4.0)
#define AGREEMENT 16
#define ROOM REAL(4.0)
#define MOST_MEMBERS 16
#define SETTLING REAL(0.001)
#define USAGE_RATE REAL(0.002)
#define PERSISTENCE REAL(10.0)
#define MOST_SHIFT 16
#define LONGEST_STRETCH REAL(2.0)
#define DIVERGED REAL(1000000.0)
#define OUTLIER_RATE REAL(0.0001)
#define OUTLIER_SCALE REAL(10.0)
#define SAME_JUMP REAL(2.0)
#define JUMP_VARIANCE REAL(100.0)
#define LARGEST_JUMP_VARIANCE REAL(100000000.0)
#define ROUNDING_BLUR REAL(0.1)
#define NOISE_RATE REAL(0.004)
#define QUICK_RATE REAL(0.05)
#define QUIET REAL(0.1)
#define LEAST_NOISE REAL(0.01)
#define LARGEST_EXCESS REAL(100.0)
#define OUTLIER_EXCESS REAL(8.0)
#define MOST_NOISE_GROWTH REAL(10.0)
#define HEADING REAL(10.0)
#define MOTION_RATE REAL(0.01)
#define MOTION REAL(2.0)
#define PLAUSIBLE REAL(0.001)
#define PLAUSIBLE_AHEAD REAL(0.01)
#define UNDETECTED REAL(0.4)
#define NOISE_SLACK REAL(1.25)
#define BOUND_SIGMAS REAL(5.0)
#define BLUR_SIGMAS REAL(3.0)
#define CHECK_RATE REAL(0.01)
#define CHECK_TOLERANCE REAL(0.75)
#define LOUDEST_CHECK REAL(16.0)
#define COMPARING REAL(0.15)
#define DISAGREEMENT REAL(1.4)
#define AGREEING_AGAIN REAL(0.7)
#define SUDDEN_FAULT 16
#define DRIFT_TIME REAL(8.0)
#define LAG_DOUBT REAL(0.1)
#define GONE REAL(100.0)
#define RATE_PROBATION 250
#define TRAVEL_MEMORY REAL(32.0)
#define LONGEST_HOLD REAL(1000.0)
#define DOUBT_SHARE REAL(0.001)
#define ERROR_SHARE REAL(0.02)
#define ERROR_RATE REAL(0.02)
#define FASTEST_CORRECTION REAL(0.5)
#define LARGEST_SURPRISE REAL(8.0)
#define CURVATURE_DOUBT REAL(6.0)
#define STANDING_RATE REAL(0.0625)
#define COASTING_TIMES REAL(2.0)
#define LEAST_STAND 100
#define LONGEST_STAND 1000
#define LONGEST_TURN 3000
#define LEAST_GAIN REAL(0.25)
#define MOST_GAIN REAL(2.25)
#define LOW_GAIN REAL(0.5)
#define HIGH_GAIN REAL(1.9)
#define MISFIT_WEIGHT REAL(4.0)
#define SHADOW_RATE REAL(0.07)
#define SHADOW_PATIENCE REAL(0.005)
#define SHADOW_DOUBT REAL(0.25)
#define SUSPECT_DISTANCE REAL(1.5)
#define FAR REAL(5.0)
#define RESET_DISTANCE REAL(10.0)
#define SWING_MEMORY REAL(0.75)
#define JITTER_RATE REAL(0.1)
#define SHORT_PROBATION 32
#define LONG_PROBATION 250
#define ENERGY_TO_CONDEMN REAL(0.25)
#define ENERGY_TO_CLEAR REAL(0.5)
#define AMPLE_ENERGY REAL(200.0)
#define LEAST_MEMORY REAL(50.0)
#define FADING_TIMES REAL(16.0)
#define LASTING REAL(8.0)

/* model/limits.py */
#define MAX_SENSORS 8
#define MAX_LAG 32
#define HINDSIGHT_DELAY 24
#define CORRECTION_LAGS 12

/* core/hindsight.py */
#define SERIES 3
#define RESIDUAL 0
#define UPDATE 1
#define MOVE 2
#define TAPS 49
#define AVERAGES 10
#define POLES {REAL(0.7), REAL(0.7), REAL(0.85), REAL(0.85), REAL(0.93), REAL(0.93), REAL(0.97), REAL(0.97), REAL(0.99), REAL(0.99)}

/* core/members.py */
#define CALM 0
#define SETTLED 1

/* core/fusion.py */
#define STUCK 1
#define DISAGREES 2
#define FAULT_BITS 2

/* core/design.py */
#define OUTPUT 0
#define SLOPE 1
#define GAIN 2
#define LOAD 3
#define SPEED 4
#define DELAY 5
#define DAMPING 6
#define EXTRA 7

/* core/readings.py */
typedef enum {
    CENSORING_NONE = 0,
    CENSORING_MISSING = 1,
    CENSORING_OUT_OF_RANGE = 2,
    CENSORING_AT_LEAST = 3,
    CENSORING_AT_MOST = 4
} Censoring;

/* core/health.py */
typedef enum {
    HEALTH_UNWATCHED = 0,
    HEALTH_WAITING = 1,
    HEALTH_TRUSTED = 2,
    HEALTH_SUSPECT = 3,
    HEALTH_RESTARTING = 4,
    HEALTH_BROKEN = 5
} Health;

/* core/health.py */
typedef enum {
    REASON_STARTED = 0,
    REASON_COMMANDS_UNKNOWN = 1,
    REASON_MODEL_SETTLED = 2,
    REASON_REPEATS_ITSELF = 3,
    REASON_WRONG_SCALE = 4,
    REASON_AGREES_AGAIN = 5,
    REASON_BACK_AT_ZERO = 6,
    REASON_COUNTS_ON = 7,
    REASON_WRONG_GAIN = 8,
    REASON_FOLLOWS_COMMANDS = 9
} Reason;

/* core/response.py */
typedef enum {
    FINDING_WRONG = 0,
    FINDING_LIKELY_WRONG = 1,
    FINDING_UNKNOWN = 2,
    FINDING_LIKELY_RIGHT = 3,
    FINDING_RIGHT = 4
} Finding;

/* core/rate_sensor.py */
typedef enum {
    AGREEMENT_UNSTARTED = 0,
    AGREEMENT_AGREES = 1,
    AGREEMENT_DISAGREES = 2,
    AGREEMENT_FIRST_STUCK = 3
} Agreement;

/* core/parking.py */
typedef enum {
    STANCE_DRIVING = 0,
    STANCE_STANDING = 1,
    STANCE_LEARNING = 2,
    STANCE_TURNED = 3
} Stance;

/* model/shaping.py */
#define STAGE_LIMIT REAL(1000000.0) /* its FAR */
enum {
    KIND_CURVE,
    KIND_SLEW,
    KIND_RAMP,
    KIND_BACKLASH,
    KIND_MOTOR,
    KIND_JOINT,
    KIND_WHEELS,
    KIND_PRODUCT
};

enum {
    CURVE_BAND,
    CURVE_SHIFT,
    CURVE_JUMP,
    CURVE_REVERSE,
    CURVE_POWER,
    CURVE_SOFTNESS,
    CURVE_FLOOR,
    CURVE_CEILING
};

enum {
    SLEW_RATE,
    SLEW_RATIO
};

enum {
    RAMP_RATE,
    RAMP_RATIO
};

enum {
    BACKLASH_PLAY
};

enum {
    MOTOR_RATE,
    MOTOR_DRAG,
    MOTOR_FRICTION,
    MOTOR_LIMIT,
    MOTOR_FEEDBACK,
    MOTOR_LOAD
};

enum {
    JOINT_FREQUENCY,
    JOINT_DAMPING,
    JOINT_SERVO,
    JOINT_REACH,
    JOINT_LIMIT,
    JOINT_FRICTION,
    JOINT_DRAG,
    JOINT_WEIGHT,
    JOINT_TURN,
    JOINT_PHASE,
    JOINT_SPEED
};

enum {
    WHEELS_RATE,
    WHEELS_RATIO,
    WHEELS_TRACK
};

enum {
    PRODUCT_FIRST,
    PRODUCT_SECOND
};
