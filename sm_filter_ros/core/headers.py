"""Writes the kernel's codes.h and rules.h from the Python that defines them: `make headers`."""

from collections.abc import Iterable
from enum import Enum

from sm_filter_ros.core import design, fusion, hindsight, members, rules
from sm_filter_ros.core.figures import COUNTS, FIGURES
from sm_filter_ros.core.health import Health, Reason
from sm_filter_ros.core.parking import Stance
from sm_filter_ros.core.rate_sensor import Agreement
from sm_filter_ros.core.readings import Censoring
from sm_filter_ros.core.response import Finding
from sm_filter_ros.core.status import MEANING
from sm_filter_ros.core.structs import KERNEL, fingerprint
from sm_filter_ros.core.tracker import TRACK_COLUMNS
from sm_filter_ros.model import limits, shaping

_NOTICE = (
    "/* Written by `make headers` from the Python files that it names, which explain it. Do not edit. */\n"
)


def texts() -> dict[str, str]:
    """By their file names."""
    return {"codes.h": _codes(), "rules.h": _rules()}


def _codes() -> str:
    statuses = (f"SM_{status.name} = {status.value} /* {meaning} */" for status, meaning in MEANING.items())
    return "\n".join(
        [
            f"{_NOTICE}#ifndef SM_CODES_H\n#define SM_CODES_H\n",
            "/* core/status.py */",
            _enum(statuses),
            "/* core/figures.py */",
            _enum([*_prefixed("SM_FIGURE", FIGURES), "SM_FIGURES"]),
            _enum([*_prefixed("SM_COUNT", COUNTS), "SM_COUNTS"]),
            f"/* core/tracker.py */\n#define SM_TRACK_COLUMNS {TRACK_COLUMNS}\n",
            f"/* core/structs.py */\n#define SM_FINGERPRINT {fingerprint()}UL\n",
            "#endif\n",
        ]
    )


def _rules() -> str:
    poles = ", ".join(f"REAL({pole})" for pole in hindsight.POLES.tolist())
    return "\n".join(
        [
            _NOTICE,
            _defines(rules, *filter(str.isupper, vars(rules))),
            _defines(limits, "MAX_SENSORS", "MAX_LAG", "HINDSIGHT_DELAY", "CORRECTION_LAGS"),
            _defines(hindsight, "SERIES", "RESIDUAL", "UPDATE", "MOVE", "TAPS", "AVERAGES")
            + f"#define POLES {{{poles}}}\n",
            _defines(members, "CALM", "SETTLED"),
            _defines(fusion, "STUCK", "DISAGREES", "FAULT_BITS"),
            _defines(design, *map(str.upper, design.STATES), "EXTRA"),
            *map(_typedef, (Censoring, Health, Reason, Finding, Agreement, Stance)),
            f"{_origin(shaping.__name__)}\n#define STAGE_LIMIT REAL({shaping.FAR!r}) /* its FAR */",
            _enum(_prefixed("KIND", shaping.KINDS)),
            *(_enum(_prefixed(kind.upper(), parameters)) for kind, parameters in shaping.KINDS.items()),
        ]
    )


def _origin(module: str) -> str:
    return f"/* {'/'.join(module.split('.')[1:])}.py */"


def _defines(module: object, *names: str) -> str:
    values = vars(module)
    lines = (
        f"#define {name} {values[name] if isinstance(values[name], int) else f'REAL({values[name]!r})'}\n"
        for name in names
    )
    return f"{_origin(values['__name__'])}\n{''.join(lines)}"


def _prefixed(prefix: str, names: Iterable[str]) -> list[str]:
    return [f"{prefix}_{name.upper()}" for name in names]


def _enum(entries: Iterable[str], name: str = "") -> str:
    body = ",\n".join(f"    {entry}" for entry in entries)
    return f"typedef enum {{\n{body}\n}} {name};\n" if name else f"enum {{\n{body}\n}};\n"


def _typedef(kind: type[Enum]) -> str:
    entries = (f"{kind.__name__.upper()}_{each.name} = {each.value}" for each in kind)
    return f"{_origin(kind.__module__)}\n{_enum(entries, kind.__name__)}"


if __name__ == "__main__":
    for file_name, text in texts().items():
        (KERNEL / file_name).write_text(text, encoding="utf-8")
