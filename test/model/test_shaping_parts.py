"""A shaping checks itself, and survives the file's codec."""

import json
from dataclasses import replace

import numpy as np
import pytest

from sm_filter_ros.errors import ModelError
from sm_filter_ros.model import codec
from sm_filter_ros.model.schema import _SHAPING as SHAPING
from sm_filter_ros.model.shaping import Shaping, Stage

RAMP = Stage.of("ramp", 0, scale=0.5, rate=0.024, ratio=2)
BAND = Stage.of("curve", 1, scale=250, band=0.25, shift=0.03)
CAR = Shaping(commands=2, stages=(RAMP, BAND, Stage.of("product", 2, 3, second=-4)), outputs=(4,), settling=9)


def test_it_comes_back_from_the_codec():
    arrays = []
    metadata = json.loads(json.dumps(codec.encode(SHAPING, CAR, arrays)))
    document = codec.decode(SHAPING, metadata, np.frombuffer(b"".join(arrays)))
    assert repr(codec.build(SHAPING, document, {"Shaping": Shaping, "Stage": Stage})) == repr(CAR).replace(
        "scale=250", "scale=250.0"
    )


@pytest.mark.parametrize(
    ("part", "damage"),
    [
        (RAMP, {"kind": "rocket"}),
        (RAMP, {"sources": ()}),
        (RAMP, {"sources": (0, 1)}),
        (RAMP, {"parameters": np.ones(3)}),
        (RAMP, {"parameters": np.ones((2, 1))}),
        (RAMP, {"parameters": np.array([0.0, 1])}),
        (RAMP, {"parameters": np.array([1, np.nan])}),
        (RAMP, {"scale": 0.0}),
        (RAMP, {"centre": np.nan}),
        (CAR, {"commands": 0}),
        (CAR, {"commands": 1}),
        (CAR, {"outputs": ()}),
        (CAR, {"outputs": (5,)}),
        (CAR, {"outputs": (-1,)}),
        (CAR, {"stages": CAR.stages[::-1]}),
        (CAR, {"stages": (RAMP,) * 300}),
        (CAR, {"settling": -1}),
    ],
)
def test_damage_is_refused(part, damage):
    with pytest.raises(ModelError):
        replace(part, **damage)


def test_a_signal_knows_its_commands():
    assert [CAR.origins(signal) for signal in range(5)] == [(0,), (1,), (0,), (1,), (0, 1)]
