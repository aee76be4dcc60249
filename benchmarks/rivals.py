"""What the filter is compared with: Kalman filters from filterpy, a low-pass and an alpha-beta filter."""

import numpy as np
from filterpy.kalman import KalmanFilter
from scipy import optimize, signal


def kalman(a, b, noise, command_noise=0.0):
    """For y(k) = Σ b[j](q⁻¹) / a(q⁻¹) u_j(k − 1), from an unknown state."""
    n = len(a) - 1
    rival = KalmanFilter(dim_x=n, dim_z=1, dim_u=len(b))
    rival.F = np.eye(n, k=1)
    rival.F[:, 0] = -np.asarray(a[1:])
    rival.B, rival.H = np.array(b, float).T, np.eye(1, n)
    rival.Q = command_noise * rival.B @ rival.B.T
    rival.R, rival.P = np.array([[noise]]), 1e4 * noise * np.eye(n)
    return rival


def run_kalman(rival, u, y):
    estimates = np.empty(len(y))
    for k, previous in enumerate(np.vstack([u[:1], u[:-1]])):
        rival.predict(u=previous[:, None])
        rival.update(y[k])
        estimates[k] = rival.x[0, 0]
    return estimates


def identified_kalman(u, y, fresh_u, fresh_y, a, delays, command_noise=0.0):
    """Estimates on the fresh data, from an output-error model with an offset and a free initial state.

    This rival is given more than the filter is: the true order and delays, the true poles to start the
    search from, and the true variance of any disturbance.
    """
    n, mean, scale, level = len(a) - 1, u.mean(axis=0), u.std(axis=0), y.mean()

    def delayed(commands):
        scaled = (commands - mean) / scale
        return np.column_stack(
            [np.roll(column, delay) for column, delay in zip(scaled.T, delays, strict=True)]
        )

    inputs, target = delayed(u)[max(delays) :], (y - level)[max(delays) :] / y.std()

    def regression(tail):
        sources = np.column_stack([inputs, np.eye(len(target), 1)])
        filtered = np.clip(np.nan_to_num(signal.lfilter([1], [1, *tail], sources, axis=0)), -1e30, 1e30)
        padded = np.vstack([np.zeros((n, sources.shape[1])), filtered])
        columns = [
            padded[n - lag : len(padded) - lag, j] for j in range(len(delays)) for lag in range(1, n + 1)
        ]
        columns += [padded[n - lag : len(padded) - lag, -1] for lag in range(n)] + [np.ones(len(target))]
        basis = np.column_stack(columns)
        theta = np.linalg.lstsq(basis, target, rcond=None)[0]
        return theta, target - basis @ theta

    tail = optimize.least_squares(lambda tail: regression(tail)[1], a[1:], method="lm", max_nfev=40 * n).x
    if np.abs(np.roots([1, *tail])).max() >= 1:
        tail = a[1:]
    theta, errors = regression(tail)
    level += theta[-1] * y.std()
    b = theta[: n * len(delays)].reshape(-1, n) * y.std()
    rival = kalman([1, *tail], b, errors.var() * y.var(), command_noise / scale[0] ** 2)
    return run_kalman(rival, delayed(fresh_u), fresh_y - level) + level


def _least_error(y, z, skip, filters):
    """Of these (b, a), started at the first measurement. A missing one repeats the last."""
    known = np.isfinite(y)
    y = y[np.maximum.accumulate(np.where(known, np.arange(len(y)), known.argmax()))]
    outputs = (signal.lfilter(b, a, y - y[0]) + y[0] for b, a in filters)
    return min(np.sqrt(np.nanmean((output - z)[skip:] ** 2)) for output in outputs)


def best_low_pass_error(y, z, skip):
    """The RMSE of the first-order low-pass that is best with hindsight."""
    return _least_error(y, z, skip, (([gain], [1, gain - 1]) for gain in np.geomspace(0.003, 1, 100)))


def best_alpha_beta_error(y, z, skip):
    """The same for both gains of an alpha-beta filter, which also follows a slope."""
    gains = [
        (a, share * a**2 / (2 - a)) for a in np.geomspace(0.003, 1, 40) for share in np.geomspace(1e-3, 2, 12)
    ]
    return _least_error(y, z, skip, (([a, b - a], [1, a + b - 2, 1 - a]) for a, b in gains))
