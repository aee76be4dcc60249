/* Whether the sensor still follows the commands. core/watchdog.py explains the stages. */
#include "channel.h"
#include "vector.h"

static bool follows(double gain) { return gain >= LEAST_GAIN && gain <= MOST_GAIN; }
static double tamed(double gain) { return least(most(gain, LEAST_GAIN), MOST_GAIN); }

void watchdog_reset(Channel *channel)
{
    Watchdog *dog = &channel->watchdog;
    const Design *design = &channel->design;
    double disturbance = most(channel->tracker.innovation - design->noise, 0);
    memset(&dog->now, 0, sizeof dog->now);
    memset(dog->x, 0, sizeof(double) * channel->tracker.n);
    dog->now.gain = 1, dog->now.misfit = disturbance / SHADOW_RATE;
    dog->now.residual = design->noise + disturbance / (1 - design->leak) / 4;
}

void watchdog_predict(Channel *channel, double elapsed)
{
    Watchdog *dog = &channel->watchdog;
    const Design *design = &channel->design;
    const Tracker *t = &channel->tracker;
    int n = t->n;
    double *step = dog->scratch, *move = step + n, rise = 0;
    bool known = true;
    for (int r = 0; r < n && dog->now.age == 0; r++) {
        const double *steady = design->steady + r * (channel->inputs + 1);
        dog->x[r] = steady[channel->inputs];
        for (int j = 0; j < channel->inputs; j++)
            dog->x[r] += steady[j] * history_command(channel, j, channel->delays[j] + dog->now.delay);
    }
    for (int r = 0; r < n; r++) step[r] = dot(design->increment + r * n, dog->x, n) + t->drift[r] * design->plant[r];
    for (int i = 0; i < channel->n_used; i++) {
        int j = channel->used[i];
        double command = history_command(channel, j, channel->delays[j] + dog->now.delay);
        for (int r = 0; r < n; r++) {
            step[r] += t->control[r * channel->inputs + j] * command;
            known &= channel->history.known[j] > channel->delays[j] || t->control[r * channel->inputs + j] == 0;
        }
    }
    for (int r = 0; r < n; r++) {
        move[r] = elapsed * (step[r] + (elapsed - 1) / 2 * dot(design->increment + r * n, step, n));
        rise += t->signal[r] * move[r];
    }
    for (int r = 0; r < n; r++) dog->x[r] += move[r] - rise * t->shift[r] * design->plant[r];
    dog->now.age = known ? dog->now.age + elapsed : 0;
    dog->now.swing = 0.75 * dog->now.swing + fabs(rise);
    dog->now.rise += rise, dog->now.elapsed += elapsed;
    dog->now.shadow += rise * tamed(dog->now.gain);
}

static int regress(Channel *channel, const double *moves, double elapsed, double noise)
{
    Watchdog *dog = &channel->watchdog;
    const Design *design = &channel->design;
    double leak = elapsed == 1 ? design->leak : pow(design->leak, elapsed), rate = 1 - design->leak;
    for (int i = 0; i < 2; i++) {
        double once = leak * dog->now.passed[0][i] + moves[i];
        dog->now.passed[1][i] = leak * dog->now.passed[1][i] + once - dog->now.passed[0][i];
        dog->now.passed[0][i] = once;
    }
    double model = dog->now.passed[1][0], seen = dog->now.passed[1][1], products[] = {model * model, model * seen};
    double doubt = noise + most(dog->now.residual - noise, 0) / rate / 2, *recent = dog->now.recent,
           *lasting = dog->now.lasting;
    bool trusted = !(dog->now.suspect || dog->now.broken);
    double forgetting =
        elapsed * (model * model / most(design->excitation, 50 * doubt) + (dog->now.broken ? 0 : rate / 16));
    for (int i = 0; i < 2; i++) {
        recent[i] = recent[i] / (1 + forgetting) + elapsed * products[i];
        if (trusted) lasting[i] = lasting[i] / (1 + forgetting / 8) + elapsed * products[i];
    }
    double prior = least(design->excitation, 1e300) / 8, rest = design->rest;
    double gain = dog->now.gain = (lasting[1] + prior) / (lasting[0] + prior), offset;
    if (design->integrates) offset = moves[1] - elapsed * rest - gain * (moves[0] - elapsed * rest);
    else
        offset = elapsed * (channel->bank.now.estimate - rest -
                            gain * (dot(channel->tracker.signal, dog->x, channel->tracker.n) - rest));
    if (trusted) dog->now.offset += rate / 8 * (offset - least(elapsed, 8 / rate) * dog->now.offset);

    gain = (recent[1] + noise) / (recent[0] + noise);
    double residual = seen - gain * model, error = sqrt(doubt / (recent[0] + noise));
    if (trusted)
        dog->now.residual +=
            NOISE_RATE * (least(residual * residual, 25 * most(dog->now.residual, noise)) - dog->now.residual);
    if (follows(gain))
        return follows(gain - error) && follows(gain + error) && recent[0] > least(200 * noise, design->excitation / 2);
    return -(recent[0] > design->excitation / 4 && fabs(gain - least(most(gain, 0.5), 2)) > 3 * error);
}

static void join(Channel *channel)
{
    Watchdog *dog = &channel->watchdog;
    dog->now.shadow = channel->bank.now.estimate, dog->now.suspect = dog->now.astray = false;
    memset(dog->now.passed, 0, sizeof dog->now.passed);
}

static void forget_evidence(Watchdog *dog)
{
    memset(dog->now.passed, 0, sizeof dog->now.passed);
    memset(dog->now.recent, 0, sizeof dog->now.recent);
}

void watchdog_update(Channel *channel, double y, bool still, bool stopped)
{
    Watchdog *dog = &channel->watchdog;
    const Bank *bank = &channel->bank;
    const Design *design = &channel->design;
    for (int r = 0; r < channel->tracker.n && design->pull > 0; r++)
        dog->x[r] += design->pull * (bank_mean(channel, r) * design->plant[r] - dog->x[r]);
    double moves[] = {dog->now.rise, y - dog->now.previous}, elapsed = dog->now.elapsed;
    dog->now.rise = dog->now.elapsed = 0, dog->now.previous = y;
    if (!(dog->now.age > design->warm_up && isfinite(dog->now.shadow))) {
        join(channel);
        return;
    }

    double estimate = bank->now.estimate, distance = fabs(estimate - dog->now.shadow), turn = channel->sensor.turn;
    double noise = bank_noise(channel), usual = sqrt(noise + MISFIT_WEIGHT * dog->now.misfit);
    double zero = (turn > 0 ? turn * rint((dog->now.shadow + channel->level) / turn) : 0) - channel->level;
    bool at_zero = fabs(y - zero) < 5 * usual + CONFIRMED * fabs(moves[0]);
    if (design->integrates && at_zero && distance > 10 * usual && !dog->now.broken && !dog->now.astray) {
        dog->now.lost = dog->now.shadow - y, dog->now.landing = y, dog->now.due = false;
        join(channel);
        dog->now.shadow = y;
        return;
    }
    if (least(fabs(estimate - dog->now.landing), fabs(y - dog->now.landing)) > 4 * usual) dog->now.lost = 0;
    dog->now.due |= fabs(dog->now.shadow - dog->now.landing) > UNDETECTED * usual;
    if (dog->now.lost != 0) zero = dog->now.landing;
    dog->now.astray = !follows((estimate - zero) / (dog->now.shadow - zero + 1e-300)) && distance > SUSPECT * usual;
    dog->now.suspect = still || dog->now.astray;

    double limit = most(design->jump, 5 * most(usual, sqrt(dog->now.residual)));
    dog->now.commanded &= !(fabs(moves[1] - moves[0]) > limit);
    if (dog->now.broken && !dog->now.commanded) {
        forget_evidence(dog);
        return;
    }
    int verdict = regress(channel, moves, elapsed, noise);
    bool far = dog->now.suspect && distance > limit + dog->now.swing;
    if (!dog->now.broken && (verdict < 0 || far) && !stopped) {
        dog->now.broken = true, dog->now.shadow += dog->now.lost, dog->now.lost = 0;
        dog->now.commanded = false;
        forget_evidence(dog);
    } else if (dog->now.broken && verdict > 0) {
        dog->now.broken = false;
        bank_start_again(channel, y);
        join(channel);
    } else if (!dog->now.broken) {
        bool doubted = dog->now.suspect || dog->now.lost != 0;
        if (!doubted) dog->now.delay = bank_mean(channel, channel->tracker.n + DELAY);
        if (!still || stopped || design->half_quantum > 0)
            dog->now.shadow += (doubted ? SHADOW_PATIENCE : SHADOW_RATE) * (estimate - dog->now.shadow);
        double square = doubted ? 0 : least(distance * distance, 25 * usual * usual);
        dog->now.misfit += NOISE_RATE * (square - dog->now.misfit);
    }
}

void watchdog_cover(const Channel *channel, double *lower, double *upper)
{
    const Watchdog *dog = &channel->watchdog;
    double sigma = sqrt(bank_noise(channel)), shadow = dog->now.shadow;
    double lost = dog->now.due ? dog->now.lost : 0;
    if (!dog->now.suspect && !dog->now.broken && lost == 0) return;
    double margin = SUSPECT * sigma + fabs(shadow + lost - channel->bank.now.estimate) / 4;
    *lower = least(*lower, shadow + least(lost, 0) - margin), *upper = most(*upper, shadow + most(lost, 0) + margin);
}
