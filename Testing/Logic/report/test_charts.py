from dataclasses import replace

import numpy as np

from DISCOLogic.analysis.findings import analyse
from DISCOLogic.engine.keypoints.matching import Matches
from DISCOLogic.geometry.grid import to_zyx
from DISCOLogic.report import charts
from Testing.known_lungs import registration_of


def test_keypoints_that_move_towards_the_head_are_drawn_upwards(small, monkeypatch):
    starts = to_zyx(small.fixed_landmarks)
    matches = Matches(starts, starts + (10, 0, 0), np.zeros(len(starts)))
    monkeypatch.setattr(charts, "rendered", lambda figure: figure)
    figure = charts.keypoint_motion(analyse(replace(registration_of(small), matches=matches)), np.zeros(3))
    for axes, side in zip(figure.axes[:2], (starts[:, 2] < 0, starts[:, 2] > 0), strict=True):
        segments = np.array(axes.collections[0].get_segments())
        rightwards, downwards = (segments[:, 1] - segments[:, 0]).T
        assert len(segments) == side.sum() and np.allclose(rightwards, 0) and (downwards < -1).all()
