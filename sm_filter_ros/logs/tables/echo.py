"""What `ros2 topic echo` and `rostopic echo` print: a YAML document a message."""

import re
from collections.abc import Iterable, Iterator

import yaml

from sm_filter_ros.logs.tables import omissions
from sm_filter_ros.logs.tables.records import Record

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_FIELD = re.compile(r"[a-z]\w*:(?: |$)")
_CONTENT = re.compile(rf"{_FIELD.pattern}| |- ")  # the tools' own warnings start in capitals, or with a tab
_SPECIAL = {".nan": "nan", ".inf": "inf", "-.inf": "-inf"}
_DEEPEST = 100


def recognise(head: list[str]) -> bool:
    """Whether these lines are fields, with a rule after each message."""
    content = [line for line in head if line.strip()]
    rules = sum(line.rstrip() == "---" for line in content[1:])
    fitting = rules + sum(bool(_CONTENT.match(line)) for line in content)
    return rules > 0 and any(map(_FIELD.match, content)) and fitting > 0.8 * len(content)


def is_document(head: list[str]) -> bool:
    """Whether these lines are nested YAML of some other kind."""
    content = [line for line in head if line.strip() and not line.lstrip().startswith("#")]
    nested = any(line.rstrip().endswith(":") for line in content)
    return nested and sum(bool(re.match(r" *(?:- |\S+:\s)", line)) for line in content) > 0.8 * len(content)


def parse(lines: Iterable[str], left_out: omissions.Omissions) -> Iterator[Record]:
    numbers: list[int] = []
    document: list[str] = []
    size = 0
    for number, line in enumerate(lines, 1):
        if line.rstrip() == "---":
            if cells := _cells(document):
                size = len(cells)
                yield numbers[0], cells
            else:
                left_out.add(omissions.DAMAGED, *numbers)
            numbers, document = [], []
        elif _CONTENT.match(line):
            numbers.append(number)
            document.append(line)
        elif line.strip():
            left_out.add(omissions.TEXT, number)
    if document and document[-1].endswith("\n") and len(cells := _cells(document)) >= max(size, 1):
        yield numbers[0], cells
    else:
        left_out.add(omissions.DAMAGED, *numbers)


def _cells(document: list[str]) -> dict[str, str]:
    """The scalars of one message by their paths, or none if it is damaged."""
    cells: dict[str, str] = {}
    way: list[str | int | None] = []  # in each open mapping the key, or None before one; in a list the index
    try:
        for event in yaml.parse("".join(document), _LOADER):
            if isinstance(event, yaml.CollectionStartEvent):
                if len(way) == _DEEPEST:
                    return {}
                way.append(0 if isinstance(event, yaml.SequenceStartEvent) else None)
                continue
            if isinstance(event, yaml.CollectionEndEvent):
                way.pop()
            elif not (way and isinstance(event, yaml.ScalarEvent)):
                continue
            elif way[-1] is None:
                way[-1] = event.value
                continue
            else:
                path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in way)[1:]
                if path in cells:  # two messages have run together
                    return {}
                cells[path] = _SPECIAL.get(event.value, event.value).replace("\0", "")
            if way:
                way[-1] = way[-1] + 1 if isinstance(way[-1], int) else None
    except yaml.YAMLError:
        return {}
    return cells
