"""Random steps that undo themselves.

An excursion steps each input on its own schedule, and then plays the same steps backwards with the opposite
sign. That returns an integrator to its start, and also a base that turns as it drives, which retraces its
path. Pairs balanced on each input alone would not: it would reverse along another heading.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.kinds import Kind

REACH = 2.25
"""The longest way out, in seconds at full command: 0.675 m at 0.3 m/s, and under 1 m on two axes at once."""

_LEVELS = (-1.0, -1.0, -2 / 3, -1 / 3, 0.0, 1 / 3, 2 / 3, 1.0, 1.0)
_HOLDS = 0.3, 1.6  # settling times
_WAY_OUT = 6.0  # settling times
_MOST_LOPSIDED = 10.0  # beyond this ratio of a range's two sides, the log would be nearly all way back
_DRAWS = 3


class Dwell(NamedTuple):
    """A value for each input, and for how many seconds."""

    values: Array
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Range:
    """What one input may be sent. `rest` may lie outside."""

    low: float
    high: float
    rest: float
    kind: Kind = Kind.UNKNOWN

    @classmethod
    def checked(
        cls, name: str, low: float, high: float, rest: float | None, kind: Kind = Kind.UNKNOWN
    ) -> "Range":
        """The range as the user gave it. Raises SmFilterError if it is reversed or has no rest value.

        A position needs none, since it can be left where it stands.
        """
        if not 0 <= high - low < math.inf:
            raise SmFilterError(f"--range {low:g} {high:g} of {name} is not LOW HIGH. Give the lower first.")
        if rest is None and not low <= 0 <= high and kind is not Kind.POSITION:
            raise SmFilterError(
                f"The range of {name}, {low:g} to {high:g}, does not hold 0. Give the value that is safe to "
                "leave it at as --rest, or --kind position to leave a joint where it stands."
            )
        return cls(low=low, high=high, rest=rest or 0.0, kind=kind)

    @property
    def velocity(self) -> bool:
        return self.kind is Kind.VELOCITY

    @property
    def rest_is_in_range(self) -> bool:
        return self.low <= self.rest <= self.high

    @property
    def moves(self) -> bool:
        return self.low < self.high

    @property
    def start(self) -> float:
        """The value in the range that is nearest to rest."""
        return min(max(self.rest, self.low), self.high)

    @cached_property
    def balanced(self) -> bool:
        """Whether the steps cancel about the rest value, and not about the middle of the range."""
        if self.kind is Kind.POSITION:  # it has nothing to undo
            return False
        short, long = sorted((self.rest - self.low, self.high - self.rest))
        covers_ground = self.kind in (Kind.VELOCITY, Kind.ACCELERATION)
        return short > 0 and (covers_ground or long <= _MOST_LOPSIDED * short)

    @cached_property
    def centre(self) -> float:
        return self.rest if self.balanced else self.low + (self.high - self.low) / 2

    @property
    def scale(self) -> float:
        """The full command, counted from the centre."""
        return max(self.high - self.centre, self.centre - self.low)

    def level(self, share: float) -> float:
        """The value at a share, from -1 to 1, of the way from the centre to an end."""
        return self.centre + abs(share) * ((self.high if share > 0 else self.low) - self.centre)

    def share(self, value: float) -> float:
        """The inverse of `level`."""
        side = self.high - self.centre if value > self.centre else self.centre - self.low
        return (value - self.centre) / side if side else 0.0

    def slowdown(self, value: float) -> float:
        """How many times longer it takes to undo a value, where its opposite is out of range."""
        room = self.centre - self.low if value > self.centre else self.high - self.centre
        return max(1.0, abs(value - self.centre) / room) if self.moves else 1.0


def undoing(ranges: Sequence[Range], hold: Dwell) -> Dwell:
    """The hold that cancels another. All inputs slow down alike, so that the path stays the same."""
    slowdown = max(each.slowdown(value) for each, value in zip(ranges, hold.values, strict=True))
    centre = np.array([each.centre for each in ranges])
    return Dwell(centre - (hold.values - centre) / slowdown, hold.seconds * slowdown)


def excursions(
    ranges: Sequence[Range],
    settling: Sequence[float],
    reach: Sequence[float],
    seconds: float,
    random: np.random.Generator,
) -> Iterator[Dwell]:
    """Whole excursions that fill `seconds`, with holds to suit each input's settling time.

    On a way out, the integral of an input's |value - centre| is at most its `reach` times its scale.
    """
    centre = np.array([each.centre for each in ranges])
    scale = np.array([each.scale or 1.0 for each in ranges])
    products = np.zeros((len(ranges), len(ranges)))

    def with_products(holds: list[Dwell]) -> tuple[list[Dwell], Array]:
        shares = (np.array([hold.values for hold in holds]) - centre) / scale
        return holds, products + np.triu(shares.T * [hold.seconds for hold in holds] @ shares, 1)

    while seconds > _HOLDS[0] * min(settling):
        # The least correlated draw tells the inputs apart best, and cancels the drift from unequal lags.
        draws = (_excursion(ranges, settling, reach, seconds, random) for _ in range(_DRAWS))
        holds, products = min(map(with_products, draws), key=lambda draw: float(np.abs(draw[1]).sum()))
        seconds -= sum(hold.seconds for hold in holds)
        yield from holds


def _excursion(
    ranges: Sequence[Range],
    settling: Sequence[float],
    reach: Sequence[float],
    seconds: float,
    random: np.random.Generator,
) -> list[Dwell]:
    shares, due = np.full(len(ranges), np.nan), np.zeros(len(ranges))
    ground = np.array(reach, float)
    out: list[Dwell] = []
    elapsed, length = 0.0, _WAY_OUT * max(settling)
    while True:
        for j in np.flatnonzero(due <= 0).tolist():
            shares[j] = random.choice([level for level in _LEVELS if level != shares[j]])
            due[j] = settling[j] * math.exp(random.uniform(*np.log(_HOLDS)))
        values = np.array([each.level(share) for each, share in zip(ranges, shares, strict=True)])
        speed = np.array([abs(v - r.centre) / (r.scale or 1.0) for r, v in zip(ranges, values, strict=True)])
        cost = 1 + undoing(ranges, Dwell(values, 1.0)).seconds
        room = min(seconds / cost, *(ground[speed > 0] / speed[speed > 0]), math.inf)
        if out and (room < due.min() or elapsed >= length):
            return out + [undoing(ranges, hold) for hold in reversed(out)]
        held = min(float(due.min()), room)
        out.append(Dwell(values, held))
        due, ground = due - held, ground - speed * held
        seconds, elapsed = seconds - cost * held, elapsed + held
