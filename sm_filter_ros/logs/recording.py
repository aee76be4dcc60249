"""The signals that were read from a log, whatever its format."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sm_filter_ros.logs.held import Held
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.series import Series


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """What the user, or the model, says of a table's time.

    `periods` has each output's period, or one for all, if that is known. `thin` are the outputs that are to
    be sampled at that period even where the rows come faster, or None for all.
    """

    time_column: str | None = None
    time_unit: str | None = None
    periods: Sequence[float] = ()
    thin: Sequence[int] | None = None
    usual_column: str | None = None
    """The time column of the model's own log, which is used if this table has it too."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """The signals to read. The `usual` ones are the model's own, where a log is read for a model."""

    inputs: Sequence[Signal]
    outputs: Sequence[Signal]
    truths: Sequence[Signal] = ()
    options: TableOptions = field(default_factory=TableOptions)
    usual_inputs: Sequence[Signal] = ()
    usual_outputs: Sequence[Signal] = ()


@dataclass(kw_only=True)
class Recording:
    """`truths` are reference signals. Times are later than the log's own by `origin` ns, to be positive."""

    paths: list[Path]
    inputs: list[Series]
    outputs: list[Series]
    truths: list[Series]
    types: dict[str, str] = field(default_factory=dict)
    """The message type of each topic. Empty unless the log is a bag."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    origin: int = 0
    time_column: str | None = None
    thinned: list[int] = field(default_factory=list)
    """The outputs that have fewer samples than the table has values for them."""
    held: dict[int, Held] = field(default_factory=dict)
    """Each output whose repeated values have been left out."""
    written: list[Series] | None = None
    """The outputs as the log has them, where `outputs` also have its lost rows or lack its repeats."""

    @property
    def name(self) -> str:
        """The log as the user named it."""
        return " + ".join(map(str, self.paths))

    @property
    def fingerprint(self) -> str:
        """Tells logs apart by their measurements, so that a renamed or converted log is still known."""
        digest = hashlib.sha256()
        for series in self.written or self.outputs:
            digest.update(series.values.astype("<f8").tobytes())
        return digest.hexdigest()[:32]
