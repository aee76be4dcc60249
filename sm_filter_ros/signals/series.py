"""A recorded signal's messages, and several signals' in the order in which they arrived."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.signals.names import Signal

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_CHUNK = 16384  # messages that are made Python objects at a time, which bounds the memory


class Series(NamedTuple):
    """The messages that carry one signal, in order of arrival. Times are in ns.

    A table passes its time as both `received` and `stamps`, and its row numbers as `order`, because its time
    may jump back.
    """

    signal: Signal
    received: Integers
    stamps: Integers | None
    values: Floats
    order: Integers | None = None

    def at(self, messages: NDArray[np.intp]) -> "Series":
        """Some of the messages."""
        stamps, order = (None if each is None else each[messages] for each in (self.stamps, self.order))
        return Series(self.signal, self.received[messages], stamps, self.values[messages], order)

    def finite(self) -> "Series":
        """As a command or a truth, of which an infinite value says only that it is not known."""
        return self._replace(values=np.where(np.isinf(self.values), np.nan, self.values))


def arrival_order(signals: Sequence[Series]) -> NDArray[np.intp]:
    """Sorts the concatenated messages of these signals. Of two at one moment, the earlier signal's leads."""
    keys = [series.received if series.order is None else series.order for series in signals]
    return np.argsort(np.concatenate(keys), kind="stable")


def replay(signals: Sequence[Series]) -> Iterator[tuple[int, int, int, int | None, Any]]:
    """Which signal, the index in it, the receive time, the stamp and the value of each message, in order."""
    starts = np.cumsum([0, *(len(series.received) for series in signals)])
    order = arrival_order(signals)
    for first in range(0, len(order), _CHUNK):
        chunk = order[first : first + _CHUNK]
        owners = np.searchsorted(starts, chunk, side="right") - 1
        queues = []
        for which, series in enumerate(signals):
            index = chunk[owners == which] - starts[which]
            stamps = [None] * len(index) if series.stamps is None else series.stamps[index].tolist()
            columns = index.tolist(), series.received[index].tolist(), stamps, series.values[index].tolist()
            queues.append(zip([which] * len(index), *columns, strict=True))
        for which in owners.tolist():
            yield next(queues[which])
