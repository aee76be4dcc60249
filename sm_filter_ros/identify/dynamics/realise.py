"""A plant as the state-space model of a Kalman filter, and that filter's pass over the log."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core import backend
from sm_filter_ros.identify.dynamics.plant import INPUT, Plant, power, slowest_rate
from sm_filter_ros.identify.dynamics.record import Score
from sm_filter_ros.model.parts import Tracker

_VAGUEST = 1e10  # prior variance over noise variance; beyond it the covariance update loses its precision
_WANDERING = 20  # a disturbance with fewer time constants than this in the log may be a random walk
_VAGUE = 10.0  # the prior variance of a state that is unknown, where the output has the variance 1
_LONGEST_RESPONSE = 2000  # samples over which the states' free responses are made orthonormal
_LOG_PER_MEMORY = 10  # a level sums every error without end, so it is trusted for a tenth of the log at most
_SETTLED = 1.1  # times the variance of the innovations in steady state
_SURE_SHARE = 0.25  # if gaps keep the tracker from that state, the variance at this quantile stands in


def _block(denominator: Array, longest: int) -> tuple[Array, Array, Array]:
    """Transition, output row and the map from numerators, in states whose free responses are orthonormal."""
    n = len(denominator) - 1
    transition = np.eye(n) + np.eye(n, k=1)
    transition[:, 0] -= denominator[-2::-1]
    radius = float(np.abs(1 + np.roots(denominator[::-1])).max())
    length = int(np.clip(2 / max(1 - radius, 1e-9), 3 * n, max(longest, 3 * n)))
    responses = [np.eye(n)[0]]
    for _ in range(length - 1):
        responses.append(responses[-1] @ transition / max(radius, 1))
    change = np.linalg.qr(np.array(responses), mode="r") / np.sqrt(length)
    back = scipy.linalg.solve_triangular(change, np.eye(n))
    return change @ transition @ back, back[0], change[:, ::-1]


def _may_be_a_random_walk(plant: Plant, samples: int) -> bool:
    """Whether a disturbance is too slow for a log of this length to show that it dies away."""
    rates = [slowest_rate(denominator) for denominator in plant.shapes.values()]
    rates.append(abs(plant.rate) if INPUT in plant.terms else 1)
    return min(rates) < _WANDERING / samples


def realise(score: Score, y_scale: float, u_scales: Array, least_noise: float) -> Tracker:
    """For signals in their own units, less their levels.

    `least_noise` is a floor on the white variance.
    """
    plant, count = score.plant, len(score.errors)
    white = score.variance * plant.white_share
    noise = max(white, least_noise / y_scale**2)
    vague = min(_VAGUE, _VAGUEST * noise)

    transition, output, entry = _block(plant.a, min(count // _LOG_PER_MEMORY, _LONGEST_RESPONSE))
    control = entry @ plant.b.T
    process = control @ control.T * (white * power(plant.terms[INPUT]) if INPUT in plant.terms else 0.0)
    transitions, outputs, processes, priors = [transition], [output], [process], [vague * np.eye(plant.order)]
    shifts = [entry @ plant.a[1:] if plant.integrating else np.zeros(plant.order)]
    for term, denominator in plant.shapes.items():
        own, own_output, own_entry = _block(denominator, _LONGEST_RESPONSE)
        transitions.append(own)
        outputs.append(own_output)
        shifts.append(np.zeros_like(own_output))
        processes.append(np.outer(own_entry[:, 0], own_entry[:, 0]) * white * power(plant.terms[term]))
        priors.append(scipy.linalg.solve_discrete_lyapunov(own, processes[-1]))
    if not plant.integrating and _may_be_a_random_walk(plant, count):  # it gets a state for a free level
        transitions.append(np.eye(1))
        outputs.append(np.ones(1))
        shifts.append(np.ones(1))
        processes.append(np.zeros((1, 1)))
        priors.append(vague * np.eye(1))
    signal, shift = np.concatenate(outputs), np.concatenate(shifts)
    level_process = np.outer(shift, shift) * noise * (_LOG_PER_MEMORY / count) ** 2
    innovation = score.variance + noise - white

    extra = len(signal) - plant.order
    return Tracker(
        transition=scipy.linalg.block_diag(*transitions),
        control=np.pad(control / u_scales, ((0, extra), (0, 0))) * y_scale,
        drift=np.pad(entry[:, 0] * plant.offset, (0, extra)) * y_scale,
        measure=signal,
        signal=signal,
        shift=shift,
        process=(scipy.linalg.block_diag(*processes) + level_process) * y_scale**2,
        prior=scipy.linalg.block_diag(*priors) * y_scale**2,
        noise=noise * y_scale**2,
        innovation=innovation * y_scale**2,
    )


@dataclass(frozen=True, kw_only=True)
class Track:
    """What the tracker made of each sample."""

    expected: Array  # the measurement, before it came
    settled: Mask  # measured, and with the tracker about as sure as it gets
    estimate: Array
    variance: Array  # of the estimate
    states: Array
    commands: Array  # those that acted on each sample

    @staticmethod
    def of(tracker: Tracker, delays: tuple[int, ...], u: Array, y: Array) -> "Track":
        """Row k holds u(k) and y(k)."""
        commands = np.column_stack(
            [_delayed(column, delay) for column, delay in zip(u.T, delays, strict=True)]
        )
        out = backend.track(tracker, commands, y)
        expected, innovation_variance, _, estimate, variance, *_ = out.T
        known = np.isfinite(y)
        steady = max(tracker.innovation, np.quantile(innovation_variance[known], _SURE_SHARE))
        return Track(
            expected=expected,
            settled=known & (innovation_variance <= _SETTLED * steady),
            estimate=estimate,
            variance=variance,
            states=out[:, 5:],
            commands=commands,
        )


def _delayed(command: Array, delay: int) -> Array:
    """Unknown from the sample after an unknown command on, since a new recording may begin there."""
    padded = np.append(np.full(delay + 1, np.nan), command)
    gaps = np.cumsum(np.isnan(padded))
    return np.where(gaps[delay:-1] > gaps[: len(command)], np.nan, padded[: len(command)])
