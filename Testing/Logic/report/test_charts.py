import base64
from xml.etree import ElementTree

import numpy as np
import pytest

from DISCOLogic.analysis.findings import analyse
from DISCOLogic.engine.keypoints.matching import Matches
from DISCOLogic.geometry.grid import to_zyx
from DISCOLogic.report import charts, svg
from DISCOLogic.report.pictures import coloured
from Testing.known_lungs import registration_of


def parsed(url):
    return ElementTree.fromstring(base64.b64decode(url.partition(",")[2]))


def test_keypoints_that_move_towards_the_head_are_drawn_upwards(small):
    starts = to_zyx(small.fixed_landmarks)
    matches = Matches(starts, starts + (10, 0, 0), np.zeros(len(starts)))
    chart = parsed(charts.draw_keypoint_motion(analyse(*registration_of(small).altered(matches=matches)), np.zeros(3)))
    for view, side in zip(chart.findall("{*}svg"), (starts[:, 2] < 0, starts[:, 2] > 0), strict=True):
        ends = np.array([[line.get(key) for key in ("x1", "y1", "x2", "y2")] for line in view.findall("{*}line")])
        rightwards, downwards = (ends[:, 2:].astype(float) - ends[:, :2].astype(float)).T
        assert len(ends) == side.sum() and np.allclose(rightwards, 0) and (downwards < -1).all()


def test_the_tre_curve_steps_where_its_axes_say():
    chart = parsed(charts.draw_tre_curve(np.full(5, 10.0), np.array([5.0, 1, 2, 2, 2])))
    labels = chart.findall(".//{*}text")
    across = {label.text: label.get("x") for label in labels if label.get("text-anchor") == "middle"}
    down = {label.text: label.get("y") for label in labels if label.get("text-anchor") == "end"}
    steps = chart.findall(".//{*}polyline")[1].get("points").split()[2::2]
    expected = (("1", "20"), ("2", "40"), ("2", "60"), ("2", "80"), ("5", "100"))
    assert steps == [f"{across[mm]},{down[percent]}" for mm, percent in expected]
    assert "After: mean 2.40 mm" in [label.text for label in labels]


@pytest.mark.parametrize(
    ("low", "high", "labels"),
    [(0, 101, "0 20 40 60 80 100"), (-0.25, 0.31, "−0.2 −0.1 0 0.1 0.2 0.3"), (4990, 5021, "4990 4995 5000 5005")],
)
def test_ticks_are_round_numbers(low, high, labels):
    assert " ".join(svg.round_ticks(low, high).values()).startswith(labels)


def test_a_map_keeps_its_end_colours_beyond_its_range_and_is_black_where_unknown():
    below, lowest, highest, above, unknown = coloured("ventilation", np.array([-1, 0, 1, 2, np.nan])).tolist()
    assert below == lowest != highest == above and unknown == [0, 0, 0]
