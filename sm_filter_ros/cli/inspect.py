"""`sm-filter inspect`."""

import json
import math
import shlex
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sm_filter_ros.cli.printing import explain, number, say, tabulate, warn
from sm_filter_ros.core import backend
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.rates import derivatives_of

if TYPE_CHECKING:
    from sm_filter_ros.jobs.survey import SignalSummary, Survey

MODEL_START = b"sm_filter_ros model"


def execute(arguments: Namespace) -> None:
    """Describe a model or a log, for people or as JSON."""
    path = arguments.path
    if _is_model(path):
        model = Model.load(path)
        about = {"kind": "model", "path": str(path), **model.describe(), "derivatives": derivatives_of(model)}
        about |= {"backend": backend.name(), "backend_details": backend.describe()}
        backend.warn_if_slow()
        if not arguments.json:
            _print_model(about)
    else:
        # Loaded only here, so that a robot without the offline tools can still inspect its model.
        from sm_filter_ros.jobs.survey import survey
        from sm_filter_ros.logs.recording import TableOptions

        periods = [arguments.period] if arguments.period else []
        found = survey(
            path, TableOptions(time_column=arguments.time, time_unit=arguments.time_unit, periods=periods)
        )
        for warning in found.warnings:
            warn(warning)
        about = asdict(found)
        if not arguments.json:
            _print_log(found)
    if arguments.json:
        say(json.dumps(_without_nan(about), indent=2, allow_nan=False))


def _is_model(path: Path) -> bool:
    if path.suffix.lower() == ".smf" or not path.is_file():
        return path.suffix.lower() == ".smf" and not path.is_dir()
    with path.open("rb") as file:
        return file.read(len(MODEL_START)) == MODEL_START


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print_model(about: dict[str, Any]) -> None:
    source = about["source"]
    say(f"{about['path']}: a model in format {about['format']}")
    unnamed = f"{about['inputs']}, from arrays" if about["inputs"] else "none"
    rows = [["input", text] for text in source["inputs"]] or [["inputs", unnamed]]
    kinds = ["rate sensor" if derivative else "output" for derivative in about["derivatives"]]
    rows += [[kind, text] for kind, text in zip(kinds, source["outputs"], strict=False)]
    rows += [["type", f"{topic} {kind}"] for topic, kind in source["types"].items()]
    rows += [["time column", source["time_column"]]] if source["time_column"] else []
    tabulate([*rows, ["time source", source["time_source"]], ["back end", about["backend_details"]]])
    for output in about["outputs"]:
        say(f"\n{output['name']}{' (--paper)' if output['paper'] else ''}")
        delay = f"delay {', '.join(map(str, output['delays']))}, " if output["delays"] else ""
        explain(
            f"Period {output['period']:g} s, order {output['order']}, noise bound "
            f"{output['noise_bound']:.4g}, {delay}memory {output['memory']} samples."
        )
        for line in _sensor_lines(output):
            explain(line)
        for note in output["notes"]:
            explain(note)
        explain(f"Verdict ({output['verdict'].replace('_', ' ')}): {output['summary']}")
        keys = "steps", "lambda", "global_bound", "dimensions", "facets"
        horizons = [[number(horizon[key], spec=".5g") for key in keys] for horizon in output["horizons"]]
        tabulate([["horizon", "lambda", "global bound", "dimensions", "facets"], *horizons], 4)


def _sensor_lines(output: dict[str, Any]) -> list[str]:
    """What counts as signal, what each sensor can read, and whether its faults are seen."""
    lines = [f"Bandwidth {output['bandwidth']:.3g} Hz."] if output["bandwidth"] else []
    spans = [output["span"], *(other["span"] for other in output["other_sensors"])]
    for place, span in enumerate(spans, 1):
        rails = " and ".join(f"{span[key]:.6g}" for key in ("floor", "ceiling") if span[key] is not None)
        whose = f" of sensor {place}" * (len(spans) > 1)
        lines.append(
            f"Valid range{whose}: {_valid_range(span['lowest'], span['highest'])}. Rails: {rails or 'none'}."
        )
    watched = output["watched"] and output["delays"] and not output["paper"]
    return [*lines, f"Faults of the sensor are {'watched for' if watched else 'not watched for'}."]


def _valid_range(lowest: float | None, highest: float | None) -> str:
    """A limit that was found lies just short of a code, and rounds to it. The code itself is not valid."""
    ends = []
    if lowest is not None:
        ends.append(f"{'above' if float(f'{lowest:.6g}') < lowest else 'from'} {lowest:.6g}")
    if highest is not None:
        ends.append(f"{'below' if float(f'{highest:.6g}') > highest else 'up to'} {highest:.6g}")
    return " ".join(ends) or "any finite value"


def _print_log(found: "Survey") -> None:
    lasting = "" if found.duration is None else f" over {found.duration:.6g} s"
    say(
        f"{found.path}: a {found.kind} of {found.messages} "
        f"{'rows' if found.kind == 'table' else 'messages'}{lasting}"
    )
    for note in found.notes:
        explain(note)
    if found.kind == "table":
        say()
        rows = [
            [shlex.quote(s.signal), _range(s), str(s.samples), *_pace(s), s.note or ""] for s in found.signals
        ]
        tabulate([["signal", "range", "samples", "rate", "jitter", "gaps", ""], *rows])
    for topic in found.topics:
        say(f"\n{topic.name}  {topic.type}  {topic.messages} messages")
        if topic.problem:
            explain(topic.problem)
        # Signals are grouped by the messages that carry them: a topic may have several publishers.
        groups: dict[str, list[list[str]]] = {}
        for signal in (signal for signal in found.signals if signal.signal.startswith(f"{topic.name}:")):
            rate, jitter, gaps = _pace(signal)
            skew = signal.note or f"clock skew {number(signal.skew, 's', '+.3f')} (stamp less receive time)"
            line = f"rate {rate}, jitter {jitter}, gaps {gaps}" + f", {skew}" * (found.kind == "bag")
            groups.setdefault(line, []).append([shlex.quote(signal.signal), _range(signal)])
        for line, rows in groups.items():
            explain(line)
            tabulate(rows, 4)
    if found.signals:
        command = "[-u COMMAND] " if len(found.signals) > 1 else ""
        say(f"\nNext: sm-filter fit {shlex.quote(found.path)} {command}-y NAME=SENSOR -o model.smf")
    else:
        say("\nIt has no numeric signals.")


def _pace(signal: "SignalSummary") -> list[str]:
    jitter = None if signal.jitter is None else round(1e3 * signal.jitter, 3)
    return [number(signal.rate, "Hz"), number(jitter, "ms", ".3g"), number(signal.gaps, spec=".0f")]


def _range(signal: "SignalSummary") -> str:
    if signal.minimum is None:
        return "no finite value"
    if signal.minimum == signal.maximum:
        return f"always {number(signal.minimum)}"
    return f"{number(signal.minimum)} to {number(signal.maximum)}"
