/* Correcting the bank's estimate, and checking it later. core/hindsight.py explains each function. */
#include "channel.h"
#include "vector.h"

/* AVERAGE_POLES of model/limits.py, each twice. */
static const double POLES[AVERAGES] = {0.7, 0.7, 0.85, 0.85, 0.93, 0.93, 0.97, 0.97, 0.99, 0.99};
/* An average this small is set to 0, before it decays into the subnormal numbers, which are slow. */
static const double NEGLIGIBLE = 1e-200;

void hindsight_reset(SelfCheck *check)
{
    memset(&check->now, 0, sizeof check->now);
    check->now.noise_ratio = 1;
    check->now.underrated = check->underrated_in_log;
}

void hindsight_forget_past(SelfCheck *check)
{
    memset(check->now.recent, 0, sizeof check->now.recent);
    memset(check->now.averages, 0, sizeof check->now.averages);
    memset(check->now.claims, 0, sizeof check->now.claims);
    check->now.age = 0;
}

void hindsight_advance(SelfCheck *check, double move)
{
    if (!check->enabled) return;
    for (int series = 0; series < SERIES; series++) {
        double *recent = check->now.recent[series], *averages = check->now.averages[series];
        for (int i = AVERAGES - 1; i >= 0; i--) {
            double source = i > 0 ? averages[i - 1] : recent[CORRECTION_LAGS - 1];
            averages[i] = POLES[i] * averages[i] + (1 - POLES[i]) * source;
            if (fabs(averages[i]) < NEGLIGIBLE) averages[i] = 0;
        }
        memmove(recent + 1, recent, sizeof *recent * (TAPS - 1));
        recent[0] = series == MOVE ? move : 0;
    }
    memmove(check->now.claims + 1, check->now.claims, sizeof(Claim) * HINDSIGHT_DELAY);
    check->now.claims[0].made = false;
    if (check->now.age < TAPS) check->now.age++;
}

void hindsight_measure(SelfCheck *check, double residual, double update)
{
    check->now.recent[RESIDUAL][0] = residual;
    check->now.recent[UPDATE][0] = update;
}

double hindsight_correction(const SelfCheck *check)
{
    if (!check->enabled) return 0;
    double correction = 0;
    for (int series = 0; series < SERIES; series++) {
        const double *weights = check->correction + series * (CORRECTION_LAGS + AVERAGES);
        correction += dot(weights, check->now.recent[series], CORRECTION_LAGS);
        correction += dot(weights + CORRECTION_LAGS, check->now.averages[series], AVERAGES);
    }
    return correction;
}

double hindsight_added_variance(const SelfCheck *check, double noise_scale)
{
    if (!check->enabled) return 0;
    double by_chance = CHECK_TOLERANCE * check->kept_noise * noise_scale;
    double change = check->now.underrated - check->underrated_in_log;
    return check->underrated_in_log + copysign(most(fabs(change) - by_chance, 0), change);
}

double hindsight_least_noise_scale(const SelfCheck *check)
{
    return check->enabled ? least(check->now.noise_ratio, check->headroom * check->headroom) : 0;
}

void hindsight_claim(SelfCheck *check, const Bounds *bounds, double bank_estimate, double correction,
                     double bank_variance, double noise_share)
{
    if (bounds->objection != OK) return;
    check->now.claims[0] = (Claim){
        .estimate = correction,
        .lower = bounds->lower - bank_estimate,
        .upper = bounds->upper - bank_estimate,
        .bank_variance = bank_variance,
        .noise_share = noise_share,
        .made = true,
    };
}

static double filtered(const SelfCheck *check, const double *weights)
{
    double sum = 0;
    for (int series = 0; series < SERIES; series++)
        sum += dot(weights + series * TAPS, check->now.recent[series], TAPS);
    return sum;
}

void hindsight_check(SelfCheck *check, double noise_scale, bool moving)
{
    const Claim *claim = &check->now.claims[HINDSIGHT_DELAY];
    if (!check->enabled || !claim->made || check->now.age < TAPS) return;
    double removed = filtered(check, check->noise_filter), known_ratio = check->now.noise_ratio;
    double ratio = removed * removed / (check->removed_noise * claim->noise_share);
    ratio = least(ratio, LOUDEST_CHECK * most(known_ratio, noise_scale));
    double least_ratio = moving ? 0 : least(known_ratio, 1);
    check->now.noise_ratio = most(known_ratio + NOISE_RATE * (ratio - known_ratio), least_ratio);

    double smoothed = filtered(check, check->smoother), loudness = noise_scale * claim->noise_share;
    double allowance = sqrt(check->kept_noise * loudness), underrated = check->now.underrated;
    double distance = least(fabs(claim->estimate - smoothed), claim->upper - claim->lower + 4 * allowance);
    double excess =
        distance * distance + (2 * check->shared_noise - check->kept_noise) * loudness - claim->bank_variance;
    double lowest = moving ? -INFINITY : least(underrated, check->underrated_in_log);
    check->now.underrated = most(underrated + CHECK_RATE * (excess - underrated), lowest);

    check->now.checks++;
    if (smoothed < claim->lower - allowance || smoothed > claim->upper + allowance) check->now.misses++;
}
