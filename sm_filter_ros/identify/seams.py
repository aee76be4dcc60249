"""Where a log's values jump although the plant does not: at the end of a turn, and at a new level."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.model.parts import Channel

TURNS = {2 * math.pi: "radians", 360.0: "degrees", 2.0**16: "a 16-bit counter", 2.0**32: "a 32-bit counter"}
_JUMP = 6  # times the size that nine steps in ten stay below
_RARE = 200  # samples for each jump, at least
_AROUND = 5  # samples on each side, from which a jump is measured


@dataclass(frozen=True, kw_only=True)
class Seamless:
    """One output's log, unwrapped, without its jumps, and with the commands unknown across each."""

    u: Array
    y: Array
    truth: Array
    turn: float
    lowest: float
    input_turns: tuple[float, ...]
    notes: tuple[str, ...]

    @staticmethod
    def of(
        u: Array, y: Array, truth: Array, given: float | None, period: float, *, jumps: bool
    ) -> "Seamless":
        """A `given` turn of 0 says that the output does not wrap, and None leaves that to be found."""
        turn, notes, raw = _turn(y) if given is None else given, [], y
        input_turns: tuple[float, ...] = ()
        if turn:
            y = unwrapped(y, turn)
            truth = truth + turn * np.round((y - truth) / turn)
            commands = [_set_point(command, y, turn) for command in u.T]
            input_turns = tuple(0.0 if command is None else turn for command in commands)
            u = np.column_stack([own if new is None else new for own, new in zip(u.T, commands, strict=True)])
            why = "as given" if given else f"as {TURNS[turn]} would"
            notes.append(f"wraps every {turn:.10g}, {why}" + ", and so does its set point" * any(input_turns))
        if jumps and len(rows := _jumps(u, y)):
            u, y, truth = u.copy(), _without_jumps(y, rows), _without_jumps(truth, rows)
            u[rows - 1] = np.nan
            times = ", ".join(f"{row * period:.4g}" for row in rows[:5]) + ", …" * (len(rows) > 5)
            notes.append(
                f"reset to zero or another level {len(rows)} time(s), each of which starts a new "
                f"segment: at {times} s"
            )
        unsigned = bool(turn) and (raw > 0.55 * turn).sum() > (raw < -0.05 * turn).sum()
        return Seamless(
            u=u,
            y=y,
            truth=truth,
            turn=turn,
            lowest=0.0 if unsigned else -turn / 2 + 0.0,
            input_turns=input_turns,
            notes=tuple(notes),
        )

    def marked(self, channel: Channel) -> Channel:
        """The channel that was fitted on this log, made ready for values that wrap."""
        return replace(
            channel,
            sensor=replace(channel.sensor, turn=self.turn, lowest=self.lowest),
            input_turns=self.input_turns,
            findings=replace(channel.findings, notes=self.notes + channel.findings.notes),
        )


def _turn(y: Array) -> float:
    """A common turn that the values stay within, and whose seam they cross without a jolt."""
    y = y[np.isfinite(y)]
    if len(np.unique(y)) < 20:
        return 0.0
    moves, (low, high) = np.abs(np.diff(y)), np.quantile(y, [0.005, 0.995])
    for turn in TURNS:
        crossing = np.abs(moves - turn) < turn / 4
        within = any(start - 0.05 <= low / turn and high / turn <= start + 1.05 for start in (-0.5, 0))
        jolts = ((moves > turn / 4) & ~crossing).sum()
        if within and 0 < crossing.mean() < 0.5 and jolts < crossing.sum():
            usual = np.quantile(moves[~crossing], 0.99)
            if usual < turn / 4 and np.median(np.abs(moves[crossing] - turn)) <= 2 * usual + turn * 1e-4:
                return turn
    return 0.0


def unwrapped(values: Array, turn: float) -> Array:
    """Each is put in the turn nearest to the circular mean of its neighbours, so a spike costs no turn."""
    known, result = np.isfinite(values), values.copy()
    plain = np.unwrap(values[known], period=turn)
    moves = np.abs(np.diff(plain))
    if len(moves) and np.quantile(moves, 0.95) < turn / 16:
        phases = np.exp(2j * np.pi * values[known] / turn)
        guide = np.unwrap(np.angle(np.convolve(np.pad(phases, 2, "edge"), np.ones(5), "valid"))) / (2 * np.pi)
        plain = values[known] + turn * np.round(guide - values[known] / turn)
    result[known] = plain
    return result


def _set_point(command: Array, y: Array, turn: float) -> Array | None:
    """The command unwrapped, if the output then follows it one for one. A speed command is left alone."""
    known = np.isfinite(command)
    both = known & np.isfinite(y)
    if both.sum() < 2 or np.ptp(command[known]) > 1.1 * turn:
        return None
    plain = command.copy()
    plain[known] = np.unwrap(command[known], period=turn)
    plain += turn * _turns_apart(y - plain, turn)
    apart = np.abs((y - plain + turn / 2)[both] % turn - turn / 2)
    before, after = (np.std((y - values)[both]) for values in (command, plain))
    follows = np.median(apart) < min(turn / 8, np.std(y[both]) / 2) and after <= before
    return plain if follows else None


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
    rows = np.flatnonzero(np.isfinite(y))
    if len(rows) < 4 * _AROUND:
        return rows[:0]
    steps = np.abs(np.diff(y[rows])) / np.diff(rows)
    usual = float(np.quantile(steps[steps > 0], 0.9)) if steps.any() else np.inf
    moves = np.abs(np.diff(ndimage.median_filter(y[rows], 7, mode="nearest"))) / np.diff(rows)
    # A quick plant goes on moving after its first step, and a jump does not.
    is_sudden = ndimage.uniform_filter1d(moves, 5) * 5 < 1.5 * moves + 4 * usual
    jumps = rows[1:][(moves > _JUMP * usual) & is_sudden]
    jumps = jumps[np.isfinite(u[jumps - 1]).all(axis=1)]  # or else another recording has begun

    command_moves = np.nan_to_num(np.abs(np.diff(u, axis=0)))
    large_steps = int((command_moves > command_moves.max(axis=0) / 4).any(axis=1).sum())
    answers_commands = 0 < large_steps <= 3 * len(jumps)
    is_rare = len(jumps) <= max(len(rows) / _RARE, 1)
    return np.asarray(jumps if is_rare and not answers_commands else jumps[:0])


def _without_jumps(values: Array, jumps: Indices) -> Array:
    """Earlier parts are shifted to meet later ones, by a line through each side of the jump."""
    values, known = values.copy(), np.flatnonzero(np.isfinite(values))
    for row in jumps:
        sides = known[known < row][-_AROUND:], known[known >= row][:_AROUND]
        if min(map(len, sides)) >= 2:
            before, after = (np.polyfit(side - row + 0.5, values[side], 1)[1] for side in sides)
            values[:row] += after - before
    return values
