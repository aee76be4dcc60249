"""Bags in every storage format, whole and damaged."""

import shutil
import sqlite3
import struct
from contextlib import closing
from functools import cache

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.bags.bag import open_bag
from sm_filter_ros.logs.bags.storage import mcap
from sm_filter_ros.logs.bags.writer import build, header

WHEEL = "my_msgs/msg/Wheel"
DEFINITION = "std_msgs/Header header\nfloat64 speed\nuint8[] noise\n"
COUNT = 600
FORMATS = {
    "mcap": (StoragePlugin.MCAP, CompressionMode.NONE),
    "mcap zstd chunks": (StoragePlugin.MCAP, CompressionMode.STORAGE),
    "mcap zstd file": (StoragePlugin.MCAP, CompressionMode.FILE),
    "sqlite": (StoragePlugin.SQLITE3, CompressionMode.NONE),
    "sqlite zstd messages": (StoragePlugin.SQLITE3, CompressionMode.MESSAGE),
    "sqlite zstd file": (StoragePlugin.SQLITE3, CompressionMode.FILE),
    "ros1": None,
    "ros1 lz4": rosbag1.Writer.CompressionFormat.LZ4,
}


@cache
def store(release=Stores.ROS2_HUMBLE):
    types = get_typestore(release)
    types.register(get_types_from_msg(DEFINITION, WHEEL))
    return types


def record(path, form="mcap", ticks=range(COUNT)):
    """The storage file of a new bag whose message k has the speed k. Some exceed a database page."""
    if ros1 := form.startswith("ros1"):
        types, path = store(Stores.ROS1_NOETIC), path.with_suffix(".bag")
        writer = rosbag1.Writer(path)
        if FORMATS[form]:
            writer.set_compression(FORMATS[form])
    else:
        types, writer = store(), rosbag2.Writer(path, version=9, storage_plugin=FORMATS[form][0])
        writer.set_compression(FORMATS[form][1], CompressionFormat.ZSTD)
    serialise = types.serialize_ros1 if ros1 else types.serialize_cdr
    with writer:
        connection = writer.add_connection("/wheel", WHEEL, typestore=types)
        for k in ticks:
            fields = {"header": header(k + 1), "speed": k, "noise": noise(k)}
            writer.write(connection, 10**7 * (k + 1), serialise(build(types, WHEEL, fields), WHEEL))
    return path if ros1 else next(file for file in path.iterdir() if file.name != "metadata.yaml")


@cache
def noise(k):
    return np.random.default_rng(k).integers(1, 256, 9000 if k % 2 else 100, np.uint8)


def read(path):
    """The speeds in a bag of `record`, each checked against the rest of its message, and the notes."""
    with open_bag(path) as bag:
        speeds = []
        for topic, time, raw in bag.messages():
            message = bag.decoder(topic).decode(raw)
            speeds.append(k := int(message.speed))
            assert (time, message.header.stamp.nanosec) == (10**7 * (k + 1), k + 1)
            assert np.array_equal(message.noise, noise(k))
        return speeds, " ".join(bag.notes)


@pytest.fixture(scope="module", params=FORMATS)
def storage_file(request, tmp_path_factory):
    return record(tmp_path_factory.mktemp("bags") / "drive", request.param)


def test_a_custom_type_is_read_from_the_bare_file_and_the_folder(storage_file):
    for path in (storage_file, storage_file.parent):
        assert read(path) == (list(range(COUNT)), "")


@pytest.mark.parametrize(("share", "zeros"), [(0.3, 0), (0.83, 0), (0.6, 200_000)])
def test_a_bag_cut_short_gives_what_is_whole_and_says_so(storage_file, share, zeros, tmp_path):
    content = storage_file.read_bytes()
    size = int(share * len(content))
    if zeros and ".db3" in storage_file.suffixes:
        size -= size % 4096  # a disk loses whole blocks
    (tmp_path / storage_file.name).write_bytes(content[:size] + bytes(zeros))
    speeds, notes = read(tmp_path)
    assert speeds == sorted(set(speeds))
    assert speeds[:-10] == list(range(len(speeds) - 10))  # a database does not write its last rows in order
    assert (share - (0.25 if zeros else 0.07)) * COUNT <= len(speeds) <= (share + 0.02) * COUNT
    assert "cut short" in notes


def test_random_damage_is_never_anything_but_a_log_error(storage_file, tmp_path):
    content = storage_file.read_bytes()
    random = np.random.default_rng(0)
    for _ in range(12):
        damaged = np.frombuffer(content, np.uint8).copy()
        places = np.concatenate([random.integers(16, 6000, 6), -random.integers(1, 1500, 6)])
        damaged[places] = random.integers(0, 256, len(places))
        (tmp_path / storage_file.name).write_bytes(damaged.tobytes())
        try:
            with open_bag(tmp_path) as bag:
                assert sum(1 for _ in bag.messages()) <= COUNT
        except LogError as error:
            assert "cannot be read" in str(error)


def test_a_damaged_chunk_is_left_out_and_the_count_is_checked(tmp_path):
    file = record(tmp_path / "drive", "mcap zstd chunks")
    content = bytearray(file.read_bytes())
    at = content.index(b"\x28\xb5\x2f\xfd", len(content) // 4)
    content[at] ^= 1
    file.write_bytes(content)
    speeds, notes = read(file.parent)
    assert (speeds[0], speeds[-1]) == (0, COUNT - 1)
    assert "damaged part" in notes
    assert f"{len(speeds)} of the {COUNT} messages on /wheel could be read" in notes


def test_mcap_without_chunks_or_summary_comes_in_time_order(tmp_path):
    def entry(opcode, *parts):
        body = b"".join(
            struct.pack("<I", len(part)) + part.encode() if isinstance(part, str) else part for part in parts
        )
        return struct.pack("<BQ", opcode, len(body)) + body

    messages = [
        entry(5, struct.pack("<HIQQ", 1, 0, time, time), b"\0\1\0\0", struct.pack("<d", time))
        for time in (3, 1, 2)
    ]
    parts = [
        entry(1, "ros2", "test"),
        entry(3, b"\1\0", "std_msgs/msg/Float64", "ros2msg", "float64 data"),
        entry(4, b"\1\0\1\0", "level", "cdr", ""),
        entry(4, b"\2\0\0\0", "/web", "json", ""),
        *messages,
        entry(15, bytes(4)),
        entry(2, bytes(20)),
    ]
    (tmp_path / "plain.mcap").write_bytes(mcap.MAGIC + b"".join(parts) + mcap.MAGIC)
    with open_bag(tmp_path / "plain.mcap") as bag:
        assert [bag.decoder(topic).decode(raw).data for topic, _, raw in bag.messages(["/level"])] == [
            1,
            2,
            3,
        ]
        assert not bag.notes
        with pytest.raises(LogError, match="/web cannot be decoded: its messages are json"):
            bag.decoder("/web")


def test_split_files_without_metadata_are_one_bag(tmp_path):
    (folder := tmp_path / "split").mkdir()
    for part in range(11):
        record(tmp_path / f"part{part}", "sqlite", range(2 * part, 2 * part + 2)).rename(
            folder / f"drive_{part}.db3"
        )
    speeds, notes = read(folder)
    assert speeds == list(range(22))
    assert "metadata.yaml" in notes
    assert "one of 11 parts" in read(folder / "drive_3.db3")[1]
    shutil.copy(folder / "drive_0.db3", folder / "other.db3")
    with pytest.raises(LogError, match="several recordings"):
        read(folder)


def test_the_metadata_is_checked_and_not_relied_on(tmp_path):
    file = record(tmp_path / "drive", ticks=range(10))
    metadata = file.with_name("metadata.yaml")
    text = metadata.read_text().replace("message_count: 10", "message_count: 15")
    metadata.write_text(text.replace("- drive.mcap", "- drive/drive.mcap\n  - drive_1.mcap"))
    speeds, notes = read(metadata)
    assert speeds == list(range(10))
    assert "drive_1.mcap is missing" in notes
    assert "/wheel has 10 messages, where metadata.yaml counts 15" in notes
    for broken in ("", text[:200], "{"):
        metadata.write_text(broken)
        speeds, notes = read(file.parent)
        assert (len(speeds), "is damaged" in notes) == (10, True)


def test_messages_left_in_a_write_ahead_log_are_read_without_touching_the_bag(tmp_path):
    file = record(tmp_path / "drive", "sqlite", range(10))
    with closing(sqlite3.connect(file)) as database:
        lost = database.execute("SELECT * FROM messages WHERE id > 4").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 4; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES(?, ?, ?, ?)", lost)
        database.commit()
        stopped = shutil.copytree(file.parent, tmp_path / "what? #1 100%")
    before = {file: file.read_bytes() for file in stopped.iterdir()}
    speeds, notes = read(stopped)
    assert (speeds, "journal" in notes) == (list(range(10)), True)
    assert {file: file.read_bytes() for file in stopped.iterdir()} == before


def test_a_bag_without_definitions_uses_known_ones_and_those_it_is_given(tmp_path, monkeypatch):
    file = record(tmp_path / "drive", "sqlite", range(3))
    humble, kind = get_typestore(Stores.ROS2_HUMBLE), "sensor_msgs/msg/Range"  # later releases added a field
    with closing(sqlite3.connect(file)) as database:
        database.execute("DROP TABLE message_definitions")
        database.execute("INSERT INTO topics VALUES(2, '/sonar', ?, 'cdr', '', '')", [kind])
        raw = humble.serialize_cdr(build(humble, kind, {"range": 1.5}), kind)
        database.execute("INSERT INTO messages VALUES(9, 2, 5, ?)", [bytes(raw)])
        database.commit()
    with open_bag(file) as bag:
        assert [bag.decoder(topic).decode(raw).range for topic, _, raw in bag.messages(["/sonar"])] == [1.5]
        with pytest.raises(LogError, match=r"no definition of my_msgs/msg/Wheel.*Wheel\.msg"):
            bag.decoder("/wheel")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    for root in (tmp_path / "install/share", file.parent):
        (root / "my_msgs/msg").mkdir(parents=True)
        (root / f"{WHEEL}.msg").write_text(DEFINITION)
        with open_bag(file) as bag:
            assert [bag.decoder(topic).decode(raw).speed for topic, _, raw in bag.messages(["/wheel"])] == [
                0,
                1,
                2,
            ]
        shutil.rmtree(root / "my_msgs")


def test_a_definition_in_idl_is_understood(tmp_path):
    file = record(tmp_path / "drive", "sqlite", range(3))
    idl = f"""{"=" * 80}
IDL: {WHEEL}
#include "std_msgs/msg/Header.idl"
module my_msgs {{ module msg {{
  struct Wheel {{ std_msgs::msg::Header header; double speed; sequence<uint8> noise; }};
}}; }};
"""
    with closing(sqlite3.connect(file)) as database:
        database.execute(
            "UPDATE message_definitions SET encoding = 'ros2idl', encoded_message_definition = ?", [idl]
        )
        database.commit()
    assert read(file.parent) == ([0, 1, 2], "")


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "is empty"), (b"time,u,y\n", "is not an MCAP"), (None, "does not exist")]
)
def test_what_is_no_bag_is_refused(content, message, tmp_path):
    if content is not None:
        (tmp_path / "drive.mcap").write_bytes(content)
    with pytest.raises(LogError, match=message):
        read(tmp_path / "drive.mcap")
