"""PX4's logs, from a file that is written here by the format's specification."""

import gzip
import math
import struct

import numpy as np
import pytest

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.jobs.survey import survey
from sm_filter_ros.logs.containers import ULOG
from sm_filter_ros.logs.recording import TableOptions

pytest.importorskip("pyulog")
U, Y = np.random.default_rng(0).integers(-8, 9, (2, 100)) / 4


def record(kind, payload):
    return struct.pack("<Hc", len(payload), kind) + payload


def flight(lost=()):
    data = ULOG + struct.pack("<BQ", 1, 0)
    data += record(b"F", b"motors:uint64_t timestamp;float[2] control;")
    data += record(b"F", b"attitude:uint64_t timestamp;float[4] q;float rate;")
    for number, (instance, name) in enumerate([(0, b"motors"), (1, b"motors"), (0, b"attitude")]):
        data += record(b"A", struct.pack("<BH", instance, number) + name)
    for k, (u, y) in enumerate(zip(U, Y, strict=True)):
        time = 5_000_000 + 20_000 * k
        if k not in lost:
            data += record(b"D", struct.pack("<HQ2f", 0, time, 0, u)) + record(
                b"D", struct.pack("<HQ2f", 1, time, -u, 0)
            )
            data += record(b"D", struct.pack("<HQ5f", 2, time, math.cos(y / 2), 0, 0, math.sin(y / 2), y))
        elif k == lost[0]:
            data += record(b"O", struct.pack("<H", 20 * len(lost)))
    return data


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_topics_and_fields_are_as_in_a_bag(pack, tmp_path, prepared):
    (path := tmp_path / "flight.ulg").write_bytes(pack(flight()))
    (stream,) = prepared(
        path, ["/motors:control[*]", "motors_1:control[0]"], ["/attitude:rate", "/attitude:q.yaw"]
    ).streams
    assert stream.period == 0.02
    np.testing.assert_array_equal(stream.u[:-1], np.column_stack([0 * U, U, -U])[:-1])
    np.testing.assert_allclose(stream.y, np.column_stack([Y, Y]), atol=1e-6)
    listed = {each.signal: each for each in survey(path, TableOptions()).signals}
    assert (listed["/motors_1:control[0]"].maximum, listed["/attitude:q.yaw"].rate) == (-U.min(), 50)


def test_a_dropout_hides_the_commands(tmp_path, prepared):
    (path := tmp_path / "flight.ulg").write_bytes(flight(range(40, 50)))
    result = prepared(path, "/motors:control[1]", "/attitude:rate")
    assert np.flatnonzero(np.isnan(result.streams[0].u[:-1])).tolist() == list(range(39, 50))
    assert "200 ms" in result.warnings[0]


def test_mistakes_and_damage_are_named(tmp_path, prepared):
    (path := tmp_path / "flight.ulg").write_bytes(flight())
    for signal, message in (
        ("/atitude:rate", "no topic.*'/attitude'"),
        ("/attitude:rat", "no field.*'rate'"),
    ):
        with pytest.raises(SignalError, match=message):
            prepared(path, "/motors:control[1]", signal)
    path.write_bytes(ULOG)
    with pytest.raises(LogError, match="damaged ULog"):
        survey(path, TableOptions())
