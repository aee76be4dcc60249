"""The keys of the model file, for every released format. A released one is never edited.

To change the file, add a format here, a step in `migrations.py`, and a fixture in test/model/fixtures.
"""

from sm_filter_ros.model.codec import ANY, ARRAY, Entries, ListOf, MapOf, Maybe

_SOURCE = Entries(
    "Source",
    {
        "inputs": ListOf(str),
        "outputs": ListOf(str),
        "time_source": str,
        "types": MapOf(str),
        "time_column": Maybe(str),
        "logs": ListOf(str),
        "options": MapOf(ANY),
    },
)
_HORIZON = Entries(
    "Horizon",
    {
        **dict.fromkeys(("steps", "order", "taps"), int),
        **dict.fromkeys(("margin", "radius", "global_margin", "coverage"), float),
        **dict.fromkeys(("centre", "predictor", "guards", "axes", "rows", "centres"), ARRAY),
    },
)
_TRACKER = Entries(
    "Tracker",
    {
        **dict.fromkeys(("transition", "control", "drift", "measure", "signal", "shift"), ARRAY),
        **dict.fromkeys(("process", "prior"), ARRAY),
        **dict.fromkeys(("noise", "innovation"), float),
    },
)
_FINDINGS_1 = Entries(
    "Findings",
    {"verdict": str, "summary": str, "notes": ListOf(str), "figures": MapOf(float), "outliers": ListOf(int)},
)
_CHANNEL_1 = Entries(
    "Channel",
    {
        "name": str,
        "period": float,
        "order": int,
        **dict.fromkeys(("noise_bound", "alpha", "gamma"), float),
        "delays": ListOf(int),
        "level": float,
        "input_levels": ARRAY,
        "horizons": ListOf(_HORIZON),
        "tracker": Maybe(_TRACKER),
        "input_ranges": Maybe(ARRAY),
        "noise_scale": float,
        "surprise": float,
        "findings": _FINDINGS_1,
    },
)

_SENSOR = Entries(
    "Sensor",
    {"quantum": float, "colour": float, "given": bool, "levels": ARRAY, "variances": ARRAY}
    | {"turn": float, "lowest": float},
)
_STAGE = Entries(
    "Stage", {"kind": str, "sources": ListOf(int), "parameters": ARRAY, "centre": float, "scale": float}
)
_SHAPING = Entries(
    "Shaping", {"commands": int, "stages": ListOf(_STAGE), "outputs": ListOf(int), "settling": int}
)
_SECONDARY = Entries("Secondary", dict.fromkeys(("scale", "offset", "lag", "variance"), float))
_CHANNEL_2 = Entries(
    "Channel",
    {key: kind for key, kind in _CHANNEL_1.kinds.items() if key not in ("noise_scale", "surprise")}
    | {
        "findings": Entries("Findings", _FINDINGS_1.kinds | {"advice": ListOf(str)}),
        "gate": float,
        "input_turns": ListOf(float),
        "shaping": Maybe(_SHAPING),
        "sensor": _SENSOR,
        "secondaries": ListOf(_SECONDARY),
    },
)

_HINDSIGHT = Entries(
    "Hindsight",
    {
        **dict.fromkeys(("correction", "smoother", "noise_filter"), ARRAY),
        **dict.fromkeys(("bandwidth", "removed_noise", "kept_noise", "shared_noise", "underrated"), float),
        **dict.fromkeys(("headroom", "least_share"), float),
    },
)
_SPAN = Entries("Span", dict.fromkeys(("lowest", "highest", "floor", "ceiling"), Maybe(float)))
_INTEGRATION = Entries(
    "Integration",
    dict.fromkeys(
        ("gain", "level_variance", "tolerance", "smoothing", "rate_variance", "innovation", "spacing"), float
    ),
)
_SECONDARY_3 = Entries("Secondary", _SECONDARY.kinds | {"span": _SPAN, "integration": Maybe(_INTEGRATION)})
_CHANNEL_3 = Entries(
    "Channel",
    _CHANNEL_2.kinds
    | {
        "hindsight": Maybe(_HINDSIGHT),
        "watched": bool,
        "sensor": Entries("Sensor", _SENSOR.kinds | {"span": _SPAN}),
        "secondaries": ListOf(_SECONDARY_3),
    },
)

SCHEMAS = {
    1: Entries("Model", {"channels": ListOf(_CHANNEL_1), "source": _SOURCE}),
    2: Entries("Model", {"channels": ListOf(_CHANNEL_2), "source": _SOURCE, "columns": ListOf(int)}),
    3: Entries("Model", {"channels": ListOf(_CHANNEL_3), "source": _SOURCE, "columns": ListOf(int)}),
}
FORMAT = max(SCHEMAS)
