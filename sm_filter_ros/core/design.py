"""What the bank and the watchdog need, worked out once from a channel's Kalman filter.

A member's state is that filter's own x, and then the EXTRA states: the output z, its unexplained slope, and
the five changes.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core import rules
from sm_filter_ros.core.members import CALM, MEMBERS, SETTLED, Member
from sm_filter_ros.core.precision import LARGEST, TINY
from sm_filter_ros.model.parts import Channel, Tracker

# The order counts: from "gain" on they are the changes, and from "speed" on they return to the log's.
STATES = ("output", "slope", "gain", "load", "speed", "delay", "damping")
EXTRA = len(STATES)
OUTPUT, SLOPE, GAIN, LOAD, SPEED, DELAY, DAMPING = range(EXTRA)  # places after x

# The size of a change
_SEEN_WITHIN = 30  # samples; a change is measured by what it does to the output in this time
_FINEST = 50  # a sensor finer than this share of a typical move does not make the plant steadier
_LONGEST_RESPONSE = 4000  # samples
_TRUSTED_RANGE = 1.5  # a command's trusted range over its range in the log
_LARGEST_RELATIVE_CHANGE = 0.03  # the variance of a unit change of gain, speed or damping, in a noisy log
_DELAY_SHARE = 0.3  # a unit change of delay does this share of σ² to the output's quickest move
_FIRST_CHANGES = 3  # unit changes that may have come about since the log
_LARGEST_DEVIATIONS = {GAIN: 1.0, SPEED: 0.3, DELAY: 3.0, DAMPING: 0.2}  # beyond them the linearisation fails
_SPEED_RANGE, _DAMPING_RANGE = (-0.8, 1.0), (-0.5, 0.5)  # within which a stable plant stays stable

# The members
_FIRST_PROBABILITY = 0.01  # of each that follows the model; the others would win at rest, with no x to find
_FULL_USAGE_EXIT = 0.01  # the exit probability at which a member's usage counts in full

# A sensor that rounds
_SAME_VALUE = 0.8  # the chance of the same value again is this times half a quantum over σ
_NEVER = 1e-9  # that chance for a sensor that does not round
_OFTEN = 0.8  # from this chance on, no run of repeats says anything
_BY_CHANCE = 1e-5  # a run that is less likely is no accident
_MOSTLY_ROUNDING = 0.8  # of rounding's own variance: the least noise that can be mostly rounding

# The watchdog
_RISEN = 0.63  # of the step response's peak, after one time constant
_RISE_TIMES = 4  # in which a step has its whole effect
_SHORTEST_HIGH_PASS = 16  # samples
_CLEAR_ENERGY, _LEAST_ENERGY = 400, 100  # in σ², of a step behind the high-pass filters
_UNSETTLED = 0.1  # of the step response's peak
_SHORTEST_WARM_UP, _LONGEST_WARM_UP = 10, 200  # samples

_BIAS_SIGMAS, _BIAS_SHARE = 5.0, 0.15  # a bias is within so many σ, or within this share of a typical move


@dataclass(frozen=True, eq=False, kw_only=True)
class MemberTable:
    """Each array has a row for each member. `Member` explains those that are not explained here."""

    count: int
    exit_probability: Array
    entry_share: Array
    return_rate: Array
    momentum: Array
    misfit: Array
    disturbance: Array
    trust: Array
    noise_factor: Array
    first_probability: Array
    first_usage: Array
    usage_weight: Array  # by which its probability counts as usage
    process_variances: Array  # of the EXTRA states


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """kernel/model.h has the same fields."""

    # The sensor
    noise: float  # the variance that it adds to each sample
    least_noise: float
    least_share: float  # hindsight narrows no variance below this share of the bank's
    headroom: float  # `noise` over the sensor's variance, if that is not white
    least_deviation: float  # the least σ by which a change or an outlier is measured
    half_quantum: float  # if the sensor rounds, so that a measurement is an interval; otherwise 0
    longest_run: float  # of repeated measurements that can be taken as independent
    largest_bias: float  # a parked robot's steady reading beyond this is motion

    # The plant, over x
    tracker: Tracker  # the channel's, without a state that only holds a level
    rests_anywhere: bool  # the output integrates, or has such a free level
    increment: Array  # A − I
    plant: Array  # 1 for the states that the commands reach
    load: Array  # b: what a unit load adds to x
    feedback: Array  # x · feedback is the load that a unit of damping adds
    command_variances: Array
    integrates: bool
    is_coloured: bool  # some states are the sensor's noise, as in a model of format 1

    # The bank, over x and z
    disturbance: Array  # the log's process covariance: the plant's part
    coloured_noise: Array  # and the part that is the sensor's
    prior: Array
    rate_disturbance: float  # the variance of the disturbances that count as rate as soon as they act

    # The bank, over the EXTRA states
    members: MemberTable
    first_variances: Array  # in all members but the calm one
    largest_variances: Array
    lows: Array
    highs: Array

    # The watchdog
    watched: bool  # the commands act, and the model is good enough to judge the sensor by
    pull: float  # towards the bank's x, to keep an unstable plant's simulation near the real one
    leak: float  # of its high-pass filters
    excitation: float  # the energy that a typical step leaves after them
    jump: float  # the least distance from the shadow at which a suspect sensor is broken
    steady: Array  # x, for commands and a 1 that have always been held
    warm_up: int  # samples until a start from elsewhere has faded
    rest: float  # the output at zero commands, or its slope if it integrates

    @staticmethod
    def of(channel: Channel, whole: Tracker) -> "Design":
        """For a channel that is not the paper's."""
        tracker, hindsight = _without_free_level(whole), channel.hindsight
        order = len(tracker.drift)
        increment, with_output = (
            tracker.transition - np.eye(order),
            np.vstack([np.eye(order, len(whole.drift)), whole.signal]),
        )
        # z holds the level at which an output rests. Doubt about it in x would never shrink, and cost digits.
        without_level = with_output - np.outer(np.append(tracker.shift, 0), whole.signal)
        of_plant, of_sensor = _commanded(tracker), _coupled(whole, whole.measure != whole.signal)
        coloured_noise = whole.process * np.outer(of_sensor, of_sensor)
        disturbance = whole.process - coloured_noise
        noise = whole.noise + float(whole.measure @ coloured_noise @ whole.measure)
        headroom = hindsight.headroom if hindsight else 1.0
        half_quantum, longest_run = _rounding(channel, noise, headroom, is_white=not of_sensor.any())

        integrates = bool(tracker.shift[of_plant].any())
        growth = float(np.abs(np.linalg.eigvals(tracker.transition * np.outer(of_plant, of_plant))).max())
        step = _TypicalStep.of(channel, tracker, growth)
        unit = max(noise, (step.size / _FINEST) ** 2)
        changes = _unit_changes(step, unit)
        lows, highs = _ranges(channel)
        leak, excitation, move = _high_pass(step.response, integrates, noise)
        steady = _steady(tracker, of_plant)
        at_rest = steady[-1] if integrates else tracker.signal @ steady[:-1]
        least_jump = max(channel.gate - rules.BOUND_SIGMAS * math.sqrt(noise), move / 2)
        commands_act = step.size > 0
        return Design(
            noise=noise,
            least_noise=min(max((channel.sensor.quantum / 2) ** 2 / 3, TINY), noise),
            least_share=hindsight.least_share if hindsight else 1.0,
            headroom=headroom,
            least_deviation=step.size / _FINEST,
            half_quantum=half_quantum,
            longest_run=longest_run,
            largest_bias=max(_BIAS_SIGMAS * math.sqrt(noise), _BIAS_SHARE * step.size),
            tracker=tracker,
            rests_anywhere=bool(whole.shift.any()),
            increment=increment,
            plant=of_plant.astype(float),
            load=step.load,
            feedback=(tracker.signal * of_plant) @ increment * step.peak / (step.quickest_move or 1),
            command_variances=rules.PERSISTENCE * step.deviations**2,
            integrates=integrates,
            is_coloured=bool(of_sensor.any()),
            disturbance=with_output @ disturbance @ with_output.T,
            coloured_noise=with_output @ coloured_noise @ with_output.T,
            prior=without_level @ whole.prior @ without_level.T,
            rate_disturbance=_rate_disturbance(channel, whole.signal, disturbance, _commanded(whole)),
            members=_member_table(changes, unit),
            first_variances=_FIRST_CHANGES * changes,
            largest_variances=_largest_variances(step),
            lows=lows,
            highs=highs,
            watched=channel.watched and commands_act,
            pull=min(max(2 * (growth - 1), 0), 1),
            leak=leak,
            excitation=max(excitation, _LEAST_ENERGY * noise) if commands_act else math.inf,
            jump=least_jump if commands_act else math.inf,
            steady=steady[:-1],
            warm_up=_warm_up(np.diff(step.response, prepend=0) if integrates else step.response),
            rest=float(at_rest @ _resting_commands(channel)),
        )


class _TypicalStep(NamedTuple):
    """What a step of each command by its standard deviation does, within _SEEN_WITHIN."""

    deviations: Array
    size: float  # of the output's move, for all commands together
    response: Array  # this and the rest are for the command that does most
    peak: float
    quickest_move: float
    load: Array  # what that command adds to x, if it is to move the output by 1

    @staticmethod
    def of(channel: Channel, tracker: Tracker, growth: float) -> "_TypicalStep":
        deviations: Array = np.ones(tracker.control.shape[1])
        if channel.input_ranges is not None:  # as if they were spread evenly
            deviations = (channel.input_ranges[1] - channel.input_ranges[0]) / _TRUSTED_RANGE / math.sqrt(12)
        responses = _step_responses(tracker, deviations, growth)
        peaks = np.abs(responses[:_SEEN_WITHIN]).max(axis=0)
        size, main = float(np.linalg.norm(peaks)), int(peaks.argmax())
        return _TypicalStep(
            deviations=deviations,
            size=size,
            response=responses[:, main],
            peak=float(peaks[main]),
            quickest_move=float(np.abs(np.diff(responses[:_SEEN_WITHIN, main], prepend=0)).max()),
            load=tracker.control[:, main] * deviations[main] / peaks[main] if size else 0 * tracker.drift,
        )


def _step_responses(tracker: Tracker, sizes: Array, growth: float) -> Array:
    """A column for each input. An unstable plant's modes are held at their size."""
    if not len(sizes):
        return np.zeros((_LONGEST_RESPONSE, 1))
    transition, x = tracker.transition / max(growth, 1), tracker.control * sizes
    impulse_responses = np.zeros((0, len(sizes)))
    while len(impulse_responses) < _LONGEST_RESPONSE:  # by doubling: x holds the first so many states
        impulse_responses = (tracker.signal @ x).reshape(-1, len(sizes))
        x, transition = np.hstack([x, transition @ x]), transition @ transition
    responses: Array = np.nan_to_num(np.cumsum(impulse_responses, axis=0)).clip(-LARGEST, LARGEST)
    return responses


def _without_free_level(tracker: Tracker) -> Tracker:
    """A last state that never moves by itself does nothing that z does not, and each state costs time."""
    last = np.eye(len(tracker.drift))[-1]
    stands_alone = all(
        (each == last).all() for each in (tracker.shift, tracker.transition[-1], tracker.transition[:, -1])
    )
    is_driven = tracker.control[-1].any() or tracker.drift[-1] != 0
    if len(last) == 1 or not stands_alone or is_driven:
        return tracker
    vectors = {
        name: getattr(tracker, name)[:-1] for name in ("control", "drift", "measure", "signal", "shift")
    }
    matrices = {name: getattr(tracker, name)[:-1, :-1] for name in ("transition", "process", "prior")}
    return replace(tracker, **vectors, **matrices)


def _commanded(tracker: Tracker) -> Mask:
    return _coupled(tracker, np.asarray(tracker.control.any(axis=1)))


def _coupled(tracker: Tracker, states: Mask) -> Mask:
    """These states, and all that share a block of the transition with them."""
    linked = (tracker.transition != 0) | (tracker.transition.T != 0)
    for _ in states:
        states = states | linked[:, states].any(axis=1)
    return states


def _rounding(channel: Channel, noise: float, headroom: float, *, is_white: bool) -> tuple[float, float]:
    """`Design.half_quantum` and `Design.longest_run`."""
    half = channel.sensor.quantum / 2
    if is_white and _MOSTLY_ROUNDING * half**2 / 3 < noise < half**2:
        return half, rules.CONFIRMED - 1
    same_again = max(_SAME_VALUE * half / math.sqrt(noise / headroom), _NEVER)
    return 0.0, max(math.log(_BY_CHANCE) / math.log(same_again), 1) if same_again < _OFTEN else math.inf


def _unit_changes(step: _TypicalStep, unit: float) -> Array:
    """For each of the five changes, the variance that moves the output by the variance `unit`."""
    variances = np.zeros(EXTRA)
    variances[LOAD] = unit
    if step.size:
        variances[[GAIN, SPEED, DAMPING]] = min(unit / step.size**2, _LARGEST_RELATIVE_CHANGE)
        variances[DELAY] = min(_DELAY_SHARE * unit / step.quickest_move**2, 1)
    return variances


def _largest_variances(step: _TypicalStep) -> Array:
    deviations = _LARGEST_DEVIATIONS | {LOAD: step.size}
    return np.array([deviations.get(state, math.inf) ** 2 for state in range(EXTRA)])


def _ranges(channel: Channel) -> Array:
    ranges = {SPEED: _SPEED_RANGE, DELAY: (-channel.delay, rules.MOST_SHIFT), DAMPING: _DAMPING_RANGE}
    return np.array([ranges.get(state, (-math.inf, math.inf)) for state in range(EXTRA)]).T


def _member_table(unit_changes: Array, unit: float) -> MemberTable:
    column = dict(zip(Member._fields, np.array(list(MEMBERS.values())).T, strict=True))
    process_variances = np.outer(column.pop("change_variance"), unit_changes)
    process_variances[:, OUTPUT] = unit * column.pop("level_variance")
    process_variances[:, SLOPE] = unit * column.pop("slope_variance")

    first_probability = _FIRST_PROBABILITY * column["trust"]
    first_probability[CALM] = 1 - first_probability[SETTLED:].sum()
    first_usage = np.where(column["noise_factor"] == 1, _FIRST_PROBABILITY, 0.0)
    usage_weight = column["exit_probability"] / _FULL_USAGE_EXIT
    first_usage[CALM] = usage_weight[CALM] = 0
    return MemberTable(
        count=len(MEMBERS),
        first_probability=first_probability,
        first_usage=first_usage,
        usage_weight=usage_weight,
        process_variances=process_variances,
        **column,
    )


def _rate_disturbance(channel: Channel, signal: Array, disturbance: Array, of_plant: Mask) -> float:
    """One that acts like a command counts in full, and a drift of the output as far as the band reaches."""
    band = 2 * channel.hindsight.bandwidth if channel.hindsight else 1.0
    commanded, drifting = signal * of_plant, signal * ~of_plant
    return float(commanded @ disturbance @ commanded + band * drifting @ disturbance @ drifting)


def _high_pass(response: Array, integrates: bool, noise: float) -> tuple[float, float, float]:
    """The watchdog's leak, and the energy and size of a step response behind its two high-pass filters.

    They are slow enough to let the response through, and to lift it well above the noise.
    """
    settling = np.abs(np.diff(response, prepend=0) if integrates else response)
    duration = _RISE_TIMES * (int(np.argmax(settling >= _RISEN * settling.max())) + 1)
    for length in max(duration, _SHORTEST_HIGH_PASS) * np.array([1, 2, 4]):
        leak, lags = 1 - 1 / length, np.arange(min(_RISE_TIMES * length, len(response)))
        second_differences = np.diff(np.diff(response[: len(lags)], prepend=0), prepend=0)
        passed = np.convolve(second_differences, (lags + 1) * leak**lags)[: len(lags)]
        if passed @ passed > _CLEAR_ENERGY * noise:
            break
    return float(leak), float(passed @ passed), float(np.abs(response[:duration]).max())


def _warm_up(response: Array) -> int:
    unsettled = np.flatnonzero(np.abs(response - response[-1]) > _UNSETTLED * np.abs(response).max())
    return int(np.clip(unsettled.max(initial=0), _SHORTEST_WARM_UP, _LONGEST_WARM_UP))


def _steady(tracker: Tracker, of_plant: Mask) -> Array:
    """A row for each state, and one for the slope of an output that integrates."""
    unknowns = np.append(of_plant, 1)
    system = np.column_stack([np.eye(len(of_plant)) - tracker.transition, tracker.shift])
    drives = np.column_stack([tracker.control, tracker.drift * of_plant])
    solution = np.linalg.lstsq(system * np.outer(of_plant, unknowns), drives, rcond=1e-12)[0]
    return np.asarray(solution * unknowns[:, None])


def _resting_commands(channel: Channel) -> Array:
    """Zero, less the levels, and a 1. Where 0 is far outside a command's range, its mean stands for it."""
    lows, highs = (0, 0) if channel.input_ranges is None else channel.input_ranges
    spans_zero = np.multiply(lows, highs) <= 0
    return np.append(np.where(spans_zero, -channel.input_levels, 0), 1)
