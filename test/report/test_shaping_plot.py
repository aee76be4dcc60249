from xml.etree import ElementTree

import numpy as np
import pytest

from sm_filter_ros.model.shaping import Shaping, Stage
from sm_filter_ros.report.shaping_plot import draw_shaping

STAGES = (Stage.of("curve", 0, band=0.2), Stage.of("ramp", 1, rate=0.1), Stage.of("product", 2, 3))


@pytest.mark.parametrize("u", [np.random.default_rng(0).normal(size=(400, 2)), np.full((1, 2), np.nan)])
def test_each_stage_gets_a_panel(u):
    svg = draw_shaping(Shaping(commands=2, stages=STAGES, outputs=(4,)), u, 0.1, ["speed $x$", "_舵 <b>"])
    assert ElementTree.fromstring(svg).tag.endswith("svg")
    text = "".join(ElementTree.fromstring(svg).itertext())
    for title in ("speed $x$: static curve", "_舵 <b>: acceleration limit", "speed $x$ times  _舵 <b>"):
        assert title in text


def test_a_linear_plant_has_no_figure():
    assert draw_shaping(Shaping.identity(1), np.zeros((9, 1)), 0.1, ["u"]) is None
