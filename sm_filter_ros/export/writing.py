"""The two files of an export, and what they cost."""

import textwrap
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from string import Template
from typing import NamedTuple

from sm_filter_ros.core import backend, rules
from sm_filter_ros.core.design import Design
from sm_filter_ros.core.filter import Filter, rate_name
from sm_filter_ros.core.packing import pack
from sm_filter_ros.core.status import MEANING, Status
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.export import library
from sm_filter_ros.export.constants import Constants
from sm_filter_ros.export.names import PLACEHOLDER, check_name, commented, named
from sm_filter_ros.export.trial import check_single_precision
from sm_filter_ros.files import replacing
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel

_MARK = "/* Written by sm-filter export"
_NOT_OF_A_STEP = (Status.WRONG_RATE, Status.NO_SAMPLE)
_PIVOTS_A_DIMENSION = 4  # twice what the hardest step of a score of models took, which is often the first
_COMMENT_WIDTH = 100
# Upper limits on a Cortex-M4 in bytes, by whether it is in single precision. test/export holds them.
_STACK = {True: 1536, False: 3072}
_CODE = 100_000


@dataclass(frozen=True, kw_only=True)
class ExportChoices:
    """As for `Filter`."""

    name: str
    mode: str = "local"
    single: bool = False
    rates: bool = False
    adapt: bool = True

    @property
    def local(self) -> bool:
        """Whether a step solves linear programs."""
        return self.mode == "local"


class Sizes(NamedTuple):
    """In bytes. The stack and the code are upper limits on a Cortex-M4."""

    memory: int
    stack: int
    data: int
    code: int


class Export(NamedTuple):
    """The files' texts."""

    header: str
    source: str
    sizes: Sizes
    worst_case: str


def export(model: Model, folder: Path, choices: ExportChoices) -> Export:
    """Write NAME.h and NAME.c. Only an earlier export is replaced, and only once both are complete."""
    result = rendered(model, choices)
    header, source = folder / f"{choices.name}.h", folder / f"{choices.name}.c"
    for path in (header, source):
        if path.exists() and not (path.is_file() and path.read_bytes().startswith(_MARK.encode())):
            raise SmFilterError(f"{path} exists and is no export: give another --name or folder")
    if folder.exists() and not folder.is_dir():
        raise SmFilterError(f"{folder} is not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(header) as header_draft, replacing(source) as source_draft:
        header_draft.write_text(result.header, encoding="ascii")
        source_draft.write_text(result.source, encoding="ascii")
    return result


def rendered(model: Model, choices: ExportChoices) -> Export:
    """Without writing anything."""
    _check(model, choices)
    engine = backend.compiled_engine(model, single=choices.single, with_sets=choices.local)
    places = [0, *accumulate(engine.size(output) for output in range(len(model.channels)))]
    constants = Constants(single=choices.single)
    constants.array("sm_model", "models", pack(model, with_sets=choices.local))
    ready_flag = 8
    sizes = Sizes(places[-1] + ready_flag, _STACK[choices.single], constants.size, _CODE)
    worst_case = _worst_case(model, choices)
    header = _header(model, choices, sizes, places[-1], worst_case)
    source = _template("source.c.in").substitute(
        name=PLACEHOLDER,
        switches=_switches(model, choices),
        library=library.source(),
        constants=constants.text,
        outputs=len(model.channels),
        places=", ".join(map(str, places)),
        local=int(choices.local),
        adapt=int(choices.adapt),
        rates=int(choices.rates),
    )
    return Export(header, named(source, header, choices.name), sizes, worst_case)


def bank_order(channel: Channel) -> int:
    """The states of the plant and its disturbances, on which a step's time depends most."""
    return len(Design.of(channel, channel.tracker).tracker.drift) if channel.tracker else 0


def pivot_limit(model: Model) -> int:
    """For one output's step."""
    return _PIVOTS_A_DIMENSION * max(
        sum(h.rows.shape[1] for h in channel.horizons) for channel in model.channels
    )


def _check(model: Model, choices: ExportChoices) -> None:
    check_name(choices.name)
    if backend.kernel is None:
        raise SmFilterError(
            f"export needs the kernel, to size and to try the filter, but {backend.MISSING_KERNEL}"
        )
    Filter(model, choices.mode, rates=choices.rates)  # which refuses what it cannot do
    if choices.single:
        check_single_precision(model, local=choices.local, adapt=choices.adapt, rates=choices.rates)


def _template(file_name: str) -> Template:
    return Template(Path(__file__).with_name(file_name).read_text(encoding="utf-8"))


def _switches(model: Model, choices: ExportChoices) -> str:
    """Those of kernel/sm_filter.h."""
    orders = set(map(bank_order, model.channels))
    lines = ["#define SM_SINGLE"] if choices.single else []
    if len(orders) == 1:
        lines.append(f"#define SM_ORDER {orders.pop()}")
    parts = {
        "LOCAL": choices.local,
        "FIXED": not choices.adapt,
        "RATES": choices.rates,
        "STAGES": any(channel.shaping for channel in model.channels),
        "SECONDARIES": any(channel.secondaries for channel in model.channels),
    }
    needed = [f"SM_PART_{part}" for part, is_needed in parts.items() if is_needed]
    return "\n".join([*lines, f"#define SM_PARTS ({' | '.join(needed) or 0})"])


def _worst_case(model: Model, choices: ExportChoices) -> str:
    if all(channel.paper for channel in model.channels):
        time = "Every step does the same work, and takes its sample to be one period after the last."
    else:
        time = (
            "A step within 1.5 periods of the last predicts once. A later one predicts once for each period, "
            f"up to {choices.name}_LONGEST_GAP ({rules.HURRIED_GAP:g}), "
            "and so takes up to that many times as long."
        )
    if not choices.local:
        return f"{time} It solves no linear program."
    return (
        f"{time} Each output's linear programs add up to {choices.name}_PIVOTS ({pivot_limit(model)}) pivots."
    )


def _header(model: Model, choices: ExportChoices, sizes: Sizes, filter_bytes: int, worst_case: str) -> str:
    name, results = choices.name, [*model.names, *(map(rate_name, model.names) if choices.rates else ())]
    precision = "single" if choices.single else "double"
    statuses = (
        f"    {name}_{status.name} = {status.value} /* {meaning} */"
        for status, meaning in MEANING.items()
        if status not in _NOT_OF_A_STEP
    )
    return _template("header.h.in").substitute(
        name=name,
        settings=f"{choices.mode} mode, {precision} precision{'' if choices.adapt else ', not adapting'}",
        signals="\n".join(f" *   {commented(line)}" for line in _signals(model, results)),
        memory=sizes.memory,
        data=sizes.data,
        stack=sizes.stack,
        worst_case="\n *             ".join(textwrap.wrap(worst_case, _COMMENT_WIDTH)),
        reset_cost="many steps, so call it outside the loop" if choices.local else "less than a step",
        commands=model.n_inputs,
        sensors=len(model.sensors),
        results=len(results),
        period=f"(({name}_real){float(model.period)!r})",
        longest_gap=int(rules.HURRIED_GAP),
        pivots=pivot_limit(model) if choices.local else 0,
        statuses=",\n".join(statuses),
        real="float" if choices.single else "double",
        bytes=filter_bytes,
    )


def _signals(model: Model, results: list[str]) -> list[str]:
    """What each entry of u, y and out is."""
    commands = model.source.inputs or [f"command {j + 1}" for j in range(model.n_inputs)]
    sensors = model.source.outputs or [f"a sensor of {model.names[output]}" for output in model.sensors]
    return [
        f"{array}[{place}]: {what}"
        for array, entries in (("u", commands), ("y", sensors), ("out", results))
        for place, what in enumerate(entries)
    ]
