"""Signal names: `[name=]/topic:field.path` for messages and `[name=]column` for tables."""

import dataclasses
import re
from dataclasses import dataclass, replace

from sm_filter_ros.errors import SignalError
from sm_filter_ros.signals.quaternions import ANGLES, COMPONENTS

MAX_LENGTH = 1000
EVERY = "[*]"

_WORD = r"[A-Za-z_][A-Za-z0-9_]*"
_TOPIC = re.compile(rf"(?:/|~/)?{_WORD}(?:/{_WORD})*")
_NAMED = re.compile(r"([^=/:\[(][^=:]*)=(.*)")
# name[key], then a dot or the end
_STEP = re.compile(r"([A-Za-z][A-Za-z0-9_]*)(?:\[([^\[\]]+)\])?(\.(?!$)|$)")
_FILE = re.compile(r".*/[^/]+\.\w+")
_QUATERNION = re.compile(r"(?:.*[^a-z])?(?:orientation|rotation|quaternion|quat|q)[./_]\w+", re.IGNORECASE)
_UNPRINTABLE = re.compile(r"[\x00-\x1f\ud800-\udfff]")  # control characters, and bytes that were not UTF-8
_FORM = "write [name=]/topic:field.path, such as speed=/odom:twist.twist.linear.x"

Step = tuple[str, int | str | None]
"""An attribute, and the index or joint name that selects from it."""


@dataclass(frozen=True)
class Signal:
    """One number in a topic's messages or, where `topic` is None, one column of a table."""

    topic: str | None
    field: str
    label: str | None = None
    of_quaternion: bool | None = dataclasses.field(default=None, compare=False, repr=False)
    """Whether this is an angle or a component of a quaternion, once a log has shown it."""

    @classmethod
    def parse(cls, text: str, *, relative: bool = False) -> "Signal":
        """Read a signal. With `relative`, a topic needs no leading slash, as in a node's parameters."""
        if len(text) > MAX_LENGTH:
            raise SignalError(f"a signal has {len(text)} characters, and the limit is {MAX_LENGTH}")
        source, label = text.strip(), None
        if _UNPRINTABLE.search(source):
            raise SignalError(f"signal {text!r} holds a character that cannot be printed; type it again")
        if named := _NAMED.fullmatch(source):
            label, source = named[1].strip(), named[2].strip()
        if not source or source.startswith("="):
            raise SignalError(f"signal {text!r} is incomplete; {_FORM}, or [name=]column for a table")
        if _is_column(source, relative=relative):
            return cls(None, source, label)
        topic, _, field = source.partition(":")
        if not _TOPIC.fullmatch(topic):
            raise SignalError(f"signal {text!r}: {topic!r} is not a topic name; {_FORM}")
        _steps(field, text)  # raises if it is no path
        return cls(topic, field, label)

    @property
    def source(self) -> str:
        """The signal without its name."""
        return self.field if self.topic is None else f"{self.topic}:{self.field}"

    @property
    def name(self) -> str:
        """The name given, or else the column, or the topic and field."""
        if self.label is not None:
            return self.label
        return self.field if self.topic is None else f"{self.topic.lstrip('~/')}/{self.field}"

    @property
    def steps(self) -> tuple[Step, ...]:
        """The way from a message to the number."""
        return _steps(self.field, self.source)

    @property
    def joints(self) -> tuple[str, ...]:
        """The names by which the field is selected. Only messages that list them carry this signal."""
        return () if self.topic is None else tuple(key for _, key in self.steps if isinstance(key, str))

    @property
    def is_angle(self) -> bool:
        """Whether this is the roll, pitch or yaw of a quaternion, and so in radians, within ±π.

        That is certain for the signals of a recording. Otherwise it goes by the quaternion's usual names;
        `fields.is_angle` asks a message.
        """
        return self._in_quaternion() and self.last_word in ANGLES

    @property
    def is_component(self) -> bool:
        """Whether this is the x, y, z or w of a quaternion, as far as `is_angle` could tell."""
        return self._in_quaternion() and self.last_word in COMPONENTS

    @property
    def last_word(self) -> str:
        """The end of the field's path or of the column's name: `yaw` of `orientation.yaw`."""
        word = re.split(r"[\W_]", self.field)[-1].lower()
        return word[-1:] if self.of_quaternion and word not in ANGLES else word  # the z of qz

    def sibling(self, word: str) -> "Signal":
        """The unnamed signal with another last word."""
        stem = self.field[: len(self.field) - len(self.last_word)]
        separator = "." if stem[-1:].isalnum() else ""
        return Signal(self.topic, stem + separator + word)

    def entry(self, key: int | str) -> "Signal":
        """The signal with an index or a joint's name in place of `[*]`. A name `v` becomes `v/KEY`."""
        looks_like_an_index = isinstance(key, str) and key.lstrip("-").isdigit()
        text = f"'{key}'" if looks_like_an_index else key
        label = self.label and f"{self.label}/{re.sub('[=:]', '_', str(key))}"
        return replace(self, field=self.field.replace(EVERY, f"[{text}]", 1), label=label)

    def _in_quaternion(self) -> bool:
        return bool(_QUATERNION.fullmatch(self.field)) if self.of_quaternion is None else self.of_quaternion

    def __str__(self) -> str:
        return self.source if self.label is None else f"{self.label}={self.source}"


def columns(names: tuple[str, ...] | list[str]) -> list[str]:
    """The four columns of each output, as in the CSV and in `~/estimate`."""
    return [name + part for name in names for part in ("", "/lower", "/upper", "/status")]


def _is_column(source: str, *, relative: bool) -> bool:
    """Whether this names a table's column, perhaps as FILE:column, and not a topic's field."""
    prefix, colon, _ = source.partition(":")
    if not colon:
        return True
    if relative:
        return False
    return not prefix.startswith(("/", "~/")) or bool(_FILE.fullmatch(prefix))


def _steps(field: str, text: str) -> tuple[Step, ...]:
    steps: list[Step] = []
    position = 0
    while position < len(field) or not steps:
        step = _STEP.match(field, position)
        if step is None:
            raise SignalError(f"signal {text!r}: {field!r} is not a field path; {_FORM}")
        steps.append((step[1], None if step[2] is None else _key(step[2].strip(), text)))
        position = step.end()
    return tuple(steps)


def _key(key: str, text: str) -> int | str:
    if re.fullmatch(r"[0-9]+", key):
        return int(key)
    if not key or re.fullmatch(r"-[0-9]+", key):
        raise SignalError(f"signal {text!r}: between [ and ] goes an index from 0, or a joint's name")
    quoted = len(key) > 2 and key[0] == key[-1] and key[0] in "'\""
    return key[1:-1] if quoted else key
