"""Scripts written against the first release, and the scenes that releases saved. Add freely; never adapt."""

from pathlib import Path

import numpy as np
import pytest
import slicer

from DISCOLogic import InputError
from DISCORegistration import Cancelled, DISCORegistrationLogic, ResultNodes, WorkerError
from Testing.Release import archives, readings, scene_readings
from Testing.Release.archives import QUICK, assert_holds, names_in, read_json, without_names
from Testing.Release.conftest import every_release, first_release, later_release  # noqa: F401
from Testing.Release.scene_readings import ROLES
from Testing.Slicer import scenes

SCRIPT = scenes.ROOT / "DISCORegistration" / "Scripts" / "disco.py"
MAPS = ("jacobian", "ventilation", "densityVentilation", "prm", "anisotropy", "doubt")

on_every_release = pytest.mark.usefixtures("every_release")
on_first_release = pytest.mark.usefixtures("first_release")
on_later_releases = pytest.mark.usefixtures("later_release")


def error_of(transform):
    return scenes.landmark_error(transform, *(scenes.ras_landmarks(Path("inputs"), side) for side in scenes.SIDES))


def shown_volumes():
    composite = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")[0]
    ids = (composite.GetBackgroundVolumeID(), composite.GetForegroundVolumeID(), composite.GetLabelVolumeID())
    return [slicer.mrmlScene.GetNodeByID(each) for each in ids if each]


def assert_every_view_shows(logic, nodes):
    layers = {view: [getattr(nodes, view)] for view in MAPS}
    for view, layer in (layers | {"before": [nodes.movingVolume], "after": [nodes.warped], "scan": []}).items():
        logic.show(nodes=nodes, view=view)
        assert shown_volumes() == [nodes.fixedVolume, *layer], view


@on_every_release
def test_a_scene_opens_with_every_node_and_setting(panel):
    released = read_json("scene_readings.json")
    slicer.util.loadScene("scene.mrb")
    assert_holds(scene_readings.of_nodes(), released["nodes"])
    assert_holds(scene_readings.of_panel(panel), released["panel"])
    assert panel.result.verdict.text.startswith("PASS") and panel.applyButton.enabled

    assert slicer.util.saveScene(str(Path("again.mrb").absolute()))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene("again.mrb")
    assert_holds(scene_readings.of_nodes(), released["nodes"])
    assert_holds(scene_readings.of_panel(panel), released["panel"])


@on_every_release
def test_a_scenes_result_is_shown_and_filled_again(logic):
    released = read_json("scene_readings.json")
    slicer.util.loadScene("scene.mrb")
    nodes = ResultNodes(slicer.util.getNode("DISCOResult"))
    assert_holds(scene_readings.of_result(nodes), released["panel"]["result"])
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()

    def folder():
        return hierarchy.GetItemParent(hierarchy.GetItemByDataNode(nodes.transform))

    stored_folder, colour_tables = folder(), slicer.util.getNodesByClass("vtkMRMLColorTableNode")
    assert_every_view_shows(logic, nodes)
    assert_holds(scene_readings.look_of(nodes.fixedVolume), released["inhale without the overlay"])
    again = logic.loadResult("result", nodes.fixedVolume, nodes.movingVolume)
    assert all(getattr(again, role) is getattr(nodes, role) for role in ROLES)
    assert folder() == stored_folder and slicer.util.getNodesByClass("vtkMRMLColorTableNode") == colour_tables


@on_every_release
def test_result_folders_load_with_every_node(logic):
    fixed, moving = (slicer.util.loadVolume(f"inputs/{side}.nii.gz") for side in scenes.SIDES)
    nodes = logic.loadResult(folder="result", fixedVolume=fixed, movingVolume=moving)
    assert all(getattr(nodes, role) for role in ROLES)
    assert_holds(nodes.summary, read_json("result/result.json"))
    assert error_of(nodes.transform) == pytest.approx(nodes.summary["landmarks"]["mean_mm"], abs=1e-3)
    assert nodes.report.GetText() == Path("result/report.html").read_text(encoding="utf-8")
    small = logic.loadResult("small_cohort/008")
    assert error_of(small.transform) < 1 and small.warped is None and small.verdict is None


@on_later_releases
def test_a_scenes_result_is_up_to_date_and_gives_its_whole_folder_back(logic):
    slicer.util.loadScene("scene.mrb")
    nodes = ResultNodes(slicer.util.getNode("DISCOResult"))
    assert nodes.changes == [] and logic.saveResult(nodes, "again") == []
    assert names_in("again") >= names_in("result")
    released = read_json("readings.json")["results"]["result"]
    assert_holds(readings.of_full_result("again", Path("inputs")), without_names(released))


@on_later_releases
def test_a_chests_folder_loads_with_its_seam(logic):
    nodes, released = logic.loadResult("chest"), read_json("readings.json")["chests"]["chest"]
    carried = scenes.carried(nodes.transform, np.loadtxt("inputs/across.txt") * scenes.FLIP) * scenes.FLIP
    assert_holds(carried.tolist(), released["across to moving"])
    assert nodes.region == "chest" and nodes.warped and nodes.jacobian
    logic.saveResult(nodes, "again")
    assert_holds(readings.of_chest("again", Path("inputs")), without_names(released))


@on_later_releases
def test_a_scene_with_a_cycle_opens_with_every_node_and_setting_and_plays(panel):
    released = read_json("cycle_scene_readings.json")
    slicer.util.loadScene("cycle_scene.mrb")
    assert_holds(scene_readings.of_cycle_scene(panel), released)
    assert panel.result.verdict.text.startswith(released["result"]["verdict"].upper()) and panel.applyButton.enabled

    assert slicer.util.saveScene(str(Path("again.mrb").absolute()))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene("again.mrb")
    assert_holds(scene_readings.of_cycle_scene(panel), released)


@on_later_releases
def test_a_scenes_cycle_is_found_and_shown(logic):
    slicer.util.loadScene("cycle_scene.mrb")
    nodes = logic.cycleResult(slicer.util.getNodesByClass("vtkMRMLSequenceNode")[0])
    layers = {view: [nodes.fixedVolume, getattr(nodes, view)] for view in ("amplitude", "ventilation")}
    for view, volumes in (layers | {"phases": [nodes.fixedVolume], "midposition": [nodes.midposition]}).items():
        logic.show(nodes=nodes, view=view)
        assert shown_volumes() == volumes, view


@on_first_release
@pytest.mark.slow
def test_the_consoles_example_runs():
    logic = DISCORegistrationLogic()
    logic.installPackages()
    logic.installPackages(wheelFolder="wheels")
    assert logic.missingPackages() == []
    inhale, exhale = (slicer.util.loadVolume(f"inputs/{side}.nii.gz") for side in scenes.SIDES)
    nodes = logic.register(inhale, exhale, preset="fast")
    assert nodes.verdict == nodes.summary["quality"]["verdict"] and isinstance(nodes.warnings, list)
    assert all(getattr(nodes, role) for role in ROLES) and error_of(nodes.transform) < 1
    assert_every_view_shows(logic, nodes)


@on_first_release
def test_register_takes_every_keyword(logic):
    fractions, finished = [], []
    job = logic.register(
        **scenes.load_case(Path("inputs")),
        preset="fast",
        parameters=QUICK,
        fixedSegments=["Segment_2"],
        movingSegments=[2],
        outputs=["warped", "jacobian", "keypoints"],
        outputFolder="result",
        overwrite=True,
        threads=1,
        progress=lambda stage, fraction: fractions.append(fraction),
        wait=False,
    )
    job.onFinished = lambda: finished.append(True)
    nodes = job.wait()
    assert finished == [True] and 0 < max(fractions) <= 1
    assert nodes.warped and nodes.jacobian and nodes.fixedKeypoints
    assert (nodes.verdict, nodes.prm, nodes.report) == (None, None, None)
    assert_holds(read_json("result/result.json"), {"threads": 1, "parameters": QUICK, "landmarks": {"count": 30}})
    for side in scenes.SIDES:
        lungs = slicer.util.arrayFromVolume(slicer.util.loadVolume(f"result/{side}_mask.nrrd"))
        assert len(np.unique(lungs)) == 2


@on_first_release
def test_a_run_ends_with_one_of_three_exceptions(logic, monkeypatch):
    case = scenes.load_case(Path("inputs"))
    given = [case[side + kind] for kind in ("Volume", "Segmentation") for side in scenes.SIDES]
    job = logic.register(*given, "paper", outputs=["analysis", "maps"], wait=False)
    job.cancel()
    with pytest.raises(Cancelled):
        job.wait()
    with pytest.raises(InputError):
        logic.register(*given, "no such preset")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(WorkerError):
        logic.register(*given)


@pytest.mark.slow
def test_the_demo_gives_registers_arguments_and_its_lungs_are_found(logic):
    demo = logic.loadDemo(small=True)
    assert demo.keys() >= {side + kind for side in scenes.SIDES for kind in ("Volume", "Segmentation", "Landmarks")}
    logic.register(**demo, wait=False).cancel()
    assert logic.segmentLungs(volume=demo["fixedVolume"]).GetSegmentation().GetNumberOfSegments() == 2


@pytest.mark.slow
@on_first_release
def test_run_batch_takes_every_keyword(logic):
    released = archives.read_rows("cohort/summary.csv")
    options = {"preset": "fast", "parameters": read_json("cohort/007/result.json")["parameters"], "smallOutputs": True}
    rows = logic.runBatch(table="cohort.csv", outputFolder="cohort", workers=1, **options)
    assert [(row["id"], row["status"]) for row in rows] == [("007", "done"), ("bad/id", "failed")]
    assert rows[0].keys() >= released[0].keys() and float(rows[0]["landmark_mean_mm"]) < 1
    with pytest.raises(InputError, match="scheduler"):
        logic.runBatch("cohort.csv", "cohort", workers=1, scheduler="has its own workers")


@pytest.mark.slow
@on_first_release
def test_the_headless_script_registers_saves_a_scene_and_runs_a_cohort():
    options = [*archives.QUICK_FLAGS, "--no-analysis"]
    own_options = ["--scene", "out.mrb", "--install-packages"]
    run = scenes.run_host(
        SCRIPT, "register", *scenes.case_arguments(Path("inputs")), "-o", "out", *options, *own_options
    )
    assert run.returncode == 0, run.stderr
    slicer.util.loadScene("out.mrb")
    (transform,) = slicer.util.getNodesByClass("vtkMRMLGridTransformNode")
    assert error_of(transform) == pytest.approx(read_json("out/result.json")["landmarks"]["mean_mm"], abs=1e-3)

    Path("cases.csv").write_text("id,fixed,moving\n007,absent.nii,absent.nii\n")
    assert scenes.run_host(SCRIPT, "batch", "cases.csv", "-o", "failed").returncode == 1
    assert names_in("failed") >= {"summary.csv", "index.html"}
