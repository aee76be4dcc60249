#include "shaping.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/* As in model/shaping.py, model/limits.py and core/shaping.py. */
enum { CURVE, SLEW, RAMP, BACKLASH, MOTOR, JOINT, WHEELS, PRODUCT, KINDS };
enum { MOST_SIGNALS = 64, MOST_STAGES = 256, PARAMETERS = 11, PACKED_STAGE = 5 + PARAMETERS };
#define FAR 1e6
#define LONGEST_STEP 1.5

/* A stage's state: whether it has had a command, the last known sources, its output, and one more number. */
enum { STARTED, HELD, HELD_OTHER, OUT, INNER, STATE };

struct ShapingStage {
    int kind, first, second;
    double centre, scale, p[PARAMETERS];
    double level; /* the sine of a joint's phase */
};

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }
static inline double clip(double value, double limit) { return lesser(greater(value, -limit), limit); }
static inline double shrink(double value, double amount) { return value - clip(value, amount); }

static double curve(const double *p, double x)
{
    double band = p[0], shift = p[1], jump = p[2], reverse = p[3], power = p[4], softness = p[5];
    x = lesser(greater(x, p[6]), p[7]) - shift;
    if (fabs(x) <= band) return 0;
    double size = fabs(x) - (1 - jump) * band, near = lesser(size, 1);
    size = (power == 1 ? near : pow(near, power)) / (1 + softness * near * near) * (1 + power * (size - near));
    return x > 0 ? size : -reverse * size;
}

static double ramp(const double *p, double now, double x, double time)
{
    if (now * (x - now) < 0) {
        double stop = now * x > 0 ? x : 0, needed = fabs(stop - now) / (p[0] * p[1]);
        if (needed >= time) return now + clip(stop - now, p[0] * p[1] * time);
        now = stop, time -= needed;
    }
    return fabs(x - now) <= p[0] * time ? x : now + clip(x - now, p[0] * time);
}

static void wheels(const double *p, double *state, double x, double time)
{
    double turn = clip(p[2] * state[HELD_OTHER], FAR);
    if (!state[STARTED]) {
        state[OUT] = x, state[INNER] = turn;
        return;
    }
    double left = ramp(p, state[OUT] - state[INNER], x - turn, time);
    double right = ramp(p, state[OUT] + state[INNER], x + turn, time);
    state[OUT] = (right + left) / 2, state[INNER] = (right - left) / 2;
}

static double motor(const double *p, const double *state, double x, double time)
{
    double friction = p[2], limit = p[3], feedback = p[4], load = p[5], square = (1 - feedback) * p[1];
    if (!state[STARTED]) {
        double force = shrink(clip(x, limit / greater(1 - feedback, 1 / FAR)) + load, friction);
        return force ? 2 * force / (1 - square + sqrt((1 - square) * (1 - square) + 4 * square * fabs(force))) : 0;
    }
    double v = state[OUT], h = p[0] * time / 2, plain = h / (1 + h / 2);
    for (int i = 0; i < 2; i++) {
        double force = clip(x - feedback * v, limit) + load - (1 - feedback - square + square * fabs(v)) * v;
        double step = square ? h / (1 + h * ((1 - square) / 2 + square * fabs(v))) : plain;
        v = clip(shrink(v + step * force, step * friction), FAR);
    }
    return v;
}

static void joint(const ShapingStage *stage, double *state, double x, double time)
{
    const double *p = stage->p;
    double damping = p[1], servo = p[2], reach = p[3], limit = p[4], friction = p[5], drag = p[6];
    double weight = p[7], turn = p[8], phase = p[9], h = p[0] * time / 4, plain = h / (1 + h * damping);
    int position = p[10] ? INNER : OUT, speed = p[10] ? OUT : INNER;
    if (!state[STARTED]) {
        state[position] = servo ? x : asin(clip(turn * x, 0.9)) / turn, state[speed] = 0;
        return;
    }
    double q = state[position], v = state[speed], pull = weight / turn;
    for (int i = 0; i < 4; i++) {
        q += h * v / 2;
        double force = clip(clip(x - servo * q, reach) - 2 * damping * v, limit) - drag * v * fabs(v);
        if (weight) force -= pull * (sin(turn * q + phase) - stage->level);
        double step = drag ? h / (1 + h * (damping + drag * fabs(v))) : plain;
        v = clip(shrink(v + step * force, step * friction), FAR);
        q = clip(q + h * v / 2, FAR);
    }
    state[position] = q, state[speed] = v;
}

static double advance(const ShapingStage *stage, double *state, double first, double second, double time)
{
    const double *p = stage->p;
    if (stage->kind == PRODUCT) {
        double product = (first - p[0]) * (second - p[1]);
        return isfinite(product) ? product : NAN;
    }
    bool known = isfinite(first) && isfinite(second), started = state[STARTED];
    if (!known && !started) return NAN;
    double before = state[HELD], now = state[OUT];
    if (known) state[HELD] = clip((first - stage->centre) / stage->scale, FAR), state[HELD_OTHER] = second;
    double x = state[HELD];
    switch (stage->kind) {
    case CURVE:
        if (!started || x != before) state[OUT] = curve(p, x);
        break;
    case SLEW: state[OUT] = started ? lesser(greater(x, now - p[0] * p[1] * time), now + p[0] * time) : x; break;
    case RAMP: state[OUT] = started ? ramp(p, now, x, time) : x; break;
    case BACKLASH: state[OUT] = started ? lesser(greater(now, x - p[0]), x + p[0]) : x; break;
    case MOTOR: state[OUT] = motor(p, state, x, time); break;
    case JOINT: joint(stage, state, x, time); break;
    case WHEELS: wheels(p, state, x, time); break;
    }
    /* A decay that went on into the subnormal numbers would be many times slower. */
    if (fabs(state[OUT]) < 1e-100) state[OUT] = 0;
    if (fabs(state[INNER]) < 1e-100) state[INNER] = 0;
    state[STARTED] = 1;
    return known ? stage->centre + stage->scale * state[OUT] : NAN;
}

void shaping_step(Shaping *shaping, const double *u, double elapsed, double *effective)
{
    double time = elapsed > 0 ? lesser(elapsed, LONGEST_STEP) : 0, *signals = shaping->signals;
    for (int j = 0; j < shaping->commands; j++) signals[j] = u[j];
    for (int i = 0; i < shaping->n_stages; i++) {
        const ShapingStage *stage = &shaping->stages[i];
        signals[shaping->commands + i] =
            advance(stage, shaping->state + i * STATE, signals[stage->first], signals[stage->second], time);
    }
    for (int j = 0; j < shaping->inputs; j++) effective[j] = signals[shaping->outputs[j]];
}

void shaping_reset(Shaping *shaping) { memset(shaping->state, 0, shaping->state_size * sizeof(double)); }

static bool whole(double value, int least, int most, int *to)
{
    if (!(value >= least && value <= most) || value != floor(value)) return false;
    *to = (int)value;
    return true;
}

ShapingSetup shaping_init(Shaping *shaping, const double *packed, size_t size)
{
    *shaping = (Shaping){0};
    if (size < 3 || !whole(packed[0], 1, MOST_SIGNALS, &shaping->commands) ||
        !whole(packed[1], 0, MOST_STAGES, &shaping->n_stages) || !whole(packed[2], 1, MOST_SIGNALS, &shaping->inputs) ||
        size != (size_t)(3 + shaping->inputs + shaping->n_stages * PACKED_STAGE))
        return SHAPING_MALFORMED;
    for (size_t i = 0; i < size; i++)
        if (!isfinite(packed[i])) return SHAPING_MALFORMED;
    int signals = shaping->commands + shaping->n_stages;
    shaping->state_size = (size_t)shaping->n_stages * STATE;
    shaping->outputs = calloc(shaping->inputs, sizeof(int));
    shaping->stages = calloc(shaping->n_stages + 1, sizeof(ShapingStage));
    shaping->signals = calloc(signals, sizeof(double));
    shaping->state = calloc(shaping->state_size + 1, sizeof(double));
    if (!shaping->outputs || !shaping->stages || !shaping->signals || !shaping->state) return SHAPING_NO_MEMORY;

    packed += 3;
    for (int j = 0; j < shaping->inputs; j++)
        if (!whole(*packed++, 0, signals - 1, &shaping->outputs[j])) return SHAPING_MALFORMED;
    for (int i = 0; i < shaping->n_stages; i++, packed += PACKED_STAGE) {
        ShapingStage *stage = &shaping->stages[i];
        int last = shaping->commands + i - 1;
        if (!whole(packed[0], 0, KINDS - 1, &stage->kind) || !whole(packed[1], 0, last, &stage->first) ||
            !whole(packed[2], 0, last, &stage->second) || packed[4] <= 0)
            return SHAPING_MALFORMED;
        stage->centre = packed[3], stage->scale = packed[4];
        memcpy(stage->p, packed + 5, sizeof stage->p);
        if (stage->kind == JOINT) stage->level = sin(stage->p[9]);
    }
    return SHAPING_READY;
}

void shaping_free(Shaping *shaping)
{
    free(shaping->outputs), free(shaping->stages), free(shaping->signals), free(shaping->state);
    *shaping = (Shaping){0};
}
