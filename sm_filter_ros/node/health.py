"""What the node says about itself: `/diagnostics` in the manner of REP 107, and its troubles in the log."""

import math
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from sm_filter_ros.core import backend
from sm_filter_ros.core.filter import rate_name
from sm_filter_ros.core.fusion import faults_of
from sm_filter_ros.core.health import WORDS
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.wear import offset_scale, wear
from sm_filter_ros.node.configuration import Configuration
from sm_filter_ros.node.inlet import Inlet
from sm_filter_ros.signals.clocks import NO_STAMPS
from sm_filter_ros.signals.live import Pipeline
from sm_filter_ros.signals.pipeline import columns_of
from sm_filter_ros.signals.rates import biased_columns
from sm_filter_ros.signals.stream import Stream
from sm_filter_ros.signals.words import MAY_BE_SLOW, fault_words, meaning, mismatch_advice, stamp_warnings

_REMIND_AFTER = 30.0  # seconds
_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

Trouble = tuple[bytes, str, str]
"""A level, a key that stays the same while the trouble lasts, and the words."""


class Diagnostics:
    def __init__(
        self, node: Any, configuration: Configuration, pipeline: Pipeline, inlets: list[Inlet]
    ) -> None:
        self._node, self._configuration, self._pipeline = node, configuration, pipeline
        self._inlets = {inlet.topic: inlet for inlet in inlets}
        self._logged: dict[str, float] = {}
        self._since = time.monotonic()
        self._messages: Counter[str] = Counter()
        self.fault: str | None = None
        """An unexpected error since the last report."""

    def report(self, clock: int) -> Any:
        """Log new troubles, and return the state since the last call as a DiagnosticArray stamped `clock`."""
        now = time.monotonic()
        troubles = sorted(self._troubles(clock), key=lambda trouble: trouble[0], reverse=True)
        for level, key, words in troubles:
            if key not in self._logged or (level != _OK and now - self._logged[key] >= _REMIND_AFTER):
                self._logged[key] = now
                self._node.get_logger().warning(words)
        self._logged = {key: self._logged[key] for _, key, _ in troubles}

        name = f"{self._node.get_namespace()}/{self._node.get_name()}".lstrip("/")
        status = DiagnosticStatus(
            level=troubles[0][0] if troubles else DiagnosticStatus.OK,
            name=f"{name}: filter",
            message=" ".join(dict.fromkeys(words for _, _, words in troubles))
            or "The bounds can be relied on.",
            hardware_id=", ".join(sorted({self._inlet(signal).name for signal in self._pipeline.sensors})),
            values=[KeyValue(key=key, value=value) for key, value in self._figures(now - self._since)],
        )
        self._since, self.fault = now, None
        report = DiagnosticArray(status=[status])
        report.header.stamp.sec, report.header.stamp.nanosec = divmod(clock, 1_000_000_000)
        return report

    def _inlet(self, signal: Any) -> Inlet:
        return self._inlets[signal.topic]

    def _troubles(self, clock: int) -> Iterator[Trouble]:
        pipeline = self._pipeline
        if self.fault:
            yield _ERROR, "fault", self.fault
        if clock == 0:
            yield _WARN, "clock", "use_sim_time is set, but there is no time on /clock."
        for inlet in self._inlets.values():
            if words := inlet.mismatch or inlet.unreadable:
                yield _ERROR, words, words
            elif not inlet.messages:
                yield _WARN, inlet.waiting(), inlet.waiting()

        inputs = [replace(signal, topic=self._inlet(signal).name) for signal in pipeline.inputs]
        for members, stream in pipeline.streams:
            sampler, output = stream.sampler, pipeline.outputs[members[0]]
            topic = self._inlet(output).name
            counts = [
                each.messages + (index in stream.latched) for index, each in enumerate(sampler.commands)
            ]
            heard = zip(pipeline.inputs, counts, strict=True)
            for signal, count in [(output, sampler.measurements), *heard]:
                if self._inlet(signal).messages and not count:
                    words = f"Waiting for {signal.field}: the messages on {self._inlet(signal).name} lack it."
                    yield _WARN, words, words
            for words in stamp_warnings(sampler, inputs, replace(output, topic=topic)):
                # A Twist or a slow sensor cannot help it.
                harmless = NO_STAMPS in words or MAY_BE_SLOW in words
                yield _OK if harmless else _WARN, words, f"{words}."
            rate = sampler.wrong_rate()
            if rate and sampler.timed:
                yield _WARN, f"rate {topic}", f"{topic} {rate}. Filtering goes on at the sensor's rate."
            elif rate:
                yield (
                    _ERROR,
                    f"rate {topic}",
                    f"Wrong rate: {topic} {rate}. Fit a model at the sensor's rate.",
                )
            yield from self._of_sensors(members, stream)
            carried = bool(sampler.joiner and sampler.joiner.standing_in) and any(
                map(math.isfinite, stream.latest[1::4])
            )
            if stream.coasted and not carried:
                gone = stream.latest[3] == Status.NO_BOUNDS
                words = f"{topic} is silent: {'there are no bounds' if gone else 'coasting'}."
                yield _ERROR if gone else _WARN, words, words
            elif sampler.timed or not rate:
                yield from self._of_outputs(members, stream)

    def _of_outputs(self, members: list[int], stream: Stream) -> Iterator[Trouble]:
        statuses = stream.latest[3::4]
        for place, status in enumerate(statuses[: len(members)]):
            name, channel = self._configuration.names[members[place]], stream.part.channels[place]
            words = f"{name}: {meaning(Status(int(status)), channel)}."
            if (misses := stream.misses(place, recent=True)).is_high:
                yield _WARN, f"misses {name}", f"{name}: the bounds miss too often of late. {misses.words}"
            if status == Status.MISMATCH:
                advice = mismatch_advice(channel, adapt=stream.filter.adapt, setting="'adapt' false")
                yield _WARN, words, f"{words} {advice}"
                continue
            if status:
                yield _WARN, words, words
            elif self._pipeline.rates and (of_rate := Status(int(statuses[len(members) + place]))):
                words = f"{rate_name(name)}: {meaning(of_rate, channel)}."
                yield _WARN, words, words
            if worn := wear(channel, *stream.lasting(place)):
                yield _WARN, f"wear {name}", f"{name}: {worn}"

    def _of_sensors(self, members: list[int], stream: Stream) -> Iterator[Trouble]:
        """Which of an output's several sensors have failed."""
        if not (joiner := stream.sampler.joiner):
            return
        own = [self._pipeline.sensors[column] for column in columns_of(self._configuration.model, members)]
        sensors, part = [replace(signal, topic=self._inlet(signal).name) for signal in own], stream.part
        for column, place in enumerate(part.sensors):
            bits = faults_of(stream.faults(place), part.sensors[:column].count(place))
            faults = [words for bit, words in fault_words(part, column, sensors).items() if bits & bit]
            for fault in [f"{sensors[column].source} is silent"] if joiner.silent(column) else faults:
                words = f"{self._configuration.names[members[place]]}: {fault}."
                yield _WARN, words, words

    def _figures(self, elapsed: float) -> Iterator[tuple[str, str]]:
        yield "Back end", backend.describe()
        yield "Mode", self._configuration.values["mode"]
        for topic, inlet in self._inlets.items():
            yield f"Rate of {inlet.name} (Hz)", f"{(inlet.messages - self._messages[topic]) / elapsed:.1f}"
            self._messages[topic] = inlet.messages

        counts: Counter[str] = Counter()
        steps: list[float] = []
        for members, stream in self._pipeline.streams:
            sampler, filtered = stream.sampler, stream.filter.counts
            counts.update(
                {
                    "Measurements": sampler.measurements,
                    "Gaps": sampler.timeline.gaps + stream.coasted,
                    "Late messages": sampler.timeline.late,
                    "Repeats left out": stream.repeats,
                    "Out of range": stream.statements[Status.OUT_OF_RANGE],
                    "Clipped": stream.statements[Status.CLIPPED],
                    "Restarts": sampler.timeline.restarts,
                    "Outliers": filtered["outliers"],
                    "Contradictions": filtered["contradictions"],
                    "Mismatches": filtered["mismatches"],
                    "Outside the log": filtered["outside"],
                    "Deadlines reached": filtered["deadlines"],
                }
            )
            counts["Late commands"] = max((command.late for command in sampler.commands), default=0)
            steps += stream.step_times
            stream.step_times.clear()
            for place, index in enumerate(members):
                _, lower, upper, status = stream.latest[4 * place : 4 * place + 4] or [math.nan] * 4
                name = self._configuration.names[index]
                yield f"Model rate of {name} (Hz)", f"{1 / stream.part.period:.4g}"
                yield f"Bound width of {name}", f"{upper - lower:.4g}"
                yield f"Status of {name}", f"{status:.0f}"
                if not (channel := stream.part.channels[place]).paper:
                    gain, offset, noise = (figure[place] for figure in stream.filter.change)
                    if channel.commands:  # both compare the output with its response to them
                        yield f"Gain of {name}", f"{gain:.3g}"
                        yield f"Offset of {name}", f"{offset * offset_scale(channel).factor:.3g}"
                    yield f"Noise of {name}", f"{noise:.3g}"
                    yield from _judgements(name, stream, place)
            yield from self._biases(members, stream)
        yield "Step time, median (us)", f"{1e6 * statistics.median(steps or [math.nan]):.0f}"
        yield "Step time, longest (us)", f"{1e6 * max(steps, default=math.nan):.0f}"
        for key, count in counts.items():
            yield key, str(count)

    def _biases(self, members: list[int], stream: Stream) -> Iterator[tuple[str, str]]:
        columns, biases = columns_of(self._configuration.model, members), stream.filter.bias
        for column in biased_columns(stream.part):
            signal = self._pipeline.sensors[columns[column]]
            yield f"Bias of {self._inlet(signal).name}:{signal.field}", f"{biases[column]:.4g}"


def _judgements(name: str, stream: Stream, place: int) -> Iterator[tuple[str, str]]:
    """What the filter makes of an output's sensor, and of its own bounds."""
    if judged := stream.health(place):
        health, reason = judged
        yield f"Health of {name}", health.name.lower()
        yield f"Reason for the health of {name}", WORDS[reason]
    misses = stream.misses(place)
    yield f"Checks of {name}", str(misses.checks)
    yield f"Miss rate of {name}", f"{misses.rate:.4f}"
    yield f"Recent miss rate of {name}", f"{stream.misses(place, recent=True).rate:.4f}"
