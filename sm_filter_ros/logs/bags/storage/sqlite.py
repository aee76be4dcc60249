"""The sqlite3 files of rosbag2, including those that SQLite itself no longer opens."""

import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from sm_filter_ros.logs.bags.storage.base import Connection, Damage, Record
from sm_filter_ros.logs.bags.storage.sqlite_pages import rows

MAGIC = b"SQLite format 3\0"
WHOLE = "typeof(timestamp) = 'integer' AND typeof(data) = 'blob'"
ERRORS = (sqlite3.Error, UnicodeDecodeError)  # the second is for an error that quotes a damaged schema


class Sqlite:
    """One sqlite3 file. It is never written to: any repair is made on a copy in `scratch`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = self._database = path
        self.connections: dict[int, Connection] = {}
        self.damage: list[str] = []
        self.start = 0
        try:
            self._apply_journal(scratch)
            self._read_tables()
        except ERRORS:
            self._salvage(scratch)
            self.damage.append("was cut short or is damaged; the messages that are whole are used")
            self._read_tables()

    def records(self, wanted: Collection[int]) -> Iterator[Record]:
        """Yield the messages of the wanted topics in time order."""
        topics = {key: self.connections[key].topic for key in wanted}
        query = (
            f"SELECT timestamp, topic_id, data FROM messages WHERE {WHOLE} "
            f"AND topic_id IN ({','.join('?' * len(topics))}) ORDER BY timestamp, id"
        )
        try:
            with self._connect() as database:
                for time, key, data in database.execute(query, list(topics)):
                    yield time, topics[key], data
        except ERRORS as error:
            self.damage.append(f"is damaged, and was read up to the damage ({error})")

    def _connect(self) -> closing[sqlite3.Connection]:
        database = sqlite3.connect(f"{self._database.resolve().as_uri()}?immutable=1", uri=True)
        database.text_factory = lambda raw: raw.decode(errors="replace")
        return closing(database)

    def _apply_journal(self, scratch: Path) -> None:
        """A recorder that was stopped hard leaves its latest messages in a journal beside the file."""
        journals = [self.path.with_name(self.path.name + end) for end in ("-wal", "-journal")]
        journals = [journal for journal in journals if journal.is_file() and journal.stat().st_size]
        if journals:
            folder = Path(tempfile.mkdtemp(dir=scratch))
            for file in (self.path, *journals):
                shutil.copyfile(file, folder / file.name)
            self._database = folder / self.path.name
            with closing(sqlite3.connect(self._database)) as database:
                database.execute("PRAGMA journal_mode = DELETE")
            self.damage.append("was not closed by the recorder; the messages in its journal are used too")

    def _read_tables(self) -> None:
        with self._connect() as database:
            (page_size,) = database.execute("PRAGMA page_size").fetchone()
            if self._database.stat().st_size % page_size:
                raise sqlite3.DatabaseError("the last page is incomplete")  # SQLite would read zeros there
            definitions: dict[str, str] = {}
            with suppress(sqlite3.OperationalError):  # bags have held definitions since Iron
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                definitions.update(database.execute(query))
            self.connections = {
                key: Connection(
                    topic=str(topic),
                    type=str(kind),
                    encoding=str(encoding),
                    definition=str(definitions.get(kind, "")),
                )
                for key, topic, kind, encoding in database.execute(
                    "SELECT id, name, type, serialization_format FROM topics"
                )
            }
            query = f"SELECT topic_id, count(*), min(timestamp) FROM messages WHERE {WHOLE} GROUP BY 1"
            totals = [row for row in database.execute(query) if row[0] in self.connections]
        for key, count, _ in totals:
            self.connections[key].count = count
        self.start = min((start for _, _, start in totals), default=0)

    def _salvage(self, scratch: Path) -> None:
        """Copy every whole row into a new database, telling the tables apart by their columns."""
        source, self._database = self._database, Path(tempfile.mkdtemp(dir=scratch)) / self.path.name
        with closing(sqlite3.connect(self._database)) as database:
            database.executescript(
                "PRAGMA synchronous = OFF;"  # the copy need not outlive a power loss
                "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);"
                "CREATE TABLE message_definitions(topic_type, encoded_message_definition);"
                "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);"
            )
            for key, values in rows(source):
                match values:
                    case [None, int(topic), int(time), bytes(data)]:
                        database.execute("REPLACE INTO messages VALUES(?, ?, ?, ?)", (key, topic, time, data))
                    case [None, str(kind), "ros2msg" | "ros2idl", str(definition), *_]:
                        database.execute("INSERT INTO message_definitions VALUES(?, ?)", (kind, definition))
                    case [None, str(name), str(kind), str(encoding), *_] if "/" in kind:
                        database.execute(
                            "REPLACE INTO topics VALUES(?, ?, ?, ?)", (key, name, kind, encoding)
                        )
            database.commit()
            if not database.execute("SELECT count(*) FROM topics").fetchone()[0]:
                raise Damage("it has no table of topics")
