"""What serial monitors, ROS's tools and others write gives the clean samples, and what is no log is named."""

import gzip
import io
import json
import pickle
import sys
import zipfile

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from sm_filter_ros.errors import LogError
from sm_filter_ros.jobs.survey import survey
from sm_filter_ros.logs import containers
from sm_filter_ros.logs.recording import TableOptions

COUNT, EPOCH = 60, 1_700_000_000
RANDOM = np.random.default_rng(1)
U, Y = RANDOM.integers(-255, 255, COUNT).tolist(), RANDOM.normal(size=COUNT).round(3).tolist()
BANNER = (
    "ets Jun  8 2016 00:22:57\n\nrst:0x1 (POWERON_RESET),boot:0x17 (SPI_FAST)\nload:0x40078000,len:9720\n"
)
HEAD = "time_ms,pwm,rpm\n"


def each(form, **more):
    """The form filled in for each sample, 50 ms apart."""
    lines = []
    for k, (u, y) in enumerate(zip(U, Y, strict=True)):
        sec, ns = divmod(EPOCH * 10**9 + 7 + k * 50_000_000, 10**9)
        extra = {name: make(k) for name, make in more.items()}
        wall = f"09:15:{k / 20:06.3f}"
        lines.append(form.format(u=u, y=y, ms=1503 + 50 * k, sec=sec, ns=ns, wall=wall, **extra) + "\n")
    return "".join(lines)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    """The least that makes an .xlsx, from each sheet's CSV."""

    def cell(text):
        number = text.lstrip("-")[:1].isdigit()
        return f"<c><v>{text}</v></c>" if number else f'<c t="inlineStr"><is><t>{text}</t></is></c>'

    files, listed, links = {}, "", ""
    for name, text in sheets.items():
        rows = "".join(f"<row>{''.join(map(cell, line.split(',')))}</row>" for line in text.splitlines())
        files[f"xl/worksheets/{name}.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
        listed += f'<sheet name="{name}" r:id="{name}"/>'
        links += f'<Relationship Id="{name}" Type="{RELATIONS}/worksheet" Target="worksheets/{name}.xml"/>'
    files["xl/workbook.xml"] = f'<workbook xmlns:r="{RELATIONS}"><sheets>{listed}</sheets></workbook>'
    files["xl/_rels/workbook.xml.rels"] = f"<Relationships>{links}</Relationships>"
    root = f'<Relationship Id="a" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/>'
    return zipped({**files, "_rels/.rels": f"<Relationships>{root}</Relationships>"})


RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
ROWS = each("{ms},{u},{y}")
CLEAN = HEAD + ROWS
STAMP = "header:\n  stamp:\n    sec: {sec}\n    nanosec: {ns}\n  frame_id: ''\n"
ECHO = each(STAMP + "name:\n- a\n- b\nposition: []\nvelocity:\n- .nan\n- {y}\neffort: [0.0, {u}]\n---")
FOXGLOVE = "elapsed time,receive time,header.stamp,topic,value\n"
NAMED, NUMBERED = ("pwm", "rpm"), ("2", "3")
FORMS = {
    "sec and nanosec": ("sec,nanosec,pwm,rpm\n" + each("{sec},{ns},{u},{y}"), NAMED),
    "nsecs first": ("stamp.nsecs,stamp.secs,pwm,rpm\n" + each("{ns},{sec},{u},{y}"), NAMED),
    "timeval": ("tv_sec,tv_usec,pwm,rpm\n" + each("{sec},{us},{u},{y}", us=lambda k: k % 20 * 50_000), NAMED),
    "prefix": ("09:15:00.000 -> " + HEAD + each("{wall} -> {ms},{u},{y}"), NAMED),
    "prefix tells the unit": (each("{wall} -> {ms},{u},{y}"), NUMBERED),
    "prefix as the only clock": (each("{wall} -> {u} {y}"), ("1", "2")),
    "prefix in brackets": (each("[2024-03-05 {wall}] {u}\t{y}"), ("1", "2")),
    "prefix and labels": (each("{wall} > pwm:{u} rpm:{y}"), NAMED),
    "labels": (BANNER + each("millis:{ms},pwm:{u},rpm:{y}"), NAMED),
    "labels with units": (each("t = {ms} ms  Motor PWM = {u}\tspeed: {y} rpm"), ("motor pwm", "speed")),
    "labels and a state": (each("time_ms={ms} mode=auto pwm={u} rpm={y}"), NAMED),
    "labels after a tag": (each("I (77) motor: time_ms={ms} pwm={u} rpm={y} furlongs"), NAMED),
    "labels among messages": (each("time_ms:{ms},pwm:{u},rpm:{y}\nloop 3 done\nADC 12 ok"), NAMED),
    "rows among labelled messages": (HEAD + each("{ms},{u},{y}\nheap: 123"), NAMED),
    "a header after each row": (each("{ms},{u},{y}\n" + HEAD[:-1]), NAMED),
    "a header and a rule before each row": (
        each("time_ms\tpwm\trpm\n-------\t---\t---\n{ms}\t{u}\t{y}"),
        NAMED,
    ),
    "tuples": (each("({s}, {u}, {y})", s=lambda k: k / 20), NUMBERED),
    "a topic a row": ("time_ms,topic,value\n" + each("{ms},pwm,{u}\n{ms},rpm,{y}"), NAMED),
    "a name a row": (
        "Timestamp (ms),Name,Value\n" + each('{ms},"/pwm",{u}\n{ms},"/rpm",{y}'),
        ("/pwm", "/rpm"),
    ),
    "names among texts and flags": (
        "time_ms,key,value\n"
        + each('{ms},mode,"auto, fast"\n{ms},NT:/a/pwm,{u}\n{ms},on,true\n{ms},rpm,{y}'),
        ("NT:/a/pwm", "rpm"),
    ),
    "one name after another": (
        "time,variable,value\n" + each("2024-03-05 {wall},pwm,{u}") + each("2024-03-05 {wall},rpm,{y}"),
        NAMED,
    ),
    "names with units and decimal commas": (
        "Zeit;Einheit;Signal;Wert\nms;-;-;-\n" + each("{ms};%;pwm;{u}\n{ms};1/min;rpm;{y}").replace(".", ","),
        NAMED,
    ),
    "names under any title": ("time_ms,what,how much\n" + each("{ms},pwm,{u}\n{ms},rpm,{y}"), NAMED),
    "names without a header": (each("{s},pwm,{u}\n{s},rpm,{y}", s=lambda k: k / 20), NAMED),
    "names in two columns": (
        "time_ms,sensor,field,value\n" + each("{ms},a,pwm,{u}\n{ms},a,rpm,{y}\n{ms},b,rpm,7"),
        ("a.pwm", "a.rpm"),
    ),
    "a joint a row": (
        "time_ms,joint,effort,velocity\n" + each("{ms},hip,{u},{y}\n{ms},knee,1,2"),
        ("hip.effort", "hip.velocity"),
    ),
    "numbered channels": (
        "time_ms,channel,value\n" + each("{ms},0,{u}\n{ms},1,{y}"),
        ("channel 0", "channel 1"),
    ),
    "names with columns of their own": (
        "time_ms,name,pwm,rpm\n" + each("{ms},command,{u},\n{ms},sensor,,{y}"),
        NAMED,
    ),
    "a name for each phase": (
        "time_ms,name,pwm,value\n" + each("{ms},{phase},{u},{y}", phase=lambda k: "abc"[3 * k // COUNT]),
        ("pwm", "value"),
    ),
    "a state that flickers": (
        "time_ms,state,pwm,rpm\n" + each("{ms},{state},{u},{y}", state=lambda k: "ab"[k % 3 == 0]),
        NAMED,
    ),
    "a label a line": (">rpm:7\n" + each(">time_ms:{ms}\n>pwm:{u}\n>rpm:{y}"), NAMED),
    "label cut": ("m:3,rpm:7\n" + each("time_ms:{ms},pwm:{u},rpm:{y}"), NAMED),
    "banner": (BANNER + CLEAN, NAMED),
    "banner and a header of units": (BANNER + "ms,pwm,rpm\n" + ROWS, NAMED),
    "noise at another baud rate": (bytes(range(1, 256)).replace(b'"', b"") + b"\n" + CLEAN.encode(), NAMED),
    "first line cut": ("5,1.25\n" + each("{s},{u},{y}", s=lambda k: k / 20), NUMBERED),
    "first line cut, then a header": ("5,1.25\n" + CLEAN, NAMED),
    "first row cut under the header": (HEAD + "5,1.25\n" + ROWS, NAMED),
    "last row cut by a banner": (CLEAN + "4503,12,0." + BANNER, NAMED),
    "micros wraps": ("micros,pwm,rpm\n" + each("{t},{u},{y}", t=lambda k: (k - 30) * 50_000 % 2**32), NAMED),
    "signed micros wraps": (
        "micros,pwm,rpm\n" + each("{t},{u},{y}", t=lambda k: (k - 30) * 50_000 % 2**32 - 2**31),
        NAMED,
    ),
    "micros in seconds wraps": (each("{t},{u},{y}", t=lambda k: (k - 30) * 50_000 % 2**32 / 1e6), NUMBERED),
    "16-bit millis wraps": (HEAD + each("{t},{u},{y}", t=lambda k: (k - 30) * 50 % 2**16), NAMED),
    "echo as CSV": (each("{sec},{ns},base,wheel,{y},{u}"), ("6", "5")),
    "echo as YAML": (ECHO, ("/joint_states:effort[b]", "/joint_states:velocity[1]")),
    "echo with a warning, cut": (
        "WARNING: topic [/j] does not appear to be published yet\n" + ECHO + ECHO[:50],
        ("effort[1]", "velocity[b]"),
    ),
    "foxglove": (
        FOXGLOVE
        + each("0,{sec}.{ns:09d},,/cmd_vel.linear.x,{u}")
        + each("0,{sec}.{ns:09d},,/j.velocity[0],{y}"),
        ("/cmd_vel:linear.x", "/j:velocity[0]"),
    ),
    "lists": ("time_ms,u,v\n" + each('{ms},"({u},)","[0.5, {y}, 2]"'), ("u[0]", "v[1]")),
    "lists without quotes": ("time_ms,pwm,v\n" + each("{ms},{u},[0.5, {y}]"), ("pwm", "v[1]")),
    "lists of NumPy": ("time_ms,pwm,v\n" + each("{ms},{u},[ 0.5 1.5  {y} 2.5 ]"), ("pwm", "v[2]")),
    "lists of joints": (
        "time_ms,pwm,name,v\n" + each("{ms},{u},\"['a', 'b']\",\"array('d', [0.5, {y}])\""),
        ("pwm", "v[b]"),
    ),
    "joints of PlotJuggler": ("time_ms,/pwm,/js/hip/velocity\n" + ROWS, ("/pwm", "/js:velocity[hip]")),
    "JSON Lines": (
        "boot\n"
        + each('{{"t": {sec}{ns:09d}, "ok": true, "motor": {{"pwm": {u}}}, "v": [null, {y}]}}')
        + '{"t": 1',
        ("motor.pwm", "v[1]"),
    ),
    "gzip": (gzip.compress(CLEAN.encode("utf-16")), NAMED),
    "gzip without its end": (gzip.compress(CLEAN.encode())[:-8], NAMED),
    "zip": (zipped({"run/log.csv": CLEAN, "__MACOSX/._log.csv": ""}), NAMED),
}


def write(folder, content, name="log.txt"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def assert_clean(result):
    (stream,) = result.streams
    assert stream.period == 0.05
    assert (stream.u[:-1, 0].tolist(), stream.y[:, 0].tolist()) == (U[:-1], Y)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_samples(form, tmp_path, prepared):
    content, signals = FORMS[form]
    assert_clean(prepared(write(tmp_path, content), *signals))


@pytest.mark.parametrize("name", ["stamp", "stamp.secs", "stamp.nsecs"])
def test_either_half_of_a_stamp_names_the_whole(name, tmp_path, prepared):
    result = prepared(write(tmp_path, FORMS["nsecs first"][0]), *NAMED, time_column=name)
    assert result.recordings[0].outputs[0].received[1] == EPOCH * 10**9 + 50_000_007


def test_a_time_since_1970_keeps_every_digit(tmp_path, prepared):
    result = prepared(write(tmp_path, "time,pwm,rpm\n" + each("{sec}.{ns:09d},{u},{y}")), *NAMED)
    assert result.recordings[0].outputs[0].received[1] == EPOCH * 10**9 + 50_000_007


@pytest.mark.parametrize("first", [HEAD, ""])
@pytest.mark.parametrize("cut", ["", "4503,1", "4503,12,0."])
def test_a_reboot_starts_a_segment_and_is_named(first, cut, tmp_path, prepared):
    result = prepared(write(tmp_path, first + ROWS + cut + BANNER + CLEAN), *NAMED)
    np.testing.assert_array_equal(result.streams[0].y[:, 0], [*Y, np.nan, *Y])
    assert "reboot" in " ".join(result.notes)


def test_a_workbook_is_read_from_its_fullest_sheet(tmp_path, prepared):
    pytest.importorskip("python_calamine")
    result = prepared(write(tmp_path, workbook(setup="gain,2", run="Test run\n" + CLEAN), "log.xlsx"), *NAMED)
    assert_clean(result)
    assert "only the sheet 'run' is read, not 'setup'" in result.warnings[0]


@pytest.mark.parametrize(
    ("content", "package"),
    [(workbook(run=CLEAN), "python-calamine"), (containers.ULOG, "pyulog")],
    ids=[0, 1],
)
def test_a_missing_library_is_named(content, package, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, package.replace("-", "_"), None)
    with pytest.raises(LogError, match=f"pip install {package}"):
        survey(write(tmp_path, content), TableOptions())


def test_inspect_lists_what_can_be_given_to_fit(tmp_path):
    def listed(form):
        return [each.signal for each in survey(write(tmp_path, FORMS[form][0]), TableOptions()).signals]

    assert listed("lists") == ["u[0]", "v[0]", "v[1]", "v[2]"]
    assert listed("echo as YAML") == ["velocity[b]", "effort[a]", "effort[b]"]
    assert listed("prefix") == listed("sec and nanosec") == ["pwm", "rpm"]


@pytest.mark.parametrize(
    ("stem", "yaw"), [("field.orientation.", "/imu:orientation.yaw"), ("q", "q.yaw"), ("", "yaw")]
)
def test_four_columns_of_a_quaternion_give_its_angles(stem, yaw, tmp_path, prepared):
    turns = np.column_stack([np.full(COUNT, 0.2), np.full(COUNT, -0.3), Y])
    parts = np.roll(Rotation.from_euler("xyz", turns).as_quat(), 1, axis=1).tolist()
    header = ",".join(["time_ms", "pwm", *(stem + name for name in "wxyz")])
    path = write(tmp_path, f"{header}\n" + each("{ms},{u},{q}", q=lambda k: str(parts[k])[1:-1]), "imu.csv")
    result = prepared(path, "pwm", yaw)
    np.testing.assert_allclose(result.streams[0].y[:, 0], Y, atol=1e-12)
    assert result.recordings[0].outputs[0].signal.is_angle
    assert not result.warnings
    assert survey(path, TableOptions()).signals[-2].maximum == pytest.approx(-0.3)
    advised = prepared(path, "pwm", stem + "z").warnings[0].partition("Use ")[2].partition(",")[0]
    np.testing.assert_allclose(prepared(path, "pwm", advised).streams[0].y[:, 0], Y, atol=1e-12)


def saved(save):
    save(buffer := io.BytesIO(), np.arange(9.0))
    return buffer.getvalue()


RECORDS = [{"time": k, "pwm": U[k], "rpm": Y[k]} for k in range(COUNT)]
POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:12ab\nsize 123456\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", json.dumps(RECORDS), "JSON document"),
        ("a.json", json.dumps({"rows": RECORDS}, indent=1), "JSON document"),
        ("a.json", "[\n" + ",\n".join(map(json.dumps, RECORDS)) + "\n]", "JSON document"),
        ("a.json", json.dumps(Y), "JSON document"),
        ("a.json", json.dumps(Y, indent=2), "JSON document"),
        ("a.yaml", yaml.safe_dump({"node": {"gains": Y, "rate": 50}}), "YAML document"),
        ("a.csv", POINTER, "Git LFS pointer"),
        ("a.mcap", POINTER, "Git LFS pointer"),
        ("a.npz", saved(np.savez), "npz.*NumPy"),
        ("a.npy", saved(np.save), "NumPy"),
        ("a.pkl", pickle.dumps(Y), "pickle"),
        ("a.zip", zipped({"a.csv": CLEAN, "b.csv": CLEAN}), r"not of one log \(a.csv, b.csv\)"),
        ("a.gz", gzip.compress(CLEAN.encode())[:-8] + bytes(8), "damaged gzip"),
        ("a.txt", "Some words.\n" * 30 + "1 2\n" + "More words here.\n" * 3, "text, not a log"),
        ("a.log", "FMT, 128, 89, FMT, BBnNZ, Type,Length\n" + each("RATE, {ms}, {u}, {y}"), "ArduPilot"),
        ("a.txt", each(" ({sec}.{ns:09d})  can0  201   [2]  10 40"), "candump"),
        ("a.txt", each("  vcan1  18FEF100   [2]  10 40"), "candump"),
        ("a.log", each("({sec}.{ns:09d}) can0 201#1040"), "candump"),
        ("a.asc", "base hex  timestamps absolute\n" + each("{ms} 1 201 Rx d 2 10 40"), "Vector's ASC"),
        ("a.txt", each("$GPVTG,{u},T,,M,{y},N*4E"), "NMEA"),
        ("a.wpilog", b"WPILOG\0\1\0\0\0\0", "WPILib"),
    ],
    ids=range(21),
)
def test_what_is_no_log_is_refused_by_name(name, content, message, tmp_path):
    with pytest.raises(LogError, match=message):
        survey(write(tmp_path, content, name), TableOptions())


@pytest.mark.parametrize("form", ["gzip", "zip"])
def test_unpacking_stops_at_the_limit(form, tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "MAX_TABLE_BYTES", 100)
    with pytest.raises(LogError, match="unpacks to more than the limit"):
        survey(write(tmp_path, FORMS[form][0]), TableOptions())


@pytest.mark.parametrize("tick", [0.016, 0.033, 0.047])
def test_a_monitors_coarse_times_are_evened_out(tick, tmp_path, prepared):
    content = each("09:15:{t:06.3f} -> {u},{y}", t=lambda k: np.ceil(k / 20 / tick) * tick)
    (stream,) = prepared(write(tmp_path, content), "1", "2").streams
    assert stream.period == pytest.approx(0.05, rel=0.01)
    assert (stream.u[:-1, 0].tolist(), stream.y[:, 0].tolist()) == (U[:-1], Y)
