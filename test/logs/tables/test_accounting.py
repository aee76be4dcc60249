"""Every line is used or is counted in a message, and lost rows give what rows of nan give."""

import re

import numpy as np
import pytest

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.reading import open_log
from sm_filter_ros.logs.tables import delimited

HEADER = ["time_ms", "pwm", "rpm"]
INTRUDERS = [
    "ets Jun  8 2016 00:22:57",
    "rst:0xc (SW_CPU_RESET),boot:0x17 (SPI_FAST_FLASH_BOOT)",
    "load:0x40078000,len:9720",
    "I (29) boot: chip revision 3",
    "Kp = 1.5",
    "ready",
    "# note",
    "",
]


def run_of(count, seed=0):
    random = np.random.default_rng(seed)
    return [[1503 + 20 * k, int(random.integers(-255, 255)), round(random.normal(), 3)] for k in range(count)]


def save(path, rows, header=HEADER):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    return path


def left_out(messages):
    return sum(int(count) for count in re.findall(r"(\d+) lines? of \S+ \w+ left out", " ".join(messages)))


@pytest.mark.parametrize("seed", range(150))
def test_every_row_is_used_and_every_other_line_is_counted(seed, tmp_path, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(delimited, "HEAD_LINES", int(random.choice([60, 1000])))
    monkeypatch.setattr(delimited, "BATCH_CELLS", 20)
    separator = random.choice([",", ";", "\t", ", ", " "])
    rows, header = run_of(random.choice([10, 30, 90]), seed), separator.join(HEADER)
    headers, intruders = random.choice([0, 0.1, 0.5, 1]), random.choice([0, 0.05, 0.3])
    lines = [*random.choice(INTRUDERS, random.integers(4)), header]
    for row in rows:
        lines.append(separator.join(map(str, row)))
        lines += [header] * int(random.random() < headers)
        lines += [random.choice(INTRUDERS)] * int(random.random() < intruders)
    (tmp_path / "log.txt").write_text("\n".join(lines) + "\n")
    with open_log(tmp_path / "log.txt") as table:
        assert table.names == HEADER
        assert np.transpose([table.numbers(column)[0] for column in range(3)]).tolist() == rows
        assert 1 + len(rows) + left_out(table.warnings + table.notes) == sum(map(bool, lines))


def test_a_header_that_comes_again_in_another_order_is_refused(tmp_path, prepared):
    rows = run_of(20)
    rows.insert(10, ["time_ms", "rpm", "pwm"])
    with pytest.raises(LogError, match=r"line 12.*another order"):
        prepared(save(tmp_path / "log.csv", rows), "pwm", "rpm")


def assert_same(one, other):
    for name in ("u", "y", "seconds"):
        np.testing.assert_array_equal(getattr(one.streams[0], name), getattr(other.streams[0], name))


@pytest.mark.parametrize("on_change", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_lost_rows_give_what_rows_of_nan_give(seed, on_change, tmp_path, prepared):
    random, rows = np.random.default_rng(seed), run_of(600, seed)
    if on_change:
        rows = [[time, "" if k % 7 else pwm, rpm] for k, (time, pwm, rpm) in enumerate(rows)]
    starts = random.integers(1, 500, 6)
    lost = {k for start in starts for k in range(start, start + random.choice([1, 2, 15, 40]))}
    kept = save(tmp_path / "lost.csv", [row for k, row in enumerate(rows) if k not in lost])
    filled = save(
        tmp_path / "nan.csv", [[row[0], "nan", ""] if k in lost else row for k, row in enumerate(rows)]
    )
    result = prepared(kept, "pwm", "rpm")
    assert np.isnan(result.streams[0].u[sorted(lost)]).all()
    assert f"lacks {len(lost)} rows" in " ".join(result.notes)
    if not on_change:
        assert_same(result, prepared(filled, "pwm", "rpm"))


def test_a_first_time_that_was_cut_leaves_the_command_unknown(tmp_path, prepared):
    rows = run_of(100)
    rows[0][0] = 503
    (stream,) = prepared(save(tmp_path / "log.csv", rows), "pwm", "rpm").streams
    assert np.isnan(stream.u[1:51]).all()
    assert stream.u[51:-1, 0].tolist() == [row[1] for row in rows[1:-1]]


@pytest.mark.parametrize("garbled", [3, 25031])
def test_a_garbled_time_costs_its_row_and_no_more(garbled, tmp_path, prepared):
    rows = run_of(100)
    clean = save(tmp_path / "nan.csv", [*rows[:50], [rows[50][0], "nan", ""], *rows[51:]])
    rows[50][0] = garbled
    result = prepared(save(tmp_path / "log.csv", rows), "pwm", "rpm")
    assert_same(result, prepared(clean, "pwm", "rpm"))
    assert "line 52" in result.warnings[0]


@pytest.mark.parametrize("delay", ["jitter", "bursts", "one stall"])
def test_rows_that_are_only_late_are_not_lost(delay, tmp_path, prepared):
    due = 20.0 * np.arange(400)
    times = {
        "jitter": due + np.random.default_rng(0).uniform(0, 14, 400),
        "bursts": due // 80 * 80 + due % 80 / 100,
        "one stall": np.where((due > 2000) & (due < 2200), 2199 + due / 1e4, due),
    }[delay]
    rows = [[time, *row[1:]] for time, row in zip(times, run_of(400), strict=True)]
    (recording,) = prepared(save(tmp_path / "log.csv", rows), "pwm", "rpm").recordings
    assert np.isfinite(recording.inputs[0].values).all()


def test_a_command_with_rows_of_its_own_is_held_while_the_sensor_is_silent(tmp_path, prepared):
    rows = [[t + 5, pwm, ""] if k % 25 == 0 else None for k, (t, pwm, _) in enumerate(run_of(100))]
    rows = sorted([*filter(None, rows), *([t, "", rpm] for t, _, rpm in run_of(100) if not 2100 < t < 2300)])
    (stream,) = prepared(save(tmp_path / "log.csv", rows), "pwm", "rpm").streams
    assert np.isnan(stream.y).sum() == 10
    assert np.isfinite(stream.u[1:-1]).all()


def test_a_garbled_line_is_a_lost_row_where_rows_are_counted(tmp_path, prepared):
    rows = [[f"10:00:00.000 -> {pwm}", rpm] for _, pwm, rpm in run_of(40)]
    rows[20] += [1, 2]
    (stream,) = prepared(save(tmp_path / "log.txt", rows, ["pwm", "rpm"]), "pwm", "rpm", period=0.02).streams
    assert np.flatnonzero(np.isnan(stream.y)).tolist() == [20]
    assert np.flatnonzero(np.isnan(stream.u[:-1])).tolist() == [20]
