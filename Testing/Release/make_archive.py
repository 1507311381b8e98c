"""Records what a release stores, and what it reads back, in an archive beside this file.

    git clone . ../release && git -C ../release checkout COMMIT
    PYTHONPATH=../release python Testing/Release/make_archive.py

The archive is named after the commit, and the tests open every archive that they find. Never make one again: users
hold such folders. The work is done in /tmp/phantom, which must not exist, because a result names its inputs' paths.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import readings
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.phantom import breathing_cycle, breathing_phantom
from Testing import input_files

HERE = Path(__file__).resolve().parent
RELEASE = Path(disco.__file__).resolve().parents[1]
WORK = Path("/tmp/phantom")
CHANGES = {"iterations": 5, "levels": 2, "keypoints": 40, "search_radius_mm": 8}
FILES = {name: f"inputs/{name}.nii.gz" for name in ("fixed", "moving", "fixed_mask", "moving_mask")} | {
    name: f"inputs/{name}.txt" for name in ("fixed_landmarks", "moving_landmarks")
}
TABLES = {
    "cohort": f"id,{','.join(FILES)},mask_labels,landmark_convention\n"
    f"007,{','.join(FILES.values())},1-2,lps\n"
    f"bad/id,{','.join(FILES.values())},,\n",
    "small_cohort": "id,fixed,moving,fixed_series,moving_series\n008,inputs/dicom,inputs/dicom,insp,exp\n",
}
# In the order of their names, which is not the breath's. They are unevenly spaced, so that their weights differ.
PHASES = {f"inputs/phases/{name}.nii.gz": index for name, index in {"a 70%": 7, "b 30%": 3, "c 50%": 5}.items()}


def write_inputs():
    phantom = breathing_phantom(
        scale=0.2, spacing_mm=(1.7, 1.8, 2.0), noise_hu=(0, 0), trapped_air_share=0.15, emphysema_share=0.08
    )
    Path("inputs").mkdir()
    for number, (side, description) in enumerate({"fixed": "insp", "moving": "exp"}.items(), 1):
        # The two grids differ, so that taking one for the other shows.
        scan, mask = (getattr(phantom, name)[number - 1 :, :, :] for name in (side, f"{side}_mask"))
        sitk.WriteImage(scan, FILES[side])
        sitk.WriteImage(mask, FILES[f"{side}_mask"])
        np.savetxt(FILES[f"{side}_landmarks"], getattr(phantom, f"{side}_landmarks")[:30], fmt="%.3f")
        tags = {"SeriesNumber": number, "SeriesDescription": description, "PatientName": "Phantom"}
        tags |= {"StudyInstanceUID": "2.25.1", "FrameOfReferenceUID": "2.25.2"}
        input_files.write_dicom(scan, Path("inputs/dicom"), prefix=description, **tags)
    dose = sitk.GaussianSource(sitk.sitkFloat32, [12] * 3, [15] * 3, [5, 0, -5], origin=[-22] * 3, spacing=[4] * 3)
    sitk.WriteImage(dose, "inputs/dose.nii.gz")


def write_phases():
    """The chest is made four times as wide. Its width sets the spacing of the field's nodes, which are then fewer."""
    phantom = breathing_cycle(phases=10, scale=0.25, spacing_mm=(1.7, 1.8, 2.0), noise_hu=0)
    Path("inputs/phases").mkdir()
    images = {file: phantom.scans[index] for file, index in PHASES.items()} | {"inputs/target.nii.gz": phantom.tumour}
    for file, image in images.items():
        image.SetSpacing(np.multiply(image.GetSpacing(), (4, 1, 1)))
        image.SetOrigin(np.multiply(image.GetOrigin(), (4, 1, 1)))
        sitk.WriteImage(image, file)
    np.savetxt("inputs/across.txt", np.linspace((-170, -5, -10), (170, 5, 10), 200), fmt="%.3f")


def allowed_values(description):
    if description.type is bool:
        return [True, False]
    limits = [limit for limit in (description.minimum, description.maximum) if math.isfinite(limit)]
    return list(description.choices or map(description.type, limits))


def store_and_read():
    parameters, inputs = disco.Parameters.preset("fast").replace(**CHANGES), Path("inputs")
    disco.register(**FILES, parameters=parameters).save("result")
    cohorts = {}
    for name, table in TABLES.items():
        Path(f"{name}.csv").write_text(table, encoding="utf-8")
        full = name == "cohort"
        cases = disco.run_batch(f"{name}.csv", name, parameters=parameters, analysis=full, small_outputs=not full)
        cohorts[name] = [readings.of_case(case) for case in cases]
    return {
        "results": {
            "result": readings.of_full_result("result", inputs),
            "cohort/007": readings.of_full_result("cohort/007", inputs),
            "small_cohort/008": readings.of_any_result("small_cohort/008", inputs),
        },
        "cohorts": cohorts,
        "presets": {name: disco.Parameters.preset(name).to_dict() for name in ("default", "paper", "fast")},
        "allowed values": {each.name: allowed_values(each) for each in disco.Parameters.describe()},
    }


def store_and_read_chests():
    """The cohort's cycle is the same as the other, so the archive holds its large fields only once."""
    parameters, inputs = disco.Parameters.preset("fast").replace(**CHANGES, control_cells=16), Path("inputs")
    _, moving, fixed = PHASES
    disco.register(fixed, moving, parameters=parameters).save("chest", analysis=False)
    disco.register_cycle("inputs/phases", 1, parameters, target="inputs/target.nii.gz").save("cycle")
    table = "id,phases,reference,target\n009,inputs/phases,1,inputs/target.nii.gz\n"
    Path("cycle_cohort.csv").write_text(table, encoding="utf-8")
    cases = disco.run_batch("cycle_cohort.csv", "cycle_cohort", parameters=parameters)
    chests = {folder: readings.of_chest(folder, inputs) for folder in ("chest", "cycle/phases/02")}
    assert all(chest["region"] == "chest" for chest in chests.values())
    return {
        "chests": chests,
        "cycles": {folder: readings.of_cycle(folder, inputs) for folder in ("cycle", "cycle_cohort/009")},
        "cycle cohort": [readings.of_case(case) for case in cases],
    }


def store_scene(script, file):
    """The bundle's members stay as written, but are not deflated: the archive then holds the report only once."""
    command = [sys.executable, RELEASE / "Testing/Slicer/host.py", "--main-window", HERE / script]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(RELEASE), "TMPDIR": str(WORK)}, check=True)
    with zipfile.ZipFile(file) as bundle:
        members = [(member, bundle.read(member)) for member in bundle.infolist()]
    with zipfile.ZipFile(file, "w") as bundle:
        for member, content in members:
            bundle.writestr(member, content, zipfile.ZIP_STORED)


def without_owner(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main():
    commit = subprocess.check_output(["git", "-C", RELEASE, "rev-parse", "--short=7", "HEAD"], text=True).strip()
    WORK.mkdir()
    try:
        os.chdir(WORK)
        write_inputs()
        write_phases()
        Path("readings.json").write_text(json.dumps(store_and_read() | store_and_read_chests()), encoding="utf-8")
        store_scene("make_scene.py", "scene.mrb")
        store_scene("make_cycle_scene.py", "cycle_scene.mrb")
        with tarfile.open(HERE / f"{commit}.tar.xz", "x:xz", preset=9) as archive:
            for name in sorted(os.listdir()):
                archive.add(name, filter=without_owner)
    finally:
        shutil.rmtree(WORK)


if __name__ == "__main__":
    main()
