"""PX4's ULog, read by pyulog, with topics and fields as in a bag."""

import io
import re
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs import losses
from sm_filter_ros.logs.containers import Content
from sm_filter_ros.logs.extras import library
from sm_filter_ros.logs.nearest import nearest
from sm_filter_ros.logs.recording import Recording
from sm_filter_ros.signals.names import EVERY, Signal
from sm_filter_ros.signals.quaternions import ANGLES, angles_of
from sm_filter_ros.signals.series import Series

QUATERNION = re.compile(r"((?:.*[._])?q(?:_\w+)?)\[3\]")  # q, q_d, delta_q_reset: four numbers, w first
LATEST = 2**62 // 1000  # µs


class ULog:
    """`topics` maps `/name`, or `/name_1` for a second instance, to its fields' values."""

    def __init__(self, path: Path, content: Content) -> None:
        self.path, self.warnings = path, list(content.warnings)
        pyulog = library("pyulog", path, "a PX4 ULog")
        try:
            with redirect_stdout(io.StringIO()), content.path.open("rb") as file:
                log = pyulog.ULog(file)
        except Exception as error:  # damage surfaces as whatever it happens to break
            raise LogError(f"{path} is a damaged ULog ({error}). Check that it was copied whole.") from error
        self.topics: dict[str, dict[str, NDArray[Any]]] = {
            f"/{data.name}" + f"_{data.multi_id}" * bool(data.multi_id): data.data
            for data in log.data_list
            if "timestamp" in data.data
        }
        if not self.topics:
            raise LogError(f"{path} holds no data. Check that the recording was saved.")
        self._dropouts = np.array([min(each.timestamp, LATEST) for each in log.dropouts], np.int64) * 1000
        if log.file_corruption:
            self.warnings.append(f"{path.name} is damaged; the messages that are whole are used.")
        if log.dropouts:
            self.warnings.append(
                f"The logger of {path.name} dropped data {len(log.dropouts)} times, for "
                f"{sum(each.duration for each in log.dropouts)} ms in all. The commands are unknown there."
            )

    def fields(self, topic: str) -> list[str]:
        """The signals of a topic, with the angles of its quaternions."""
        stored = [name for name in self.topics[topic] if name != "timestamp" and "_padding" not in name]
        quaternions = [found[1] for name in stored if (found := QUATERNION.fullmatch(name))]
        return stored + [f"{q}.{angle}" for q in quaternions if f"{q}[4]" not in stored for angle in ANGLES]

    def entries(self, signal: Signal) -> list[int | str]:
        """The indices that `[*]` stands for."""
        signal = self._locate(signal)
        pattern = re.escape(signal.field).replace(re.escape(EVERY), r"\[(\d+)\]", 1)
        return [
            int(found[1]) for name in self.fields(str(signal.topic)) if (found := re.fullmatch(pattern, name))
        ]

    def series(self, signal: Signal) -> Series:
        """A signal's values, at their timestamps."""
        signal = self._locate(signal)
        data, known = self.topics[str(signal.topic)], self.fields(str(signal.topic))
        if signal.field not in known:
            raise SignalError(
                f"{signal.topic} in {self.path} has no field {signal.field!r}. {nearest(signal.field, known)}"
            )
        if signal.field in data:
            with np.errstate(invalid="ignore"):
                values = data[signal.field].astype(float)
        else:
            name, _, angle = signal.field.rpartition(".")
            values = angles_of(angle, *(data[f"{name}[{index}]"] for index in (1, 2, 3, 0)))
        timed = (data["timestamp"] > 0) & (data["timestamp"] < LATEST)
        times = data["timestamp"][timed].astype(np.int64) * 1000
        return Series(replace(signal, of_quaternion=signal.field not in data), times, times, values[timed])

    def read(
        self, inputs: Sequence[Signal], outputs: Sequence[Signal], truths: Sequence[Signal]
    ) -> Recording:
        """The signals as a recording."""
        commands, sensors, references = ([*map(self.series, group)] for group in (inputs, outputs, truths))
        for series in (*commands, *sensors, *references):
            if np.isnan(series.values).all():
                raise SignalError(f"No message in {self.path} has a finite value for {series.signal.source}.")
        return Recording(
            paths=[self.path],
            inputs=[losses.unknown_after(series.finite(), self._dropouts) for series in commands],
            outputs=sensors,
            truths=[series.finite() for series in references],
            warnings=self.warnings,
            notes=["Time: each message's timestamp."],
        )

    def _locate(self, signal: Signal) -> Signal:
        if signal.topic is None and ":" in signal.field:
            signal = Signal.parse(str(signal), relative=True)
        if signal.topic is None:
            known = (f"{topic}:{name}" for topic in self.topics for name in self.fields(topic))
            raise SignalError(
                f"{self.path} is a ULog, so -u and -y must be /topic:field, not {signal.field!r}. "
                + nearest(signal.field, known)
            )
        wanted = "/" + signal.topic.lstrip("/")
        for topic in (wanted, wanted.removesuffix("_0")):
            if topic in self.topics:
                return replace(signal, topic=topic)
        raise SignalError(
            f"{self.path} has no topic {wanted}. {nearest(wanted, self.topics)} "
            "`sm-filter inspect` lists its signals."
        )
