/* The bank of Kalman filters that follows the plant. core/bank.py has the same stages, with their equations. */
#include "channel.h"
#include "vector.h"

#define EACH(i, count) for (int i = 0; i < (count); i++)
#define MEAN(m) (bank->mean + (size_t)(m) * bank->stride)
#define COVARIANCE(m) (bank->covariance + (size_t)(m) * bank->size * bank->stride)
#define TABLE(m, column) (design->table[(m) * COLUMNS + (column)])

double bank_mean(const Channel *channel, int state)
{
    const Bank *bank = &channel->bank;
    double mean = 0;
    EACH(m, channel->design.members) mean += bank->now.weights[m] * MEAN(m)[state];
    return mean;
}

static void find_estimate(Channel *channel) { channel->bank.now.estimate = bank_mean(channel, channel->tracker.n); }

void bank_restart(Channel *channel)
{
    Bank *bank = &channel->bank;
    const Design *design = &channel->design;
    int n = channel->tracker.n, stride = bank->stride;
    memset(&bank->now, 0, sizeof bank->now);
    bank->now.scale = bank->now.hush = 1;
    EACH(m, design->members) {
        double *p = memset(COVARIANCE(m), 0, sizeof(double) * bank->size * stride);
        memset(MEAN(m), 0, sizeof(double) * stride);
        EACH(i, n + 1) memcpy(p + i * stride, design->prior + i * (n + 1), sizeof(double) * (n + 1));
        EACH(i, m ? EXTRA : 0) p[(n + i) * (stride + 1)] += design->first[i];
        bank->now.weights[m] = TABLE(m, FIRST);
        bank->now.use[m] = m && TABLE(m, LOUDNESS) == 1 ? TABLE(1, FIRST) : 0;
    }
}

double bank_variance(const Channel *channel)
{
    const Bank *bank = &channel->bank;
    int n = channel->tracker.n;
    double variance = 0;
    EACH(m, channel->design.members) {
        double apart = MEAN(m)[n] - bank->now.estimate;
        variance += bank->now.weights[m] * (COVARIANCE(m)[n * (bank->stride + 1)] + apart * apart);
    }
    return variance;
}

static double variance_at(const Sensor *sensor, double level)
{
    if (sensor->count == 1) return sensor->variances[0];
    int i = 1;
    while (i < sensor->count - 1 && sensor->levels[i] < level) i++;
    double part = least(most((level - sensor->levels[i - 1]) / (sensor->levels[i] - sensor->levels[i - 1]), 0), 1);
    return sensor->variances[i - 1] + part * (sensor->variances[i] - sensor->variances[i - 1]);
}

double bank_noise_share(const Channel *channel)
{
    const Bank *bank = &channel->bank;
    double level = bank->now.estimate + channel->level;
    const Sensor *sensor = &channel->sensor;
    double growth = sensor->count > 1 ? least(most(fabs(level) / (sensor->furthest + 1e-300), 1), 10) : 1;
    return most(variance_at(sensor, level) * growth * growth, variance_at(sensor, level + HEADING * bank->now.pace));
}

double bank_noise(const Channel *channel)
{
    const Design *design = &channel->design;
    return most(design->noise * channel->bank.now.scale * bank_noise_share(channel), design->least_noise);
}

/* A share of another belief joins this one. */
INLINE void blend(double *mean, double *covariance, const double *other, const double *others, double share,
                  double *apart, int size, int stride)
{
    for (int j = 0; j < stride; j += LANES) AT(apart + j) = AT(mean + j) - AT(other + j);
    EACH(i, size) {
        double *row = covariance + i * stride, factor = share * (1 - share) * apart[i];
        for (int j = 0; j < stride; j += LANES)
            AT(row + j) += share * (AT(others + i * stride + j) - AT(row + j)) + factor * AT(apart + j);
    }
    add_scaled(mean, -share, apart, stride);
}

INLINE void mix(Channel *channel, double elapsed, int size, int stride)
{
    Bank *bank = &channel->bank;
    const Design *design = &channel->design;
    double *weights = bank->now.weights, *pool = bank->scratch, *apart = pool + stride, *pooled = apart + stride;
    double leaving[MOST_MEMBERS], shares[MOST_MEMBERS], left = 0, entries = 0,
                                                        settling = weights[1] * SETTLING * elapsed;
    EACH(m, design->members)
        left += leaving[m] = weights[m] * TABLE(m, LEAVE), entries += bank->now.use[m] + TABLE(m, ENTRY);
    EACH(m, design->members) shares[m] = leaving[m] / left;
    combine(pool, bank->mean, shares, design->members, stride);
    combine(pooled, bank->covariance, shares, design->members, size * stride);
    EACH(m, design->members) {
        for (int j = 0; j < stride; j += LANES) AT(apart + j) = AT(MEAN(m) + j) - AT(pool + j);
        EACH(i, size) add_scaled(pooled + i * stride, shares[m] * apart[i], apart, stride);
    }
    EACH(m, design->members) {
        double arriving = m ? elapsed * left * (bank->now.use[m] + TABLE(m, ENTRY)) / entries : settling;
        weights[m] += arriving - elapsed * leaving[m] - (m == 1 ? settling : 0);
        blend(MEAN(m), COVARIANCE(m), m ? pool : MEAN(1), m ? pooled : COVARIANCE(1), arriving / (weights[m] + 1e-300),
              apart, size, stride);
    }
}

/* Move one member's mean, and leave the first n + 2 rows of the transition. Returns the model's rise. */
INLINE double move_mean(Channel *channel, int m, double elapsed, double *transition, double *jacobian, int n,
                        int stride)
{
    const Bank *bank = &channel->bank;
    const Design *design = &channel->design;
    const Tracker *t = &channel->tracker;
    double *x = MEAN(m), *rest = x + n, *step = jacobian + n * stride, *move = step + stride, *total = move + stride;
    for (int i = SPEED; i < EXTRA; i++)
        rest[i] = least(most(rest[i] * (1 - elapsed * TABLE(m, HOMING)), design->lows[i]), design->highs[i]);
    double velocity = dot(design->feedback, x, n), gain = 1 + rest[GAIN], rise = 0;
    memset(jacobian, 0, sizeof(double) * n * stride);
    EACH(i, channel->n_used) {
        int j = channel->used[i];
        double lag = channel->delays[j] + rest[DELAY], command = history_command(channel, j, lag);
        double later = gain * (history_command(channel, j, lag + 0.5) - history_command(channel, j, lag - 0.5));
        EACH(r, n) {
            jacobian[r * stride + n + GAIN] += t->control[r * channel->inputs + j] * command;
            jacobian[r * stride + n + DELAY] += t->control[r * channel->inputs + j] * later;
        }
    }
    EACH(r, n) {
        double *row = jacobian + r * stride;
        EACH(j, n) row[j] = design->increment[r * n + j] + rest[DAMPING] * design->load[r] * design->feedback[j];
        row[n + LOAD] = design->load[r], row[n + DAMPING] = velocity * design->load[r];
        step[r] = dot(design->increment + r * n, x, n) + gain * row[n + GAIN] + t->drift[r] +
                  (rest[LOAD] + rest[DAMPING] * velocity) * design->load[r];
    }
    EACH(r, n) {
        double *row = transition + r * stride, time = least(elapsed * (1 + rest[SPEED] * design->plant[r]), 2);
        double bend = dot(design->increment + r * n, step, n), second = time * (time - 1) / 2;
        combine(row, jacobian, design->increment + r * n, n, stride);
        for (int j = 0; j < stride; j += LANES)
            AT(row + j) = second * AT(row + j) + time * AT(jacobian + r * stride + j);
        row[n + SPEED] = elapsed * design->plant[r] * (step[r] + (time - 0.5) * bend);
        move[r] = time * step[r] + second * bend, rise += t->signal[r] * move[r];
    }
    combine(total, transition, t->signal, n, stride);
    EACH(r, n) {
        if (t->shift[r] != 0) add_scaled(transition + r * stride, -t->shift[r], total, stride);
        transition[r * (stride + 1)] += 1, x[r] += move[r] - rise * t->shift[r];
    }
    double *output = memset(transition + n * stride, 0, sizeof(double) * 2 * stride),
           kept = 1 - (1 - TABLE(m, MOMENTUM)) * elapsed;
    add_scaled(output, TABLE(m, TRUST), total, stride);
    output[n] = 1, output[n + SLOPE] = elapsed, output[stride + n + SLOPE] = kept;
    rest[OUTPUT] += TABLE(m, TRUST) * rise + elapsed * rest[SLOPE];
    rest[SLOPE] *= kept;
    return rise;
}

/* P = F P F', where F is the identity below its first `rows`. */
INLINE void propagate(double *p, const double *transition, double *product, int rows, int size, int stride)
{
    EACH(r, rows) combine(product + r * stride, p, transition + r * stride, size, stride);
    EACH(r, rows) {
        EACH(c, r + 1)
            p[r * stride + c] = p[c * stride + r] = dot(product + r * stride, transition + c * stride, stride);
        for (int c = rows; c < size; c++) p[r * stride + c] = p[c * stride + r] = product[r * stride + c];
    }
}

/* The process covariance over x and z of the commands that are unknown. False if none is. */
INLINE bool unknown_commands(Channel *channel, double *covariance, double *column, int n)
{
    const Tracker *t = &channel->tracker;
    bool any = false;
    EACH(i, channel->n_used) {
        int j = channel->used[i];
        if (channel->history.known[j] > channel->delays[j]) continue;
        if (!any) memset(covariance, 0, sizeof(double) * (n + 1) * (n + 1));
        column[n] = 0;
        EACH(r, n)
            any |= t->control[r * channel->inputs + j] != 0,
                column[n] += t->signal[r] * t->control[r * channel->inputs + j];
        EACH(r, n) column[r] = t->control[r * channel->inputs + j] - t->shift[r] * column[n];
        EACH(r, n + 1)
            EACH(c, n + 1) covariance[r * (n + 1) + c] += channel->design.command_variances[j] * column[r] * column[c];
    }
    return any;
}

INLINE void recover(const Channel *channel, double *x, double *p, int n, int stride)
{
    const double *prior = channel->design.prior;
    double size = 0, limit = 0;
    EACH(i, n) size += p[i * (stride + 1)] + x[i] * x[i], limit += 100 * LOST * prior[i * (n + 2)];
    if (size < limit) return;
    for (int i = GAIN; i < EXTRA; i++) x[n + i] = 0;
    EACH(i, n) {
        x[i] = 0;
        EACH(j, n + EXTRA) p[i * stride + j] = p[j * stride + i] = j < n ? prior[i * (n + 1) + j] : 0;
    }
}

INLINE void predict_members(Channel *channel, double elapsed, int n)
{
    Bank *bank = &channel->bank;
    const Design *design = &channel->design;
    int size = n + EXTRA, stride = padded(size), area = size * stride;
    double before = bank->now.estimate, colour = elapsed * bank_noise(channel) / design->noise;
    mix(channel, elapsed, size, stride);
    double *transition = bank->scratch, *product = transition + area, *unknown = product + area,
           *jacobian = unknown + area;
    bool blind = unknown_commands(channel, unknown, jacobian, n);
    EACH(m, design->members) {
        double *p = COVARIANCE(m), rise = move_mean(channel, m, elapsed, transition, jacobian, n, stride);
        propagate(p, transition, product, n + 2, size, stride);
        double disturbance = elapsed * TABLE(m, DISTURBANCE), trust = elapsed * TABLE(m, TRUST);
        EACH(r, n + 1)
            EACH(c, n + 1) {
                int at = r * (n + 1) + c;
                p[r * stride + c] += disturbance * design->disturbance[at] + colour * design->colour[at] +
                                     (blind ? trust * unknown[at] : 0);
            }
        p[n * (stride + 1)] += TABLE(m, MISFIT) * rise * rise;
        EACH(i, EXTRA) {
            double variance = p[(n + i) * (stride + 1)] +=
                blind && i >= GAIN ? 0 : elapsed * design->wander[m * EXTRA + i];
            if (!(variance > design->caps[i])) continue;
            double shrink = sqrt(design->caps[i] / variance);
            EACH(j, size) p[(n + i) * stride + j] *= shrink, p[j * stride + n + i] *= shrink;
        }
        recover(channel, MEAN(m), p, n, stride);
    }
    find_estimate(channel);
    if (elapsed > 0) bank->now.pace = (bank->now.estimate - before) / elapsed;
    if (!(bank_variance(channel) < 1e200)) bank_restart(channel);
}

/* With their sizes known, the compiler unrolls the loops of the smallest plants, which are the commonest. */
INLINE bool bank_predict_body(Channel *channel, double elapsed)
{
    switch (channel->tracker.n) {
    case 1: predict_members(channel, elapsed, 1); break;
    case 2: predict_members(channel, elapsed, 2); break;
    case 3: predict_members(channel, elapsed, 3); break;
    case 4: predict_members(channel, elapsed, 4); break;
    default: predict_members(channel, elapsed, channel->tracker.n);
    }
    return true;
}

DISPATCHED(bool, bank_predict, (Channel * channel, double elapsed), (channel, elapsed))

static double likelihood(double error, double variance, double half, double *slope, double *curvature)
{
    if (half == 0) {
        double exponent = error * error / variance / 2,
               density = exponent < 700 ? exp(-exponent) / sqrt(2 * M_PI * variance) : 0;
        *slope = density > 0 ? error / variance : 0, *curvature = 1 / variance;
        return density;
    }
    double deviation = sqrt(variance), near = (fabs(error) - half) / deviation, far = (fabs(error) + half) / deviation;
    double mass = (erfc(near / M_SQRT2) - erfc(far / M_SQRT2)) / 2;
    *slope = *curvature = 0;
    if (!(mass > 1e-200)) return 0;
    double at_near = exp(-near * near / 2) / sqrt(2 * M_PI) / mass,
           at_far = exp(-far * far / 2) / sqrt(2 * M_PI) / mass;
    double pull = at_near - at_far;
    *slope = copysign(pull / deviation, error), *curvature = (pull * pull - near * at_near + far * at_far) / variance;
    return mass / (2 * half);
}

/* The first measurement, or one that confirms a jump, says where the output is. */
static void jump_to(Channel *channel, double error, double noise)
{
    Bank *bank = &channel->bank;
    int n = channel->tracker.n, stride = bank->stride;
    bool anywhere = bank->now.taken;
    EACH(i, n) anywhere |= channel->tracker.shift[i] != 0;
    double bend = bank->now.taken ? error - bank->now.error : 0;
    for (int m = !anywhere; m < channel->design.members; m++) {
        MEAN(m)[n] += error;
        COVARIANCE(m)[n * (stride + 1)] += 100 * noise + least(error * error, 1e8 * noise);
        COVARIANCE(m)[(n + SLOPE) * (stride + 1)] += bend * bend;
    }
}

static void learn_noise(Channel *channel, double excess, double innovation_share)
{
    Bank *bank = &channel->bank;
    bank->now.hush += QUICK_RATE * (least(innovation_share, 1) - bank->now.hush);
    bool loud_spell_is_over = bank->now.hush < HUSHED && bank->now.scale > 1 && excess <= 0;
    double rate = loud_spell_is_over ? QUICK_RATE : NOISE_RATE;
    double lowest = most(LEAST_NOISE, channel->design.least_noise / channel->design.noise);
    if (!bank->now.moving) lowest = most(lowest, least(bank->now.scale, 1));
    bank->now.scale = most(bank->now.scale * (1 + rate * least(most(excess, -1), 100)), lowest);
}

static void note_motion(Channel *channel)
{
    Bank *bank = &channel->bank;
    double departure = bank->now.taken ? bank->now.estimate - bank->now.average : 0;
    bank->now.average = bank->now.estimate - (1 - MOTION_RATE) * departure;
    bank->now.moving = departure * departure > MOTION * MOTION * bank_noise(channel);
}

INLINE double bank_update_body(Channel *channel, double y, double extra, bool first, bool leading, bool informative)
{
    Bank *bank = &channel->bank;
    const Design *design = &channel->design;
    const Tracker *t = &channel->tracker;
    int n = t->n, stride = bank->stride;
    double *measure = bank->scratch, *link = measure + stride, *weights = bank->now.weights;
    EACH(i, n) measure[i] = first ? t->measure[i] - t->signal[i] : 0;
    measure[n] = 1;
    double noise = bank_noise(channel), half = first ? design->half_quantum : 0, error = y - bank->now.estimate;
    bool agrees = bank->now.refused && error / bank->now.error > 0.5 && error / bank->now.error < 2;
    bank->now.jumped = leading && (!bank->now.taken || (agrees && bank->now.refused >= CONFIRMED - 1));
    if (bank->now.jumped) jump_to(channel, error, noise);
    double width = OUTLIER_SCALE * most(sqrt(most(noise, design->noise)), design->floor), total = 0, outlier = 0,
           excess = 0;
    EACH(m, design->members) {
        double *x = MEAN(m), *p = COVARIANCE(m), loudness = TABLE(m, LOUDNESS), own = y - dot(measure, x, n + 1), slope,
               curvature;
        combine(link, p, measure, n + 1, stride);
        double white = (first ? noise * (t->noise / design->noise + loudness - 1) : 0) + extra;
        double variance = most(dot(link, measure, n + 1), 0) + most(white - half * half / 3, 0.01 * half * half);
        double density = likelihood(own, variance, half, &slope, &curvature);
        double wild = (OUTLIER_RATE + bank->now.outlier_rate) * width / M_PI / (width * width + own * own);
        wild = wild * least(width * width / variance, 1) + 1e-300;
        double sound = density / (density + wild), certainty = sound * (curvature - (1 - sound) * slope * slope);
        add_scaled(x, sound * slope, link, stride);
        EACH(i, bank->size) add_scaled(p + i * stride, -certainty * link[i], link, stride);
        total += weights[m] *= density + wild;
        outlier += weights[m] * (1 - sound);
        excess += weights[m] * sound * (loudness * (1 + noise * loudness * (slope * slope - curvature)) - 1);
    }
    outlier /= total, excess = excess / total + (bank->now.refused ? 8 * outlier : 0);
    EACH(m, design->members) weights[m] /= total;
    find_estimate(channel);
    if (!leading) return outlier;
    EACH(m, design->members) bank->now.use[m] += HABIT * (weights[m] * TABLE(m, USE) - bank->now.use[m]);
    bank->now.outlier_rate += HABIT * (outlier - bank->now.outlier_rate);
    note_motion(channel);
    if (informative && first) learn_noise(channel, excess, error * error / noise);
    bank->now.refused = outlier > 0.5 && error != 0 ? (agrees ? (int)least(bank->now.refused, CONFIRMED) : 0) + 1 : 0;
    bank->now.error = error, bank->now.taken += bank->now.taken < CONFIRMED;
    return outlier;
}

DISPATCHED(double, bank_update, (Channel * channel, double y, double extra, bool first, bool leading, bool informative),
           (channel, y, extra, first, leading, informative))

void bank_start_again(Channel *channel, double y, double noise_scale)
{
    bank_restart(channel);
    channel->bank.now.scale = noise_scale;
    bank_update(channel, y, 0, true, true, false);
    channel->bank.now.taken = CONFIRMED;
}

void bank_lose_track(Channel *channel)
{
    double scale = channel->bank.now.scale;
    bank_restart(channel);
    channel->bank.now.scale = scale;
}

double bank_calibrated(const Channel *channel, double variance, double added)
{
    return most(variance + added, channel->design.least_share * variance) + channel->sensor.colour;
}

void bank_hull(const Channel *channel, double below, double above, double plausible, double added, double *lower,
               double *upper)
{
    const Bank *bank = &channel->bank;
    int n = channel->tracker.n;
    double noise = bank_noise(channel);
    double sigma = sqrt(least(channel->design.least_share, 1 / channel->design.headroom) * noise);
    *lower = *upper = bank->now.estimate;
    EACH(m, channel->design.members) {
        double weight = bank->now.weights[m], z = MEAN(m)[n];
        if (!(weight > plausible)) continue;
        double variance = most(COVARIANCE(m)[n * (bank->stride + 1)], 0);
        double unheeded = most(1 - variance / noise, 0);
        double radius = sqrt(2 * log(weight / plausible) * bank_calibrated(channel, variance, added)) +
                        UNDETECTED * sigma * unheeded;
        double reach = m ? 0 : weight * SET_REACH * sigma;
        *lower = least(*lower, z - most(radius, least(below, reach)));
        *upper = most(*upper, z + most(radius, least(above, reach)));
    }
}
