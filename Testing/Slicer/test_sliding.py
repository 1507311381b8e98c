"""Slicer's own inverse of a field with a seam."""

import numpy as np
import pytest
import slicer

from Testing.known_maps import near_the_seam
from Testing.Slicer import scenes


def round_trip_errors(transform_node, points):
    inverse = transform_node.GetTransformToParent()
    return np.linalg.norm([inverse.TransformPoint(p) for p in scenes.carried(transform_node, points)] - points, axis=1)


@pytest.mark.slow
def test_points_near_the_seam_come_back_also_after_the_scene_is_saved_and_loaded(panel, sliding, tmp_path):
    folder = scenes.disco_register(sliding.save(tmp_path / "case"), tmp_path / "result", "--no-analysis")
    nodes, points = panel.logic.loadResult(folder), near_the_seam(sliding, 5000) * scenes.FLIP
    assert nodes.region == "chest"
    name, moved = nodes.transform.GetName(), scenes.carried(nodes.transform, points)
    assert round_trip_errors(nodes.transform, points).max() < 0.05

    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    (transform,) = slicer.mrmlScene.GetNodesByName(name)
    assert scenes.carried(transform, points) == pytest.approx(moved, abs=1e-3)
    assert round_trip_errors(transform, points).max() < 0.05
