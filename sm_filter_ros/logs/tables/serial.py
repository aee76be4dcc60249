"""What a serial monitor saves: its own time before each line, and values that carry their labels."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from sm_filter_ros.logs.tables import omissions
from sm_filter_ros.logs.tables.layout import UNIT
from sm_filter_ros.logs.tables.records import Record
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.logs.tables.text import HEAD_LINES
from sm_filter_ros.logs.tables.time_names import names_time

ARRIVAL = "monitor time"

_MOMENT = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+)?"
_PREFIX = re.compile(rf"({_MOMENT}) -?> ?|\[({_MOMENT})\] ?")  # Arduino, PlatformIO; minicom, Tera Term
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf|ovf|true|false))"
_BETWEEN = r"[\s,;|]"
_VALUE = re.compile(rf"\s*({_NUMBER})(?: ?({UNIT.pattern})(?!\s*[:=]))?(?:{_BETWEEN}+|$)")
_LABEL = re.compile(r">?([^\W\d][^:=,;|\t]{0,60}?) *[:=]")
_WORD = re.compile(rf"\s*[^\W\d]\w*(?: \w+(?![\w ]*[:=]))*(?:{_BETWEEN}+|$)")
_TAG = re.compile(r"(?:[EWID] \(\d+\) +|\[[^\]]*\]:? *|<\w+> *|\w+: +(?=[^\W\d]\w* *[:=]))*")
_BARE = re.compile(r"(?:^|[,;|\t]|(?<=\d) ) *[-+]?\d")
_FIRST = re.compile(rf"({_NUMBER}){_BETWEEN}+")


def has_prefix(head: list[str]) -> bool:
    """Whether most lines start with the monitor's time."""
    return 2 * sum(bool(_PREFIX.match(line)) for line in head) > sum(bool(line.strip()) for line in head)


class Prefixes:
    """Takes the monitor's times off the lines, to give them to the table as its last column."""

    def __init__(self) -> None:
        self._times = [""]

    def strip(self, lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            found = _PREFIX.match(line)
            self._times.append(found[1] or found[2] if found else "")
            yield line[found.end() :] if found else line

    def attach(self, table: Table) -> None:
        times = [self._times[line] for line in table.lines]
        table.arrival = table.add_column(ARRIVAL, lambda: times)
        table.cells(table.arrival)


def has_labels(head: list[str]) -> bool:
    """Whether the lines that hold values are mostly `label:value` or `label=value`."""
    lines = [line for line in head[len(head) // 2 :] if re.search(r"\d", line)][-200:]
    pairs = [_pairs(line) for line in lines]
    bare = sum(len(_BARE.findall(line)) for line, found in zip(lines, pairs, strict=True) if not found)
    return 5 * sum(map(bool, pairs)) > len(lines) and sum(map(len, pairs)) > bare


def parse(lines: Iterable[str], left_out: omissions.Omissions) -> Iterator[Record]:
    """A record a round of the sketch's loop, which may print its values on one line or on several."""
    labelled = _labelled(lines, left_out)
    head = list(islice(labelled, HEAD_LINES))
    counts = Counter(label for _, cells in head for label in cells)
    usual = [label for label, count in counts.items() if 2 * count > max(counts.values())]
    if head and any(
        counts[own] == 1 and label != own and label.endswith(own) for own in head[0][1] for label in usual
    ):
        left_out.add(omissions.DAMAGED, head.pop(0)[0])  # it starts in the middle of a label
    leader = next(filter(names_time, usual), usual[0] if usual else "")
    start, record = 0, dict[str, str]()
    for number, cells in chain(head, labelled):
        if record and (leader in cells or not record.keys().isdisjoint(cells)):
            yield start, record
            record = {}
        start = start if record else number
        record |= cells
    if record:
        yield start, record


def _labelled(lines: Iterable[str], left_out: omissions.Omissions) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        if cells := _pairs(line):
            yield number, cells
        elif line.strip():
            left_out.add(omissions.TEXT, number)


def _pairs(line: str) -> dict[str, str]:
    """The values of a line by label, or none unless the whole line is such pairs."""
    line, cells, at = line.strip(), {}, 0
    line = _TAG.sub("", line, count=1)
    if first := _FIRST.match(line):
        cells[""], at = first[1], first.end()
    while at < len(line):
        if not (label := _LABEL.match(line, at)):
            if any(map(str.isdigit, line[at:])):
                return {}
            break  # a unit, or a remark
        if value := _VALUE.match(line, label.end()):
            name = f"{label[1]} ({value[2].strip('[]()')})" if value[2] else label[1]
            if name in cells:  # two lines have run together
                return {}
            cells[name], at = value[1], value.end()
        elif state := _WORD.match(line, label.end()):  # such as mode:auto
            at = state.end()
        else:
            return {}
    return cells if any(cells) else {}
