"""Figures by lobe in the panel: from the tick, and from the segmentations that other extensions make."""

import os

import numpy as np
import pytest
import qt
import SimpleITK as sitk
import slicer
import vtk
from DISCORegistrationLib import images, inputs, lungs

from DISCOLogic.phantom import small_phantom
from Testing import known_lobes
from Testing.Slicer import scenes
from Testing.Slicer.scenes import SIDES

LEFT, RIGHT = "SCT^7771000^Left", "SCT^24028007^Right"
LOBE_TYPES = [
    f"SCT^45653009^Upper lobe of lung~{LEFT}",
    f"SCT^90572001^Lower lobe of lung~{LEFT}",
    f"SCT^45653009^Upper lobe of lung~{RIGHT}",
    "SCT^72481006^Middle lobe of right lung~^^",
    f"SCT^90572001^Lower lobe of lung~{RIGHT}",
]
TOTAL_SEGMENTATOR_LOBES = {
    "lung_upper_lobe_left": "superior lobe of left lung",
    "lung_lower_lobe_left": "inferior lobe of left lung",
    "lung_upper_lobe_right": "superior lobe of right lung",
    "lung_middle_lobe_right": "middle lobe of right lung",
    "lung_lower_lobe_right": "inferior lobe of right lung",
}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder, phantom = tmp_path_factory.mktemp("lobes"), small_phantom()
    lobes = {side: known_lobes.true_lobes(phantom, side) for side in SIDES}
    for side in SIDES:
        sitk.WriteImage(known_lobes.painted(getattr(phantom, side), lobes[side]), folder / f"{side}.nrrd")
    return folder, lobes


@pytest.fixture
def volumes(case):
    return {side: slicer.util.loadVolume(case[0] / f"{side}.nrrd") for side in SIDES}


def segmentation(volume, segments):
    """`segments` are (ID, name, type of the terminology, voxels). They may overlap."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    node.SetReferenceImageGeometryParameterFromVolumeNode(volume)
    toRas = vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(toRas)
    for key, name, kind, voxels in segments:
        image, segment = slicer.vtkOrientedImageData(), slicer.vtkSegment()
        image.DeepCopy(images.imageData(voxels.astype(np.uint8)))
        image.SetImageToWorldMatrix(toRas)
        segment.SetName(name)
        segment.AddRepresentation("Binary labelmap", image)
        if kind:
            entry = f"Segmentation category and type~SCT^123037004^Anatomical Structure~{kind}~Anatomic codes~^^~^^"
            segment.SetTag(segment.GetTerminologyEntryTagName(), entry)
        node.GetSegmentation().AddSegment(segment, key)
    node.GetSegmentation().CollapseBinaryLabelmaps(False)
    return node


def blob(lobes, inside):
    voxels = np.zeros(lobes.shape, bool)
    voxels.flat[np.flatnonzero((lobes > 0) == inside)[500:900]] = True
    return voxels


def total_segmentator(lobes, standard_names=True):
    """The task `total`, with what its tasks for the lungs' vessels, airways and nodules add."""
    others = [
        ("trachea", "trachea", "SCT^44567001^Trachea~^^", False),
        ("pulmonary_vein", "pulmonary vein", "SCT^122972007^Pulmonary vein~^^", False),
        ("rib_left_1", "left rib 1", f"SCT^48535007^First rib~{LEFT}", False),
        ("lung_vessels", "lung_vessels", "SCT^59820001^Blood vessel~^^", True),
        ("lung_trachea_bronchia", "lung_trachea_bronchia", "SCT^110726009^Trachea and bronchus~^^", True),
        ("lung_nodules", "lung_nodules", "", True),
    ]
    segments = [
        (key, name, kind, lobes == label)
        for label, ((key, name), kind) in enumerate(zip(TOTAL_SEGMENTATOR_LOBES.items(), LOBE_TYPES, strict=True), 1)
        if (lobes == label).any()
    ]
    segments += [(key, name, kind, blob(lobes, inside)) for key, name, kind, inside in others]
    return [(key, name if standard_names else key, kind, voxels) for key, name, kind, voxels in segments]


def lung_ct_segmenter(lobes, with_lobes=True, zones=False):
    """The segmenter of Lung CT Analyzer always adds the whole lungs, after the lobes."""
    sides = [("right lung", RIGHT, lobes > 2), ("left lung", LEFT, (lobes > 0) & (lobes <= 2))]
    sides = [(name, f"SCT^39607008^Lung~{side}", voxels) for name, side, voxels in sides]
    added = [("airways", "SCT^44567001^Trachea~^^", blob(lobes, False)), ("vesselmask", "", blob(lobes, True))]
    added += [(name, "", np.zeros_like(lobes)) for name in ("PA", "PV", "tumor")]
    added += [(name, "", lobes > 0) for name in ("thoracic cavity", "lungs")]
    if with_lobes:
        found = zip(known_lobes.NAMES, LOBE_TYPES, range(1, 6), strict=True)
        segments = [*((name, kind, lobes == label) for name, kind, label in found if label in lobes), *added, *sides]
    else:
        z, y, _ = np.indices(lobes.shape)
        cuts = {"anterior": y < 34, "posterior": y >= 34, "upper": z > 50, "middle": abs(z - 40) <= 10, "lower": z < 30}
        parts = [(f"{name} {zone}", kind, voxels & cut) for name, kind, voxels in sides for zone, cut in cuts.items()]
        segments = [*sides, *parts * zones, *added]
    return [(name, name, kind, voxels) for name, kind, voxels in segments]


def regions_written(volume, segments, folder):
    """The voxels of each name in the mask that the worker is handed."""
    scan = inputs.Scan("fixed", volume, segmentation(volume, segments))
    inputs.Files(scan, inputs.Scan("moving", volume), folder, None)
    image = sitk.ReadImage(folder / "fixed-lungs.seg.nrrd")
    keys = [key for key in image.GetMetaDataKeys() if key.endswith("_LabelValue")]
    labels = sitk.GetArrayFromImage(image)
    counts = {
        image.GetMetaData(k.replace("LabelValue", "Name")): (labels == int(image.GetMetaData(k))).sum() for k in keys
    }
    return {name: count for name, count in counts.items() if count}


def rows_after_apply(panel):
    scenes.press(panel, panel.applyButton)
    assert panel.settings.result(), panel.runner.message.text
    return panel.settings.result().summary["lung_function"]["regions"]


def millilitres(lobes):
    return np.bincount(lobes.values.ravel())[1:] * lobes.voxel_ml


@pytest.mark.slow
def test_total_segmentator_and_lung_ct_analyzer_give_figures_by_lobe_with_no_ticking(panel, case, volumes):
    lobes = case[1]
    nodes = {f"{side}Volume": volumes[side] for side in SIDES}
    for side, maker in zip(SIDES, (total_segmentator, lung_ct_segmenter), strict=True):
        nodes[f"{side}Segmentation"] = segmentation(volumes[side], maker(lobes[side].values))
    scenes.fill_in(panel, nodes)
    rows = {row["name"]: row for row in rows_after_apply(panel)}
    assert not panel.scans.lobes.checked and set(rows) == set(TOTAL_SEGMENTATOR_LOBES.values())
    for side in SIDES:
        found = [rows[name][f"{side}_ml"] for name in TOTAL_SEGMENTATOR_LOBES.values()]
        assert found == pytest.approx(millilitres(lobes[side]), abs=0.06)


@pytest.mark.parametrize("lacking", [None, 4], ids=["five lobes", "after a lobectomy"])
@pytest.mark.parametrize(
    ("maker", "names"),
    [
        (total_segmentator, list(TOTAL_SEGMENTATOR_LOBES.values())),
        (lambda lobes: total_segmentator(lobes, standard_names=False), list(TOTAL_SEGMENTATOR_LOBES)),
        (lung_ct_segmenter, known_lobes.NAMES),
    ],
    ids=["TotalSegmentator", "TotalSegmentator's own names", "Lung CT Segmenter"],
)
def test_the_lobes_alone_reach_the_worker(case, volumes, tmp_path, maker, names, lacking):
    lobes = case[1]["fixed"].values
    lobes = lobes * (lobes != lacking)
    expected = {name: (lobes == label).sum() for label, name in enumerate(names, 1) if label != lacking}
    assert regions_written(volumes["fixed"], maker(lobes), tmp_path) == expected


@pytest.mark.parametrize("zones", [False, True])
def test_without_lobes_lung_ct_segmenter_gives_the_two_lungs(case, volumes, tmp_path, zones):
    lobes = case[1]["fixed"].values
    written = regions_written(volumes["fixed"], lung_ct_segmenter(lobes, False, zones), tmp_path)
    assert written == {"right lung": (lobes > 2).sum(), "left lung": np.isin(lobes, (1, 2)).sum()}


@pytest.mark.slow
def test_the_tick_gives_lobes_to_look_at_and_figures_by_lobe(panel, case, volumes, tmp_path, monkeypatch):
    """The inhale's lobes come from the button, and the exhale's from Apply."""
    known_lobes.narrow_in_child_processes(tmp_path, monkeypatch)
    monkeypatch.setenv("PYTHONPATH", str(scenes.ROOT), prepend=os.pathsep)
    weights = tmp_path / "model ü" / known_lobes.WEIGHTS
    script = "import sys, pathlib; from Testing import known_lobes as k; "
    script += "k.write_weights(pathlib.Path(sys.argv[1]), k.narrow_unet())"
    scenes.run_python("-c", script, weights, check=True)
    scenes.fill_in(panel, {"fixedVolume": volumes["fixed"], "movingVolume": None})
    panel.scans.lobes.checked = True
    panel.parameters.lobeModel.text = str(weights.parent)
    scenes.press(panel, panel.scans.segmentButton)
    picker = panel.scans.lungs["fixed"]
    items = [picker.list.item(row) for row in range(picker.list.count)]
    assert [item.text() for item in items if item.checkState() == qt.Qt.Checked] == known_lobes.NAMES
    for part, kind in zip(lungs.parts(picker.selector.currentNode()), LOBE_TYPES, strict=True):
        assert f"~{kind}~" in part.terminology

    panel.scans.volumes["moving"].setCurrentNode(volumes["moving"])
    rows = rows_after_apply(panel)
    assert [row["name"] for row in rows] == known_lobes.NAMES
    for side in SIDES:
        assert [row[f"{side}_ml"] for row in rows] == pytest.approx(millilitres(case[1][side]), rel=0.05)
    found = slicer.util.getNode(f"{volumes['moving'].GetName()} lobes")
    assert [part.name for part in lungs.parts(found)] == known_lobes.NAMES
