"""Learn a sensor filter from one recording, and get estimates with bounds.

The names load on first use, so that the node can set up its process before numpy starts, and so that a
robot needs nothing that only `fit` uses.
"""

from importlib import import_module

TYPE_CHECKING = False  # importing `typing` would lengthen the time in which Ctrl-C gives a traceback
if TYPE_CHECKING:
    from typing import Any

    from sm_filter_ros.core.filter import Estimate, Filter
    from sm_filter_ros.core.status import Status
    from sm_filter_ros.errors import SmFilterError
    from sm_filter_ros.identify.fitting import fit
    from sm_filter_ros.model.model import Model

__all__ = ["Estimate", "Filter", "Model", "SmFilterError", "Status", "fit"]

_HOMES = {
    "Estimate": "core.filter",
    "Filter": "core.filter",
    "Model": "model.model",
    "SmFilterError": "errors",
    "Status": "core.status",
    "fit": "identify.fitting",
}


def __getattr__(name: str) -> "Any":
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
