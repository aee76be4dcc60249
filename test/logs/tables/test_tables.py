"""Each way of saving a table gives the clean file's samples, or a message that names the cause."""

import codecs
from datetime import datetime, timedelta

import numpy as np
import pytest

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_TABLE_BYTES

COUNT = 40
RANDOM = np.random.default_rng(0)
U, Y = RANDOM.integers(-8, 9, COUNT) / 4, RANDOM.normal(size=COUNT).round(4)
NOON = datetime(2024, 3, 5, 23, 59, 58)


def rows(time=lambda k: f"{k / 10:.1f}", separator=",", end="\n"):
    return "".join(
        separator.join(cell for cell in (time(k), str(U[k]), str(Y[k])) if cell is not None) + end
        for k in range(COUNT)
    )


def dated(form):
    return rows(lambda k: (NOON + timedelta(seconds=k / 10)).strftime(form))


def inserted(text, line, extra):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:line], extra, *lines[line:]])


HEAD = "time,cmd,speed\n"
CLEAN = HEAD + rows()
EPOCH = 1_700_000_000
DIALECTS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators on data only": HEAD + rows(end=",\n"),
    "trailing separator on header only": "time,cmd,speed,\n" + rows(),
    "tabs": CLEAN.replace(",", "\t"),
    "trailing tabs": CLEAN.replace(",", "\t").replace("\n", "\t\n"),
    "blanks": CLEAN.replace(",", " "),
    "aligned": "   " + CLEAN.replace(",", "    ").replace("\n", " \n   "),
    "blanks with units": "time (s) cmd (V) speed [m/s]\n" + rows(separator=" "),
    "blank after comma": CLEAN.replace(",", ", "),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and blanks": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '"'
    + CLEAN.replace(",", '";"').replace(".", ",").replace(";", ",").replace("\n", '"\n"')[:-1],
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big end": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": ("time,cmd [°],speed [µm/s]\n" + rows()).encode("cp1252"),
    "title": "Test drive, 5 March\n\n" + CLEAN,
    "padded title": "Test drive,,\n2024-03-05,,\n,,\n" + CLEAN,
    "settings above": "Rate,10,Hz\nOperator,Kim,lab\nChannels,2\n" + CLEAN,
    "unit row": HEAD + "s,V,m/s\n" + rows(),
    "unit row in brackets": HEAD + "[ms],[-],[furlong]\n" + rows(lambda k: str(100 * k)),
    "unknown units": HEAD + "s,widgets,furlongs\n" + rows(),
    "comments": "# made by a logger, version 2, today\n" + inserted(CLEAN, 9, "# paused, 1, 2\n") + "% end\n",
    "comment under the header": HEAD + "# first, second, third\n" + rows(),
    "comment after the first row": inserted(CLEAN, 2, "# started\n"),
    "commented header": "# " + CLEAN,
    "empty rows": "\n\n" + inserted(inserted(CLEAN, 2, "\n,,\n"), 20, "   \n") + "\n,,\n",
    "repeated header": inserted(CLEAN, 20, HEAD),
    "text after the first rows": inserted(CLEAN, 3, "motor on\n"),
    "total": CLEAN + "Total,3.5,1.25\n",
    "upper case": CLEAN.upper(),
    "index": ",time,cmd,speed\n" + rows(lambda k: f"{k},{k / 10}"),
    "named index": "index,time,cmd,speed\n" + rows(lambda k: f"{k + 1},{k / 10}"),
    "row names of R": '"time" "cmd" "speed"\n' + rows(lambda k: f'"{k + 1}" {k / 10}', " "),
    "row names without quotes": "time cmd speed\n" + rows(lambda k: f"{k + 1} {k / 10}", " "),
    "date and time between blanks": "time cmd speed\n" + dated("%Y-%m-%d,%H:%M:%S.%f").replace(",", " "),
    "text column": "time,note,cmd,speed\n" + rows(lambda k: f'{k / 10},"a, b;\nc"'),
    "minus sign": CLEAN.replace("-", "−"),
    "fortran": HEAD + rows(lambda k: f"{k / 10:.3E}".replace("E", "D")),
    "newest first": HEAD + "".join(rows().splitlines(keepends=True)[::-1]),
    "cut within a row": CLEAN + "4.0,0.",
    "cut with zeros": CLEAN + "4.0,0.5,1.2" + "\0" * 500,
    "negative times": HEAD + rows(lambda k: f"{k / 10 - 2:.1f}"),
    "ms by name": "time_ms,cmd,speed\n" + rows(lambda k: str(100 * k)),
    "µs by name": "Time (µs),cmd,speed\n" + rows(lambda k: str(100_000 * k)),
    "ns by name": "t [ns],cmd,speed\n" + rows(lambda k: str(10**8 * k)),
    "millis": "millis,cmd,speed\n" + rows(lambda k: str(100 * k + 4321)),
    "epoch s": HEAD + rows(lambda k: f"{EPOCH + k / 10:.3f}"),
    "epoch ms": HEAD + rows(lambda k: str(EPOCH * 10**3 + 100 * k)),
    "epoch µs": HEAD + rows(lambda k: str(EPOCH * 10**6 + 10**5 * k)),
    "epoch ns": HEAD + rows(lambda k: str(EPOCH * 10**9 + 10**8 * k + 1)),
    "rostopic": "%time,field.cmd,field.speed\n" + rows(lambda k: str(10**8 * (k + 5))),
    "plotjuggler": "__time,/cmd,/speed\n" + rows(),
    "plotjuggler in ms": "__time,/cmd,/speed\n" + rows(lambda k: str(EPOCH * 10**3 + 100 * k)),
    "iso dates": "when,cmd,speed\n" + dated("%Y-%m-%dT%H:%M:%S.%fZ"),
    "dates with a zone": HEAD + dated("%Y-%m-%d %H:%M:%S.%f+02:00"),
    "day first": HEAD + dated("%d/%m/%Y %H:%M:%S.%f"),
    "month first": HEAD + dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "dotted dates": HEAD + dated("%d.%m.%Y %H:%M:%S.%f"),
    "named months": HEAD + dated("%d-%b-%Y %H:%M:%S.%f"),
    "date and time apart": "date,time,cmd,speed\n" + dated("%Y-%m-%d,%H:%M:%S.%f"),
    "times of day over midnight": HEAD + dated("%H:%M:%S.%f"),
    "minutes and seconds": HEAD + dated("%M:%S.%f"),
    "dates to the second only": HEAD + dated("%Y-%m-%d %H:%M:%S"),
    "spreadsheet dates": HEAD + rows(lambda k: f"{45356.5 + k / 864_000:.12f}"),
}


def write(folder, content, name="log.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_clean(result):
    (stream,) = result.streams
    assert stream.period == 0.1
    np.testing.assert_array_equal(stream.y[:, 0], Y)
    np.testing.assert_array_equal(stream.u[:-1, 0], U[:-1])
    np.testing.assert_allclose(stream.seconds, np.arange(COUNT) / 10, atol=1e-6)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_dialect_gives_the_clean_samples(dialect, tmp_path, prepared):
    assert_clean(prepared(write(tmp_path, DIALECTS[dialect]), "cmd", "speed"))


@pytest.mark.parametrize(
    ("content", "signals", "options"),
    [
        (CLEAN, ("2", "3"), {}),
        (rows(), ("2", "3"), {}),
        ("A title\n" + rows(separator="\t"), ("2", "3"), {}),
        (rows(lambda k: None, "\t", "\t\n"), ("1", "2"), {"period": 0.1}),
        (rows(str), ("2", "3"), {"period": 0.1}),
        (",0,1\n" + rows(str), ("2", "3"), {"period": 0.1}),
        ("cmd,speed\n" + rows(lambda k: None), ("cmd", "speed"), {"period": 0.1}),
        (HEAD + rows(lambda k: str(100 * k)), ("cmd", "speed"), {"period": 0.1}),
        (HEAD + rows(lambda k: str(100 * k)), ("cmd", "speed"), {"time_unit": "ms"}),
        (HEAD + rows(str), ("cmd", "speed"), {"period": 0.1}),
        ("x,cmd,speed\n" + rows(), ("cmd", "speed"), {"time_column": "X"}),
        ("time,Wheel Command,Wheel  speed\n" + rows(), ("wheel command", "wheel speed"), {}),
        ("time  left cmd  left speed\n" + rows(separator=" "), ("left cmd", "left speed"), {}),
        (("time,газ,скорость\n" + rows()).encode("cp1251"), ("газ", "скорость"), {}),
        (("time,指令,速度\n" + rows()).encode("cp932"), ("指令", "速度"), {}),
        ("__time,/cmd_vel/linear/x,/odom/data[2]\n" + rows(), ("/cmd_vel:linear.x", "/odom:data[2]"), {}),
    ],
)
def test_columns_and_time_can_be_given(content, signals, options, tmp_path, prepared):
    assert_clean(prepared(write(tmp_path, content), *signals, **options))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no data"),
        (HEAD + rows(lambda k: f"{k / 10},7"), "3 names for 4 columns"),
        ("time,load,cmd,speed\n" + rows(), "3 cells where the table has 4"),
        ("T,cmd,speed\n" + rows(lambda k: str(20 + k // 3 / 10)), "no time column"),
        (HEAD, "no rows of numbers"),
        ("cmd,speed\n" + rows(lambda k: None), "no time column.*--time.*--period"),
        (HEAD + rows(lambda k: str(100 * k)), "advances by 100.*--time-unit"),
        (inserted(CLEAN, 5, "0.35,1,about 3\n"), "line 6, column 'speed': 'about 3' is not a number"),
        (inserted(CLEAN, 5, "0.35,1\n"), "line 6: 2 cells where the table has 3"),
        (inserted(CLEAN, 5, "0,35,1,0,2,5\n"), "line 6: 6 cells.*decimal commas"),
        (HEAD + rows().replace(".", ","), "more cells than its header.*decimal commas"),
        (inserted(CLEAN.replace(",", ";"), 5, "0.35;1;2,5\n"), "line 6.*'2,5' has another decimal mark"),
        (
            "time;cmd;speed\n" + "".join(f"{k},5;1;1.23{k}\n" for k in range(9)),
            "'1.230' could have a decimal mark",
        ),
        (inserted(CLEAN, 5, '0.35,1,"2\n'), "line 6: a quotation mark"),
        (HEAD + rows(lambda k: str(k * 7 % COUNT / 10 * (-1) ** k)), "not in order of time"),
        (inserted(HEAD + dated("%H:%M:%S.%f"), 5, "noon,1,2\n"), "line 6.*'noon' is not a time"),
        (HEAD + rows(lambda k: "0"), "too coarse.*--period"),
        (b"PK\x03\x04" + bytes(50), "workbook.*CSV"),
        (bytes(range(256)) * 9, "neither a bag nor a text table"),
        ("1," * (MAX_COLUMNS + 1) + "1\n", "columns, and the limit"),
        ("1" * (MAX_LINE_BYTES + 1), "line of more than"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(content, message, tmp_path, prepared):
    with pytest.raises(LogError, match=message):
        prepared(write(tmp_path, content), "cmd", "speed")


def test_a_table_over_the_limit_is_refused_unread(tmp_path, prepared):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(LogError, match="limit for a table is 1 GiB"):
        prepared(tmp_path / "huge.csv", "cmd", "speed")


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (CLEAN, "sped", "no column 'sped'. The nearest are 'speed'"),
        (CLEAN, "4", "by number, 1 to 3"),
        (rows(), "speed", "no header"),
        ("time,cmd,speed,speed\n" + rows(end=",1\n"), "speed", "columns 3 and 4"),
        ("time,cmd,speed,spare\n" + rows(end=",\n"), "spare", "holds no number"),
    ],
    ids=range(5),
)
def test_a_wrong_name_is_explained(content, name, message, tmp_path, prepared):
    with pytest.raises(SignalError, match=message):
        prepared(write(tmp_path, content), "2", name)


def test_one_column_is_not_taken_for_both_input_and_output(tmp_path, prepared):
    with pytest.raises(SignalError, match="both an input and an output"):
        prepared(write(tmp_path, CLEAN), "3", "speed")


def test_thousands_separators_are_read_where_the_column_proves_them(tmp_path, prepared):
    content = "time;cmd;speed\n0,0;1;1.234,5\n0,1;1;2.000\n0,2;1;1\xa0000,25\n0,3;1;7\n"
    assert prepared(write(tmp_path, content), "cmd", "speed").streams[0].y[:, 0].tolist() == [
        1234.5,
        2000,
        1000.25,
        7,
    ]


@pytest.mark.parametrize("cell", ["inf", "-inf", "-Infinity"])
@pytest.mark.parametrize("row", [0, 7, COUNT - 1])
def test_an_infinite_reading_is_kept(cell, row, tmp_path, prepared):
    content = CLEAN.replace(f",{Y[row]}\n", f",{cell}\n")
    stream = prepared(write(tmp_path, content), "cmd", "speed").streams[0]
    np.testing.assert_array_equal(stream.y[:, 0], np.where(np.arange(COUNT) == row, float(cell), Y))


@pytest.mark.parametrize("cell", ["", "nan", "NA", "#N/A", "-"])
@pytest.mark.parametrize("row", [0, 7, COUNT - 1])
def test_a_cell_without_a_value_is_a_missing_sample(cell, row, tmp_path, prepared):
    content = CLEAN.replace(f",{Y[row]}\n", f",{cell}\n")
    stream = prepared(write(tmp_path, content), "cmd", "speed").streams[0]
    np.testing.assert_array_equal(stream.y[:, 0], np.where(np.arange(COUNT) == row, np.nan, Y))


def test_skipped_index_numbers_are_missing_samples(tmp_path, prepared):
    content = (",cmd,speed\n" + rows(str)).replace(f"\n9,{U[9]},{Y[9]}", "")
    stream = prepared(write(tmp_path, content), "cmd", "speed", period=0.1).streams[0]
    assert np.flatnonzero(np.isnan(stream.y)).tolist() == [9]


@pytest.mark.parametrize(("empty", "trimmed"), [("", False), ("", True), ("nan", False)])
def test_sparse_cells_are_each_signals_own_messages(empty, trimmed, tmp_path, prepared):
    lines = ["__time,/speed,/other,/cmd"]
    for k in range(COUNT):
        lines += [f"{k / 10:.3f},{Y[k]},{empty},{empty}", f"{k / 10 + 0.01:.3f},{empty},1,{empty}"]
        lines += [f"{k / 10 + 0.025:.3f},{empty},{empty},{U[k]}"]
    content = "".join((line.rstrip(",") if trimmed else line) + "\n" for line in lines)
    stream = prepared(write(tmp_path, content), "/cmd", "/speed").streams[0]
    np.testing.assert_array_equal(stream.y[:, 0], Y)
    np.testing.assert_allclose(stream.u[1:-1, 0], 0.25 * U[:-2] + 0.75 * U[1:-1], atol=1e-12)


def test_a_sensor_in_every_other_row_has_half_the_rate(tmp_path, prepared):
    content = HEAD + "".join(f"{k / 10},{U[k]},{Y[k]}\n{k / 10 + 0.05},{U[k]},\n" for k in range(COUNT))
    assert_clean(prepared(write(tmp_path, content), "cmd", "speed"))


def test_one_export_a_topic_makes_one_log(tmp_path, prepared):
    paths = [
        write(
            tmp_path,
            f"%time,field.{name}\n" + "".join(f"{10**8 * (k + 1)},{v}\n" for k, v in enumerate(values)),
            name,
        )
        for name, values in (("linear.x", U), ("twist.linear.y", Y))
    ]
    assert_clean(prepared(paths, "/cmd_vel:linear.x", "field.twist.linear.y"))


def test_the_recordings_in_tables(shared_data, prepared):
    dryer = prepared(shared_data / "daisy/dryer.dat", "1", "2", period=0.08).streams[0]
    np.testing.assert_array_equal(dryer.y[:, 0], np.loadtxt(shared_data / "daisy/dryer.dat")[:, 1])
    arm = prepared(shared_data / "daisy/CD_player_arm.dat", ["1", "2"], ["3", "4"], period=0.01).streams[0]
    np.testing.assert_array_equal(
        np.hstack([arm.u, arm.y])[:-1], np.loadtxt(shared_data / "daisy/CD_player_arm.dat")[:-1]
    )
    for name, signals, column in (
        ("sine.csv", ("Q1", "T1"), 1),
        ("steps.txt", ("Heater 1", "Temperature 1"), 3),
    ):
        board = prepared(shared_data / "tclab" / name, *signals).streams[0]
        columns = np.loadtxt(shared_data / "tclab" / name, delimiter=",", skiprows=1)
        assert board.period == pytest.approx(1, rel=0.002)
        np.testing.assert_array_equal(board.y[:, 0], columns[:, column])
    turtle = prepared(
        shared_data / "formats/csv_plotjuggler", "/turtle1/cmd_vel/linear/x", "/turtle2/cmd_vel/linear/x"
    )
    assert (turtle.streams[0].period, len(turtle.streams[0].y)) == (0.1, 207)
