"""Where a log's values jump although the plant does not: docs/method.md, "Wraps and resets".

A value that wraps starts again after a *turn*, and its *seam* is where it does.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.model.parts import Channel

TURNS = {2 * math.pi: "radians", 360.0: "degrees", 2.0**16: "a 16-bit counter", 2.0**32: "a 32-bit counter"}

# Wraps. Sizes are in turns.
_LEAST_VALUES = 20  # a signal with fewer different ones is a switch, whose steps may be of any size
_STRAYS = 0.005  # the share of the values, on each side, that may be outliers
_OVERSHOOT = 0.05  # by which noise or a scale error may take the values beyond their turn
_LEAP = 0.25  # a step so large is no smooth motion, and one so near to a whole turn crosses the seam
_USUAL_STEPS = 0.99  # a quantile of the steps
_LEAST_TOLERANCE = 1e-4  # on a step across the seam, for a signal that otherwise rests
_SLOW_STEP, _SLOW_SHARE = 1 / 16, 0.95  # if this share of the steps is smaller, neighbours are in one turn
_CIRCULAR_MEAN = 5  # samples
_WIDEST_SET_POINT = 1.1
_TRACKING_ERROR = 1 / 8  # between an output and its set point, at the median

# Jumps of level
_USUAL_MOTION = 0.9  # a quantile of the steps
_JUMP = 6  # times that step
_SPIKE_FILTER = 7  # samples in a running median, which a spike of three does not move
_SIDE = 5  # samples on each side of a jump, from which it is measured
_SUDDEN = 1.5  # a jump and the steps beside it move no more than this times the jump, and their usual size
_LARGE_COMMAND = 1 / 4  # of a command's largest step
_STEPS_PER_RESPONSE = 3  # with no more large steps of the commands for each jump, those are their effect
_RARE = 200  # samples for each jump, at least
_MOST_NAMED = 5  # jumps in the note


@dataclass(frozen=True, kw_only=True)
class Seamless:
    """One output's log, unwrapped, without its jumps, and with the commands unknown across each."""

    u: Array
    y: Array
    truth: Array
    turn: float = 0.0  # 0 if it does not wrap
    lowest: float = 0.0  # the value at which a turn begins
    input_turns: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()

    @staticmethod
    def of(
        u: Array, y: Array, truth: Array, given: float | None, period: float, *, jumps: bool
    ) -> "Seamless":
        """A `given` turn of 0 says that the output does not wrap, and None leaves that to be found."""
        log = Seamless(u=u, y=y, truth=truth)
        if given:
            log = log._unwrapped(given, "as given")
        elif given is None and (turn := find_turn(y)):
            log = log._unwrapped(turn, f"as {TURNS[turn]} would")
        return log._without_jumps(period) if jumps else log

    def marked(self, channel: Channel) -> Channel:
        """The channel that was fitted on this log, made ready for values that wrap."""
        return replace(
            channel,
            sensor=replace(channel.sensor, turn=self.turn, lowest=self.lowest),
            input_turns=self.input_turns,
            findings=replace(channel.findings, notes=self.notes + channel.findings.notes),
        )

    def _unwrapped(self, turn: float, why: str) -> "Seamless":
        y, u, input_turns = unwrapped(self.y, turn), self.u.copy(), [0.0] * self.u.shape[1]
        for j, command in enumerate(self.u.T):
            if (set_point := _as_set_point(command, y, turn)) is not None:
                u[:, j], input_turns[j] = set_point, turn
        also = ", and so does its set point" if any(input_turns) else ""
        return Seamless(
            u=u,
            y=y,
            truth=self.truth + turn * np.round((y - self.truth) / turn),
            turn=turn,
            lowest=_start_of_turn(self.y, turn),
            input_turns=tuple(input_turns),
            notes=(f"wraps every {turn:.10g}, {why}{also}",),
        )

    def _without_jumps(self, period: float) -> "Seamless":
        jumps = _jumps(self.u, self.y)
        if not len(jumps):
            return self
        u = self.u.copy()
        u[jumps - 1] = np.nan
        times = [f"{row * period:.4g}" for row in jumps[:_MOST_NAMED]]
        if len(jumps) > _MOST_NAMED:
            times.append("…")
        note = (
            f"reset to zero or another level {len(jumps)} time(s), each of which starts a new "
            f"segment: at {', '.join(times)} s"
        )
        y, truth = _joined(self.y, jumps), _joined(self.truth, jumps)
        return replace(self, u=u, y=y, truth=truth, notes=(*self.notes, note))


def find_turn(values: Array) -> float:
    """One of TURNS that the values stay within, and whose seam they cross smoothly. Or else 0."""
    values = values[np.isfinite(values)]
    if len(np.unique(values)) < _LEAST_VALUES:
        return 0.0
    steps = np.abs(np.diff(values))
    low, high = np.quantile(values, [_STRAYS, 1 - _STRAYS])
    for turn in TURNS:
        if _is_within_a_turn(low / turn, high / turn) and _crosses_smoothly(steps / turn):
            return turn
    return 0.0


def _is_within_a_turn(low: float, high: float) -> bool:
    """One around 0, or one from 0. The values are in turns."""
    return any(start - _OVERSHOOT <= low and high <= start + 1 + _OVERSHOOT for start in (-0.5, 0))


def _crosses_smoothly(steps: Array) -> bool:
    """Whether most leaps are a whole turn, give or take the usual step. The steps are in turns."""
    is_crossing = np.abs(steps - 1) < _LEAP
    crossings, others = steps[is_crossing], steps[~is_crossing]
    if not (others > _LEAP).sum() < len(crossings) < len(others):
        return False
    usual = np.quantile(others, _USUAL_STEPS)
    return bool(usual < _LEAP and np.median(np.abs(crossings - 1)) <= 2 * usual + _LEAST_TOLERANCE)


def _start_of_turn(y: Array, turn: float) -> float:
    """0, or else half a turn below it: whichever leaves fewer of the values outside."""
    beyond_half, below_zero = (y > (0.5 + _OVERSHOOT) * turn).sum(), (y < -_OVERSHOOT * turn).sum()
    return 0.0 if beyond_half > below_zero else -turn / 2


def unwrapped(values: Array, turn: float) -> Array:
    """Each is put in the turn nearest to the circular mean of its neighbours, so a spike costs no turn.

    Where they move too quickly for such a mean, each is put in the turn nearest to the one before.
    """
    known, result = np.isfinite(values), values.copy()
    result[known] = np.unwrap(values[known], period=turn)
    steps = np.abs(np.diff(result[known]))
    if len(steps) and np.quantile(steps, _SLOW_SHARE) < _SLOW_STEP * turn:
        phasors = np.pad(np.exp(2j * np.pi * values[known] / turn), _CIRCULAR_MEAN // 2, "edge")
        mean_in_turns = np.unwrap(np.angle(np.convolve(phasors, np.ones(_CIRCULAR_MEAN), "valid"))) / math.tau
        result[known] = values[known] + turn * np.round(mean_in_turns - values[known] / turn)
    return result


def _as_set_point(command: Array, y: Array, turn: float) -> Array | None:
    """The command unwrapped, if the output then follows it one for one. A speed command is left alone."""
    known = np.isfinite(command)
    both = known & np.isfinite(y)
    if both.sum() < 2 or np.ptp(command[known]) > _WIDEST_SET_POINT * turn:
        return None
    set_point = command.copy()
    set_point[known] = np.unwrap(command[known], period=turn)
    set_point += turn * _turns_apart(y - set_point, turn)
    error_on_the_circle = np.abs((y - set_point + turn / 2)[both] % turn - turn / 2)
    follows = np.median(error_on_the_circle) < min(_TRACKING_ERROR * turn, np.std(y[both]) / 2)
    unwrapping_helps = np.std((y - set_point)[both]) <= np.std((y - command)[both])
    return set_point if follows and unwrapping_helps else None


def _turns_apart(difference: Array, turn: float) -> Array:
    """The whole turns in each stretch between gaps, where either signal may have gone round unseen.

    A gap belongs to the stretch after it, which gives the plant the gap's time to answer the change.
    """
    rows = np.flatnonzero(np.isfinite(difference))
    stretches = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    turns = np.round([np.median(difference[stretch]) / turn for stretch in stretches])
    ends = [stretch[-1] for stretch in stretches[:-1]]
    return np.asarray(turns[np.searchsorted(ends, np.arange(len(difference)))])


def _jumps(u: Array, y: Array) -> Indices:
    """The rows from which the output is suddenly at another level, unless that is how the plant moves."""
    rows, no_jumps = np.flatnonzero(np.isfinite(y)), np.zeros(0, int)
    if len(rows) < 4 * _SIDE:
        return no_jumps
    jumps = _sudden_steps(y, rows)
    jumps = jumps[np.isfinite(u[jumps - 1]).all(axis=1)]  # or else another recording has begun
    are_rare = len(jumps) <= max(len(rows) / _RARE, 1)
    are_responses = 0 < _large_command_steps(u) <= _STEPS_PER_RESPONSE * len(jumps)
    return jumps if are_rare and not are_responses else no_jumps


def _sudden_steps(y: Array, rows: Indices) -> Indices:
    """Those of the measured rows that a large and lasting step leads to."""
    steps = np.abs(np.diff(y[rows])) / np.diff(rows)
    usual = float(np.quantile(steps[steps > 0], _USUAL_MOTION)) if steps.any() else np.inf
    lasting = np.abs(np.diff(ndimage.median_filter(y[rows], _SPIKE_FILTER, mode="nearest"))) / np.diff(rows)
    # A quick plant goes on moving after its first step, and a jump does not.
    with_neighbours = ndimage.uniform_filter1d(lasting, _SIDE) * _SIDE
    is_sudden = with_neighbours < _SUDDEN * lasting + (_SIDE - 1) * usual
    return np.asarray(rows[1:][(lasting > _JUMP * usual) & is_sudden])


def _large_command_steps(u: Array) -> int:
    steps = np.nan_to_num(np.abs(np.diff(u, axis=0)))
    return int((steps > _LARGE_COMMAND * steps.max(axis=0)).any(axis=1).sum())


def _joined(values: Array, jumps: Indices) -> Array:
    """Earlier parts are shifted to meet later ones, by a line through each side of the jump."""
    values, known = values.copy(), np.flatnonzero(np.isfinite(values))
    for row in jumps:
        sides = known[known < row][-_SIDE:], known[known >= row][:_SIDE]
        if min(map(len, sides)) >= 2:
            # Each line's value half a sample before the row
            before, after = (np.polyfit(side - row + 0.5, values[side], 1)[1] for side in sides)
            values[:row] += after - before
    return values
