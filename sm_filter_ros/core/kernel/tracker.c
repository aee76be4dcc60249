/* The Kalman filter behind the minimum-variance estimate. It never narrows a bound. */
#include "channel.h"
#include "vector.h"

void tracker_forget(Tracker *tracker)
{
    int n = tracker->n;
    memset(tracker->x, 0, sizeof(double) * n);
    memcpy(tracker->covariance, tracker->prior, sizeof(double) * n * n);
}

void tracker_predict(Tracker *tracker, const double *command, int inputs)
{
    int n = tracker->n;
    const double *a = tracker->transition;
    double *p = tracker->covariance, *product = tracker->scratch, size = 0;
    for (int i = 0; i < n; i++)
        product[i] = dot(a + i * n, tracker->x, n) + dot(tracker->control + i * inputs, command, inputs) + tracker->drift[i];
    memcpy(tracker->x, product, sizeof(double) * n);
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) product[i * n + j] = dot(a + i * n, p + j * n, n);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++)
            p[i * n + j] = p[j * n + i] = dot(product + i * n, a + j * n, n) + tracker->process[i * n + j];
        size += fabs(tracker->x[i]) + fabs(p[i * n + i]);
    }
    if (!(size < 1e150)) tracker_forget(tracker); /* an unknown command, or a long run without a sensor */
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
    double variance, error = y - tracker_expect(tracker, &variance), *link = tracker->scratch;
    for (int i = 0; i < n; i++) {
        tracker->x[i] += link[i] * error / variance;
        for (int j = 0; j < n; j++) tracker->covariance[i * n + j] -= link[i] * link[j] / variance;
    }
}

/* The estimate is known to be off by `error`: add that much uncertainty, so that it listens again. */
void tracker_doubt(Tracker *tracker, double error)
{
    int n = tracker->n;
    double whole = 0;
    for (int i = 0; i < n; i++) whole += tracker->signal[i] * dot(tracker->prior + i * n, tracker->signal, n);
    double share = least(error * error / whole, 1);
    for (int i = 0; i < n * n; i++) tracker->covariance[i] += share * tracker->prior[i];
}
