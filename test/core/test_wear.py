import math
import re
from functools import cache

import numpy as np
import pytest

from sm_filter_ros import Filter, fit
from sm_filter_ros.core.wear import lasting, wear
from sm_filter_ros.demo.changing import NOISE, Alteration, recording

PERIOD = 0.05


@cache
def model(plant):
    return fit(*recording(plant, 1000, seed=0)[:2], period=PERIOD, jobs=1)


def changes(plant, **options):
    u, y, _ = recording(plant, 2400, seed=1, **options)
    return Filter(model(plant), "global").trace(np.append(np.nan, u[:-1]), y)[0][5:8, :, 0]


def said(plant, **options):
    return wear(model(plant).channels[0], *lasting(changes(plant, **options), np.ones(2400, bool)))


@pytest.mark.parametrize("plant", ["first-order", "integrating"])
def test_an_unchanged_plant_is_never_worn(plant):
    assert not any(wear(model(plant).channels[0], *row) for row in changes(plant).T)
    assert said(plant, change=Alteration(gain=0.9, load=0.02), noise=NOISE / 3) is None


@pytest.mark.parametrize(
    ("plant", "options", "words", "size"),
    [
        ("first-order", {"change": Alteration(gain=0.65)}, r"the gain is (\d+)% lower", 35),
        ("integrating", {"change": Alteration(gain=1.35)}, r"the gain is (\d+)% higher", 35),
        ("first-order", {"change": Alteration(load=-0.3)}, r"the output is offset by (\S+)", -0.3),
        (
            "integrating",
            {"change": Alteration(load=0.3)},
            r"the output drifts by (\S+) a second",
            0.009 / PERIOD,
        ),
        ("first-order", {"noise": 3 * NOISE}, r"the noise is (\S+) times as large", 3),
    ],
)
def test_a_change_is_named_alone_and_in_the_outputs_units(plant, options, words, size):
    found = re.fullmatch(rf"Time to record again: against the fitted log, {words}\.", said(plant, **options))
    assert float(found[1]) == pytest.approx(size, rel=0.15)


def test_only_what_lasts_on_a_sound_sensor_counts():
    figures, sound = np.tile([[1.0], [0.0], [1.0]], 900), np.ones(900, bool)
    figures[0, 100:400] = figures[0, -50:] = 0.5
    assert lasting(figures, sound) == (1, 0, 1)
    assert np.isnan(lasting(figures, np.arange(900) < 700)).all()
    assert np.isnan(lasting(figures[:, :2], sound[:2])).all()


def test_unknown_figures_say_nothing(paper_model):
    for channel in (*paper_model.channels, *model("first-order").channels):
        assert wear(channel, math.nan, math.nan, math.nan) is None
