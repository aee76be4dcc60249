"""Finding a table's column by the name that a user, or a model fitted from a bag, has for it."""

import re
import unicodedata
from collections.abc import Callable, Iterator

from sm_filter_ros.errors import SignalError
from sm_filter_ros.logs.nearest import nearest
from sm_filter_ros.logs.tables import text
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.signals.names import EVERY

UNIT_SUFFIX = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\])$")
_BETWEEN = r"[:./\[\] _']"
_JOINT = re.compile(r"(.*?)(\w+)\[([^\[\]]*[^\d\[\]][^\[\]]*)\]")


def plain(name: str) -> str:
    """A name without the differences of case, blanks and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def field_path(name: str) -> str:
    """A field's path, however PlotJuggler, Foxglove, `rostopic echo -p` or a signal spells it."""
    path = re.sub(f"{_BETWEEN}+", "/", plain(name).removeprefix("field.")).strip("/")
    return re.sub(r"/(?=\d)", "", path) if not re.search(r"\d/\d", path) else path


def find(table: Table, name: str) -> int:
    """The column with this name or number. Raises SignalError if there is not exactly one."""
    column = lookup(table, name)
    if column is None:
        hint = nearest(name, filter(None, table.names)) if table.has_header else "It has no header."
        raise SignalError(
            f"{table.path} has no column {name!r}. {hint} Columns can be given by number, 1 to "
            f"{len(table.names)}."
        )
    return column


def lookup(table: Table, name: str) -> int | None:
    """The column with this name or number, if any. Raises SignalError if there are several."""
    if name.isdecimal() and name not in table.names and 1 <= int(name[:9]) <= len(table.names):
        return int(name) - 1
    for fits in _ways_to_match(table, name):
        found = [column for column in range(len(table.names)) if fits(column)]
        if len(found) > 1:
            numbers = " and ".join(str(column + 1) for column in found)
            raise SignalError(
                f"In {table.path}, {name!r} could be columns {numbers}. Give the column's number."
            )
        if found:
            return found[0]
    return None


def _ways_to_match(table: Table, name: str) -> Iterator[Callable[[int], bool]]:
    """From the strictest to the loosest."""
    names, wanted, path = table.names, plain(name), field_path(name)
    yield lambda column: names[column] == name
    legacy = text.legacy_spellings(name)
    yield lambda column: plain(names[column]) == wanted or names[column] in legacy
    yield lambda column: field_path(names[column]) == path != ""
    yield lambda column: plain(UNIT_SUFFIX.sub("", names[column])) == wanted
    yield lambda column: wanted in map(plain, table.titles(column))
    if joint := _JOINT.fullmatch(name):  # PlotJuggler puts the joint before the field
        yield lambda column: field_path(names[column]) == field_path(f"{joint[1]}/{joint[3]}/{joint[2]}")


def entries(table: Table, name: str) -> list[int | str]:
    """The joints, or else the indices, that `[*]` stands for in a column's name."""
    before, after = (re.findall(r"[^\W_]+", part.removeprefix("field.")) for part in name.split(EVERY))
    start, end = (f"{_BETWEEN}+".join(words) for words in (before, after))
    forms = [rf"{start}\['?([^\[\]]+?)'?\]{_BETWEEN}*{end}", rf"{start}{_BETWEEN}*(\d+){_BETWEEN}*{end}"]
    if not after and (joint := _JOINT.fullmatch(name)) and joint[1]:
        owner, field = (f"{_BETWEEN}+".join(re.findall(r"[^\W_]+", part)) for part in joint.groups()[:2])
        forms.append(rf"{owner}/(.+)/{field}")
    forms.append(rf"{start}[./_](.+?)" + rf"[./_]{end}" * bool(after))
    usable = [title for c, title in enumerate(table.names) if table.numeric[c] and c not in table.aliased]
    for form in forms:
        pattern = re.compile(rf"(?:field\.)?{_BETWEEN}*{form}", re.IGNORECASE)
        if found := [each for each in map(pattern.fullmatch, usable) if each]:
            return [int(each[1]) if each[1].isdecimal() and "'" not in each[0] else each[1] for each in found]
    return []
