"""What a result's nodes are called, and where they lie in the subject hierarchy."""

import pytest
import slicer
from DISCORegistrationLib import results
from DISCORegistrationLib.results import MAPS, ROLES

from Testing.Release.conftest import first_release  # noqa: F401
from Testing.Slicer import scenes, sharing


def scans(phantom):
    volumes = [slicer.util.loadVolume(phantom / f"{side}.nii.gz") for side in scenes.SIDES]
    for volume, name in zip(volumes, ("2: Insp", "3: Exp"), strict=True):
        volume.SetName(name)
    return volumes


def folder_name(result):
    return slicer.mrmlScene.GetSubjectHierarchyNode().GetItemName(sharing.parent_of(result.transform))


def test_two_pairs_whose_scans_have_the_same_names_are_told_apart(logic, phantom, phantom_result):
    first, second = (logic.loadResult(phantom_result, *scans(phantom)) for _ in range(2))
    logic.loadResult(phantom_result, second.fixedVolume, second.movingVolume)
    assert first.jacobian.GetName() == "Jacobian: 3: Exp to 2: Insp"
    assert all(getattr(second, role).GetName() == f"{getattr(first, role).GetName()} (2)" for role in ROLES)
    assert folder_name(second) == "DIS-CO: 3: Exp to 2: Insp (2)"


def test_names_follow_the_scans_and_the_verdict_unless_the_user_chose_them(logic, phantom, phantom_result, tmp_path):
    result = logic.loadResult(phantom_result, *scans(phantom))
    result.ventilation.SetName("For the meeting")
    result.movingVolume.SetName("out")
    sharing.reopen(tmp_path / "scene.mrb")
    (result,) = results.inScene()
    failed = sharing.changed(phantom_result, tmp_path / "failed", quality={"verdict": "fail", "reasons": []})
    logic.loadResult(failed, result.fixedVolume, result.movingVolume)
    assert result.doubt.GetName() == "FAILED Doubt: out to 2: Insp"
    assert folder_name(result) == "DIS-CO FAILED: out to 2: Insp"
    slicer.mrmlScene.GetSubjectHierarchyNode().SetItemName(sharing.parent_of(result.transform), "Mine")
    logic.loadResult(phantom_result, result.fixedVolume, result.movingVolume)
    assert (result.doubt.GetName(), result.ventilation.GetName()) == ("Doubt: out to 2: Insp", "For the meeting")
    assert folder_name(result) == "Mine"


def test_the_maps_lie_directly_under_the_inhale_scans_study(logic, phantom, phantom_result):
    result = logic.loadResult(phantom_result, *scans(phantom))
    folder, study = sharing.parent_of(result.transform), sharing.file_under(result.fixedVolume)
    sharing.file_under(result.movingVolume)
    logic.loadResult(phantom_result, result.fixedVolume, result.movingVolume)
    for role in ROLES:
        assert sharing.parent_of(getattr(result, role)) == (study if role in ("warped", "jacobian", *MAPS) else folder)
    assert slicer.mrmlScene.GetSubjectHierarchyNode().GetItemParent(folder) == study


@pytest.mark.usefixtures("first_release")
def test_the_first_releases_names_give_way_at_the_next_run(logic):
    slicer.util.loadScene("scene.mrb")
    (result,) = results.inScene()
    result.doubt.SetName("DIS-CO Doubt, checked")
    logic.loadResult("result", result.fixedVolume, result.movingVolume)
    title = f"{result.movingVolume.GetName()} to {result.fixedVolume.GetName()}"
    assert (result.jacobian.GetName(), folder_name(result)) == (f"Jacobian: {title}", f"DIS-CO: {title}")
    assert result.doubt.GetName() == "DIS-CO Doubt, checked"


def test_lobes_that_a_run_found_are_in_the_scene_once(logic, phantom_result, tmp_path):
    inputs = logic.loadResult(phantom_result).summary["inputs"]
    inputs["fixed_mask"] |= {"lobes": {"model": "any"}}
    folder = sharing.changed(phantom_result, tmp_path / "lobes", inputs=inputs)
    for _ in range(2):
        logic.loadResult(folder)
    (lobes,) = slicer.util.getNodesByClass("vtkMRMLSegmentationNode")
    assert lobes.GetSegmentation().GetNthSegment(0).GetName() == "left upper lobe" and not lobes.GetDisplayVisibility()
    logic.loadResult(phantom_result)  # Its mask was given, and may be those lobes.
    assert lobes.GetScene() is slicer.mrmlScene
