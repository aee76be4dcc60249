/* The nonlinear stages between the raw commands and the effective inputs. `p` is a stage's parameters. */

typedef struct {
    real first, second; /* the latest known sources */
    real output, inner;
    bool started; /* it has had a command */
} StageState;

typedef struct {
    const sm_shaping *model;
    StageState *states;
    real *signals; /* the commands, and then each stage's output */
} Shaper;

static void shaper_lay_out(Shaper *shaper, const sm_shaping *model, Arena *arena)
{
    shaper->model = model;
    shaper->states = (StageState *)take(arena, (size_t)model->n_stages, sizeof(StageState));
    shaper->signals = take_reals(arena, 1, model->n_commands + model->n_stages);
}

static void shaper_reset(Shaper *shaper)
{
    memset(shaper->states, 0, sizeof(StageState) * (size_t)shaper->model->n_stages);
}

INLINE real clip(real value, real limit) { return clamp(value, -limit, limit); }
INLINE real shrink(real value, real amount) { return value - clip(value, amount); }

static real ramped(real now, real goal, real rate, real ratio, real time)
{
    bool is_braking = now * (goal - now) < 0;
    if (is_braking) {
        real stop = now * goal > 0 ? goal : 0, needed = fabs(stop - now) / (rate * ratio);
        if (needed >= time) return now + clip(stop - now, rate * ratio * time);
        now = stop;
        time -= needed;
    }
    return fabs(goal - now) <= rate * time ? goal : now + clip(goal - now, rate * time);
}

static real curve(const real *p, real source)
{
    real x = clamp(source, p[CURVE_FLOOR], p[CURVE_CEILING]) - p[CURVE_SHIFT], power = p[CURVE_POWER];
    if (fabs(x) <= p[CURVE_BAND]) return 0;
    real size = fabs(x) - (1 - p[CURVE_JUMP]) * p[CURVE_BAND], near = least(size, 1);
    real bent = (power == 1 ? near : pow(near, power)) / (1 + p[CURVE_SOFTNESS] * near * near);
    size = bent * (1 + power * (size - near));
    return x > 0 ? size : -p[CURVE_REVERSE] * size;
}

static real slew(const real *p, const StageState *state, real time)
{
    if (!state->started) return state->first;
    return clamp(state->first, state->output - p[SLEW_RATE] * p[SLEW_RATIO] * time,
                 state->output + p[SLEW_RATE] * time);
}

static real ramp(const real *p, const StageState *state, real time)
{
    return state->started ? ramped(state->output, state->first, p[RAMP_RATE], p[RAMP_RATIO], time) : state->first;
}

static real backlash(const real *p, const StageState *state)
{
    if (!state->started) return state->first;
    return clamp(state->output, state->first - p[BACKLASH_PLAY], state->first + p[BACKLASH_PLAY]);
}

static void wheels(const real *p, StageState *state, real time)
{
    real forward = state->first, turn = clip(p[WHEELS_TRACK] * state->second, STAGE_LIMIT);
    if (!state->started) {
        state->output = forward;
        state->inner = turn;
        return;
    }
    real left = ramped(state->output - state->inner, forward - turn, p[WHEELS_RATE], p[WHEELS_RATIO], time);
    real right = ramped(state->output + state->inner, forward + turn, p[WHEELS_RATE], p[WHEELS_RATIO], time);
    state->output = (right + left) / 2;
    state->inner = (right - left) / 2;
}

static real motor(const real *p, const StageState *state, real time)
{
    real feedback = p[MOTOR_FEEDBACK], square_drag = (1 - feedback) * p[MOTOR_DRAG];
    if (!state->started) {
        real drive = clip(state->first, p[MOTOR_LIMIT] / most(1 - feedback, 1 / STAGE_LIMIT));
        real force = shrink(drive + p[MOTOR_LOAD], p[MOTOR_FRICTION]);
        real divisor = 1 - square_drag + sqrt(square(1 - square_drag) + 4 * square_drag * fabs(force));
        return force != 0 ? 2 * force / divisor : 0;
    }
    real speed = state->output, duration = p[MOTOR_RATE] * time / MOTOR_STEPS, step = duration / (1 + duration / 2);
    for (int i = 0; i < MOTOR_STEPS; i++) {
        real resistance = (1 - feedback - square_drag + square_drag * fabs(speed)) * speed;
        real force = clip(state->first - feedback * speed, p[MOTOR_LIMIT]) + p[MOTOR_LOAD] - resistance;
        if (square_drag != 0) step = duration / (1 + duration * ((1 - square_drag) / 2 + square_drag * fabs(speed)));
        speed = clip(shrink(speed + step * force, step * p[MOTOR_FRICTION]), STAGE_LIMIT);
    }
    return speed;
}

static void swing_joint(const real *p, real command, real time, real *position, real *speed)
{
    real damping = p[JOINT_DAMPING], drag = p[JOINT_DRAG], pull = p[JOINT_WEIGHT] / p[JOINT_TURN];
    real duration = p[JOINT_FREQUENCY] * time / JOINT_STEPS, step = duration / (1 + duration * damping);
    real q = *position, v = *speed, at_rest = pull != 0 ? sin(p[JOINT_PHASE]) : 0;
    for (int i = 0; i < JOINT_STEPS; i++) {
        q += duration * v / 2;
        real drive = clip(clip(command - p[JOINT_SERVO] * q, p[JOINT_REACH]) - 2 * damping * v, p[JOINT_LIMIT]);
        real force = drive - drag * v * fabs(v);
        if (pull != 0) force -= pull * (sin(p[JOINT_TURN] * q + p[JOINT_PHASE]) - at_rest);
        if (drag != 0) step = duration / (1 + duration * (damping + drag * fabs(v)));
        v = clip(shrink(v + step * force, step * p[JOINT_FRICTION]), STAGE_LIMIT);
        q = clip(q + duration * v / 2, STAGE_LIMIT);
    }
    *position = q;
    *speed = v;
}

static void joint(const real *p, StageState *state, real time)
{
    bool gives_speed = p[JOINT_SPEED] != 0;
    real *position = gives_speed ? &state->inner : &state->output,
         *speed = gives_speed ? &state->output : &state->inner;
    if (state->started) swing_joint(p, state->first, time, position, speed);
    else if (p[JOINT_SERVO] != 0) *position = state->first;
    else *position = asin(clip(p[JOINT_TURN] * state->first, STEEPEST_REST)) / p[JOINT_TURN];
}

static real advance_stage(const sm_stage *stage, StageState *state, real first, real second, real time)
{
    const real *p = stage->parameters;
    if (stage->kind == KIND_PRODUCT) {
        real product = (first - p[PRODUCT_FIRST]) * (second - p[PRODUCT_SECOND]);
        return isfinite(product) ? product : UNKNOWN;
    }
    bool known = isfinite(first) && isfinite(second);
    if (!known && !state->started) return UNKNOWN;
    real previous = state->first;
    if (known) {
        state->first = clip((first - stage->centre) / stage->scale, STAGE_LIMIT);
        state->second = second;
    }
    switch (stage->kind) {
    case KIND_CURVE:
        if (!state->started || state->first != previous) state->output = curve(p, state->first);
        break;
    case KIND_SLEW: state->output = slew(p, state, time); break;
    case KIND_RAMP: state->output = ramp(p, state, time); break;
    case KIND_BACKLASH: state->output = backlash(p, state); break;
    case KIND_MOTOR: state->output = motor(p, state, time); break;
    case KIND_JOINT: joint(p, state, time); break;
    case KIND_WHEELS: wheels(p, state, time); break;
    }
    state->output = flushed(state->output);
    state->inner = flushed(state->inner);
    state->started = true;
    return known ? stage->centre + stage->scale * state->output : UNKNOWN;
}

static void shaper_step(Shaper *shaper, const real *u, real elapsed, real *inputs)
{
    const sm_shaping *model = shaper->model;
    real time = clamp(elapsed, 0, LONGEST_STEP), *signals = shaper->signals;
    for (int j = 0; j < model->n_commands; j++) signals[j] = u[j];
    for (int i = 0; i < model->n_stages; i++) {
        const sm_stage *stage = &model->stages[i];
        signals[model->n_commands + i] =
            advance_stage(stage, &shaper->states[i], signals[stage->first], signals[stage->second], time);
    }
    for (int j = 0; j < model->n_outputs; j++) inputs[j] = signals[model->outputs[j]];
}
