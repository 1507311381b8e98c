import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps

from DISCOLogic.analysis.findings import analyse
from DISCOLogic.engine.keypoints.matching import Matches
from DISCOLogic.geometry.grid import to_zyx
from DISCOLogic.report import charts
from DISCOLogic.report.colours import coloured
from Testing.known_lungs import registration_of


def parsed(url):
    return ElementTree.fromstring(base64.b64decode(url.partition(",")[2]))


def test_keypoints_that_move_towards_the_head_are_drawn_upwards(small):
    starts = to_zyx(small.fixed_landmarks)
    matches = Matches(starts, starts + (10, 0, 0), np.zeros(len(starts)))
    chart = parsed(charts.keypoint_motion(analyse(replace(registration_of(small), matches=matches)), np.zeros(3)))
    for view, side in zip(chart.findall("{*}svg"), (starts[:, 2] < 0, starts[:, 2] > 0), strict=True):
        ends = np.array([[line.get(key) for key in ("x1", "y1", "x2", "y2")] for line in view.findall("{*}line")])
        rightwards, downwards = (ends[:, 2:].astype(float) - ends[:, :2].astype(float)).T
        assert len(ends) == side.sum() and np.allclose(rightwards, 0) and (downwards < -1).all()


def test_the_error_curve_steps_where_its_axes_say():
    chart = parsed(charts.error_curve(np.full(5, 10.0), np.array([5.0, 1, 2, 2, 2])))
    labels = chart.findall("{*}text")
    across = {label.text: label.get("x") for label in labels if label.get("text-anchor") == "middle"}
    down = {label.text: label.get("y") for label in labels if label.get("text-anchor") == "end"}
    steps = re.findall(r"H([\d.]+)V([\d.]+)", chart.findall("{*}path")[1].get("d"))
    expected = (("1", "20"), ("2", "40"), ("2", "60"), ("2", "80"), ("5", "100"))
    assert steps == [(across[mm], down[percent]) for mm, percent in expected]
    assert "After: mean 2.40 mm" in [label.text for label in labels]


@pytest.mark.parametrize(
    ("name", "scale"),
    [("ventilation", "viridis"), ("anisotropy", "magma"), ("amplitude", "plasma"), ("motion", "turbo")],
)
def test_the_colours_are_matplotlibs(name, scale):
    shares = np.r_[np.linspace(-0.5, 1.5, 1000), np.nan]
    assert np.abs(coloured(name, shares) - 255 * colormaps[scale](shares)[:, :3]).max() < 2
