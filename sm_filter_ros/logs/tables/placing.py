"""Which of several tables holds each signal, and whether they are one log or several."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs.recording import Request
from sm_filter_ros.logs.tables import names
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.signals.names import Signal

SUFFIXES = re.compile(r"(?:\.[A-Za-z]\w{0,5}){1,2}$")
WHICH = "Say which file is meant, as FILE:column"


class Place(NamedTuple):
    """Where a signal is. It is `certain` if the signal, or the file's name, says that this file is meant."""

    table: Table
    column: int
    certain: bool = False


Places = dict[Signal, Place]


def place(tables: Sequence[Table], request: Request) -> list[Places]:
    """For each log, where its signals are: each table is a log, or all are one together."""
    signals = list(dict.fromkeys([*request.inputs, *request.outputs, *request.truths]))
    topics = {signal.topic for signal in signals if signal.topic}
    files = {signal.field.partition(":")[0] for signal in signals if ":" in signal.field}
    own = {*request.usual_inputs, *request.usual_outputs} if len(files) == 1 else set()
    found = {signal: _candidates(tables, signal, topics, signal in own) for signal in signals}
    separate = [{s: p for s in signals for p in found[s] if p.table is table} for table in tables]
    if all(len(places) == len(signals) for places in separate):
        if len(tables) > 1 and not all(place.certain for places in separate for place in places.values()):
            _check_apart(separate)
        for places in separate:
            _check_one_topic(places)
        return separate
    found = {signal: _best(places, signal) for signal, places in found.items()}
    for signal, options in found.items():
        if not options:
            raise _absence(tables, signal)
    if any(len(places) == len(signals) for places in separate) and any(len(p) > 1 for p in found.values()):
        table, signal = next(
            (t, s) for t, p in zip(tables, separate, strict=True) for s in signals if s not in p
        )
        if not any(place.certain for places in found.values() for place in places):
            raise _absence([table], signal)  # several logs, of which one lacks a signal
    for signal, options in found.items():
        if len(options) > 1:
            raise _ambiguity(signal, options)
    together = {signal: places[0] for signal, places in found.items()}
    for table in tables:
        if all(place.table is not table for place in together.values()):
            raise LogError(
                f"None of the signals is taken from {table.path}. Leave it out, or check -u and -y."
            )
    _check_one_topic(together)
    return [together]


def entries(tables: Sequence[Table], signal: Signal) -> list[int | str]:
    """What `[*]` stands for, in the first table that the signal can mean."""
    files, column = _split(tables, signal)
    tries = [(table, column) for table in files] or [(table, signal.source) for table in tables]
    if signal.topic:
        named = sorted(tables, key=lambda table: -_likeness(table, str(signal.topic)))
        tries += [(t, signal.field) for t in named if t.one_topic or _likeness(t, signal.topic)]
    return next(filter(None, (names.entries(table, name) for table, name in tries)), [])


def _split(tables: Sequence[Table], signal: Signal) -> tuple[list[Table], str]:
    """The tables that `FILE:column` names, by name or path and with or without suffixes, and the column."""
    for colon in re.finditer(":", signal.source):
        file, column = signal.source[: colon.start()], signal.source[colon.end() :].strip()
        parts = PurePath(file).parts
        for spell in (str, lambda name: name.rpartition(".")[0], lambda name: SUFFIXES.sub("", name)):
            named = [
                table
                for table in tables
                if parts
                and any(
                    (*p.parent.parts, spell(p.name))[-len(parts) :] == parts
                    for p in (table.path, table.path.absolute())
                )
            ]
            if named:
                return named, column
    return [], signal.source


def _candidates(tables: Sequence[Table], signal: Signal, topics: set[str], own: bool) -> list[Place]:
    def holding(some: Sequence[Table], name: str, *, certain: bool = False) -> list[Place]:
        columns = ((table, names.lookup(table, name)) for table in some)
        return [Place(table, column, certain) for table, column in columns if column is not None]

    files, column = _split(tables, signal)
    if files and (places := holding(files, column, certain=True)):
        return places
    places = holding(tables, signal.source)
    if signal.topic is None:
        # A model remembers the name of its own log's one file, and another log has another.
        renamed = own and not files and not places
        return holding(tables, signal.field.partition(":")[2]) if renamed and ":" in signal.field else places
    rest = [table for table in tables if all(place.table is not table for place in places)]
    likeness = {table: {topic: _likeness(table, topic) for topic in topics} for table in rest}
    rest = [table for table in rest if likeness[table][signal.topic] == max(likeness[table].values())]
    named = [table for table in rest if likeness[table][signal.topic]]
    unnamed = [table for table in rest if table.one_topic and table not in named]
    return places + holding(named, signal.field, certain=True) + holding(unnamed, signal.field)


def _best(places: list[Place], signal: Signal) -> list[Place]:
    def rank(place: Place) -> tuple[bool, float]:
        return place.certain, _likeness(place.table, signal.topic or "") if place.certain else 0

    return [place for place in places if rank(place) == max(map(rank, places))]


def _likeness(table: Table, topic: str) -> float:
    """How well a file is named after a topic: by the words of as much of its end as there is, or 0."""

    def words(text: str) -> str:
        return " ".join(word for word in re.findall(r"[^\W_]+", text.lower()) if word != "slash")

    stem, segments = words(SUFFIXES.sub("", table.path.name)), topic.strip("~/").split("/")
    for first in range(len(segments)):
        wanted = words(" ".join(segments[first:]))
        if wanted and f" {wanted} " in f" {stem} ":
            return len(wanted.split()) + 0.25 * stem.endswith(wanted) + 0.25 * (stem == wanted)
    return 0


def _check_one_topic(places: Places) -> None:
    """An export of one topic cannot hold the signals of two."""
    topics: dict[Table, str] = {}
    for signal, (table, _, _) in places.items():
        if signal.topic and table.one_topic and topics.setdefault(table, signal.topic) != signal.topic:
            raise SignalError(
                f"{table.path} is the export of one topic, and could be {topics[table]} or {signal.topic}. "
                f"Give a file for each topic, named after it. {WHICH}, if it has another name."
            )


def _check_apart(logs: Sequence[Places]) -> None:
    """Exports with the same fields are several logs of one topic only if they cover different times."""
    spans = []
    for places in logs:
        table = next(iter(places.values())).table
        clock = next(
            (c for c, name in enumerate(table.names) if re.fullmatch(r"%time|.*stamp\.secs?", name)), None
        )
        if table.one_topic:
            times = np.zeros(1) if clock is None else table.numbers(clock)[0]
            spans.append((np.fmin.reduce(times), np.fmax.reduce(times), places))
    spans.sort(key=lambda span: span[0])
    for (_, end, one), (start, _, other) in pairwise(spans):
        if start <= end:
            signal = next(iter(one))
            raise _ambiguity(signal, [one[signal], other[signal]])


def _ambiguity(signal: Signal, places: Sequence[Place]) -> SignalError:
    table, column, _ = places[0]
    unique = len({place.table.path.name for place in places}) == len(places)
    return SignalError(
        f"{signal.source} could be in {' or '.join(str(place.table.path) for place in places)}. {WHICH}, "
        f"such as '{table.path.name if unique else table.path}:{table.label(column)}'."
    )


def _absence(tables: Sequence[Table], signal: Signal) -> SignalError:
    """The error of the table that was most likely meant."""
    files, name = _split(tables, signal)
    file, colon, column = signal.source.partition(":")
    if not files and not signal.topic and colon and any(names.lookup(t, column) is not None for t in tables):
        given = ", ".join(table.path.name for table in tables)
        return SignalError(f"{signal.source}: no file is called {file!r}. The files are {given}.")
    table = (files or sorted(tables, key=lambda table: -_likeness(table, signal.topic or "")))[0]
    if signal.topic and (table.one_topic or _likeness(table, signal.topic)):
        name = signal.field
    try:
        names.find(table, name)
    except SignalError as error:
        return error
    return SignalError(
        f"No file is named after {signal.topic}. Give its export too. {WHICH}, if it is there."
    )
