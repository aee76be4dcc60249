"""What the bank and the watchdog need, worked out once from a channel's Kalman filter.

A member's state is the filter's own x, then the output z and its unexplained slope, then the changes.
"""

import math
from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core import rules
from sm_filter_ros.core.members import MEMBERS
from sm_filter_ros.model.parts import Channel, Tracker

OUTPUT, SLOPE, GAIN, LOAD, SPEED, DELAY, DAMPING = range(7)  # places after x
EXTRA = 7
USE, FIRST, MISFIT, DISTURBANCE, TRUST, LOUDNESS = range(2, 8)  # columns of `members`

_SEEN_WITHIN = 30  # samples; a change is measured by what it does to the output in this time
_FINEST = 50  # a sensor finer than this share of a typical move does not make the plant steadier
_LONGEST_RESPONSE = 4000
# The probability at the start of each member but the calm one. Those that ignore the model get none: with
# no x to find, they would win at rest before the others had been tried.
_FIRST_SHARE = 0.01
_BIAS_SIGMAS, _BIAS_SHARE = 5.0, 0.15  # a bias is within so many σ, or within this share of a typical move
_BRISK = 0.01  # the rate of leaving at which a member's use counts in full


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """Matrices named for x are over x alone, and those of the members over their whole state."""

    noise: float  # the variance that the sensor adds to each sample
    least_noise: float
    least_share: float  # hindsight narrows no variance below this share of the bank's
    headroom: float  # `noise` over the sensor's variance, if that is not white
    floor: float  # the least σ by which a change or an outlier is measured
    half_quantum: float  # if the sensor rounds, so that a measurement is an interval; otherwise 0
    longest_run: float  # of repeated measurements that can be taken as independent
    increment: Array  # A − I
    plant: Array  # 1 for the states that the commands reach
    load: Array  # what a unit load adds to x
    feedback: Array  # x · feedback is the load that a unit of damping adds
    command_variances: Array
    members: Array  # a row of leave, entry, use, first, misfit, disturbance, trust, noise, momentum, homing
    wander: Array  # each member's process variances for the states after x
    first: Array  # variances of those states at the start, in all members but the calm one
    caps: Array  # the variances that they never exceed
    lows: Array  # and their ranges
    highs: Array
    disturbance: Array  # the log's process covariance over x and z: the plant's part
    colour: Array  # and the part that is the sensor's
    prior: Array
    watched: bool  # the commands act, and the model is good enough to judge the sensor by
    integrates: bool
    pull: float  # towards the bank's x, to keep an unstable plant's simulation near the real one
    leak: float  # of the watchdog's high-pass filters
    excitation: float  # the energy that a typical step leaves after them
    jump: float  # the least distance from the shadow at which a suspect sensor is broken
    steady: Array  # x, for commands and a 1 that have always been held
    warm_up: int  # samples until a start from elsewhere has faded
    rest: float  # the output at zero commands, or its slope if it integrates
    largest_bias: float  # a parked robot's steady reading beyond this is motion
    rate_disturbance: float  # the variance of the log's disturbances that count as rate as soon as they act

    @staticmethod
    def of(channel: Channel, t: Tracker) -> "Design":
        """For a channel that is not the paper's."""
        n, ranges = len(t.drift), channel.input_ranges
        increment, lift = t.transition - np.eye(n), np.vstack([np.eye(n), t.signal])
        plant, sensor = _coupled(t, np.asarray(t.control.any(axis=1))), _coupled(t, t.measure != t.signal)
        colour = t.process * np.outer(sensor, sensor)
        noise = t.noise + float(t.measure @ colour @ t.measure)
        integrates = bool(t.shift[plant].any())
        growth = float(np.abs(np.linalg.eigvals(t.transition * np.outer(plant, plant))).max())

        spreads: Array = (
            np.ones(t.control.shape[1]) if ranges is None else (ranges[1] - ranges[0]) / 1.5 / 12**0.5
        )
        responses = _step_responses(t, spreads, growth)
        peaks = np.abs(responses[:_SEEN_WITHIN]).max(axis=0)
        size, main = float(np.linalg.norm(peaks)), int(peaks.argmax())
        response = responses[:, main]
        pace = float(np.abs(np.diff(response[:_SEEN_WITHIN], prepend=0)).max())
        floor = size / _FINEST
        unit = max(noise, floor**2)
        relative = min(unit / size**2, 0.03) if size else 0.0
        changes = [0, 0, relative, unit, relative, min(0.3 * unit / pace**2, 1) if size else 0, relative]
        wander = np.outer([member.wander for member in MEMBERS.values()], changes)
        wander[:, [OUTPUT, SLOPE]] = [[unit * m.level, unit * m.slope] for m in MEMBERS.values()]
        leak, excitation, move = _watching(response, integrates, noise)

        steady = _steady(t, plant)
        half = channel.sensor.quantum / 2
        headroom = channel.hindsight.headroom if channel.hindsight else 1.0
        repeating = max(0.8 * half / math.sqrt(noise / headroom), 1e-9)  # the chance of the same value again
        inf = math.inf
        chance = math.log(1e-5) / math.log(repeating) if repeating < 0.8 else inf
        rounds = not sensor.any() and 0.8 * half**2 / 3 < noise < half**2
        return Design(
            noise=noise,
            floor=floor,
            headroom=headroom,
            least_share=channel.hindsight.least_share if channel.hindsight else 1.0,
            least_noise=min(max(half**2 / 3, 1e-300), noise),
            half_quantum=half * rounds,
            longest_run=rules.CONFIRMED - 1 if rounds else max(chance, 1),
            increment=increment,
            plant=plant.astype(float),
            load=t.control[:, main] * spreads[main] / peaks[main] if size else np.zeros(n),
            feedback=(t.signal * plant) @ increment * peaks[main] / (pace or 1),
            command_variances=rules.PERSISTENCE * spreads**2,
            members=_table(),
            wander=wander,
            first=3 * np.array(changes),
            caps=np.array([inf, inf, 1, size**2, 0.3**2, 3**2, 0.2**2]),
            lows=np.array([-inf, -inf, -inf, -inf, -0.8, -channel.delay, -0.5]),
            highs=np.array([inf, inf, inf, inf, 1, rules.MOST_SHIFT, 0.5]),
            disturbance=lift @ (t.process - colour) @ lift.T,
            colour=lift @ colour @ lift.T,
            prior=lift @ t.prior @ lift.T,
            watched=channel.watched and size > 0,
            integrates=integrates,
            pull=min(max(2 * (growth - 1), 0), 1),
            leak=leak,
            excitation=max(excitation, 100 * noise) if size else inf,
            jump=max(channel.gate - 5 * math.sqrt(noise), move / 2) if size else inf,
            steady=steady[:-1],
            warm_up=_warm_up(np.diff(response, prepend=0) if integrates else response),
            rest=float((steady[-1] if integrates else t.signal @ steady[:-1]) @ _resting_commands(channel)),
            largest_bias=max(_BIAS_SIGMAS * math.sqrt(noise), _BIAS_SHARE * size),
            rate_disturbance=_rate_disturbance(
                channel, t.process - colour, t.signal * plant, t.signal * ~plant
            ),
        )


def _rate_disturbance(channel: Channel, process: Array, of_plant: Array, of_drift: Array) -> float:
    """One that acts like a command counts in full, and a drift of the output as far as the band reaches."""
    band = 2 * channel.hindsight.bandwidth if channel.hindsight else 1.0
    return float(of_plant @ process @ of_plant + band * of_drift @ process @ of_drift)


def _table() -> Array:
    rows = [
        [
            m.leave,
            m.entry,
            m.leave / _BRISK,
            _FIRST_SHARE * m.trust,
            m.misfit,
            m.disturbance,
            m.trust,
            m.noise,
            m.momentum,
            m.homing,
        ]
        for m in MEMBERS.values()
    ]
    table = np.array(rows)
    table[0, 2:4] = 0, 1 - table[1:, 3].sum()
    return table


def _coupled(t: Tracker, states: Mask) -> Mask:
    """These states, and all that share a block of the transition with them."""
    linked = (t.transition != 0) | (t.transition.T != 0)
    for _ in states:
        states = states | linked[:, states].any(axis=1)
    return states


def _step_responses(t: Tracker, sizes: Array, growth: float) -> Array:
    """A column for each input. An unstable plant's modes are held at their size."""
    if not len(sizes):
        return np.zeros((_LONGEST_RESPONSE, 1))
    transition, x = t.transition / max(growth, 1), t.control * sizes
    rows: list[Array] = []
    while len(rows) < _LONGEST_RESPONSE:  # by doubling: x holds the first so many impulse responses
        rows = list((t.signal @ x).reshape(-1, len(sizes)))
        x, transition = np.hstack([x, transition @ x]), transition @ transition
    responses: Array = np.nan_to_num(np.cumsum(rows, axis=0)).clip(-1e100, 1e100)
    return responses


def _watching(response: Array, integrates: bool, noise: float) -> tuple[float, float, float]:
    """The high-pass filters' leak, and the energy and size of a step response behind them.

    They are slow enough to let the response through, and to lift it well above the noise.
    """
    settling = np.abs(np.diff(response, prepend=0) if integrates else response)
    rise = int(np.argmax(settling >= 0.63 * settling.max())) + 1
    for length in max(4 * rise, 16) * np.array([1, 2, 4]):
        leak, lags = 1 - 1 / length, np.arange(min(4 * length, len(response)))
        twice = np.diff(np.diff(response[: len(lags)], prepend=0), prepend=0)
        passed = np.convolve(twice, (lags + 1) * leak**lags)[: len(lags)]
        if passed @ passed > 400 * noise:
            break
    return float(leak), float(passed @ passed), float(np.abs(response[: 4 * rise]).max())


def _warm_up(response: Array) -> int:
    unsettled = np.flatnonzero(np.abs(response - response[-1]) > 0.1 * np.abs(response).max())
    return int(np.clip(unsettled.max(initial=0), 10, 200))


def _steady(t: Tracker, plant: Mask) -> Array:
    """A row for each state, and one for the slope of an output that integrates."""
    system = np.column_stack([np.eye(len(plant)) - t.transition, t.shift]) * np.outer(
        plant, np.append(plant, 1)
    )
    drives = np.column_stack([t.control, t.drift * plant])
    return np.asarray(np.linalg.lstsq(system, drives, rcond=1e-12)[0] * np.append(plant, 1)[:, None])


def _resting_commands(channel: Channel) -> Array:
    """Zero, less the levels, and a 1. Where 0 is far outside a command's range, its mean stands for it."""
    lows, highs = (0, 0) if channel.input_ranges is None else channel.input_ranges
    return np.append(-channel.input_levels * (np.multiply(lows, highs) <= 0), 1)
