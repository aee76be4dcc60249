"""From paths and signals to recordings, whatever the logs' formats."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs import wildcards
from sm_filter_ros.logs.bags import signals as bag_signals
from sm_filter_ros.logs.bags.bag import Bag, open_bag
from sm_filter_ros.logs.bags.storage.files import is_bag
from sm_filter_ros.logs.containers import Content, kind_of, unpack
from sm_filter_ros.logs.recording import Recording, Request
from sm_filter_ros.logs.tables import placing, text
from sm_filter_ros.logs.tables.formats import read_table, read_workbook
from sm_filter_ros.logs.tables.signals import read_tables
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.logs.ulog import ULog
from sm_filter_ros.signals.names import Signal

Log = Bag | ULog | Table
SizeCheck = Callable[[int, int], None]
"""Takes the number of one output's samples and that of the inputs, and raises if they are too many."""

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".jsonl", ".xlsx", ".ulg", ".gz")
PREVIEW_LINES = 50_000


def log_file(path: Path) -> Path | None:
    """The file that `path` is, or alone holds, or None if it is a bag's folder."""
    if not path.exists():
        raise LogError(f"{path} does not exist. Give a bag's folder, one of its files, or a table.")
    if not path.is_dir():
        return path
    if is_bag(path):
        return None
    entries = sorted(path.iterdir())
    found = [entry for entry in entries if entry.suffix.lower() in SUFFIXES and entry.is_file()]
    if len(found) == 1:
        return found[0]
    inside = [entry.name for entry in entries if entry in found or (entry.is_dir() and is_bag(entry))]
    advice = f"Give one of {', '.join(inside[:8])} in it." if inside else "Give a bag's folder or a table."
    raise LogError(f"{path} is a folder, but not a bag. {advice}")


class _Source:
    """A log that is unpacked, and not yet read."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        file = log_file(path)
        self.path, self.kind, self._stack = file or path, kind_of(file) if file else "bag", stack
        self.content = Content(self.path, [])
        if self.kind != "bag":
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="sm-filter-"))
            self.content = unpack(self.path, Path(scratch))

    def open(self) -> Log:
        if self.kind == "bag":
            return self._stack.enter_context(open_bag(self.path))
        if self.kind == "ulog":
            return ULog(self.path, self.content)
        return read_workbook(self.path) if self.kind == "workbook" else read_table(self.path, self.content)


@contextmanager
def open_log(path: Path) -> Iterator[Log]:
    """Open a log of any format. Raises LogError if it is none."""
    with ExitStack() as stack:
        yield _Source(path, stack).open()


def read_logs(
    paths: Sequence[Path], request: Request, check_size: SizeCheck | None = None
) -> list[Recording]:
    """One recording a log. Tables that each hold only some of the signals, one a topic, make one together."""
    with ExitStack() as stack:
        sources = [_Source(path, stack) for path in paths]
        if check_size:
            _preview([source for source in sources if source.kind == "text"], request, check_size)
        logs = [source.open() for source in sources]
        request, notes = wildcards.expand(request, lambda signal: _entries(logs, signal))
        if check_size:
            bags = [log for log in logs if isinstance(log, Bag)]
            for signal in request.outputs:
                check_size(sum(bag_signals.fewest(bag, signal) for bag in bags), len(request.inputs))
        recordings = _read(logs, request)
    recordings[0].notes[:0] = notes
    if check_size:
        for outputs in zip(*(recording.outputs for recording in recordings), strict=True):
            check_size(sum(len(series.values) for series in outputs), len(request.inputs))
    return recordings


def _entries(logs: Sequence[Log], signal: Signal) -> list[int | str]:
    if isinstance(logs[0], Table):
        return placing.entries([log for log in logs if isinstance(log, Table)], signal)
    return bag_signals.entries(logs[0], signal) if isinstance(logs[0], Bag) else logs[0].entries(signal)


def _read(logs: Sequence[Log], request: Request) -> list[Recording]:
    tables = [log for log in logs if isinstance(log, Table)]
    if len(tables) == len(logs):
        return [read_tables(places, request) for places in placing.place(tables, request)]
    signals = request.inputs, request.outputs, request.truths
    recordings = []
    for log in logs:
        if isinstance(log, Table):
            recordings.append(read_tables(placing.place([log], request)[0], request))
        else:
            recordings.append(
                bag_signals.read_signals(log, *signals) if isinstance(log, Bag) else log.read(*signals)
            )
    return recordings


def _preview(sources: Sequence[_Source], request: Request, check_size: SizeCheck) -> None:
    """Refuse long tables unread. Their first lines tell how many of their lines are samples."""
    lengths = [text.count_lines(source.path, source.content.path) for source in sources]
    if max(lengths, default=0) <= 2 * PREVIEW_LINES:
        return
    samples = 0.0
    try:
        heads = [read_table(source.path, source.content, PREVIEW_LINES) for source in sources]
        request, _ = wildcards.expand(request, lambda signal: placing.entries(heads, signal))
        for places in placing.place(heads, request):
            outputs = zip(request.outputs, read_tables(places, request).outputs, strict=True)
            estimates = []
            for signal, series in outputs:
                head = places[signal].table
                length, above = lengths[heads.index(head)], head.lines[0] - 1
                estimates.append(len(series.values) * (length - above) / (min(length, PREVIEW_LINES) - above))
            samples += max(estimates)
    except (LogError, SignalError):
        return  # the whole table may do better, and will otherwise say the same
    check_size(round(samples), len(request.inputs))


def match_truths(names: Sequence[str], truths: Sequence[Signal]) -> dict[int, int]:
    """The index of each output's true signal: by its name, or else in order."""
    if truths and all(truth.label in names for truth in truths):
        return {names.index(truth.name): index for index, truth in enumerate(truths)}
    if len(truths) in (0, len(names)):
        return {index: index for index in range(len(truths))}
    raise SignalError(
        f"There are {len(names)} outputs and {len(truths)} --truth signals. Give one for each output, or "
        f"name the output that it belongs to: --truth {names[0]}=SIGNAL."
    )
