"""What a column's name says of time and its unit."""

import re

from sm_filter_ros.logs.tables import dates
from sm_filter_ros.logs.tables.names import UNIT_SUFFIX, plain
from sm_filter_ros.logs.tables.table import Table

UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1, "min": 60 * 10**9, "h": 3600 * 10**9, "d": dates.DAY}
UNIT_WORDS = {
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos?|nanosecs?|nanoseconds?",
    "s": "s|secs?|seconds?|sek|sekunden",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
TIME_WORD = re.compile(
    r"ts?|times?|(?:time)?stamp|date(?:time)?|elapsed|uptime|epoch|clock|zeit|temps|tiempo|datum"
)


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def names_time(name: str) -> bool:
    """Whether a column of this name may be a clock."""
    words = words_of(UNIT_SUFFIX.sub("", name))
    if len(words) == 1 and len(words[0]) > 1 and unit_of(words[0]) in ("s", "ms", "us", "ns"):
        return True
    if words[:1] == ["t"] and len(words_of(name)) > 1:  # t [ms], but not T (degC) or t_motor
        return unit_of(words_of(name)[-1]) is not None
    return words == ["t"] or any(word != "t" and TIME_WORD.fullmatch(word) for word in words)


def is_just_time(name: str) -> bool:
    """Whether a name leaves no doubt, unlike `T` or `loop time`."""
    words = [word for word in words_of(name) if not unit_of(word)]
    return name == "t" or (len(words) == 1 and words != ["t"] and bool(TIME_WORD.fullmatch(words[0])))


def unit_of(word: str) -> str | None:
    return next((unit for unit, words in UNIT_WORDS.items() if re.fullmatch(words, word)), None)


def titled_unit(table: Table, column: int) -> str | None:
    units = (unit_of(words[-1]) for words in map(words_of, table.titles(column)) if words)
    return next(filter(None, units), None)
