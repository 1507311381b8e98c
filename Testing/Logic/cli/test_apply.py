import json
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.cli import main
from DISCOLogic.geometry.grid import to_xyz
from Testing import format_one
from Testing import known_maps as maps

POINTS = np.random.default_rng(0).uniform(-12, 12, (20, 3))
MOVING = format_one.GRIDS["moving"]


@pytest.fixture
def disco(tmp_path, monkeypatch, capsys):
    """Runs a command on the folder "result", and returns its status with all that it printed."""
    format_one.write(tmp_path / "result")
    monkeypatch.chdir(tmp_path)

    def run(command, *arguments):
        status = main([command, "result", *arguments])
        return status, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("ending", [".txt", ".csv", ".fcsv", ".mrk.json"])
def test_points_go_there_and_back_in_every_format(disco, ending):
    np.savetxt("points.txt", POINTS)
    assert disco("apply", "points.txt", "--to", "moving", "-o", f"there{ending}")[0] == 0
    assert disco("apply", f"there{ending}", "--to", "fixed", "-o", "back.txt")[0] == 0
    assert np.allclose(np.loadtxt("back.txt"), POINTS, atol=1e-3)


NAMES = ["carina", 'RB1, "apical" – 2 cm²', "7", "Bifurkation ö"]


@pytest.mark.parametrize("ending", [".txt", ".csv", ".fcsv", ".mrk.json"])
def test_points_keep_their_names_through_every_format(disco, ending):
    placed = [{"label": name, "position": point} for name, point in zip(NAMES, POINTS.tolist(), strict=False)]
    Path("points.mrk.json").write_text(json.dumps({"markups": [{"controlPoints": placed}]}))
    assert disco("apply", "points.mrk.json", "--to", "moving", "-o", f"there{ending}")[0] == 0
    assert disco("apply", f"there{ending}", "--to", "fixed", "-o", "back.mrk.json")[0] == 0
    back = json.loads(Path("back.mrk.json").read_text())["markups"][0]["controlPoints"]
    assert [point["label"] for point in back] == NAMES
    assert np.allclose([point["position"] for point in back], POINTS[:4], atol=1e-3)
    if ending == ".txt":
        assert np.allclose(np.loadtxt("there.txt", encoding="utf-8"), maps.affine(POINTS[:4]), atol=1e-3)


@pytest.mark.parametrize(
    "table", ["apex 1 2 3\n=hilum 4 5 6", "id;x;y;z;reader;name\n1;1;2;3;AB;apex\n2;4;5;6;AB;=hilum"]
)
def test_the_names_in_a_table_are_kept_and_stay_text(disco, table):
    Path("points.txt").write_text(table)
    assert disco("apply", "points.txt", "--to", "moving", "-o", "there.csv")[0] == 0
    assert [line.split(",")[3] for line in Path("there.csv").read_text().split()] == ["label", "apex", "'=hilum"]


def ball_that_arrives_at(z):
    """It is drawn on the moving scan. The fixed scan ends at z = 30."""
    to_fixed = np.linalg.inv(maps.SHEAR)
    return lambda points: np.linalg.norm((points - maps.affine(np.array([0, 0, z]))) @ to_fixed.T, axis=1) < 8


@pytest.mark.parametrize(("z", "share"), [(15, None), (30, 50), (34, 84)])
def test_the_share_of_a_dose_that_the_other_scan_cannot_hold_is_told(disco, z, share):
    grid = maps.centred_grid((60, 60, 60), (0.5, 0.5, 0.5), centre=maps.affine(np.array([0, 0, z])))
    sitk.WriteImage(maps.image_of(ball_that_arrives_at(z), grid), "dose.nrrd")
    status, printed = disco("apply", "dose.nrrd", "--kind", "dose", "--to", "fixed", "-o", "out.nrrd")
    told = re.search(r"(\d+)% of the integral", printed)
    assert status == 0 and (told and int(told[1])) == (share and pytest.approx(share, abs=2))


def test_a_label_that_the_other_scan_cuts_off_is_named(disco):
    within, beyond = ball_that_arrives_at(0), ball_that_arrives_at(30)
    sitk.WriteImage(maps.image_of(lambda points: within(points) + 5 * beyond(points), MOVING, np.uint8), "in.nrrd")
    assert "cuts off part or all of label 5 of" in disco("apply", "in.nrrd", "--to", "fixed", "-o", "out.nrrd")[1]


def test_voxel_indices_count_in_the_scan_that_they_come_from(disco):
    np.savetxt("indices.txt", [[11, 21, 6]], "%d")
    assert disco("apply", "indices.txt", "--to", "moving", "-o", "p.txt", "--landmark-convention", "dirlab")[0] == 0
    expected = maps.affine(to_xyz(format_one.GRIDS["fixed"].to_points([[5, 20, 10]])))
    assert np.allclose(np.loadtxt("p.txt"), expected, atol=1e-3)


@pytest.mark.parametrize("name", ["d.nrrd", "d.nii", "новая папка/доза.nii.gz", "d.mha"])
def test_a_dose_is_written_in_the_format_of_its_name(disco, name):
    sitk.WriteImage(maps.image_of(lambda points: 50 + points[:, 2], MOVING), "dose.nii.gz")
    status, printed = disco("apply", "dose.nii.gz", "--to", "fixed", "-o", name)
    assert status == 0 and "as dose" in printed
    dose = sitk.ReadImage(name)
    assert np.allclose(
        [dose.EvaluateAtPhysicalPoint(point) for point in POINTS], 50 + maps.affine(POINTS)[:, 2], atol=1e-3
    )


def write_overlapping_segments():
    layers = maps.image_of(
        lambda points: np.stack([format_one.ball(points), 4 * format_one.ball(2 * points)], axis=1), MOVING, np.uint8
    )
    for layer, (name, value) in enumerate([("lung", 1), ("Tumör", 4)]):
        fields = {"ID": f"s{layer}", "Name": name, "Layer": layer, "LabelValue": value, "Extent": "9 20 9 20 9 20"}
        for key, text in {**fields, "Color": "1 0 0"}.items():
            layers.SetMetaData(f"Segment{layer}_{key}", str(text))
    sitk.WriteImage(layers, "in.seg.nrrd")


def test_overlapping_segments_keep_their_names_and_layers(disco):
    write_overlapping_segments()
    assert disco("apply", "in.seg.nrrd", "--to", "fixed", "-o", "out.seg.nrrd")[0] == 0
    image = sitk.ReadImage("out.seg.nrrd")
    assert image.GetMetaData("Segment1_Name") == "Tumör" and image.GetMetaData("Segment1_Extent") == "0 39 0 35 0 23"
    millilitres = np.count_nonzero(maps.array(image), axis=(0, 1, 2)) * np.prod(image.GetSpacing())
    assert np.allclose(millilitres, 4 / 3 * np.pi * np.array([15, 7.5]) ** 3 / np.linalg.det(maps.SHEAR), rtol=0.05)
    status, printed = disco("apply", "in.seg.nrrd", "--to", "fixed", "-o", "out.nii")
    assert status == 2 and "overlapping segments" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.nii", "-o", "out.nii"], "missing.nii"),
        (["missing.txt", "-o", "out.txt"], "missing.txt"),
        (["result/moving_mask.nrrd", "-o", "out.png"], "out.png is no file name for an image"),
        (["points.txt", "-o", "out.nii"], "out.nii is no file name for points"),
        (["points.txt", "-o", "points.txt", "--overwrite"], "inputs are never replaced"),
        (["result/moving_mask.nrrd", "-o", "result/warped.nrrd"], "exists already"),
        (["points.txt", "-o", "points.txt/out.txt"], "cannot be written"),
    ],
)
def test_a_bad_call_is_named_and_writes_nothing(disco, tmp_path, arguments, message):
    np.savetxt("points.txt", POINTS)
    before = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.*")}
    status, printed = disco("apply", *arguments, "--to", "fixed")
    assert status == 2 and message in printed
    assert {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.*")} == before


def test_using_a_failed_registration_is_warned_of(disco, tmp_path):
    format_one.change_record(tmp_path / "result", quality={"verdict": "fail", "reasons": []})
    status, printed = disco("apply", "result/moving_mask.nrrd", "--to", "fixed", "-o", "m.nrrd", "--progress", "json")
    assert status == 0 and any("FAIL" in json.loads(line)["warning"] for line in printed.splitlines()[1:])


@pytest.mark.parametrize("ending", [".nii.gz", ".nii", ".nrrd", ".mha", ".h5", ".tfm"])
def test_itk_reads_the_exported_transform(disco, ending):
    assert disco("export", "-o", f"t{ending}")[0] == 0
    if ending in (".h5", ".tfm"):
        transform = sitk.ReadTransform(f"t{ending}")
    else:
        transform = sitk.DisplacementFieldTransform(sitk.ReadImage(f"t{ending}", sitk.sitkVectorFloat64))
    assert np.allclose([transform.TransformPoint(point) for point in POINTS], maps.affine(POINTS), atol=1e-4)


WITH_A_FULL_DISK = """
import resource
from DISCOLogic import cli

resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
cli.program()
"""


@pytest.mark.skipif(not find_spec("resource"), reason="needs a limit on the size of files")
def test_a_full_disk_ends_an_hdf5_export_with_status_one_and_no_crash(disco):
    command = [sys.executable, "-B", "-c", WITH_A_FULL_DISK, "export", "result", "-o", "t.h5"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1 and "t.h5" in run.stderr and "Traceback" not in run.stderr


def test_the_nifti_export_is_laid_out_as_ants_writes_its_warps(disco):
    assert disco("export", "-o", "t.nii.gz")[0] == 0
    image = nibabel.load("t.nii.gz")
    assert image.header["intent_code"] == 1007 and image.shape[3:] == (1, 3)
    node = (image.affine @ (7, 8, 9, 1))[:3] * (-1, -1, 1)
    assert np.allclose(image.dataobj[7, 8, 9, 0], maps.affine(node) - node, atol=1e-4)


READ_IN_SLICER = """
import json, slicer
from vtk.util.numpy_support import vtk_to_numpy

scene, found = slicer.vtkMRMLScene(), {}

def read(kind, name):
    node, storage = (scene.AddNewNodeByClass(f"vtkMRML{kind}{part}Node") for part in ("", "Storage"))
    storage.SetFileName(name)
    assert storage.ReadData(node)
    return node

for name in ("t.nii.gz", "t.nrrd", "t.h5", "t.tfm"):
    found[name] = read("Transform", name).GetTransformFromParent().TransformPoint((-5, -6, 7))
segmentation = read("Segmentation", "out.seg.nrrd").GetSegmentation()
for segment in map(segmentation.GetSegment, ("s0", "s1")):
    voxels = vtk_to_numpy(segment.GetRepresentation("Binary labelmap").GetPointData().GetScalars())
    found[segment.GetName()] = [int((voxels == segment.GetLabelValue()).sum()), *segment.GetColor()]
print(json.dumps(found))
"""


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("slicer"), reason="needs slicer-core")
@pytest.mark.extras
def test_slicer_reads_the_exported_transforms_and_a_carried_segmentation(disco):
    names = ("t.nii.gz", "t.nrrd", "t.h5", "t.tfm")
    write_overlapping_segments()
    assert disco("apply", "in.seg.nrrd", "--to", "fixed", "-o", "out.seg.nrrd")[0] == 0
    assert all(disco("export", "-o", name)[0] == 0 for name in names)
    printed = subprocess.run([sys.executable, "-c", READ_IN_SLICER], stdout=subprocess.PIPE, check=True).stdout
    found = json.loads(printed.splitlines()[-1])
    assert np.allclose([found[name] for name in names], maps.affine(np.array([5, 6, 7])) * (-1, -1, 1), atol=1e-3)
    counts = np.count_nonzero(maps.array(sitk.ReadImage("out.seg.nrrd")), axis=(0, 1, 2))
    assert [found["lung"], found["Tumör"]] == [[count, 1, 0, 0] for count in counts]


@pytest.mark.parametrize(("region", "warns"), [("lungs", True), ("chest", False)])
def test_carrying_what_was_not_registered_is_warned_of(disco, tmp_path, region, warns):
    format_one.change_record(tmp_path / "result", region=region)
    np.savetxt("points.txt", [[25, 0, 0], [0, 24, 0]])
    status, printed = disco("apply", "points.txt", "--to", "moving", "-o", "there.txt")
    assert status == 0 and ("--region chest" in printed) == warns
