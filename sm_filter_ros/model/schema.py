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
    {"surprise": "gate"},
)

SCHEMAS = {1: Entries("Model", {"channels": ListOf(_CHANNEL_1), "source": _SOURCE})}
FORMAT = max(SCHEMAS)
