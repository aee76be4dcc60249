"""Reading signals from a bag."""

import contextlib
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs.bags.bag import Bag, absolute, open_bag
from sm_filter_ros.logs.bags.extraction import Extractor
from sm_filter_ros.logs.limits import MAX_MESSAGES
from sm_filter_ros.logs.nearest import nearest
from sm_filter_ros.logs.recording import Recording
from sm_filter_ros.signals.fields import is_angle, is_quaternion, keys_of, locate, reader, stored_reader
from sm_filter_ros.signals.limits import limit_signals, limited
from sm_filter_ros.signals.names import EVERY, Signal
from sm_filter_ros.signals.quaternions import ANGLES, COMPONENTS, angles_of, to_angles
from sm_filter_ros.signals.series import Series

LISTED_ENTRIES = 64  # a longer array is an image or a scan, not a set of signals
SEARCHED = 2000  # messages, for the joints of a topic that has several publishers
UNLISTED = ("header", "layout", "structure_needs_at_least_one_member")


def numeric_fields(message: Any, prefix: str = "", names: Sequence[str] = ()) -> Iterator[tuple[str, float]]:
    """The path and value of each number in a message, without its header, covariances and long arrays."""
    fields = vars(message)
    names = next(
        (fields[key] for key in ("name", "joint_names", "names") if type(fields.get(key)) is list), names
    )
    for key, value in fields.items():
        if isinstance(value, float | int):
            if key not in UNLISTED and not (key[0].isupper() and key in vars(type(message))):
                yield prefix + key, float(value)
        elif isinstance(value, str) or key in UNLISTED or key.endswith("covariance"):
            continue
        elif not isinstance(value, list | np.ndarray):
            yield from numeric_fields(value, f"{prefix}{key}.", names)
        elif isinstance(value, np.ndarray) and len(value) == len(names):
            yield from zip((f"{prefix}{key}[{_quoted(name)}]" for name in names), value.tolist(), strict=True)
        elif len(value) <= LISTED_ENTRIES:
            for index, item in enumerate(value):
                if isinstance(item, np.generic):
                    yield f"{prefix}{key}[{index}]", float(item)
                elif not isinstance(item, str):
                    yield from numeric_fields(item, f"{prefix}{key}[{index}].", names)
    if is_quaternion(message):
        angles = zip(ANGLES, to_angles(*(fields[name] for name in COMPONENTS)), strict=True)
        yield from ((prefix + name, angle) for name, angle in angles if name not in fields)


def _quoted(joint: str) -> str:
    return f"'{joint}'" if joint.lstrip("-").isdigit() else joint


def entries(bag: Bag, signal: Signal) -> list[int | str]:
    """What `[*]` stands for: the joints that have the field or, without names, the indices."""
    signal = _locate(bag, signal)
    array_ = replace(signal, field=signal.field.partition(EVERY)[0])
    keys: dict[int | str, None] = {}
    _examine(bag, signal.entry(0))
    for message in _first_messages(bag, str(signal.topic), SEARCHED):
        keys |= dict.fromkeys(keys_of(array_, message))
    return [key for key in keys if isinstance(key, str)] or list(keys)


def fewest(bag: Bag, signal: Signal) -> int:
    """How many values the signal has at least, as far as that is known before the bag is read."""
    signal = _locate(bag, signal)
    return 0 if signal.joints else bag.topics[str(signal.topic)].count


def read_bag(
    path: Path, inputs: Sequence[Signal], outputs: Sequence[Signal], truths: Sequence[Signal]
) -> Recording:
    """Open a bag, and read its signals."""
    with open_bag(path) as bag:
        return read_signals(bag, inputs, outputs, truths)


def read_signals(
    bag: Bag, inputs: Sequence[Signal], outputs: Sequence[Signal], truths: Sequence[Signal]
) -> Recording:
    """The signals' messages. Other topics are passed over, whatever their size."""
    signals = [_locate(bag, signal) for signal in (*inputs, *outputs, *truths)]
    types = {str(signal.topic): bag.topics[str(signal.topic)].type for signal in signals}
    if (count := sum(bag.topics[topic].count for topic in types)) > MAX_MESSAGES:
        raise LogError(
            f"{bag.path} has {count:,} messages on these topics, and the limit is {MAX_MESSAGES:,}. "
            "Use a part of the recording."
        )
    signals = [_examine(bag, signal) for signal in signals]
    parts = [_parts(bag, signal) for signal in signals]
    found, warnings = _read(bag, list(dict.fromkeys(part for own in parts for part in own)))
    series = [
        _assemble(bag, signal, [found[part] for part in own])
        for signal, own in zip(signals, parts, strict=True)
    ]
    first, second = len(inputs), len(inputs) + len(outputs)
    return Recording(
        paths=[bag.path],
        inputs=[each.finite() for each in series[:first]],
        outputs=series[first:second],
        truths=[each.finite() for each in series[second:]],
        types=types,
        warnings=bag.notes + warnings,
    )


def _parts(bag: Bag, signal: Signal) -> list[Signal]:
    """The stored numbers that a signal is made of: a quaternion's, or its own and any limits on it."""
    if signal.is_angle:
        return [signal.sibling(name) for name in COMPONENTS]
    message = next(_first_messages(bag, str(signal.topic), SEARCHED), None)
    return [signal, *limit_signals(signal, message)]


def _assemble(bag: Bag, signal: Signal, parts: Sequence[Series]) -> Series:
    values = parts[0].values
    if signal.is_angle:
        values = angles_of(signal.last_word, *(part.finite().values for part in parts))
    elif len(parts) > 1:
        assert parts[0].order is not None
        limits = (part.values[np.isin(np.asarray(part.order), parts[0].order)].tolist() for part in parts[1:])
        values = np.array([*map(limited, values.tolist(), *limits)])
    if np.isnan(values).all():
        hint = nearest(signal.source, _known_signals(bag, [str(signal.topic)]))
        hint = "Its quaternion is never set." if signal.is_angle and len(values) else hint
        raise SignalError(f"No message in {bag.path} has a finite value for {signal.source}. {hint}")
    return parts[0]._replace(signal=signal, values=values)


def _read(bag: Bag, signals: Sequence[Signal]) -> tuple[dict[Signal, Series], list[str]]:
    stores = [(array("q"), array("q"), array("q"), array("d")) for _ in signals]
    plans = {}
    for topic in {str(signal.topic) for signal in signals}:
        own = [index for index, signal in enumerate(signals) if signal.topic == topic]
        extractor = Extractor(bag.decoder(topic), [stored_reader(signals[index]) for index in own])
        plans[topic] = extractor, [stores[index] for index in own]
    undecoded: Counter[str] = Counter()
    for position, (topic, time, raw) in enumerate(bag.messages(plans)):
        extract, targets = plans[topic]
        try:
            stamp, found = extract(raw)
        except LogError:
            undecoded[topic] += 1
            continue
        for value, (order, received, stamps, values) in zip(found, targets, strict=True):
            if value is not None:
                order.append(position)
                received.append(time)
                values.append(value)
                if stamp is not None:
                    stamps.append(stamp)
    series = {
        signal: Series(
            signal,
            np.array(received),
            np.array(stamps) if stamps else None,
            np.array(values),
            np.array(order),
        )
        for signal, (order, received, stamps, values) in zip(signals, stores, strict=True)
    }
    warnings = [
        f"{count} messages on {topic} are damaged and were left out." for topic, count in undecoded.items()
    ]
    return series, warnings


def _locate(bag: Bag, signal: Signal) -> Signal:
    """The signal with its topic as the bag spells it. Raises SignalError if there is no such topic."""
    if signal.topic is None and ":" in signal.field:
        signal = Signal.parse(str(signal), relative=True)
    if signal.topic is None:
        raise SignalError(
            f"{bag.path} is a bag, so -u and -y must be /topic:field.path, not {signal.field!r}. "
            + nearest(signal.field, _known_signals(bag, list(bag.topics)))
        )
    topic = absolute(signal.topic)
    if topic not in bag.topics:
        raise SignalError(
            f"{bag.path} has no topic {topic}. {nearest(topic, bag.topics)} "
            "`sm-filter inspect` lists its signals."
        )
    if not bag.topics[topic].count:
        raise LogError(f"{bag.path} has no messages on {topic}. Record again while it is being published.")
    return replace(signal, topic=topic)


def _examine(bag: Bag, signal: Signal) -> Signal:
    """Refuse a field that the type lacks before the whole bag is read, and note if it is a quaternion's."""
    topic, read = str(signal.topic), reader(signal)
    for message in _first_messages(bag, topic, SEARCHED):
        try:
            if read(message) is None:
                continue
            owner, attribute, _ = locate(signal, message)
        except IndexError:
            continue
        except SignalError as error:
            raise SignalError(
                f"{error}. {nearest(signal.source, _known_signals(bag, [topic]), 3)}"
            ) from error
        component = attribute in COMPONENTS and is_quaternion(owner)
        return replace(signal, of_quaternion=component or is_angle(signal, message))
    return signal


def _first_messages(bag: Bag, topic: str, count: int) -> Iterator[Any]:
    decoder = bag.decoder(topic)
    for _, _, raw in islice(bag.messages([topic]), count):
        with contextlib.suppress(LogError):
            yield decoder.decode(raw)


def _known_signals(bag: Bag, topics: list[str]) -> Iterator[str]:
    """The signals in the first messages of these topics."""
    for topic in topics:
        with contextlib.suppress(LogError):
            for message in _first_messages(bag, topic, 20):
                yield from (f"{topic}:{path}" for path, _ in numeric_fields(message))
