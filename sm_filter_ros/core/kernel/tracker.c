/* The Kalman filter of the plant as it was in the log, for the fit and for a filter that does not adapt. */
#include "channel.h"
#include "vector.h"

void tracker_forget(Tracker *tracker)
{
    int n = tracker->n;
    tracker->fresh = true;
    memset(tracker->x, 0, sizeof(double) * n);
    memcpy(tracker->covariance, tracker->prior, sizeof(double) * n * n);
}

void tracker_predict(Tracker *tracker, const double *command, int inputs)
{
    int n = tracker->n;
    const double *a = tracker->transition;
    double *p = tracker->covariance, *product = tracker->scratch, size = 0, doubt = 0;
    for (int i = 0; i < n; i++)
        product[i] = dot(a + i * n, tracker->x, n) + dot(tracker->control + i * inputs, command, inputs) + tracker->drift[i];
    memcpy(tracker->x, product, sizeof(double) * n);
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) product[i * n + j] = dot(a + i * n, p + j * n, n);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++)
            p[i * n + j] = p[j * n + i] = dot(product + i * n, a + j * n, n) + tracker->process[i * n + j];
        size += fabs(tracker->x[i]);
        doubt += p[i * n + i] - LOST * tracker->prior[i * n + i];
    }
    if (!(size < INFINITY && doubt < 0)) tracker_forget(tracker); /* an unknown command, or a long run without a sensor */
}

/* Leaves covariance times measure in the scratch space. */
double tracker_expect(Tracker *tracker, double *variance)
{
    int n = tracker->n;
    for (int i = 0; i < n; i++) tracker->scratch[i] = dot(tracker->covariance + i * n, tracker->measure, n);
    *variance = most(dot(tracker->scratch, tracker->measure, n), 0) + tracker->noise;
    return dot(tracker->measure, tracker->x, n);
}

void tracker_update(Tracker *tracker, double y)
{
    int n = tracker->n;
    if (tracker->fresh)
        for (int i = 0; i < n; i++) tracker->x[i] += tracker->shift[i] * y;
    tracker->fresh = false;
    double variance, error = y - tracker_expect(tracker, &variance), *link = tracker->scratch;
    for (int i = 0; i < n; i++) {
        tracker->x[i] += link[i] * error / variance;
        for (int j = 0; j < n; j++) tracker->covariance[i * n + j] -= link[i] * link[j] / variance;
    }
}

/* The estimate is known to be off by `error`: add that much uncertainty, so that it listens again. */
void tracker_inflate(Tracker *tracker, double error)
{
    int n = tracker->n;
    double whole = 0;
    for (int i = 0; i < n; i++) whole += tracker->signal[i] * dot(tracker->prior + i * n, tracker->signal, n);
    double share = least(error * error / whole, 1);
    for (int i = 0; i < n * n; i++) tracker->covariance[i] += share * tracker->prior[i];
}

void tracker_run(Tracker *tracker, const double *commands, int inputs, const double *y, size_t count, double *out)
{
    int n = tracker->n;
    tracker_forget(tracker);
    for (size_t k = 0; k < count; k++, out += 5 + n) {
        tracker_predict(tracker, commands + k * inputs, inputs);
        out[0] = tracker_expect(tracker, &out[1]);
        out[2] = dot(tracker->signal, tracker->x, n);
        if (!isnan(y[k])) tracker_update(tracker, y[k]);
        out[3] = dot(tracker->signal, tracker->x, n);
        out[4] = 0;
        for (int i = 0; i < n; i++) out[4] += tracker->signal[i] * dot(tracker->covariance + i * n, tracker->signal, n);
        memcpy(out + 5, tracker->x, sizeof(double) * n);
    }
}
