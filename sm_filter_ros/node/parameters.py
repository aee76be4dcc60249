"""The node's parameters. Each one's type, default and meaning stand here once."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sm_filter_ros.errors import SmFilterError


@dataclass(frozen=True, kw_only=True)
class Spec:
    """The default also gives the type. A `live` parameter takes effect at once, the others at configure."""

    default: Any
    description: str
    choices: tuple[str, ...] = ()
    least: float = -math.inf
    live: bool = False

    @property
    def kind(self) -> str:
        names = {str: "string", bool: "bool", float: "double"}
        many = isinstance(self.default, list)
        return names[type(self.default[0] if many else self.default)] + "[]" * many


PARAMETERS = {
    "model": Spec(default="", description="The file that `sm-filter fit` wrote. Required."),
    "mode": Spec(
        default="local",
        description="`local` has the tighter bounds, `global` the quicker step.",
        choices=("local", "global"),
        live=True,
    ),
    "autostart": Spec(
        default=False, description="Configure and activate at start-up. The launch files set it."
    ),
    "inputs": Spec(
        default=[""], description="The command signals, in the model's order. Empty: the model's."
    ),
    "outputs": Spec(
        default=[""],
        description="The measured signals, one for each sensor, in the model's order. Empty: the model's.",
    ),
    "time_source": Spec(
        default="",
        description="`header` uses stamps wherever they are usable, `receive` never. Empty: the model's.",
        choices=("", "header", "receive"),
    ),
    "estimate": Spec(
        default="",
        description="`minimum_variance`, or the `centre` of the bounds. Empty: the best that the model has.",
        choices=("", "minimum_variance", "centre"),
    ),
    "adapt": Spec(
        default=True, description="Follow a plant that changes. Otherwise a change gives status 4."
    ),
    "rates": Spec(
        default=False,
        description="Publish each output's rate per second too, as `<name>/rate`.",
    ),
    "lookahead": Spec(
        default=0.0,
        description="Seconds ahead for `~/prediction`, at most 1,000 periods. Without a `prediction_rate` "
        "it is rounded to whole periods, and 0 is no prediction.",
        least=0.0,
    ),
    "prediction_rate": Spec(
        default=0.0,
        description="Hz at which a timer publishes `~/prediction`, for the present moment plus `lookahead`. "
        "0: no timer.",
        least=0.0,
    ),
    "deadline": Spec(
        default=0.0,
        description="Processor seconds after which a step settles for looser bounds. 0: half the period, "
        "shared among the outputs.",
        least=0.0,
        live=True,
    ),
    "command_timeout": Spec(
        default=-1.0,
        description="Seconds without a command after which the base applies `command_timeout_value`. 0: it "
        "holds the last for ever. Negative: as when the model was fitted.",
    ),
    "command_timeout_value": Spec(
        default=[0.0],
        description="The command after `command_timeout`, if that is positive: one for all inputs, or one "
        "each.",
    ),
    "silence_timeout": Spec(
        default=0.0,
        description="Seconds without a measurement before coasting begins. 0: 2.5 periods, and at least "
        "0.1 s.",
        least=0.0,
    ),
    "republish": Spec(
        default=False, description="Publish each measurement again, filtered, on `~/filtered/<topic>`."
    ),
    "publish_float64": Spec(
        default=False, description="Publish each estimate as a `Float64` on `~/value/<name>`."
    ),
}

_OF_RCLPY = ("use_sim_time", "start_type_description_service")


def checked(name: str, value: Any) -> Any:
    """The value in its parameter's type. An integer serves as a double, and one entry as a list."""
    spec = PARAMETERS[name]
    if value is None:
        return spec.default
    if not isinstance(spec.default, list):
        return _entry(name, spec, type(spec.default), value)
    entries = value if hasattr(value, "__len__") and not isinstance(value, str) else [value]
    return [_entry(name, spec, type(spec.default[0]), entry) for entry in entries] or spec.default


def _entry(name: str, spec: Spec, kind: type, value: Any) -> Any:
    if kind is float and type(value) is int:
        value = float(value)
    if type(value) is not kind:
        raise SmFilterError(f"parameter '{name}' is {value!r}, but must be a {spec.kind}")
    if spec.choices and value not in spec.choices:
        choices = " or ".join(repr(choice) for choice in spec.choices if choice)
        raise SmFilterError(f"parameter '{name}' is {value!r}, but must be {choices}")
    if isinstance(value, float) and not spec.least <= value < 1e9:
        limit = "a finite number" if spec.least == -math.inf else f"a finite number from {spec.least:g}"
        raise SmFilterError(f"parameter '{name}' is {value!r}, but must be {limit}")
    return value


def unknown_key_warnings(keys: Iterable[str]) -> list[str]:
    """A line for each key that is given and means nothing to this node."""
    known = [*PARAMETERS, *_OF_RCLPY]
    warnings = []
    for key in keys:
        if key not in known and not key.startswith("qos_overrides."):
            nearest = difflib.get_close_matches(key, known, 1)
            hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
            warnings.append(f"Unknown parameter '{key}' is ignored.{hint}")
    return warnings
