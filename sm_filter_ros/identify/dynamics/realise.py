"""A plant as the state-space model of a Kalman filter, and that filter's pass over the log."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core import backend
from sm_filter_ros.identify.dynamics.plant import (
    DRIFT,
    INPUT,
    RIPPLE,
    power,
    slowest_rate,
)
from sm_filter_ros.identify.dynamics.record import Score
from sm_filter_ros.model.parts import Tracker

_VAGUEST = 1e10  # prior variance over noise variance; beyond it the covariance update loses its precision
_WANDERING = 20  # a disturbance with fewer time constants than this in the log may be a random walk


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


def realise(score: Score, y_scale: float, u_scales: Array, least_noise: float) -> Tracker:
    """For signals in their own units, less their levels.

    `least_noise` is a floor on the white variance.
    """
    plant, count = score.plant, len(score.errors)
    white = score.variance * plant.white_share
    noise = max(white, least_noise / y_scale**2)
    vague = min(10.0, _VAGUEST * noise)

    transition, output, entry = _block(plant.a, min(count // 10, 2000))
    control = entry @ plant.b.T
    process = control @ control.T * (white * power(plant.terms[INPUT]) if INPUT in plant.terms else 0.0)
    transitions, outputs, processes, priors = [transition], [output], [process], [vague * np.eye(plant.order)]
    shifts = [entry @ plant.a[1:] * plant.integrating]
    for term, denominator in plant.shapes.items():
        own, own_output, own_entry = _block(denominator, 2000)
        transitions.append(own)
        outputs.append(own_output)
        shifts.append(0 * own_output)
        processes.append(np.outer(own_entry[:, 0], own_entry[:, 0]) * white * power(plant.terms[term]))
        priors.append(scipy.linalg.solve_discrete_lyapunov(own, processes[-1]))
    rates = [slowest_rate(plant.shapes[term]) for term in (DRIFT, RIPPLE) if term in plant.terms]
    if (
        not plant.integrating
        and min([*rates, abs(plant.rate) if INPUT in plant.terms else 1]) < _WANDERING / count
    ):
        for parts, value in (
            (transitions, np.eye(1)),
            (processes, np.zeros((1, 1))),
            (priors, vague * np.eye(1)),
        ):
            parts.append(value)  # a free level
        outputs, shifts = [*outputs, np.ones(1)], [*shifts, np.ones(1)]
    signal, shift = np.concatenate(outputs), np.concatenate(shifts)
    # A level sums every error without end, so it is never trusted for longer than a tenth of the log.
    processes = [scipy.linalg.block_diag(*processes) + np.outer(shift, shift) * noise * (10 / count) ** 2]
    innovation = score.variance + noise - white

    extra = len(signal) - plant.order
    return Tracker(
        transition=scipy.linalg.block_diag(*transitions),
        control=np.pad(control / u_scales, ((0, extra), (0, 0))) * y_scale,
        drift=np.pad(entry[:, 0] * plant.offset, (0, extra)) * y_scale,
        measure=signal,
        signal=signal,
        shift=shift,
        process=scipy.linalg.block_diag(*processes) * y_scale**2,
        prior=scipy.linalg.block_diag(*priors) * y_scale**2,
        noise=noise * y_scale**2,
        innovation=innovation * y_scale**2,
    )


@dataclass(frozen=True, kw_only=True)
class Track:
    """What the tracker made of each sample."""

    expected: Array  # the measurement, before it came
    settled: Mask  # measured, and with the tracker about as sure as it gets
    predicted: Array  # the signal, before the measurement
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
        known = np.isfinite(y)
        settled = known & (out[:, 1] <= 1.1 * max(tracker.innovation, np.quantile(out[known, 1], 0.25)))
        return Track(
            expected=out[:, 0],
            settled=settled,
            predicted=out[:, 2],
            estimate=out[:, 3],
            variance=out[:, 4],
            states=out[:, 5:],
            commands=commands,
        )


def _delayed(command: Array, delay: int) -> Array:
    """Unknown from the sample after an unknown command on, since a new recording may begin there."""
    padded = np.append(np.full(delay + 1, np.nan), command)
    gaps = np.cumsum(np.isnan(padded))
    return np.where(gaps[delay:-1] > gaps[: len(command)], np.nan, padded[: len(command)])
