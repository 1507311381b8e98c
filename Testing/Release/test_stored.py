"""What a release stored opens, whole, in today's code. The scans that a result names are gone."""

from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from Testing.Release import archives, readings
from Testing.Release.archives import assert_holds, read_json, without_names

pytestmark = pytest.mark.usefixtures("every_release")

READERS = {
    "result": readings.of_full_result,
    "cohort/007": readings.of_full_result,
    "small_cohort/008": readings.of_any_result,
}


def read_by_the_release(folder):
    return read_json("readings.json")["results"][folder]


@pytest.mark.parametrize("folder", READERS)
def test_a_result_folder_gives_what_it_gave(folder):
    assert_holds(READERS[folder](folder, Path("inputs")), read_by_the_release(folder))


def test_a_result_folder_is_saved_again_with_every_file_and_no_name():
    disco.load("result").save("again")
    assert archives.names_in("again") >= archives.names_in("result")
    assert_holds(readings.of_full_result("again", Path("inputs")), without_names(read_by_the_release("result")))
    for file in Path("result").iterdir():
        copy = Path("again", file.name)
        if file.suffix == ".nrrd":
            assert_holds(*(readings.of_image(sitk.ReadImage(each)) for each in (copy, file)), file.name)
        elif file.suffix == ".json":
            assert_holds(read_json(copy), without_names(read_json(file)), file.name)
        elif file.suffix == ".html":
            archives.assert_same_report_without_names(copy, file)
        else:
            assert copy.read_bytes() == file.read_bytes(), file.name


@pytest.mark.parametrize("ending", [".nii.gz", ".nii", ".nrrd", ".mha", ".h5", ".tfm"])
def test_a_result_folder_exports_its_transform(ending):
    file = f"fixed_to_moving{ending}"
    disco.load("result").export_transform(file)
    if ending in (".h5", ".tfm"):
        transform = sitk.ReadTransform(file)
    else:
        transform = sitk.DisplacementFieldTransform(sitk.ReadImage(file, sitk.sitkVectorFloat64))
    carried = [transform.TransformPoint(point) for point in np.loadtxt("inputs/fixed_landmarks.txt").tolist()]
    assert_holds(carried, read_by_the_release("result")["points to moving"])


@pytest.mark.parametrize(
    ("cohort", "case", "outputs"),
    [("cohort", "007", {}), ("small_cohort", "008", {"analysis": False, "small_outputs": True})],
)
def test_a_cohort_resumes_without_registering_and_gets_the_same_summary(cohort, case, outputs):
    summary, page = Path(cohort, "summary.csv"), Path(cohort, "index.html")
    rows, written = archives.read_rows(summary), archives.written_times(cohort)
    summary.unlink()
    page.unlink()

    cases = disco.run_batch(f"{cohort}.csv", cohort, parameters=disco.load(Path(cohort, case)).parameters, **outputs)

    assert written and archives.written_times(cohort) == written
    assert_holds([readings.of_case(each) for each in cases], read_json("readings.json")["cohorts"][cohort])
    archives.assert_same_rows(archives.read_rows(summary), rows)
    assert case in page.read_text(encoding="utf-8")
