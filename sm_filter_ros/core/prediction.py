"""Each member moves on in time, as an extended Kalman filter does, and as in kernel/prediction.c.

    i  = (A − I) x + (1 + gain) B u(k − delay) + (load + damping · ż) b
    Δx = τ i + τ (τ − 1) / 2 · (A − I) i,    τ = elapsed · (1 + speed)
    Δz = trust · C Δx + elapsed · slope

That is exact where τ is 0, 1 or 2. Every array has a row for each member.
"""

from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.design import DAMPING, DELAY, EXTRA, GAIN, LOAD, OUTPUT, SLOPE, SPEED
from sm_filter_ros.core.history import History
from sm_filter_ros.core.precision import HUGE_VARIANCE


class Increment(NamedTuple):
    """i, and its derivatives by the state."""

    value: Array
    jacobian: Array


def increment(bank: Bank, history: History, lead: float = 0.0) -> Increment:
    """For the latest step, or for the one `lead` periods later if the commands are held."""
    tracker, design, n = bank.tracker, bank.design, bank.order
    x, extra = bank.means[:, :n], bank.means[:, n:]
    gain, load, delay, damping = (extra[:, [state]] for state in (GAIN, LOAD, DELAY, DAMPING))
    lags = np.add(bank.channel.delays, delay) - lead
    drive = history.command(lags) @ tracker.control.T
    drive_by_delay = (history.command(lags + 0.5) - history.command(lags - 0.5)) @ tracker.control.T
    velocity = x @ design.feedback[:, None]
    value = (
        x @ design.increment.T
        + (1 + gain) * drive
        + tracker.drift
        + (load + damping * velocity) * design.load
    )

    jacobian = np.zeros((len(x), n, n + EXTRA))
    jacobian[:, :, :n] = design.increment + damping[:, None] * np.outer(design.load, design.feedback)
    jacobian[:, :, n + GAIN] = drive
    jacobian[:, :, n + LOAD] = design.load
    jacobian[:, :, n + DELAY] = (1 + gain) * drive_by_delay
    jacobian[:, :, n + DAMPING] = velocity * design.load
    return Increment(value, jacobian)


def predict(bank: Bank, history: History, elapsed: float) -> None:
    """Move on by `elapsed` periods."""
    before = bank.estimate
    _return_changes(bank, elapsed)
    transition, rise = _move_means(bank, history, elapsed)
    covariances = transition @ bank.covariances @ transition.transpose(0, 2, 1)
    bank.covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
    _add_process_noise(bank, history, elapsed, rise)
    _limit_variances(bank)
    _recover_diverged(bank)
    if elapsed:
        bank.predicted_rate = (bank.estimate - before) / elapsed
    if not bank.variance < HUGE_VARIANCE:
        bank.restart(noise_scale=1.0)


def _return_changes(bank: Bank, elapsed: float) -> None:
    """Speed, delay and damping drift back to the log's, and stay within their ranges."""
    design, extra = bank.design, bank.means[:, bank.order :]
    extra[:, SPEED:] *= 1 - elapsed * design.members.return_rate[:, None]
    np.clip(extra, design.lows, design.highs, out=extra)


def _move_means(bank: Bank, history: History, elapsed: float) -> tuple[Array, Array]:
    """Gives F, the new state's derivatives by the old, and the output's rise by the model, C Δx."""
    tracker, design, members, n = bank.tracker, bank.design, bank.design.members, bank.order
    x, extra = bank.means[:, :n], bank.means[:, n:]
    i, jacobian = increment(bank, history)
    time = np.minimum(elapsed * (1 + extra[:, [SPEED]] * design.plant), rules.LONGEST_STRETCH)
    stretch = time[:, :, None] * (np.eye(n) + (time[:, :, None] - 1) / 2 * design.increment)
    move, move_jacobian = (stretch @ i[:, :, None])[:, :, 0], stretch @ jacobian
    move_jacobian[:, :, n + SPEED] = elapsed * design.plant * (i + (time - 0.5) * (i @ design.increment.T))
    rise, rise_jacobian = move @ tracker.signal, tracker.signal @ move_jacobian
    kept_slope = 1 - (1 - members.momentum) * elapsed

    # x keeps no part in the direction in which the output may rest anywhere: z holds that.
    # Its whole part is taken off, and not only the move's, so that neither noise nor rounding adds up there.
    transition = np.tile(np.eye(n + EXTRA), (members.count, 1, 1))
    transition[:, :n] += move_jacobian - tracker.shift[:, None] * rise_jacobian[:, None]
    transition[:, :n, :n] -= np.outer(tracker.shift, tracker.signal)
    transition[:, n + OUTPUT] += members.trust[:, None] * rise_jacobian
    transition[:, n + OUTPUT, n + SLOPE] = elapsed
    transition[:, n + SLOPE, n + SLOPE] = kept_slope
    x += move - (x @ tracker.signal + rise)[:, None] * tracker.shift
    extra[:, OUTPUT] += members.trust * rise + elapsed * extra[:, SLOPE]
    extra[:, SLOPE] *= kept_slope
    return transition, rise


def _unknown_commands(bank: Bank, history: History) -> Array:
    """The process covariance over x and z of the commands that are unknown."""
    tracker, is_unknown = bank.tracker, history.known <= bank.channel.delays
    effects = np.vstack([tracker.control, tracker.signal @ tracker.control])[:, is_unknown]
    effects[:-1] -= np.outer(tracker.shift, effects[-1])
    return np.asarray((effects * bank.design.command_variances[is_unknown]) @ effects.T)


def _add_process_noise(bank: Bank, history: History, elapsed: float, rise: Array) -> None:
    design, members, n = bank.design, bank.design.members, bank.order
    unknown = _unknown_commands(bank, history)
    bank.covariances[:, : n + 1, : n + 1] += elapsed * (
        members.disturbance[:, None, None] * design.disturbance
        + bank.noise() / design.noise * design.coloured_noise
        + members.trust[:, None, None] * unknown
    )
    bank.covariances[:, n, n] += members.misfit * rise**2
    # Nothing can be learnt about the changes from commands that are unknown.
    wandering = np.arange(GAIN if unknown.any() else EXTRA)
    bank.covariances[:, n + wandering, n + wandering] += elapsed * members.process_variances[:, wandering]


def _limit_variances(bank: Bank) -> None:
    """A state's row and column are scaled alike, which keeps its correlations."""
    places, largest = bank.order + np.arange(EXTRA), bank.design.largest_variances
    variances, shrink = bank.covariances[:, places, places], np.ones(bank.means.shape)
    shrink[:, places] = np.sqrt(np.where(variances > largest, largest / variances, 1))
    bank.covariances *= shrink[:, :, None] * shrink[:, None]


def _recover_diverged(bank: Bank) -> None:
    """A member that ignores an unstable model loses track of its x, and takes it up afresh."""
    n = bank.order
    sizes = bank.covariances[:, :n, :n].trace(axis1=1, axis2=2) + (bank.means[:, :n] ** 2).sum(axis=1)
    for m in np.flatnonzero(~(sizes < rules.DIVERGED * bank.tracker.prior.trace())):
        bank.means[m, :n] = bank.means[m, n + GAIN :] = 0
        bank.covariances[m, :n] = bank.covariances[m, :, :n] = 0
        bank.covariances[m, :n, :n] = bank.design.prior[:n, :n]
